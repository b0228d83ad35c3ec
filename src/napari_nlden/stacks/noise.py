"""The noise of a whole array: its estimate, or what the user states."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any, Literal

import numpy as np

from napari_nlden.compute.noise import Noise, white_noise
from napari_nlden.stacks.inputs import as_image, guess_axes_of
from napari_nlden.stacks.layout import Layout
from napari_nlden.stacks.survey import Stated, survey

OneNoise = Noise | float | Literal["white"] | None
NoiseLike = OneNoise | Sequence[OneNoise]  # what `denoise` takes as ``noise``
_CHOICES = '"white", a standard deviation above 0, or what estimate_noise returned'
_RANGE = (1e-30, 1e30)  # of a standard deviation whose inverse float32 still holds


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
    array = as_image(image)
    layout = Layout.of(array.shape, guess_axes_of(array, image) if axes is None else axes)
    noises = tuple(survey(array, layout, channel).noise for channel in layout.channels)
    return noises if len(noises) > 1 else noises[0]


def stated_noises(noise: NoiseLike, channels: int) -> list[Stated]:
    """Check the argument ``noise`` of `denoise`, and return what it states of each channel."""
    several = isinstance(noise, list | tuple) or (isinstance(noise, np.ndarray) and noise.ndim == 1)
    given: Any = noise if several else [noise] * channels
    if len(given) != channels:
        raise ValueError(
            f"noise has {len(given)} entries, but the image has {channels} "
            f"channel{'s' if channels != 1 else ''}; give one for each channel, or one for all"
        )
    return list(map(_stated, given))


def _stated(noise: Any) -> Stated:
    if noise is None:
        return None
    if isinstance(noise, str) and noise == "white":
        return "white"
    if isinstance(noise, Noise):
        if not 0 < noise.sigma < math.inf:
            raise ValueError("the estimate given as noise found none; take it from a noisy image")
        return noise
    if isinstance(noise, bool) or not isinstance(noise, Real):
        shown = repr(noise)[:40] if isinstance(noise, str | bool) else f"a {type(noise).__name__}"
        raise ValueError(f"noise is {shown}; give {_CHOICES}")
    if not _RANGE[0] < float(noise) < _RANGE[1]:
        raise ValueError(f"noise is {noise}; give {_CHOICES}")
    return white_noise(float(noise), 0.0)
