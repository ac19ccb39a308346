"""Scattering between the residual baths of pseudomodes, through a quadratic system."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._base import require
from .._base.values import Array, Sparse, Value, dagger
from .._numerics import sparse_blocks
from ..baths.pseudomodes import Pseudomodes, checked_modes
from ..baths.rational import Rational
from ..errors import InputError
from ..exact.junction import quadratic_model
from ..model.system import Model


class _Terminal(NamedTuple):
    """All modes of a lead. Γ = ports · diag(rates) · ports†, and ζ has a column for every site."""

    W: Sparse
    zeta: Array
    ports: Sparse
    rates: Array

    def into(self, omega: Array) -> Array:
        """ζ†F, with the shape (energies, sites, modes)."""
        return Rational(self.W, self.zeta).response(omega)

    def out_of(self, omega: Array) -> Array:
        """Fζ, with the shape (energies, modes, sites)."""
        return Rational(sparse.csr_array(self.W.T), self.zeta.conj()).response(omega).mT

    def free(self, omega: Array) -> Array:
        """F = (ω − iW)⁻¹."""
        return Rational(self.W, np.eye(len(self.zeta))).response(omega)

    def at_ports(self, rows: Array) -> Array:
        """rows · ports, over the last axis."""
        return (rows.reshape(-1, rows.shape[-1]) @ self.ports).reshape(rows.shape)


def _lead(name: str, modes: Pseudomodes, sites: tuple[int, ...], size: int) -> _Terminal:
    columns = checked_modes(modes).zeta.shape[1]
    if columns not in (1, len(sites)):
        raise InputError(
            f"lead {name!r} has {len(sites)} site(s), but its modes' zeta has {columns} columns"
        )
    copies = len(sites) // columns
    zeta = np.zeros((copies * len(modes), size), complex)
    zeta[:, sites] = np.kron(np.eye(copies), modes.zeta)
    W = sparse.csr_array(sparse.kron(sparse.eye_array(copies), modes.spectral_density.W, "csr"))
    Gamma = -(W + W.conj().T)
    ports = sparse_blocks.blockwise(lambda blocks: np.linalg.eigh(blocks)[1], Gamma)
    rates = (ports.conj().T @ Gamma @ ports).diagonal().real
    rates[(rates < 0) & (rates >= -1e-12 * abs(rates).max())] = 0
    return _Terminal(W, zeta, ports, rates)


class Scattering(Value):
    """The Green's function of an extended system, and the transmissions between its modes' baths.

    Where a lead's Γ is diagonal, its residual bath k is that of mode k. Otherwise the baths belong
    to the eigenvectors of Γ; see `rates`. Modes for one site are repeated for each site of their
    lead, one copy after another. Every method takes energies of any shape and appends its own axes.

    Args:
        model: A quadratic model with no drive. Only its system and its leads' sites enter.
        modes: The modes of each lead, such as `embed(model).modes`.

    Examples:
        >>> import pmdyn as pm
        >>> lead = pm.Lead(pm.Lorentzian(0.5, 1.0), T=0.1, mu=0.0)
        >>> model = pm.Model(pm.System([[0.0]]), {"L": lead, "R": lead})
        >>> mode = pm.Pseudomodes(Lambda=[0.0], Gamma=[2.0], zeta=[0.5])
        >>> pm.paper.Scattering(model, {"L": mode, "R": mode}).transmission(0.0, "R", "L").round(9)
        array([[1.]])
    """

    _fields = ("model", "_modes")
    model: Model
    _modes: dict[str, Pseudomodes]
    _leads: dict[str, _Terminal]

    def __init__(self, model: Model, modes: Mapping[str, Pseudomodes]) -> None:
        quadratic_model(model, static=True)
        require.instance(
            modes,
            Mapping,
            "modes must map each lead's name to its Pseudomodes, as embed(model).modes does",
        )
        if set(modes) != set(model.leads):
            raise InputError(
                f"modes must have one entry for each of the leads {list(model.leads)}, found "
                f"{list(modes)}; merged leads have no baths of their own, so use merge=False"
            )
        leads = {
            name: _lead(name, modes[name], lead.sites, model.system.size)
            for name, lead in model.leads.items()
        }
        self._set(model=model, _modes={name: modes[name] for name in leads}, _leads=leads)

    def _named(self, name: str) -> _Terminal:
        return self._leads[require.choice("lead", name, self._leads)]

    def _size(self, name: str | None) -> int:
        return self.model.system.size if name is None else len(self._named(name).zeta)

    def _energies(self, omega: ArrayLike, entries: int) -> tuple[Array, tuple[int, ...]]:
        energies = require.array("omega", omega, float)
        most = max([entries, *(lead.zeta.size for lead in self._leads.values())])
        what = f"scattering at {energies.size} energies"
        require.memory(what, 80.0 * energies.size * most, "Ask for fewer energies at a time.")
        return energies.ravel(), energies.shape

    def _system(self, omega: Array) -> Array:
        h = self.model.system.h
        inverse = omega[:, None, None] * np.eye(len(h)) - h
        try:
            with np.errstate(divide="raise", invalid="raise"):
                for lead in self._leads.values():
                    inverse -= lead.into(omega) @ lead.zeta
            return np.linalg.inv(inverse)
        except (np.linalg.LinAlgError, FloatingPointError):
            raise InputError(
                "omega holds the energy of a state that no bath damps, where a Green's function "
                "is infinite; move that energy a little"
            ) from None

    def rates(self, lead: str) -> Array:
        """The rate Γ_k of each of the lead's residual baths. One of rate 0 takes no part."""
        return self._named(lead).rates.copy()

    def green(self, omega: ArrayLike, row: str | None = None, column: str | None = None) -> Array:
        """A block of the extended 𝒢: a lead's name selects its modes, and None the system's sites.

        𝒢_αβ = δ_αβ F_α + F_α ζ_α 𝒢_S ζ_β† F_β, with 𝒢_S = (ω − h − Σ ζ†Fζ)⁻¹.
        """
        x, shape = self._energies(omega, self._size(row) * self._size(column))
        G = self._system(x)
        if row is not None:
            G = self._leads[row].out_of(x) @ G
        if column is not None:
            G = G @ self._leads[column].into(x)
            if row == column:
                G += self._leads[column].free(x)
        return G.reshape(shape + G.shape[1:])

    def extended_green(self, omega: ArrayLike) -> Array:
        """The whole 𝒢: the sites first, then each lead's modes, as in `to_qutip`."""
        names = [None, *self._leads]
        self._energies(omega, sum(map(self._size, names)) ** 2)
        return np.block([[self.green(omega, row, column) for column in names] for row in names])

    def _partial(self, omega: ArrayLike, name: str, outgoing: bool) -> Array:
        lead = self._named(name)
        x, shape = self._energies(omega, lead.zeta.size * self.model.system.size)
        rows = lead.at_ports(dagger(lead.out_of(x)) if outgoing else lead.into(x))
        values = np.einsum("wik,k,wjk->wkij", rows, lead.rates, rows.conj())
        return values.reshape(shape + values.shape[1:])

    def j_plus(self, omega: ArrayLike, lead: str) -> Array:
        """𝒥⁺_k = ζ†F†Γ_k Fζ, with the axes (..., baths, sites, sites). They add up to J_eff."""
        return self._partial(omega, lead, True)

    def j_minus(self, omega: ArrayLike, lead: str) -> Array:
        """𝒥⁻_k = ζ†FΓ_k F†ζ, with the axes of `j_plus`. They also add up to J_eff."""
        return self._partial(omega, lead, False)

    def _between_baths(self, omega: ArrayLike, to: str, source: str) -> Array:
        into, out_of = self._named(to), self._named(source)
        return dagger(into.at_ports(dagger(out_of.at_ports(self.green(omega, to, source)))))

    def transmission(self, omega: ArrayLike, to: str, source: str) -> Array:
        """T[..., k, q] = Γ_k |𝒢_kq|² Γ_q, from the bath q of `source` to the bath k of `to`.

        Between two leads it equals Tr 𝒥⁺_k 𝒢_S 𝒥⁻_q 𝒢_S†. Within one lead, the diagonal of this
        formula is no probability: `reflection` has that.
        """
        squares = abs(self._between_baths(omega, to, source)) ** 2
        return self.rates(to)[:, None] * squares * self.rates(source)

    def reflection(self, omega: ArrayLike, lead: str) -> Array:
        """R[..., k, q] = |δ_kq − i √Γ_k 𝒢_kq √Γ_q|², the probability of a return to the same lead.

        Summed over k, together with the transmissions to all other leads, it gives 1.
        """
        G, rates = self._between_baths(omega, lead, lead), self.rates(lead)
        roots = np.sqrt(rates + 0j)
        identity = np.eye(len(rates))
        signs = np.where(np.outer(rates, rates) < 0, -1, 1)
        return signs * abs(identity - 1j * roots[:, None] * G * roots) ** 2

    def effective_transmission(self, omega: ArrayLike, to: str, source: str) -> Array:
        """Tr J_to 𝒢_S J_source 𝒢_S† of two leads' J_eff: the sum of their `transmission`."""
        leads = self._named(to), self._named(source)
        if to == source:
            raise InputError(f"to and source are both {to!r}; use reflection for one lead")
        x, shape = self._energies(omega, self.model.system.size**2)
        G = self._system(x)
        first, second = (Rational(lead.W, lead.zeta)(x).reshape(G.shape) for lead in leads)
        return np.einsum("wij,wji->w", first @ G, second @ dagger(G)).real.reshape(shape)[()]

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name!r}: {self._size(name)} baths" for name in self._leads)
        return f"Scattering({self.model.system!r}, {{{sizes}}})"
