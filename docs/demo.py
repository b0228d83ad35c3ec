"""Denoise the sample: in napari, or with no display into ``demo.png``."""

import os
import subprocess
import sys
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from skimage.metrics import peak_signal_noise_ratio

import napari_nlden as nlden
from napari_nlden.widgets.layers import samples


def has_display() -> bool:
    """Say whether a window can be opened."""
    if os.environ.get("QT_QPA_PLATFORM") in ("offscreen", "minimal"):
        return False
    if sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY"))):
        return False
    # Where it cannot, Qt aborts the process rather than raise, so another process tries.
    trial = "from qtpy.QtWidgets import QApplication; QApplication([])"
    return subprocess.run([sys.executable, "-c", trial], capture_output=True).returncode == 0


def show() -> None:
    """Open napari on the sample, and press Denoise."""
    import napari

    viewer = napari.Viewer()
    viewer.open_sample("napari-nlden", "fluorescence")
    _, widget = viewer.window.add_plugin_dock_widget("napari-nlden", "Denoise")
    widget.denoise()
    napari.run()


def write(path: Path) -> None:
    """Write the sample before and after, side by side, and print the PSNR of each."""
    (clean, *_), (noisy, keywords, _) = samples.fluorescence()
    print("Denoising the sample. The first run compiles, which can take a minute.", flush=True)
    denoised = nlden.denoise(noisy)
    for name, image in (("noisy", noisy.astype(np.float32)), ("denoised", denoised)):
        psnr = peak_signal_noise_ratio(clean, image, data_range=np.ptp(clean))
        print(f"PSNR {name}: {psnr:.1f} dB")
    low, high = keywords["contrast_limits"]
    both = np.hstack([noisy, np.full((len(noisy), 8), high), denoised])
    iio.imwrite(path, np.interp(both, (low, high), (0, 255)).round().astype(np.uint8))
    print(f"No window could be opened, so before and after are in {path}.")


if __name__ == "__main__":
    if has_display():
        show()
    else:
        write(Path("demo.png"))
