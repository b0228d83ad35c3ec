"""Other processes for a batch of many small images, on which threads would wait for the GIL.

Not `multiprocessing`'s: those import the caller's script, which may have no guard against that,
outlive a parent that is killed, and cannot be stopped within a job.
"""

import _thread
import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

from napari_nlden.compute.compiled import threads
from napari_nlden.files.batch.job import Job
from napari_nlden.files.batch.report import Record

BYTES = 400 * 2**20  # of one process with a job
_POLL_SECONDS, _GRACE_SECONDS = 0.05, 2.0


class Process:
    """Runs one job at a time, once it has loaded or compiled what a ``like`` job needs."""

    def __init__(self, like: Job) -> None:
        start = f"import sys; sys.path[:] = {sys.path!r}; from {__name__} import serve; serve()"
        pipes: Any = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
        pipes["creationflags"] = getattr(subprocess, "CREATE_NO_WINDOW", 0)
        self._child: Any = subprocess.Popen(
            [sys.executable, "-c", start], stderr=subprocess.DEVNULL, **pipes
        )
        self._courier = ThreadPoolExecutor(1, "nlden-process")
        self._answer = self._courier.submit(self._ask, like.warm_up)

    def run(self, job: Job) -> Record | None:
        """Return the job's row, or ``None`` if the process is not ready yet, or has died."""
        if self._answer.done() and not self._answer.exception():
            self._answer = self._courier.submit(self._ask, job.run)
            while wait([self._answer], _POLL_SECONDS).not_done:
                threads.checkpoint()
            return None if self._answer.exception() else self._answer.result()
        return None

    def close(self) -> None:
        """End the process, which first removes anything that it has half written."""
        with suppress(OSError, subprocess.TimeoutExpired):
            self._child.stdin.close()
            self._child.wait(_GRACE_SECONDS)
        self._child.kill()
        self._courier.shutdown()
        self._child.stdout.close()
        self._child.wait()

    def _ask(self, call: object) -> Any:
        pickle.dump(call, self._child.stdin)
        self._child.stdin.flush()
        return pickle.load(self._child.stdout)


def serve() -> None:
    """Answer calls until the parent closes the pipe, or dies."""
    calls, answers = SimpleQueue[Any](), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must not pass for an answer

    def listen() -> None:
        with suppress(Exception):
            while True:
                calls.put(pickle.load(sys.stdin.buffer))
        _thread.interrupt_main()
        calls.put(sys.exit)

    threading.Thread(target=listen, daemon=True).start()
    with suppress(BaseException), threads.limit(1), threads.serial_blas():
        while True:
            pickle.dump(calls.get()(), answers)
            answers.flush()
    os._exit(0)  # taking the interpreter down would only keep the parent waiting
