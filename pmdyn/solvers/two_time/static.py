"""Correlations under an equation that does not change: a few poles stand for each of them."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._base.values import Array
from ..._numerics.krylov import Gmres
from ..._numerics.projection import Poles, Projection
from ...errors import InputError, NotUniqueError
from ...results.correlators import Correlators
from .sectors import BaseRegression, Dynamics, Sector, Starts

_SOLVES, _SOLVES_FOR_NOISE = 0.3, 0.01
"""The share of `tol` that each linear solve may use up. Noise is a difference of larger parts."""

_ROUNDING = 1e-11
"""No model of poles is asked to be more accurate than this, nor a solve than 1% of it."""

_UNDAMPED = 1e-13
"""A pole whose width is below this share of the system's energies has none but rounding."""

_OFF_AXIS = 1e-7
"""An evolution may have undamped poles. Its solves stay this share of the energies away."""

_NEARBY = 1e-2
"""From this share of the energies away, the width of a line changes its shape visibly."""

_LEAST_LINE = 1e-6
"""The share of a correlation from which a line of no width is too heavy to be left out."""


class _Models(NamedTuple):
    """One sector's correlations, with a last axis over the starts and then the kicks.

    Attributes:
        by_operator: For each measured operator, the model of what decays.
        constants: What is left at long delays, by operator.
        instant: The weights of δ(τ), by operator.
    """

    by_operator: list[Projection]
    constants: Array
    instant: Array


class StaticRegression(BaseRegression):
    """The measured operator moves, by the transposed equation. So one model of poles serves every
    kick at every start, and grows as more delays or frequencies are asked of it.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        starts: Starts,
        correlators: Correlators,
        tol: float,
        size: float | None = None,
    ) -> None:
        super().__init__(dynamics, starts, correlators, tol, size)
        self._models: dict[tuple[int, bool], _Models] = {}
        self._times = np.zeros(1) if starts.times is None else starts.times
        self._states: list[Array] = []
        if self._sectors:
            self._require_memory(starts.count * (2 + len(correlators.kicks)), self._sectors[0])
            states = [dynamics.steady()] if starts.is_steady else dynamics.states(self._times)
            self._states = list(states)

    def _models_of(self, k: int, connected: bool) -> _Models:
        sector = self._sectors[k]
        # What is kicked from a steady state has the same decaying part as its fluctuation.
        is_shared = self._starts.is_steady or sector.trace is None
        key = k, connected or is_shared
        if key not in self._models:
            self._models[key] = self._new_models(sector, connected or is_shared)
        return self._models[key]

    def _new_models(self, sector: Sector, connected: bool) -> _Models:
        states = list(zip(self._states, self._times.tolist(), strict=True))
        kick = sector.fluctuations if connected else sector.kicked
        sources = np.concatenate([kick(state, t) for state, t in states])
        rows, trace = sector.rows_at(states[0][1]), sector.trace
        self._note_size(rows, sources)
        constants = np.zeros((len(rows), len(sources)), complex)
        instant = np.zeros_like(constants)
        if sector.instant is not None:
            instant = np.hstack([sector.instant(state, t) for state, t in states])

        steady = None
        if trace is not None and self._starts.is_steady:
            steady = self._states[0]
            constants = np.outer(rows @ steady, sector.kicked(steady, 0.0) @ trace)
        elif trace is not None and connected:
            with suppress(NotUniqueError):
                steady = self._dynamics.steady()

        def centred(row: Array) -> Array:
            """Without its steady mean an operator has no pole at ω = 0."""
            return row if steady is None else row - (row @ steady) * trace

        # An error in the moved operator counts by the size of the kicked state that it meets.
        share = _SOLVES_FOR_NOISE if self._correlators.are_currents else _SOLVES
        error = share * self._tol * self._size / (abs(sources).max() or 1.0)
        error = max(error, 0.01 * _ROUNDING * abs(rows).max()) / self._dynamics.spread
        resolvent = sector.resolvent((), True)
        models = [
            Projection(resolvent, centred(row), sources.dot, lambda _: error, centred)
            for row in rows
        ]
        return _Models(models, constants, instant)

    def _unfolded(self, by_operator: list[Array]) -> Array:
        """From (points, starts · kicks) for each operator to (starts, points, operators, kicks)."""
        values = np.stack(by_operator, axis=1)
        return np.moveaxis(values.reshape(*values.shape[:2], len(self._states), -1), 2, 0)

    def _in_time(self, k: int, delays: Array, gmres: Gmres) -> Array:
        models = self._models_of(k, connected=False)
        scaled = self._dynamics.unit * delays
        span = scaled[scaled > 0] if scaled[-1] > 0 else np.ones(1)
        error = max(self._tol / 3, _ROUNDING) * self._size
        found = [
            model.in_time(span, lambda poles: poles.evolution(scaled), error, gmres) + constant
            for model, constant in zip(models.by_operator, models.constants, strict=True)
        ]
        return self._unfolded(found)

    def _transformed(self, k: int, omega: Array, gmres: Gmres) -> Array:
        models, unit = self._models_of(k, connected=True), self._dynamics.unit
        z = -1j * omega / unit
        are_currents = self._correlators.are_currents
        is_neutral = self._sectors[k].trace is not None
        undamped = _UNDAMPED * self._dynamics.spread
        samples = z if self._starts.is_steady else z + _OFF_AXIS * self._dynamics.spread
        floor = unit * self.floor("transformed")
        tol = max(self._tol / 3 if are_currents else self._tol, _ROUNDING)

        def refined(model: Projection, instant: Array) -> Array:
            latest: list[Poles] = []

            def evaluate(poles: Poles) -> Array:
                latest[:] = [poles]
                # What stays for ever at zero frequency is an elastic peak, and is left out.
                kept = abs(poles.poles) > undamped if is_neutral else slice(None)
                values = Poles(poles.poles[kept], poles.residues[kept])(z) + unit * instant / 2
                return values.real if are_currents else values

            def tolerance(values: Array) -> float:
                return tol * max(abs(values).max(), floor)

            def sharp_lines() -> Array:
                poles, residues = latest[0]
                is_sharp = (abs(poles.real) < undamped) & ~(is_neutral & (abs(poles) <= undamped))
                weights = abs(residues).max(axis=1, initial=0)
                return poles[is_sharp & (weights > _LEAST_LINE * self._size)]

            values = model.refined(lambda _: samples, evaluate, tolerance, gmres) / unit
            if len(sharp_lines()):
                # Seen only from far away, a line shows no width yet. So look at it from nearby.
                near = 1j * sharp_lines().imag + _NEARBY * self._dynamics.spread
                model.refined(lambda _: near, lambda poles: poles(near), tolerance, gmres)
                values = model.refined(lambda _: samples, evaluate, tolerance, gmres) / unit
            if len(sharp_lines()):
                raise InputError(
                    f"the {self._correlators.what} is not available: a part of its correlation "
                    "never decays, and gives a line of no width. Add a dissipator, or transform "
                    "correlate(...) with a window of your own"
                )
            return values

        return self._unfolded(list(map(refined, models.by_operator, models.instant)))
