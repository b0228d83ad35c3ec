import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

import napari_nlden as nlden
from napari_nlden.cli import main
from napari_nlden.files import provenance
from napari_nlden.files.image import Image
from napari_nlden.files.writing import write_image
from napari_nlden.widgets.common.layer_picker import ALL_SELECTED
from napari_nlden.widgets.denoise.result import scripts
from napari_nlden.widgets.layers import records

AWKWARD = "it's" if os.name == "nt" else """it's "a" $HOME; `x` \\n"""


def copied(button):
    from qtpy.QtWidgets import QApplication

    QApplication.clipboard().clear()
    button.native.click()
    return QApplication.clipboard().text()


def run_script(text, **names):
    exec(text, names)
    return names


def run_command(line):
    """Have a real shell split the line, and run what it makes of it."""
    echo = f'"{sys.executable}" -S -c "import sys; print(sys.argv[1:])"'
    words = subprocess.check_output(line.replace("nlden", echo, 1), shell=True, text=True)
    assert main([*eval(words), "-q"]) == 0


def test_script_and_command_reproduce_a_result(viewer, dock, press, answer_dialog, hyperstack):
    path = hyperstack[0].rename(hyperstack[0].with_name(f"{AWKWARD} µ.tif"))
    (source,) = viewer.open(path)
    source.scale, source.units = (0.1, 1, 0.2, 0.2), ("um", "pixel", "um", "um")
    widget = dock("Denoise")
    widget.strength.value, widget.advanced.lam.number = 1.35, 2 * widget.advanced.lam.number
    press(widget)
    result = viewer.layers[1].data
    answer_dialog("")
    assert not copied(widget.summary.python) and "needs the model" in widget.status.text
    answer_dialog(path.with_name(f"{AWKWARD}.json"))
    assert_array_equal(run_script(copied(widget.summary.python))["result"], result)
    answer_dialog("")  # it is not asked for twice
    run_command(copied(widget.summary.command))
    assert_array_equal(tifffile.imread(path.parent / "denoised" / path.name), result)


def test_they_reproduce_one_channel_under_other_axes(viewer, dock, press, stack, tmp_path):
    path = tmp_path / "two channels.ome.zarr"
    write_image(path, Image(stack.reshape(1, 2, 3, 48, 64), "TCZYX"))
    viewer.open(path, plugin="napari-nlden")
    widget = dock("Denoise")
    widget.axes.letters.value, widget.joining.time.value = "TYX", False
    press(widget)
    result = viewer.layers[-1].data
    assert_array_equal(run_script(copied(widget.summary.python))["result"], result)
    run_command(copied(widget.summary.command))
    (written,) = (tmp_path / "denoised").glob("*.zarr")
    planes = nlden.imread(written).reshape(-1, 48, 64)
    assert all(np.abs(planes - frame).max(axis=(1, 2)).min() < 1e-3 for frame in result)


def test_pixels_that_are_no_files_come_from_the_layer(
    viewer, dock, press, noisy, tmp_path, monkeypatch
):
    tifffile.imwrite(tmp_path / "a.tif", noisy)
    (source,) = viewer.open(tmp_path / "a.tif", name=AWKWARD)
    source.data[90, 3] += 50
    widget = dock("Denoise")
    press(widget)
    result = viewer.layers[1].data
    assert_array_equal(run_script(copied(widget.summary.python), viewer=viewer)["result"], result)
    assert "console" in widget.status.text
    line = copied(widget.summary.command)
    name = widget.status.text.rpartition(" as ")[2].partition(", with")[0]
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite(name, source.data)
    run_command(line)
    assert_array_equal(tifffile.imread(Path("denoised", name)), result)


@pytest.mark.parametrize("layer", ["raw", "raw.ome", "raw.tif"])
def test_the_command_for_an_edited_layer_never_names_its_file(layer):
    record = {"source": layer}
    for text in (scripts.caveat(record, command=True), scripts.command([record], ["fast"])):
        assert f"{layer}.tif" not in text


def test_a_batchs_record_is_repeated_by_the_command(hyperstack, tmp_path, monkeypatch):
    options = ["--model=fast", "--axes=TCYX", "--joint=YX", "--strength=0.7", "--dtype=input"]
    main(["denoise", str(hyperstack[0]), "-o", str(tmp_path / "out.tif"), "-q", *options])
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(subprocess, "run", lambda words, check: main([*words[3:], "-q"]))
    run_script(scripts.python([provenance.read(tmp_path / "out.tif")], ["fast"]))
    again = tifffile.imread(tmp_path / "denoised" / hyperstack[0].name)
    assert_allclose(again, tifffile.imread("out.tif"), atol=0)


