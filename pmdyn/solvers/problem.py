"""What a solver is given, and what it gives back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._base.memo import recently_remembered
from .._base.values import Array, FloatOrArray, Sparse
from .._numerics import sparse_blocks
from ..baths.filling import Fermi
from ..model import fock
from ..model.condensates import breaks_gauge_symmetry
from ..model.drive import Drive, Function
from ..model.hilbert import Hilbert, SystemOperator
from ..model.schedule import Schedule
from ..model.windings import with_windings
from ..results.means import TermMeans
from ..results.missing import Missing
from ..results.states import Flow, Info
from ..results.steady import Response
from .bosons import Bosons

_ALWAYS = (
    "sites",
    "h",
    "gain",
    "loss",
    "leads",
    "tail_corrections",
    "charges",
    "potential",
    "equilibrium",
)
"""The fields of a `Problem` that are no terms."""

_NOT_GIVEN = Missing("this solver does not give it")


@recently_remembered
def _uncoupled_covariance(W: Sparse, gain: Sparse) -> Sparse:
    return sparse_blocks.blockwise(sparse_blocks.lyapunov, W, gain)


@dataclass(frozen=True, eq=False)
class Problem:
    """A GKSL equation for fermionic modes: the system's sites first, then the leads' modes.

    H = Σ h_ij a_i†a_j + Σ u n_i n_j + interaction + drive, of which the last three act on the
    sites. With no interaction, C_ij = ⟨a_j†a_i⟩ obeys dC/dt = WC + CW† + gain.

    Attributes:
        sites: The number of the system's sites.
        h: The sparse single-particle Hamiltonian of all modes.
        gain: Sparse, positive semidefinite, and zero on the sites; so is `loss`.
        leads: The modes of each lead. No matrix links two leads.
        U: Density–density terms.
        interaction: A formula, a sparse matrix on the system's `space`, or None. A solver takes it,
            like every operator of the system, through `space.whole` or `space.formula`.
        drive: The time-dependent terms of the sites.
        tail_corrections: By pair of leads, an energy current from the first to the second that must
            be taken away; see `embedding.tail_corrections`.
        coupling: By lead, the u(t) that multiplies its entries of h between modes and sites.
        shift: By lead, the V(t) that is added to the energies of its modes.
        levels: The dimensions of the system's tensor factors beyond its sites.
        dissipators: Collapse operators: dense over the sites if quadratic, or like `interaction`.
        bosons: The bosonic baths, whose modes are none of those of `h`.
        charges: −1 for each mode that stands for a hole, and else 1; see `embedding.holes`. A
            current counts the charge that enters the sites, and a shift raises the charges.
        potential: The μ from which the energies of such a problem count.
        winding: By superconductor, its μ above the `potential`, V. Its modes' energies hold V, and
            their coupling to the sites that are holes turns as e^(−2iVt).
        equilibrium: The Fermi function that all leads were fitted to, if they share one and the
            steady state is therefore a Gibbs state. Its μ counts from the `potential`.
    """

    sites: int
    h: Sparse
    gain: Sparse
    loss: Sparse
    leads: Mapping[str, slice]
    U: Mapping[tuple[int, int], float]
    interaction: SystemOperator | None
    drive: Drive
    tail_corrections: Mapping[tuple[str, str], FloatOrArray] = field(default_factory=dict)
    coupling: Mapping[str, Function] = field(default_factory=dict)
    shift: Mapping[str, Function] = field(default_factory=dict)
    levels: tuple[int, ...] = ()
    dissipators: tuple[SystemOperator, ...] = ()
    bosons: Mapping[str, Bosons[SystemOperator]] = field(default_factory=dict)
    charges: Array | None = None
    potential: float = 0.0
    winding: Mapping[str, float] = field(default_factory=dict)
    equilibrium: Fermi | None = None

    @property
    def space(self) -> Hilbert:
        """The system's Hilbert space."""
        return Hilbert(self.sites, self.levels)

    @property
    def size(self) -> int:
        """The number of all modes, sites included."""
        return self.h.shape[0]

    @property
    def mode_charges(self) -> Array:
        """The charge of every mode, sites included."""
        return np.ones(self.size) if self.charges is None else self.charges

    @property
    def site_charges(self) -> Array:
        return self.mode_charges[: self.sites]

    @property
    def is_quadratic(self) -> bool:
        return self.terms <= {"drive", "coupling", "shift", "winding"} and self.drive.is_quadratic

    @property
    def makes_pairs(self) -> bool:
        """Whether a term other than a plain loss or gain changes the number of fermions."""
        of_bosons = [X for bath in self.bosons.values() for X in bath.operators]
        terms = [self.interaction, *self.drive.operators, *of_bosons]
        return breaks_gauge_symmetry(self.space, terms, self.dissipators)

    @cached_property
    def terms(self) -> frozenset[str]:
        """The names of the fields beyond h and the dissipators that are neither None nor empty.

        A new field is a term without further ado, so a solver that does not name it refuses it.
        """
        values = {f.name: getattr(self, f.name) for f in fields(self) if f.name not in _ALWAYS}
        return frozenset(name for name, v in values.items() if hasattr(v, "shape") or v)

    @cached_property
    def W(self) -> Sparse:
        """−ih − (gain + loss)/2, sparse."""
        return sparse.csr_array(-1j * self.h - (self.gain + self.loss) / 2)

    @cached_property
    def scale(self) -> float:
        """The largest energy or rate apart from the drive and the zero of energy; 1 if none."""
        parts = [bath.modes.W for bath in self.bosons.values()]
        if self.size:
            parts.append(self.W - 1j * self.W.diagonal().imag.mean() * sparse.eye_array(self.size))
        sizes = [*(abs(part).max() for part in parts), *map(abs, self.U.values())]
        if self.interaction is not None:
            sizes.append(self.space.largest_term(self.interaction))
        sizes += [self.space.largest_term(jump) ** 2 for jump in self.dissipators]
        return float(max(sizes, default=0) or abs(self.h.data).max(initial=0) or 1)

    @cached_property
    def lead_covariance(self) -> Sparse:
        """The sparse covariance of the leads' modes in their own uncoupled steady state."""
        modes = slice(self.sites, None)
        if self.size == self.sites:
            return sparse.csr_array((0, 0), dtype=complex)
        return _uncoupled_covariance(self.W[modes, modes], self.gain[modes, modes])

    @cached_property
    def matrix_bosons(self) -> dict[str, Bosons[Sparse]]:
        """`bosons`, with each operator as a many-body matrix on `space`."""
        return {
            name: Bosons(modes, tuple(map(self.space.whole, operators)), rotating_wave)
            for name, (modes, operators, rotating_wave) in self.bosons.items()
        }

    @cached_property
    def schedule(self) -> Schedule:
        """All functions of time. Its `weights` go with the drive's operators and `lead_terms`."""
        return with_windings(Schedule(self.drive, self.coupling, self.shift), self.winding)

    @cached_property
    def lead_terms(self) -> list[Sparse]:
        """Matrices like h: each lead's tunnelling for a coupling, then its charge for a shift, and
        then for a winding the two parts of its tunnelling to the holes."""
        index, charges = np.arange(self.size), self.mode_charges
        on_site = index < self.sites

        def diagonal(values: Array) -> Sparse:
            return sparse.diags_array(values, dtype=complex, format="csr")

        def in_lead(name: str) -> Array:
            return (self.leads[name].start <= index) & (index < self.leads[name].stop)

        def tunnelling(name: str, factors: Array) -> Sparse:
            half = diagonal(in_lead(name)) @ self.h @ diagonal(factors * on_site)
            return sparse.csr_array(half + half.conj().T)

        terms = [tunnelling(name, np.ones(self.size)) for name in self.coupling]
        terms += [diagonal(charges * in_lead(name)) for name in self.shift]
        for name in self.winding:
            terms += [tunnelling(name, charges < 0), tunnelling(name, -1j * (charges < 0))]
        return terms

    def held(self, t: float) -> "Problem":
        """The static problem in which every function keeps its value at the time `t`."""
        h, interaction, weights = self.h, self.interaction, self.schedule.weights(t)
        for weight, operator in zip(weights, self.drive.operators, strict=False):
            if isinstance(operator, np.ndarray):
                term = sparse.csr_array(weight * operator)
                term.resize(h.shape)
                h = h + term
            else:
                interaction = self.space.total([weight * operator, interaction])
        for weight, term in zip(weights[len(self.drive) :], self.lead_terms, strict=True):
            h = h + weight * term
        still = Drive((), self.space)
        return replace(
            self, h=h, interaction=interaction, drive=still, coupling={}, shift={}, winding={}
        )

    def coupled(self, columns: Array, times: Array) -> Array:
        """An evolution's `columns` with each lead's rows times its u(t), as `flow` takes them."""
        scaled = columns.copy() if self.coupling or self.winding else columns
        for name, V in self.winding.items():
            phases = np.exp(2j * V * np.outer(times, self.site_charges < 0))
            scaled[:, self.leads[name]] *= phases[:, None]
        for name in self.coupling:
            scaled[:, self.leads[name]] *= self.schedule.coupling(name, times)[:, None, None]
        return scaled

    def tail_corrections_at(self, times: ArrayLike) -> dict[tuple[str, str], FloatOrArray]:
        """Those under the couplings at these times. Each goes as the J of both its leads."""
        u = self.schedule.coupling
        return {
            (a, b): x * (u(a, times) * u(b, times)) ** 2
            for (a, b), x in self.tail_corrections.items()
        }

    def hamiltonian(self, size: int) -> Sparse:
        """The Hamiltonian on the first `size` modes and the `levels`, without the drive."""
        H = fock.quadratic(self.h[:size, :size]) + fock.density_interaction(size, self.U)
        H = self.space.widened(H)
        return H if self.interaction is None else H + self.lifted(self.interaction, size)

    def lifted(self, operator: SystemOperator, size: int) -> Sparse:
        """An operator on `space`, as a matrix on the first `size` modes and then the `levels`."""
        modes = 2 ** (size - self.sites)
        product = sparse.kron(self.space.whole(operator), sparse.eye_array(modes), format="csr")
        if not self.levels:
            return product
        order = np.arange(product.shape[0]).reshape(-1, self.space.rest, modes).swapaxes(1, 2)
        return product[order.ravel()][:, order.ravel()]

    @cached_property
    def _contacts(self) -> dict[str, tuple[Array, Array]]:
        """ζ* and Wᵀζ* of each bath."""
        zetas = {name: self.h[modes, : self.sites].toarray() for name, modes in self.leads.items()}
        return {
            name: (zetas[name].conj(), self.W[modes, modes].T @ zetas[name].conj())
            for name, modes in self.leads.items()
        }

    def flow(self, name: str, columns: Array) -> Flow:
        """What a lead exchanges, from the covariance C of its modes with the sites.

        With the sites' charges q, the current is 2 Im Tr qζ†C, the energy current 2 Re Tr ζ†WC, and
        the coupling energy 2 Re Tr ζ†C.
        """
        C, (zeta, moved) = columns[..., self.leads[name], :], self._contacts[name]
        exchanged = 2 * zeta * C
        by_mode = exchanged.imag @ self.site_charges
        particles, total = by_mode.sum(axis=-1), exchanged.sum(axis=(-2, -1))
        energy = 2 * (moved * C).sum(axis=(-2, -1)).real + self.potential * particles
        if name in self.winding:
            # The modes' energies hold V for each quasiparticle, and the lead's for each charge.
            energy = energy + self.winding[name] * (particles - total.imag)
        if self.tail_corrections:
            # At the start of a run the modes and the sites are uncorrelated, and nothing leaks yet.
            is_correlated = abs(exchanged.sum(axis=-1)).sum(axis=-1) > 1e-12 * abs(zeta).sum()
            energy = energy - tail_correction_of(name, self.tail_corrections) * is_correlated
        return Flow(particles, energy, total.real, by_mode)

    def pairs(self, columns: Array) -> Array | None:
        """F_ij = ⟨c_j c_i⟩ of the sites, if the `columns` end with rows for their holes."""
        if columns.shape[-2] == self.size:
            return None
        F = -columns[..., self.size :, :].conj()
        return (F - F.swapaxes(-1, -2)) / 2


