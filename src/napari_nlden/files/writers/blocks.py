"""Put an array into a file block by block, computing a lazy one once and in bounded memory."""

import math
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextvars import copy_context
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from napari_nlden.compute import threads
from napari_nlden.compute.threads import Progress
from napari_nlden.files import cluster
from napari_nlden.files.source import Region
from napari_nlden.stacks.progress import Tracker


def regions(shape: Sequence[int], block: Sequence[int]) -> list[Region]:
    """Cut an array into blocks of this shape."""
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
    edges = [np.cumsum((0, *lengths)).tolist() for lengths in data.chunks]
    writes = data.map_blocks(
        partial(_write_chunk, target, edges),
        chunks=(1,) * data.ndim,
        meta=np.empty((0,) * data.ndim, bool),
    )
    tracker = Tracker(progress)
    if (client := cluster.active_client()) is None:
        _compute_here(writes, tracker)
        return
    futures = client.compute(writes.to_delayed().ravel().tolist(), optimize_graph=False)
    for future in cluster.completed(client, futures, tracker.poll):
        future.result()
        tracker.part(1 / math.prod(data.numblocks))(1.0)


def _write_chunk(
    target: Any, edges: list[list[int]], values: np.ndarray, block_id: tuple[int, ...]
) -> np.ndarray:
    region = tuple(slice(*along[at : at + 2]) for along, at in zip(edges, block_id, strict=True))
    target[region] = values
    return np.ones((1,) * values.ndim, bool)


def _compute_here(writes: Any, tracker: Tracker) -> None:
    """Compute on threads that see a cancel, and that have all stopped when this returns."""
    from dask.local import get_async

    stopped = threading.Event()
    advance = tracker.part(1.0)

    def check() -> None:
        if stopped.is_set():
            raise CancelledError
        tracker.poll()

    def after_task(key: Any, result: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
        done = len(state["finished"])
        advance(done / (done + sum(len(state[name]) for name in ("ready", "waiting", "running"))))

    count = threads.worker_count()
    with ThreadPoolExecutor(count) as pool, threads.watch(check):

        def submit(task: Callable[..., Any], *inputs: Any) -> Any:
            return pool.submit(copy_context().run, partial(task, *inputs))

        # Passed, not registered: a registered callback would also fire on the viewer's own reads.
        callbacks = [(None, None, None, after_task, None)]
        try:
            writes.compute(scheduler=partial(get_async, submit, count, callbacks=callbacks))
        finally:
            stopped.set()
