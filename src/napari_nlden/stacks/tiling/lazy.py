"""Tiles as the chunks of a dask array."""

import math
import os
import threading
import uuid
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any

import dask.array as da
import numpy as np
from dask.array.utils import meta_from_array

from napari_nlden.compute.compiled import threads
from napari_nlden.compute.regions import extent
from napari_nlden.stacks.inputs import is_zarr, masked_like
from napari_nlden.stacks.tiling.running import TileFunction, contribution, tiles_at_once
from napari_nlden.stacks.tiling.tiles import Tile, Tiling

# Tiles read their pixels from the file themselves if that decodes each at most so many times.
# Volumes may decode more, since sharing their chunks would hold a whole slab in memory.
_PLANE_REREADS = 8
_VOLUME_REREADS = 64
_MOST_SOLVERS = 1024  # a thread is started only when none is idle


class _Solvers:
    """Runs as many tiles at once as memory allows, however many threads dask has.

    On threads of its own, since the allocator keeps freed memory for each that has ever solved.
    """

    def __init__(self, process: int) -> None:
        self._pool = ThreadPoolExecutor(_MOST_SOLVERS, thread_name_prefix="nlden-tile")
        self._turn = threading.Condition()
        self._running = 0

    def run(self, solve: Callable[[], np.ndarray], need: int) -> np.ndarray:
        workers = threads.worker_count()
        with self._turn:
            self._turn.wait_for(lambda: self._running < tiles_at_once(need, workers))
            self._running += 1
        try:
            with threads.limit(math.ceil(workers / self._running)):
                return self._pool.submit(copy_context().run, solve).result()
        finally:
            with self._turn:
                self._running -= 1
                self._turn.notify_all()


_solvers = cache(_Solvers)  # one for each process: a forked child inherits no threads


class _Recent:
    """The latest tiles, up to some bytes, so that stepping through planes solves each tile once."""

    def __init__(self, room: int) -> None:
        self._room = room
        self._lock = threading.Lock()
        self._tiles: OrderedDict[tuple[int, ...], np.ndarray] = OrderedDict()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Recent, (0,)  # a cluster keeps results by itself

    def get(self, index: tuple[int, ...], make: Callable[[], np.ndarray]) -> np.ndarray:
        """Return a tile that the caller may change."""
        with self._lock:
            tile = self._tiles.get(index)
        if tile is None:
            tile = make()
        if tile.nbytes > self._room:
            return tile
        with self._lock:
            self._tiles[index] = tile
            self._tiles.move_to_end(index)
            while sum(one.nbytes for one in self._tiles.values()) > self._room:
                self._tiles.popitem(last=False)
        return tile.copy()


@dataclass(frozen=True, eq=False)
class _Task:
    """Turns the padded input of a tile into what it gives. It may safely be run again."""

    function: TileFunction
    tiling: Tiling
    bytes_per_pixel: int
    store: Any
    recent: _Recent

    def __call__(
        self, values: np.ndarray | None = None, *, block_id: tuple[int, ...]
    ) -> np.ndarray:
        return self.recent.get(block_id, lambda: self._run(self.tiling[block_id], values))

    def _run(self, tile: Tile, values: np.ndarray | None) -> np.ndarray:
        before = self.store[tile.padded] if values is None else values
        return _solvers(os.getpid()).run(
            lambda: contribution(tile, before, self.function(before, tile, None)),
            need=self.tiling.largest * self.bytes_per_pixel,
        )


def defer_on_tiles(
    function: TileFunction, image: da.Array, tiling: Tiling, *, bytes_per_pixel: int, room: int
) -> da.Array:
    """Return a dask array of the new values. Tiles of several planes are kept in ``room`` bytes."""
    is_volume = tiling.ndim > 2
    store = _store(image, tiling, _VOLUME_REREADS if is_volume else _PLANE_REREADS)
    inputs = [_overlapped(image, tiling)] if store is None else []
    # A tile that fades gives its padding too.
    fades = any(tiling.fades)
    outputs = [[padded if fades else core for core, padded in cuts] for cuts in tiling.cuts]
    tiles = da.map_blocks(
        _Task(function, tiling, bytes_per_pixel, store, _Recent(room if is_volume else 0)),
        *inputs,
        name=f"denoise-{uuid.uuid4().hex}",
        chunks=tuple(map(extent, outputs)),
        meta=meta_from_array(image, dtype=np.float32),
    )
    return _faded(tiles, tiling)


def _faded(tiles: da.Array, tiling: Tiling) -> da.Array:
    """Add the far end of each tile to the start of the next, one axis after another."""
    for axis, fade in enumerate(tiling.fades):
        if not fade:
            continue
        before = (slice(None),) * axis
        edges = np.cumsum((0, *tiles.chunks[axis])).tolist()
        parts = [tiles[*before, :fade]]
        for start, stop in pairwise(edges[:-1]):
            inside = tiles[*before, start + fade : stop - fade]
            fading_out = tiles[*before, stop - fade : stop]
            fading_in = tiles[*before, stop : stop + fade]
            both = da.map_blocks(_sum, fading_in, fading_out, meta=meta_from_array(tiles))
            parts += [inside, both]
        tiles = da.concatenate([*parts, tiles[*before, edges[-2] + fade :]], axis)
    return tiles


def _sum(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return masked_like(np.ma.getdata(first) + np.ma.getdata(second), first)


def _store(image: da.Array, tiling: Tiling, rereads: int) -> Any:
    """Return the file behind a dask array, if each tile had best read from it by itself.

    Chunks that tiles share stay in memory until the last of them is done, which in a volume
    comes to a whole slab. Reading them again keeps memory flat and the graph small. That is safe
    for a zarr array, and for any array that names the ``piece`` which it decodes at once.
    """
    layer = f"original-{image.name}"  # where from_array and from_zarr keep their argument
    store = image.dask.layers.get(layer, {}).get(layer)
    piece = store.chunks if is_zarr(store) else getattr(store, "piece", None)
    if piece is None:
        return None
    decoded = math.prod(
        min(side + step - 1, length)
        for side, step, length in zip(tiling.sides, piece, image.shape, strict=True)
    )
    return store if decoded <= rereads * tiling.largest else None


def _overlapped(image: da.Array, tiling: Tiling) -> da.Array:
    """Return an array whose chunks are the padded tiles."""
    # Overlaps differ from tile to tile, to stay on the grid, so dask's map_overlap does not fit.
    for axis, cuts in enumerate(tiling.cuts):
        if any(core != padded for core, padded in cuts):
            image = da.concatenate(
                [image[(slice(None),) * axis + (span,)] for _, span in cuts], axis
            )
    chunks = tuple(tuple(span.stop - span.start for _, span in cuts) for cuts in tiling.cuts)
    # The threshold rules out intermediate chunks, which would be read whole for a single tile.
    return image.rechunk(chunks, threshold=np.inf, method="tasks")
