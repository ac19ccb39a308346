"""A bath of bosons, and the spectrum that its modes are fitted to."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from scipy import sparse

from .._base import require
from .._base.values import Sparse, Value, traces
from ..errors import InputError, warn
from ..operators import Operator, checks
from ..operators.formulas import excerpt
from ..operators.qobj import depends_on_time, dims_of, from_qobj
from .bath import Bath, as_bath
from .boson_environments import from_environment, is_bosonic_environment
from .environments import own_operator
from .filling import EMPTY, Fermi, Filling
from .power_spectra import from_half_axis
from .spectral import SpectralDensity
from .thermal_spectra import thermal_total

if TYPE_CHECKING:
    from qutip import BosonicEnvironment, Qobj

    from .._base.values import MatrixLike

    OperatorLike: TypeAlias = Operator | MatrixLike | Qobj

_NEGLIGIBLE = 1e-3
"""The share of J that may be left out in silence: the default error of a fit."""


class BosonBath(Value):
    """Bosons at the temperature `T`, such as phonons or photons. It stands beside leads in `Model`.

    With B = Σ g_k b_k and J(ω) = 2π Σ |g_k|² δ(ω − ω_k), it couples to the system's operator X as

        X(B + B†),    or with `rotating_wave` as    X†B + B†X.

    A list of operators couples as Σ g_ki b_k†X_i + h.c., with J_ij = 2π Σ g_ki* g_kj δ(ω − ω_k).
    So a matrix J correlates them, and a scalar J gives each an independent bath, as in a `Lead`.

    Args:
        J: A spectral density, of which ω > 0 counts; under the rotating wave at T = 0 the whole
            axis does. Or a QuTiP bosonic environment, whose own J is half of this one.
        T: The temperature. An environment supplies it, unless it is given.
        operator: X, as an `Operator`, as a `Qobj` or a matrix on the system's whole space, or as a
            matrix m over the sites for Σ m_ij c_i†c_j. It keeps the parity of the fermions, and is
            Hermitian unless `rotating_wave` is set. A bath of `qutip.solver.heom` brings its own.
        rotating_wave: Whether X lowers the system's energy as it creates a boson, and only then.

    Examples:
        >>> import pmdyn as pm
        >>> import qutip
        >>> phonons = qutip.OhmicEnvironment(T=0.5, alpha=0.01, wc=5.0, s=1)
        >>> bath = pm.BosonBath(phonons, operator=qutip.sigmax())
        >>> model = pm.Model(pm.System(interaction=qutip.sigmaz() / 2), {"phonons": bath})
        >>> round(pm.embed(model).steady_state().expect(qutip.sigmaz()), 1)
        -0.8
    """

    _fields = ("J", "T", "operator", "rotating_wave", "_power")
    J: SpectralDensity
    T: float | None
    operator: Sparse | Operator | tuple[Sparse | Operator, ...]
    rotating_wave: bool
    _power: SpectralDensity | None
    _dims: tuple[tuple[int, ...], ...]

    def __init__(
        self,
        J: "SpectralDensity | BosonicEnvironment",
        T: float | None = None,
        operator: "OperatorLike | Sequence[OperatorLike] | None" = None,
        rotating_wave: bool = False,
    ) -> None:
        power = None
        if is_bosonic_environment(J):
            operator = own_operator(J) if operator is None else operator
            if T is not None:
                T = require.real("the temperature T", T, minimum=0)
            J, T, power = from_environment(J, T, rotating_wave)
        if operator is None:
            raise TypeError(
                "a BosonBath needs the system's operator that it couples to, as in "
                "BosonBath(J, T, operator) or BosonBath(environment, operator=...)"
            )
        self._fill(J, T, operator, rotating_wave, power)

    def _fill(
        self,
        J: SpectralDensity,
        T: float | None,
        operator: "OperatorLike | Sequence[OperatorLike]",
        rotating_wave: bool,
        power: SpectralDensity | None,
    ) -> None:
        require.instance(rotating_wave, bool | np.bool_, "rotating_wave must be True or False")
        advice = "; wrap it in SpectralDensity.from_function" if callable(J) else ""
        rule = "J must be a spectral density or a QuTiP bosonic environment"
        require.instance(J, SpectralDensity, rule, advice)
        if T is None and power is None:
            raise TypeError("a BosonBath needs its temperature T")
        T = None if T is None else require.real("the temperature T", T, minimum=0)
        self._set(J=J, T=T, rotating_wave=bool(rotating_wave), _power=power)
        self._set_operators(operator)
        if power is None and (T or not rotating_wave):
            _check_half_axis(J)
        as_bath(self)  # a J that gives no spectra is refused here

    def _set_operators(self, given: Any) -> None:
        are_several = _is_list_of_operators(given) and not depends_on_time(given)
        listed = list(given) if are_several else [given]
        if self.J.shape and self.J.shape[0] != len(listed):
            size = self.J.shape[0]
            raise InputError(
                f"a {size}×{size} J needs a list of {size} operators, found {len(listed)}"
            )
        names = [f"operator {k} of a BosonBath" for k in range(len(listed))]
        if len(listed) == 1:
            names = ["the operator of a BosonBath"]
        checked = tuple(
            _operator(name, X, self.rotating_wave) for name, X in zip(names, listed, strict=True)
        )
        self._set(operator=checked if len(checked) > 1 else checked[0])
        self._set(_dims=tuple(map(dims_of, listed)))

    @cached_property
    def _bath(self) -> Bath:
        filling: Filling = EMPTY
        if self._power is not None:
            total = self._power
        elif self.rotating_wave and not self.T:
            total = self.J
        else:
            total = thermal_total(self.J, self.T or 0.0, self.rotating_wave)
        if self.rotating_wave and self.T:
            # The share of J·n in J·(2n + 1) is the Fermi function, so the fit is that of a lead.
            filling = Fermi(self.T, 0.0)
        operators = self.operator if isinstance(self.operator, tuple) else (self.operator,)
        return Bath("boson", operators, total, filling)

    def __repr__(self) -> str:
        shown = ", ".join(
            excerpt(X) if isinstance(X, Operator) else "<{}×{}>".format(*X.shape)
            for X in self._bath.operators
        )
        if isinstance(self.operator, tuple):
            shown = f"[{shown}]"
        wave = ", rotating_wave=True" if self.rotating_wave else ""
        return f"BosonBath(J={self.J!r}, T={self.T!r}, operator={shown}{wave})"


def operator_dims(bath: BosonBath) -> tuple[tuple[int, ...], ...]:
    """The tensor factors of each of the bath's operators, if it came as a `Qobj`."""
    return bath._dims


