"""Use the noise that training measured, as far as an image fits it."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from napari_nlden.compute.model.parts import Profile
from napari_nlden.compute.noise import Noise
from napari_nlden.compute.noise.frequencies import KX, KY, RADIUS, ring
from napari_nlden.compute.noise.patches import Blocks, measure
from napari_nlden.compute.noise.quiet import survey

_AXES = (KY == 0) | (KX == 0)  # where stripes lie
_RELIABLE = np.where(_AXES, 3, 6) < RADIUS
# Squares of 4×4 frequencies off the axes, but for the first, which the specimen fills.
_SQUARES = np.array([square == KY // 4 * 4 + KX // 4 for square in range(1, 16)]) & ~_AXES
_RINGS = np.array([ring(*ends) for ends in pairwise((0, 2.5, 4, 6, 9, 22))]) & ~_AXES
_FLOOR = 0.03  # a spectrum is not known more closely than this
_TRUSTED = 0.6  # of a band's energy: an estimate that explains less has missed the noise there
# Ratios of variances beyond which an image plainly does not fit.
_OTHER_STRENGTH, _OTHER_GRAIN = 1.5, 2.0
# Shares of the noise, between which what was measured takes over from the estimate.
_DISAGREEMENT = (0.08, 0.16)

_MISFIT = (
    "The noise does not fit what the model was trained on: {}, so it was estimated from the image; "
    "train on images like this one."
)


class Look:
    """How the noise of some planes looks without a target. ``blind`` is its estimate."""

    def __init__(self, blind: Noise, blocks: Blocks) -> None:
        self.levels = blocks.levels
        self._quiet = survey(blocks, blind.variance(blocks.levels)).quiet
        self._found = blind.spectrum.ravel()

    @classmethod
    def of(cls, blind: Noise, planes: Sequence[np.ndarray]) -> "Look | None":
        """Look at the planes, if they show any noise."""
        blocks = measure(planes) if blind.sigma > 0 else None
        return cls(blind, blocks) if blocks is not None and blocks.noisy else None

    def scale(self, spectrum: np.ndarray) -> float:
        """Return what multiplies the estimate's curve if the noise has this spectrum."""
        quiet, found = (_ratios(_SQUARES, x, spectrum) for x in (self._quiet, self._found))
        # The specimen disturbs least the bands that have least energy for their noise.
        weights = (quiet.min() / quiet) ** 8
        explained = weights @ found > _TRUSTED * weights @ quiet
        return float(np.average(found if explained else quiet, weights=weights))

    def allows(self, noise: np.ndarray) -> bool:
        """Say whether no band has far more noise than this spectrum, nor far less energy."""
        return bool(
            _ratios(_SQUARES, np.minimum(self._found, self._quiet), noise).max() < _OTHER_GRAIN
            and _ratios(_RINGS, self._quiet, noise).min() > 1 / _OTHER_GRAIN
        )


def _ratios(bands: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    above, below = (bands @ (x.ravel() + _FLOOR) for x in (first, second))
    return above / below


def adopt(
    profiles: Sequence[Profile], blind: Noise, planes: Sequence[np.ndarray]
) -> tuple[Noise, str]:
    """Return the noise of some planes, and a sentence if they plainly fit no profile.

    ``blind`` is the estimate from the planes alone, which stands in that case.
    """
    if not profiles or (look := Look.of(blind, planes)) is None:
        return blind, ""
    fits = []
    for profile in profiles:
        spectrum = np.array(profile.spectrum)
        scale = look.scale(spectrum)
        true, apparent = _curves(profile, look.levels)
        if look.allows(scale * np.median(true / apparent) * spectrum):
            ratios = scale * blind.variance(look.levels) / apparent
            fits.append((float(np.median(ratios)), scale, profile))
    if not fits:
        return blind, _MISFIT.format("its grain differs")
    ratio, scale, profile = min(fits, key=lambda fit: abs(np.log(fit[0])))
    if not 1 / _OTHER_STRENGTH < ratio < _OTHER_STRENGTH:
        return blind, _MISFIT.format(f"it is {np.sqrt(ratio):.2g} times as strong")
    # The estimate's own levels, since the loops along a curve are compiled for each length.
    own, (true, apparent) = scale * blind._variances, _curves(profile, blind._levels)
    # That is the measured curve where the image looks as those of the training did, and the
    # image's own where looks did not deceive in training.
    curve = np.median([true, own, own * true / apparent], axis=0)
    # What the estimate finds counts too where it is reliable: in stripes, which come and go or lie
    # in the target as well, and in the finest detail.
    found = blind.spectrum / scale * _RELIABLE.reshape(blind.spectrum.shape)
    spectrum = np.maximum(profile.spectrum, found)
    return _towards(blind, curve * spectrum.mean(), spectrum / spectrum.mean(), look.levels), ""


def _towards(blind: Noise, curve: np.ndarray, spectrum: np.ndarray, levels: np.ndarray) -> Noise:
    """Correct an estimate, unless by so little that flaws of the targets could account for it."""
    measured = replace(blind, _variances=curve).variance(levels).mean() * spectrum
    estimated = blind.variance(levels).mean() * blind.spectrum
    trust = np.interp(np.abs(measured - estimated).sum() / measured.sum(), _DISAGREEMENT, (0, 1))
    if trust == 0:
        return blind
    curve = trust * curve + (1 - trust) * blind._variances
    noise = replace(
        blind,
        gain=float(blind.gain * curve[-1] / blind._variances[-1]),
        read_noise=float(np.sqrt(curve[0])),
        spectrum=trust * spectrum + (1 - trust) * blind.spectrum,
        _variances=curve,
    )
    return replace(noise, sigma=float(np.sqrt(noise.variance(levels).mean())))


def _curves(profile: Profile, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the true and the apparent variance; beyond the measured levels, both grow alike."""
    levels, *curves = np.transpose(profile.curve)
    growth = 1 + profile.gain * np.maximum(at - levels[-1], 0) / curves[0][-1]
    true, apparent = (growth * np.interp(at, levels, curve) for curve in curves)
    return true, apparent
