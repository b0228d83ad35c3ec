"""What a model needs to know about a whole channel before it denoises any part of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_nlden.compute.model import Model
from napari_nlden.compute.noise import Noise, estimate
from napari_nlden.compute.noise.field import equalised
from napari_nlden.compute.notes import Note
from napari_nlden.compute.profiles import adopt
from napari_nlden.compute.scales import halve
from napari_nlden.compute.wiener.step import mean_energy

Spacing = Sequence[float | None] | None
_RANGE_SAMPLE = 16384
_FEWEST_PIXELS = 64 * 64  # for a plane to be measured by itself
_MOST_APART = 1.8  # linear interpolation leaves between a half of the deviation and all of it


@dataclass(frozen=True, eq=False)
class Calibration:
    """One channel's noise, and for a Wiener step its mean energy at each frequency.

    ``noise`` is ``None`` for a model that works in the image's own units. ``contrast`` is the
    channel's range, outliers aside, in standard deviations of the noise. ``coarser`` is the same
    for the channel at half its size, if its noise was smoothed or enlarged.
    """

    noise: Noise | None = None
    energy: np.ndarray | None = None
    contrast: float = 0.0
    misfit: Note | None = None  # if the noise is unlike what the model has measured in training
    coarser: "Calibration | None" = None
    # The estimators take the noise's standard deviation to be this many times the measured one.
    noise_factor: float = 1.0

    def overstated(self, factor: float) -> "Calibration":
        """Return the calibration under which the estimators assume so many times the noise."""
        coarser = self.coarser and self.coarser.overstated(factor)
        return replace(self, noise_factor=self.noise_factor * factor, coarser=coarser)


def calibrate(
    model: Model, planes: Sequence[np.ndarray], noise: Noise | None = None, *, adapt: bool = True
) -> Calibration:
    """Measure one channel on planes taken from it. NaN marks pixels to ignore.

    The ``noise`` is estimated unless it is given. With ``adapt``, it yields to what the model has
    measured in training.
    """
    if model.units == "image":
        return Calibration()
    noise = noise or estimate(planes)
    noise, misfit = adopt(model.noises if adapt else (), noise, planes)
    if model.wiener is None or noise.sigma == 0:
        return Calibration(noise, misfit=misfit)
    if noise.uneven:
        planes = [_equalised(plane, noise) for plane in planes]
    return replace(_with_energy(noise, planes), misfit=misfit)


def recalibrated(calibration: Calibration, model: Model, plane: np.ndarray) -> Calibration:
    """Measure one finite plane by itself; the channel's stands if it is small, or far off."""
    assert calibration.noise is not None
    if plane.size < _FEWEST_PIXELS:
        return calibration
    own = calibrate(model, [plane], adapt=False)
    assert own.noise is not None
    if not 1 / _MOST_APART < own.noise.sigma / calibration.noise.sigma < _MOST_APART:
        return calibration
    return own.overstated(calibration.noise_factor)


def _equalised(sample: np.ndarray, noise: Noise) -> np.ndarray:
    """Return a sample as the Wiener step will meet it, once its noise has been made even."""
    if not (known := np.isfinite(sample)).any():
        return sample
    filled = np.where(known, sample, sample[known].mean())
    return np.where(known, equalised(filled, noise)[0], np.nan)


def _with_energy(noise: Noise, samples: Sequence[np.ndarray]) -> Calibration:
    step = 1 + int(np.sqrt(sum(sample.size for sample in samples) / _RANGE_SAMPLE))
    values = np.concatenate([sample[..., ::step, ::step].ravel() for sample in samples])
    values = values[np.isfinite(values)]
    ends = noise.stabilise(np.quantile(values, [0.002, 0.998])) if values.size else np.zeros(2)
    coarser = _with_energy(noise.coarser, list(map(halve, samples))) if noise.coarser else None
    return Calibration(
        noise, mean_energy(samples, noise), float(ends[1] - ends[0]), coarser=coarser
    )
