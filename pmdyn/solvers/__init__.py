"""The solvers of an extended system: values for the argument `solver=`.

Examples:
    >>> import pmdyn as pm
    >>> lead = pm.Lead(pm.Lorentzian(0.5, 1.0), T=1e6, mu=0.0)
    >>> extended = pm.embed(pm.Model(pm.System([[0.2]]), {"L": lead}), modes=1)
    >>> state = extended.steady_state(pm.solvers.Heom(depth=2))
    >>> state.solver, state.occupations.round(4)
    ('heom', array([0.5]))
"""

from .balanced import Balanced
from .base import Solver
from .covariance import Covariance
from .gibbs import Gibbs
from .heom import Heom
from .mps import Mps
from .qutip import Qutip
from .sectors import Sectors

SOLVERS: tuple[type[Solver], ...] = (Covariance, Sectors, Balanced, Mps, Qutip, Heom, Gibbs)

__all__ = ["Balanced", "Covariance", "Gibbs", "Heom", "Mps", "Qutip", "Sectors", "Solver"]
