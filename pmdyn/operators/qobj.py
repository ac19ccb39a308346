"""QuTiP's operators as sparse matrices. QuTiP itself is not imported: that takes a second."""

import math
from typing import Any

from scipy import sparse

from ..errors import InputError

_KINDS = {
    "super": "a superoperator. Give the operator that it was made from: L for "
    "lindblad_dissipator(L), and H for liouvillian(H)",
    "ket": "a ket. For its projector use ket.proj()",
    "bra": "a bra. For its projector use bra.proj()",
    "operator-ket": "an operator-ket. Use qutip.vector_to_operator",
    "operator-bra": "an operator-bra. Use qutip.vector_to_operator on its dag()",
}
"""What else a `Qobj` can be, by its `type`, with the way to an operator."""


def is_qobj(value: object) -> bool:
    return hasattr(value, "data_as") and hasattr(value, "dims")


def sparse_matrix(qobj: Any) -> sparse.csr_array:
    """The entries of a `Qobj` of any type, in whichever format QuTiP holds them."""
    # QuTiP's own conversion drops the entries below 1e-14, which are all of them in SI units.
    data = qobj.data_as()
    return sparse.csr_array(data if sparse.issparse(data) else qobj.full())


def from_qobj(value: Any, name: str) -> Any:
    """The sparse matrix of a `Qobj` that is an operator; anything else comes back as it is.

    QuTiP's other objects that look like operators are refused by name.
    """
    if depends_on_time(value):
        raise TypeError(
            f"{name} must not depend on time, found a QobjEvo or QuTiP's list format. Only "
            "terms of H can, as in System(..., drive=[(operator, f)])"
        )
    if isinstance(value, list | tuple) and any(map(is_qobj, value)):
        raise TypeError(f"{name} must be one operator, found a list of Qobj")
    if not is_qobj(value):
        return value
    if value.type in _KINDS:
        raise InputError(f"{name} must be an operator, found {_KINDS[value.type]}")
    if value.dims[0] != value.dims[1]:
        raise InputError(f"{name} must map a space to itself, found the dims {value.dims}")
    return sparse_matrix(value)


def depends_on_time(value: object) -> bool:
    """Whether it is a `QobjEvo`, a pair [Qobj, coefficient], or a list with such a pair."""

    def is_pair(item: object) -> bool:
        if not isinstance(item, list | tuple) or len(item) != 2:
            return False
        return is_qobj(item[0]) and not is_qobj(item[1])

    if isinstance(value, list | tuple):
        return is_pair(value) or any(map(is_pair, value))
    return hasattr(value, "isconstant") and hasattr(value, "dims")


def dims_of(value: Any) -> tuple[int, ...]:
    """The dimensions of the tensor factors of an operator or a ket; none for anything else.

    In a space of restricted excitation number (`qutip.enr_destroy`) they multiply to more than the
    number of states.
    """
    if not is_qobj(value) or value.type not in ("oper", "ket"):
        return ()
    return tuple(int(size) for size in value.dims[0])


def is_restricted(dims: tuple[int, ...], dimension: int) -> bool:
    """Whether these `dims` are those of a space of restricted excitation number."""
    return bool(dims) and math.prod(dims) != dimension
