"""What the samples of format version 3 hold. `python tests/format_3.py` wrote them.

Never write them again: they stand for the files that users have.
"""

import warnings
from pathlib import Path

import numpy as np
import qutip

import pmdyn as pm
from pmdyn.baths.filling import Fermi, mixture
from pmdyn.files.signals import Box, Cosine, Gaussian

SAMPLES = Path(__file__).parent / "samples"
BAND = pm.Lorentzian(0.5, 1.0)
PAULI = [[0, 1], [1, 0]], [[1, 0], [0, -1]]


def inputs():
    """Values that a user builds, and that must come back equal."""
    space = pm.Space(1, spin=True, levels=[3])
    a, n = space.a(0), space.n(0)
    H = 2 * space.n(0, "up") * space.n(0, "down") + 0.3 * n * (a + a.dag()) + a.dag() * a
    pulses = [(n, Cosine(0.1, 2.0)), (n, Gaussian(0.2, 1.0, 0.5)), (n, Box(0.3, 2.0, 1.0))]
    first, second = qutip.enr_destroy([3, 3], 2)
    steps = mixture([(0.5, Fermi(0.1, 0.5)), (0.5, Fermi(0.1, -0.5))])
    return {
        "formula": H,
        "system": pm.System(H, drive=pulses, dissipators=[0.1 * a]),
        "restricted": pm.System(interaction=first.dag() * second + second.dag() * first),
        "lattice": pm.Lattice([[0.1]], [[1.0]], [[0.5]]),
        "superconductor": pm.Superconductor(BAND, 0.4, 0.1, sites=[0, 1], phase=1, broadening=0.1),
        "two steps": pm.Lead(BAND, distribution=steps),
        "distribution": pm.Lead(pm.FlatBand(1, 1), distribution=lambda x: (1 - np.tanh(x)) / 4),
        "bosons": pm.BosonBath(pm.Semicircle(0.1, 0.5, 1) * [[1, 0.5], [0.5, 1]], 0.3, PAULI),
    }


def junction():
    leads = {"L": pm.Lead(BAND, 0.1, 0.25), "R": pm.Lead(BAND, 0.1, -0.25)}
    return pm.Model(pm.System([[0.2]]), leads)


def andreev(J):
    leads = {
        "N": pm.Lead(BAND, 0.2, 0.3, [0, 1]),
        "S": pm.Superconductor(J, 0.4, 0.2, sites=[0, 1], broadening=0.1),
    }
    return pm.Model(pm.System(0.1 * np.eye(2)), leads)


def probed():
    return pm.Model(pm.System([[0.2]]), {**junction().leads, "P": pm.Lead(0.2 * BAND, 0.3, 0.0)})


def chain():
    h = 0.5 * (np.eye(3, k=1) + np.eye(3, k=-1))
    leads = {"L": pm.Lead(BAND, 2.0, 1.0, 0), "R": pm.Lead(BAND, 2.0, -1.0, 2)}
    return pm.Model(pm.System(h, {(0, 1): 0.5, (1, 2): 0.5}), leads)


def results():
    """Values that pmdyn computes."""
    on_lattice = pm.Model(pm.System([[0.2]]), {"L": pm.Lead(inputs()["lattice"], 0.3, 0.0)})
    decay = pm.BosonBath(pm.Lorentzian(0.1, 0.2, 1.0), 0.0, [[0, 1], [0, 0]], rotating_wave=True)
    return {
        "andreev": pm.embed(andreev(BAND), 5).steady_state(),
        "shifted andreev": pm.embed(andreev(pm.Lorentzian(0.5, 1.0, 0.3)), 4),
        "probed": pm.exact.steady_state(probed(), floating="P"),
        "chain": pm.embed(chain(), 2).steady_state("mps", check=False),
        "jumps": pm.embed(junction(), 4, method="grid").trajectories(5.0, 3, seed=1),
        "on a lattice": pm.embed(on_lattice, 3),
        "boson modes": pm.fit(decay, modes=2),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", pm.AccuracyWarning)  # few modes keep the files small
    pm.save({**inputs(), **results()}, SAMPLES / "values-3.json")
    state = pm.embed(junction(), 3).steady_state()
    for ending in "json", "nc", "csv":
        pm.save(state.to_dataset(), SAMPLES / f"dataset-3.{ending}", inputs=inputs())
