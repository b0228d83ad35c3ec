import errno
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from napari_nlden import atomic, paths, scratch
from napari_nlden.files.writing import prepare_folder


def write_file(path, text):
    path.write_text(text)


def write_folder(path, text):
    path.mkdir()
    (path / text).write_text(text)


def contents(path):
    return path.read_text() if path.is_file() else " ".join(item.name for item in path.iterdir())


@pytest.mark.parametrize("write", [write_file, write_folder])
@pytest.mark.parametrize("name", ["résultat 1.ome.tif", "old"])
def test_the_new_contents_appear_only_at_the_end(tmp_path, write, name):
    target = tmp_path / name
    write(target, "before")
    with atomic.replacing(target) as draft:
        assert draft.name == name
        write(draft, "after")
        assert contents(target) == "before"
    assert contents(target) == "after"
    assert list(tmp_path.iterdir()) == [target]


@pytest.mark.parametrize("write", [write_file, write_folder])
@pytest.mark.parametrize("error", [OSError, KeyboardInterrupt])
def test_a_failed_write_leaves_what_was_there(tmp_path, write, error):
    target = tmp_path / "result"
    write(target, "before")
    with pytest.raises(error), atomic.replacing(target) as draft:
        write(draft, "after")
        raise error
    assert contents(target) == "before"
    assert list(tmp_path.iterdir()) == [target]


@pytest.mark.parametrize(("old", "new"), [(write_file, write_folder), (write_folder, write_file)])
def test_files_and_folders_do_not_replace_each_other(tmp_path, old, new):
    target = tmp_path / "result"
    old(target, "before")
    with pytest.raises(OSError, match="result is a f"), atomic.replacing(target) as draft:
        new(draft, "after")
    assert contents(target) == "before"


def test_text_is_written_as_it_stands_into_a_new_folder(tmp_path):
    atomic.write_text(tmp_path / "new" / "report.csv", "µm\r\n1\n")
    assert (tmp_path / "new" / "report.csv").read_bytes() == b"\xc2\xb5m\r\n1\n"


def test_a_draft_is_made_in_folders_of_the_usual_permissions(tmp_path):
    # On Windows, a file keeps those of the folder that it was made in.
    (usual := tmp_path / "usual").mkdir()
    with atomic.replacing(tmp_path / "result") as draft:
        draft.touch()
        assert {folder.stat().st_mode for folder in draft.parents[:2]} == {usual.stat().st_mode}


@pytest.mark.parametrize("write", [lambda path: atomic.write_text(path, ""), prepare_folder])
def test_a_folder_that_takes_no_files_fails_at_once(tmp_path, monkeypatch, write):
    # As on Windows, the folder looks writable and only the attempt is refused.
    mkdir, attempts = os.mkdir, iter(range(3))

    def refuse(path, *rest, **options):
        if scratch.PREFIX not in str(path):
            return mkdir(path, *rest, **options)
        next(attempts)
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(os, "mkdir", refuse)
    with pytest.raises(PermissionError, match="result"):
        write(tmp_path / "result")


@pytest.fixture
def refusals(monkeypatch):
    """Renames to a path fail as often as this says, as while a virus scanner holds a file."""
    left = {}

    def guarded(move):
        def attempt(source, destination):
            is_draft = not Path(source).name.startswith("old-")
            if is_draft and left.get(Path(destination).name, 0) > 0:
                left[Path(destination).name] -= 1
                raise PermissionError(errno.EACCES, "Access is denied")
            return move(source, destination)

        return attempt

    for verb in ("rename", "replace"):
        monkeypatch.setattr(os, verb, guarded(getattr(os, verb)))
    monkeypatch.setattr(time, "sleep", lambda seconds: None)
    return left


@pytest.mark.parametrize("write", [write_file, write_folder])
def test_a_rename_that_is_refused_for_a_while_is_tried_again(tmp_path, write, refusals):
    write(target := tmp_path / "result", "before")
    refusals["result"] = 5
    with atomic.replacing(target) as draft:
        write(draft, "after")
    assert (contents(target), refusals) == ("after", {"result": 0})
    assert list(tmp_path.iterdir()) == [target]


@pytest.mark.parametrize("write", [write_file, write_folder])
def test_a_draft_that_cannot_be_moved_is_kept_until_it_is_written_anew(
    tmp_path, write, refusals, monkeypatch
):
    write(target := tmp_path / "result", "before")
    refusals["result"] = 1000
    with pytest.raises(atomic.KeptError) as caught, atomic.replacing(target) as draft:
        write(draft, "after")
    assert paths.ordinary(draft) in str(caught.value)
    monkeypatch.setattr(scratch, "is_running", lambda process: False)
    scratch.sweep_all(tmp_path)
    assert (contents(target), contents(draft)) == ("before", "after")
    refusals.clear()
    with atomic.replacing(target) as draft:
        write(draft, "at last")
    assert list(tmp_path.iterdir()) == [target]


def test_a_draft_that_the_disk_did_not_store_is_not_kept(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        atomic.write_text(tmp_path / "result", "text")
    assert not list(tmp_path.iterdir())


WRITE_AND_WAIT = """
import sys
from napari_nlden import atomic
with atomic.replacing(sys.argv[1]) as draft:
    draft.write_text("theirs")
    print(flush=True)
    input()
"""


@pytest.mark.parametrize("killed", [False, True])
def test_another_process_loses_its_draft_only_once_it_is_dead(tmp_path, killed):
    target = tmp_path / "result"
    line = [sys.executable, "-c", WRITE_AND_WAIT, target]
    with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        if killed:
            other.kill()
            other.wait()
        atomic.write_text(target, "ours")
        if not killed:
            other.communicate(b"\n")
    assert contents(target) == ("ours" if killed else "theirs")
    assert list(tmp_path.iterdir()) == [target]


def test_another_machines_draft_goes_only_after_a_day_without_a_change(tmp_path, monkeypatch):
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(scratch, "_machine", lambda: "other")
        theirs = scratch.add(paths.resolved(tmp_path / "result"), Path.mkdir)
    (theirs / "draft").touch()
    monkeypatch.setattr(scratch, "is_running", lambda process: False)
    two_days_ago = (time.time() - 2 * 24 * 3600,) * 2
    os.utime(theirs, two_days_ago)
    scratch.sweep_all(tmp_path)
    assert (theirs / "draft").exists()
    os.utime(theirs / "draft", two_days_ago)
    scratch.sweep_all(tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("step", ["mkdir", "rmdir"])
def test_ctrl_c_while_a_draft_is_made_or_removed_leaves_nothing_hidden(tmp_path, monkeypatch, step):
    call = getattr(os, step)

    def interrupted(*given, **how):
        monkeypatch.setattr(os, step, call)
        call(*given, **how)
        raise KeyboardInterrupt

    monkeypatch.setattr(os, step, interrupted)
    with pytest.raises(KeyboardInterrupt), atomic.scratch.folder_beside(tmp_path / "a.tif"):
        pass
    assert not list(tmp_path.iterdir())
