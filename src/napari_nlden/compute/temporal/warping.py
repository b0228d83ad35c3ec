"""Carry frames to the coordinates in which the scene stands still, and back."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import ndimage

from napari_nlden.compute import grids
from napari_nlden.compute.compiled import threads
from napari_nlden.compute.compiled.jit import inlined, jitted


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
        shifts = np.pad(shifts, ((0, 0), (0, 0), (0, 1), (0, 1)), "edge")
        top, left = self.corner

        def some(span: tuple[int, int]) -> None:
            _resample(splines, shifts, self.step, top, left, back, span[0], span[1], out)

        threads.map_parallel(some, threads.spans(len(out), 8))
        return out.reshape(*source.shape[:-2], *shape)


@lru_cache(maxsize=16)
def _prefilter(length: int) -> np.ndarray:
    """The matrix that gives a line's cubic spline coefficients, and two more at each end."""
    matrix = ndimage.spline_filter1d(np.eye(length), axis=0, mode="mirror")
    matrix[np.abs(matrix) < 1e-7] = 0
    return np.pad(matrix, ((2, 2), (0, 0)), "reflect").astype(np.float32)


@inlined
def _shift(shifts: np.ndarray, t: int, y: float, x: float, step: int) -> tuple[float, float]:
    y = min(max((y + 0.5) / step - 0.5, 0.0), shifts.shape[2] - 2.0)
    x = min(max((x + 0.5) / step - 0.5, 0.0), shifts.shape[3] - 2.0)
    i, j = np.uint32(y), np.uint32(x)
    down, right = y - i, x - j
    dy = dx = 0.0
    for row in range(2):
        for column in range(2):
            share = (down if row else 1 - down) * (right if column else 1 - right)
            dy += share * shifts[0, t, i + row, j + column]
            dx += share * shifts[1, t, i + row, j + column]
    return dy, dx


@inlined
def _taps(part: float) -> tuple[float, float, float, float]:
    rest = 1 - part
    first, last = rest**3 / 6, part**3 / 6
    return first, 2 / 3 - part**2 + 3 * last, 2 / 3 - rest**2 + 3 * first, last


@jitted
def _resample(
    splines: np.ndarray,
    shifts: np.ndarray,
    step: int,
    top: int,
    left: int,
    back: bool,
    start: int,
    stop: int,
    out: np.ndarray,
) -> None:
    _, depth, height, width = out.shape
    bottom, right = splines.shape[2] - 5.0, splines.shape[3] - 5.0
    dy, dx = np.zeros(width), np.zeros(width)
    for t in range(start, stop):
        for y in range(height):
            # The way back is a fixed point, which the row above nearly gives.
            for _ in range(1 if not back else 2 if y else 6):
                for x in range(width):
                    there = (y - dy[x], x - dx[x]) if back else (y + 1.0 * top, x + 1.0 * left)
                    dy[x], dx[x] = _shift(shifts, t, there[0], there[1], step)
            for x in range(width):
                row = y - dy[x] - top if back else y + dy[x] + top
                column = x - dx[x] - left if back else x + dx[x] + left
                unseen = not back and not (
                    -0.5 < row < bottom + 0.5 and -0.5 < column < right + 0.5
                )
                row, column = min(max(row, -0.5), bottom + 0.5), min(max(column, -0.5), right + 0.5)
                i, j = np.uint32(row + 1), np.uint32(column + 1)
                down, across = _taps(row + 1 - i), _taps(column + 1 - j)
                for z in range(depth):
                    total = 0.0
                    for a in range(4):
                        line = 0.0
                        for b in range(4):
                            line += across[b] * splines[t, z, i + a, j + b]
                        total += down[a] * line
                    out[t, z, y, x] = np.nan if unseen else total


def fill_unseen(aligned: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fill NaN, in place, with the mean scene at its frame's brightness.

    Return the mask of what was seen, and that scene in each frame.
    """
    seen = np.isfinite(aligned)
    np.copyto(aligned, 0, where=~seen)
    weights = seen.reshape(len(seen), -1).astype(np.float32)
    flat = aligned.reshape(weights.shape)
    count = weights.sum(axis=0)
    scene = flat.sum(axis=0) / np.maximum(count, 1)
    if not count.all():
        unseen = (count == 0).reshape(aligned.shape[1:])
        nearest = ndimage.distance_transform_edt(unseen, None, False, True)
        scene = scene.reshape(unseen.shape)[tuple(nearest)].ravel()
    # Each frame is a straight line in the scene: bleaching, exposure and stray light.
    terms = np.stack([np.ones_like(scene), (scene - scene.mean()) / (scene.std() + 1e-6)])
    normal = (weights @ (terms[:, None] * terms).reshape(4, -1).T).reshape(-1, 2, 2)
    lines = np.linalg.solve(normal + np.eye(2, dtype=np.float32), (flat @ terms.T)[..., None])
    expected = (lines[..., 0] @ terms).reshape(aligned.shape)
    np.copyto(aligned, expected, where=~seen)
    return seen, expected
