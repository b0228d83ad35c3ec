"""Tiles as the chunks of a dask array."""

import math
import os
import uuid
import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass
from functools import cache
from typing import Any

import dask.array as da
import numpy as np

from napari_nlden.compute.regions import within
from napari_nlden.compute.restore import bytes_per_pixel
from napari_nlden.stacks.channel import Channel
from napari_nlden.stacks.inputs import as_result, is_zarr
from napari_nlden.stacks.outcome import complaints
from napari_nlden.stacks.tiles import Tiling

# What the solves in one process may hold together, however many threads dask runs them on.
# Each solve is threaded itself, so the cores stay busy.
_PROCESS_BYTES = 750 * 2**20
# How often a pixel may be decoded to save sharing it: planes share little, volumes a whole slab.
_PLANE_REREADS, _VOLUME_REREADS = 8, 64


@cache
def _solvers(places: int, process: int) -> ThreadPoolExecutor:
    # Not a semaphore: the allocator keeps freed memory for each thread that has ever solved.
    return ThreadPoolExecutor(places, thread_name_prefix="nlden-tile")


@dataclass(frozen=True, eq=False)
class _Task:
    """Turns the padded input of a tile into its denoised core. It may safely be run again."""

    tiling: Tiling
    channels: Sequence[Channel]
    strength: float
    store: Any

    def __call__(
        self, values: np.ndarray | None = None, *, block_id: tuple[int, ...]
    ) -> np.ndarray:
        tile = self.tiling[block_id]
        if values is None:
            values = self.store[tile.padded]
        if (number := self.channels[0].layout.channel_at(tile.core)) is None:
            result = as_result(values)
        else:
            channel = self.channels[number]
            need = self.tiling.largest * bytes_per_pixel(channel.model)
            solvers = _solvers(max(1, _PROCESS_BYTES // need), os.getpid())
            solve = solvers.submit(
                copy_context().run, channel.restore, values, tile.padded, self.strength
            )
            restored = solve.result()
            if not restored.converged:
                warnings.warn(complaints(restored, channel.model)[0], RuntimeWarning, stacklevel=1)
            result = restored.u
        return result[within(tile.core, tile.padded)].copy()


def deferred(
    image: da.Array, tiling: Tiling, channels: Sequence[Channel], strength: float
) -> da.Array:
    """Return the dask array that has one chunk for each tile."""
    volume = len(channels[0].layout.joined) > 2
    store = _store(image, tiling, _VOLUME_REREADS if volume else _PLANE_REREADS)
    return da.map_blocks(
        _Task(tiling, channels, strength, store),
        *([_overlapped(image, tiling)] if store is None else []),
        name=f"denoise-{uuid.uuid4().hex}",
        chunks=tuple(tuple(core.stop - core.start for core, _ in cuts) for cuts in tiling.cuts),
        meta=image._meta.astype(np.float32),
    )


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
