"""Noise, Green's functions and correlations, each refined on levels of its own."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..._base.values import Array
from ..._numerics.projection import Projection
from ...errors import InputError
from ...results.counting import Count, Counts
from ..greens import FromTransforms
from ..levels import LEVELS_FOR_AN_ERROR, refined
from ..problem import Problem
from . import Balanced, counting
from .expansion import Expansion
from .families import Emphasis
from .hierarchy import Hierarchy
from .stationary import WarmStart, steady
from .truncation import HierarchyLevels, Truncations

_LOOSER = 5
"""Two-time quantities converge more slowly than the state, and get this many times its `tol`."""

_VANISHING = 0.01
"""The share of its natural size below which a quantity's error is no longer relative."""

_COUNTED = 0.7
"""The amplitude of each lead's own ports in a basis for counting."""

_LEAKY = 0.1
"""No hierarchy resolves a heat noise whose leak passes this share of its natural size."""


class Refinement:
    """The two-time quantities of a steady state, each as its values on the last three levels.

    It holds only the problem until it is asked, so that results stay small.

    Args:
        limit: The work that each quantity may take. With None it must meet the solver's `tol`.
    """

    def __init__(
        self,
        problem: Problem,
        solver: Balanced,
        progress: bool | None,
        limit: float | None,
        emphasis: Emphasis | None = None,
    ) -> None:
        self.emphasis, self.tol, self.limit = emphasis, solver.tol, limit
        self.problem, self.solver, self.progress = problem, solver, progress

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    @cached_property
    def _truncations(self) -> Truncations:
        return Truncations(Expansion(self.problem, emphasis=self.emphasis), self.solver.max_size)

    @cached_property
    def _known(self) -> dict[Any, Any]:
        return {}

    def _once(self, key: Any, compute: Callable[[], Any]) -> Any:
        if key not in self._known:
            self._known[key] = compute()
        return self._known[key]

    def _state(self, hierarchy: Hierarchy) -> Array:
        key = len(hierarchy.labels), hierarchy.damping
        start = self._once("warm start", lambda: WarmStart(is_unique=True))
        return self._once(key, lambda: steady(hierarchy, self.tol / 100, earlier=start))

    def _refined(
        self, what: str, compute: Callable[[Hierarchy], Array], floor: float
    ) -> list[Array]:
        def distance(a: Array, b: Array) -> float:
            return float(abs(a - b).max() / max(abs(a).max(), floor)) / _LOOSER

        # Where the work ran out once, it ends there for good. A later call finds the lower levels
        # solved, and would else go higher each time.
        last_level = self._known.get(("last level", what), np.inf)
        levels = HierarchyLevels(
            what, self._truncations, lambda hierarchy, _: compute(hierarchy), distance, last_level
        )
        series = refined(levels, self.tol, self.progress, self.limit)
        if series.error > self.tol:
            self._known["last level", what] = series.top
        return [series.latest(levels_back) for levels_back in range(LEVELS_FOR_AN_ERROR)]

    def counting(self, heat: bool) -> "Refinement":
        """The same in a basis for counting, which needs a tenth of the unknowns for that."""
        emphasis = Emphasis(_COUNTED, heat)
        options = self.problem, self.solver, self.progress, self.limit
        return self._once(emphasis, lambda: Refinement(*options, emphasis))

    def _least_noise(self, counts: Counts) -> float:
        """The size below which the error of a cumulant is no longer relative."""
        expansion = self._truncations.expansion
        unit, own = expansion.space.unit, (counts[0],) * 2
        least = expansion.smallest_current * unit / 10
        if counts[0].mu is not None:
            return 3 * least * (unit * expansion.reach) ** 2
        return least if counts == own else max(least, float(self.cumulant(own)[0]) / 3)

    def cumulant(self, counts: Counts) -> list[Array]:
        """A derivative of the leading eigenvalue of L by counting fields."""
        accuracy = max(self.tol / 1e4, 1e-13)
        what = "heat noise" if counts[0].mu is not None else f"cumulant of order {len(counts)}"
        expansion = self._truncations.expansion
        if (
            abs(counts[0].leak)
            > _LEAKY * expansion.power * expansion.reach * expansion.space.unit**3
        ):
            raise InputError(
                'the heat noise of so wide a band is not available from solver="balanced", since '
                'it rests on the fastest modes. Use narrower bands, or solver="sectors"'
            )

        def compute(hierarchy: Hierarchy) -> Array:
            return np.array(counting.cumulant(hierarchy, self._state(hierarchy), counts, accuracy))

        return self._once(counts, lambda: self._refined(what, compute, self._least_noise(counts)))

    def _currents(self, hierarchy: Hierarchy, lead: str) -> Projection:
        """½⟨{δI_lead(t), δI_b}⟩ for each lead b."""
        x, trace = self._state(hierarchy), hierarchy.trace
        currents = {b: counting.derivative(hierarchy, (Count(b),)) for b in self.problem.leads}
        sources = np.array([current @ x for current in currents.values()])

        def centred(y: Array) -> Array:
            return y - (y @ x) * trace

        start = centred(trace @ currents[lead])
        error = max(self.tol / 100, 1e-13) * np.linalg.norm(start) / hierarchy.expansion.reach
        resolvent = hierarchy.resolvent(transposed=True)
        return Projection(resolvent, start, sources.dot, lambda _: error, centred)

    def noise_spectrum(self, lead: str, other: str, omega: Array) -> list[Array]:
        """Both orders in time, and the δ function of the modes that follow at once."""
        unit, names = self._truncations.expansion.space.unit, list(self.problem.leads)
        z, counts = -1j * omega / unit, (Count(lead), Count(other))
        floor = self._least_noise(counts) / unit

        def half(hierarchy: Hierarchy, later: str, earlier: str) -> Array:
            key = len(hierarchy.labels), hierarchy.damping, later
            return self._once(key, lambda: self._currents(hierarchy, later)).refined(
                lambda _: z,
                lambda poles: poles(z)[:, names.index(earlier)],
                lambda values: max(self.tol / 3, 1e-11) * max(abs(values.real).max(), floor),
                hierarchy.gmres,
            )

        def compute(hierarchy: Hierarchy) -> Array:
            halves = [half(hierarchy, *pair) for pair in sorted({(lead, other), (other, lead)})]
            direct = (
                hierarchy.trace @ counting.derivative(hierarchy, counts) @ self._state(hierarchy)
            )
            return unit * (2 * np.mean(halves, axis=0) + direct).real

        key = lead, other, omega.tobytes()
        return self._once(key, lambda: self._refined("noise spectrum", compute, floor * unit))

    def _model(self, hierarchy: Hierarchy, site: int, even: bool) -> Projection:
        """⟨δn_i(t) n_j⟩ for all j if `even`; else ⟨c_j† c_i(t)⟩, and then ⟨c_i(t) c_j†⟩.

        The operator of the site i moves, by the transposed L, so that one model serves all j.
        """
        space, layout, x = hierarchy.space, hierarchy.layout, self._state(hierarchy)
        if even:
            moving, numbers = hierarchy, [c.conj().T @ c for c in space.c]
            maps = [(space.left(n), None) for n in numbers]
            start = layout.on_top(numbers[site].T.toarray())
            start -= (start @ x) * hierarchy.trace
        else:
            charge, signs = space.site_charges[site], hierarchy.labels.signs
            moving = Hierarchy(hierarchy.expansion, hierarchy.labels, hierarchy.damping, charge)
            creators = [c.conj().T * (q == charge) for c, q in zip(space.c, space.site_charges)]  # noqa: B905
            for creator in creators:
                creator.eliminate_zeros()
            maps = [(space.right(op), None) for op in creators]
            maps += [(space.left(op), signs) for op in creators]
            start = moving.layout.on_top(space.c[site].T.toarray())
        products = (hierarchy.on_every_label(*one) for one in maps)
        sources = np.array([moving.layout.assembled([one], layout) @ x for one in products])
        error = max(self.tol / 3, 1e-13) / (hierarchy.expansion.half_width + np.ptp(space.energies))
        return Projection(
            moving.resolvent(transposed=True),
            start,
            lambda y: sources @ y,
            lambda _: error,
            lambda y: y - (y @ x) * hierarchy.trace if even else y,
        )

    def _rows(
        self, hierarchy: Hierarchy, even: bool, values: Callable[[Projection], Array]
    ) -> Array:
        """The `values` of each site's model, along the second axis.

        Of two sites that a symmetry exchanges only one has a model, which serves the other too.
        """
        n, exchange = self.problem.sites, hierarchy.space.exchange
        partners = np.arange(n) if exchange is None else exchange.sites
        columns = partners if even else np.append(partners, n + partners)
        rows: list[Array] = []
        for site, partner in enumerate(partners):
            if partner < site:
                rows.append(rows[partner][:, columns])
            else:
                key = len(hierarchy.labels), hierarchy.damping, even, site
                rows.append(values(self._once(key, partial(self._model, hierarchy, site, even))))
        return np.stack(rows, axis=1)

    def transforms(self, omega: Array) -> list[Array]:
        """∫e^(iωt)dt over t > 0 of the two odd correlations: (energies, sites, 2·sites)."""
        expansion = self._truncations.expansion
        space = expansion.space
        z = -1j * (omega - space.zero) / space.unit
        floor = _VANISHING / (expansion.half_width + np.ptp(space.energies))

        def tolerance(values: Array) -> float:
            return max(self.tol, 1e-11) * max(abs(values).max(), floor)

        def compute(hierarchy: Hierarchy) -> Array:
            def values(row: Projection) -> Array:
                return row.refined(lambda _: z, lambda poles: poles(z), tolerance, hierarchy.gmres)

            return self._rows(hierarchy, False, values) / space.unit

        return self._refined("Green's function", compute, floor / space.unit)

    def correlations(self, times: Array, even: bool) -> list[Array]:
        """The correlations of `_model` at ascending times: (times, sites, sites or 2·sites)."""
        space = self._truncations.expansion.space
        t = space.unit * times
        span = t[t > 0] if t[-1] > 0 else np.ones(1)

        def compute(hierarchy: Hierarchy) -> Array:
            def values(row: Projection) -> Array:
                error = max(self.tol / 3, 1e-11)
                return row.in_time(span, lambda poles: poles.evolution(t), error, hierarchy.gmres)

            found = self._rows(hierarchy, even, values)
            if not even:
                return found * np.exp(-1j * space.zero * times)[:, None, None]
            rho = hierarchy.layout.matrix(self._state(hierarchy)[hierarchy.layout.top])
            n = [np.vdot(c.toarray(), c @ rho).real for c in space.c]
            return found + np.outer(n, n)

        return self._refined("correlation", compute, 1.0)


