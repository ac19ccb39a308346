"""Energy that passes between the fits of two wide leads, far outside their windows.

There G = 1/ω whatever the system does, so the energy flow between two leads on one site is
∫dω/2π J_a J_b (f_a − f_b)/ω. A window neglects the f of a fit at such energies, and each octave of
them counts alike. The flow is the same in every state, so it is computed once and subtracted.
The same holds for the heat noise, which weighs those energies by one more power of ω.
"""

from collections.abc import Callable, Mapping
from itertools import combinations

import numpy as np

from .._base.memo import recently_remembered, remembered
from .._base.values import Array, FloatOrArray, dagger
from .._numerics.quadrature import adapt, mesh
from ..fitting.error import trace_norm
from ..fitting.target import Target
from ..results.missing import present
from ..solvers.problem import Problem, Solution
from .baths import FittedBath, on_contacts

# A lead is wide if, ten radii from the centre of its window, J has a tenth of its mean height.
# Under a narrower J the fit's own tails are too weak to carry anything.
_FAR = 10
_STILL_STRONG = 0.1

_ELASTIC = 3
"""Beyond this many radii of the window a particle passes the system without exciting it."""


def _has_window(fitted: FittedBath) -> bool:
    """Whether its fit neglected distant energies."""
    report = fitted.modes.report
    return fitted.target.window is not None and report is not None and report.method == "thermal"


def _centre_and_radius(fitted: FittedBath) -> tuple[float, float]:
    return fitted.target.probe.real, fitted.target.probe.imag


@recently_remembered
def _mean_height(target: Target) -> float:
    """Of J in the window. The window's weight has the integral π times its radius."""
    return float(target.norms[1] / (np.pi * target.probe.imag))


def _marks(*baths: FittedBath) -> Array:
    """Energies that mark the features of the true spectra and of the fitted ones."""
    true = [fitted.target.points for fitted in baths]
    return np.concatenate(true + [fitted.modes.spectral_density.breakpoints for fitted in baths])


def _is_wide(fitted: FittedBath) -> bool:
    if not _has_window(fitted):
        return False
    centre, radius = _centre_and_radius(fitted)
    far = trace_norm(fitted.target.J(centre + radius * np.array([-_FAR, _FAR])))
    return bool(far.max() > _STILL_STRONG * _mean_height(fitted.target))


def tail_corrections(
    leads: Mapping[str, FittedBath], size: int
) -> dict[tuple[str, str], FloatOrArray]:
    """The spurious energy current from the first to the second of each pair that has one."""
    wide = [name for name, fitted in leads.items() if _is_wide(fitted)]
    return {
        (a, b): _energy_current(leads[a], leads[b], size)
        for a, b in combinations(wide, 2)
        if set(leads[a].sites) & set(leads[b].sites)
    }


@remembered
def _energy_current(a: FittedBath, b: FittedBath, size: int) -> float:
    """∫dω/2π Tr(J_in^a J_out^b − J_out^a J_in^b)/ω of the fits, less that of the true leads."""
    # Off the real axis, so that 1/ω is smooth within the windows, where the fits are right.
    pole = (a.target.probe + b.target.probe) / 2

    def net_rate(ours: Array, theirs: Array) -> Array:
        traces = np.einsum("pnij,qnji->pqn", ours, theirs).real
        return traces[0, 1] - traces[1, 0]

    def integrand(omega: Array) -> Array:
        fitted = net_rate(a.fitted_parts(omega, size), b.fitted_parts(omega, size))
        true = net_rate(a.true_parts(omega, size), b.true_parts(omega, size))
        return (fitted - true) * (1 / (omega - pole)).real

    rounding = 1e-12 * _mean_height(a.target) * _mean_height(b.target)
    pieces = adapt(integrand, mesh(_marks(a, b), tails=True), rtol=1e-8, atol=rounding)
    return float(pieces.integral()) / (2 * np.pi)


def heat_noise_correction(baths: Mapping[str, FittedBath], name: str, mu: float, h: Array) -> float:
    """The spurious heat noise of a lead, from far outside its window.

    There a particle passes the system elastically, as it would pass sites with the mean field `h`:

        ∫dω/2π (ω − μ)² Tr(J_in G J_out' G† + J_out G J_in' G†),

    with the primes on the sum of the other leads.
    """
    contacts, baths = on_contacts(baths)
    own, size = baths[name], len(contacts)
    others = [fitted for key, fitted in baths.items() if key != name]
    if not others or not _has_window(own):
        return 0.0
    centre, radius = _centre_and_radius(own)
    onset = _ELASTIC * radius
    levels, states = np.linalg.eigh(h)
    projectors = np.einsum("ik,jk->kij", states[contacts], states[contacts].conj())

    def integrand(omega: Array) -> Array:
        steep = ((omega - centre) / onset) ** 8
        outside = steep / (1 + steep)
        # The damping only keeps the resonances in the window from costing any effort.
        z = omega + 1j * onset / (1 + steep)
        isolated = np.tensordot(1 / (z[:, None] - levels), projectors, 1)
        sigma = sum(fitted.fitted_self_energy(omega, size) for fitted in baths.values())
        G = np.linalg.solve(np.eye(size) - isolated @ sigma, isolated)

        def rate_of_events(parts: Callable[[FittedBath, Array, int], Array]) -> Array:
            ours = parts(own, omega, size)
            theirs = sum(parts(other, omega, size) for other in others)
            return np.einsum("pnij,pnji->n", ours[::-1], G @ theirs @ dagger(G)).real

        excess = rate_of_events(FittedBath.fitted_parts) - rate_of_events(FittedBath.true_parts)
        return excess * (omega - mu) ** 2 * outside

    marks = np.append(_marks(*baths.values()), centre + onset * np.arange(-2, 3))
    rounding = 1e-14 * _mean_height(own.target) ** 2 * onset
    pieces = adapt(integrand, mesh(marks, tails=True), rtol=1e-11, atol=rounding)
    return float(pieces.integral()) / (2 * np.pi)


def mean_field(problem: Problem, solution: Solution) -> Array:
    """⟨{[c_i, H], c_j†}⟩ over the sites: h with the Hartree and Fock terms."""
    n = problem.sites
    if problem.is_quadratic or solution.gaussian:
        return problem.h[:n, :n].toarray()
    H, rho = problem.hamiltonian(n), present("the state", solution.density_matrix)
    annihilators = [problem.space.annihilator(i) for i in range(n)]
    commutators = [c @ H - H @ c for c in annihilators]
    return np.array(
        [[np.trace((x @ c.T + c.T @ x) @ rho) for c in annihilators] for x in commutators]
    )
