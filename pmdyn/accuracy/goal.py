"""What the accuracy loop is asked to reach, and what it may spend."""

from dataclasses import dataclass, replace
from math import inf
from typing import Self

from .._base import require
from ..errors import InputError
from ..solvers import choice
from ..solvers.answering import tolerance_of, with_tolerance
from ..solvers.base import Solver
from . import constants


@dataclass(frozen=True)
class Goal:
    """By default: solve the given fits to the solver's own `tol`, and add the error bars.

    Attributes:
        solver: A solver, or "auto".
        progress: The user's argument `progress`.
        check: Whether the result gets error bars and warnings.
        rtol: The accuracy to which the fits and the truncation are refined. With None the fits
            stay as they are.
        tol: What takes the place of the solver's own `tol`.
        optional_work_limit: The work that may go into what is desirable and not required, such as
            meeting that `tol`. With None the `tol` is required, and a miss is an error.
        work_limit: The work of all solves together.
        later_limit: The work of each quantity that is asked of the result later.
        time_limit: Seconds, which take the place of `work_limit`.
        full_comparison: Whether the run with finer fits must be a result in its own right.
    """

    solver: Solver | str = "auto"
    progress: bool | None = None
    check: bool = True
    rtol: float | None = None
    tol: float | None = None
    optional_work_limit: float | None = None
    work_limit: float = inf
    later_limit: float | None = None
    time_limit: float | None = None
    full_comparison: bool = False

    @classmethod
    def of_one_call(
        cls,
        rtol: float,
        solver: Solver | str,
        time_limit: float | None,
        progress: bool | None,
        check: bool,
    ) -> Self:
        """That of `pm.steady_state` and its kin, from their arguments."""
        rtol = require.real("rtol", rtol, positive=True)
        if rtol >= 1:
            raise InputError(f"rtol must be below 1, as in 1e-2 for one percent, found {rtol:g}")
        if time_limit is not None:
            time_limit = require.real("time_limit", time_limit, positive=True)
        if solver == "heom":
            raise InputError('solver="heom" needs a depth; give solver=pm.solvers.Heom(depth=2)')
        tol = min(constants.TRUNCATION_SHARE * rtol, constants.COARSEST_TRUNCATION)
        if isinstance(solver, Solver):
            # A solver that is given as a value may ask for more than `rtol` does.
            tol = min(tol, tolerance_of(solver) or tol)
        more_work = max(constants.USUAL_RTOL / rtol, 1) ** 0.5
        return cls(
            solver=choice.resolve(solver),
            progress=progress,
            check=check,
            rtol=rtol,
            tol=tol,
            optional_work_limit=constants.OPTIONAL_WORK_LIMIT * more_work,
            work_limit=constants.WORK_LIMIT * more_work,
            later_limit=constants.LATER_WORK_LIMIT * more_work,
            time_limit=time_limit,
        )

    @property
    def is_strict(self) -> bool:
        """Whether it is an error if the solver misses its `tol`, as in `Extended.steady_state`."""
        return self.optional_work_limit is None

    def for_finer_fits(self) -> Self:
        """A copy that leaves the truncation more of `rtol`, though no more than the user allows."""
        assert self.rtol is not None
        tol = min(constants.ERRATIC_TRUNCATION_SHARE * self.rtol, constants.COARSEST_TRUNCATION)
        if isinstance(self.solver, Solver):
            tol = min(tol, tolerance_of(self.solver) or tol)
        return replace(self, tol=tol)

    def tuned(self, solver: Solver) -> Solver:
        """`solver` with this goal's `tol`."""
        return solver if self.tol is None else with_tolerance(solver, self.tol)