class Pinned(Refinement):
    """The same on one `hierarchy` alone, so that the truncation drops out of differences."""

    def __init__(self, hierarchy: Hierarchy, state: Array, tol: float) -> None:
        super().__init__(hierarchy.expansion.problem, Balanced(tol), False, None)
        self.hierarchy, self.state = hierarchy, state
        self._truncations = Truncations(hierarchy.expansion, self.solver.max_size)

    def _state(self, hierarchy: Hierarchy) -> Array:
        return self.state

    def _refined(
        self, what: str, compute: Callable[[Hierarchy], Array], floor: float
    ) -> list[Array]:
        return [compute(self.hierarchy)]


class BalancedResponse(FromTransforms):
    """The `Response` of a steady state, from `levels_back` behind each quantity's last level."""

    def __init__(self, refinement: Refinement, levels_back: int = 0) -> None:
        self._refinement, self._levels_back = refinement, levels_back

    def _pick(self, values: list[Array]) -> Array:
        return values[min(self._levels_back, len(values) - 1)]

    def _transforms(self, omega: Array) -> list[Array]:
        n = self._refinement.problem.sites
        if not len(omega):
            return [np.zeros((0, n, n), complex)] * 2
        return np.split(self._pick(self._refinement.transforms(omega)), 2, axis=2)

    def cumulant(self, counts: Counts) -> float:
        return float(
            self._pick(self._refinement.counting(counts[0].mu is not None).cumulant(counts))
        )

    def noise_spectrum(self, lead: str, other: str, omega: Array) -> Array:
        return self._pick(self._refinement.counting(False).noise_spectrum(lead, other, omega))

    def correlation(self, times: Array, kind: str) -> Array:
        n = self._refinement.problem.sites
        if not len(times):
            return np.zeros((0, n, n), complex)
        values = self._pick(self._refinement.correlations(times, kind == "density"))
        return values[..., n:] if kind == "greater" else values[..., :n]
