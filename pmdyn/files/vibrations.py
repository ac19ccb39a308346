"""The model file's oscillators, dephasing and bosonic baths."""

from typing import NamedTuple

import numpy as np

from .._base import require
from .._base.values import Array, Matrix, Sparse
from ..baths.bosons import BosonBath
from ..baths.power_spectra import from_half_axis
from ..baths.spectral import SpectralDensity
from ..errors import InputError, TooLargeError
from ..model.hilbert import Hilbert
from ..operators import Operator, Space
from .entries import Entry, Reader

MAX_STATES = 4096
"""A model file's oscillators become matrices, and no solver takes a larger system than this."""


class Oscillator(NamedTuple):
    """frequency·a†a + (a + a†) Σ coupling_ij c_i†c_j, whose energy decays at the rate `loss`."""

    frequency: float
    levels: int
    coupling: Array | None = None
    loss: float = 0.0


def oscillator(entry: Entry) -> Oscillator:
    """One of [[system.oscillators]]."""
    found = entry.call(Oscillator, levels=Entry.integer, coupling=Entry.matrix)
    with entry.blamed():
        require.real("frequency", found.frequency, positive=True)
        require.integer("levels", found.levels, minimum=2)
        require.real("loss", found.loss, minimum=0)
    return found


def ohmic(strength: float, cutoff: float, power: float = 1.0) -> SpectralDensity:
    """J = strength · cutoff · (ω/cutoff)^power · e^(−ω/cutoff) at ω > 0."""
    require.real("strength", strength, minimum=0)
    for name, value in ("cutoff", cutoff), ("power", power):
        require.real(name, value, positive=True)
    return from_half_axis(
        lambda omega: strength * cutoff * (omega / cutoff) ** power * np.exp(-omega / cutoff), []
    )


def _on_sites(name: str, matrix: Array, space: Hilbert) -> Array:
    if matrix.shape != (space.sites,) * 2:
        raise InputError(f"{name} must be {space.sites}×{space.sites} like h, found {matrix.shape}")
    return matrix


def terms(
    space: Space, oscillators: list[Oscillator], dephasing: list[float]
) -> tuple[Sparse | None, list[Matrix]]:
    """The interaction and the dissipators of the `oscillators`, and of the sites' `dephasing`.

    The oscillators are the first level factors of the `space`.
    """
    hilbert, sites = Hilbert(space.size, space.levels), space.size
    if oscillators and hilbert.dimension > MAX_STATES:
        raise TooLargeError(f"the sites and the oscillators pass the limit of {MAX_STATES} states")
    if len(dephasing) not in (0, 1, sites) or (dephasing and not sites):
        raise InputError(f"dephasing needs sites, and one rate or one for each of the {sites}")
    rates = [require.real("dephasing", rate, minimum=0) for rate in dephasing]
    if len(rates) == 1:
        rates *= sites
    jumps = [np.diag(np.sqrt(rate) * np.eye(1, sites, i)[0]) for i, rate in enumerate(rates)]
    parts = []
    for k, one in enumerate(oscillators):
        a = hilbert.whole(space.a(k))
        parts.append(one.frequency * a.T @ a)
        jumps.append(np.sqrt(one.loss) * a)
        if one.coupling is not None:
            name = f"oscillators[{k}].coupling"
            force = hilbert.whole(require.hermitian(name, _on_sites(name, one.coupling, hilbert)))
            parts.append(force @ (a + a.T))
    return sum(parts) if parts else None, jumps


def bath(entry: Entry, space: Hilbert, density: Reader, operator: Reader) -> BosonBath:
    """The section [baths.NAME]."""
    readers: dict[str, Reader] = {
        "J": density,
        "T": Entry.real,
        "operator": operator,
        "operators": lambda listed: listed.each(operator),
        "oscillator": lambda indices: indices.some(Entry.integer),
        "rotating_wave": Entry.flag,
    }
    parts = entry.table(readers, ["J", "T"])
    with entry.blamed():
        if len(parts.keys() & {"operator", "operators", "oscillator"}) != 1:
            raise InputError(
                "give either an operator, or the index of an oscillator, or a list of operators"
            )
        if "oscillator" in parts:
            rotating_wave = parts.get("rotating_wave", False)
            listed = [_of_oscillator(space, k, rotating_wave) for k in parts.pop("oscillator")]
        else:
            listed = [parts.pop("operator")] if "operator" in parts else parts.pop("operators")
            for X in listed:
                if not isinstance(X, Operator):
                    _on_sites("operator", X, space)
        return BosonBath(operator=listed, **parts)


def _of_oscillator(space: Hilbert, index: int, rotating_wave: bool) -> Sparse:
    """a under the rotating wave, and else a + a†."""
    if not 0 <= index < len(space.levels):
        raise InputError(f"oscillator = {index}, but there are {len(space.levels)}, from 0")
    a = space.whole(space.formula_space.a(index))
    return a if rotating_wave else a + a.T
