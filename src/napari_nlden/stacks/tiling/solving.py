"""What one tile gives to the result, whether that is in memory or lazy."""

import numpy as np

from napari_nlden.compute.compiled import limits, threads
from napari_nlden.compute.regions import within
from napari_nlden.compute.restore import Convergence
from napari_nlden.stacks.channels.channel import Channel, Part
from napari_nlden.stacks.inputs import as_result, masked_like
from napari_nlden.stacks.tiling.tiles import Tile

_WORKER_BYTES = 2**29  # for the tiles of each thread: one tile of a time-lapse


def tiles_at_once(need: int, workers: int) -> int:
    """Return how many tiles of so many bytes may be solved side by side."""
    room = min(workers * _WORKER_BYTES, limits.free_memory() // 2)
    return max(min(room // need, workers), 1)


def solve_tile(
    channel: Channel | None, values: np.ndarray, tile: Tile, strength: float, tell: threads.Progress
) -> Part:
    """Return what a tile adds to its ``output``, from its padded values. Alpha has no channel."""
    core, output = within(tile.core, tile.padded), within(tile.output, tile.padded)
    if channel is None:
        part, convergence = np.zeros(values.shape, np.float32), Convergence()
        part[core] = as_result(np.ma.getdata(values)[core])
    else:
        part, convergence = channel.contribute(values, tile, strength, tell)
    return masked_like(np.ma.getdata(part)[output].copy(), values[output]), convergence
