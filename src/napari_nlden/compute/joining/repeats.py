"""Frames that are blank, or copies of another. A copy's noise would pass for signal."""

import zlib
from dataclasses import dataclass

import numpy as np

from napari_nlden.compute.defects.holes import varies

_BLANK = -1


@dataclass(frozen=True, eq=False)
class Repeats:
    """For each frame the number of the first that equals it; ``None`` if all are distinct."""

    firsts: np.ndarray | None = None

    @classmethod
    def find(cls, block: np.ndarray) -> "Repeats":
        firsts = np.full(len(block), _BLANK)
        by_checksum: dict[int, int] = {}
        for number, frame in enumerate(block):
            if varies(frame):
                first = by_checksum.setdefault(zlib.crc32(frame), number)
                same = first == number or np.array_equal(block[first], frame, equal_nan=True)
                firsts[number] = first if same else number
        return cls() if np.array_equal(firsts, np.arange(len(block))) else cls(firsts)

    def distinct(self, block: np.ndarray) -> np.ndarray:
        """Return the frames that are neither blank nor copies."""
        return block if self.firsts is None else block[_originals(self.firsts)]

    def restored(self, distinct: np.ndarray) -> np.ndarray:
        """Undo `distinct`, with NaN for blank frames."""
        if self.firsts is None:
            return distinct
        block = distinct[np.searchsorted(_originals(self.firsts), self.firsts)]
        block[self.firsts == _BLANK] = np.nan
        return block

    def strides(self, strides: tuple[int, ...]) -> tuple[int, ...]:
        """Return a channel's strides for the distinct frames, fewer of which share their noise."""
        if self.firsts is None:
            return strides
        frames = np.count_nonzero(self.firsts != _BLANK)
        return max(round(strides[0] * len(_originals(self.firsts)) / frames), 1), *strides[1:]


def _originals(firsts: np.ndarray) -> np.ndarray:
    return np.unique(firsts[firsts != _BLANK])
