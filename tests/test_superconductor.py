"""Superconducting leads, in the exact theory and in every solver."""

import warnings

import numpy as np
import pytest
import qutip
import superconducting as reference
from junctions import random_modes
from numpy.testing import assert_allclose

import pmdyn as pm

DOT = pm.Space(1, spin=True)
up, down = DOT.c(0, "up"), DOT.c(0, "down")
FIELD = np.array([[0.25, 0.15 - 0.2j], [0.15 + 0.2j, -0.1]])
LEVEL = 0.1 * np.eye(2)
TIMES = np.array([0.0, 0.5, 2.0])


def andreev(mu, gap=1.0, h=LEVEL, zero=0.0, T=0.05, **more):
    leads = {
        "N": pm.Lead(pm.WideBand(0.2), T, zero + mu, [0, 1]),
        "S": pm.Superconductor(pm.WideBand(0.6), gap, T, zero, **more),
    }
    return pm.Model(pm.System(h + zero * np.eye(2)), leads)


def josephson(phases=(0, np.pi / 2), level=0.0, J=(2.0, 2.0), V=0.0, T=0.02, eta=0.01, U=0.0):
    leads = {
        name: pm.Superconductor(pm.WideBand(rate), 1.0, T, side * V / 2, None, phase, eta)
        for name, rate, phase, side in zip("LR", J, phases, (1, -1), strict=True)
    }
    return pm.Model(pm.System(level * np.eye(2), U={(0, 1): U}), leads)


