"""The four commands. Each writes its files before it prints, so a closed pipe loses nothing."""

from argparse import Namespace
from importlib import import_module
from pathlib import Path
from types import ModuleType

import numpy as np

from .._base import disk, require
from .._base.values import Array
from ..accuracy.verification.verify import verify
from ..errors import InputError
from ..files import storage
from ..files.model_file import Study
from ..results.evolution import Evolution
from ..results.steady import SteadyState
from ..results.trajectories import Trajectories
from ..sweeps.sweep import sweep
from . import tables
from .task import Task


def execute(options: Namespace) -> int:
    """Check the files to be written, and then run the command."""
    task = Task(options)
    study = task.study()
    options.output = [disk.as_path("--output", path) for path in options.output]
    options.figure = options.figure and disk.as_path("--figure", options.figure)
    _check_targets(options, task)
    if options.figure and options.command in ("run", "sweep") and not study.model.leads:
        raise InputError("--figure draws the leads' currents or spectra; draw from the --output")
    command = {"fit": _fit, "run": _run, "verify": _verify, "sweep": _sweep}[options.command]
    return command(options, task, study)


def _check_targets(options: Namespace, task: Task) -> None:
    tabular = options.command in ("run", "sweep")
    targets = [(path, storage.SUFFIXES if tabular else [".json"]) for path in options.output]
    targets += [(options.figure, [".png", ".pdf", ".svg"])] if options.figure else []
    needed = [*task.file.sources, *filter(None, [getattr(options, "checkpoint", None)])]
    for path, endings in targets:
        disk.check_writable(path)
        with disk.blaming(path):
            require.choice("ending", path.suffix.lower(), endings)
            if path.resolve() in (Path(one).expanduser().resolve() for one in needed):
                raise InputError("this command reads that file; give the output another name")


def _save(value: object, options: Namespace, task: Task, study: Study) -> None:
    for path in options.output:
        storage.save(value, path, inputs=task.inputs(study))


def _figures() -> ModuleType:
    return import_module(".figures", __package__)


def _fit(options: Namespace, task: Task, study: Study) -> int:
    extended = task.embedded(study)
    _save(dict(extended.modes), options, task, study)
    if options.figure:
        _figures().fits(options.figure, extended)
    print(tables.fits(extended))
    return 0


def _run(options: Namespace, task: Task, study: Study) -> int:
    result, dataset = task.solved(study)
    solver = "jumps" if isinstance(result, Trajectories) else result.solver
    _save(dataset.assign_attrs(solver=solver, info=result.info), options, task, study)
    if options.figure and isinstance(result, Evolution):
        _figures().transient(options.figure, result, "current" in dataset)
    elif options.figure and isinstance(result, SteadyState):
        _figures().spectrum(options.figure, result, dataset)
    elif options.figure and isinstance(result, Trajectories):
        _figures().distributions(options.figure, result)
    fits = ", ".join(
        f"{name}: {fit['modes']} modes, weighted error {fit['weighted_error']:.1e}"
        for name, fit in result.info["fits"].items()
    )
    print(f"Solver: {solver}. Leads {fits}\n\n{tables.result(dataset)}")
    return 0


def _verify(options: Namespace, task: Task, study: Study) -> int:
    extended, run = task.embedded(study), study.run
    times = None if "period" in run else run.get("times")
    with disk.blaming(task.file.path):
        report = verify(extended, times, initial=run.get("initial"), period=run.get("period"))
    passed = bool(report.error <= options.max_error)
    verdict = {"passed": passed, "max_error": options.max_error}
    _save(verdict | report.to_dict(), options, task, study)
    if options.figure:
        _figures().errors(options.figure, report, options.max_error)
    outcome = "Passed: that is within" if passed else "FAILED: that is past"
    print(f"{report}\n{outcome} --max-error {options.max_error:g}")
    return 0 if passed else 1


def _sweep(options: Namespace, task: Task, study: Study) -> int:
    axes = {name: values for name, values in study.axes.items() if name not in task.chosen}
    if not axes:
        raise InputError(
            f"{task.file.path}: sweep: no parameter varies; under [sweep] give one that --set does "
            "not fix, as in bias = { start = -1, stop = 1, points = 21 }"
        )
    # A mistake that all points share shows here, once.
    task.study({name: study.parameters[name] for name in axes})
    transient = "times" in study.run and "period" not in study.run
    if options.figure and (len(axes) > 2 or transient):
        raise InputError(
            "--figure draws a steady or a mean current over one or two parameters; fix the others "
            "with --set, or draw from the --output"
        )
    bias = _bias(task, axes) if len(axes) == 2 else None
    if bias and "times" not in study.run and "period" not in study.run:
        task = task.with_slope(bias, 1e-4 * float(np.ptp(axes[bias])))
    try:
        dataset = sweep(
            task,
            axes,
            workers=options.workers,
            checkpoint=options.checkpoint,
            check_function=not options.trust_checkpoint,
        )
    except InputError as refusal:
        if not (options.checkpoint and "check_function=False" in str(refusal)):
            raise
        raise InputError(
            str(refusal).replace("check_function=False", "--trust-checkpoint")
        ) from None
    failed, total = dataset.attrs["failed"], int(np.prod(list(map(len, axes.values()))))
    if failed == total:
        return 1
    fixed = {name: value for name, value in study.parameters.items() if name not in axes}
    _save(dataset, options, task, study._replace(parameters=fixed))
    current = "mean_current" if "period" in study.run else "current"
    if options.figure and current in dataset:
        lead = next(iter(study.model.leads))
        drawn = dataset[current].sel(lead=lead).rename(f"current from {lead}")
        slope = dataset.sel(lead=lead).get("differential_conductance")
        error = dataset.sel(lead=lead).get(f"{current}_error")
        _figures().sweep(options.figure, drawn, bias, slope, error)
    print(tables.sweep(dataset, [*axes, "time"] if transient else [*axes], bool(options.output)))
    print(f"\n{total} points, {failed} failed")
    return 1 if failed else 0


def _bias(task: Task, axes: dict[str, Array]) -> str | None:
    """The parameter that is the first lead's μ minus the last one's, if there is one."""

    def drop(name: str, value: float) -> float:
        first, *_, last = [lead.mu for lead in task.study({name: value}).model.leads.values()] * 2
        return np.nan if first is None or last is None else first - last

    for name, values in axes.items():
        ends = values[[0, -1]]
        try:
            if ends[0] != ends[1] and np.allclose([drop(name, v) for v in ends], ends, 1e-9, 0):
                return name
        except InputError:
            continue
    return None
