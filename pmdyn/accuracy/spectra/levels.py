"""The system's eigenstates, and the transitions between them that each bath drives."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..._base.values import Array, dagger
from ...embedding.baths import FittedBath
from ...model.properties import (
    boson_baths,
    boson_couplings,
    hamiltonian_matrix,
    hilbert_of,
    schedule_of,
)
from ...model.system import Model
from .tables import OUT, TRUE, SpectraTable, spectra_at, table_of

_WEAKEST = 1e-14
"""A transition with a smaller share of the strongest one's |⟨b|X|a⟩|² is forbidden."""

_TIE_BREAK = 1e-13
"""The share of X that is added to H, so that degenerate states are those that X tells apart."""

_DRIVE_SAMPLES = 101
"""The times at which a drive is looked at. Only its typical size is needed."""

_LOCALISED = 1e-3
"""A bath has stopped the tunnelling if it lowers the amplitude by this factor."""

_LEFT_OF_TUNNELLING = 1e-8
"""What is then kept of the amplitude, so that the rates in both directions still have a ratio."""

_MOST_POINTER_STATES = 16
"""Up to this dimension a system is tested for localisation."""


class Transitions(NamedTuple):
    """Those of one bath. In each the system goes from `upper` to `lower` and gives off a quantum.

    Its energy is E_upper − E_lower, of either sign. The way back takes the quantum in.

    Attributes:
        products: v_i* v_j for v_i = ⟨lower|X_i|upper⟩, so that a rate is its product with a row of
            the `table`. For a scalar J it is Σ|v_i|².
        diagonal: ⟨a|X_i|a⟩, with the shape (states, operators).
        T: The bath's temperature; infinite if it has none.
        is_hermitian: Whether J_out is a power spectrum, whose negative energies stand for J_in.
    """

    fitted: FittedBath
    table: SpectraTable
    upper: Array
    lower: Array
    products: Array
    diagonal: Array
    T: float
    is_hermitian: bool

    @property
    def strengths(self) -> Array:
        """Σ_i |⟨lower|X_i|upper⟩|²."""
        size = round(self.products.shape[1] ** 0.5)
        return self.products[:, :: size + 1].sum(axis=1).real

    def energies(self, levels: Array) -> Array:
        return levels[self.upper] - levels[self.lower]

    def only(self, kept: Array) -> "Transitions":
        upper, lower, products = self.upper[kept], self.lower[kept], self.products[kept]
        return self._replace(upper=upper, lower=lower, products=products)

    def golden_rule(self, omega: Array) -> Array:
        """The rates at these energies, with the shape (versions, parts, transitions)."""
        return (spectra_at(self.fitted, omega) * self.products).sum(axis=-1).real.clip(0)

    def rough_rates(self, omega: Array) -> Array:
        """The same from the cells' means, which costs nothing."""
        means = self.table.means[:, :, self.table.cell_of(omega)]
        return (means * self.products).sum(axis=-1).real.clip(0)

    def by_cell(self) -> Array:
        """The rates at every energy, with the shape (versions, parts, transitions, cells)."""
        return (self.products @ self.table.means.swapaxes(-1, -2)).real


class EnergyLevels(NamedTuple):
    """The eigenstates of H_S with its polaron shifts, and all that acts on them.

    Attributes:
        states: As columns.
        jumps: The rates from column to row that the system's own dissipators give.
        own_dephasing: The further rate at which they destroy each coherence.
        shaking: The typical amplitude of the functions of time, which blurs every transition.
        is_localised: Whether a bath has stopped some tunnelling, which H_S then lacks.
    """

    energies: Array
    states: Array
    transitions: dict[str, Transitions]
    jumps: Array
    own_dephasing: Array
    shaking: float
    is_localised: bool


def levels_of(model: Model, baths: Mapping[str, FittedBath], duration: float) -> EnergyLevels:
    """The levels of `model`. Its drive is held at the values that it mostly has in `duration`."""
    tables: dict[object, SpectraTable] = {}
    for fitted in baths.values():
        if (fitted.target, fitted.modes) not in tables:
            tables[fitted.target, fitted.modes] = table_of(fitted)
    operators = {name: _operators(model, name, fitted) for name, fitted in baths.items()}

    H, shaking = _typical_hamiltonian(model, duration)
    tie_break = _TIE_BREAK * (abs(H).max() or 1.0)
    is_localised = False
    for name, fitted in baths.items():
        X = operators[name][0]
        if not _is_hermitian(model, name) or not X.any():
            continue
        table = tables[fitted.target, fitted.modes]
        H = H + _static_shift(table, operators[name])
        if len(operators[name]) == 1 and len(H) <= _MOST_POINTER_STATES:
            frozen = _localised(H, X, table)
            if frozen is not None:
                H, is_localised = frozen, True
                continue
        H = H + tie_break * X / abs(X).max()
    energies, states = np.linalg.eigh(H if H.imag.any() else H.real)

    transitions = {}
    for name, fitted in baths.items():
        temperatures = [model.baths[one].T for one in fitted.shares]
        T = max(np.inf if one is None else one for one in temperatures)
        X = dagger(states) @ operators[name] @ states
        table, is_hermitian = tables[fitted.target, fitted.modes], _is_hermitian(model, name)
        transitions[name] = Transitions(fitted, table, *_elements(table, X), T, is_hermitian)
    jumps, dephasing = _of_dissipators(model, states)
    return EnergyLevels(energies, states, transitions, jumps, dephasing, shaking, is_localised)


