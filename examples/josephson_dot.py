"""The 0–π transition of a quantum dot between two superconductors.

Energies are in units of the gap. At a small U the dot is a singlet, whose supercurrent follows the
phase. At a large U it holds one spin, and the current is reversed. In between, the phase itself
drives the transition.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pmdyn as pm

DOT = pm.Space(1, spin=True)
BAND = pm.WideBand(2.0)
DOUBLE = DOT.n(0, "up") * DOT.n(0, "down")


def junction(U: float, phase: float) -> pm.Model:
    """The dot is half filled. The broadening lets the Andreev states reach equilibrium."""
    leads = {
        "L": pm.Superconductor(BAND, gap=1.0, T=0.02, broadening=0.01),
        "R": pm.Superconductor(BAND, gap=1.0, T=0.02, broadening=0.01, phase=phase),
    }
    return pm.Model(pm.System(U * (DOUBLE - DOT.n(0) / 2)), leads)


def main(output: Path = Path("output"), quick: bool = False) -> None:
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    phases = np.array([0.5] if quick else np.linspace(0.1, 0.9, 9))
    moment = DOT.n(0) - 2 * DOUBLE
    for U in (2.0,) if quick else (2.0, 8.0, 12.0):
        states = [pm.steady_state(junction(U, np.pi * phase), rtol=0.1) for phase in phases]
        currents = [state.current("L") for state in states]
        errors = [state.error.current("L") for state in states]
        print(f"U = {U:g}: current {np.interp(0.5, phases, currents):.4f} at φ = π/2")
        left.errorbar(phases, currents, errors, fmt="o-", ms=3, capsize=2, label=f"U = {U:g}Δ")
        right.plot(phases, [state.expect(moment) for state in states], "o-", ms=3)
    left.axhline(0, color="gray", lw=0.5)
    left.set(xlabel="φ / π", ylabel="current / (eΔ/ħ)", xlim=(0, 1), title="The supercurrent")
    left.legend(frameon=False)
    right.set(xlabel="φ / π", ylabel="⟨(n↑ − n↓)²⟩", xlim=(0, 1), title="The local moment")
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "josephson_dot.png", dpi=110)
    plt.close(figure)


if __name__ == "__main__":
    main()
