"""Describe pmdyn's public API as plain data, and list what a description promises but is gone.

To pin a release, check it out in RELEASE and run
``PYTHONPATH=RELEASE python tests/api.py > tests/samples/api-NUMBER-COMMIT.json``.
"""

import contextlib
import inspect
import io
import json
import re
import sys
from importlib import import_module
from pathlib import Path

import pmdyn
import pmdyn.cli

NAMESPACES = ["pmdyn", "pmdyn.exact", "pmdyn.paper", "pmdyn.plots", "pmdyn.solvers"]
# Their constructors take private objects, so a program gets these only from other calls.
RETURNED = {"Extended", "QutipModel", "State", "SteadyState", "Evolution", "PeriodicState"}
OPERATORS = re.compile(r"__(call|len|iter|getitem|contains|r?(add|sub|mul|truediv))__")
KINDS = {"POSITIONAL_ONLY": "positional ", "KEYWORD_ONLY": "keyword "}
STARS = {"VAR_POSITIONAL": "*", "VAR_KEYWORD": "**"}


def imported(path):
    module, _, name = path.rpartition(".")
    return getattr(import_module(module), name)


def arguments(function):
    """Each argument as "name", "name=default", "keyword name=default" or "**name"."""
    return [
        (KINDS | STARS).get(p.kind.name, "")
        + p.name
        + ("" if p.default is p.empty else f"={p.default!r}")
        for p in inspect.signature(function).parameters.values()
        if p.name not in ("self", "cls")
    ]


def members(kind):
    """The arguments of each public method, and "attribute" for each public attribute."""
    names = set()
    for base in kind.__mro__:
        if base.__module__.startswith("pmdyn"):
            names |= {*vars(base), *inspect.get_annotations(base)}
            names |= set(re.findall(r"self\.(\w+)(?=(?:, self\.\w+)*(?::.*)? = )", source(base)))
    found = {}
    for name in sorted(names):
        if not name.startswith("_") or OPERATORS.fullmatch(name):
            member = getattr(kind, name, None)
            is_method = inspect.isfunction(member) or inspect.ismethod(member)
            found[name] = arguments(member) if is_method else "attribute"
    return found


def source(kind):
    """The code of the class's own `__init__`, which may set attributes that it never declares."""
    try:
        return inspect.getsource(vars(kind)["__init__"])
    except (KeyError, OSError):
        return ""


def entries(path, value):
    """What a program may rely on in one function or class, each under its own path."""
    is_class = inspect.isclass(value)
    if not (is_class and (issubclass(value, BaseException) or value.__name__ in RETURNED)):
        yield path, arguments(value)
    if is_class:
        yield from ((f"{path}.{name}", member) for name, member in members(value).items())
        if issubclass(value, tuple):
            yield f"{path} unpacks as", " ".join(value._fields)


def help_text(*words):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        pmdyn.cli.main([*words, "--help"])
    return re.sub(r"\x1b\[[\d;]*m", "", text.getvalue())


def commands():
    """The flags of each command, with "…" after those that take a value."""
    listed = re.search(r"\{([\w,-]+)\}", help_text())[1].split(",")
    for words in ([], *([name] for name in listed)):
        flags = re.findall(r"^  (?:-\w, )?(--[\w-]+)( \S)?", help_text(*words), re.M)
        yield " ".join(["pmdyn", *words]), [flag + " …" * bool(value) for flag, value in flags]


def describe(paths):
    """The API whose reference lists the dotted `paths`."""
    objects = {path: imported(path) for path in paths}
    path_of = {value: path for path, value in objects.items()}
    short = [f"{space}.{name}" for space in NAMESPACES for name in import_module(space).__all__]

    def public_bases(kind):
        bases = (path_of.get(b, f"{b.__module__}.{b.__name__}") for b in kind.__mro__[1:-1])
        return [base for base in bases if base in objects or not base.startswith("pmdyn")]

    return {
        "names": {name: path_of.get(imported(name)) for name in short if name not in NAMESPACES},
        "signatures": {k: v for item in objects.items() for k, v in entries(*item)},
        "bases": {
            path: public_bases(value)
            for path, value in objects.items()
            if inspect.isclass(value) and public_bases(value)
        },
        "commands": dict(commands()),
    }


def accepts(old, new):
    """Whether every call that fits the arguments `old` fits `new`, and means the same."""
    if isinstance(old, str) or isinstance(new, str):
        return old == new

    def covers(before, now):
        """An argument may gain a default, and one that was keyword-only may gain a position."""
        forms = (before, before.removeprefix("keyword "), before.removeprefix("positional "))
        return now in forms or now.partition("=")[0] in forms

    ordered = [one for one in old if not one.startswith(("keyword ", "**"))]
    added = [now for now in new if not any(covers(before, now) for before in old)]
    return (
        all(map(covers, ordered, new))
        and all(any(covers(before, now) for now in new) for before in old)
        and all("=" in now or now.startswith("*") for now in added)
    )


def breaks(old, new):
    """The entries of the description `old` that `new` does not keep, with both versions."""

    def within(before, now):
        return set(before) <= set(now)

    rules = {"names": str.__eq__, "signatures": accepts, "bases": within, "commands": within}
    return {
        key: (before, new[part].get(key))
        for part, keeps in rules.items()
        for key, before in old[part].items()
        if new[part].get(key) is None or not keeps(before, new[part][key])
    }


if __name__ == "__main__":
    reference = (Path(pmdyn.__file__).parent.parent / "docs/api.md").read_text("utf-8")
    paths = re.findall(r"^::: (\S+)", reference, re.M)
    text = json.dumps(describe(paths), indent=1, ensure_ascii=False)
    # Each entry gets one line.
    text = re.sub(r"\n   |\n  (?=\])", " ", text)
    sys.stdout.write(json.dumps({"paths": paths}, indent=1)[:-2] + "," + text[1:] + "\n")
