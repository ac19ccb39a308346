"""Every kind of QuTiP object is read as QuTiP means it, or refused by name."""

import numpy as np
import pytest
import qutip
from numpy.testing import assert_allclose

import pmdyn as pm

X, Z, LOWER = qutip.sigmax(), qutip.sigmaz(), qutip.sigmam()
PHONONS = pm.Semicircle(1.0, 1.0, 1.0)
QUBIT = pm.Model(pm.System(interaction=Z, dissipators=[LOWER]), {})

PLACES = {
    "interaction": lambda value: pm.System(interaction=value),
    "dissipator": lambda value: pm.System(dissipators=[value]),
    "drive": lambda value: pm.System(interaction=Z, drive=[(value, np.sin)]),
    "bath": lambda value: pm.BosonBath(PHONONS, 0.0, value),
    "local": lambda value: pm.Space(levels=[4]).local(0, value),
    "expect": lambda value: pm.embed(QUBIT).steady_state(check=False).expect(value),
}


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(
    ("value", "words"),
    [
        (qutip.lindblad_dissipator(LOWER), "a superoperator"),
        (qutip.to_choi(qutip.spre(Z)), "a superoperator"),
        (qutip.basis(2, 0), "a ket"),
        (qutip.basis(2, 0).dag(), "a bra"),
        (qutip.operator_to_vector(Z), "an operator-ket"),
        (qutip.Qobj(np.eye(6), dims=[[2, 3], [3, 2]]), "a space to itself"),
        (qutip.QobjEvo([Z, [X, lambda t: t]]), "must not depend on time"),
        ([Z, [X, "cos(t)"]], "must not depend on time"),
        ([X, lambda t: t], "must not depend on time"),
    ],
    ids=range(9),
)
def test_what_is_no_operator_is_refused_by_name(place, value, words):
    with pytest.raises((pm.InputError, TypeError), match=words):
        PLACES[place](value)


def test_a_many_body_operator_is_not_taken_for_a_matrix_over_the_sites():
    c, h = qutip.fdestroy(2, 0), np.eye(4)
    leads = {"L": pm.Lead(pm.Lorentzian(1, 1), 1.0, 0.0, sites=[0, 1, 2, 3])}
    model = pm.Model(pm.System(h), leads)
    calls = [
        lambda: pm.System(h, dissipators=[c]),
        lambda: pm.System(h, drive=[(c.dag() * c, np.sin)]),
        lambda: pm.Model(model.system, {"B": pm.BosonBath(PHONONS, 0.0, c.dag() * c)}),
        lambda: pm.exact.steady_state(model).expect(c.dag() * c),
        lambda: pm.evolve(model, [1.0], qutip.fock_dm([2, 2], [0, 1])),
    ]
    for call in calls:
        with pytest.raises(pm.InputError, match=r"acts on the tensor factors \[2, 2\]"):
            call()
    assert_allclose(pm.System(h, dissipators=[qutip.num(4)]).dissipators[0], np.diag(range(4)))


def test_factors_in_another_order_are_refused():
    H = qutip.tensor(qutip.num(3), Z, Z)
    with pytest.raises(pm.InputError, match=r"\[3, 2, 2\], found \[2, 6\]"):
        pm.System(interaction=H, dissipators=[qutip.tensor(LOWER, qutip.qeye(6))])
    a, _ = qutip.enr_destroy([3, 3], 2)
    with pytest.raises(pm.InputError, match=r"restricted.*found \[2, 3\]"):
        pm.System(dissipators=[a, qutip.tensor(LOWER, qutip.qeye(3))])


@pytest.mark.parametrize("layer", ["dense", "dia", "csr"])
def test_every_format_of_the_data_is_read(layer):
    H = (qutip.sigmay() + Z).to(layer)
    assert_allclose(pm.System(interaction=H).interaction.toarray(), [[1, -1j], [1j, -1]])


def test_energies_in_joules_do_not_vanish():
    H = qutip.Qobj(1e-24 * X.full())
    assert pm.System(interaction=H).interaction[0, 1] == 1e-24


def test_a_restricted_space_evolves_as_in_qutip():
    dims, times = [2, 3, 3], [0.0, 1.0]
    atom, a, b = qutip.enr_destroy(dims, 1)
    half = (0.7j * atom.dag() + b.dag()) * a
    H, start = half + half.dag(), qutip.enr_fock(dims, 1, [1, 0, 0])
    run = pm.evolve(pm.Model(pm.System(interaction=H, dissipators=[b]), {}), times, start)
    expected = qutip.mesolve(H, start, times, [b], e_ops=[a.dag() * a]).expect[0]
    assert_allclose(run.expect(a.dag() * a), expected, atol=1e-4)
