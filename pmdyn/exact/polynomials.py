"""Legendre polynomials on [0, 1], and the integrals of them that a time step needs."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from .._base.values import Array
from .._numerics.quadrature import gauss

DEGREE = 18
"""Of a step's polynomial. It follows about ten radians of an oscillation to ten digits."""

SIZE, PRODUCT = DEGREE + 1, 2 * DEGREE + 2
"""The coefficients of one such polynomial, and of the integral of a product of two."""

SIGNS = (-1.0) ** np.arange(PRODUCT)
"""The parity of each polynomial about the middle of the step."""

ENDS = np.sqrt(2 * np.arange(PRODUCT) + 1)
"""The value of each polynomial at 1."""


def basis(x: Array, count: int) -> Array:
    """The orthonormal Legendre polynomials φ_j on [0, 1]. They are `ENDS` at 1."""
    return legendre.legvander(2 * x - 1, count - 1) * ENDS[:count]


@cache
def rule(order: int, count: int) -> tuple[Array, Array]:
    """Gauss nodes on [0, 1], and the weights that give ∫ f φ_j."""
    x, w = gauss(order)
    return (x + 1) / 2, basis((x + 1) / 2, count) * w[:, None] / 2


@cache
def slopes() -> Array:
    """∫ φ_m′ φ_j at (m, j)."""
    return np.tril(np.outer(ENDS, ENDS) * (1 - np.outer(SIGNS, SIGNS)), -1)


@cache
def overlaps() -> Array:
    """The coefficient of φ_l(τ) in ∫ φ_m(y) φ_j(y + τ) dy, at (m, j, l)."""
    lags, analysis = rule(PRODUCT, PRODUCT)
    x, w = rule(SIZE, 1)
    y = np.outer(1 - lags, x)
    early = basis(y, SIZE) * w * (1 - lags)[:, None, None]
    return np.tensordot(early.swapaxes(1, 2) @ basis(y + lags[:, None], SIZE), analysis, (0, 0))


@cache
def _derivatives_at_one() -> Array:
    """The k-th derivative of φ_j at 1, at (k, j)."""
    j, k = np.arange(PRODUCT), np.arange(1, PRODUCT)[:, None]
    return np.cumprod(np.vstack([ENDS, (j + k) * (j - k + 1) / k]), axis=0)


def wave_moments(exponents: Array) -> Array:
    """∫ φ_j e^(λx) dx for each exponent λ: by quadrature, or by parts where λ is large."""
    result = np.empty((len(exponents), PRODUCT), complex)
    size = abs(exponents)
    for low, high, order in (0, 30, 44), (30, 300, 128):
        x, analysis = rule(order, PRODUCT)
        some = (low <= size) & (size < high)
        result[some] = np.exp(exponents[some, None] * x) @ analysis
    large = exponents[size >= 300]
    powers = np.vander(1 / large, PRODUCT + 1, increasing=True)[:, 1:]
    result[size >= 300] = np.exp(large)[:, None] * ((powers * SIGNS) @ _derivatives_at_one())
    result[size >= 300] -= SIGNS * (powers @ _derivatives_at_one())
    return result


@cache
def running_integral(order: int) -> Array:
    """The matrix that takes f at the nodes x of `rule` to ∫ f from 0 to each."""
    x, analysis = rule(order, order)
    series = legendre.legint(analysis.T * ENDS[:order, None], lbnd=-1) / 2
    return legendre.legvander(2 * x - 1, order) @ series
