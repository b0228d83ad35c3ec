"""No way of saving replaces what an open layer came from."""

import gc
import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from napari.layers import _layer_actions as actions

from napari_nlden.files.image import Image
from napari_nlden.files.on_disk import files_in
from napari_nlden.files.writing import write_image
from napari_nlden.widgets.common.model_picker import save_model
from napari_nlden.widgets.layers import writer

pytestmark = pytest.mark.filterwarnings("ignore:Nothing was saved")


def contents(path):
    return {file: file.read_bytes() for file in files_in(Path(path))}


def save_over(path):
    layer = ViewerModel().add_image(np.ones((8, 8), np.float32))
    return writer.write_imagej(str(path), [layer.as_layer_data_tuple()])


def assert_kept(path, save=save_over):
    before = contents(path)
    with pytest.raises(ValueError, match=r"came from.*; choose another name"):
        save(path)
    assert contents(path) == before


@pytest.fixture
def raw(stack, tmp_path):
    tifffile.imwrite(tmp_path / "raw.tif", stack[:2], photometric="minisblack")
    return tmp_path / "raw.tif"


@pytest.mark.parametrize("write", [writer.write_imagej, writer.write_ome_tiff])
def test_a_layer_is_not_saved_over_its_file(model_viewer, raw, write):
    (layer,) = model_viewer.open(raw)
    assert_kept(raw, lambda path: write(str(path), [layer.as_layer_data_tuple()]))


def test_one_channel_does_not_replace_its_store_even_if_we_wrote_that(
    model_viewer, stack, tmp_path
):
    write_image(path := tmp_path / "a.ome.zarr", Image(stack[:3], "CYX"), provenance={"model": "x"})
    layer, *_ = model_viewer.open(path, plugin="napari-nlden")
    before = contents(path)
    with pytest.warns(UserWarning) as said:
        assert not layer.save(str(path), plugin="napari-nlden")
    assert "came from" in str(said[0].message) and contents(path) == before
    model_viewer.layers.clear()
    model_viewer.open(path / "0", plugin="napari")
    assert_kept(path)
    model_viewer.layers.clear()
    assert save_over(path)


def test_layers_of_any_type_in_any_viewer_count(window, model_viewer, raw):
    for viewer in (window, model_viewer):
        viewer.open(raw, layer_type="labels", name="mask")
        assert_kept(raw)
        viewer.layers.clear()
    assert save_over(raw)


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_a_file_is_known_by_any_name(model_viewer, raw, monkeypatch, link):
    try:
        link(raw, raw.with_name("link.tif"))
    except OSError:
        pytest.skip("links cannot be made here")
    monkeypatch.chdir(raw.parent)
    model_viewer.open("raw.tif")
    assert_kept("link.tif")
    monkeypatch.chdir(raw.parent.parent)
    assert_kept(raw)


@pytest.mark.parametrize("as_folder", [False, True])
def test_every_file_of_a_stack_counts_and_no_other(model_viewer, stack, tmp_path, as_folder):
    paths = [tmp_path / f"{number}.tif" for number in range(3)]
    for path, frame in zip(paths, stack, strict=False):
        tifffile.imwrite(path, frame)
    model_viewer.open(tmp_path if as_folder else paths, stack=True, plugin="napari")
    for path in paths:
        assert_kept(path)
    assert save_over(tmp_path / "new.tif") == save_over(tmp_path / "new.tif")


def test_every_file_of_an_ome_set_counts(model_viewer, stack, tmp_path):
    planes = "".join(
        f'<TiffData FirstT="{t}"><UUID FileName="t{t}.ome.tif">urn:uuid:{t}</UUID></TiffData>'
        for t in range(2)
    )
    for t in range(2):
        xml = (
            f'<?xml version="1.0"?><OME UUID="urn:uuid:{t}"><Image><Pixels DimensionOrder="XYZCT" '
            f'SizeX="64" SizeY="48" SizeZ="1" SizeC="1" SizeT="2">{planes}</Pixels></Image></OME>'
        )
        tifffile.imwrite(tmp_path / f"t{t}.ome.tif", stack[t], description=xml, metadata=None)
    (layer,) = model_viewer.open(tmp_path / "t0.ome.tif")
    assert len(layer.data) == 2
    assert_kept(tmp_path / "t1.ome.tif")


@pytest.mark.parametrize("action", ["_duplicate_layer", "_split_stack", "_convert_to_labels"])
def test_what_napari_makes_of_a_layer_counts(model_viewer, raw, action):
    model_viewer.open(raw)
    getattr(actions, action)(model_viewer.layers)
    if action == "_duplicate_layer":
        del model_viewer.layers[0]
        gc.collect()
    assert_kept(raw)


def test_a_result_guards_a_source_that_was_edited_renamed_and_deleted(
    viewer, dock, press, answer_dialog, raw
):
    (source,) = viewer.open(raw, name="cells")
    source.data[0, 3, 3] += 50
    widget = dock("Denoise")
    press(widget)
    viewer.layers.remove(source)
    viewer.layers.select_all()
    before = contents(raw)
    answer_dialog(raw)
    assert "came from" in press(widget, widget.summary.save) and contents(raw) == before
    answer_dialog(raw.with_name("result.tif"))
    for _ in range(2):
        assert "Saved" in press(widget, widget.summary.save)


def test_a_reopened_result_guards_its_source(viewer, dock, press, answer_dialog, raw):
    viewer.open(raw)
    widget = dock("Denoise")
    press(widget)
    answer_dialog(path := raw.with_name("result.ome.zarr"))
    press(widget, widget.summary.save)
    viewer.layers.clear()
    viewer.open(path, plugin="napari-nlden")
    assert_kept(raw)


def test_a_result_guards_the_store_that_it_is_read_from(model_viewer, stack, tmp_path):
    write_image(path := tmp_path / "a.ome.zarr", Image(stack, "ZYX"))
    model_viewer.add_image(stack, metadata={"nlden": {"model": "fast", "path": str(path)}})
    assert_kept(path)


@pytest.mark.parametrize("name", ["raw.tif", "a.zarr/zarr.json", "spots.csv"])
def test_a_model_replaces_no_data(viewer, dock, answer_dialog, raw, name):
    write_image(raw.with_name("a.zarr"), Image(np.ones((8, 8)), "YX"))
    raw.with_name("spots.csv").write_text("index,axis-0,axis-1\n0,1,2\n")
    viewer.open(raw.with_name("spots.csv"))
    before, widget = contents(raw.parent), dock("Denoise")
    answer_dialog(raw.parent / name)
    save_model(widget, widget.model.model)
    assert contents(raw.parent) == before and "; " in widget.status.text
