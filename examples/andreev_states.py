"""Andreev states in the dI/dV of a dot between a normal probe and a superconductor.

Energies are in units of the gap. The superconductor pairs the dot's two spins, so its level has a
mirror image, and the two repel each other. A large U leaves one spin on the dot, and the peak is
then the transition from that doublet to the singlet.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pmdyn as pm

DOT = pm.Space(1, spin=True)


def junction(level: float, bias: float, T: float, U: float = 0.0) -> pm.Model:
    leads = {
        "N": pm.Lead(pm.WideBand(0.1), T=T, mu=bias, sites=DOT.sites(0)),
        "S": pm.Superconductor(pm.WideBand(0.6), gap=1.0, T=T, broadening=0.02),
    }
    H = level * DOT.n(0) + U * DOT.n(0, "up") * DOT.n(0, "down")
    return pm.Model(pm.System(H), leads)


def conductance_at_zero_temperature(level: float, biases: np.ndarray) -> np.ndarray:
    """In units of e²/h. An Andreev reflection takes two electrons, and a quasiparticle one."""
    model = junction(level, 0.0, 0.0)
    andreev = pm.exact.transmission(model, biases, "N", "N", andreev=True)
    return 2 * andreev + pm.exact.transmission(model, biases, "S", "N")


def current(model: pm.Model) -> float:
    """To about a percent, and with no error bar, which would double the time."""
    extended = pm.embed(model, tol=3e-3)
    return extended.steady_state(pm.solvers.Balanced(tol=0.02), check=False).current("N")


def main(output: Path = Path("output"), quick: bool = False) -> None:
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    levels, biases = np.linspace(-2, 2, 5 if quick else 161), np.linspace(-1.5, 1.5, 301)
    values = np.array([conductance_at_zero_temperature(level, biases) for level in levels])
    picture = left.pcolormesh(levels, biases, values.T, cmap="magma", rasterized=True)
    figure.colorbar(picture, label="dI/dV / (e²/h)")
    left.set(xlabel="level / Δ", ylabel="bias / Δ", title="U = 0, T = 0")

    # With ħ = e = 1, the conductance e²/h is 1/2π.
    biases = np.array([0.4] if quick else np.linspace(0, 0.9, 19))
    states = [pm.exact.steady_state(junction(0.0, bias, 0.05)) for bias in biases]
    slopes = [2 * np.pi * state.differential_conductance("N", {"N": 1}) for state in states]
    print(f"U = 0: dI/dV = {np.interp(0.4, biases, slopes):.3f} e²/h at the bias 0.4")
    right.plot(biases, slopes, "o-", ms=3, label="U = 0")

    # With interactions, a whole curve is cheaper as the differences of its currents.
    biases = np.array([] if quick else np.linspace(0, 0.9, 11))
    currents = [current(junction(-1.0, bias, 0.05, U=2.0)) for bias in biases]
    slopes = 2 * np.pi * np.diff(currents) / np.diff(biases)
    right.plot((biases[1:] + biases[:-1]) / 2, slopes, "o-", ms=3, label="U = 2Δ")
    right.set(xlabel="bias / Δ", ylabel="dI/dV / (e²/h)", title="Half filling, T = 0.05Δ")
    right.legend(frameon=False)
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "andreev_states.png", dpi=110)
    plt.close(figure)


if __name__ == "__main__":
    main()
