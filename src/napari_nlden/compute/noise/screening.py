"""Mend the faulty pixels of blocks, and say which blocks show noise at all."""

import numpy as np

from napari_nlden.compute.compiled.jit import in_place, inlined
from napari_nlden.compute.compiled.simd import item
from napari_nlden.compute.noise.frequencies import SIZE

UNUSABLE = 0  # too many pixels are missing
BLANK = 1  # constant, or split by the edge of a filled area
PLAIN = 2  # partly constant, and otherwise smooth
CUT = 3  # partly constant, and otherwise rough: clipped, saturated or without light
SMOOTH = 4
ROUGH = 5  # varies from pixel to pixel as noise does

_AREA = SIZE * SIZE
_MOST_MISSING = _AREA // 6  # pixels of a block that may be filled in
_CELL = 4  # the side of a square in which equal neighbours are counted
_ACROSS = SIZE // _CELL
_PAIRS = 2 * _CELL * (_CELL - 1)
# In usual steps between neighbours. Odd numbers, which whole-numbered pixels do not tie with.
_SPIKE = 8.0137
_CLIFF = 6.0137
_USUAL = 3.0137
_MOST_SPIKES = 0.012  # more of them than this share of the pixels are photons, not faults


def screen(pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mend contiguous blocks in place; return the kind of each, and how many pixels it lacked."""
    missing, steps = np.zeros((2, len(pixels)))
    for index in np.flatnonzero(~np.isfinite(np.einsum("bij->b", pixels))):
        missing[index] = _fill(pixels[index], np.empty(8))
    _usual_steps(pixels, steps)
    steps[missing > _MOST_MISSING] = 0
    if (varied := steps > 0).any():
        # A lone photon stands out of a dark block too, but not by the steps of bright ones.
        heights = _SPIKE * np.maximum(steps, np.quantile(steps[varied], 0.98))
        heights[~varied] = np.inf
        if 0 < _spikes(pixels, heights, False) < _MOST_SPIKES * SIZE**2 * varied.sum():
            _spikes(pixels, heights, True)
    kinds = _kinds(pixels, steps)
    kinds[missing > _MOST_MISSING] = UNUSABLE
    return kinds, missing


def _kinds(pixels: np.ndarray, steps: np.ndarray) -> np.ndarray:
    kinds = np.empty(len(pixels), np.int64)
    _first_look(pixels, steps, kinds)
    smooth = np.flatnonzero(kinds == SMOOTH)
    kinds[smooth[_has_speck(pixels[smooth])]] = ROUGH
    # Few photons or coarse steps make ties everywhere; clipping makes them in one part.
    a, b, c, d = (pixels[:, k::_CELL, k::_CELL] for k in range(_CELL))  # each cell's diagonal
    suspects = np.flatnonzero(((a == b) & (b == c) & (c == d)).any(axis=(1, 2)) & (kinds != BLANK))
    ties = _ties(pixels[suspects])
    flat = (ties == _PAIRS).any(axis=1)
    uneven = (ties <= _PAIRS // 4).any(axis=1)
    kinds[suspects[flat & (kinds[suspects] == SMOOTH)]] = PLAIN
    kinds[suspects[flat & uneven & (kinds[suspects] == ROUGH)]] = CUT
    return kinds


def _ties(pixels: np.ndarray) -> np.ndarray:
    """Count the pairs of equal neighbours in each cell of each block."""
    cells = pixels.reshape(-1, _ACROSS, _CELL, _ACROSS, _CELL).transpose(2, 4, 0, 1, 3)
    cells = cells.reshape(_CELL, _CELL, len(pixels), _ACROSS**2).copy()
    down = cells[1:] == cells[:-1]
    across = cells[:, 1:] == cells[:, :-1]
    return down.sum(axis=(0, 1), dtype=np.uint8) + across.sum(axis=(0, 1), dtype=np.uint8)


def _has_speck(pixels: np.ndarray) -> np.ndarray:
    """Tell whether one pixel differs from eight equal neighbours, as a lone photon does."""
    shifts = [pixels[:, y : y + SIZE - 2, x : x + SIZE - 2] for y, x in np.ndindex(3, 3)]
    centre, ground = shifts.pop(4), shifts.pop()
    specks = centre != ground
    for neighbour in shifts:
        specks &= neighbour == ground
    return specks.any(axis=(1, 2))


@in_place
def _fill(block: np.ndarray, near: np.ndarray) -> int:
    """Replace pixels that are not finite by the median of their neighbours, and count them.

    A mean would break ties, in a way that depends on rounding.
    """
    count = 0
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


@in_place
def _usual_steps(pixels: np.ndarray, steps: np.ndarray) -> None:
    """Find each block's mean difference of unequal neighbours, leaving out the far larger ones."""
    for index in range(len(pixels)):
        limit = np.inf
        before = 0
        first = index * _AREA
        for _ in range(8):
            total, count = 0.0, 0
            for i in range(first, first + _AREA - SIZE):
                size = abs(item(pixels, i + SIZE) - item(pixels, i))
                total += size if size < limit else 0.0
                count += (size > 0) & (size < limit)
            steps[index] = step = total / count if count else 0.0
            if count == 0 or -3 < count - before < 3:
                break
            limit, before = _USUAL * step, count


@in_place
def _spikes(pixels: np.ndarray, heights: np.ndarray, mend: bool) -> int:
    """Count the hot and dead pixels: those far from neighbours that agree with one another."""
    count = 0
    for at in range(pixels.size):
        y = at // SIZE % SIZE
        x = at % SIZE
        height = item(heights, at // _AREA)
        value = item(pixels, at)
        beside = item(pixels, at - 1 if x else at + 1)
        if not abs(value - beside) > height:
            continue
        low = high = beside
        for place in range(9):
            j, i = place // 3 - 1, place % 3 - 1
            if (place != 4) & (0 <= y + j < SIZE) & (0 <= x + i < SIZE):
                other = item(pixels, at + j * SIZE + i)
                low = other if other < low else low
                high = other if other > high else high
        least = height + high - low
        if (value - high > least) | (low - value > least):
            count += 1
            if mend:
                pixels[at // _AREA, y, x] = beside
    return count


@in_place
def _first_look(pixels: np.ndarray, steps: np.ndarray, kinds: np.ndarray) -> None:
    """Call each block blank, smooth or rough."""
    for index in range(len(pixels)):
        first, step = index * _AREA, item(steps, index)
        low = np.inf
        second = np.inf
        high = -np.inf
        for i in range(first, first + _AREA):
            value = item(pixels, i)
            low = value if value < low else low
            high = value if value > high else high
        for i in range(first, first + _AREA):
            value = item(pixels, i)
            second = value if (low < value) & (value < second) else second
        # The least value of a sliver of border lies far below all others.
        gap = second - low
        if low == high or gap > _CLIFF * step > 0 or gap > _USUAL * (high - second) > 0:
            kinds[index] = BLANK
        else:
            # The margin keeps rounding from giving a sign to a curvature of zero.
            kinds[index] = ROUGH if _wiggles(pixels, first, 7.0137e-4 * (high - low)) else SMOOTH


@inlined
def _wiggles(pixels: np.ndarray, first: int, margin: float) -> bool:
    """Tell whether the curvature changes sign nearly everywhere, or often three times running.

    The first holds for noise even after interpolation. The second finds noise in a small part of
    the block, since an edge changes the sign once and a line twice.
    """
    curved = changes = zigzags = 0
    for line in range(2 * SIZE):  # the rows, then the columns
        at, along = (first + line * SIZE, 1) if line < SIZE else (first + line - SIZE, SIZE)
        before = run = 0
        for _ in range(SIZE - 2):
            at += along
            curvature = item(pixels, at - along) - 2 * item(pixels, at) + item(pixels, at + along)
            sign = 1 if curvature > margin else -1 if curvature < -margin else 0
            run = run + 1 if sign * before < 0 else 0  # of changes of sign, one after another
            curved += sign != 0
            changes += run >= 1
            zigzags += run >= 3
            before = sign
        if changes >= 9 * SIZE or zigzags >= 2 * SIZE:
            return True
    return zigzags >= 6 and 16 * zigzags >= curved
