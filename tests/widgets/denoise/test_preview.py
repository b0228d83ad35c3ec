import numpy as np
import pytest
from numpy.testing import assert_allclose

import napari_nlden as nlden
from napari_nlden.samples import fluorescence_pair
from napari_nlden.stacks.tiling import fading
from napari_nlden.widgets.common.layer_picker import ALL_SELECTED
from napari_nlden.widgets.layers.incoming import region_in_view


@pytest.fixture
def previewed(until):
    """Wait until the preview has redrawn itself and caught up, and return its layer."""

    def caught_up(preview):
        preview._look()
        return not preview.worker.busy

    def wait(widget):
        shown = []
        widget.preview.drawn.connect(shown.append)
        widget.preview.value = True
        until(lambda: shown or widget.status.native.styleSheet())
        assert shown, widget.status.value
        until(lambda: caught_up(widget.preview))
        return widget.preview.pairs[-1][1]

    return wait


def part_under(preview, source, values):
    """The part of ``values`` that the preview covers, found through the world's coordinates."""
    corner = source.world_to_data(preview.data_to_world(np.zeros(source.ndim)))
    assert_allclose(corner, np.round(corner), atol=1e-6)
    start = np.round(corner).astype(int)
    return values[tuple(map(slice, start, start + preview.data.shape))]


def zoom_in(viewer, layer, until):
    camera = viewer.scene.camera if hasattr(viewer, "scene") else viewer.camera
    camera.zoom *= 6
    viewer.screenshot(flash=False)
    until(lambda: layer.corner_pixels[0].any())


@pytest.mark.usefixtures("window")
def test_the_preview_is_the_visible_part_of_the_full_run(viewer, dock, previewed, until):
    noisy, _ = fluorescence_pair(256)
    source = viewer.add_image(noisy, scale=(2, 3), rotate=20, translate=(9, 4))
    widget = dock("Denoise")
    zoom_in(viewer, source, until)
    sigma = nlden.estimate_noise(noisy).sigma
    for strength in (1.0, 2.0):
        widget.strength.value = strength
        preview = previewed(widget)
        assert preview.data.size < noisy.size / 2
        full = nlden.denoise(noisy, "fast", strength=strength)
        assert_allclose(preview.data, part_under(preview, source, full), atol=0.05 * sigma)
    assert list(viewer.layers) == [source, preview] and viewer.layers.selection.active is source
    assert widget.layer.choices == (source,)
    source.contrast_limits = (100, 150)
    until(lambda: preview.contrast_limits == [100, 150])


@pytest.mark.usefixtures("window")
def test_the_preview_of_a_joined_stack_holds_all_planes_of_its_stretch(
    viewer, dock, previewed, stack
):
    source = viewer.add_image(stack, axis_labels=("z", "y", "x"), scale=(2, 1, 1))
    widget = dock("Denoise")
    full = nlden.denoise(stack, "fast", axes="ZYX", spacing=(2, 1, 1))
    viewer.dims.set_current_step(0, 4)
    preview = previewed(widget)
    assert (preview.translate[0], len(preview.data)) == (0, len(stack))
    assert_allclose(preview.data, part_under(preview, source, full), atol=0.5)


@pytest.mark.usefixtures("window")
def test_the_preview_warns_of_too_high_a_strength_before_a_run(viewer, dock, previewed):
    viewer.add_image(fluorescence_pair(128)[0])
    widget = dock("Denoise")
    previewed(widget)
    assert "looks like noise alone" in widget.summary.verdict.text
    widget.strength.value = 3
    previewed(widget)
    assert "lower the strength" in widget.summary.verdict.text


def test_the_preview_follows_the_slider_to_another_stretch(viewer, dock, previewed, monkeypatch):
    monkeypatch.setattr(fading, "PLANES", 12)  # two tiles, which share planes 8 to 11
    stack = np.random.default_rng(0).poisson(30, (20, 40, 40))
    source = viewer.add_image(stack, axis_labels=("z", "y", "x"), scale=(2, 1, 1))
    widget = dock("Denoise")
    full = nlden.denoise(stack, "fast", axes="ZYX", spacing=(2, 1, 1))
    for plane, first in ((1, 0), (17, 12)):
        viewer.dims.set_current_step(0, plane)
        preview = previewed(widget)
        assert (preview.translate[0], len(preview.data)) == (2 * first, 8)
        assert_allclose(preview.data, part_under(preview, source, full), atol=0.5)


