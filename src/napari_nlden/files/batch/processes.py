"""Other processes for a batch of many small images, on which threads would wait for the GIL.

They are loky's. Unlike those of `multiprocessing`, they do not import the caller's script, which
may have no guard against that, and they can be killed within a job.
"""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import wait
from typing import TYPE_CHECKING, Any

from napari_nlden import paths, scratch
from napari_nlden.compute.compiled import threads

if TYPE_CHECKING:  # a new process is to ignore Ctrl-C before it spends time on NumPy
    from napari_nlden.files.batch.job import Job
    from napari_nlden.files.batch.report import Record

BYTES = 400 * 2**20  # of one process with a job
_POLL_SECONDS = 0.05
_PARENT_POLL_SECONDS = 0.5
_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def are_possible() -> bool:
    """Tell whether ``sys.executable`` is Python. In a frozen program it is that program itself."""
    is_nuitka = hasattr(sys.modules.get("__main__"), "__compiled__")
    return bool(sys.executable) and not getattr(sys, "frozen", False) and not is_nuitka


class Process:
    """Runs one job at a time, once it has loaded or compiled what a ``like`` job needs.

    Each is a pool of its own, since the death of one worker would end all others of its pool.
    """

    def __init__(self, like: "Job") -> None:
        from loky import ProcessPoolExecutor
        from loky.backend import get_context

        self._job: Job | None = None
        self._pool = ProcessPoolExecutor(
            max_workers=1,
            context=get_context("loky"),
            initializer=_settle_in,
            initargs=(os.getpid(),),
            env=dict.fromkeys(_BLAS_THREADS, "1"),
        )
        self._answer = self._pool.submit(_on_one_thread, like.warm_up)

    def run(self, job: "Job", poll: Callable[[], object]) -> "Record | None":
        """Return the job's row, or ``None`` if the process is not ready yet, or has died.

        Raising from ``poll`` ends the wait; `close` then ends the job.
        """
        if not self._answer.done() or self._answer.exception():
            return None
        try:
            self._job, self._answer = job, self._pool.submit(_on_one_thread, job.run)
        except RuntimeError:  # it has died since its last job
            return None
        while wait([self._answer], _POLL_SECONDS).not_done:
            poll()
        return None if self._answer.exception() else self._answer.result()

    def close(self) -> None:
        """Kill the process, which may be stuck, and remove whatever it has half written."""
        self._pool.shutdown(kill_workers=True)
        if self._job is not None:
            scratch.sweep(paths.resolved(self._job.output))


def _on_one_thread(call: Callable[[], Any]) -> Any:
    with threads.limit(1):
        return call()


def _settle_in(parent: int) -> None:
    """Make a new process silent, deaf to Ctrl-C, which its parent handles, and end with that."""
    for name in ("SIGINT", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    null = os.open(os.devnull, os.O_WRONLY)
    for stream in (1, 2):
        os.dup2(null, stream)

    def outlive_no_parent() -> None:
        while scratch.is_running(parent):
            time.sleep(_PARENT_POLL_SECONDS)
        os._exit(1)

    threading.Thread(target=outlive_no_parent, daemon=True).start()
