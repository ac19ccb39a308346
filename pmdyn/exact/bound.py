"""States that never decay: dark states, and bound states outside the bands that they touch."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import linalg, optimize

from .._base.values import EPSILON, Array, Value, dagger
from .._numerics.orbitals import not_unique_message
from ..errors import NotUniqueError, warn
from ..model.condensates import unrelaxed_gap
from ..model.system import Model
from .junction import Junction, quadratic_model
from .leads import LeadTerm, reach

_NEGLIGIBLE = 1e-6
"""The weight below which bound states draw no warning: every sharp band edge binds a little."""

_FEW_LEVELS = 32
"""So many levels are solved for together, before a range of energies is split."""

_MOMENTS = 14
"""The terms of the series for distant levels. Each gains a digit at three radii."""


class BoundStates(Value):
    """The real poles of the Green's function: G(ω) ≈ v v†/(ω − E), in ascending order of E.

    Attributes:
        energies: E of each state.
        vectors: Its amplitudes v on the sites, with the shape (states, sites). With pairing the
            amplitudes of the holes follow, and each state has a mirror image about the
            condensate's μ.
        dark: Whether it is an eigenstate of h that no lead touches.

    Examples:
        >>> import pmdyn as pm
        >>> lead = pm.Lead(pm.Semicircle(height=2.0, half_width=2.0), T=0.1, mu=0.0)
        >>> found = pm.exact.bound_states(pm.Model(pm.System([[2.0]]), {"L": lead}))
        >>> found.vectors.shape, found.dark
        ((1, 1), array([False]))
    """

    _fields = ("energies", "vectors", "dark")
    energies: Array
    vectors: Array
    dark: Array

    def __init__(self, energies: Array, vectors: Array, dark: Array) -> None:
        order = np.argsort(energies, kind="stable")
        self._set(energies=energies[order], vectors=vectors[order], dark=dark[order])

    @property
    def weights(self) -> Array:
        """|v|², the share of each state that lies in the system."""
        return np.linalg.norm(self.vectors, axis=1) ** 2

    def __len__(self) -> int:
        return len(self.energies)

    def __repr__(self) -> str:
        energies, weights = (
            np.array2string(part, precision=6, threshold=8, separator=", ")
            for part in (self.energies, self.weights)
        )
        return f"BoundStates(energies={energies}, weights={weights})"


class BoundLevel(NamedTuple):
    """The bound states of one energy, as the columns of `vectors`.

    They extend into the `closed` terms of the leads, whose bands are at least `gap` away.
    """

    energy: float
    vectors: Array
    closed: list[LeadTerm]
    gap: float

    def tails(self, transform: Callable[[LeadTerm, Array], Array], contacts: Array) -> Array:
        """−v† F′(E) v for a Cauchy transform F of the leads: for Σ, the states' share in them."""
        steps = 1e-3 * self.gap * np.array([1.0, 2.0])
        F = np.zeros((2, len(contacts), len(contacts)), complex)
        for term in self.closed:
            F += transform(term, self.energy + 1j * steps)
        slopes = (F - dagger(F)) / (2j * steps[:, None, None])
        v = self.vectors[contacts]
        return -dagger(v) @ (4 * slopes[0] - slopes[1]) @ v / 3

    def occupation(self, initial: Array, contacts: Array) -> Array:
        """The covariance of these states, which is conserved from the uncorrelated start."""
        in_leads = self.tails(LeadTerm.filled_in_gap, contacts)
        return dagger(self.vectors) @ initial @ self.vectors + in_leads


