"""Work off the GUI thread, with progress and cancel."""

import logging
import threading
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from psygnal import Signal
from qtpy.QtCore import QObject, QTimer

from napari_nlden.compute.compiled import threads
from napari_nlden.compute.compiled.progress import Progress
from napari_nlden.files.errors import EXPECTED, one_line
from napari_nlden.widgets.common import warmup

Result = TypeVar("Result")

_POLL_MS = 25


class Cancelled(BaseException):
    """Unwinds a job. Not an `Exception`, so that a batch does not take it for one failure."""


def explain(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{one_line(error)}. Check the path and try again."
    if isinstance(error, EXPECTED):
        return one_line(error)
    logging.getLogger(__name__).error("unexpected error", exc_info=error)
    return f"{one_line(error)}. If this happens again, report it with the log (Help > Show logs)."


class Job:
    """What the work sees of its worker. Every method is safe on any thread."""

    def __init__(self) -> None:
        self.fraction = 0.0
        self.cancelled = False
        self.mail: deque[Callable[[], object]] = deque()

    def check(self) -> None:
        """Raise `Cancelled` if nobody waits for the result any more."""
        if self.cancelled or not threading.main_thread().is_alive():
            raise Cancelled

    def progress(self, fraction: float) -> None:
        """Report how much is done, from 0 to 1."""
        self.check()
        self.fraction = fraction

    def part(self, start: float, stop: float) -> Progress:
        """Return the progress callback of a step that takes this share of the job."""
        return lambda fraction: self.progress(start + fraction * (stop - start))

    def post(self, callback: Callable[..., object], *arguments: object) -> None:
        """Have ``callback`` called on the GUI thread, unless the job is cancelled first."""
        self.mail.append(partial(callback, *arguments))


class Worker:
    """Runs one job at a time.

    The thread never touches Qt: a timer collects its mail. So a job that outlives its widget
    harms nothing, and cancelling frees the widget at once, even while numba compiles.
    """

    busy_changed = Signal(bool)
    progressed = Signal(float)
    failed = Signal(str)

    def __init__(self, parent: QObject) -> None:
        self._job: Job | None = None
        self._thread: threading.Thread | None = None
        self._timer = QTimer(parent)
        self._timer.setInterval(_POLL_MS)
        self._timer.timeout.connect(self._poll)

    @property
    def busy(self) -> bool:
        """Whether a job is running whose result is still wanted."""
        return self._job is not None

    def start(self, work: Callable[[Job], Result], done: Callable[[Result], object]) -> None:
        """Run ``work`` on a thread in place of any present job, and pass its result to ``done``."""
        self.abandon()
        self._job = job = Job()
        self._thread = threading.Thread(
            target=self._run, args=(job, work, done, self._thread), name="nlden-worker"
        )
        self._thread.start()
        self._timer.start()
        self.busy_changed.emit(True)

    def abandon(self) -> None:
        """Stop the job without a signal, as suits a widget that is being destroyed."""
        if self._job is not None:
            self._job.cancelled = True
            self._job = None

    def cancel(self) -> None:
        """Stop the job; nothing more is heard of it."""
        if self.busy:
            self.abandon()
            self.busy_changed.emit(False)

    def _run(
        self,
        job: Job,
        work: Callable[[Job], Any],
        done: Callable[[Any], object],
        previous: threading.Thread | None,
    ) -> None:
        try:
            if previous is not None:
                previous.join()  # it may still be removing a half-written file
            warmup.load()
            job.check()
            with threads.watch(job.check):
                job.post(self._finish, done, work(job))
        except Cancelled:
            pass
        except Exception as error:
            job.post(self._finish, self.failed.emit, explain(error))

    def _finish(self, callback: Callable[[Any], object], value: object) -> None:
        self.cancel()
        callback(value)

    def _poll(self) -> None:
        if (job := self._job) is None:
            self._timer.stop()
            return
        self.progressed.emit(job.fraction)
        self.drain()

    def drain(self) -> None:
        """Deliver what the job has posted so far."""
        job = self._job
        try:
            while job is not None and job.mail and not job.cancelled:
                job.mail.popleft()()
        except Exception as error:
            self._finish(self.failed.emit, explain(error))
