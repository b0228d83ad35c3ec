import sys

import dask.array
import npe2
import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_allclose, assert_array_equal

from napari_nlden.cli import main
from napari_nlden.files import reading
from napari_nlden.files.image import Image
from napari_nlden.files.writing import write_image
from napari_nlden.widgets.layers import reader


@pytest.fixture
def open_file(model_viewer):
    return lambda path: model_viewer.open(path, plugin="napari-nlden")


def test_an_nd2_gives_a_calibrated_layer_for_each_channel(open_file, data_dir):
    nd2 = pytest.importorskip("nd2")
    path = data_dir / "formats" / "nikon_multichannel.nd2"
    layers = open_file(path)
    with nd2.ND2File(path) as file:
        assert_array_equal([layer.data for layer in layers], file.asarray())
        for layer, entry in zip(layers, file.metadata.channels, strict=True):
            assert layer.name == f"nikon_multichannel {entry.channel.name}"
            assert_allclose(255 * layer.colormap.map([1.0])[0, :3], entry.channel.color[:3], atol=1)
            assert_allclose(layer.scale, [file.voxel_size().y, file.voxel_size().x])
            assert (layer.axis_labels, str(layer.units[0])) == (("y", "x"), "micrometer")
            assert layer.blending == "additive"


def test_of_unlike_series_the_first_is_opened(open_file, data_dir):
    pytest.importorskip("liffile")
    layers = open_file(data_dir / "formats" / "leica_xz.lif")
    assert [layer.visible for layer in layers] == [True] * 2
    assert (layers[-1].name, layers[-1].axis_labels) == ("leica_xz xzt channel 2", tuple("tyx"))
    assert str(layers[-1].units[0]) == "second"


def test_a_large_file_opens_lazily(open_file, data_dir, monkeypatch):
    pytest.importorskip("pylibCZIrw")
    path = data_dir / "formats" / "zeiss_tcz.czi"
    whole = open_file(path)[1]
    monkeypatch.setattr(reading, "IN_MEMORY_BYTES", 1000)
    lazy = open_file(path)[1]
    assert isinstance(whole.data, np.ndarray) and isinstance(lazy.data, dask.array.Array)
    assert_array_equal(lazy.data, whole.data)


def test_a_pyramid_opens_as_multiscale_without_its_empty_axes(open_file, data_dir):
    path = data_dir / "formats" / "nuclei_v04.ome.zarr"
    (layer,) = open_file(path)
    assert layer.multiscale and [x.shape for x in layer.data] == [
        (682,) * 2,
        (341,) * 2,
        (170,) * 2,
    ]
    assert_array_equal(layer.data[1], zarr.open_array(path / "1", mode="r")[0, 0, 0])
    assert_allclose(layer.scale, 0.166053, rtol=1e-5)


def test_only_what_napari_cannot_open_is_claimed(model_viewer, tmp_path, noisy):
    plugins = npe2.PluginManager.instance()
    for name in ("a.tif", "a.ome.tif", "a.png", "a.lsm", "a.npy", "a.nd2", "a.CZI", "a.b.lif"):
        assert len({one.plugin_name for one in plugins.iter_compatible_readers([name])}) == 1
    zarr.save_array(tmp_path / "plain.zarr", noisy)
    write_image(tmp_path / "image.ome.zarr", Image(noisy, "YX"))
    claimed = [reader.get_reader(str(tmp_path / x)) for x in (".", "plain.zarr", "image.ome.zarr")]
    assert claimed == [None, None, reader.read]


def test_a_batchs_output_folder_opens_in_spite_of_its_report(model_viewer, tmp_path, stack):
    (tmp_path / "raw").mkdir()
    for name, plane in (("a", stack[0]), ("b", stack[1, :40])):
        tifffile.imwrite(tmp_path / f"raw/{name}.tif", plane)
    main(["denoise", str(tmp_path / "raw"), "-o", str(tmp_path / "out"), "--model=fast", "-q"])
    second, first = model_viewer.open(tmp_path / "out", plugin="napari-nlden")
    assert (first.name, first.visible, second.name, second.visible) == ("a", True, "b", False)
    assert_array_equal(second.data, tifffile.imread(tmp_path / "out/b.tif"))
    assert second.metadata["nlden"]["source"]["name"] == "b.tif"


def test_a_missing_library_gives_the_command_that_installs_it(tmp_path, monkeypatch):
    shown = []
    monkeypatch.setattr(reader, "show_error", shown.append)
    monkeypatch.setitem(sys.modules, "nd2", None)
    monkeypatch.delitem(sys.modules, "napari_nlden.files.readers.nd2", raising=False)
    (tmp_path / "cells.nd2").write_bytes(b"\0" * 100)
    with pytest.raises(ValueError, match="pip install"):
        reader.read(str(tmp_path / "cells.nd2"))
    assert 'pip install "napari-nlden[formats]"' in shown[0]
