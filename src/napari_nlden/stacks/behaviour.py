"""Which pixels of a time-lapse behave alike."""

import numpy as np

from napari_nlden.compute.regions import Region
from napari_nlden.compute.temporal.signatures import Signatures
from napari_nlden.compute.temporal.stretch import trained
from napari_nlden.compute.temporal.warping import fill_unseen
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.inputs import as_floats


class Behaviour:
    """The signatures of the pixels of one plane, over the stretch of frames around it.

    ``denoiser`` joins time. ``plane`` is one index long on every axis but Y and X.
    """

    def __init__(self, denoiser: Denoiser, plane: Region) -> None:
        layout = denoiser.layout
        if not denoiser.in_stretches or layout.spacing[0]:
            raise ValueError("time is not joined, so pixels have no course to compare")
        noise = denoiser.calibration(layout.channel_at(plane) or 0).noise
        if noise is None or noise.sigma == 0:
            raise ValueError("this channel holds no measurable noise, so nothing is compared")
        frames = as_floats(layout.as_block(denoiser.denoise(denoiser.widen(plane)).data))
        frames = frames.reshape(len(frames), *frames.shape[-2:])
        scene = fill_unseen(frames)[1]
        variance = noise.variance(scene.mean(axis=0)).astype(np.float32)
        self._shape = variance.shape
        self._kernel = Signatures(frames - scene, variance).kernel(trained().window)

    def weights(self, y: int, x: int) -> np.ndarray:
        """Return the kernel's row for a pixel, counted from the plane's corner, scaled to 1."""
        pixel = np.zeros(self._shape, np.float32)
        pixel[y, x] = 1
        row = np.maximum(self._kernel @ pixel.ravel(), 0).reshape(self._shape)
        row[y, x] = row.max() or 1
        return row / row[y, x]
