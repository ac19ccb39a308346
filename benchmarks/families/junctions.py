"""Interacting solvers on fermionic junctions whose answers are known."""

import warnings

import numpy as np
from scipy import linalg

import pmdyn as pm

from .case import Case, Quantity, Rng, hermitian, spread

_DISGUISE = 1e-9
"""A U that changes no number, but keeps pmdyn from using the exact theory for its error bars."""


def _hard_band(rng: Rng, height: float, reach: float) -> tuple[str, pm.SpectralDensity]:
    """A band with edges, kinks or a dip, which covers the system's energies."""
    half = reach * rng.uniform(1.1, 2)
    kind = rng.choice(["semicircle", "flat", "table", "narrow Lorentzian", "wide"])
    if kind == "semicircle":
        return kind, pm.Semicircle(height, half, rng.uniform(-0.1, 0.1))
    if kind == "flat":
        return kind, pm.FlatBand(height, 2 * half)
    if kind == "table":
        values = np.pad(height * rng.uniform(0.2, 1.5, 4), 1)
        return kind, pm.Tabulated(1.5 * half * np.array([-1, -0.7, -0.2, 0.15, 0.6, 1]), values)
    if kind == "wide":
        return kind, pm.WideBand(height)
    return kind, pm.Lorentzian(height, spread(rng, 0.3, 1), rng.uniform(-0.5, 0.5))


def _flows(state: object) -> list[Quantity]:
    """Currents as `pm.steady_state` promises them: against a hundredth of the largest at least."""
    found = []
    for method in "current", "heat_current":
        truths = {name: getattr(state, method)(name) for name in "LR"}
        floor = 1e-2 * max(map(abs, truths.values()))
        for name, truth in truths.items():
            get = lambda x, method=method, name=name: getattr(x, method)(name)  # noqa: E731
            found.append(Quantity(f"{method} {name}", get, truth, floor, 1e-7 * abs(truth)))
    return found


def disguised(rng: Rng) -> Case:
    """Two levels on hard leads, with noise and spectra, against `pm.exact`."""
    h, height = hermitian(rng, 2), spread(rng, 0.02, 0.8)
    T, bias = spread(rng, 0.01, 0.3), spread(rng, 0.2, 1.5)
    leads, kinds = {}, []
    for site, (name, side) in enumerate({"L": 1, "R": -1}.items()):
        kind, J = _hard_band(rng, height * rng.uniform(0.5, 1.5), 1 + np.linalg.norm(h, 2) + height)
        leads[name] = pm.Lead(J, T * rng.uniform(0.8, 1.25), side * bias / 2, site)
        kinds.append(kind)
    with warnings.catch_warnings(action="ignore"):
        exact = pm.exact.steady_state(pm.Model(pm.System(h), leads))
        frequencies = np.array([0, rng.uniform(0.1, 1)])
        energies = np.append(np.linalg.eigvalsh(h), [0, bias / 2])
        curves = {
            "noise": lambda x: x.noise("L", omega=frequencies),
            "cross noise": lambda x: x.noise("L", "R", omega=frequencies),
            "spectrum": lambda x: x.spectral_function(energies, 0),
        }
        quantities = [
            Quantity("occupations", lambda x: x.occupations, exact.occupations, 1e-4, 1e-8)
        ]
        quantities += _flows(exact)
        for name, get in curves.items():
            peak = abs(get(exact)).max()
            quantities.append(Quantity(name, get, get(exact), peak, 1e-6 * peak))
    model = pm.Model(pm.System(h, {(0, 1): _DISGUISE}), leads)
    description = f"{' and '.join(kinds)}, J = {height:.2g}, T = {T:.2g}, V = {bias:.2g}"
    return Case(description, lambda: pm.steady_state(model, progress=False), quantities)


class _RateEquation:
    """The steady state of two sites to first order in J, from the golden rule."""

    def __init__(self, model: pm.Model) -> None:
        lowering, parity = np.array([[0, 1], [0, 0]]), np.diag([1, -1])
        c = np.array([np.kron(lowering, np.eye(2)), np.kron(parity, lowering)])
        n = c.transpose(0, 2, 1) @ c
        H = np.einsum("ij,iba,jbc->ac", model.system.h, c, c) + model.system.U[0, 1] * n[0] @ n[1]
        energies, states = np.linalg.eigh(H)
        self._omega, self._leads = energies[:, None] - energies, model.leads
        strengths = abs(states.conj().T @ c.transpose(0, 2, 1) @ states) ** 2
        adding, removing = {}, {}
        for name, lead in model.leads.items():
            rate = strengths[list(lead.sites)].sum(axis=0) * lead.J(self._omega)
            x = (self._omega - lead.mu) / lead.T
            adding[name], removing[name] = rate / (1 + np.exp(x)), rate / (1 + np.exp(-x))
        W = sum(adding.values()) + sum(removing.values()).T
        p = linalg.svd(W - np.diag(W.sum(axis=0)))[2][-1]
        p /= p.sum()
        self._net = {name: adding[name] * p - removing[name] * p[:, None] for name in adding}
        self.occupations = np.einsum("ak,iab,bk,k->i", states.conj(), n, states, p).real

    def current(self, name: str) -> float:
        return self._net[name].sum()

    def heat_current(self, name: str) -> float:
        return (self._net[name] * (self._omega - self._leads[name].mu)).sum()


def weak_dots(rng: Rng) -> Case:
    """Two dots in series, or one with spin, at a J so small that the rate equation is exact."""
    U = rng.uniform(0.5, 3)
    if rng.random() < 0.6:
        system, sites = pm.System(hermitian(rng, 2) - U / 3 * np.eye(2), {(0, 1): U}), [0, 1]
    else:
        levels = rng.uniform(-1.2 * U, 0.2 * U) + rng.uniform(0, 0.2) * np.array([1, -1])
        system, sites = pm.System(np.diag(levels), {(0, 1): U}), [[0, 1], [0, 1]]
    height, T, bias = spread(rng, 1e-7, 1e-6), spread(rng, 0.25, 0.6), spread(rng, 0.03, 1.5)
    reach, leads = 1 + np.linalg.norm(system.h, 2) + U, {}
    for name, side, where in zip("LR", (1, -1), sites, strict=True):
        own = height * rng.uniform(0.5, 1.5)
        band = pm.Lorentzian(own, spread(rng, 1, 12))
        if rng.random() < 0.25:
            band = pm.Semicircle(own, reach * rng.uniform(1.3, 2))
        leads[name] = pm.Lead(band, T * rng.uniform(0.8, 1.25), side * bias / 2, where)
    model = pm.Model(system, leads)
    truth = _RateEquation(model)
    quantities = [Quantity("occupations", lambda x: x.occupations, truth.occupations, 1e-4, height)]
    description = f"U = {U:.2g}, T = {T:.2g}, V = {bias:.2g}"
    solve = lambda: pm.steady_state(model, progress=False)  # noqa: E731
    return Case(description, solve, quantities + _flows(truth))
