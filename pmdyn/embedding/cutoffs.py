"""Whether the system's own oscillators have enough levels."""

from .._base.values import Array
from ..errors import warn
from ..model import oscillators
from ..model.properties import boson_couplings, hilbert_of, own_operators
from ..model.system import Model
from ..results.missing import Missing
from ..results.states import State

_FULL = 1e-3
"""The population from which a highest level is reported: a tenth of the default accuracy."""


def fullest_levels(model: Model, rho: Array | Missing) -> dict[int, float]:
    """For each of the system's oscillators, the largest population of its highest level."""
    system = model.system
    if not system.levels or isinstance(rho, Missing):
        return {}
    operators = [*own_operators(system), *boson_couplings(model).values()]
    found = oscillators.oscillators(hilbert_of(system), operators)
    return {k: oscillators.highest_level(hilbert_of(system), k, rho) for k in found}


def warn_if_oscillators_fill(state: State) -> None:
    """No finer fit or solver shows the error of the user's own cutoff."""
    system = state.model.system
    if not system.levels:
        return
    for k, population in fullest_levels(state.model, state.density_matrix).items():
        if population > _FULL:
            warn(
                f"the highest of the {system.levels[k]} levels of the oscillator in tensor factor "
                f"{system.size + k} holds a population of {population:.1e}. The error bars leave "
                "that cutoff out; give it more levels"
            )
