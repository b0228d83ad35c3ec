"""Pixels that stand out from their neighbours as nothing can that came through the optics.

The excursions of a camera's noisy pixels are noise, and go. Hot and dead pixels lie further out.
They are set aside while a block is denoised, and removed only on request, with cosmic rays.
"""

from collections.abc import Sequence

import numpy as np

from napari_nlden.compute.defects.neighbours import CORNERS, RING, SIDES, SQUARE, around, candidates
from napari_nlden.compute.noise import Noise
from napari_nlden.compute.noise.frequencies import KX, KY, SIZE

DEAD = (9.0, 11.0)  # a dark pixel is dead, and stays, from about this many standard deviations on

# Hot pixels. A *range* is that of a pixel's eight neighbours, from the second lowest to the second
# highest. A spot that came through the optics would raise it too.
_DEVIATIONS = 8.0  # how far a hot pixel stands out, in standard deviations of the noise
_RANGES = 3.0  # and in ranges
_USUAL_RANGE = 1.7  # in pure noise, in standard deviations
_UNEVEN_MARGIN = 2.5  # times _DEVIATIONS, where the noise may be several times that of its level

# Heavy tails. In Gaussian noise, 1 pixel in 100,000 lies _TAIL deviations below its neighbours.
_TAIL = 4.5
_TAIL_RANGES = 1.5  # only pixels that stand out by so many ranges are looked at
_LEAST_TAIL = 1e-4  # a tail is heavy if it holds this share of the pixels,
_FEWEST_IN_TAIL = 4  # and at least this number,
_LEAST_LONE = 0.25  # and if this share of them has no dark pixels beside it
_TAIL_REACH = (6.0, 2.0)  # times the depth of nine in ten of them and of the deepest, if less

# Excursions of noisy pixels; tuned on the sCMOS draws for validation.
_HALF_SHRUNK = 3.0  # at this many standard deviations, an excursion is halved
_SHRUNK_RANGES = 0.5  # only pixels that stand out by so many ranges are looked at
_LEFT_BY_SHRINKING = 0.3  # more noise at the lowest frequencies: 0.2 to 0.3 on those draws
_SHARPEST = 0.22  # of a point's light in each of the next pixels, at a PSF of σ 0.6
_CHANCE = 0.68  # the standard deviation of the four next pixels' median, less the ring's
_SPOT = (2.0, 3.5)  # so many of those tell a spot, which is left whole

# Defects have edges that are sharper than those of a PSF of σ 0.6.
_DEFECT = 5.5  # how far one stands out, in standard deviations
_THIN = 0.25  # either its two neighbours along an axis have under this share of its height,
_STEEP = 0.06  # or one neighbour has under this share
_ROUNDS = 3
_PLAIN = 5.0  # times the range of the ring around it, which in a busy specimen is large
_PLATEAU = 1.25  # a pixel with a neighbour so many times as high is on a spot's flank


def _is_measurable(block: np.ndarray, noise: Noise) -> bool:
    return noise.sigma > 0 and min(block.shape[-2:]) >= 3


def _raised(block: np.ndarray, found: np.ndarray) -> np.ndarray:
    """Return how far the four next pixels lie above the ring around them, as a spot's do."""
    sides, ring = (np.median(around(block, found, each), axis=0) for each in (SIDES, RING))
    return sides - ring


def measure_tail(samples: Sequence[np.ndarray], noise: Noise) -> float:
    """Return how far a camera's noisy pixels stray, or 0 if the samples show none.

    They are told by dark excursions of one pixel, which neither the optics nor a photon makes.
    """
    depths, pixels = [np.empty((3, 0))], 0
    for sample in samples:
        if _is_measurable(sample, noise) and min(sample.shape[-2:]) > 3:
            found, levels = candidates(sample, _TAIL_RANGES)
            depth = levels - sample.take(found)
            variances = np.maximum(noise.variance(levels), noise.sigma**2 / 4)
            dark = depth > _TAIL * np.sqrt(variances)
            found = found[dark]
            depth = depth[dark]
            variances = variances[dark]
            # Only where the surroundings show nothing but noise, and against their own scatter.
            low, high = np.quantile(around(sample, found, SQUARE), (0.16, 0.84), axis=0)
            local = np.maximum(((high - low) / 2) ** 2, variances)
            score = np.where(local < 4 * variances, depth / local**0.5, 0)
            depths.append(np.array([depth, score, _raised(sample, found)]))
            pixels += sample.size
    depth, score, raised = np.hstack(depths)
    counted = (score > _TAIL) & (score < DEAD[0])
    # Half of a camera's have their next pixels above the ring, and hardly any dark spot does.
    count = np.count_nonzero(counted)
    lone = np.count_nonzero(raised[counted] > 0)
    if count < max(_FEWEST_IN_TAIL, _LEAST_TAIL * pixels) or lone < _LEAST_LONE * count:
        return 0.0
    return float(min(_TAIL_REACH * np.quantile(depth[score > _TAIL], (0.9, 1), method="lower")))


def once_shrunk(noise: Noise) -> Noise:
    """Add the correlation that `shrink_excursions` leaves, which is too slight for the estimate."""
    if not noise.tail:
        return noise
    beside = (np.cos(np.pi * KY / SIZE) + np.cos(np.pi * KX / SIZE)).reshape(SIZE, SIZE) / 2
    least = np.where(beside > 0, 1 + _LEFT_BY_SHRINKING * beside, 0)
    return noise.with_spectrum(np.maximum(noise.spectrum, least))


