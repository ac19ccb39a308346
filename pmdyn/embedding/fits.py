"""The fit of each bath of a model, from the options of `embed`."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from .._base import require
from .._base.values import replaced
from ..baths.bath import Bath
from ..baths.boson_modes import BosonModes, plain
from ..baths.bosons import BosonBath
from ..baths.filling import Fermi
from ..baths.lead import Lead
from ..baths.pseudomodes import FitReport, Pseudomodes
from ..errors import InputError, warn
from ..fitting.fit import FitRequest, fit_target, request
from ..fitting.report import POOR, Judged, judge
from ..fitting.target import Target, target_for
from ..model.condensates import superconductors
from ..model.properties import boson_baths
from ..model.system import Model
from .baths import FittedBath, Shares, bath_of, group
from .gap import gap_window, mirrored_window, with_gap_resolved
from .reach import reaches
from .window import aimed_target

Modes = int | Mapping[str, int | Pseudomodes] | None

_LOST, _WIDENING = 0.9, 8
"""A fit with this error is no better than none. Its window then grows by this factor."""


class _Options(NamedTuple):
    """The arguments of `embed` that say how to fit."""

    modes: Modes
    tol: float | None
    method: str
    max_modes: int | None
    width_ratio: float | None

    def check(self, model: Model) -> None:
        if isinstance(self.modes, Pseudomodes):
            raise TypeError("say which lead the modes are for, as in modes={'L': pseudomodes}")
        count = self.modes
        if isinstance(count, Mapping):
            for name in count:
                require.choice("lead", name, model.baths)
            # `tol` and `max_modes` are for the baths that the mapping leaves out, if any.
            count = None if len(count) < len(model.baths) else 1
        request(count, self.tol, self.method, self.max_modes, self.width_ratio)

    def wanted(self, bath: Bath, shares: Shares) -> FitRequest | Pseudomodes:
        """The fit that they ask for one bath, or the user's own modes."""
        if isinstance(self.modes, Mapping):
            count, *others = (self.modes.get(name) for name in shares)
            if others and (isinstance(count, Pseudomodes) or any(x != count for x in others)):
                raise InputError(f"the merged leads {list(shares)} need one common number of modes")
        else:
            count = self.modes
        if isinstance(count, Pseudomodes):
            return count
        if not bath.is_fermionic and self.method != "thermal":
            # The other methods fill each mode by its own energy, which suits no bosons. A number
            # for all baths is meant for that method, and may be thousands.
            if isinstance(self.modes, Mapping) and count is not None:
                return request(count, None, "thermal", None, None)
            return request(None, self.tol, "thermal", None, None)
        if count is None:
            return request(None, self.tol, self.method, self.max_modes, self.width_ratio)
        return request(count, None, self.method, None, self.width_ratio)


def fit_baths(
    model: Model,
    modes: Modes = None,
    tol: float | None = None,
    method: str = "thermal",
    window: tuple[float, float] | Literal["auto"] | None = "auto",
    max_modes: int | None = None,
    width_ratio: float | None = None,
    merge: bool = False,
    is_quick: bool = False,
) -> dict[str, FittedBath]:
    """The baths by name, the leads first. A poor fit warns. See `Target` for `is_quick`."""
    options = _Options(modes, tol, method, max_modes, width_ratio)
    options.check(model)
    given_window, within = None, {}
    if isinstance(window, str):
        require.choice("window", window, ["auto"])
        within = reaches(model)
    elif window is not None:
        given_window = require.interval("window", window)

    fitted, complaints = {}, []
    for name, shares in _groups(model, merge).items():
        bath = bath_of(model, shares)
        wanted = options.wanted(bath, shares)
        if name in superconductors(model):
            own_window = mirrored_window(model, name, given_window)
            if within and _takes_window(bath, wanted):
                own_window = gap_window(model, name, within[name])
            target = target_for(bath, own_window)
            if not isinstance(wanted, Pseudomodes) and wanted.method == "thermal":
                target = with_gap_resolved(target, model, name)
        elif within and _takes_window(bath, wanted):
            target = aimed_target(model, bath, within[next(iter(shares))])
        else:
            target = target_for(bath, given_window)
        label = f"lead {name!r}" if bath.is_fermionic else f"bath {name!r}"
        try:
            if isinstance(wanted, Pseudomodes):
                _require_same_kind(wanted, model.baths[next(iter(shares))])
                target, judged = _adopt(plain(wanted), bath, target.unfocused())
            else:
                target, judged = _fit(replaced(target, is_quick=is_quick), wanted)
                if within:
                    target, judged = _widened_if_lost(target, wanted, judged)
        except InputError as error:
            raise type(error)(f"{label}: {error}") from None
        fitted[name] = FittedBath(bath, judged.modes, shares, target)
        if judged.complaint:
            complaints.append(f"{label}: {judged.complaint}")
    for complaint in complaints:
        warn(complaint)
    return fitted


