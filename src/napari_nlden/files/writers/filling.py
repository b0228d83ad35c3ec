"""Put an array into a file block by block, computing a lazy one once and in bounded memory."""

import math
import threading
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextvars import copy_context
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from napari_nlden.compute.compiled import threads
from napari_nlden.compute.compiled.progress import Progress, Tracker
from napari_nlden.compute.regions import Region
from napari_nlden.files import cluster

Assign = Callable[[Region, np.ndarray], object]


def regions(shape: Sequence[int], block: Sequence[int]) -> list[Region]:
    spans = map(threads.spans, shape, block)
    return list(product(*([slice(*span) for span in along] for along in spans)))


def for_each(parts: list[Region], act: Callable[[Region], object], progress: Progress) -> None:
    """Call ``act`` for each region, on our threads."""
    tracker = Tracker(progress)

    def one(region: Region) -> None:
        act(region)
        tracker.part(1 / len(parts))(1.0)

    threads.map_parallel(one, parts)


def store(data: Any, target: Any, block: Sequence[int], progress: Progress) -> None:
    """Assign ``target[region]`` for each chunk of a dask array, or each ``block`` of NumPy's.

    With an active dask client the chunks are computed and written by its workers.
    """
    if isinstance(data, np.ndarray):
        for_each(regions(data.shape, block), lambda at: target.__setitem__(at, data[at]), progress)
        return
    tracker = Tracker(progress)
    share = 1 / math.prod(data.numblocks)
    if (client := cluster.active_client()) is None:

        def assign(region: Region, values: np.ndarray) -> None:
            target[region] = values
            tracker.part(share)(1.0)

        _compute_here(_writes(data, assign), tracker)
        return
    tasks = _writes(data, target.__setitem__).to_delayed().ravel().tolist()
    futures = client.compute(tasks, optimize_graph=False)
    for future in cluster.completed(client, futures, tracker.poll):
        future.result()
        tracker.part(share)(1.0)


def _writes(data: Any, assign: Assign) -> Any:
    """Return a dask array of which each chunk, to be computed, assigns one of ``data``."""
    edges = [np.cumsum((0, *lengths)).tolist() for lengths in data.chunks]
    name = f"write_chunk-{uuid.uuid4().hex}"
    meta = np.empty((0,) * data.ndim, bool)
    write = partial(_write_chunk, assign, edges)
    return data.map_blocks(write, name=name, chunks=(1,) * data.ndim, meta=meta)


def _write_chunk(
    assign: Assign, edges: list[list[int]], values: np.ndarray, block_id: tuple[int, ...]
) -> np.ndarray:
    spans = (along[at : at + 2] for along, at in zip(edges, block_id, strict=True))
    assign(tuple(slice(*span) for span in spans), values)
    return np.ones((1,) * values.ndim, bool)


def _compute_here(writes: Any, tracker: Tracker) -> None:
    """Compute on threads that see a cancel, and that have all stopped when this returns."""
    from dask.local import get_async

    stopped = threading.Event()

    def check() -> None:
        if stopped.is_set():
            raise CancelledError
        tracker.poll()

    count = threads.worker_count()
    with ThreadPoolExecutor(count) as pool, threads.watch(check):

        def submit(task: Callable[..., Any], *inputs: Any) -> Any:
            check()
            return pool.submit(copy_context().run, partial(task, *inputs))

        try:
            # No callbacks: the viewer may have registered a cache, which would keep every chunk.
            writes.compute(scheduler=partial(get_async, submit, count, callbacks=[]))
        finally:
            stopped.set()
