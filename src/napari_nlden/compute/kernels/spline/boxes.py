"""A lattice that exists only in some boxes of feature space, as one overlapping tile for each."""

import math
from collections.abc import Sequence

import numpy as np

from napari_nlden.compute.compiled.lanes import aligned
from napari_nlden.compute.kernels.spline import blur
from napari_nlden.compute.kernels.spline.accuracy import Design
from napari_nlden.compute.kernels.spline.placement import Placement
from napari_nlden.compute.kernels.spline.taps import FLAT, Spline
from napari_nlden.compute.kernels.summed import PLAIN, Moments

_AROUND = np.array([-1, 0, 1])


class BoxGrid:
    """Boxes over ``spans`` widths, so large that a point reaches only the boxes next to its own.

    A box is known by its key: its index in a table of all boxes that has a spare one at each end.
    """

    def __init__(self, splines: Sequence[Spline], spans: Sequence[float]) -> None:
        self.design = Design(tuple(splines), np.dtype(float))
        units = blur.ROWS, blur.ROWS, blur.lanes(float)
        self.shape = [
            blur.round_up(max(spline.reach + 2 * spline.order - 2, 1), unit)
            for spline, unit in zip(splines, units, strict=True)
        ]
        self.size = math.prod(self.shape)
        self.cells = np.array([[spline.cells] for spline in splines])
        self.sides = np.array([[n - s.order + 1] for n, s in zip(self.shape, splines, strict=True)])
        counts = [int(span) + 4 for span in np.ravel(np.c_[spans] * self.cells / self.sides)]
        if math.prod(counts) >= 2**62:
            raise ValueError("sigma is so narrow that no two pixels are alike; widen it")
        self.strides = np.array([counts[1] * counts[2], counts[2], 1])
        outer, middle = (_AROUND if s is not FLAT else np.array([0]) for s in splines[:2])
        self.steps = np.add.outer(outer * self.strides[0], middle * self.strides[1]).ravel()

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the key of each point's box, and its position in the box, in cells."""
        positions = points * self.cells
        boxes = np.floor(positions / self.sides)
        # Rounding must not carry a point out of its tile.
        within = np.clip(positions - boxes * self.sides, 0, self.sides - 1e-9)
        return self.strides @ (boxes.astype(np.int64) + 1), within


class BoxLattice:
    """The Gauss sum among the points in the boxes with the sorted ``keys``."""

    def __init__(self, grid: BoxGrid, keys: np.ndarray) -> None:
        self._grid = grid
        self._keys = keys

        def around(keys: np.ndarray, axis: int) -> np.ndarray:
            return np.unique(keys[:, None] + _AROUND * grid.strides[axis])

        # A pass fills only the tiles that both receive something and hand it on to a point.
        wanted = around(keys, 0)
        first = np.intersect1d(around(keys, 2), around(wanted, 1))
        second = np.intersect1d(around(first, 1), wanted)
        after_first = len(keys)
        after_second = len(keys) + len(first)
        self._table = np.concatenate(
            [
                self._passes(2, keys, 0, first, after_first),
                self._passes(1, first, after_first, second, after_second),
                self._passes(0, second, after_second, keys, 0),
            ]
        )
        self.size = (after_second + len(second)) * grid.size

    def sums(
        self, keys: np.ndarray, within: np.ndarray, masses: np.ndarray, moments: Moments
    ) -> np.ndarray:
        """Return each point's sum over the others, for points as `BoxGrid.locate` gives them."""
        design = self._grid.design
        (planes, lines, line) = self._grid.shape
        # Stacked along the first axis, the tiles are one lattice to spread to and gather from.
        stacked = within[0] + np.searchsorted(self._keys, keys) * planes
        axes = [(np.ascontiguousarray(values), 0, 1.0) for values in (stacked, *within[1:])]
        placement = Placement(design, axes, len(keys))
        address = (0, lines * line, line)
        cells = aligned(self.size, float)
        cells[: len(self._keys) * self._grid.size] = 0
        placement.spread(masses, cells, address)
        blur.blur(cells, blur.tap_table(design.splines, moments, 1.0, design.dtype), self._table)
        out = np.zeros(len(keys))
        if moments == PLAIN:
            placement.add_diagonal(out, -1.0)
            out *= masses
        placement.gather(out, cells, address)
        return out

    def _passes(
        self, axis: int, sources: np.ndarray, source_at: int, targets: np.ndarray, target_at: int
    ) -> np.ndarray:
        """Blur each tile into the tiles beside it along one axis; the ``_at`` count tiles."""
        grid = self._grid
        sought = targets[:, None] - _AROUND * grid.strides[axis]
        found = np.searchsorted(sources, sought).clip(max=len(sources) - 1)
        target, side = np.nonzero(sources[found] == sought)
        shape = grid.shape
        return blur.passes(
            axis,
            grid.design.splines[axis].reach,
            (source_at + found[target, side]) * grid.size,
            (target_at + target) * grid.size,
            (math.prod(shape[:axis]), shape[axis], math.prod(shape[axis + 1 :])),
            shift=_AROUND[side] * grid.sides[axis, 0],
            add=np.diff(target, prepend=-1) == 0,
        )