def _subspaces(
    levels: Array, amplitudes: Array, low: float, high: float
) -> Iterator[tuple[float, float, Array]]:
    """Parts of the range (low, high), each with a few columns that span its bound states.

    Over the eigenstates of h such a state is V†u/(E − ε). For the levels far from the part, that
    is a short series in 1/(ε − its middle), whatever E is.
    """
    middle, radius = (low + high) / 2, (high - low) / 2
    near = abs(levels - middle) <= 3 * radius
    if len(levels) <= _FEW_LEVELS + 2 * _MOMENTS * len(amplitudes):
        yield low, high, np.eye(len(levels))
    elif near.sum() > _FEW_LEVELS + len(amplitudes) and radius > 1e-9 * np.ptp(levels):
        cut = low + 0.9458 * radius  # no round share, on which a level might sit
        yield from _subspaces(levels, amplitudes, low, cut)
        yield from _subspaces(levels, amplitudes, cut, high)
    else:
        # The sides are kept apart, since a mixture of them could have its mean energy in the part.
        blocks = [np.eye(near.sum())]
        for place, side in enumerate([~near & (levels < middle), ~near & (levels > middle)]):
            u = 3 * radius / (levels[side] - middle)
            series = (u[:, None] * chebyshev.chebvander(2 * abs(u) - 1, _MOMENTS - 1))[:, None]
            series = dagger(amplitudes)[side, :, None] * series
            columns = np.linalg.qr(series.reshape(len(u), _MOMENTS * len(amplitudes))).Q
            blocks.insert(2 * place, columns)
        basis = linalg.block_diag(*blocks)
        yield low, high, basis


class _Gap:
    """The bound states between two neighbouring band edges, over the eigenstates of h.

    They avoid the leads that are open there. Among such states, ω − h − Σ(ω) is Hermitian and
    rises with ω, so each of its eigenvalues has at most one root.
    """

    def __init__(self, junction: Junction, low: float, high: float) -> None:
        self._junction, self._low, self._high = junction, low, high
        terms = junction.terms
        self._open = [t for t in terms if any(a <= low and high <= b for a, b in t.J.bands)]
        self._closed = [term for term in terms if term not in self._open]
        self._span = junction.scale + np.ptp(junction.band_edges)
        self._margin = 4 * EPSILON * (self._span + abs(junction.band_edges).max())

    def _sigma(self, energy: float) -> Array:
        sigma = np.sum([term.self_energy(np.array(energy)) for term in self._closed], axis=0)
        return (sigma + dagger(sigma)) / 2

    def levels(self) -> Iterator[BoundLevel]:
        if not self._closed:
            return
        junction = self._junction
        levels, states, dark = junction.spectrum
        levels, states = levels[~dark], states[:, ~dark]
        ends = [self._low + self._margin, self._high - self._margin]
        for k, (end, sign) in enumerate([(self._high, -1), (self._low, 1)]):
            step = self._span + abs(end - junction.center)
            while np.isinf(ends[k]):
                beyond = sign * (end - junction.center) + step - abs(levels).max()
                if beyond > 1.1 * linalg.norm(self._sigma(end + sign * step)):
                    ends[k] = end + sign * step
                step *= 4
        if len(levels) and ends[0] < ends[1]:
            amplitudes = states[junction.contacts]
            for part in _subspaces(junction.center + levels, amplitudes, *ends):
                yield from self._within(levels, states, *part)

    def _within(
        self, levels: Array, states: Array, low: float, high: float, free: Array
    ) -> Iterator[BoundLevel]:
        """The bound states from `low` to `high`, which lie in the span of the columns `free`."""
        center, contacts, margin = self._junction.center, self._junction.contacts, self._margin
        V = states[contacts]
        if self._open:
            overlap = dagger(reach(self._open, len(contacts))[0]) @ V @ free
            free = free @ linalg.null_space(overlap, 1e-10)
        h, seen = dagger(free) @ (levels[:, None] * free), V @ free

        def operator(energy: float) -> Array:
            return (
                (energy - center) * np.eye(len(h)) - h - dagger(seen) @ self._sigma(energy) @ seen
            )

        def values(energy: float) -> Array:
            return np.linalg.eigvalsh(operator(energy))

        pending = list(np.flatnonzero((values(low) < 0) & (values(high) > 0)))
        while pending:
            energy = optimize.brentq(
                lambda x, k: values(x)[k], low, high, (pending[0],), margin / 8, 4 * EPSILON, 300
            )
            roots, vectors = np.linalg.eigh(operator(energy))
            same = [k for k in pending if roots[k] - roots[pending[0]] <= 16 * margin]
            pending = pending[len(same) :]
            vectors = free @ vectors[:, same]
            if self._open:
                leak = (energy - center - levels[:, None] - roots[same]) * vectors
                leak -= dagger(V) @ (self._sigma(energy) @ (V @ vectors))
                _, leaks, turn = np.linalg.svd(leak, full_matrices=False)
                vectors = vectors @ dagger(turn[leaks < 1e-10 * self._span])
            if vectors.size:
                gap = min(energy - self._low, self._high - energy)
                level = BoundLevel(energy, states @ vectors, self._closed, gap)
                shares, turn = np.linalg.eigh(level.tails(LeadTerm.self_energy, contacts))
                yield level._replace(vectors=level.vectors @ turn / np.sqrt(1 + abs(shares)))


