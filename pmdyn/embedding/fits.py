"""The fit of each bath of a model, from the options of `embed`."""

from collections.abc import Mapping
from typing import Literal

import numpy as np

from .._base import require
from ..baths.pseudomodes import Pseudomodes
from ..errors import InputError, warn
from ..fitting.fit import Request, fit_target, request
from ..fitting.report import POOR, Judged, judge
from ..fitting.target import Target
from ..model.properties import boson_baths
from ..model.system import Model
from .baths import Bath, Shares, group, target_of
from .bosons import boson_target, boson_window, reaches
from .window import aimed


def fit_baths(
    model: Model,
    modes: int | Mapping[str, int | Pseudomodes] | None = None,
    tol: float | None = None,
    method: str = "thermal",
    window: tuple[float, float] | Literal["auto"] | None = "auto",
    max_modes: int | None = None,
    width_ratio: float | None = None,
    merge: bool = False,
) -> dict[str, Bath]:
    """The baths by name. A poor fit warns."""
    if isinstance(modes, Pseudomodes):
        raise TypeError("say which lead the modes are for, as in modes={'L': pseudomodes}")
    by_lead = dict(modes) if isinstance(modes, Mapping) else dict.fromkeys(model.baths, modes)
    for name in by_lead:
        require.choice("lead", name, model.baths)
    partial = isinstance(modes, Mapping) and len(by_lead) < len(model.baths)
    count = None if partial or modes is None else 1 if isinstance(modes, Mapping) else modes
    default = request(count, tol, method, max_modes, width_ratio)
    automatic = isinstance(window, str) and require.choice("window", window, ["auto"])
    ends = None if automatic or window is None else require.interval("window", window)
    groups = group(model, merge)
    if merge and len(groups) == len(model.leads):
        raise InputError(
            "merge needs two leads on the same sites with proportional J, and with the same "
            "functions as coupling and shift, found none"
        )

    within, of_bosons = reaches(model) if automatic else (None, {})
    baths, complaints = {}, {}
    for name, shares in groups.items():
        wanted = _wanted(by_lead, shares)
        given = isinstance(wanted, Pseudomodes)
        target = target_of(model, shares, ends)
        if within and (target.is_wide if given else method == "thermal"):
            target = aimed(model, target, within)
        sites = model.leads[next(iter(shares))].sites
        try:
            if isinstance(wanted, Pseudomodes):
                target, fitted = _adopt(wanted, target.unfocused(), len(sites))
            elif wanted is None:
                target, fitted = _fit(target, default)
            else:
                target, fitted = _fit(target, request(wanted, None, method, None, width_ratio))
        except InputError as error:
            raise type(error)(f"lead {name!r}: {error}") from None
        baths[name] = Bath(fitted.modes, sites, shares, target)
        if fitted.complaint:
            complaints[name] = fitted.complaint
    for name, bath in boson_baths(model).items():
        if isinstance(wanted := by_lead.get(name), Pseudomodes):
            raise InputError(f"bath {name!r} is bosonic, and takes only a number of modes")
        own = boson_window(bath._spectrum, of_bosons[name]) if automatic else ends
        target = boson_target(model, name, own)
        # The other methods fill each mode by its own energy, which suits no bosons.
        options = default if method == "thermal" else request(None, tol, "thermal", None, None)
        if wanted is not None and (method == "thermal" or isinstance(modes, Mapping)):
            options = request(wanted, None, "thermal", None, None)
        fitted = fit_target(target, options)
        baths[name] = Bath(fitted.modes, (), {name: 1.0}, target)
        if fitted.complaint:
            complaints[name] = fitted.complaint
    for name, complaint in complaints.items():
        warn(f"{'bath' if name in boson_baths(model) else 'lead'} {name!r}: {complaint}")
    return baths


def _wanted(
    by_lead: Mapping[str, int | Pseudomodes | None], shares: Shares
) -> int | Pseudomodes | None:
    first, *others = (by_lead.get(name) for name in shares)
    if others and (isinstance(first, Pseudomodes) or any(other != first for other in others)):
        raise InputError(f"the merged leads {list(shares)} need one common number of modes")
    return first


def _fit(target: Target, options: Request) -> tuple[Target, Judged]:
    """The fit and what it aimed at. Modes that are too few for a focus do better without it."""
    fitted = fit_target(target, options)
    if target.focus and fitted.error > POOR:
        return _fit(target.unfocused(), options)
    return target, fitted


def _adopt(modes: Pseudomodes, target: Target, sites: int) -> tuple[Target, Judged]:
    """The user's own modes, filled if they are bare, and measured against the lead."""
    if not modes.is_physical:
        raise InputError(
            "its modes have a negative rate, so they give no GKSL equation; use invert or fit"
        )
    columns = modes.zeta.shape[1]
    if columns != sites and (columns > 1 or target.J.shape):
        raise InputError(f"it has {sites} site(s), but its modes' zeta has {columns} column(s)")
    if columns > 1 and not target.J.shape:
        target = target.of(target.J * np.eye(sites))
    report, (_, T, mu) = modes.report, target.reservoirs[0]
    ours = (target.J, T, mu)
    if report and (report.J, report.T, report.mu) == ours and report.weighted_error <= POOR:
        return Target(target.J, target.reservoirs, report.window), Judged(modes, None)
    if target.is_wide and target.window is None:
        raise InputError('a WideBand needs a window to measure its modes in; leave window="auto"')
    judged = judge(target, target.filled(modes) if modes.is_bare else modes, "given")
    if report is None or report.T is None or report.mu is None:
        return target, judged
    if abs(report.T - T) + abs(report.mu - mu) <= 1e-9 * T + 1e-14 * abs(mu):
        return target, judged
    complaint = (
        f"its modes were fitted at T = {report.T:g}, mu = {report.mu:g}, and keep that filling, "
        f"but the lead has T = {T:g}, mu = {mu:g}. Give a number of modes, to fit it anew"
    )
    return target, Judged(judged.modes, complaint)
