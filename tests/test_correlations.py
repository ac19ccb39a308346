"""`correlate` and `spectrum` against QuTiP, closed forms, and the whole system with its modes."""

import numpy as np
import pytest
import qutip
from numpy.testing import assert_allclose
from scipy import integrate, linalg

import pmdyn as pm

DELAYS = np.array([0.0, 0.4, 1.3, 3.0])
SPACE = pm.Space(2)
c, n = SPACE.c, SPACE.n
HOP, PAIR = c(0).dag() * c(1), c(0) * c(1)

# Triples (A, B, outer).
LINEAR = [(c(0), c(1).dag(), None), (c(1).dag() + 2j * c(0), c(0) - c(1).dag(), None)]
BILINEAR = [(HOP + 2, 1j * HOP.dag() + n(1), None), (PAIR.dag(), PAIR, None)]
HIGHER = [(c(0) * n(1), c(0).dag(), None), (n(1), c(0), c(0).dag()), (c(1), n(0), c(1).dag())]


def junction(H, **terms):
    """Two sites on a lead that one mode fits exactly, since it is evenly filled."""
    band = pm.Lorentzian(0.8, 1.5, center=7.3)
    lead = pm.Lead(band, T=1e9, mu=6e8, sites=0, coupling=terms.pop("coupling", None))
    H += 7 * (n(0) + n(1)) + 0.4 * n(1) + 0.6j * (HOP - HOP.dag())
    return pm.embed(pm.Model(pm.System(H, **terms), {"L": lead}), modes=1)


class Whole:
    """The system and its mode as one dense Lindblad equation, for even and for odd matrices."""

    def __init__(self, extended):
        system, modes = extended.model.system, extended.modes["L"]
        self.coupling = extended.model.leads["L"].coupling or (lambda t: 1.0)
        *sites, a = (qutip.fdestroy(3, k).full() for k in range(3))
        H = sum(system.h[i, j] * sites[i].T @ sites[j] for i, j in np.ndindex(2, 2))
        H = H + sum(u * self.of(n(i) * n(j)) for (i, j), u in system.U.items())
        H = H + self.of(system.interaction or 0 * n(0)) + modes.Lambda[0, 0] * a.T @ a
        tunnelling = modes.zeta[0, 0] * a.T @ sites[0]
        self.current = 1j * (tunnelling - tunnelling.conj().T)
        self.hamiltonians = [H, tunnelling + tunnelling.conj().T]
        self.drive = [(self.of(operator), f) for operator, f in system.drive]
        self.jumps = [np.sqrt(modes.gain[0, 0]) * a.T, np.sqrt(modes.loss[0, 0]) * a]
        self.jumps += [self.of(L) for L in system.dissipators]
        self.filling = (modes.gain / modes.Gamma)[0, 0].real

    @staticmethod
    def of(operator):
        if isinstance(operator, np.ndarray):
            operator = sum(operator[i, j] * c(i).dag() * c(j) for i, j in np.ndindex(2, 2))
        return np.kron(operator.to_qutip().full(), np.eye(2))

    def generator(self, t, sign):
        """An odd matrix takes a minus sign as an odd jump passes it."""
        H = self.hamiltonians[0] + self.coupling(t) * self.hamiltonians[1]
        H = H + sum(f(t) * operator for operator, f in self.drive)
        H = H - 0.5j * sum(L.conj().T @ L for L in self.jumps)
        total = -1j * (np.kron(H, np.eye(8)) - np.kron(np.eye(8), H.conj()))
        return total + sum(sign * np.kron(L, L.conj()) for L in self.jumps)

    def moved(self, X, start, times, sign=1):
        if not self.drive:
            L = self.generator(0, sign)
            return np.array([linalg.expm(L * (t - start)) @ X.ravel() for t in times])
        return integrate.solve_ivp(
            lambda t, x: self.generator(t, sign) @ x,
            (start, times[-1] + 1e-9),
            X.ravel() + 0j,
            "DOP853",
            times,
            rtol=1e-8,
            atol=1e-9,
        ).y.T

    def state(self, t, first=(0, 0, 1, 0)):
        start = np.kron(np.diag(first), np.diag([1 - self.filling, self.filling]))
        return self.moved(start, 0, [t])[0].reshape(8, 8)

    def correlate(self, rho, t, A, B, outer, delays=DELAYS):
        kicked = self.of(B) @ rho @ (np.eye(8) if outer is None else self.of(outer))
        is_odd = abs(self.of(A)[0, [2, 4]]).any() or abs(self.of(A)[[2, 4], 6]).any()
        is_odd = is_odd or abs(self.of(A)[[2, 4], 0]).any()
        return self.moved(kicked, t, t + delays, -1 if is_odd else 1) @ self.of(A).T.ravel()


