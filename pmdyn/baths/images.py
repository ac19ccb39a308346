"""A fermionic bath that is moved along the energy axis, or mirrored on it and seen as holes.

A bath that couples to d at the energy ε couples to d† at −ε, and its filled levels are then empty.
"""

import numpy as np
from scipy import sparse

from .._base.values import Array
from .filling import Fermi, FermiStep, Filling
from .pseudomodes import Pseudomodes
from .spectral import Bands, Combination, SpectralDensity, factored, terms, union


class MovedDensity(SpectralDensity):
    """J(offset + sign·ε) = original(ε). In a mirror, with the sign −1, a matrix is transposed."""

    _fields = ("original", "offset", "sign")
    original: SpectralDensity
    offset: float
    sign: int

    def __init__(self, original: SpectralDensity, offset: float, sign: int) -> None:
        self._set(original=original, offset=float(offset), sign=sign)

    def _oriented(self, values: Array) -> Array:
        return values if self.sign > 0 else np.conj(values)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.original.shape

    @property
    def bands(self) -> Bands:
        ends = np.sort(self.offset + self.sign * np.array(self.original.bands))
        return union(map(tuple, ends))

    @property
    def breakpoints(self) -> Array:
        return np.sort(self.offset + self.sign * self.original.breakpoints)

    @property
    def wide_rate(self) -> Array:
        return self._oriented(self.original.wide_rate)

    def _values(self, omega: Array) -> Array:
        return self._oriented(np.asarray(self.original(self.sign * (omega - self.offset))))

    def _self_energy(self, z: Array) -> Array:
        if self.sign > 0:
            return np.asarray(self.original.self_energy(z - self.offset))
        return -np.conj(np.asarray(self.original.self_energy(self.offset - z.conj())))

    def _factored(self) -> tuple[float, SpectralDensity]:
        factor, shape = factored(self.original)
        return factor, MovedDensity(shape, self.offset, self.sign)


class MovedFilling(Filling):
    """f(offset + sign·ε) = original(ε), or 1 − original(ε) in a mirror."""

    _fields = ("original", "offset", "sign")
    original: Filling
    offset: float
    sign: int

    def __init__(self, original: Filling, offset: float, sign: int) -> None:
        self._set(original=original, offset=float(offset), sign=sign)

    def __call__(self, omega: Array) -> Array:
        return self.original(self.sign * (omega - self.offset))[:: self.sign]

    @property
    def steps(self) -> tuple[FermiStep, ...]:
        return tuple(
            step._replace(mu=self.offset + self.sign * step.mu) for step in self.original.steps
        )

    @property
    def points(self) -> Array:
        return self.offset + self.sign * self.original.points

    @property
    def jumps(self) -> Array:
        return self.offset + self.sign * self.original.jumps


def moved_density(J: SpectralDensity, offset: float, sign: int) -> SpectralDensity:
    """J, with each energy ε taken to offset + sign·ε."""
    if (offset, sign) == (0, 1):
        return J
    parts = []
    for weight, term in terms(J):
        is_flat = not len(term.breakpoints)
        moved = term if is_flat else MovedDensity(term, offset, sign)
        parts.append((weight if sign > 0 else weight.conj(), moved))
    return Combination(parts)


def moved_filling(filling: Filling, offset: float, sign: int) -> Filling:
    """The filling that goes with `moved_density`."""
    if (offset, sign) == (0, 1):
        return filling
    if isinstance(filling, Fermi):
        return Fermi(filling.T, offset + sign * filling.mu)
    return MovedFilling(filling, offset, sign)


def moved_modes(modes: Pseudomodes, offset: float, sign: int) -> Pseudomodes:
    """The modes whose J and filling are moved likewise."""
    Lambda, Gamma, gain, loss = modes.sparse
    shift = offset * sparse.eye_array(len(modes))
    if sign > 0:
        return Pseudomodes(shift + Lambda, Gamma, modes.zeta, gain, loss)
    # a† d + h.c. = −(a d† + h.c.), which is the same coupling between the holes a† and d†.
    return Pseudomodes(
        shift - Lambda.conj(), Gamma.conj(), -modes.zeta.conj(), loss.conj(), gain.conj()
    )