def test_a_record_from_a_file_cannot_put_code_into_a_script():
    evil = "'\n\"; raise SystemExit #"
    record = dict.fromkeys(("model", "version", "axes", "joint", "strength", "source"), evil)
    record["file"] = {"name": evil, "series": 0, "index": [None, None]}
    with pytest.raises(OSError, match="no such file"):
        run_script(scripts.python([record], [evil]))


def test_the_methods_text_has_the_version_the_settings_and_the_citation(viewer, dock, press, stack):
    viewer.add_image(stack[:3], axis_labels=("z", "y", "x"))
    widget = dock("Denoise")
    widget.strength.value = 1.25
    press(widget)
    text = copied(widget.summary.methods)
    for fact in (
        f"napari-nlden {nlden.__version__}",
        "“fast”",
        "strength 1.25",
        "along depth",
        "PCA",
    ):
        assert fact in text
    citation = " ".join((Path(__file__).parents[4] / "CITATION.cff").read_text("utf-8").split())
    authors, title = text.split("variational solve (")[1].split("Goddard, ")
    assert title.split(",")[0] in citation and "Miniguano-Trujillo" in authors


@pytest.mark.parametrize(
    ("kind", "words"),
    [("white", "to be white."), ("sigma", "deviation 4.5, 30.0."), ("layer", "from dark.")],
)
def test_they_reproduce_a_stated_noise(viewer, dock, press, hyperstack, noisy, kind, words):
    path = hyperstack[0]
    tifffile.imwrite(path.with_name("dark.tif"), noisy)
    (reference,), _ = viewer.open(path.with_name("dark.tif")), viewer.open(path)
    widget = dock("Denoise")
    fields = widget.noise
    fields.kind.value, fields.sigma.value, fields.layer.value = kind, "4.5, 30", reference
    fields.defects.value = True
    press(widget)
    result = viewer.layers[-1].data
    assert_array_equal(run_script(copied(widget.summary.python))["result"], result)
    run_command(copied(widget.summary.command))
    assert_array_equal(tifffile.imread(written := path.parent / "denoised" / path.name), result)
    text = copied(widget.summary.methods)
    assert words in text and "hot pixels and cosmic rays" in text
    assert "--noise=" in scripts.command([provenance.read(written)], ["fast"])
    assert path.parent.name not in str(records.for_file([viewer.layers[-1]]))


def test_the_command_never_takes_a_whole_file_for_one_of_its_channels():
    other = {"source": "DNA", "file": {"name": "all.nd2", "series": 0, "index": [1, None, None]}}
    record = {"source": "cells", "noise_from": other}
    assert "--noise=DNA from napari.tif" in scripts.command([record], ["fast"])
    assert "save the layer DNA" in scripts.caveat(record, command=True)


def test_a_measured_result_names_its_purpose_and_can_be_made_again(viewer, dock, press, tmp_path):
    noisy = nlden.samples.fluorescence_pair(64)[0]
    tifffile.imwrite(tmp_path / "a.tif", noisy)
    viewer.open(tmp_path / "a.tif")
    widget = dock("Denoise")
    widget.purpose.value = "measure"
    press(widget)
    result = viewer.layers[1].data
    assert_array_equal(result, nlden.denoise(noisy, "fast", purpose="measure"))
    assert_array_equal(run_script(copied(widget.summary.python))["result"], result)
    run_command(copied(widget.summary.command))
    assert_array_equal(tifffile.imread(tmp_path / "denoised/a.tif"), result)
    assert provenance.read(tmp_path / "denoised/a.tif")["purpose"] == "measure"
    methods = copied(widget.summary.methods)
    assert "for the purpose “measure”" in methods and "low-pass" in methods


def test_ratios_of_channels_that_are_layers_of_their_own(viewer, dock, press):
    noisy = np.array([nlden.samples.fluorescence_pair(64, seed)[0] for seed in (0, 1)])
    sources = [viewer.add_image(channel, name=f"c{at}") for at, channel in enumerate(noisy)]
    widget = dock("Denoise")
    widget.purpose.value = "ratio"
    assert "Ratios need two or more channels" in press(widget)
    viewer.layers.selection = sources
    widget.layer.value = ALL_SELECTED
    assert "Denoised 2 of 2" in press(widget)
    expected = nlden.denoise(noisy, "fast", axes="CYX", purpose="ratio")
    assert_array_equal([viewer.layers[f"c{at} denoised"].data for at in (0, 1)], expected)
    names = run_script(copied(widget.summary.python), viewer=viewer)
    assert_array_equal([names["result_1"], names["result_2"]], expected)
    assert "All channels were treated alike, plane by plane" in copied(widget.summary.methods)
