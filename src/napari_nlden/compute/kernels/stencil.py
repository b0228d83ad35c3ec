"""The kernel of a near window, whose pixels are joined only to a few neighbours."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from napari_nlden.compute.compiled import simd, threads
from napari_nlden.compute.compiled.jit import in_place, jitted
from napari_nlden.compute.compiled.lanes import LANES, aligned, exp, fill
from napari_nlden.compute.compiled.simd import item, line, prefetch, store, zeros
from napari_nlden.compute.kernels.base import Kernel, Sensitivity

_PIECE = 1024  # pixels whose vectors stay in the first-level cache across all offsets
_TASK = 64 * _PIECE
_EDGE = 2 * LANES  # the most pixels that a loop takes at once, and the zeros before each row
_AHEAD = 128  # the processor by itself does not foresee so many rows of weights at once


@in_place
def _weigh(
    features: np.ndarray,
    decay: float,
    jumps: np.ndarray,
    scales: np.ndarray,
    start: int,
    stop: int,
    out: np.ndarray,
) -> None:
    """Fill ``out[o, _EDGE + i]``, the weight between pixels ``i`` and ``i + jumps[o]``."""
    count, length = features.shape
    for first in range(start, stop, _PIECE):
        for offset in range(len(jumps)):
            jump = item(jumps, offset)
            scale = item(scales, offset)
            for i in range(first, min(first + _PIECE, stop), LANES):
                distance = fill(0.0)
                for feature in range(count):
                    at = feature * length + i
                    step = line(features, at) - line(features, at + jump)
                    distance += step * step
                store(out, offset * out.shape[1] + _EDGE + i, scale * exp(distance * -decay))


@in_place
def _apply(
    weights: np.ndarray,
    jumps: np.ndarray,
    x: np.ndarray,
    factors: np.ndarray,
    start: int,
    stop: int,
    out: np.ndarray,
) -> None:
    """Set ``out_i = a x_i + b Σ_j γ_ij (x_j − c x_i)``, for ``factors`` (a, b, c).

    ``x`` has margins, so that every jump from it lands on a finite number.
    """
    a = item(factors, 0)
    b = item(factors, 1)
    c = item(factors, 2)
    width = simd.LINE_BYTES // x.itemsize
    for i in range(start, stop, 2 * width):
        left, right = line(x, i), line(x, i + width)
        left_level, right_level = c * left, c * right
        left_ahead = right_ahead = left_behind = right_behind = zeros(x)
        for offset in range(len(jumps)):
            jump = item(jumps, offset)
            at = offset * weights.shape[1] + _EDGE + i
            prefetch(weights, at + _AHEAD)
            prefetch(weights, at + _AHEAD + width)
            left_ahead += line(weights, at) * (line(x, i + jump) - left_level)
            right_ahead += line(weights, at + width) * (line(x, i + jump + width) - right_level)
            if jump < i + _EDGE:
                at, j = at - jump, i - jump
                prefetch(weights, at + _AHEAD // 2)
                prefetch(weights, at + _AHEAD // 2 + width)
                left_behind += line(weights, at) * (line(x, j) - left_level)
                right_behind += line(weights, at + width) * (line(x, j + width) - right_level)
        store(out, i, a * left + b * (left_ahead + left_behind))
        store(out, i + width, a * right + b * (right_ahead + right_behind))


@jitted
def _differentiate(
    weights: np.ndarray, jumps: np.ndarray, features: np.ndarray, p: np.ndarray, u: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return ``Σ t_ij`` per offset and ``Σ_j t_ij (z_i − z_j)``, with ``t = γ Δp Δu``."""
    totals = np.zeros(jumps.size)
    grads = np.zeros_like(features)
    for offset, jump in enumerate(jumps):
        p_there, u_there = p[jump:], u[jump:]
        terms = np.empty_like(p_there)
        moved = np.empty_like(p_there)
        row, total = weights[offset, _EDGE:], 0.0
        for i in range(terms.size):
            terms[i] = row[i] * (p[i] - p_there[i]) * (u[i] - u_there[i])
            total += terms[i]
        totals[offset] = total
        for index in range(len(features)):
            here = features[index]
            there = features[index, jump:]
            grad_here = grads[index]
            grad_there = grads[index, jump:]
            for i in range(terms.size):
                moved[i] = terms[i] * (here[i] - there[i])
                grad_here[i] += moved[i]
            for i in range(terms.size):
                grad_there[i] -= moved[i]
    return totals, grads


