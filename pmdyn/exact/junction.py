"""A quadratic model as matrices: its self-energies, its dark states and its Green's function."""

from collections.abc import Callable
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csgraph

from .._base.values import EPSILON, Array, dagger
from .._numerics.orbitals import Spectrum, spectrum
from ..baths.spectral import Bands, SpectralDensity, terms, thresholds, union
from ..errors import InputError
from ..model import nambu
from ..model.condensates import pair_potential, refuse_winding, superconductors
from ..model.initial import InitialState
from ..model.properties import boson_baths, hilbert_of, schedule_of
from ..model.system import Model, checked_model
from .energies import Energies, Panels
from .leads import LeadTerm, reach
from .long import ContactLevels, Waves
from .reservoirs import on_contacts, reservoirs_of

_LONG = 32
"""The number of sites above which G is found from the levels of h, if contacts are few."""


def quadratic_model(model: Model, *, static: bool) -> Model:
    """Return `model`, or raise an error if the exact theory does not cover it."""
    system = checked_model(model).system
    others = {
        "levels": system.levels,
        "dissipators": system.dissipators,
        "BosonBath": boson_baths(model),
    }
    found = [name for name, term in others.items() if term]
    if found:
        raise InputError(
            f"pm.exact solves fermions on leads only, and knows no {' or '.join(found)}. "
            "Use pm.embed(model)"
        )
    if not nambu.is_free(system):
        raise InputError(
            "pm.exact solves quadratic models only, and this one is interacting (it has U, or a "
            "term of higher order in its interaction or its drive). Use pm.steady_state or "
            "pm.evolve, whose results have error bars"
        )
    if static:
        refuse_winding(model)
    if static and schedule_of(model):
        raise InputError(
            "the system or a lead is driven, so there are no stationary properties; use "
            "exact.evolve or exact.periodic_state, or leave out the drive"
        )
    return model


class Green(NamedTuple):
    """The Green's function at some energies, with the leads' terms that it was built from.

    Attributes:
        local: G on the contacts. Here and below it leaves out dark states.
        trace: Tr G.
        gram: G†G on the contacts.
        sigma: Each lead's Σ on the contacts, with the shape (energies, leads, contacts, contacts).
        J: Each lead's spectral density, likewise.
        noise: The relative rounding error of G.
        full: G over all sites, unless the junction is long.
    """

    local: Array
    trace: Array
    gram: Array
    sigma: Array
    J: Array
    noise: Array
    full: Array


