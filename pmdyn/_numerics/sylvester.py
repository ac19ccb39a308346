"""The Sylvester equation of triangular matrices, by halving it into matrix products.

LAPACK's `ztrsyl` has no such products. At 400 rows it is three times slower, so it solves the
smallest blocks only.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from .._base.values import Array, dagger
from .threads import ALONE, Team

_LEAF = 36


def sylvester(A: Array, B: Array, R: Array) -> Array:
    """The X with AX + XB† = R, for upper triangular A and B."""
    X = np.array(R, complex)
    overwrite(A, dagger(B), X, _by_lapack)
    return X


def overwrite(
    upper: Array,
    lower: Array,
    x: Array,
    leaf: Callable[[Array, Array, Array], None],
    team: Team = ALONE,
) -> None:
    """Replace x by the y with upper·y + y·lower = x. `leaf` does the same for a small block."""
    rows, columns = x.shape
    if max(rows, columns) <= _LEAF:
        parts = [np.ascontiguousarray(part, complex) for part in (upper, lower, x)]
        leaf(*parts)
        x[:] = parts[2]
    elif rows > columns:
        k = rows // 2
        overwrite(upper[k:, k:], lower, x[k:], leaf, team)
        x[:k] -= team.product(upper[:k, k:], x[k:])
        overwrite(upper[:k, :k], lower, x[:k], leaf, team)
    else:
        k = columns // 2
        overwrite(upper, lower[k:, k:], x[:, k:], leaf, team)
        x[:, :k] -= team.product(x[:, k:], lower[k:, :k])
        overwrite(upper, lower[:k, :k], x[:, :k], leaf, team)


def _by_lapack(upper: Array, lower: Array, x: Array) -> None:
    y, scale, perturbed = linalg.lapack.ztrsyl(upper, dagger(lower), x, tranb="C")
    if not perturbed:
        x[:] = y / scale
        return
    # LAPACK replaces a rate that is tiny beside the others; here such a rate is accurate.
    for j in reversed(range(len(lower))):
        known = x[:, j] - x[:, j + 1 :] @ lower[j + 1 :, j]
        x[:, j] = linalg.solve_triangular(upper + lower[j, j] * np.eye(len(upper)), known)
