"""One hierarchy in time: from a start, or around a cycle."""

from bisect import bisect
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from ..._base.values import Array
from ..._numerics.driven_matrix import DrivenMatrix
from ..._numerics.esdirk import interpolated, slope_error
from ..._numerics.implicit import Judge, Stepper, TimePoint
from ..._numerics.krylov import Map, StallError
from ..._numerics.projection import MOST_POLES, Poles, Projection
from ..._numerics.sparse_rows import IncompleteLU, largest, multiply
from ...model.schedule import mean
from .folding import UNFOLDED, Folding, HermitianFolding
from .hierarchy import Hierarchy
from .stationary import StationaryEquation, WarmStart, invariant_state

_BOUNDED = 1e3
"""The growth of the entries that shows a growing mode of the truncation."""

_FINEST = 1e-13
"""The error of one step below which rounding takes over."""

_MANY_STEPS, _MANY_STEPS_OF_SITES = 1000, 20_000
"""With no drive, a few poles are cheaper than so many steps. Each pole costs far more for a system
that is held in the basis of its sites."""

_FEW_POLES = 50
"""More poles mean many oscillations, which time steps follow more cheaply."""

_TRIAL_STEPS = 100
"""After so many steps the start's fast transients are over, and a step has its typical length."""

_RATE_ERROR = 15.0
"""The relative error of dV/dt may be this many times the error of one step of the state, since it
does not add up from step to step."""

_LOOK_AHEAD = 5
"""So many steps before a time, dV/dt is tested already. Else a step would grow and be refused."""

_FINEST_RATE = 1e-10
"""Below this, rounding in the fastest modes hides the error of dV/dt."""

_DENSE_ENTRIES = 256
"""Up to so many entries of a label's matrix, a dense map of them is quicker than a sparse one."""

_SAMPLE = 40
"""The number of times at which a model of poles is watched while it grows."""

_SLOW_MODE = 1e-4
"""The factor on the errors of a period, if a cycle was not found with the usual ones."""

_ROUGH_CYCLE = 1e-3
"""The relative error of one period while GMRES only looks for a direction."""


class Motion:
    """dx/dt = (L + Σ f_k(t) L_k)x, between `edges` of smooth pieces of the drive."""

    def __init__(self, hierarchy: Hierarchy, edges: Array) -> None:
        self._hierarchy, self._edges = hierarchy, edges

    def follow(self, x: Array, times: Array, accuracy: float, by_poles: bool = False) -> Array:
        """What `Reader.solution` takes, at each of `times`, from `x` at t = 0.

        With no drive it can be found `by_poles`, which raises `StallError` unless a few will do.
        """
        hierarchy = self._hierarchy
        folding = hierarchy.folding
        # In the eigenbasis the real form would move the frequencies off the diagonal, where the
        # preconditioner needs them.
        is_real = all(family.is_hermitian for family in hierarchy.expansion.families)
        if is_real and not hierarchy.space.is_diagonal and not by_poles:
            folding = hierarchy.hermitian_folding
        if abs(folding.unfolded(folding.folded(x)) - x).max() > accuracy:
            folding = UNFOLDED
        flow = _Flow(self._hierarchy, self._edges, folding)
        return flow.follow(folding.folded(x), times, accuracy, by_poles)

    def limit_cycle(self, accuracy: float, earlier: WarmStart | None = None) -> Array:
        """The state at t = 0 that the whole duration maps to itself."""
        earlier = earlier or WarmStart()
        folding = self._hierarchy.folding if earlier.is_unique else UNFOLDED
        return _Flow(self._hierarchy, self._edges, folding).limit_cycle(accuracy, earlier)


