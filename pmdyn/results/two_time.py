"""From the arguments of `correlate` and `spectrum` to the `Correlators` that a solver is asked."""

import numpy as np
from scipy import sparse

from .._base.values import Array, dagger, fingerprint
from ..errors import InputError
from ..model.arguments import OperatorLike, checked_operator, require_even_or_odd
from ..model.hilbert import Hilbert, SystemOperator
from ..operators import Operator
from .correlators import Correlators, Sandwich, TwoTime


def checked_factor(hilbert: Hilbert, name: str, operator: OperatorLike) -> SystemOperator:
    """An operator of a correlation, which must be even or odd."""
    advice = "take the two parts one by one, and add the results"
    return require_even_or_odd(hilbert, name, checked_operator(hilbert, name, operator), advice)


def adjoint(operator: SystemOperator) -> SystemOperator:
    if isinstance(operator, Operator):
        return operator.dag()
    return sparse.csr_array(operator.conj().T) if sparse.issparse(operator) else dagger(operator)


def are_conjugate(A: SystemOperator, B: SystemOperator) -> bool:
    """Whether A = B†, so that their spectrum is real."""
    return fingerprint(A) == fingerprint(adjoint(B))


def _single(what: str, A: SystemOperator, sandwich: Sandwich) -> Correlators:
    return Correlators(what, (A,), ((sandwich,),))


def correlation(
    two_time: TwoTime,
    A: SystemOperator,
    B: SystemOperator,
    outer: SystemOperator | None,
    delays: Array,
    starts: int,
) -> Array:
    """⟨outer(t) A(t + τ) B(t)⟩ at any flat `delays`, with the shape (starts, delays).

    A negative delay needs a stationary state, in which ⟨A(−τ) B⟩ = ⟨B†(τ) A†⟩*.
    """

    def ascending(A: SystemOperator, B: SystemOperator, lags: Array) -> Array:
        distinct, index = np.unique(lags, return_inverse=True)
        correlators = _single("correlation", A, Sandwich(B, outer))
        return two_time.in_time(correlators, distinct)[:, index, 0, 0]

    values, is_negative = np.zeros((starts, len(delays)), complex), delays < 0
    if not is_negative.all():
        values[:, ~is_negative] = ascending(A, B, delays[~is_negative])
    if is_negative.any():
        values[:, is_negative] = ascending(adjoint(B), adjoint(A), -delays[is_negative]).conj()
    return values


def require_ordered(delays: Array, outer: object, is_stationary: bool) -> None:
    """Refuse the negative delays that the regression theorem does not give."""
    if delays.min(initial=0) >= 0:
        return
    if outer is not None:
        reason = "outer(t) A(t + τ) B(t) is then out of time order"
    elif not is_stationary:
        reason = "⟨A(t − τ) B(t)⟩ is the conjugate of correlate(B†, A†, τ) from the time t − τ"
    else:
        return
    raise InputError(f"delays must not be negative here, found {delays.min():g}: {reason}")


def spectrum(
    two_time: TwoTime, A: SystemOperator, B: SystemOperator, omega: Array, starts: int
) -> Array:
    """∫ dτ over τ > 0 of e^(−iωτ)⟨δA(t + τ) δB(t)⟩ + e^(iωτ)⟨δA(t) δB(t + τ)⟩: (starts, ω)."""
    if not len(omega):
        return np.zeros((starts, 0), complex)

    def half(A: SystemOperator, B: SystemOperator) -> Array:
        return two_time.transformed(_single("spectrum", A, Sandwich(B)), -omega)[..., 0, 0]

    later = half(A, B)
    return later + (later if are_conjugate(A, B) else half(adjoint(B), adjoint(A))).conj()
