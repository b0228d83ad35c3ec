"""Keep the linear algebra library from starting threads of its own."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_libraries = cache(ThreadpoolController)
_lock, _limit, _users = threading.Lock(), ExitStack(), [0]


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to the thread that calls it, while anyone is inside: its own would fight ours."""
    with _lock:
        if not _users[0]:
            _limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
        _users[0] += 1
    try:
        yield
    finally:
        with _lock:
            _users[0] -= 1
            if not _users[0]:
                _limit.close()
