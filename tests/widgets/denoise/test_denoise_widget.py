import threading
from dataclasses import replace

import dask.array
import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import napari_nlden as nlden
from napari_nlden.widgets.denoise import job as denoising

PLACE = {
    "scale": (0.2, 0.3),
    "translate": (5, -7),
    "rotate": 30,
    "shear": [0.1],
    "affine": [[1, 0.1, 3], [0, 2, 4], [0, 0, 1]],
    "units": ("um", "um"),
    "axis_labels": ("y", "x"),
}
LOOK = {"colormap": "magma", "gamma": 0.7, "blending": "additive", "contrast_limits": (90, 300)}


def no_job_runs():
    return all(thread.name != "nlden-worker" for thread in threading.enumerate())


@pytest.mark.usefixtures("window")
def test_a_newcomer_sees_six_controls(viewer, dock, noisy, until):
    from qtpy import QtWidgets as qt

    viewer.add_image(noisy)
    widget = dock("Denoise", model=None)
    until(lambda: widget.visible)
    kinds = qt.QAbstractButton | qt.QComboBox | qt.QSlider
    seen = {c for c in widget.native.findChildren(qt.QWidget) if isinstance(c, kinds)}
    seen -= {fold.heading.native for fold in (widget.output, widget.batch, widget.advanced)}
    assert sum(control.isVisible() for control in seen) == 6
    assert widget.model.value == "auto"


def test_the_result_lies_on_its_source_and_looks_like_it(viewer, dock, press, noisy):
    source = viewer.add_image(noisy, name="cells", metadata={"dye": "DAPI"}, **PLACE, **LOOK)
    above = viewer.add_image(noisy, name="other channel", units=PLACE["units"], blending="additive")
    widget = dock("Denoise")
    widget.layer.value, widget.removed.value = source, True
    assert press(widget) == "Denoised cells.\nIt has 1 more channel: select all to denoise them."

    _, result, removed, last = viewer.layers
    assert (result.name, removed.name, last) == ("cells denoised", "cells removed", above)
    assert_array_equal(result.data, nlden.denoise(noisy, "fast"))
    assert_allclose(result.data + removed.data, noisy, atol=1e-3)
    for layer in (result, removed):
        assert_allclose(layer.data_to_world((7, 31)), source.data_to_world((7, 31)))
        assert (layer.units, layer.axis_labels) == (source.units, source.axis_labels)
    assert all(getattr(result, name) == getattr(source, name) for name in LOOK)
    assert above.visible and result.visible
    assert not source.visible  # additive: it would add its noise to the result
    record = result.metadata["nlden"]
    assert (record["model"], record["version"]) == ("fast", nlden.__version__)
    assert record["converged"] is True
    assert result.metadata["dye"] == "DAPI" and source.metadata == {"dye": "DAPI"}
    assert widget.summary.noise.value == nlden.estimate_noise(noisy).describe()
    assert widget.layer.value is source


def test_a_renamed_layer_stays_chosen(viewer, dock, noisy):
    first, _ = viewer.add_image(noisy, name="a"), viewer.add_image(noisy, name="b")
    widget = dock("Denoise")
    widget.layer.value = first
    first.name = "All selected layers"
    assert widget.layer.value is first