class _Flow:
    """The `Motion` of the entries that a `folding` keeps."""

    def __init__(self, hierarchy: Hierarchy, edges: Array, folding: Folding) -> None:
        self._hierarchy, self._reader, self._folding = hierarchy, hierarchy.reader, folding
        self._unit, self._edges = hierarchy.space.unit, edges
        self._hamiltonian: Array | None = None
        top = hierarchy.layout.top
        if isinstance(folding, HermitianFolding) and top.stop - top.start <= _DENSE_ENTRIES:
            # −i[H, X] is most of L, and the same for all labels. So it is one dense product.
            self._static, self._hamiltonian = hierarchy.split_hamiltonian
            corner = sparse.block_diag([sparse.csr_array((top.start,) * 2), self._hamiltonian])
            whole_top = sparse.csr_array(self._static + corner)
        else:
            self._static = whole_top = hierarchy.folded_matrix(folding)
        drives = [folding.of_matrix(drive) for drive in hierarchy.drives]
        self._matrix = DrivenMatrix(self._static, drives)
        tops = [folding.rows(matrix, top) for matrix in (whole_top, *drives)]
        self._top_rows = sparse.vstack(tops, format="csr")

    def _by_hamiltonian(self, x: Array) -> Array:
        assert self._hamiltonian is not None
        matrices = x.reshape(-1, len(self._hamiltonian))
        return self._hierarchy.team.product(matrices, self._hamiltonian.T).ravel()

    def _read(self, x: Array) -> Array:
        return self._reader.moments(self._folding.unfolded(x))

    def _moments(self, x: Array) -> Array:
        """The reader's moments, and then what L and each L_k add to dρ/dt."""
        return np.concatenate([self._read(x), multiply(self._top_rows, x)])

    def _observed(self, moments: Array, slopes: Array, amplitudes: Array) -> Array:
        """What `Reader.solution` takes, from `_moments` of x and of dx/dt along the last axis."""
        observed = self._reader.combined(moments, amplitudes)
        observed[..., : self._reader.baths] += self._reader.coupling_energies(slopes, amplitudes)
        shape = *moments.shape[:-1], 1 + amplitudes.shape[-1], -1
        terms = moments[..., -self._top_rows.shape[0] :].reshape(shape)
        rate = terms[..., 0, :] + (amplitudes[..., None] * terms[..., 1:, :]).sum(axis=-2)
        return np.concatenate([observed, rate], axis=-1)

    def _of_entries(self, accuracy: float) -> float:
        """What the entries of x need. At weak coupling the currents are small parts of it."""
        return accuracy * float(np.sqrt(self._hierarchy.expansion.weakness))

    def _steps(
        self, x: Array, tolerance: float, judge: Judge | None = None
    ) -> Iterator[tuple[TimePoint, TimePoint]]:
        hierarchy, unit = self._hierarchy, self._unit

        def preconditioner(amplitudes: Sequence[float], z: float) -> Map:
            if self._hamiltonian is not None:
                return IncompleteLU(self._matrix.at(amplitudes), z)
            return hierarchy.resolvent(amplitudes, folding=self._folding).preconditioner(z)

        stepper = Stepper(
            self._matrix,
            hierarchy.expansion.amplitudes,
            unit,
            max(tolerance, _FINEST),
            preconditioner,
            hierarchy.gmres,
            None if self._hamiltonian is None else self._by_hamiltonian,
        )
        limit = _BOUNDED * max(abs(x).max(), 1)
        for start, end in stepper.steps(x, self._edges, judge):
            if not largest(end.y) < limit:
                raise StallError(f"the hierarchy grows without bound at t = {end.t:g}")
            yield start, end

    def follow(self, x: Array, times: Array, accuracy: float, by_poles: bool) -> Array:
        amplitudes = self._hierarchy.expansion.amplitudes(0)
        slope = multiply(self._matrix.at(amplitudes), x)
        if self._hamiltonian is not None:
            slope += self._by_hamiltonian(x)
        first = self._observed(self._moments(x), self._moments(slope), np.array(amplitudes))
        rows = [np.tile(first, (int(np.count_nonzero(times <= 0)), 1))]
        later = times[times > 0]
        if len(later) and by_poles:
            rows.append(self._by_poles(x, later, accuracy, _FEW_POLES))
        elif len(later):
            try:
                rows += list(self._by_steps(x, later, accuracy))
            except StallError:
                if self._hierarchy.drives:
                    raise
                # Steps follow a growing mode of the truncation, where poles can leave it out.
                rows.append(self._by_many_poles(x, later, accuracy))
        return np.concatenate(rows)

    def _by_steps(self, x: Array, times: Array, accuracy: float) -> Iterator[Array]:
        """The rows of `follow` for positive `times`, in parts."""
        many = _MANY_STEPS if self._hierarchy.space.is_diagonal else _MANY_STEPS_OF_SITES
        judge = self._currents_judge(times, accuracy)
        ends, values, slopes, done = [], [], [], 0
        at_jumps: dict[float, Array] = {}
        for count, (start, end) in enumerate(self._steps(x, self._of_entries(accuracy), judge)):
            if end.t >= times[done]:
                ends.append((start.t, end.t))
                values.append([self._moments(start.y), self._moments(end.y)])
                slopes.append([self._moments(start.slope), self._moments(end.slope)])
                done = int(np.searchsorted(times, end.t, "right"))
                if times[done - 1] == end.t and end.t in self._edges:
                    at_jumps[end.t] = self._moments(self._jump_of_slope(end))
            if done == len(times):
                break
            remaining = (times[-1] - end.t) / (end.t - start.t)
            if not self._hierarchy.drives and count > _TRIAL_STEPS and remaining > many:
                break
        if done:
            stepped = times[:done]
            own = np.searchsorted(np.array(ends)[:, 1], stepped)
            moments, rates = interpolated(
                self._unit * stepped,
                self._unit * np.array(ends)[own],
                np.array(values)[own],
                np.array(slopes)[own],
            )
            for t, jump in at_jumps.items():
                rates[stepped == t] += jump
            amplitudes = [self._hierarchy.expansion.amplitudes(t) for t in stepped.tolist()]
            yield self._observed(moments, rates, np.array(amplitudes))
        if done < len(times):
            yield self._by_many_poles(end.y, times[done:] - end.t, accuracy)

    def _by_many_poles(self, x: Array, times: Array, accuracy: float) -> Array:
        if np.iscomplexobj(x):
            return self._by_poles(x, times, accuracy, MOST_POLES)
        # Poles are complex, and so is the state that they need.
        flow = _Flow(self._hierarchy, self._edges, UNFOLDED)
        return flow._by_poles(self._folding.unfolded(x), times, accuracy, MOST_POLES)

    def _currents_judge(self, times: Array, accuracy: float) -> Judge:
        """A test of the energy currents, in the steps at and just before one of the `times`.

        Their term dV/dt is interpolated within the step, and lies partly in fast modes whose
        entries are small. So it asks for shorter steps than the state does.
        """
        reader, peak = self._reader, self._hierarchy.expansion.smallest_energy_currents

        listed = times.tolist()
        allowed = _RATE_ERROR * max(accuracy, _FINEST_RATE)

        def excess(start: TimePoint, end: TimePoint, slopes: Array) -> float:
            nonlocal peak
            horizon = end.t + _LOOK_AHEAD * (end.t - start.t)
            if not reader.baths or bisect(listed, start.t) == bisect(listed, horizon):
                return 0.0
            error = abs(reader.coupling_energies(self._read(slope_error(slopes)))) / allowed
            if (error > peak).any():
                before = float(np.nextafter(end.t, start.t))
                amplitudes = np.array(self._hierarchy.expansion.amplitudes(before))
                row = self._observed(self._moments(end.y), self._moments(end.slope), amplitudes)
                size = np.maximum(peak, abs(row[: reader.baths].real))
                if (error > size).any():
                    return float((error / size).max())
                peak = size
            return float((error / peak).max())

        return excess

    def _jump_of_slope(self, end: TimePoint) -> Array:
        """dx/dt at an edge, less its limit from earlier times."""
        at, before = (
            multiply(self._matrix.at(self._hierarchy.expansion.amplitudes(t)), end.y)
            for t in (end.t, float(np.nextafter(end.t, -np.inf)))
        )
        return at - before

    def _by_poles(self, x: Array, times: Array, accuracy: float, most_poles: int) -> Array:
        """The rows of `follow` with no drive, at a cost that does not grow with the `times`.

        It integrates dx/dt = e^(Lt)Lx, which has no trace, and so no pole at zero.
        """
        hierarchy, baths, times = self._hierarchy, self._reader.baths, self._unit * times

        accuracy = self._of_entries(accuracy)

        trace = self._folding.of_row(hierarchy.trace)

        def observe(y: Array) -> Array:
            moments = self._moments(y)
            still = self._observed(moments, 0 * moments, np.zeros(0))
            return np.concatenate([self._reader.coupling_energies(moments), still])

        def error(z: complex) -> float:
            return max(accuracy / 10 * min(abs(z) / hierarchy.expansion.half_width, 1), 1e-14)

        def traceless(y: Array) -> Array:
            return y - (trace @ y) * x

        def changes(at: Array, poles: Poles) -> Array:
            values = poles.integral(at)[:, baths:]
            values[:, :baths] += Poles(poles.poles, poles.residues[:, :baths]).evolution(at)
            return values

        slope = multiply(self._static, x, hierarchy.team)
        resolvent = hierarchy.resolvent(folding=self._folding)
        model = Projection(resolvent, slope, observe, error, traceless, most_poles)
        # Most of the poles are found for a sample of the times, which is quicker to evaluate.
        sample = times[np.unique(np.geomspace(1, len(times), _SAMPLE).astype(int) - 1)]
        for at in sample, times:
            found = model.in_time(at, partial(changes, at), max(accuracy, 1e-10), hierarchy.gmres)
        return observe(x)[baths:] + found

    def limit_cycle(self, accuracy: float, earlier: WarmStart) -> Array:
        """All entries of the state that one period maps to itself.

        A mode of the mean L with the eigenvalue λ changes by e^(λT) − 1 in a period. The
        preconditioner (LT)⁻¹ − 1 brings that close to 1 for slow and for fast modes alike.
        """
        hierarchy, period = self._hierarchy, self._unit * float(self._edges[-1])
        mean_amplitudes = mean(hierarchy.expansion.amplitudes, self._edges).tolist()
        inverse = hierarchy.resolvent(mean_amplitudes, folding=self._folding).preconditioner(0)
        # The error of a period adds up for as many periods as the system remembers.
        damping = min(hierarchy.expansion.half_width * period, 1)

        def operator(x: Array, error: float) -> Array:
            size = abs(x).max() or 1.0
            for _, end in self._steps(x / size, damping * error / 10):
                later = end.y
            change = size * later - x
            return inverse(change / period) - change

        def solved(rough: float, exact: float) -> Array:
            gmres = replace(hierarchy.gmres, precision=10 * rough)
            equation = StationaryEquation(
                "periodic state",
                partial(operator, error=exact),
                inverse,
                gmres,
                self._folding,
                rough=partial(operator, error=max(rough, exact)),
            )
            return invariant_state(hierarchy, equation, accuracy, accuracy, earlier)

        try:
            return solved(_ROUGH_CYCLE, accuracy / 10)
        except StallError:
            # A mode that is far slower than the half-width magnifies the error of a period.
            return solved(_ROUGH_CYCLE * _SLOW_MODE, accuracy / 10 * _SLOW_MODE)
