"""The Mott transition of the half-filled Hubbard model, by dynamical mean-field theory.

On a Bethe lattice of half-width 1, one site sees the others as a lead with J = (π/2) A, where A is
its own spectral function. The loop finds that A on the real axis. It takes a few minutes.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pmdyn as pm

T = 0.05
OMEGA = 0.25 * np.sinh(np.linspace(-3.8, 3.8, 240))  # Dense near 0, but off a Mott pole there.
WIDTHS = np.gradient(OMEGA)

space = pm.Space(1, spin=True)
DOUBLE = space.n(0, "up") * space.n(0, "down")


def lattice_spectrum(U: float, sigma: np.ndarray) -> np.ndarray:
    """A of the lattice from the self-energy. At half filling it is even in ω."""
    z = OMEGA + U / 2 - sigma.real + 1j * abs(sigma.imag)
    A = -2 * (z - np.sqrt(z - 1) * np.sqrt(z + 1)).imag / np.pi
    return (A + A[::-1]) / 2


def impurity(U: float, A: np.ndarray) -> tuple[float, np.ndarray]:
    """The double occupancy and the self-energy of a site whose neighbours have the spectrum A."""
    lead = pm.Lead(pm.Tabulated(OMEGA, np.pi / 2 * A), T, mu=0, sites=space.sites(0))
    model = pm.Model(pm.System(U * DOUBLE - U / 2 * space.n(0)), {"lattice": lead})
    # Error bars would triple the work. For them, solve the last lead again with check=True.
    state = pm.steady_state(model, rtol=0.03, check=False)
    return state.expect(DOUBLE), state.self_energy(OMEGA)[:, 0, 0]


def mixed(guesses: list[np.ndarray], results: list[np.ndarray]) -> np.ndarray:
    """Anderson's mixing: the combination of the last three results that would change least."""
    last, changes = np.array(results[-3:]), (np.array(results[-3:]) - guesses[-3:]) * WIDTHS**0.5
    weights = np.linalg.lstsq(np.diff(changes, axis=0).T, changes[-1])[0]
    A = np.maximum(last[-1] - weights @ np.diff(last, axis=0), last[-1] / 2)
    return A / (A @ WIDTHS)


def solve(U: float, most_iterations: int = 10) -> tuple[np.ndarray, np.ndarray]:
    """A and the self-energy, once an iteration moves under 0.3% of A's weight, or at the last."""
    # The first guess is an isolated site, with the pole of its self-energy broadened.
    guesses, results = [lattice_spectrum(U, U / 2 + U**2 / 4 / (OMEGA + 1j))], []
    for _ in range(most_iterations):
        double, sigma = impurity(U, guesses[-1])
        results.append(lattice_spectrum(U, sigma))
        moved = abs(results[-1] - guesses[-1]) @ WIDTHS
        if moved < 3e-3:
            break
        guesses.append(mixed(guesses, results))
    print(f"U = {U:g}: double occupancy {double:.4f}; iteration {len(results)} moved {moved:.1%}")
    return results[-1], sigma


def main(output: Path = Path("output"), quick: bool = False) -> None:
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    for U in [1.0] if quick else [1.0, 2.0, 3.5]:
        A, sigma = solve(U)
        left.plot(OMEGA, A, label=f"U = {U:g}")
        right.semilogy(OMEGA, -sigma.imag)
    left.set(xlabel="ω", ylabel="A(ω)", xlim=(-4, 4), title="From a metal to a Mott insulator")
    right.set(xlabel="ω", ylabel="−Im Σ(ω)", xlim=(-4, 4), ylim=(1e-3, 1e3))
    left.legend(frameon=False)
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "dmft.png", dpi=110)
    plt.close(figure)


if __name__ == "__main__":
    main()
