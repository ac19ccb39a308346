"""The Mollow triplet of a quantum dot, and what its phonons do to it. Energies are in 1/ps."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pmdyn as pm

RABI, DECAY = 0.25, 0.02
ALPHA, CUTOFF = 0.03, 2.2  # The deformation potential of a dot in GaAs.
KELVIN = 0.1309

lower = pm.Space(levels=[2]).a(0)
exciton = lower.dag() * lower


def dot(kelvin: float | None) -> pm.Model:
    """In the frame of a laser that is resonant with the line, which the phonons lower."""
    H, baths = RABI / 2 * (lower + lower.dag()), {}
    if kelvin is not None:
        energies = np.linspace(0, 4 * CUTOFF, 801)
        J = 2 * np.pi * ALPHA * energies**3 * np.exp(-((energies / CUTOFF) ** 2))
        baths["phonons"] = pm.BosonBath(pm.Tabulated(energies, J), kelvin * KELVIN, exciton)
        H += ALPHA * np.sqrt(np.pi) * CUTOFF**3 / 4 * exciton
    return pm.Model(pm.System(H, dissipators=[np.sqrt(DECAY) * lower]), baths)


def main(output: Path = Path("output"), quick: bool = False) -> None:
    omega = 0.2 * np.sinh(np.linspace(-4, 4, 1601))
    figure, (near, far) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    for kelvin in [None, 4] if quick else [None, 4, 20]:
        emission = pm.steady_state(dot(kelvin)).spectrum(lower.dag(), lower, omega)
        label = "no phonons" if kelvin is None else f"{kelvin} K"
        side = omega > RABI / 2
        print(f"{label}: side peak at {omega[side][emission[side].argmax()]:.4f}")
        near.plot(omega, emission, label=label)
        far.semilogy(omega, emission)
    near.set(xlim=(-0.45, 0.45), ylabel="emission (ps)", title="The phonons lower the splitting")
    far.set(xlim=(-5, 5), ylim=(1e-4, 1e2), title="and add a sideband")
    for axes in near, far:
        axes.set_xlabel("detuning from the laser (1/ps)")
    near.legend(frameon=False)
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "mollow.png", dpi=110)
    plt.close(figure)


if __name__ == "__main__":
    main()
