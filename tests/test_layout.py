"""Imports run one way, so that `exact` can judge the fits and the solvers."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pmdyn

ROOT = Path(pmdyn.__file__).parent
LAYERS = [
    {"_console", "_context"},
    {"errors"},
    {"_base"},
    {"_numerics"},
    {"operators"},
    {"baths"},
    {"model"},
    {"results"},
    {"fitting", "exact", "solvers"},
    {"embedding", "paper"},
    {"accuracy", "sweeps", "plots"},
    {"files"},
    {"cli"},
    {"__main__"},
]


def name_of(path):
    return ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__")


MODULES = {name_of(path): path for path in ROOT.rglob("*.py")}


def imports(name):
    package = name if MODULES[name].stem == "__init__" else name.rpartition(".")[0]
    for node in ast.walk(ast.parse(MODULES[name].read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                found = f"{base}.{alias.name}" if f"{base}.{alias.name}" in MODULES else base
                if found in MODULES and found != "pmdyn":
                    yield found


def test_no_import_cycle():
    graph = {name: set(imports(name)) for name in MODULES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


def test_each_part_imports_from_lower_layers_only():
    def layer(part):
        return next((k for k, parts in enumerate(LAYERS) if part in parts), -1)

    pairs = {(a.split(".")[1], b.split(".")[1]) for a in MODULES if "." in a for b in imports(a)}
    assert ("embedding", "solvers") in pairs
    assert not [(a, b) for a, b in pairs if a != b and layer(a) <= layer(b) != -1]
