"""The threads under the compiled loops, and the checkpoints that can cancel their work."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

from napari_nlden.compute.compiled import limits

Item = TypeVar("Item")
Result = TypeVar("Result")

_workers: ContextVar[int | None] = ContextVar("workers", default=None)
_watcher: ContextVar[Callable[[], object] | None] = ContextVar("watcher", default=None)
_POLL_SECONDS = 0.05
_GRACE = 1.5  # seconds that a thread gets to end after Ctrl-C


@contextmanager
def _set(variable: ContextVar[Any], value: object) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


@contextmanager
def limit(workers: int | None) -> Iterator[None]:
    """Use at most this many threads inside the block; ``None`` keeps the present limit."""
    if workers is not None and (not isinstance(workers, Integral) or workers < 1):
        raise ValueError(f"workers is {workers!r}; give a whole number from 1, or None for all")
    with _set(_workers, workers or _workers.get()):
        yield


@contextmanager
def watch(callback: Callable[[], object] | None) -> Iterator[None]:
    """Call ``callback`` at every checkpoint inside the block; raising from it cancels."""
    with _set(_watcher, callback or _watcher.get()):
        yield


def checkpoint() -> None:
    """Give the watcher, if there is one, its chance to cancel."""
    if (callback := _watcher.get()) is not None:
        callback()


def worker_count() -> int:
    """Return the number of threads that `map_parallel` would use here."""
    return _workers.get() or limits.cores()


def spans(length: int, size: int) -> list[tuple[int, int]]:
    """Cut ``range(length)`` into (start, stop) pieces of at most ``size``."""
    return [(start, min(start + size, length)) for start in range(0, length, size)]


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    # One per process: a forked child inherits the pool but not its threads.
    return ThreadPoolExecutor(max(32, os.cpu_count() or 1), thread_name_prefix="nlden")


def map_parallel(
    function: Callable[[Item], Result], items: Iterable[Item], most: int = 2**31
) -> list[Result]:
    """Apply ``function`` to every item on the pool, and return the results in order.

    At ``most`` so many items are worked on at once, one of them by the calling thread. Calls made
    from inside ``function`` share the threads that are left, and any thread may call the watcher.
    """
    queue = list(enumerate(items))
    results: list[Any] = [None] * len(queue)
    pending = iter(queue)  # all threads take their next item from here
    failed: list[BaseException] = []

    def drain() -> None:
        try:
            for index, item in pending:
                if failed:
                    return
                checkpoint()
                results[index] = function(item)
        except BaseException as error:
            failed.append(error)
            raise

    # One item needs no count of the cores, which takes a system call.
    threads = min(worker_count(), len(queue), most) if len(queue) > 1 else 1
    if threads <= 1:
        drain()
        return results
    with _set(_workers, worker_count() // threads):
        futures = [_pool(os.getpid()).submit(copy_context().run, drain) for _ in range(threads - 1)]
        try:
            drain()
        finally:
            started = [future for future in futures if not future.cancel()]
            interrupted = any(isinstance(error, KeyboardInterrupt) for error in failed)
            _wait(started, interrupted)
    for future in started:
        future.result()
    return results


def _wait(futures: list[Future[None]], interrupted: bool) -> None:
    """Wait for threads; after Ctrl-C only briefly, as one may be stuck on a disk."""
    if interrupted:
        wait(futures, _GRACE)
        return
    while wait(futures, _POLL_SECONDS).not_done:  # on Windows, Ctrl-C does not end a longer wait
        pass
