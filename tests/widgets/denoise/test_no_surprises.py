"""What napari does to layers between opening and saving must not lose or misstate anything."""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile
import zarr
from napari.layers import _layer_actions as actions
from numpy.testing import assert_array_equal
from qtpy.QtWidgets import QApplication, QFileDialog

import napari_nlden as nlden
from napari_nlden.files import provenance
from napari_nlden.files.reading import open_images
from napari_nlden.stacks.training import trainer
from napari_nlden.widgets.common import settings
from napari_nlden.widgets.layers import headers
from napari_nlden.widgets.layers.arrays import readable

TYX = {"axis_labels": tuple("tyx")}


@pytest.fixture
def widget(dock):
    return dock("Denoise")


@pytest.fixture
def saved(widget, press, answer_dialog, tmp_path):
    """Denoise the selection, save the result, and return its image and the status line."""

    def save():
        press(widget)
        answer_dialog(path := tmp_path / "saved.ome.tif")
        status = press(widget, widget.summary.saving.save)
        return open_images(path)[0], status

    return save


@pytest.fixture
def opened(viewer, widget, hyperstack, until):
    (layer,) = viewer.open(hyperstack[0], plugin="napari")
    until(lambda: not headers.unread([layer]))
    return layer


@pytest.mark.parametrize(
    ("action", "axes"),
    [(actions._duplicate_layer, "ZCYX"), (actions._split_stack, "CYX"), (actions._project, "CYX")],
)
def test_a_copy_or_a_part_keeps_axes_and_pixel_size(viewer, opened, saved, action, axes):
    action(viewer.layers)
    viewer.layers.selection = [viewer.layers[-1]]
    image, status = saved()
    assert image.axes == axes and image.pixel_size() == pytest.approx((0.2, 0.2))
    assert "no pixel size" not in status


def test_a_split_layer_of_our_reader_keeps_its_units(viewer, widget, saved, data_dir):
    path = data_dir / "formats" / "nikon_zstack.nd2"
    viewer.layers.selection = viewer.open(path, plugin="napari-nlden")[:1]
    actions._split_stack(viewer.layers)
    viewer.layers.selection = [viewer.layers[-1]]
    assert saved()[0].pixel_size() == pytest.approx(open_images(path)[0].pixel_size())


def test_files_opened_as_a_stack_keep_the_pixel_size(viewer, widget, saved, stack, tmp_path):
    paths = [tmp_path / f"{number}.tif" for number in range(2)]
    for path, frame in zip(paths, stack, strict=False):
        tifffile.imwrite(path, frame, imagej=True, resolution=(4, 4), metadata={"unit": "um"})
    viewer.open(paths, stack=True, plugin="napari")
    image, status = saved()
    assert image.pixel_size() == pytest.approx((0.25, 0.25)) and "first of the stacked" in status


@pytest.mark.parametrize("action", [actions._duplicate_layer, actions._split_stack])
def test_what_the_user_corrected_is_handed_on(viewer, widget, opened, saved, action):
    widget.session.set_axes([opened], "TZYX")
    opened.scale, opened.units = (1, 1, 0.5, 0.5), ("pixel", "pixel", "um", "um")
    action(viewer.layers)
    viewer.layers.selection = [viewer.layers[-1]]
    image, _ = saved()
    assert "TZYX".endswith(image.axes) and image.pixel_size() == pytest.approx((0.5, 0.5))


def test_saving_says_when_there_is_no_pixel_size(viewer, noisy, saved):
    viewer.add_image(noisy)
    assert "has no pixel size" in saved()[1]


def test_the_inputs_type_is_kept_with_a_warning_about_rounding(viewer, widget, saved):
    viewer.add_image(np.random.default_rng(0).poisson(0.2, (64, 64)).astype(np.uint8))
    widget.summary.saving.own_type.value = True
    image, status = saved()
    assert image.data.dtype == np.uint8 and "Rounding to uint8 changes" in status


def test_the_type_ome_tiff_wins_over_a_plain_name(viewer, widget, noisy, press, mocked, tmp_path):
    viewer.add_image(noisy)
    press(widget)
    mocked(str(tmp_path / "x.tif"), "OME-TIFF (*.ome.tif)")
    press(widget, widget.summary.saving.save)
    with tifffile.TiffFile(tmp_path / "x.ome.tif") as tiff:
        assert tiff.is_ome


@pytest.fixture
def mocked(monkeypatch):
    return lambda *answer: monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: answer)


