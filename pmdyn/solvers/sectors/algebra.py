"""How the terms of a formula act on the matrix of normal-ordered moments.

A set of modes is a bit mask, as in `fock`, and c_I† creates the basis state |I⟩. The solver
stores σ = Π_k (1 + c_k · c_k†) ρ in place of ρ. Its entries are the moments ⟨I|σ|J⟩ = ⟨c_J† c_I⟩:
the vacuum entry is the trace, and the one-particle block is the covariance.

The algebra of operators is that of `pmdyn.operators`. Here its terms are only written as masks.
"""

from collections.abc import Iterable, Iterator
from typing import TypeAlias

from ..._base.values import Matrix, Sparse
from ...operators import Operator, forms, matrices, terms_of
from ...operators.terms import Polynomial as Formula
from ...operators.terms import add, collect, normal_order, scaled

Monomial: TypeAlias = tuple[int, int]
"""(I, J) stands for c_I† c_J."""

Polynomial: TypeAlias = dict[Monomial, complex]

Terms: TypeAlias = dict[tuple[Monomial, Monomial], complex]
"""{(l, r): z} stands for the map σ → Σ z · l σ r†."""

ONE: Monomial = (0, 0)


def bit(size: int, mode: int) -> int:
    """The mask of one of `size` modes."""
    return 1 << (size - 1 - int(mode))


def string(mask: int) -> int:
    """The modes whose occupation flips the sign of c_mask†: its Jordan–Wigner string."""
    result = 0
    while mask:
        lowest = mask & -mask
        result, mask = result ^ -(2 * lowest), mask ^ lowest
    return result


def conserves_number(monomials: Iterable[Monomial]) -> bool:
    """Whether there is no pairing."""
    return all(i.bit_count() == j.bit_count() for i, j in monomials)


def quadratic(matrix: Matrix, size: int) -> Polynomial:
    """Σ matrix_ij c_i† c_j, where `matrix` covers the first of `size` modes."""
    return _as_masks(forms.one_body_terms(matrix), size)


def normal_ordered(operator: Sparse | Operator, size: int) -> Polynomial:
    """An even operator on the Fock space of the first of `size` modes, without its constant."""
    if isinstance(operator, Operator):
        polynomial = terms_of(operator)
    else:
        polynomial = matrices.from_matrix(operator, operator.shape[0].bit_length() - 1)
    moving = {term: z for term, z in polynomial.items() if term.fermions and not term.is_odd}
    return _as_masks(moving, size)


def _as_masks(polynomial: Formula, size: int) -> Polynomial:
    masked = {}
    for term, coefficient in polynomial.items():
        sign, created, removed = normal_order(term)
        masked[matrices.mask(created, size), matrices.mask(removed, size)] = sign * coefficient
    return masked


def _subsets(mask: int) -> Iterator[int]:
    subset = mask
    while subset:
        yield subset
        subset = (subset - 1) & mask
    yield 0


def product(operator: Polynomial) -> Terms:
    """What ρ → operator · ρ does to σ, for an even operator.

    Each creator either acts from the left, or passes to the right of σ.
    """
    return collect(
        (
            ((created ^ passed, removed), (0, passed)),
            value * (-1) ** ((created ^ passed) & string(passed)).bit_count(),
        )
        for (created, removed), value in operator.items()
        for passed in _subsets(created)
    )


def mirrored(terms: Terms) -> Terms:
    """The map σ → terms(σ†)†."""
    return {(right, left): value.conjugate() for (left, right), value in terms.items()}


def symmetrised(terms: Terms) -> Terms:
    """terms + h.c., which keeps σ Hermitian."""
    return add(terms, mirrored(terms))


def halved(terms: Terms) -> Terms:
    """The inverse of `symmetrised` that keeps products from the left, which are the cheap ones."""
    return {
        (left, right): value / 2 if left == right else value
        for (left, right), value in terms.items()
        if left >= right
    }


def transposed(terms: Terms) -> Terms:
    """The transposed map, under which observables evolve."""
    return {(left[::-1], right[::-1]): value for (left, right), value in terms.items()}


def on_odd(terms: Terms) -> Terms:
    """The same map on moments of odd order, where a factor that passes σ changes sign."""
    return {key: z * (-1) ** (key[0][0] ^ key[0][1]).bit_count() for key, z in terms.items()}


def commutator(hamiltonian: Polynomial) -> Terms:
    """What ρ → −i[H, ρ] does to σ."""
    return symmetrised(product(scaled(hamiltonian, -1j)))


def feeding(gain: Polynomial) -> Terms:
    """Σ gain_ij c_i† σ c_j."""
    return {((i, 0), (j, 0)): rate for (i, j), rate in gain.items()}


def dissipator(gain: Polynomial, loss: Polynomial) -> Terms:
    """What the GKSL dissipator does to σ: both rates damp it, and only the gain feeds it."""
    damping = {(monomial, ONE): -rate / 2 for monomial, rate in add(gain, loss).items()}
    return add(symmetrised(damping), feeding(gain))
