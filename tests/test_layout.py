"""Imports run one way, so that `exact` can judge the fits and the solvers; no state is hidden."""

import ast
from collections import defaultdict
from functools import cache
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import pmdyn

OF_NAMED_TUPLES = {"_replace", "_asdict", "_fields"}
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


@cache
def nodes_in(source):
    return list(ast.walk(ast.parse(source)))


def nodes_of(name):
    return nodes_in(MODULES[name].read_text("utf-8"))


def imports(name):
    package = name if MODULES[name].stem == "__init__" else name.rpartition(".")[0]
    for node in nodes_of(name):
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


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def names_defined(tree):
    """What a module's own classes and functions are given, by any means."""
    for node in tree:
        match node:
            case ast.FunctionDef(name=name) | ast.ClassDef(name=name) | ast.arg(arg=name):
                yield name
            case ast.Name(id=name, ctx=ast.Store()):
                yield name
            case ast.Attribute(value=ast.Name(id="self"), attr=name, ctx=ast.Store()):
                yield name
            case ast.Call(func=ast.Attribute(value=ast.Name(id="self"), attr="_set")):
                yield from (keyword.arg for keyword in node.keywords)


def names_reached(tree):
    """The attributes that a module takes from or gives to other objects than `self`."""
    for node in tree:
        match node:
            case ast.Attribute(value=ast.Name(id="self" | "cls")):
                pass
            case ast.Attribute(value=ast.Call(func=ast.Name(id="super"))):
                pass
            case ast.Attribute(attr=name):
                yield name
            case ast.Call(func=ast.Name(id="getattr" | "hasattr" | "attrgetter" | "methodcaller")):
                texts = (one.value for one in node.args if isinstance(one, ast.Constant))
                yield from (name for text in texts for name in str(text).split("."))
            case ast.Call(func=ast.Name(id="replaced")):
                yield from (keyword.arg for keyword in node.keywords if keyword.arg)


def intrusions(sources):
    """Each private name that a module uses, and that only another package defines."""
    trees = {name: nodes_in(source) for name, source in sources.items()}
    package_of = {name: [*name.split("."), ""][1] for name in trees}
    owners = defaultdict(set)
    for module, tree in trees.items():
        for name in names_defined(tree):
            owners[name].add(package_of[module])
    found = set()
    for module, tree in trees.items():
        for name in filter(is_private, set(names_reached(tree)) - OF_NAMED_TUPLES):
            if owners[name] and package_of[module] not in owners[name]:
                found.add(f"{module}: {name}")
        for node in tree:
            # A relative import that climbs to the root leaves its package.
            if isinstance(node, ast.ImportFrom) and node.module and node.level:
                is_package = any(other.startswith(f"{module}.") for other in trees)
                home = module if is_package else module.rpartition(".")[0]
                source = resolve_name("." * node.level + node.module, home)
                if source.split(".")[1] != package_of[module]:
                    found |= {f"{module}: {one.name}" for one in node.names if is_private(one.name)}
    return sorted(found)


def test_no_module_reaches_into_another_package():
    assert intrusions({name: path.read_text("utf-8") for name, path in MODULES.items()}) == []


@pytest.mark.parametrize(
    ("code", "intrudes"),
    [
        ("lead._rate", True),
        ("getattr(lead, '_rate')", True),
        ("replaced(lead, _rate=1)", True),
        ("from ..baths.lead import _helper", True),
        ("from .other import _helper", False),
        ("self._rate", False),
        ("row._replace(a=1)", False),
    ],
)
def test_each_way_into_another_package_is_seen(code, intrudes):
    sources = {"pmdyn.baths.lead": "class Lead:\n    _rate: float", "pmdyn.files.user": code}
    assert bool(intrusions(sources)) == intrudes


def test_at_most_two_context_variables():
    makers = [
        name
        for name in MODULES
        for node in nodes_of(name)
        if isinstance(node, ast.Call)
        and getattr(node.func, "id", getattr(node.func, "attr", "")) == "ContextVar"
    ]
    assert sorted(makers) == ["pmdyn._base.progress", "pmdyn.errors"]
