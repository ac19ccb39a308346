"""The many-body solver, beside QuTiP's `mesolve` and `steadystate` on the same extended system.

    python benchmarks/many_body.py [--quick] [--largest] [--peer-modes 12]

The model is an Anderson junction: a spinful level with U = 2 between two Lorentzian leads.
`--largest` adds the steady state of 14 modes. QuTiP runs up to `--peer-modes`; two more modes cost
it at least 16 times the time and the memory.

QuTiP's methods and tolerances are first tried on a small case, and the fastest that gives the
occupation and the current to 1e-7 is used. pmdyn runs at its fixed, tighter tolerances. Neither
the fits nor QuTiP's Hamiltonian and collapse operators are timed. Each run has a process of its
own, whose growth in resident memory is sampled.
"""

import argparse
import multiprocessing
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import psutil
import qutip
from markdown_table import print_table
from timing import timed

import pmdyn as pm
from pmdyn.accuracy.extended import embedding_of
from pmdyn.solvers.qutip_model import liouvillian_memory

ACCURACY = 1e-7
TIMES = np.linspace(0, 5, 51)
BAND = pm.Lorentzian(0.5, 1.0)

# The smallest cases are poor fits, which does not matter to a comparison of solvers.
warnings.simplefilter("ignore", pm.AccuracyWarning)
warnings.filterwarnings("ignore", "mesolve and steadystate would need")

Job = Callable[[], Any]
Prepare = Callable[[pm.Extended], Job]


def embedded(system: pm.System, sites: tuple[Any, Any], left: int, right: int) -> pm.Extended:
    leads = {
        name: pm.Lead(BAND, T=0.1, mu=mu, sites=where)
        for name, mu, where in zip("LR", (0.25, -0.25), sites, strict=True)
    }
    return pm.embed(pm.Model(system, leads), modes={"L": left, "R": right})


