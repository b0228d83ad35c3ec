"""Cut planes into blocks, and keep those that can tell of the noise."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_nlden.compute.noise.frequencies import DCT, SIZE
from napari_nlden.compute.noise.screening import BLANK, CUT, PLAIN, ROUGH, SMOOTH, UNUSABLE, screen

_FEWEST, _MOST = 900, 4096  # blocks overlap to reach the first number, and thin out at the second
_PLANES = 16  # of a long stack, if they are large enough to give that many blocks
_BATCH = 64  # blocks transformed at a time, which stay in the cache
_INVERSE = DCT.T.copy()


class Blocks(NamedTuple):
    """Blocks of one channel."""

    levels: np.ndarray  # (n,) means
    energies: np.ndarray  # (n, 256) squared cosine coefficients, 0 for the mean
    clipped: np.ndarray  # (n,) whether several pixels have the least or the greatest value
    independence: float  # what one block is worth as a sample: under 1 where they overlap
    rough: bool = True  # whether they vary from pixel to pixel, as noise does until it is smoothed

    def scaled(self, factors: np.ndarray) -> "Blocks":
        """Return the blocks with the energies of each multiplied by its factor."""
        return self._replace(energies=self.energies * factors[:, None])

    @property
    def noisy(self) -> bool:
        """Whether there are any, and they fill most frequencies, as a drawn pattern does not."""
        some = self.energies[::7]
        filled = np.count_nonzero(some > 1e-20 * some.max(axis=1, keepdims=True))
        return bool(2 * filled > some.size)


def measure(planes: Sequence[np.ndarray]) -> Blocks | None:
    """Return the blocks of some planes: none if they are all but blank, None if none is whole."""
    planes = [plane for plane in planes if min(plane.shape) >= SIZE]
    if not planes:
        return None
    wanted = max(_PLANES, _MOST * SIZE**2 // max(plane.size for plane in planes))
    planes = planes[:: -(-len(planes) // wanted)]
    area = sum(plane.size for plane in planes)
    step = np.clip(SIZE, np.sqrt(area / _MOST), max(np.sqrt(area / _FEWEST), 4))
    pixels = np.concatenate([_cut(plane, step) for plane in planes]).astype(np.float64, order="C")
    kinds, missing = screen(pixels)
    counts = np.bincount(kinds, minlength=ROUGH + 1)
    if counts[UNUSABLE] == len(kinds):
        return None
    independence = min(1.0, 1.5 * area / SIZE**2 / len(kinds))
    rough = counts[CUT] + counts[ROUGH]
    smooth = 10 * rough <= counts[PLAIN:].sum()
    telling = counts[PLAIN:].sum() if smooth else rough
    # A few points on a blank ground are an object, and edges on one a drawing.
    if (smooth and telling <= counts[BLANK]) or (
        telling * independence < 4 and counts[BLANK] > 2 * telling
    ):
        return Blocks(np.empty(0), np.empty((0, SIZE * SIZE)), np.empty(0, bool), 1.0)
    # Partly constant blocks serve only when few others do.
    keep = kinds >= (PLAIN if smooth else SMOOTH if 4 * counts[ROUGH] > counts[CUT] else CUT)
    if not keep.all():
        pixels, missing = pixels[keep], missing[keep]
    levels, least, greatest = pixels.mean(axis=(1, 2)), pixels.min(), pixels.max()
    clipped = np.empty(len(pixels), bool)
    for start in range(0, len(pixels), _BATCH):
        span = slice(start, start + _BATCH)
        batch = pixels[span]
        clipped[span] = ((batch == least) | (batch == greatest)).sum(axis=(1, 2)) > 3
        np.square(DCT @ (batch - levels[span, None, None]) @ _INVERSE, out=batch)
    energies = pixels.reshape(-1, SIZE * SIZE)
    energies[missing > 0] /= 1 - missing[missing > 0, None] / SIZE**2
    return Blocks(levels, energies, clipped, independence, not smooth)


def _cut(plane: np.ndarray, step: float) -> np.ndarray:
    # One block more than would tile an axis, so that they fall on every phase of a JPEG's grid.
    rows, columns = (
        np.unique(np.linspace(0, length - SIZE, round((length - SIZE) / step) + 2).astype(int))
        for length in plane.shape
    )
    return sliding_window_view(plane, (SIZE, SIZE))[rows[:, None], columns].reshape(-1, SIZE, SIZE)
