"""Bosonic models with closed forms: pure dephasing, one excitation in a band, a warm oscillator."""

from collections.abc import Callable

import numpy as np
import qutip
from scipy import optimize, special

import pmdyn as pm

from .case import Case, Quantity, Rng, expectation, spread

_GRID = 100_001
"""Energies across a band. They resolve the narrowest resonance here by a few dozen points."""


def solvable_bosons(rng: Rng) -> Case:
    return rng.choice([_dephasing, _dephasing, _emission, _emission, _oscillator])(rng)


def _times(rng: Rng, unit: float) -> np.ndarray:
    """Half of the runs end early, and the others after up to 1e7 periods of the bath."""
    if rng.random() < 0.5:
        return np.linspace(0, spread(rng, 5, 100), 6) / unit
    return np.append(0, np.geomspace(1, spread(rng, 1e3, 1e7), 5)) / unit


def _decoherence(t: np.ndarray, alpha: float, s: float, cutoff: float, T: float) -> np.ndarray:
    """∫ dω/π α ω^s ωc^(1 − s) e^(−ω/ωc) coth(ω/2T) (1 − cos ωt)/ω², term by term in e^(−nω/T)."""

    def term(a: np.ndarray) -> np.ndarray:
        x = t / a
        if s == 1:
            return np.log1p(x**2) / 2
        power = np.expm1((1 - s) * (np.log1p(x**2) / 2 - 1j * np.arctan(x))).real
        return -special.gamma(s - 1) * (cutoff * a) ** (1 - s) * power

    total = term(np.array(1 / cutoff))
    if T:
        # The first terms one by one, and the rest as an integral over ln n.
        total = total + 2 * term(1 / cutoff + np.arange(1, 2000)[:, None] / T).sum(axis=0)
        n = 1999.5 * np.exp(0.01 * (np.arange(6000)[:, None] + 0.5))
        total = total + 2 * (0.01 * n * term(1 / cutoff + n / T)).sum(axis=0)
    return alpha / np.pi * total


def _dephasing(rng: Rng) -> Case:
    cutoff, s = spread(rng, 0.05, 20), float(rng.choice([0.5, 1, 1, 2, 3, 3, 4]))
    T = cutoff * spread(rng, 0.02, 1) * (rng.random() > 0.3)
    alpha = spread(rng, 1e-3, 0.5) / special.gamma(s + 1)
    times = _times(rng, cutoff)
    coherence = np.exp(-_decoherence(times, alpha, s, cutoff, T))
    bath = pm.BosonBath(qutip.OhmicEnvironment(T, alpha, cutoff, s), operator=qutip.sigmaz() / 2)
    model = pm.Model(pm.System(interaction=0 * qutip.sigmaz()), {"a": bath})
    start = (qutip.basis(2, 0) + qutip.basis(2, 1)).unit()
    return Case(
        f"dephasing, s = {s}, α = {alpha:.2g}, T = {T / cutoff:.2g}, to {times[-1] * cutoff:.0e}",
        lambda: pm.evolve(model, times, start, progress=False),
        [expectation("σx", qutip.sigmax(), coherence, 0.05, 1e-6)],
    )