def _is_list_of_operators(given: Any) -> bool:
    """Whether it holds only operators: it is no matrix as a list of rows, and no `[Qobj, f]`."""

    def is_listed(value: Any) -> bool:
        return (
            isinstance(value, list | tuple | np.ndarray) and np.iterable(value) and len(value) > 0
        )

    def is_operator(value: Any) -> bool:
        if is_listed(value):
            return is_listed(value[0])
        return isinstance(value, Operator) or hasattr(value, "dims") or sparse.issparse(value)

    return is_listed(given) and all(map(is_operator, given))


def _operator(name: str, value: "OperatorLike", rotating_wave: bool) -> Sparse | Operator:
    advice = ". For the coupling X†B + B†X, set rotating_wave=True"
    if isinstance(value, Operator):
        checks.require_even(name, value)
        return value if rotating_wave else checks.require_hermitian(name, value, advice)
    X = sparse.csr_array(require.square(name, from_qobj(value, name)))
    try:
        X = X if rotating_wave else sparse.csr_array(require.hermitian(name, X))
    except InputError as error:
        raise InputError(f"{error}{advice}") from None
    X.eliminate_zeros()
    return X


def _check_half_axis(J: SpectralDensity) -> None:
    if J.wide_rate.any():
        raise InputError(
            "a WideBand of bosons exists only under the rotating wave at T = 0; otherwise give a J "
            "that vanishes at ω = 0 and at high energies"
        )
    if J.bands[0][0] >= 0:
        return
    below = from_half_axis(lambda omega: traces(J(-omega)), -J.breakpoints)
    left_out, total = below.kernel(0.0).real, np.trace(np.atleast_2d(J.kernel(0.0))).real
    if left_out > _NEGLIGIBLE * total:
        warn(f"{left_out / total:.1%} of a BosonBath's J lies at ω < 0, where it is left out")


def restored_bath(**fields: Any) -> BosonBath:
    """From a file, which holds an environment as its J and, in `power`, its J_in + J_out."""
    bath = BosonBath.__new__(BosonBath)
    bath._fill(**fields)
    return bath
