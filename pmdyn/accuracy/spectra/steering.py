"""Fit again, with weights at the system's transitions, until the check is passed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._base.values import Array, replaced
from ..._numerics.quadrature import adapt
from ...baths.filling import fermi, fermi_edge
from ...baths.power_spectra import blunted
from ...baths.shapes import FlatBand
from ...baths.spectral import Interpolated, SpectralDensity
from ...embedding.baths import FittedBath
from ...embedding.calculations import Calculation, Linear, Steady
from ...embedding.embedding import Embedding
from ...fitting.fit import fit_target, request
from ...fitting.lines import Line
from ...model.properties import is_at_rest, is_exactly_solvable
from ...results.error import ALARMING
from .bound_states import bound_states_of
from .check import Question, SpectraCheck, check_spectra, is_small, questions
from .lines import Need, joined, misses_goal, needs_of, needs_of_bound_state
from .tables import FITTED, TRUE, spectra_at

_ROUNDS = 4
"""One for a background, one for the lines, and two for lines that those new fits have spoilt."""

GROSS = 3.0
"""A line is wrong if its error is so many `rtol`. A smaller one is linear, and two fits show it."""

_WORTH_A_LINE = 0.5
"""Once a bath is fitted again, each line with an error of so many `rtol` is given its weight."""

_SLOWEST = 1e-10
"""The smallest rate that the solvers resolve in double precision, relative to the largest that a
bath gives at any energy. A rate is what is left when terms of that size cancel."""

_ROUNDING = 1e-13
"""The same, relative to the energies of the transitions."""

_DELICATE = 600.0
"""A background gives so many times that rate. A higher one would need narrow modes of its own,
which slow the hierarchy's convergence."""

_BY_BACKGROUND = 0.2
"""A background changes the density matrix by less than so many times that relative width."""

_MODES_PER_LINE = 3
"""What a fit may take beyond its usual limit. A deep line needs a double zero and a pole."""

_SPARE_MODES = 10
"""With its lines, a fit may take twice its modes, one for each line, and so many more."""

_HOPELESS = 0.1
"""An error of the density matrix that is twice the alarm's."""

_FAILED = 0.05
"""A steered fit with a larger error has not found its lines, and may have lost the rest."""


class Steered(NamedTuple):
    """The `plain` fits and the `embedding` to go on with, and the checks of both for each question.

    Attributes:
        background_error: What a background that was added to J may do to the density matrix.
        is_given_up: Whether better fits were found, but the solver could not take them.
    """

    plain: Embedding
    embedding: Embedding
    first: list[SpectraCheck | None]
    last: list[SpectraCheck | None]
    background_error: float = 0.0
    is_given_up: bool = False

    @property
    def is_hopeless(self) -> bool:
        """Whether the fits still set the state, so that no refinement is worth its time."""
        return any(check and check.error > _HOPELESS for check in self.last)

    def given_up(self) -> "Steered":
        """Back to the plain fits."""
        return Steered(self.plain, self.plain, self.first, self.first, is_given_up=True)


def checks_of(embedding: Embedding, calculation: Calculation[Any]) -> list[SpectraCheck | None]:
    """One for each of the calculation's `questions`."""
    found: list[SpectraCheck | None] = []
    for question in questions(embedding.model, calculation):
        is_steady = question.times is None and question.model is embedding.model
        if is_steady and is_exactly_solvable(question.model) and _suits_the_levels(embedding):
            found.append(None)  # The exact theory gives the error bar, and sees all that is left.
        else:
            found.append(check_spectra(question, embedding.baths))
    return found


def _suits_the_levels(embedding: Embedding) -> bool:
    """Whether the fits of a small quadratic model are roughly right at the eigenvalues of h."""
    if not is_small(embedding.model):
        return True
    levels = np.linalg.eigvalsh(embedding.model.system.h)
    spectra = [spectra_at(fitted, levels) for fitted in embedding.baths.values()]
    errors = sum(abs(one[FITTED] - one[TRUE]).sum(axis=(0, 2)) for one in spectra)
    sizes = sum(abs(one[TRUE]).sum(axis=(0, 2)) for one in spectra)
    return bool(np.all(errors <= ALARMING * sizes))


def steered(embedding: Embedding, calculation: Calculation[Any], rtol: float) -> Steered:
    """Fits whose errors set no rate, as far as double precision allows."""
    asked = questions(embedding.model, calculation)
    first = last = checks_of(embedding, calculation)
    plain, background_error = embedding, 0.0
    # The slopes of a linear response come from a fit's tangent, which does not keep the lines.
    for _ in range(0 if isinstance(calculation, Linear) else _ROUNDS):
        needs, baths = [], dict(embedding.baths)
        for question, check in zip(asked, last, strict=True):
            needs += _of_bound_states(question, baths, rtol)
            if check and check.is_unique and not check.levels.is_localised:
                needs += needs_of(check) if misses_goal(check, rtol) else []
        wrong = [need for need in needs if need.error > GROSS * rtol]
        if not wrong:
            break
        slowest, lifted = slowest_rate(baths, needs), baths
        if isinstance(calculation, Steady) and is_at_rest(embedding.model) and not background_error:
            assert last[0] is not None
            lifted, width = _with_backgrounds(baths, last[0], wrong, slowest, rtol)
            background_error = _BY_BACKGROUND * width
        if any(lifted[name] is not baths[name] for name in baths):
            baths = lifted
        elif any(need.relaxation < slowest for need in wrong):
            break
        else:
            worth = [need for need in needs if need.error > _WORTH_A_LINE * rtol]
            baths = _with_lines(baths, [need for need in worth if need.relaxation >= slowest])
        if all(baths[name] is embedding.baths[name] for name in baths):
            break
        better = refitted(replace(embedding, baths=baths))
        if any(
            _error(fitted) > max(_FAILED, _error(embedding.baths[name]))
            for name, fitted in better.baths.items()
        ):
            break
        embedding, last = better, checks_of(better, calculation)
    return Steered(plain, embedding, first, last, background_error)


