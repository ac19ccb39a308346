"""A quadratic problem's equation for two-time correlations of linear and of bilinear operators.

After a linear kick the means ⟨a_k⟩ move by W. After a bilinear one the matrix X_kl = ⟨a_l† a_k⟩
obeys the equation of the covariance, with the gain times the trace of the kicked state. So a
state is stored as the entries of its covariance, followed by its trace.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from itertools import repeat
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from ..._base import require
from ..._base.values import Array, Sparse, dagger, fingerprint
from ..._numerics.krylov import Map, StallError, uncounted
from ..._numerics.resolvent import Resolvent, gmres_for
from ..._numerics.sylvester import sylvester
from ..._numerics.threads import ALONE
from ...errors import ConvergenceError
from ...model.hilbert import SystemOperator
from ...model.initial import Start, SteadyStart
from ...model.nambu import bogoliubov_matrix
from ...operators import forms
from ...results.correlators import Correlators, Current, Domain, Kick
from ..two_time import regression
from ..two_time.sectors import Sector, Starts
from . import nambu
from .dense import Dense, uncorrelated
from .dissipators import closed
from .driven import Driven
from .run import steady_covariance

_LEAST_DAMPING = 1e-9
"""What is added to every rate where a dark state would make a matrix singular, over the scale."""

_BYTES_PER_ENTRY = 16.0 * 200
"""A model of poles or a span holds about 200 covariances."""


class _Bilinear(NamedTuple):
    """constant + Σ matrix_kl a_k† a_l."""

    matrix: Array
    constant: complex = 0.0


def _operators(correlators: Correlators) -> list[SystemOperator]:
    of_kicks = [X for kick in correlators.sandwiches for one in kick for X in one if X is not None]
    return [*correlators.operators, *of_kicks]


def _is_anticommutator(kick: Kick) -> bool:
    """Whether it is ρ → Bρ + ρB. For a linear B, the means after that do not depend on ρ."""
    return len(kick) == 2 and fingerprint(kick[0]) == fingerprint(kick[1][::-1])


def gaussian_dynamics(starts: Starts, correlators: Correlators) -> "GaussianDynamics | None":
    """The equation for these correlators; None if they take more than the covariance."""
    problem = starts.problem
    sandwiches = [one for kick in correlators.sandwiches for one in kick]
    if any(left is not None and right is not None for left, right in sandwiches):
        return None
    formulas = [problem.space.formula(operator) for operator in _operators(correlators)]
    if formulas and all(forms.linear_form(formula) is not None for formula in formulas):
        needs_state = not all(map(_is_anticommutator, correlators.sandwiches))
        return GaussianDynamics(starts, nambu.needs_holes(problem), needs_state)
    if any(forms.quadratic_form(formula) is None for formula in formulas):
        return None
    has_pairs = nambu.needs_holes(problem) or any(map(problem.space.changes_number, formulas))
    dynamics = GaussianDynamics(starts, has_pairs)
    return dynamics if dynamics.is_gaussian else None


class GaussianDynamics:
    """The `Dynamics` of a quadratic problem, over particles and holes if it `is_doubled`.

    Unless it `needs_state`, the empty state stands for every other.
    """

    def __init__(self, starts: Starts, is_doubled: bool, needs_state: bool = True) -> None:
        self._starts, self._is_doubled = starts, is_doubled
        self._needs_state = needs_state
        self._hilbert = starts.problem.space
        self._initial: Start | nambu.DoubledStart | None = starts.initial
        self._given = starts.problem
        if is_doubled:
            self._given = nambu.doubled(starts.problem)
            self._initial = starts.initial and nambu.doubled_start(starts.problem, starts.initial)
        equation = closed(self._given)
        assert equation is not None
        self._equation, self._problem = equation, equation.problem
        self.unit, self._size = self._problem.scale, self._problem.size
        self._center = float(self._problem.h.diagonal()[: self._problem.sites].real.mean())

    @property
    def is_gaussian(self) -> bool:
        """Whether Wick's theorem holds at every start."""
        has_gaussian_start = self._initial is None or self._initial.is_gaussian
        return has_gaussian_start and not self._equation.refill.nnz

    @cached_property
    def _generators(self) -> list[Sparse]:
        """W, and what each of the `amplitudes` adds to it, in the `unit` and from the centre."""
        W = self._problem.W + 1j * self._center * sparse.eye_array(self._size)
        driven = [sparse.csr_array(operator) for operator in self._problem.drive.operators]
        for term in driven:
            term.resize(W.shape)
        terms = [W, *(-1j * term for term in [*driven, *self._problem.lead_terms])]
        return [sparse.csr_array(term / self.unit) for term in terms]

    @cached_property
    def damping(self) -> float:
        """The rate at which a particle's amplitude on the sites decays, if it does so evenly."""
        on_sites = np.diag(np.arange(self._size) < self._problem.sites).astype(float)
        W = self._generators[0].toarray() - _LEAST_DAMPING * np.eye(self._size)
        dwelling = linalg.solve_continuous_lyapunov(W, -on_sites)
        return float(self._problem.sites / (2 * (on_sites * dwelling).sum().real))

    @cached_property
    def spread(self) -> float:
        n = self._problem.sites
        return self.damping + float(abs(self._generators[0][:n, :n]).sum(axis=1).max())

    def amplitudes(self, t: float) -> Sequence[float]:
        return self._problem.schedule.weights(t)

    def steady(self) -> Array:
        return np.append(steady_covariance(self._equation), 1)

    def states(self, times: Array) -> Iterator[Array]:
        if not self._needs_state:
            return repeat(np.append(np.zeros(self._size**2, complex), 1), len(times))
        return (np.append(C, 1) for C in self._covariances(times))

    @cached_property
    def _first_covariance(self) -> Array:
        if self._initial is None:
            return Driven(self._equation, self._starts.period, False).limit_cycle()[0]
        if isinstance(self._initial, SteadyStart):
            before = closed(self._given.held(self._initial.time))
            assert before is not None
            return steady_covariance(before)
        return uncorrelated(self._given, self._initial.covariance)

    def _covariances(self, times: Array) -> Iterator[Array]:
        C, problem = self._first_covariance, self._problem
        if problem.schedule or self._equation.refill.nnz:
            duration = self._starts.period or times[-1]
            yield from Driven(self._equation, duration, False).covariances(C, problem.gain, times)
            return
        # Where a dark state leaves the steady covariance open, any one serves.
        W, steady = self._generators[0].toarray(), Dense(problem).steady()
        for t in times:
            U = linalg.expm(W * (self.unit * t))
            yield steady + U @ (C - steady) @ dagger(U)

    def _covariance_of(self, state: Array) -> Array:
        return state[:-1].reshape(self._size, self._size)

    def sectors(self, correlators: Correlators) -> list[Sector]:
        if correlators.are_currents:
            return [self._sector_of_currents(correlators)]
        formulas = map(self._hilbert.formula, _operators(correlators))
        if any(forms.linear_form(formula) is None for formula in formulas):
            return [self._bilinear_sector(correlators)]
        kinds = (False,) if self._is_doubled else (False, True)
        found = [self._linear_sector(correlators, of_holes) for of_holes in kinds]
        return [sector for sector in found if sector is not None]

    # Linear operators

    def _weights(self, operator: SystemOperator | None, of_creators: bool) -> Array:
        """Those of each mode's a† in a linear operator, or of its a."""
        weights = np.zeros(self._size, complex)
        if operator is not None:
            form = forms.linear_form(self._hilbert.formula(operator))
            assert form is not None
            wanted, other = reversed(form) if of_creators else form
            # The c† of a site is the annihilator of its hole.
            own = np.append(wanted, other) if self._is_doubled else wanted
            weights[: len(own)] = own
        return weights

    def _linear_sector(self, correlators: Correlators, of_holes: bool) -> Sector | None:
        """The means ⟨a_k⟩; or with `of_holes` the ⟨a_k†⟩, which move by the conjugate of W."""
        rows = np.array([self._weights(A, of_holes) for A in correlators.operators])
        left, right = (
            np.array(
                [
                    sum(self._weights(one[side], not of_holes) for one in kick)
                    for kick in correlators.sandwiches
                ]
            )
            for side in (0, 1)
        )
        if not rows.any() or not (left.any() or right.any()):
            return None

        def kicked(state: Array, _: float) -> Array:
            # ⟨a_k c_j†⟩ = 1 − C_kj and ⟨c_j† a_k⟩ = C_kj; for the holes the two change places.
            C = self._covariance_of(state)
            return right + (left - right) @ C if of_holes else left + (right - left) @ C.T

        terms = [W.conj() if of_holes else W for W in self._generators]
        frequency = -self._center if of_holes else self._center
        resolvent = partial(self._linear_resolvent, terms)
        return Sector(terms[0], terms[1:], resolvent, frequency, rows, kicked)

    def _linear_resolvent(
        self, terms: list[Sparse], amplitudes: Sequence[float], transposed: bool
    ) -> Resolvent:
        W = _held(terms, amplitudes, transposed)

        def inverse(z: complex) -> Map:
            shifted = W - (z + _LEAST_DAMPING) * sparse.eye_array(self._size)
            return splu(sparse.csc_array(shifted)).solve

        return _DirectResolvent(W, self.damping, inverse)

    # Bilinear operators

    @property
    def _share(self) -> float:
        """A doubled operator is ½ Ψ†MΨ."""
        return 0.5 if self._is_doubled else 1.0

    def _bilinear(self, operator: SystemOperator | None) -> _Bilinear:
        matrix = np.zeros((self._size, self._size), complex)
        if operator is None:
            return _Bilinear(matrix)
        formula, n = self._hilbert.formula(operator), self._problem.sites
        if self._is_doubled:
            matrix[:n, :n] = bogoliubov_matrix(self._hilbert, formula)
            return _Bilinear(matrix, forms.mean_trace(formula))
        form = forms.quadratic_form(formula)
        assert form is not None
        matrix[:n, :n] = form.h
        return _Bilinear(matrix, form.constant)

    def _row(self, operator: _Bilinear) -> Array:
        return np.append(self._share * operator.matrix.T, operator.constant)

    def _sandwiched(self, state: Array, left: _Bilinear, right: _Bilinear) -> Array:
        """left·ρ + ρ·right, by Wick's theorem."""
        C = self._covariance_of(state)
        holes = np.eye(self._size) - C
        connected = holes @ left.matrix @ C + C @ right.matrix @ holes
        mean = (self._row(left) + self._row(right)) @ state
        return np.append(connected, 0) + mean * state

    def _bilinear_sector(self, correlators: Correlators) -> Sector:
        def kicked_by(kick: Kick, state: Array) -> Array:
            return np.sum([self._sandwiched(state, *map(self._bilinear, x)) for x in kick], axis=0)

        def kicked(state: Array, _: float) -> Array:
            return np.array([kicked_by(kick, state) for kick in correlators.sandwiches])

        rows = [self._row(self._bilinear(A)) for A in correlators.operators]
        return self._sector_of_matrices(np.array(rows), kicked)

    def _current_terms(self, current: Current) -> Array:
        """The matrix of i[tunnelling, charge of the sites], and what each amplitude adds to it."""
        problem = self._problem
        modes, sites = problem.leads[current.lead], slice(problem.sites)
        found = np.zeros((len(self._generators), self._size, self._size), complex)
        for matrix, W in zip(found, self._generators, strict=True):
            matrix[modes, sites] = -self.unit * W[modes, sites].toarray() * problem.site_charges
        return found + dagger(found)

    def _sector_of_currents(self, correlators: Correlators) -> Sector:
        terms = np.array([self._current_terms(one) for one in correlators.currents])
        rows = np.array([self._row(_Bilinear(matrix)) for some in terms for matrix in some])

        def factors(t: float) -> Array:
            return np.array([1.0, *self.amplitudes(t)])

        def kicked(state: Array, t: float) -> Array:
            halves = [_Bilinear(np.tensordot(factors(t), some, 1) / 2) for some in terms]
            return np.array([self._sandwiched(state, half, half) for half in halves])

        sector = self._sector_of_matrices(rows, kicked)
        return sector._replace(mixing=lambda t: np.kron(np.eye(len(terms)), factors(t)))

    def _sector_of_matrices(self, rows: Array, kicked: Callable[[Array, float], Array]) -> Sector:
        one = sparse.eye_array(self._size)
        terms = []
        for k, W in enumerate(self._generators):
            gain = self._problem.gain / self.unit if k == 0 else 0 * W
            flow = sparse.kron(W, one) + sparse.kron(one, W.conj())
            blocks = [[flow, gain.reshape(-1, 1)], [None, sparse.csr_array((1, 1))]]
            terms.append(sparse.block_array(blocks, format="csr", dtype=complex))
        trace = np.append(np.zeros(self._size**2, complex), 1)
        resolvent = partial(self._bilinear_resolvent, terms)
        return Sector(terms[0], terms[1:], resolvent, 0.0, rows, kicked, trace)

    def _bilinear_resolvent(
        self, terms: list[Sparse], amplitudes: Sequence[float], transposed: bool
    ) -> Resolvent:
        W = _held(self._generators, amplitudes, transposed).toarray()
        T, Q = linalg.schur(W - _LEAST_DAMPING * np.eye(self._size), "complex")

        def solved(z: complex, right: Array) -> Array:
            source = dagger(Q) @ self._covariance_of(right) @ Q
            X = Q @ sylvester(T - z * np.eye(self._size), T, source) @ dagger(Q)
            return np.append(X, -right[-1] / (z + self.damping))

        matrix = _held(terms, amplitudes, transposed)
        return _DirectResolvent(matrix, self.damping, lambda z: partial(solved, z))


