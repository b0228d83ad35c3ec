"""A Gauss sum on one full lattice: spread the points, blur, and gather."""

import numpy as np

from napari_nlden.compute.compiled.lanes import aligned
from napari_nlden.compute.kernels.coordinates import Cloud
from napari_nlden.compute.kernels.spline import blur
from napari_nlden.compute.kernels.spline.accuracy import Design, blur_cost
from napari_nlden.compute.kernels.spline.placement import Placement
from napari_nlden.compute.kernels.summed import PLAIN, SCRATCH_LIMIT, GaussSum, Moments


def full_cost(cloud: Cloud, design: Design) -> float:
    """Return about how many nanoseconds the full lattice's blur takes; inf if it cannot fit."""
    splines = design.splines[-len(cloud.axes) :]
    lengths = [a.span * s.cells + s.order + 3 for a, s in zip(cloud.axes, splines, strict=True)]
    size = np.prod(lengths) * blur.ROWS ** (3 - len(lengths))
    if 2 * size * design.dtype.itemsize > SCRATCH_LIMIT:
        return np.inf
    return blur_cost(lengths, [spline.cells for spline in splines], design.dtype)


class LatticeSum(GaussSum):
    """The sum ``Wᵀ T W x``, with ``W`` the spline's weights and ``T`` its separable taps."""

    def __init__(self, cloud: Cloud, design: Design) -> None:
        splines, dtype = self._design = design
        used = zip(cloud.axes, splines[-len(cloud.axes) :], strict=True)
        axes = [(a.flat(dtype), a.source.pitch, a.scale * s.cells) for a, s in used]
        self._placement = Placement(design, axes, cloud.shape[1])
        # The margin covers the rounding of the loops' own products.
        spans = [0.0] * (3 - len(axes)) + [axis.span * (1 + 1e-6) for axis in cloud.axes]
        planes, lines, line = (
            blur.round_up(int(span * spline.cells) + spline.order, unit)
            for span, spline, unit in zip(
                spans, splines, (blur.ROWS, blur.ROWS, blur.lanes(dtype)), strict=True
            )
        )
        # An odd number of cache lines, so that neighbouring planes fall into different cache sets.
        plane = lines * line + blur.lanes(dtype)
        self._size = planes * plane
        self._strides = (plane, line)
        self.scratch_bytes = 2 * self._size * dtype.itemsize
        # Points are spread to one slab, and gathered from a second. A plane takes two passes at
        # once, through the start of the second slab, while it is in the cache.
        each = np.arange(0, self._size, plane)
        reach = [spline.reach for spline in splines]
        there = blur.passes(2, reach[2], each, self._size, (lines, line, 1))
        back = blur.passes(1, reach[1], self._size, each, (1, lines, line))
        across = blur.passes(0, reach[0], 0, self._size, (1, planes, plane))
        self._passes = np.vstack([np.stack([there, back], axis=1).reshape(2 * planes, -1), across])

    def add_diagonal(self, out: np.ndarray, scale: float) -> None:
        own = out.astype(self._design.dtype, copy=False)
        self._placement.add_diagonal(own, scale)
        if own is not out:
            out[:] = own

    def add(self, x: np.ndarray, out: np.ndarray, scale: float, moments: Moments = PLAIN) -> None:
        splines, dtype = self._design
        if x.dtype != dtype:
            precise = np.zeros(len(x), dtype)
            self.add(x.astype(dtype), precise, scale, moments)
            out += precise
            return
        cells = aligned(2 * self._size, dtype)
        cells[: self._size] = 0
        self._placement.spread(x, cells, (0, *self._strides))
        blur.blur(cells, blur.tap_table(splines, moments, scale, dtype), self._passes)
        self._placement.gather(out, cells, (self._size, *self._strides))
