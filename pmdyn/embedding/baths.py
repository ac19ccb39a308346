"""The fitted baths of an extended system: one for each of a model's, or one for merged leads."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._base.values import Array
from .._numerics.quadrature import mesh, panel_rule
from ..baths.bath import Bath, as_bath
from ..baths.boson_modes import modes_of_bosons
from ..baths.filling import mixture
from ..baths.lead import Lead
from ..baths.pseudomodes import Pseudomodes
from ..fitting.target import Target
from ..model.properties import boson_baths
from ..model.system import Model

Shares = Mapping[str, float]
"""The names in the model that one bath stands for, each with its share of the bath's J."""

_PROPORTIONAL = 1e-10
"""Two J are proportional if they agree to this, which leaves room for rounding and no more."""


class FittedBath(NamedTuple):
    """A `bath`, the `modes` that stand in for it, and the `target` that their fit aimed at."""

    bath: Bath
    modes: Pseudomodes
    shares: Shares
    target: Target

    @property
    def sites(self) -> tuple[int, ...]:
        """The sites that a fermionic bath touches. A bosonic one has none."""
        return self.bath.operators.sites if self.bath.is_fermionic else ()

    def true_parts(self, omega: Array, size: int) -> Array:
        """J·f and J·(1 − f) over all `size` sites, with the shape (2, energies, size, size)."""
        return self._on_sites(self.target.parts(omega), size)

    def fitted_parts(self, omega: Array, size: int) -> Array:
        """J_in and J_out of the modes, in the same shape."""
        effective, rates = self.modes.spectral_density, self.modes.sparse
        parts = [effective.filtered(part, omega) for part in (rates.gain, rates.loss)]
        return self._on_sites(np.array(parts), size)

    def fitted_self_energy(self, omega: Array, size: int) -> Array:
        """Σ of the modes, with the shape (energies, size, size)."""
        return self._on_sites(self.modes.spectral_density.self_energy(omega), size)

    def _on_sites(self, values: Array, size: int) -> Array:
        return self.bath.operators.placed(values, size, is_matrix=bool(self.target.J.shape))


def fermionic(baths: Mapping[str, FittedBath]) -> dict[str, FittedBath]:
    """Those that stand for leads."""
    return {name: fitted for name, fitted in baths.items() if fitted.bath.is_fermionic}


def on_contacts(baths: Mapping[str, FittedBath]) -> tuple[list[int], dict[str, FittedBath]]:
    """The sites that touch a lead, and the leads' baths with their sites counted in those."""
    leads = fermionic(baths)
    contacts = sorted({site for fitted in leads.values() for site in fitted.sites})
    renumbered = {}
    for name, fitted in leads.items():
        sites = tuple(contacts.index(site) for site in fitted.sites)
        operators = fitted.bath.operators._replace(sites=sites)
        renumbered[name] = fitted._replace(bath=fitted.bath._replace(operators=operators))
    return contacts, renumbered


def shown_modes(model: Model, baths: Mapping[str, FittedBath]) -> dict[str, Pseudomodes]:
    """The modes of each bath as a user gets them: those of bosons as `BosonModes`."""
    bosons = boson_baths(model)
    return {
        name: modes_of_bosons(fitted.modes, bosons[name]) if name in bosons else fitted.modes
        for name, fitted in baths.items()
    }


def worst_error(baths: Mapping[str, FittedBath]) -> float:
    """The largest weighted error of the baths' fits."""
    reports = (fitted.modes.report for fitted in baths.values())
    return max((report.weighted_error for report in reports if report), default=0.0)


def bath_of(model: Model, shares: Shares) -> Bath:
    """One bath of `model`; or for merged leads the sum of their J, with their mean filling."""
    first, *others = shares
    bath = as_bath(model.baths[first])
    if not others:
        return bath
    fillings = [(share, as_bath(model.baths[name]).filling) for name, share in shares.items()]
    return bath._replace(J=bath.J / shares[first], filling=mixture(fillings))


def group(model: Model, merge: bool) -> dict[str, Shares]:
    """The leads of each fermionic bath, by the bath's name: "L", or "L+R" if merged."""
    groups: list[dict[str, float]] = []
    for name, lead in model.leads.items():
        for ratios in groups if merge else ():
            first = model.leads[next(iter(ratios))]
            ratio = _ratio(lead, first)
            if ratio is not None:
                ratios[name] = ratio
                break
        else:
            groups.append({name: 1.0})

    named: dict[str, Shares] = {}
    for ratios in groups:
        label = "+".join(ratios)
        while len(ratios) > 1 and (label in model.baths or label in named):
            label += "'"
        total = sum(ratios.values())
        named[label] = {name: ratio / total for name, ratio in ratios.items()}
    return named


def _ratio(lead: Lead, other: Lead) -> float | None:
    """J/J_other, if the leads touch the same sites, are driven alike, and have a constant ratio."""
    if (lead.coupling, lead.shift) != (other.coupling, other.shift):
        return None
    ours, theirs = as_bath(lead), as_bath(other)
    if not _couple_alike(ours, theirs):
        return None
    points = np.append(ours.J.breakpoints, theirs.J.breakpoints)
    omega = panel_rule(mesh(points, tails=True), 4)[0] if len(points) else np.zeros(1)
    our_values, their_values = ours.J(omega), theirs.J(omega)
    if not their_values.any():
        return None
    ratio = abs(our_values).sum() / abs(their_values).sum()
    mismatch = abs(our_values - ratio * their_values).max()
    return float(ratio) if mismatch <= _PROPORTIONAL * abs(our_values).max() else None


def _couple_alike(ours: Bath, theirs: Bath) -> bool:
    """Whether both couple to the annihilators of the same sites; for a matrix J, in one order."""
    contacts = ours.operators, theirs.operators
    if any(one.particles is not None or one.holes is not None for one in contacts):
        return False
    if ours.J.shape != theirs.J.shape:
        return False
    if ours.J.shape:
        return bool(ours.operators.sites == theirs.operators.sites)
    return set(ours.operators.sites) == set(theirs.operators.sites)
