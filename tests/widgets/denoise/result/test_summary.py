"""Verdict, settings, compare and save; that scripts reproduce a result is in test_scripts."""

import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from napari_nlden.cli import main


def test_selecting_a_result_shows_its_settings_and_verdict(viewer, dock, press, noisy):
    source = viewer.add_image(noisy, name="<b>cells")
    widget = dock("Denoise")
    summary = widget.summary
    for strength in (1, 0):
        widget.strength.value = strength
        press(widget)
    assert len({layer.metadata["nlden"]["verdict"] for layer in viewer.layers[1:]}) == 2
    for layer, shown in ((1, 1), (2, 2), (0, 2)):
        viewer.layers.selection.active = viewer.layers[layer]
        record = viewer.layers[shown].metadata["nlden"]
        assert summary.verdict.text == record["verdict"]
        assert (
            f"<b>cells with the model fast at strength {record['strength']}"
            in summary.settings.text
        )
    viewer.add_image(source.data)
    assert summary.native.isHidden()


@pytest.mark.parametrize("blending", ["translucent", "additive"])
def test_a_key_flips_between_before_and_after(viewer, dock, press, noisy, qtbot, canvas, blending):
    source = viewer.add_image(noisy, blending=blending)
    widget = dock("Denoise")
    press(widget)
    result = viewer.layers[1]
    result.contrast_limits = (110, 170)
    qtbot.keyClick(canvas, "b")
    assert source.visible and not result.visible and source.contrast_limits == [110, 170]
    qtbot.keyClick(canvas, "b")
    assert result.visible and source.visible == (blending == "translucent")
    widget.summary.flip.value = True
    press(widget)
    assert not widget.summary.flip.value and viewer.layers[2].visible and not result.visible
    viewer.window.remove_dock_widget(widget.native)
    assert not viewer.keymap


def test_a_click_plots_that_places_trace(viewer, dock, press, until, qtbot, canvas, stack):
    from qtpy.QtCore import Qt

    source = viewer.add_image(stack, scale=(2, 3, 3))
    widget = dock("Denoise")
    widget.axes.roles[0].value = "T"
    press(widget)
    plot = widget.summary.trace.plot
    qtbot.mouseClick(canvas, Qt.MouseButton.LeftButton)
    until(lambda: plot.values)
    _, y, x = source.world_to_data(viewer.cursor.position).round().astype(int)
    assert_array_equal(plot.chart.curves[0].y, stack[:, y, x])
    assert_array_equal(plot.values, viewer.layers[1].data[:, y, x])
    assert not widget.native.grab().isNull()


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.ome.zarr"])
def test_a_saved_result_shows_how_it_was_made(
    viewer, dock, press, until, answer_dialog, stack, tmp_path, name
):
    viewer.add_image(stack[:2], channel_axis=0, name=["one", "two"], scale=(0.3, 0.3))
    viewer.layers.select_all()
    widget = dock("Denoise")
    widget.strength.value = 1.5
    press(widget)
    results, summary = [layer.data for layer in viewer.layers[1::2]], widget.summary
    before = summary.settings.text, summary.verdict.text
    assert "one, two with the model fast at strength 1.5" in before[0]
    answer_dialog(tmp_path / name)
    assert "Saved" in press(widget, summary.saving.save)
    viewer.layers.clear()
    opened = viewer.open(tmp_path / name, plugin="napari-nlden" if "zarr" in name else "napari")
    viewer.layers.select_all()
    until(lambda: summary.records)
    assert (summary.settings.text, summary.verdict.text) == before
    assert_allclose([x.data for x in opened] if "zarr" in name else opened[0].data, results)


@pytest.mark.parametrize("stem", ["raw", "raw denoised"])
def test_save_proposes_no_name_of_a_file(viewer, dock, press, noisy, tmp_path, monkeypatch, stem):
    from qtpy.QtWidgets import QFileDialog

    tifffile.imwrite(tmp_path / f"{stem}.tif", noisy)
    viewer.open(tmp_path / f"{stem}.tif", name="cells")
    widget, proposed = dock("Denoise"), []
    press(widget)
    viewer.layers[1].name = stem
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *x: (proposed.append(x[2]), ""))
    press(widget, widget.summary.saving.save)
    assert proposed == [str(tmp_path / ("raw denoised" if stem == "raw" else "raw denoised 2"))]


def test_a_batchs_result_shows_how_it_was_made(viewer, dock, until, hyperstack, tmp_path):
    output = tmp_path / "out.tif"
    main(["denoise", str(hyperstack[0]), "-o", str(output), "--model=fast", "--joint=YX", "-q"])
    summary = dock("Denoise").summary
    viewer.open(output)
    until(lambda: summary.records)
    assert f"{hyperstack[0].name} with the model fast at strength 1.0 (" in summary.settings.text
    assert summary.flip.native.isHidden()


def test_a_noisy_sample_that_is_left_as_alpha_is_warned_of(viewer, dock, press, stack):
    viewer.add_image(stack[:4].T, rgb=True)
    widget = dock("Denoise")
    widget.strength.value = 0
    press(widget)
    assert "taken for alpha" in widget.summary.verdict.text
