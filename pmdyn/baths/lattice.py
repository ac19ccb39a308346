"""The spectral density of a semi-infinite periodic lead."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._base import require
from .._base.values import Array, dagger, dense
from ..errors import InputError
from .band_structure import independent_leads
from .shapes import Semicircle
from .spectral import Bands, Combination, SpectralDensity
from .surface import Surface, SurfaceDensity

_UNCOUPLED = 1e-12
"""A smaller share of a coupling is the rounding of a change of basis."""


class Lattice(SpectralDensity):
    """The J of a semi-infinite periodic lead, such as a strip or a ribbon.

    With the Green's function g = (ω − cell − hopping† g hopping)⁻¹ of its first cell,

        Σ(ω) = coupling† g(ω) coupling,    J = i(Σ − Σ†).

    Σ follows from the lead's outgoing waves, with no broadening and no mesh to choose. The edges of
    all its bands are `breakpoints`.

    Args:
        cell: The Hermitian n × n Hamiltonian of one cell.
        hopping: ⟨cell k + 1|H|cell k⟩, with k counted outwards. It may be singular.
        coupling: ⟨first cell|H|sites⟩, of shape (n, d) for d sites of the system. By default it is
            `hopping`, so that the sites are one more cell of the same lattice.

    A state at the lead's end, or a flat band, is a δ peak of J. It is given a width of 1e-7 of the
    hopping.

    Examples:
        >>> import pmdyn as pm
        >>> ladder = pm.Lattice(cell=[[0, -1], [-1, 0]], hopping=[[-0.25, 0], [0, -0.25]])
        >>> ladder.shape, np.round(ladder.bands, 6).tolist()
        ((2, 2), [[-1.5, -0.5], [0.5, 1.5]])
    """

    _fields = ("cell", "hopping", "coupling")
    cell: Array
    hopping: Array
    coupling: Array

    def __init__(
        self, cell: ArrayLike, hopping: ArrayLike, coupling: ArrayLike | None = None
    ) -> None:
        H = dense(require.hermitian("cell", np.atleast_2d(require.array("cell", dense(cell)))))
        V = np.atleast_2d(require.array("hopping", dense(hopping)))
        n = len(H)
        if V.shape != H.shape:
            raise InputError(
                f"hopping must be {n}×{n}, like cell, found shape {V.shape}; if only some of a "
                "cell's orbitals hop, fill it up with zeros"
            )
        if not V.any():
            raise InputError(
                "hopping is zero, so this is no lead; make the cell a part of the System"
            )
        C = V if coupling is None else require.array("coupling", dense(coupling))
        if C.ndim < 2:
            C = C.reshape((1, -1) if n == 1 else (-1, 1))
        if C.ndim != 2 or len(C) != n or not C.size:
            raise InputError(
                f"coupling must have shape ({n}, sites), with a row for each orbital of the cell, "
                f"found {C.shape}"
            )
        self._set(cell=H, hopping=V, coupling=C)

    @property
    def shape(self) -> tuple[int, ...]:
        sites = self.coupling.shape[1]
        return (sites, sites) if sites > 1 else ()

    @cached_property
    def _parts(self) -> SpectralDensity:
        """The sum over the independent leads that this one consists of."""
        unit = float(np.linalg.norm(self.hopping, 2))
        negligible = _UNCOUPLED * np.linalg.norm(self.coupling)
        terms = []
        for basis in independent_leads(self.cell, self.hopping):
            H, V, C = (
                dagger(basis) @ matrix for matrix in (self.cell, self.hopping, self.coupling)
            )
            orbitals, strengths, _ = np.linalg.svd(C, full_matrices=False)
            orbitals = orbitals[:, strengths > negligible]
            couplings = dagger(orbitals) @ C
            # Rounding would link a site to a part that misses it, and the fit could not split J.
            couplings[:, np.linalg.norm(couplings, axis=0) < negligible] = 0
            if len(couplings) == 1:
                weight = dagger(couplings) @ couplings
                shape = _scalar_density(H @ basis, V @ basis, orbitals, unit)
                terms.append((weight if self.shape else weight[0, 0].real, shape))
            elif len(couplings) > 1:
                surface = Surface(H @ basis, V @ basis, orbitals, unit)
                terms.append((np.array(1.0), SurfaceDensity(surface, couplings)))
        return Combination(terms or [(np.zeros(self.shape), Semicircle(1.0, unit))])

    @property
    def bands(self) -> Bands:
        return self._parts.bands

    @property
    def breakpoints(self) -> Array:
        return self._parts.breakpoints

    def _terms(self) -> list[tuple[Array, SpectralDensity]]:
        return self._parts._terms()

    def _factored(self) -> tuple[float, SpectralDensity]:
        return self._parts._factored()

    def _projected(self, basis: Array) -> SpectralDensity:
        return self._parts._projected(basis)

    def _values(self, omega: Array) -> Array:
        return self._parts._values(omega)

    def _kernel(self, t: Array) -> Array:
        return self._parts._kernel(t)

    def _self_energy(self, z: Array) -> Array:
        return self._parts._self_energy(z)

    def __repr__(self) -> str:
        orbitals, sites = self.coupling.shape
        return f"Lattice(<{orbitals}×{orbitals} cell>, on {sites} site{'s' if sites > 1 else ''})"


def _scalar_density(H: Array, V: Array, orbital: Array, unit: float) -> SpectralDensity:
    """The J that a unit coupling to one `orbital` gives. A plain chain's is a semicircle."""
    hopping = abs(V[0, 0])
    if len(H) == 1 and hopping > _UNCOUPLED * unit:
        return Semicircle(2 / hopping, 2 * hopping, H[0, 0].real)
    return SurfaceDensity(Surface(H, V, orbital, unit), np.ones((1, 1)))
