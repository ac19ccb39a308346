"""The solver that takes QuTiP's Liouvillian."""

from dataclasses import dataclass

from ..base import Solver


@dataclass(frozen=True)
class Qutip(Solver):
    """The equation dρ/dt = Lρ, with QuTiP's sparse Liouvillian of `Extended.to_qutip()`.

    It is exact. With n modes in all, L has 4ⁿ rows.

    Examples:
        >>> import pmdyn as pm
        >>> pm.solvers.Qutip() == pm.solvers.Qutip()
        True
    """

    name = "qutip"
    summary = "a plain check, of up to about 9 modes"
    terms = frozenset({"U", "interaction", "drive", "coupling", "shift", "winding"})
    accuracy = "exact"
