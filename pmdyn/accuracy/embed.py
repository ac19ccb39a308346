"""`embed`: fits each lead of a model and builds the extended system."""

from collections.abc import Mapping
from typing import Any, Literal

from ..baths.pseudomodes import Pseudomodes
from ..embedding.embedding import embedded
from ..model.system import Model, checked_model
from .extended import Extended


def embed(
    model: Model,
    modes: int | Mapping[str, int | Pseudomodes] | None = None,
    *,
    tol: float | None = None,
    method: str = "thermal",
    window: tuple[float, float] | Literal["auto"] | None = "auto",
    max_modes: int | None = None,
    width_ratio: float | None = None,
    merge: bool = False,
) -> Extended:
    """Replace each lead and each bosonic bath of `model` by damped modes.

    Args:
        model: The system and its leads.
        modes: The number of modes for each lead (and for each site of a scalar J), or a mapping
            from leads' names to numbers or to `Pseudomodes`. Leads that it leaves out follow `tol`.
        tol: The weighted error that each fit is to reach with the fewest modes; by default 1e-3.
        method: See `fit`; so are `max_modes` and `width_ratio`. Bosons always get the thermal
            fit; beside another method, only a dict of `modes` sets their number.
        window: The energies that the fits favour. "auto" gives the thermal fit those that the
            system can reach, and None weights all alike.
        merge: Fit leads that touch the same sites with proportional J as one bath, which halves
            the modes of a junction. Each lead's steady currents then come from the Meir–Wingreen
            formula; its noise and its transient currents are not available.

    Examples:
        >>> import pmdyn as pm
        >>> band = pm.Semicircle(0.5, 1.0)
        >>> leads = {"L": pm.Lead(band, T=0.1, mu=0.25), "R": pm.Lead(band, T=0.1, mu=-0.25)}
        >>> extended = pm.embed(pm.Model(pm.System([[0.2]]), leads), modes=8)
        >>> round(extended.steady_state().current("L"), 4)
        0.0665
    """
    checked_model(model)
    options: dict[str, Any] = {
        "modes": dict(modes) if isinstance(modes, Mapping) else modes,
        "tol": tol,
        "method": method,
        "window": window,
        "max_modes": max_modes,
        "width_ratio": width_ratio,
        "merge": merge,
    }
    return Extended(embedded(model, **options))
