"""A Gauss sum on one full lattice: spread the points, blur, and gather."""

from typing import NamedTuple

import numpy as np

from napari_nlden.compute.compiled import threads
from napari_nlden.compute.compiled.simd import aligned
from napari_nlden.compute.kernels.coordinates import Cloud
from napari_nlden.compute.kernels.spline import blur, loops
from napari_nlden.compute.kernels.spline.accuracy import Design, blur_cost
from napari_nlden.compute.kernels.spline.loops import Placement
from napari_nlden.compute.kernels.summed import PLAIN, SCRATCH_LIMIT, GaussSum, Moments

_LEAST_BAND = 2**14
_MOST_BANDS = 8


def full_cost(cloud: Cloud, design: Design) -> float:
    """Return about how many nanoseconds the full lattice's blur takes; inf if it cannot fit."""
    splines = design.splines[-len(cloud.axes) :]
    lengths = [a.span * s.cells + s.order + 3 for a, s in zip(cloud.axes, splines, strict=True)]
    size = np.prod(lengths) * blur.ROWS ** (3 - len(lengths))
    if 2 * size * design.dtype.itemsize > SCRATCH_LIMIT:
        return np.inf
    return blur_cost(lengths, [spline.cells for spline in splines], design.dtype)


class _Band(NamedTuple):
    """Some rows of the image, with their own copy of the planes of the lattice that they touch."""

    pixels: tuple[int, int]
    spread_cells: slice
    spread_address: loops.Address
    within_planes: np.ndarray
    across_planes: np.ndarray
    gather_address: loops.Address


class LatticeSum(GaussSum):
    """The sum ``Wᵀ T W x``, with ``W`` the spline's weights and ``T`` its separable taps.

    Threads take bands of rows. Where the first feature is the row, their planes barely overlap.
    """

    def __init__(self, cloud: Cloud, design: Design) -> None:
        self._design, self._shape = design, cloud.shape
        splines, dtype = design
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
        self._lengths = planes, lines, line
        # An odd number of cache lines, so that neighbouring planes fall into different cache sets.
        self._plane = lines * line + blur.lanes(dtype)
        self.scratch_bytes = 2 * planes * self._plane * dtype.itemsize
        self._layouts: dict[int, tuple[list[_Band], int]] = {}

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
        taps = blur.tap_table(splines, moments, scale, dtype)
        bands, size = self._layout(len(x))
        cells = aligned(size, dtype)

        def spread(band: _Band) -> None:
            cells[band.spread_cells] = 0
            self._placement.spread(x, cells, band.spread_address, band.pixels)
            blur.blur(cells, taps, band.within_planes)

        def gather(band: _Band) -> None:
            blur.blur(cells, taps, band.across_planes)
            self._placement.gather(out, cells, band.gather_address, band.pixels)

        for stage in (spread, gather):
            if len(bands) == 1:
                stage(bands[0])
            else:
                threads.map_parallel(stage, bands)

    def _layout(self, size: int) -> tuple[list[_Band], int]:
        """Return the bands for the present number of workers, and the cells that they need."""
        room = 2 * SCRATCH_LIMIT // self.scratch_bytes
        count = min(size // _LEAST_BAND, _MOST_BANDS, room)
        count = min(count, threads.worker_count()) if count > 1 else 1
        if count not in self._layouts:
            rows = self._shape[0]
            self._layouts[count] = self._lay_out(threads.spans(rows, -(-rows // count)))
        return self._layouts[count]

    def _planes_touched(self, rows: tuple[int, int]) -> tuple[int, int]:
        if rows == (0, self._shape[0]):
            return 0, self._lengths[0]
        low, high = self._placement.planes(*rows)
        return low, blur.round_up(high - low + self._design.splines[0].order, blur.ROWS)

    def _lay_out(self, spans: list[tuple[int, int]]) -> tuple[list[_Band], int]:
        """Give each band two slabs: one to spread to and blur within planes, one to gather from."""
        plane, (_, lines, line) = self._plane, self._lengths
        reach = [spline.reach for spline in self._design.splines]
        lows, counts = np.array([self._planes_touched(rows) for rows in spans]).T
        starts = 2 * plane * (np.cumsum(counts) - counts)
        bands = []
        for rows, low, count, start in zip(
            spans, lows.tolist(), counts.tolist(), starts.tolist(), strict=True
        ):
            second = start + count * plane
            each = np.arange(start, second, plane)
            # A plane takes both passes at once, through the idle second slab, while it is in cache.
            there = blur.passes(2, reach[2], each, second, (lines, line, 1))
            back = blur.passes(1, reach[1], second, each, (1, lines, line))
            within = np.stack([there, back], axis=1).reshape(2 * count, -1)
            near = (lows < low + count + reach[0]) & (low < lows + counts + reach[0])
            across = blur.passes(
                0,
                reach[0],
                starts[near],
                second,
                (1, counts[near], plane),
                target_length=count,
                shift=low - lows[near],
                add=np.arange(near.sum()) > 0,
            )
            to, back_from = ((origin - low * plane, plane, line) for origin in (start, second))
            pixels = rows[0] * self._shape[1], rows[1] * self._shape[1]
            bands.append(_Band(pixels, slice(start, second), to, within, across, back_from))
        return bands, 2 * plane * int(counts.sum())
