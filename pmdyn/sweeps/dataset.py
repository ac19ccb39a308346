"""The outcomes of a sweep as a Dataset, and the summary of what went wrong."""

import builtins
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._base import require
from .._base.values import Array
from ..errors import AccuracyWarning
from .evaluation import PointOutcome
from .grid import ParameterGrid

_KINDS_SHOWN = 5
"""The kinds of message that a summary quotes, so that it stays readable."""
_NUMBERS = re.compile(r"[-+]?\d[\d.]*(e[-+]?\d+)?")


def _form(outcome: PointOutcome, name: str) -> tuple[tuple[str, ...], bool]:
    """The axes of an output, and whether it is text."""
    value = outcome.values[name]
    own = outcome.dimensions.get(name) or [f"{name}_{k}" for k in range(value.ndim)]
    return tuple(own), value.dtype.kind == "U"


def to_dataset(grid: ParameterGrid, outcomes: Mapping[int, PointOutcome]) -> xr.Dataset:
    """One variable for each output. It depends on the outcomes alone, not on their order."""
    failures = np.full(grid.size, "not computed", object)
    heard = np.full(grid.size, "", object)
    columns: dict[str, dict[int, Array]] = {}
    for index in sorted(outcomes):
        outcome = outcomes[index]
        failures[index] = outcome.failure
        heard[index] = "\n".join(message for _, message in outcome.warnings)
        for name, value in outcome.values.items():
            columns.setdefault(name, {})[index] = value

    dimensions, sizes = {}, Counter[str]()
    for name, column in columns.items():
        forms = {index: _form(outcomes[index], name) for index in column}
        usual = Counter(forms.values()).most_common(1)[0][0]
        dimensions[name] = usual[0]
        for index in (index for index, form in forms.items() if form != usual):
            failures[index] = (
                f"TypeError: the output {name!r} is {column.pop(index)!r:.60}, which has another "
                "type or other axes than at most points"
            )
        for shape in {value.shape for value in column.values()}:
            sizes |= dict(zip(usual[0], shape, strict=True))

    variables: dict[str, Any] = {}
    coordinates: dict[str, Any] = grid.coordinates()
    for name, column in columns.items():
        own, first = dimensions[name], next(iter(column.values()))
        shape = tuple(sizes[dimension] for dimension in own)
        labels = own == (name,)
        if labels and all(np.array_equal(first, value) for value in column.values()):
            coordinates[name] = first
        else:
            data = _stacked(name, column, grid.size, shape).reshape(grid.shape + shape)
            variables[f"{name}_values" if name in sizes else name] = (*grid.axes, *own), data
    for name, texts in (("failure", failures), ("warning", heard)):
        if any(texts):
            coordinates[name] = tuple(grid.axes), texts.reshape(grid.shape)
    return xr.Dataset(variables, coordinates, {"failed": int(np.count_nonzero(failures))})


def _stacked(name: str, column: dict[int, Array], size: int, shape: tuple[int, ...]) -> Array:
    """The values of all points, with NaN (or empty text) where there are none."""
    dtype = np.result_type(*{value.dtype for value in column.values()})
    require.memory(f"the output {name!r}", 16.0 * size * np.prod(shape), "Return less of it.")
    if dtype.kind == "U":
        data = np.full((size, *shape), "", object)
    elif len(column) == size and all(value.shape == shape for value in column.values()):
        return np.array(list(column.values()), dtype)
    else:
        blank = complex(np.nan, np.nan) if dtype.kind == "c" else np.nan
        data = np.full((size, *shape), blank, dtype if dtype.kind in "fc" else float)
    for index, value in column.items():
        place: Any = index, *map(slice, value.shape)
        data[place] = value[()]
    return data


def _summary(grid: ParameterGrid, messages: Iterable[tuple[int, str]]) -> tuple[int, str]:
    """The number of points with a message, and one example of each kind of message."""
    kinds: dict[str, dict[int, str]] = {}
    for index, message in messages:
        kinds.setdefault(_NUMBERS.sub("", message), {}).setdefault(index, message)
    lines = []
    for kind in sorted(kinds.values(), key=len, reverse=True)[:_KINDS_SHOWN]:
        index, message = next(iter(kind.items()))
        others = f" and {len(kind) - 1} more" if len(kind) > 1 else ""
        lines.append(f"\n  at {grid.describe(index)}{others}: {message}")
    if len(kinds) > _KINDS_SHOWN:
        lines.append(f"\n  and {len(kinds) - _KINDS_SHOWN} other kinds")
    return len(set().union(*kinds.values())), "".join(lines)


def complaints(
    grid: ParameterGrid, outcomes: Mapping[int, PointOutcome], dataset: xr.Dataset
) -> list[Warning]:
    """One warning for the failures, and one for each category of the points' warnings."""
    found: list[Warning] = []
    if "failure" in dataset.coords:
        failures = enumerate(dataset["failure"].values.flat)
        count, text = _summary(grid, ((index, error) for index, error in failures if error))
        where = "their outputs are NaN, and the coordinate 'failure' holds their errors"
        found.append(UserWarning(f"{count} of {grid.size} points failed; {where}:{text}"))
    heard: dict[type[Warning], list[tuple[int, str]]] = {}
    for index in sorted(outcomes):
        for name, message in outcomes[index].warnings:
            heard.setdefault(_CATEGORIES.get(name, UserWarning), []).append((index, message))
    for category, messages in heard.items():
        count, text = _summary(grid, messages)
        found.append(
            category(f"{count} of {grid.size} points warned (see the coordinate 'warning'):{text}")
        )
    return found


_CATEGORIES: dict[str, type[Warning]] = {
    kind.__name__: kind
    for kind in (AccuracyWarning, *vars(builtins).values())
    if isinstance(kind, type) and issubclass(kind, Warning)
}
