"""The hidden folder beside a file that is being made, and whose work lies in it.

Each entry is named after the machine and the process that made it, so that a later run can tell
what a killed process left from what another is working on. Locks on files would tell that too, but
some network disks lack them, and others keep them on one machine only.
"""

import base64
import errno
import hashlib
import itertools
import os
import re
import shutil
import socket
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import psutil

from napari_nlden import paths

PREFIX = ".nlden-partial-"
LONGEST_ENTRY = 45
"""The most characters that the hidden folder and an entry of it add to a path."""

_LONGEST_BELOW = 140  # the same, with a draft of a Zarr store in the entry, and a chunk in that
_KEPT = ".kept"  # the name of an empty file beside a finished draft that could not be put in place
_LOCK_NAME = f"{PREFIX}lock"
_ENTRY = re.compile(r"(?P<machine>\w+)-(?P<process>[0-9a-f]+)-")
# Whether another machine's process lives cannot be asked. None pauses this long within a write.
_IDLE_SECONDS = 24 * 3600
_ATTEMPTS = 3
_PAUSE_SECONDS = 0.05
_entries_made = itertools.count()


def digest(text: str, length: int) -> str:
    """Return a few letters and digits that stand for a text, with five bits in each."""
    return base64.b32encode(hashlib.sha256(os.fsencode(text)).digest())[:length].decode().lower()


def entries(target: Path) -> list[Path]:
    """Return what any process has put beside a resolved path."""
    return _listing(_folder(target))


def lock_in(folder: Path) -> Path:
    """Return the path of the one lock of a folder."""
    return paths.extended(paths.resolved(folder), LONGEST_ENTRY) / _LOCK_NAME


def add(target: Path, make: Callable[[Path], object], suffix: str = "") -> Path:
    """Have ``make`` create an entry of this process beside a resolved path, and return it."""
    for attempts_left in reversed(range(_ATTEMPTS)):
        entry = _folder(target) / f"{_machine()}-{os.getpid():x}-{next(_entries_made):x}{suffix}"
        try:
            entry.parent.mkdir(parents=True, exist_ok=True)
            make(entry)
            break
        except OSError as error:
            _remove_if_empty(entry.parent)
            if not attempts_left:
                raise blame(error, target, entry) from None
            time.sleep(_PAUSE_SECONDS)  # another process may just have removed the folder
        except KeyboardInterrupt:  # the caller has not got the entry, and cannot remove it
            remove(entry)
            raise
    return entry


def blame(error: OSError, target: Path, tried: Path) -> OSError:
    """Return an error that names the caller's path, and not one that they have never heard of."""
    # Windows says of a path that is too long that it does not exist.
    unclear = error.errno in (errno.ENOENT, errno.EINVAL, errno.ENAMETOOLONG)
    if unclear and len(str(tried)) > paths.WINDOWS_LONGEST:
        reason = f"the path of {len(str(target))} characters is too long for this system"
        return OSError(errno.ENAMETOOLONG, reason, str(target))
    return OSError(error.errno, error.strerror, str(target))


def remove(entry: Path) -> None:
    """Remove an entry as far as the system lets us, and the hidden folder with its last one."""
    try:
        _remove(entry)
    except KeyboardInterrupt:  # a request to stop must leave nothing half removed
        _remove(entry)
        raise


def _remove(entry: Path) -> None:
    shutil.rmtree(entry, ignore_errors=True)
    with suppress(OSError):
        entry.unlink()
    _remove_if_empty(entry.parent)


@contextmanager
def folder_beside(target: Path) -> Iterator[Path]:
    """Yield an empty folder beside a resolved path, since a rename is atomic only within one disk.

    Not ``tempfile``'s: on Windows, what is written in those can be read by its owner alone, and
    it tries other names for hours in a folder that takes no files.
    """
    folder = add(target, Path.mkdir)
    try:
        yield folder
    finally:
        if not is_kept(folder):
            remove(folder)


def keep(folder: Path) -> None:
    """Exempt a folder of `folder_beside` from removal, now and by later sweeps."""
    (folder / _KEPT).touch()


def is_kept(entry: Path) -> bool:
    return os.path.lexists(entry / _KEPT)


def sweep(target: Path) -> None:
    """Remove what killed processes have left beside a resolved path."""
    _sweep(_folder(target))


def sweep_all(folder: Path) -> None:
    """Do as `sweep` for every file of a folder."""
    for hidden in _listing(paths.extended(paths.resolved(folder), _LONGEST_BELOW)):
        if hidden.name.startswith(PREFIX) and hidden.name != _LOCK_NAME:
            _sweep(hidden)


def _sweep(hidden: Path) -> None:
    if paths.is_link(hidden):  # whatever it leads to is not ours
        return
    for entry in _listing(hidden):
        if not is_kept(entry) and _is_abandoned(entry):
            remove(entry)
    _remove_if_empty(hidden)


def _is_abandoned(entry: Path) -> bool:
    if (owner := _ENTRY.match(entry.name)) and owner["machine"] == _machine():
        return not is_running(int(owner["process"], 16))
    try:
        files = itertools.chain([entry], entry.rglob("*"))
        return all(time.time() - file.lstat().st_mtime > _IDLE_SECONDS for file in files)
    except OSError:  # it is changing
        return False


def is_running(process: int) -> bool:
    """Tell whether the process of this number lives, on this machine."""
    try:
        return psutil.Process(process).status() != psutil.STATUS_ZOMBIE
    except psutil.Error:  # it is gone, or another user's
        return psutil.pid_exists(process)


@cache
def _machine() -> str:
    """Return what is equal for processes that know one another by the same numbers."""
    container = ""
    with suppress(OSError):
        container = str(Path("/proc/self/ns/pid").readlink())
    return digest(f"{socket.gethostname()} {sys.platform} {container}", 5)


def _folder(target: Path) -> Path:
    # Named after the target, so that it is found without listing a folder of many results.
    name = PREFIX + digest(paths.folded(target.name), 8)
    return paths.extended(target.parent, _LONGEST_BELOW) / name


def _listing(folder: Path) -> list[Path]:
    try:
        return list(folder.iterdir())
    except OSError:
        return []


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
