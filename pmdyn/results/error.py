"""Error bars. A result holds references, which are other runs of the same calculation.

The error of any quantity is its weighted distance to a reference, plus that reference's own error.
So each accessor has an error bar, whatever it computes. References for one source of error give the
largest of their estimates, and the sources add up.
"""

from collections.abc import Callable
from functools import cached_property, wraps
from typing import TYPE_CHECKING, Any, NamedTuple, ParamSpec, Self, TypeAlias, TypeVar

import numpy as np

from .._base.values import Array, FloatOrArray, Value, read_only, replaced
from ..errors import InputError, warn, withheld
from .missing import Missing, present

if TYPE_CHECKING:
    import xarray as xr

Info: TypeAlias = dict[str, Any]
"""A solver's checks and effort, as plain numbers and strings."""

Getter: TypeAlias = Callable[[Any], Any]
"""Takes a result to one of its quantities."""

ALARMING = 0.05
"""The share of a number that its error must pass for a warning."""

VANISHING = 1e-4
"""A number vanishes, as by a symmetry, if a finer run puts it below this share of its kind."""

VANISHED_SCALE = 0.1
"""The error of such a number is held against this share of its kind, in place of itself."""

SMALLEST_POPULATION = 1e-7
"""Time steps resolve no smaller population to 5%, so its error is held against this."""

FITS, TRUNCATION = "fits", "truncation"
"""The sources of error. Any other name is a further source, which counts towards the fits'."""

UNCHECKED = Missing("it was solved with check=False")

_ROUNDING = 1e-10
"""The least error of a quantity, relative to its peak: what linear solves and quadrature leave."""

_ARTEFACT = 1e-6
"""If a finer run gives less than this share of a quantity, it was all error, and the truth is 0."""

_NO_QUANTITIES = (
    "error",
    "extended",
    "initial",
    "leads",
    "mu",
    "period",
    "T",
    "times",
    "to_dataset",
)

_P = ParamSpec("_P")
_T = TypeVar("_T")
_Result = TypeVar("_Result", bound="Result")


class Reference(NamedTuple):
    """Another run, and the factor that turns the distance to it into an error.

    Attributes:
        source: The source of the error that it shows.
        own: What it is compared with, if that is not the result itself. Two fits may be compared at
            a lower level of truncation than the result's, which costs less.
    """

    weight: float
    result: "Result"
    source: str = FITS
    own: "Result | None" = None


class Measured(NamedTuple):
    """A quantity and its error, which is the sum of the three parts and of rounding.

    Attributes:
        better: The value that finer fits give, or the exact theory.
        of_comparison: The truncation error of the run that shows the fits' error.
    """

    value: Array
    error: Array
    better: Array
    of_fits: Array
    of_truncation: Array
    of_comparison: Array


class Result(Value):
    """What a calculation returns."""

    solver: str
    info: Info
    _references: tuple[Reference, ...] | Missing = ()
    _extended: Any = Missing("the exact theory uses none")
    _remedy: str | None = None

    @property
    def error(self) -> "Errors":
        """The same accessors, which give estimated absolute errors of the same shapes.

        They hold the errors of the fits and of the solver together.

        Examples:
            >>> import pmdyn as pm
            >>> band = pm.Lorentzian(0.5, 1.0)
            >>> leads = {"L": pm.Lead(band, T=0.1, mu=0.25), "R": pm.Lead(band, T=0.1, mu=-0.25)}
            >>> state = pm.embed(pm.Model(pm.System([[0.2]]), leads), modes=3).steady_state()
            >>> abs(state.current("L") - 0.065611604) < state.error.current("L") < 2e-3
            True
        """
        present("the error estimate", self._references)
        return Errors(self)

    @property
    def extended(self) -> Any:
        """The `Extended` system that was solved."""
        return present("the extended system", self._extended)

    @cached_property
    def _silent(self) -> Self:
        """A copy that gives its quantities without judging them."""
        return self._with_remedy(None)

    def to_dataset(self) -> "xr.Dataset":
        """The main quantities as an `xarray.Dataset`, each `name` with its `name_error`.

        A function that `sweep` calls can return it.
        """
        raise NotImplementedError

    def _with_references(self, references: tuple[Reference, ...] | Missing) -> Self:
        return replaced(self, _references=references)

    def _with_remedy(self, remedy: str | None) -> Self:
        return replaced(self, _remedy=remedy)

    def _unmeasured_error(self, method: str) -> float:
        """The error of a method's quantity that no reference shows, as a share of its peak."""
        return 0.0


def references_of(result: Result) -> tuple[Reference, ...] | Missing:
    """What the result's errors are measured against, or why it has none."""
    return result._references


def has_error_bars(result: Result) -> bool:
    return not isinstance(result._references, Missing)


def with_references(result: _Result, references: tuple[Reference, ...] | Missing) -> _Result:
    """A copy whose errors come from these `references`."""
    return result._with_references(references)


def with_relative_error(result: _Result, share: float) -> _Result:
    """A copy in which no error is below this `share` of the quantity's peak."""
    if share <= result.info.get("error", 0.0):
        return result
    return replaced(result, info=result.info | {"error": share})