def shrink_excursions(block: np.ndarray, noise: Noise) -> float:
    """Draw lone pixels towards their neighbours, in place, if the noise has a heavy tail.

    The further out a value lies, the likelier it is from a noisy pixel, and the less it tells:
    a redescending influence function (Hampel, JASA 69, 1974). Returns the energy taken out.
    """
    if not noise.tail or not _is_measurable(block, noise):
        return 0.0
    found, levels = candidates(block, _SHRUNK_RANGES)
    excess = block.take(found) - levels
    # The optics spread a spot over the next pixels too, so as much as they bear out is kept.
    deviations = np.sqrt(noise.variance(levels))
    raised = np.sign(excess) * _raised(block, found) / (_CHANCE * deviations)
    borne_out = np.maximum(raised - 1, 0) * _CHANCE * deviations / _SHARPEST
    excess *= np.maximum(1 - borne_out / np.abs(excess), 0) * np.interp(raised, _SPOT, (1, 0))
    # A third of the way up, which allows for the skew of few photons (Wilson and Hilferty).
    variances = noise.variance(levels + np.maximum(excess, 0) / 3)
    ranked = np.sort(around(block, found, np.vstack([SIDES, CORNERS])), axis=0)
    scatter = np.maximum(np.sqrt(variances), (ranked[-2] - ranked[1]) / _USUAL_RANGE)
    score = (excess / (_HALF_SHRUNK * scatter)) ** 4
    taken = np.where(np.abs(excess) < noise.tail, excess * score / (1 + score), 0)
    block.flat[found] -= taken
    block += block.dtype.type(taken.sum() / block.size)
    return float(taken @ taken)


def level_hot_pixels(
    block: np.ndarray, noise: Noise, *, in_time: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Bring the hot and dead pixels of a block to their neighbours' level, in place.

    Returns their flat indices, and what each has lost. With ``in_time`` the first axis is time, and
    a steady pixel must be hot in all frames, or its mean over them would be wrong.
    """
    if not _is_measurable(block, noise):
        return np.empty(0, np.intp), np.empty(0)
    found, levels = candidates(block, _RANGES)
    excess = block.take(found) - levels
    # The variance half way up, or one photon in the dark would count as hot.
    least = _DEVIATIONS * (_UNEVEN_MARGIN if noise.uneven else 1)
    hot = np.abs(excess) > least * np.sqrt(noise.variance(levels + excess / 2))
    found = found[hot]
    levels = levels[hot]
    excess = excess[hot]
    # The sharpest point still raises the next pixels above the ring around them.
    chance = np.sqrt(noise.variance(levels)) / np.abs(excess)
    hot = _raised(block, found) / excess < _SHARPEST / 2 + chance
    if in_time:
        places = found % block[0].size
        usual = np.median(block.reshape(len(block), -1)[:, places], axis=0) - levels
        hot &= (usual / excess < 0.5) | (np.bincount(places, hot)[places] == len(block))
    block.flat[found[hot]] = levels[hot]
    return found[hot], excess[hot]


def remove_defects(block: np.ndarray, noise: Noise) -> None:
    """Replace dead pixels, hot pixels and the tracks of cosmic rays by a local median, in place.

    They are told from the specimen by edges too sharp for the optics (van Dokkum, PASP 113, 2001).
    """
    from scipy import ndimage  # slow to import, and only this option needs it

    if not _is_measurable(block, noise):
        return
    levels = ndimage.median_filter(block, 5, axes=(-2, -1), mode="mirror")
    deviations = np.sqrt(noise.variance(levels)) * (_UNEVEN_MARGIN if noise.uneven else 1)
    for _ in range(_ROUNDS):  # a thick track loses its edge, and then its core
        found = np.flatnonzero(np.abs(block - levels) > _DEFECT * deviations)
        level = levels.take(found)
        deviation = deviations.take(found)
        excess = block.take(found) - level
        # The median lies high on a spot's flank, so heights are taken from the foot of the ring.
        ring = np.sort(around(block, found, RING), axis=0)
        foot = np.where(excess > 0, np.minimum(ring[1], level), np.maximum(ring[-2], level))
        shares = (around(block, found, SIDES) - foot) / (excess + level - foot)
        for axis, at in zip((-2, -1), np.unravel_index(found, block.shape)[-2:], strict=True):
            # At an edge, the rest of a spot may lie outside.
            across = np.ix_(SIDES[:, axis] != 0, (at == 0) | (at == block.shape[axis] - 1))
            shares[across] = np.maximum(shares[across], 1)
        doubt = deviation / np.abs(excess)
        thin = np.minimum(shares[0] + shares[1], shares[2] + shares[3]) / 2 + doubt < _THIN
        steep = (shares.min(axis=0) + 2 * doubt < _STEEP) & (shares.max(axis=0) < _PLATEAU)
        plain = ring[-3] - ring[2] < np.abs(excess) / _PLAIN + deviation
        photons = np.abs(excess) < _DEFECT * np.sqrt(noise.variance(level + excess / 3))
        defect = (thin | steep) & plain & ~photons
        block.flat[found[defect]] = level[defect]
