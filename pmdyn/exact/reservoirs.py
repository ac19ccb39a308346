"""A model's leads as reservoirs of ordinary fermions on the sites that they touch.

With pairing the holes are sites of their own (see `model.nambu`), and each lead appears twice: as
itself, and as its mirror image about the condensate's μ.
"""

from typing import NamedTuple

import numpy as np

from .._base.values import Array
from ..baths.bath import Contacts, as_bath
from ..baths.filling import Fermi, Filling
from ..baths.images import moved_density, moved_filling
from ..baths.spectral import SpectralDensity
from ..model.condensates import pair_potential, superconductors
from ..model.system import Model
from .energies import Energies


class Reservoir(NamedTuple):
    """The lead `name` if `sign` is 1, and its mirror image if it is −1.

    Attributes:
        contacts: The annihilators that it couples to.
        is_paired: Whether it mixes particles with holes, as a superconductor does.
    """

    name: str
    sign: int
    J: SpectralDensity
    filling: Filling
    contacts: Contacts
    is_paired: bool = False

    @property
    def mu(self) -> float:
        """The chemical potential, or the middle of a filling that has none."""
        return float(np.mean([step.mu for step in self.filling.steps] or 0.0))

    @property
    def T(self) -> float:
        """The temperature, or the width of the sharpest step of a filling that has none."""
        return min((step.T for step in self.filling.steps), default=0.0)

    def placed(self, values: Array, size: int) -> Array:
        """Values of its J, Σ or χ as matrices over `size` sites."""
        return self.contacts.placed(values, size, is_matrix=bool(self.J.shape))


def reservoirs_of(model: Model, with_holes: bool) -> list[Reservoir]:
    """The leads in the model's order, and then `with_holes` their images in the same order."""
    n, frame, gapped = model.system.size, pair_potential(model), superconductors(model)
    leads, images = [], []
    for name, lead in model.leads.items():
        bath = as_bath(lead)
        sites, particles, holes = bath.operators
        hole_sites = tuple(n + site for site in sites)
        if name in gapped:
            zero = gapped[name].mu
            own = Contacts(sites + hole_sites, np.hstack([particles, holes]))
            conjugate = Contacts(sites + hole_sites, np.hstack([holes, particles]).conj())
        else:
            zero, own, conjugate = 0.0, Contacts(sites), Contacts(hole_sites)
        J, filling = moved_density(bath.J, zero, 1), moved_filling(bath.filling, zero, 1)
        leads.append(Reservoir(name, 1, J, filling, own, name in gapped))
        if with_holes:
            # A superconductor is mirrored about its own μ; see `floquet` if that is another.
            offset = zero if name in gapped else 2 * frame
            J, filling = moved_density(bath.J, offset, -1), moved_filling(bath.filling, offset, -1)
            images.append(Reservoir(name, -1, J, filling, conjugate, name in gapped))
    return leads + images


def on_contacts(reservoirs: list[Reservoir]) -> tuple[Array, list[Reservoir]]:
    """The sites that touch a reservoir, and the reservoirs with their sites counted in those."""
    touched = sorted({site for one in reservoirs for site in one.contacts.sites})
    renumbered = []
    for one in reservoirs:
        sites = tuple(map(touched.index, one.contacts.sites))
        renumbered.append(one._replace(contacts=one.contacts._replace(sites=sites)))
    return np.array(touched, int), renumbered


def fillings(reservoirs: list[Reservoir], at: Energies) -> tuple[Array, Array]:
    """f and 1 − f, each to full relative accuracy, with the shape (energies, reservoirs)."""
    columns = []
    for one in reservoirs:
        if isinstance(one.filling, Fermi):
            # The distance from μ is known better than the energy itself.
            columns.append(Fermi(one.T, 0.0)(at.above(one.mu)))
        else:
            columns.append(one.filling(at.omega))
    filled, empty = np.stack(columns, axis=-1)
    return filled, empty


def imbalance(reservoirs: list[Reservoir], at: Energies, filled: Array, empty: Array) -> Array:
    """f_a − f_b with the shape (energies, a, b), accurate however alike two Fermi functions are.

    For those, f_a − f_b = f_b (1 − f_a)(e^x − 1), with x = (ω − μ_b)/T_b − (ω − μ_a)/T_a.
    """
    forward = filled[:, :, None] * empty[:, None, :]
    result = forward - forward.transpose(0, 2, 1)
    is_thermal = [isinstance(one.filling, Fermi) and one.T > 0 for one in reservoirs]
    for a, first in enumerate(reservoirs):
        for b, second in enumerate(reservoirs[:a]):
            if is_thermal[a] and is_thermal[b]:
                with np.errstate(over="ignore", invalid="ignore"):
                    tilt = at.above(first.mu) * ((first.T - second.T) / first.T)
                    exponent = (first.mu - second.mu + tilt) / second.T
                close = abs(exponent) < 1
                result[close, a, b] = forward[close, b, a] * np.expm1(exponent[close])
                result[:, b, a] = -result[:, a, b]
    return result
