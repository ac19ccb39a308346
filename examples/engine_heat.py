"""The heat that a quantum dot engine draws in one run, from quantum-jump trajectories.

The mean grows with the duration and the spread only with its root, so long runs are more reliable.
The dashed curves are Gaussians with the exact mean and heat noise. The jumps spread slightly more,
since the modes themselves hold a fluctuating energy.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import pmdyn as pm

HOT, COLD, LEVEL, LOAD = 1.0, 0.25, 1.0, 0.4


def engine() -> pm.Model:
    """Each lead is a narrow band around the level, so that 40 modes resolve it."""
    band = pm.Semicircle(0.2, half_width=0.4, center=LEVEL)
    leads = {"hot": pm.Lead(band, T=HOT, mu=0.0), "cold": pm.Lead(band, T=COLD, mu=LOAD)}
    return pm.Model(pm.System([[LEVEL]]), leads)


def main(output: Path = Path("output"), quick: bool = False) -> None:
    extended = pm.embed(engine(), modes=40, method="grid")
    exact = pm.exact.steady_state(engine())
    rate, noise = exact.heat_current("hot"), exact.heat_noise("hot")
    print(f"exact: heat current {rate:.4f}, heat noise {noise:.3f}")

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    for duration in (1000, 4000):
        runs = extended.trajectories(duration, 6 if quick else 300, seed=1)
        mean, error = runs.heat_current("hot"), runs.error.heat_current("hot")
        spread = runs.heat("hot").var() / duration
        print(f"t = {duration}: heat current {mean:.4f} ± {error:.4f}, variance/t {spread:.3f}")
        pm.plots.distribution(runs, "hot", quantity="heat", label=f"t = {duration}", ax=right)
        gaussian = stats.norm(rate * duration, np.sqrt(noise * duration))
        heats = np.linspace(*gaussian.interval(0.999), 101)
        right.plot(heats, gaussian.pdf(heats), "k--", linewidth=1)

    for jumps in runs.jumps[:6]:
        hot = jumps[jumps.lead == "hot"]
        left.step(hot.time, (hot.direction * hot.energy).cumsum(), where="post", linewidth=1)
    left.plot([0, duration], [0, rate * duration], "k--", label="exact mean")
    left.set(xlabel="t", ylabel="heat from lead hot")
    left.legend()
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "engine_heat.png", dpi=110)
    plt.close(figure)


if __name__ == "__main__":
    main()
