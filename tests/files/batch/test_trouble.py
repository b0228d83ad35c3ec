"""Batches that are aimed at raw data, interrupted, repeated, or whose files change under them."""

import csv
import errno
import os
import shutil
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import tifffile
from helpers import read_images
from hypothesis import given
from hypothesis import strategies as st

import napari_nlden as nlden
from napari_nlden import atomic, paths, scratch
from napari_nlden.cli import main
from napari_nlden.files.batch import job
from napari_nlden.files.batch.identity import Identity
from napari_nlden.files.batch.naming import Names
from napari_nlden.files.batch.options import Options
from napari_nlden.files.batch.report import REPORT_NAME
from napari_nlden.files.batch.run import denoise_files
from napari_nlden.files.image import Image
from napari_nlden.files.readers import raw
from napari_nlden.files.reading import open_images
from napari_nlden.files.writing import write_image

COPY = Options("fast", strength=0)
STACK = Options("fast", strength=0, stack="T")


def noisy(seed, shape=(24, 32)):
    return np.random.default_rng(seed).poisson(20, shape).astype(np.uint16)


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "raw").mkdir()
    for number in range(5):
        tifffile.imwrite(folder / f"a_t{number}.tif", noisy(number))
    return folder


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def names(folder):
    return sorted(path.name for path in folder.iterdir() if path.name != REPORT_NAME)


def statuses(records):
    return [record.status for record in records]


@pytest.mark.parametrize("numbered", [True, False])
@pytest.mark.parametrize("route", ["", "results/..", "../x/../raw"])
@pytest.mark.parametrize("victim", ["a_t0.tif", "a_t1.tif", "theirs.ome.tif", ""])
def test_no_route_leads_over_raw_data(folder, victim, route, numbered, renumber):
    tifffile.imwrite(folder / "theirs.ome.tif", noisy(9))
    before = {path: path.read_bytes() for path in folder.iterdir()}
    if not numbered:
        renumber(0)
    source = folder / "a_t0.tif" if victim else folder
    options = Options("fast", strength=0, noise=str(folder / "a_t1.tif"))
    with pytest.raises(ValueError, match=r"input|reference|raw data"):
        denoise_files([source], folder / route / victim, options)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize("victim", ["start.json", "metadata.json"])
def test_training_replaces_neither_its_model_nor_another_programs_file(folder, victim, capsys):
    nlden.Model.preset("global").save(folder / "start.json")
    (folder / "metadata.json").write_text('{"exposure": 20}')
    before, output = (folder / victim).read_bytes(), folder / "new" / ".." / victim
    line = ["train", "--noisy", folder, "--model", folder / "start.json", "-o", output]
    assert main(list(map(str, line))) == 1
    assert "another name" in capsys.readouterr().err
    assert (folder / victim).read_bytes() == before


@pytest.mark.parametrize("number", [0, 7])
def test_a_batch_resumes_where_files_have_no_numbers(folder, out, renumber, number):
    renumber(number)
    assert statuses(denoise_files([folder / "a_t0.tif"], out, COPY)) == ["done"]
    assert statuses(denoise_files([folder], out, COPY)) == ["skipped"] + ["done"] * 4


def save(path, pixels, note=""):
    if path.suffix == ".npy":
        np.save(path, np.asfortranarray(pixels) if note else pixels)
    else:
        write_image(path, Image(pixels, "YX"), provenance={"note": note})
    for file in (path, *path.rglob("*")):  # a coarse clock must not hide the second save
        os.utime(file, (1e9 + len(note),) * 2)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("suffix", [".tif", ".ome.tif", ".npy", ".png", ".ome.zarr"])
def test_an_input_that_is_saved_again_in_mid_run_fails(tmp_path, out, monkeypatch, suffix, lazy):
    monkeypatch.setattr(job, "IN_MEMORY_BYTES", 0 if lazy else 2**20)
    save(source := tmp_path / f"a{suffix}", noisy(0))
    run = job.Job.run
    with monkeypatch.context() as meanwhile:
        meanwhile.setattr(
            job.Job, "run", lambda *given: (save(source, noisy(1), "x" * 301), run(*given))[1]
        )
        (row,) = denoise_files([source], out, COPY)
    assert row.status == "failed" and "saved again" in row.message and not names(out)
    (row,) = denoise_files([source], out, COPY)
    np.testing.assert_array_equal(read_images(row.output)[0].data, noisy(1))


