"""One rising fraction from pieces of work that run side by side."""

import threading
import time
from collections.abc import Callable

Progress = Callable[[float], object]
_PAUSE = 0.05  # seconds between calls that report nothing new and are only a chance to cancel


class Tracker:
    """Passes progress on: from one thread at a time, never falling, and never after a cancel."""

    def __init__(self, progress: Progress | None) -> None:
        self._progress = progress
        self._lock = threading.Lock()
        self._done = 0.0
        self._told_at = -_PAUSE
        self._cancel: BaseException | None = None

    def part(self, share: float) -> Progress:
        """Return the callback for a piece that is this share of all the work."""
        reached = 0.0

        def advance(fraction: float) -> None:
            nonlocal reached
            with self._lock:
                self._done += share * max(0.0, fraction - reached)
                reached = max(reached, fraction)
                self._tell()

        return advance

    def poll(self) -> None:
        """Give the caller a chance to cancel."""
        if self._cancel is not None or time.monotonic() - self._told_at >= _PAUSE:
            with self._lock:
                self._tell()

    def cancel(self, reason: BaseException) -> None:
        """Have every thread raise this at its next report or poll."""
        self._cancel = self._cancel or reason

    def finish(self) -> None:
        """Report exactly 1."""
        self._done = 1.0
        self._tell()

    def _tell(self) -> None:
        if self._cancel is not None:
            raise self._cancel  # so that the other threads stop too
        self._told_at = time.monotonic()
        if self._progress is not None:
            try:
                self._progress(min(self._done, 1.0))
            except BaseException as error:
                self._cancel = error
                raise
