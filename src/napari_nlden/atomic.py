"""Write a file or a folder whole, or not at all."""

import errno
import os
import secrets
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TypeVar

from napari_nlden import paths, scratch

Result = TypeVar("Result")

# A draft takes only the end of a long name, with the suffix, so that its path stays short.
_DRAFT_NAME_LENGTH = 20
# Seconds. A virus scanner or an indexer holds a new file for a moment; Excel or Fiji, for good.
_PATIENCE = 5.0  # for a file that took long to make
_BRIEF_PATIENCE = 1.0  # for any other
_FIRST_PAUSE = 0.02
# What a rename meets, beside a denial, while a program holds a file or puts its own folder there.
_PASSING = (errno.EBUSY, errno.EEXIST, errno.ENOTEMPTY)
_NOT_STORED = (errno.ENOSPC, errno.EDQUOT, errno.EIO)  # a share may tell these only at the flush
_LONGEST_TURN = 15.0  # seconds


class KeptError(OSError):
    """A finished draft could not be put in place. The message says where it lies."""


@contextmanager
def replacing(path: paths.PathLike, *, precious: bool = True) -> Iterator[Path]:
    """Yield a draft path to write a file or folder at, and move it to ``path`` on success.

    The draft ends as ``path`` does, so writers that go by the suffix work. Missing parent folders
    are made. After any error, whatever was at ``path`` is still there. A folder replaces only a
    folder, and a file only a file. A ``precious`` draft that cannot be moved is kept, until
    ``path`` has been written anew.
    """
    # Through a link, replace what it points to, as a plain write would.
    target = paths.resolved(path)
    scratch.sweep(target)
    with scratch.folder_beside(target) as folder:
        draft = _draft(folder, target)
        yield draft
        _check_same_kind(draft, target)
        move = partial(_move_folder if draft.is_dir() else _move_file, draft, target)
        try:
            patiently(move, _PATIENCE if precious else _BRIEF_PATIENCE)
        except OSError as error:
            is_whole = draft.is_dir() or error.errno not in _NOT_STORED
            if not (precious and is_whole):
                raise
            scratch.keep(folder)
            raise KeptError(
                error.errno,
                f"cannot put {target} in place ({error.strerror}); the finished result is kept as "
                f"{paths.ordinary(draft)}. Close any program that holds either, and then move it "
                "or run again",
            ) from error
    for outdated in filter(scratch.is_kept, scratch.entries(target)):
        scratch.remove(outdated)


def kept_drafts(path: Path) -> list[Path]:
    """Return the finished drafts of a path that could not be put in its place."""
    target = paths.resolved(path)
    drafts = (_draft(entry, target) for entry in scratch.entries(target) if scratch.is_kept(entry))
    return [draft for draft in drafts if draft.exists()]


def write_text(path: paths.PathLike, text: str, *, precious: bool = True) -> None:
    """Write UTF-8 text, with its line ends as they stand."""
    with replacing(path, precious=precious) as draft:
        draft.write_bytes(text.encode())


def patiently(act: Callable[[], Result], seconds: float = _PATIENCE) -> Result:
    """Call ``act`` again, after ever longer pauses, while another program holds its file."""
    pause, waited = _FIRST_PAUSE, 0.0
    while True:
        try:
            return act()
        except OSError as error:
            if waited >= seconds or not _may_pass(error):
                raise
        time.sleep(pause)
        waited += pause
        pause *= 2


def _may_pass(error: OSError) -> bool:
    return isinstance(error, PermissionError) or error.errno in _PASSING


def check_length(path: Path, below_result: int = 0, below_draft: int = 0) -> None:
    """Find out before the work whether the system takes the paths of a result and of its draft.

    A folder's paths go on for so many characters below it.
    """
    target = paths.resolved(path)
    if len(str(target)) + scratch.LONGEST_ENTRY + below_draft <= paths.WINDOWS_LONGEST:
        return
    with scratch.folder_beside(target) as folder:
        for place, below in ((_draft(folder, target), below_draft), (target, below_result)):
            length = min(len(place.name) + below, 255)  # no single name may be longer
            probe = place.with_name(f".{secrets.token_hex(length)}"[: max(length, 5)])
            try:
                probe.touch(exist_ok=False)
            except OSError as error:
                raise scratch.blame(error, target, probe) from None
            patiently(probe.unlink)


@contextmanager
def turn(path: Path) -> Iterator[None]:
    """Let one process at a time change a file. Making a folder is atomic on network disks too."""
    lock = scratch.lock_in(path.parent)
    holder = 0
    since = time.monotonic()
    while not patiently(partial(_take, lock)):  # Windows refuses while the folder is being removed
        with suppress(FileNotFoundError):
            if (made := patiently(lock.stat).st_mtime_ns) != holder:
                holder, since = made, time.monotonic()
            elif time.monotonic() - since > _LONGEST_TURN:  # its holder was killed
                lock.rmdir()
        time.sleep(_FIRST_PAUSE)
    try:
        yield
    finally:
        shutil.rmtree(lock, ignore_errors=True)


def _take(lock: Path) -> bool:
    try:
        lock.mkdir()
    except FileExistsError:
        return False
    return True


def _draft(folder: Path, target: Path) -> Path:
    return folder / target.name[-_DRAFT_NAME_LENGTH:].lstrip(" ")


def _check_same_kind(draft: Path, target: Path) -> None:
    if target.is_dir() and not draft.is_dir():
        raise IsADirectoryError(f"{target} is a folder; give the name of a file to write")
    if draft.is_dir() and target.is_file():
        raise NotADirectoryError(f"{target} is a file; give the name of a folder to write")


def _move_file(draft: Path, target: Path) -> None:
    with draft.open("rb+") as file:
        os.fsync(file.fileno())  # or a power cut could leave the name without its contents
    draft.replace(target)


def _move_folder(draft: Path, target: Path) -> None:
    # No system renames over a full folder, so the old one steps aside first.
    former = draft.with_name(f"old-{secrets.token_hex(2)}")
    with suppress(FileNotFoundError):
        target.rename(former)
    try:
        draft.rename(target)
    finally:
        if former.exists() and not target.exists():
            patiently(partial(former.rename, target))
