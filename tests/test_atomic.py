import os

import pytest

from napari_nlden import atomic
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
        if atomic.SCRATCH_PREFIX not in str(path):
            return mkdir(path, *rest, **options)
        next(attempts)
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(os, "mkdir", refuse)
    with pytest.raises(PermissionError, match="result"):
        write(tmp_path / "result")
