"""What one tile gives to the result, whether that is in memory or lazy."""

from typing import Any, cast

import numpy as np

from napari_nlden.compute.compiled import limits
from napari_nlden.compute.compiled.threads import Progress
from napari_nlden.compute.model import Model
from napari_nlden.compute.regions import within
from napari_nlden.compute.restore import Restored, bytes_per_pixel
from napari_nlden.stacks.channels.channel import Channel
from napari_nlden.stacks.inputs import as_result, masked_like
from napari_nlden.stacks.tiling.tiles import JointTiling, Tile, Tiling

_JOINT_BYTES = 90
_WORKER_BYTES = 2**29  # for the tiles of each thread: one tile


def tile_bytes(model: Model, is_joint: bool) -> int:
    """Estimate the peak memory of `solve_tile`, for each pixel."""
    return _JOINT_BYTES if is_joint else bytes_per_pixel(model)


def tiles_at_once(need: int, workers: int) -> int:
    """Return how many tiles of so many bytes may be solved side by side."""
    room = min(workers * _WORKER_BYTES, limits.free_memory() // 2)
    return max(min(room // need, workers), 1)


def solve_tile(
    channel: Channel | None,
    values: np.ndarray,
    tiles: Tiling,
    tile: Tile,
    strength: float,
    progress: Progress | None = None,
) -> Restored:
    """Return a tile's denoised core, from its padded ``values``. Alpha has no ``channel``.

    A tile gives all of its padded region instead, to be added to its neighbours'.
    """
    core = within(tile.core, tile.padded)
    if not isinstance(tiles, JointTiling):
        if channel is None:
            return Restored(as_result(values[core]))
        restored = channel.restore(values, strength, progress)
        return restored._replace(u=restored.u[core].copy())
    if channel is None:
        restored = Restored(np.zeros(values.shape, np.float32))
    else:
        fades = tiles.weights(tile, time=False), tiles.weights(tile, time=True)
        restored = cast(Any, channel).share(values, fades, strength, progress)  # it is `Joined`
    restored.u[core] += as_result(np.ma.getdata(values)[core])
    return restored._replace(u=masked_like(restored.u, values))
