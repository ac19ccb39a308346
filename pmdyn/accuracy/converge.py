"""`converge`: a calculation at growing numbers of modes, with an error for each observable."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from .._base import require
from .._base.table import table
from .._base.values import Array, FloatOrArray, Value, read_only
from ..embedding.baths import group, worst_error
from ..embedding.calculations import Calculation, Solved
from ..embedding.embedding import Embedding
from ..errors import ConvergenceError, InputError, TooLargeError, warn, withheld
from ..model.properties import boson_baths, is_at_rest, largest_rate
from ..model.system import Model, checked_model
from ..results.error import ALARMING
from ..solvers import choice
from ..solvers.base import Solver
from .comparison import comparison_solver
from .constants import EXACT_FIT, USUAL_RTOL
from .embed import embed
from .extended import Extended, embedding_of, solved
from .fits import finer_fits
from .goal import Goal
from .spectra.doubts import doubts_of

_FINER_WORK_LIMIT = 50.0
"""The work of each solve of the last run, whose error bar stands for all: about half a minute."""

_MANY_BODY_MODES = 12
"""By default an interacting model runs up to so many modes in all, which take seconds."""

_SLOWEST_RATIO = 0.95
"""Fit errors that fall more slowly than this would give a geometric series without end."""

_ROUNDING = 1e-10
"""An observable is only rounding below this, in units of 1, of J or of J², whichever is least."""

_MOST_ROWS = 8
"""A larger array is printed by its worst entry."""

Observables = Callable[[Extended], Any]


class Estimate(NamedTuple):
    """The value from the most modes, and its estimated absolute error, in the same shape."""

    value: complex | Array
    error: FloatOrArray


class Convergence(Value):
    """Observables at growing numbers of modes. `result[name]` is an `Estimate`.

    With x_i the observable and e_i the fit error of run i of n, the value is x_n and its error is
    max_i |x_i − x_n|/e_i × e_(n−1) × max(1, r/(1 − r)), where r = e_n/e_(n−1), or twice the
    distance to a run with much finer fits and a finer solver if that is more. Both have the
    observable's shape. `converge` has an example.

    Attributes:
        modes: The numbers of modes that were run.
        fit_errors: The largest weighted error of the fits at each.
    """

    _fields = ("modes", "fit_errors", "_history", "_finer")
    modes: tuple[int, ...]
    fit_errors: Array
    _history: dict[str, Array]
    _finer: dict[str, Array]

    def __init__(
        self,
        modes: Iterable[int],
        fit_errors: Array,
        history: Mapping[str, Array],
        finer: Mapping[str, Array] | None = None,
    ) -> None:
        self._set(_finer=dict(finer or {}))
        self._set(modes=tuple(modes), fit_errors=fit_errors, _history=dict(history))

    @property
    def history(self) -> Mapping[str, Array]:
        """Each observable, with a leading axis over `modes`."""
        return MappingProxyType({name: read_only(x) for name, x in self._history.items()})

    def __iter__(self) -> Iterator[str]:
        return iter(self._history)

    def __getitem__(self, name: str) -> Estimate:
        x, e = self._history[require.choice("observable", name, self._history)], self.fit_errors
        distance = 2 * abs(x[-1] - self._finer.get(name, x[-1]))
        if e[-1] < EXACT_FIT:
            return Estimate(x[-1], np.maximum(e[-1] * abs(x[-1]), distance))
        # An observable's error follows the fit's, at a rate that every earlier run samples. Two
        # runs can agree by chance, so the largest rate counts, and it is applied to the fit error
        # before the last. Slow convergence adds the rest of its geometric series.
        rate = np.max([abs(old - x[-1]) / error for old, error in zip(x, e, strict=True)], axis=0)
        ratio = min(e[-1] / e[-2], _SLOWEST_RATIO)
        return Estimate(x[-1], np.maximum(rate * e[-2] * max(1, ratio / (1 - ratio)), distance))

    def __repr__(self) -> str:
        rows = [["fit error", *(f"{error:.1e}" for error in self.fit_errors), ""]]
        for name, x in self._history.items():
            errors = np.asarray(self[name].error)
            is_long = errors.size > _MOST_ROWS
            for index in [_peak(errors)] if is_long else np.ndindex(errors.shape):
                label = f"{name}{list(index) or ''}" + (" (worst)" if is_long else "")
                rows.append([label, *(f"{one[index]:.6g}" for one in x), f"{errors[index]:.1e}"])
        return table(["modes", *map(str, self.modes), "error"], rows)


def convergence_arguments(run: Convergence) -> dict[str, Any]:
    """Those that build `run` again."""
    return {
        "modes": run.modes,
        "fit_errors": run.fit_errors,
        "history": run._history,
        "finer": run._finer,
    }


def _peak(values: Array) -> tuple[int, ...]:
    return tuple(map(int, np.unravel_index(values.argmax(), values.shape)))


def _steady_observables(solver: Solver | str, extended: Extended) -> dict[str, FloatOrArray]:
    state = extended.steady_state(solver)
    found: dict[str, FloatOrArray] = {}
    if "not_unique" not in state.info:
        found["occupations"] = state.occupations
    if extended.model.system.levels:
        found["density matrix"] = state.density_matrix
    found |= {f"current {name}": state.current(name) for name in extended.model.leads}
    return found | {f"heat current {k}": state.heat_current(k) for k in boson_baths(extended.model)}


def _current_names(model: Model) -> list[str]:
    """Those among the default observables."""
    heats = [f"heat current {name}" for name in boson_baths(model)]
    return [f"current {name}" for name in model.leads] + heats


def converge(
    model: Model,
    observables: Observables | None = None,
    modes: Iterable[int] | None = None,
    *,
    solver: Solver | str = "auto",
    **options: Any,
) -> Convergence:
    """Repeat a calculation with growing numbers of modes, and estimate each observable's error.

    A last run takes much finer fits and a finer solver, whichever solver `observables` names, so
    the errors cover the solver's truncation too. An error over 5% of its observable warns.

    Args:
        model: The system and its leads.
        observables: A function that takes an extended system, solves it in any way, and returns a
            dict of numbers or arrays (a bare one is named "value").
            By default: the steady "occupations", and "current L" and
            so on for each lead.
        modes: The numbers of modes a lead, in ascending order. By default they are 4, 6, …, 14 for
            a quadratic model, and else run up to 12 modes in all. A run that would not fit in
            memory ends the series, with a warning.
        solver: The solver of the default observables, as a value or by name.
        **options: Passed on to `embed`, as `merge=True` or `window=`.

    Returns:
        A `Convergence`, which gives the formula of the estimate.

    Examples:
        >>> import pmdyn as pm
        >>> band = pm.Lorentzian(0.5, 1.0)
        >>> leads = {"L": pm.Lead(band, T=0.1, mu=0.25), "R": pm.Lead(band, T=0.1, mu=-0.25)}
        >>> result = pm.converge(pm.Model(pm.System([[0.2]]), leads), modes=[3, 4, 5])
        >>> value, error = result["current L"]
        >>> bool(abs(value - 0.065611604) < error < 1e-3)
        True
    """
    checked_model(model)
    if observables is not None and not callable(observables):
        raise TypeError(
            "observables must be a function of the extended system, as in lambda extended: "
            f"{{'n': extended.steady_state().occupations}}, found {observables!r:.60}"
        )
    if observables is not None and solver != "auto":
        raise InputError("solver is for the default observables; yours choose their own")
    # No current flows in equilibrium, so none has a relative error. Of the user's own observables
    # nothing is known, whatever their names.
    vanishing = _current_names(model) if observables is None and is_at_rest(model) else []
    observables = observables or partial(_steady_observables, solver)
    counts = (
        _default_counts(model, options.get("merge", False)) if modes is None else _counts(modes)
    )
    done: dict[int, tuple[float, dict[str, Array]]] = {}
    previous, passed_on, solves = None, [], False
    for count in counts:
        try:
            # Few modes are poor on purpose, so only the last run's warnings are passed on.
            with withheld() as caught:
                extended = embed(model, count, **options)
                if extended == previous:
                    continue
                values, solves = _observed(observables, extended)
        except TooLargeError as error:
            if len(done) < 2:
                raise
            warn(f"the series ends at {max(done)} modes: {error}")
            break
        done[count] = worst_error(embedding_of(extended).baths), values
        previous, passed_on = extended, caught
    for message in passed_on:
        warn(message)
    errors, runs = zip(*done.values(), strict=True)
    if len(done) < 2 and errors[0] >= EXACT_FIT:
        raise InputError(f"modes = {counts} all give the same fits; try counts further apart")
    shapes = [{name: value.shape for name, value in run.items()} for run in runs]
    if any(shape != shapes[0] for shape in shapes):
        raise InputError(f"observables must keep their names and shapes, found {shapes}")
    history = {name: np.array([run[name] for run in runs]) for name in runs[0]}
    assert previous is not None
    finer = _finer_run(observables, previous, shapes[0]) if solves else {}
    result = Convergence(done, np.array(errors), history, finer)
    _warn_if_unsettled(result, model, vanishing)
    return result


class _Unchecked(Extended):
    """What the user's function gets. It solves without error bars, which the series gives instead.

    With the `coarse` embedding of the last run, it takes a finer solver than the one asked for.
    """

    _coarse: Embedding | None
    _asked: list[Calculation[Any]]

    def __init__(self, embedding: Embedding, coarse: Embedding | None = None) -> None:
        super().__init__(embedding)
        self._set(_coarse=coarse, _asked=[])

    def _solved(
        self,
        calculation: Calculation[Solved],
        solver: Solver | str,
        depth: int | None,
        progress: bool | None,
        check: bool,
    ) -> Solved:
        self._asked.append(calculation)
        wanted = choice.resolve(solver, depth=depth)
        if self._coarse is None:
            result = solved(self._embedding, calculation, Goal(wanted, progress, check=False))
            # A series of fits can agree on a number that their errors set.
            for doubt in doubts_of(result, self._embedding, calculation, None, USUAL_RTOL):
                warn(doubt.message)
            return result
        goal = Goal(
            self._finer_solver(calculation, wanted, self._coarse),
            progress,
            check=False,
            optional_work_limit=_FINER_WORK_LIMIT,
            later_limit=_FINER_WORK_LIMIT,
        )
        return solved(self._embedding, calculation, goal)

    def _finer_solver(
        self, calculation: Calculation[Any], wanted: Solver | str, coarse: Embedding
    ) -> Solver:
        if isinstance(wanted, str):
            wanted = choice.automatic(calculation.problem(coarse), calculation.task)
        solver = wanted.finer() or wanted
        if self._embedding is coarse:
            return solver
        found = comparison_solver(solver, calculation, self._embedding)
        if found is None:
            raise TooLargeError("no solver takes the finer fits")
        return found


def _observed(observables: Observables, extended: Extended) -> tuple[dict[str, Array], bool]:
    """The observables, and whether they have called a solver."""
    unchecked = _Unchecked(embedding_of(extended))
    return _numbers(observables(unchecked)), bool(unchecked._asked)


def _finer_run(
    observables: Observables, last: Extended, shapes: Mapping[str, tuple[int, ...]]
) -> dict[str, Array]:
    """The observables with much finer fits if they can be had, and else with the last ones."""
    coarse = embedding_of(last)
    for embedding in filter(None, [finer_fits(coarse), coarse]):
        # The user's function may rely on the number of modes.
        with suppress(ValueError, IndexError, ConvergenceError), withheld():
            values = _numbers(observables(_Unchecked(embedding, coarse)))
            return {name: x for name, x in values.items() if x.shape == shapes.get(name)}
    warn("no finer run was possible, so the errors leave out the solver's")
    return {}


def _warn_if_unsettled(result: Convergence, model: Model, vanishing: list[str]) -> None:
    rate = largest_rate(model)
    rounding = _ROUNDING * min(1, rate, rate**2)
    for name in result:
        value, error = (float(np.max(np.abs(part), initial=0)) for part in result[name])
        if error > ALARMING * value and value > rounding and name not in vanishing:
            warn(
                f"the observable {name!r} reaches {value:.3g}, with an error of {error:.2g}. Use "
                "more modes and a finer solver, or let pm.steady_state and its kin choose them"
            )


def _counts(modes: Iterable[int]) -> list[int]:
    if not isinstance(modes, Iterable):
        raise TypeError(f"modes must list the numbers of modes, as in [2, 3, 4], found {modes!r}")
    counts = [require.integer("modes", count, minimum=1) for count in modes]
    if len(counts) < 2 or counts != sorted(set(counts)):
        raise InputError(f"modes must be at least two numbers in ascending order, found {counts}")
    return counts


def _default_counts(model: Model, merge: bool) -> list[int]:
    system = model.system
    if system.is_quadratic or boson_baths(model) or system.levels or system.dissipators:
        return list(range(4, 15, 2))
    baths = [model.leads[next(iter(shares))] for shares in group(model, merge).values()]
    channels = sum(1 if lead.J.shape else len(lead.sites) for lead in baths)
    most = max((_MANY_BODY_MODES - model.system.size) // max(channels, 1), 2)
    return list(range(max(most - 3, 1), most + 1))


def _numbers(values: Any) -> dict[str, Array]:
    named = values if isinstance(values, Mapping) else {"value": values}
    return {
        str(name): require.array(
            f"the observable {name!r}", x, complex if np.iscomplexobj(x) else float
        )
        for name, x in named.items()
    }