def _error(fitted: FittedBath) -> float:
    assert fitted.modes.report is not None
    return fitted.modes.report.weighted_error


def slowest_rate(baths: Mapping[str, FittedBath], needs: list[Need]) -> float:
    """The smallest rate that a solver resolves beside these transitions."""
    peaks = {}
    for name, fitted in baths.items():
        effective = fitted.modes.spectral_density
        peaks[name] = float(abs(effective(effective.poles.real)).max())
    largest = max(peaks[need.bath] * need.strength for need in needs)
    return max(_SLOWEST * largest, _ROUNDING * max(abs(need.line.energy) for need in needs))


def refitted(embedding: Embedding) -> Embedding:
    """Each bath's own target, fitted to the `tol` and within the `max_modes` of the options."""
    baths = {}
    for name, fitted in embedding.baths.items():
        lines = len(fitted.target.lines)
        most = min(embedding.options["max_modes"] + _MODES_PER_LINE * lines, 128)
        if lines:  # A fit that cannot find its lines would go on for minutes.
            most = min(most, 2 * len(fitted.modes) + lines + _SPARE_MODES)
        options = request(None, embedding.options["tol"], "thermal", most, None)
        baths[name] = fitted._replace(modes=fit_target(fitted.target, options).modes)
    return replace(embedding, baths=baths, is_steered=True)


def _of_bound_states(
    question: Question, baths: Mapping[str, FittedBath], rtol: float
) -> list[Need]:
    if question.times is None:
        return []
    stop, needs = float(question.times[-1]), []
    for state in bound_states_of(question.model, baths):
        if state.weight * state.lost(stop) > rtol / 2:
            # Here even a small error is hidden, since every fit errs in the same direction.
            for need in needs_of_bound_state(state, stop):
                needs.append(need._replace(error=2 * GROSS * len(baths) * need.error))
    return needs


def _with_lines(baths: Mapping[str, FittedBath], needs: list[Need]) -> dict[str, FittedBath]:
    steered_baths = dict(baths)
    for name, fitted in baths.items():
        # Baths with one target, such as those of equal molecules, go on sharing one fit.
        own = [need for need in needs if baths[need.bath].target == fitted.target]
        lines = joined(fitted.target.lines, own)
        if lines != fitted.target.lines:
            target = replaced(fitted.target, J=_resolving(fitted, lines), lines=lines)
            steered_baths[name] = fitted._replace(target=target)
    return steered_baths


def _resolving(fitted: FittedBath, lines: tuple[Line, ...]) -> SpectralDensity:
    """The J to fit. A divergence at ω = 0 is blunted only well below the lowest line."""
    if fitted.bath.is_fermionic:
        return fitted.target.J
    return blunted(fitted.bath.J, min(abs(line.energy) + line.width for line in lines) / 100)


def _with_backgrounds(
    baths: Mapping[str, FittedBath],
    check: SpectraCheck,
    needs: list[Need],
    slowest: float,
    rtol: float,
) -> tuple[dict[str, FittedBath], float]:
    """Baths with a faint thermal background at transitions that are too slow for a solver.

    In equilibrium the state does not depend on the rates, as long as they obey detailed balance.
    The number is the largest width that it gives a transition, relative to its energy or to T.
    """
    lifted, width = dict(baths), 0.0
    for name, fitted in baths.items():
        if name not in check.baths or not np.isfinite(check.baths[name].transitions.T):
            continue
        transitions = check.baths[name].transitions
        mu = next((step.mu for step in fitted.bath.filling.steps), 0.0)
        own = [need for need in needs if need.bath == name]
        slow = [need for need in own if need.relaxation < _DELICATE * slowest / 10]
        if not slow:
            continue
        energies = np.array([need.line.energy for need in slow])
        strengths = np.array([need.strength for need in slow])
        scales = np.maximum(abs(energies - mu), transitions.T)
        # One height for all lines, since a step between them would be hard to fit.
        height = min(_DELICATE * slowest / strengths.max(), (rtol * scales / strengths).min())
        relaxation = min(need.relaxation for need in slow)
        if not height * strengths.max() > max(3 * slowest, 10 * relaxation):
            continue
        width = max(width, float((height * strengths / scales).max()))
        margins = np.maximum(6 * np.array([need.line.width for need in slow]), scales / 3)
        if transitions.is_hermitian:
            low, high = max((abs(energies) - margins).min(), 0), (abs(energies) + margins).max()
            background = _thermal_plateau(low, high, transitions.T) * height
        else:
            low, high = (energies - margins).min(), (energies + margins).max()
            background = FlatBand(height, (high - low) / 2, (high + low) / 2)
        if fitted.bath.J.shape:
            background = background * np.eye(fitted.bath.J.shape[0])
        bath = fitted.bath._replace(J=fitted.bath.J + background)
        target = replaced(fitted.target, J=fitted.target.J + background)
        lifted[name] = fitted._replace(bath=bath, target=target)
    return lifted, width


def _thermal_plateau(low: float, high: float, T: float) -> SpectralDensity:
    """A power spectrum with S(ω) + S(−ω) = 1 for |ω| between `low` and `high`."""

    def spectrum(omega: Array) -> Array:
        return fermi(-omega, T, 0.0) * (abs(omega) > low)

    step = fermi_edge(T, 0.0)
    return Interpolated(
        adapt(spectrum, np.unique([-high, -low, *step[abs(step) < high], low, high]))
    )
