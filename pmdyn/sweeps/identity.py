"""Digests that tell one function from another, and are the same in every process.

They see a change that moves only a few points, or a random function, which `recheck` cannot. That
in turn sees what no digest can, such as a file that the function reads.
"""

import dis
import functools
import hashlib
import inspect
import os
import site
import sys
import sysconfig
import types
from collections.abc import ItemsView, Iterator, KeysView, ValuesView
from contextlib import suppress
from importlib import util
from typing import Any

import numpy as np

from .._base.values import Value, field_names

_LIBRARIES = tuple(
    os.path.join(folder, "")
    for folder in (
        os.path.dirname(os.path.dirname(__file__)),
        site.getusersitepackages(),
        *site.getsitepackages(),
        *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    )
)
_BY_RELEASE = "+pmdyn"
"""Ends a digest that may differ between releases, such as that of one of pmdyn's own objects."""
_ANNOTATORS = ("__annotate__", "__annotate_func__")
"""From Python 3.14 these hold a class's namespace, and with it the number of its first line."""
_ATOMS = (types.NoneType, bool, int, float, complex, str, bytes, range, types.EllipsisType)


def function_digests(function: object, arguments: object = ()) -> dict[str, str]:
    """A digest of the function's code, and one of each outside value that it uses, by name."""
    parts = _parts(function) if inspect.isfunction(function) else [("definition", function)]
    own = {name: _Digester(function).marked(part) for name, part in parts}
    return own | module_digests((function, arguments))


def module_digests(function: object) -> dict[str, str]:
    """A digest of each value in the user's modules that the function may read.

    No worker is sent these values: it finds its own, by importing the module.
    """
    walk = _Digester(None)
    walk.digest(function)
    found: dict[str, str] = {}
    while new := {name: value for name, value in walk.module_values() if name not in found}:
        for name, value in new.items():
            walk.digest(value)
            found[name] = digest(value)
    return found


def digest(value: object) -> str:
    """A digest of the content of any object."""
    return _Digester(None).marked(value)


def is_same_in_earlier_release(found: str, stored: str) -> bool | None:
    """Whether the digest `found` is the one that an earlier release `stored`; None if unknown."""
    if found.removesuffix(_BY_RELEASE) == stored:
        return True
    return None if found.endswith(_BY_RELEASE) else False


def _is_installed(module: str | None) -> bool:
    """Whether a module belongs to Python or to a package, whose names identify their code."""
    if (module or "").partition(".")[0] in sys.builtin_module_names:
        return True
    file = getattr(sys.modules.get(module or ""), "__file__", None) or ""
    return module != "__main__" and file.startswith(_LIBRARIES)