def unchecked_embed(model, modes):
    """Few modes, or modes that fit nothing, serve to compare solvers."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pm.AccuracyWarning)
        return pm.embed(model, modes)


def assert_same(ours, theirs, getters, atol):
    for get in getters:
        assert_allclose(get(ours), get(theirs), atol=atol)


def one_time(names):
    return [
        lambda state: state.covariance,
        lambda state: state.density_matrix,
        lambda state: state.expect(down * up),
        lambda state: [[state.current(k), state.heat_current(k)] for k in names],
    ]


STATISTICS = [
    lambda state: [state.cumulant(k, order) for k in "NS" for order in (2, 3, 4)],
    lambda state: state.noise("N", "S", omega=[0, 0.7]),
    lambda state: [state.heat_noise(k) for k in "NS"],
    lambda state: state.correlation([0.0, 1.2], "density"),
]
GREEN = [
    lambda state: state.retarded([-0.3, 0.8, 1.9]),
    lambda state: state.lesser([-0.3, 0.8, 1.9]),
    lambda state: state.correlation([-0.5, 1.2], "greater"),
    lambda state: state.correlation([1.2], "lesser"),
]

# The first two are from Nambu Green's functions, and the third from a Matsubara sum.
KNOWN = [(andreev(0.4), "N", 0.117767), (andreev(1.5), "N", 0.146657), (josephson(), "L", 0.382904)]


@pytest.mark.parametrize(("model", "lead", "current"), KNOWN)
def test_exact_currents(model, lead, current):
    state = pm.exact.steady_state(model)
    assert state.current(lead) == pytest.approx(current, rel=1e-5)
    assert sum(map(state.current, model.leads)) == pytest.approx(0, abs=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "lead", "current"), KNOWN)
def test_default_call(model, lead, current):
    state = pm.steady_state(model)
    assert abs(state.current(lead) - current) < state.error.current(lead) + 1e-6 < 0.01 * current


def test_supercurrent_of_an_asymmetric_junction_ignores_a_common_phase():
    expected = reference.matsubara_supercurrent(0.3, (1.4, 0.6), 2.1, 0.07, 0.03)
    for common in 0.0, 0.9:
        model = josephson((common, common + 2.1), 0.3, (1.4, 0.6), T=0.07, eta=0.03)
        assert pm.exact.steady_state(model).current("L") == pytest.approx(expected, rel=1e-8)


def test_one_fit_serves_all_phases():
    first, second = (pm.embed(josephson(x, eta=0.1, T=0.2), tol=0.03) for x in [(0, 1), (2, 3)])
    assert first.modes["L"] == first.modes["R"] == second.modes["L"]
    currents = [one.steady_state(check=False).current("L") for one in (first, second)]
    assert currents[0] == pytest.approx(currents[1], rel=1e-9)


def test_no_gap_is_a_normal_lead_and_a_small_one_is_close():
    leads = dict(andreev(0.4).leads, S=pm.Lead(pm.WideBand(0.6), 0.05, 0.0, [0, 1]))
    normal = pm.exact.steady_state(pm.Model(andreev(0.4).system, leads))
    assert pm.exact.steady_state(andreev(0.4, gap=0.0)).current("S") == normal.current("S")
    assert_same(pm.exact.steady_state(andreev(0.4, gap=1e-7)), normal, one_time("NS"), 1e-5)


def test_a_large_gap_is_local_pairing():
    model = andreev(0.4, gap=1e6, h=FIELD, phase=0.7)
    pair = -0.3 * np.exp(0.7j) * up.dag() * down.dag()
    system = pm.System(FIELD, interaction=pair + pair.dag())
    local = pm.exact.steady_state(pm.Model(system, {"N": model.leads["N"]}))
    assert_same(pm.exact.steady_state(model), local, one_time("N"), 1e-5)


@pytest.mark.slow
def test_andreev_states_carry_double_charge():
    # Rare pairs are a Poisson process of the charge 2, whose cumulants double with each order.
    state = pm.exact.steady_state(andreev(0.5, h=8 * np.eye(2), T=0.005))
    for name, sign in ("N", 1), ("S", -1):
        cumulants = [state.cumulant(name, order) for order in (1, 2, 3, 4)]
        assert_allclose(
            cumulants, (2.0 * sign) ** np.arange(1, 5) * state.current("N") / 2, rtol=1e-4
        )


@pytest.mark.slow
@pytest.mark.parametrize("center", [0.7, 0.2])
def test_evolution_equals_that_of_a_discrete_lead(center):
    # About its μ = 0.7 the first band is even, and the second is not.
    band, start = pm.Semicircle(0.8, 2.5, center), np.array([[0.7, 0.2j], [-0.2j, 0.4]])
    lead = pm.Superconductor(band, 0.6, 0.15, 0.7, phase=0.4)
    model, h = pm.Model(pm.System(FIELD + 0.7 * np.eye(2)), {"S": lead}), FIELD + 0.7 * np.eye(2)
    expected = reference.discrete_lead_evolution(
        h, band, band.bands[0], 0.6, 0.15, 0.7, 0.4, start, TIMES, levels=60
    )
    run = pm.exact.evolve(model, TIMES, start)
    found = run.covariance, run.expect(down * up), run.current("S"), run.heat_current("S")
    for ours, theirs in zip(found, expected, strict=True):
        assert_allclose(ours, theirs, atol=1e-6)


@pytest.mark.slow
def test_a_band_that_is_not_even_about_mu_is_fitted_as_a_matrix():
    lead = pm.Superconductor(pm.Lorentzian(0.8, 2.0, 1.0), 0.6, 0.3, 0.2, None, 0.4, 0.2)
    model = pm.Model(pm.System(FIELD), {"S": lead})
    extended = pm.embed(model, tol=3e-3)
    assert extended.modes["S"].zeta.shape[1] == 2
    runs = extended.evolve(TIMES, [1, 0], check=False), pm.exact.evolve(model, TIMES, [1, 0])
    assert_same(*runs, one_time("S"), 3e-3)


@pytest.mark.slow
def test_a_fine_fit_equals_the_exact_theory_with_spin_flips_and_a_far_zero_of_energy():
    model = andreev(1.2, h=FIELD, zero=7.0, T=0.2, phase=0.5, broadening=0.1)
    extended, exact = pm.embed(model, tol=3e-4), pm.exact.steady_state(model)
    getters = one_time("NS") + STATISTICS + [lambda s: s.differential_conductance("S", {"N": 1})]
    getters += [lambda s: s.retarded([6.7, 7.8]), lambda s: s.lesser([6.7, 7.8]), *GREEN[2:]]
    assert_same(extended.steady_state(check=False), exact, getters, 1e-3)
    unshifted = pm.exact.steady_state(andreev(1.2, h=FIELD, T=0.2, phase=0.5, broadening=0.1))
    assert_same(exact, unshifted, one_time("NS"), 1e-7)


def three_terminals(T=(0.3, 0.3, 0.3), mu=0.0, phase=1.1):
    band = pm.Lorentzian(0.5, 3.0)
    leads = {
        "N": pm.Lead(pm.Lorentzian(0.3, 2.0, 0.4), T[0], mu, [0, 1]),
        "L": pm.Superconductor(band, 0.8, T[1], broadening=0.1),
        "R": pm.Superconductor(band, 0.8, T[2], broadening=0.1, phase=phase),
    }
    return pm.Model(pm.System(FIELD), leads)


@pytest.mark.slow
def test_linear_response_is_the_slope_of_the_steady_state():
    def slope(dT, dmu):
        states = [
            pm.exact.steady_state(three_terminals(0.3 + s * np.array(dT), s * dmu))
            for s in (1e-4, -1e-4)
        ]
        flows = [[[one.current(k), one.heat_current(k)] for k in "NLR"] for one in states]
        return np.subtract(*flows).T / 2e-4

    by_mu, by_T = slope([0, 0, 0], 1), slope([0, 1, 0], 0)
    model = three_terminals()
    fitted = pm.embed(model, tol=1e-4).linear_response(check=False)
    for response, atol in (pm.exact.linear_response(model), 1e-7), (fitted, 3e-4):
        assert_allclose([response.current_by_mu[:, 0], response.heat_by_mu[:, 0]], by_mu, atol=atol)
        assert_allclose([response.current_by_T[:, 1], response.heat_by_T[:, 1]], by_T, atol=atol)
        assert response.conductance("N", "L") == pytest.approx(by_mu[0, 0], abs=atol)
        with pytest.raises(pm.InputError, match="phase wind"):
            response.conductance("L", "R")


def test_conductance_of_a_symmetric_andreev_dot():
    # Beenakker's formula 4e²/h · T²/(2 − T)², with the normal transmission T = 3/4 at resonance.
    response = pm.exact.linear_response(andreev(0.0, h=np.zeros((2, 2)), T=0.0))
    expected = 4 * 0.75**2 / (2 - 0.75) ** 2 / (2 * np.pi)
    assert response.conductance("N", "S") == pytest.approx(expected)
    assert response.conductance("S", "N") == pytest.approx(expected)


@pytest.mark.slow
def test_a_matrix_J_splits_cooper_pairs():
    # At a large gap, J = m·Γ over two orbitals is the pairing −(Γ/2) Σ m_ij c_i↑†c_j↓†.
    space, m = pm.Space(2, spin=True), np.array([[0.5, 0.3], [0.3, 0.4]])
    c, h = space.c, np.diag([0.2, 0.2, -0.1, -0.1])
    normal = {
        name: pm.Lead(pm.WideBand(0.3), 0.1, -0.5, space.sites(i)) for i, name in enumerate("LR")
    }
    pairs = sum(-m[i, j] / 2 * c(i, "up").dag() * c(j, "down").dag() for i, j in np.ndindex(2, 2))
    local = pm.exact.steady_state(pm.Model(pm.System(h, interaction=pairs + pairs.dag()), normal))
    weight, band = np.kron(m, np.eye(2)), pm.WideBand(1.0)
    for J in (
        weight * band,
        np.triu(np.tril(weight)) / 4 * band + (weight - np.triu(np.tril(weight)) / 4) * band,
    ):
        leads = normal | {"S": pm.Superconductor(J, 1e6, 0.1, sites=[(0, 1), (2, 3)])}
        state = pm.exact.steady_state(pm.Model(pm.System(h), leads))
        assert_same(state, local, [lambda one: [one.current("L"), one.current("R")]], 1e-5)


# Many-body solvers


def tiny(h, U, V=0.0, **normal):
    """Five modes in all: one for each spin of the superconductor, and one on spin up."""
    band = pm.Lorentzian(0.5, 1.0)
    leads = {
        "S": pm.Superconductor(band, 1.0, 0.2, phase=0.6, broadening=0.1),
        "N": pm.Lead(band, 0.3, 0.4, [0], **normal),
    }
    if V:
        leads["N"] = pm.Superconductor(pm.WideBand(0.5), 1.0, 0.2, V, broadening=0.1)
    modes = {"S": random_modes(0, 1), "N": random_modes(1, 1)}
    return unchecked_embed(pm.Model(pm.System(h, U={(0, 1): U}), leads), modes)


SOLVERS = ["sectors", "qutip", pm.solvers.Heom(depth=6), pm.solvers.Balanced(tol=1e-9)]


@pytest.mark.parametrize("solver", SOLVERS, ids=str)
def test_interacting_state_equals_that_of_the_equation_written_out(solver):
    def H(up, down):
        c = up, down
        one_body = sum(FIELD[i, j] * c[i].dag() * c[j] for i, j in np.ndindex(2, 2))
        return one_body + 1.3 * up.dag() * up * down.dag() * down

    extended = tiny(FIELD, 1.3)
    total, jumps, current = reference.explicit_equation(
        H, extended.modes["S"], 0.6, extended.modes["N"]
    )
    rho = qutip.steadystate(total, jumps)
    state = extended.steady_state(solver, check=False)
    assert_allclose(state.density_matrix, rho.ptrace([0, 1]).full(), atol=1e-7)
    assert state.current("S") == pytest.approx(qutip.expect(current, rho), abs=1e-7)
    assert state.current("N") == pytest.approx(-state.current("S"), abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS, ids=str)
@pytest.mark.parametrize("h", [np.diag([0.25, -0.1]), FIELD], ids=["field", "spin flips"])
def test_many_body_solvers_equal_the_covariance(solver, h):
    extended = tiny(h, 0.0)
    ours, theirs = (extended.steady_state(one, check=False) for one in (solver, "covariance"))
    getters = one_time("NS") + GREEN + ([] if isinstance(solver, pm.solvers.Heom) else STATISTICS)
    assert_same(ours, theirs, getters, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS, ids=str)
def test_many_body_solvers_follow_shifts_and_winding_phases(solver):
    band, drives = pm.Lorentzian(0.5, 1.0), {"shift": np.sin, "coupling": np.cos}
    leads = dict(tiny(FIELD, 0.0).model.leads, N=pm.Lead(band, 0.3, 0.4, [0, 1], **drives))
    modes = {"S": random_modes(0, 1), "N": random_modes(1, 1)}
    shifted = unchecked_embed(pm.Model(pm.System(FIELD), leads), modes)
    for extended in shifted, tiny(FIELD, 0.0, V=0.8):
        ours, theirs = (
            extended.evolve(TIMES, [1, 0], x, check=False) for x in (solver, "covariance")
        )
        assert_same(ours, theirs, [*one_time("NS"), lambda run: run.entropy], 1e-6)


@pytest.mark.parametrize("V", [0.0, 0.8])
def test_to_qutip_uses_the_users_own_sites(V):
    extended = tiny(FIELD, 1.3, V)
    q, run = extended.to_qutip(), extended.evolve(TIMES, [1, 0], "sectors", check=False)
    observables = [q.number(1), q.operator(down * up), q.current("N"), q.energy_current("N")]
    options = {"atol": 1e-10, "rtol": 1e-8, "store_final_state": True}
    found = qutip.mesolve(
        q.H, q.initial_state([1, 0]), TIMES, q.c_ops, e_ops=observables, options=options
    )
    expected = (
        run.occupations[:, 1],
        run.expect(down * up),
        run.current("N"),
        run.energy_current("N"),
    )
    assert_allclose(np.array(found.expect)[:, 1:], np.array(expected)[:, 1:], atol=1e-6)
    assert_allclose(q.reduced_state(found.final_state).full(), run.density_matrix[-1], atol=1e-6)


# Two superconductors under a bias


@pytest.mark.slow
def test_multiple_andreev_reflection_equals_an_independent_floquet_calculation():
    V = 0.9
    model = josephson((0, 0.4), 0.1, (1.0, 0.7), V, T=0.05, eta=0.03)
    expected = reference.floquet_current(0.1, (1.0, 0.7), V, 0.05, 0.03, rungs=30)
    times = np.linspace(0, np.pi / V, 4)
    exact = pm.exact.periodic_state(model, np.pi / V, times)
    assert exact.average.current("L") == pytest.approx(expected, rel=1e-3)
    assert exact.average.power == pytest.approx(
        sum(map(exact.average.heat_current, "LR")), rel=1e-6
    )
    cycle = pm.embed(model, tol=3e-2).periodic_state(np.pi / V, times, check=False)
    assert_same(cycle, exact, one_time("LR"), 0.05 * expected)
    assert cycle.average.current("L") == pytest.approx(expected, rel=1e-2)


def test_a_continued_run_keeps_its_phase():
    extended = tiny(FIELD, 0.0, V=0.8)
    whole = extended.evolve([1.0, 1.5], check=False)
    rest = extended.evolve([0.0, 0.5], extended.evolve([1.0], check=False), check=False)
    assert_same(rest, whole, one_time("NS"), 1e-8)


# Errors, files and sweeps


def test_a_gap_that_nothing_relaxes_is_refused_with_the_remedy():
    model = josephson(eta=0.0)
    for call in pm.exact.steady_state, pm.exact.linear_response, pm.steady_state:
        with pytest.raises(pm.NotUniqueError, match=r"Andreev state.*broadening.*normal lead"):
            call(model)
    # In the limit of a strong coupling the Andreev states lie at ±Δ cos(φ/2).
    found = pm.exact.bound_states(josephson((0, 2.0), J=(1e5, 1e5), eta=0.0))
    assert_allclose(found.energies, np.cos(1.0) * np.array([-1, -1, 1, 1]), rtol=1e-4)


def test_a_bias_between_superconductors_names_its_period():
    model = josephson(V=0.5)
    for call in pm.exact.steady_state, pm.steady_state:
        with pytest.raises(pm.InputError, match=r"periodic_state with the period π/\|V\| = 6.283"):
            call(model)
    with pytest.raises(pm.InputError, match=r"repeats after π/V = 6.283"):
        pm.periodic_state(model, 5.0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sites": [0, 1, 2]}, "pairs of spin up and spin down"),
        ({"sites": 0}, "pairs of spin up and spin down"),
        ({"sites": [0, 0]}, "each once"),
        ({"gap": -1.0}, "gap"),
        ({"broadening": -0.1}, "broadening"),
        ({"J": np.diag([1.0, 0.5]) * pm.WideBand(1.0)}, "the same for both spins"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(pm.InputError, match=message):
        pm.Superconductor(**{"J": pm.WideBand(1.0), "gap": 1.0, "T": 0.1} | arguments)


def test_a_bias_must_leave_the_superconductor_grounded():
    with pytest.raises(pm.InputError, match="Keep it grounded"):
        pm.exact.steady_state(andreev(0.4)).differential_conductance("N", {"N": 0.5, "S": -0.5})


@pytest.mark.slow
@pytest.mark.parametrize("center", [0.0, 0.5])
def test_saved_results_keep_their_model_their_fits_and_their_errors(center, tmp_path):
    lead = pm.Superconductor(pm.Lorentzian(0.6, 3.0, center), 1.0, 0.2, phase=0.3, broadening=0.2)
    model = pm.Model(pm.System(FIELD), dict(andreev(0.4, T=0.2).leads, S=lead))
    extended = pm.embed(model, tol=1e-2)
    state = extended.steady_state()
    pm.save({"state": state, "extended": extended}, tmp_path / "run.json")
    loaded = pm.load(tmp_path / "run.json")
    assert loaded["state"].model == model
    assert_same(
        loaded["state"], state, [*one_time("NS"), lambda s: s.error.expect(down * up)], 1e-14
    )
    assert_same(loaded["extended"].steady_state(check=False), state, one_time("NS"), 1e-12)


def test_the_model_file_and_a_sweep_over_the_phase(tmp_path):
    text = """
        [parameters]
        phase = 1.0
        [system]
        orbitals = 1
        spin = true
        H = "0.3 * n(0)"
        [leads.L]
        J = {shape = "wide", rate = 1.4}
        gap = 1
        T = 0.07
        broadening = 0.03
        [leads.R]
        J = {shape = "wide", rate = 0.6}
        gap = 1
        T = 0.07
        orbitals = 0
        phase = "phase"
        broadening = 0.03
    """
    (tmp_path / "junction.toml").write_text(text)

    def point(phase):
        model = pm.read_model(tmp_path / "junction.toml", phase=phase)
        return {"current": pm.exact.steady_state(model).current("L")}

    data = pm.sweep(point, {"phase": [0.5, 2.1]})
    expected = [
        reference.matsubara_supercurrent(0.3, (1.4, 0.6), x, 0.07, 0.03) for x in (0.5, 2.1)
    ]
    assert_allclose(data["current"], expected, rtol=1e-7)
    (tmp_path / "junction.toml").write_text(text.replace("gap = 1", "", 1))
    with pytest.raises(pm.InputError, match="gap"):
        pm.read_model(tmp_path / "junction.toml")


@pytest.mark.slow
def test_verify_passes_a_good_fit_and_fails_a_poor_one():
    model = andreev(0.4, T=0.2, broadening=0.1)
    report = pm.verify(pm.embed(model, tol=1e-3))
    assert report["current S"].exact == pytest.approx(pm.exact.steady_state(model).current("S"))
    assert report["current S"].error < 1e-3
    assert all(check.passed for check in report.checks)
    assert pm.verify(unchecked_embed(model, 2))["current S"].error > 1e-2
