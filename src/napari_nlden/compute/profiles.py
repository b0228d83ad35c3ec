"""Use the noise that training measured, as far as an image fits it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_nlden.compute.model.parts import Profile
from napari_nlden.compute.noise import Noise
from napari_nlden.compute.noise.frequencies import KX, KY
from napari_nlden.compute.noise.patches import measure
from napari_nlden.compute.noise.quiet import survey

# Squares of 4×4 frequencies, but for the first, which the specimen fills.
_SQUARES = np.array([square == KY // 4 * 4 + KX // 4 for square in range(1, 16)]) / 16
_FLOOR = 0.01  # the spectrum is not known more closely than this
_TRUSTED = 0.6  # of a band's energy: an estimate that explains less has missed the noise there
# Ratios of variances, as logarithms.
_SAME, _PLAINLY_OTHER, _OTHER_SPECTRUM = np.log([1.15, 1.5, 2.0])

_MISFIT = "The noise does not fit the microscope that the model was trained on"


def adopt(
    profiles: Sequence[Profile], blind: Noise, planes: Sequence[np.ndarray]
) -> tuple[Noise, str]:
    """Return the noise of some planes, and a sentence if they plainly fit no profile.

    ``blind`` is the estimate from the planes alone. Another gain or scale keeps a profile's
    spectrum and changes only its curve; another spectrum leaves the estimate as it is.
    """
    blocks = measure(planes) if profiles and blind.sigma > 0 else None
    if blocks is None or not blocks.noisy:
        return blind, ""
    variances = blind.variance(blocks.levels)
    quiet, found = (
        _SQUARES @ spectrum.ravel() + _FLOOR
        for spectrum in (survey(blocks, variances).quiet, blind.spectrum)
    )
    fits = []
    for profile in profiles:
        known = _SQUARES @ np.ravel(profile.spectrum) + _FLOOR
        # The estimate gives the strength, in the band where the specimen disturbs it least.
        band = np.argmin(quiet / known)
        scale = (found if found[band] > _TRUSTED * quiet[band] else quiet)[band] / known[band]
        if np.log(np.max(found / known) / scale) < _OTHER_SPECTRUM:
            ratio = np.median(scale * variances / _curve(profile, blocks.levels))
            fits.append((float(np.log(ratio)), scale, profile))
    if not fits:
        return blind, f"{_MISFIT}: its grain differs, so it was estimated from the image alone."
    misfit, scale, profile = min(fits, key=lambda fit: abs(fit[0]))
    # The estimate's own levels, since the loops along a curve are compiled for each length.
    curve = scale * blind._variances
    if abs(misfit) < _SAME:
        (low, _), *_, (high, _) = profile.curve * 2
        # Beyond the levels that were measured, the curve goes on as the estimate's does.
        nearest = np.clip(blind._levels, low, high)
        curve = np.exp(misfit) * _curve(profile, nearest) * blind._variances / blind.variance(nearest)
    noise = replace(
        blind,
        gain=float(blind.gain * curve[-1] / blind._variances[-1]),
        read_noise=float(np.sqrt(curve[0])),
        spectrum=np.array(profile.spectrum),
        _variances=curve,
    )
    noise = replace(noise, sigma=float(np.sqrt(noise.variance(blocks.levels).mean())))
    if abs(misfit) < _PLAINLY_OTHER:
        return noise, ""
    return noise, (
        f"{_MISFIT}: it is {np.exp(misfit / 2):.2g} times as strong, so its strength was "
        "estimated from the image."
    )


def _curve(profile: Profile, at: np.ndarray) -> np.ndarray:
    levels, variances = np.transpose(profile.curve)
    return np.interp(at, levels, variances) + profile.gain * np.maximum(at - levels[-1], 0)