def bound_levels(junction: Junction) -> list[BoundLevel]:
    """All bound states that are not dark."""
    if not len(junction.band_edges):
        return []
    edges = [-np.inf, *junction.band_edges, np.inf]
    return [level for ends in pairwise(edges) for level in _Gap(junction, *ends).levels()]


def bound_states(model: Model) -> BoundStates:
    """The states of a quadratic model that never decay, dark ones included.

    They solve (h + Σ(E)) v = E v at a real energy E, with J(E) v = 0. Beside superconductors with
    no broadening, these are the Andreev states.

    Examples:
        >>> import pmdyn as pm
        >>> lead = pm.Lead(pm.Semicircle(height=2.0, half_width=2.0), T=0.1, mu=0.0)
        >>> pm.exact.bound_states(pm.Model(pm.System([[2.0]]), {"L": lead}))
        BoundStates(energies=[2.5], weights=[0.75])
    """
    junction = Junction(quadratic_model(model, static=True))
    levels, states, dark = junction.spectrum
    bound = bound_levels(junction)
    energies = [level.energy for level in bound for _ in level.vectors.T]
    return BoundStates(
        np.append(energies, junction.center + levels[dark]),
        np.hstack([*(level.vectors for level in bound), states[:, dark]]).T,
        np.arange(len(energies) + dark.sum()) >= len(energies),
    )


def refuse_andreev_states(junction: Junction, levels: list[BoundLevel]) -> None:
    """Raise `NotUniqueError` if one of the bound `levels` lies in a superconductor's gap."""
    gapped = [term for term in junction.terms if term.lead.is_paired]
    for level in reversed(levels):
        distance = abs(level.energy - junction.center)
        for term in gapped:
            gap = abs(np.ravel(term.J.bands) - junction.center).min()
            if term in level.closed and distance < gap:
                raise unrelaxed_gap(f"no lead damps the level at the energy {level.energy:.6g}")


def _named(junction: Junction, state: Array, reason: str, energy: float, count: int = 1) -> str:
    return not_unique_message(state, len(state), reason, energy, count, junction.is_paired)


def dark_info(junction: Junction) -> dict[str, str]:
    """The entry of a steady state's `info` that names a dark state, if there is one.

    If all states are dark there is nothing to give, and the error is raised at once.
    """
    levels, states, dark = junction.spectrum
    if not dark.any():
        return {}
    k, count = int(np.argmax(dark)), int(dark.sum())
    energy = junction.center + levels[k]
    message = _named(junction, states[:, k], "no lead damps", energy, count)
    if dark.all():
        raise NotUniqueError(message)
    return {"not_unique": message}


def narrow_info(junction: Junction) -> dict[str, str]:
    """The same for a resonance that may be too narrow to resolve, and so to carry a current."""
    _, states, dark = junction.spectrum
    widths = np.where(junction.shifts.imag < 0, -junction.shifts.imag, np.inf)
    if widths.min() > 1e-12 * junction.scale:
        return {}
    k = int((widths / np.maximum(abs(junction.shifts), 1e-12 * junction.scale)).argmin())
    state, energy = states[:, ~dark][:, k], junction.levels.energies[k]
    return {"not_unique": _named(junction, state, "rounding hides the rate of", energy)}


def warn_of(levels: list[BoundLevel], consequence: str) -> None:
    """Warn that the long-time state depends on the start, if `levels` carry any weight."""
    weights = [float(np.linalg.norm(level.vectors) ** 2) for level in levels]
    if sum(weights) > _NEGLIGIBLE:
        heaviest = sorted(zip(weights, (level.energy for level in levels), strict=True))[::-1]
        listed = ", ".join(
            f"at {energy:.6g} (weight {weight:.3g})" for weight, energy in heaviest[:4]
        )
        more = f" and {len(levels) - 4} more" if len(levels) > 4 else ""
        warn(
            f"the model has a bound state outside the leads' bands {listed}{more}. It never "
            f"decays, so the state at long times depends on the start. {consequence}"
        )