@pytest.mark.usefixtures("window")
def test_in_3d_the_preview_is_the_volume(viewer, dock, previewed, stack):
    viewer.add_image(stack)
    widget = dock("Denoise")
    previewed(widget)
    viewer.dims.ndisplay = 3
    assert_allclose(previewed(widget).data, nlden.denoise(stack, "fast"), atol=1e-3)


@pytest.mark.parametrize("ending", ["untick", "delete", "denoise", "close"])
@pytest.mark.usefixtures("window")
def test_the_preview_leaves_no_trace(viewer, dock, previewed, until, noisy, ending):
    source = viewer.add_image(noisy, blending="additive")
    widget = dock("Denoise")
    preview = previewed(widget)
    assert not source.visible
    {
        "untick": widget.preview.native.click,
        "delete": lambda: viewer.layers.remove(preview),
        "denoise": widget.run.native.click,
        "close": lambda: viewer.window.remove_dock_widget(widget.native),
    }[ending]()
    until(lambda: not widget.preview.value)
    assert list(viewer.layers) == [source] and source.visible


@pytest.mark.usefixtures("window")
def test_the_preview_goes_with_its_source(viewer, dock, previewed, until, noisy):
    source = viewer.add_image(noisy)
    widget = dock("Denoise")
    previewed(widget)
    viewer.layers.remove(source)
    until(lambda: not viewer.layers)
    assert "Open an image" in widget.status.value


@pytest.mark.usefixtures("window")
def test_a_large_view_of_a_pyramid_is_cut_to_its_middle_at_full_resolution(viewer):
    levels = [np.broadcast_to(np.uint8(0), (side, side)) for side in (8000, 2000, 500)]
    layer = viewer.add_image(levels, contrast_limits=(0, 1))
    viewer.screenshot(flash=False)
    region, cut = region_in_view(viewer, layer, 100**2)
    assert cut
    for span in region:
        assert 80 <= span.stop - span.start <= 110 and abs(span.start + span.stop - 8000) < 40


def test_the_preview_moves_with_its_source(viewer, dock, previewed, noisy):
    source = viewer.add_image(noisy)
    widget = dock("Denoise")
    previewed(widget)
    source.affine = [[1, 0, 2], [0, 1, 3], [0, 0, 1]]
    widget.strength.value = 2
    assert_allclose(previewed(widget).affine.affine_matrix, source.affine.affine_matrix)


def test_a_failed_preview_does_not_show_the_last_one(
    viewer, dock, previewed, until, noisy, monkeypatch
):
    def refuse(*_, **__):
        raise MemoryError("the plane is too large")

    source = viewer.add_image(noisy, blending="additive")
    widget = dock("Denoise")
    previewed(widget)
    monkeypatch.setattr("napari_nlden.stacks.denoiser.Denoiser.denoise", refuse)
    widget.model.value = "paper"
    until(lambda: "too large" in widget.status.value)
    assert list(viewer.layers) == [source] and source.visible


