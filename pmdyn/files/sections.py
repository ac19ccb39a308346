"""What the sections of a model file stand for."""

from collections.abc import Callable
from dataclasses import fields
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np

from .._base import require
from ..baths.lattice import Lattice
from ..baths.lead import Lead
from ..baths.shapes import FlatBand, Lorentzian, Semicircle, WideBand
from ..baths.spectral import SpectralDensity
from ..baths.superconductor import Superconductor
from ..errors import InputError
from ..fitting.fit import request
from ..model.initial import InitialState
from ..model.properties import hilbert_of
from ..model.system import Model
from ..operators import Operator, Space
from ..results.probes import checked_probes
from ..solvers import SOLVERS, choice
from ..solvers.base import is_whole
from . import lead_entries, vibrations
from .entries import Entry, Reader
from .linked import TableReader, from_file, options_of
from .signal_entries import lead_signal
from .spectra import read_spectral_density
from .system_section import SystemSection, formula, formula_or_matrix

_SHAPES: dict[str, Callable[..., SpectralDensity]] = {
    "semicircle": Semicircle,
    "lorentzian": Lorentzian,
    "flat": FlatBand,
    "wide": WideBand,
    "ohmic": vibrations.ohmic,
    "lattice": Lattice,
}
_TABLE_OPTIONS = options_of(read_spectral_density)


def model(system: Entry, leads: Entry, baths: Entry, read_table: TableReader) -> Model:
    """The sections [system], [leads.NAME] and [baths.NAME]."""
    section = SystemSection(system)
    named = {name: _lead(one, section.space, read_table) for name, one in leads.named().items()}
    signals = [f for lead in named.values() for f in (lead.coupling, lead.shift)]
    center = section.system(signals, read_table)
    density = partial(_density, read_table=read_table)
    operator = partial(formula_or_matrix, space=section.space)
    bosons = {
        name: vibrations.bath(entry, hilbert_of(center), density, operator)
        for name, entry in baths.named().items()
    }
    with leads.blamed():
        if not (named or bosons or center.dissipators):
            raise InputError("there is none; add a section such as [leads.L]")
        if shared := named.keys() & bosons.keys():
            raise InputError(f"a bath has the name {min(shared)!r} too; give each its own")
        return Model(center, {**named, **bosons})


def observables(entry: Entry, model: Model) -> dict[str, Operator]:
    """The section [observables]: a formula for each name."""
    return {name: formula(one, model.system.space) for name, one in entry.named().items()}


def _density(J: Entry, read_table: TableReader) -> SpectralDensity:
    if not (terms := J.some(lambda term: _term(term, read_table))):
        raise InputError(f"{J.key}: the list is empty")
    with J.blamed():
        return reduce(add, terms)


def _lead(entry: Entry, space: Space, read_table: TableReader) -> Lead:
    readers: dict[str, Reader] = {
        "J": partial(_density, read_table=read_table),
        "T": Entry.real,
        "mu": Entry.real,
        "distribution": partial(lead_entries.distribution, read_table=read_table),
        "sites": lambda sites: sites.some(Entry.integer),
        "orbitals": lambda orbitals: orbitals.some(Entry.integer),
        "coupling": partial(lead_signal, read_table=read_table),
        "shift": partial(lead_signal, read_table=read_table),
    }
    required = ["J"] if "distribution" in entry.named() else ["J", "T", "mu"]
    kind: Callable[..., Lead] = Lead
    of_superconductor = dict.fromkeys(["gap", "phase", "broadening"], Entry.real)
    if entry.named().keys() & of_superconductor:
        kind, required = Superconductor, ["J", "gap", "T"]
        shared = "J", "T", "mu", "sites", "orbitals"
        readers = {name: readers[name] for name in shared} | of_superconductor
    parts = entry.table(readers, required)
    with entry.blamed():
        if "orbitals" in parts:
            if "sites" in parts:
                raise InputError("give either sites or orbitals")
            parts["sites"] = [site for i in parts.pop("orbitals") for site in space.sites(i)]
        return kind(**parts)


def _term(entry: Entry, read_table: TableReader) -> SpectralDensity:
    entries = entry.named()
    if "file" in entries or ("shape" not in entries and entries.keys() & _TABLE_OPTIONS):
        J = from_file(entry, read_spectral_density, read_table, matrix=id)
    elif "shape" in entries and entries["shape"].value == "lattice":
        J = lead_entries.lattice(entry)
    else:
        J = entry.shaped(_SHAPES, matrix=id, **({} if "shape" in entries else {"file": id}))
    if "matrix" not in entries:
        return J
    matrix = entries["matrix"].matrix()
    with entries["matrix"].blamed():
        return J * matrix


