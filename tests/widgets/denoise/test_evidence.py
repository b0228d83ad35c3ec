"""The split view, a run on a part, traces of regions, and the export of plots."""

import csv

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from qtpy.QtCore import QPoint, Qt
from qtpy.QtWidgets import QApplication

import napari_nlden as nlden
from napari_nlden.files.reading import open_images
from napari_nlden.widgets.denoise import job

PLACE = {"axis_labels": "tyx", "scale": (1, 2, 2), "translate": (0, 10, 20)}
PART = np.s_[1:5, 5:36, 8:51]
RECTANGLE = np.array([(4.6, 7.9), (35.4, 50.2)]) * 2 + (10, 20)  # in the world


@pytest.mark.parametrize("blending", ["translucent", "additive"])
def test_the_divider_parts_raw_from_denoised_and_can_be_dragged(
    viewer, dock, press, until, qtbot, canvas, noisy, blending
):
    source = viewer.add_image(noisy, blending=blending)
    widget = dock("Denoise")
    press(widget)
    split, result = widget.summary.split, viewer.layers[1]
    result.contrast_limits = (100, 200)

    def view():
        return viewer.screenshot(flash=False)[..., 0].astype(int)

    after = view()
    widget.summary.flip.value = True
    before = view()
    split.value = True
    until(lambda: split.halves)
    both, middle = view(), after.shape[1] // 2
    assert_array_equal(both[:, : middle - 8], before[:, : middle - 8])
    assert_array_equal(both[:, middle + 8 :], after[:, middle + 8 :])
    assert (before != after).mean() > 0.1

    start, end = canvas.rect().center(), canvas.rect().center() + QPoint(40, 0)
    qtbot.mousePress(canvas, Qt.MouseButton.LeftButton, pos=start)
    qtbot.mouseMove(canvas, end)
    qtbot.mouseRelease(canvas, Qt.MouseButton.LeftButton, pos=end)
    # One column of the screen may lie just between two pixels, and fall to either.
    assert (view() != before)[:, : middle + 30].any(axis=0).sum() <= 1
    split.value = False
    until(lambda: list(viewer.layers) == [source, result])


def limited(viewer, dock):
    widget = dock("Denoise")
    part = widget.part
    part.area.choice.value = viewer.add_shapes(RECTANGLE, shape_type="rectangle")
    part.limited.value, part.first.value, part.last.value = True, 1, 4
    return widget


@pytest.mark.parametrize("kind", ["in memory", "lazy", "on disk"])
def test_a_part_is_that_part_of_the_full_run_and_lies_there(
    viewer, dock, press, stack, tmp_path, monkeypatch, kind
):
    source = viewer.add_image(stack, units=("s", "um", "um"), **PLACE)
    widget = limited(viewer, dock)
    widget.part.area.shapes.units = ("um", "um")
    widget.removed.value = True
    widget.to_disk.value, widget.store.box.value = kind == "on disk", str(tmp_path)
    monkeypatch.setattr(job, "_is_huge", lambda *_: kind == "lazy")
    press(widget)
    result, removed = viewer.layers[1:3]
    full = nlden.denoise(stack, "fast", axes="TYX", joint="TYX")
    assert_allclose(result.data, full[PART], atol=1e-3)
    assert_allclose(removed.data, (stack - full)[PART], atol=1e-3)
    assert_allclose(result.data_to_world((0, 0, 0)), source.data_to_world((1, 5, 8)))
    if kind == "on disk":
        assert open_images(result.metadata["nlden"]["path"])[0].origin == (1, 20, 36)
    widget.summary.python.native.click()
    exec(QApplication.clipboard().text(), names := {"viewer": viewer})
    assert_array_equal(names["result"], full[PART])


