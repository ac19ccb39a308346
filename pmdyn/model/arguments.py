"""From the operators that a user gives to checked ones on the system's Hilbert space."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate
from operator import mul
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from scipy import sparse

from .._base import require
from .._base.values import Array, MatrixLike, Sparse, dense
from ..errors import InputError
from ..operators import Operator, checks, forms, operator_of, terms_of
from ..operators.formulas import excerpt
from ..operators.qobj import dims_of, from_qobj, is_qobj, is_restricted
from . import fock
from .hilbert import Hilbert, SystemOperator
from .restricted import restriction_of

if TYPE_CHECKING:
    from qutip import Qobj

OperatorLike: TypeAlias = "Operator | MatrixLike | Qobj"


def infer_hilbert(
    sites: int | None, levels: Iterable[int] | None, operators: Mapping[str, object]
) -> Hilbert:
    """The space of a system with these `operators`, by name. What is None is read from them."""
    if levels is not None:
        levels = tuple(require.integer("levels", size, minimum=1) for size in levels)
    for operator in operators.values():
        if isinstance(operator, Operator):
            space = operator.space
            sites = space.size if sites is None else sites
            levels = space.levels if levels is None else levels
            fits = (sites, levels) == (space.size, space.levels)
            return Hilbert(sites, levels, space if fits else None)
    if levels is not None:
        return Hilbert(sites or 0, levels)
    return _hilbert_of_matrices(sites or 0, operators)


def _hilbert_of_matrices(sites: int, operators: Mapping[str, object]) -> Hilbert:
    """The space of the first `Qobj` with factors beyond the sites, or of any matrix if no sites."""
    for name, operator in operators.items():
        matrix = from_qobj(operator, name)
        if sites and not is_qobj(operator):
            continue
        shape = np.shape(matrix)
        if not shape or shape[0] <= 2**sites:
            continue
        dims = dims_of(operator) or shape[:1]
        leading = list(accumulate(dims, mul, initial=1))
        if 2**sites not in leading:
            raise InputError(
                f"the {sites} fermionic site(s) must be the first tensor factors, as in "
                f"qutip.tensor(qutip.fdestroy({sites}, 0), qutip.destroy(10)), found {list(dims)}"
            )
        levels, states = dims[leading.index(2**sites) :], shape[0] // 2**sites
        if is_restricted(dims, shape[0]):
            return Hilbert(sites, (states,), None, restriction_of(name, matrix, levels, states))
        return Hilbert(sites, levels)
    return Hilbert(sites)


def checked_operator(
    hilbert: Hilbert,
    name: str,
    value: OperatorLike,
    *,
    hermitian: bool = False,
    dims: Sequence[int] = (),
) -> SystemOperator:
    """The user's operator, in the form in which it came. A matrix may have had the `dims`."""
    if isinstance(value, Operator):
        require_same_space(hilbert, name, value)
        return checks.require_hermitian(name, value) if hermitian else value
    check = require.hermitian if hermitian else require.square
    matrix = check(name, from_qobj(value, name))
    dims, n = dims or dims_of(value), hilbert.sites
    if matrix.shape[0] == n:
        require_one_factor(hilbert, name, dims)
        return dense(matrix)
    alternative = f" be {n}×{n}, like h, or" if n else ""
    require_shape(hilbert, name, matrix.shape, dims, alternative)
    return sparse.csr_array(matrix)


def require_same_space(hilbert: Hilbert, name: str, operator: Operator) -> None:
    """Refuse a formula from another `Space`. A system of matrices takes any of its size."""
    theirs = operator.space
    if hilbert.space is not None:
        if theirs == hilbert.space:
            return
        own = f"is made from {hilbert.space!r}"
    elif (theirs.size, theirs.levels) == (hilbert.sites, hilbert.levels):
        return
    else:
        own = f"has {hilbert.sites} site(s)"
        if hilbert.levels or theirs.levels:
            own += f" and the levels {list(hilbert.levels)}"
    raise InputError(
        f"{name} is from another space: {excerpt(operator)} belongs to {theirs!r}, and the system "
        f"{own}"
    )


def require_one_factor(hilbert: Hilbert, name: str, dims: Sequence[int]) -> None:
    """Refuse a `Qobj` on several tensor factors that merely has the shape of h."""
    if len(dims) > 1:
        n = hilbert.sites
        raise InputError(
            f"{name} acts on the tensor factors {list(dims)}, but the system has {hilbert.dims}. "
            f"Build it from qutip.fdestroy({n}, site); or, if it is a matrix over the {n} sites, "
            "give its full()"
        )


def require_shape(
    hilbert: Hilbert, name: str, shape: tuple[int, ...], dims: Sequence[int], alternative: str = ""
) -> None:
    """Refuse a many-body matrix that does not act on this space, by its shape or its `dims`."""
    n = hilbert.sites
    if shape == (hilbert.dimension, hilbert.dimension) and _same_factors(hilbert, tuple(dims)):
        return
    if hilbert.levels or shape[0] == hilbert.dimension:
        found = f"the shape {shape}"
        if dims and not is_restricted(tuple(dims), shape[0]):
            found = str(list(dims))
        order = " (the sites first)" if n else ""
        if hilbert.restriction is not None:
            order += f", where {list(hilbert.restriction.dims)} are restricted to the last"
        raise InputError(
            f"{name} must{alternative} act on the system's tensor factors {hilbert.dims}{order}, "
            f"found {found}"
        )
    raise InputError(
        f"{name} must{alternative} act on the {2**n} states of {n} sites, found shape {shape}; "
        f"build it from pm.Space({n}) or qutip.fdestroy({n}, site), or name further tensor "
        "factors in levels="
    )