def test_a_hyperstack_becomes_channels_and_one_click_names_the_rest(
    viewer, widget, opened, hyperstack, press, until
):
    widget.axes.split.native.click()
    until(lambda: viewer.layers)
    first, second = viewer.layers
    assert_array_equal(second.data, hyperstack[1][:, 1])
    assert first.scale == pytest.approx([0.6, 0.2, 0.2]) and str(first.units[0]) == "micrometer"
    assert first.colormap != second.colormap and first.blending == "additive"
    viewer.layers.selection = [second]
    assert "It has 1 more channel" in press(widget)
    assert widget.summary.records[0]["file"]["index"] == [None, 1, None, None]


def test_a_series_is_chosen_in_place_of_the_open_one(viewer, widget, data_dir, until):
    path = data_dir / "formats" / "leica_xz.lif"
    with pytest.warns(UserWarning, match="1 of its 3 series"):
        viewer.open(path, plugin="napari-nlden")
    assert viewer.dims.nsteps[0] == open_images(path)[0].length("T")
    actions._project(viewer.layers)
    projection, viewer.layers.selection = viewer.layers[-1], [viewer.layers[0]]
    widget.series.choice.native.activated.emit(2)
    until(lambda: not widget.worker.busy and len(viewer.layers) == 3)
    assert viewer.layers[0] is projection
    assert {layer.metadata[headers.HEADER]["series"] for layer in viewer.layers[1:]} == {2}
    assert widget.series.choice.value == 2


def test_a_script_follows_a_renamed_layer_and_no_namesake(viewer, widget, noisy, press):
    layer = viewer.add_image(noisy, name="cells")
    press(widget)
    result, layer.name = viewer.layers[-1], "renamed"
    viewer.add_image(noisy[::-1], name="cells")
    viewer.layers.selection = [result]
    press(widget, widget.summary.python)
    exec(QApplication.clipboard().text(), names := {"viewer": viewer})
    assert_array_equal(names["result"], result.data)
    viewer.layers.remove(layer)
    assert "is gone" in press(widget, widget.summary.python)


def test_a_projection_of_a_result_has_no_verdict(viewer, widget, stack, press):
    viewer.add_image(stack, **TYX)
    press(widget)
    assert widget.summary.records
    actions._project(viewer.layers)
    assert not widget.summary.records


def test_deleting_a_result_shows_its_source(viewer, widget, noisy, press):
    layer = viewer.add_image(noisy, blending="additive")
    press(widget)
    assert not layer.visible
    viewer.layers.pop()
    assert layer.visible


@pytest.mark.parametrize("multiscale", [False, True])
def test_an_additive_preview_shows_raw_data_elsewhere(viewer, widget, stack, until, multiscale):
    data = [stack, stack[:, ::2, ::2]] if multiscale else stack
    viewer.add_image(data, blending="additive", multiscale=multiscale)
    viewer.dims.set_current_step(0, 2)
    widget.preview.value = True
    until(lambda: widget.preview.pairs)
    shown = widget.preview.pairs[0][1].data
    shown = np.asarray(shown[0] if multiscale else shown)
    assert_array_equal(np.delete(shown, 2, 0), np.delete(stack, 2, 0))
    np.testing.assert_allclose(shown[2], nlden.denoise(stack, "fast")[2], atol=0.05)


def test_the_clicked_pixel_is_marked_in_every_frame(viewer, widget, stack, press, until):
    viewer.add_image(stack, **TYX)
    press(widget)
    widget.summary.trace.show_at((0, 20, 30))
    until(lambda: widget.summary.trace.plot.values)
    mark = viewer.layers["clicked pixel"]
    assert len(mark.data) == len(stack) and mark.extent.world[:, 1:].mean(0).tolist() == [20, 30]
    viewer.layers.remove(viewer.layers[1])
    until(lambda: len(viewer.layers) == 1)


def test_a_check_goes_into_the_record_and_the_methods_of_its_own_settings(
    viewer, widget, noisy, press
):
    layer = viewer.add_image(noisy)
    press(widget)
    press(widget, widget.summary.check.run)
    sentence = nlden.assess(noisy, "fast").sentence
    assert sentence in widget.summary.check.answer.text and widget.summary.check.plot.values
    assert len(viewer.layers) == 2 and not layer.metadata
    press(widget, widget.summary.methods)
    text = QApplication.clipboard().text()
    assert sentence in text and "DCT" in text and "arXiv:2407.06834" in text and "PCA" not in text
    widget.strength.value = 2
    press(widget)
    assert "assessment" not in viewer.layers[-1].metadata[provenance.KEY]


