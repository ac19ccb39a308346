"""A system's own dissipators: on the covariance path, in the hierarchy, and in QuTiP."""

import numpy as np
import pytest
import qutip

import pmdyn as pm

pytestmark = pytest.mark.filterwarnings("ignore::pmdyn.AccuracyWarning")

C = [qutip.fdestroy(2, i) for i in range(2)]
LINEAR = [0.3 * C[0] + 0.2j * C[1], 0.4 * C[1].dag() - 0.1j * C[0].dag()]
DEPHASING = [[[0.5, 0.2j], [-0.2j, 0]], 0.3j * (1 - 2 * C[1].dag() * C[1])]
COMPLETE = pm.solvers.Balanced(tol=1e-9)


def extended(dissipators, drive=None):
    system = pm.System([[5.2, 0.4j], [-0.4j, 4.9]], drive=drive, dissipators=dissipators)
    left, right = pm.Lorentzian(0.5, 1.0, 5.0), pm.Lorentzian(0.3, 2.0, 5.5)
    leads = {"L": pm.Lead(left, 1.0, 6.0, 0), "R": pm.Lead(right, 2.0, 4.0, 1)}
    return pm.embed(pm.Model(system, leads), {"L": 2, "R": 1})


def close(ours, theirs, *names):
    for name in "LR":
        for quantity in "current", "energy_current":
            values = (getattr(result, quantity)(name) for result in (ours, theirs))
            assert next(values) == pytest.approx(next(values), abs=1e-6)
    for name in "covariance", *names:
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("dissipators", [LINEAR, LINEAR + DEPHASING], ids=["linear", "dephased"])
def test_the_covariance_agrees_with_the_hierarchy_and_with_qutip(dissipators):
    model, gaussian = extended(dissipators), len(dissipators) == 2
    ours, theirs = (model.steady_state(solver, check=False) for solver in ("auto", COMPLETE))
    assert ours.solver == "covariance"
    close(ours, theirs, *["density_matrix"] * gaussian)
    q = model.to_qutip()
    rho, hopping = qutip.steadystate(q.H, q.c_ops), C[0].dag() * C[1] + 0.5
    assert qutip.expect(q.current("L"), rho) == pytest.approx(ours.current("L"))
    assert qutip.expect(q.operator(hopping), rho) == pytest.approx(ours.expect(hopping))
    for name in "retarded", "lesser":
        assert getattr(ours, name)([4.5, 5.3]) == pytest.approx(getattr(theirs, name)([4.5, 5.3]))
    if gaussian:
        assert ours.cumulant("L", 3) == pytest.approx(theirs.cumulant("L", 3))
        assert ours.noise("L", "R", 0.7) == pytest.approx(theirs.noise("L", "R", 0.7))
    close(*(model.evolve([0.5, 2], [1, 0], s, check=False) for s in ("auto", COMPLETE)))


@pytest.mark.slow
def test_a_dephased_cycle():
    model = extended(DEPHASING, drive=[([[0.5, 0], [0, 0]], np.cos)])
    cycle = model.periodic_state(2 * np.pi, [0, 1], check=False)
    close(cycle, model.evolve([80 * np.pi, 80 * np.pi + 1], "steady", check=False))
    with pytest.raises(pm.InputError, match="dissipators"):
        cycle.work  # noqa: B018


@pytest.mark.parametrize(
    "ask",
    [
        lambda state: state.density_matrix,
        lambda state: state.entropy,
        lambda state: state.noise("L"),
        lambda state: state.noise("L", omega=1.0),
        lambda state: state.correlation([1.0], "density"),
        lambda state: state.expect(C[0].dag() * C[0] * C[1].dag() * C[1]),
    ],
)
def test_what_needs_wicks_theorem_is_refused(ask):
    with pytest.raises(pm.InputError, match=r"not Gaussian.*balanced"):
        ask(extended(DEPHASING).steady_state(check=False))


def test_what_cannot_be_done_is_refused_by_name():
    hopping = extended([C[0].dag() * C[1]])
    state = hopping.steady_state(check=False)
    assert state.solver == "balanced"
    for call in (
        lambda: hopping.steady_state("covariance"),
        lambda: hopping.steady_state("sectors"),
        lambda: hopping.steady_state("qutip"),
        lambda: hopping.steady_state("heom", depth=2),
        lambda: pm.exact.steady_state(hopping.model),
        lambda: state.entropy_production,
        lambda: state.heat_noise("L"),
    ):
        with pytest.raises(pm.InputError, match="dissipators"):
            call()
    alone = pm.Model(pm.System([[0, 1], [1, 0]], dissipators=DEPHASING), {})
    with pytest.raises(pm.NotUniqueError):
        pm.embed(alone).steady_state()


@pytest.mark.parametrize("rate", [0.0, 0.5])
@pytest.mark.parametrize("length", [2, 6, 30])
def test_a_dephased_chain_turns_from_ballistic_to_diffusive(length, rate):
    # Wide bands far above any energy of the chain in T are Markovian. The current is then that of
    # the boundary-driven XX chain with dephasing, in which the resistances add.
    h, width, T = np.eye(length, k=1) + np.eye(length, k=-1), 1.5, 1e4
    leads = {
        name: pm.Lead(pm.Lorentzian(width, 1e3), 1e3 * T, mu * 1e3 * T, site)
        for name, mu, site in [("L", 1, 0), ("R", -1, length - 1)]
    }
    system = pm.System(h, dissipators=[np.diag(np.sqrt(rate) * row) for row in np.eye(length)])
    state = pm.embed(pm.Model(system, leads), modes=1).steady_state(check=False)
    resistance = 2 / width + (width + (length - 1) * rate) / 2
    assert state.current("L") == pytest.approx(np.tanh(0.5) / resistance, rel=3e-3)


TIGHT = {"atol": 1e-12, "rtol": 1e-11, "nsteps": 10**6, "method": "dop853"}


@pytest.mark.slow
@pytest.mark.parametrize("rtol", [1e-2, 1e-4])
def test_the_error_bar_holds_the_errors_of_many_time_steps(rtol):
    sy, sz, decay, up = qutip.sigmay(), qutip.sigmaz(), [0.01 * qutip.sigmam()], qutip.basis(2, 0)
    system = pm.System(interaction=sz / 2, drive=[(0.1 * sy, np.cos)], dissipators=decay)
    times, H = np.linspace(0, 200, 21), [sz / 2, [0.1 * sy, lambda t: np.cos(t)]]
    (truth,) = qutip.mesolve(H, up, times, decay, e_ops=[sz], options=TIGHT).expect
    run = pm.evolve(pm.Model(system, {}), times, up, rtol=rtol)
    assert (abs(run.expect(sz) - truth) <= run.error.expect(sz)).all()
    assert run.error.expect(sz).max() < rtol


def test_the_error_bar_of_a_complete_hierarchy_holds_that_of_its_linear_solve():
    a = qutip.destroy(10)
    n = a.dag() * a
    H = 0.1 * n + 0.2 * n * n + 0.3j * (a - a.dag())
    state = pm.steady_state(pm.Model(pm.System(interaction=H, dissipators=[0.3 * a]), {}))
    truth = qutip.expect(n, qutip.steadystate(H, [0.3 * a]))
    assert abs(state.expect(n) - truth) <= state.error.expect(n) < 1e-3
