import socket
import sys

import dask
import numpy as np
import pytest
import tifffile
from helpers import read_images
from PIL import Image as Pillow

import napari_nlden as nlden
from napari_nlden.cli import main
from napari_nlden.files.batch import job
from napari_nlden.samples import fluorescence_pair

NOISY, CLEAN = fluorescence_pair(64)


@pytest.fixture(autouse=True)
def images(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, image in (("noisy", NOISY), ("clean", CLEAN)):
        (tmp_path / name).mkdir()
        tifffile.imwrite(f"{name}/a.tif", image)


def nlden_(line):
    return main(line.split())


def test_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        nlden_("--version")
    assert capsys.readouterr().out == f"nlden {nlden.__version__}\n"


def test_one_file_with_a_progress_bar(capsys):
    assert nlden_("denoise noisy/a.tif -o b.tif --model fast --strength 1.5") == 0
    expected = nlden.denoise(NOISY, "fast", strength=1.5)
    np.testing.assert_array_equal(tifffile.imread("b.tif"), expected, strict=True)
    assert "100%" in capsys.readouterr().err


def test_png_to_png_keeps_its_type(capsys):
    data = NOISY.astype(np.uint16)
    Pillow.fromarray(data).save("a.png")
    assert nlden_("denoise a.png -o b.png --model fast --quiet") == 0
    with Pillow.open("b.png") as png:
        np.testing.assert_array_equal(png, np.rint(nlden.denoise(data, "fast")).clip(0))
    assert capsys.readouterr() == ("", "")


def test_a_wildcard_needs_no_shell(tmp_path):
    assert nlden_("denoise */*.tif -o out --strength 0") == 0
    assert sorted(path.name for path in tmp_path.glob("out/*.tif")) == ["a.tif", "a_2.tif"]


def test_a_failed_file_gives_a_non_zero_exit(tmp_path, capsys):
    (tmp_path / "noisy" / "0.tif").write_bytes(b"II*\0")
    assert nlden_("denoise noisy -o out --model fast") == 1
    assert "1 done, 0 skipped, 1 failed" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("denoise absent.tif -o b.tif", "absent.tif: no such file"),
        ("denoise noisy/a.tif -o noisy/a.tif", "would change the input"),
        ("denoise noisy/a.tif -o b.tif --axes ZYX", "one letter for each axis"),
        ("denoise noisy/a.tif -o b.tif --model absent.json", "absent.json"),
        ("denoise noisy/a.tif -o b.tif --format zarr", "not named as zarr"),
        ("denoise clean/a.tif -o b.png", "PNG holds one"),
        ("denoise noisy -o clean/a.tif/out", "cannot write to"),
        ("denoise . -o out", "there is no TIFF"),
        ("train --noisy absent -o m.json", "absent"),
        ("train --noisy noisy --targets noisy -o m.json", "noisy folder too"),
        ("train --noisy noisy -o noisy/a.tif", "no name for a model"),
        ("train --noisy noisy -o m.json --learn mu", "choose from lam"),
    ],
)
def test_an_error_is_one_line(capsys, line, message):
    assert nlden_(line) == 1
    (error,) = capsys.readouterr().err.splitlines()
    assert error.startswith("nlden: ")
    assert message in error


def test_train_then_denoise(capsys):
    nlden.Model.paper(sigma=float(NOISY.std()), lam=1e3, patch_radius=1).save("start.json")
    folders = "--noisy noisy --targets clean --validation noisy clean"
    assert nlden_(f"train {folders} --model start.json --learn lam -o m.json") == 0
    assert "validation" in capsys.readouterr().out
    assert nlden_("denoise noisy -o out --model m.json") == 0
    before = nlden.denoise(NOISY, "start.json")
    assert np.std(tifffile.imread("out/a.tif") - CLEAN) < np.std(before - CLEAN)


def test_a_mismatched_pair_is_named(tmp_path, capsys):
    tifffile.imwrite("clean/a.tif", CLEAN[:50])
    assert nlden_("train --noisy noisy --targets clean -o m.json") == 1
    assert "noisy/a.tif is 64x64 but clean/a.tif is 50x64" in capsys.readouterr().err
    assert not (tmp_path / "m.json").exists()


@pytest.mark.parametrize("format", ["tiff", "zarr"])
def test_a_scheduler_takes_small_files_whole_and_large_ones_by_tile(tmp_path, monkeypatch, format):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(job, "IN_MEMORY_BYTES", NOISY.nbytes)
    stack = np.stack([NOISY, NOISY.T])
    tifffile.imwrite("noisy/b.tif", stack)
    with distributed.LocalCluster(
        n_workers=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as cluster:
        line = f"denoise noisy -o out --model fast --format {format}"
        assert nlden_(f"{line} --scheduler {cluster.scheduler_address}") == 0
        tasks = " ".join(cluster.scheduler.task_prefixes)
    assert "nlden-file" in tasks
    assert "write_chunk" in tasks
    for name, image in (("a", NOISY), ("b", stack)):
        (result,) = read_images(next((tmp_path / "out").glob(f"{name}.*")))
        np.testing.assert_allclose(result.data, nlden.denoise(image, "fast"), atol=0.01)


def test_a_scheduler_that_does_not_answer_is_one_line(capsys):
    pytest.importorskip("distributed")
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        deaf.bind(("127.0.0.1", 0))
        assert nlden_(f"denoise noisy -o out --scheduler 127.0.0.1:{deaf.getsockname()[1]}") == 1
    (error,) = capsys.readouterr().err.splitlines()
    assert "no dask scheduler answers" in error


def test_the_extra_for_a_scheduler_is_named(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert nlden_("denoise noisy -o out --scheduler unused") == 1
    assert "napari-nlden[cluster]" in capsys.readouterr().err


def test_a_movie_is_told_once_what_joining_time_offers(capsys):
    for name in "bc":
        tifffile.imwrite(
            f"noisy/{name}.tif", np.float32([NOISY] * 2), imagej=True, metadata={"axes": "TYX"}
        )
    for line, count in (("noisy", 1), ("noisy --joint TZYX", 0), ("clean", 0)):
        assert nlden_(f"denoise {line} -o out --strength 0") == 0
        assert capsys.readouterr().out.count("--joint TYX") == count


def test_what_is_left_out_is_named_and_is_no_failure(tmp_path, capsys):
    (tmp_path / "noisy" / "overview.bmp").touch()
    assert nlden_("denoise noisy -o out --strength 0") == 0
    first, *_, last = capsys.readouterr().out.splitlines()
    assert first.startswith("left out: noisy")
    assert "overview.bmp" in first
    assert last.startswith("1 done, 0 skipped, 0 failed, 1 left out")
