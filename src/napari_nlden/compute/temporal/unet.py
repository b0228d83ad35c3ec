"""A small U-Net on planes (Ronneberger et al., MICCAI 2015), in NumPy.

Arrays are float32, shaped (planes, Y, X, channels). It changes scale by moving blocks of 2×2 pixels
to and from the channels (Shi et al., CVPR 2016). `recipes.merging` has its twin, which is trained.
"""

from collections.abc import Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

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


def _residual_blocks(planes: np.ndarray, weights: Weights, name: str) -> np.ndarray:
    """Apply ``relu(x + convolution(x))`` for each 3×3 layer whose name starts so."""
    for layer in sorted(layer for layer in weights if layer.startswith(name)):
        padded = np.pad(planes, ((0, 0), (1, 1), (1, 1), (0, 0)))
        windows = np.moveaxis(sliding_window_view(padded, (3, 3), (1, 2)), 3, -1)
        planes = np.maximum(planes + _linear(windows, weights[layer]), 0)
    return planes


def apply(planes: np.ndarray, weights: Weights, level: int = 0) -> np.ndarray:
    """Return the outputs at full size, from inputs that have been folded."""
    planes = np.maximum(_linear(planes, weights[f"in{level}"]), 0)
    planes = _residual_blocks(planes, weights, f"down{level}")
    if f"in{level + 1}" in weights:
        planes = planes + apply(fold(planes), weights, level + 1)
        planes = _residual_blocks(planes, weights, f"up{level}")
    return unfold(_linear(planes, weights[f"out{level}"]))
