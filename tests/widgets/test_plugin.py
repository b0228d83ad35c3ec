"""The manifest, the samples, the demo, and what holds for all three widgets."""

import os
import subprocess
import sys
from importlib.resources import files

import imageio.v3 as iio
import npe2
import pytest

from docs import demo

NAMES = ["Denoise", "Feature windows", "Train"]


def python(*arguments, **keywords):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **keywords)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_manifest_is_valid_and_names_the_widgets():
    manifest = npe2.PluginManifest.from_file(str(files("napari_nlden") / "napari.yaml"))
    manifest.validate_imports()
    assert [widget.display_name for widget in manifest.contributions.widgets] == NAMES


def test_finding_the_plugin_and_importing_its_widgets_loads_nothing_that_compiles():
    script = """
import sys, npe2
npe2.PluginManifest.from_distribution("napari-nlden")
print([name for name in sys.modules if name.startswith("napari_nlden.")])
import napari_nlden.widgets.denoise.widget, napari_nlden.widgets.train.widget
import napari_nlden.widgets.windows.widget
print("napari_nlden.compute.compiled.jit" in sys.modules)
"""
    assert python("-c", script).split() == ["[]", "False"]


def test_without_a_display_the_demo_writes_a_picture_and_prints_the_psnr(tmp_path):
    headless = os.environ | {"QT_QPA_PLATFORM": "offscreen"}
    output = python(demo.__file__, cwd=tmp_path, env=headless)
    before, after = (float(line.split()[2]) for line in output.splitlines() if "PSNR" in line)
    assert after > before + 5
    picture = iio.imread(tmp_path / "demo.png")
    assert picture.shape[1] > 2 * picture.shape[0]


@pytest.mark.parametrize(
    "key", ["fluorescence", "cell", "time_lapse", "nuclei", "neurons", "particles"]
)
def test_a_sample_opens_with_its_noisy_image_chosen(viewer, dock, key):
    denoise, train = dock("Denoise"), dock("Train")
    clean, noisy = viewer.open_sample("napari-nlden", key)
    assert clean.data.shape == noisy.data.shape
    assert denoise.layer.value is noisy
    assert [source.name for source in train.pairs.read()[0]] == [noisy.name, clean.name]


def test_a_widget_opened_later_does_not_take_a_result_for_its_input(viewer, dock, press, pair):
    clean, noisy = viewer.add_image(pair[1]), viewer.add_image(pair[0])
    press(dock("Denoise"))
    first = dock("Train").pairs.pairs[0]
    assert (first.noisy.value, first.target.value) == (noisy, clean)


@pytest.mark.parametrize("name", NAMES)
def test_every_control_has_a_tooltip(dock, name):
    from qtpy import QtWidgets as qt

    kinds = qt.QPushButton, qt.QCheckBox, qt.QComboBox, qt.QSlider, qt.QLineEdit, qt.QListWidget

    def explained(control):
        return control is not None and (control.toolTip() or explained(control.parentWidget()))

    controls = [c for c in dock(name).native.findChildren(qt.QWidget) if isinstance(c, kinds)]
    assert controls
    assert all(map(explained, controls))


@pytest.mark.parametrize("name", NAMES)
def test_with_no_image_a_widget_says_how_to_get_one(viewer, dock, press, noisy, name):
    viewer.add_labels(noisy)
    widget = dock(name)
    assert "Open an image" in press(widget)
    assert len(viewer.layers) == 1


@pytest.mark.usefixtures("window")
def test_the_widgets_share_one_place_and_fit_a_laptop(dock, until):
    widgets = [dock(name).native for name in NAMES]
    until(lambda: len(widgets[0].window().tabifiedDockWidgets(widgets[0].parent())) == 2)
    for widget in widgets:
        assert widget.minimumSizeHint().width() < 400
        assert widget.minimumSizeHint().height() < 200
