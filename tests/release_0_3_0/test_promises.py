"""What release 0.3.0 promised beyond 0.2.0: its names and arguments, and the files that it wrote.

The files beside this one were written by commit fe45247, the results from those in ``frames``.
Never write them again, and never edit a call below to suit a change.
"""

import csv
import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile

import napari_nlden as nlden
from napari_nlden import samples
from napari_nlden.cli import main
from napari_nlden.files import provenance
from napari_nlden.files.reading import open_images

HERE = Path(__file__).parent
NOISY, CLEAN = samples.fluorescence_pair(size=64, seed=0)
COLUMNS = [
    "source",
    "output",
    "status",
    "message",
    "seconds",
    "series",
    "axes",
    "shape",
    "model",
    "noise",
    "verdict",
    "warning",
    "full_path",
]


def rms(values):
    return np.sqrt(np.mean(np.square(values, dtype=float)))


def read_report(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def denoise_command(source, output, options):
    return main(["denoise", str(source), "-o", str(output), "--quiet", *shlex.split(options)])


def test_assess_and_what_it_returns():
    movie = np.random.default_rng(0).poisson(CLEAN, (12, 64, 64))
    fractions = []
    found = nlden.assess(
        image=movie,
        model="fast",
        axes="TYX",
        joint="TYX",
        spacing={"Y": 0.1, "X": 0.1},
        strength=1.0,
        noise="white",
        remove_defects=False,
        seed=1,
        workers=1,
        progress=fractions.append,
    )
    assert fractions[-1] == 1
    assert found.sentence and found.sentence in str(found)
    assert found.verdict and found.verdict in str(found)
    assert isinstance(found.warning, bool)
    assert {"spots", "flashes", "steps"} <= {one.kind for one in found.recoveries}
    for one in found.recoveries:
        assert one.channel == 0
        assert len(one.heights) == len(one.kept) > 1
        assert one.limit > 0


def test_each_way_to_state_the_noise():
    estimate = nlden.estimate_noise(NOISY)
    for noise in (None, "white", estimate.sigma, estimate):
        assert rms(nlden.denoise(NOISY, "fast", noise=noise) - CLEAN) < 0.7 * rms(NOISY - CLEAN)
    each = ["white", estimate.sigma, estimate, None]
    result = nlden.denoise(np.stack([NOISY] * 4), "fast", axes="CYX", noise=each)
    assert max(map(rms, result - CLEAN)) < 0.7 * rms(NOISY - CLEAN)


def test_a_hot_pixel_goes_only_with_remove_defects():
    hot = NOISY.copy()
    hot[20, 30] = 60000
    assert nlden.denoise(hot, "fast", remove_defects=False)[20, 30] > 50000
    assert nlden.denoise(hot, "fast", remove_defects=True)[20, 30] < 2 * CLEAN.max()


def test_named_dims_stand_for_axes():
    class Named(np.ndarray):
        dims = ("y", "channel", "x")

    image = np.stack([NOISY, NOISY[::-1]], axis=1)
    expected = nlden.denoise(image, "fast", axes="YCX")
    np.testing.assert_array_equal(nlden.denoise(image.view(Named), "fast"), expected)


@pytest.mark.parametrize("letter", ["T", "Z"])
def test_the_command_stacks_files(tmp_path, letter):
    options = f"--stack {letter} --model fast --strength 0"
    assert denoise_command(HERE / "frames", tmp_path, options) == 0
    (image,) = open_images(tmp_path / "cell.tif")
    frames = [tifffile.imread(path) for path in sorted((HERE / "frames").iterdir())]
    assert image.axes == f"{letter}YX"
    np.testing.assert_array_equal(image.data[:], frames)


@pytest.mark.parametrize("noise", ["white", "11", "11,12", "control.tif"])
def test_the_command_takes_the_noise(tmp_path, monkeypatch, noise):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("a.tif", np.stack([NOISY, NOISY]), imagej=True, metadata={"axes": "CYX"})
    tifffile.imwrite("control.tif", NOISY)
    assert denoise_command("a.tif", "b.tif", f"--model fast --noise {noise} --remove-defects") == 0
    assert rms(tifffile.imread("b.tif") - CLEAN) < 0.7 * rms(NOISY - CLEAN)
    record = provenance.read(Path("b.tif"))
    assert record["remove_defects"] is True
    assert record["noise_from"] != "estimate"
    assert len(record["also_removed"]) == 2


def test_the_command_assesses_and_its_report_has_these_columns(tmp_path):
    tifffile.imwrite(source := tmp_path / "a.tif", NOISY)
    assert denoise_command(source, tmp_path / "out", "--model fast --assess") == 0
    (row,) = read_report(tmp_path / "out" / "nlden-report.csv")
    assert list(row)[: len(COLUMNS)] == COLUMNS
    assert (row["status"], row["axes"], row["shape"], row["model"]) == (
        "done",
        "YX",
        "64x64",
        "fast",
    )
    assert Path(row["full_path"]).samefile(source)
    assert float(row["noise"]) == pytest.approx(rms(NOISY - CLEAN), rel=0.25)
    assessment = provenance.read(Path(row["output"]))["assessment"]
    assert assessment and assessment in row["message"]


def test_a_stored_report_keeps_its_rows(tmp_path):
    report = Path(shutil.copy(HERE / "report.csv", tmp_path / "nlden-report.csv"))
    assert denoise_command(HERE / "frames" / "cell_t1.tif", tmp_path, "--strength 0") == 0
    *old, new = read_report(report)
    assert [{key: row[key] for key in COLUMNS} for row in old] == read_report(HERE / "report.csv")
    assert new["status"] == "done"


def test_a_stored_result_is_made_again_under_its_name(tmp_path):
    shutil.copy(HERE / "result.tif", tmp_path / "cell.tif")
    assert denoise_command(HERE / "frames", tmp_path, "--stack T --strength 0") == 0
    assert [path.name for path in tmp_path.glob("*.tif")] == ["cell.tif"]
    assert provenance.read(tmp_path / "cell.tif")["strength"] == 0


@pytest.mark.parametrize("name", ["result.tif", "result.ome.tif", "result.ome.zarr"])
def test_a_stored_result_opens_whole(name):
    (image,) = open_images(HERE / name)
    np.testing.assert_array_equal(image.data[:], np.load(HERE / "result.npy"))
    assert image.axes == "TYX"
    assert image.voxel_size() == pytest.approx({"Y": 0.11, "X": 0.11})
    record = provenance.read(HERE / name)
    assert (record["version"], record["stack"], record["remove_defects"]) == ("0.3.0", "T", True)
    assert record["noise_from"]["source"] == "control.tif"
    assert record["also_removed"] == [["hot pixels and cosmic rays"]]
    assert record["steps"] == ["noise", "shrinkage", "solve", "motion", "pca"]
    assert record["assessment"].startswith("Spots above 4.1 counts keep 90 %")


def test_a_stored_png_opens_whole():
    (image,) = open_images(HERE / "result.png")
    np.testing.assert_array_equal(image.data[:], np.load(HERE / "result_png.npy"))
    assert provenance.read(HERE / "result.png")["noise_from"] == 12


def test_a_stored_model_opens_whole_and_stays_near_its_stored_result(tmp_path):
    document = json.loads((HERE / "trained.json").read_text("utf-8"))
    nlden.Model.load(HERE / "trained.json").save(tmp_path / "again.json")
    again = json.loads((tmp_path / "again.json").read_text("utf-8"))
    assert {key: again[key] for key in document} == document
    stored = np.load(HERE / "trained.npz")
    result = nlden.denoise(stored["noisy"], HERE / "trained.json")
    assert rms(result - stored["result"]) < 0.15 * rms(stored["noisy"] - stored["result"])
