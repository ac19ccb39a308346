"""Counting fields in a hierarchy, where they act on the ports of the leads.

Each port of a lead has the factor exp(±s/2), or exp(±sK/2) for energy, with K = iW. The factors
cancel where a particle leaves and returns on the same side of ρ.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..._base.values import Array, Sparse
from ..._numerics.krylov import Map
from ...results.counting import Counts
from .. import counting
from .families import Family
from .hierarchy import Hierarchy
from .stationary import relaxed
from .terms import Ports


def _particles(leads: list[int], family: Family, by_charge: bool = True) -> Ports:
    """The factors on the ports in the derivative by the field of each of `leads`.

    A port with the factor exp(±s/2) gives ±1/2 for each derivative by the field s of its lead.
    """
    own = np.equal.outer(leads, np.arange(len(family.outputs)))[..., None]
    charges = family.port_charges if by_charge else 1.0
    up, down = (own * signs * charges / 2 for signs in family.counts)
    direct = np.prod([np.add.outer(*pair) for pair in zip(down, up, strict=True)], axis=0)
    return Ports(family, up.prod(axis=0), down.prod(axis=0), direct)


def _weighted(fields: Sequence[Array], family: Family) -> Ports:
    """For one or two `fields`, each of which counts a + bω + cq with (a, b, c) by lead.

    Here q is the charge of the site that a particle enters.

    Each field's ports join as those of one more lead. A second derivative is right in its trace.
    """
    K = 1j * family.W if family.part else -1j * family.W
    plain = len(family.outputs)
    inputs, outputs = [family.inputs], [family.outputs]
    for field in fields:
        constant, linear, charged = np.tensordot(field, family.inputs, (0, 1))
        inputs.append((constant + K @ linear + charged * family.port_charges)[:, None])
        constant, linear, charged = np.tensordot(field, family.outputs, (0, 0))
        outputs.append((constant + linear @ K + (charged.T * family.port_charges).T)[None])
    family = replace(family, inputs=np.hstack(inputs), outputs=np.vstack(outputs))
    _, up, down, _ = _particles([plain], family, by_charge=False)
    if len(fields) == 1:
        direct = np.multiply.outer(down, up == 0) + np.multiply.outer(down == 0, up)
        return Ports(family, up, down, direct)
    _, other_up, other_down, _ = _particles([plain + 1], family, by_charge=False)
    direct = np.multiply.outer(down, other_up) + np.multiply.outer(other_down, up)
    return Ports(family, 0.0, 0.0, direct)


def derivative(hierarchy: Hierarchy, counts: Counts) -> Sparse:
    """The derivative of L by the field of each of `counts` of particles."""
    names = list(hierarchy.expansion.problem.leads)
    return hierarchy.coupling(partial(_particles, [names.index(count.lead) for count in counts]))


def derivative_by_order(hierarchy: Hierarchy, counts: Counts) -> tuple[Sparse, Sparse]:
    """The parts of `derivative` that hold a lead's coupling once, and twice."""
    names = list(hierarchy.expansion.problem.leads)
    ports = partial(_particles, [names.index(count.lead) for count in counts])
    once = hierarchy.coupling(lambda family: ports(family)._replace(direct=0.0))
    twice = hierarchy.coupling(lambda family: ports(family)._replace(up=0.0, down=0.0))
    return once, twice


def _heat_fields(hierarchy: Hierarchy, lead: str, mu: float) -> tuple[Array, Array]:
    """The heat that leaves `lead`, and the same with its energy counted in the other leads.

    Their covariance is the heat noise, and unlike a variance it has no term of white noise.
    """
    space = hierarchy.space
    own = np.array([name == lead for name in hierarchy.expansion.problem.leads], float)
    zero, by_charge = own * space.zero / space.unit, -own * mu / space.unit
    return np.column_stack([zero, own, by_charge]), np.column_stack([zero, own - 1, by_charge])


def cumulant(hierarchy: Hierarchy, state: Array, counts: Counts, accuracy: float) -> float:
    """A joint cumulant of the steady `state`, from solves of this relative `accuracy`."""
    lead, mu, tail_correction = counts[0]
    unit, trace = hierarchy.space.unit, hierarchy.trace.dot
    solve = partial(relaxed, hierarchy, state, accuracy=accuracy)
    if mu is None:
        maps = partial(derivative, hierarchy)
        return unit * counting.cumulant(counts, state, trace, lambda some: maps(some).dot, solve)
    fields = _heat_fields(hierarchy, lead, mu)

    def tilted(some: tuple[int, ...]) -> Map:
        return hierarchy.coupling(partial(_weighted, [fields[k] for k in some])).dot

    return unit**3 * counting.cumulant((0, 1), state, trace, tilted, solve) - tail_correction
