"""The interaction's self-energy, from the equation of motion of the sites' c.

With V the interaction and q = [c, V], the retarded functions G = ⟨⟨c; c†⟩⟩, F = ⟨⟨q; c†⟩⟩,
F' = ⟨⟨c; q†⟩⟩ and I = ⟨⟨q; q†⟩⟩ give

    Σ = ⟨{q, c†}⟩ + I − F G⁻¹ F'.

That is the symmetric estimator of Kugler, Phys. Rev. B 105, 245132 (2022). The leads do not enter
it, and it is causal whenever the matrix [[G, F'], [F, I]] is. In Dyson's equation every error of G
or of a lead's fit would show in Σ, magnified by 1/G².
"""

from collections.abc import Callable

import numpy as np

from .._base.values import Array, dagger
from ..errors import InputError
from ..model.condensates import superconductors
from ..model.hilbert import Hilbert
from ..model.properties import all_boson_operators, interactions, schedule_of
from ..model.system import Model
from ..operators import Operator, checks, forms, terms_of
from .correlators import TwoTime, annihilators, lesser_and_greater

_SENSITIVITY = 2.0
"""Near its peaks G is small, and Σ has about twice the relative error of the four functions."""


def _require_static_interaction(model: Model, hilbert: Hilbert) -> None:
    """Refuse a model in which more than V and the leads enter the equation of motion of c."""
    # A linear loss or gain is a lead like any other.
    jumps = [L for L in map(hilbert.formula, model.system.dissipators) if not forms.linear_form(L)]
    acting = [*jumps, *map(hilbert.formula, all_boson_operators(model))]
    reason = None
    if schedule_of(model):
        reason = "under a drive it depends on two times"
    elif superconductors(model) or hilbert.changes_number(interactions(model.system)):
        reason = "with pairing it has anomalous parts"
    elif any(term.fermions for X in acting for term in terms_of(X)):
        reason = (
            "a dissipator or a BosonBath acts on the fermions themselves. Couple it to an "
            "oscillator of the system instead, or take Dyson's equation with retarded(omega)"
        )
    if reason:
        raise InputError(f"the self-energy is not available: {reason}")


def self_energy(
    model: Model,
    mean: Callable[[Operator], complex],
    two_time: Callable[[], TwoTime],
    omega: Array,
    kind: str,
) -> Array:
    """Σ(ω) or Σ^<(ω) in a steady state with these means and correlations: (ω, sites, sites)."""
    n = model.system.size
    hilbert = Hilbert(n, model.system.levels)
    _require_static_interaction(model, hilbert)
    V, c = hilbert.formula(interactions(model.system)), annihilators(model.system.space)
    q = {i: c[i] * V - V * c[i] for i in range(n)}
    q = {i: operator for i, operator in q.items() if operator != 0}
    sigma = np.zeros((len(omega), n, n), complex)
    if not q or not len(omega):
        return sigma

    # Adding a multiple of c to q changes nothing. Its mean at infinite temperature is taken away,
    # and the rest is scaled, so that all four functions are of one size and settle alike.
    centred = [x - forms.mean_trace(_anticommutator(x, c[i])) * c[i] for i, x in q.items()]
    scale = max(map(checks.largest_term, centred)) or 1.0
    correlators = lesser_and_greater("self-energy", [*c, *(x / scale for x in centred)])
    correlators = correlators._replace(sensitivity=_SENSITIVITY)
    lesser, greater = np.split(two_time().transformed(correlators, omega)[0], 2, axis=-1)
    retarded = -1j * (lesser + greater)

    # q − FG⁻¹c is the part of q that c does not explain. Σ is its Green's function.
    explained = retarded[:, n:, :n] @ np.linalg.inv(retarded[:, :n, :n])
    identity = np.broadcast_to(np.eye(len(q)), (len(omega), len(q), len(q)))
    unexplained = scale * np.concatenate([-explained, identity], axis=-1)
    rows, columns = np.ix_(list(q), list(q))
    if kind == "lesser":
        sigma[:, rows, columns] = (
            unexplained @ (1j * (lesser + dagger(lesser))) @ dagger(unexplained)
        )
        return sigma
    hartree = [[mean(_anticommutator(q[i], c[j])) for j in q] for i in q]
    sigma[:, rows, columns] = hartree + scale * unexplained @ retarded[:, :, n:]
    return sigma


def _anticommutator(operator: Operator, c: Operator) -> Operator:
    """{operator, c†}."""
    return operator * c.dag() + c.dag() * operator
