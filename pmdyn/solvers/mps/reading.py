"""From the moments to the covariance, the currents and the sites' state."""

import numpy as np

from ..._base.values import Array
from .equation import Equation
from .moments import Moments
from .nodes import CREATED, FILLED, REMOVED


def columns(equation: Equation, moments: Moments) -> Array:
    """C_ki = ⟨c_i† a_k⟩ for every mode k and every site i."""
    problem, n = equation.problem, equation.problem.sites
    removed = [(node, REMOVED) for node in equation.site_nodes]
    for lead, node in zip(equation.leads, equation.lead_nodes, strict=True):
        removed += [(node, 1 + 2 * mode) for mode in range(len(lead.W))]
    means = moments.pair_means([(node, CREATED) for node in equation.site_nodes], removed).T
    found = np.zeros((problem.size, n), complex)
    found[:n], done = means[:n], n
    number = np.eye(4)[FILLED]
    found[range(n), range(n)] = [moments.product_mean({k: number}).real for k in equation.site_nodes]
    for lead in equation.leads:
        found[lead.contact.modes] = lead.basis @ means[done : done + len(lead.W)]
        done += len(lead.W)
    return found
