"""The eigenvectors of a single-particle Hamiltonian, and those of them that no coupling reaches."""

from typing import NamedTuple

import numpy as np

from .._base.values import EPSILON, Array, dagger

_DARK = 1e-10
"""The amplitude on the couplings below which an eigenvector counts as dark."""

_MOST_NAMED = 8


class Spectrum(NamedTuple):
    """Ascending eigenvalues above the mean level, the eigenvectors, and which of these are dark."""

    levels: Array
    states: Array
    dark: Array


def spectrum(h: Array, touched: Array) -> Spectrum:
    """The spectrum of `h`. The rows of `touched`, of length 1, are the states that leads see."""
    center = np.trace(h).real / len(h)
    levels, states = np.linalg.eigh((h if h.imag.any() else h.real) - center * np.eye(len(h)))
    states = states.astype(complex)
    rounding = 4 * EPSILON * (abs(center) + len(h) * abs(levels).max())
    # Within a degenerate level, turn the dark combinations into states of their own.
    group = np.cumsum(np.diff(levels, prepend=levels[0]) > rounding)
    for label in np.flatnonzero(np.bincount(group) > 1):
        members = states[:, group == label]
        states[:, group == label] = members @ dagger(np.linalg.svd(touched @ members)[2])
    amplitudes = np.linalg.norm(touched @ states, axis=0)
    gaps = np.where(group[:, None] == group, np.inf, abs(levels[:, None] - levels))
    mixing = 4 * EPSILON * abs(levels).max() * (amplitudes / gaps).sum(axis=1)
    return Spectrum(levels, states, amplitudes <= _DARK + np.minimum(mixing, 1e-6))


def not_unique_message(
    orbital: Array,
    sites: int,
    reason: str = "no lead damps",
    energy: float | None = None,
    count: int = 1,
    has_holes: bool = False,
) -> str:
    """Name `orbital`, one of `count` dark states, by its largest amplitudes.

    It runs over the sites, and perhaps on over the leads' modes. If it `has_holes`, those are the
    second half of the sites.
    """

    def place(i: int) -> str:
        if i >= sites:
            return f"mode {i} of the extended system"
        return f"hole on site {i - sites // 2}" if has_holes and 2 * i >= sites else f"site {i}"

    size = abs(orbital).round(9)
    largest = np.argsort(-size, kind="stable")
    shown = np.sort(largest[size[largest] > 1e-3 * size.max()][:_MOST_NAMED])
    amplitudes = np.round(orbital * np.exp(-1j * np.angle(orbital[largest[0]])), 4) + 0
    terms = (
        (f"({a:.3g})" if a.imag else f"{a.real:.3g}") + f"·({place(i)})"
        for i, a in zip(shown, amplitudes[shown], strict=True)
    )
    name = " + ".join(terms).replace("+ -", "− ")
    if (size > 1e-3 * size.max()).sum() > len(shown):
        name += " + …"
    if energy is not None:
        name += f" at the energy {energy:.6g}"
    if count > 1:
        name += f" (one of {count})"
    return (
        f"the steady state is not unique: {reason} the dark state {name}, so its occupation "
        "depends on the start. Use evolve with an initial state, or couple a lead to it"
    )
