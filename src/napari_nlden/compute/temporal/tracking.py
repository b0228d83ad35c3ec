"""Follow things that each go their own way, such as vesicles, from one frame to the next.

No one warp holds them all still, so the frames beside are carried to each frame, a step at a time.
"""

import numpy as np

from napari_nlden.compute import grids
from napari_nlden.compute.compiled import threads
from napari_nlden.compute.temporal.warping import Motion

# Each step of Lucas and Kanade's method on halved frames: their blur, and the window's width.
_STEPS = ((2.5, 5.0), (1.2, 3.5), (0.0, 2.5), (0.0, 2.5))
_CELL = 2
_UNLIKE = 0.3  # a neighbour counts less where it differs by this share of the noise's variance
_MEMORY = 0.6  # how much of the earlier frames is carried on


def neighbours(frames: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return how far the frames before and after, carried along, are from each denoised frame."""
    shape = frames.shape[1:]
    shifts = 2 * _steps(grids.blur(frames, 1.0, 2), grids.blur(variance[1:], 4.0, 2 * _CELL))

    def carry(forward: bool) -> np.ndarray:
        times = range(len(frames))[:: 1 if forward else -1]
        pulls, known = np.zeros_like(frames), frames[times[0]][None]
        for t in times[1:]:
            threads.checkpoint()
            motion = Motion(shifts[:, t - forward, None], 2 * _CELL, (0, 0), shape)
            moved = motion.undo(known, shape) if forward else motion.align(known)
            pull = moved - frames[t]
            pull[np.isnan(pull)] = 0
            unlike = grids.blur(np.square(pull) / variance[t], 2.0, 2) / np.float32(_UNLIKE)
            pulls[t] = pull * grids.spread(np.exp(-np.minimum(unlike, 20)), shape, 2)
            known = frames[t][None] + np.float32(_MEMORY) * pulls[t]
        return pulls

    return np.add(*threads.map_parallel(carry, (True, False)))


def _steps(frames: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return where each point of a frame lies in the next one, as shifts on cells."""
    shifts = np.zeros((2, *variance.shape), np.float32)
    for number, (blur, window) in enumerate(_STEPS):
        blurred = grids.blur(frames, blur) if blur else frames
        now, then = blurred[:-1], blurred[1:]
        if number:
            then = Motion(shifts, _CELL, (0, 0), frames.shape[1:]).align(then)
            np.copyto(then, now, where=np.isnan(then))
        down, across = np.gradient((now + then) / 2, axis=(1, 2))
        # What is left to explain by the whole shift, of which the window makes one.
        rest = now - then
        if number:
            rest += np.einsum("i...,i...", (down, across), grids.spread(shifts, rest.shape, _CELL))
        products = (down * down, down * across, across * across, down * rest, across * rest)
        yy, yx, xx, y, x = (grids.blur(product, window, _CELL) for product in products)
        # Where there is no more slope than leftover noise makes, nothing moves.
        floor = 2e-4 / (1 + blur**2) * variance + 0.002 * (yy + xx)
        yy, xx = yy + floor, xx + floor
        shifts = np.array([xx * y - yx * x, yy * x - yx * y]) / (yy * xx - yx * yx)
        np.clip(shifts, -6, 6, out=shifts)
    return shifts
