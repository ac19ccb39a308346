"""Counting statistics, as derivatives of the leading eigenvalue λ(s) of a tilted equation.

A field s on a lead's coupling gives the factor e^(s/2) to each particle that enters the system, on
either side of ρ. Then λ(s) generates the cumulants of the boundary current. Counting the jumps of
the lead's dissipators gives the same λ, but as a small difference of terms as large as their rates.
"""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from functools import cache, reduce
from itertools import combinations
from operator import add
from typing import NamedTuple, TypeAlias, TypeVar

from scipy import sparse

from .._base.values import Array, Sparse
from .._numerics.krylov import Map
from ..results.counting import Counts
from .problem import Problem

Field = TypeVar("Field", bound=Hashable)
Fields: TypeAlias = tuple[Field, ...]


class Tilt(NamedTuple):
    """ρ → Aρ + ρA† + constant·ρ + the GKSL dissipator of `gain` and `loss`, of either sign.

    The matrices run over all modes, stand for Σ A_ij a_i†a_j, and link no two modes of the leads.
    """

    A: Sparse
    gain: Sparse
    loss: Sparse
    constant: float = 0.0


def tilt(problem: Problem, counts: Counts) -> Tilt:
    """The derivative of the equation by the field of each of `counts`.

    Heat is carried by ζ†(iW − μ)a and by the white noise that drives the modes a, which shifts
    each jump from a to a ± sζc/2. Of the second derivative only the trace is given, which is all
    that the second cumulant takes.
    """
    zero = sparse.csr_array(problem.h.shape, dtype=complex)
    if len(set(counts)) > 1:
        return Tilt(zero, zero, zero)
    (lead, mu, leak), order = counts[0], len(counts)
    one = sparse.eye_array(problem.size, format="csr")
    modes, sites = one[problem.leads[lead]], one[: problem.sites]
    own = modes.T @ modes
    zeta = own @ problem.h @ sites.T @ sites
    back, charges = zeta.conj().T, problem.mode_charges
    if mu is None:
        # What enters a site that stands for a hole takes a particle away.
        counted = zeta @ sparse.diags_array(charges**order)
        return Tilt(-1j * (counted.conj().T + (-1) ** order * counted) / 2**order, zero, zero)
    gain, loss = back @ problem.gain, back @ problem.loss
    if order == 2:
        return Tilt((loss - gain) @ zeta / 2, zero, zero, (gain @ zeta).trace().real - leak)
    energy = (back @ problem.h - mu * sparse.diags_array(charges) @ back) @ own
    A = -0.5j * (energy - energy.conj().T) - (gain.conj().T + loss) / 2
    return Tilt(A, (gain + gain.conj().T) / 2, -(loss + loss.conj().T) / 2)


def splits(counts: Fields[Field]) -> Iterator[tuple[int, Fields[Field], Fields[Field]]]:
    """Leibniz's rule: the ways to share the derivatives between two factors, and how often.

    The first factor takes at least one.
    """
    places = range(len(counts))
    for size in range(1, len(counts) + 1):
        for some, times in Counter(
            tuple(counts[k] for k in chosen) for chosen in combinations(places, size)
        ).items():
            yield times, some, tuple((Counter(counts) - Counter(some)).elements())


def cumulant(
    counts: Fields[Field],
    state: Array,
    trace: Callable[[Array], complex],
    derivative: Callable[[Fields[Field]], Map],
    relaxed: Map,
) -> float:
    """A derivative of λ by Rayleigh–Schrödinger theory: that of L(s)x(s) = λ(s)x(s), with Tr x = 1.

    Args:
        counts: The fields to differentiate by.
        state: The steady state x(0).
        trace: The trace of a vector.
        derivative: Gives the derivative of L by some of the fields.
        relaxed: Takes a source with no trace to the y with no trace and Ly + source = 0.
    """
    maps = cache(derivative)

    @cache
    def pushed(some: Fields[Field]) -> Array:
        return reduce(add, (times * maps(part)(moved(rest)) for times, part, rest in splits(some)))

    @cache
    def moved(some: Fields[Field]) -> Array:
        if not some:
            return state
        growth = sum(
            times * trace(pushed(part)) * moved(rest) for times, part, rest in splits(some)
        )
        return relaxed(pushed(some) - growth)

    try:
        return float(trace(pushed(counts)).real)
    finally:
        # The two functions refer to each other, so their long vectors would outlive the call.
        for memo in (maps, pushed, moved):
            memo.cache_clear()
