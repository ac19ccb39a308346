"""The calls of `slow_calls.py`, by this tree and by the second release.

    python benchmarks/release.py [--limit SECONDS] [--table NAME=FILE] [NAME ...]
    python benchmarks/release.py --first-call

The release is taken from git. Each tree runs in a warm process of its own, with its memory of fits
emptied before every call. Times are CPU times, and a call is stopped at the limit. `--table` gives
`purcell` or `molecule` a measured table of two columns in place of the made-up one.

`--first-call` times a new process up to its first result, with and without compiled loops on disk.
"""

import argparse
import json
import os
import signal
import subprocess
import sys
import tarfile
import tempfile
import warnings
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path

import numpy as np
from markdown_table import print_table

RELEASE = "1044c1c"
ROOT = Path(__file__).resolve().parent.parent

FIRST_CALL = """
import time
from slow_calls import CALLS
CALLS["{name}"]()
print(time.process_time())
"""


class LimitReached(BaseException):
    """A call has used up its time. No `except Exception` may catch it."""


def measure(names: list[str], limit: float, tables: dict[str, str]) -> None:
    """Print a line of JSON for each call, by whichever pmdyn is on the path."""
    from slow_calls import CALLS, warm_up
    from timing import cold, cpu_timed

    def stop(*_: object) -> None:
        raise LimitReached

    warnings.simplefilter("ignore")
    warm_up()
    signal.signal(signal.SIGPROF, stop)
    for name in names or CALLS:
        arguments = [np.loadtxt(tables[name])] if name in tables else []
        signal.setitimer(signal.ITIMER_PROF, limit)
        try:
            value, seconds = cpu_timed(cold, CALLS[name], *arguments)
            found = [name, seconds, float(np.ravel(value)[-1].real)]
        except LimitReached:
            found = [name, limit, None]
        signal.setitimer(signal.ITIMER_PROF, 0)
        print(json.dumps(found), flush=True)


def output(tree: Path, arguments: list[str], **variables: str) -> str:
    """What Python prints with these `arguments` and the pmdyn of a `tree`."""
    path = os.pathsep.join([str(tree), str(ROOT / "benchmarks")])
    environment = os.environ | {"PYTHONPATH": path, **variables}
    command = [sys.executable, "-P", *arguments]
    return subprocess.run(command, env=environment, check=True, stdout=-1, text=True).stdout


def released_tree() -> Path:
    """The release's source. It stays in `output`, and with it its compiled loops."""
    tree = ROOT / "output" / f"release-{RELEASE}"
    if not tree.exists():
        command = ["git", "-C", str(ROOT), "archive", RELEASE, "pmdyn"]
        archive = subprocess.run(command, check=True, capture_output=True).stdout
        with tarfile.open(fileobj=BytesIO(archive)) as files:
            files.extractall(tree, filter="data")
    return tree


def rows(arguments: list[str]) -> Iterator[list[str]]:
    both = [
        [
            json.loads(line)
            for line in output(tree, [__file__, "--measure", *arguments]).splitlines()
        ]
        for tree in (ROOT, released_tree())
    ]
    for (name, ours, value), (_, theirs, old_value) in zip(*both, strict=True):
        cells = [name]
        for seconds, found in (ours, value), (theirs, old_value):
            cells += (
                [f"over {seconds:g}", ""] if found is None else [f"{seconds:.2f}", f"{found:.5g}"]
            )
        bound = "over " if old_value is None else ""
        yield [*cells, "" if value is None else f"{bound}{theirs / ours:.1f}"]


def first_calls() -> Iterator[list[str]]:
    for name in "kondo", "pulses":
        with tempfile.TemporaryDirectory() as cache:
            command = ["-c", FIRST_CALL.format(name=name)]
            times = [float(output(ROOT, command, NUMBA_CACHE_DIR=cache)) for _ in range(2)]
        yield [name, *(f"{seconds:.1f}" for seconds in times)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME")
    parser.add_argument("--limit", type=float, default=60.0, metavar="SECONDS")
    parser.add_argument("--table", action="append", default=[], metavar="NAME=FILE")
    parser.add_argument("--first-call", action="store_true")
    parser.add_argument("--measure", action="store_true", help="only the pmdyn on the path")
    options = parser.parse_args()
    if options.measure:
        measure(options.names, options.limit, dict(one.split("=", 1) for one in options.table))
    elif options.first_call:
        print_table(["Call", "Compiling (s)", "Compiled on disk (s)"], first_calls())
    else:
        header = ["Call", "s", "Value", "The release (s)", "Its value", "Ratio"]
        print_table(header, rows(sys.argv[1:]))
