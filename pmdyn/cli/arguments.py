"""The options of the command line."""

import argparse
import difflib
import math
from collections.abc import Iterable, Sequence
from dataclasses import fields
from typing import NoReturn

from .. import __version__
from ..errors import InputError
from ..solvers import SOLVERS
from ..solvers.base import is_whole

_COMMANDS = {
    "fit": "fit each lead by pseudomodes, and show the errors",
    "run": "solve for the steady state, a transient or a periodic state",
    "verify": "compare with the exact theory, and exit with 1 past a tolerance",
    "sweep": "solve at every point of the file's [sweep]",
}
_EXAMPLE = """\
A model file:

  [parameters]
  bias = 0.5

  [system]
  h = [[0.2]]

  [leads.L]
  J = { shape = "semicircle", height = 0.5, half_width = 1.0 }
  T = 0.1
  mu = "bias / 2"

  [leads.R]
  J = { file = "table.dat" }
  T = 0.1
  mu = "-bias / 2"

  [sweep]
  bias = { start = -1, stop = 1, points = 21 }
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see '{self.prog} --help'")


def _positive(text: str) -> float:
    try:
        if 0 < (value := float(text)) < math.inf:
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a positive number, such as 1e-3, found {text!r}")


def _setting(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"must be NAME=VALUE, as in bias=0.5, found {text!r}")
    return name.strip(), value


def _options(name: str, parser: argparse.ArgumentParser) -> list[str]:
    """Add the options of the command `name`, and return their names."""
    flags = ["--help"]

    def add(flag: str, metavar: str, text: str, **more: object) -> None:
        flags.append(flag)
        parser.add_argument(flag, metavar=metavar, help=text, **more)  # type: ignore[arg-type]

    parser.add_argument("model", metavar="MODEL", help="a TOML model file")
    repeated = {"action": "append", "default": []}
    add("--set", "NAME=VALUE", "change a parameter; may be repeated", type=_setting, **repeated)
    tabular = name in ("run", "sweep")
    if tabular:
        text = "the accuracy to refine to, if no fits are given (default: 0.01)"
        add("--rtol", "ERROR", text, type=_positive)
        text = "stop refining after this time (for each point of a sweep), with the error reached"
        add("--time-limit", "SECONDS", text, type=_positive)
    add("--modes", "N", "modes a lead, in place of the file's modes or tol", type=int)
    add("--tol", "ERROR", "or the fewest modes whose fit has this error", type=_positive)
    add("--method", "NAME", "the method of the fit, in place of the file's")
    if tabular:
        add("--solver", "NAME", "the solver, in place of the file's")
        options = {one.name: (kind.name, one) for kind in SOLVERS for one in fields(kind)}
        for key, (solver, option) in options.items():
            flag = key.replace("_", "-")
            flag = f"--solver-{flag}" if f"--{flag}" in flags else f"--{flag}"
            metavar, read = ("N", int) if is_whole(option) else ("X", _positive)
            text = f"for the solver {solver}: {option.metadata['help']}".replace("%", "%%")
            add(flag, metavar, text, type=read)
    # The flags so far, but for --help and --set, replace keys of the model file.
    parser.set_defaults(replacing=[flag[2:].replace("-", "_") for flag in flags[2:]])
    endings = ".json, .nc or .csv" if tabular else ".json"
    add("--output", "FILE", f"write the numbers to a {endings} file; may be repeated", **repeated)
    add("--figure", "FILE", "draw them in a .png, .pdf or .svg file")
    if name == "verify":
        text = "the largest relative error that passes (default: %(default)s)"
        add("--max-error", "ERROR", text, type=_positive, default=1e-2)
    if name == "sweep":
        add("--workers", "N", "the number of processes, or -1 for all cores (default: 1)", type=int)
        add("--checkpoint", "FILE", "keep each finished point here, and resume from it")
        flags.append("--trust-checkpoint")
        text = "resume even if another model file or another version of pmdyn began the checkpoint"
        parser.add_argument(flags[-1], action="store_true", help=text)
    return flags


def _unknown(kind: str, word: str, names: Iterable[str]) -> InputError:
    names = list(names)
    nearest = "".join(f" Did you mean {one}?" for one in difflib.get_close_matches(word, names, 1))
    return InputError(f"unknown {kind} {word!r}; the choices are {', '.join(names)}.{nearest}")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """The options in `argv`. A request for help or for the version prints it, and exits."""
    parser = _Parser(
        prog="pmdyn",
        description="Fermionic open quantum systems by the pseudomode method.",
        epilog=_EXAMPLE,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"pmdyn {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, title="commands")
    flags = {
        name: _options(
            name, commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        )
        for name, text in _COMMANDS.items()
    }
    if argv and not argv[0].startswith("-") and argv[0] not in _COMMANDS:
        raise _unknown("command", argv[0], _COMMANDS)
    options, rest = parser.parse_known_args(argv or ["--help"])
    if rest:
        word = next((word for word in rest if word.startswith("-")), rest[0])
        raise _unknown("option", word.partition("=")[0], flags[options.command])
    if getattr(options, "trust_checkpoint", False) and not options.checkpoint:
        raise InputError("--trust-checkpoint needs a --checkpoint")
    if options.modes is not None and options.tol is not None:
        raise InputError("give either --modes or --tol, but not both")
    fits_are_given = options.modes or options.tol or options.method
    for flag, key in ("--rtol", "rtol"), ("--time-limit", "time_limit"):
        if fits_are_given and getattr(options, key, None):
            raise InputError(f"{flag} chooses the fits; give it, or --modes, --tol and --method")
    return options
