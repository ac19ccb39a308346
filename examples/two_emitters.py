"""Two emitters that exchange a photon through a lossy cavity, and the state that stays dark."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import qutip

import pmdyn as pm

COUPLINGS = np.array([1.0, 1.0])  # of each emitter to the cavity; they set the unit of energy
LOSS = 0.5
SPACE = pm.Space(levels=[2, 2])
LOWERING = [SPACE.a(0), SPACE.a(1)]
NUMBERS = [lower.dag() * lower for lower in LOWERING]


def emitters(detuning: float) -> pm.Model:
    """A damped mode is a Lorentzian J. That both emitters see the same mode makes J a matrix."""
    line = pm.Lorentzian(height=4 / LOSS, half_width=LOSS / 2, center=0.0)
    J = np.outer(COUPLINGS.conj(), COUPLINGS) * line
    cavity = pm.BosonBath(J, T=0, operator=LOWERING, rotating_wave=True)
    return pm.Model(pm.System(detuning * sum(NUMBERS)), {"cavity": cavity})


def main(output: Path = Path("output"), quick: bool = False) -> None:
    cases = [(0.0, 12.0, "on resonance: through a real photon")]
    if not quick:
        cases.append((6.0, 40.0, "detuned by 6g: through a virtual one"))
    figure, panels = plt.subplots(
        1, len(cases), figsize=(9, 3.4), sharey=True, squeeze=False, layout="constrained"
    )
    for axes, (detuning, duration, title) in zip(panels[0], cases, strict=True):
        times = np.linspace(0, duration, 241)
        run = pm.evolve(emitters(detuning), times, initial=qutip.basis([2, 2], [1, 0]))
        first, second = (run.expect(number) for number in NUMBERS)
        print(f"detuning {detuning:g}: the second emitter holds up to {second.max():.4f}")
        axes.plot(times, first, label="first emitter")
        axes.plot(times, second, label="second emitter")
        # Half of the start is the antisymmetric state, which the cavity does not see.
        axes.axhline(0.25, color="k", linestyle=":", label="share of the dark state")
        axes.set(xlabel="time × g", title=title)
    panels[0, 0].set_ylabel("excitation")
    panels[0, 0].legend(frameon=False)
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "two_emitters.png", dpi=110)
    plt.close(figure)


if __name__ == "__main__":
    main()
