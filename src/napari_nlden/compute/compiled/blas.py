"""Keep the linear algebra library from starting threads of its own."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_libraries = cache(ThreadpoolController)


class _SharedLimit:
    """One limit for the process: the first to enter sets it, and the last to leave lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._limit = ExitStack()
        self._users = 0

    def enter(self) -> None:
        with self._lock:
            if self._users == 0:
                self._limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
            self._users += 1

    def leave(self) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limit.close()


_one_thread = _SharedLimit()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to the thread that calls it, while anyone is inside: its own would fight ours."""
    _one_thread.enter()
    try:
        yield
    finally:
        _one_thread.leave()