class _Band:
    """Levels h with the amplitudes g on a semicircle, whose Σ has a closed form."""

    def __init__(self, rng: Rng, size: int, beyond: float) -> None:
        self.center = spread(rng, 0.1, 10)
        self.half = self.center * rng.uniform(0.3, 0.6)
        self.height = self.half * spread(rng, 0.02, 1)
        self.levels = self.center + self.half * rng.uniform(-beyond, beyond, size)
        self.g = np.append(1, rng.uniform(0.4, 1, size - 1))
        self.J = pm.Semicircle(self.height, self.half, self.center)

    def sigma(self, omega: np.ndarray) -> np.ndarray:
        x = (omega - self.center) / self.half + 0j
        return self.height / 2 * (x - np.sqrt(x - 1) * np.sqrt(x + 1))

    def _denominator(self, omega: np.ndarray) -> np.ndarray:
        """1 − Σ g†(ω − h)⁻¹g, times the product of all ω − ε."""
        offsets = np.subtract.outer(omega, self.levels)
        others = offsets[..., ::-1] if len(self.levels) > 1 else np.ones_like(offsets)
        return offsets.prod(axis=-1) - self.sigma(omega) * (others @ self.g**2)

    def _numerator(self, omega: np.ndarray) -> np.ndarray:
        """That of G₀₀."""
        if len(self.levels) == 1:
            return np.ones_like(omega)
        return omega - self.levels[1] - self.sigma(omega) * self.g[1] ** 2

    def bound_states(self) -> list[tuple[float, float]]:
        """Their energies, and their weights in G₀₀."""
        found = []
        for side in -1, 1:
            grid = self.center + side * self.half * (1 + np.geomspace(1e-12, 10, 4000))
            signs = np.sign(self._denominator(grid).real)
            for k in np.flatnonzero(signs[1:] != signs[:-1]):
                ends = sorted(grid[k : k + 2])
                E = optimize.brentq(
                    lambda x: self._denominator(np.array(x)).real, *ends, xtol=1e-15
                )
                step = 1e-4 * (abs(E - self.center) - self.half)
                slope = np.diff(self._denominator(E + np.array([-step, step])).real)[0] / (2 * step)
                found.append((E, float(self._numerator(np.array(E)).real) / slope))
        return found

    def spectral_function(self) -> tuple[np.ndarray, np.ndarray]:
        omega = self.center - self.half * np.cos(np.linspace(0, np.pi, _GRID))
        return omega, -(self._numerator(omega) / self._denominator(omega)).imag / np.pi

    def survival(self, times: np.ndarray) -> np.ndarray:
        """|G₀₀(t)|². The transform of the band's part is exact for straight pieces."""
        omega, A = self.spectral_function()
        steps, middles = np.diff(omega), (omega[1:] + omega[:-1]) / 2
        amplitudes = []
        for t in times:
            x = steps * t / 2
            pieces = (A[1:] + A[:-1]) / 2 * np.sinc(x / np.pi)
            pieces = pieces - 0.5j * np.diff(A) * special.spherical_jn(1, x)
            bound = sum(weight * np.exp(-1j * E * t) for E, weight in self.bound_states())
            amplitudes.append(bound + (steps * pieces) @ np.exp(-1j * middles * t))
        return abs(np.array(amplitudes)) ** 2


def _emission(rng: Rng) -> Case:
    """One or two excited levels decay into a band at T = 0, from within it or from beside it."""
    size = int(rng.choice([1, 1, 2]))
    band = _Band(rng, size, beyond=1.5)
    times, bound = _times(rng, band.half), band.bound_states()
    if len(bound) > 1:
        # Two bound states beat for ever, and no fit knows their phase after 1e7 periods.
        times = times * min(1, 300 / band.half / times[-1])
    X = np.zeros((size + 1, size + 1))
    X[0, 1:] = band.g
    system = pm.System(interaction=qutip.Qobj(np.diag(np.append(0, band.levels))))
    model = pm.Model(system, {"a": pm.BosonBath(band.J, 0, X, rotating_wave=True)})
    start = qutip.basis(size + 1, 1)
    where = ", ".join(f"{x:.2f}" for x in (band.levels - band.center) / band.half)
    return Case(
        f"emission from {where}, J = {band.height / band.half:.2g}, {len(bound)} bound, "
        f"to {times[-1] * band.half:.0e}",
        lambda: pm.evolve(model, times, start, progress=False),
        [expectation("excited", start.proj(), band.survival(times), 0.05, 1e-6)],
    )


def _oscillator(rng: Rng) -> Case:
    """A mode in a warm band, under the rotating wave: ⟨n⟩ = ∫ A(ω) n(ω) dω."""
    band = _Band(rng, 1, beyond=0.9)
    while band.bound_states():
        band = _Band(rng, 1, beyond=0.9)
    T = (band.center - band.half) * spread(rng, 0.15, 0.5)
    omega, A = band.spectral_function()
    occupation = np.trapezoid(A / np.expm1(omega / T), omega)
    levels = int(np.log(1e-6) / np.log(occupation / (1 + occupation))) + 2
    a = qutip.destroy(levels)
    bath = pm.BosonBath(band.J, T, a, rotating_wave=True)
    model = pm.Model(pm.System(interaction=band.levels[0] * a.dag() * a), {"a": bath})
    get: Callable[..., float] = lambda x: x.expect(a.dag() * a)  # noqa: E731
    return Case(
        f"oscillator, J = {band.height / band.half:.2g}, n = {occupation:.1e}",
        lambda: pm.steady_state(model, progress=False),
        [Quantity("n", get, occupation, 1e-5, 1e-4 * occupation)],
    )
