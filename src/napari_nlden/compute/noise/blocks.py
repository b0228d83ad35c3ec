"""Cut planes into blocks, and keep those that can tell of the noise."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_nlden.compute.jit import jitted
from napari_nlden.compute.noise.frequencies import DCT, SIZE

_FEWEST, _MOST = 900, 4096  # blocks overlap to reach the first number, and thin out at the second
_MOST_MISSING = SIZE * SIZE // 6
_CELL = 4
_UNUSABLE, _CONSTANT, _CUT, _SMOOTH, _ROUGH = range(5)


class Blocks(NamedTuple):
    """Blocks of one channel."""

    levels: np.ndarray  # (n,) means
    energies: np.ndarray  # (n, 256) squared cosine coefficients, 0 for the mean
    independence: float  # what one block is worth as a sample: under 1 where they overlap
    noisy: bool  # whether enough of them vary from pixel to pixel as noise does


def measure(planes: Sequence[np.ndarray]) -> Blocks | None:
    """Return the blocks of some planes, or None if no plane has a whole one."""
    planes = [plane for plane in planes if min(plane.shape) >= SIZE]
    if not planes:
        return None
    planes = planes[:: -(-len(planes) // _MOST)]
    area = sum(plane.size for plane in planes)
    step = np.clip(SIZE, np.sqrt(area / _MOST), max(np.sqrt(area / _FEWEST), 4))
    pixels = np.concatenate([_cut(plane, step) for plane in planes], dtype=np.float64)
    kinds, missing = _inspect(pixels)
    counts = np.bincount(kinds, minlength=_ROUGH + 1)
    if counts[_UNUSABLE] == len(kinds):
        return None
    # Blocks across the edge of a filled or saturated area serve only when few others do.
    keep = kinds >= (_SMOOTH if 4 * counts[_SMOOTH:].sum() > counts[_CUT] else _CUT)
    pixels = pixels[keep]
    levels = pixels.mean(axis=(1, 2))
    pixels -= levels[:, None, None]
    energies = np.square(DCT @ pixels @ DCT.T.copy()).reshape(-1, SIZE * SIZE)
    energies /= 1 - missing[keep, None] / SIZE**2
    independence = min(1.0, 1.5 * area / SIZE**2 / len(kinds))
    return Blocks(levels, energies, independence, 10 * counts[_ROUGH] > keep.sum())


def _cut(plane: np.ndarray, step: float) -> np.ndarray:
    rows, columns = (
        np.linspace(0, length - SIZE, round((length - SIZE) / step) + 1).astype(int)
        for length in plane.shape
    )
    return sliding_window_view(plane, (SIZE, SIZE))[rows[:, None], columns].reshape(-1, SIZE, SIZE)


@jitted
def _inspect(pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mend the blocks in place; return the kind of each, and how many pixels it lacked."""
    kinds = np.full(len(pixels), _UNUSABLE)
    missing = np.zeros(len(pixels))
    for i in range(len(pixels)):
        block = pixels[i]
        missing[i] = _fill(block)
        if missing[i] <= _MOST_MISSING:
            kinds[i] = _kind(block)
    return kinds, missing


@jitted
def _fill(block: np.ndarray) -> int:
    """Replace pixels that are not finite by the mean of their neighbours, and count them."""
    count = 0
    for y in range(SIZE):
        for x in range(SIZE):
            if np.isfinite(block[y, x]):
                continue
            total, found = 0.0, 0
            for j in range(max(y - 1, 0), min(y + 2, SIZE)):
                for i in range(max(x - 1, 0), min(x + 2, SIZE)):
                    if np.isfinite(block[j, i]):
                        total += block[j, i]
                        found += 1
            count += 1
            if found == 0 or count > _MOST_MISSING:
                return SIZE * SIZE
            block[y, x] = total / found
    return count


@jitted
def _kind(block: np.ndarray) -> int:
    fewest, most = 2 * _CELL * _CELL, 0
    pairs = 2 * _CELL * (_CELL - 1)
    for top in range(0, SIZE, _CELL):
        for left in range(0, SIZE, _CELL):
            ties = 0
            for j in range(_CELL):
                for i in range(_CELL - 1):
                    ties += block[top + j, left + i] == block[top + j, left + i + 1]
                    ties += block[top + i, left + j] == block[top + i + 1, left + j]
            fewest, most = min(fewest, ties), max(most, ties)
    low = high = block[0, 0]
    for y in range(SIZE):
        for x in range(SIZE):
            low, high = min(low, block[y, x]), max(high, block[y, x])
    if low == high:
        return _CONSTANT
    # Few photons or coarse steps make ties everywhere; a filled area makes them in one part.
    if most == pairs and fewest <= pairs // 4:
        return _CUT
    # The margin keeps rounding from giving a sign to a curvature of zero.
    margin = 7e-4 * (high - low)
    if _wiggles(block, margin) + _wiggles(block.T, margin) >= 9 * SIZE or _has_speck(block):
        return _ROUGH
    return _SMOOTH


@jitted
def _wiggles(block: np.ndarray, margin: float) -> int:
    """Count the changes in the sign of the curvature along the rows: 9 a row in white noise."""
    count = 0
    for y in range(SIZE):
        before = 0
        for x in range(1, SIZE - 1):
            curvature = block[y, x - 1] - 2 * block[y, x] + block[y, x + 1]
            sign = int(curvature > margin) - int(curvature < -margin)
            count += sign * before < 0
            before = sign
    return count


@jitted
def _has_speck(block: np.ndarray) -> bool:
    """Tell whether one pixel differs from eight equal neighbours, as a lone photon does."""
    for y in range(1, SIZE - 1):
        for x in range(1, SIZE - 1):
            ground = block[y, x - 1]
            if block[y, x] != ground and block[y, x + 1] == ground:
                equal = 0
                for j in range(y - 1, y + 2):
                    for i in range(x - 1, x + 2):
                        equal += block[j, i] == ground
                if equal == 8:
                    return True
    return False
