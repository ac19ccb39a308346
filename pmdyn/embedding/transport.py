"""Derivatives of a steady state's currents by the leads' μ and T.

A *level* is one truncation of a solver that refines itself: its last, and then its coarser ones.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np

from .._base.values import Array
from .._numerics.quadrature import adapt
from ..baths.bath import as_bath
from ..model.properties import has_pairing
from ..model.system import Model
from ..results.linear import equilibrium
from ..results.missing import Missing, present
from ..results.steady import Response
from ..solvers.base import Solver
from ..solvers.problem import Problem, Solution
from .baths import FittedBath, Shares, group
from .effective_temperature import at_effective_temperatures
from .flows import flows, green_trace
from .neighbours import Move, Neighbours, fermi_function, fermi_slopes, thermal_panels
from .reach import fermi_steps

_FLAT = 0.03
"""The share of current/bias below which a solver need not resolve a slope relative to itself."""


def _at_fixed_green(model: Model, name: str, response: Response) -> Array:
    """∂(particle, heat current)/∂(μ, T) of one lead, if the system's G did not change.

    That is the Meir–Wingreen term ∫dω/2π Tr J i(G − G†) · (1, ω − μ) ⊗ (∂f/∂μ, ∂f/∂T).
    """
    lead, fermi = as_bath(model.leads[name]), fermi_function(model, name)
    size = model.system.size
    if fermi.T == 0:
        at_mu = green_trace(lead, response, size, np.array([fermi.mu]))[0]
        return np.diag([-at_mu.imag, 0])

    def integrand(omega: Array) -> Array:
        slopes = fermi_slopes(fermi, omega)
        # The heat is in units of T here, so that all four integrals are of one size.
        heat = (omega - fermi.mu) / fermi.T
        moments = np.stack([slopes, slopes * heat[:, None]], axis=1)
        return green_trace(lead, response, size, omega)[:, None, None] * moments

    integrals = adapt(integrand, thermal_panels(lead, fermi), rtol=1e-11).integral()
    return -integrals.imag * np.array([[1], [fermi.T]])


def _within_groups(
    model: Model, groups: Iterable[Shares], response: Response | Missing, moving: Iterable[str]
) -> Array:
    """The derivatives of the flow between leads with proportional J, by the `moving` leads.

    Lead a carries its share of the group's current, and the Meir–Wingreen term of f_a − mean f.
    The shape is (2, 2, a, b), as in `derivatives`.
    """
    names = list(model.leads)
    total = np.zeros((2, 2, len(names), len(names)))
    for shares in groups:
        if len(shares) == 1:
            continue
        for name in shares.keys() & set(moving):
            green = present("the Green's function that proportional leads need", response)
            weights = np.array([(other == name) - shares.get(other, 0.0) for other in names])
            total[..., names.index(name)] = _at_fixed_green(model, name, green)[..., None] * weights
    return total


def _same_levels(parts: Sequence[Array]) -> list[Array]:
    """Each with as many levels as the longest has, by repeating its coarsest."""
    levels = np.arange(max(map(len, parts)))
    return [part.take(levels, axis=0, mode="clip") for part in parts]


def _between_groups(around: Neighbours, groups: Sequence[Shares], T: float, mu: float) -> Array:
    """The derivatives of each group's total currents, with the shape (levels, 2, 2, a, b)."""
    members = [
        [name for name, fitted in around.baths.items() if fitted.shares.keys() <= shares.keys()]
        for shares in groups
    ]
    # At T = 0 a bias moves no heat, so a solver need not converge on it.
    units = np.array([[1], [T or 1e100]])

    def currents(problem: Problem, solution: Solution) -> Array:
        found = [[problem.flow(name, solution.columns) for name in names] for names in members]
        particles = np.array([sum(flow.particles for flow in some) for some in found])
        energy = np.array([sum(flow.energy for flow in some) for some in found])
        return np.array([particles, energy - mu * particles]) / units

    # A single group stays in equilibrium with the system, unless pairing fixes another μ.
    carries_current = len(groups) > 1 or has_pairing(around.model.system)
    columns = []
    for move in Move(mu=1.0), Move(T=1.0 if T else 0.0):
        for shares in groups:
            moves = dict.fromkeys(shares, move) if carries_current else {}
            column = around.derivative(moves, currents)
            columns.append(np.zeros((1, 2, len(groups))) if column is None else column * units)
    by_cause = np.reshape(_same_levels(columns), (2, len(groups), -1, 2, len(groups)))
    return np.einsum("ybLxa->Lxyab", by_cause)


