"""A lead's current resolved by energy, from the system's Green's functions."""

from typing import Protocol, runtime_checkable

import numpy as np

from .._base.values import Array, dagger
from ..baths.bath import Bath
from ..errors import InputError


@runtime_checkable
class FittedSpectra(Protocol):
    """A response that comes from fitted leads."""

    def lead_spectra(self, lead: str, bath: Bath, omega: Array) -> Array:
        """As `true_spectra`, for the modes that stand in for the `bath` of this name."""


def true_spectra(lead: Bath, omega: Array, size: int) -> Array:
    """J_in and J_out over all `size` sites, with the shape (2, energies, size, size)."""
    return lead.operators.placed(lead.spectra(omega), size, is_matrix=bool(lead.J.shape))


def require_normal(name: str, lead: Bath) -> None:
    """Refuse a lead that couples to holes as well as to particles."""
    if lead.operators.holes is not None:
        raise InputError(
            f"the current of the superconductor {name!r} is not resolved by energy, since pairs "
            "carry a part of it; ask for that of a normal lead"
        )


def current_density(spectra: Array, retarded: Array, lesser: Array) -> Array:
    """Tr(J_in · iG^> + J_out · iG^<)/2π, the formula of Meir and Wingreen.

    The lead fills the empty states iG^> at the rate J_in, and empties the filled ones, −iG^<, at
    the rate J_out. That holds with any interaction in the system.
    """
    filled = -1j * lesser
    empty = 1j * (retarded - dagger(retarded)) - filled
    J_in, J_out = spectra
    rate = np.einsum("nij,nji->n", J_in, empty) - np.einsum("nij,nji->n", J_out, filled)
    return rate.real / (2 * np.pi)
