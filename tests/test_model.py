import numpy as np
import pytest
import qutip
from numpy.testing import assert_allclose
from scipy import linalg

import pmdyn as pm
from pmdyn.model import fock
from pmdyn.model.hilbert import Hilbert
from pmdyn.model.initial import InitialState
from pmdyn.model.properties import schedule_of

LEAD = pm.Lead(pm.Semicircle(1, 1), T=0.1, mu=0, sites=2)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: pm.System([[0, 1j], [1j, 0]]), r"h must be Hermitian.*\(0, 1\)"),
        (lambda: pm.System([[0, 1e-24], [0, 0]]), "Hermitian"),
        (lambda: pm.System([0, 1]), "square"),
        (lambda: pm.System([[0]], U={(0, 1): 1}), "site 1 is out of range"),
        (lambda: pm.System([[0]], U={(0, 0): 1}), "spin-orbitals"),
        (lambda: pm.System([[0]], interaction=qutip.sigmax()), "parity"),
        (lambda: pm.System([[0]], drive=[(np.eye(3), np.sin)]), "like h"),
        (lambda: pm.Model(pm.System([[0]]), {"L": LEAD}), "lead 'L': site 2 is out of range"),
        (lambda: InitialState([1.5], Hilbert(1)), "between 0 and 1"),
        (lambda: InitialState([0, 1, 0], Hilbert(2)), "2 occupations"),
        (lambda: InitialState(np.array([1, 1]) / np.sqrt(2), Hilbert(1)), "even and odd"),
    ],
)
def test_bad_input_names_its_cause(build, words):
    with pytest.raises(pm.InputError, match=words):
        build()


def test_operators_and_gaussian_states_follow_qutip():
    c = [qutip.fdestroy(3, i) for i in range(3)]
    assert_allclose(fock.annihilator(3, 1).toarray(), c[1].full())
    h = np.array([[0.1, 0.3j, 0.2], [-0.3j, -0.4, 0.5], [0.2, 0.5, 0.0]])
    H = sum(h[i, j] * c[i].dag() * c[j] for i in range(3) for j in range(3))
    gibbs = (-H).expm().unit().full()
    C = np.linalg.inv(linalg.expm(h) + np.eye(3))
    assert_allclose(fock.gaussian_state(C), gibbs, atol=1e-14)
    assert_allclose(fock.covariance(gibbs), C, atol=1e-14)
    system = pm.System(h, drive=[(H, np.cos)])
    assert system.is_quadratic
    assert_allclose(system.drive.matrix(0.0), h)


def test_the_scan_finds_a_pulse_and_breakpoints_find_a_narrower_one():
    box = pm.System([[0]], drive=[([[1]], lambda t: float(50 <= t < 50.01))])
    assert_allclose(
        schedule_of(pm.Model(box, {})).segments(0, 100), [0, 50, 50.01, 100], atol=1e-12
    )
    narrow = [([[1]], lambda t: np.exp(-(((t - 50) / 1e-6) ** 2)))]
    marked = pm.System([[0]], drive=narrow, breakpoints=[50])
    edges = schedule_of(pm.Model(marked, {})).segments(0, 100)
    assert np.sum(abs(edges - 50) < 1e-5) >= 3
    smooth = pm.System([[0]], drive=[([[1]], np.sin)])
    assert len(schedule_of(pm.Model(smooth, {})).segments(0, 100)) < 40


def test_an_error_in_a_drive_names_the_function():
    def gate(t):
        return 1 / (t - 1)

    with pytest.raises(pm.InputError, match=r"gate of drive\[0\] failed at t = 1"):
        pm.System([[0]], drive=[([[1]], gate)]).drive.amplitudes([0, 1])


def test_a_drive_can_be_given_to_another_system():
    first = pm.System([[0.0]], drive=[([[0.5]], np.cos)])
    assert pm.System([[0.0]], drive=first.drive) == first