def test_the_preview_of_8_bit_colour_is_8_bit(viewer, dock, previewed, stack):
    viewer.add_image(np.moveaxis(stack[:4] // 2, 0, -1).astype(np.uint8), rgb=True)
    assert previewed(dock("Denoise")).data.dtype == np.uint8


def test_the_preview_follows_pixels_that_change_in_place(viewer, dock, previewed, noisy):
    source = viewer.add_image(noisy)
    widget = dock("Denoise")
    previewed(widget)
    noisy *= 2
    source.data = noisy
    preview, full = previewed(widget), nlden.denoise(noisy, "fast")
    assert_allclose(preview.data, part_under(preview, source, full), atol=1)


@pytest.mark.usefixtures("window")
def test_the_preview_finds_its_plane_beside_a_layer_in_other_units(viewer, dock, previewed, stack):
    viewer.add_image(stack, scale=(400, 200, 200), units=("nm",) * 3)
    viewer.add_image(stack, scale=(0.4, 0.2, 0.2), units=("um",) * 3)
    viewer.dims.set_current_step(0, 4)
    viewer.screenshot(flash=False)
    preview = previewed(dock("Denoise"))
    assert_allclose(preview.translate, (1.6, 0, 0))
    assert preview.data.shape == (1, 48, 64)


@pytest.mark.usefixtures("window")
def test_each_selected_channel_has_a_preview(viewer, dock, previewed, stack):
    sources = viewer.add_image(stack[:2], channel_axis=0, blending="additive")
    viewer.layers.select_all()
    widget = dock("Denoise")
    previewed(widget)
    assert [layer.visible for layer in viewer.layers] == [False, True, False, True]
    for source, preview in zip(sources, viewer.layers[1::2], strict=True):
        assert_allclose(preview.data, nlden.denoise(source.data, "fast"), atol=1e-3)
        assert preview.colormap == source.colormap
    widget.summary.flip.value = True
    assert [layer.visible for layer in viewer.layers] == [True, False, True, False]
    widget.preview.value = False
    assert list(viewer.layers) == sources and all(layer.visible for layer in sources)


def test_a_preview_after_a_run_takes_the_results_place(viewer, dock, press, previewed, noisy):
    viewer.add_image(noisy, blending="additive")
    widget = dock("Denoise")
    press(widget)
    assert previewed(widget) is viewer.layers[-1]
    assert [layer.visible for layer in viewer.layers] == [False, False, True]
    widget.preview.value = False
    assert [layer.visible for layer in viewer.layers] == [False, True]


def test_a_preview_does_not_undo_the_choice_in_the_layer_box(viewer, dock, previewed, noisy):
    chosen, _ = viewer.add_image(noisy), viewer.add_image(noisy)
    widget = dock("Denoise")
    widget.layer.value = chosen
    previewed(widget)
    assert widget.layer.value is chosen


def test_a_joined_preview_is_the_run_and_serves_many_frames(viewer, dock, previewed, stack):
    source = viewer.add_image(stack, axis_labels=("t", "y", "x"))
    widget = dock("Denoise")
    preview, full = previewed(widget), nlden.denoise(stack, "fast", axes="TYX", joint="TYX")
    assert_allclose(preview.data, part_under(preview, source, full), atol=0.5)
    for frame in range(len(stack)):
        viewer.dims.set_current_step(0, frame)
        widget.preview._look()
        assert not widget.preview.worker.busy


def test_it_follows_the_stated_noise(viewer, dock, previewed, until, noisy):
    other = viewer.add_image(2.0 * noisy)
    viewer.add_image(noisy)
    widget = dock("Denoise")
    fields = widget.noise
    fields.sigma.value, fields.layer.value = "3", other

    def shows(**options):
        expected = nlden.denoise(noisy, "fast", **options)
        assert_allclose(previewed(widget).data, expected, atol=0.01)

    shows()
    fields.kind.value = "sigma"
    shows(noise=3)
    fields.defects.value = True
    shows(noise=3, remove_defects=True)
    fields.kind.value, fields.defects.value = "layer", False
    shows(noise=nlden.estimate_noise(other.data))
    other.data /= 4
    shows(noise=nlden.estimate_noise(other.data))
    viewer.layers.remove(other)
    until(lambda: "was deleted" in widget.status.text)
    assert not widget.preview.pairs


@pytest.mark.usefixtures("window")
def test_the_preview_of_ratios_uses_all_selected_layers(viewer, dock, previewed):
    noisy = np.array([fluorescence_pair(64, seed)[0] for seed in (0, 1)])
    viewer.layers.selection = [viewer.add_image(channel) for channel in noisy]
    widget = dock("Denoise")
    widget.layer.value, widget.purpose.value = ALL_SELECTED, "ratio"
    previewed(widget)
    full = nlden.denoise(noisy, "fast", axes="CYX", purpose="ratio")
    for (source, preview), values in zip(widget.preview.pairs, full, strict=True):
        assert_allclose(preview.data, part_under(preview, source, values), atol=0.05)
