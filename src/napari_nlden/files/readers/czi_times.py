"""Find when the frames of a CZI were taken. pylibCZIrw hands over only the file's XML.

The offsets are those of Zeiss's ZISRAW layout, counted from the end of a segment's own header.
"""

import re
import struct
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from napari_nlden.files.readers.steps import number
from napari_nlden.files.readers.time_stamps import interval_from, spread_over, usable

_SEGMENT_HEADER = 32
_DAMAGE = (ValueError, struct.error)


class Clock:
    """The times of a file that holds these ``frames``, each of so many ``planes``."""

    def __init__(self, path: Path, root: ElementTree.Element, frames: range, planes: int) -> None:
        self.path = path
        self.frames = frames
        self.planes = planes
        place = "Metadata/Information/Image/Dimensions/T/Positions"
        self.increment = number(root.findtext(f"{place}/Interval/Increment"))
        self.offsets = list(map(number, root.findtext(f"{place}/List/Offsets", "").split()))

    def interval(self, subblocks: Mapping[int, int]) -> tuple[float, list[str]]:
        """Return a scene's frame interval and notes, given the first subblock of each frame."""
        frames = sorted(subblocks)
        if len(frames) < 2:
            return max(self.increment, 0.0), []
        listed = self._pick(self.offsets, frames)
        stamps = self._pick(self._attached, frames)
        # A list of another length may count something else; a subblock's time is its own.
        if not stamps or len(self._attached) != len(self.frames):
            own = self._acquired({at: subblocks[at] for at in spread_over(frames)})
            stamps = own or ({} if self.increment or listed else stamps)
        # ZEN may list multiples of one step, so measured times have the last word.
        return interval_from(stamps or listed, self.increment or interval_from(listed, 0.0)[0])

    def _pick(self, times: list[float], frames: list[int]) -> dict[int, float]:
        each, rest = divmod(len(times), len(self.frames))
        if each > 1 and not rest and self.planes % each == 0 and not self.frames.start:
            return {}  # perhaps a time for each slice or scene
        # A subset has its own times, or those of the whole recording.
        first = self.frames.start if len(times) < self.frames.stop else 0
        return usable({at: times[at - first] for at in frames if 0 <= at - first < len(times)})

    @cached_property
    def _attached(self) -> list[float]:
        with suppress(*_DAMAGE):
            (directory,) = self._unpack(0, b"ZISRAWFILE", 72, "q")
            (count,) = self._unpack(directory, b"ZISRAWATTDIR", 0, "i")
            (entries,) = self._unpack(directory, b"ZISRAWATTDIR", 256, f"{128 * count}s")
            for start, kind in struct.iter_unpack("<12xq20x8s80x", entries):
                if kind.startswith(b"CZTIMS"):
                    size, count = self._unpack(start, b"ZISRAWATTACH", 0, "i256xi")
                    times = self._unpack(start, b"ZISRAWATTACH", 264, f"{min(count, size // 8)}d")
                    return list(np.trim_zeros(times, "b"))  # a stopped run leaves zeros
        return []

    @cached_property
    def _subblock_starts(self) -> list[int]:
        (directory,) = self._unpack(0, b"ZISRAWFILE", 52, "q")
        # The size of the segment stands just before its contents.
        size, count = self._unpack(directory, b"ZISRAWDIRECTORY", -16, "q8xi")
        (entries,) = self._unpack(directory, b"ZISRAWDIRECTORY", 128, f"{size - 128}s")
        starts, at = [], 0
        for _ in range(count):
            start, dimensions = struct.unpack_from("<6xq14xI", entries, at)
            starts.append(start)
            at += 32 + 20 * dimensions
        return starts

    def _acquired(self, subblocks: Mapping[int, int]) -> dict[int, float]:
        stamps = {}
        with suppress(IndexError, *_DAMAGE):
            for frame, subblock in subblocks.items():
                start = self._subblock_starts[subblock]
                size, dimensions = self._unpack(start, b"ZISRAWSUBBLOCK", 0, "I40xI")
                header = max(256, 48 + 20 * dimensions)
                (xml,) = self._unpack(start, b"ZISRAWSUBBLOCK", header, f"{size}s")
                if found := re.search(rb"<AcquisitionTime>([-\dT:.]{19,})", xml):
                    stamps[frame] = np.datetime64(found[1].decode(), "us").astype(np.int64) / 1e6
            return usable(stamps)
        return {}

    def _unpack(self, segment: int, kind: bytes, offset: int, layout: str) -> tuple:
        """Return fields of the segment at this place, if it is of this kind and holds them."""
        fields = struct.Struct(f"<{layout}")
        start = segment + _SEGMENT_HEADER + offset
        if segment < 0 or start + fields.size > self.path.stat().st_size:
            raise ValueError("a segment lies outside the file")
        with self.path.open("rb") as file:
            file.seek(segment)
            name, size = struct.unpack("<16sq", file.read(24))
            if not name.startswith(kind) or offset + fields.size > size:
                raise ValueError("a segment is not what its directory says")
            file.seek(start)
            return fields.unpack(file.read(fields.size))
