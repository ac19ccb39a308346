"""The default call against QuTiP's HEOM, on the models of QuTiP's own HEOM tutorials.

    python benchmarks/tutorials.py [NAME ...]
    python benchmarks/tutorials.py --search SECONDS [NAME ...]

pmdyn's time is that of the default call with its error bar and its fits, in a warm process. Its
accuracy is that error bar. HEOM's time is that of its fastest setting that is as accurate, plus
that of the next finer one, which its user needs in order to know so. Times are CPU times.

`tutorial_settings.json` lists HEOM's settings, each the fastest that the search found for its
error. The search tries numbers of terms and depths by growing size for the given time, and then the
other integrators on the best of them. It measures errors against pmdyn at the `rtol` that
each model names.
"""

import argparse
import json
import math
import multiprocessing
import signal
import time
import warnings
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from markdown_table import print_table
from slow_calls import warm_up
from timing import cold, cpu_timed
from tutorial_models import TUTORIALS, Setting, Tutorial

STORED = Path(__file__).with_name("tutorial_settings.json")

FINER = 2
"""A setting counts as the next finer one if its error is this many times smaller."""

LONG_SEARCH = 200.0
"""The seconds of a search for a model that has no stored settings yet."""

PATIENCE = 5
"""The finer run is stopped once it has taken this many times as long as pmdyn."""


class Run(NamedTuple):
    setting: Setting
    error: float
    seconds: float


def distance(model: Tutorial, values: np.ndarray, reference: np.ndarray) -> float:
    return float(np.nan_to_num(abs(values - reference) / model.unit(reference), nan=np.inf).max())


def attempt(
    model: Tutorial, setting: Setting, reference: np.ndarray, accuracy: float, limit: float = 0.0
) -> Run:
    """One run of HEOM, with the tolerances of its integrator set for `accuracy`.

    With a `limit` in seconds it runs in a copy of this process, which is ended at that CPU time.
    """
    if limit:
        receiver, sender = multiprocessing.Pipe(duplex=False)

        def limited() -> None:
            signal.setitimer(signal.ITIMER_PROF, limit)
            sender.send(attempt(model, setting, reference, accuracy))

        child = multiprocessing.get_context("fork").Process(target=limited)
        child.start()
        child.join()
        return receiver.recv() if receiver.poll() else Run(setting, math.inf, limit)
    start = time.process_time()
    try:
        error = distance(model, model.theirs(setting, accuracy), reference)
    except RuntimeError:  # Its GMRES did not converge.
        error = math.inf
    return Run(setting, error, time.process_time() - start)


def fastest(runs: list[Run]) -> list[Run]:
    """Those that are more accurate than every faster one."""
    kept: list[Run] = []
    for run in sorted(runs, key=lambda run: run.seconds):
        if run.error < 0.8 * (kept[-1].error if kept else 0.1):
            kept.append(run)
    return kept


def searched(model: Tutorial, seconds: float) -> list[Run]:
    reference, bars = model.ours(rtol=model.reference_rtol)
    accuracy = min(float((bars / model.unit(reference)).max()), model.reference_rtol)
    grid = product(model.expansions, model.terms, range(1, 25), model.methods[:1])
    settings = [Setting(*one) for one in grid if model.exponents(Setting(*one))]

    def size(setting: Setting) -> int:
        return math.comb(model.exponents(setting) + setting.depth, setting.depth)

    runs: dict[Setting, Run] = {}
    converged = set()
    spent = 0.0
    for setting in sorted(settings, key=size):
        if setting[:2] in converged:
            continue
        if spent >= seconds:
            break
        runs[setting] = run = attempt(model, setting, reference, accuracy, seconds - spent)
        spent += run.seconds
        if run.error < accuracy / 10:
            break
        # Once the depth no longer changes the error, it is that of the expansion.
        before = [runs.get(setting._replace(depth=setting.depth - back)) for back in (1, 2)]
        if all(one and abs(one.error - run.error) < 0.02 * run.error for one in before):
            converged.add(setting[:2])
    others = [
        attempt(model, run.setting._replace(method=method), reference, accuracy, 2 * run.seconds)
        for run in fastest(list(runs.values()))
        if run.seconds < seconds / 20
        for method in model.methods[1:]
    ]
    return fastest([*runs.values(), *others])


def row(name: str, ladder: list[tuple[Setting, float]]) -> list[str]:
    model = TUTORIALS[name]
    (values, bars), ours = cpu_timed(cold, model.ours)
    accuracy = float((bars / model.unit(values)).max())
    good = [(setting, error) for setting, error in ladder if error <= accuracy]
    setting, error = good[0] if good else ladder[-1]
    finer = [one for one, other in good if other <= error / FINER]
    finer.append(setting._replace(terms=setting.terms, depth=setting.depth + 1))
    goal = max(accuracy, 1e-4)
    runs = [attempt(model, setting, values, goal)]
    runs.append(
        attempt(model, finer[0], values, goal, limit=max(PATIENCE * ours, 2 * runs[0].seconds))
    )
    theirs = sum(run.seconds for run in runs)
    bound = "" if good and math.isfinite(runs[1].error) else "over "
    return [
        name,
        f"{accuracy:.0e}",
        f"{ours:.2f}",
        bound + " + ".join(f"{run.seconds:.2f}" for run in runs),
        f"{setting.expansion} {setting.terms}, depth {setting.depth}, {setting.method}",
        f"{runs[0].error:.0e}",
        f"{bound}{theirs / ours:.2g}" if good else "",
    ]


def rows(names: list[str]) -> Iterator[list[str]]:
    stored = json.loads(STORED.read_text())
    warm_up()
    for name in "drude", "heat", "pulses":
        TUTORIALS[name].theirs(Setting(*stored[name][0][0]), 0.1)
    for name in names:
        if not stored.get(name):
            store_search(name, LONG_SEARCH)
            stored = json.loads(STORED.read_text())
        yield row(name, [(Setting(*setting), error) for setting, error in stored[name]])


def store_search(name: str, seconds: float) -> None:
    runs = searched(TUTORIALS[name], seconds)
    print(
        name,
        *(f"{run.setting}: {run.error:.1e} in {run.seconds:.2f} s" for run in runs),
        sep="\n  ",
    )
    stored = json.loads(STORED.read_text()) if STORED.exists() else {}
    stored[name] = [[run.setting, float(f"{run.error:.1e}")] for run in runs]
    lines = (f'  "{key}": {json.dumps(ladder)}' for key, ladder in stored.items())
    STORED.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(TUTORIALS))
    parser.add_argument("--search", type=float, metavar="SECONDS", help="for each model")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if options.search:
        for one in options.names or TUTORIALS:
            store_search(one, options.search)
    else:
        header = [
            "Model",
            "Error bar",
            "pmdyn (s)",
            "HEOM (s)",
            "Its setting",
            "Difference",
            "Ratio",
        ]
        print_table(header, rows(options.names or list(TUTORIALS)))
