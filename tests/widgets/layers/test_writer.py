import threading

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from napari_nlden.files import provenance
from napari_nlden.files.reading import load, open_images
from napari_nlden.widgets.layers import writer

pytestmark = pytest.mark.filterwarnings("ignore:Nothing was saved")

PLACE = {"scale": (2, 500, 500), "units": ("min", "nm", "nm"), "axis_labels": ("t", "y", "x")}


def save(viewer, path):
    (written,) = viewer.layers.save(str(path), selected=True, plugin="napari-nlden")
    return load(open_images(written)[0], lazy=False)


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.ome.zarr"])
def test_channel_layers_go_into_one_calibrated_file(model_viewer, stack, tmp_path, name):
    model_viewer.add_image(stack, name="DAPI <1>", colormap="cyan", **PLACE)
    model_viewer.add_image(stack / np.float32(3), name="GFP", colormap="green", **PLACE)
    model_viewer.layers.select_all()
    image = save(model_viewer, tmp_path / name)
    assert (image.axes, image.channels) == ("TCYX", ("DAPI <1>", "GFP"))
    assert image.colours == ((0, 255, 255), (0, 255, 0))
    assert image.pixel_size() == pytest.approx((0.5, 0.5)) and image.steps()["T"] == (2, "minute")
    assert_array_equal(image.data, np.stack([stack, stack / np.float32(3)], axis=1))
    assert not provenance.read(tmp_path / name)


@pytest.mark.usefixtures("window")
def test_a_result_keeps_the_calibration_of_its_sources_file(viewer, dock, press, hyperstack):
    path, _ = hyperstack
    viewer.open(path)
    save(viewer, path.with_name("raw.tif"))
    press(dock("Denoise"))
    save(viewer, path.with_name("result.tif"))
    for name, layer in zip(("raw.tif", "result.tif"), viewer.layers, strict=True):
        with tifffile.TiffFile(path.with_name(name)) as tiff:
            assert (tiff.series[0].axes, tiff.imagej_metadata["spacing"]) == ("ZCYX", 0.6)
            assert_allclose(tiff.pages[0].resolution, 5)
            assert ("Denoised" in tiff.imagej_metadata.get("Info", "")) == (name == "result.tif")
            assert_array_equal(tiff.asarray(), layer.data)
    assert str(path.parent) not in str(provenance.read(path.with_name("result.tif")))
    with pytest.raises(ValueError, match="holds the raw data"):
        writer.write_imagej(str(path), [viewer.layers[1].as_layer_data_tuple()])


@pytest.mark.parametrize(
    ("other", "complaint"),
    [({"scale": (2, 400, 400)}, "pixel size"), ({"axis_labels": ("z", "y", "x")}, "shape or axes")],
)
def test_layers_that_differ_are_refused(model_viewer, stack, tmp_path, other, complaint):
    layers = [model_viewer.add_image(stack, **PLACE | x) for x in ({}, other)]
    with pytest.raises(ValueError, match=complaint):
        writer.write_imagej(str(tmp_path / "a"), [x.as_layer_data_tuple() for x in layers])
    assert not list(tmp_path.iterdir())


def test_a_name_gets_its_ending_but_replaces_nothing_unasked(model_viewer, noisy, tmp_path):
    layer = [model_viewer.add_image(noisy > 150, rotate=30).as_layer_data_tuple()]
    with pytest.warns(UserWarning, match="rotated"):
        assert writer.write_ome_tiff(str(tmp_path / "a.1"), layer) == [f"{tmp_path}/a.1.ome.tif"]
    assert_array_equal(tifffile.imread(tmp_path / "a.1.ome.tif"), noisy > 150)
    with pytest.raises(ValueError, match="exists"):
        writer.write_ome_tiff(str(tmp_path / "a.1"), layer)


@pytest.mark.usefixtures("window")
def test_the_window_lives_while_napari_saves_and_cancel_writes_nothing(
    viewer, noisy, tmp_path, monkeypatch
):
    from qtpy.QtCore import QTimer
    from qtpy.QtWidgets import QApplication

    cancelled, write = threading.Event(), writer.write_image

    def cancel():
        QApplication.activeModalWidget().close()
        cancelled.set()

    monkeypatch.setattr(
        writer, "write_image", lambda *a, **k: cancelled.wait(30) and write(*a, **k)
    )
    layer = viewer.add_image(noisy).as_layer_data_tuple()
    QTimer.singleShot(0, cancel)
    with pytest.raises(OSError, match="cancelled"):
        writer.write_imagej(str(tmp_path / "a.tif"), [layer])
    assert not list(tmp_path.iterdir())
