"""A reference for any solver: unitary evolution of a quadratic model with discretised leads.

Each lead becomes discrete levels at Gauss nodes, so that its kernel is right to many digits until
the last time asked for. Of the package it uses only J's values and breakpoints, and the Fermi
function. Each interval between breakpoints takes 22 levels or more, so keep tables short.
"""

from itertools import pairwise
from types import SimpleNamespace

import numpy as np
from scipy import integrate, special

from pmdyn.baths.lead import on_sites


def _nodes(lead, stop, window):
    """Energies and weights. Nodes crowd at both ends of each piece, for square-root edges."""
    steps = lead.mu + lead.T * np.array([-8.0, 0.0, 8.0])
    for band in lead.J.bands:
        low, high = np.clip(band, *window)
        for a, b in pairwise(
            np.unique(np.clip([low, *steps, *lead.J.breakpoints, high], low, high))
        ):
            x, w = special.roots_legendre(int(0.5 * (b - a) * stop) + 22)
            angle = np.pi / 2 * x
            yield (a + b) / 2 + (b - a) / 2 * np.sin(angle), np.pi / 4 * (b - a) * np.cos(angle) * w


def _levels(lead, size, stop, window):
    """The energies of the lead's levels, and their couplings with the shape (levels, sites)."""
    omega, weights = map(np.concatenate, zip(*_nodes(lead, stop, window), strict=True))
    rates, channels = np.linalg.eigh(on_sites(lead, lead.J(omega), size))
    k, channel = np.nonzero(rates > 1e-14 * rates.max())
    strengths = np.sqrt(rates[k, channel] * weights[k] / (2 * np.pi))
    return omega[k], strengths[:, None] * channels[k, :, channel].conj()


def evolve(model, times, initial=None, window=(-np.inf, np.inf)):
    """Return `covariance`, `occupations`, `work` and, by lead, `current(name)`,
    `energy_current(name)` and `coupling_energy(name)`, each with a leading time axis.

    `initial` holds occupations or a covariance. An infinite band is cut off at the `window`. The
    integrator restarts at the system's breakpoints, so a short pulse needs one at each end.
    """
    system, times = model.system, np.asarray(times, float)
    n, drive = system.size, system.drive
    parts = [_levels(lead, n, times[-1], window) for lead in model.leads.values()]
    energies = np.concatenate([np.empty(0), *(omega for omega, _ in parts)])
    zeta = np.vstack([np.empty((0, n)), *(couplings for _, couplings in parts)])
    start = np.zeros(n) if initial is None else np.asarray(initial)
    values, states = np.linalg.eigh(np.diag(start) if start.ndim == 1 else start)
    fillings = [x.occupation(part[0]) for x, part in zip(model.leads.values(), parts, strict=True)]
    fillings = np.concatenate([values, *fillings])
    # Each column is an orbital times the root of its filling, so that C = ψψ†.
    psi = np.eye(len(fillings), dtype=complex)
    psi[:n, :n] = states
    psi = psi[:, fillings > 1e-12] * np.sqrt(fillings[fillings > 1e-12])

    def h(t):
        terms = zip(drive.operators, drive.functions, strict=True)
        return system.h + sum(f(t) * operator for operator, f in terms)

    def of_levels(t):
        """Each level's coupling factor and energy."""
        leads, counts = model.leads.values(), [len(omega) for omega, _ in parts]
        u = np.repeat([lead.coupling(t) if lead.coupling else 1 for lead in leads], counts)
        return u, energies + np.repeat(
            [lead.shift(t) if lead.shift else 0 for lead in leads], counts
        )

    def motion(t, flat):
        sites, levels = np.split(flat.reshape(psi.shape), [n])
        u, omega = (part[:, None] for part in of_levels(t))
        rows = h(t) @ sites + (u * zeta).conj().T @ levels, u * zeta @ sites + omega * levels
        return -1j * np.vstack(rows).ravel()

    static = not drive and not any(x.coupling or x.shift for x in model.leads.values())
    if static:
        E, V = np.linalg.eigh(np.block([[system.h, zeta.conj().T], [zeta, np.diag(energies)]]))
    columns, totals = {}, {}
    marks = np.unique([0, *times, *drive.breakpoints.clip(0, times[-1])])
    for before, t in pairwise([0, *marks]):
        if static:
            psi = V @ (np.exp(-1j * E * (t - before))[:, None] * (V.conj().T @ psi))
        elif t > before:
            solver = integrate.DOP853(motion, before, psi.ravel(), t, rtol=1e-9, atol=1e-11)
            while solver.status == "running":
                solver.step()
            psi = solver.y.reshape(psi.shape)
        columns[t] = psi @ psi[:n].conj().T
        totals[t] = np.vdot(psi, 1j * motion(t, psi)).real
    C = np.array([columns[t] for t in times])
    u, omega = np.array([of_levels(t) for t in times]).transpose(1, 0, 2)
    by_level = 2 * u * (zeta.conj() * C[:, n:]).sum(axis=2)
    owner = np.repeat(list(model.leads), [len(omega) for omega, _ in parts])
    return SimpleNamespace(
        covariance=C[:, :n],
        occupations=np.einsum("tii->ti", C[:, :n]).real,
        work=np.array([totals[t] - totals[0] for t in times]),
        current=lambda name: by_level.imag @ (owner == name),
        energy_current=lambda name: (by_level.imag * omega) @ (owner == name),
        coupling_energy=lambda name: by_level.real @ (owner == name),
    )
