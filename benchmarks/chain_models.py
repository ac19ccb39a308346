"""The interacting chains, arrays of dots and atoms that solver="mps" is measured on."""

import numpy as np
from interacting import between, dots_with_spin

import pmdyn as pm

SPINS = "up", "down"


def repulsive_chain(sites: int, U: float, hopping: float = -1.0) -> pm.Operator:
    """H = hopping Σ (c†c + h.c.) + U Σ (n − ½)(n − ½) over the bonds."""
    space = pm.Space(sites)
    c, n = space.c, space.n
    hops = sum(hopping * c(i).dag() * c(i + 1) for i in range(sites - 1))
    repulsion = sum(U * (n(i) - 0.5) * (n(i + 1) - 0.5) for i in range(sites - 1))
    return hops + hops.dag() + repulsion


def thermal_chain(sites: int, U: float = 1.5, T: float = 0.5, bias: float = 0.5) -> pm.Model:
    """Between two `Lorentzian(2, 3)` leads."""
    system = pm.System(repulsive_chain(sites, U))
    return between(system, pm.Lorentzian(2, 3), [[0], [sites - 1]], T, bias)


def driven_xxz(sites: int, anisotropy: float) -> pm.Model:
    """The XXZ chain whose first site is only filled, and whose last is only emptied."""
    H = repulsive_chain(sites, 2 * anisotropy, hopping=1.0)
    ends = [H.space.c(0).dag(), H.space.c(sites - 1)]
    return pm.Model(pm.System(H, dissipators=ends), {})


def cold_chain(sites: int) -> pm.Model:
    """The chain of reach.py."""
    h = 0.5 * (np.eye(sites, k=1) + np.eye(sites, k=-1)) - 0.8 * np.eye(sites)
    system = pm.System(h, {(k, k + 1): 1 for k in range(sites - 1)})
    return between(system, pm.Lorentzian(0.5, 1), [0, sites - 1])


def dot_array(dots: int) -> pm.Model:
    """The dots with spin of reach.py."""
    return dots_with_spin(0.4 * (np.eye(dots, k=1) + np.eye(dots, k=-1)) - 0.8 * np.eye(dots))


def kanamori(orbitals: int, U: float = 2.0, J: float = 0.3) -> pm.Model:
    """A half-filled atom, with a `Semicircle(1, 1)` at T = 0.1 on each spin-orbital."""
    space = pm.Space(orbitals, spin=True)
    c = space.c

    def excess(orbital: int, spin: str) -> pm.Operator:
        return space.n(orbital, spin) - 0.5

    H = sum(U * excess(a, "up") * excess(a, "down") for a in range(orbitals))
    for a in range(orbitals):
        for b in range(a):
            H += sum(
                (U - 2 * J - J * (s == t)) * excess(a, s) * excess(b, t)
                for s in SPINS
                for t in SPINS
            )
            flip = c(a, "up").dag() * c(a, "down") * c(b, "down").dag() * c(b, "up")
            pair = c(a, "up").dag() * c(a, "down").dag() * c(b, "down") * c(b, "up")
            H += J * (pair + pair.dag() - flip - flip.dag())
    lead = pm.Lead(pm.Semicircle(1, 1), T=0.1, mu=0.0, sites=list(range(2 * orbitals)))
    return pm.Model(pm.System(H), {"bath": lead})
