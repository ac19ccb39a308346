"""Models that the tests of the exact theory share."""

import numpy as np
from junctions import RING

import pmdyn as pm

WIDE = pm.WideBand(0.5)
UNITS = [(1e-24, 0.0), (1e9, 0.0), (1.0, 1e4)]


def level(J, energy=0.2, T=0.1, bias=0.25, mu=0.0, f=None):
    """One site between two leads at mu ± bias, which f(t) may move."""
    system = pm.System([[energy]], drive=f and [([[1.0]], f)])
    return pm.Model(system, {"L": pm.Lead(J, T, mu + bias), "R": pm.Lead(J, T, mu - bias)})


def ring(scale=1.0, shift=0.0, drive=None, T=(0.1, 0.0)):
    """Three sites with a flux. One lead has a complex matrix J, and the other a table."""
    band = pm.Semicircle(0.6 * scale, 2.5 * scale, scale * (shift + 0.1))
    table = pm.Tabulated(scale * (shift + np.array([-2.0, 2.2])), scale * np.array([0.3, 0.7]))
    background = pm.Semicircle(0.2 * scale, 3.0 * scale, scale * shift)
    mixing = np.array([[1, 0.3 + 0.4j], [0.3 - 0.4j, 0.5]])
    leads = {
        "L": pm.Lead(mixing * band, scale * T[0], scale * (shift + 0.3), [1, 0]),
        "R": pm.Lead(table + background, scale * T[1], scale * (shift - 0.2), 2),
    }
    return pm.Model(pm.System(scale * (RING + shift * np.eye(3)), drive=drive), leads)


def dark_pair(drive=None):
    """Two degenerate sites that couple equally to one lead."""
    lead = pm.Lead(np.ones((2, 2)) * pm.Lorentzian(0.5, 2.0), T=0.1, mu=0.0)
    return pm.Model(pm.System(np.zeros((2, 2)), drive=drive), {"L": lead})


def bound_level(mu):
    """A site with a pole at 2.5 of weight 0.75."""
    return pm.Model(pm.System([[2.0]]), {"L": pm.Lead(pm.Semicircle(2.0, 2.0), T=0.1, mu=mu)})
