"""Write a file or a folder whole, or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

SCRATCH_PREFIX = ".nlden-partial-"
"""How the hidden folder of a write in progress is named; only a killed process leaves one."""


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a draft path to write a file or folder at, and move it to ``path`` on success.

    The draft has the name of ``path``, so writers that go by the suffix work. Missing parent
    folders are made. After any error, whatever was at ``path`` is still there. A folder replaces
    only a folder, and a file only a file.
    """
    # Through a link, replace what it points to, as a plain write would.
    target = Path(os.path.realpath(path))
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = _make_scratch(target)
    try:
        draft = scratch / target.name
        yield draft
        if draft.is_dir():
            _move_folder(draft, target)
        else:
            _move_file(draft, target)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text, with its line ends as they stand."""
    with replacing(path) as draft:
        draft.write_bytes(text.encode())


def _make_scratch(target: Path) -> Path:
    try:
        # Beside the target: a rename is atomic only within one file system.
        return Path(tempfile.mkdtemp(prefix=SCRATCH_PREFIX, dir=target.parent))
    except OSError as error:  # name the caller's path, not a folder they have never heard of
        raise OSError(error.errno, error.strerror, str(target)) from None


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
