"""Covariances from the Schur form of W, which exists even where eigenvectors do not."""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from ..._base.values import EPSILON, Array, dagger
from ..._numerics.orbitals import not_unique_message
from ..._numerics.stepping import progress_bar
from ..._numerics.sylvester import sylvester
from ...errors import ConvergenceError, NotUniqueError
from ..dark import directions
from ..problem import Problem
from .nambu import DoubledProblem, majorana_schur

_TERMS = 16
"""Of a Taylor series over a quarter of a radian. The next is below rounding."""

_CHUNK = 2**22
"""The complex numbers that are worked on at once, which is 64 MiB."""

_LONG = 256
"""From so many sites on, slow rates are the rule, and a second solve is costly."""

# Rates, relative to the norm of W: that of a dark state, one that rounding may hide, and the one
# that stands in for either so that nothing is divided by it.
_DARK, _SLOW, _STAND_IN = 1e-24, 1e-12, 1e-6


def doublings(norm: float, duration: float) -> int:
    """How often a step that a short Taylor series covers must be doubled to pass `duration`."""
    return max(int(np.frexp(4 * norm * duration)[1]), 0)


def uncorrelated(problem: Problem, sites: Array) -> Array:
    """The covariance of all modes at the start of a run, given that of the `sites`."""
    return linalg.block_diag(sites, problem.lead_covariance.toarray())


