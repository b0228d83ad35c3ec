"""Run a function on each tile of an array in memory, and add up what the tiles give."""

import math
from collections.abc import Callable

import numpy as np

from napari_nlden.compute.compiled import limits, threads
from napari_nlden.compute.compiled.progress import Progress, Tracker
from napari_nlden.compute.regions import Region, extent, overlap, within
from napari_nlden.stacks.inputs import Array, as_result, masked_like, read
from napari_nlden.stacks.tiling.tiles import Tile, Tiling

TileFunction = Callable[[np.ndarray, Tile, Progress | None], np.ndarray]
"""Takes the values of a tile's padded region, and returns new ones of that shape in float32."""

_WORKER_BYTES = 2**29  # for the tiles of each thread: one tile of a time-lapse
_GROUP_PIXELS = 2**23  # finished tiles wait to be added until they hold about this many pixels


def run_on_tiles(
    function: TileFunction,
    image: Array,
    tiling: Tiling,
    region: Region,
    *,
    bytes_per_pixel: int,
    progress: Progress | None = None,
) -> np.ndarray:
    """Return the new values of a region. ``bytes_per_pixel`` is the function's peak memory."""
    tiles = tiling.tiles()
    tracker = Tracker(progress)
    pixels = sum(math.prod(extent(tile.padded)) for tile in tiles)

    def run(tile: Tile) -> np.ndarray:
        advance = tracker.part(math.prod(extent(tile.padded)) / pixels)
        (values,) = read(image, [tile.padded])
        part = contribution(tile, values, function(values, tile, advance))
        advance(1.0)
        return part

    result = np.zeros(extent(region), np.float32)
    at_once = tiles_at_once(tiling.largest * bytes_per_pixel, threads.worker_count())
    for group in _groups(tiles, at_once, tiling.largest):
        parts = threads.map_parallel(run, group, at_once)
        # Added in order, so that the result does not depend on which thread was first.
        for tile, part in zip(group, parts, strict=True):
            shared = overlap(tile.output, region)
            result[within(shared, region)] += np.ma.getdata(part)[within(shared, tile.output)]
    return masked_like(result, image[region]) if np.ma.isMaskedArray(image) else result


def contribution(tile: Tile, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Return what a tile adds to its ``output`` region, from its padded values before and after.

    A tile that fades gives its core as it was, plus its share of the change. So a pixel that no
    tile changes comes back exactly.
    """
    output = within(tile.output, tile.padded)
    if not any(tile.fades):
        return masked_like(after[output].copy(), before[output])
    unchanged = as_result(np.ma.getdata(before))
    core = within(tile.core, tile.padded)
    part = np.subtract(after, unchanged, out=np.zeros_like(after), where=np.isfinite(unchanged))
    part *= tile.weights(range(part.ndim))
    part[core] += unchanged[core]
    return masked_like(part, before)


def tiles_at_once(need: int, workers: int) -> int:
    """Return how many tiles of so many bytes may be worked on side by side."""
    room = min(workers * _WORKER_BYTES, limits.free_memory() // 2)
    return max(min(room // need, workers), 1)


def _groups(tiles: list[Tile], at_once: int, pixels: int) -> list[list[Tile]]:
    """Cut tiles of so many pixels into groups that give each thread the same number.

    Those that are left over make a last group, in which they share the threads.
    """
    size = at_once * max(_GROUP_PIXELS // pixels // at_once, 1)
    even = len(tiles) // at_once * at_once
    return [tiles[start:stop] for start, stop in [*threads.spans(even, size), (even, len(tiles))]]
