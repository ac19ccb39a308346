"""Floating leads: voltage probes, whose μ adjusts itself until no particle current flows."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import optimize

from .._base import require
from .._base.values import Array
from ..baths.lead import changed
from ..baths.superconductor import Superconductor
from ..errors import ConvergenceError, InputError, NotUniqueError, warn, withheld
from ..model.properties import boson_baths, conserves_particles, largest_rate
from ..model.system import Model
from .error import ALARMING, Reference, has_error_bars, references_of, with_references
from .missing import present
from .steady import SteadyState

Solve = Callable[[Model], SteadyState]

_STEP, _STEP_BY_TOLERANCE = 0.05, 3.0
"""The step in μ for a slope, as a share of the bias or of T: the first number, or the second times
√tol if that is less. Its change of a current then stands far above the noise of the solves."""

_LINEAR_SHARE = 0.2
"""A step that changes a probe's current by more than this share of the largest is shortened."""

_MOST_HALVINGS = 20
"""Of such a step: enough for a resonance that is a million times narrower than the bias."""

_MOST_DOUBLINGS = 12
"""The search for a probe's μ reaches thousands of times the bias and the temperature."""

_MOST_ROUNDS = 40
"""Newton's method needs about five, once the rounds of one probe at a time have come near."""

_NEWTON_SHARES = (1.0, 0.5, 0.25)
"""With a shorter step than these, setting one probe at a time gains more."""

_MOST_CORRECTIONS = 2
"""Steps from the μ of the rough solves to that of the accurate ones, which lies close by."""


def checked_probes(floating: str | Sequence[str], model: Model) -> tuple[str, ...]:
    """The names of the leads that float."""
    require.instance(floating, str | list | tuple, "floating must be a lead's name, or a list")
    names = tuple(dict.fromkeys([floating] if isinstance(floating, str) else floating))
    for name in names:
        lead = model.leads[require.choice("lead", name, model.leads)]
        if lead.mu is None or isinstance(lead, Superconductor):
            raise InputError(f"lead {name!r} cannot float: only a normal, thermal lead can")
    if names and len(names) == len(model.leads) and conserves_particles(model):
        raise InputError("not all leads can float, since only differences of their mu would be set")
    return names


