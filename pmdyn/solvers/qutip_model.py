"""The extended system as QuTiP operators."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import qutip
from numpy.typing import ArrayLike
from scipy import sparse

from .._base import require
from .._base.values import Array, FloatOrArray, Matrix, Sparse, dagger
from .._numerics import sparse_blocks
from ..errors import InputError
from ..model import fock
from ..model.arguments import OperatorLike, checked_operator
from ..model.hilbert import Hilbert
from ..model.holes import exchange_unitary
from ..model.initial import InitialState
from ..operators import Operator, terms_of
from ..operators.qobj import sparse_matrix
from .problem import Problem, tail_correction_of
from .qutip_steady import steady_state
from .vacuum_modes import TensorSpace

_SMALL, _LARGE = 1e-7, 1e5
_FEWER = "Use fewer modes, or the extended system's own steady_state and evolve."
_TERMS = {
    "U",
    "interaction",
    "drive",
    "coupling",
    "shift",
    "winding",
    "levels",
    "dissipators",
    "bosons",
}

MAGNIFIED = 2.0**200
"""An exact factor that keeps energies clear of the 1e-14 below which QuTiP drops entries.

QuTiP's switch for that is no alternative: all threads share it.
"""


def liouvillian_memory(problem: Problem) -> float:
    """Bytes that QuTiP needs to build the sparse Liouvillian."""
    per_row = problem.h.nnz / 2 + (problem.gain.nnz + problem.loss.nnz) * 0.75 + len(problem.drive)
    per_row += sum(term.nnz for term in problem.lead_terms) / 2
    if isinstance(problem.interaction, Operator):
        # A term has an entry in at most half of the rows, and acts from both sides.
        per_row += len(terms_of(problem.interaction))
    elif problem.interaction is not None:
        per_row += 2 * sparse.csr_array(problem.interaction).nnz / problem.space.dimension
    return (100 + 45 * per_row) * 4.0 ** min(problem.size, 400)


def to_qobj(matrix: Matrix, dims: list[int] | None = None) -> qutip.Qobj:
    """A dense or sparse matrix as a `Qobj`, by default over the Fock space of some modes."""
    dims = dims or [2] * (matrix.shape[0].bit_length() - 1)
    if sparse.issparse(matrix):
        matrix = sparse.csr_matrix(matrix, dtype=complex)
    return qutip.Qobj(matrix, dims=[dims, dims])


def liouvillian(H: Sparse, collapse: Sequence[Sparse] = ()) -> Sparse:
    """QuTiP's Liouvillian of sparse operators, as a sparse matrix on stacked columns."""
    jumps = [to_qobj(L * MAGNIFIED**0.5) for L in collapse]
    return sparse_matrix(qutip.liouvillian(to_qobj(H * MAGNIFIED), jumps)) / MAGNIFIED


def channels(rates: Sparse) -> list[Array]:
    """Vectors v with Σ vv† = `rates`: one for each nonzero eigenvalue of each diagonal block."""
    vectors = []
    for index in sparse_blocks.groups(rates):
        for modes, block in zip(index, sparse_blocks.gather(rates, index), strict=True):
            values, basis = np.linalg.eigh(block)
            for k in np.flatnonzero(values > 1e-15 * abs(values).max()):
                vectors.append(np.zeros(rates.shape[0], complex))
                vectors[-1][modes] = np.sqrt(values[k]) * basis[:, k]
    return vectors


def reduce_to(state: Array, sites: Sequence[int]) -> Array:
    """The density matrix of `sites`, in their given order, from a ket or a density matrix."""
    size = len(state).bit_length() - 1
    order = [*sites, *(k for k in range(size) if k not in sites)]
    occupied = fock.occupied(size)
    # Bringing the sites to the front passes fermions through each other.
    crossed = np.triu(np.subtract.outer(order, order) > 0)
    sign = 1 - 2 * (((occupied @ crossed) * occupied).sum(axis=1) % 2).reshape(2 ** len(sites), -1)
    index = (occupied @ (1 << (size - 1 - np.array(order)))).reshape(sign.shape)
    if state.shape[1] == 1:
        amplitudes = sign * state[index, 0]
        return amplitudes @ dagger(amplitudes)
    return np.einsum("ar,br,abr->ab", sign, sign, state[index[:, None], index[None, :]])


