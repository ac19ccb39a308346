"""The two-time properties of a model with pairing, from those of its sites and their holes."""

from dataclasses import dataclass

import numpy as np

from .._base.values import Array
from .counting import Counts
from .steady import Response


@dataclass(frozen=True, eq=False)
class NambuResponse:
    """The `Response` of the sites, from the `doubled` one in which holes are sites of their own.

    That model holds each process twice, once as its mirror image. So it has twice the cumulants.
    """

    doubled: Response
    occupations: Array

    def _of_sites(self, matrices: Array) -> Array:
        n = len(self.occupations)
        return matrices[..., :n, :n]

    def cumulant(self, counts: Counts) -> float:
        twice = tuple(count._replace(leak=2 * count.leak) for count in counts)
        return self.doubled.cumulant(twice) / 2

    def noise_spectrum(self, lead: str, other: str, omega: Array) -> Array:
        return self.doubled.noise_spectrum(lead, other, omega) / 2

    def retarded(self, omega: Array) -> Array:
        return self._of_sites(self.doubled.retarded(omega))

    def lesser(self, omega: Array) -> Array:
        return self._of_sites(self.doubled.lesser(omega))

    def correlation(self, times: Array, kind: str) -> Array:
        values, n = self.doubled.correlation(times, kind), self.occupations
        if kind != "density":
            return self._of_sites(values)
        # Wick's theorem has one more term, −⟨c_i†(t) c_j†⟩⟨c_i(t) c_j⟩. In the doubled model it
        # is what correlates site i with the hole of site j.
        anomalous = values[..., : len(n), len(n) :] - np.outer(n, 1 - n)
        return self._of_sites(values) - anomalous