def _held(terms: list[Sparse], amplitudes: Sequence[float], transposed: bool) -> Sparse:
    total = sum((f * term for f, term in zip(amplitudes, terms[1:], strict=False)), terms[0])
    return sparse.csr_array(total.T if transposed else total)


class _DirectResolvent(Resolvent):
    """One whose preconditioner is a direct solver, which `inverse` gives for each z."""

    def __init__(self, matrix: Sparse, shift: float, inverse: Callable[[complex], Map]) -> None:
        super().__init__(matrix, shift)
        self._inverse = inverse

    def preconditioner(self, z: complex) -> Map:
        return self._inverse(z)


def gaussian_correlations(
    starts: Starts, domain: Domain, correlators: Correlators, points: Array, tol: float
) -> Array | None:
    """The answer of the `TwoTime` method `domain`; None if it takes more than the covariance."""
    dynamics = gaussian_dynamics(starts, correlators)
    if dynamics is None:
        return None
    what = f"the {correlators.what} on {starts.problem.size} modes"
    require.memory(what, _BYTES_PER_ENTRY * starts.problem.size**2, "Use fewer sites or modes.")
    gmres = gmres_for(starts.problem.size**2, uncounted, ALONE)
    try:
        return regression(dynamics, starts, correlators, tol).values(domain, points, gmres)
    except StallError as error:
        raise ConvergenceError(f"{what} did not converge: {error}") from None
