"""From a hierarchy's vector to the sites' state, and to their covariance with the leads' modes.

The energy current 2 Re Tr ζ†WC weighs the fastest modes most, and those the budget neglects. So it
is taken from the balance of the lead's coupling energy V = 2 Re Tr ζ†C, which holds no W:

    energy current = dV/dt − i⟨[H_S, V]⟩ − i⟨[V of the other leads, V]⟩.

That conserves energy exactly. The last term is the covariance between two leads on one site. It
obeys a closed equation, whose unknowns are the first entries of a vector that moves in time. Under
couplings and shifts this holds for V at u = 1, with the other leads' V times their u.

A bosonic bath has the same balance. What passes between it and a lead is read from how the lead
changes the bath's V, and counts for both, so that energy is still conserved. The lead's own V would
not do: on a wide band it lies in the fastest modes.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._base.values import Array, Sparse, dagger
from ..._numerics.sparse_builder import SparseBuilder
from ..._numerics.sparse_rows import multiply
from ..problem import Solution
from .expansion import Expansion
from .layout import Layout

_PARALLEL = 1e-6
"""Two vectors count as parallel if the squared sine of their angle is below this."""


class Reader:
    """The linear functions of a state's vector that make up a `Solution`.

    They are read in two steps. `moments` does not depend on the drive, and so can be interpolated
    in time. `combined` then weighs them with the drive's amplitudes. The baths are numbered with
    the leads first, and their energies are halves, in units of `Expansion.power`.

    Args:
        expansion: The system and the families of modes.
        layout: Where the labels are stored.
        coupling_derivatives: For a bath, the terms of first and of second order in its coupling in
            the equation of the labels that hold a single boson.

    Attributes:
        baths: The number of the leads and the bosonic baths.
    """

    def __init__(
        self,
        expansion: Expansion,
        layout: Layout,
        coupling_derivatives: Callable[[int], list[Sparse]],
    ) -> None:
        self._expansion, self._layout, self._problem = expansion, layout, expansion.problem
        self._leads, bosons = len(self._problem.leads), len(self._problem.bosons)
        self.baths = self._leads + bosons
        self._phase_count = self._leads if self._problem.winding else 0
        rows = SparseBuilder()

        # V itself, and then what H_S and each of its drives add to dV/dt.
        self._couplings = rows.new_rows(2 + len(expansion.space.drives), self.baths)
        # The part of each lead's that lies on holes, which a shift and a winding treat apart.
        self._is_hole = self._problem.site_charges < 0
        self._on_holes = rows.new_rows(len(self._couplings), self._leads)
        self._columns: list[tuple[int, Array]] = []
        for index, family in enumerate(expansion.families):
            if family.part is not None:
                self._add_lead_modes(rows, index)
            elif family.probes:
                self._add_boson_modes(rows, index)

        # What the coupling of each bath adds to dV/dt of each bosonic one.
        others = self.baths if bosons and self.baths > 1 else 0
        self._between_baths = rows.new_rows(others, 2, bosons)
        if others:
            boson_couplings = rows.matrix(layout.size)[self._couplings[0, self._leads :]]
            for bath in range(others):
                for order, terms in enumerate(coupling_derivatives(bath)):
                    rows.add_matrix(self._between_baths[bath, order], boson_couplings @ terms)

        self._between_leads = rows.new_rows(len(expansion.interlead), 2)
        for index, pair in enumerate(expansion.interlead):
            whole, on_holes = self._between_leads[index]
            if not expansion.is_in_time:
                for side, steady in enumerate(pair.steady_weights):
                    places, weights = pair.covariance_maps(layout, side)
                    rows.add(whole, places, steady @ weights.T / expansion.power)
                continue
            rows.add(whole, layout.interlead[index], pair.weights / expansion.power)
            if self._problem.winding:
                weights = pair.weights_by_site @ self._is_hole[pair.sites]
                rows.add(on_holes, layout.interlead[index], weights / expansion.power)

        self._top = rows.new_rows(layout.size - layout.top.start)
        rows.add(self._top, np.arange(layout.top.start, layout.size), 1.0)
        self._matrix = rows.matrix(layout.size)

    def _add_lead_modes(self, rows: SparseBuilder, index: int) -> None:
        """⟨c_i† x_k⟩ for the balanced modes x_k of a family, and their share in each lead's V."""
        expansion, family = self._expansion, self._expansion.families[index]
        assert family.part is not None
        places, entries = self._layout.singles(index)
        means = expansion.space.creator_means[:, entries]

        columns = rows.new_rows(len(places), self._problem.sites)
        entry, site = np.nonzero(means[0])
        rows.add(columns[:, site], places[:, entry], means[0, entry, site])
        self._columns.append((index, columns))

        zeta = expansion.zeta[family.part.modes].conj() / expansion.power
        for lead, own in enumerate(family.part.masks):
            weights = family.balance.basis[own].T @ zeta[own]
            rows.add(self._couplings[:, lead, None, None], places, weights @ means.mT)
            if self._is_hole.any():
                on_holes = (weights * self._is_hole) @ means.mT
                rows.add(self._on_holes[:, lead, None, None], places, on_holes)

    def _add_boson_modes(self, rows: SparseBuilder, index: int) -> None:
        """Half of a bosonic bath's V as the real part, and half its current of quanta as the other.

        The latter holds under the rotating wave, where the family has only the annihilators.
        """
        expansion, family = self._expansion, self._expansion.families[index]
        assert family.bath is not None
        places, entries = self._layout.singles(index)
        means = expansion.space.means(family.probes)[:, entries]
        weights = family.outputs[0].T / expansion.power
        if not list(self._problem.bosons.values())[family.bath].rotating_wave:
            weights = weights / 2
        own = self._couplings[:, self._leads + family.bath]
        rows.add(own[:, None, None], places, weights @ means.mT)

    def moments(self, x: Array) -> Array:
        """All that is needed of `x`, as a short vector."""
        return multiply(self._matrix, x)

    def _turned_couplings(self, moments: Array, amplitudes: Array | None) -> Array:
        """V and what adds to dV/dt, with the phases that the `amplitudes` give to the holes."""
        couplings = moments[..., self._couplings]
        if self._problem.winding and amplitudes is not None:
            turned = self._expansion.phases(amplitudes)[..., None, :] - 1
            couplings[..., : self._leads] += turned * moments[..., self._on_holes]
        return couplings

    def coupling_energies(self, moments: Array, amplitudes: Array | None = None) -> Array:
        """V of each bath. Of the moments of dx/dt, it is the term dV/dt of the energy currents."""
        return self._turned_couplings(moments, amplitudes)[..., 0, :]

    def top(self, moments: Array) -> Array:
        """The entries of the system's density matrix."""
        return moments[..., self._top]

    def observed(self, x: Array) -> Array:
        """What `solution` takes, for a state `x` that stands still."""
        return self.combined(self.moments(x), np.zeros(self._expansion.amplitude_count))

    def combined(self, moments: Array, amplitudes: Array) -> Array:
        """Along the last axis: the energy currents less dV/dt, the bosons' V, C[:, :sites], `top`.

        Before C come the leads' phases, if any of them winds.

        The `amplitudes` of the drive have the same leading axes as the `moments`.
        """
        leads, shape = self._leads, moments.shape[:-1]
        couplings = self._turned_couplings(moments, amplitudes)
        V, by_hamiltonian = couplings[..., 0, :], couplings[..., 1, :]
        by_drives = couplings[..., 2:, :]
        of_system = amplitudes[..., : by_drives.shape[-2], None]
        currents = -by_hamiltonian - (of_system * by_drives).sum(axis=-2)

        u, shifts = self._expansion.of_leads(amplitudes)
        currents[..., :leads] += (
            1j * shifts * (V[..., :leads] - 2 * moments[..., self._on_holes[0]])
        )
        for bath, (first_order, second_order) in enumerate(self._between_baths):
            # Two bosonic baths each tell what passes between them, so each counts half.
            factor, share = (u[..., bath, None], 1.0) if bath < leads else (1.0, 0.5)
            passed = share * (moments[..., first_order] + factor * moments[..., second_order])
            currents[..., leads:] -= factor * passed
            currents[..., bath] += passed.sum(axis=-1)
        phases = self._expansion.phases(amplitudes)
        pairs = zip(self._between_leads, self._expansion.interlead, strict=True)
        for (whole, on_holes), pair in pairs:
            a, b = pair.leads
            turned = phases[..., a] * phases[..., b].conj() - 1
            passed = moments[..., whole] + turned * moments[..., on_holes]
            currents[..., a] -= u[..., b] * passed
            currents[..., b] += u[..., a] * passed

        columns = np.zeros((*shape, self._problem.size, self._problem.sites), complex)
        for index, rows in self._columns:
            family = self._expansion.families[index]
            assert family.part is not None
            columns[..., family.part.modes, :] = family.balance.basis @ moments[..., rows]
        bosons = self._expansion.power * V[..., leads:]
        flat_columns = columns.reshape(*shape, self._problem.size * self._problem.sites)
        parts = [
            currents,
            bosons,
            phases[..., : self._phase_count],
            flat_columns,
            self.top(moments),
        ]
        return np.concatenate(parts, axis=-1)

    def _density_matrix(self, top: Array) -> Array:
        matrix = self._expansion.space.restored(self._layout.matrix(top))
        return (matrix + dagger(matrix)) / 2

    def solution(self, observed: Array) -> Solution:
        """From `combined` along the last axis, which the rate of change of `top` may follow."""
        expansion, problem, unit = self._expansion, self._problem, self._expansion.space.unit
        sizes = [self.baths, len(problem.bosons), self._phase_count]
        sizes += [problem.size * problem.sites, len(self._top)]
        currents, bosons, phases, columns, top, rate = np.split(observed, np.cumsum(sizes), axis=-1)
        currents = expansion.power * currents.real
        rho = self._density_matrix(top)

        columns = columns.reshape(*observed.shape[:-1], problem.size, problem.sites).copy()
        columns[..., : problem.sites, :] = problem.space.covariance(rho)
        for lead, (modes, weights) in enumerate(expansion.energy_weights):
            zeta = expansion.zeta[modes]
            kept = (
                [zeta] if problem.charges is None else [zeta * self._is_hole, zeta * ~self._is_hole]
            )
            turn = (
                np.where(self._is_hole, phases[..., lead, None, None], 1) if problem.winding else 1
            )
            turned = columns[..., modes, :] * turn
            impose_energy_current(turned, kept, weights, currents[..., lead])
            columns[..., modes, :] = turned / turn

        heat = unit * currents[..., self._leads :]
        of_bosons = 2 * unit * np.stack([bosons.imag, heat, bosons.real], axis=-1)
        solution = Solution(columns, rho, gaussian=False, boson_currents=of_bosons)
        if rate.shape[-1]:
            solution = replace(solution, rate=unit * self._density_matrix(rate))
        return solution


def impose_energy_current(C: Array, kept: list[Array], weights: Array, wanted: Array) -> None:
    """Change C as little as gives Re Tr weights†C the `wanted` value.

    Tr ζ†C stays as it is for each ζ of `kept`, which are orthogonal.
    """
    across = weights
    for zeta in kept:
        if zeta.any():
            across = across - zeta * np.vdot(zeta, weights) / np.vdot(zeta, zeta)
    size = np.vdot(across, across).real
    # A lead of one mode has no such direction, and needs none.
    if size > _PARALLEL * np.vdot(weights, weights).real:
        missing = wanted - (weights.conj() * C).sum(axis=(-2, -1)).real
        C += np.multiply.outer(missing, across / size)