def test_a_file_that_is_cut_short_under_its_reader_is_an_error(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", noisy(0, (300, 300)))
    (image,) = open_images(path)
    os.truncate(path, 1000)
    with pytest.raises(ValueError, match="saved again"):
        image.data[:]


@given(st.data(), st.lists(st.integers(1, 6), min_size=1, max_size=4), st.sampled_from([0, 8, 999]))
def test_any_window_of_a_raw_array_is_read_rightly(tmp_path_factory, data, shape, seek_bytes):
    array = np.arange(np.prod(shape), dtype=">u2").reshape(shape)
    (path := tmp_path_factory.mktemp("raw") / "a").write_bytes(b"odd" + array.tobytes())
    starts = [data.draw(st.integers(0, length - 1)) for length in shape]
    window = tuple(
        slice(start, data.draw(st.integers(start + 1, length)))
        for start, length in zip(starts, shape, strict=True)
    )
    block = np.empty(array[window].shape, array.dtype)
    with pytest.MonkeyPatch.context() as patch, path.open("rb") as file:
        patch.setattr(raw, "_SEEK_BYTES", seek_bytes)
        raw.read_into(block, file, 3, array.shape, window)
    np.testing.assert_array_equal(block, array[window])


@pytest.mark.parametrize("lazy", [False, True])
def test_a_file_that_appears_under_a_results_name_in_mid_run_stays(folder, out, monkeypatch, lazy):
    monkeypatch.setattr(job, "IN_MEMORY_BYTES", 0 if lazy else 2**20)
    write, theirs = tifffile.imwrite, out / "a_t0.tif"

    def beside_another_program(*given, **how):
        theirs.write_text("mine")
        return write(*given, **how)

    monkeypatch.setattr(tifffile, "imwrite", beside_another_program)
    assert statuses(denoise_files([folder / "a_t0.tif"], out, COPY)) == ["failed"]
    assert theirs.read_text() == "mine"


@pytest.mark.parametrize("options", [COPY, STACK])
def test_a_store_whose_chunks_change_in_mid_run_fails(tmp_path, out, monkeypatch, options):
    for number in range(2):
        write_image(tmp_path / "in" / f"{number}.ome.zarr", Image(noisy(number), "YX"))
    run, chunks = job.Job.run, tmp_path / "in" / "1.ome.zarr" / "0" / "c"
    monkeypatch.setattr(job.Job, "run", lambda *x: (shutil.rmtree(chunks, True), run(*x))[1])
    row = denoise_files(
        [chunks.parents[1]] if options is COPY else [tmp_path / "in"], out, options
    )[0]
    assert row.status == "failed" and "saved again" in row.message


def test_a_stack_replaces_none_of_its_frames_through_a_link(folder, out, link):
    out.mkdir()
    link(out / "stack.tif", folder / "a_t3.tif")
    (selection := folder.with_name("selection")).mkdir()
    for frame in folder.iterdir():
        link(selection / frame.name, frame)
    for source, output in ((folder, out / "stack.tif"), (selection, folder / "a_t3.tif")):
        with pytest.raises(ValueError, match="among the files of its stack"):
            denoise_files([source], output, STACK)
    np.testing.assert_array_equal(tifffile.imread(folder / "a_t3.tif"), noisy(3))


def test_a_kept_result_holds_its_name_against_another_input(folder, out, monkeypatch):
    def refuse(draft, target):
        raise PermissionError(errno.EACCES, "Access is denied")

    with monkeypatch.context() as scanner:
        scanner.setattr(atomic, "_move_file", refuse)
        scanner.setattr(time, "sleep", lambda seconds: None)
        with pytest.warns(UserWarning, match="no report"):
            (row,) = denoise_files([folder / "a_t0.tif"], out, COPY)
    assert row.status == "failed" and "is kept as" in row.message
    tifffile.imwrite(other := folder.with_name("a_t0.tif"), noisy(9))
    assert denoise_files([other], out, COPY)[0].output.name == "a_t0_2.tif"
    np.testing.assert_array_equal(tifffile.imread(*atomic.kept_drafts(out / "a_t0.tif")), noisy(0))
    denoise_files([folder / "a_t0.tif"], out, COPY)
    assert names(out) == ["a_t0.tif", "a_t0_2.tif"]


def test_overlapping_stretches_of_a_movie_keep_their_own_results(folder, out):
    frames = sorted(folder.iterdir())
    for stretch in (frames[2:], frames[:3]):
        denoise_files(stretch, out, STACK)
    assert names(out) == ["a.tif", "a_2.tif"]


@pytest.mark.parametrize("machine", ["this", "another"])
def test_a_killed_runs_marks_do_not_rename_its_results_after_a_move(
    folder, out, monkeypatch, machine
):
    with monkeypatch.context() as killed:
        if machine == "another":
            killed.setattr(scratch, "_machine", lambda: "other")
        for source in folder.iterdir():
            Names([]).claim(out / source.name, Identity.of(source))
    moved = folder.rename(folder.with_name("moved"))
    rows = denoise_files([moved], out, COPY)
    assert [row.output.name for row in rows] == names(moved)


def test_a_mark_keeps_another_input_off_a_name_only_while_its_job_lives(folder, out, monkeypatch):
    wish, (theirs, ours) = out / "a.tif", (Identity.of(folder / f"a_t{n}.tif") for n in (0, 1))
    assert Names([]).claim(wish, theirs) == wish
    assert Names([]).claim(wish, ours) == out / "a_2.tif"
    monkeypatch.setattr(scratch, "is_running", lambda process: False)
    assert Names([]).claim(wish, ours) == wish


def test_a_run_on_a_full_disk_leaves_nothing_that_renames_results(folder, out, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as disk:
        disk.setattr(tifffile, "imwrite", full)
        assert statuses(denoise_files([folder], out, COPY)) == ["failed"] * 5
    assert not names(out)
    denoise_files([folder], out, COPY)
    assert names(out) == names(folder)


@pytest.mark.parametrize("moved", [False, True])
@pytest.mark.parametrize("damaged", [0, 2, 4])
def test_a_stack_is_made_again_in_place_once_a_frame_is_mended(folder, out, damaged, moved):
    frame = folder / f"a_t{damaged}.tif"
    whole = frame.read_bytes()
    frame.write_bytes(whole[:100])
    assert sorted(statuses(denoise_files([folder], out, STACK))) == ["done", "failed"]
    frame.write_bytes(whole)
    denoise_files([folder.rename(folder.with_name("moved")) if moved else folder], out, STACK)
    assert names(out) == ["a.tif"]
    np.testing.assert_array_equal(tifffile.imread(out / "a.tif"), list(map(noisy, range(5))))
    with (out / REPORT_NAME).open(encoding="utf-8-sig", newline="") as file:
        assert moved or [row["shape"] for row in csv.DictReader(file)] == ["5x24x32"]


def test_another_stack_that_begins_with_the_same_frame_gets_its_own_name(folder, out):
    other = shutil.copytree(folder, folder.parent / "day 2" / folder.name)
    tifffile.imwrite(other / "a_t4.tif", noisy(9))
    for source in (folder, other):
        denoise_files([source], out, STACK)
    assert names(out) == ["a.tif", "a_2.tif"]


def test_a_store_outlasts_a_scanner_that_refuses_each_rename_once(tmp_path, monkeypatch):
    refused, move = set(), os.replace

    def once(source, destination):
        if destination not in refused:
            refused.add(destination)
            raise PermissionError(errno.EACCES, "Access is denied")
        return move(source, destination)

    monkeypatch.setattr(os, "replace", once)
    write_image(tmp_path / "a.ome.zarr", Image(noisy(0, (300, 300)), "YX"))
    assert len(refused) > 3
    np.testing.assert_array_equal(nlden.imread(tmp_path / "a.ome.zarr"), noisy(0, (300, 300)))


_limited = []


def _as_on_windows(event, arguments):
    if _limited and event in ("open", "os.mkdir"):
        with suppress(TypeError):  # a descriptor
            if len(path := os.fspath(arguments[0])) > 259 and not path.startswith("\\\\?\\"):
                raise FileNotFoundError(errno.ENOENT, "No such file or directory", path)


@pytest.fixture(scope="module")
def _hook():
    sys.addaudithook(_as_on_windows)


@pytest.fixture
def short_paths(_hook):
    """End paths at 259 characters, as Windows does unless an administrator has lifted that."""
    _limited.append(True)
    yield
    _limited.clear()


def padded(folder, length, suffix=""):
    folder = paths.resolved(folder)
    return folder / ("x" * (length - len(str(folder)) - 1 - len(suffix)) + suffix)


@pytest.mark.parametrize(("suffix", "length"), [(".tif", 259), (".ome.zarr", 235)])
def test_a_long_name_that_fits_is_written(tmp_path, short_paths, suffix, length):
    write_image(target := padded(tmp_path, length, suffix), Image(noisy(0), "YX"))
    np.testing.assert_array_equal(nlden.imread(target), noisy(0))


@pytest.mark.parametrize("format", ["tiff", "zarr"])
@pytest.mark.parametrize("depth", [180, 205, 215, 230, 246])
def test_a_deep_folder_is_written_to_or_refused_before_the_computing(
    folder, short_paths, monkeypatch, depth, format
):
    load, loaded = job.load, []
    monkeypatch.setattr(job, "load", lambda *given, **how: loaded.append(1) or load(*given, **how))
    options = Options("fast", strength=0, format=format)
    try:
        (row,) = denoise_files([folder / "a_t0.tif"], padded(folder.parent, depth), options)
        reason = row.message if row.status == "failed" else ""
    except OSError as error:
        reason = str(error)
    assert bool(reason) != bool(loaded)
    assert not reason or "too long" in reason
    if os.name == "nt" and depth <= 215:  # a draft is exempt from the limit there
        assert not reason


def test_a_junction_is_not_followed(folder, out, link, monkeypatch):
    link(folder / "junction", folder.parent)
    monkeypatch.setattr(Path, "is_symlink", lambda path: False)  # as for Windows' junctions
    rows = denoise_files([folder], out, COPY, recursive=True)
    assert statuses(rows) == ["done"] * 5 + ["left out"]
