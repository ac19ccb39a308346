"""What single trajectories transfer."""

import numpy as np
from matplotlib.axes import Axes

from .._base import require
from ..results.trajectories import Trajectories
from ._axes import axes, literal


def distribution(
    runs: Trajectories,
    lead: str,
    *,
    quantity: str = "transferred",
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the histogram of what left `lead` in each trajectory, with a line at its mean.

    Args:
        runs: The result of `Extended.trajectories`.
        lead: The lead's name.
        quantity: "transferred", for the number of particles, or "heat".
        label: The entry in the legend.
        ax: The axes to draw on.

    Examples:
        >>> import pmdyn as pm
        >>> from matplotlib.figure import Figure
        >>> lead = pm.Lead(pm.Semicircle(0.5, 1.0), T=0.5, mu=0.0)
        >>> extended = pm.embed(pm.Model(pm.System([[0.2]]), {"L": lead}), 40, method="grid")
        >>> runs = extended.trajectories(10.0, 20, seed=1)
        >>> pm.plots.distribution(runs, "L", ax=Figure().subplots()).get_xlabel()
        'particles from lead L'
    """
    require.instance(runs, Trajectories, "runs must be the result of trajectories")
    require.choice("quantity", quantity, ("transferred", "heat"))
    if quantity == "heat":
        values, name, height = runs.heat(lead), "heat", "probability density"
        edges = np.histogram_bin_edges(values, "auto")
    else:
        values, name, height = runs.transferred(lead), "particles", "probability"
        edges = np.arange(values.min() - 0.5, values.max() + 1)
    ax = axes(ax)
    density = np.histogram(values, edges, density=True)[0]
    outline = ax.stairs(density, edges, label=None if label is None else literal(label))
    ax.axvline(float(values.mean()), color=outline.get_edgecolor(), linestyle=":", linewidth=1)
    ax.set(xlabel=f"{name} from lead {literal(lead)}", ylabel=height)
    if label is not None:
        ax.legend()
    return ax
