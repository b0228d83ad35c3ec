"""Cut planes into 16×16 blocks, and take the DCT spectrum of each that shows noise.

As in Ponomarenko's method (Colom and Buades, IPOL 3, 2013, doi:10.5201/ipol.2013.45), `homogeneous`
then ranks them by their low frequencies. We keep the whole spectrum, as noise may be correlated.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_nlden.compute.noise.frequencies import DCT, SIZE
from napari_nlden.compute.noise.screening import BLANK, CUT, PLAIN, ROUGH, SMOOTH, UNUSABLE, screen

_FEWEST_BLOCKS = 900  # in a small sample, blocks overlap to reach this number
_MOST_BLOCKS = 4096  # in a large one, they are spread out to stay near this number
_PLANES = 16  # of a long stack, if they are large enough to give that many blocks
_BATCH = 64  # blocks transformed at a time, which stay in the cache
_SHOWN = 128  # about this many blocks keep their pixels
_INVERSE = DCT.T.copy()


class Blocks(NamedTuple):
    """Blocks of one channel: of its planes, or of the differences of its frames over √2."""

    levels: np.ndarray  # (n,) means
    energies: np.ndarray  # (n, 256) squared cosine coefficients, 0 for the mean
    clipped: np.ndarray  # (n,) whether several pixels have the least or the greatest value
    independence: float  # what one block is worth as a sample: under 1 where they overlap
    rough: bool = True  # whether they vary from pixel to pixel, as noise does until it is smoothed
    pixels: np.ndarray = np.empty((0, SIZE, SIZE))  # of some, from a plane or the first frame
    # If ``energies`` are those of frame 2 less frame 1, these are of frame 1, and of 3 less 1.
    of_first_frame: np.ndarray | None = None
    of_far_difference: np.ndarray | None = None

    def scaled(self, factors: np.ndarray) -> "Blocks":
        """Return the blocks with the energies of each multiplied by its factor."""
        column = factors[:, None]
        first = self.of_first_frame
        far = self.of_far_difference
        return self._replace(
            energies=self.energies * column,
            of_first_frame=None if first is None else first * column,
            of_far_difference=None if far is None else far * column,
        )

    @property
    def noisy(self) -> bool:
        """Whether there are any, and they fill most frequencies, as a drawn pattern does not."""
        some = self.energies[::7]
        filled = np.count_nonzero(some > 1e-20 * some.max(axis=1, keepdims=True))
        return bool(2 * filled > some.size)


def measure(planes: Sequence[np.ndarray]) -> Blocks | None:
    """Return the blocks of some planes: none if they are all but blank, None if none is whole.

    In place of each plane there may be two or three frames of one field, along a first axis.
    """
    groups = [np.array(one, copy=None, ndmin=3) for one in planes if min(one.shape[-2:]) >= SIZE]
    if not groups:
        return None
    wanted = max(_PLANES, _MOST_BLOCKS * SIZE**2 // max(group[0].size for group in groups))
    groups = groups[:: -(-len(groups) // wanted)]
    area = sum(group[0].size for group in groups)
    step = np.clip(SIZE, np.sqrt(area / _MOST_BLOCKS), max(np.sqrt(area / _FEWEST_BLOCKS), 4))
    frames = np.concatenate([_cut(group, step) for group in groups], axis=1)
    frames = frames.astype(np.float64, order="C")
    # A block is as good as it is in its worst frame.
    kinds, missing = np.swapaxes([screen(frame) for frame in frames], 0, 1)
    kinds = kinds.min(axis=0).astype(int)
    missing = missing.max(axis=0)
    if (kinds == UNUSABLE).all():
        return None
    independence = min(1.0, 1.5 * area / SIZE**2 / len(kinds))
    worst_kind = _worst_useful_kind(kinds, independence)
    if worst_kind is None:
        return Blocks(np.empty(0), np.empty((0, SIZE * SIZE)), np.empty(0, bool), 1.0)
    keep = kinds >= worst_kind
    if not keep.all():
        frames = frames.compress(keep, axis=1)
        missing = missing[keep]
    return _transformed(frames, missing, independence, rough=worst_kind != PLAIN)


def _worst_useful_kind(kinds: np.ndarray, independence: float) -> int | None:
    """Return the lowest kind of block that is worth measuring, or ``None`` if none shows noise."""
    counts = np.bincount(kinds, minlength=ROUGH + 1)
    varied = counts[PLAIN:].sum()
    rough = counts[CUT] + counts[ROUGH]
    if 10 * rough <= varied:
        # Any noise has been smoothed. Smooth edges on a blank ground are a drawing.
        return PLAIN if varied > counts[BLANK] else None
    if rough * independence < 4 and counts[BLANK] > 2 * rough:
        return None  # a few points on a blank ground are an object
    # Partly constant blocks serve only when few others do.
    return SMOOTH if 4 * counts[ROUGH] > counts[CUT] else CUT


def _transformed(
    frames: np.ndarray, missing: np.ndarray, independence: float, *, rough: bool
) -> Blocks:
    """Measure blocks shaped (1 to 3 frames, blocks, 16, 16), which are overwritten."""
    first = frames[0]
    levels = frames[:2].mean(axis=(0, 2, 3))
    shown = first[:: -(-len(first) // _SHOWN)].copy()
    clipped = ((first == first.min()) | (first == first.max())).sum(axis=(1, 2)) > 3
    frames[1:] = (frames[1:] - first) / np.sqrt(2)
    own, *differences = (_energies(frame, missing) for frame in frames)
    blocks = Blocks(levels, own, clipped, independence, rough, shown)
    if not differences:
        return blocks
    far = differences[1] if len(differences) > 1 else None
    return blocks._replace(energies=differences[0], of_first_frame=own, of_far_difference=far)


def _energies(pixels: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Return the squared cosine coefficients of blocks, in the memory of their pixels."""
    for start in range(0, len(pixels), _BATCH):
        batch = pixels[start : start + _BATCH]
        np.square(DCT @ (batch - batch.mean(axis=(1, 2), keepdims=True)) @ _INVERSE, out=batch)
    energies = pixels.reshape(-1, SIZE * SIZE)
    energies[missing > 0] /= 1 - missing[missing > 0, None] / SIZE**2
    return energies


def _cut(frames: np.ndarray, step: float) -> np.ndarray:
    # One block more than would tile an axis, so that they fall on every phase of a JPEG's grid.
    rows, columns = (
        np.unique(np.linspace(0, length - SIZE, round((length - SIZE) / step) + 2).astype(int))
        for length in frames.shape[1:]
    )
    blocks = sliding_window_view(frames, (SIZE, SIZE), (1, 2))[:, rows[:, None], columns]
    return blocks.reshape(len(frames), -1, SIZE, SIZE)
