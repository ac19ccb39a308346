"""The jumps of a problem: their rates, and the state that they start from."""

import numpy as np
from scipy import sparse

from ..._base import require
from ..._base.values import Array, Sparse
from ...errors import InputError
from ...model.initial import Start, SteadyStart
from ..covariance.dense import uncorrelated
from ..covariance.dissipators import closed
from ..covariance.run import steady_covariance
from ..problem import Problem
from .kernels import EMPTY, FILL, FLIP


def is_diagonal(matrix: Sparse) -> bool:
    """Whether nothing but rounding lies off the diagonal."""
    others = matrix - sparse.diags_array(matrix.diagonal())
    return abs(others).max() <= require.ROUNDING * abs(matrix).max()


def jump_rates(problem: Problem) -> Array:
    """The rate of each kind of jump on each mode, for leads whose dissipators are local."""
    equation = closed(problem)
    sites = np.arange(problem.sites)
    if equation is not None:
        # The dissipator √γ n_i refills only the entry ii of the covariance, at the rate γ.
        dephasing = np.zeros(problem.sites)
        if equation.refill.nnz:
            dephasing = equation.refill.diagonal()[sites * problem.sites + sites].real
        is_local = abs(equation.refill.data).sum() <= dephasing.sum() * (1 + require.ROUNDING)
        if is_local and is_diagonal(equation.problem.gain) and is_diagonal(equation.emptying):
            rates = np.zeros((3, problem.size))
            rates[FILL] = equation.problem.gain.diagonal().real
            rates[EMPTY] = equation.emptying.diagonal().real
            rates[FLIP, sites] = dephasing / 4
            return rates
    raise InputError(
        "trajectories take only dissipators that fill, empty or dephase a single site; for others "
        "give extended.to_qutip() to qutip.mcsolve"
    )


def starting_covariance(problem: Problem, start: Start) -> Array:
    """The covariance of all modes at t = 0."""
    if isinstance(start, SteadyStart):
        equation = closed(problem.held(0.0))
        assert equation is not None
        return steady_covariance(equation)
    if not start.is_gaussian:
        raise InputError(
            "trajectories start from a Gaussian state; give occupations or a covariance as initial"
        )
    return uncorrelated(problem, start.covariance)