def driven_terms(problem: Problem) -> list[Sparse]:
    """The operators that the problem's schedule weights, over the Fock space of all modes."""
    on_sites = [problem.lifted(op, problem.size) for op in problem.drive.fock_operators()]
    return on_sites + [fock.quadratic(term) for term in problem.lead_terms]


def jumps(problem: Problem) -> list[Sparse]:
    """The sparse collapse operators: those that fill the modes, then those that empty them."""

    def annihilator(v: Array) -> Sparse:
        return sum(
            v[k].conj() * fock.annihilator(problem.size, k) for k in np.flatnonzero(v).tolist()
        )

    filling = [annihilator(v).conj().T for v in channels(problem.gain)]
    return filling + [annihilator(v) for v in channels(problem.loss)]


def boundary(problem: Problem, lead: str, weight: Sparse, by_site: Array | float = 1.0) -> Sparse:
    """The operator whose mean is 2 Re Tr by_site ζ† weight C_ac, over the modes of `lead`."""
    modes = problem.leads[require.choice("lead", lead, problem.leads)]
    matrix = np.zeros(problem.h.shape, complex)
    rows = problem.h[: problem.sites, modes] @ weight[modes, modes]
    matrix[: problem.sites, modes] = np.reshape(by_site, (-1, 1)) * rows.toarray()
    return fock.quadratic(matrix + dagger(matrix))


def particle_current(problem: Problem, lead: str, by_site: Array | float = 1.0) -> Sparse:
    """The sparse operator of the current from `lead` into the system."""
    weight = -1j * sparse.eye_array(problem.size, format="csr")
    return boundary(problem, lead, weight, by_site * problem.site_charges)


def lead_energy_current(problem: Problem, lead: str, by_site: Array | float = 1.0) -> Sparse:
    """The same for the energy, as `Problem.flow` has it, but with no tail correction."""
    V = problem.winding.get(lead, 0.0)
    carried = problem.potential + V * (1 - problem.site_charges)
    own = boundary(problem, lead, problem.W, by_site)
    return own + particle_current(problem, lead, by_site * carried) if carried.any() else own


@dataclass(frozen=True)
class _Coefficient:
    """`size` times a function of the model's time, in a form that QuTiP can inspect and pickle."""

    function: Callable[[float], FloatOrArray]
    size: float
    unit: float

    def at(self, t: float) -> float:
        return self.size * float(self.function(t / self.unit))


def _weight(problem: Problem, k: int, t: float) -> float:
    return problem.schedule.weights(t)[k]


def _carried(problem: Problem, lead: str, t: float) -> Array:
    """u·V, by which a shift weights the particle current in the energy current."""
    return problem.schedule.coupling(lead, t) * problem.schedule.shift(lead, t)


def _winding(V: float, offset: float, t: float) -> float:
    return float(np.cos(2 * V * t - offset))


def _leak(problem: Problem, lead: str, t: float) -> FloatOrArray:
    return tail_correction_of(lead, problem.tail_corrections_at(t))


