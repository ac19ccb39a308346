"""Where to add the next mode."""

import numpy as np

from ..._base.values import Array, dagger
from .cascade import Cascade, product
from .polish import Descent, Projector

_FLOOR = 0.1
"""The share of the residual that stands in for |g|² where g vanishes, so that a weight is left."""


def proposals(descent: Descent, count: int) -> list[Cascade]:
    """Up to `count` ways to add one mode, at distinct poles, the most promising first.

    A new term φ b changes g g† by (φ b g† + h.c.) + |b|² φφ†. The first part reshapes what is
    there, and the second fills a place where g is still zero. Each is scored by the fall in the
    squared error that it would give alone, for poles of all widths along the axis.
    """
    cascade, samples = descent.point[:2]
    energies, widths, phi = _candidates(descent)
    power = phi.real**2 + phi.imag**2

    def summed(factor: Array, values: Array) -> Array:
        return np.tensordot(factor, values, ([1], [-1]))

    weights, theta = descent.weights(), samples.theta
    pull = -product(theta.conj().swapaxes(0, 1), descent.point.residual) * weights[:, None, None]
    slope = summed(phi.conj(), product(pull, samples.g.swapaxes(1, 2)))  # (poles, parts, d, d)
    lack = summed(power, product(pull, theta))
    reshaping = summed(power, weights * (abs(samples.g) ** 2).sum(axis=(1, 2))) + 1e-300
    filling = summed(power**2, weights)
    options = []
    for form in (slope @ dagger(slope) / reshaping[..., None, None], lack):
        v = np.linalg.eigh(form.sum(axis=1))[1][..., -1]
        along = np.einsum("ki,ksij->ksj", v.conj(), slope)
        missing = np.maximum(np.einsum("ki,ksij,kj->ks", v.conj(), lack, v).real, 0)
        gains, b = _amplitudes(along, missing, reshaping, filling)
        options.append((gains, v, b))
        if v.shape[1] == 1:
            break
    scores, v, b = (np.concatenate(column) for column in zip(*options, strict=True))
    energies, widths = np.tile(energies, len(options)), np.tile(widths, len(options))
    best = _distinct(descent, energies - 0.5j * widths, scores, count)
    return [cascade.extended(energies[k], np.sqrt(widths[k]) * v[k], b[k]) for k in best]


def compensated(descent: Descent, count: int, side: int = 0) -> list[Cascade]:
    """`proposals` for a scalar J, in which the other modes cancel the new one where g is large.

    The tail of a distant mode would spoil the fit in the window, which hides what it can gain.
    With a `side` of ±1, the mode lies above or below the window.
    """
    cascade, samples, residual = descent.point[:3]
    energies, widths, phi = _candidates(descent)
    phi, L = phi * samples.theta[0, 0], samples.L[:, 0]
    sums, offsets = [], []
    for g, r, w in zip(samples.g[:, 0, 0], residual[:, 0, 0].real, descent.weights(), strict=True):
        offsets.append(Projector(samples.L, w * (abs(g) ** 2 + _FLOOR * abs(r)))(phi))
        psi = phi - offsets[-1] @ L
        power = psi.real**2 + psi.imag**2
        slope = (psi @ (-w * r * g.conj())).conj()
        sums.append([slope, power @ (-w * r), power @ (w * abs(g) ** 2), power**2 @ w])
    slope, lack, reshaping, filling = np.transpose(sums, (1, 2, 0))
    scores, b = _amplitudes(
        slope[..., None], np.maximum(lack.real, 0), reshaping.real + 1e-300, filling.real + 1e-300
    )
    scores[side * energies < abs(side)] = -np.inf
    return [
        Cascade(
            cascade.poles, cascade.c, cascade.b - (b[k] * np.array(offsets)[:, k])[:, None]
        ).extended(energies[k], np.sqrt(widths[k : k + 1]), b[k])
        for k in _distinct(descent, energies - 0.5j * widths, scores, count)
    ]


def _candidates(descent: Descent) -> tuple[Array, Array, Array]:
    """Energies and widths of poles that span some of the nodes' panels, and their φ."""
    edges = descent.nodes.edges
    strides = [s for s in (1, 2, 4, 8, 16, 32, 64) if s < len(edges)]
    low = np.concatenate([edges[: -s : (s + 1) // 2] for s in strides])
    high = np.concatenate([edges[s :: (s + 1) // 2] for s in strides])
    energies, widths = (low + high) / 2, high - low
    phi = np.sqrt(widths)[:, None] / (descent.nodes.x - (energies - 0.5j * widths)[:, None])
    return energies, widths, phi


def _amplitudes(
    slope: Array, missing: Array, reshaping: Array, filling: Array
) -> tuple[Array, Array]:
    """Each pole's gain and its b, from the two terms together, by a scan of the quartic."""
    norm = np.linalg.norm(slope, axis=-1)
    size = np.minimum(norm / reshaping, np.cbrt(norm / filling)) + np.sqrt(missing / filling)
    size = size * 2.0 ** -np.arange(0, 8, 0.5)[:, None, None]
    gains = 4 * size * norm + 2 * size**2 * (missing - reshaping) - size**4 * filling
    size = np.take_along_axis(size, gains.argmax(axis=0)[None], 0)[0]
    direction = np.where(norm[..., None] > 0, slope, 1)
    direction = direction / np.linalg.norm(direction, axis=-1, keepdims=True)
    return gains.max(axis=0).sum(axis=1), size[..., None] * direction


def _distinct(descent: Descent, poles: Array, scores: Array, count: int) -> list[int]:
    """The indices of the best poles that lie apart."""
    scores = scores * (1 + 1e-3 * np.tanh(poles.real))  # rounding must not pick a mirror image
    scores[abs(poles) > descent.nodes.limit * max(len(descent.point.cascade), 4) / 2] = -np.inf
    found: list[int] = []
    while len(found) < count and np.isfinite(scores.max()):
        k = int(scores.argmax())
        found.append(k)
        scores[abs(poles - poles[k]) < 0.85 * abs(poles - poles[k].conj())] = -np.inf
    return found
