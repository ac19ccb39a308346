"""Whether the system's own oscillators have enough levels, at every time of a run."""

from typing import Any

import numpy as np

from .._base.values import Array
from ..errors import warn
from ..model.oscillators import Cutoff
from ..results.missing import Missing
from ..results.states import State
from ..solvers.problem import Problem

_FULL = 1e-3
"""The population from which a highest level is reported: a tenth of the default accuracy."""

_LOOKS = 48
"""How many times of each of three kinds a run is looked at, beside those that were asked for."""

_ENTRIES = 2**22
"""The entries that the density matrices of each kind of look may have together: 64 MiB."""

_GOLDEN = (5**0.5 - 1) / 2
"""Its multiples spread evenly over a run, and fall in step with no oscillation."""


def times_to_watch(problem: Problem, stop: float) -> Array:
    """Times before `stop` that show how full the oscillators get in a run from t = 0.

    Some spread over the run, and some close in on its start. The others follow the drive: its
    smooth pieces are short where it changes fast, and the system answers shortly after.
    """
    if not stop:
        return np.empty(0)
    count = int(np.clip(_ENTRIES // problem.space.dimension**2, 4, _LOOKS))
    shares = _GOLDEN * np.arange(1, count + 1) % 1
    early = np.geomspace(min(1 / problem.scale, stop / count), stop, count, endpoint=False)
    looks = [stop * shares, early]
    if problem.schedule:
        edges = problem.schedule.segments(0, stop)
        pieces = np.linspace(0, len(edges) - 1, count + 1)[1:]
        looks.append(np.interp(pieces, np.arange(len(edges)), edges))
        if len(edges) <= count:
            looks.append(edges)
    return np.unique(np.concatenate([[0.0], *looks]))


def cutoff_info(cutoffs: list[Cutoff], rho: Array | Missing) -> dict[str, Any]:
    """What a result reports of the largest populations at the `cutoffs`, over all of `rho`."""
    if not cutoffs or isinstance(rho, Missing):
        return {}
    populations = {cutoff.name: cutoff.population_at_top(rho) for cutoff in cutoffs}
    fullest = max(populations, key=populations.__getitem__)
    return {"highest_level": populations[fullest], "fullest_cutoff": fullest}


def warn_if_oscillators_fill(state: State) -> None:
    """No finer fit or solver shows the error of the user's own cutoff."""
    population = state.info.get("highest_level", 0.0)
    if population > _FULL:
        warn(
            f"the highest of {state.info['fullest_cutoff']} holds a population of "
            f"{population:.1e}. The error bars leave that cutoff out; give it more levels"
        )