def tail_correction_of(name: str, by_pair: Mapping[tuple[str, str], FloatOrArray]) -> FloatOrArray:
    """What one lead loses by all of `Problem.tail_corrections`."""
    return sum((value * ((a == name) - (b == name)) for (a, b), value in by_pair.items()), 0.0)


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's raw answer. In an evolution each array has a leading time axis.

    Attributes:
        columns: C[:, :sites], the covariance of every mode with the sites. All currents follow
            from it. A solver that gives no density matrix for a state with pairs appends rows
            for the sites' holes, which `Problem.pairs` reads.
        gaussian: Whether the sites' state is Gaussian, so that their covariance determines it.
        density_matrix: The sites' reduced state, unless it is Gaussian.
        rate: In an evolution, the time derivative of the sites' covariance if the state is
            Gaussian (with pairs, over the holes too), and else of `density_matrix`.
        response: In a steady state, its two-time properties.
        info: The solver's checks and effort, as plain numbers and strings.
        means: The mean of any term of a formula, from a solver that may give no density matrix.
        boson_currents: For each bosonic bath along the last axis but one, the current of quanta
            into the system, the energy current, and the coupling energy.
        flows: What each lead exchanges, from a solver whose `columns` hold only the sites' rows.
    """

    columns: Array
    gaussian: bool = field(kw_only=True)
    density_matrix: Array | Missing = _NOT_GIVEN
    rate: Array | Missing = _NOT_GIVEN
    response: Response | Missing = _NOT_GIVEN
    info: Info = field(default_factory=dict)
    boson_currents: Array | None = None
    flows: Mapping[str, Flow] | None = None
    means: TermMeans | None = None

    def with_truncation_error(self, error: float) -> "Solution":
        return replace(self, info=self.info | {"truncation_error": error})

    def as_constant_evolution(self, count: int) -> "Solution":
        """A steady state as an evolution over `count` times."""
        repeated: dict[str, Any] = {}
        for item in fields(self):
            value = getattr(self, item.name)
            if isinstance(value, np.ndarray):
                repeated[item.name] = np.repeat(value[None], count, axis=0)
        moving = replace(self, response=_NOT_GIVEN, **repeated)
        sites = moving.columns.shape[-1]
        state = moving.columns[:, :sites] if self.gaussian else moving.density_matrix
        return replace(moving, rate=state if isinstance(state, Missing) else np.zeros_like(state))


Observer = Callable[[list[Solution]], Array]
"""Takes the solutions of neighbouring problems to the differences that are wanted of them."""
