"""A quantum dot between a hot and a cold lead: power against efficiency, as the load grows.

A broad level gives more power and less efficiency, since it filters energies less sharply.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pmdyn as pm

HOT, COLD, LEVEL = 0.4, 0.2, 0.9
CARNOT = 1 - COLD / HOT


def engine(coupling: float, load: float) -> pm.Model:
    band = pm.Semicircle(coupling, half_width=3.0)
    leads = {"hot": pm.Lead(band, T=HOT, mu=0.0), "cold": pm.Lead(band, T=COLD, mu=load)}
    return pm.Model(pm.System([[LEVEL]]), leads)


def performance(states: list[pm.SteadyState]) -> np.ndarray:
    """Rows of the efficiency, as a share of Carnot's, and of the power."""
    return np.array([(s.efficiency / CARNOT, s.power) for s in states]).T


def main(output: Path = Path("output"), quick: bool = False) -> None:
    # An infinitely sharp level stalls at the load LEVEL · CARNOT, and a broad one earlier.
    loads = np.linspace(0, LEVEL * CARNOT, 4 if quick else 121)
    figure, axes = plt.subplots(figsize=(5.5, 3.8), layout="constrained")
    for k, coupling in enumerate((0.01, 0.05, 0.2)):
        exact = [pm.exact.steady_state(engine(coupling, load)) for load in loads]
        exact = [state for state in exact if state.power > 0]
        ours = [pm.embed(state.model, modes=8).steady_state() for state in exact[::8]]
        axes.plot(*performance(exact), f"C{k}", label=f"J = {coupling:g}")
        efficiency, power = performance(ours)
        axes.plot(efficiency, power, f"C{k}o", ms=4)
        best = power.argmax()
        print(f"J = {coupling:g}: power {power[best]:.3e} at {efficiency[best]:.0%} of Carnot")
    axes.set(xlabel="efficiency / Carnot", ylabel="power", xlim=(0, 1), ylim=0)
    axes.set_title("Lines: exact. Dots: 8 modes a lead")
    axes.legend(frameon=False)
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "heat_engine.png", dpi=110)
    plt.close(figure)


if __name__ == "__main__":
    main()
