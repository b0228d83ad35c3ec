"""Looking over a batch of files or of layers, and saving each of its results."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from napari_nlden.cli import main
from napari_nlden.files import provenance
from napari_nlden.files.batch.report import Record, write_report
from napari_nlden.files.image import Image
from napari_nlden.files.writing import write_image
from napari_nlden.widgets.layers.incoming import is_source


@pytest.fixture
def plate(stack, tmp_path):
    """A folder with two sound wells, a saturated one and a broken file."""
    (folder := tmp_path / "raw").mkdir()
    wells = {"a": stack[0], "b": stack[1], "saturated": stack[2].clip(0, np.median(stack[2]))}
    for name, plane in wells.items():
        tifffile.imwrite(folder / f"{name}.tif", plane)
    (folder / "torn.tif").write_bytes(b"II*")
    return folder


def images(viewer):
    return {layer.name: layer for layer in viewer.layers if is_source(layer)}


@pytest.mark.usefixtures("window")
def test_an_arrow_key_steps_through_a_folders_images(
    viewer, dock, press, until, qtbot, plate, noisy
):
    from qtpy.QtCore import Qt

    own = viewer.add_image(noisy, name="my own")
    widget, out = dock("Denoise"), plate.with_name("out")
    widget.batch.source.box.value, widget.batch.output.box.value = str(plate), str(out)
    assert press(widget, widget.batch.run) == "3 done, 0 skipped, 1 failed."  # and no complaint
    review = widget.review
    assert [x.state for x in review.table.entries] == ["failed", "warning", "done", "done"]
    review.table.selectRow(0)
    assert "torn.tif" in review.remarks.text
    for name in ("saturated", "a"):
        qtbot.keyClick(review.table, Qt.Key.Key_Down)
        until(lambda: not review.worker.busy)
        assert list(images(viewer)) == ["my own", name, f"{name} denoised"] and not own.visible
        _, raw, result = images(viewer).values()
        assert_array_equal(raw.data, tifffile.imread(plate / f"{name}.tif"))
        assert_array_equal(result.data, tifffile.imread(out / f"{name}.tif"))
        assert raw.contrast_limits == result.contrast_limits
        assert widget.summary.verdict.text == provenance.read(out / f"{name}.tif")["verdict"]
        until(lambda raw=raw: list(widget.summary.split.halves) == [raw])
    review.dismiss.native.click()
    until(lambda: list(viewer.layers) == [own])
    assert own.visible


def test_the_commands_report_opens_after_both_folders_were_moved(
    viewer, dock, press, until, answer_dialog, plate, tmp_path
):
    main(["denoise", str(plate), "-o", str(tmp_path / "out"), "--model=fast", "-q"])
    (moved := tmp_path / "moved").mkdir()
    for name in ("raw", "out"):
        (tmp_path / name).rename(moved / name)
    (moved / "out/b.tif").unlink()
    widget = dock("Denoise")
    answer_dialog(moved / "out/nlden-report.csv")
    press(widget, widget.batch.report)
    for row, names in ((2, ["a", "a denoised"]), (3, [])):
        widget.review.table.selectRow(row)
        until(lambda: not widget.review.worker.busy)
        assert list(images(viewer)) == names
    assert "is no longer in" in widget.review.remarks.text
    answer_dialog(moved / "raw/a.tif")
    assert "is no report" in press(widget, widget.batch.report)


def test_a_long_report_is_listed_without_looking_for_its_images(
    dock, press, answer_dialog, tmp_path, monkeypatch
):
    rows = [
        Record(tmp_path / f"{n}.tif", tmp_path / "x.tif", "done", warning=n == 4321)
        for n in range(5000)
    ]
    write_report(tmp_path / "nlden-report.csv", rows)
    monkeypatch.setattr("napari_nlden.files.review.entries._find", lambda *_: pytest.fail("looked"))
    widget = dock("Denoise")
    answer_dialog(tmp_path / "nlden-report.csv")
    press(widget, widget.batch.report)
    first, *others = widget.review.table.entries
    assert first.name.endswith("/4321.tif") and len(others) == 4999


def test_a_batch_of_layers_gets_a_table_a_page_and_a_file_each(
    viewer, dock, press, answer_dialog, stack, tmp_path
):
    wells = [
        viewer.add_image(x, name=name)
        for x, name in zip(stack, ("A/1", "a?1", "<i>"), strict=False)
    ]
    viewer.add_labels(stack[0], name="mask")
    viewer.layers.select_all()
    widget = dock("Denoise")
    press(widget)
    review, results = widget.review, [viewer.layers[f"{x.name} denoised"] for x in wells]
    assert [entry.name for entry in review.table.entries] == ["mask", "A/1", "a?1", "<i>"]

    (tmp_path / "A_1 denoised.tif").write_bytes(b"mine")
    answer_dialog(tmp_path)
    assert "Saved 3 of 3" in press(widget, widget.summary.saving.each)
    saved = [x for x in tmp_path.glob("*.tif") if x.name != "A_1 denoised.tif"]
    assert len({path.name.lower() for path in saved}) == 3
    for path in saved:
        assert_array_equal(
            tifffile.imread(path), viewer.layers[f"{provenance.read(path)['source']} denoised"].data
        )
    assert (tmp_path / "A_1 denoised.tif").read_bytes() == b"mine"

    review.table.selectRow(2)
    assert [layer for layer in images(viewer).values() if layer.visible] == [results[1]]
    assert viewer.layers.selection.active is results[1]
    answer_dialog(tmp_path / "page")
    press(widget, review.page)
    page = (tmp_path / "page.html").read_text("utf-8")
    assert page.count("<img") == 9 and "&lt;i&gt;" in page and "<i>" not in page


def test_wells_of_several_channels_get_a_row_and_a_file_each(
    viewer, dock, press, answer_dialog, stack, tmp_path
):
    names = ["1.5uM A1", "1.5uM B7"]
    for name, well in zip(names, (stack[:2], stack[2:4]), strict=True):
        write_image(tmp_path / f"{name}.ome.zarr", Image(well, "CYX"))
        viewer.open(tmp_path / f"{name}.ome.zarr", plugin="napari-nlden")
    viewer.layers.select_all()
    widget = dock("Denoise")
    press(widget)
    assert [entry.name for entry in widget.review.table.entries] == names
    answer_dialog(tmp_path)
    press(widget, widget.summary.saving.each)
    assert sorted(x.name for x in tmp_path.glob("*.tif")) == [f"{x} denoised.tif" for x in names]
    widget.review.table.selectRow(1)
    assert len(viewer.layers.selection) == sum(layer.visible for layer in viewer.layers) == 2


def test_the_channels_of_one_file_get_no_table_and_stay_in_one_file(
    viewer, dock, press, answer_dialog, stack, tmp_path
):
    tifffile.imwrite(tmp_path / "two.tif", stack[:2], imagej=True, metadata={"axes": "CYX"})
    viewer.open(tmp_path / "two.tif", channel_axis=0)
    viewer.layers.select_all()
    widget = dock("Denoise")
    press(widget)
    assert not widget.review.table.entries
    answer_dialog(tmp_path)
    assert "Saved 1 of 1" in press(widget, widget.summary.saving.each)
    assert tifffile.imread(tmp_path / "two denoised.tif").shape == stack[:2].shape
