"""Notice that a file was saved again after its header was read, which then misplaces its pixels."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from napari_nlden.compute.regions import Region
from napari_nlden.files.on_disk import Source, files_in
from napari_nlden.refusals import AdvisedError


@dataclass(frozen=True)
class Stamp:
    """A file's size and time of change, or their sums over a folder. Take it before reading."""

    path: Path
    size: int
    changed: int

    @classmethod
    def of(cls, path: Path) -> "Stamp":
        found = [file.stat() for file in files_in(path)]
        size = sum(one.st_size for one in found)
        changed = sum(one.st_mtime_ns for one in found)
        return cls(path.absolute(), size, changed)

    def check(self) -> None:
        """Raise if the file is no longer as it was."""
        try:
            if Stamp.of(self.path) == self:
                return
            fate = "saved again"
        except FileNotFoundError:
            fate = "moved or deleted"
        raise AdvisedError(f"it was {fate} after it was opened; open it again, or repeat the run")

    def guard(self, source: Source) -> Source:
        """Return a source that gives no pixels once the file has changed."""
        return replace(source, read=partial(self._read, source.read))

    def _read(self, read: Callable[[Region], np.ndarray], region: Region) -> np.ndarray:
        try:
            return read(region)
        finally:  # a change is also the true cause of whatever the read has raised
            self.check()
