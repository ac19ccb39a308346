"""How far the error bars and the warnings of the default call can be trusted, on random models.

    python benchmarks/calibration.py [FAMILY ...] [--seeds 9000:9200] [--limit 60] [--file FILE]

Each family in `families/` has truths that share nothing with pmdyn's error estimate. A model that
is refused with an error, or that passes the limit of CPU seconds, is counted as such. With a file,
each model's outcome is appended to it, and a later run goes on from there.
"""

import argparse
import json
import signal
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from families.case import Case
from families.few_levels import few_levels
from families.junctions import disguised, weak_dots
from families.solvable_bosons import solvable_bosons
from markdown_table import print_table

import pmdyn as pm

FAMILIES = {
    "few-levels": few_levels,
    "solvable-bosons": solvable_bosons,
    "disguised": disguised,
    "weak-dots": weak_dots,
}
REFUSALS = pm.NotUniqueError, pm.ConvergenceError, pm.TooLargeError


class OutOfTime(BaseException):
    """It passes through every handler of pmdyn's, as an interrupt does."""


@contextmanager
def cpu_limit(seconds: float) -> Iterator[None]:
    def stop(*_: object) -> None:
        raise OutOfTime

    before = signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, seconds, 1)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


def _messages(caught: list[warnings.WarningMessage]) -> list[str]:
    return [str(one.message) for one in caught if issubclass(one.category, pm.AccuracyWarning)]


def measured(case: Case) -> dict:
    """Each number's error, bar and size, and whether the call or its own accessor warned."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = case.solve()
    of_call, numbers = _messages(caught), []
    messages = list(of_call)
    for name, get, truth, floor, doubt in case.quantities:
        with warnings.catch_warnings(record=True, action="always") as caught:
            value, bar = get(result), get(result.error)
        messages += _messages(caught)
        error = np.maximum(abs(value - truth) - doubt, 0)
        columns = np.broadcast_arrays(error, bar, np.maximum(abs(truth), floor))
        warned = bool(of_call or _messages(caught))
        numbers += [[name, *row, warned] for row in np.reshape(columns, (3, -1)).T.tolist()]
    return {"outcome": "solved", "numbers": numbers, "messages": messages}


def trial(family: str, seed: int, limit: float = 60.0) -> dict:
    """The outcome of one model."""
    case = FAMILIES[family](np.random.default_rng([seed, list(FAMILIES).index(family)]))
    start = time.process_time()
    try:
        with cpu_limit(limit):
            found = measured(case)
    except OutOfTime:
        found = {"outcome": "unfinished"}
    except REFUSALS as error:
        found = {"outcome": "refused", "messages": [str(error)]}
    seconds = round(time.process_time() - start, 2)
    return {"family": family, "seed": seed, "model": case.description, "seconds": seconds} | found


def figures(trials: list[dict]) -> dict[str, float]:
    solved = [one for one in trials if one["outcome"] == "solved"]
    tables = [np.array([row[1:] for row in one["numbers"]], float).T for one in solved]
    error, bar, size, warned = np.hstack([np.empty((4, 0)), *tables])
    right = [table for table in tables if np.all(table[0] <= 0.01 * table[2])]
    return {
        "models": len(trials),
        "refused": sum(one["outcome"] == "refused" for one in trials),
        "unfinished": sum(one["outcome"] == "unfinished" for one in trials),
        "numbers": len(error),
        "silent": int(np.sum((error > 0.1 * size) & (warned == 0))),
        "covered": float(np.sum(error <= bar) / max(len(error), 1)),
        "right": len(right),
        "alarms": sum(bool(table[3].any()) for table in right),
        "seconds": float(np.median([one["seconds"] for one in trials])),
    }


def summary(one: dict) -> str:
    """One line for one model."""
    line = f"{one['seed']} {one['model']}: {one['outcome']} in {one['seconds']} s"
    if numbers := one.get("numbers"):
        name, error, bar, size, _ = max(numbers, key=lambda row: row[1] / row[3])
        outside = sum(row[1] > row[2] for row in numbers)
        line += f"; {name} off by {error / size:.1e} ± {bar / size:.1e}; {outside} outside"
    return "; ".join([line, *one.get("messages", [])[:1]])


def trials_of(
    family: str, seeds: range, limit: float, file: Path | None, verbose: bool
) -> list[dict]:
    lines = file.read_text().splitlines() if file and file.exists() else []
    done = {one["seed"]: one for one in map(json.loads, lines) if one["family"] == family}
    for seed in seeds:
        if seed in done:
            continue
        done[seed] = trial(family, seed, limit)
        if file:
            with file.open("a") as stream:
                print(json.dumps(done[seed]), file=stream)
        if verbose:
            print(summary(done[seed]), file=sys.stderr, flush=True)
    return [done[seed] for seed in seeds]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("families", nargs="*", metavar="FAMILY", help=", ".join(FAMILIES))
    parser.add_argument("--seeds", default="9000:9200", help="first:beyond the last")
    parser.add_argument("--limit", type=float, default=60.0, help="CPU seconds for each model")
    parser.add_argument("--file", type=Path, help="keeps the outcomes, one line of JSON each")
    parser.add_argument("--verbose", action="store_true", help="print a line for each model")
    given = parser.parse_args()
    if unknown := set(given.families) - set(FAMILIES):
        parser.error(f"no family {unknown.pop()!r}; there are {', '.join(FAMILIES)}")
    seeds = range(*map(int, given.seeds.split(":")))

    def row(family: str) -> list[object]:
        x = figures(trials_of(family, seeds, given.limit, given.file, given.verbose))
        counts = [x[key] for key in ("models", "refused", "unfinished", "numbers", "silent")]
        shares = [f"{x['covered']:.1%}", f"{x['alarms']} of {x['right']}", f"{x['seconds']:.1f}"]
        return [family, *counts, *shares]

    header = ["Family", "Models", "Refused", "Unfinished", "Numbers", "Over 10% off, no warning"]
    header += ["Within the bar", "Right to 1%, but warned", "Median s"]
    print_table(header, map(row, given.families or FAMILIES))


if __name__ == "__main__":
    main()
