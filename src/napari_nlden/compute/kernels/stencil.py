"""The kernel of a near window, whose pixels are joined only to a few neighbours."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from napari_nlden.compute.compiled import simd, threads
from napari_nlden.compute.compiled.jit import jitted
from napari_nlden.compute.compiled.lanes import LANES, exp, fill, load, scratch
from napari_nlden.compute.kernels.base import Kernel, Sensitivity

_PIECE = 2048  # pixels whose vectors stay in the first-level cache across all offsets
_TASK = 32 * _PIECE


@jitted
def _weigh(
    features: np.ndarray,
    sharpness: float,
    jumps: np.ndarray,
    scales: np.ndarray,
    start: int,
    stop: int,
    out: np.ndarray,
) -> None:
    """Fill ``out[o, i]``, the weight between pixels ``i`` and ``i + jumps[o]``."""
    count, length = features.shape
    for first in range(start, stop, _PIECE):
        for offset, jump in enumerate(jumps):
            for i in range(first, min(first + _PIECE, stop), LANES):
                distance = fill(0.0)
                for at in range(i, count * length, length):
                    step = load(features, at) - load(features, at + jump)
                    distance += step * step
                weight = scales[offset] * exp(distance * -sharpness)
                simd.store(out, offset * out.shape[1] + i, weight)


@jitted
def _apply(
    weights: np.ndarray,
    jumps: np.ndarray,
    x: np.ndarray,
    factors: np.ndarray,
    start: int,
    stop: int,
    out: np.ndarray,
) -> None:
    """Set ``out_i = a x_i + b Σ_j γ_ij (x_j − c x_i)``, for ``factors`` (a, b, c)."""
    a, b, c = factors[0], factors[1], factors[2]
    width, pitch, zero = simd.LINE_BYTES // x.itemsize, weights.shape[1], simd.zeros(x)
    whole = start + (stop - start) // width * width
    for i in range(start, whole, width):
        centre, ahead, behind = simd.load(x, i, zero), zero, zero
        level = c * centre
        for offset, jump in enumerate(jumps):
            at = offset * pitch + i
            if i + jump + width <= x.size:
                ahead += simd.load(weights, at, zero) * (simd.load(x, i + jump, zero) - level)
            if i >= jump:
                behind += simd.load(weights, at - jump, zero) * (
                    simd.load(x, i - jump, zero) - level
                )
        simd.store(out, i, a * centre + b * (ahead + behind))
    for i in range(whole, stop):
        out[i] = a * x[i]
    # the links that no whole vector held: those of the last pixels, and those next to either end
    for offset, jump in enumerate(jumps):
        end = min(max(x.size - jump, 0) // width * width, whole)
        for i in range(max(end, start), min(stop, x.size - jump)):
            out[i] += b * weights[offset, i] * (x[i + jump] - c * x[i])
        first = min(-(-jump // width) * width, whole)
        for low, high in ((max(jump, start), first), (max(jump, whole), stop)):
            for i in range(low, high):
                out[i] += b * weights[offset, i - jump] * (x[i - jump] - c * x[i])


@jitted
def _differentiate(
    weights: np.ndarray, jumps: np.ndarray, features: np.ndarray, p: np.ndarray, u: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return ``Σ t_ij`` per offset and ``Σ_j t_ij (z_i − z_j)``, with ``t = γ Δp Δu``."""
    totals, pulls = np.zeros(jumps.size), np.zeros_like(features)
    for offset, jump in enumerate(jumps):
        p_there, u_there = p[jump:], u[jump:]
        terms, moved = np.empty_like(p_there), np.empty_like(p_there)
        row, total = weights[offset], 0.0
        for i in range(terms.size):
            terms[i] = row[i] * (p[i] - p_there[i]) * (u[i] - u_there[i])
            total += terms[i]
        totals[offset] = total
        for index in range(len(features)):
            here, there = features[index], features[index, jump:]
            pull_here, pull_there = pulls[index], pulls[index, jump:]
            for i in range(terms.size):
                moved[i] = terms[i] * (here[i] - there[i])
                pull_here[i] += moved[i]
            for i in range(terms.size):
                pull_there[i] -= moved[i]
    return totals, pulls


class StencilKernel(Kernel):
    """``γ_ij = weight(j − i) · exp(−‖z_i − z_j‖² / width²)`` on a few offsets, else 0.

    Parameters
    ----------
    features
        The components of ``z``, stacked along the first axis; the image may have any dimension.
    offsets, weights
        Each offset stands for itself and its opposite.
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
        padded[:, :size], padded[:, size:] = features.reshape(len(features), -1), 0
        self._features = padded[:, :size]
        links = scratch(len(jumps) * (size // LANES + 2)).reshape(len(jumps), -1)
        inputs = (padded, width**-2.0, self._jumps, np.array(weights, np.float32))
        threads.map_parallel(lambda task: _weigh(*inputs, *task, links), self._tasks)
        links[:, size:] = 0
        self._weights = links.astype(self.dtype, copy=False)
        for row, offset, jump in zip(self._weights, offsets, jumps, strict=True):
            # cut the links that left the image on one side and came back on the other
            for axis, step in enumerate(np.multiply(offset, -1 if jump < 0 else 1)):
                outside = slice(-step, None) if step > 0 else slice(0, -step)
                row[:size].reshape(grid)[(slice(None),) * axis + (outside,)] = 0

    def _sum(self, weights: np.ndarray, x: np.ndarray, *factors: float) -> np.ndarray:
        x = np.require(x, self.dtype, "C").reshape(self.shape[0])  # the loop checks nothing
        out, typed = np.empty_like(x), np.array(factors, self.dtype)
        threads.map_parallel(
            lambda task: _apply(weights, self._jumps, x, typed, *task, out), self._tasks
        )
        return out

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
        totals, pulls = _differentiate(self._weights, self._jumps, values, p, u)
        pulls *= -2 / self._width**2
        centred = values - values.mean(axis=1, keepdims=True)
        log_width = -float(np.sum(centred * pulls, dtype=float))
        return [
            Sensitivity(totals, log_width, pulls.reshape(-1, *self._grid) if features else None)
        ]
