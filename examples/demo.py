"""The main job: leads → pseudomodes → `mesolve`, checked against the exact result.

The leads have the example J of Alford, Bettmann and Landi, "Subtleties in the pseudomodes
formalism": a semicircle plus a wide Lorentzian.
"""

import warnings
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import qutip

import pmdyn as pm


def embed_aloud(model: pm.Model, **options: Any) -> pm.Extended:
    """`pm.embed`, with its warnings printed in their place among the tables."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        extended = pm.embed(model, **options)
    for warning in caught:
        print(f"Warning: {warning.message}.")
    return extended


def main(output: Path = Path("output"), quick: bool = False) -> None:
    J = pm.Semicircle(height=1.0, half_width=1.0) + pm.Lorentzian(0.04 * 6 / 9, half_width=3.0)
    leads = {"L": pm.Lead(J, T=0.1, mu=+0.25), "R": pm.Lead(J, T=0.1, mu=-0.25)}
    model = pm.Model(pm.System([[0.2]]), leads)

    methods = {
        "The thermal fit": {"modes": 6},
        "The paper's route: ESPRIT, inversion, local dissipators": {"modes": 6, "method": "esprit"},
        "A uniform grid": {"modes": 40 if quick else 400, "method": "grid", "window": (-4, 4)},
    }
    embedded = []
    for title, options in methods.items():
        print(f"\n== {title} ==\n")
        embedded.append(embed_aloud(model, **options))
        print(pm.verify(embedded[-1]))

    print("\n== The current from L, by each method ==\n")
    true = pm.exact.steady_state(model).current("L")
    for title, extended in zip(methods, embedded, strict=True):
        current = extended.steady_state().current("L")
        print(f"{current:.5f}  off by {abs(current / true - 1):6.1%}  {title}")
    print(f"{true:.5f}  exact")

    print("\n== mesolve on 7 modes: the level, and only three for each lead ==\n")
    times = np.linspace(0, 2 if quick else 12, 121)
    small = embed_aloud(model, modes=3)
    q = small.to_qutip()
    e_ops = [q.number(0), q.current("L")]
    options = {"atol": 1e-11, "rtol": 1e-9}
    run = qutip.mesolve(q.H, q.initial_state([0]), times, q.c_ops, e_ops=e_ops, options=options)
    exact = pm.exact.evolve(model, times, initial=[0])
    same, better = (extended.evolve(times, initial=[0]) for extended in (small, embedded[0]))

    for name, other in (("the covariance solver on the same modes", same), ("exact", exact)):
        n = abs(run.expect[0] - other.occupations[:, 0]).max()
        current = abs(run.expect[1] - other.current("L")).max()
        print(f"Largest difference from {name}: {n:.1e} in n(t), {current:.1e} in I(t)")

    figure, (fit, filling, flow) = plt.subplots(1, 3, figsize=(11, 3.3), layout="constrained")
    omega, modes = np.linspace(-1.6, 1.6, 401), embedded[0].modes["L"]
    fit.plot(omega, J(omega), "k", lw=3, alpha=0.25, label="exact J and J·f")
    fit.plot(omega, J(omega) * leads["L"].occupation(omega), "k", lw=3, alpha=0.25)
    fit.plot(omega, modes.spectral_density(omega), "C0", label="J, 6 modes")
    fit.plot(omega, modes.filled_density(omega), "C2", label="J·f, 6 modes")
    fit.set(xlabel="ω", ylabel="spectral density", title="The fit of lead L", ylim=(0, 1.4))
    curves = [
        (filling, "Occupation", "n(t)", lambda result: result.occupations[:, 0]),
        (flow, "Current from L", "I(t)", lambda result: result.current("L")),
    ]
    for (axes, title, label, curve), values in zip(curves, run.expect, strict=True):
        axes.plot(times, curve(exact), "k", lw=3, alpha=0.25, label="exact")
        axes.plot(times, curve(better), "C0", label="6 modes a lead, covariance")
        axes.plot(times, np.real(values), "C1--", label="3 modes a lead, mesolve")
        axes.set(xlabel="t", ylabel=label, title=title)
    for axes, place in ((fit, "upper left"), (filling, "lower right")):
        axes.legend(frameon=False, fontsize="small", loc=place)
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "demo.png", dpi=110)
    plt.close(figure)
    print(f"\nThe figure is {output / 'demo.png'}")


if __name__ == "__main__":
    main()
