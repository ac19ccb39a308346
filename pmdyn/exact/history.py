"""The leads' kernels as sums of exponentials, which let a time step forget the past.

The poles are those of a barycentric rational approximation (the AAA algorithm of Nakatsukasa,
Sète and Trefethen) on the line Im z = 1/horizon, which settles a kernel up to that time. They are
a quadrature rule of about ten digits, and need not be physical. SciPy's AAA has neither shared
poles for the entries of a matrix nor weights.
"""

from collections.abc import Callable, Collection, Hashable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._base.values import Array, dagger
from .._numerics.quadrature import adapt, mesh, panel_rule
from ..baths.spectral import factored
from ..errors import TooLargeError
from .junction import Junction
from .leads import LeadTerm

_TOLERANCE = 1e-11
"""That of a kernel. It leaves five digits for the errors of a long run to add up in."""

_MAX_POLES = 500
"""Only a rough table comes near this. A step's cost grows as the cube of their number."""

_MAX_PANELS = 1500
"""Each gives a dozen rows to the singular value decompositions that find the poles."""


class Kernels(NamedTuple):
    """One kernel for each lead: Σ_k residues[lead, :, k] e^(−i poles[k] t) times site `sites[k]`.

    `error` is the largest relative error of their Laplace transforms. `owners` names the lead of
    each pole that is kept apart, by its index, and is −1 for the poles that the others share.
    """

    poles: Array
    sites: Array
    residues: Array
    error: float
    owners: Array


