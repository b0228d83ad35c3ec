"""Warp frames by cubic B-splines (Unser, IEEE Signal Processing Magazine 16, 1999), and back."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import ndimage

from napari_nlden.compute import grids
from napari_nlden.compute.compiled import threads
from napari_nlden.compute.compiled.jit import inlined, jitted
from napari_nlden.compute.compiled.simd import evaluate, lane, load

# Weights as polynomials in a point's place within its cell, a row for each power.
_LINEAR = tuple(map(tuple, np.array([[1, 1, 0, 0], [-1, -1, 1, 1]], np.float32)))
_B_SPLINE = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]], np.float32)
_CUBIC = tuple(map(tuple, _B_SPLINE / 6))


@dataclass(frozen=True, eq=False)
class Motion:
    """The point ``p`` of the scene lies at ``p + shifts[:, t](p)`` in frame ``t``.

    ``shifts`` has the shape (2, frames, rows, columns), on cells of ``step`` pixels; in 4D it
    may count each plane as a frame. The scene's ``canvas`` starts at ``corner`` of a frame.
    """

    shifts: np.ndarray
    step: int
    corner: tuple[int, ...]
    canvas: tuple[int, ...]

    @classmethod
    def covering(cls, shifts: np.ndarray, step: int, shape: tuple[int, ...]) -> "Motion":
        """Return the motion with a canvas that holds what all frames of this shape saw."""
        sides = np.array(shape[-2:])
        reach = [shifts[0, :, 0], shifts[1, :, :, 0], -shifts[0, :, -1], -shifts[1, :, :, -1]]
        before, after = np.clip(np.ceil([one.max() for one in reach]).reshape(2, 2), 0, sides // 3)
        corner, canvas = (-before).astype(int), (sides + before + after).astype(int)
        return cls(shifts, step, tuple(corner.tolist()), tuple(canvas.tolist()))

    def align(self, frames: np.ndarray) -> np.ndarray:
        """Return each frame on the canvas, with NaN where it did not see the scene."""
        return self._carry(frames, self.canvas, back=False)

    def undo(self, scenes: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """Return each frame's view of its canvas."""
        return self._carry(scenes, shape[-2:], back=True)

    def _carry(self, source: np.ndarray, shape: tuple[int, ...], *, back: bool) -> np.ndarray:
        splines = grids.apply(source, *map(_prefilter, source.shape[-2:]))
        splines = splines.reshape(self.shifts.shape[1], -1, *splines.shape[-2:])
        out = np.empty((*splines.shape[:2], *shape), np.float32)
        shifts = np.nan_to_num(self.shifts.astype(np.float32), posinf=0, neginf=0)  # they index
        shifts = np.pad(np.moveaxis(shifts, 0, -1), ((0, 0), (0, 1), (0, 1), (0, 0)), "edge").copy()

        def one(t: int) -> None:
            _resample(splines[t], shifts[t], self.step, self.corner, back, out[t])

        threads.map_parallel(one, range(len(out)))
        return out.reshape(*source.shape[:-2], *shape)


@lru_cache(maxsize=16)
def _prefilter(length: int) -> grids.Banded:
    """The matrix that gives a line's cubic spline coefficients, and two more at each end."""
    matrix = ndimage.spline_filter1d(np.eye(length), axis=0, mode="mirror")
    matrix = np.pad(np.where(np.abs(matrix) < 1e-7, 0, matrix), ((2, 2), (0, 0)), "reflect")
    return grids.banded(matrix, np.indices(matrix.shape)[1])


@inlined
def _shift(shifts: np.ndarray, y: float, x: float, step: int) -> tuple[float, float]:
    """Interpolate linearly; a vector holds (dy, dx) of two cells side by side."""
    y = min(max((y + 0.5) / step - 0.5, 0.0), shifts.shape[0] - 2.0)
    x = min(max((x + 0.5) / step - 0.5, 0.0), shifts.shape[1] - 2.0)
    across, at = evaluate(_LINEAR, x - int(x)), 2 * (int(y) * shifts.shape[1] + int(x))
    top, bottom = load(shifts, at, across), load(shifts, at + 2 * shifts.shape[1], across)
    both = (top + (y - int(y)) * (bottom - top)) * across
    return lane(both, 0) + lane(both, 2), lane(both, 1) + lane(both, 3)


@jitted
def _resample(
    splines: np.ndarray, shifts: np.ndarray, step: int, corner: Any, back: bool, out: np.ndarray
) -> None:
    """Evaluate one frame's cubic B-splines where it has moved; five times as fast as SciPy does."""
    (depth, height, width), (top, left), pitch = out.shape, corner, splines.shape[2]
    bottom, right = splines.shape[1] - 5.0, pitch - 5.0
    dy, dx = np.zeros(width), np.zeros(width)
    for y in range(height):
        # The way back is a fixed point, which the row above nearly gives.
        for _ in range(1 if not back else 2 if y else 6):
            for x in range(width):
                there = (y - dy[x], x - dx[x]) if back else (y + 1.0 * top, x + 1.0 * left)
                dy[x], dx[x] = _shift(shifts, there[0], there[1], step)
        for x in range(width):
            row = y - dy[x] - top if back else y + dy[x] + top
            column = x - dx[x] - left if back else x + dx[x] + left
            seen = back | (-0.5 < row < bottom + 0.5 and -0.5 < column < right + 0.5)
            row, column = (
                min(max(row + 1, 0.5), bottom + 1.5),
                min(max(column + 1, 0.5), right + 1.5),
            )
            down, across = evaluate(_CUBIC, row - int(row)), evaluate(_CUBIC, column - int(column))
            for z in range(depth):
                at = (z * splines.shape[1] + int(row)) * pitch + int(column)
                total = lane(down, 0) * load(splines, at, down)
                for a in range(1, 4):
                    total += lane(down, a) * load(splines, at + a * pitch, down)
                total = total * across
                value = lane(total, 0) + lane(total, 1) + lane(total, 2) + lane(total, 3)
                out[z, y, x] = value if seen else np.nan
