"""The tables that a model file links to, by `file = "name"` beside the options of their reader."""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeAlias

from ..errors import InputError
from .entries import Entry, Reader

TableReader: TypeAlias = Callable[..., Any]
"""`(read, file, **options)`: finds the file, and calls `read` on it unless that has been done."""

_PYTHON_OPTION = re.compile(r"\b([a-z_]+)=(\([^()]*\)|True)?")


def options_of(read: Callable[..., Any]) -> dict[str, Reader]:
    """How each option of a table's reader is taken from a model file."""
    readers: dict[str, Reader] = {}
    for name, argument in inspect.signature(read).parameters.items():
        if argument.kind is not argument.KEYWORD_ONLY:
            continue
        if argument.annotation is bool:
            readers[name] = Entry.flag
        elif "float" in str(argument.annotation):
            readers[name] = Entry.real
        else:
            readers[name] = lambda entry: entry.value
    return readers


def from_file(
    entry: Entry, read: Callable[..., Any], read_table: TableReader, **others: Reader
) -> Any:
    """What `read` makes of the entry's file. The keys `others` are allowed, and left alone."""
    options = entry.table({"file": Entry.text, **options_of(read), **others}, ["file"])
    with entry.blamed():
        try:
            return read_table(read, **{k: v for k, v in options.items() if k not in others})
        except InputError as error:
            raise type(error)(_PYTHON_OPTION.sub(_as_toml, str(error))) from None


def _as_toml(option: re.Match[str]) -> str:
    """An option in the advice of a table's reader, as a model file spells it."""
    value = (option[2] or "").replace("(", "[").replace(")", "]").replace("True", "true")
    return f"{option[1]}={value}"
