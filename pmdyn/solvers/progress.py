"""How a long run tells what it has reached: by a progress bar, or through `logging`."""

import logging
import time
from typing import Self

from .._base.progress import is_hidden
from .._numerics.stepping import progress_bar

_LOG = logging.getLogger("pmdyn")

_QUIET_SECONDS = 1.0
"""For so long no bar shows by itself, so a text for it need not be computed."""


class Progress:
    """The bar of one calculation. Where no bar can be shown, its texts go to the logger "pmdyn".

    Args:
        what: The calculation, as in "steady state".
        wanted: The user's argument `progress`. None shows a bar once the run proves long.
    """

    def __init__(self, what: str, wanted: bool | None) -> None:
        self.what, self.wanted = what, wanted
        self._start = time.monotonic()
        self._has_bar = not is_hidden(wanted)
        self._bar = progress_bar(None, what, wanted)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._bar.close()

    @property
    def is_read(self) -> bool:
        """Whether anybody would see a text now."""
        if self._has_bar:
            return bool(self.wanted) or time.monotonic() - self._start > _QUIET_SECONDS
        return self.wanted is None and _LOG.isEnabledFor(logging.INFO)

    def tick(self) -> None:
        """Keep the bar moving."""
        self._bar.update()

    def show(self, text: str) -> None:
        """Say what has been reached, as in "the current of 'L' is 0.0841 ± 0.0003"."""
        if self._has_bar:
            self._bar.set_postfix_str(text, refresh=bool(self.wanted))
        elif self.wanted is None:
            _LOG.info("%s after %.1f s: %s", self.what, time.monotonic() - self._start, text)