def with_remedy(result: _Result, remedy: str | None) -> _Result:
    """A copy whose quantities warn if their error is large, with this advice. None silences it."""
    return result._with_remedy(remedy)


def extended_of(result: Result) -> Any:
    """The `Extended` system that was solved, or a `Missing`."""
    return result._extended


def with_extended(result: _Result, extended: Any) -> _Result:
    return replaced(result, _extended=extended)


def measure(result: Result, get: Getter, value: Any = None) -> Measured:
    """One quantity of `result`, with its error. Give its `value` if that is known already."""
    references = present("the error estimate", result._references)
    if value is None:
        value = get(result if result._remedy is None else result._silent)
    value = np.asarray(value)
    zeros = np.zeros(value.shape)
    better, of_comparison = None, zeros
    by_source = {FITS: zeros, TRUNCATION: zeros}
    for weight, other, source, own in references:
        with withheld():
            theirs = measure(other, get)
            ours = value if own is None else np.asarray(get(own))
        with np.errstate(invalid="ignore"):
            # Equal infinities lie no distance apart.
            change = np.where(ours == theirs.value, 0, theirs.value - ours)
        estimate = weight * abs(change) + theirs.error
        by_source[source] = np.maximum(by_source.get(source, zeros), estimate)
        if source != TRUNCATION:
            of_comparison = np.maximum(of_comparison, theirs.error)
        if source == FITS and better is None:
            better = value + change

    of_truncation = by_source.pop(TRUNCATION)
    of_others = sum(by_source.values(), zeros)
    peak = abs(value[np.isfinite(value)]).max(initial=0)
    rounding = max(result.info.get("error", 0.0), _ROUNDING) * peak
    with np.errstate(invalid="ignore"):
        of_fits = of_others - of_comparison
    error = of_others + of_truncation + rounding
    better = value if better is None else better
    return Measured(value, error, better, of_fits, of_truncation, of_comparison)


class Errors:
    """The estimated absolute errors of a result, under the names of its quantities."""

    def __init__(self, result: Result) -> None:
        self._result = result

    def _of(self, get: Getter, least_share: float = 0.0) -> FloatOrArray:
        found = measure(self._result, get)
        error = found.error
        if least_share:
            error = error + least_share * abs(found.value).max(initial=0)
        return read_only(error) if error.ndim else float(error)

    def mode_currents(self, name: str) -> Array:
        """Another fit has other modes, so each mode gets the error of the lead's whole current."""
        shape = self._result.mode_currents(name).shape  # type: ignore[attr-defined]
        return np.broadcast_to(np.asarray(self.current(name))[..., None], shape)

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and name not in _NO_QUANTITIES:
            value = getattr(self._result, name)
            if isinstance(value, Result):
                return value.error
            if callable(value):
                share = self._result._unmeasured_error(name)
                return lambda *a, **k: self._of(lambda one: getattr(one, name)(*a, **k), share)
            if isinstance(value, float | np.ndarray):
                return self._of(lambda one: getattr(one, name))
        raise AttributeError(f"{name!r} is no computed quantity, so it has no error")

    def __dir__(self) -> list[str]:
        skipped = *_NO_QUANTITIES, "info", "model", "solver"
        return [name for name in dir(self._result) if name[0] != "_" and name not in skipped]

    def __repr__(self) -> str:
        return f"<the errors of a {type(self._result).__name__}: {', '.join(dir(self))}>"


def warn_if_inaccurate(
    what: str, floor: Getter = lambda _: 0.0
) -> Callable[[Callable[_P, _T]], Callable[_P, _T]]:
    """Let a method of a result warn if the error of its quantity is large beside the peak.

    `floor` takes the result to the size below which the quantity counts as vanishing.
    """

    def decorate(method: Callable[_P, _T]) -> Callable[_P, _T]:
        @wraps(method)
        def checked(*arguments: _P.args, **keywords: _P.kwargs) -> _T:
            result: Any = arguments[0]

            def get(one: Result) -> _T:
                return method(one, *arguments[1:], **keywords)  # type: ignore[arg-type]

            return checked_quantity(result, what, get, lambda _: floor(result))

        return checked

    return decorate


def checked_quantity(
    result: Result, what: str, get: Callable[[Any], _T], floor: Callable[[Measured], float]
) -> _T:
    """`get(result)`, with a warning if its error passes `ALARMING` of its peak and of `floor`."""
    if result._remedy is None:
        return get(result)
    value = get(result._silent)
    try:
        found = measure(result, get, value)
    except (InputError, RuntimeError) as error:
        warn(f"the error of {what} is unknown, since a finer run failed: {error}")
        return value
    peak, error_bar = abs(found.value).max(initial=0), found.error.max(initial=0)
    is_artefact = abs(found.better).max(initial=0) <= _ARTEFACT * peak
    if error_bar > ALARMING * peak and not is_artefact and error_bar > ALARMING * floor(found):
        size = f"is {found.value:.3g}" if not found.value.ndim else f"reaches {peak:.3g}"
        warn(f"{what} {size}, with an error of {error_bar:.2g}. {result._remedy}")
    return value
