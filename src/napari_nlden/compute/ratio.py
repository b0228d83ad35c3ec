"""One kernel for all channels, so that their ratios are not biased.

Once its kernel is fixed, ``(λI + μL) u = λf`` is linear in ``f``. Channels in a fixed ratio then
stay in it, each keeps its total, and none gets light from another. The kernel's features come from
two images: the denoised *sum* of the channels shows where the specimen ends, and their *contrast*
shows where the ratio changes. ``python -m recipes.ratio`` learns its window.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from napari_nlden.compute import weights as stored
from napari_nlden.compute.channel import Channel
from napari_nlden.compute.features.filters import Padded
from napari_nlden.compute.features.values import radius
from napari_nlden.compute.graph import Graph
from napari_nlden.compute.model import Model
from napari_nlden.compute.noise.frequencies import ring
from napari_nlden.compute.restore import applied
from napari_nlden.compute.system import System, precision

TRAINED_FILE = stored.FOLDER / "ratio.json"
INPUTS = {"filters": ("contrast", "denoised sum")}  # as `features` gives them
REACH = 48  # pixels, beyond which the solve carries nothing that shows against the noise
_LEAST_SIGNAL = 0.01  # of the noise's energy, so that channels which show nothing count alike
_CONTRAST_WIDTH = 2.0  # pixels, of the Gaussian mean that makes the contrast visible
# A graph Laplacian rolls off too slowly to remove the finest noise, so ``f`` is band-limited by a
# Gaussian first. Both numbers were set on seed 10 of `benchmarks.measuring` and on fibres.
_BAND_WIDTH = 1.2  # pixels
_BRIGHT = 20.0  # the sum's range over its noise, from which on that width falls as the root of it


class Guide(NamedTuple):
    """How the channels are combined, and what was measured of their sum."""

    channel: Channel
    weights: tuple[float, ...]  # of each channel in the sum
    contrasts: tuple[float, ...] = ()  # and in the contrast, whose noise is then about 1
    level: float = 0.0  # the contrast's mean


@cache
def trained() -> Model:
    stored.check_inputs(TRAINED_FILE, INPUTS)
    return Model.load(TRAINED_FILE)


def weights_of(channels: Sequence[Channel]) -> tuple[float, ...]:
    """Return each channel's signal over its noise's variance (maximum-ratio combining).

    So the sum is the same in whatever units a channel is stored. One without noise is left out.
    """
    weights = []
    for channel in channels:
        energy = channel.calibration.energy
        signal = 1.0 if energy is None else max(energy.ravel()[ring(0.5, 3)].mean() - 1, 0)
        sigma = _sigma(channel)
        weights.append(float(np.sqrt(signal + _LEAST_SIGNAL) / sigma) if sigma else 0.0)
    return tuple(weights)


def contrasts_of(
    samples: Iterable[Sequence[np.ndarray]], channels: Sequence[Channel], weights: Sequence[float]
) -> tuple[float, ...]:
    """Return the combination of channels that varies most, once their sum is accounted for.

    It is their first principal component, in units of the noise. Each sample is one finite plane of
    every channel.
    """
    sigmas = np.array([_sigma(channel) for channel in channels])
    scales = np.divide(1, sigmas, out=np.zeros_like(sigmas), where=sigmas > 0)
    rows = [np.array([_smooth(plane)[::4, ::4].ravel() for plane in planes]) for planes in samples]
    covariance = np.cov(scales[:, None] * np.hstack(rows), bias=True)
    in_sum = np.multiply(weights, sigmas)
    # Regress each channel on the sum. What is left is 0 wherever the ratio is the usual one.
    slopes = covariance @ in_sum / (in_sum @ covariance @ in_sum + 1e-300)
    rest = np.eye(len(channels)) - np.outer(slopes, in_sum)
    contrast = np.linalg.eigh(rest @ covariance @ rest.T)[1][:, -1] @ rest
    contrast *= np.sign(contrast[np.abs(contrast) > 1e-6][:1].sum()) or 1
    return tuple((scales * contrast / (np.linalg.norm(contrast[sigmas > 0]) or 1)).tolist())


def weighted_sum(planes: Iterable[np.ndarray], weights: Sequence[float]) -> np.ndarray:
    """Return a combination of the channels, in float64. It is NaN where any of them is."""
    terms = (np.float64(w) * plane for plane, w in zip(planes, weights, strict=True) if w)
    return np.asarray(sum(terms))


def features(planes: Sequence[np.ndarray], denoised_sum: np.ndarray, guide: Guide) -> np.ndarray:
    """Return the contrast and the sum of finite planes, each in units of its own noise."""
    noise = guide.channel.noise
    assert noise is not None
    contrast = np.broadcast_to(weighted_sum(planes, guide.contrasts), denoised_sum.shape)
    variances = np.maximum(noise.variance(_smooth(denoised_sum)) / noise.sigma**2, 0.05)
    significance = _smooth(contrast - guide.level) / np.sqrt(variances)
    return np.array([significance, noise.stabilise(denoised_sum)], np.float32)


def band_limited(plane: np.ndarray, guide: Guide) -> np.ndarray:
    """Return the right-hand side ``f`` of one channel, which has the plane's total."""
    from scipy import ndimage  # slow to import, and the default for a plane does without

    brightness = max(guide.channel.calibration.contrast / _BRIGHT, 1)
    return ndimage.gaussian_filter(plane, _BAND_WIDTH / np.sqrt(brightness))


def shared_system(model: Model, images: np.ndarray, guide: Guide, strength: float = 1.0) -> System:
    """Assemble the kernel on the `features`. `System.for_image` gives it each channel.

    To the model's filters, the contrast is the ``image`` and the sum is the ``pilot``.
    """
    model = applied(replace(model, mu=model.mu * strength), guide.channel.calibration)
    images = images.astype(precision(model), copy=False)
    margin = max(radius(feature) for window in model.windows for feature in window.features)
    contrast, summed = (Padded(image, margin, model.padding) for image in images)
    return System(
        model=model,
        graph=Graph(model, contrast, summed),
        lam=model.lam,
        mu=model.mu,
        values=images[1],
        centre=0.0,
        scale=1.0,
        wiener=None,
        pilot=images[1],
        noise=None,
        solves_for_change=True,
    )


def _smooth(plane: np.ndarray) -> np.ndarray:
    from scipy import ndimage

    return ndimage.gaussian_filter(plane, _CONTRAST_WIDTH, output=float)


def _sigma(channel: Channel) -> float:
    return channel.noise.sigma if channel.noise else 0.0
