"""The time-dependent part of the system's Hamiltonian."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._base import require
from .._base.values import Array, Sparse, Value
from ..errors import InputError
from ..operators import Operator, checks
from . import arguments
from .arguments import OperatorLike
from .hilbert import Hilbert, SystemOperator

Function = Callable[[float], float]
DriveTerm = tuple[OperatorLike, Function]

_COMPLEX = ". Write a complex term g·A + g*·A† as Re g·(A + A†) + Im g·i(A − A†)"


class Functions(Value):
    """Real functions f_k(t) of the user's, whose values are checked. With none it is false."""

    functions: tuple[Function, ...]
    breakpoints: Array

    def __len__(self) -> int:
        return len(self.functions)

    def amplitude(self, k: int, t: float) -> float:
        """f_k(t). An error names the user's function."""
        f = self.functions[k]
        try:
            value = complex(f(float(t)))
        except Exception as error:
            raise InputError(f"{self._name(k)} failed at t = {t:g}: {error!r}") from error
        if value.imag or not math.isfinite(value.real):
            advice = _COMPLEX if self._role(k).startswith("drive") else ""
            raise InputError(
                f"{self._name(k)} must be real and finite, found {value:g} at t = {t:g}{advice}"
            )
        return value.real

    def _role(self, k: int) -> str:
        return f"drive[{k}]"

    def _name(self, k: int) -> str:
        return f"the function {getattr(self.functions[k], '__name__', '')} of {self._role(k)}"

    def amplitudes(self, times: ArrayLike) -> Array:
        """All f_k at `times`, along a new last axis."""
        t = np.asarray(times, dtype=float)
        columns = [self._sampled(k, t.ravel().tolist()) for k in range(len(self))]
        return np.transpose(columns).reshape(*t.shape, len(self))

    def _sampled(self, k: int, times: list[float]) -> Array:
        """f_k at many times. They are checked one by one only if something is amiss."""
        with suppress(Exception):
            values = np.array(list(map(self.functions[k], times)), complex)
            if values.ndim == 1 and not values.imag.any() and np.isfinite(values).all():
                return values.real
        return np.array([self.amplitude(k, t) for t in times])


def named_operators(terms: Sequence[DriveTerm]) -> dict[str, OperatorLike]:
    """The operators of a drive, by the names that messages give them."""
    for k, term in enumerate(terms):
        if not (isinstance(term, list | tuple) and len(term) == 2 and callable(term[1])):
            raise TypeError(f"drive[{k}] must be a pair (operator, f), with f a function of t")
    return {f"the operator of drive[{k}]": operator for k, (operator, _) in enumerate(terms)}


class Drive(Functions):
    """Σ f_k(t) O_k, with real f_k and Hermitian O_k. An empty drive is false.

    An operator is a dense matrix over the sites if it is quadratic. A constant beside it, as in
    n − ½, moves nothing and is not in `operators`. It counts towards the energy, so iterating over
    the drive gives the pairs (O_k, f_k) with it.
    """

    _fields = ("operators", "functions", "breakpoints")
    operators: tuple[SystemOperator, ...]
    _with_constants: tuple[SystemOperator, ...] = ()
    _space: Hilbert

    def __init__(
        self, terms: Iterable[DriveTerm], space: Hilbert, breakpoints: ArrayLike = ()
    ) -> None:
        terms = list(terms)
        given = [_checked(space, name, value) for name, value in named_operators(terms).items()]
        operators = tuple(_moving_part(space, operator) for operator in given)
        marks = np.unique(require.array("breakpoints", breakpoints, float))
        self._set(operators=operators, functions=tuple(f for _, f in terms), breakpoints=marks)
        self._set(_space=space)
        if any(a is not b for a, b in zip(given, operators, strict=True)):
            self._set(_with_constants=tuple(given), _fields=(*self._fields, "_with_constants"))

    def __iter__(self) -> Iterator[tuple[SystemOperator, Function]]:
        return zip(self._with_constants or self.operators, self.functions, strict=True)

    @property
    def is_quadratic(self) -> bool:
        return all(isinstance(operator, np.ndarray) for operator in self.operators)

    @cached_property
    def scans(self) -> dict[str, Array]:
        """What `Schedule.segments` found of late. All problems of one model share their drive."""
        return {}

    @cached_property
    def norms(self) -> list[float]:
        """How far each O_k can shift the energy of one particle."""
        return [self._space.norm_bound(operator) for operator in self.operators]

    def fock_operators(self) -> list[Sparse]:
        """Every O_k as a sparse matrix over the system's whole space."""
        return [self._space.whole(operator) for operator in self.operators]

    def matrix(self, times: ArrayLike) -> Array:
        """Σ f_k(t) O_k of a quadratic drive that is not empty."""
        return np.tensordot(self.amplitudes(times), np.array(self.operators), 1)


def _checked(space: Hilbert, name: str, value: OperatorLike) -> SystemOperator:
    if isinstance(value, Operator):
        value = checks.require_hermitian(name, checks.require_even(name, value), _COMPLEX)
    operator = arguments.checked_operator(space, name, value, hermitian=True)
    return arguments.simplest(space, arguments.require_even(space, name, operator))


def _moving_part(space: Hilbert, operator: SystemOperator) -> SystemOperator:
    """The matrix m of a formula that is a constant plus Σ m_ij c_i†c_j; else the operator."""
    if not isinstance(operator, Operator):
        return operator
    moving = arguments.without_constant(operator)
    simple = arguments.simplest(space, 0 * operator if moving is None else moving)
    return simple if isinstance(simple, np.ndarray) else operator
