"""The conserved numbers that make the tensors block-sparse.

A moment such as ⟨c_i† c_j⟩ can differ from zero only if its c and c† balance, for each number that
the equation conserves. Its *charge* is that balance. All the numbers are packed into one integer:
eight fields count modulo 32, and seven count modulo 2. Each field has a spare bit for the carry.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..._base.values import Array
from ...model import fock

_NUMBER_SHIFTS = range(0, 48, 6)
_PARITY_SHIFTS = range(48, 62, 2)
_MODULUS = 32

_CARRIES = sum(_MODULUS << k for k in _NUMBER_SHIFTS) + sum(2 << k for k in _PARITY_SHIFTS)
_FIELDS = sum((_MODULUS - 1) << k for k in _NUMBER_SHIFTS) + sum(1 << k for k in _PARITY_SHIFTS)


def added(first: Any, second: Any) -> Any:
    """The sum of two charges, or of two arrays of them."""
    return (first + second) & _FIELDS


def opposite(charge: Any) -> Any:
    """Minus the charge, which is that of the Hermitian conjugate."""
    return (_CARRIES - charge) & _FIELDS


def site_charges(sites: int, changes: Iterable[Sequence[int]]) -> list[int]:
    """The charge of each site's c†, for an equation whose terms make these `changes`.

    A change lists, for each site, the c† minus the c in one term. The total parity is always
    conserved. Numbers beyond those that fit into a charge are left unused, which costs only time.
    """
    moves = [np.array(move) for move in dict.fromkeys(map(tuple, changes))]
    numbers = fock.unchanged(sites, moves)[: len(_NUMBER_SHIFTS)]
    parities = [np.ones(sites, np.int64)]
    for parity in _conserved_parities(sites, moves):
        if _is_new_parity(parity, [*numbers, *parities]):
            parities.append(parity)
    charges = np.zeros(sites, np.int64)
    for shift, number in zip(_NUMBER_SHIFTS, numbers, strict=False):
        charges += (number % _MODULUS) << shift
    for shift, parity in zip(_PARITY_SHIFTS, parities, strict=False):
        charges += parity << shift
    return charges.tolist()


def conserved_numbers(charges: Sequence[int]) -> int:
    """How many numbers these charges of the sites count."""
    return sum(
        any(charge >> shift & (_MODULUS - 1) for charge in charges) for shift in _NUMBER_SHIFTS
    )


def _conserved_parities(sites: int, moves: Sequence[Array]) -> Array:
    """Rows of 0 and 1 that span the solutions of row·move = 0 modulo 2."""
    rows = np.eye(sites, dtype=np.int64)
    for move in moves:
        broken = np.flatnonzero(rows @ move % 2)
        if len(broken):
            rows[broken[1:]] ^= rows[broken[0]]
            rows = np.delete(rows, broken[0], axis=0)
    return rows


def _is_new_parity(parity: Array, known: Sequence[Array]) -> bool:
    """Whether `parity` is no sum of the `known` rows modulo 2."""
    return bool((_conserved_parities(len(parity), known) @ parity % 2).any())