def test_rgb_stays_rgb_and_three_frames_do_not_become_it(viewer, dock, press, stack):
    values = np.moveaxis(stack[:4] // 2, 0, -1).astype(np.uint8)
    widget = dock("Denoise")
    widget.removed.value = True
    for rgb, axes in ((True, "YXS"), (False, "QYX")):
        viewer.layers.clear()
        viewer.add_image(values, rgb=rgb)
        press(widget)
        assert widget.axes.letters.value == axes
        assert [layer.rgb for layer in viewer.layers] == [rgb] * 3
        expected = nlden.denoise(values, "fast", axes=axes)
        assert viewer.layers[1].data.dtype == (np.uint8 if rgb else np.float32)
        assert_array_equal(viewer.layers[1].data, expected.round() if rgb else expected)


def test_axes_come_from_labels_and_spacing_from_scale(viewer, dock, press, stack):
    viewer.add_image(
        stack, axis_labels=("z", "y", "x"), scale=(0.4, 200, 200), units=("um", "nm", "nm")
    )
    widget = dock("Denoise")
    assert widget.axes.letters.value == "ZYX" and "6 slices" in widget.axes.meaning.value
    press(widget)
    expected = nlden.denoise(stack, "fast", axes="ZYX", spacing=(2, 1, 1))
    assert_allclose(viewer.layers[-1].data, expected, atol=1e-3)


def test_axes_can_be_typed_and_time_is_joined_unless_that_is_unticked(viewer, dock, press, stack):
    viewer.add_image(stack)
    widget = dock("Denoise")
    widget.axes.letters.value = "ty"
    assert "one letter for each axis" in widget.axes.meaning.value
    assert "one letter for each axis" in press(widget)
    widget.axes.letters.value = "tyx"
    assert widget.joining.time.value
    for joint in ("YX", "TYX"):
        widget.joining.time.value = "T" in joint
        press(widget)
        expected = nlden.denoise(stack, "fast", axes="TYX", joint=joint)
        assert_array_equal(viewer.layers[-1].data, expected)


def test_among_selected_layers_a_failure_stops_nothing(viewer, dock, press, noisy):
    viewer.add_image(noisy, name="first")
    viewer.add_image(noisy > 150, name="mask")
    viewer.add_labels(noisy, name="objects")
    viewer.add_image(noisy.T, name="last")
    viewer.layers.select_all()
    status = press(dock("Denoise"))
    assert "2 of 4" in status and "mask: " in status and "objects: a Labels layer" in status
    assert_array_equal(viewer.layers["last denoised"].data, nlden.denoise(noisy.T, "fast"))
    assert "first denoised" in viewer.layers
    assert {layer.name for layer in viewer.layers.selection} == {
        "first denoised",
        "mask",
        "objects",
        "last denoised",
    }


@pytest.mark.usefixtures("window")
def test_the_filter_menu_denoises_the_selection(viewer, dock, until, noisy):
    viewer.add_image(noisy, name="a")
    viewer.add_image(noisy, name="b")
    viewer.layers.select_all()
    menu = next(a.menu() for a in viewer.window.layers_menu.actions() if a.text() == "Filter")
    next(a for a in menu.actions() if a.text().startswith("Denoise selected")).trigger()
    until(lambda: len(viewer.layers) == 4)
    assert [layer.name for layer in viewer.layers] == ["a", "a denoised", "b", "b denoised"]


def test_cancel_adds_nothing_and_the_next_run_works(viewer, dock, press, noisy, held_up):
    viewer.add_image(noisy)
    widget = dock("Denoise")
    widget.run.native.click()
    widget.cancel.native.click()
    held_up.set()
    press(widget)
    assert len(viewer.layers) == 2


def test_a_source_deleted_in_mid_run_still_gets_its_result(viewer, dock, until, noisy, held_up):
    viewer.add_image(noisy, name="gone", scale=(2, 3))
    widget = dock("Denoise")
    widget.run.native.click()
    viewer.layers.clear()
    held_up.set()
    until(lambda: not widget.worker.busy)
    assert_array_equal(viewer.layers["gone denoised"].scale, (2, 3))


@pytest.mark.usefixtures("window")
def test_closing_the_dock_stops_its_job(viewer, dock, until, noisy, held_up):
    viewer.add_image(noisy)
    widget = dock("Denoise")
    widget.run.native.click()
    viewer.window.remove_dock_widget(widget.native)
    until(no_job_runs)
    assert len(viewer.layers) == 1


def test_closing_the_viewer_stops_its_job(make_viewer, qtbot, until, noisy, held_up):
    viewer = make_viewer()
    viewer.add_image(noisy)
    widget = viewer.window.add_plugin_dock_widget("napari-nlden", "Denoise")[1]
    widget.run.native.click()
    qtbot.wait(20)
    viewer.close()
    until(no_job_runs)
    assert len(viewer.layers) == 0


def test_a_multiscale_layer_is_denoised_at_full_resolution(viewer, dock, press, noisy):
    viewer.add_image([zarr.array(noisy, chunks=(32, 32)), zarr.array(noisy[::2, ::2])])
    press(dock("Denoise"))
    assert isinstance(viewer.layers[-1].data, np.ndarray)
    assert_allclose(viewer.layers[-1].data, nlden.denoise(noisy, "fast"), atol=1e-3)


def test_a_huge_layer_gets_a_lazy_pyramid(viewer, dock, press, noisy, monkeypatch):
    monkeypatch.setattr(denoising, "LAZY_BYTES", 1)
    lazy = dask.array.from_array(noisy, 32)
    viewer.add_image([lazy, lazy[::2, ::2]], name="huge")
    widget = dock("Denoise")
    widget.removed.value = True
    assert "computed as you view it" in press(widget)
    result, removed = viewer.layers["huge denoised"], viewer.layers["huge removed"]
    assert isinstance(result.data[0], dask.array.Array) and result.data[1].shape == (48, 48)
    assert_allclose(result.data[0], nlden.denoise(noisy, "fast"), atol=0.5)
    assert_allclose(result.data[0] + removed.data[0], noisy, atol=1e-3)


def test_a_result_can_go_to_ome_zarr_and_replaces_nothing(viewer, dock, press, stack, tmp_path):
    values = np.moveaxis(stack[:2], 0, -1)
    viewer.add_image(values, name="../a/b", rgb=False, axis_labels=("y", "x", "c"))
    widget = dock("Denoise")
    widget.to_disk.value = True
    assert "Choose the folder" in press(widget)
    widget.store.box.value = str(tmp_path / "out")
    for _ in range(2):
        assert "Written to" in press(widget)
    assert len(list((tmp_path / "out").glob("*.ome.zarr"))) == 2
    assert_allclose(viewer.layers[1].data, nlden.denoise(values, "fast", axes="YXC"), atol=0.5)


def test_advanced_settings_reach_the_solver(viewer, dock, press, noisy):
    viewer.add_image(noisy[:32, :32])
    widget = dock("Denoise", "paper")
    advanced, paper = widget.advanced, nlden.Model.preset("paper")
    assert advanced.model == paper
    for text in ("1e-9", "nonsense", "nan"):
        advanced.lam.box.value = text
        advanced.lam.box.native.editingFinished.emit()
    advanced.backend.value, advanced.preconditioner.value = "dense", "l2"
    advanced.maxiter.value = 1
    solver = replace(paper.solver, backend="dense", preconditioner="l2", maxiter=1)
    assert advanced.model == replace(paper, lam=1e-9, solver=solver, name="paper (edited)")
    press(widget)
    assert viewer.layers[-1].metadata["nlden"]["converged"] is False
    assert len(advanced.residuals.values) == 2
    advanced.reset()
    advanced.sigma.number = 1e4
    press(widget)
    assert "σ" in advanced.warning.value or "sigma" in advanced.warning.value
    advanced.unfold()
    assert not widget.native.grab().isNull()


def test_a_folder_is_denoised_once_and_failures_are_named(dock, press, noisy, tmp_path):
    (tmp_path / "in").mkdir()
    tifffile.imwrite(tmp_path / "in" / "good.tif", noisy)
    (tmp_path / "in" / "bad.tif").write_bytes(b"not an image")
    widget = dock("Denoise")
    batch = widget.batch
    assert "Choose the input folder" in press(widget, batch.run)
    batch.source.box.value, batch.output.box.value = str(tmp_path / "in"), str(tmp_path / "out")
    widget.strength.value = 1.5
    status = press(widget, batch.run)
    assert "1 done, 0 skipped, 1 failed" in status
    assert [entry.name for entry in widget.review.table.entries] == ["in/bad.tif", "in/good.tif"]
    expected = nlden.denoise(noisy, "fast", strength=1.5)
    assert_array_equal(tifffile.imread(tmp_path / "out" / "good.tif"), expected)
    assert "0 done, 1 skipped" in press(widget, batch.run)


@pytest.mark.parametrize("text", ["{}", "not json"])
def test_a_bad_model_file_is_refused_and_the_choice_stays(dock, answer_dialog, tmp_path, text):
    widget = dock("Denoise")
    (tmp_path / "bad.json").write_text(text)
    answer_dialog(tmp_path / "bad.json")
    widget.model.value = widget.model.choices[-1]
    assert "bad.json" in widget.status.value and widget.model.value == "fast"


def test_the_papers_model_denoises_real_nuclei(viewer, dock, press, data_dir):
    image = tifffile.imread(data_dir / "images" / "2d_human_mitosis.tif")[:128, :128]
    viewer.add_image(image)
    widget = dock("Denoise", "paper")
    assert widget.advanced.backend.value == "spline"
    press(widget)
    result = viewer.layers[-1]
    assert result.metadata["nlden"]["converged"]
    assert result.data.mean() == pytest.approx(image.mean(), rel=1e-4)
    assert np.diff(result.data).std() < np.diff(image.astype(float)).std()


def test_the_axes_box_follows_the_layer(viewer, dock, stack):
    layer = viewer.add_image(stack)
    widget = dock("Denoise")
    layer.axis_labels = ("t", "y", "x")
    assert widget.axes.letters.value == "TYX" and not widget.joining.time.native.isHidden()
    layer.data = stack[:4]
    assert "4 frames" in widget.axes.meaning.value
    layer.axis_labels = ("s", "y", "x")  # some readers mean scenes by it
    assert "alpha, and is not denoised" in widget.axes.meaning.value


def test_the_result_keeps_the_slicing_plane(viewer, dock, press, stack):
    plane = {"position": (3, 4, 5), "normal": (0, 1, 0), "thickness": 2}
    source = viewer.add_image(stack, depiction="plane", plane=plane)
    press(dock("Denoise"))
    assert viewer.layers[1].plane == source.plane


@pytest.mark.parametrize("blending", ["translucent", "additive"])
def test_what_was_just_made_is_what_is_seen(viewer, dock, press, noisy, blending):
    source = viewer.add_image(noisy, blending=blending)
    cover, beside = viewer.add_image(noisy), viewer.add_image(noisy, translate=(0, 200))
    viewer.layers.selection.active = source
    widget = dock("Denoise")
    press(widget)
    widget.strength.value = 2
    press(widget)
    _, first, second, *_ = viewer.layers
    assert [layer.metadata["nlden"]["strength"] for layer in (first, second)] == [1, 2]
    assert second.visible and beside.visible and not first.visible and not cover.visible
    assert source.visible == (blending == "translucent")


@pytest.mark.usefixtures("window")
def test_the_layer_box_follows_the_selection(viewer, dock, press, noisy):
    first, second = viewer.add_image(noisy), viewer.add_image(noisy)
    widget, selection = dock("Denoise"), viewer.layers.selection
    press(widget)
    result = viewer.layers[-1]
    for selected, chosen in (
        ([first], first),
        ([result], second),
        ([result, second], second),
        ([result, first], "All selected layers"),
        ([first], first),
    ):
        selection.clear()
        selection.update(selected)
        assert widget.layer.value == chosen
    viewer.add_points()
    assert widget.layer.value is first
    viewer.layers.remove(second)
    selection.active = result
    assert widget.layer.value is result


def test_cancel_keeps_the_failures_so_far(viewer, dock, until, noisy, held_up, monkeypatch):
    bound, bind = [], denoising.bind
    monkeypatch.setattr(denoising, "bind", lambda *given: bound.append(0) or bind(*given))
    viewer.add_labels(noisy, name="objects")
    viewer.add_image(noisy > 150, name="mask")
    viewer.add_image(noisy)
    viewer.layers.select_all()
    widget = dock("Denoise")
    widget.run.native.click()
    until(lambda: len(bound) == 2)
    widget.cancel.native.click()
    assert [line.split(":")[0] for line in widget.status.text.splitlines()] == [
        "Cancelled.",
        "objects",
        "mask",
    ]


def test_a_huge_joined_result_comes_with_its_first_plane(viewer, dock, press, stack, monkeypatch):
    from napari_nlden.stacks.tiling import lazy

    askers, solve = [], lazy._Task._run
    monkeypatch.setattr(denoising, "_is_huge", lambda *_: True)
    monkeypatch.setattr(
        lazy._Task, "_run", lambda *x: askers.append(threading.current_thread().name) or solve(*x)
    )
    viewer.add_image(stack, axis_labels=("t", "y", "x"))
    assert "computed as you view it" in press(dock("Denoise"))
    assert viewer.layers[1].visible and set(askers) == {"nlden-worker"}


@pytest.mark.parametrize(
    "step",
    [
        "napari_nlden.stacks.verdict.compare",
        "napari_nlden.files.provenance.describe",
        "napari_nlden.widgets.denoise.recording._whereabouts",
    ],
)
def test_a_failure_in_the_verdict_or_the_record_costs_no_layer(
    viewer, dock, press, noisy, monkeypatch, step
):
    viewer.add_image(noisy, name="cells")
    widget = dock("Denoise")
    monkeypatch.setattr(step, lambda *_, **__: 1 / 0)
    assert press(widget) == "Denoised cells."
    np.testing.assert_array_equal(
        viewer.layers["cells denoised"].data, nlden.denoise(noisy, "fast")
    )
    assert "The result is complete, but" in widget.summary.verdict.text


def test_a_folder_of_frames_is_denoised_as_a_movie(viewer, dock, press, stack, tmp_path):
    (frames := tmp_path / "frames").mkdir()
    for number, frame in enumerate(stack, 7):
        tifffile.imwrite(frames / f"cell_t{number}.tif", frame)
    widget = dock("Denoise")
    widget.batch.source.box.value = str(frames)
    widget.batch.output.box.value = str(tmp_path / "out")
    assert "say so under Files" in press(widget, widget.batch.run)
    widget.batch.stack.value = "T"
    said = press(widget, widget.batch.run)
    assert said.startswith("1 done")
    assert "under Files" not in said
    expected = nlden.denoise(stack, "fast", axes="TYX", joint="TYX")
    np.testing.assert_allclose(tifffile.imread(tmp_path / "out" / "cell.tif"), expected, atol=1e-3)
    (frames / "cell_t9.tif").unlink()
    press(widget, widget.batch.run)
    assert "between cell_t8.tif and cell_t10.tif" in widget.review.table.entries[0].remarks


@pytest.mark.usefixtures("window")
def test_noise_shows_one_field_and_names_what_is_wrong(viewer, dock, press, until, noisy):
    flat = viewer.add_image(0 * noisy, name="flat")
    viewer.add_image(noisy)
    widget = dock("Denoise")
    widget.advanced.unfold()
    fields = widget.noise
    until(lambda: fields.visible)
    assert not fields.sigma.visible and not fields.layer.visible
    fields.kind.value, fields.sigma.value = "sigma", "0"
    assert "above 0" in press(widget) and fields.sigma.visible
    fields.kind.value, fields.layer.value = "layer", flat
    assert "flat is a mask or free of noise" in press(widget)
    assert fields.layer.visible and not fields.sigma.visible
    viewer.layers.remove(flat)
    assert "was deleted" in press(widget) and len(viewer.layers) == 1


def test_a_folder_takes_a_layers_noise(viewer, dock, press, noisy, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", noisy)
    other = viewer.add_image(noisy.copy())
    widget = dock("Denoise")
    fields, batch = widget.noise, widget.batch
    fields.kind.value, fields.layer.value, fields.defects.value = "layer", other, True
    batch.source.box.value, batch.output.box.value = str(tmp_path), str(tmp_path / "out")
    assert press(widget, batch.run).startswith("1 done")
    assert press(widget, batch.run).startswith("0 done, 1 skipped")
    other.data[:] *= 2
    assert press(widget, batch.run).startswith("1 done")
    expected = nlden.denoise(
        noisy, "fast", noise=nlden.estimate_noise(other.data), remove_defects=True
    )
    assert_array_equal(tifffile.imread(tmp_path / "out" / "a.tif"), expected)


def test_a_lazy_result_tells_of_a_mask_and_of_defects(viewer, dock, press, noisy, monkeypatch):
    monkeypatch.setattr(denoising, "LAZY_BYTES", 0)
    mask = np.kron(np.eye(4), np.full((24, 24), 255))
    viewer.add_image(dask.array.from_array(np.stack([noisy, mask])), axis_labels=("c", "y", "x"))
    widget = dock("Denoise")
    widget.noise.defects.value = True
    assert "computed as you view it" in press(widget)
    assert "looks like a mask" in widget.summary.verdict.text
    image, untouched = viewer.layers[-1].metadata["nlden"]["also_removed"]
    assert "hot pixels and cosmic rays" in image and not untouched
