"""A Gauss sum for points that would leave most of a full lattice empty.

Equal points are merged, and the rest sorted into boxes. Pairs within the crowded boxes go through
lattice tiles; every pair with a point in another box is summed exactly. Both parts are symmetric.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np

from napari_nlden.compute.compiled import threads
from napari_nlden.compute.kernels.coordinates import Cloud
from napari_nlden.compute.kernels.spline.accuracy import point_cost
from napari_nlden.compute.kernels.spline.boxes import BoxGrid, BoxLattice
from napari_nlden.compute.kernels.spline.pairs import add_pairs
from napari_nlden.compute.kernels.spline.taps import Spline
from napari_nlden.compute.kernels.summed import PLAIN, SCRATCH_LIMIT, GaussSum, Moments

PAIR_LIMIT = 10**10  # the most pairs that one sum takes exactly
# What each costs, in nanoseconds. A cell is one of a tile's grid.
_PAIR = 1.5
_CELL = 12
_POINT = 100
_PIXEL = 10
# With the tiles between passes, a crowded box takes about this many tiles of memory.
_TILES_PER_BOX = 4
_TARGETS_AT_ONCE = 1024


class ScatteredSum(GaussSum):
    """The sum over a cloud, with ``splines`` where it is crowded. ``cost`` is in nanoseconds."""

    def __init__(self, cloud: Cloud, splines: Sequence[Spline]) -> None:
        self._cloud = cloud
        spans = [0.0] * (3 - len(cloud.axes)) + [axis.span for axis in cloud.axes]
        self._grid = grid = BoxGrid(splines, spans)
        pixels, merged = _merge(self._points(np.arange(cloud.size))[:3])
        threads.checkpoint()
        keys = grid.locate(self._points(pixels)[:3])[0]
        threads.checkpoint()
        boxes, box, counts = np.unique(keys, return_inverse=True, return_counts=True)
        threads.checkpoint()
        pairs = counts * self._count_around(boxes, counts)
        crowded = pairs * _PAIR > grid.size * _CELL
        room = SCRATCH_LIMIT // (_TILES_PER_BOX * 8 * grid.size)
        crowded[np.argsort(-pairs)[room:]] = False

        order = np.argsort(np.where(crowded[box], box + len(boxes), box))
        threads.checkpoint()
        rank = np.empty_like(order)
        rank[order] = np.arange(len(order))
        # These two vectors are all that is kept per window; the coordinates are shared.
        index = np.min_scalar_type(cloud.size)
        self._pixels = pixels[order].astype(index)
        self._merged = rank[merged].astype(index)
        self._loose = int(counts[~crowded].sum())
        self._tiles = BoxLattice(grid, boxes[crowded]) if crowded.any() else None
        self.scratch_bytes = 128 * cloud.size + (8 * self._tiles.size if self._tiles else 0)

        tiled = counts * crowded
        self._pairs = int(pairs.sum() - tiled @ self._count_around(boxes, tiled))
        self.cost = (
            self._pairs * _PAIR
            + crowded.sum() * grid.size * _CELL
            + tiled.sum() * point_cost(splines[-1].order)
            + len(pixels) * _POINT
            + cloud.size * _PIXEL
        )

    def checked(self) -> Self:
        """Return the sum, unless a product would take unreasonably long."""
        if self._pairs > PAIR_LIMIT:
            spans = " x ".join(f"{axis.span:,.0f}" for axis in self._cloud.axes)
            raise ValueError(
                f"sigma is too narrow for this image: a window's features fill {spans} widths, "
                f"too many for a lattice, and {self._pairs:.1e} pairs of pixels lie close, too "
                "many to sum one by one; widen sigma, loosen tol, or crop the image"
            )
        return self

    def add(self, x: np.ndarray, out: np.ndarray, scale: float, moments: Moments = PLAIN) -> None:
        points = self._points(self._pixels)
        points[3] = masses = np.bincount(self._merged, x)
        threads.checkpoint()
        keys, within = self._grid.locate(points[:3])
        loose, count = self._loose, len(masses)
        sums = np.zeros(count)
        if self._tiles:
            sums[loose:] = self._tiles.sums(
                keys[loose:], within[:, loose:], masses[loose:], moments
            )

        def add_exact(targets: tuple[int, int]) -> None:
            for sources in [(0, loose), (loose, count)][: 2 if targets[0] < loose else 1]:
                add_pairs(sums, points, keys, self._grid.steps, targets, sources, moments)

        if loose:
            rest = [
                (loose + a, loose + b) for a, b in threads.spans(count - loose, _TARGETS_AT_ONCE)
            ]
            threads.map_parallel(add_exact, threads.spans(loose, _TARGETS_AT_ONCE) + rest)
        result = sums[self._merged]
        if moments == PLAIN:
            result += masses[self._merged] - x
        out += scale * result

    def _points(self, pixels: np.ndarray) -> np.ndarray:
        """Return three rows of coordinates, and a row to spare for the masses."""
        points = np.zeros((4, len(pixels)))
        points[3 - len(self._cloud.axes) : 3] = self._cloud.at(pixels.astype(np.intp))
        return points

    def _count_around(self, boxes: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Return the sum of ``counts`` over each box and its neighbours."""
        before = np.append(0, np.cumsum(counts))
        total = np.zeros_like(counts)
        for step in self._grid.steps:
            threads.checkpoint()
            total += before[np.searchsorted(boxes, boxes + step + 2)]
            total -= before[np.searchsorted(boxes, boxes + step - 1)]
        return total


def _merge(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return one index for each distinct point, and which of those each point equals."""
    threads.checkpoint()
    # Sorting by one number is far quicker than by three. A tie can only leave equal points apart.
    order = np.argsort(points[0] * np.pi + points[1] * np.e + points[2])
    new = np.arange(len(order)) == 0
    for row in points:
        threads.checkpoint()
        new[1:] |= np.diff(row.take(order)) != 0
    merged = np.empty_like(order)
    merged[order] = np.cumsum(new) - 1
    return order[new], merged
