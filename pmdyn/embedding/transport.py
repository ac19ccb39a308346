"""Linear response of an extended system, as the derivative of its steady state."""

from collections.abc import Callable, Mapping

import numpy as np

from .._quadrature import adapt, panel_rule
from .._values import Array
from ..baths.lead import Lead
from ..baths.pseudomodes import Pseudomodes
from ..errors import InputError, warn
from ..fitting.report import POOR
from ..fitting.tangent import Tangent
from ..linear import equilibrium
from ..model import Model
from ..results import Response
from ..solvers.assembly import assemble
from ..solvers.problem import Problem, Solution
from .baths import Bath
from .flows import bath_flow

_MOST_COUPLED_MODES = 64
Path = tuple[Callable[[float], Pseudomodes], float]


def _thermal_panels(lead: Lead) -> Array:
    marks = np.append(lead.mu + lead.T * np.arange(-40.0, 41, 2), lead.J.breakpoints)
    return np.unique(marks.clip(lead.mu - 40 * lead.T, lead.mu + 40 * lead.T))


def _slopes(lead: Lead, omega: Array) -> Array:
    """∂f/∂μ and ∂f/∂T, along a last axis."""
    x = (omega - lead.mu) / lead.T
    return np.stack([np.ones_like(x), x], axis=-1) / (4 * lead.T * np.cosh(x[:, None] / 2) ** 2)


def _paths(bath: Bath, lead: Lead) -> list[Path]:
    """The bath's modes as functions of δμ and (unless T = 0) of δT, each with a small step."""
    modes, T, mu = bath.modes, lead.T, lead.mu
    if len(modes) > _MOST_COUPLED_MODES or (modes.report and "grid" in modes.report.method):
        if T == 0:
            raise InputError('at T = 0 a grid cannot follow a small bias; use method="thermal"')
        return [
            (lambda s: modes.with_local_dissipators(T, mu + s), 1e-3 * T),
            (lambda s: modes.with_local_dissipators(T + s, mu), 1e-3 * T),
        ]
    tangent = Tangent(modes)
    if T == 0:
        return [tangent.along(bath.target.J, np.array([mu]), np.ones(1))]
    edges = _thermal_panels(lead)
    omega, weights = panel_rule(edges[np.linspace(0, len(edges) - 1, 200).astype(int)], 6)
    omega, weights = omega[weights > 0], weights[weights > 0]
    return [tangent.along(bath.target.J, omega, weights * df) for df in _slopes(lead, omega).T]


def _direct(lead: Lead, response: Response | str, size: int) -> Array:
    """∫dω/2π Tr J i(G − G†) · (1, ω − μ) ⊗ (∂f/∂μ, ∂f/∂T): the Meir–Wingreen term."""
    if isinstance(response, str):
        raise InputError(f"merged leads need a Green's function: {response}")

    def spectrum(omega: Array) -> Array:
        product = lead.on_sites(lead.J(omega), size) @ response.retarded(omega)
        return np.einsum("nii->n", product) / np.pi

    if lead.T == 0:
        return np.diag([-spectrum(np.array([lead.mu]))[0].imag, 0])

    def integrand(omega: Array) -> Array:
        slopes = _slopes(lead, omega)
        moments = np.stack([slopes, slopes * ((omega - lead.mu) / lead.T)[:, None]], axis=1)
        return spectrum(omega)[:, None, None] * moments

    return -adapt(integrand, _thermal_panels(lead), 1e-11).integral().imag * [[1], [lead.T]]


def derivatives(
    model: Model, baths: Mapping[str, Bath], solve: Callable[[Problem], Solution]
) -> tuple[Array, float]:
    """∂(particle, heat current of lead a)/∂(μ, T of lead b) with the shape (2, 2, a, b), and the
    relative size of the current that a common shift of all μ would drive, which is an error."""
    T, mu = equilibrium(model)
    names, size = list(model.leads), model.system.size
    shares = np.array([[bath.shares.get(name, 0.0) for name in names] for bath in baths.values()])
    fixed = {name: (bath.modes, bath.sites) for name, bath in baths.items()}

    def currents(changed: Mapping[str, Pseudomodes]) -> Array:
        moved = {name: (modes, baths[name].sites) for name, modes in changed.items()}
        problem = assemble(model.system, {**fixed, **moved})
        columns = solve(problem).columns
        found = [bath_flow(problem, name, columns) for name in baths]
        return np.array([[flow.particles, flow.energy - mu * flow.particles] for flow in found]).T

    between = np.zeros((2, 2, len(baths), len(baths)))
    conserving = model.system.interaction is None
    for b, (name, bath) in enumerate(baths.items() if len(baths) > 1 or not conserving else ()):
        for k, (path, step) in enumerate(_paths(bath, model.leads[next(iter(bath.shares))])):
            if step:
                change = currents({name: path(step)}) - currents({name: path(-step)})
                between[:, k, :, b] = change / (2 * step)
    defect = 0.0
    if conserving and (scale := abs(between[0, 0]).max()):
        # Leads that all move together stay in equilibrium, so each row must add up to zero.
        excess = between.sum(axis=3, keepdims=True)
        defect = float(abs(excess[0, 0]).max() / scale)
        sizes = abs(between[0, 0]) + 1e-300
        between -= excess * sizes / sizes.sum(axis=1, keepdims=True)
    if defect > POOR:
        warn(
            f"the linear response may be poor: shifting all leads together drives a current of "
            f"{defect:.0%} of the conductance, where it should drive none. Use more modes"
        )
    total = shares.T @ between @ shares
    if len(baths) < len(names):
        response = solve(assemble(model.system, fixed)).response
        for row, bath in zip(shares, baths.values(), strict=True):
            for name in bath.shares if len(bath.shares) > 1 else ():
                a = names.index(name)
                own = np.eye(len(names))[a] - row
                total[:, :, a] += _direct(model.leads[name], response, size)[..., None] * own
    return total, defect
