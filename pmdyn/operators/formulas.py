"""`Space`, which makes the elementary operators, and `Operator`, a formula in them."""

import cmath
import numbers
from collections.abc import Iterable
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base import require
from .._base.values import MatrixLike, Value, dense
from ..errors import InputError
from . import matrices, printing, terms
from .qobj import from_qobj
from .terms import IDENTITY, NUMBER, REMOVE, Monomial, Polynomial

if TYPE_CHECKING:
    from qutip import Qobj

_TERMS_IN_REPR = 40
"""About a screen of text. `str` gives all terms."""


class Space(Value):
    """The orbitals, oscillators and few-level systems that a system is made of.

    Its methods give the operators from which a Hamiltonian or an observable is written down.

    Args:
        orbitals: The number of fermionic orbitals.
        spin: Whether each has two spins. Orbital i then has the sites 2i (up) and 2i + 1 (down);
            otherwise it is site i.
        levels: The number of levels of each oscillator, spin or few-level system.

    Examples:
        >>> import pmdyn as pm
        >>> space = pm.Space(1, spin=True, levels=[10])
        >>> n, a = space.n, space.a(0)
        >>> 2 * n(0, "up") * n(0, "down") + 0.5 * a.dag() * a
        2 * n(0, 'up') * n(0, 'down') + 0.5 * a(0).dag() * a(0)
    """

    _fields = ("orbitals", "_spin", "levels")
    orbitals: int
    _spin: bool
    levels: tuple[int, ...]

    def __init__(self, orbitals: int = 0, spin: bool = False, levels: Iterable[int] = ()) -> None:
        orbitals = require.integer("orbitals", orbitals)
        require.instance(spin, bool | np.bool_, "spin must be True or False")
        require.instance(levels, Iterable, "levels must be a list of dimensions, as in [10]")
        levels = tuple(require.integer("levels", size, minimum=1) for size in levels)
        if not orbitals and not levels:
            raise InputError(
                "a Space needs orbitals or levels, as in Space(2) or Space(levels=[2])"
            )
        self._set(orbitals=orbitals, _spin=bool(spin and orbitals), levels=levels)

    @property
    def size(self) -> int:
        """The number of sites, which are the spin-orbitals."""
        return 2 * self.orbitals if self._spin else self.orbitals

    def sites(self, i: int) -> list[int]:
        """The sites of orbital i, as a `Lead` takes them."""
        i = self._index("orbital", i, self.orbitals)
        return [2 * i, 2 * i + 1] if self._spin else [i]

    def c(self, i: int, spin: str | int | None = None) -> "Operator":
        """The annihilator of orbital i. Its `spin` is "up" or "down", or 0 or 1 for these."""
        if self._spin and spin is None:
            raise InputError(f"c({i}) needs a spin in {self!r}, as in c({i}, 'up')")
        return operator_of(self, {Monomial(((self._site(i, spin), REMOVE),)): 1 + 0j})

    def n(self, i: int, spin: str | int | None = None) -> "Operator":
        """The number of fermions in orbital i: of both spins, if none is named."""
        sites = self.sites(i) if spin is None else [self._site(i, spin)]
        return operator_of(self, {Monomial(((site, NUMBER),)): 1 + 0j for site in sites})

    def spin(self, i: int) -> tuple["Operator", "Operator", "Operator"]:
        """(Sx, Sy, Sz) of orbital i, where S = ½ Σ c_s† σ_ss' c_s'."""
        raising = self.c(i, "up").dag() * self.c(i, "down")
        return (
            (raising + raising.dag()) / 2,
            (raising - raising.dag()) / 2j,
            (self.n(i, "up") - self.n(i, "down")) / 2,
        )

    def a(self, k: int) -> "Operator":
        """The annihilator of the oscillator `levels[k]`, cut off as `qutip.destroy` is.

        With two levels it is the lowering operator of a qubit whose ground state is level 0.
        """
        k = self._index("level factor", k, len(self.levels))
        return operator_of(self, {Monomial((), ((k, (REMOVE,)),)): 1 + 0j})

    def local(self, k: int, matrix: "MatrixLike | Qobj") -> "Operator":
        """A matrix or a `Qobj`, such as `qutip.sigmax()`, on the factor `levels[k]`."""
        k = self._index("level factor", k, len(self.levels))
        name, size = f"the matrix of local({k}, ...)", self.levels[k]
        entries = dense(require.square(name, from_qobj(matrix, name)))
        if len(entries) != size:
            raise InputError(
                f"{name} must be {size}×{size}, since levels[{k}] = {size}, found the shape "
                f"{entries.shape}"
            )
        if np.array_equal(entries, entries[0, 0] * np.eye(size)):
            return operator_of(self, terms.collect([(IDENTITY, complex(entries[0, 0]))]))
        return operator_of(self, {Monomial((), ((k, (terms.packed(entries),)),)): 1 + 0j})

    def _index(self, kind: str, value: object, count: int) -> int:
        index = require.integer(f"the index of the {kind}", value)
        if index >= count:
            known = f"{kind}s 0 to {count - 1}" if count else f"no {kind}s"
            raise InputError(f"{kind} {index} is out of range: {self!r} has {known}")
        return index

    def _site(self, i: int, spin: str | int | None) -> int:
        sites = self.sites(i)
        if spin is None:
            return sites[0]
        if not self._spin:
            raise InputError(f"{self!r} has no spin; make it with spin=True")
        if isinstance(spin, numbers.Integral) and not isinstance(spin, bool) and spin in (0, 1):
            return sites[int(spin)]
        return sites[printing.SPINS.index(require.choice("spin", spin, printing.SPINS))]

    def __repr__(self) -> str:
        arguments = []
        if self.orbitals:
            arguments.append(str(self.orbitals))
        if self._spin:
            arguments.append("spin=True")
        if self.levels:
            arguments.append(f"levels={list(self.levels)}")
        return f"Space({', '.join(arguments)})"


