"""Taking settings from results and files, and a strength for each channel."""

import json
import shlex
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from qtpy.QtWidgets import QApplication

import napari_nlden as nlden
from napari_nlden.cli import main
from napari_nlden.files import provenance
from napari_nlden.files.image import Image
from napari_nlden.files.writing import write_image


@pytest.fixture
def two(stack, tmp_path):
    tifffile.imwrite(path := tmp_path / "two.tif", stack[:2], imagej=True, metadata={"axes": "CYX"})
    return path


def copied(button):
    button.native.click()
    return QApplication.clipboard().text()


def test_a_reopened_result_gives_its_settings_with_its_edited_model(
    viewer, dock, press, until, answer_dialog, stack, tmp_path
):
    source = viewer.add_image(stack, axis_labels="tyx")
    widget = dock("Denoise")
    widget.purpose.value, widget.strength.value, widget.joining.time.value = "measure", 1.35, False
    widget.noise.kind.value, widget.noise.sigma.value = "sigma", "11"
    widget.advanced.lam.number *= 3
    press(widget)
    result = viewer.layers[1].data
    answer_dialog(tmp_path / "made.tif")
    press(widget, widget.summary.saving.save)
    viewer.layers.pop()

    widget.purpose.value, widget.strength.value, widget.joining.time.value = "view", 1, True
    widget.noise.kind.value, widget.model.value = "estimate", "global"
    viewer.open(tmp_path / "made.tif")
    until(lambda: widget.summary.records)
    assert "settings are now those of made" in press(widget, widget.summary.use)
    viewer.layers.selection.active = source
    press(widget)
    assert_array_equal(viewer.layers.selection.active.data, result)


def test_the_widget_python_and_the_command_share_one_file(viewer, dock, press, answer_dialog, two):
    viewer.open(two)
    tifffile.imwrite(dark := two.with_name("dark.tif"), tifffile.imread(two)[0])
    given = {"strength": [1.5, 0.5], "noise": dark, "remove_defects": True, "joint": "ZYX"}
    nlden.save_settings(first := two.with_name("first.json"), "fast", **given)
    widget = dock("Denoise", "global")
    answer_dialog(first)
    press(widget, widget.repeating.load)
    press(widget)
    result = viewer.layers["two denoised"].data
    answer_dialog(second := two.with_name("second.json"))
    press(widget, widget.repeating.save)
    assert json.loads(second.read_bytes()) == json.loads(first.read_bytes())
    arguments = nlden.load_settings(second)
    assert_array_equal(nlden.denoise(tifffile.imread(two), axes="CYX", **arguments), result)
    main(
        ["denoise", str(two), "-o", str(out := two.with_name("out.tif")), "--settings", str(second)]
    )
    assert_array_equal(tifffile.imread(out), result)


def test_a_bad_settings_file_changes_nothing(dock, press, answer_dialog, tmp_path):
    nlden.save_settings(
        path := tmp_path / "a.json", "auto", strength=2, noise=tmp_path / "gone.tif"
    )
    widget = dock("Denoise")
    answer_dialog(path)
    assert "gone.tif" in press(widget, widget.repeating.load)
    assert (widget.strength.value, widget.model.value) == (1, "fast")


def test_each_channel_layer_has_its_strength_and_one_command_repeats_them(viewer, dock, press, two):
    layers = viewer.open(two, channel_axis=0)
    viewer.layers.select_all()
    widget = dock("Denoise")
    widget.strengths.each.value = True
    for slider, value in zip(widget.strengths.sliders, (0.5, 1.5), strict=True):
        slider.value = value
    press(widget)
    results = [viewer.layers[f"{layer.name} denoised"].data for layer in layers]
    for layer, result, strength in zip(layers, results, (0.5, 1.5), strict=True):
        assert_array_equal(result, nlden.denoise(layer.data, "fast", strength=strength))
    (line,) = copied(widget.summary.command).splitlines()
    assert main(shlex.split(line.replace("\\", "/"))[1:]) == 0
    assert_array_equal(tifffile.imread(two.parent / "denoised/two.tif"), results)

    press(widget, widget.summary.check.run)
    methods = copied(widget.summary.methods)
    assert methods.count("Images were denoised") == methods.count("Test spots were") == 1
    assert (
        methods.count("keep 90 %") == 2 and "strength 0.5" in methods and "strength 1.5" in methods
    )

    widget.strengths.each.value = False
    press(widget, widget.summary.use)
    assert widget.strengths.value == (0.5, 1.5)


