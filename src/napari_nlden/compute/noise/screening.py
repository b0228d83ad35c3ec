"""Mend the faulty pixels of blocks, and say which blocks show noise at all."""

import numpy as np

from napari_nlden.compute.compiled.jit import jitted
from napari_nlden.compute.noise.frequencies import SIZE

UNUSABLE = 0  # too many pixels are missing
BLANK = 1  # constant, or split by the edge of a filled area
PLAIN = 2  # partly constant, and otherwise smooth
CUT = 3  # partly constant, and otherwise rough: clipped, saturated or without light
SMOOTH = 4
ROUGH = 5  # varies from pixel to pixel as noise does

_MOST_MISSING = SIZE * SIZE // 6
_CELL = 4
_PAIRS = 2 * _CELL * (_CELL - 1)
# In usual steps between neighbours. Odd numbers, which whole-numbered pixels do not tie with.
_SPIKE, _CLIFF, _USUAL = 8.0137, 6.0137, 3.0137
_MOST_SPIKES = 0.012  # more of them than this share of the pixels are photons, not faults


def screen(pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mend blocks in place; return the kind of each, and how many pixels it lacked."""
    missing, steps = _prepare(pixels)
    if (varied := steps > 0).any():
        # A lone photon stands out of a dark block too, but not by the steps of bright ones.
        heights = _SPIKE * np.maximum(steps, np.quantile(steps[varied], 0.9))
        heights[~varied] = np.inf
        if 0 < _spikes(pixels, heights, False) < _MOST_SPIKES * SIZE**2 * varied.sum():
            _spikes(pixels, heights, True)
    return _kinds(pixels, missing, steps), missing


@jitted
def _prepare(pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    missing, steps = np.zeros(len(pixels)), np.zeros(len(pixels))
    for i in range(len(pixels)):
        missing[i] = _fill(pixels[i])
        if missing[i] <= _MOST_MISSING:
            steps[i] = _usual_step(pixels[i])
    return missing, steps


@jitted
def _kinds(pixels: np.ndarray, missing: np.ndarray, steps: np.ndarray) -> np.ndarray:
    kinds = np.empty(len(pixels), np.int64)
    for i in range(len(pixels)):
        kinds[i] = _kind(pixels[i], steps[i]) if missing[i] <= _MOST_MISSING else UNUSABLE
    return kinds


@jitted
def _fill(block: np.ndarray) -> int:
    """Replace pixels that are not finite by the median of their neighbours, and count them.

    A mean would break ties, in a way that depends on rounding.
    """
    flat, total = block.ravel(), 0.0
    for i in range(flat.size):
        total += flat[i]
    if np.isfinite(total):
        return 0
    count, near = 0, np.empty(8)
    for y in range(SIZE):
        for x in range(SIZE):
            if np.isfinite(block[y, x]):
                continue
            found = 0
            for j in range(max(y - 1, 0), min(y + 2, SIZE)):
                for i in range(max(x - 1, 0), min(x + 2, SIZE)):
                    if np.isfinite(block[j, i]):
                        at, found = found, found + 1
                        while at > 0 and near[at - 1] > block[j, i]:
                            near[at] = near[at - 1]
                            at -= 1
                        near[at] = block[j, i]
            count += 1
            if found == 0 or count > _MOST_MISSING:
                return SIZE * SIZE
            block[y, x] = near[found // 2]
    return count


@jitted
def _usual_step(block: np.ndarray) -> float:
    """Return the mean difference of unequal neighbours, leaving out the far larger ones."""
    flat = block.ravel()
    limit, before, step = np.inf, 0, 0.0
    for _ in range(8):
        total, count = 0.0, 0
        for i in range(SIZE * (SIZE - 1)):
            size = abs(flat[i + SIZE] - flat[i])
            total += size if size < limit else 0.0
            count += (size > 0) & (size < limit)
        step = total / max(count, 1)
        if count == 0 or abs(count - before) < 3:
            break
        limit, before = _USUAL * step, count
    return step


@jitted
def _spikes(pixels: np.ndarray, heights: np.ndarray, mend: bool) -> int:
    """Count the hot and dead pixels: those far from neighbours that agree with one another."""
    count = 0
    for index in range(len(pixels)):
        block, height = pixels[index], heights[index]
        for y in range(SIZE):
            for x in range(SIZE):
                value, beside = block[y, x], block[y, abs(x - 1)]
                if not abs(value - beside) > height:
                    continue
                low = high = beside
                for j in range(max(y - 1, 0), min(y + 2, SIZE)):
                    for i in range(max(x - 1, 0), min(x + 2, SIZE)):
                        if j != y or i != x:
                            low, high = min(low, block[j, i]), max(high, block[j, i])
                if max(value - high, low - value) > height + high - low:
                    count += 1
                    if mend:
                        block[y, x] = beside
    return count


@jitted
def _kind(block: np.ndarray, step: float) -> int:
    flat = block.ravel()
    low, second, high = np.inf, np.inf, -np.inf
    for i in range(flat.size):
        low, high = min(low, flat[i]), max(high, flat[i])
    for i in range(flat.size):
        second = min(second, flat[i] if flat[i] > low else np.inf)
    # The least value of a sliver of border lies far below all others.
    gap = second - low
    if low == high or gap > _CLIFF * step > 0 or gap > _USUAL * (high - second) > 0:
        return BLANK
    # Few photons or coarse steps make ties everywhere; clipping makes them in one part.
    fewest, most = _ties(block)
    uneven = most == _PAIRS and fewest <= _PAIRS // 4
    # The margin keeps rounding from giving a sign to a curvature of zero.
    if _wiggles(block, 7.0137e-4 * (high - low)) or _has_speck(block):
        return CUT if uneven else ROUGH
    return PLAIN if most == _PAIRS else SMOOTH


@jitted
def _ties(block: np.ndarray) -> tuple[int, int]:
    """Return the fewest and the most pairs of equal neighbours that a cell of the block has."""
    fewest, most = _PAIRS, 0
    for top in range(0, SIZE, _CELL):
        for left in range(0, SIZE, _CELL):
            ties = 0
            for j in range(_CELL):
                for i in range(_CELL - 1):
                    ties += block[top + j, left + i] == block[top + j, left + i + 1]
                    ties += block[top + i, left + j] == block[top + i + 1, left + j]
            fewest, most = min(fewest, ties), max(most, ties)
    return fewest, most


@jitted
def _wiggles(block: np.ndarray, margin: float) -> bool:
    """Tell whether the curvature changes sign nearly everywhere, or often three times running.

    The first holds for noise even after interpolation. The second finds noise in a small part of
    the block, since an edge changes the sign once and a line twice.
    """
    flat, curved, changes, zigzags = block.ravel(), 0, 0, 0
    for along, across in ((1, SIZE), (SIZE, 1)):
        for line in range(SIZE):
            before = run = 0
            for place in range(1, SIZE - 1):
                at = line * across + place * along
                curvature = flat[at - along] - 2 * flat[at] + flat[at + along]
                sign = (curvature > margin) - (curvature < -margin)
                run = (run + 1) * (sign * before < 0)
                curved += sign != 0
                changes += run >= 1
                zigzags += run >= 3
                before = sign
            if changes >= 9 * SIZE or zigzags >= 2 * SIZE:
                return True
    return zigzags >= 6 and 16 * zigzags >= curved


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
