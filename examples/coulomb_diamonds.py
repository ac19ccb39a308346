"""Coulomb diamonds of a spinful dot: a bias–gate sweep of an interacting model, on all cores.

The dot holds 0, 1 or 2 electrons. No current flows inside a diamond, where both energies for
adding one, ε and ε + U, lie outside the bias window.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pmdyn as pm

U, T = 2.0, 0.15
BAND = pm.Lorentzian(height=0.1, half_width=3.0)


def point(bias: float, gate: float, modes: int = 3) -> dict[str, float]:
    """The gate is zero where the dot is half filled."""
    dot = pm.System(-(gate + U / 2) * np.eye(2), U={(0, 1): U})
    leads = {
        "L": pm.Lead(BAND, T=T, mu=+bias / 2, sites=[0, 1]),
        "R": pm.Lead(BAND, T=T, mu=-bias / 2, sites=[0, 1]),
    }
    # The two leads have one J, so one set of modes for each spin stands for both.
    state = pm.embed(pm.Model(dot, leads), modes, merge=True).steady_state()
    return {"current": state.current("L"), "charge": state.occupations.sum()}


def main(output: Path = Path("output"), quick: bool = False) -> None:
    axes = {
        "bias": np.linspace(-3, 3, 3 if quick else 31),
        "gate": np.linspace(-2, 2, 2 if quick else 21),
    }
    data = pm.sweep(point, axes, workers=1 if quick else -1)
    output.mkdir(parents=True, exist_ok=True)
    pm.save(data, output / "coulomb_diamonds.nc", inputs={"U": U, "T": T, "J": BAND, "modes": 3})

    if not quick:
        some = {name: values[len(values) // 2 + 1 :: 4] for name, values in axes.items()}
        finer = pm.sweep(lambda bias, gate: point(bias, gate, modes=4), some, workers=-1)
        change = abs(finer["current"] - data["current"]).max() / data["current"].max()
        print(f"With one more mode, sampled currents change by at most {change:.1%} of the peak")

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    pm.plots.stability_diagram(data["gate"], data["bias"], data["current"], ax=left)
    left.plot([-U / 2, 0, U / 2, 0, -U / 2], [0, U, 0, -U, 0], "w:", linewidth=1)
    left.set_title(f"U = {U:g}, T = {T:g}; dotted: the isolated dot")
    pm.plots.stability_diagram(
        data["gate"], data["bias"], data["charge"], differential=False, ax=right
    )
    right.set_title("Electrons on the dot")
    figure.savefig(output / "coulomb_diamonds.png", dpi=110)
    plt.close(figure)
    print(f"The figure is {output / 'coulomb_diamonds.png'}")


if __name__ == "__main__":
    main()