def _barycentric_poles(x: Array, values: Array, weights: Array, tolerance: float) -> Array:
    """The poles of one rational approximation to all columns of `values`."""
    support = np.zeros(len(x), bool)
    misfit = weights * abs(values - values.mean(axis=0)).max(axis=1)
    best, most = np.inf, min(_MAX_POLES, len(x) // 2)
    # The last digits are not worth the hundreds of poles that they cost a rough table.
    while support.sum() < most and best > tolerance * (1 + (support.sum() / 100) ** 5):
        # Several peaks of the error join at once, or a rough table would take hundreds of SVDs.
        peaks = np.flatnonzero((misfit >= np.roll(misfit, 1)) & (misfit >= np.roll(misfit, -1)))
        peaks = peaks[np.argsort(-misfit[peaks])][: 1 + support.sum() // 6]
        support[peaks[misfit[peaks] >= 0.01 * misfit[peaks[0]]]] = True
        cauchy, rest = 1 / (x[~support, None] - x[support]), values[~support]
        differences = rest.T[:, :, None] - values[support].T[:, None]
        loewner = (differences * (weights[~support, None] * cauchy)).reshape(-1, support.sum())
        norms = np.linalg.norm(loewner, axis=0)
        triangle = np.linalg.qr(loewner / norms, "r")
        w = np.linalg.svd(triangle)[2][-1].conj() / norms
        fitted = cauchy @ (w[:, None] * values[support]) / (cauchy @ w)[:, None]
        misfit[support], misfit[~support] = 0, weights[~support] * abs(fitted - rest).max(axis=1)
        if misfit.max() < best:
            best, chosen = misfit.max(), (x[support], w)
        elif best < 1e3 * tolerance and support.sum() > 1.3 * len(chosen[0]) + 4:
            break
    nodes, w = chosen
    arrow, balance = np.diag(np.append(0, nodes)), np.sqrt(abs(w) / abs(w).max()) + 1e-30
    arrow[0, 1:], arrow[1:, 0] = w / abs(w).max() / balance, balance
    poles = linalg.eigvals(arrow, np.diag(np.append(0.0, np.ones(len(w)))))
    return poles[np.isfinite(poles) & (poles != 0)]


def _expand(
    f: Callable[[Array], Array], zero: float, horizon: float, scale: float, corner: float
) -> tuple[Array, Array, float]:
    """Poles above `zero`, residues and the error of f(z) ≈ Σ residue/(z − pole).

    An f that does not decay comes with a finite `corner`, above which it matters less and less.
    """
    height = 1 / horizon
    far = 1e7 * corner if np.isfinite(corner) else 1e13 * scale
    near = max(height, 1e-12 * abs(zero))
    edges = np.append(mesh(near * np.array([-1.0, 0.0, 1.0]), tails=True), [-far, far])

    def weight(x: Array) -> Array:
        return 1 / np.hypot(1, x / corner)

    def on_line(x: Array) -> Array:
        return f(zero + x + 1j * height).reshape(len(x), -1)

    def density(omega: Array) -> Array:
        x = omega - zero
        return on_line(x) * (weight(x) / np.hypot(scale, x))[:, None]

    edges = adapt(density, np.unique(zero + edges.clip(-far, far)), 1e-11).edges - zero
    if len(edges) > _MAX_PANELS:
        raise TooLargeError(
            f"a lead's J has too much structure for an exact evolution up to t = "
            f"{horizon:.3g}. Use shorter times, or smooth the table"
        )
    # The points are rounded as f will see them, which matters far from the zero of energy.
    x, probes = ((panel_rule(edges, order)[0] + zero) - zero for order in (12, 7))
    z, values = x + 1j * height, on_line(x)
    size = abs(values * weight(x)[:, None]).max()
    if size == 0:
        return np.empty(0), np.empty((0, values.shape[1])), 0.0
    _, strengths, mixtures = np.linalg.svd(values * weight(x)[:, None], full_matrices=False)
    distinct = values @ dagger(mixtures[strengths > _TOLERANCE * size]) / size
    tolerance = max(_TOLERANCE, 1e-15 * abs(zero) / scale)
    # On the circle that this maps the line to, far points do not spoil the eigenvalues.
    poles = 1 / _barycentric_poles(1 / (z / scale + 1j), distinct, weight(x), tolerance) - 1j
    poles = scale * (poles.real - 1j * abs(poles.imag))
    if np.isfinite(corner):
        poles = np.append(poles, -10j * far)  # a constant, in effect

    def fit(poles: Array) -> tuple[Array, Array, float]:
        basis = weight(x)[:, None] / (z[:, None] - poles)
        norms, target = np.linalg.norm(basis, axis=0), values * weight(x)[:, None]
        residues = linalg.lstsq(basis / norms, target, 1e-15)[0] / norms[:, None]
        misfit = 1 / (probes[:, None] + 1j * height - poles) @ residues - checks
        return basis, residues, float(abs(misfit * weight(probes)[:, None]).max() / size)

    # A stray pole that adds nothing would only shorten the time steps.
    checks = on_line(probes)
    basis, residues, error = fit(poles)
    stray = abs(basis).max(axis=0) * abs(residues).max(axis=1) < 10 * error * size
    stray &= abs(poles) > 10 * scale
    if stray.any():
        _, residues, error = fit(poles[~stray])
    return poles[~stray], residues, error


def kernels(
    junction: Junction, horizon: float, fastest: float, apart: Collection[int] = (), *, filled: bool
) -> Kernels:
    """S if `filled`, and else χ without wide bands. `fastest` is the highest rate of the run.

    The leads that are listed as `apart` share no pole with another.
    """
    alike: dict[Hashable, list[LeadTerm]] = {}
    for term in junction.terms:
        if filled or not term.is_flat:
            filling = term.lead.filling if filled else None
            alike.setdefault((factored(term.J)[1], filling), []).append(term)
    shape = len(junction.leads), len(junction.contacts)
    poles, sites, residues = [np.empty(0)], [np.empty(0, int)], [np.empty((*shape, 0))]
    worst, owners = 0.0, [np.empty(0, int)]
    owner_of = np.array([a if a in apart else -1 for a in range(shape[0])])
    for terms in alike.values():
        first = terms[0]
        f = partial(first.bare_filled, cutoff=junction.scale) if filled else first.bare_memory
        corner = max(fastest, junction.scale) if filled and first.is_wide else np.inf
        p, bare, error = _expand(f, junction.center, horizon, junction.extent, corner)
        bare = bare.reshape(len(p), *first.J.shape) / factored(first.J)[0]
        placed = np.zeros((len(p), *shape, shape[1]), complex)
        for a, own in enumerate(junction.lead_terms):
            placed[:, a] = sum(factored(t.J)[0] * t.placed(bare) for t in own if t in terms)
        for owner in np.unique(owner_of):
            part = placed * (owner_of == owner)[:, None, None]
            k, site = np.nonzero(part.any(axis=(1, 2)))
            poles.append(p[k])
            sites.append(junction.contacts[site])
            residues.append(part[k, :, :, site].transpose(1, 2, 0))
            owners.append(np.full(len(k), owner))
        worst = max(worst, error)
    joined = np.concatenate(poles), np.concatenate(sites), np.concatenate(residues, 2)
    return Kernels(*joined, worst, np.concatenate(owners))
