"""Non-stationary noise: its strength changes with place or plane, at one brightness.

Flat fields, mosaics and bleach corrections leave such noise. Its strength is read in the highest
frequencies that hold noise, and the band below them tells whether that reading is texture:
noise raises both bands alike, and texture the lower one more.
"""

import numpy as np

from napari_nlden.compute.noise.bands import filtered
from napari_nlden.compute.noise.frequencies import KX, KY, RADIUS, SIZE, ring
from napari_nlden.compute.noise.level_function import LevelFunction
from napari_nlden.compute.noise.patches import Blocks

_SCATTER = 0.17  # of the log variance from block to block, from which on noise is uneven
_SHARED = 0.15  # the correlation of a block's quarters that such a spread gives to Gaussian noise
_BORNE_OUT = 0.5  # a level function stands if neighbours show this share of its slope
_TILT = 0.25  # between the two bands, as far as chance goes
_BEYOND_TEXTURE = 9.5  # the radius, in DCT steps, that a specimen hardly reaches


def band_weights(spectrum: np.ndarray) -> np.ndarray:
    """Return the weights that average energies over their noise, in the lower and upper band."""
    spectrum = spectrum.ravel()
    filled = spectrum >= 0.2 * np.median(spectrum[ring(3, 6)])
    usable = filled & (RADIUS > 3) & (KY > 0) & (KX > 0)
    first, second = np.quantile(RADIUS[usable], [0.25, 0.6])
    masks = usable & np.array([(first <= RADIUS) & (second >= RADIUS), second <= RADIUS])
    return masks / masks.sum(axis=1, keepdims=True) / spectrum


def is_broad(spectrum: np.ndarray) -> bool:
    """Tell whether noise reaches the frequencies that texture does not, so can be followed."""
    return bool(RADIUS[band_weights(spectrum)[1] > 0].min() >= _BEYOND_TEXTURE)


def is_nonstationary(blocks: Blocks, nlf: LevelFunction, spectrum: np.ndarray) -> bool:
    """Tell whether the blocks that look like pure noise differ by more than chance."""
    if not is_broad(spectrum):
        return False
    ratios = np.vecdot(blocks.energies, band_weights(spectrum)[:, None]) / nlf.at(blocks.levels)
    lower, upper = np.log(ratios[:, ~blocks.clipped] + 0.01)
    tilt = lower - upper
    strength = (lower + upper) / 2
    pure = tilt < _TILT
    if pure.sum() * blocks.independence < 20:
        return False
    chance = np.mean(np.minimum(tilt[pure], 0) ** 2) / max(np.mean(tilt[pure] < 0), 0.1) / 4
    departure = np.clip(strength[pure] - np.median(strength[pure]), -1.5, 1.5)
    return bool(
        np.mean(departure**2) - chance > _SCATTER**2 and _correlation(blocks, nlf) > _SHARED
    )


def _correlation(blocks: Blocks, nlf: LevelFunction) -> float:
    """Return the correlation of the noise's log strength in opposite quarters of a block.

    Lone photons and noisy pixels also make blocks differ, but not a block's quarters alike.
    """
    half = SIZE // 2
    levels, energies = (
        each.reshape(-1, 2, half, 2, half).mean(axis=(2, 4)).reshape(-1, 4)
        for each in (
            blocks.pixels,
            np.square(filtered((blocks.pixels - blocks.pixels.mean()) / blocks.pixels.std())[1]),
        )
    )
    ratios = energies / nlf.at(levels)
    logs = np.log(ratios / ratios.mean() + 0.01)
    logs = np.clip(logs - np.median(logs), -1.5, 1.5)
    logs -= logs.mean()
    return float(np.mean(logs[:, :2] * logs[:, :1:-1]) / (logs.var() + 1e-12))


def local_level_function(blocks: Blocks, nlf: LevelFunction, spectrum: np.ndarray) -> LevelFunction:
    """Flatten a level function as far as blocks that lie side by side do not bear it out.

    If the brighter part of a mosaic had the shorter exposure, a fit over the whole image takes that
    for an effect of brightness. Neighbours share their exposure, so their differences do not.
    """
    fitted = np.log(nlf.at(blocks.levels))
    seen = np.log(blocks.energies @ band_weights(spectrum)[1] + 1e-3 * np.exp(fitted))
    expected, found = np.diff(fitted), np.diff(seen)
    # The slope of one on the other, robustly, since a few pairs lie across a seam.
    telling = np.abs(expected) >= np.quantile(np.abs(expected), 0.5)
    telling &= expected != 0
    if not telling.any():
        return nlf
    power = float(np.clip(np.median(found[telling] / expected[telling]), 0, 1))
    if power > _BORNE_OUT:
        return nlf
    typical = np.exp(fitted.mean())
    return LevelFunction(nlf.levels, typical * (nlf.variances / typical) ** power, nlf.gain * power)


def equalised(blocks: Blocks, nlf: LevelFunction, spectrum: np.ndarray) -> Blocks:
    """Return the blocks, each scaled to the noise that the curve has at its brightness."""
    ratios = np.vecdot(blocks.energies, band_weights(spectrum)[:, None]) / nlf.at(blocks.levels)
    # Both bands count where they agree, or chance would leave the upper one too even.
    ratios[1] = np.minimum(ratios.mean(axis=0), ratios[1] * np.exp(_TILT / 2))
    return blocks.scaled(np.exp(-without_texture(ratios)))


def without_texture(ratios: np.ndarray) -> np.ndarray:
    """Return the logarithm of the upper band's ratio, less what the lower one shows is texture."""
    lower, upper = np.log(ratios + 0.004)
    texture = 1.5 * np.maximum(lower - upper - _TILT, 0)
    return np.maximum(upper - texture, np.minimum(upper, 0))
