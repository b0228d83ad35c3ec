"""The cosine transform of all overlapping blocks of a plane, and its adjoint.

Blocks are numbered row by row and handled `LANES` at a time, one block to a vector lane. The plane
is split into its ``STRIDE²`` interleaved phases, so that the same pixel of consecutive blocks is
consecutive in memory.
"""

import math
from collections.abc import Sequence

import numpy as np

from napari_nlden.compute.compiled import simd, threads
from napari_nlden.compute.compiled.jit import in_place, inlined
from napari_nlden.compute.compiled.lanes import LANES, odd_pitch, round_up, scratch
from napari_nlden.compute.compiled.simd import item, line, store, transform
from napari_nlden.compute.noise import frequencies
from napari_nlden.compute.noise.frequencies import cosines as cosines

SIDE = frequencies.SIZE  # the noise spectrum is given for these blocks
STRIDE = 4
AREA = SIDE * SIDE
_OVERLAP = SIDE // STRIDE  # the blocks that hold a pixel, along each axis
_SPAN = 64 * LANES  # the blocks that a thread takes at a time


def taper(length: int) -> np.ndarray:
    """Return the weights with which overlapping blocks are blended; edges ring, so count less."""
    return np.sin(np.pi * (np.arange(length) + 1) / (length + 1)) ** 2


COSINES = frequencies.DCT.astype(np.float32)
_TAPERS = np.outer(taper(SIDE), taper(SIDE)).astype(np.float32).ravel()
_forward = transform(frequencies.DCT)
_backward = transform(frequencies.DCT.T)


@inlined
def _place(y: int, x: int, cells: int, columns: int) -> int:
    """Where one pixel of block 0 lies among phases of ``cells`` entries each."""
    phase = y % STRIDE * STRIDE + x % STRIDE
    return phase * cells + y // STRIDE * columns + x // STRIDE


@in_place
def _analyse(
    window: np.ndarray,
    phases: np.ndarray,
    columns: int,
    span: tuple[int, int],
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write the coefficients of the blocks in ``span``, each times ``window``, to ``out``."""
    cells = phases.shape[1]
    length = out.shape[1]
    for first in range(span[0], span[1], LANES):
        for y in range(SIDE):
            for x in range(SIDE):
                value = line(phases, _place(y, x, cells, columns) + first)
                store(work, (y * SIDE + x) * LANES, item(window, y * SIDE + x) * value)
            _forward(work, y * SIDE * LANES, LANES)
        for x in range(SIDE):
            _forward(work, x * LANES, SIDE * LANES)
            for y in range(SIDE):
                at = (y * SIDE + x) * length + (length - cells) // 2 + first
                simd.prefetch(out, at + 2 * LANES)
                store(out, at, line(work, (y * SIDE + x) * LANES))


@inlined
def add_blocks(
    coefficients: np.ndarray, origin: int, phases: np.ndarray, columns: int, first: int
) -> None:
    """Take the `LANES` blocks at ``origin`` to pixels, and add them, tapered, to ``phases``."""
    for y in range(SIDE):
        _backward(coefficients, origin + y * SIDE * LANES, LANES)
    # column by column: the next pixel of a phase would overlap the store just before it
    for x in range(SIDE):
        _backward(coefficients, origin + x * LANES, SIDE * LANES)
        for y in range(SIDE):
            at = _place(y, x, phases.shape[-1], columns) + first
            pixel = y * SIDE + x
            value = item(_TAPERS, pixel) * line(coefficients, origin + pixel * LANES)
            store(phases, at, line(phases, at) + value)


def _coverage(cells: int) -> np.ndarray:
    """The sum of the tapers over each pixel of one axis."""
    starts = np.zeros(cells * STRIDE - SIDE + 1)
    starts[::STRIDE] = 1
    return np.convolve(starts, taper(SIDE)).astype(np.float32)


class BlockTransform:
    """The blocks that lie within a plane of this shape, once it is mirrored out to fit them.

    Per-block arrays have ``length`` entries, with block 0 at ``margin``; ``valid`` is 0 in the
    margins and for the blocks that would wrap from one row to the next.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        # The shape of one phase. A block starts at each of its cells that leaves room for one.
        self.rows, self.columns = (max(math.ceil(side / STRIDE), _OVERLAP) for side in shape)
        inner_rows = self.rows - _OVERLAP + 1
        inner_columns = self.columns - _OVERLAP + 1
        count = round_up(inner_rows * self.columns, LANES)  # of the blocks, valid or not
        # How many cells of a phase a block reaches beyond its first, at most.
        self.spill = _OVERLAP * self.columns
        # The inputs of a block are taken from those up to two rows and two columns away.
        self.margin = round_up(2 * self.columns + 2, LANES)
        self._cells = odd_pitch(count + self.spill)
        self.length = self._cells + 2 * self.margin
        self.valid = np.zeros(self.length, np.float32)
        inner = self.valid[self.margin :][: inner_rows * self.columns]
        inner.reshape(inner_rows, -1)[:, :inner_columns] = 1
        self.spans = threads.spans(count, _SPAN)
        self._cover = np.outer(_coverage(self.rows), _coverage(self.columns))

    def analyse(self, plane: np.ndarray) -> np.ndarray:
        """Return the coefficients of every block, shaped (`AREA`, ``length``)."""
        return self._transform(np.ones_like(_TAPERS), np.pad(plane, self._padding(), "symmetric"))

    def blend(self, pieces: Sequence[np.ndarray]) -> np.ndarray:
        """Return the plane made of what `add_blocks` gave for each of ``spans``."""
        phases = np.zeros((STRIDE**2, self._cells), np.float32)
        for (start, _), piece in zip(self.spans, pieces, strict=True):
            phases[:, start : start + piece.shape[1]] += piece
        cells = phases[:, : self.rows * self.columns].reshape(STRIDE, STRIDE, self.rows, -1)
        plane = np.empty(self._cover.shape, np.float32)
        for y, x in np.ndindex(STRIDE, STRIDE):
            plane[y::STRIDE, x::STRIDE] = cells[y, x]
        plane /= self._cover
        return plane[: self.shape[0], : self.shape[1]]

    def blend_adjoint(self, plane: np.ndarray) -> np.ndarray:
        """Return the derivative of ``⟨plane, blend⟩`` by each coefficient."""
        return self._transform(_TAPERS, np.pad(plane, self._padding()) / self._cover)

    def _padding(self) -> tuple[tuple[int, int], tuple[int, int]]:
        return (0, self.rows * STRIDE - self.shape[0]), (0, self.columns * STRIDE - self.shape[1])

    def _transform(self, window: np.ndarray, padded: np.ndarray) -> np.ndarray:
        """Split a padded plane into its phases, and transform every block times ``window``."""
        phases = np.zeros((STRIDE**2, self._cells), np.float32)
        for y, x in np.ndindex(STRIDE, STRIDE):
            cells = phases[y * STRIDE + x, : self.rows * self.columns]
            cells.reshape(self.rows, -1)[:] = padded[y::STRIDE, x::STRIDE]
        out = scratch(AREA * self.length // LANES).reshape(AREA, self.length)
        out[:, : self.margin] = out[:, self.margin + self.spans[-1][1] :] = 0
        threads.map_parallel(
            lambda span: _analyse(window, phases, self.columns, span, scratch(AREA), out),
            self.spans,
        )
        return out
