"""Make the pictures in ``docs/images`` from the samples: ``python -m docs.screenshots``.

It needs a display of at least 1366x768; ``xvfb-run -s "-screen 0 1366x768x24"`` will do.
"""

import os
import tempfile
import time
from pathlib import Path

os.environ["NAPARI_CONFIG"] = ""  # napari's defaults, not this user's settings

import napari
import numpy as np
import tifffile
from PIL import Image
from qtpy.QtWidgets import QApplication

from docs.walk_throughs import WALK_THROUGHS
from napari_nlden.samples import fluorescence_pair

FOLDER = Path(__file__).parent / "images"
HEIGHT = 448  # of the pictures without a window


def settle(widget):
    """Let the widget finish its work, and the window paint."""
    quiet = 0
    while quiet < 100:
        QApplication.processEvents()
        time.sleep(0.02)
        quiet = 0 if widget.worker.busy else quiet + 1


def run(viewer, name):
    """Open a widget, and press its main button."""
    widget = viewer.window.add_plugin_dock_widget("napari-nlden", name)[1]
    widget.run.native.click()
    settle(widget)
    return widget


def write(pixels, name):
    picture = Image.fromarray(pixels[..., :3])
    # A palette makes the file a third of the size.
    picture.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=4).save(FOLDER / name, optimize=True)


def save(viewer, widget, name):
    settle(widget)
    write(viewer.window.screenshot(flash=False), name)


def plot_a_cell(viewer, denoise, truth):
    """Go to where and when the movie is brightest, and click there."""
    place = np.unravel_index(truth.data.argmax(), truth.data.shape)
    viewer.dims.set_current_step(0, place[0])
    denoise.summary.trace.show_at(truth.data_to_world(place))


def walk_through(viewer, denoise, walk):
    """Picture the window after denoising, and then each layer that the page's code adds."""
    viewer.layers.clear()
    settle(denoise)
    walk.prepare(viewer, denoise)
    run(viewer, "Denoise")
    denoise.summary.split.value = True
    if walk.sample == "neurons":
        plot_a_cell(viewer, denoise, viewer.layers[0])
    save(viewer, denoise, f"{walk.name}-1.png")
    denoise.summary.split.value = False
    settle(denoise)
    count = len(viewer.layers)
    print(walk.paste(viewer)[0])
    views, height = [], viewer.layers[0].data.shape[-2]
    for shown in (added := viewer.layers[count:]):
        for layer in added:
            layer.visible = layer is shown
        settle(denoise)
        views.append(viewer.export_figure(scale_factor=HEIGHT / height, flash=False))
    write(np.hstack(views), f"{walk.name}-2.png")


def review(denoise, folder):
    """Denoise a folder with a saturated well and an empty file, and open its first sound well."""
    (plate := folder / "plate").mkdir()
    for well in range(1, 6):
        noisy, _ = fluorescence_pair(256, seed=well)
        tifffile.imwrite(plate / f"A{well}.tif", noisy.clip(0, 170) if well == 4 else noisy)
    (plate / "A6.tif").touch()
    denoise.batch.source.box.value = str(plate)
    denoise.batch.output.box.value = str(folder / "denoised")
    denoise.batch.run.native.click()
    settle(denoise)
    denoise.review.table.selectRow(2)


def main():
    FOLDER.mkdir(exist_ok=True)
    viewer = napari.Viewer()
    viewer.window.set_geometry(0, 0, 1366, 700)
    clean, noisy = viewer.open_sample("napari-nlden", "fluorescence")

    viewer.layers.remove(clean)
    denoise = run(viewer, "Denoise")
    grid = viewer.canvas.grid
    grid.enabled, grid.shape, grid.spacing = True, (1, 2), 8
    settle(denoise)
    viewer.scene.camera.zoom, viewer.scene.camera.center = 2.0, (0, 256, 256)
    save(viewer, denoise, "denoise.png")
    grid.enabled = False
    viewer.layers.pop()
    viewer.layers.selection.active = noisy
    viewer.reset_view()

    windows = run(viewer, "Feature windows")
    windows.probe.value = True
    windows.show_weights((300, 310))
    save(viewer, windows, "windows.png")
    windows.probe.value = False

    viewer.layers.insert(0, clean)
    viewer.layers.selection.active = noisy
    save(viewer, run(viewer, "Train"), "train.png")

    viewer.layers.clear()
    settle(denoise)
    denoise.model.value = "auto"
    denoise.native.parent().raise_()
    for walk in WALK_THROUGHS:
        walk_through(viewer, denoise, walk)

    viewer.layers.clear()
    denoise.purpose.value = "view"
    with tempfile.TemporaryDirectory() as folder:
        review(denoise, Path(folder))
        save(viewer, denoise, "review.png")
    viewer.close()


if __name__ == "__main__":
    main()
