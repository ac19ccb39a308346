"""The one description of a bath that the fits and the solvers use.

`Lead` and `BosonBath` are ways to make one.
"""

from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from .._base.values import Array, dagger
from .filling import Filling
from .spectral import SpectralDensity


class Contacts(NamedTuple):
    """The operators d_a = Σ_i (particles_ai c_i + holes_ai c_i†) that a fermionic bath couples to.

    The index i runs over `sites`. With neither matrix, each d is the annihilator of one site.
    """

    sites: tuple[int, ...]
    particles: Array | None = None
    holes: Array | None = None

    def placed(self, values: Array, size: int, is_matrix: bool) -> Array:
        """Values of J, Σ or χ as matrices over the annihilators of all `size` sites.

        A scalar value stands for that multiple of the identity. The `holes` take no part.
        """
        sites = np.array(self.sites)
        if not is_matrix:
            count = len(sites if self.particles is None else self.particles)
            values = values[..., None, None] * np.eye(count)
        if self.particles is not None:
            values = dagger(self.particles) @ values @ self.particles
        result = np.zeros((*values.shape[:-2], size, size), complex)
        result[..., sites[:, None], sites] = values
        return result


class Bath(NamedTuple):
    """Free fermions or bosons b_k, coupled as Σ g_ka b_k† X_a + h.c. to the system's operators X_a.

    The system feels only two positive spectra. The bath puts a quantum of energy ω in at the rate
    J_in = J·f, and takes one out at the rate J_out = J·(1 − f):

    | Bath                      | J_in | J_out    | So J is   | and f is                    |
    |---------------------------|------|----------|-----------|-----------------------------|
    | A lead                    | J f  | J(1 − f) | its own J | its distribution            |
    | Bosons, rotating wave     | J n  | J(n + 1) | J(2n + 1) | the Fermi function at μ = 0 |
    | Bosons on a Hermitian X   | 0    | S        | S         | 0                           |

    For X = X† it is the same to put ω in as to take −ω out, so the power spectrum S covers both.

    Attributes:
        statistics: Those of the b_k.
        operators: The X_a: `Contacts` for fermions, and a tuple of operators for bosons.
        J: J_in + J_out, as a matrix over the operators. If it is a scalar, each operator has an
            independent copy of the bath.
        filling: f.
    """

    statistics: Literal["fermion", "boson"]
    operators: Any
    J: SpectralDensity
    filling: Filling

    @property
    def is_fermionic(self) -> bool:
        return self.statistics == "fermion"

    @property
    def is_wide(self) -> bool:
        """Whether J stays finite at infinite energy."""
        return bool(self.J.wide_rate.any())

    def spectra(self, omega: Array) -> Array:
        """J_in and J_out, with the shape (2, energies, *J.shape)."""
        return split(self.J, self.filling(omega), omega)


def split(J: SpectralDensity, fillings: Array, omega: Array) -> Array:
    """J·f and J·(1 − f), from the `fillings` f and 1 − f at the energies `omega`."""
    return fillings.reshape(fillings.shape + (1,) * len(J.shape)) * J(omega)


class BathSource(Protocol):
    """What a user puts in a `Model`."""

    @property
    def _bath(self) -> Bath: ...


def as_bath(source: BathSource) -> Bath:
    """The bath that a `Lead` or a `BosonBath` describes."""
    return source._bath
