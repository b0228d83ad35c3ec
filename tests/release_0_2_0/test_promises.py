"""What release 0.2.0 promised beyond 0.1.0: its names and arguments, and the files that it wrote.

The files beside this one were written by commit 51aa3ba. Never write them again, and never edit
a call below to suit a change.
"""

import json
import shlex
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import npe2
import numpy as np
import pytest
import tifffile

import napari_nlden as nlden
from napari_nlden import samples
from napari_nlden.cli import main
from napari_nlden.files import provenance
from napari_nlden.files.reading import open_images

HERE = Path(__file__).parent
STORED = np.load(HERE / "models.npz")


def rms(values):
    return np.sqrt(np.mean(np.square(values, dtype=float)))


def test_imread_and_the_time_lapse_sample():
    np.testing.assert_array_equal(
        nlden.imread(path=HERE / "result.tif", series=0), np.load(HERE / "result.npy")
    )
    noisy, clean = (movie[:12, :48, :48] for movie in samples.time_lapse(seed=1))
    assert rms(nlden.denoise(noisy, axes="TYX", joint="TYX") - clean) < 0.5 * rms(noisy - clean)


def test_training_with_a_spacing_and_from_a_still_field(tmp_path):
    _, clean = samples.fluorescence_pair(size=48, seed=0)
    frames = np.random.default_rng(0).poisson(clean, (3, 48, 48)).astype(np.uint16)
    fit = nlden.train(
        [frames[0]], [clean], "global", learn=["lam"], axes="YX", spacing={"Y": 0.1, "X": 0.1}
    )
    assert fit.history[-1] <= fit.history[0]
    tifffile.imwrite(still := tmp_path / "still.tif", frames, imagej=True, metadata={"axes": "TYX"})
    options = shlex.split("--model global --learn lam --quiet")
    assert main(["train", "--noisy", str(still), "-o", str(tmp_path / "m.json"), *options]) == 0
    assert rms(nlden.denoise(frames[0], tmp_path / "m.json") - clean) < rms(frames[0] - clean)


def test_the_new_fields_of_a_model():
    trained = nlden.Model.load(HERE / "trained.json")
    model = replace(nlden.Model.preset("fast"), spots=0.5, noises=trained.noises)
    assert (model.spots, len(model.noises)) == (0.5, 1)


def test_the_names_of_the_reader_the_writers_and_the_sample():
    manifest = npe2.PluginManifest.from_file(str(files("napari_nlden") / "napari.yaml"))
    offered = manifest.contributions
    assert ("time_lapse", "Time-lapse (noisy and clean)") in {
        (one.key, one.display_name) for one in offered.sample_data
    }
    assert {"ImageJ TIFF", "OME-TIFF", "OME-Zarr"} <= {one.display_name for one in offered.writers}
    patterns = {pattern for one in offered.readers for pattern in one.filename_patterns}
    assert {"*.nd2", "*.czi", "*.lif"} <= patterns
    commands = {one.id.removeprefix("napari-nlden.") for one in offered.commands}
    assert {"get_reader", "write_imagej", "write_ome_tiff", "write_ome_zarr"} <= commands


@pytest.mark.parametrize("name", ["trained", "preset"])
def test_a_stored_model_of_format_2_opens_whole(name, tmp_path):
    document = json.loads((HERE / f"{name}.json").read_text("utf-8"))
    assert document["version"] == 2
    nlden.Model.load(HERE / f"{name}.json").save(tmp_path / "again.json")
    again = json.loads((tmp_path / "again.json").read_text("utf-8"))
    assert {key: again[key] for key in document} == document


@pytest.mark.parametrize("name", ["trained", "preset"])
def test_a_stored_model_in_noise_units_stays_near_its_stored_result(name):
    # It follows the noise estimate, which a release may correct.
    result = nlden.denoise(STORED["noisy"], HERE / f"{name}.json")
    assert rms(result - STORED[name]) < 0.15 * rms(STORED["noisy"] - STORED[name])


def test_a_stored_model_in_the_images_units_gives_its_stored_result():
    result = nlden.denoise(STORED["noisy"][:32, :32], HERE / "image_units.json")
    np.testing.assert_allclose(result, STORED["image_units"], rtol=1e-6)


@pytest.mark.parametrize("name", ["result.tif", "result.ome.tif", "result.ome.zarr"])
def test_a_stored_result_opens_whole(name):
    (image,) = open_images(HERE / name)
    np.testing.assert_array_equal(image.data[:], np.load(HERE / "result.npy"))
    assert (image.axes, list(image.channels)) == ("TCYX", ["actin", "DNA"])
    assert image.voxel_size() == pytest.approx({"Y": 0.11, "X": 0.11})
    assert image.steps()["T"] == (0.25, "second")
    record = provenance.read(HERE / name)
    assert (record["version"], record["model"], record["joint"]) == ("0.2.0", "fast", "TYX")
    assert record["verdict"].startswith("What was removed looks like noise alone.")


def test_a_stored_png_opens_whole():
    (image,) = open_images(HERE / "result.png")
    np.testing.assert_array_equal(image.data[:], np.load(HERE / "result_png.npy"))
    assert image.voxel_size() == pytest.approx({"Y": 0.11, "X": 0.11})
    assert provenance.read(HERE / "result.png")["dtype"] == "input"


def test_layers_that_were_saved_from_napari_open_whole():
    (image,) = open_images(HERE / "layers.ome.tif")
    np.testing.assert_array_equal(image.data[:], np.load(HERE / "layers.npy"))
    assert list(image.channels) == ["actin denoised", "DNA denoised"]
    assert list(image.colours) == [(0, 255, 0), (0, 0, 255)]
    assert image.voxel_size() == pytest.approx({"Y": 0.11, "X": 0.11})
    record = provenance.read(HERE / "layers.ome.tif")
    assert [channel["source"] for channel in record["channels"]] == ["actin", "DNA"]
