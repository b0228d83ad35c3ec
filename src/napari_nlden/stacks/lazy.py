"""Tiles as the chunks of a dask array."""

import threading
import uuid
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import dask.array as da
import numpy as np

from napari_nlden.compute.restore import bytes_per_pixel
from napari_nlden.stacks.channel import Channel
from napari_nlden.stacks.inputs import as_result
from napari_nlden.stacks.outcome import complaints
from napari_nlden.stacks.tiles import Tiling, within

# What the solves in one process may hold together, however many threads dask runs them on.
# Each solve is threaded itself, so the cores stay busy.
_PROCESS_BYTES = 1000 * 2**20


@cache
def _gate(places: int) -> threading.Semaphore:
    return threading.Semaphore(places)


@dataclass(frozen=True, eq=False)
class _Task:
    """Turns the padded input of a tile into its denoised core. It may safely be run again."""

    tiling: Tiling
    channels: Sequence[Channel]
    strength: float

    def __call__(self, values: np.ndarray, block_id: tuple[int, ...]) -> np.ndarray:
        tile = self.tiling[block_id]
        if (number := self.channels[0].layout.channel_at(tile.core)) is None:
            result = as_result(values)
        else:
            channel = self.channels[number]
            need = self.tiling.largest * bytes_per_pixel(channel.model)
            with _gate(max(1, _PROCESS_BYTES // need)):
                restored = channel.restore(values, self.strength)
            if not restored.converged:
                warnings.warn(complaints(restored, channel.model)[0], RuntimeWarning, stacklevel=1)
            result = restored.u
        return result[within(tile.core, tile.padded)].copy()


def deferred(
    image: da.Array, tiling: Tiling, channels: Sequence[Channel], strength: float
) -> da.Array:
    """Return the dask array that has one chunk for each tile."""
    cores, padded = (
        tuple(tuple(pair[side].stop - pair[side].start for pair in cuts) for cuts in tiling.cuts)
        for side in (0, 1)
    )
    # Overlaps differ from tile to tile, to stay on the grid, so dask's map_overlap does not fit.
    for axis, cuts in enumerate(tiling.cuts):
        if padded[axis] != cores[axis]:
            strips = [image[(slice(None),) * axis + (span,)] for _, span in cuts]
            image = da.concatenate(strips, axis)
    # The threshold rules out intermediate chunks, which would be read whole for a single tile.
    return image.rechunk(padded, threshold=np.inf, method="tasks").map_blocks(
        _Task(tiling, channels, strength),
        name=f"denoise-{uuid.uuid4().hex}",
        chunks=cores,
        meta=image._meta.astype(np.float32),
    )
