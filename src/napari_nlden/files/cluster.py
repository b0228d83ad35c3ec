"""Work on dask.distributed, which is optional and loaded only by whoever starts a client."""

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

_POLL_SECONDS = 0.1


def connect(address: str) -> Any:
    """Return a client of this scheduler, which is the active one until it is closed."""
    try:
        from distributed import Client
    except ImportError as error:
        raise ImportError(
            'a scheduler needs the extra "cluster"; run: pip install "napari-nlden[cluster]"'
        ) from error
    try:
        client = Client(address)
    except (OSError, ValueError) as error:
        raise OSError(
            f"no dask scheduler answers at {address} ({error}); check the address"
        ) from error
    if not client.nthreads():
        warnings.warn(f"{address} has no workers yet; waiting for one", stacklevel=2)
    return client


def active_client() -> Any | None:
    """Return the default ``distributed.Client``, if there is one."""
    try:
        return sys.modules["distributed"].default_client()
    except (KeyError, AttributeError, ValueError):
        return None


def completed(client: Any, futures: list[Any], poll: Callable[[], object]) -> Iterator[Any]:
    """Yield each future as it ends; on any error, ``poll``'s too, cancel the rest.

    The list is emptied: while a finished future is held, losing its worker would run it again.
    """
    from distributed import as_completed

    waiting = {future.key: future for future in futures}
    finished = as_completed(futures, loop=client.loop)
    futures.clear()
    try:
        while waiting:
            poll()
            if finished.has_ready():
                yield waiting.pop(next(finished).key)
            else:
                time.sleep(_POLL_SECONDS)
    finally:
        client.cancel(list(waiting.values()))