class Dense:
    """The equation dC/dt = WC + CW† + gain, at a cost that grows as modes³.

    Attributes:
        center: The zero of energy of `W`.
        info: The checks of the last solution. "not_unique" names a state that it leaves open.
    """

    method = "schur"

    def __init__(self, problem: Problem) -> None:
        self._problem, self.sites = problem, problem.sites
        self._h = problem.h.toarray()
        self.center = float(self._h.diagonal()[: self.sites].real.mean())
        self.gain = problem.gain.toarray()
        self.Gamma = self.gain + problem.loss.toarray()
        self.W = -1j * (self._h - self.center * np.eye(problem.size)) - self.Gamma / 2
        self.norm = float(abs(self.W).sum(axis=1).max())
        self.info: dict[str, float | str] = {}

    @cached_property
    def _schur(self) -> tuple[Array, Array]:
        if isinstance(self._problem, DoubledProblem):
            T, Q = majorana_schur(self._problem, self.W)
        else:
            T, Q = linalg.schur(self.W, "complex", check_finite=False)
        # T + T† = −Q†ΓQ gives every rate to its own precision, however small it is beside h.
        damping = _turned(self.Gamma, Q)
        diagonal = 1j * T.diagonal().imag - np.maximum(damping.diagonal().real, 0) / 2
        return np.diag(diagonal) - np.triu(damping, 1), Q

    @cached_property
    def _rates(self) -> Array:
        """The rate of each Schur vector's amplitude, relative to the norm of W."""
        return -self._schur[0].diagonal().real / (self.norm or 1)

    def _not_unique(self, hidden: Array) -> str:
        """The message that names the slowest of the `hidden` states."""
        T, Q = self._schur
        k = int(self._rates.argmin())
        shifted = T[:k, :k] - (T[k, k] + EPSILON * self.norm) * np.eye(k)
        orbital = Q[:, k] - Q[:, :k] @ np.linalg.solve(shifted, T[:k, k])
        reason = "no lead damps"
        if self._rates[k] > _DARK:
            reason = f"rounding hides the rate, {self._rates[k]:.0e} of the largest energy, of"
        energy, count = self.center - T[k, k].imag, int(hidden.sum())
        has_holes = isinstance(self._problem, DoubledProblem)
        orbital /= linalg.norm(orbital)
        return not_unique_message(orbital, self.sites, reason, energy, count, has_holes)

    def _solve(self, source: Array, hidden: Array) -> Array:
        """The solution for a W that empties the `hidden` states."""
        T, Q = self._schur
        T = T - np.diag(_STAND_IN * (self.norm or 1) * hidden)
        X = Q @ sylvester(T, T, -_turned(source, Q)) @ dagger(Q)
        return (X + dagger(X)) / 2

    def _refined(self, X: Array, source: Array, hidden: Array) -> Array | None:
        """Iterative refinement, with the residual in extended precision; None if it fails."""
        W, error = sparse.csr_array(self.W).astype(np.clongdouble), np.inf
        exact, size = X.astype(np.clongdouble), abs(X).max() or 1.0
        while error > 1e-9:
            flow = W @ exact
            step = self._solve((flow + dagger(flow) + source).astype(complex), hidden)
            exact += step
            previous, error = error, abs(step).max() / size
            if not error < previous / 2:
                break
        return exact.astype(complex) if error < 1e-6 else None

    def lyapunov(self, source: Array) -> Array:
        """The Hermitian X with WX + XW† + source = 0, checked by its residual.

        X is arbitrary on states that relax too slowly or never, which `info` then says. No current
        depends on those, unless they touch a lead, and then they are refused.
        """
        n, rates = self.sites, self._rates
        dark = hidden = rates <= _DARK
        contact = directions(self._h[n:, :n]) @ self._schur[1][:n, dark]
        if dark.sum() >= n or abs(contact).max(initial=0) > 1e-6:
            raise NotUniqueError(self._not_unique(dark))
        X = self._solve(source, dark)
        # A long chain has slow states by its length alone, and those need no second solve.
        if not dark.any() and rates.min() < (1e-4 if n <= _LONG else 1e-10):
            refined = self._refined(X, source, dark)
            if refined is None:
                hidden = rates <= max(_SLOW, rates.min())
                refined = self._refined(X, source, hidden)
            if refined is None:
                raise NotUniqueError(self._not_unique(hidden))
            X = refined
        flow = sparse.csr_array(self.W) @ X
        size = (self.norm or 1) * (abs(X).max() or 1)
        residual = float(abs(flow + dagger(flow) + source).max() / size)
        if not residual < 1e-11:
            raise ConvergenceError(f"a Lyapunov equation was left with the residual {residual:.1e}")
        self.info = {"residual": residual, "slowest_rate": float(2 * self.norm * rates.min())}
        if hidden.any():
            self.info["not_unique"] = self._not_unique(hidden)
        return X

    def steady(self) -> Array:
        """The steady covariance."""
        return self.lyapunov(self.gain)

    def solve(self, A: Array, B: Array) -> Array:
        """The X with WX + XW† + AB† + BA† = 0."""
        source = A @ dagger(B)
        return self.lyapunov(source + dagger(source))

    def transform(self, observable: Array, start: Array, omega: Array) -> Array:
        """∫ e^(iωt) Tr(observable · e^(Wt) start e^(W†t)) dt over t > 0, for each ω."""
        T, Q = self._schur
        seen, source, one = dagger(Q) @ observable @ Q, -dagger(Q) @ start @ Q, np.eye(len(T))
        return np.array([(seen.T * sylvester(T + 1j * w * one, T, source)).sum() for w in omega])

    def _ladder(self, times: Array) -> tuple[float, list[Array], Array, Array]:
        """A step τ, the propagators over 2^k τ, the binary digits of times/τ, and what is left.

        The propagators are in the Schur basis. Their diagonals are exact, so that rounding does
        not grow with the time.
        """
        T = self._schur[0]
        levels = doublings(self.norm, times[-1])
        step = np.ldexp(times[-1] or 1.0, -levels)
        propagators = [linalg.expm(T * step)]
        for k in range(1, levels + 1):
            propagators.append(propagators[-1] @ propagators[-1])
            np.fill_diagonal(propagators[-1], np.exp(T.diagonal() * np.ldexp(step, k)))
        count, rest = np.divmod(times / step, 1)
        digits = np.floor(np.ldexp(count, -np.arange(levels + 1)[:, None])) % 2 == 1
        return step, propagators, digits, rest

    def propagate(self, Y: Array, times: Array) -> Array:
        """The sites' rows of e^(Wt)Y, for each time."""
        T, Q = self._schur
        step, propagators, digits, rest = self._ladder(times)
        terms = [dagger(Q) @ Y]
        for m in range(1, _TERMS):
            terms.append(T @ terms[-1] * (step / m))
        parts = []
        for some in np.array_split(np.arange(len(times)), 1 + len(times) * Y.size // _CHUNK):
            y = np.tensordot(np.vander(rest[some], _TERMS, increasing=True), terms, 1)
            for U, on in zip(propagators, digits[:, some], strict=True):
                y[on] = _apply(U, y[on])
            parts.append(Q[: self.sites] @ y)
        return np.concatenate(parts)

    def evolve(self, initial: Array, times: Array, progress: bool | None) -> Array:
        """C[:, :sites] at each time, from the sites' covariance `initial`.

        Over a time t, C → UCU† + P. Those maps are built once for t = 2^k τ and composed by the
        binary digits of each time, acting on the columns alone. No steady state is needed.
        """
        T, Q = self._schur
        step, propagators, digits, rest = self._ladder(times)
        gain = dagger(Q) @ self.gain @ Q

        def series(C: Array) -> list[Array]:
            terms = [C]
            for m in range(1, _TERMS):
                flow = T @ terms[-1]
                terms.append((flow + dagger(flow) + (gain if m == 1 else 0)) * (step / m))
            return terms

        filled = [np.sum(series(np.zeros_like(gain)), axis=0)]
        for U in propagators[:-1]:
            filled.append(filled[-1] + U @ filled[-1] @ dagger(U))
        terms = series(dagger(Q) @ uncorrelated(self._problem, initial) @ Q)
        sites, parts = dagger(Q[: self.sites]), []
        chunks = 1 + len(times) * sites.size * len(propagators) // _CHUNK
        with progress_bar(len(times), "evolving", progress) as bar:
            for some in np.array_split(np.arange(len(times)), min(chunks, len(times))):
                rows, added = np.repeat(sites[None], len(some), axis=0), []
                for U, P, on in zip(propagators, filled, digits[:, some], strict=True):
                    added.append(_apply(P, rows[on]))
                    rows[on] = _apply(dagger(U), rows[on])
                x = rest[some, None, None]
                y = np.zeros_like(rows)
                for term in reversed(terms):
                    y = y * x + _apply(term, rows)
                for U, on in zip(propagators[::-1], digits[::-1, some], strict=True):
                    y[on] = _apply(U, y[on]) + added.pop()
                parts.append(_apply(Q, y))
                bar.update(len(some))
        return np.concatenate(parts)


def _turned(matrix: Array, Q: Array) -> Array:
    """Q† matrix Q for a Hermitian matrix, of which few rows may be filled."""
    rows = np.flatnonzero(matrix.any(axis=1))
    return dagger(Q[rows]) @ matrix[np.ix_(rows, rows)] @ Q[rows]


def _apply(matrix: Array, stack: Array) -> Array:
    """matrix @ stack, as one large product."""
    return np.tensordot(stack, matrix, (1, 1)).transpose(0, 2, 1)
