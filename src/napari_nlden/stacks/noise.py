"""Estimate the noise of a whole array."""

from typing import Any

import numpy as np

from napari_nlden.compute.noise import Noise, estimate
from napari_nlden.compute.restore import Calibration
from napari_nlden.stacks.channels.channel import survey
from napari_nlden.stacks.inputs import as_image, guess_axes_of
from napari_nlden.stacks.layout import Layout


def estimate_noise(image: Any, *, axes: str | None = None) -> Noise | tuple[Noise, ...]:
    """Estimate each channel's noise from the image alone, as `denoise` does.

    Parameters
    ----------
    image, axes
        As for `denoise`. Of a large image, only a sample is read.

    Returns
    -------
    Noise or tuple of Noise
        The estimate; for several channels, one each in the array's order, alpha left out. It
        has ``sigma``, ``gain``, ``offset``, ``read_noise``, ``spectrum`` and ``describe()``.

    Examples
    --------
    >>> image = np.random.default_rng(0).normal(100, 5, (256, 256))
    >>> round(estimate_noise(image).sigma)
    5
    """
    image = as_image(image)
    layout = Layout.of(image.shape, guess_axes_of(image) if axes is None else axes)
    found = (survey(image, layout, channel, _measure)[0].noise for channel in layout.channels)
    noises = tuple(noise for noise in found if noise is not None)
    return noises if len(noises) > 1 else noises[0]


def _measure(samples: list[np.ndarray]) -> Calibration:
    planes = [plane for sample in samples for plane in sample.reshape(-1, *sample.shape[-2:])]
    return Calibration(estimate(planes))