def test_settings_last_and_a_damaged_file_is_passed_over(viewer, monkeypatch, tmp_path):
    from napari_nlden.widgets.denoise.widget import DenoiseWidget

    config = SimpleNamespace(config_path=tmp_path / "settings.yaml")
    monkeypatch.setattr(settings, "get_settings", lambda: config)

    def start():
        (widget := DenoiseWidget(viewer)).closed.emit()
        return widget

    first = start()
    first.strength.value, first.model.value, first.noise.defects.value = 1.5, "fast", True
    second = start()
    assert (second.strength.value, second.model.value) == (1.5, "fast")
    assert second.advanced.unfolded and "strength" in second.status.text
    wrong = {"DenoiseWidget.model": "gone", "DenoiseWidget.strength": 99.0}
    for text in ("{", "[1]", json.dumps(wrong)):
        (tmp_path / "napari-nlden.json").write_text(text)
        assert (start().strength.value, start().model.value) == (1, "auto")


def test_a_loaded_model_file_is_loaded_again_without_asking(
    viewer, monkeypatch, tmp_path, answer_dialog
):
    from napari_nlden.widgets.denoise.widget import DenoiseWidget

    config = SimpleNamespace(config_path=tmp_path / "settings.yaml")
    monkeypatch.setattr(settings, "get_settings", lambda: config)

    def start():
        widget = DenoiseWidget(type(viewer)())
        widget.closed.emit()
        return widget

    nlden.Model.paper(sigma=12).save(path := tmp_path / "mine.json")
    answer_dialog(path)
    picker = (first := DenoiseWidget(type(viewer)())).model
    picker.value = picker.choices[-1]
    first.closed.emit()
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: pytest.fail("it has asked"))
    assert start().advanced.model.sigma == first.advanced.model.sigma == 12
    path.unlink()
    assert start().model.value == "auto" and "cannot be loaded" in start().status.text
    (tmp_path / "napari-nlden.json").write_text(
        json.dumps({"DenoiseWidget.model": picker.choices[-1]})
    )
    assert start().model.value == "auto"


def test_the_papers_literal_model_is_listed_and_sigma_has_its_unit(widget):
    widget.model.value = "paper-literal"
    assert replace(widget.advanced.model, name="paper") == nlden.Model.paper()
    assert widget.advanced.sigma.box.value == "40" and "own values" in widget.advanced.unit.text
    widget.model.value = "paper"
    assert "of the noise" in widget.advanced.unit.text and "blur" not in widget.advanced.unit.text
    widget.advanced.sigma.box.value = "40"
    widget.advanced.sigma.box.native.editingFinished.emit()
    assert "paper-literal" in widget.advanced.unit.text


def test_the_tiles_of_a_zarr_layer_read_for_themselves(tmp_path):
    store = zarr.create_array(tmp_path / "a.zarr", shape=(8, 64, 64), chunks=(1, 64, 64), dtype="f")
    store[:] = np.random.default_rng(0).normal(size=store.shape)
    source = readable(store)
    assert source.name not in nlden.denoise(source, "fast").dask.layers


def test_train_joins_time_as_denoise_does(viewer, dock, stack, pair, press, monkeypatch):
    viewer.add_image(np.broadcast_to(pair[1][:48, :64], stack.shape), name="clean", **TYX)
    viewer.add_image(stack, name="noisy", **TYX)
    monkeypatch.setattr(trainer, "_RIVAL", "fast")
    widget = dock("Train")
    widget.learn["filters"].value = widget.learn["weights"].value = False
    press(widget)
    assert viewer.layers[-1].metadata[provenance.KEY]["joint"] == "TYX"
    (*_, before, after) = (float(widget.scores.cells.item(0, at).text()[:5]) for at in (2, 3))
    assert ("so “fast” is as good" in widget.notes.text) == (after - before < 0.1)


def test_a_window_that_joins_unlike_pixels_is_shown_to_harm(viewer, dock, noisy, press):
    near = [nlden.compute.Pixel(*at) for at in ((0, 1), (1, 0), (0, -1))]
    far = [nlden.compute.Pixel(30, 30)]
    windows = list(map(nlden.compute.Window, (near, far)))
    viewer.add_image(noisy)
    widget = dock("Feature windows")
    widget.session.add(nlden.Model(windows, sigma=30, lam=1, mu=1e-4), "two")
    widget.scheme.value, widget.model.value = "those of a model", "two"
    press(widget)
    assert [widget.windows.rows.item(at).text()[3] for at in (0, 1)] == ["+", "-"]
