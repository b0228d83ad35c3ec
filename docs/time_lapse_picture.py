"""Draw ``docs/images/time-lapse.png`` from the sample."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage

import napari_nlden as nlden
from napari_nlden.samples import time_lapse

noisy, clean = time_lapse()
result = nlden.denoise(noisy, axes="TYX", joint="TYX")
# The middle of the cell that is active longest, in the frame where it is brightest.
activity = ndimage.gaussian_filter(clean.std(axis=0), 3)
y, x = np.unravel_index(activity.argmax(), activity.shape)
frame = clean[:, y, x].argmax()

figure, (*panels, plot) = plt.subplots(
    1, 3, figsize=(10, 2.9), width_ratios=(1, 1, 1.7), layout="constrained"
)
for panel, movie, name in zip(panels, (noisy, result), ("raw", "time joined"), strict=True):
    panel.imshow(movie[frame], cmap="gray", vmin=100, vmax=np.quantile(clean[frame], 0.999))
    panel.plot(x, y, "o", markersize=16, fillstyle="none", color="tab:orange")
    panel.set_title(f"Frame {frame}, {name}", fontsize=10)
    panel.set_axis_off()
plot.plot(noisy[:, y, x], color="0.7", label="raw")
plot.plot(result[:, y, x], color="tab:orange", linewidth=2, label="time joined")
plot.plot(clean[:, y, x], "k:", label="truth")
plot.set(xlabel="frame", ylabel="grey level")
plot.set_title("One pixel of the circled cell", fontsize=10)
plot.legend(frameon=False)
figure.savefig(Path(__file__).parent / "images" / "time-lapse.png", dpi=90)