class _Search:
    """The probes' currents as a function of their chemical potentials `mu`."""

    def __init__(self, model: Model, probes: Sequence[str], solve: Solve, tol: float) -> None:
        self._model, self._probes, self._solve, self._tol = model, probes, solve, tol
        self._states: dict[tuple[float, ...], SteadyState] = {}
        fixed = [x.mu for k, x in model.leads.items() if k not in probes and x.mu is not None]
        temperatures = [bath.T for bath in model.baths.values() if bath.T is not None]
        self._middle = (min(fixed) + max(fixed)) / 2 if fixed else 0.0
        drop = np.ptp(fixed or [0.0]) + np.ptp(temperatures)
        self.bias = float(drop or max(temperatures) or largest_rate(model))
        """The energy by which the baths differ, or else the smallest that the model offers."""

    def model_at(self, mu: Array) -> Model:
        leads = dict(self._model.leads)
        for name, value in zip(self._probes, mu.tolist(), strict=True):
            leads[name] = changed(leads[name], mu=value)
        return Model(self._model.system, {**leads, **boson_baths(self._model)})

    def state_at(self, mu: Array) -> SteadyState:
        key = tuple(mu.tolist())
        if key not in self._states:
            with withheld():
                self._states[key] = self._solve(self.model_at(mu))
        return self._states[key]

    def currents_of(self, state: SteadyState) -> Array:
        return np.array([state.current(name) for name in self._probes])

    def is_settled(self, state: SteadyState) -> bool:
        return bool(abs(self.currents_of(state)).max() <= self._tol * _largest_current(state))

    def neighbours(self, mu: Array) -> list[tuple[float, SteadyState]]:
        """For each probe a step in its μ, and the state after that step."""
        state, found = self.state_at(mu), []
        for k, name in enumerate(self._probes):
            T = self._model.leads[name].T or 0.0
            # Exact currents allow a shorter step, and so a better slope, than those of fits.
            step = min(_STEP, _STEP_BY_TOLERANCE * self._tol**0.5) * max(self.bias, T)
            for _ in range(_MOST_HALVINGS):
                moved = self.state_at(mu + step * (np.arange(len(mu)) == k))
                change = abs(moved.current(name) - state.current(name))
                # Nothing is narrower than the probe's own Fermi step.
                if step <= T / 2 or change <= _LINEAR_SHARE * _largest_current(state):
                    break
                step /= 2
            else:
                step *= 2
            found.append((step, moved))
        return found

    def resistances(self, mu: Array) -> Array:
        """The inverse of the matrix ∂I_probe/∂μ_probe."""
        here = self.currents_of(self.state_at(mu))
        slopes = [(self.currents_of(moved) - here) / step for step, moved in self.neighbours(mu)]
        try:
            return np.linalg.inv(np.transpose(slopes))
        except np.linalg.LinAlgError:
            raise NotUniqueError(
                "the current of a floating lead does not depend on its mu, so nothing sets that. "
                "It may touch no site, or have no state near the others' mu"
            ) from None

    def solved(self) -> Array:
        """The `mu` at which no probe carries a current.

        Newton's method is fast but may overshoot a sharp level. Then each probe in turn is set by
        bracketing, which converges since a lead's current rises with its own μ.
        """
        mu = np.full(len(self._probes), self._middle)
        for _ in range(_MOST_ROUNDS):
            if self.is_settled(self.state_at(mu)):
                return mu
            better = self._newton_step(mu) if len(mu) > 1 else None
            if better is None:
                better = mu.copy()
                for k in range(len(mu)):
                    better[k] = self._root(better, k)
                if len(mu) == 1 or abs(better - mu).max() <= self._tol * self.bias:
                    return better
            mu = better
        raise ConvergenceError(
            f"the mu of the floating leads did not settle in {_MOST_ROUNDS} rounds; let fewer float"
        )

    def _newton_step(self, mu: Array) -> Array | None:
        """The next `mu`, by the longest share of Newton's step that lowers the probes' currents."""
        currents = self.currents_of(self.state_at(mu))
        try:
            step = -self.resistances(mu) @ currents
        except NotUniqueError:
            return None
        step *= min(1, self.bias / abs(step).max())
        for share in _NEWTON_SHARES:
            after = self.currents_of(self.state_at(mu + share * step))
            if np.linalg.norm(after) < (1 - share / 2) * np.linalg.norm(currents):
                return mu + share * step
        return None

    def _root(self, mu: Array, k: int) -> float:
        """The μ at which probe `k` carries no current, while the others keep theirs."""
        name = self._probes[k]

        def current(value: float) -> float:
            state = self.state_at(np.where(np.arange(len(mu)) == k, value, mu))
            is_zero = abs(state.current(name)) <= self._tol * _largest_current(state)
            return 0.0 if is_zero else state.current(name)

        near, sign = float(mu[k]), np.sign(current(mu[k]))
        if not sign:
            return near
        for doublings in range(_MOST_DOUBLINGS):
            far = near - sign * self.bias * 2.0 ** (doublings - 1)
            if np.sign(current(far)) != sign:
                T = self._model.leads[name].T
                resolution = self._tol * min(self.bias, T or self._tol * self.bias)
                return optimize.brentq(current, near, far, xtol=resolution)
            near = far
        raise InputError(
            f"lead {name!r} cannot float: it carries a current of one sign for every mu from "
            f"{mu[k]:g} to {far:g}"
        )


def _largest_current(state: SteadyState) -> float:
    return max(abs(state.current(name)) for name in state.model.leads)


def floating_state(
    model: Model, probes: Sequence[str], rough: Solve, accurate: Solve, tol: float
) -> SteadyState:
    """The steady state in which each of the `probes` carries under `tol` of the largest current.

    The `rough` solves find their μ, and `accurate` ones give the result. What is uncertain in a
    probe's current becomes an error of its μ, and through that of every other quantity.
    """
    search = _Search(model, probes, rough, tol)
    mu = rough_mu = search.solved()
    resistances = search.resistances(rough_mu)
    for corrections in range(_MOST_CORRECTIONS + 1):
        with withheld() as messages:
            state = accurate(search.model_at(mu))
        left = search.currents_of(state)
        step = -resistances @ left
        is_stray = abs(step).max() > search.bias
        if search.is_settled(state) or is_stray or corrections == _MOST_CORRECTIONS:
            break
        mu = mu + step
    for message in messages:
        warn(message)
    if not has_error_bars(state):
        return state

    errors = np.array([state.error.current(name) for name in probes])
    uncertainties = abs(resistances) @ (abs(left) + errors)
    references = list(present("the error estimate", references_of(state)))
    neighbours = search.neighbours(rough_mu)
    for name, uncertainty, (length, moved) in zip(probes, uncertainties, neighbours, strict=True):
        source, own = f"the mu of {name}", _bare(search.state_at(rough_mu))
        references.append(Reference(float(uncertainty / length), _bare(moved), source, own))
        if uncertainty > ALARMING * search.bias:
            warn(
                f"the floating lead {name!r} has mu = {state.chemical_potential(name):.3g} ± "
                f"{uncertainty:.2g}, since its current depends only weakly on that"
            )
    return with_references(state, tuple(references))


def _bare(state: SteadyState) -> SteadyState:
    """`state` as a reference that has no error of its own, since only its slope is used."""
    return with_references(state, ())
