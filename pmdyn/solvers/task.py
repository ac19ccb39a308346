"""What a solver can be asked to do."""

from typing import Literal

Task = Literal["steady_state", "evolve", "periodic"]
