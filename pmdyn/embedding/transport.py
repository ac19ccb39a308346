"""Derivatives of a steady state's currents by the leads' μ and T, from one fit and its tangent."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import product

import numpy as np

from .._base.values import Array
from .._numerics.quadrature import adapt, panel_rule
from ..baths.lead import Lead
from ..baths.pseudomodes import Pseudomodes
from ..errors import InputError
from ..fitting.tangent import Tangent
from ..fitting.target import Reservoir, Target
from ..model.properties import has_pairing
from ..model.system import Model
from ..results.linear import equilibrium
from ..results.missing import Missing, present
from ..results.steady import Response
from ..solvers.base import Solver
from ..solvers.problem import Problem, Solution
from .baths import Bath, Shares, group
from .flows import flows, problem_of
from .warming import warmed

_MOST_COUPLED_MODES = 64

_FLAT = 0.03
"""The share of current/bias below which a solver need not resolve a slope relative to itself."""

Path = tuple[Callable[[float], Pseudomodes], float]
"""A bath's modes as a function of s, and an s that is small; 0 if they do not move."""

Moves = Mapping[str, tuple[float, float]]
"""dμ/ds and dT/ds of each lead."""


def _thermal_panels(lead: Lead) -> Array:
    marks = np.append(lead.mu + lead.T * np.arange(-40.0, 41, 2), lead.J.breakpoints)
    return np.unique(marks.clip(lead.mu - 40 * lead.T, lead.mu + 40 * lead.T))


def _slopes(lead: Lead, omega: Array) -> Array:
    """∂f/∂μ and ∂f/∂T, along a last axis."""
    x = (omega - lead.mu) / lead.T
    return np.stack([np.ones_like(x), x], axis=-1) / (4 * lead.T * np.cosh(x[:, None] / 2) ** 2)


def _has_local_modes(modes: Pseudomodes) -> bool:
    """Whether each mode is filled by the Fermi function at its own energy, and must stay so."""
    method = modes.report.method if modes.report else ""
    return "grid" in method or (len(modes) > _MOST_COUPLED_MODES and method != "thermal")


def _refilled(bath: Bath, model: Model, moves: Moves) -> Path:
    parts = [(share, model.leads[name], *moves[name]) for name, share in bath.shares.items()]
    moving = [(lead.T, max(abs(mu), abs(T))) for _, lead, mu, T in parts if mu or T]
    if not all(T for T, _ in moving):
        raise InputError('at T = 0 a grid cannot follow a small bias; use method="thermal"')

    def modes(s: float) -> Pseudomodes:
        moved = (Reservoir(share, one.T + s * T, one.mu + s * mu) for share, one, mu, T in parts)
        return Target(bath.target.J, tuple(moved)).filled(bath.modes)

    return modes, min(1e-3 * T / speed for T, speed in moving)


def _filling_change(lead: Lead, move: tuple[float, float]) -> Array:
    """Energies, and the weights of δ functions there that add up to df/ds."""
    if lead.T == 0:
        return np.array([[lead.mu], [move[0]]])
    edges = _thermal_panels(lead)
    omega, weights = panel_rule(edges[np.linspace(0, len(edges) - 1, 200).astype(int)], 6)
    return np.array([omega, weights * (_slopes(lead, omega) @ move)])[:, weights > 0]


