"""Motion-compensated differences, for things that each go their own way, such as vesicles.

No one warp holds them all still, so the frames beside are carried to each frame by Lucas and
Kanade's optical flow (IJCAI 1981). Ours runs from coarse to fine blurs, and is damped by the noise.
"""

import numpy as np

from napari_nlden.compute import grids
from napari_nlden.compute.compiled import threads
from napari_nlden.compute.joining.warping import Motion

# For each iteration on halved frames: their blur, and the window's width.
_STEPS = ((2.5, 5.0), (1.2, 3.5), (0.0, 2.5), (0.0, 2.5))
_CELL, _FARTHEST = 2, 6  # pixels of a halved frame: a cell of the flow, and its longest shift
_BY_NOISE, _BY_CONTRAST = 2e-4, 0.002  # Tikhonov damping, over the variance and over the trace
_UNLIKE = 0.3  # a neighbour counts less where it differs by this share of the noise's variance
_MEMORY = 0.6  # how much of the earlier frames is carried on


def compensate(frames: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return how far the frames before and after, carried along, are from each denoised frame."""
    shape = frames.shape[1:]
    shifts = 2 * _lucas_kanade(grids.blur(frames, 1.0, 2), grids.blur(variance[1:], 4.0, 2 * _CELL))

    def carry(forward: bool) -> np.ndarray:
        times = range(len(frames)) if forward else range(len(frames) - 1, -1, -1)
        differences, known = np.zeros_like(frames), frames[times[0]][None]
        for t in times[1:]:
            threads.checkpoint()
            earlier = t - 1 if forward else t  # of the two frames
            motion = Motion(shifts[:, earlier, None], 2 * _CELL, (0, 0), shape)
            moved = motion.undo(known, shape) if forward else motion.align(known)
            compensated = moved - frames[t]
            compensated[np.isnan(compensated)] = 0
            unlike = grids.blur(np.square(compensated) / variance[t], 2.0, 2) / np.float32(_UNLIKE)
            differences[t] = compensated * grids.upsample(np.exp(-np.minimum(unlike, 20)), shape, 2)
            known = frames[t][None] + np.float32(_MEMORY) * differences[t]
        return differences

    return np.add(*threads.map_parallel(carry, (True, False)))


def _lucas_kanade(frames: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return where each point of a frame lies in the next, shaped (2, frames − 1, *cells)."""
    shifts = np.zeros((2, *variance.shape), np.float32)
    for number, (blur, window) in enumerate(_STEPS):
        blurred = grids.blur(frames, blur) if blur else frames
        current, following = blurred[:-1], blurred[1:]
        if number:
            following = Motion(shifts, _CELL, (0, 0), frames.shape[1:]).align(following)
            np.copyto(following, current, where=np.isnan(following))
        down, across = np.gradient((current + following) / 2, axis=(1, 2))
        # What is left to explain by the whole shift, of which the window makes one.
        mismatch = current - following
        if number:
            dy, dx = grids.upsample(shifts, mismatch.shape, _CELL)
            mismatch += down * dy + across * dx
        products = (down * down, down * across, across * across, down * mismatch, across * mismatch)
        yy, yx, xx, y, x = (grids.blur(product, window, _CELL) for product in products)
        # Where there is no more slope than leftover noise makes, nothing moves.
        damping = _BY_NOISE / (1 + blur**2) * variance + _BY_CONTRAST * (yy + xx)
        yy, xx = yy + damping, xx + damping
        shifts = np.array([xx * y - yx * x, yy * x - yx * y]) / (yy * xx - yx * yx)
        np.clip(shifts, -_FARTHEST, _FARTHEST, out=shifts)
    return shifts
