"""Keeps the dotted paths of earlier releases working after a module or an object has moved.

A new home is imported only when its old path is used. To move something that the API reference
names, add a row to `MOVED`. If the module or package that it left still exists, give that
``__getattr__ = moved.forwarding(__name__)``; one that is gone needs no file.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from pkgutil import resolve_name
from types import ModuleType

Lookup = Callable[[str], object]

MOVED = {
    "pmdyn.baths.exceptional": "pmdyn.paper.exceptional",
    "pmdyn.baths.published": "pmdyn.paper.published",
    "pmdyn.baths.structure": "pmdyn.paper.structure",
    "pmdyn.embedding.embed": "pmdyn.accuracy.embed",
    "pmdyn.embedding.extended": "pmdyn.accuracy.extended",
    "pmdyn.exact.scattering": "pmdyn.paper.scattering",
    "pmdyn.fitting.esprit.esprit": "pmdyn.paper:esprit",
    "pmdyn.fitting.grid.eta1": "pmdyn.paper:eta1",
    "pmdyn.fitting.grid.eta2": "pmdyn.paper:eta2",
    "pmdyn.fitting.inversion.bilinear": "pmdyn.paper.bilinear",
    "pmdyn.fitting.inversion.two_modes": "pmdyn.paper.two_modes",
    "pmdyn.fitting.prony.prony": "pmdyn.paper:prony",
    "pmdyn.fitting.repair.Zeroing": "pmdyn.paper:Zeroing",
    "pmdyn.fitting.repair.spectral_error": "pmdyn.paper:spectral_error",
    "pmdyn.fitting.repair.zero_negative_rates": "pmdyn.paper:zero_negative_rates",
    "pmdyn.linear": "pmdyn.results.linear",
    "pmdyn.validation.calls": "pmdyn.accuracy.calls",
    "pmdyn.validation.converge": "pmdyn.accuracy.converge",
    "pmdyn.validation.report": "pmdyn.accuracy.verification.report",
    "pmdyn.validation.verify": "pmdyn.accuracy.verification.verify",
}
"""Each old path, with the "module" or the "module:object" that it now stands for."""


def _is_left(name: str) -> bool:
    """Whether something has moved out of the module or package `name`."""
    return any(old.startswith(f"{name}.") for old in MOVED)


def forwarding(module: str, otherwise: Lookup | None = None) -> Lookup:
    """A `__getattr__` for `module`: it finds what has moved out, or else asks `otherwise`."""

    def lookup(name: str) -> object:
        path = f"{module}.{name}"
        if path in MOVED:
            return resolve_name(MOVED[path])
        if _is_left(path):
            return import_module(path)
        if otherwise is None:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return otherwise(name)

    return lookup


class Importer:
    """The last entry of `sys.meta_path`, which Python asks for a module that has no file."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        is_moved_module = name in MOVED and ":" not in MOVED[name]
        if is_moved_module or _is_left(name):
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        """Ask for a blank module."""

    def exec_module(self, module: ModuleType) -> None:
        name = module.__name__
        if name in MOVED:
            sys.modules[name] = import_module(MOVED[name])
        else:
            vars(module)["__getattr__"] = forwarding(name)


sys.meta_path.append(Importer())  # type: ignore[arg-type]
