import numpy as np
import pytest
from numpy.testing import assert_allclose

import napari_nlden as nlden
from napari_nlden import compute


def offsets(model):
    return [[(pixel.dy, pixel.dx) for pixel in window.features] for window in model.windows]


@pytest.fixture
def widget(viewer, dock, noisy):
    viewer.add_image(noisy, scale=(2, 3), translate=(10, 20))
    widget = dock("Feature windows", "auto")
    widget.radius.value = 1
    return widget


def test_it_opens_by_saying_what_to_press(widget):
    assert "A window is" in widget.introduction.text and widget.run.text in widget.introduction.text


def test_windows_are_ranked_by_mutual_information(widget, press, noisy):
    assert press(widget).startswith("3 of 3 windows kept.")
    assert offsets(widget.kept_model()) == compute.mutual_information_windows(noisy, 1)
    assert [picture.caption for picture in widget.sheet.pictures] == ["By window", "By score"]
    assert not widget.native.grab().isNull()


@pytest.mark.usefixtures("window")
def test_all_windows_of_the_usual_patch_are_in_view_and_a_harmful_one_is_named(widget, press):
    widget.radius.value = 3
    said, rows = press(widget), widget.windows.rows
    assert rows.count() == 17 and "harms" in rows.item(16).text() and "Harmful: window 17" in said
    assert all(rows.viewport().rect().contains(rows.visualItemRect(rows.item(x))) for x in (0, 16))


@pytest.mark.usefixtures("window")
def test_train_it_leaves_denoise_on_its_model(widget, dock, press):
    denoise = dock("Denoise", "auto")
    press(widget)
    widget.train.native.click()
    assert "3 of 3" in dock("Train", model=None).model.value and denoise.model.value == "auto"


def test_principal_components_are_shown_as_filters_and_denoise(widget, press, pair):
    widget.scheme.value = "principal components"
    press(widget)
    assert [picture.colours.shape for picture in widget.sheet.pictures] == [(3, 3, 4)] * 3
    noisy, clean = pair
    assert (nlden.denoise(noisy, widget.kept_model()) - clean).std() < (noisy - clean).std()


def test_a_models_near_and_far_windows_are_shown(viewer, widget, press):
    widget.scheme.value = widget.scheme.choices[-1]
    press(widget)
    rows = widget.windows.rows
    assert "near" in rows.item(0).text() and "far" in rows.item(1).text()
    assert widget.kept_model() == nlden.Model.preset("auto")
    rows.setCurrentRow(1)
    assert "px" in widget.sheet.pictures[0].caption
    press(widget, widget.features)
    assert {"window 2, y", "window 2, x"} < {layer.name for layer in viewer.layers}


def test_features_become_layers_on_their_plane(viewer, dock, press, stack):
    source = viewer.add_image(stack, scale=(5, 2, 3), units=("um",) * 3)
    viewer.dims.set_current_step(0, 4)
    widget = dock("Feature windows")
    widget.scheme.value, widget.radius.value = "consecutive pixels", 1
    press(widget)
    press(widget, widget.features)
    feature = viewer.layers["window 1, pixel (-1, 0)"]
    assert np.corrcoef(feature.data[0, 1:].ravel(), stack[4, :-1].ravel())[0, 1] > 0.9999
    assert_allclose(feature.data_to_world((0, 3, 4)), source.data_to_world((4, 3, 4)))
    assert len(viewer.layers) == 4 and widget.layer.value is source


def test_a_click_shows_the_pixels_row_of_the_kernel(
    viewer, widget, press, until, qtbot, canvas, noisy
):
    from qtpy.QtCore import Qt

    press(widget)
    widget.probe.value = True
    qtbot.mouseClick(canvas, Qt.MouseButton.LeftButton)
    until(lambda: widget.weights.layer)

    y, x = np.round(viewer.layers[0].world_to_data(viewer.cursor.position)).astype(int)
    model, padded = widget.kept_model(), np.pad(noisy / nlden.estimate_noise(noisy).sigma, 1)
    expected = np.zeros(noisy.shape)
    for window in offsets(model):
        features = np.array([padded[1 + dy :, 1 + dx :][:96, :96] for dy, dx in window])
        distances = ((features - features[:, y, x, None, None]) ** 2).sum(axis=0)
        expected += np.exp(-distances / model.sigma**2) / 3
    expected[y, x] = 0
    assert_allclose(widget.weights.layer.data, expected, atol=2e-3)

    widget.show_weights((-50, -50))
    until(lambda: not widget.worker.busy)
    assert "outside" in widget.status.value
    widget.probe.value = False
    assert len(viewer.layers) == 1


def test_kept_windows_go_to_denoise_and_train(viewer, widget, dock, press, noisy):
    denoise = dock("Denoise")
    press(widget)
    widget.windows.drop.native.click()
    widget.use.native.click()
    model = denoise.advanced.model
    assert offsets(model) == compute.mutual_information_windows(noisy, 1)[1:]
    assert sum(window.weight for window in model.windows) == pytest.approx(1)
    assert dock("Train", model=None).model.model == model
    widget.windows.rows.selectAll()
    widget.windows.drop.native.click()
    assert "Keep at least one" in press(widget, widget.use)


def test_in_a_time_lapse_a_click_lights_up_what_behaves_alike(viewer, dock, press, until):
    rng = np.random.default_rng(0)
    movie = np.full((24, 48, 48), 30.0)
    first, second = rng.permuted(np.tile([0, 90], (2, 12)), axis=1)[..., None, None]
    for y, x, course in ((4, 4, first), (32, 32, first), (4, 32, second)):
        movie[:, y : y + 10, x : x + 10] += course
    viewer.add_image(rng.poisson(movie), axis_labels=("t", "y", "x"))
    widget = dock("Feature windows")
    widget.radius.value = 1
    press(widget)
    widget.probe.value = True
    seen = []
    for frame in (3, 9):
        viewer.dims.set_current_step(0, frame)
        widget.show_weights((frame, 9, 9))
        until(lambda: not widget.worker.busy)
        seen.append(widget._courses)
    assert "behaves like" in widget.status.text and seen[0] is seen[1]
    (weights,) = widget.weights.layer.data
    assert weights[34:40, 34:40].mean() > 0.2 > 20 * weights[6:12, 34:40].mean()
    assert widget.weights.layer.translate[0] == 9