def anderson(modes: int) -> pm.Extended:
    system, count = pm.System(-0.8 * np.eye(2), U={(0, 1): 2.0}), modes // 2 - 1
    return embedded(system, ([0, 1], [0, 1]), count - count // 2, count // 2)


def double_dot(modes: int) -> pm.Extended:
    system = pm.System([[-0.8, 0.4], [0.4, 0]], U={(0, 1): 2.0})
    return embedded(system, (0, 1), modes // 2 - 1, modes // 2 - 1)


def observed(state: Any) -> np.ndarray:
    return np.array([state.occupations[..., 0], state.current("L")])


def our_evolution(extended: pm.Extended) -> Job:
    return lambda: observed(extended.evolve(TIMES, solver="sectors", progress=False, check=False))


def our_steady_state(extended: pm.Extended) -> Job:
    return lambda: observed(extended.steady_state("sectors", progress=False, check=False))


def our_spectrum(extended: pm.Extended) -> Job:
    state = extended.steady_state("sectors", progress=False, check=False)
    return lambda: state.spectral_function(np.linspace(-6, 6, 2000))


def mesolve(extended: pm.Extended, **options: Any) -> Job:
    q = extended.to_qutip()
    run = partial(qutip.mesolve, q.H, q.initial_state(), TIMES, q.c_ops, options=options)
    operators = [q.number(0), q.current("L")]
    return lambda: np.real(run(e_ops=operators).expect)


def steadystate(extended: pm.Extended, **options: Any) -> Job:
    q = extended.to_qutip()
    run, operators = partial(qutip.steadystate, q.H, q.c_ops), [q.number(0), q.current("L")]
    return lambda: np.real(qutip.expect(operators, run(**options)))


def mesolve_settings() -> Iterator[list[Prepare]]:
    """For each method, its settings from the loosest tolerance to the tightest."""
    for method in "adams", "dop853", "vern7", "tsit5":
        for matrix_form in True, False:
            yield [
                partial(mesolve, method=method, matrix_form=matrix_form, rtol=tol, atol=tol / 100)
                for tol in (1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9)
            ]


def steadystate_settings() -> Iterator[list[Prepare]]:
    """The iterative solvers: the direct one takes minutes already at 8 modes."""
    for solver in "lgmres", "gmres", "bicgstab", "gcrotmk":
        yield [
            partial(steadystate, solver=solver, rtol=tol, atol=0, maxiter=2000)
            for tol in (1e-5, 1e-6, 1e-7, 1e-8, 1e-9)
        ]


def fastest(
    methods: Iterator[list[Prepare]], ours: Prepare, extended: pm.Extended
) -> list[Prepare]:
    """The settings of the fastest method, from the loosest that is accurate enough."""
    expected, found = ours(extended)(), []
    for settings in methods:
        for k, prepare in enumerate(settings):
            try:
                values, seconds = timed(prepare(extended))
            except (RuntimeError, ValueError):
                break
            if abs(values - expected).max() < ACCURACY:
                found.append((seconds, settings[k:]))
                break
    return min(found, key=lambda entry: entry[0])[1]


class Run(NamedTuple):
    values: np.ndarray
    seconds: float
    peak: float

    def __str__(self) -> str:
        return f"{self.seconds:.3g} s, {self.peak / 2**20:.0f} MiB"


def work(prepare: Prepare, small: pm.Extended, extended: pm.Extended, pipe: Any) -> None:
    prepare(small)()  # This loads the libraries and the compiled kernels.
    before, job = psutil.Process().memory_info().rss, prepare(extended)
    pipe.send(before)
    pipe.send(timed(job))


def measured(prepare: Prepare, extended: pm.Extended) -> Run:
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=work, args=(prepare, anderson(6), extended, sender), daemon=True)
    child.start()
    sender.close()
    before = peak = receiver.recv()
    watched = psutil.Process(child.pid)
    while not receiver.poll(0.01):
        peak = max(peak, watched.memory_info().rss)
    values, seconds = receiver.recv()
    child.join()
    return Run(values, seconds, peak - before)


def comparison(ours: Prepare, settings: list[Prepare], modes: int, with_peer: bool) -> list[Any]:
    extended = anderson(modes)
    own = measured(ours, extended)
    if not with_peer:
        return [modes, own, "not run", "", "", ""]
    needed = liouvillian_memory(embedding_of(extended).problem) / 2**30
    if settings[0].func is steadystate and needed > psutil.virtual_memory().available / 2**30:
        return [modes, own, f"would need {needed:.0f} GiB", "", "", ""]
    for prepare in list(settings):
        peer = measured(prepare, extended)
        if (difference := abs(peer.values - own.values).max()) < ACCURACY:
            break
        if len(settings) > 1:
            del settings[0]  # too loose for the larger sizes too
    shown = {k: v for k, v in prepare.keywords.items() if k not in ("atol", "maxiter")}
    options = ", ".join(f"{name}={value}" for name, value in shown.items())
    return [modes, own, peer, options, f"{difference:.0e}", f"{peer.seconds / own.seconds:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="6 and 8 modes only")
    parser.add_argument("--largest", action="store_true", help="add 14 modes")
    parser.add_argument("--peer-modes", type=int, default=10, help="the most modes for QuTiP")
    options = parser.parse_args()
    sizes = [6, 8] if options.quick else [6, 8, 10, 12]
    trial = anderson(6 if options.quick else 8)
    for title, ours, methods, more in (
        ("Evolution to t = 5", our_evolution, mesolve_settings(), []),
        ("Steady state", our_steady_state, steadystate_settings(), [14] * options.largest),
    ):
        print(f"{title}\n")
        settings = fastest(methods, ours, trial)
        print_table(
            ["Modes", "pmdyn", "QuTiP", "QuTiP's settings", "Difference", "Speed-up"],
            (comparison(ours, settings, n, n <= options.peer_modes) for n in sizes + more),
        )
    modes = sizes[-1]
    cases = (
        (f"Spinless double dot, {modes} modes: steady state", our_steady_state, double_dot(modes)),
        (f"Anderson, {modes - 2} modes: 2,000 energies of A(ω)", our_spectrum, anderson(modes - 2)),
    )
    print_table(["Case", "pmdyn"], ([name, measured(*case)] for name, *case in cases))


if __name__ == "__main__":
    main()