class _Neighbourhood:
    """The extended systems whose leads differ a little in μ and T from those of `model`."""

    def __init__(
        self, model: Model, baths: Mapping[str, Bath], solver: Solver, progress: bool | None
    ) -> None:
        self.model, self.baths, self._solver, self._progress = model, baths, solver, progress
        self._tangents: dict[str, Tangent] = {}
        self.latest: Solution | None = None

    def centre(self) -> Solution:
        """The steady state of `model` itself."""
        problem = problem_of(self.model, self.baths)
        return self._solver.steady_state(problem, progress=self._progress)

    def _path(self, name: str, moves: Moves) -> Path:
        bath = self.baths[name]
        if _has_local_modes(bath.modes):
            return _refilled(bath, self.model, moves)
        if name not in self._tangents:
            self._tangents[name] = Tangent(bath.modes)
        changes = [
            _filling_change(self.model.leads[lead], moves[lead]) * [[1], [share]]
            for lead, share in bath.shares.items()
        ]
        return self._tangents[name].along(bath.target.J, *np.hstack(changes))

    def derivative(
        self, moves: Moves, measure: Callable[[Problem, Solution], Array], floor: float = 0.0
    ) -> Array | None:
        """d`measure`/ds, with a leading axis over the solver's rungs; None if no mode moves.

        A solver that refines itself does so relative to the largest value, or to `floor`.
        """
        moves = dict.fromkeys(self.model.baths, (0.0, 0.0)) | dict(moves)
        paths = {
            name: self._path(name, moves)
            for name, bath in self.baths.items()
            if np.any([moves[lead] for lead in bath.shares]) and bath.modes.zeta.any()
        }
        if not (step := min((step for _, step in paths.values() if step), default=0)):
            return None

        def moved(s: float) -> Problem:
            baths = {k: self.baths[k]._replace(modes=path(s)) for k, (path, _) in paths.items()}
            return problem_of(self.model, {**self.baths, **baths})

        def difference(solutions: Sequence[Solution]) -> Array:
            return np.subtract(*map(measure, problems, solutions))

        def observe(solutions: Sequence[Solution]) -> Array:
            return np.append(difference(solutions), 2 * step * floor)

        problems = [moved(step), moved(-step)]
        solutions = self._solver.neighbours(problems, observe, progress=self._progress)
        self.latest = solutions[0]
        rungs = zip(*((one, *one.coarser) for one in solutions), strict=True)
        return np.array([difference(pair) for pair in rungs]) / (2 * step)


def _direct(lead: Lead, response: Response, size: int) -> Array:
    """∫dω/2π Tr J i(G − G†) · (1, ω − μ) ⊗ (∂f/∂μ, ∂f/∂T): the Meir–Wingreen term."""

    def spectrum(omega: Array) -> Array:
        product = lead._on_sites(lead.J(omega), size) @ response.retarded(omega)
        return np.einsum("nii->n", product) / np.pi

    if lead.T == 0:
        return np.diag([-spectrum(np.array([lead.mu]))[0].imag, 0])

    def integrand(omega: Array) -> Array:
        slopes = _slopes(lead, omega)
        moments = np.stack([slopes, slopes * ((omega - lead.mu) / lead.T)[:, None]], axis=1)
        return spectrum(omega)[:, None, None] * moments

    return -adapt(integrand, _thermal_panels(lead), 1e-11).integral().imag * [[1], [lead.T]]


def _exchanged(model: Model, groups: Iterable[Shares], response: Response | Missing) -> Array:
    """What `derivatives` gains, at a fixed G, from the flow between the leads of each group."""
    names, size = list(model.leads), model.system.size
    total = np.zeros((2, 2, len(names), len(names)))
    for shares in groups:
        for name in shares if len(shares) > 1 else ():
            green = present("the Green's function that proportional leads need", response)
            own = np.array([(other == name) - shares.get(other, 0.0) for other in names])
            total[..., names.index(name)] = _direct(model.leads[name], green, size)[..., None] * own
    return total


def _aligned(parts: Sequence[Array]) -> list[Array]:
    """Each with as many rungs as the longest has, by repeating its coarsest."""
    rungs = np.arange(max(map(len, parts)))
    return [part.take(rungs, axis=0, mode="clip") for part in parts]


