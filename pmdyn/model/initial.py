"""The system's state at t = 0."""

from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from .._base import require
from .._base.values import Array, dense
from ..errors import InputError
from ..operators import Operator, checks, terms_of
from ..operators.formulas import excerpt
from ..operators.qobj import dims_of, from_qobj, is_qobj, sparse_matrix
from ..operators.terms import CREATE
from . import arguments, fock
from .arguments import OperatorLike
from .hilbert import Hilbert

_TYPED = 1e-9
"""By how much a trace may miss 1, or a probability its range: numbers typed to ten digits pass."""


class InitialState:
    """The user's `initial`, checked, as a covariance and as a density matrix.

    It may be None (empty), n occupations, an n × n covariance, or a ket or a density matrix on
    the whole `space`. No two of these have the same shape. The first three leave each further
    tensor factor in its level 0. A Hermitian formula is a density matrix, and any other creates
    the state from the empty one.
    """

    def __init__(self, initial: "OperatorLike | None", space: Hilbert) -> None:
        if hasattr(initial, "model"):
            raise InputError(
                f"initial must be a state of the sites here, found {initial!r}; only evolve goes "
                "on from a result"
            )
        n, dimension = space.sites, space.dimension
        value = _entries(initial, space)
        self._space = space
        self._given: Array | None = None
        if not n and not value.size:
            self.covariance = np.zeros((0, 0), complex)
        elif value.shape in ((n,), (n, n)):
            arguments.require_one_factor(space, "initial", dims_of(initial))
            name = "initial occupations"
            self.covariance = require.hermitian(name, np.diag(value) if value.ndim == 1 else value)
            _between_0_and_1(name, self.covariance)
        elif value.shape in ((dimension,), (dimension, 1), (dimension, dimension)):
            arguments.require_shape(space, "initial", (dimension, dimension), dims_of(initial))
            self._given = _checked_state(value, space)
            self.covariance = space.covariance(self._given)
        else:
            raise InputError(f"initial must be {_choices(space)}, found shape {value.shape}")

    @property
    def matrix(self) -> Array:
        """The covariance, or the density matrix if a state was given: a valid `initial`."""
        return self.covariance if self._given is None else self._given

    @cached_property
    def density_matrix(self) -> Array:
        if self._given is not None:
            return self._given
        lowest = np.diag(np.eye(1, self._space.rest)[0])
        return np.kron(fock.gaussian_state(self.covariance), lowest)

    @property
    def without_rounding(self) -> Array:
        """`density_matrix` without coherences that are only rounding, and would merge sectors."""
        rho, signs = self.density_matrix, self._space.parity
        return np.where((abs(rho) > 1e-15) & (signs[:, None] == signs), rho, 0)

    @cached_property
    def is_gaussian(self) -> bool:
        """Whether the covariance alone determines the state."""
        if self._given is None or self._space.levels:
            return not self._space.levels
        return bool(abs(self._given - fock.gaussian_state(self.covariance)).max() < 1e-10)


class SteadyStart:
    """The coupled steady state of the equation as it stands at `time`, before the run begins."""

    time = -1.0
    is_gaussian = True
    """In a quadratic model."""


Start: TypeAlias = InitialState | SteadyStart


def _between_0_and_1(name: str, matrix: Array) -> None:
    values = np.linalg.eigvalsh(matrix)
    if values[0] < -_TYPED or values[-1] > 1 + _TYPED:
        found = values[0] if values[0] < -_TYPED else values[-1]
        raise InputError(f"{name} must lie between 0 and 1, found {found:g}")


def _entries(initial: Any, space: Hilbert) -> Array:
    """The numbers of `initial`, in any of the shapes that `InitialState` names."""
    if initial is None:
        return np.zeros(space.sites)
    if isinstance(initial, Operator):
        return _from_formula(initial, space)
    is_ket = is_qobj(initial) and initial.isket
    given = sparse_matrix(initial) if is_ket else from_qobj(initial, "initial")
    return np.atleast_1d(require.array("initial", dense(given)))


def _from_formula(formula: Operator, space: Hilbert) -> Array:
    arguments.require_same_space(space, "initial", formula)
    terms = list(terms_of(formula))
    if len(terms) == 1 and not terms[0].levels:
        filled = terms[0].sites(CREATE)
        if filled and len(filled) == len(terms[0].fermions):
            # A product of creators fills its sites, and needs no many-body state.
            return np.isin(range(space.sites), filled).astype(float)
    what = "the initial density matrix"
    require.memory(what, 48 * float(min(space.dimension, 10**100)) ** 2, "Give occupations.")
    matrix = space.whole(formula)
    if checks.is_hermitian(formula):
        return matrix.toarray()
    ket = matrix[:, [0]].toarray()
    if not ket.any():
        raise InputError(
            f"initial = {excerpt(formula)} gives zero on the empty state. Give creators, as in "
            "c(0).dag() * c(1).dag(), or a Hermitian density matrix"
        )
    return ket / np.linalg.norm(ket)


def _checked_state(value: Array, space: Hilbert) -> Array:
    """The density matrix of a ket, or a density matrix, if it is a physical one."""
    is_ket = value.size == space.dimension
    rho = np.outer(value, value.conj()) if is_ket else value
    rho = require.hermitian("the initial density matrix", rho)
    if abs(np.trace(rho) - 1) > _TYPED:
        numbers = "1 number" if space.sites == 1 else f"{space.sites} numbers"
        advice = f". For occupations, give {numbers}, one a site" if space.sites else ""
        raise InputError(
            f"initial was read as a state on the {space.dimension} basis states, so it must be "
            f"normalised, but its trace is {np.trace(rho).real:.9g}{advice}"
        )
    _between_0_and_1("the initial density matrix's eigenvalues", rho)
    if space.parts(rho)[1]:
        raise InputError(
            "the initial state has coherence between even and odd particle numbers, "
            "which fermions cannot have; give a mixture of the two parts"
        )
    return rho


def _choices(space: Hilbert) -> str:
    n = space.sites
    if space.levels:
        return f"a state on the tensor factors {space.dims}, or the occupations of the {n} site(s)"
    occupations = "1 occupation" if n == 1 else f"{n} occupations"
    return f"{occupations} (one a site), a {n}×{n} covariance, or a state of dimension 2^{n}"