def test_a_part_that_holds_nothing_is_refused_and_the_time_is_told(viewer, dock, press, stack):
    viewer.add_image(stack, **PLACE)
    widget = limited(viewer, dock)
    assert press(widget, widget.estimate).startswith("The chosen part will take")
    widget.part.first.value = 5
    assert "holds nothing" in press(widget)
    widget.part.area.shapes.translate = (500, 0)
    assert "No rectangle" in press(widget) and len(viewer.layers) == 2


def test_drawn_regions_are_plotted_and_exported(
    viewer, dock, press, until, answer_dialog, stack, tmp_path
):
    viewer.add_image(stack, name="=$a^", **PLACE)
    widget = dock("Denoise")
    press(widget)
    trace, result = widget.summary.trace, viewer.layers[1]
    trace.area.draw.native.click()
    trace.area.shapes.add_rectangles(np.array([(4.6, 7.9), (35.4, 50.2)]))
    until(lambda: trace.plot.chart)
    assert viewer.layers.selection.active is result
    trace.area.shapes.add_ellipses(np.array([(20, 30), (6.3, 9.3)]))
    until(lambda: trace.plot.chart and len(trace.plot.chart.curves) == 4)

    def export(name):
        answer_dialog(tmp_path / name)
        widget.status.say("")
        trace.plot.export.native.click()
        until(lambda: widget.status.text)
        return widget.status.text

    export("traces.csv")
    with (tmp_path / "traces.csv").open(encoding="utf-8-sig") as file:
        columns = {
            name: list(map(float, cells)) for name, *cells in zip(*csv.reader(file), strict=True)
        }
    rows, across = np.indices(stack.shape[1:])
    ellipse = np.hypot((rows - 20) / 6.3, (across - 30) / 9.3) < 1
    assert columns["frame"] == list(range(6))
    assert_allclose(columns["region 1 raw"], stack[:, 5:36, 8:51].mean(axis=(1, 2)))
    assert_allclose(columns["region 2 denoised"], result.data[:, ellipse].mean(axis=1), rtol=1e-4)
    assert "Saved" in export("traces.png") and "Saved" in export("traces.png")
    assert iio.imread(tmp_path / "traces.png").std() > 10
    iio.imwrite(tmp_path / "raw.png", stack[0])
    assert "may be data" in export("raw.png")


def test_the_check_takes_a_size_and_a_region_and_its_plot_is_drawn(viewer, dock, press, until):
    noisy = nlden.samples.fluorescence_pair(160)[0]
    viewer.add_image(noisy)
    widget = dock("Denoise")
    press(widget)
    check = widget.summary.check
    check.size.value = 2.5
    check.area.choice.value = viewer.add_shapes(
        np.array([(0, 20), (119.5, 139.5)]), shape_type="rectangle"
    )
    press(widget, check.run)
    found = nlden.assess(noisy, "fast", size=2.5, region=np.s_[:120, 20:140])
    assert found.sentence in check.answer.text and "σ 2.5" in found.sentence
    (curve,) = check.plot.chart.curves
    assert_allclose(curve.spread, 100 * found.recoveries[0].scatter)
    check.plot.picture.grab()
    until(lambda: not check.plot.picture.image.isNull())


def test_a_saved_part_keeps_its_pixel_size(viewer, dock, press, answer_dialog, stack, tmp_path):
    header = {"axes": "TYX", "unit": "um"}
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, resolution=(5, 5), metadata=header)
    viewer.open(tmp_path / "a.tif")
    widget = dock("Denoise")
    widget.part.area.choice.value = viewer.add_shapes(
        np.array([(5, 10), (40, 50)]), shape_type="rectangle"
    )
    press(widget)
    answer_dialog(tmp_path / "part.ome.zarr")
    press(widget, widget.summary.saving.save)
    (image,) = open_images(tmp_path / "part.ome.zarr")
    assert image.data.shape == (6, 36, 41) and image.pixel_size() == pytest.approx((0.2, 0.2))
    assert image.origin[1:] == pytest.approx((1, 2))