def _groups(model: Model, merge: bool) -> dict[str, Shares]:
    """What each fitted bath stands for."""
    of_leads = group(model, merge)
    if merge and len(of_leads) == len(model.leads):
        raise InputError(
            "merge needs two leads on the same sites with proportional J, and with the same "
            "functions as coupling and shift, found none"
        )
    return of_leads | {name: {name: 1.0} for name in boson_baths(model)}


def _takes_window(bath: Bath, wanted: FitRequest | Pseudomodes) -> bool:
    """The thermal fit does. The user's own modes need one to measure a J with long tails in."""
    if isinstance(wanted, Pseudomodes):
        return bath.is_wide or not bath.is_fermionic
    return wanted.method == "thermal"


def _fit(target: Target, options: FitRequest) -> tuple[Target, Judged]:
    """The fit and what it aimed at. Modes that are too few for a focus do better without it."""
    judged = fit_target(target, options)
    if target.focus and judged.error > POOR:
        return _fit(target.unfocused(), options)
    return target, judged


def _widened_if_lost(target: Target, options: FitRequest, judged: Judged) -> tuple[Target, Judged]:
    """A fit may find no J at all from a narrow window in a gap. A wider one reaches the bands."""
    while judged.error > _LOST and options.tol and target.window and not target.is_wide:
        center, radius = target.probe.real, _WIDENING * target.probe.imag
        if radius > np.ptp(target.J.breakpoints):
            break
        target, judged = _fit(replaced(target, window=(center - radius, center + radius)), options)
    return target, judged


def _require_same_kind(modes: Pseudomodes, source: Lead | BosonBath) -> None:
    """Bare modes are only a J, and suit any bath. Others are filled for one kind."""
    if not isinstance(modes, BosonModes):
        if isinstance(source, BosonBath) and not modes.is_bare:
            raise InputError("it is bosonic, but its modes are a lead's; fit the BosonBath itself")
    elif not isinstance(source, BosonBath):
        raise InputError("it is fermionic, but its modes were fitted to a BosonBath")
    elif modes.rotating_wave != source.rotating_wave:
        raise InputError(
            f"it has rotating_wave={source.rotating_wave}, but its modes were fitted with "
            f"rotating_wave={modes.rotating_wave}"
        )


def _adopt(modes: Pseudomodes, bath: Bath, target: Target) -> tuple[Target, Judged]:
    """The user's own modes, filled if they are bare, and measured against the bath."""
    if not modes.is_physical:
        raise InputError(
            "its modes have a negative rate, so they give no GKSL equation; use invert or fit"
        )
    contacts = bath.operators
    if bath.is_fermionic:
        sites = len(contacts.sites if contacts.particles is None else contacts.particles)
    else:
        sites = len(contacts)
    columns = modes.zeta.shape[1]
    if columns not in (sites, target.J.shape[0] if target.J.shape else 1):
        what = "site(s)" if bath.is_fermionic else "operator(s)"
        raise InputError(f"it has {sites} {what}, but its modes' zeta has {columns} column(s)")
    if columns > 1 and not target.J.shape:
        target = target.of(target.J * np.eye(sites))

    report = modes.report
    if report and _is_good_fit_of(report, target):
        return Target(target.J, target.filling, report.window), Judged(modes, None)
    if target.is_wide and target.window is None:
        raise InputError('a WideBand needs a window to measure its modes in; leave window="auto"')
    judged = judge(target, target.filled(modes) if modes.is_bare else modes, "given")
    complaint = _other_filling(report, target) if report else None
    return target, Judged(judged.modes, complaint or judged.complaint)


def _is_good_fit_of(report: FitReport, target: Target) -> bool:
    if report.T is None or report.mu is None or report.weighted_error > POOR:
        return False
    return report.J == target.J and Fermi(report.T, report.mu) == target.filling


def _other_filling(report: FitReport, target: Target) -> str | None:
    """A complaint if the modes were fitted at a T and μ that are not the bath's, up to rounding."""
    if report.T is None or report.mu is None or not isinstance(target.filling, Fermi):
        return None
    T, mu = target.filling.T, target.filling.mu
    if abs(report.T - T) + abs(report.mu - mu) <= 1e-9 * T + 1e-14 * abs(mu):
        return None
    return (
        f"its modes were fitted at T = {report.T:g}, mu = {report.mu:g}, and keep that filling, "
        f"but it has T = {T:g}, mu = {mu:g}. Give a number of modes, to fit it anew"
    )
