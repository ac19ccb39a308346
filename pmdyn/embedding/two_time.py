"""Which solver gives the two-time correlations of a result, and in terms of which operators."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.values import Array, fingerprint
from ..errors import InputError, TooLargeError
from ..model import holes
from ..model.hilbert import SystemOperator
from ..operators import Operator, operator_of, terms_of
from ..results.correlators import Correlators, Domain, Lagging, Sandwich, TwoTime
from ..solvers import Balanced, Covariance, Mps
from ..solvers.base import Solver
from ..solvers.request import Later
from ..solvers.two_time.sectors import Starts
from .flows import MERGED

if TYPE_CHECKING:
    from ..solvers.balanced.response import Refinement

_GAUSSIAN_TOL, _GAUSSIAN_TOL_IN_STEPS = 1e-9, 1e-5
"""The accuracy of a quadratic problem's correlations: by poles, and by time steps under a drive."""

_STAND_IN_TOL, _STAND_IN_TOL_IF_SMALL = 2e-5, 1e-8
"""The `tol` of the hierarchy that stands in for another solver. No error bar shows its truncation,
so that must lie well below the error of a fit; a small problem's fit may even be exact."""

_SMALL = 7
"""Up to this many modes the complete hierarchy has a few thousand unknowns."""

_KEPT = 8
"""The answers that are remembered. An error bar asks for each once more."""


class TwoTimeSolver:
    """The correlations from the `starts` of a result that `solver` found.

    The covariance solver gives those of linear and bilinear operators. All others come from the
    balanced hierarchy, which takes every term. It holds only the problem until it is asked.
    """

    def __init__(self, starts: Starts, solver: Solver, later: Later) -> None:
        self.starts, self.solver, self.later = starts, solver, later

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def lagging(self, levels_back: int) -> TwoTime:
        """Those of the level that lies `levels_back` behind each quantity's last one."""
        return Lagging(self.by_level, levels_back)

    @cached_property
    def _known(self) -> dict[str, list[Array]]:
        return {}

    def by_level(self, domain: Domain, correlators: Correlators, points: Array) -> list[Array]:
        """The answer on the last level, and on those before it if the solver has levels."""
        key = fingerprint([domain, correlators, points])
        if key not in self._known:
            if len(self._known) >= _KEPT:
                del self._known[next(iter(self._known))]
            self._known[key] = self._of_particles(domain, correlators, points)
        return self._known[key]

    def _of_particles(self, domain: Domain, correlators: Correlators, points: Array) -> list[Array]:
        """Beside a superconductor the problem holds some sites as holes; see `embedding.holes`."""
        problem = self.starts.problem
        if any(x.lead not in problem.leads for x in correlators.currents):
            raise InputError(f"the noise is not available: {MERGED}")
        if problem.charges is None or correlators.are_currents:
            return self._solved(domain, correlators, points)

        def exchanged(operator: SystemOperator | None) -> SystemOperator | None:
            if operator is None:
                return None
            formula = problem.space.formula(operator)
            return holes.exchanged(problem.space, formula, problem.site_charges)

        kicks = tuple(
            tuple(Sandwich(*map(exchanged, one)) for one in kick) for kick in correlators.sandwiches
        )
        measured = [problem.space.formula(A) for A in correlators.operators]
        parts = []
        # Energies count from the condensate's μ, so an operator that adds n particles turns as nμ.
        for added in {term.added_fermions for A in measured for term in terms_of(A)} or {0}:
            own = tuple(exchanged(_part_adding(A, added)) for A in measured)
            question = Correlators(correlators.what, own, kicks)
            frequency = added * problem.potential
            if domain == "transformed":
                parts.append(self._solved(domain, question, points + frequency))
            else:
                phases = np.exp(1j * frequency * points)[:, None, None]
                parts.append([phases * one for one in self._solved(domain, question, points)])
        return [np.sum(level, axis=0) for level in zip(*parts, strict=False)]

    def _solved(self, domain: Domain, correlators: Correlators, points: Array) -> list[Array]:
        if isinstance(self.solver, Covariance):
            from ..solvers.covariance.regression import gaussian_correlations

            is_stepped = self.starts.is_driven or self.starts.period
            tol = _GAUSSIAN_TOL_IN_STEPS if is_stepped else _GAUSSIAN_TOL
            found = gaussian_correlations(self.starts, domain, correlators, points, tol)
            if found is not None:
                return [found]
        try:
            by_level = self._hierarchies.correlations(domain, correlators, points)
        except TooLargeError as error:
            if isinstance(self.solver, Balanced):
                raise
            raise TooLargeError(self._too_large(correlators.what)) from error
        return by_level if isinstance(self.solver, Balanced) else by_level[:1]

    @cached_property
    def _hierarchies(self) -> "Refinement":
        from ..solvers.balanced.response import Refinement

        problem = self.starts.problem
        if isinstance(self.solver, Balanced):
            return Refinement(self.starts, self.solver, *self.later)
        if isinstance(self.solver, Mps):
            from ..solvers.mps.levels import FEW_SITES

            if problem.sites > FEW_SITES:
                raise TooLargeError("a long chain has too many states for the hierarchy")
        is_small = problem.size <= _SMALL and self.starts.is_steady
        stand_in = Balanced(tol=_STAND_IN_TOL_IF_SMALL if is_small else _STAND_IN_TOL)
        stand_in.admit(problem, "evolve")
        return Refinement(self.starts, stand_in, self.later.progress, None)

    def _too_large(self, what: str) -> str:
        message = (
            f'the {what} is not available: solver="{self.solver.name}" leaves it to the hierarchy '
            f'of solver="balanced", for which {self.starts.problem.sites} sites are too many'
        )
        if isinstance(self.solver, Covariance):
            message += (
                ". At any size there are those of two linear operators, and in a Gaussian state "
                "those of two bilinear ones"
            )
        return message


def _part_adding(operator: Operator, added: int) -> Operator:
    """The terms that add so many fermions."""
    terms = {term: z for term, z in terms_of(operator).items() if term.added_fermions == added}
    return operator_of(operator.space, terms)


class Deferred:
    """A `TwoTime` that is made only when it is first asked, since that takes new fits."""

    def __init__(self, make: Callable[[], TwoTime]) -> None:
        self.make = make

    def __getstate__(self) -> dict[str, Any]:
        return {"make": self.make}

    @cached_property
    def _made(self) -> TwoTime:
        return self.make()

    def in_time(self, correlators: Correlators, delays: Array) -> Array:
        return self._made.in_time(correlators, delays)

    def transformed(self, correlators: Correlators, omega: Array) -> Array:
        return self._made.transformed(correlators, omega)
