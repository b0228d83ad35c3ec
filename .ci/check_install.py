"""Check an installed napari-nlden as a user meets it. Needs a display and a Qt binding."""

import importlib
import shutil
import subprocess
import sysconfig
import tempfile
import time
from importlib.resources import files
from pathlib import Path

import napari
import npe2
import numpy as np
import qtpy
import tifffile
import zarr
from qtpy.QtWidgets import QApplication

import napari_nlden as nlden
from napari_nlden.compute.model.presets import PRESETS
from napari_nlden.samples import fluorescence_pair

PLUGIN = "napari-nlden"
WIDGETS = {"Denoise", "Feature windows", "Train"}


def check_package() -> None:
    checkout = Path(__file__).resolve().parents[1] / "src"
    assert checkout not in Path(nlden.__file__).resolve().parents, "this is the checkout's copy"
    assert files(nlden).joinpath("py.typed").is_file()
    for name in PRESETS:
        assert nlden.Model.preset(name).name == name
    for reader in ("liffile", "nd2"):
        importlib.import_module(reader)
    print(f"{PLUGIN} {nlden.__version__} has its models: {', '.join(PRESETS)}")


def check_plugin() -> None:
    viewer = napari.Viewer()
    try:
        contributions = npe2.PluginManager.instance().get_manifest(PLUGIN).contributions
        assert {widget.display_name for widget in contributions.widgets} == WIDGETS
        assert contributions.sample_data
        for sample in contributions.sample_data:
            assert viewer.open_sample(PLUGIN, sample.key), f"the sample {sample.key} is empty"
        for name in sorted(WIDGETS):
            dock, _ = viewer.window.add_plugin_dock_widget(PLUGIN, name)
            QApplication.processEvents()
            assert dock.isVisible(), f"{name} did not open"
        denoise_a_folder(viewer.window.add_plugin_dock_widget(PLUGIN, "Denoise")[1])
    finally:
        viewer.close()
    print(
        f"napari {napari.__version__} on {qtpy.API_NAME} opens the widgets, and denoises a folder"
    )


def denoise_a_folder(widget) -> None:
    noisy, clean = fluorescence_pair(128)
    with tempfile.TemporaryDirectory() as folder:
        for number in range(2):
            tifffile.imwrite(Path(folder, f"{number}.tif"), noisy)
        widget.batch.source.box.value = folder
        widget.batch.output.box.value = str(Path(folder, "out"))
        widget.batch.run.native.click()
        while widget.worker.busy:
            QApplication.processEvents()
            time.sleep(0.02)
        assert "2 done" in widget.status.value, widget.status.value
        result = tifffile.imread(Path(folder, "out", "1.tif"))
    assert np.std(result - clean) < np.std(noisy - clean) / 2


def check_command_line() -> None:
    command = shutil.which("nlden", path=sysconfig.get_path("scripts"))
    assert command, "the nlden command is not installed"
    noisy, clean = fluorescence_pair(128)
    with tempfile.TemporaryDirectory() as folder:
        tifffile.imwrite(Path(folder, "noisy.tif"), noisy, compression="lzw")
        readers = {
            "result.tif": tifffile.imread,
            "result.ome.zarr": lambda path: zarr.open_array(path / "0", mode="r")[:],
        }
        for output, read in readers.items():
            line = [command, "denoise", "noisy.tif", "-o", output, "--quiet"]
            subprocess.run(line, cwd=folder, check=True)
            result = read(Path(folder, output))
            gain = 20 * np.log10(np.std(noisy - clean) / np.std(result - clean))
            assert gain > 3, f"{output} gained only {gain:.1f} dB"
    print(f"nlden denoise gains {gain:.1f} dB on the sample")


if __name__ == "__main__":
    check_package()
    check_plugin()
    check_command_line()
