"""`fit`: checks its arguments, picks the number of modes, and remembers its results."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base import require
from .._base.memo import remembered
from ..baths.boson_modes import modes_of_bosons
from ..baths.bosons import BosonBath
from ..baths.environments import DensityLike
from ..baths.exponentials import Exponentials
from ..baths.lead import Lead
from ..baths.pseudomodes import FitReport, Pseudomodes, with_report
from ..errors import InputError, TooLargeError, warn
from .report import Judged, judge
from .sources import as_source, target_of
from .symmetry import as_image
from .target import Target, Weight

DEFAULT_TOL = 1e-3
_NEAR = 3
"""A fit within this factor of `tol` is worth another try with a few more modes."""


class _Limits(NamedTuple):
    cap: int  # of a search for `tol`, unless `max_modes` is given
    most: int


_METHODS = {
    "thermal": _Limits(32, 128),
    "esprit": _Limits(16, 64),
    "prony": _Limits(16, 64),
    "diagonal": _Limits(16, 64),
    "grid": _Limits(1024, 100_000),
    "paired-grid": _Limits(1024, 100_000),
}
_GRIDS = ("grid", "paired-grid")


class FitRequest(NamedTuple):
    """Checked options of a fit. `modes` is the cap if there is a `tol`; None is the default cap."""

    method: str
    modes: int | None
    tol: float | None
    width_ratio: float


def request(
    modes: int | None,
    tol: float | None,
    method: str,
    max_modes: int | None,
    width_ratio: float | None,
) -> FitRequest:
    """Check the options that `fit` and `embed` share."""
    require.choice("method", method, _METHODS, 'The default, "thermal", is the most accurate.')
    if modes is not None and (tol is not None or max_modes is not None):
        raise InputError("give either modes, or tol with max_modes as its cap, but not both")
    if width_ratio is not None and method not in _GRIDS:
        raise InputError(f"width_ratio applies to the grids only, and the method is {method!r}")
    name, count = ("max_modes", max_modes) if modes is None else ("modes", modes)
    if count is not None:
        count = require.integer(name, count, minimum=1)
        if count > _METHODS[method].most:
            advice = "" if method in _GRIDS else '; method="grid" takes thousands'
            raise TooLargeError(
                f"{name} = {count} passes the limit of {_METHODS[method].most} for the {method} "
                f"fit{advice}"
            )
    if modes is None:
        tol = DEFAULT_TOL if tol is None else require.real("tol", tol, positive=True)
    ratio = 1.0 if width_ratio is None else require.real("width_ratio", width_ratio, positive=True)
    return FitRequest(method, count, tol, ratio)


def fit(
    lead_or_J: "Lead | BosonBath | DensityLike | Exponentials",
    modes: int | None = None,
    *,
    tol: float | None = None,
    method: str = "thermal",
    window: tuple[float, float] | None = None,
    weight: Weight | None = None,
    max_modes: int | None = None,
    width_ratio: float | None = None,
) -> Pseudomodes:
    """Fit a lead, a bosonic bath or a bare spectral density by damped modes with no negative rate.

    With W = −iΛ − Γ/2 and F = (ω − iW)⁻¹, the modes give J_in = ζ†F gain F†ζ in place of J·f, and
    J_out = ζ†F loss F†ζ in place of J·(1 − f). Their `error` is

        ∫(‖J_in − Jf‖ + ‖J_out − J(1 − f)‖) dω / ∫‖J‖ dω,

    and their `report` says more. An error above 10% warns, and so does a missed `tol`. The same
    input gives the same fit, and a repeated call costs nothing.

    Args:
        lead_or_J: A `Lead`, a `BosonBath`, a spectral density, or a QuTiP environment. Or a kernel
            as `Exponentials`, which is repaired if its J goes negative, and inverted; it takes no
            option, and `report.repair` is the cost.
        modes: The number of modes: for each channel of a scalar J, and in all for a matrix J.
            Fewer come back if the rest would not lower the error.
        tol: In place of `modes`: use the fewest modes whose (weighted) error is at most this.
            With neither, it is 1e-3.
        method: "thermal" fits J·f and J·(1 − f) together. "esprit" and "prony" fit the kernel and
            invert it, "diagonal" optimises uncoupled modes, and "grid" and "paired-grid" space
            them evenly; these five give a lead local dissipators at f(Λ_kk).
        window: The energies (low, high) that matter. The thermal fit weights the error by
            1/(1 + x²), with x = ±1 at the window's ends. A grid covers the window. Bosons whose J
            falls only as 1/ω get a window about its bulk by default.
        weight: In place of `window`, a function of an array of energies that weights the error of
            the thermal fit.
        max_modes: The cap of the search for `tol`: by default 32 for each row of J in the thermal
            fit (64 if the error is falling fast enough), 1,024 for a grid, and else 16.
        width_ratio: For a grid, a factor on the width of each mode at a given spacing.

    Returns:
        n modes: `Lambda`, `Gamma`, `gain` and `loss` of shape (n, n), and `zeta` of shape (n, d)
        for a d × d matrix J, or (n, 1) for a scalar one. For bosons they are `BosonModes`.

    Examples:
        >>> import pmdyn as pm
        >>> lead = pm.Lead(pm.Semicircle(0.5, 1.0), T=0.1, mu=0.25)
        >>> modes = pm.fit(lead, tol=2e-2)
        >>> len(modes), bool(modes.error < 2e-2)
        (6, True)
    """
    options = request(modes, tol, method, max_modes, width_ratio)
    if isinstance(lead_or_J, Exponentials):
        if options != request(None, None, "thermal", None, None) or weight or window is not None:
            raise InputError(
                "Exponentials keep their own exponents, so they take no option; for other modes, "
                "fit the spectral_density of fit(exponentials)"
            )
        return _repaired(lead_or_J)
    source = as_source(lead_or_J)
    if weight is not None and not callable(weight):
        raise TypeError(f"weight must be a function of the energy, found {weight!r:.60}")
    if weight is not None and (window is not None or method != "thermal"):
        raise InputError('weight goes with method="thermal" only, and in place of window')
    ends = None if window is None else require.interval("window", window)
    fitted, complaint = fit_target(target_of(source, ends, weight, method), options)
    if complaint:
        warn(complaint)
    return modes_of_bosons(fitted, source) if isinstance(source, BosonBath) else fitted


def _repaired(exponentials: Exponentials) -> Pseudomodes:
    from .inversion.physical import invert
    from .repair import repair

    kernel, cost = repair(exponentials)
    return with_report(invert(kernel), FitReport("invert", cost, cost, cost, repair=cost))


def fit_target(target: Target, options: FitRequest) -> Judged:
    """The fit that `options` ask for. Its complaint is for the caller to pass on."""
    if target.window is not None and options.method not in ("thermal", *_GRIDS):
        raise InputError(f"the {options.method} fit takes no window; the thermal fit and grids do")
    if target.is_wide and target.window is None and target.weight is None:
        raise InputError(
            "a WideBand has no width of its own: give window=(low, high), the energies that "
            'matter. The grids take one, and so does "thermal", for which embed chooses it'
        )
    return (_remembered if target.weight is None else _search)(target, options)


def _search(target: Target, options: FitRequest) -> Judged:
    method, count, tol, _ = options
    image = as_image(target) if method == "thermal" else None
    if image is not None:
        return image.fit(_remembered(image.original, options))
    if not target.norms[1]:
        return _idle(target, method)
    rows = target.J.shape[0] if target.J.shape else 1
    cap = count or min(_METHODS[method].cap * rows, _METHODS[method].most)
    if method == "thermal":
        best = _thermal(target, cap, tol or 0.0)
        if tol and count is None and best.error > tol:
            # The default cap doubles if the error, falling as it has, would then come near tol.
            fall = best.error / _thermal(target, cap // 2, tol).error
            if best.error * fall**2 < _NEAR * tol:
                cap = min(2 * cap, _METHODS[method].most)
                best = _thermal(target, cap, tol)
    elif tol is None:
        best = _by_local_modes(target, options, cap)
    else:
        # A grid has as many modes at each energy as J has rows, and a paired one twice as many.
        step = {"grid": rows, "paired-grid": 2 * rows}.get(method, 1)
        counts = range(step, max(cap, step) + 1, step)
        best = _fewest(lambda n: _by_local_modes(target, options, n), counts, tol, method in _GRIDS)
    if tol is None or best.error <= tol:
        return best
    missed = (
        f"the {method} fit missed tol = {tol:g}: it reached an error of {best.error:.2e} with "
        f"{len(best.modes)} modes, of at most {cap} (max_modes)"
    )
    return Judged(best.modes, "; ".join(filter(None, [missed, best.complaint])))


_remembered = remembered(_search)


def _thermal(target: Target, cap: int, tol: float) -> Judged:
    from .thermal.allocation import thermal_modes

    best = judge(target, thermal_modes(target, cap, tol), "thermal")
    if tol < best.error < _NEAR * tol and len(best.modes) < cap:
        # The search's own measure of the error was a little too kind.
        best = judge(target, thermal_modes(target, cap, 0.95 * tol**2 / best.error), "thermal")
    return best


def _fewest(attempt: Callable[[int], Judged], counts: range, tol: float, smooth: bool) -> Judged:
    """The first of `counts` that reaches `tol`, or else the best. A `smooth` error is bisected."""
    tried, low, high = [], -1, 0
    while True:
        tried.append(attempt(counts[high]))
        if tried[-1].error <= tol:
            break
        if high == len(counts) - 1:
            return min(tried, key=lambda judged: judged.error)
        low, high = high, min(2 * high + 1 if smooth else high + 1, len(counts) - 1)
    best = tried[-1]
    while high - low > 1:
        middle = (low + high) // 2
        trial = attempt(counts[middle])
        if trial.error <= tol:
            best, high = trial, middle
        else:
            low = middle
    return best


def _by_local_modes(target: Target, options: FitRequest, count: int) -> Judged:
    """A fit of J alone, which a lead then fills by local dissipators."""
    from . import diagonal, esprit, grid, prony

    method, repair = options.method, 0.0
    if method in _GRIDS:
        recipe = grid.grid_modes if method == "grid" else grid.paired_grid_modes
        modes = recipe(target.J, count, target.window, options.width_ratio)
    elif method == "diagonal":
        modes = diagonal.diagonal_modes(target.J, count)
    else:
        kernel_fit = esprit.esprit_modes if method == "esprit" else prony.prony_modes
        modes, repair = kernel_fit(target.J, count)
    return judge(target, target.filled(modes), method, repair)


def _idle(target: Target, method: str) -> Judged:
    """One mode that couples to nothing, for a J that is zero."""
    if target.weight is not None and target.norms[0]:
        raise InputError("weight is zero wherever J is not, so there is nothing to fit")
    zeta = np.zeros((1, target.J.shape[0] if target.J.shape else 1))
    modes = Pseudomodes([target.points.mean()], [np.ptp(target.points)], zeta)
    return judge(target, target.filled(modes), method)