def derivatives(
    model: Model, baths: Mapping[str, Bath], solver: Solver, progress: bool | None
) -> tuple[Array, Array, Solution]:
    """∂(particle, heat current of lead a)/∂(μ, T of lead b), with the shape (rungs, 2, 2, a, b).

    The first rung is the result, and the others are the solver's coarser ones. Then follow what
    was subtracted to conserve particles and energy, and one of the solutions, for its `info`.

    Between leads with proportional J that is the Meir–Wingreen formula, which needs only the
    equilibrium state. Between such groups of leads it is the derivative of the steady state.
    """
    names, (T, mu) = list(model.leads), equilibrium(model)
    model, baths = (model, baths) if T else warmed(model, baths)
    groups = list(group(model, True).values())
    members = [[k for k, bath in baths.items() if bath.shares.keys() <= g.keys()] for g in groups]
    # At T = 0 a bias moves no heat, so a solver need not converge on it.
    units = np.array([[1], [T or 1e100]])

    def currents(problem: Problem, solution: Solution) -> Array:
        found = [[problem.flow(name, solution.columns) for name in some] for some in members]
        particles = np.array([sum(flow.particles for flow in some) for some in found])
        energy = np.array([sum(flow.energy for flow in some) for some in found])
        return np.array([particles, energy - mu * particles]) / units

    around = _Neighbourhood(model, baths, solver, progress)
    conserving, columns = not has_pairing(model.system), []
    for move, leads in product([(1.0, 0.0), (0.0, float(T > 0))], groups):
        needed = len(groups) > 1 or not conserving
        column = around.derivative(dict.fromkeys(leads, move), currents) if needed else None
        columns.append(np.zeros((1, 2, len(groups))) if column is None else column * units)
    between = np.reshape(_aligned(columns), (2, len(groups), -1, 2, len(groups)))
    between = between.transpose(2, 3, 0, 4, 1)
    imbalance = np.zeros_like(between)
    if conserving:
        # Leads that all move together stay in equilibrium, so each row must add up to zero.
        sizes = abs(between[:, :1, :1]) + 1e-300
        imbalance = between.sum(-1, keepdims=True) * (sizes / sizes.sum(-1, keepdims=True))
    shares = np.array([[g.get(name, 0.0) for name in names] for g in groups])
    parts = [shares.T @ (between - imbalance) @ shares]
    state = around.latest
    if len(groups) < len(names) or state is None:
        state = around.centre()
        rungs = state, *state.coarser
        parts.append(np.array([_exchanged(model, groups, one.response) for one in rungs]))
    kept = np.array([[1, T > 0], [T > 0, T > 0]])[..., None, None]
    return kept * np.sum(_aligned(parts), axis=0), kept * (shares.T @ imbalance[0] @ shares), state


class Conductance:
    """The `Slopes` of the steady state `solution`, computed when asked for.

    `partial(conductance, lag=k)` gives those of the solver's k-th coarser rung, at no new cost.
    """

    def __init__(
        self,
        model: Model,
        baths: Mapping[str, Bath],
        solver: Solver,
        problem: Problem,
        solution: Solution,
        progress: bool | None,
    ) -> None:
        self._model, self._baths, self._solver, self._progress = model, baths, solver, progress
        self._own = [one.response for one in (solution, *solution.coarser)]
        self._known: dict[tuple[float, ...], Array] = {}
        currents = (problem.flow(name, solution.columns).particles for name in problem.leads)
        largest = max(map(abs, currents), default=0)
        edges = [lead.mu + side * lead.T for lead in model.leads.values() for side in (-1, 1)]
        self._floor = _FLAT * largest / (np.ptp(edges or 0) or np.inf)

    def __getstate__(self) -> dict[str, object]:
        return {k: v for k, v in vars(self).items() if k not in ("_around", "_responses")}

    @cached_property
    def _around(self) -> _Neighbourhood:
        return _Neighbourhood(*warmed(self._model, self._baths), self._solver, self._progress)

    @cached_property
    def _responses(self) -> list[Response | Missing]:
        """Of each rung. Only merged leads read them."""
        if self._around.model is self._model or len(self._baths) == len(self._model.baths):
            return self._own
        state = self._around.centre()
        return [one.response for one in (state, *state.coarser)]

    def _currents(self, problem: Problem, solution: Solution) -> Array:
        model, baths = self._around.model, self._around.baths
        found = flows(model, baths, problem, solution.columns, solution.response).values()
        return np.array([present("the current", flow.particles) for flow in found])

    def _slopes(self, bias: tuple[float, ...]) -> Array:
        """Merged leads add a direct term, since their f moves apart from their bath's mean."""
        model, groups = self._around.model, [bath.shares for bath in self._around.baths.values()]
        direct = np.array([_exchanged(model, groups, one)[0, 0] @ bias for one in self._responses])
        moves = {name: (mu, 0.0) for name, mu in zip(model.leads, bias, strict=True)}
        moved = self._around.derivative(moves, self._currents, self._floor * max(map(abs, bias)))
        return direct if moved is None else np.add(*_aligned([direct, moved]))

    def __call__(self, bias: Mapping[str, float], lag: int = 0) -> dict[str, float]:
        names = list(self._model.leads)
        if (key := tuple(bias[name] for name in names)) not in self._known:
            self._known[key] = self._slopes(key)
        return dict(zip(names, self._known[key].take(lag, axis=0, mode="clip"), strict=True))
