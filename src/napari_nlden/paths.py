"""Where a path leads, and whether two paths lead to the same file. Nothing else decides that."""

import os
import stat
import sys
import unicodedata
from pathlib import Path

PathLike = str | os.PathLike[str]

WINDOWS_LONGEST = 247
"""Characters in the longest path of a folder that any Windows takes; a file's may have 259."""
_EXTENDED = "\\\\?\\"
_EXTENDED_SHARE = "\\\\?\\UNC\\"


def resolved(path: PathLike) -> Path:
    """Return the absolute path without links and ``..``, also through folders yet to be made."""
    try:
        return Path(os.path.realpath(path))
    except OSError:  # on Windows, some virtual drives cannot tell a file's final name
        return Path(os.path.abspath(path))  # noqa: PTH100


def as_written(path: Path) -> Path:
    """Return a path under which one finds the file that writing to ``path`` would replace.

    ``new/../a.tif`` does not exist while ``new`` does not, yet writing to it replaces ``a.tif``.
    """
    return resolved(path) if ".." in path.parts and not path.exists() else path


def folded(name: str) -> str:
    """Return what is equal for any two names that some file system takes for the same."""
    return unicodedata.normalize("NFC", name).casefold()


def key(path: PathLike) -> str:
    """Return what is equal for two paths that would be one file on some file system."""
    return folded(ordinary(resolved(path)))


def same(first: PathLike, second: PathLike) -> bool:
    """Tell whether two paths lead to one file or folder, which exists.

    Where the disk gives no means to be sure, the answer is yes, which spares the file.
    """
    return _same(resolved(first), resolved(second))


def lies_in(path: PathLike, folder: PathLike) -> bool:
    """Tell whether ``path`` is the existing file or folder ``folder``, or would lie below it."""
    path, folder = resolved(path), resolved(folder)
    return any(_same(place, folder) for place in (path, *path.parents))


def _same(first: Path, second: Path) -> bool:
    ours, theirs = _status(first), _status(second)
    if ours is None or theirs is None:
        return False
    if ordinary(first) == ordinary(second):
        return True
    if ours.st_ino and theirs.st_ino and not os.path.samestat(ours, theirs):
        return False
    if _has_number(first, ours) and _has_number(second, theirs):
        return True
    if folded(ordinary(first)) == folded(ordinary(second)):
        return True
    # One share may be mounted twice, so a file that looks alike in all else counts as the same.
    return (
        stat.S_ISREG(ours.st_mode)
        and folded(first.name) == folded(second.name)
        and (ours.st_size, ours.st_mtime_ns) == (theirs.st_size, theirs.st_mtime_ns)
    )


def _status(path: Path) -> os.stat_result | None:
    try:
        return path.stat()
    except OSError:
        return None


def _has_number(path: Path, status: os.stat_result) -> bool:
    """Tell whether ``st_ino`` means anything. WebDAV and some shares give all files 0, or one."""
    above = _status(path.parent)
    return status.st_ino != 0 and not (above and os.path.samestat(status, above))


def is_link(path: Path) -> bool:
    """Tell whether an entry of a folder leads elsewhere, as a symbolic link or a junction does."""
    return path.is_symlink() or key(path) != folded(ordinary(resolved(path.parent) / path.name))


def extended(path: Path, room: int) -> Path:
    """Return a form of a resolved path below which Windows takes ``room`` more characters."""
    text = str(path)
    if sys.platform != "win32" or len(text) + room <= WINDOWS_LONGEST or text != ordinary(path):
        return path
    is_share = text.startswith("\\\\")
    return Path(_EXTENDED_SHARE + text[2:] if is_share else _EXTENDED + text)


def ordinary(path: Path) -> str:
    """Return a path as people write it, without the prefix of `extended`."""
    text = str(path)
    if text.startswith(_EXTENDED_SHARE):
        return "\\\\" + text.removeprefix(_EXTENDED_SHARE)
    return text.removeprefix(_EXTENDED)
