"""Write a file or a folder whole, or not at all."""

import hashlib
import os
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

SCRATCH_PREFIX = ".nlden-partial-"
"""How the hidden folder of a write in progress is named; only a killed process leaves one."""
_LONGEST_TURN = 10.0  # seconds


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a draft path to write a file or folder at, and move it to ``path`` on success.

    The draft has the name of ``path``, so writers that go by the suffix work. Missing parent
    folders are made. After any error, whatever was at ``path`` is still there. A folder replaces
    only a folder, and a file only a file.
    """
    # Through a link, replace what it points to, as a plain write would.
    target = Path(os.path.realpath(path))
    with scratch_for(target) as scratch:
        draft = scratch / target.name
        yield draft
        if draft.is_dir():
            _move_folder(draft, target)
        else:
            _move_file(draft, target)


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text, with its line ends as they stand."""
    with replacing(path) as draft:
        draft.write_bytes(text.encode())


@contextmanager
def scratch_for(target: Path) -> Iterator[Path]:
    """Yield an empty folder beside ``target``, since a rename is atomic only within one disk.

    Not ``tempfile``'s: on Windows, what is written in those can be read by its owner alone, and
    it tries other names for hours in a folder that takes no files.
    """
    scratch = _drafts(target) / secrets.token_hex(4)
    try:
        try:
            scratch.mkdir(parents=True)
        except OSError as error:  # name the caller's path, not a folder they have never heard of
            raise OSError(error.errno, error.strerror, str(target)) from None
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        with suppress(OSError):  # another write of the same file is under way
            scratch.parent.rmdir()


@contextmanager
def turn(path: Path) -> Iterator[None]:
    """Let one process at a time change a file. Making a folder is atomic on network disks too."""
    lock, holder, since = path.with_name(f"{SCRATCH_PREFIX}lock"), 0, time.monotonic()
    while True:
        with suppress(FileExistsError):
            lock.mkdir()
            break
        with suppress(FileNotFoundError):
            if holder != (holder := lock.stat().st_mtime_ns):
                since = time.monotonic()
            elif time.monotonic() - since > _LONGEST_TURN:  # its holder was killed
                lock.rmdir()
        time.sleep(0.02)
    try:
        yield
    finally:
        shutil.rmtree(lock, ignore_errors=True)


def sweep(path: Path) -> None:
    """Remove the drafts of this file that a killed process left."""
    shutil.rmtree(_drafts(Path(os.path.realpath(path))), ignore_errors=True)


def _drafts(target: Path) -> Path:
    # Named after the target, so that it is found without listing a folder of many results.
    return target.with_name(
        SCRATCH_PREFIX + hashlib.sha256(os.fsencode(target.name)).hexdigest()[:12]
    )


def _move_file(draft: Path, target: Path) -> None:
    if target.is_dir():
        raise IsADirectoryError(f"{target} is a folder; give the name of a file to write")
    with draft.open("rb+") as file:
        os.fsync(file.fileno())  # or a power cut could leave the name without its contents
    draft.replace(target)


def _move_folder(draft: Path, target: Path) -> None:
    if not target.exists():
        draft.rename(target)
        return
    if not target.is_dir():
        raise NotADirectoryError(f"{target} is a file; give the name of a folder to write")
    # No system renames over a full folder, so the old one steps aside first.
    former = draft.with_name("old" if draft.name != "old" else "older")
    try:
        target.rename(former)
        draft.rename(target)
    finally:
        if not target.exists():
            former.rename(target)
