"""The records of quantum jumps, and their statistics."""

from collections.abc import Mapping
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from .._base import require
from .._base.table import table
from .._base.values import Array, Value, read_only
from .._console import legible
from ..errors import InputError
from ..model.system import Model
from .error import Info
from .missing import Missing, present
from .summary import rounded

if TYPE_CHECKING:
    import xarray as xr

_CONFIDENCE = 0.95
"""How often the error of a sample holds its true mean: about two standard errors."""

Records = Mapping[str, Array]
"""All jumps, one trajectory after the other. `counts` has the number of each trajectory's jumps;
`time`, `lead` (its index), `energy`, `direction` and `heat` have an entry for each jump."""


class Trajectories(Value):
    """Runs of an extended system in which every jump of a lead's modes is recorded.

    A jump puts a particle from a lead into one of its modes (direction +1), or takes one back (−1).
    It carries the mode's energy ε, and the heat ε − μ.

    Attributes:
        model: The model that was run.
        duration: The length of each trajectory.
        seed: The integer that repeats these trajectories, also if none was given.
        info: The fits that were used.
    """

    _fields = ("duration", "seed", "_records")
    model: Model
    duration: float
    seed: int
    info: Info
    _records: dict[str, Array]
    _fit_errors: dict[str, dict[str, float]] | Missing

    def __init__(
        self,
        model: Model,
        duration: float,
        seed: int,
        records: Records,
        fit_errors: Mapping[str, Mapping[str, float]] | Missing,
        info: Info,
    ) -> None:
        # fit_errors has what the fits add to the errors, by quantity and then by lead.
        if any(
            len(records[name]) != records["counts"].sum() for name in records.keys() - {"counts"}
        ):
            raise InputError("the records of the jumps do not have the lengths that they count")
        self._set(model=model, duration=duration, seed=seed, info=dict(info))
        self._set(_records={name: read_only(values) for name, values in records.items()})
        self._set(_fit_errors=fit_errors)

    def __len__(self) -> int:
        return len(self._records["counts"])

    @cached_property
    def jumps(self) -> tuple[np.recarray, ...]:
        """Each trajectory's jumps in order: rows of `time`, `lead`, `energy`, `direction`."""
        columns = {name: self._records[name] for name in ("time", "lead", "energy", "direction")}
        columns["lead"] = np.array(list(self.model.leads))[columns["lead"]]
        layout = np.dtype([(name, values.dtype) for name, values in columns.items()])
        rows = read_only(np.rec.fromarrays(list(columns.values()), layout))
        ends = np.cumsum([0, *self._records["counts"]])
        return tuple(rows[start:stop] for start, stop in pairwise(ends))

    def _summed(self, lead: str, name: str) -> Array:
        """The sum of one column over the jumps of a lead, in each trajectory."""
        leads = list(self.model.leads)
        is_own = self._records["lead"] == leads.index(require.choice("lead", lead, leads))
        trajectory = np.repeat(np.arange(len(self)), self._records["counts"])
        return np.bincount(trajectory[is_own], self._records[name][is_own], len(self))

    def transferred(self, lead: str) -> Array:
        """The net number of particles that left `lead`, in each trajectory.

        In a steady state its mean is `duration` × the current, and its variance grows at the rate
        of the noise.
        """
        return self._summed(lead, "direction").astype(int)

    def heat(self, lead: str) -> Array:
        """The heat that left `lead`, Σ direction · (ε − μ), in each trajectory."""
        heat = self._summed(lead, "heat") + 0.0
        if self.model.leads[lead].mu is None:
            raise InputError(f"lead {lead!r} has a distribution and no mu, so it gives no heat")
        return heat

    def current(self, lead: str) -> float:
        """The mean of `transferred` per time."""
        return float(self.transferred(lead).mean() / self.duration)

    def heat_current(self, lead: str) -> float:
        """The mean of `heat` per time."""
        return float(self.heat(lead).mean() / self.duration)

    @property
    def error(self) -> "MeanErrors":
        """The errors of `current` and `heat_current`: the sample's at 95%, plus the fits'."""
        return MeanErrors(self, present("the error estimate", self._fit_errors))

    def _quantities(self) -> dict[str, str]:
        """The means that all leads have, each with the name of its samples."""
        if any(lead.mu is None for lead in self.model.leads.values()):
            return {"current": "transferred"}
        return {"current": "transferred", "heat_current": "heat"}

    def to_dataset(self) -> "xr.Dataset":
        """`transferred` and `heat` by trajectory and lead, and their means with their errors."""
        import xarray as xr

        leads, found = list(self.model.leads), {}
        for mean, samples in self._quantities().items():
            values = np.stack([getattr(self, samples)(lead) for lead in leads], axis=-1)
            found[samples] = ["trajectory", "lead"], values
            found[mean] = ["lead"], values.mean(axis=0) / self.duration
            if not isinstance(self._fit_errors, Missing):
                errors = [getattr(self.error, mean)(lead) for lead in leads]
                found[f"{mean}_error"] = ["lead"], np.array(errors)
        return xr.Dataset(found, {"lead": leads}, {"duration": self.duration})

    def __repr__(self) -> str:
        jumps = len(self._records["time"])
        return f"Trajectories({len(self)} of duration {self.duration:g}, with {jumps} jumps)"

    def __str__(self) -> str:
        rows = []
        for name in self._quantities():
            for lead in self.model.leads:
                label, value = f"  {name.replace('_', ' ')} {lead}", getattr(self, name)(lead)
                if isinstance(self._fit_errors, Missing):
                    rows.append([label, f"{value:.6g}", ""])
                else:
                    error = getattr(self.error, name)(lead)
                    rows.append([label, rounded(value, error), f"± {error:.1e}"])
        return legible(f"{self!r}\n" + table([""] * 3, rows).lstrip("\n"))


class MeanErrors:
    """The estimated absolute errors of the means of `Trajectories`."""

    def __init__(self, runs: Trajectories, of_fits: Mapping[str, Mapping[str, float]]) -> None:
        self._runs, self._of_fits = runs, of_fits

    def current(self, lead: str) -> float:
        of_sample = sampling_error(self._runs.transferred(lead)) / self._runs.duration
        return of_sample + self._of_fits["current"][lead]

    def heat_current(self, lead: str) -> float:
        of_sample = sampling_error(self._runs.heat(lead)) / self._runs.duration
        return of_sample + self._of_fits["heat_current"][lead]


def sampling_error(samples: Array) -> float:
    """The error of the mean of `samples`. It is infinite if they do not scatter at all."""
    if not np.ptp(samples):
        return float("inf")
    student = special.stdtrit(len(samples) - 1, (1 + _CONFIDENCE) / 2)
    return float(student * samples.std(ddof=1) / np.sqrt(len(samples)))


def stored_parts(runs: Trajectories) -> tuple[Records, Mapping[str, Mapping[str, float]] | Missing]:
    """The arguments `records` and `fit_errors` that build `runs` again."""
    return runs._records, runs._fit_errors
