"""Evolution of large sparse problems, for which only a few vectors need to be propagated."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ..._base.values import Array, dagger
from ..._numerics.stepping import progress_bar
from ..problem import Problem

_REACH = 4.0
"""The radians in a step. Its largest term, 4⁴/4!, then costs only one digit."""

_TERMS = 32  # The first term left out, 4³²/32!, is below rounding.


class Taylor:
    """e^(Wt) on vectors, by Taylor series that serve all the times within a step.

    For 4,000 modes and 200 times, SciPy's `expm_multiply` takes over 20 times as long.

    Attributes:
        center: The zero of energy of `W`.
        zeta: The couplings, of shape (modes, sites).
        norm: A bound on the spectral norm of `W`.
    """

    method = "taylor"

    def __init__(self, problem: Problem) -> None:
        self._problem, self.sites = problem, problem.sites
        n, energies = problem.sites, problem.h.diagonal().real
        self.center = float(energies.max() + energies.min()) / 2
        self.W = sparse.csr_array(problem.W + 1j * self.center * sparse.eye_array(problem.size))
        self.zeta = problem.h[n:, :n].toarray()
        blocks = max(abs(self.W[:n, :n]).sum(axis=1).max(), abs(self.W[n:, n:]).sum(axis=1).max())
        self.norm = float(blocks + np.linalg.norm(self.zeta, 2))

    def seconds(self, duration: float) -> float:
        """A rough time for `evolve`, to be compared with that of `Dense`."""
        products = _TERMS * self.norm * duration / _REACH
        return products * (2e-5 + 5e-9 * self.W.nnz * self.sites)

    def departure(self) -> tuple[Array, Array]:
        """E and B such that the coupling changes uncoupled leads and empty sites at iBE† − iEB†."""
        E = np.eye(self.W.shape[0], self.sites, dtype=complex)
        return E, np.vstack([0 * E[: self.sites], self._problem.lead_covariance @ self.zeta])

    def _steps(self, Y: Array, times: Array) -> Iterator[tuple[float, Array, Array]]:
        """For each step: its length, the series of e^(Wt)Y, and the times in it as fractions."""
        count = np.ceil(self.norm * times[-1] / _REACH) or 1.0
        step = times[-1] / count or 1 / self.norm
        position, done, k = np.minimum(times / step, count), 0, 0
        negligible = 1e-17 * abs(Y).max(axis=0)
        while done < len(times):
            terms = np.empty((_TERMS, *Y.shape), complex)
            terms[0] = Y
            if (abs(Y) <= negligible).all():
                yield step, np.zeros_like(terms), np.zeros(len(times) - done)
                return
            for m in range(1, _TERMS):
                np.multiply(self.W @ terms[m - 1], step / m, out=terms[m])
            reached = int(np.searchsorted(position, k + 1, "right"))
            yield step, terms, position[done:reached] - k
            Y, done, k = terms.sum(axis=0), reached, k + 1

    def propagate(self, Y: Array, times: Array) -> Array:
        """The sites' rows of e^(Wt)Y, for each time."""
        return np.concatenate(
            [
                np.tensordot(np.vander(x, _TERMS, increasing=True), terms[:, : self.sites], 1)
                for _, terms, x in self._steps(Y, times)
            ]
        )

    def evolve(self, initial: Array, times: Array, progress: bool | None) -> Array:
        """C[:, :sites] at each time, from the sites' covariance `initial`.

        With E(t) = e^(Wt)E and B(t) = e^(Wt)B, the covariance departs from that of the uncoupled
        leads by E(t) initial E(t)† + i∫(BE† − EB†)dt. The polynomials are integrated exactly.
        """
        n, order = self.sites, np.arange(_TERMS)
        exponents = np.add.outer(order, order) + 1
        columns = np.empty((len(times), self.W.shape[0], n), complex)
        total, done = np.zeros(columns.shape[1:], complex), 0
        with progress_bar(float(times[-1]), "evolving", progress) as bar:
            for step, terms, fractions in self._steps(np.hstack(self.departure()), times):
                E, B = dagger(terms[:, :n, :n]), dagger(terms[:, :n, n:])
                partner = step * np.concatenate([-1j * B, 1j * E], axis=1)
                flat = terms.transpose(1, 0, 2).reshape(len(total), -1)
                for x in fractions:
                    weights = np.tensordot(x**exponents / exponents, partner, 1)
                    now = initial @ np.tensordot(x**order, E, 1)
                    weights[:, :n] += (x**order)[:, None, None] * now
                    columns[done] = total + flat @ weights.reshape(-1, n)
                    done += 1
                total += flat @ np.tensordot(1 / exponents, partner, 1).reshape(-1, n)
                bar.update(min(step, times[-1] - bar.n))
        return columns
