"""Whether two paths are one file, on disks that number their files and on those that do not."""

import os
import shutil
import sys
from pathlib import Path

import pytest

from napari_nlden import paths


@pytest.fixture(params=[None, 0, 7], ids=["numbered", "all 0", "all 7"])
def raw(request, tmp_path, renumber):
    (raw := tmp_path / "raw").mkdir()
    (tmp_path / "other").mkdir()
    for name in ("raw/a.tif", "raw/b.tif", "other/a.tif"):
        (tmp_path / name).write_text(name)
    if request.param is not None:
        renumber(request.param)
    return raw


def test_a_file_is_known_by_any_route(raw, monkeypatch):
    monkeypatch.chdir(raw)
    for route in ("a.tif", "../raw/a.tif", "yet to be made/../a.tif", "x/y/../../../raw/./a.tif"):
        assert paths.same(route, raw / "a.tif")
        assert paths.lies_in(route, raw)
        assert paths.as_written(Path(route)).read_text() == "raw/a.tif"
    assert paths.lies_in("new/deeper", raw)


def test_other_files_are_told_apart(raw):
    other = raw.with_name("other")
    assert not paths.same(raw, other)
    assert not paths.same(raw / "a.tif", raw / "b.tif")
    assert not paths.same(raw / "a.tif", other / "a.tif")
    assert not paths.same(raw / "absent", raw / "absent")
    assert not paths.lies_in(other / "a.tif", raw)
    assert not paths.lies_in(raw / ".." / "new", raw)


def test_a_link_leads_to_its_file(raw, link):
    link(shortcut := raw.with_name("shortcut"), raw)
    assert paths.same(shortcut / "a.tif", raw / "a.tif")
    assert paths.lies_in(shortcut / "new", raw)
    assert paths.is_link(shortcut)
    assert not paths.is_link(shortcut / "a.tif")


def test_a_junction_is_a_link_though_python_calls_it_none(raw, link, monkeypatch):
    link(junction := raw.with_name("junction"), raw)
    monkeypatch.setattr(Path, "is_symlink", lambda path: False)
    assert paths.is_link(junction)


def test_without_numbers_a_second_mount_is_told_by_name_size_and_time(tmp_path, renumber):
    (tmp_path / "first").mkdir()
    (tmp_path / "first" / "a.tif").write_text("pixels")
    shutil.copytree(tmp_path / "first", tmp_path / "second")
    twins = tmp_path / "first" / "a.tif", tmp_path / "second" / "a.tif"
    assert not paths.same(*twins)
    renumber(0)
    assert paths.same(*twins)


def test_a_drive_that_cannot_tell_final_names_still_resolves(tmp_path, monkeypatch):
    def unknown(path):
        raise OSError(22, "The volume does not contain a recognized file system")

    with monkeypatch.context() as drive:
        drive.setattr(os.path, "realpath", unknown)
        found = paths.resolved(tmp_path / "new" / ".." / "a.tif")
    assert found == tmp_path / "a.tif"


@pytest.mark.parametrize(
    ("usual", "long"),
    [(r"C:\data", r"\\?\C:\data"), (r"\\server\share\data", r"\\?\UNC\server\share\data")],
)
def test_windows_gets_the_extended_form_of_a_long_path(monkeypatch, usual, long):
    monkeypatch.setattr(sys, "platform", "win32")
    assert str(paths.extended(Path(usual), 100)) == usual
    assert str(paths.extended(Path(usual), 250)) == long == str(paths.extended(Path(long), 250))
    assert paths.ordinary(Path(long)) == usual