class Operator(Value):
    """A sum of products of the operators of a `Space`. It is a formula, and holds no matrix.

    It has `+`, `-` and `*` with numbers and with operators of the same space, `/` by a number and
    `**` to a whole power, and it works in `sum`. A number stands for that multiple of the identity.

    Attributes:
        space: The `Space` that made it.

    Examples:
        >>> import pmdyn as pm
        >>> c = pm.Space(2).c
        >>> hop = 0.5j * c(0).dag() * c(1)
        >>> hop + hop.dag()
        0.5j * c(0).dag() * c(1) - 0.5j * c(1).dag() * c(0)
        >>> c(0) * c(0).dag()
        1 - n(0)
    """

    _fields = ("space", "_content")
    space: Space
    _terms: dict[Monomial, complex]

    # NumPy's numbers then leave `number * operator` to this class.
    __array_ufunc__ = None

    def __init__(self) -> None:
        raise TypeError("an Operator is made by a Space, as in pm.Space(2).c(0)")

    @property
    def _content(self) -> list[tuple[str, float, float]]:
        """The terms in an order that does not depend on how the formula was typed."""
        return sorted((repr(tuple(term)), z.real, z.imag) for term, z in self._terms.items())

    def dag(self) -> "Operator":
        """The Hermitian conjugate."""
        return operator_of(self.space, terms.adjoint(self._terms))

    def to_qutip(self) -> "Qobj":
        """The many-body matrix: on the sites as `qutip.fdestroy` has them, then on the levels."""
        import qutip

        space = self.space
        dims = [2] * space.size + list(space.levels)
        matrix = matrices.to_matrix(self._terms, space.size, space.levels)
        return qutip.Qobj(matrix, dims=[dims, dims])

    def _operand(self, other: object) -> Polynomial:
        """The polynomial of a number, or of an operator of the same space."""
        if isinstance(other, Operator):
            if other.space is not self.space and other.space != self.space:
                raise InputError(
                    f"{excerpt(self)} belongs to {self.space!r}, but {excerpt(other)} to "
                    f"{other.space!r}; make all operators from one Space"
                )
            return other._terms
        if isinstance(other, np.ndarray | np.bool_) and other.ndim == 0:
            other = other.item()
        if not isinstance(other, numbers.Complex):
            advice = ""
            if hasattr(other, "shape"):
                advice = "; wrap a matrix in space.local(k, matrix), or call to_qutip() first"
            elif callable(other):
                advice = "; a function of time goes in System(H, drive=[(operator, f)])"
            raise TypeError(
                "an Operator combines with numbers and other Operators, found "
                f"{type(other).__name__}{advice}"
            )
        number = complex(other)
        if not cmath.isfinite(number):
            raise InputError(f"a number beside {excerpt(self)} must be finite, found {other}")
        return {IDENTITY: number} if number else {}

    def __add__(self, other: "Operator | complex") -> "Operator":
        return operator_of(self.space, terms.add(self._terms, self._operand(other)))

    def __radd__(self, other: complex) -> "Operator":
        return operator_of(self.space, terms.add(self._operand(other), self._terms))

    def __neg__(self) -> "Operator":
        return operator_of(self.space, terms.scaled(self._terms, -1))

    def __pos__(self) -> "Operator":
        return self

    def __sub__(self, other: "Operator | complex") -> "Operator":
        negative = terms.scaled(self._operand(other), -1)
        return operator_of(self.space, terms.add(self._terms, negative))

    def __rsub__(self, other: complex) -> "Operator":
        return other + -self

    def __mul__(self, other: "Operator | complex") -> "Operator":
        factor = self._operand(other)
        if isinstance(other, Operator):
            return operator_of(self.space, terms.multiply(self._terms, factor))
        return operator_of(self.space, terms.scaled(self._terms, factor.get(IDENTITY, 0)))

    __rmul__ = __mul__

    def __truediv__(self, number: complex) -> "Operator":
        if isinstance(number, Operator):
            raise TypeError(f"only a number can divide, found the operator {excerpt(number)}")
        return self * (1 / self._operand(number).get(IDENTITY, 0))

    def __pow__(self, exponent: int) -> "Operator":
        power = operator_of(self.space, {IDENTITY: 1 + 0j})
        for _ in range(require.integer("the power of an operator", exponent)):
            power = power * self
        return power

    def __eq__(self, other: Any) -> bool:
        if isinstance(other, numbers.Complex):
            return self._terms == ({IDENTITY: other} if other else {})
        return isinstance(other, Operator) and super().__eq__(other)

    __hash__ = Value.__hash__

    def __str__(self) -> str:
        return printing.formula(self._terms, self.space._spin)

    def __repr__(self) -> str:
        return printing.formula(self._terms, self.space._spin, _TERMS_IN_REPR)


def operator_of(space: Space, polynomial: dict[Monomial, complex]) -> Operator:
    """The operator with these terms. It keeps the dictionary, which must not be changed later."""
    operator = Operator.__new__(Operator)
    operator.__dict__.update(space=space, _terms=polynomial)
    return operator


def terms_of(operator: Operator) -> Polynomial:
    """The coefficient of each `Monomial`. None is zero."""
    return MappingProxyType(operator._terms)


def has_spin(space: Space) -> bool:
    return space._spin


def excerpt(operator: Operator) -> str:
    """The first few terms, for a message."""
    return printing.formula(operator._terms, operator.space._spin, at_most=3)