def _is_hermitian(model: Model, name: str) -> bool:
    return name in boson_baths(model) and not boson_baths(model)[name].rotating_wave


def _operators(model: Model, name: str, fitted: FittedBath) -> Array:
    """The X_i of a bath as dense matrices on the system's whole space."""
    space = hilbert_of(model.system)
    if not fitted.bath.is_fermionic:
        return np.array([space.whole(X).toarray() for X in boson_couplings(model)[name]])
    return np.array([space.annihilator(site).toarray() for site in fitted.sites])


def _typical_hamiltonian(model: Model, duration: float) -> tuple[Array, float]:
    """H_S with the medians of its drive, and the median size of what that leaves out.

    So a long wait after short pulses, or after a quench, counts as a free evolution.
    """
    H, schedule = hamiltonian_matrix(model.system).toarray(), schedule_of(model)
    if not schedule:
        return H, 0.0
    values = schedule.amplitudes(duration * (np.arange(_DRIVE_SAMPLES) + 0.5) / _DRIVE_SAMPLES)
    medians = np.median(values, axis=0)
    swings = np.median(abs(values - medians), axis=0)
    shaking = sum(swings[k] + abs(medians[k]) for k in schedule.shifts.values())
    for k, operator in enumerate(schedule.drive.operators):
        V = hilbert_of(model.system).whole(operator).toarray()
        H = H + medians[k] * V
        shaking += swings[k] * np.linalg.norm(V, 2)
    return H, float(shaking)


def _static_shift(table: SpectraTable, X: Array) -> Array:
    """−λX², the polaron shift. It can be far larger than a splitting, and then turns the states."""
    sigma = table.static_self_energy()
    if sigma.size == 1:
        return sigma.real * (X @ X).sum(axis=0)
    return np.einsum("ij,iab,jbc->ac", sigma.reshape(len(X), len(X)), X, X)


def _localised(H: Array, X: Array, table: SpectraTable) -> Array | None:
    """H without the tunnelling that a bath on X stops; None if it stops none.

    Between two eigenstates of X with the bias ε, the variational polaron has the amplitude

        Δ* = Δ exp(−(δx²/2) ∫ dω/2π S(ω)/(|ω| + √(Δ*² + ε²))²).
    """
    values, basis = np.linalg.eigh(X)
    turned = dagger(basis) @ H @ basis
    m, n = np.nonzero(np.triu(abs(turned) > 1e-12 * abs(turned).max(), 1))
    amplitude, bias = 2 * abs(turned[m, n]), (turned[m, m] - turned[n, n]).real
    weights = table.means[TRUE, OUT, :, 0].real * table.widths / (2 * np.pi)
    factors = np.ones(len(m))
    for _ in range(40):  # A runaway takes about ten steps, and more only close to the transition.
        gaps = np.hypot(factors * amplitude, bias)[:, None]
        cloud = (abs(table.middles) + gaps) ** -2.0 @ weights
        last, factors = factors, np.exp(-cloud * (values[m] - values[n]) ** 2 / 2)
        factors = np.maximum(factors, _LEFT_OF_TUNNELLING)
        if np.all(factors > 0.99 * last):
            break
    # Thermal noise at zero energy damps the tunnelling too, but then the system hops instead.
    hopping = (values[m] - values[n]) ** 2 * table.means[TRUE, OUT, int(table.cell_of(0.0)), 0].real
    is_stopped = (factors < _LOCALISED) & (hopping < 0.1 * amplitude)
    if not is_stopped.any():
        return None
    turned[m[is_stopped], n[is_stopped]] *= _LEFT_OF_TUNNELLING
    turned[n[is_stopped], m[is_stopped]] *= _LEFT_OF_TUNNELLING
    return basis @ turned @ dagger(basis)


def _elements(table: SpectraTable, X: Array) -> tuple[Array, Array, Array, Array]:
    """The `upper`, `lower`, `products` and `diagonal` of operators in the eigenbasis."""
    strengths = (abs(X) ** 2).sum(axis=0)
    is_allowed = strengths > _WEAKEST**2 * strengths.max()
    np.fill_diagonal(is_allowed, False)
    is_allowed &= strengths > _WEAKEST * strengths[is_allowed].max(initial=0)
    lower, upper = np.nonzero(is_allowed)
    if table.means.shape[-1] == 1:
        products = strengths[lower, upper, None]
    else:
        v = X[:, lower, upper].T
        products = (v.conj()[:, :, None] * v[:, None]).reshape(len(v), len(X) ** 2)
    return upper, lower, products, np.einsum("iaa->ai", X)


def _of_dissipators(model: Model, states: Array) -> tuple[Array, Array]:
    jumps, dephasing = np.zeros((2, *states.shape))
    for dissipator in model.system.dissipators:
        L = dagger(states) @ (hilbert_of(model.system).whole(dissipator) @ states)
        jumps += abs(L) ** 2
        dephasing += abs(L.diagonal()[:, None] - L.diagonal()) ** 2 / 2
    np.fill_diagonal(jumps, 0)
    return jumps, dephasing
