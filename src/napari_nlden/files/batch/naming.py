"""Which files a batch reads, and where each result goes."""

import errno
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from hashlib import sha256
from itertools import count
from pathlib import Path

from napari_nlden import atomic
from napari_nlden.files import formats
from napari_nlden.files.errors import a_few

_SWEEP_EVERY = 64


def _key(path: Path) -> str:
    return formats.folded(os.path.realpath(path))


def _lies_in(path: Path, folder: Path) -> bool:
    """Tell whether ``path`` is ``folder`` or below it, by whatever name or link."""
    places = (path, *Path(os.path.realpath(path)).parents)
    return folder.exists() and any(place.exists() and place.samefile(folder) for place in places)


def spare(reference: Path, output: Path) -> None:
    """Refuse an output that would change the image which the noise is taken from."""
    if _lies_in(output, reference) or (formats.format_of(output) and _lies_in(reference, output)):
        raise ValueError(f"writing {output} would change the reference {reference}; choose another")


def collect(
    inputs: Sequence[Path], output: Path, *, recursive: bool
) -> tuple[dict[Path, Path], dict[Path, str]]:
    """Return each image among the inputs with its subfolder in the output, and what is left out."""
    found: dict[Path, tuple[Path, Path]] = {}
    others: dict[Path, str] = {}
    for given in inputs:
        if not formats.is_folder(given):
            if _lies_in(output, given):
                raise ValueError(f"writing {output} would change the input {given}; choose another")
            found.setdefault(given.resolve(), (given, Path()))
            continue
        if output.exists() and output.samefile(given):
            raise ValueError(f"{output} is the input folder too; write the results to another")
        holds_output = _lies_in(output, given)
        for path, objection in formats.survey(given, recursive=recursive):
            if not objection and path.is_dir() and _lies_in(output, path):
                raise ValueError(f"writing {output} would change the input {path}; choose another")
            if holds_output and _lies_in(path, output):
                continue
            if objection:
                others[path] = objection
            else:
                found.setdefault(path.resolve(), (path, path.parent.relative_to(given)))
    if not found:
        names = ", ".join(map(str, inputs))
        held = [path.name for path in others]
        only = f", only {a_few(held)}" if held else ""
        advice = "check the path" if recursive else "check the path, or take subfolders too"
        raise ValueError(f"there is no {formats.READABLE} image in {names}{only}; {advice}")
    if missing := [path for path in inputs if not path.exists()]:
        raise FileNotFoundError(errno.ENOENT, "no such file or folder", str(missing[0]))
    taken = {path.resolve() for path in inputs}
    left_out = {path: why for path, why in others.items() if path.resolve() not in taken}
    # A TIFF comes before its namesakes, so that it is the one to keep its name.
    return dict(sorted(found.values(), key=lambda item: _turn(*item))), left_out


def _turn(source: Path, subfolder: Path) -> tuple[Path, str, bool]:
    keeps_name = formats.format_of(source) == "tiff" and formats.is_writable(source)
    return subfolder, formats.split_name(source)[0], not keeps_name


class Names:
    """Hands out paths that are no input's and no other result's, nor another job's."""

    def __init__(self, sources: Sequence[Path], folder: Path) -> None:
        self._folder, self._claims = folder, dict[Path, Path]()
        self._taken = {_key(source) for source in sources}
        self._listings: dict[Path, dict[str, Path]] = {}

    def claim(self, wish: Path, source: Path, replaceable: Callable[[Path], bool]) -> Path:
        """Return ``wish``, or else the first name like it that is free or ``replaceable``."""
        for path in _variants(wish, source):
            if _key(path) in self._taken:
                continue
            reserved = self._reserve(path, source)
            present = self._present(path)
            if (present is None and reserved) or (present is not None and replaceable(present)):
                break
        self._taken.add(_key(path))
        return present or path

    def release(self, *, made: bool = False) -> None:
        """Give up the reservations; with ``made``, those of results that are there by now."""
        for path in [path for path in self._claims if not made or path.exists()]:
            self._claims.pop(path).unlink(missing_ok=True)

    def _reserve(self, path: Path, source: Path) -> bool:
        """Mark a name as a source's while its result is made, unless a job has it for another."""
        name, owner = (sha256(os.fsencode(_key(one))).hexdigest() for one in (path, source))
        mark = self._folder / f"{atomic.SCRATCH_PREFIX}name-{name[:12]}"
        if len(self._claims) % _SWEEP_EVERY == _SWEEP_EVERY - 1:
            self.release(made=True)
        try:
            with mark.open("x") as file:
                file.write(owner)
        except FileExistsError:
            with suppress(FileNotFoundError):  # its result has just been made
                if mark.read_text() != owner:
                    return False
        self._claims[path] = mark
        return True

    def _present(self, path: Path) -> Path | None:
        """Return the file that is there under this name, or under one that differs only in case."""
        if os.path.lexists(path):
            return path
        if (folder := path.parent) not in self._listings:
            self._listings[folder] = {
                formats.folded(other.name): other for other in folder.glob("*")
            }
        return self._listings[folder].get(formats.folded(path.name))


def _variants(wish: Path, source: Path) -> Iterator[Path]:
    stem, _ = formats.split_name(wish)
    suffix = wish.name[len(stem) :]
    yield wish
    if (origin := formats.split_name(source)[1]) and origin != suffix.lower():
        yield wish.with_name(f"{stem}{origin.replace('.', '_')}{suffix}")
    for number in count(2):
        yield wish.with_name(f"{stem}_{number}{suffix}")
