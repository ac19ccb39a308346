"""The functions of time of a model whose superconductors are biased against each other."""

import math
from collections.abc import Mapping

from .._base.values import Value
from .schedule import Schedule


class _Turning(Value):
    """cos(2Vt − offset)."""

    _fields = ("V", "offset")
    V: float
    offset: float

    def __init__(self, V: float, offset: float) -> None:
        self._set(V=V, offset=offset)

    def __call__(self, t: float) -> float:
        return math.cos(2 * self.V * t - self.offset)


class WindingSchedule(Schedule):
    """A schedule that ends with cos 2Vt and sin 2Vt, for each superconductor at a voltage V.

    Attributes:
        windings: For each of those superconductors, the index of its cosine.
    """

    windings: dict[str, int]
    _voltages: dict[str, float]

    def __init__(self, plain: Schedule, voltages: Mapping[str, float]) -> None:
        couplings = {name: plain.functions[k] for name, k in plain.couplings.items()}
        shifts = {name: plain.functions[k] for name, k in plain.shifts.items()}
        super().__init__(plain.drive, couplings, shifts)
        phases = [_Turning(V, offset) for V in voltages.values() for offset in (0, math.pi / 2)]
        self._set(
            functions=(*plain.functions, *phases),
            windings={name: len(plain) + 2 * k for k, name in enumerate(voltages)},
            _voltages=dict(voltages),
        )

    def _name(self, k: int) -> str:
        for name, cosine in self.windings.items():
            if k in (cosine, cosine + 1):
                period = math.pi / abs(self._voltages[name])
                return f"the phase factor of {name!r}, which repeats after π/V = {period:.12g},"
        return super()._name(k)

    def drives_lead(self, name: str) -> bool:
        return name in self.windings or super().drives_lead(name)

    def weights(self, t: float) -> list[float]:
        """The static Hamiltonian already holds each cosine's value at t = 0."""
        values = super().weights(t)
        for k in self.windings.values():
            values[k] -= 1
        return values


def with_windings(schedule: Schedule, voltages: Mapping[str, float]) -> Schedule:
    """`schedule`, and the phases of the superconductors at these `voltages`, if there are any."""
    return WindingSchedule(schedule, voltages) if voltages else schedule