def derivatives(
    model: Model, baths: Mapping[str, FittedBath], solver: Solver, progress: bool | None
) -> tuple[Array, Array, Solution]:
    """∂(particle, heat current of lead a)/∂(μ, T of lead b), with the shape (levels, 2, 2, a, b).

    Then follow what was subtracted to conserve particles and energy, and one of the solutions, for
    its `info`.

    Between leads with proportional J that is the Meir–Wingreen formula, which needs only the
    equilibrium state. Between such groups of leads it is the derivative of the steady state.
    """
    names = list(model.leads)
    T, mu = equilibrium(model)
    if not T:
        model, baths = at_effective_temperatures(model, baths)
    groups = list(group(model, merge=True).values())
    around = Neighbours(model, baths, solver, progress)

    between = _between_groups(around, groups, T, mu)
    imbalance = np.zeros_like(between)
    if not has_pairing(model.system):
        # Leads that all move together stay in equilibrium, so each row must add up to zero. What
        # is left over is taken from the entries in proportion to their conductance.
        sizes = abs(between[:, :1, :1]) + 1e-300
        imbalance = between.sum(-1, keepdims=True) * (sizes / sizes.sum(-1, keepdims=True))
    shares = np.array([[one.get(name, 0.0) for name in names] for one in groups])
    parts = [shares.T @ (between - imbalance) @ shares]

    solution = around.latest
    if len(groups) < len(names) or solution is None:
        solution = around.centre()
        responses = [level.response for level in (solution, *solution.coarser)]
        parts.append(np.array([_within_groups(model, groups, one, names) for one in responses]))

    # At T = 0 only the conductance is left.
    nonzero = np.array([[True, T > 0], [T > 0, T > 0]])[..., None, None]
    total = np.sum(_same_levels(parts), axis=0)
    return nonzero * total, nonzero * (shares.T @ imbalance[0] @ shares), solution


class Conductance:
    """The `Slopes` of the steady state `solution`, computed when asked for.

    `partial(conductance, levels_back=k)` gives those of the k-th coarser level, at no new cost.
    """

    def __init__(
        self,
        model: Model,
        baths: Mapping[str, FittedBath],
        solver: Solver,
        problem: Problem,
        solution: Solution,
        progress: bool | None,
    ) -> None:
        self._model, self._baths = model, baths
        self._solver, self._progress = solver, progress
        self._own_responses = [level.response for level in (solution, *solution.coarser)]
        self._known: dict[tuple[float, ...], Array] = {}

        currents = (problem.flow(name, solution.columns).particles for name in problem.leads)
        largest = max(map(abs, currents), default=0)
        ends = [step.mu + side * step.T for step in fermi_steps(model) for side in (-1, 1)]
        bias = np.ptp(ends or 0)
        self._floor = _FLAT * largest / bias if bias else 0.0

    def __getstate__(self) -> dict[str, object]:
        return {k: v for k, v in vars(self).items() if k not in ("_around", "_responses")}

    @cached_property
    def _around(self) -> Neighbours:
        model, baths = at_effective_temperatures(self._model, self._baths)
        return Neighbours(model, baths, self._solver, self._progress)

    @cached_property
    def _responses(self) -> list[Response | Missing]:
        """Of each level. Only merged leads read them."""
        has_merged_leads = len(self._baths) < len(self._model.baths)
        if self._around.model is self._model or not has_merged_leads:
            return self._own_responses
        solution = self._around.centre()
        return [level.response for level in (solution, *solution.coarser)]

    def _currents(self, problem: Problem, solution: Solution) -> Array:
        model, baths = self._around.model, self._around.baths
        found = flows(model, baths, problem, solution.columns, solution.response)
        return np.array([present("the current", flow.particles) for flow in found.values()])

    def _slopes(self, bias: tuple[float, ...]) -> Array:
        """Merged leads add a term at a fixed G, since their f moves apart from their mean."""
        model = self._around.model
        moves = {name: Move(mu) for name, mu in zip(model.leads, bias, strict=True) if mu}
        groups = [fitted.shares for fitted in self._around.baths.values()]
        at_fixed_green = np.array(
            [_within_groups(model, groups, one, moves)[0, 0] @ bias for one in self._responses]
        )
        floor = self._floor * max(map(abs, bias))
        through_state = self._around.derivative(moves, self._currents, floor)
        if through_state is None:
            return at_fixed_green
        return np.sum(_same_levels([at_fixed_green, through_state]), axis=0)

    def __call__(self, bias: Mapping[str, float], levels_back: int = 0) -> dict[str, float]:
        names = list(self._model.leads)
        key = tuple(bias[name] for name in names)
        if key not in self._known:
            self._known[key] = self._slopes(key)
        slopes = self._known[key].take(levels_back, axis=0, mode="clip")
        return dict(zip(names, slopes, strict=True))
