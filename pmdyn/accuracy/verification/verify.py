"""`verify`: an extended system against the exact theory."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from ... import exact
from ..._base import require
from ...baths.lead import changed
from ...baths.superconductor import with_quasiparticles
from ...embedding.calculations import Calculation, Cycle, Linear, Solved, Steady, Transient
from ...embedding.embedding import Embedding
from ...errors import InputError, NotUniqueError, warn, withheld
from ...model.condensates import only_phases_move, superconductors, windings
from ...model.properties import (
    boson_baths,
    has_pairing,
    is_biased,
    is_exactly_solvable,
    schedule_of,
    with_drive,
)
from ...model.system import Model
from ...results.continuation import Initial
from ...results.error import FITS, references_of, with_remedy
from ...results.missing import present
from ..extended import Extended, embedding_of, solved
from ..goal import Goal
from . import checks, rows
from .report import Check, Row, Verification

_GOAL = Goal(optional_work_limit=15, work_limit=60, later_limit=3, full_comparison=True)
"""A report holds a dozen statistics and spectra, so each gets less work than usual. The finer run
has a column of its own, and so must be solved in full."""


def verify(
    extended: Extended,
    times: ArrayLike | None = None,
    *,
    initial: Initial = None,
    period: float | None = None,
) -> Verification:
    """Report on an extended system: the error of each quantity, and the laws that it must obey.

    A quadratic model is compared with the exact theory, for the fitted J and for the true J. The
    first difference is the dissipators' error and the second is the fit's. An interacting model is
    compared with a finer run, and the report gives its error bars. It covers the steady state with
    its counting statistics, dI/dV and spectra, and linear response if the leads are in equilibrium.

    Args:
        extended: The result of `embed`.
        times: Also compare the evolution at these times.
        initial: The start of that evolution, as in `Extended.evolve`.
        period: Compare the periodic state of a drive with this period.

    Returns:
        A `Verification`, with the relative error of each quantity.

    Examples:
        >>> import pmdyn as pm
        >>> band = pm.Semicircle(0.5, 1.0)
        >>> leads = {"L": pm.Lead(band, T=0.1, mu=0.25), "R": pm.Lead(band, T=0.1, mu=-0.25)}
        >>> report = pm.verify(pm.embed(pm.Model(pm.System([[0.2]]), leads), modes=8))
        >>> round(report["current L"].exact, 6), report["current L"].error < 1e-3
        (0.066478, True)
    """
    if not isinstance(extended, Extended):
        raise TypeError(f"verify takes the result of embed(model), found {type(extended).__name__}")
    if not extended.model.baths and not extended.model.system.size:
        raise InputError(
            "verify reports on baths, and there are none; see a result's error instead"
        )
    if initial is not None and times is None:
        raise InputError("initial is the start of an evolution, so it needs times")
    t = None if times is None else require.times(times)
    found: list[Row | Check] = []
    with withheld() as notes:
        ours = extended if t is not None or period is not None else _undriven(extended)
        if not schedule_of(ours.model):
            try:
                found += _steady(ours)
            except NotUniqueError as error:
                if t is None:
                    raise
                warn(f"the steady state is left out: {error}")
        if t is not None:
            run = Transient.of(ours.model, t, initial)
            runs = _three_ways(ours, run, exact.evolve, t, run.past)
            scales = rows.scales(runs[2])
            found += rows.state_rows("transient", runs, scales, t)
            found += checks.continuity(runs[0], scales)
        if period is not None:
            cycles = _three_ways(
                ours, Cycle.of(ours.model, period, None), exact.periodic_state, period
            )
            scales = rows.scales(cycles[2])
            found += rows.cycle_rows(cycles, scales)
            if len(ours.modes) == len(ours.model.baths):
                # A WideBand whose coupling jumps has no energy to balance.
                with suppress(InputError):
                    supplied = cycles[0].work / cycles[0].period
                    found += checks.balance(cycles[0].average, scales, supplied)
    return Verification(
        tuple(
            f"{'Lead' if name in extended.model.leads else 'Bath'} {name}: {modes!r}"
            for name, modes in extended.modes.items()
        ),
        tuple(item for item in found if isinstance(item, Row)),
        tuple(item for item in found if isinstance(item, Check)),
        tuple(f"{note[0].upper()}{note[1:]}." for note in dict.fromkeys(notes)),
    )


def _three_ways(
    ours: Extended,
    calculation: Calculation[Solved],
    exactly: Callable[..., Solved],
    *arguments: Any,
) -> list[Solved]:
    """Our result, and the exact ones for the fitted and the true J; or twice a finer run."""
    is_exact = is_exactly_solvable(ours.model)
    if windings(ours.model):
        is_exact &= isinstance(calculation, Cycle) and only_phases_move(ours.model)
    result = solved(embedding_of(ours), calculation, replace(_GOAL, check=not is_exact))
    if is_exact:
        models = _fitted_model(ours), ours.model
        return [result, *(exactly(m, *arguments) for m in models)]
    references: Any = present("the error estimate", references_of(result))
    finer = next((one.result for one in references if one.source == FITS), result)
    # The report shows each error, so no quantity need warn of it.
    return [with_remedy(one, None) for one in (result, finer, finer)]


def _steady(ours: Extended) -> Iterator[Row | Check]:
    states = _three_ways(ours, Steady(), exact.steady_state)
    scales = rows.scales(states[2])
    yield from rows.state_rows("steady state", states, scales)
    if len(ours.model.leads) + has_pairing(ours.model.system) > 1 and not is_biased(ours.model):
        try:
            responses = _three_ways(ours, Linear.of(ours.model), exact.linear_response)
        except InputError as error:
            warn(f"linear response is left out: {error}")
        else:
            yield from rows.linear_rows(responses)
    yield from rows.counting_rows(states, scales)
    if ours.model.leads or not boson_baths(ours.model):
        yield from rows.spectral_rows(states)
    yield from checks.balance(states[0], scales)
    yield from checks.spurious_currents(ours, scales, _GOAL)


def _undriven(extended: Extended) -> Extended:
    """The same modes on the model without its functions of time."""
    model, system = extended.model, extended.model.system
    if not schedule_of(model):
        return extended
    if windings(model):
        raise InputError("superconductors at different mu have no steady state; give a period")
    warn("the drive was left out; give times or period to check it")
    leads = {name: changed(lead, coupling=None, shift=None) for name, lead in model.leads.items()}
    static = Model(with_drive(system, (), ()), {**leads, **boson_baths(model)})
    embedding = embedding_of(extended)
    return Extended(Embedding(static, embedding.baths, embedding.options))


def _fitted_model(extended: Extended) -> Model:
    """The model whose leads have the fitted J and the true Fermi functions."""
    leads, gapped = extended.model.leads, superconductors(extended.model)
    fitted = {
        name: changed(leads[name], J=share * bath.modes.spectral_density, sites=bath.sites)
        for bath in embedding_of(extended).baths.values()
        for name, share in bath.shares.items()
        if name not in gapped
    }
    for name, lead in gapped.items():
        fitted[name] = with_quasiparticles(lead, extended.modes[name].spectral_density)
    return Model(extended.model.system, {name: fitted[name] for name in leads})
