"""Derivatives of a steady state's currents by the leads' μ and T."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

import numpy as np

from .._base.values import Array
from .._numerics.quadrature import adapt
from ..baths.bath import as_bath
from ..model.condensates import superconductors
from ..model.properties import has_pairing, largest_rate
from ..model.system import Model
from ..results.linear import equilibrium
from ..results.missing import Missing, present
from ..results.steady import Response
from ..solvers.answering import Solutions, levels_of, tolerance_of
from ..solvers.base import Solver
from ..solvers.levels import LEVELS_FOR_AN_ERROR, refined
from ..solvers.problem import Problem, Solution
from ..solvers.request import Later, Request
from .baths import FittedBath, Shares, group
from .effective_temperature import at_effective_temperatures
from .flows import flows, green_trace, problem_of
from .neighbours import Move, Neighbours, fermi_function, fermi_slopes, thermal_panels
from .particles import in_particles
from .reach import fermi_steps

_FLAT = 0.03
"""The share of current/bias below which a solver need not resolve a slope relative to itself."""

_INSULATING = 1e-6
"""The same for any conductance, as a share of the cotunnelling one, (J/T)² and at most 1."""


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
    The shape is (2, 2, a, b), as in `ResponseMatrices.of`.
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


def _least_conductance(model: Model) -> float:
    hottest, rate = max(step.T for step in fermi_steps(model)), largest_rate(model)
    return _INSULATING * (1.0 if hottest <= rate else (rate / hottest) ** 2)


class ResponseMatrices:
    """The linear response of leads in equilibrium: which steady states it takes, and how.

    Between leads with proportional J it is the Meir–Wingreen formula, which needs only the
    equilibrium state. Between such groups of leads it is the derivative of the steady state.

    Attributes:
        problems: Two for each derivative, and last that of equilibrium if it is needed.
    """

    def __init__(self, model: Model, baths: Mapping[str, FittedBath]) -> None:
        self._T, self._mu = equilibrium(model)
        if not self._T:
            model, baths = at_effective_temperatures(model, baths)
        self._model, self._groups = model, list(group(model, merge=True).values())
        self._members = [
            [name for name, fitted in baths.items() if fitted.shares.keys() <= shares.keys()]
            for shares in self._groups
        ]
        self._known: dict[int, tuple[Array, Array, Solutions]] = {}

        # A single group stays in equilibrium with the system, unless pairing fixes another μ.
        gapped = superconductors(model)
        carries_current = len(self._groups) > 1 or has_pairing(model.system)
        causes = [Move(mu=1.0), Move(T=1.0)] if self._T else [Move(mu=1.0)]
        around, self._differences = Neighbours(model, baths), {}
        for cause, move in enumerate(causes if carries_current else []):
            for moving, shares in enumerate(self._groups):
                if move.mu and gapped.keys() & shares:
                    continue  # Its gap would move too. `response_of` fills in this column.
                difference = around.difference(dict.fromkeys(shares, move))
                if difference is not None:
                    self._differences[cause, moving] = difference

        self.problems: list[Problem] = []
        for difference in self._differences.values():
            self.problems += [difference.forward, difference.backward]
        if len(self._groups) < len(model.leads) or not self.problems:
            self.problems.append(problem_of(model, baths))

    def _currents(self, problem: Problem, solution: Solution) -> Array:
        """The particle current and the heat current of each group."""
        found = [[problem.flow(name, solution.columns) for name in some] for some in self._members]
        particles = np.array([sum(flow.particles for flow in some) for some in found])
        energy = np.array([sum(flow.energy for flow in some) for some in found])
        return np.array([particles, energy - self._mu * particles])

    def _computed(self, solutions: Solutions) -> tuple[Array, Array]:
        model, groups, names = self._model, self._groups, list(self._model.leads)
        between = np.zeros((2, 2, len(groups), len(groups)))
        for k, ((cause, moving), difference) in enumerate(self._differences.items()):
            pair = solutions[2 * k : 2 * k + 2]
            between[:, cause, :, moving] = difference.derivative(self._currents, pair)

        imbalance = np.zeros_like(between)
        if not has_pairing(model.system) and not superconductors(model):
            # Leads that all move together stay in equilibrium, so each row must add up to zero.
            # What is left over is taken from the entries in proportion to their conductance.
            sizes = abs(between[0, 0]) + 1e-300
            imbalance = between.sum(-1, keepdims=True) * (sizes / sizes.sum(-1, keepdims=True))

        shares = np.array([[one.get(name, 0.0) for name in names] for one in groups])
        total = shares.T @ (between - imbalance) @ shares
        response = in_particles(self.problems[-1], solutions[-1]).response
        total += _within_groups(model, groups, response, names)
        # At T = 0 only the conductance is left.
        nonzero = np.array([[True, self._T > 0], [self._T > 0, self._T > 0]])[..., None, None]
        return nonzero * total, nonzero * (shares.T @ imbalance @ shares)

    def of(self, solutions: Solutions) -> tuple[Array, Array]:
        """∂(particle, heat current of lead a)/∂(μ, T of lead b), with the shape (2, 2, a, b).

        Then follows what was subtracted from that, to conserve particles and energy.
        """
        # The integrals over G are costly, and a level's solutions are asked several times.
        key = id(solutions[0].columns)
        if key not in self._known:
            self._known[key] = *self._computed(solutions), solutions
        return self._known[key][:2]

    def observed(self, solutions: Solutions) -> Array:
        """The matrices in units of a conductance, for a solver to settle; and last their floor."""
        particles, heat = self.of(solutions)[0]
        scaled = np.array([particles, heat / (self._T or 1.0)])
        return np.append(scaled, _least_conductance(self._model))


class Conductance:
    """The slopes of a steady state's currents by the leads' μ, computed when asked for."""

    def __init__(
        self, model: Model, baths: Mapping[str, FittedBath], solver: Solver, later: Later
    ) -> None:
        self._model, self._baths = model, baths
        self._solver, self._later = solver, later
        self._known: dict[tuple[float, ...], list[Array]] = {}

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_around"}

    @cached_property
    def _around(self) -> Neighbours:
        return Neighbours(*at_effective_temperatures(self._model, self._baths))

    def _currents(self, problem: Problem, solution: Solution) -> Array:
        model, baths = self._around.model, self._around.baths
        found = flows(
            model, baths, problem, solution.columns, in_particles(problem, solution).response
        )
        return np.array([present("the current", flow.particles) for flow in found.values()])

    def _floor(self, bias: Sequence[float], current: float) -> float:
        ends = [step.mu + side * step.T for step in fermi_steps(self._model) for side in (-1, 1)]
        applied = np.ptp(ends or 0)
        ohmic = current / applied if applied else 0.0
        return max(_FLAT * ohmic, _least_conductance(self._model)) * max(map(abs, bias))

    def _on_last_levels(self, bias: tuple[float, ...], current: float) -> list[Array]:
        model, baths = self._around.model, self._around.baths
        moves = {name: Move(mu) for name, mu in zip(model.leads, bias, strict=True) if mu}
        groups = [fitted.shares for fitted in baths.values()]
        difference = self._around.difference(moves)
        problems = difference[:2] if difference else (problem_of(model, baths),)

        def slopes(solutions: Solutions) -> Array:
            # Merged leads have a term at a fixed G, since their f moves apart from their mean.
            responses = [
                in_particles(*pair).response for pair in zip(problems, solutions, strict=True)
            ]
            terms = [_within_groups(model, groups, one, moves) for one in responses]
            total = np.mean(terms, axis=0)[0, 0] @ bias
            if difference:
                total += difference.derivative(self._currents, solutions)
            return total

        def observed(solutions: Solutions) -> Array:
            return np.append(slopes(solutions), self._floor(bias, current))

        solver, later = self._solver, self._later
        request = Request("steady_state", problems, observe=observed, later=later)
        series = refined(levels_of(solver, request), tolerance_of(solver), *later)
        by_level = [slopes(series.latest(back)) for back in range(len(series.coarser) + 1)]
        return by_level + by_level[-1:] * (LEVELS_FOR_AN_ERROR - len(by_level))

    def __call__(
        self, bias: Mapping[str, float], current: float, levels_back: int
    ) -> dict[str, float]:
        """Σ_b bias[b] ∂I_a/∂μ_b for each lead a, from the level `levels_back` behind the last.

        `current` is the largest of the steady state, which sets the scale of a flat slope.
        """
        names = list(self._model.leads)
        key = tuple(bias[name] for name in names)
        if key not in self._known:
            self._known[key] = self._on_last_levels(key, current)
        return dict(zip(names, self._known[key][levels_back], strict=True))
