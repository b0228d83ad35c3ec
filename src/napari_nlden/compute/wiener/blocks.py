"""The cosine transform of all overlapping blocks of a plane, and its adjoint.

Blocks are numbered row by row and handled `LANES` at a time, one block to a vector lane. The plane
is split into its ``STRIDE²`` interleaved phases, so that the same pixel of consecutive blocks is
consecutive in memory.
"""

import numpy as np
from scipy.fft import dct

from napari_nlden.compute import threads
from napari_nlden.compute.jit import inlined, jitted

SIDE = 16
STRIDE = 4
LANES = 128
AREA = SIDE * SIDE
_OVERLAP = SIDE // STRIDE


def cosines(length: int) -> np.ndarray:
    """Return the orthonormal DCT-II matrix, one frequency a row."""
    return dct(np.eye(length), axis=0, norm="ortho")


def taper(length: int) -> np.ndarray:
    """Return the weights with which overlapping blocks are blended; edges ring, so count less."""
    return np.sin(np.pi * (np.arange(length) + 1) / (length + 1)) ** 2


COSINES = cosines(SIDE).astype(np.float32)
TAPERED = (cosines(SIDE) * taper(SIDE)).astype(np.float32)
_TAPERED_T = np.ascontiguousarray(TAPERED.T)


@inlined
def mix(matrix: np.ndarray, source: np.ndarray, out: np.ndarray, step: int) -> None:
    """Multiply `SIDE` rows of `LANES` values by ``matrix``; result rows start ``step`` apart."""
    for row in range(0, matrix.shape[0], 2):
        first, second = out[row * step :], out[(row + 1) * step :]
        upper, lower = matrix[row], matrix[row + 1]
        for lane in range(LANES):
            a = b = np.float32(0.0)
            for column in range(SIDE):
                value = source[column * LANES + lane]
                a += upper[column] * value
                b += lower[column] * value
            first[lane] = a
            second[lane] = b


@jitted
def transform(matrix: np.ndarray, source: np.ndarray, spare: np.ndarray, out: np.ndarray) -> None:
    """Apply ``matrix`` along both axes of `LANES` blocks; ``out`` may be ``source``."""
    line = SIDE * LANES
    for index in range(SIDE):
        mix(matrix, source[index * line :], spare[index * LANES :], line)
    for index in range(SIDE):
        mix(matrix, spare[index * line :], out[index * LANES :], line)


@inlined
def _phase(phases: np.ndarray, pixel: int, columns: int, start: int) -> np.ndarray:
    """One pixel of the blocks from ``start`` on."""
    y, x = pixel // SIDE, pixel % SIDE
    at = start + y // STRIDE * columns + x // STRIDE
    return phases[y % STRIDE * STRIDE + x % STRIDE, at:]


@jitted
def _analyse(
    matrix: np.ndarray, phases: np.ndarray, columns: int, start: int, stop: int, out: np.ndarray
) -> None:
    margin = (out.shape[1] - phases.shape[1]) // 2
    work, spare = np.empty(AREA * LANES, np.float32), np.empty(AREA * LANES, np.float32)
    for first in range(start, stop, LANES):
        for pixel in range(AREA):
            source, row = _phase(phases, pixel, columns, first), work[pixel * LANES :]
            for lane in range(LANES):
                row[lane] = source[lane]
        transform(matrix, work, spare, work)
        for frequency in range(AREA):
            row, target = work[frequency * LANES :], out[frequency, margin + first :]
            for lane in range(LANES):
                target[lane] = row[lane]


@jitted
def add_blocks(
    coefficients: np.ndarray, spare: np.ndarray, phases: np.ndarray, columns: int, start: int
) -> None:
    """Take `LANES` blocks back to pixels, in place, and add them, tapered, to ``phases``."""
    transform(_TAPERED_T, coefficients, spare, coefficients)
    for pixel in range(AREA):
        target, row = _phase(phases, pixel, columns, start), coefficients[pixel * LANES :]
        for lane in range(LANES):
            target[lane] += row[lane]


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
        self.spans = threads.spans(count, 8 * LANES)
        self._cover = np.outer(_coverage(self.rows), _coverage(self.columns))

    def analyse(self, plane: np.ndarray) -> np.ndarray:
        """Return the coefficients of every block, shaped (`AREA`, ``length``)."""
        return self._analyse(COSINES, np.pad(plane, self._padding(), "symmetric"))

    def blend(self, pieces: list[np.ndarray]) -> np.ndarray:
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
        out = np.empty((AREA, self.length), np.float32)
        out[:, : self.margin] = out[:, self.margin + self.spans[-1][1] :] = 0
        threads.map_parallel(
            lambda span: _analyse(matrix, phases, self.columns, span[0], span[1], out), self.spans
        )
        return out