class StencilKernel(Kernel):
    """``γ_ij = weight(j − i) · exp(−‖z_i − z_j‖² / width²)`` on a few offsets, else 0.

    ``features`` has the components of ``z`` along its first axis; the image may have any dimension.
    Each of the ``offsets`` stands for itself and its opposite.
    """

    def __init__(
        self,
        features: np.ndarray,
        width: float,
        offsets: Sequence[Sequence[int]],
        weights: Sequence[float],
        dtype: DTypeLike = np.float32,
    ) -> None:
        self._grid = grid = features.shape[1:]
        super().__init__(int(np.prod(grid)), dtype)
        size, self._width = self.shape[0], width
        self._tasks = threads.spans(size, _TASK)
        jumps = np.array(offsets) @ np.cumprod((1, *grid[:0:-1]))[::-1]
        self._jumps = np.minimum(np.abs(jumps), size)
        padded = np.empty((len(features), size + self._jumps.max() + LANES), np.float32)
        padded[:, :size] = features.reshape(len(features), -1)
        padded[:, size:] = 0
        self._features = padded[:, :size]
        # an odd number of cache lines, so that the rows fall into different cache sets
        pitch = ((size + 2 * _EDGE) // LANES + 1 | 1) * LANES
        links = aligned(len(jumps) * pitch, np.float32).reshape(len(jumps), pitch)
        inputs = (padded, width**-2.0, self._jumps, np.array(weights, np.float32))
        threads.map_parallel(lambda task: _weigh(*inputs, *task, links), self._tasks)
        links[:, :_EDGE] = links[:, _EDGE + size :] = 0
        self._weights = links.astype(self.dtype, copy=False)
        for row, offset, jump in zip(self._weights, offsets, jumps, strict=True):
            # cut the links that left the image on one side and came back on the other
            for axis, step in enumerate(np.multiply(offset, -1 if jump < 0 else 1)):
                outside = slice(-step, None) if step > 0 else slice(0, -step)
                row[_EDGE:][:size].reshape(grid)[(slice(None),) * axis + (outside,)] = 0

    def _sum(self, weights: np.ndarray, x: np.ndarray, *factors: float) -> np.ndarray:
        size = self.shape[0]
        margin = (self._jumps.max() // _EDGE + 2) * _EDGE
        padded = aligned(size + 2 * margin, self.dtype)
        padded[:margin] = padded[-margin:] = 0
        padded[margin:-margin] = x.reshape(size)
        out = aligned(size + _EDGE, self.dtype)
        typed = np.array(factors, self.dtype)
        threads.map_parallel(
            lambda task: _apply(weights, self._jumps, padded[margin:], typed, *task, out),
            self._tasks,
        )
        return out[:size]

    def product(self, x: np.ndarray) -> np.ndarray:
        return self._sum(self._weights, x, 0, 1, 0)

    def shifted_laplacian(self, x: np.ndarray, lam: float, mu: float) -> np.ndarray:
        # from differences, which loses nothing to a bright background
        return self._sum(self._weights, x, lam, -mu, 1)

    def squared_degrees(self) -> np.ndarray:
        return self._sum(self._weights**2, np.ones(self.shape[0], self.dtype), 0, 1, 0)

    def sensitivities(self, p: np.ndarray, u: np.ndarray, *, features: bool) -> list[Sensitivity]:
        p, u = (np.ascontiguousarray(v, self.dtype).ravel() for v in (p, u))
        values = np.ascontiguousarray(self._features, self.dtype)
        totals, grads = _differentiate(self._weights, self._jumps, values, p, u)
        grads *= -2 / self._width**2
        centred = values - values.mean(axis=1, keepdims=True)
        log_width = -float(np.sum(centred * grads, dtype=float))
        return [
            Sensitivity(totals, log_width, grads.reshape(-1, *self._grid) if features else None)
        ]
