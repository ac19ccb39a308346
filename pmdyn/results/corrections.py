"""A steady state's `info`, which computes the correction of the heat noise when asked for it.

That correction costs an integral over the tails of all fits, which few users need. It is not kept,
so that a result never changes.
"""

from collections.abc import Callable, Mapping
from typing import Any

HeatNoiseCorrections = Callable[[], dict[str, float]]


class _Corrections(dict[str, Any]):
    def __init__(self, recorded: Mapping[str, Any], of_heat_noise: HeatNoiseCorrections) -> None:
        super().__init__(recorded)
        self._of_heat_noise = of_heat_noise

    def __missing__(self, key: str) -> dict[str, float]:
        if key != "heat_noise":
            raise KeyError(key)
        return self._of_heat_noise()


class SteadyInfo(dict[str, Any]):
    """A plain dict, but for `info["corrections"]["heat_noise"]`."""

    def __init__(self, recorded: Mapping[str, Any], of_heat_noise: HeatNoiseCorrections) -> None:
        super().__init__(recorded)
        self._of_heat_noise = of_heat_noise

    def __getitem__(self, key: str) -> Any:
        if key == "corrections":
            return _Corrections(self.get(key, {}), self._of_heat_noise)
        return super().__getitem__(key)
