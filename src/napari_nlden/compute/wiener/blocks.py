"""The cosine transform of all overlapping blocks of a plane, and its adjoint.

Blocks are numbered row by row and handled `LANES` at a time, one block to a vector lane. The plane
is split into its ``STRIDE²`` interleaved phases, so that the same pixel of consecutive blocks is
consecutive in memory.
"""

from collections.abc import Sequence

import numpy as np

from napari_nlden.compute.compiled import threads
from napari_nlden.compute.compiled.jit import inlined, jitted
from napari_nlden.compute.compiled.lanes import LANES, fill, load, scratch
from napari_nlden.compute.compiled.simd import store
from napari_nlden.compute.noise import frequencies

SIDE = frequencies.SIZE  # the noise spectrum is given for these blocks
STRIDE = 4
AREA = SIDE * SIDE
_OVERLAP = SIDE // STRIDE


def cosines(length: int) -> np.ndarray:
    """Return the orthonormal DCT-II matrix, one frequency a row."""
    steps = np.arange(length)
    waves = np.cos(np.pi / length * np.outer(steps, steps + 0.5))
    return waves / np.linalg.norm(waves, axis=1, keepdims=True)


def taper(length: int) -> np.ndarray:
    """Return the weights with which overlapping blocks are blended; edges ring, so count less."""
    return np.sin(np.pi * (np.arange(length) + 1) / (length + 1)) ** 2


COSINES = frequencies.DCT.astype(np.float32)
TAPERED = (frequencies.DCT * taper(SIDE)).astype(np.float32)
_TAPERED_T = np.ascontiguousarray(TAPERED.T)


@jitted
def _mix(matrix: np.ndarray, source: np.ndarray, out: np.ndarray) -> None:
    """Transform the rows of `LANES` blocks, and write them as columns."""
    for line in range(SIDE):
        for row in range(0, SIDE, 4):
            a = b = c = d = fill(0.0)
            for column in range(SIDE):
                value = load(source, (line * SIDE + column) * LANES)
                a += matrix[row, column] * value
                b += matrix[row + 1, column] * value
                c += matrix[row + 2, column] * value
                d += matrix[row + 3, column] * value
            at = (row * SIDE + line) * LANES
            store(out, at, a)
            store(out, at + SIDE * LANES, b)
            store(out, at + 2 * SIDE * LANES, c)
            store(out, at + 3 * SIDE * LANES, d)


@inlined
def _place(pixel: int, cells: int, columns: int) -> int:
    """Where one pixel of block 0 lies among phases of ``cells`` entries each."""
    y, x = pixel // SIDE, pixel % SIDE
    return (y % STRIDE * STRIDE + x % STRIDE) * cells + y // STRIDE * columns + x // STRIDE


@jitted
def _analyse(
    matrix: np.ndarray, phases: np.ndarray, columns: int, start: int, stop: int, out: np.ndarray
) -> None:
    cells, length = phases.shape[1], out.shape[1]
    work, spare = scratch(AREA), scratch(AREA)
    for first in range(start, stop, LANES):
        for pixel in range(AREA):
            store(work, pixel * LANES, load(phases, _place(pixel, cells, columns) + first))
        _mix(matrix, work, spare)
        _mix(matrix, spare, work)
        for frequency in range(AREA):
            at = frequency * length + (length - cells) // 2 + first
            store(out, at, load(work, frequency * LANES))


@jitted
def add_blocks(
    coefficients: np.ndarray, spare: np.ndarray, phases: np.ndarray, columns: int, first: int
) -> None:
    """Take `LANES` blocks back to pixels, in place, and add them, tapered, to ``phases``."""
    _mix(_TAPERED_T, coefficients, spare)
    _mix(_TAPERED_T, spare, coefficients)
    # column by column: the next pixel of a phase would overlap the store just before it
    for turn in range(AREA):
        pixel = turn % SIDE * SIDE + turn // SIDE
        at = _place(pixel, phases.shape[1], columns) + first
        store(phases, at, load(phases, at) + load(coefficients, pixel * LANES))


def _coverage(cells: int) -> np.ndarray:
    """The sum of the tapers over each pixel of one axis."""
    starts = np.zeros(cells * STRIDE - SIDE + 1)
    starts[::STRIDE] = 1
    return np.convolve(starts, taper(SIDE)).astype(np.float32)


class Blocks:
    """The blocks that lie within a plane of this shape, once it is mirrored out to fit them.

    Per-block arrays have ``length`` entries, with block 0 at ``margin``; ``valid`` is 0 in the
    margins and for the blocks that would wrap from one row to the next.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self.rows, self.columns = (max(-(-side // STRIDE), _OVERLAP) for side in shape)
        inner_rows, inner_columns = self.rows - _OVERLAP + 1, self.columns - _OVERLAP + 1
        count = -(-inner_rows * self.columns // LANES) * LANES
        self.spill = _OVERLAP * self.columns
        self.margin = -(-(2 * self.columns + 2) // 16) * 16
        # an odd number of cache lines, or the 256 frequencies would fight for the same cache sets
        self._cells = ((count + self.spill) // 16 + 1 | 1) * 16
        self.length = self._cells + 2 * self.margin
        self.valid = np.zeros(self.length, np.float32)
        inner = self.valid[self.margin :][: inner_rows * self.columns]
        inner.reshape(inner_rows, -1)[:, :inner_columns] = 1
        self.spans = threads.spans(count, 64 * LANES)
        self._cover = np.outer(_coverage(self.rows), _coverage(self.columns))

    def analyse(self, plane: np.ndarray) -> np.ndarray:
        """Return the coefficients of every block, shaped (`AREA`, ``length``)."""
        return self._analyse(COSINES, np.pad(plane, self._padding(), "symmetric"))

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
        return self._analyse(TAPERED, np.pad(plane, self._padding()) / self._cover)

    def _padding(self) -> tuple[tuple[int, int], tuple[int, int]]:
        return (0, self.rows * STRIDE - self.shape[0]), (0, self.columns * STRIDE - self.shape[1])

    def _analyse(self, matrix: np.ndarray, padded: np.ndarray) -> np.ndarray:
        phases = np.zeros((STRIDE**2, self._cells), np.float32)
        for y, x in np.ndindex(STRIDE, STRIDE):
            cells = phases[y * STRIDE + x, : self.rows * self.columns]
            cells.reshape(self.rows, -1)[:] = padded[y::STRIDE, x::STRIDE]
        out = scratch(AREA * self.length // LANES).reshape(AREA, self.length)
        out[:, : self.margin] = out[:, self.margin + self.spans[-1][1] :] = 0
        threads.map_parallel(
            lambda span: _analyse(matrix, phases, self.columns, span[0], span[1], out), self.spans
        )
        return out
