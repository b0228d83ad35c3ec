"""Where each result of a batch goes."""

import os
import random
import time
from collections.abc import Iterator, Sequence
from itertools import count
from pathlib import Path

from napari_nlden import atomic, paths, scratch
from napari_nlden.files import formats
from napari_nlden.files.batch.identity import Identity

_RELEASE_EVERY = 64  # names; a large batch would otherwise hold a mark for each of its results
_ALIAS_LENGTH = 5
# Two jobs that mark one name at once both step back, and try again after a random pause.
_TIES = 5
_LONGEST_PAUSE = 0.05


class Names:
    """Hands out paths that are no input's and no other result's, nor another job's.

    While a result is being made, its name is marked by an empty file in its `scratch` folder.
    """

    def __init__(self, sources: Sequence[Path]) -> None:
        self._marks: dict[Path, Path] = {}
        self._taken = {paths.key(source) for source in sources}
        self._listings: dict[Path, dict[str, Path]] = {}

    def claim(self, wish: Path, identity: Identity) -> Path:
        """Return the first name like ``wish`` that is free, or holds a result of the same input."""
        for path in _variants(wish, identity.files[0]):
            if paths.key(path) in self._taken or not all(
                map(identity.gave, atomic.kept_drafts(path))
            ):
                continue
            if (present := self._present(path)) is None:
                is_ours = self._mark(path, identity)
                # Another job may have put its result there, and then removed its mark.
                if (present := self._present(path)) is None and is_ours:
                    break
            if present is not None and identity.gave(present):
                break
        self._taken.add(paths.key(path))
        return present or path

    def release(self, *, made: bool = False) -> None:
        """Remove the marks; with ``made``, those of results that are there by now."""
        for path in [path for path in list(self._marks) if not made or path.exists()]:
            scratch.remove(self._marks.pop(path))

    def _mark(self, path: Path, identity: Identity) -> bool:
        """Mark a name as this input's, unless a living job has it for another input."""
        if len(self._marks) % _RELEASE_EVERY == _RELEASE_EVERY - 1:
            self.release(made=True)
        target = paths.resolved(path)
        suffixes = [f".{scratch.digest(alias, _ALIAS_LENGTH)}" for alias in identity.aliases]

        def has_rival() -> bool:
            marks = (entry.suffixes for entry in scratch.entries(target) if entry.suffix)
            return any(set(theirs).isdisjoint(suffixes) for theirs in marks)

        scratch.sweep(target)
        for _ in range(_TIES):
            if has_rival():
                break
            mark = scratch.add(target, Path.touch, "".join(suffixes))
            if not has_rival():
                self._marks[path] = mark
                return True
            scratch.remove(mark)
            time.sleep(random.SystemRandom().uniform(0, _LONGEST_PAUSE))
        return False

    def _present(self, path: Path) -> Path | None:
        """Return the file that is there under this name, or under one that differs only in case."""
        if (folder := path.parent) not in self._listings:
            scratch.sweep_all(folder)
            self._listings[folder] = {paths.folded(other.name): other for other in folder.glob("*")}
        if os.path.lexists(path):
            return path
        return self._listings[folder].get(paths.folded(path.name))


def _variants(wish: Path, source: Path) -> Iterator[Path]:
    stem, _ = formats.split_name(wish)
    suffix = wish.name[len(stem) :]
    yield wish
    if (origin := formats.split_name(source)[1]) and origin != suffix.lower():
        yield wish.with_name(f"{stem}{origin.replace('.', '_')}{suffix}")
    for number in count(2):
        yield wish.with_name(f"{stem}_{number}{suffix}")
