"""Errors that suggest options. Each suggestion is tried first, and is made only if it works."""

from collections.abc import Callable, Iterable, Mapping
from typing import TypeAlias, TypeVar

from ..errors import InputError

Options: TypeAlias = Mapping[str, object]
Remedy: TypeAlias = tuple[str, Iterable[Options]]
"""The words that lead up to a suggestion, and the options that might do, the likeliest first."""

_T = TypeVar("_T")
_MOST_TRIALS = 25
"""Each trial reads the table again, so this keeps an error message from taking long."""


class Ambiguity(InputError):
    """A file cannot be read as it was asked for, but other options may read it."""

    def __init__(self, cause: str, *remedies: Remedy) -> None:
        super().__init__(cause)
        self.remedies = remedies


def advised(read: Callable[..., _T]) -> _T:
    """`read()`. An `Ambiguity` becomes an error that names options with which `read` succeeds."""
    try:
        return read()
    except Ambiguity as doubt:
        found, obstacles = [], []
        for words, candidates in doubt.remedies:
            failures: list[tuple[Options, str]] = []
            if options := _working(read, candidates, failures):
                found.append((words, [f"{k}={v!r}" for k, v in options.items()]))
            obstacles += [cause for _, cause in failures]
        # Enough options make any numbers pass, so a long cure gives way to a short one.
        most = 1 + min((len(cure) for _, cure in found), default=0)
        tips = [f"{words} {', '.join(cure)}" for words, cure in found if len(cure) <= most]
        text = "; ".join(tips)
        if not tips and obstacles:
            text = f"no option alone helps, for then {obstacles[0]}"
        raise InputError(f"{doubt}. {text[:1].upper()}{text[1:]}".removesuffix(". ")) from None


def _working(
    read: Callable[..., object], candidates: Iterable[Options], failures: list[tuple[Options, str]]
) -> Options | None:
    """The first candidate that works, with whatever further options its own errors call for."""
    for options in candidates:
        if len(failures) < _MOST_TRIALS and all(options != tried for tried, _ in failures):
            try:
                read(**options)
                return options
            except InputError as error:
                failures.append((options, str(error)))
                remedies = error.remedies if isinstance(error, Ambiguity) else ()
            longer = [{**options, **one} for _, more in remedies for one in more]
            if found := _working(read, longer, failures):
                return found
    return None
