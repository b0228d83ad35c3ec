"""No way of saving replaces raw data, or what an open layer came from."""

import gc
import os
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel
from napari.layers import _layer_actions as actions

from napari_nlden.compute.model import Model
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


def assert_kept(path, save=save_over, why="came from"):
    before = contents(path)
    with pytest.raises(ValueError, match=f"{why}.*; choose another name"):
        save(path)
    assert contents(path) == before


@pytest.fixture
def raw(stack, tmp_path):
    """A file that we wrote, so that only an open layer protects it."""
    write_image(tmp_path / "raw.tif", Image(stack[0], "YX"))
    return tmp_path / "raw.tif"


@pytest.mark.parametrize("write", [writer.write_imagej, writer.write_ome_tiff])
def test_a_layer_is_not_saved_over_its_file(model_viewer, raw, write):
    raw = raw if write is writer.write_imagej else raw.rename(raw.with_suffix(".ome.tif"))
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
        assert_kept(path, why="")
    assert save_over(tmp_path / "new.tif") == save_over(tmp_path / "new.tif")


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.png"])
def test_only_our_own_or_an_empty_file_is_replaced(tmp_path, name):
    layer = ViewerModel().add_image(np.ones((8, 8), np.uint8))

    def save(path):
        return writer.write_imagej(str(path), [layer.as_layer_data_tuple()])

    iio.imwrite(path := tmp_path / name, layer.data)
    assert_kept(path, save, "not written by")
    path.write_text("notes")
    assert_kept(path, save, "not written by")
    path.write_bytes(b"")
    assert save(path) == save(path) == [str(path)]


def test_a_second_save_works_beside_labels_of_that_name(model_viewer, tmp_path):
    model_viewer.add_labels(np.zeros((8, 8), np.uint8), name="cells")
    assert save_over(tmp_path / "cells.tif") == save_over(tmp_path / "cells.tif")


@pytest.mark.parametrize("ours", [False, True])
@pytest.mark.parametrize("action", ["_split_stack", "_split_rgb", "_project"])
def test_a_part_does_not_replace_the_whole(model_viewer, tmp_path, action, ours):
    path, rgb = tmp_path / "he.tif", action == "_split_rgb"
    image = Image(np.ones((40, 40, 3) if rgb else (5, 40, 40), np.uint8), "YXS" if rgb else "ZYX")
    write_image(path, image) if ours else tifffile.imwrite(path, image.data)
    model_viewer.open(path, name="renamed")
    getattr(actions, action)(model_viewer.layers)
    del model_viewer.layers[:-1]
    gc.collect()
    parts = [model_viewer.layers[0].as_layer_data_tuple()]
    assert_kept(path, lambda path: writer.write_imagej(str(path), parts), why="")


@pytest.mark.parametrize("ours", [False, True])
def test_a_loaded_stack_replaces_none_of_its_files(model_viewer, stack, tmp_path, ours):
    paths = [tmp_path / f"{number}.tif" for number in range(3)]
    for path, frame in zip(paths, stack, strict=False):
        write_image(path, Image(frame, "YX")) if ours else tifffile.imwrite(path, frame)
    (layer,) = model_viewer.open(paths, stack=True, plugin="napari")
    layer.data = np.asarray(layer.data)
    whole = [layer.as_layer_data_tuple()]
    assert_kept(paths[2], lambda path: writer.write_imagej(str(path), whole), why="")


def test_a_result_guards_a_source_that_was_edited_renamed_and_deleted(
    viewer, dock, press, answer_dialog, raw
):
    (source,) = viewer.open(raw, name="cells")
    source.data[3, 3] += 50
    widget = dock("Denoise")
    press(widget)
    viewer.layers.remove(source)
    viewer.layers.select_all()
    before = contents(raw)
    answer_dialog(raw)
    assert "came from" in press(widget, widget.summary.saving.save) and contents(raw) == before
    answer_dialog(raw.with_name("result.tif"))
    for _ in range(2):
        assert "Saved" in press(widget, widget.summary.saving.save)


def test_a_reopened_result_guards_its_source(viewer, dock, press, answer_dialog, raw):
    viewer.open(raw)
    widget = dock("Denoise")
    press(widget)
    answer_dialog(path := raw.with_name("result.ome.zarr"))
    press(widget, widget.summary.saving.save)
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


def test_a_model_replaces_a_model(viewer, dock, answer_dialog, tmp_path):
    widget = dock("Denoise")
    answer_dialog(path := tmp_path / "model.json")
    path.touch()
    for name in ("fast", "global"):
        save_model(widget, model := widget.session.model(name))
        assert Model.load(path).name == model.name
