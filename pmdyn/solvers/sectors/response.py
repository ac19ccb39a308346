"""Noise, Green's functions and correlations of a many-body steady state, by quantum regression."""

from collections.abc import Callable
from functools import cached_property, partial
from operator import itemgetter
from typing import Any

import numpy as np

from ..._base.values import Array, dagger
from ..._numerics import lanczos, threads
from ..._numerics.krylov import Map
from ..._numerics.reduced import ReducedModel
from ..._numerics.stepping import progress_bar
from ..._numerics.threads import Team
from ...errors import ConvergenceError
from ...results.counting import Count, Counts
from .. import counting
from ..problem import Problem
from . import algebra, footprint, stationary
from .algebra import ONE, Terms
from .basis import SectorSpace
from .equation import Equation
from .superoperator import Superoperator


class ManyBodyResponse:
    """The `Response` of the steady state with the moments `sigma`.

    Each row of a correlation matrix has one reduced model, which is built when it is first asked
    for and then serves all energies and times. A pickle holds those models but not the state.
    """

    def __init__(self, equation: Equation, sigma: Array, progress: bool | None) -> None:
        self._problem: Problem = equation.problem
        self._equation, self._sigma, self._progress = equation, sigma, progress
        self._zero, self._unit = equation.zero, equation.rate
        self._occupations = equation.columns(sigma[equation.observed]).diagonal().real
        self._models: dict[str, ReducedModel] = {}
        self._cumulants: dict[Counts, float] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("_equation", "_sigma")}

    @cached_property
    def _equation(self) -> Equation:
        return Equation(self._problem)

    @cached_property
    def _sigma(self) -> Array:
        footprint.admit(self._problem, self._equation.space.size, "steady_state")
        with threads.team(self._equation.space.size) as team:
            return stationary.steady(self._equation, team, self._progress)[0]

    def _fluctuation(self, terms: Terms) -> Array:
        """The image of the state under `terms`, less its trace times the state."""
        image = Superoperator(terms, self._equation.space)(self._sigma)
        return image - image[self._equation.vacuum] * self._sigma

    def _tilt(self, counts: Counts) -> Terms:
        *matrices, constant = counting.tilt(self._problem, counts)
        A, gain, loss = (algebra.quadratic(matrix, self._problem.size) for matrix in matrices)
        product = algebra.product(algebra.add(A, {ONE: constant / 2}))
        return algebra.add(algebra.symmetrised(product), algebra.dissipator(gain, loss))

    def cumulant(self, counts: Counts) -> float:
        def derivative(some: Counts) -> Map:
            terms = self._tilt(some)
            return Superoperator(terms, equation.space, team=team) if terms else np.zeros_like

        def relaxed(source: Array) -> Array:
            size = abs(source).max() or 1.0
            return stationary.integral(equation, team, source / size, self._progress) * (size / 2)

        if counts not in self._cumulants:
            equation = self._equation
            footprint.admit(self._problem, equation.space.size, "steady_state")
            sigma = self._sigma
            with threads.team(equation.space.size) as team:
                self._cumulants[counts] = counting.cumulant(
                    counts, sigma, itemgetter(equation.vacuum), derivative, relaxed
                )
        return self._cumulants[counts]

    def _currents(self, lead: str, team: Team) -> lanczos.Transfer:
        """½⟨{δI_lead(t), δI_b}⟩ for each lead b, in units of `_size` for each current."""
        equation, names = self._equation, list(self._problem.leads)
        sources = [
            self._fluctuation(self._tilt((Count(name),))) / (self._size(name) or 1)
            for name in names
        ]
        current = 2 * counting.tilt(self._problem, (Count(lead),)).A.tocoo() / self._size(lead)
        start = np.zeros(equation.space.size, complex)
        created, removed = (equation.masks[k] for k in current.coords)
        start[equation.space.index(removed, created)] = current.data
        return self._regression(equation.space, start, sources, names.index(lead), team)

    def _size(self, lead: str) -> float:
        return float(abs(counting.tilt(self._problem, (Count(lead),)).A).max())

    def noise_spectrum(self, lead: str, other: str, omega: Array) -> Array:
        size, names = self._size(lead) * self._size(other), list(self._problem.leads)
        total = np.zeros(len(omega))
        for first, second in ((lead, other), (other, lead)) if size else ():
            model = self._reduced(f"noise of lead {first!r}", partial(self._currents, first))
            total += model(-1j * omega / self._unit)[:, names.index(second)].real
        return total * size / self._unit

    def _transfer(self, kind: str, site: int, team: Team) -> lanczos.Transfer:
        """One row of ⟨{c_i(t), c_j†}⟩ ("retarded"), ⟨c_j† c_i(t)⟩ or ⟨δn_i(t) δn_j⟩."""
        equation = self._equation
        masks = equation.masks[: self._problem.sites].tolist()
        if kind == "density":
            space, read = equation.space, masks[site]
            sources = [self._fluctuation(algebra.product({(m, m): 1})) for m in masks]
        else:
            space, read = SectorSpace(equation.space.basis, site), 0
            charges = equation.charges.T.tolist()
            # c†ρ + ρc† has the moments c†σ, and ρc† has σc†.
            sources = [
                Superoperator(
                    {((m, 0), ONE) if kind == "retarded" else (ONE, (0, m)): 1},
                    space,
                    equation.space,
                )(self._sigma)
                if charges[j] == charges[site]
                else np.zeros(0)
                for j, m in enumerate(masks)
            ]
        start = np.zeros(space.size, complex)
        start[space.index(masks[site], read)] = 1
        return self._regression(space, start, sources, site, team)

    def _regression(
        self, space: SectorSpace, start: Array, sources: list[Array], own: int, team: Team
    ) -> lanczos.Transfer:
        """The moving observable `start` on each of `sources`. An empty source stands for zero."""
        equation = self._equation
        is_even = space is equation.space
        terms = equation.terms if is_even else algebra.on_odd(equation.terms)
        heisenberg = Superoperator(algebra.transposed(terms), space, team=team)

        def forward(x: Array) -> Array:
            image = heisenberg(x)
            if is_even:
                # The sources have no trace, so the identity adds nothing but a pole at 0.
                image[equation.vacuum] = 0
            return image

        def observe(x: Array) -> Array:
            return np.array([source @ x if len(source) else 0j for source in sources])

        backward = Superoperator(terms, space, team=team)
        return lanczos.Transfer(forward, backward, start, sources[own], observe, self._unit)

    def _reduced(self, what: str, transfer: Callable[[Team], lanczos.Transfer]) -> ReducedModel:
        if what not in self._models:
            size = self._equation.space.size
            footprint.admit(self._problem, size, "response")
            with threads.team(size) as team, progress_bar(None, what, self._progress) as bar:
                model = lanczos.reduce(transfer(team), lanczos.MOST_STEPS, bar)
            if model is None:
                raise ConvergenceError(
                    f"the {what} did not converge in {lanczos.MOST_STEPS} steps: the spectrum has "
                    "too many narrow peaks for its width. Use modes with larger widths, or a "
                    "narrower window"
                )
            self._models[what] = model
        return self._models[what]

    def _rows(self, kind: str) -> list[ReducedModel]:
        return [
            self._reduced(f"{kind} function of site {site}", partial(self._transfer, kind, site))
            for site in range(self._problem.sites)
        ]

    def _transform(self, kind: str, omega: Array) -> Array:
        z = -1j * (omega - self._zero) / self._unit
        return np.stack([row(z) for row in self._rows(kind)], axis=1) / self._unit

    def _evolution(self, kind: str, times: Array) -> Array:
        return np.stack([row.evolution(self._unit * times) for row in self._rows(kind)], axis=1)

    def retarded(self, omega: Array) -> Array:
        return -1j * self._transform("retarded", omega)

    def lesser(self, omega: Array) -> Array:
        half = self._transform("lesser", omega)
        return 1j * (half + dagger(half))

    def correlation(self, times: Array, kind: str) -> Array:
        if kind == "density":
            return np.outer(self._occupations, self._occupations) + self._evolution(kind, times)
        values = self._evolution("lesser", times)
        if kind == "greater":
            values = self._evolution("retarded", times) - values
        return np.exp(-1j * self._zero * times)[:, None, None] * values
