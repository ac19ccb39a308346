"""Transients, I–V curves and stability diagrams."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from numpy.typing import ArrayLike

from .._base import require
from .._base.values import Array
from ..errors import InputError
from ..results.error import has_error_bars
from ..results.evolution import Evolution
from ._axes import TRUTH, axes, banded, literal

_QUANTITIES = ("occupations", "current", "energy_current", "heat_current")


def transient(
    evolution: Evolution,
    exact: Evolution | None = None,
    *,
    quantity: str = "occupations",
    ax: Axes | None = None,
) -> Axes:
    """Draw a quantity against time, with one curve a site or a lead, and its error as a band.

    Args:
        evolution: The result of `evolve` or `periodic_state`.
        exact: A second result, which is drawn dashed.
        quantity: "occupations", "current", "energy_current" or "heat_current".
        ax: The axes to draw on.

    Examples:
        >>> import pmdyn as pm
        >>> from matplotlib.figure import Figure
        >>> ax = Figure().subplots()
        >>> lead = pm.Lead(pm.Lorentzian(0.5, 1.0), T=0.1, mu=0.0)
        >>> model = pm.Model(pm.System([[0.2]]), {"L": lead, "R": lead})
        >>> run = pm.exact.evolve(model, [0.0, 0.5, 1.0])
        >>> [line.get_label() for line in pm.plots.transient(run, quantity="current", ax=ax).lines]
        ['lead L', 'lead R']
    """
    require.choice("quantity", quantity, _QUANTITIES)
    curves = _curves("evolution", evolution, quantity)
    references = {} if exact is None else _curves("exact", exact, quantity)
    ax = axes(ax)
    errors = _curves("evolution", evolution, quantity, True) if has_error_bars(evolution) else {}
    for label, values in curves.items():
        banded(ax, evolution.times, values, errors.get(label), label)
    if exact is not None:
        for k, values in enumerate(references.values()):
            ax.plot(exact.times, values, label=None if k else "exact", **TRUTH)
    ax.set(xlabel="t", ylabel=quantity.replace("_", " ").removesuffix("s"))
    if 0 < len(curves) <= 12:
        ax.legend()
    return ax


def _curves(name: str, result: Evolution, quantity: str, errors: bool = False) -> dict[str, Array]:
    require.instance(result, Evolution, f"{name} must be the result of evolve")
    source = result.error if errors else result
    if quantity == "occupations":
        return {f"site {i}": values for i, values in enumerate(source.occupations.T)}
    return {f"lead {literal(lead)}": getattr(source, quantity)(lead) for lead in result.model.leads}


def iv_curve(
    bias: ArrayLike,
    current: ArrayLike,
    *,
    error: ArrayLike | None = None,
    exact: ArrayLike | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a current against the bias. The variables of a sweep keep their names as labels.

    Args:
        bias: The biases.
        current: One current for each; a NaN, as from a failed point, leaves a gap.
        error: The half-length of the error bars: one number, or one for each bias.
        exact: Currents to compare with, which are drawn dashed.
        label: The curve's name in the legend.
        ax: The axes to draw on.

    Examples:
        >>> import pmdyn as pm
        >>> from matplotlib.figure import Figure
        >>> ax = Figure().subplots()
        >>> pm.plots.iv_curve([0, 1, 2], [0.0, 0.4, 0.5], error=0.02, ax=ax).get_ylabel()
        'current'
    """
    x = _axis("bias", bias)
    y = _values("current", current, x.shape)
    if error is not None:
        error = _values("error", error, x.shape if np.ndim(error) else ())
    truth = None if exact is None else _values("exact", exact, x.shape)
    ax = axes(ax)
    if error is None:
        ax.plot(x, y, marker=".", label=label)
    else:
        ax.errorbar(x, y, error, marker=".", capsize=2, label=label)
    if truth is not None:
        ax.plot(x, truth, label="exact", zorder=3, **TRUTH)
    ax.set(xlabel=_name(bias, "bias"), ylabel=_name(current, "current"))
    if label is not None or truth is not None:
        ax.legend()
    return ax


def stability_diagram(
    gate: ArrayLike,
    bias: ArrayLike,
    current: ArrayLike,
    *,
    differential: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw dI/dV in colour, with the gate across and the bias upwards.

    Args:
        gate: The gate values.
        bias: The biases.
        current: Of shape (biases, gates). A sweep's variable may have its axes in either order.
        differential: Whether to draw dI/dV, by finite differences, or the values as they are.
            The fits' errors make differences rough, so it is better to sweep
            `differential_conductance` and to give that here, with False.
        ax: The axes to draw on.

    Examples:
        >>> import pmdyn as pm
        >>> from matplotlib.figure import Figure
        >>> ax = Figure().subplots()
        >>> current = [[0.0, 0.0, 0.0], [0.1, 0.5, 0.1]]
        >>> pm.plots.stability_diagram([-1, 0, 1], [0, 1], current, ax=ax).get_xlabel()
        'gate'
    """
    x, y = _axis("gate", gate), _axis("bias", bias)
    name = _name(current, "current")
    dimensions: tuple[str, ...] = getattr(current, "dims", ())
    across = getattr(gate, "dims", ("gate",))[0]
    upwards = getattr(bias, "dims", ("bias",))[0]
    turned = len(dimensions) == 2 and (dimensions[0] == across or dimensions[1] == upwards)
    z = _values("current", np.asarray(current).T if turned else current, (len(y), len(x)))
    (x, columns), (y, rows) = np.unique(x, return_index=True), np.unique(y, return_index=True)
    z = z[np.ix_(rows, columns)]
    if differential:
        if len(y) < 2:
            raise InputError("dI/dV needs at least two biases; give differential=False")
        z, name = np.gradient(z, y, axis=0), "dI/dV"
    finite = z[np.isfinite(z)]
    signed = finite.min(initial=0) < -0.1 * finite.max(initial=0)
    colours: dict[str, Any] = (
        {"cmap": "RdBu_r", "norm": CenteredNorm()} if signed else {"cmap": "magma"}
    )
    ax = axes(ax)
    mesh = ax.pcolormesh(x, y, z, shading="nearest", rasterized=True, **colours)
    ax.figure.colorbar(mesh, ax=ax, label=name)
    ax.set(xlabel=_name(gate, "gate"), ylabel=_name(bias, "bias"))
    return ax


def _name(values: object, default: str) -> str:
    return literal(getattr(values, "name", None) or default)


def _axis(name: str, values: ArrayLike) -> Array:
    result = require.array(name, values, float)
    if result.ndim != 1 or not result.size:
        raise InputError(f"{name} must be a list of numbers, found shape {result.shape}")
    return result


def _values(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Array:
    result = np.asarray(values)
    if result.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, found {result.dtype} values")
    if result.shape != shape:
        raise InputError(f"{name} must have shape {shape}, found {result.shape}")
    return result.astype(float)
