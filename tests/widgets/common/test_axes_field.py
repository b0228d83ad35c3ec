import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose

import napari_nlden as nlden
from napari_nlden.widgets.common.axes_guess import suggest_axes
from napari_nlden.widgets.layers.incoming import axes_of


def test_an_unnamed_axis_is_asked_about_in_words(viewer, dock, stack):
    viewer.add_image(np.stack([stack[:3], 2 * stack[3:]]).repeat(3, axis=1))
    field, other = dock("Denoise").axes, dock("Train").pairs.pairs[0][1]
    assert [role.current_choice for role in field.roles.values()] == ["separate images"] * 2
    assert field.accept.text == "Use the suggestion: channels, time"
    field.accept.native.click()
    assert field.letters.value == other.letters.value == "CTYX"
    assert field.accept.native.isHidden() and "2 channels, 9 frames" in field.meaning.text
    field.roles[1].value = "Z"
    assert field.letters.value == "CZYX"
    field.roles[0].value = "Z"
    assert field.letters.value == "ZCYX"


def test_named_axes_are_asked_about_only_on_request(viewer, dock, stack):
    viewer.add_image(stack, axis_labels=("z", "y", "x"))
    field = dock("Denoise").axes
    assert not field.roles and not field.question.text
    field.more.heading.native.click()
    assert field.roles[0].current_choice == "depth"


@pytest.mark.parametrize(
    ("shape", "keywords", "expected"),
    [
        ((2,), {}, "CYX"),
        ((4,), {}, "TYX"),
        ((40,), {}, "TYX"),
        ((40,), {"units": ("um",) * 3}, "ZYX"),
        ((3,), {"units": ("s", "um", "um")}, "TYX"),
        ((12, 2, 9), {}, "TCZYX"),
        ((1, 9), {}, "QTYX"),
    ],
)
def test_suggestions(model_viewer, shape, keywords, expected):
    values = np.random.default_rng(0).random((*shape, 32, 32))
    if "C" in expected:
        np.moveaxis(values, expected.index("C"), 0)[0] *= 2
    layer = model_viewer.add_image(values, **keywords)
    assert suggest_axes(layer, "Q" * len(shape) + "YX") == expected


def test_a_stack_that_passes_through_focus_is_taken_for_depth(model_viewer, pair):
    layer = model_viewer.add_image(np.hanning(20)[:, None, None] * pair[0])
    assert suggest_axes(layer, "QYX") == "ZYX"


@pytest.mark.usefixtures("window")
def test_a_hyperstack_gets_its_axes_and_spacing_from_its_file(viewer, dock, press, hyperstack):
    path, values = hyperstack
    (source,) = viewer.open(path)
    widget = dock("Denoise")
    press(widget)  # at once, before the file has been looked at
    expected = nlden.denoise(values, "fast", axes="ZCYX", spacing=(3, 1, 1))
    assert_allclose(viewer.layers[1].data, expected, rtol=1e-4)
    assert widget.axes.meaning.text == (
        "3 slices, 2 channels, 48 × 64 pixels of 0.2 µm. The slices are 0.6 µm apart."
    )
    assert source.scale.tolist() == [1] * 4 and not source.metadata
    widget.axes.calibrate.native.click()
    for layer in viewer.layers:
        assert_allclose(layer.scale, (0.6, 1, 0.2, 0.2))
        assert layer.axis_labels == tuple("zcyx")


def test_what_the_user_has_set_wins_over_the_file(viewer, dock, until, hyperstack):
    from napari_nlden.widgets.layers.incoming import read_layer

    (layer,) = viewer.open(hyperstack[0])
    widget = dock("Denoise")
    until(lambda: widget.axes.letters.value == "ZCYX")

    def seen():
        image = read_layer(layer, widget.session).image
        return image.axes, pytest.approx(image.spacing)

    layer.scale = (5, 1, 2, 2)
    assert seen() == ("ZCYX", (5, None, 2, 2))
    layer.scale, layer.axis_labels = (1, 1, 1, 1), ("time", "-3", "-2", "-1")
    assert seen() == ("TCYX", (None, None, 0.2, 0.2))
    widget.axes.letters.value = "CZYX"
    assert seen() == ("CZYX", (None, None, 0.2, 0.2))
    del widget.session.axes[layer]
    layer.data, layer.axis_labels = layer.data[..., 1:], ("-4", "-3", "-2", "-1")
    assert seen() == ("QQYX", (None,) * 4)


def test_channels_that_napari_split_keep_the_other_axes(viewer, dock, until, hyperstack):
    viewer.open(hyperstack[0], channel_axis=1)
    widget = dock("Denoise")
    until(lambda: widget.axes.letters.value == "ZYX")


def test_a_file_that_has_gone_leaves_the_question(viewer, dock, until, stack, tmp_path):
    tifffile.imwrite(tmp_path / "gone.tif", stack, imagej=True, metadata={"axes": "ZYX"})
    viewer.open(tmp_path / "gone.tif")
    (tmp_path / "gone.tif").unlink()
    field = dock("Denoise").axes
    until(lambda: field.question.text)
    assert field.letters.value == "QYX"


def test_one_answer_serves_all_selected_channels(viewer, dock, stack):
    other = viewer.add_image(stack[1:])
    layers = viewer.add_image(stack.reshape(2, 3, 48, 64), channel_axis=0)
    viewer.layers.select_all()
    widget = dock("Denoise")
    widget.axes.roles[0].value = "Z"
    assert [widget.session.axes.get(x) for x in (*layers, other)] == ["ZYX", "ZYX", None]


def test_channels_that_are_stored_last_are_not_taken_for_columns(viewer, dock, stack):
    viewer.add_image(np.moveaxis(stack[:2], 0, -1))
    assert dock("Denoise").axes.letters.value == "YXC"


def test_a_layers_axes_do_not_change_while_the_gui_thread_is_at_work(
    viewer, dock, until, hyperstack
):
    widget = dock("Denoise")
    (layer,) = viewer.open(hyperstack[0])
    widget._header_reader._thread.join()
    assert axes_of(layer) == "QQYX"
    until(lambda: axes_of(layer) == "ZCYX")
