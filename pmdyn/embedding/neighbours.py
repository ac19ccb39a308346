"""Extended systems whose leads differ a little in μ and T, and derivatives taken between them.

Two separate fits differ by their errors, which would drown a small change. So each lead keeps its
one fit, which is moved along a path s.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._base.values import Array
from .._numerics.quadrature import panel_rule
from ..baths.bath import Bath, as_bath
from ..baths.filling import Fermi, Filling, mixture
from ..baths.pseudomodes import Pseudomodes, locally_filled
from ..errors import InputError
from ..fitting.tangent import Tangent
from ..model.system import Model
from ..solvers.problem import Problem, Solution
from .baths import FittedBath
from .flows import problem_of

_MOST_COUPLED_MODES = 64
"""The tangent of a fit costs the sixth power of its modes. More than these are refilled instead."""

_THERMAL_WIDTHS = 40
"""∂f/∂μ has fallen below rounding at this many T from μ."""

_MOST_PANELS = 200
"""A table's thousands of rows add nothing to an integral over the smooth ∂f/∂μ."""

_SMALL_STEP = 1e-3
"""A step in μ or T, relative to T. A central difference then errs by 1e-7."""


class Move(NamedTuple):
    """dμ/ds and dT/ds of one lead."""

    mu: float = 0.0
    T: float = 0.0


class _Path(NamedTuple):
    """A bath's `modes` as a function of s, and a `step` in s that is small; 0 if none move."""

    modes: Callable[[float], Pseudomodes]
    step: float


def thermal_panels(lead: Bath, fermi: Fermi) -> Array:
    """Edges of panels over the energies at which f depends on μ and T."""
    marks = fermi.mu + fermi.T * np.arange(-_THERMAL_WIDTHS, _THERMAL_WIDTHS + 1, 2.0)
    return np.unique(np.append(marks, lead.J.breakpoints.clip(marks[0], marks[-1])))


def fermi_slopes(fermi: Fermi, omega: Array) -> Array:
    """∂f/∂μ and ∂f/∂T, along a last axis."""
    x = (omega - fermi.mu) / fermi.T
    by_mu = 1 / (4 * fermi.T * np.cosh(x / 2) ** 2)
    return np.stack([by_mu, x * by_mu], axis=-1)


def fermi_function(model: Model, name: str) -> Fermi:
    """That of a lead whose μ or T is to change."""
    filling = as_bath(model.leads[name]).filling
    if not isinstance(filling, Fermi):
        raise InputError(
            f"lead {name!r} has a distribution in place of T and mu, so no bias can move it; "
            "leave it out of the bias"
        )
    return filling


def _has_local_modes(modes: Pseudomodes) -> bool:
    """Whether each mode is filled by the Fermi function at its own energy, and must stay so."""
    method = modes.report.method if modes.report else ""
    return "grid" in method or (len(modes) > _MOST_COUPLED_MODES and method != "thermal")


def _refilled(model: Model, fitted: FittedBath, moves: Mapping[str, Move]) -> _Path:
    """The path on which local modes stay in place, and only their filling follows the leads'."""
    start = {name: fermi_function(model, name) for name in moves}
    if not all(fermi.T for fermi in start.values()):
        raise InputError('at T = 0 a grid cannot follow a small bias; use method="thermal"')

    def filling(name: str, s: float) -> Filling:
        if name not in moves:
            return as_bath(model.leads[name]).filling
        return Fermi(start[name].T + s * moves[name].T, start[name].mu + s * moves[name].mu)

    def modes(s: float) -> Pseudomodes:
        mean = mixture((share, filling(name, s)) for name, share in fitted.shares.items())
        return locally_filled(fitted.modes, mean)

    step = min(_SMALL_STEP * start[name].T / max(map(abs, move)) for name, move in moves.items())
    return _Path(modes, step)


def _filling_change(model: Model, name: str, move: Move) -> tuple[Array, Array]:
    """Energies, and the weights of δ functions there that add up to the lead's df/ds."""
    fermi = fermi_function(model, name)
    if fermi.T == 0:
        return np.array([fermi.mu]), np.array([move.mu])
    edges = thermal_panels(as_bath(model.leads[name]), fermi)
    kept = np.unique(np.linspace(0, len(edges) - 1, _MOST_PANELS).astype(int))
    omega, weights = panel_rule(edges[kept], 6)
    return omega, weights * (fermi_slopes(fermi, omega) @ move)


class Difference(NamedTuple):
    """Two problems that lie a small `step` forward and backward along a path."""

    forward: Problem
    backward: Problem
    step: float

    def derivative(
        self, measure: Callable[[Problem, Solution], Array], solutions: Sequence[Solution]
    ) -> Array:
        """d`measure`/ds, from the steady states of the two problems."""
        ahead, behind = solutions
        return (measure(self.forward, ahead) - measure(self.backward, behind)) / (2 * self.step)


class Neighbours:
    """The problems about that of `model` on `baths`."""

    def __init__(self, model: Model, baths: Mapping[str, FittedBath]) -> None:
        self.model, self.baths = model, baths
        self._tangents: dict[str, Tangent] = {}

    def _path(self, name: str, moves: Mapping[str, Move]) -> _Path:
        """That of one bath, under the `moves` of the leads that it stands for."""
        fitted = self.baths[name]
        if _has_local_modes(fitted.modes):
            return _refilled(self.model, fitted, moves)
        energies, weights = [], []
        for lead, move in moves.items():
            omega, change = _filling_change(self.model, lead, move)
            energies.append(omega)
            weights.append(fitted.shares[lead] * change)
        if name not in self._tangents:
            self._tangents[name] = Tangent(fitted.modes)
        tangent = self._tangents[name]
        return _Path(*tangent.along(fitted.target.J, np.hstack(energies), np.hstack(weights)))

    def difference(self, moves: Mapping[str, Move]) -> Difference | None:
        """The two problems for a derivative along these `moves` of leads; None if no mode moves."""
        paths = {}
        for name, fitted in self.baths.items():
            own = {lead: moves[lead] for lead in fitted.shares if any(moves.get(lead, Move()))}
            if own and fitted.modes.zeta.any():
                paths[name] = self._path(name, own)
        step = min((path.step for path in paths.values() if path.step), default=0.0)
        if not step:
            return None

        def problem_at(s: float) -> Problem:
            moved = {k: self.baths[k]._replace(modes=path.modes(s)) for k, path in paths.items()}
            return problem_of(self.model, {**self.baths, **moved})

        return Difference(problem_at(step), problem_at(-step), step)