def fit(entry: Entry, model: Model) -> dict[str, Any]:
    """The section [fit], as arguments of `embed`."""

    def modes(counts: Entry) -> Any:
        if isinstance(counts.value, dict):
            return counts.table(dict.fromkeys(model.baths, Entry.integer))
        return counts.integer()

    def window(ends: Entry) -> Any:
        if ends.value in ("auto", "none"):
            return "auto" if ends.value == "auto" else None
        pair = ends.each(Entry.real, 2, '"auto", "none" or [low, high]')
        with ends.blamed():
            return require.interval("window", pair)

    options = entry.table(
        {
            "modes": modes,
            "tol": Entry.real,
            "method": Entry.text,
            "window": window,
            "max_modes": Entry.integer,
            "width_ratio": Entry.real,
            "merge": Entry.flag,
        }
    )
    count, tol, cap, ratio = map(options.get, ("modes", "tol", "max_modes", "width_ratio"))
    method = options.get("method", "thermal")
    with entry.blamed():
        for one in count.values() if isinstance(count, dict) else ():
            request(one, None, method, None, ratio)
        request(None if isinstance(count, dict) else count, tol, method, cap, ratio)
    return options


SOLVER_OPTIONS: dict[str, Reader] = {
    option.name: Entry.integer if is_whole(option) else Entry.real
    for kind in SOLVERS
    for option in fields(kind)
}


def _spectra(entry: Entry, space: Space) -> dict[str, Operator]:
    """By name, the operator B of the spectrum of B† with B."""
    return {name: formula(one, space) for name, one in entry.named().items()}


def _initial(entry: Entry, space: Space) -> str | Operator | list[float]:
    if entry.value == "steady":
        return "steady"
    if isinstance(entry.value, str) and "(" in entry.value:
        return formula(entry, space)
    return entry.each(Entry.real, what='"steady", or a list of occupations, or a formula')


def _trajectories(entry: Entry) -> dict[str, Any]:
    """The seed is required, so that the file fixes its result."""
    readers = {"duration": Entry.real, "count": Entry.integer, "seed": Entry.integer}
    return entry.table(readers, list(readers))


_OF_STEADY_STATES = ("noise", "omega", "self_energy", "spectra", "current_density", "floating")
_UNUSED = {
    "steady": ("initial",),
    "transient": _OF_STEADY_STATES,
    "periodic": ("initial", "self_energy", "current_density", "floating"),
    "stochastic": ("times", "period", "solver", *SOLVER_OPTIONS, *_OF_STEADY_STATES),
}
"""The keys of [run] that do not apply to each kind of run."""


def _kind_of_run(options: dict[str, Any]) -> str:
    for key, kind in ("trajectories", "stochastic"), ("period", "periodic"), ("times", "transient"):
        if key in options:
            return kind
    return "steady"


def run(entry: Entry, model: Model) -> dict[str, Any]:
    """The section [run]."""
    options = entry.table(
        {
            "rtol": Entry.real,
            "time_limit": Entry.real,
            "solver": Entry.text,
            **SOLVER_OPTIONS,
            "times": Entry.axis,
            "initial": partial(_initial, space=model.system.space),
            "period": Entry.real,
            "noise": Entry.flag,
            "omega": Entry.axis,
            "self_energy": Entry.flag,
            "spectra": partial(_spectra, space=model.system.space),
            "current_density": Entry.flag,
            "floating": lambda names: names.some(Entry.text),
            "trajectories": _trajectories,
        }
    )
    task = _kind_of_run(options)
    with entry.blamed():
        choice.checked_name(options.get("solver", "auto"))
        if extra := [name for name in _UNUSED[task] if name in options]:
            raise InputError(
                f"{extra[0]} does not apply to a {task} run; times asks for a transient, period "
                "for a periodic state, trajectories for jumps, and none for the steady state"
            )
        for name in "self_energy", "spectra", "current_density":
            if options.get(name) and "omega" not in options:
                raise InputError(f"{name} needs the energies omega")
        checked_probes(options.get("floating", ()), model)
        if "time_limit" in options:
            require.real("time_limit", options["time_limit"], positive=True)
        if "times" in options:
            require.times(options["times"])
        if isinstance(options.get("initial"), list):
            if len(options["initial"]) != model.system.size:
                raise InputError(f"initial needs {model.system.size} occupation(s), one a site")
            InitialState(np.array(options["initial"]), hilbert_of(model.system))
        elif isinstance(options.get("initial"), Operator):
            InitialState(options["initial"], hilbert_of(model.system))
    return options
