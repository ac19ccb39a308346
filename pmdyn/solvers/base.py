"""What every solver is. The command line reads it for its help, so it imports no NumPy."""

from collections.abc import Callable
from dataclasses import Field, asdict, dataclass, fields
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, get_args

from ..errors import InputError
from .task import Task as Task

if TYPE_CHECKING:
    from .._base.values import Array
    from ..model.initial import Start
    from .problem import Observer, Problem, Solution
    from .request import Request


def is_whole(option: Field[Any]) -> bool:
    """Whether a solver's field holds an `int`, and not a `float`."""
    return int in (option.type, *get_args(option.type))


@dataclass(frozen=True)
class Solver:
    """A method for the GKSL equation of an extended system, together with its options.

    Each field is an option: a positive `int` or `float`, which may default to None. The model file
    and the command line offer it under its name, described by `metadata["help"]`.

    Attributes:
        name: The string that stands for it in `solver=`, and that a result records.
        summary: When it helps. Error messages put that after "is for".
        terms: The names in `Problem.terms` that it knows. It refuses any other.
        accuracy: "exact" up to rounding; "refining" if it truncates, and meets a tolerance by
            itself; or "truncated" at the order that the user chose.
        savings: How to need less memory.
    """

    name: ClassVar[str]
    summary: ClassVar[str]
    terms: ClassVar[frozenset[str]]
    accuracy: ClassVar[Literal["exact", "refining", "truncated"]]
    savings: ClassVar[str] = "Use fewer modes."

    def __post_init__(self) -> None:
        from .._base import require

        for option in fields(self):
            if (value := getattr(self, option.name)) is None and option.default is None:
                continue
            if is_whole(option):
                value = require.integer(option.name, value, minimum=1)
            else:
                value = require.real(option.name, value, positive=True)
            object.__setattr__(self, option.name, value)

    @property
    def _engine(self) -> Any:
        """The module `run` in the solver's folder, imported on first use.

        Its functions `memory`, `steady_state`, `evolve` and `periodic` take the arguments of the
        methods here, and the `_options` as keywords. They see only problems that were admitted.
        """
        return import_module(".run", type(self).__module__)

    @property
    def _options(self) -> dict[str, Any]:
        return asdict(self)

    def objection(self, problem: "Problem", task: Task) -> str | None:
        """Why it cannot do `task` on `problem`, in words that follow its name; None if it can."""
        unknown = sorted(problem.terms - self.terms)
        return f"does not know the term {' or '.join(map(repr, unknown))}" if unknown else None

    def cost(self, problem: "Problem", task: Task) -> float:
        """A rough time in seconds, by which "auto" chooses. It is quick, and loads no engine."""
        return float("inf")

    def memory(self, problem: "Problem", task: Task) -> float:
        """The bytes that `task` needs, apart from its output. It allocates nothing."""
        return self._engine.memory(problem, task, **self._options)

    def finer(self) -> Self | None:
        """A copy that truncates less; None if nothing is truncated."""
        return None

    @property
    def resolution(self) -> float:
        """The noise of its time steps, below which no quadrature over time need go."""
        return 0.0

    def aimed(self, aim: object) -> "Solver":
        """The solver itself. It stays for programs that call it; `time_limit=` limits the work."""
        return self

    @property
    def on_demand(self) -> "Solver":
        """The solver of what is asked of a steady state later, such as dI/dV."""
        return self

    def admit(
        self, problem: "Problem", task: Task, outputs: int = 1, advice: Callable[[], str] = str
    ) -> None:
        """Refuse a `task` that it cannot do, or that would not fit in memory with its `outputs`."""
        from .._base import require

        if task == "steady_state" and problem.schedule:
            raise InputError(
                "a model with a drive, or with a lead's coupling or shift, has no steady state; "
                "use periodic_state(period) or evolve(times)"
            )
        what = f'solver="{self.name}"'
        if reason := self.objection(problem, task):
            raise InputError(f"{what} {reason}: it is for {self.summary}")
        size = self.memory(problem, task) + 32.0 * outputs * problem.size * problem.sites
        # Asking for the free memory costs as much as solving a small problem.
        if size > 2**24 and size > require.available_memory():
            ways = advice() or self.savings
            require.memory(f"{what} on {problem.size} modes", size, ways)

    def _admit_request(self, request: "Request") -> None:
        from ..model.initial import SteadyStart
        from .dark import refuse_detached

        self.admit(request.problem, request.task, len(request.times))
        if isinstance(request.initial, SteadyStart):
            refuse_detached(request.problem.held(request.initial.time))

    def _answer(self, request: "Request") -> "list[Solution]":
        self._admit_request(request)
        arguments = {
            "steady_state": (),
            "evolve": (request.times, request.initial),
            "periodic": (request.period, request.times),
        }[request.task]
        task = getattr(self._engine, request.task)
        return [task(request.problem, *arguments, request.progress, **self._options)]

    def steady_state(self, problem: "Problem", *, progress: bool | None = None) -> "Solution":
        """The state that the equation leaves unchanged."""
        from .request import Later, Request

        return self._answer(Request("steady_state", (problem,), later=Later(progress)))[0]

    def neighbours(
        self, problems: "list[Problem]", observe: "Observer", *, progress: bool | None = None
    ) -> "list[Solution]":
        """Steady states of problems that differ slightly, for the differences in `observe`.

        A solver that chooses its own truncation must give all of them the same one.
        """
        return [self.steady_state(problem, progress=progress) for problem in problems]

    def evolve(
        self,
        problem: "Problem",
        times: "Array",
        initial: "Start",
        *,
        progress: bool | None = None,
    ) -> "Solution":
        """The state at ascending `times`, from a state of the sites or from the steady state."""
        from ..model.initial import SteadyStart
        from .request import Later, Request

        if isinstance(initial, SteadyStart) and not problem.schedule:
            self.admit(problem, "evolve", len(times))
            return self.steady_state(problem, progress=progress).as_constant_evolution(len(times))
        return self._answer(Request("evolve", (problem,), times, initial, later=Later(progress)))[0]

    def periodic(
        self, problem: "Problem", period: float, times: "Array", *, progress: bool | None = None
    ) -> "Solution":
        """The limit cycle at ascending `times` in [0, period]."""
        from .request import Later, Request

        request = Request("periodic", (problem,), times, period=period, later=Later(progress))
        return self._answer(request)[0]