class QutipModel:
    """The extended system, ready for `qutip.mesolve`, `steadystate` and `mcsolve`.

    Get one from `Extended.to_qutip()`. The system's sites come first and then each lead's modes,
    with the Jordan–Wigner signs of `qutip.fdestroy`. The system's further tensor factors follow,
    and last one factor for each bosonic bath, whose modes hold at most `cutoff` quanta together.
    All operators are sparse.

    QuTiP drops matrix entries below 1e-14. So where all energies are below 1e-7, `H` and `c_ops`
    are `QobjEvo`s that hold their size in a constant coefficient, and `mesolve` works at any
    scale. `steadystate` and `mcsolve` have further absolute thresholds: for energies below 1e-7 or
    above 1e5, give `to_qutip` a `unit` of their size.

    Beside a `Superconductor`, H is H − μN with that lead's μ, and some of the leads' modes stand
    for holes. The sites are the user's own.

    The equation is dρ/dt = −i[H, ρ] + Σ (LρL† − ½{L†L, ρ}) over the L in `c_ops`. Every operator
    has the shape (2^size, 2^size), times the dimensions of those further factors.

    Examples:
        >>> import pmdyn as pm
        >>> import qutip
        >>> lead = pm.Lead(pm.Lorentzian(0.5, 1.0), T=0.5, mu=0.0)
        >>> q = pm.embed(pm.Model(pm.System([[0.0]]), {"L": lead}), modes=3).to_qutip()
        >>> round(qutip.expect(q.number(0), qutip.steadystate(q.H, q.c_ops)), 2)
        0.5
    """

    def __init__(self, problem: Problem, unit: float = 1.0, cutoff: int = 3) -> None:
        self._problem, self._unit = problem, require.real("unit", unit, positive=True)
        if unknown := sorted(problem.terms - _TERMS):
            raise InputError(f"to_qutip does not know the term {unknown[0]!r}")
        self._space = TensorSpace(problem, require.integer("cutoff", cutoff, minimum=1))
        bosons = sum(len(modes.W) for modes in self._space.baths.values())
        beyond = float(min(self._space.beyond, 10**50))
        what = f"a QuTiP model of {problem.size + bosons} modes"
        require.memory(what, operator_memory(problem) * beyond * (1 + bosons**2), _FEWER)
        needed = liouvillian_memory(problem) * beyond**2 * (1 + bosons)
        if needed > require.available_memory():
            warnings.warn(
                f"mesolve and steadystate would need about {needed / 2**30:.3g} GiB for the "
                f"Liouvillian of {problem.size + bosons} modes, which is more than is free; they "
                f"take about 10 modes, and mesolve a few more with matrix_form. {_FEWER}",
                stacklevel=3,
            )
        if not _SMALL < (size := problem.scale / self._unit) < _LARGE:
            warnings.warn(
                f"the model's energies are of the order of {size:.0e}. qutip.mesolve takes that, "
                "but mcsolve and steadystate have absolute thresholds and can fail or go wrong; "
                f"for those use to_qutip(unit={problem.scale:.0e}), and count times in 1/unit",
                stacklevel=3,
            )

    @property
    def size(self) -> int:
        """The number of all fermionic modes, sites included."""
        return self._problem.size

    def _with_particles(self, matrix: Sparse) -> Sparse:
        """An operator of the problem, whose sites may stand for holes, on the user's own sites."""
        if self._problem.charges is None:
            return matrix
        charges = np.pad(self._problem.site_charges, (0, self.size - self._problem.sites))
        U = self._space.padded(exchange_unitary(Hilbert(self.size), charges))
        return sparse.csr_array(U @ matrix @ U.T)

    def _plain(self, matrix: Sparse) -> qutip.Qobj:
        """An operator that is already written in the user's own c."""
        return to_qobj(self._space.padded(matrix), self._space.dims)

    def _qobj(self, matrix: Sparse) -> qutip.Qobj:
        return self._plain(self._with_particles(self._space.padded(matrix)))

    def _observable(self, matrix: Sparse) -> qutip.Qobj:
        operator = self._qobj(matrix)
        operator.isherm = True
        return operator

    def _protected(self, matrix: Sparse, power: float) -> qutip.Qobj | qutip.QobjEvo:
        """An operator of the dimension energy^`power`, safe from QuTiP's absolute thresholds."""
        scale = self._problem.scale
        if scale > _SMALL * self._unit:
            return self._qobj(matrix / self._unit**power)
        size = qutip.coefficient((scale / self._unit) ** power)
        return qutip.QobjEvo([[self._qobj(matrix / scale**power), size]])

    @cached_property
    def H(self) -> qutip.Qobj | qutip.QobjEvo:
        """The Hamiltonian: a `Qobj`, or a `QobjEvo` if the system or a lead is driven."""
        problem = self._problem
        H = self._protected(self._space.hamiltonian, 1)
        for k, operator in enumerate(driven_terms(problem)):
            H = H + self._varying(operator / self._unit, partial(_weight, problem, k))
        return H

    def _varying(self, matrix: Sparse, f: Callable[[float], FloatOrArray]) -> qutip.QobjEvo:
        """f(t) times a Hermitian `matrix`, whose size moves into the coefficient."""
        size = abs(matrix).max() or 1.0
        return qutip.QobjEvo(
            [[self._observable(matrix / size), _Coefficient(f, size, self._unit).at]]
        )

    @cached_property
    def c_ops(self) -> list[qutip.Qobj | qutip.QobjEvo]:
        """The collapse operators: those that fill the leads' modes, those that empty them, the
        system's own dissipators, and those that damp the bosonic modes."""
        return [self._protected(jump, 0.5) for jump in self._jumps]

    @property
    def _jumps(self) -> list[Sparse]:
        of_leads = jumps(self._problem) if self._problem.leads else []
        return [*map(self._space.padded, of_leads), *self._space.jumps]

    def options(self, stop: float) -> dict[str, float]:
        """Options with which QuTiP's integrators skip no pulse of the drive up to time `stop`."""
        stop = require.real("stop", stop, positive=True)
        lengths = np.diff(self._problem.schedule.segments(0, stop / self._unit)) * self._unit
        # Locating a jump can leave a sliver beside it, which is no pulse.
        shortest = lengths[lengths > 1e-11 * stop].min()
        return {"max_step": float(shortest / 4), "nsteps": 2**31 - 1}

    def initial_state(self, initial: ArrayLike | qutip.Qobj | None = None) -> qutip.Qobj:
        """The density matrix of the system, uncorrelated with the leads in their own steady state.

        `initial` is a state of the sites, as for `Extended.evolve`; by default they are empty.
        "steady" gives the coupled steady state, with every function held at its value at t = 0.
        """
        needed = 64 * 4.0**self.size * self._space.beyond**2
        require.memory(f"the density matrix of {self.size} modes", needed, _FEWER)
        if isinstance(initial, str):
            require.choice("initial", initial, ["steady"])
            rho = self._steady()
        else:
            system = InitialState(initial, self._problem.space).density_matrix
            leads = fock.gaussian_state(self._problem.lead_covariance.toarray())
            rho = self._space.state(system, leads)
        return to_qobj((rho + dagger(rho)) / 2, self._space.dims)

    def _steady(self) -> Array:
        problem, space = self._problem, self._space
        terms = zip(problem.schedule.weights(0), driven_terms(problem), strict=True)
        H = sum((weight * space.padded(term) for weight, term in terms), space.hamiltonian)
        collapse = [jump / np.sqrt(problem.scale) for jump in self._jumps]
        collapse = [self._with_particles(jump) for jump in collapse]
        return steady_state(self._with_particles(H) / problem.scale, collapse, _FEWER)

    def operator(self, operator: OperatorLike) -> qutip.Qobj:
        """An operator on the system, as for `expect` of a result, on the whole space."""
        space = self._problem.space
        matrix = space.whole(checked_operator(space, "operator", operator))
        return self._plain(self._space.of_system(matrix))

    def at_cutoff(self, bath: str) -> qutip.Qobj:
        """The projector on the states in which a bosonic bath is full. Its mean must stay small."""
        modes = self._space.baths[require.choice("bosonic bath", bath, self._space.baths)]
        return self._observable(self._space.of_bath(bath, modes.full))

    def annihilator(self, index: int) -> qutip.Qobj:
        """The annihilation operator of a site or, from the number of sites on, of a lead's mode."""
        if require.integer("index", index) >= self.size:
            raise InputError(
                f"index must be below the {self.size} modes in all, found {index}; these are the "
                "fermionic ones, and annihilators(bath) gives those of bosons too"
            )
        return self._plain(fock.annihilator(self.size, int(index)))

    def annihilators(self, bath: str) -> list[qutip.Qobj]:
        """The annihilation operators of all modes of one lead or bosonic bath.

        They are in the order of `Extended.modes[bath]`. The exception is a rotating wave at T > 0,
        which has one set of modes for what the bath takes out and then one for what it puts in.
        """
        problem, space = self._problem, self._space
        require.choice("bath", bath, [*problem.leads, *problem.bosons])
        if bath in problem.bosons:
            return [self._qobj(space.of_bath(bath, b)) for b in space.baths[bath].annihilators]
        return [self.annihilator(index) for index in range(self.size)[problem.leads[bath]]]

    def number(self, site: int) -> qutip.Qobj:
        """The occupation of a site."""
        c = fock.annihilator(self.size, require.site("site", site, self._problem.sites))
        return self._plain(c.T @ c)

    def _turning(
        self, lead: str, flow: Callable[[Problem, str, Array], Sparse], unit: float
    ) -> qutip.QobjEvo:
        """The `flow` from a superconductor whose coupling to the holes turns as e^(−2iVt)."""
        problem = self._problem
        is_hole, V = problem.site_charges < 0, problem.winding[lead]
        steady, cosine, sine = (
            flow(problem, lead, x) / unit for x in (~is_hole, is_hole, 1j * is_hole)
        )
        return (
            self._observable(steady)
            + self._varying(cosine, partial(_winding, V, 0.0))
            + self._varying(sine, partial(_winding, V, np.pi / 2))
        )

    def current(self, lead: str) -> qutip.Qobj | qutip.QobjEvo:
        """The particle current from the lead into the system; a `QobjEvo` under a coupling."""
        problem = self._problem
        if lead in problem.bosons:
            if not problem.bosons[lead].rotating_wave:
                raise InputError(f"bath {lead!r} conserves no number; ask for its energy_current")
            weight = -1j * np.eye(len(self._space.baths[lead].W)) / self._unit
            return self._observable(self._space.boundary(lead, weight, sign=-1))
        if lead in problem.winding:
            return self._turning(lead, particle_current, self._unit)
        operator = particle_current(problem, lead) / self._unit
        if lead in problem.coupling:
            return self._varying(operator, partial(problem.schedule.coupling, lead))
        return self._observable(operator)

    def energy_current(self, lead: str) -> qutip.Qobj | qutip.QobjEvo:
        """The energy current out of the lead; a `QobjEvo` where a coupling or a shift enters."""
        problem, square = self._problem, self._unit**2
        if lead in problem.bosons:
            return self._observable(self._space.boundary(lead, self._space.baths[lead].W / square))
        operator, one = lead_energy_current(problem, lead), sparse.eye_array(2**self.size)
        if lead in problem.winding:
            correction = self._varying(
                sparse.csr_array(-one / square), partial(_leak, problem, lead)
            )
            return self._turning(lead, lead_energy_current, square) + correction
        if not (
            problem.schedule.drives_lead(lead) or (problem.tail_corrections and problem.coupling)
        ):
            return self._observable(
                (operator - tail_correction_of(lead, problem.tail_corrections) * one) / square
            )
        return (
            self._varying(operator / square, partial(problem.schedule.coupling, lead))
            + self._varying(
                particle_current(problem, lead) / square, partial(_carried, problem, lead)
            )
            + self._varying(sparse.csr_array(-one / square), partial(_leak, problem, lead))
        )

    def reduced_state(
        self, rho: ArrayLike | qutip.Qobj, sites: Sequence[int] | None = None
    ) -> qutip.Qobj:
        """The state of `sites` (by default all, in order), from a density matrix or a ket.

        Unlike `Qobj.ptrace`, it keeps the fermionic signs between sites that are not adjacent. With
        no `sites` it keeps the system's further tensor factors too.
        """
        n, dimension = self._problem.sites, 2**self.size * self._space.beyond
        listed = range(n) if sites is None else [sites] if np.ndim(sites) == 0 else sites
        kept = [require.site("sites", site, n) for site in listed]
        if (n and not kept) or len(set(kept)) < len(kept):
            raise InputError(f"sites must list at least one site and none twice, found {sites!r}")
        state = rho.full() if isinstance(rho, qutip.Qobj) else require.array("rho", rho)
        if state.shape not in ((dimension,), (dimension, 1), (dimension, dimension)):
            raise InputError(
                f"rho must be a ket or a density matrix of dimension {dimension}, for all "
                f"{self.size} modes, found shape {state.shape}"
            )
        state = state.reshape(dimension, -1)
        if self._space.beyond > 1:
            state = state @ dagger(state) if state.shape[1] == 1 else state
            state = self._space.reduced(state, whole_system=sites is None)
            if sites is None:
                return to_qobj(state, self._problem.space.dims)
        return to_qobj(reduce_to(state, kept))

    def __repr__(self) -> str:
        n = self._problem.sites
        return (
            f"QutipModel({n} site{'s' * (n > 1)} + {self.size - n} modes, "
            f"leads={[*self._problem.leads, *self._problem.bosons]})"
        )


def operator_memory(problem: Problem) -> float:
    """Bytes that building the Hamiltonian and the collapse operators needs."""
    terms = problem.h.nnz / 4 + (problem.gain.nnz + problem.loss.nnz) / 2 + problem.size
    return 64 * (terms + 1) * 2.0 ** min(problem.size, 900)
