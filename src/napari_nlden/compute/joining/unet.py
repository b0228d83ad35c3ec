"""A small U-Net on planes (Ronneberger et al., MICCAI 2015), without a framework.

Arrays are float32, shaped (planes, Y, X, channels), with at least 16 channels in a 3×3 layer. It
changes scale by moving blocks of 2×2 pixels to and from the channels (Shi et al., CVPR 2016).
`recipes.merging` has its twin, which is trained.
"""

from collections.abc import Mapping

import numpy as np

from napari_nlden.compute.compiled.jit import in_place
from napari_nlden.compute.compiled.lanes import LANES
from napari_nlden.compute.compiled.simd import item, larger, line, store

Weights = Mapping[str, np.ndarray]
"""Each layer's matrix, shaped (inputs, outputs), with its bias as one more row."""
MULTIPLE = 8  # what the sides of the input must be a multiple of


def fold(planes: np.ndarray) -> np.ndarray:
    """Halve both sides, and take four times the channels."""
    count, height, width, _ = planes.shape
    blocks = planes.reshape(count, height // 2, 2, width // 2, -1).swapaxes(2, 3)
    return blocks.reshape(count, height // 2, width // 2, -1)


def unfold(planes: np.ndarray) -> np.ndarray:
    """Undo `fold`."""
    count, height, width, _ = planes.shape
    blocks = planes.reshape(count, height, width, 2, -1).swapaxes(2, 3)
    return blocks.reshape(count, 2 * height, 2 * width, -1)


def _linear(planes: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    out = planes.reshape(-1, len(matrix) - 1) @ matrix[:-1] + matrix[-1]
    return out.reshape(*planes.shape[:3], -1)


@in_place
def residual_layer(x: np.ndarray, matrix: np.ndarray, out: np.ndarray) -> None:
    """Write ``relu(x + convolution(x))``, for planes with a margin of one pixel that is rubbish.

    Six pixels and a vector of channels stay in registers: four times as fast as im2col and BLAS.
    """
    width, size = x.shape[2:]
    row, last = width * size, x.size - (2 * width + 8) * size
    for first in range(0, last + 6 * size, 6 * size):
        for channel in range(0, size, LANES):
            at, lane = min(first, last), min(channel, size - LANES)  # the last ones overlap
            a = b = c = d = e = f = line(matrix, 9 * size * size + lane)
            for dy in range(3):
                for k in range(3 * size):
                    weights, i = line(matrix, (dy * 3 * size + k) * size + lane), at + dy * row + k
                    a, b = a + item(x, i) * weights, b + item(x, i + size) * weights
                    c, d = c + item(x, i + 2 * size) * weights, d + item(x, i + 3 * size) * weights
                    e, f = e + item(x, i + 4 * size) * weights, f + item(x, i + 5 * size) * weights
            at += row + size + lane
            for total in (a, b, c, d, e, f):
                store(out, at, larger(total + line(x, at), 0.0))
                at += size


def _residual_blocks(planes: np.ndarray, weights: Weights, name: str) -> np.ndarray:
    """Apply `residual_layer` for each 3×3 layer whose name starts so."""
    count, height, width, size = planes.shape
    x, out = np.empty((2, count, max(height + 2, 5), width + 2, size), np.float32)
    x[:, 1 : height + 1, 1:-1] = planes
    for layer in sorted(layer for layer in weights if layer.startswith(name)):
        x[:, 0] = x[:, height + 1 :] = x[:, :, 0] = x[:, :, -1] = 0
        residual_layer(x, weights[layer], out)
        x, out = out, x
    return x[:, 1 : height + 1, 1:-1]


def apply(planes: np.ndarray, weights: Weights, level: int = 0) -> np.ndarray:
    """Return the outputs at full size, from inputs that have been folded."""
    planes = np.maximum(_linear(planes, weights[f"in{level}"]), 0)
    planes = _residual_blocks(planes, weights, f"down{level}")
    if f"in{level + 1}" in weights:
        planes = planes + apply(fold(planes), weights, level + 1)
        planes = _residual_blocks(planes, weights, f"up{level}")
    return unfold(_linear(planes, weights[f"out{level}"]))
