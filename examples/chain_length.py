"""The current through an interacting chain against its length, from ballistic to diffusive."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import pmdyn as pm

T, BIAS = 4.0, 2.0
BAND = pm.Lorentzian(height=2.0, half_width=6.0)


def chain(sites: int, U: float) -> pm.Model:
    """Spinless fermions with the hopping 1, which repel each other. Above U = 2 they diffuse."""
    space = pm.Space(sites)
    c, n = space.c, space.n
    hops = sum(c(i).dag() * c(i + 1) for i in range(sites - 1))
    repulsion = sum((n(i) - 0.5) * (n(i + 1) - 0.5) for i in range(sites - 1))
    leads = {
        "L": pm.Lead(BAND, T=T, mu=+BIAS / 2, sites=[0]),
        "R": pm.Lead(BAND, T=T, mu=-BIAS / 2, sites=[sites - 1]),
    }
    return pm.Model(pm.System(U * repulsion - hops - hops.dag()), leads)


def main(output: Path = Path("output"), quick: bool = False) -> None:
    lengths = [4] if quick else [4, 8, 14, 24]
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    for U in (3.0,) if quick else (0.0, 1.0, 3.0):
        # A small bond dimension keeps this short, and is good to a few percent at so high a T.
        solver = pm.solvers.Mps(max_bond=54) if U else "auto"
        states = [pm.steady_state(chain(sites, U), solver=solver, rtol=0.1) for sites in lengths]
        currents = np.array([(state.current("L"), state.error.current("L")) for state in states])
        for sites, (value, error) in zip(lengths, currents, strict=True):
            print(f"U = {U:g}, {sites:2} sites: current {value:.5f} ± {error:.5f}")
        left.errorbar(lengths, *currents.T, fmt="o-", ms=4, capsize=3, label=f"U = {U:g}")
        longest = states[-1]
        right.errorbar(range(lengths[-1]), longest.occupations, longest.error.occupations, fmt=".-")

    ends = np.array([lengths[-1] / 2, lengths[-1]])
    left.plot(ends, 0.8 * currents[-1, 0] * ends[1] / ends, "k:", label="1/length")
    left.set(xscale="log", yscale="log", xlabel="sites", ylabel="current")
    left.set_xticks(lengths, map(str, lengths))
    left.set_xticks([], minor=True)
    left.legend(frameon=False)
    right.set(xlabel="site", ylabel="occupation", title=f"{lengths[-1]} sites")
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "chain_length.png", dpi=110)
    plt.close(figure)


if __name__ == "__main__":
    main()