MODELS = {
    "free": lambda **terms: junction(0 * n(0), **terms),
    "paired": lambda **terms: junction(2j * (PAIR - PAIR.dag()), **terms),
    "interacting": lambda **terms: junction(1.5 * n(0) * n(1), dissipators=[0.5 * c(1)], **terms),
}
CASES = [
    pytest.param(model, triple, id=f"{model}-{k}", marks=[pytest.mark.slow] if k % 2 else [])
    for model in MODELS
    for k, triple in enumerate(LINEAR + BILINEAR + HIGHER)
]


@pytest.mark.parametrize(("model", "triple"), CASES)
def test_a_steady_state_has_the_correlations_of_the_whole_equation(model, triple):
    extended, (A, B, outer) = MODELS[model](), triple
    state, whole = extended.steady_state(check=False), Whole(extended)
    rho = whole.state(3000.0)
    assert_allclose(
        state.correlate(A, B, DELAYS, outer), whole.correlate(rho, 0, *triple), atol=1e-6
    )
    if outer is None:
        earlier = whole.correlate(rho, 0, B.dag(), A.dag(), None).conj()
        assert_allclose(state.correlate(A, B, -DELAYS), earlier, atol=1e-6)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("triple", LINEAR[1:] + BILINEAR[:1], ids=["odd", "even"])
def test_the_spectrum_is_the_transform_of_the_correlation(model, triple):
    (A, B, _), state = triple, MODELS[model]().steady_state(check=False)
    delays, omega = np.linspace(-150, 150, 30001), np.array([-7.5, -0.3, 0.0, 1.0, 6.8])
    connected = state.correlate(A, B, delays) - state.expect(A) * state.expect(B)
    expected = integrate.simpson(connected * np.exp(-1j * np.outer(omega, delays)), x=delays)
    assert_allclose(state.spectrum(A, B, omega), expected, atol=2e-5)


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("is_driven", [False, True])
def test_so_has_an_evolution(model, is_driven):
    terms = {"drive": [(n(0) + HOP + HOP.dag(), np.sin)], "coupling": np.cos} if is_driven else {}
    extended, times = MODELS[model](**terms), [0.0, 1.7]
    run, whole = extended.evolve(times, [1, 0], check=False), Whole(extended)
    for A, B, outer in LINEAR[1], BILINEAR[0], HIGHER[1]:
        expected = [whole.correlate(whole.state(t), t, A, B, outer) for t in times]
        assert_allclose(run.correlate(A, B, DELAYS, outer), expected, atol=2e-5)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["free", "interacting"])
def test_so_has_a_cycle_over_many_periods(model):
    extended = MODELS[model](drive=[(n(0), lambda t: np.sin(np.pi * t))])
    times, delays = [0.0, 0.7, 2.0], np.array([0.0, 0.5, 3.1, 9.0])
    cycle, whole = extended.periodic_state(2.0, times, check=False), Whole(extended)
    first = whole.state(100.0)
    states = whole.moved(first, 0, times).reshape(-1, 8, 8)
    for A, B, _ in LINEAR[0], BILINEAR[0]:
        expected = [
            whole.correlate(x, t, A, B, None, delays) for x, t in zip(states, times, strict=True)
        ]
        assert_allclose(cycle.correlate(A, B, delays), expected, atol=5e-5)
