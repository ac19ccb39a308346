"""A bias–gate map against Landauer, and how sweeps and tables scale. `--short` takes seconds."""

import argparse
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from markdown_table import print_table
from timing import cold, timed

import pmdyn as pm

BIASES = [0.5, 1.0, 1.5, 2.0, 3.0]


def junction(bias: float, gate: float) -> pm.Model:
    band = pm.Semicircle(0.5, 1.0)
    leads = {"L": pm.Lead(band, T=0.1, mu=bias / 2), "R": pm.Lead(band, T=0.1, mu=-bias / 2)}
    return pm.Model(pm.System([[gate]]), leads)


def current(bias: float, gate: float) -> float:
    return pm.embed(junction(bias, gate), modes=8).steady_state().current("L")


def landauer(bias: float, gate: float) -> float:
    return pm.exact.steady_state(junction(bias, gate)).current("L")


def map_rows(side: int, folder: Path) -> Iterator[list[str]]:
    """Each run starts with no fit at hand, and the workers' start is part of its time."""
    axes = {"bias": np.linspace(-1.5, 1.5, side), "gate": np.linspace(-1, 1, side)}
    exact = pm.sweep(landauer, axes, workers=2, progress=False)["value"]
    runs = {
        "1 worker": (1, axes, None),
        "2 workers": (2, axes, None),
        "2 workers, gate first, checkpoint": (2, dict(reversed(axes.items())), folder / "map"),
    }
    results = []
    for name, (workers, order, checkpoint) in runs.items():
        options = {"workers": workers, "checkpoint": checkpoint, "progress": False}
        found, seconds = timed(cold, pm.sweep, current, order, **options)
        results.append((seconds, found["value"]))
        error = abs(found["value"] - exact).max(skipna=False) / abs(exact).max()
        change = abs(found["value"] - results[0][1]).max()
        yield [
            name,
            f"{seconds:.1f}",
            f"{results[0][0] / seconds:.2f}",
            f"{error:.1e}",
            f"{change:g}",
        ]
    sample = [timed(cold, current, bias, 0.2)[1] for bias in (-1.3, 0.3, 1.1)]
    seconds = np.mean(sample) * side**2
    name = "A loop that fits at every point (from 3 points)"
    yield [name, f"{seconds:.0f}", f"{results[0][0] / seconds:.3f}", "", ""]


def edge_rows(side: int) -> Iterator[list[str]]:
    """Once the bias reaches the band's edges, a bound state conducts through a fit's tails."""
    axes = {"bias": BIASES, "gate": np.linspace(-1, 1, side)}
    found, exact = (pm.sweep(f, axes, progress=False)["value"] for f in (current, landauer))
    errors = abs(found - exact) / exact.max("gate")
    for name, gates in (("All gates", slice(None)), ("No bound state", slice(-0.5, 0.5))):
        worst = errors.sel(gate=gates).max("gate", skipna=False)
        yield [name, *(f"{error:.1e}" for error in worst.values)]


def scaling_rows(size: int, folder: Path) -> Iterator[list[str]]:
    """The function costs nothing here, so that the sweep's own work shows."""

    def point(x: int) -> dict[str, float]:
        return {"y": x / 3}

    def sweep(count: int, name: str | None = None, workers: int = 1) -> float:
        checkpoint = None if name is None else folder / f"{name}-{count}"
        options = {"workers": workers, "checkpoint": checkpoint, "progress": False}
        return timed(pm.sweep, point, {"x": range(count)}, **options)[1]

    def table(count: int, read: Callable[[Path], Any]) -> float:
        omega, path = np.linspace(-1, 1, count), folder / f"{count}.dat"
        if not path.exists():
            np.savetxt(path, np.column_stack([omega, 1 - omega**2]), header="omega J")
        return min(timed(read, path)[1] for _ in range(2))

    cases: list[tuple[str, int, Callable[[int], float]]] = [
        ("Points", size, sweep),
        ("Points, checkpoint", size, lambda n: sweep(n, "one")),
        ("Points, resuming that checkpoint", size, lambda n: sweep(n, "one")),
        ("Points, checkpoint, 2 workers", size // 5, lambda n: sweep(n, "two", 2)),
        ("Rows, read_spectral_density", 10 * size, lambda n: table(n, pm.read_spectral_density)),
        ("Rows, numpy.loadtxt", 10 * size, lambda n: table(n, np.loadtxt)),
    ]
    for name, count, run in cases:
        few, many = run(count), run(10 * count)
        yield [name, f"{count:,}", f"{few:.3f}", f"{many:.3f}", f"{many / few:.1f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--short", action="store_true")
    side, size = (5, 500) if parser.parse_args().short else (41, 10_000)
    # Beyond a gate of ±0.5 the level forms a bound state, which carries no current.
    warnings.filterwarnings("ignore", "(?s).*bound state")
    # So that no timing includes an import:
    pm.sweep(current, {"bias": [0.0], "gate": [0.0]}, progress=False)
    with tempfile.TemporaryDirectory() as folder:
        print_table(
            [f"{side} × {side} map, 8 modes", "s", "Speed", "Error / peak", "Change of a number"],
            map_rows(side, Path(folder)),
        )
        print_table(["Error / peak at the bias", *map(str, BIASES)], edge_rows(side))
        print_table(
            ["Scaling", "Count", "s", "s for ten times as many", "Ratio"],
            scaling_rows(size, Path(folder)),
        )
