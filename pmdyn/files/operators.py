"""How a file holds a `Space` and an `Operator`.

A term is the list of its factors from left to right. A factor is ["cdag", site], ["c", site],
["n", site], ["adag", k], ["a", k] or ["local", k, matrix].
"""

from typing import Any

import numpy as np

from .._base import require
from .._base.strict_json import Codec
from ..operators import Operator, Space, operator_of, terms_of
from ..operators.formulas import has_spin
from ..operators.terms import (
    CREATE,
    NUMBER,
    REMOVE,
    Monomial,
    Word,
    collect,
    packed,
    unpacked,
)

_ON_SITES = {"cdag": CREATE, "c": REMOVE, "n": NUMBER}
_ON_LEVELS = {"adag": CREATE, "a": REMOVE}


def _factors(term: Monomial) -> list[list[Any]]:
    site_names = {action: name for name, action in _ON_SITES.items()}
    level_names = {action: name for name, action in _ON_LEVELS.items()}
    factors: list[list[Any]] = [[site_names[action], site] for site, action in term.fermions]
    for k, word in term.levels:
        for letter in word:
            if isinstance(letter, bytes):
                factors.append(["local", k, unpacked(letter)])
            else:
                factors.append([level_names[letter], k])
    return factors


def _term(space: Space, factors: list[list[Any]]) -> Monomial:
    fermions = []
    words: dict[int, Word] = {}
    for name, index, *matrix in factors:
        if name in _ON_SITES:
            fermions.append((require.site("a term", index, space.size), _ON_SITES[name]))
            continue
        size = space.levels[require.integer("a level factor", index)]
        if name == "local":
            entries = require.array("a local matrix", matrix).reshape(size, size)
            letter: str | bytes = packed(entries)
        else:
            letter = _ON_LEVELS[name]
        words[index] = (*words.get(index, ()), letter)
    sites = [site for site, _ in fermions]
    if sites != sorted(set(sites)):
        raise ValueError(f"the sites of a term must ascend, found {sites}")
    return Monomial(tuple(fermions), tuple(sorted(words.items())))


def _operator_fields(operator: Operator) -> dict[str, Any]:
    polynomial = terms_of(operator)
    return {
        "space": operator.space,
        "terms": [_factors(term) for term in polynomial],
        "coefficients": np.array(list(polynomial.values()), complex),
    }


def _operator(space: Space, terms: list[Any], coefficients: Any) -> Operator:
    require.instance(space, Space, "an operator's space must be a Space")
    values = require.array("the coefficients", coefficients).ravel().tolist()
    monomials = [_term(space, factors) for factors in terms]
    return operator_of(space, collect(zip(monomials, values, strict=True)))


def _space_fields(space: Space) -> dict[str, Any]:
    return {"orbitals": space.orbitals, "spin": has_spin(space), "levels": list(space.levels)}


OPERATOR_CODECS = Codec(Space, _space_fields, Space), Codec(Operator, _operator_fields, _operator)