def _steps(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _steps(constant)


def _parts(function: types.FunctionType) -> Iterator[tuple[str, object]]:
    code = function.__code__
    installed = _is_installed(function.__globals__.get("__name__"))
    yield "code", (function.__module__, function.__qualname__) if installed else code
    used = {}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        try:
            used[name] = cell.cell_contents
        except ValueError:
            continue
    if not installed:
        yield "default arguments", (function.__defaults__, function.__kwdefaults__)
        if attributes := {k: v for k, v in vars(function).items() if not k.startswith("__")}:
            yield "function's attributes", attributes
        used |= _globals(function)
    for name, value in used.items():
        yield f"value of {name}", value


def _globals(function: types.FunctionType) -> dict[str, object]:
    loads = (
        step for step in _steps(function.__code__) if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")
    )
    known = function.__globals__
    return {step.argval: known[step.argval] for step in loads if step.argval in known}


def _imported(function: types.FunctionType) -> Iterator[types.ModuleType]:
    """The modules of the user's that a function imports when it runs. They are imported now."""
    steps = [step for step in _steps(function.__code__) if step.opname != "EXTENDED_ARG"]
    for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            with suppress(Exception):  # the function itself will tell
                package = function.__globals__.get("__package__")
                name = util.resolve_name("." * level.argval + step.argval, package)
                top = util.find_spec(name.partition(".")[0])
                if top is not None and not (top.origin or "").startswith(_LIBRARIES):
                    yield __import__(name, fromlist=members.argval or ())


class _Digester:
    """Walks through objects as pickle would, but by content alone: never by address or order."""

    def __init__(self, root: object) -> None:
        self._seen: dict[int, tuple[object, str]] = {}
        self._modules: set[types.ModuleType] = set()
        self._names: set[str] = set()
        self._globals: set[tuple[types.ModuleType, str]] = set()
        self._differs_by_release = False
        if inspect.isfunction(root):
            self._seen[id(root)] = root, "itself"

    def marked(self, value: object) -> str:
        """The digest, with a mark if another release of pmdyn may find another."""
        found = self.digest(value)
        return found + _BY_RELEASE if self._differs_by_release else found

    def digest(self, value: object) -> str:
        if type(value) is str and value.isidentifier():
            self._names.add(value)
        if type(value) in _ATOMS:
            return _hashed(hex(value) if type(value) is int else repr(value))
        if id(value) not in self._seen:
            # Holding on to the value keeps its id from being reused.
            self._seen[id(value)] = value, "cycle"
            try:
                content = self._content(value)
            except Exception:
                content = []  # a lock, an open file or the like: only its type can be told
            self._seen[id(value)] = value, _hashed(" ".join([type(value).__name__, *content]))
        return self._seen[id(value)][1]

    def module_values(self) -> Iterator[tuple[str, object]]:
        """The globals of the functions met so far, and what the modules hold under any name met."""
        held = {(one, name) for one in self._modules for name in self._names & vars(one).keys()}
        for module, name in sorted(held | self._globals, key=str):
            if not name.startswith("__"):
                yield f"value of {module.__name__}.{name}", vars(module)[name]

    def _note_modules(self, value: object) -> None:
        if inspect.ismodule(value) and not _is_installed(value.__name__):
            self._modules.add(value)
        elif inspect.isfunction(value) and not _is_installed(
            name := value.__globals__.get("__name__")
        ):
            self._modules.update(one for one in _imported(value) if not _is_installed(one.__name__))
            home = sys.modules.get(str(name))
            if home and name != "__main__" and vars(home) is value.__globals__:
                self._globals.update((home, one) for one in _globals(value))

    def _content(self, value: Any) -> list[str]:
        self._note_modules(value)
        if inspect.isclass(value) or inspect.isfunction(value):
            self._differs_by_release |= str(value.__module__).startswith("pmdyn.")
            self._differs_by_release |= any(name in vars(value) for name in _ANNOTATORS)
        if isinstance(value, set | frozenset):
            return sorted(map(self.digest, value))
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            return [str(value.dtype), str(value.shape), hashlib.sha256(value.tobytes()).hexdigest()]
        return list(map(self.digest, _members(value)))


def _hashed(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:24]


def _members(value: Any) -> Any:
    """The objects that make up `value`."""
    if type(value) in (list, tuple):
        return value
    if isinstance(value, KeysView | ValuesView | ItemsView):
        return list(value)
    if type(value) in (dict, types.MappingProxyType):
        return list(value.items())
    if isinstance(value, types.CodeType):
        arguments = value.co_varnames[: value.co_argcount + value.co_kwonlyargcount]
        return value.co_code, value.co_consts, value.co_names, value.co_freevars, arguments
    if inspect.isfunction(value):
        return list(_parts(value))
    if inspect.ismodule(value):
        return [value.__name__]
    if inspect.ismethod(value):
        return value.__func__, value.__self__
    if isinstance(value, classmethod):
        return [value.__func__]
    if inspect.isclass(value):
        if _is_installed(value.__module__):
            return value.__module__, value.__qualname__
        own = [(k, v) for k, v in vars(value).items() if k not in _ANNOTATORS]
        kept = [
            (k, v) for k, v in own if not k.startswith(("__", "_abc_")) or inspect.isfunction(v)
        ]
        return value.__name__, value.__bases__, kept
    if isinstance(value, property | functools.cached_property):
        return [value.fget if isinstance(value, property) else value.func]
    if isinstance(value, Value) and field_names(value):
        return [type(value), *(getattr(value, name) for name in field_names(value))]
    if callable(value) and inspect.isfunction(getattr(value, "__wrapped__", None)):
        # A cache or a compiler around a function; a wrapper of the user's has settings too.
        return value.__wrapped__, None if _is_installed(type(value).__module__) else vars(value)
    if hasattr(value, "tocoo"):
        entries = value.tocoo()
        return entries.shape, entries.row, entries.col, entries.data
    reduced = value.__reduce_ex__(4)
    if isinstance(reduced, str):
        return [reduced]
    build, inputs, state, items, pairs = (*reduced, None, None, None)[:5]
    if isinstance(state, dict):
        kind = type(value)
        state = {
            name: entry
            for name, entry in state.items()
            if not isinstance(getattr(kind, str(name), None), functools.cached_property)
        }
    return build, inputs, state, list(items or ()), list(pairs or ())
