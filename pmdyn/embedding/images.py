"""The tail corrections of a model with superconductors, over its sites and their holes.

Each lead then appears twice, as itself and as its mirror image, and exchanges energy with both
forms of every other lead. Energies count from the condensate's μ.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import linalg

from .._base.values import FloatOrArray
from ..baths.bath import Contacts
from ..baths.images import moved_density, moved_filling, moved_modes
from ..baths.pseudomodes import with_report
from ..fitting.target import Target
from ..model import holes
from ..results.missing import Missing
from ..solvers.problem import Problem, Solution
from .baths import FittedBath, fermionic
from .tail_corrections import heat_noise_correction, mean_field, tail_corrections


def _image(fitted: FittedBath, n: int, potential: float, sign: int, turn: int = 1) -> FittedBath:
    """The lead if `sign` is 1, and its mirror image if it is −1. `turn` multiplies e^(iφ)."""
    sites, particles, of_holes = fitted.bath.operators
    hole_sites = tuple(n + site for site in sites)
    if particles is None:
        contacts, offset = Contacts(sites if sign > 0 else hole_sites), -sign * potential
    else:
        rows = np.hstack([particles, turn * of_holes][::sign])
        contacts, offset = Contacts(sites + hole_sites, rows if sign > 0 else rows.conj()), 0.0
    target, window = fitted.target, fitted.target.window
    if window is not None:
        low, high = sorted(offset + sign * end for end in window)
        window = low, high
    J, filling = moved_density(target.J, offset, sign), moved_filling(target.filling, offset, sign)
    modes = moved_modes(fitted.modes, offset, sign)
    if fitted.modes.report is not None:
        modes = with_report(modes, fitted.modes.report)
    bath = fitted.bath._replace(operators=contacts, J=J, filling=filling)
    return FittedBath(bath, modes, fitted.shares, Target(J, filling, window))


def with_images(baths: Mapping[str, FittedBath], n: int, potential: float) -> dict[str, FittedBath]:
    """The leads of `n` sites as "+1" and their name, and their images as "-1" and their name."""
    return {
        f"{sign:+}{name}": _image(fitted, n, potential, sign)
        for name, fitted in fermionic(baths).items()
        for sign in (1, -1)
    }


def paired_tail_corrections(
    baths: Mapping[str, FittedBath], problem: Problem
) -> dict[tuple[str, str], FloatOrArray]:
    """`tail_corrections`. Where two phases wind against each other, it is the mean over time."""
    leads, found = fermionic(baths), {}
    names, frame = list(leads), (problem.sites, problem.potential)
    for k, a in enumerate(names):
        for b in names[k + 1 :]:
            turns = (1,) if problem.winding.get(a) == problem.winding.get(b) else (1, -1)
            first = _image(leads[a], *frame, 1)
            seconds = [_image(leads[b], *frame, sign, turn) for sign in (1, -1) for turn in turns]
            parts = [tail_corrections({a: first, b: one}, 2 * problem.sites) for one in seconds]
            if any(parts):
                found[a, b] = sum(part.get((a, b), 0.0) for part in parts) / len(turns)
    return found


def paired_heat_noise_correction(
    baths: Mapping[str, FittedBath], name: str, mu: float, problem: Problem, solution: Solution
) -> float:
    """`heat_noise_correction`, from a `solution` in the user's own c."""
    charges, rho = problem.site_charges, solution.density_matrix
    if not isinstance(rho, Missing):
        rho = holes.exchanged_states(problem.space, rho, charges)
    h = mean_field(problem, replace(solution, density_matrix=rho))
    h = holes.exchanged_nambu(linalg.block_diag(h, -h.conj()), charges)
    both = with_images(baths, problem.sites, problem.potential)
    return heat_noise_correction(both, f"+1{name}", mu - problem.potential, h)