def _same_factors(hilbert: Hilbert, dims: tuple[int, ...]) -> bool:
    """Whether `dims` are the space's factors in their order, some perhaps merged or split."""
    if hilbert.restriction is not None and len(dims) > 1:
        return dims[hilbert.sites :] == hilbert.restriction.dims
    if is_restricted(dims, hilbert.dimension):
        return len(hilbert.levels) == 1
    ours, theirs = set(accumulate(hilbert.dims, mul)), set(accumulate(dims, mul))
    return ours - {1} <= theirs or theirs - {1} <= ours


def require_even(hilbert: Hilbert, name: str, operator: SystemOperator) -> SystemOperator:
    """`operator`, if it keeps the parity of the fermions."""
    if isinstance(operator, Operator):
        return checks.require_even(name, operator)
    if sparse.issparse(operator) and hilbert.parts(operator)[1]:
        raise InputError(
            f"{name} must conserve fermion parity: each term needs an even number of c and c†"
        )
    return operator


def require_even_or_odd(
    hilbert: Hilbert, name: str, operator: SystemOperator, advice: str
) -> SystemOperator:
    """`operator`, if all its terms have the same parity."""
    if isinstance(operator, Operator):
        return checks.require_even_or_odd(name, operator, advice)
    if sparse.issparse(operator) and all(hilbert.parts(operator)):
        raise InputError(
            f"{name} must be even or odd in the fermions, but it has terms of both kinds; {advice}"
        )
    return operator


def is_hermitian(operator: SystemOperator) -> bool:
    """Whether an operator in any form is Hermitian, up to rounding."""
    if isinstance(operator, Operator):
        return checks.is_hermitian(operator)
    defect = abs(operator - operator.conj().T).max()
    return bool(defect <= require.ROUNDING * abs(operator).max())


def simplest(hilbert: Hilbert, operator: SystemOperator) -> SystemOperator:
    """The matrix m in place of an operator that is Σ m_ij c_i†c_j and nothing else."""
    if isinstance(operator, Operator):
        h, U, rest = forms.split(operator)
        return h if hilbert.sites and not U and rest == 0 else operator
    if hilbert.levels or not sparse.issparse(operator):
        return operator
    matrix = fock.single_particle_part(operator)
    return operator if matrix is None else matrix


def static_hamiltonian(
    hilbert: Hilbert, h: "Array | Operator | None", U: object, interaction: "OperatorLike | None"
) -> tuple[Array, dict[tuple[int, int], float], Sparse | Operator | None]:
    """A system's `h`, `U` and `interaction`, with each term of a formula sorted into its place."""
    one_body = h if isinstance(h, np.ndarray) else np.zeros((hilbert.sites,) * 2, complex)
    pairs = {} if U is None else _pairs(U, hilbert.sites)
    rests: list[SystemOperator] = []
    for name, value in ("H", h), ("interaction", interaction):
        if isinstance(value, Operator):
            require_same_space(hilbert, name, value)
            parts = forms.split(checks.require_hermitian(name, checks.require_even(name, value)))
            one_body = one_body + parts.h
            for pair, u in parts.U.items():
                pairs[pair] = pairs.get(pair, 0.0) + u.real
            rests.append(parts.rest)
    if interaction is not None and not isinstance(interaction, Operator):
        matrix = require.hermitian("interaction", from_qobj(interaction, "interaction"))
        require_shape(hilbert, "interaction", matrix.shape, dims_of(interaction))
        rests.append(require_even(hilbert, "interaction", sparse.csr_array(matrix)))
    rest = hilbert.total(rests) if rests else None
    if rest is not None and not hilbert.largest_term(rest):
        rest = None
    return one_body, {pair: u for pair, u in pairs.items() if u}, rest


def _pairs(U: object, sites: int) -> dict[tuple[int, int], float]:
    if not isinstance(U, Mapping):
        raise TypeError(
            f"U must map pairs of sites to energies, as in {{(0, 1): 2.0}}, found {U!r}"
        )
    pairs = {}
    for key, value in U.items():
        if np.shape(key) != (2,):
            raise InputError(f"a key of U must be a pair of sites (i, j), found {key!r}")
        i, j = (require.site("U", site, sites) for site in key)
        if i == j:
            raise InputError(
                f"U[{i}, {i}] would be a level shift, since n² = n. Sites are spin-orbitals: "
                "an on-site repulsion joins the two sites that hold the two spins"
            )
        pairs[i, j] = require.real(f"U[{i}, {j}]", value)
    return pairs


def named_dissipators(dissipators: "Iterable[OperatorLike] | None") -> dict[str, OperatorLike]:
    """The collapse operators, by the names that messages give them."""
    is_single = isinstance(dissipators, Operator) or hasattr(dissipators, "dims")
    if is_single or sparse.issparse(dissipators):
        raise TypeError("dissipators must be a list of collapse operators, as in [L]")
    listed = [] if dissipators is None else dissipators
    return {f"dissipators[{k}]": operator for k, operator in enumerate(listed)}


def checked_dissipators(
    hilbert: Hilbert, dissipators: Mapping[str, OperatorLike]
) -> tuple[SystemOperator, ...]:
    """Those that are not zero."""
    kept = []
    for name, value in dissipators.items():
        operator = checked_operator(hilbert, name, value)
        require_even_or_odd(hilbert, name, operator, "give them as two dissipators")
        if hilbert.largest_term(operator):
            kept.append(simplest(hilbert, operator))
    return tuple(kept)


def without_constant(operator: SystemOperator | None) -> SystemOperator | None:
    """A formula without its multiple of the identity, which moves nothing; None if that is all."""
    if not isinstance(operator, Operator):
        return operator
    moving = {term: z for term, z in terms_of(operator).items() if term.fermions or term.levels}
    return operator_of(operator.space, moving) if moving else None