def test_strengths_stay_with_their_channels_whatever_is_selected(
    viewer, dock, press, stack, tmp_path
):
    write_image(tmp_path / "a.ome.zarr", Image(stack[:3], "CYX"))
    layers = viewer.open(tmp_path / "a.ome.zarr", plugin="napari-nlden")
    viewer.layers.select_all()
    widget = dock("Denoise")
    widget.strengths.value = (0.5, 2, 1.5)
    for count in (1, 2, 3):
        viewer.layers.selection = layers[:count]
    press(widget)
    results = [viewer.layers[f"{layer.name} denoised"] for layer in layers]
    assert [x.metadata["nlden"]["strength"] for x in results] == [0.5, 2, 1.5]
    viewer.layers.selection = results[1:]
    press(widget, widget.summary.use)
    assert widget.strengths.value == (0, 2, 1.5)
    viewer.layers.selection = results[:1]
    assert "--strength=0.5,2.0,1.5" in copied(widget.summary.command)


def test_commands_for_one_file_never_share_a_folder(viewer, dock, press, two):
    viewer.open(two)
    widget = dock("Denoise")
    for strength in (1, 2):
        widget.strength.value = strength
        press(widget)
    viewer.layers.selection = viewer.layers[1:]
    lines = copied(widget.summary.command).replace("\\", "/").splitlines()
    assert len({shlex.split(line)[4] for line in lines}) == len(lines) == 2


def test_a_reopened_result_finds_its_own_source_among_namesakes(
    viewer, dock, press, until, stack, tmp_path
):
    for well, plane in (("mine", stack[0]), ("other", stack[1, ::-1, ::-1])):
        (tmp_path / well).mkdir()
        tifffile.imwrite(tmp_path / well / "a.tif", plane)
    out = tmp_path / "out/a.tif"
    main(
        ["denoise", str(tmp_path / "mine"), "-o", str(out.parent), "--model=fast", "--assess", "-q"]
    )
    widget = dock("Denoise")
    summary = widget.summary
    (other,), (result,) = viewer.open(tmp_path / "other/a.tif"), viewer.open(out)
    until(lambda: summary.records and not summary.reunion.worker.busy)
    assert summary.flip.native.isHidden()
    stored = summary.records[0]["assessment"]
    assert stored in summary.check.answer.text
    assert "is a result" in press(widget, summary.check.run) and stored in summary.check.answer.text

    (source,) = viewer.open(tmp_path / "mine/a.tif")
    until(lambda: not summary.flip.native.isHidden())
    viewer.layers.selection.active = result
    summary.flip.value = True
    assert source.visible and widget.layer.value is source is not other
    press(widget, summary.check.run)
    assert summary.check.is_fresh and stored in summary.check.answer.text


def test_a_result_of_an_earlier_release_says_what_it_cannot_give(viewer, dock, press, noisy):
    viewer.add_image(noisy)
    widget = dock("Denoise")
    press(widget)
    record = viewer.layers[1].metadata["nlden"]
    record["model_sha256"] = "0" * 64
    assert "“fast” has changed" in press(widget, widget.summary.use)
    record["model"] = "mine"
    assert "“mine”" in press(widget, widget.summary.use)
    mine = replace(nlden.Model.preset("fast"), lam=np.pi, name="mine")
    record["model_sha256"] = provenance.digest(mine)
    widget.session.add(mine, "renamed", choose=False)
    press(widget, widget.summary.use)
    assert widget.advanced.model.lam == np.pi
