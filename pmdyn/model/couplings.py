"""How the baths couple to the system: by which operators, and how strongly."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._base.values import Array, traces
from ..baths.bath import as_bath
from ..baths.bosons import BosonBath, operator_dims
from ..baths.lead import Lead
from ..baths.spectral import SpectralDensity
from . import arguments
from .hilbert import Hilbert, SystemOperator


def checked_couplings(
    hilbert: Hilbert, baths: Mapping[str, BosonBath]
) -> dict[str, tuple[SystemOperator, ...]]:
    """The operators of each bosonic bath, if they are even and act on this space."""
    found = {}
    for name, bath in baths.items():
        given, checked = as_bath(bath).operators, []
        for k, (X, dims) in enumerate(zip(given, operator_dims(bath), strict=True)):
            what = f"operator {k}" if len(given) > 1 else "the operator"
            what += f" of bath {name!r}"
            X = arguments.checked_operator(hilbert, what, X, dims=dims)
            checked.append(arguments.require_even(hilbert, what, X))
        found[name] = tuple(checked)
    return found


def lead_rate(lead: Lead) -> float:
    """The height of a lead's J."""
    return _height(lead.J, lead.mu or 0.0)


def boson_rate(hilbert: Hilbert, bath: BosonBath, operators: Sequence[SystemOperator]) -> float:
    """The height of a bosonic J, times the mean square of its operators."""
    return float(np.mean([hilbert.mean_square(X) for X in operators])) * _height(bath.J, 0.0)


def _height(J: SpectralDensity, energy: float) -> float:
    """The largest finite Tr J, at `energy` and midway between the points where J bends."""
    marks = np.unique(J.breakpoints)
    heights: Array = traces(J(np.append((marks[1:] + marks[:-1]) / 2, energy))).real
    return float(heights[np.isfinite(heights)].max(initial=0))