class Junction:
    """The static part of a model. Lead matrices run over the `contacts`: the sites on a lead.

    Attributes:
        is_paired: Whether the holes are sites of their own, which doubles `size` and the `leads`.
            Their energies are mirrored about the condensate's μ, so those of particles stay.
        names: The model's leads, which are the first of the reservoirs in `leads`.
        charges: 1 for each contact that is a site, and −1 for each that is a hole.
        drive_operators: The matrices that the drive's functions multiply.
        dense_cost: The numbers in memory for one energy in `dense_green`; `cost` is for `green`.
    """

    def __init__(self, model: Model) -> None:
        system = model.system
        self.hilbert = hilbert_of(system)
        self.is_paired = bool(superconductors(model)) or not system.is_quadratic
        self.h, self.drive_operators = system.h, list(system.drive.operators)
        if self.is_paired:
            self.h = nambu.static_bogoliubov_matrix(system)
            holes = np.arange(system.size, 2 * system.size)
            self.h[holes, holes] += 2 * pair_potential(model)
            self.drive_operators = [
                nambu.bogoliubov_matrix(self.hilbert, one) for one in self.drive_operators
            ]
        self.size, self.names = len(self.h), list(model.leads)
        self.contacts, self.leads = on_contacts(reservoirs_of(model, self.is_paired))
        self.charges = np.where(self.contacts < system.size, 1.0, -1.0)
        count = len(self.contacts)
        self.lead_terms = []
        for lead in self.leads:
            summands = [LeadTerm(lead, weight, J, count) for weight, J in terms(lead.J)]
            self.lead_terms.append([term for term in summands if term.mean.any()])
        self.terms = [term for own in self.lead_terms for term in own]
        self.center = float(np.trace(self.h).real / self.size)
        self.is_long = self.size > max(_LONG, 4 * count) and bool(self.terms)
        of_leads = 4 * len(self.leads) * count**2
        self.dense_cost = 4 * self.size**2 + of_leads
        self.cost = 4 * self.size + of_leads if self.is_long else self.dense_cost

    @cached_property
    def centered(self) -> Array:
        """h − `center`."""
        return self.h - self.center * np.eye(self.size)

    def of_lead(self, name: str) -> list[int]:
        """The indices of a lead's reservoirs: itself, and with pairing its image."""
        return [a for a, lead in enumerate(self.leads) if lead.name == name]

    def at_start(self, start: InitialState) -> tuple[Array, bool]:
        """The covariance of a state of the sites, and whether it determines that state."""
        if self.is_paired:
            return nambu.nambu_start(start, self.hilbert)
        return start.covariance, start.is_gaussian

    def moments_of(self, covariance: Array) -> tuple[Array, Array | None]:
        """The system's C, and its pair amplitudes if it has any."""
        return nambu.halves(covariance) if self.is_paired else (covariance, None)

    def on_system(self, values: Array) -> Array:
        """Matrices over the contacts, as matrices over all sites."""
        result = np.zeros((*values.shape[:-2], self.size, self.size), complex)
        result[..., self.contacts[:, None], self.contacts] = values
        return result

    def on_contacts(self, values: Array) -> Array:
        return values[..., self.contacts[:, None], self.contacts]

    def by_lead(self, part: Callable[[LeadTerm], Array], count: int) -> Array:
        """The sum of `part`, `count` matrices over the contacts, over the terms of each lead."""
        result = np.zeros((count, len(self.leads), *self.contacts.shape * 2), complex)
        for a, own in enumerate(self.lead_terms):
            for term in own:
                result[:, a] += part(term)
        return result

    def _shared(self, bare: Callable[[SpectralDensity], Array], count: int) -> Array:
        """A property of the leads' spectral densities, computed once for each that differs."""
        known = cache(bare)
        return self.by_lead(lambda term: term.placed(known(term.J)), count)

    def memories(self, z: Array) -> Array:
        """Σ of each lead for Im z > 0, without the constant that a wide band gives."""
        return self._shared(lambda J: J.self_energy(z) + 0.5j * J.wide_rate, len(z))

    def on_axis(self, omega: Array) -> tuple[Array, Array]:
        """Σ and J of each lead at real energies. The damping in Σ is J itself, however small."""
        sigma, J = self.memories(omega), self._shared(lambda J: J(omega), len(omega))
        return (sigma + dagger(sigma)) / 2 - 0.5j * J, J

    @cached_property
    def damped(self) -> Array:
        """h − `center`, with the damping by wide bands."""
        return self.centered - 0.5j * self.on_system(self.wide_rates.sum(axis=0))

    @cached_property
    def wide_rates(self) -> Array:
        """Each lead's J at infinite energy."""
        size = len(self.contacts)
        rates = [lead.placed(lead.J.wide_rate, size) for lead in self.leads]
        return np.array(rates).reshape(len(rates), size, size)

    @cached_property
    def bands(self) -> Bands:
        return union(band for term in self.terms for band in term.J.bands)

    @cached_property
    def band_edges(self) -> Array:
        return np.unique([edge for term in self.terms for edge in thresholds(term.J)])

    @cached_property
    def rate(self) -> float:
        """The scale of the leads' spectral densities."""
        return float(sum(abs(term.mean).max() for term in self.terms))

    @cached_property
    def scale(self) -> float:
        """The scale of the system's own dynamics."""
        return float(abs(self.centered).sum(axis=1).max() + self.rate) or abs(self.center) or 1.0

    @cached_property
    def extent(self) -> float:
        """The typical distance from `center` of the leads' structure, and at least `scale`."""
        distances = (abs(t.J.breakpoints - self.center) for t in self.terms if not t.is_flat)
        return max([self.scale, *(float(np.median(part)) for part in distances)])

    @cached_property
    def spectrum(self) -> Spectrum:
        """The eigenvalues of h above `center`, its eigenvectors, and which of these are dark."""
        rows = dagger(reach(self.terms, len(self.contacts))[0])
        touched = np.zeros((len(rows), self.size), complex)
        touched[:, self.contacts] = rows
        return spectrum(self.h, touched)

    @cached_property
    def levels(self) -> ContactLevels:
        """The eigenstates of h that are not dark, as the contacts see them."""
        levels, states, dark = self.spectrum
        return ContactLevels(self.center + levels[~dark], states[self.contacts][:, ~dark])

    @cached_property
    def _basis(self) -> Array | None:
        """The eigenstates of h that are not dark, or None where the sites are the better basis.

        Eigenstates keep a very narrow resonance free of rounding, and sites a tiny transmission.
        """
        levels, states, dark = self.spectrum
        rates = sum(term.mean for term in self.terms) + np.zeros(self.contacts.shape * 2)
        amplitudes = states[self.contacts]
        widths = np.einsum("ik,ij,jk->k", amplitudes.conj(), rates, amplitudes).real
        narrow = widths.min() < 1e-6 * abs(levels).max()
        return states[:, ~dark] if dark.any() or narrow else None

    def waves(self, at: Energies, sigma: Array) -> Waves:
        """G of a long junction, given each lead's Σ."""
        return self.levels.waves(at, sigma.sum(axis=1), 1e-60 * self.scale)

    @cached_property
    def _linked(self) -> Array:
        """Whether h joins two contacts by any path."""
        labels = csgraph.connected_components(self.h != 0, directed=False)[1][self.contacts]
        return labels[:, None] == labels

    def green(self, at: Energies) -> Green:
        """G = (ω − h − Σ)⁻¹, as far as currents need it."""
        if not self.is_long:
            return self.dense_green(at)
        sigma, J = self.on_axis(at.omega)
        local, trace, gram, noise = self.waves(at, sigma)[:4]
        if self._basis is None:
            # In a sum over levels, a tiny transmission through a barrier drowns in rounding.
            sizes = abs(local[:, self._linked])
            inside = abs(at.omega - self.center) < 1e3 * self.scale
            tiny = np.flatnonzero(inside & (sizes.min(axis=1) < 1e-9 * sizes.max(axis=1)))
            step = 1 + 2**20 // self.dense_cost
            for some in (tiny[k : k + step] for k in range(0, len(tiny), step)):
                local[some] = self.dense_green(Energies(*(part[some] for part in at))).local
        return Green(local, trace, gram, sigma, J, noise, np.empty(0))

    def dense_green(self, at: Energies) -> Green:
        """`green` by inverting a matrix over all sites."""
        sigma, J = self.on_axis(at.omega)
        total, basis = sigma.sum(axis=1), self._basis
        if basis is None:
            h, total = self.h, self.on_system(total)
        else:
            levels, _, dark = self.spectrum
            h = np.diag(self.center + levels[~dark])
            total = dagger(basis[self.contacts]) @ total @ basis[self.contacts]
        identity = np.eye(len(h))
        # The tiny damping only keeps an energy that hits a bound state from dividing by zero.
        rest = at.residual[:, None, None] + 1e-60j * self.scale
        bare = (at.omega[:, None, None] * identity - h) + rest * identity
        G = inverse(bare - total)
        noise = EPSILON * np.einsum("wij,wji->w", abs(bare) + abs(total), abs(G))
        G = G if basis is None else basis @ G @ dagger(basis)
        columns = G[:, :, self.contacts]
        gram = dagger(columns) @ columns
        return Green(self.on_contacts(G), np.einsum("wii->w", G), gram, sigma, J, noise, G)

    @cached_property
    def marks(self) -> Array:
        """Energies at which the leads or the system have structure."""
        levels = self.center + self.spectrum[0]
        around = np.array([levels[0] - self.scale, levels[-1] + self.scale])
        points = [term.J.breakpoints for term in self.terms]
        points += [lead.filling.points for lead in self.leads]
        return np.unique(np.concatenate([around, *points]))

    @cached_property
    def shifts(self) -> Array:
        """Σ of each of the `levels` at its own energy: its shift and width at weak coupling."""
        _, states, dark = self.spectrum
        amplitudes = states[self.contacts][:, ~dark]
        sigma = self.on_axis(self.center + self.spectrum.levels[~dark])[0].sum(axis=1)
        return np.einsum("ik,kij,jk->k", amplitudes.conj(), sigma, amplitudes)

    def panels(self, points: ArrayLike = ()) -> Panels:
        """A first mesh over all bands, graded around the resonances that weak coupling gives."""
        levels, shift = self.center + self.spectrum.levels[~self.spectrum.dark], self.shifts
        weak = (shift.imag < 0) & (abs(shift) < 0.01 * np.ptp(self.marks) / self.size)
        peaks = (levels + shift.real + np.array([[-1], [1]]) * shift.imag)[:, weak]
        marks = np.concatenate([self.marks, peaks.ravel(), np.ravel(points)])
        if self.is_long:
            marks = np.append(marks, levels[~weak])
        # A mark within rounding of a band edge would leave the edge's own panel no room.
        if len(self.band_edges):
            above = np.searchsorted(self.band_edges, marks)
            beside = self.band_edges[np.clip([above - 1, above], 0, len(self.band_edges) - 1)]
            clear = (abs(marks - beside) > 1e-9 * self.scale).all(axis=0)
            marks = np.append(marks[clear], [lead.mu for lead in self.leads])
        return Panels.covering(self.bands, marks, self.band_edges)


def inverse(matrices: Array) -> Array:
    """The inverses of a stack, without LAPACK's overhead for a single site."""
    return 1 / matrices if matrices.shape[-1] == 1 else np.linalg.inv(matrices)


def trace(first: Array, second: Array) -> Array:
    """Tr(first · second) over the last two axes."""
    return np.einsum("...ij,...ji->...", first, second)
