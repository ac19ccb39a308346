"""QuTiP's operators as sparse matrices. QuTiP itself is not imported: that takes a second."""

from typing import Any

from scipy import sparse

from ..errors import InputError


def is_qobj(value: object) -> bool:
    return hasattr(value, "data_as") and hasattr(value, "dims")


def from_qobj(value: Any, name: str) -> Any:
    """The sparse matrix of a `Qobj` that is an operator; anything else comes back as it is."""
    if not is_qobj(value):
        return value
    if value.type not in ("oper", "scalar"):
        raise InputError(f"{name} must be an operator, found a Qobj of the type {value.type!r}")
    return sparse.csr_array(value.to("csr").data_as("csr_matrix"))
