"""Measure a microscope's noise from the difference between images and their targets."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from napari_nlden.compute.model.parts import Profile
from napari_nlden.compute.noise import patches
from napari_nlden.compute.noise.frequencies import RADIUS, SIZE, smooth
from napari_nlden.compute.profiles import Match, apparent, group_by_level
from napari_nlden.compute.residual.measures import transform, varied

_PIXELS = 2**20  # the most that are read
_FEWEST_BLOCKS = 16  # which may overlap by half
_FEWEST_PIXELS = 512  # behind a point of the curve, which then scatters by about 6 %
_BLUR = 1.5  # pixels, of the Gaussian that shows the specimen
_TILE = 32  # pixels a side, of an area that may have moved
# The limits of the properties of `Difference`, set by hand on the training pairs and simulations.
_NOISIER = 0.35
_MOVED = 0.5
_STILL = 0.25
_EDGES = 3
# The prior of the share: between that of a second frame and that of a clean target, give or take.
# Tuned on bright, sharp validation draws of `recipes.draws`.
_USUAL_SHARE = 0.7
_SHARE_DOUBT = 0.15
_OUTLIER = 4.0  # no block counts for more than this many times its share of the noise


class Difference(NamedTuple):
    """What the difference between images and their targets shows."""

    # The images' own noise; ``None`` if not even they fit one curve and one spectrum.
    profile: Profile | None
    # That noise's share of the difference: 1 for clean targets, and 1/2 for second frames.
    share: float
    # The share of the coarse difference that, tile by tile, looks like a change of the specimen.
    likeness: float
    # The coarse difference's energy at the specimen's edges over that elsewhere; 1 for noise.
    at_edges: float

    @property
    def noisier_target(self) -> bool:
        """Whether the targets clearly hold more noise than the images."""
        return self.share < _NOISIER

    @property
    def moved(self) -> bool:
        """Whether the difference is more the specimen than noise."""
        return self.likeness > _MOVED

    @property
    def still(self) -> bool:
        """Whether nothing hints at a change, which frames must show to serve as targets."""
        return self.likeness < _STILL and self.at_edges < _EDGES


def measure_difference(
    noisy: Sequence[np.ndarray], targets: Sequence[np.ndarray]
) -> Difference | None:
    """Measure planes of one channel, at one exposure, in which NaN marks pixels to ignore.

    Returns ``None`` if they are too small, or do not differ.

    Notes
    -----
    With ``d = f − t``, the mean of ``d·f`` is the variance of the noise in ``f``, however noisy
    ``t`` is. Where the specimen is strong that mean scatters widely, so it only sets the scale,
    and ``d²`` gives the curve and the spectrum.
    """
    step = -(-sum(plane.size for plane in noisy) // _PIXELS)
    pairs = [
        (np.where(np.isnan(target), np.nan, image.astype(float)), target.astype(float))
        for image, target in zip(noisy[::step], targets[::step], strict=True)
        if min(image.shape) >= SIZE and np.isfinite(image + target).any()
    ]
    images = [image for image, _ in pairs]
    given = transform(images, SIZE // 2)
    gaps = transform([image - target for image, target in pairs], SIZE // 2)
    # What rounding leaves of an exact copy is no difference.
    usable = np.abs(gaps[:, 1:]).sum(axis=1) > 1e-4 * np.abs(given[:, 1:]).sum(axis=1)
    usable &= varied(given)
    if usable.sum() < _FEWEST_BLOCKS:
        return None
    given, gaps = given[usable], gaps[usable]
    share = _share(given, gaps)
    # This blend's noise is uncorrelated with the difference.
    blends = [image + share * (target - image) for image, target in pairs]
    specimens = list(map(_blurred, blends))
    planes = [_aligned(f - t, specimen) for (f, t), specimen in zip(pairs, specimens, strict=True)]
    energies = share * transform(planes, SIZE // 2)[usable] ** 2
    textures = np.sum(transform(specimens, SIZE // 2)[usable, 1:] ** 2, axis=1)
    # Blocks of a crowded specimen all have one level, so only pixels show how the noise rises.
    squares = share * np.concatenate(planes, axis=None) ** 2
    squares = np.minimum(squares, _OUTLIER * np.nanquantile(squares, 0.999))  # hot pixels
    values = np.array([*(np.concatenate(x, axis=None) for x in (specimens, blends)), squares])
    values = values[:, np.isfinite(values).all(axis=0)]
    groups = group_by_level(values[0], _FEWEST_PIXELS)
    blurred, levels, curve = np.transpose([values[:, group].mean(axis=1) for group in groups])
    curve = np.maximum(curve, 1e-4 * curve.mean())  # clipped areas have no noise at all
    lifted = np.maximum(curve, np.median(curve) / 10)  # or lone photons would pass for a change
    deviations = [np.sqrt(_blurred(np.interp(one, blurred, lifted))) for one in specimens]
    levels, firsts = np.unique(levels, return_index=True)
    spectrum = _spectrum(energies, np.interp(given[:, 0] / SIZE, levels, curve[firsts]), textures)
    curve = curve[firsts] * spectrum.mean()
    spectrum = spectrum / spectrum.mean()
    weights = 1 / (curve + np.median(curve))
    gain = np.polyfit(levels - levels[0], curve, 1, w=weights)[0] if len(levels) > 1 else 0
    profile = None
    if (blocks := patches.measure(images)) is not None and blocks.noisy:
        at, seen, _ = apparent(blocks, spectrum)
        seen = curve * np.interp(levels, at, seen / np.interp(at, levels, curve))
        rows = np.column_stack([levels, curve, seen])
        table = spectrum.reshape(SIZE, SIZE)
        profile = Profile(rows.tolist(), max(gain, 0), table.tolist())
        profile = profile if Match(profile, blocks).fits else None
    # For each plane, in units of the noise: the coarse difference, what alignment leaves of it,
    # and the specimen's terms.
    changes = [
        np.array([_blurred(image - target), _blurred(plane), *_terms(specimen)]) / deviation
        for (image, target), plane, specimen, deviation in zip(
            pairs, planes, specimens, deviations, strict=True
        )
    ]
    return Difference(profile, share, _likeness(changes), _at_edges(changes))


def _share(given: np.ndarray, gaps: np.ndarray) -> float:
    """Regress the images' coefficients on those of the difference; both have a row a block."""
    scale = np.mean(gaps[:, 1:] ** 2, axis=1, keepdims=True)
    scale += 0.1 * np.median(scale)
    own, apart = (np.mean(x**2 / scale, axis=0) for x in (given, gaps))
    # Most weight goes to the frequencies at which the specimen is weakest.
    weights = np.where(RADIUS > 3, (smooth(apart) / smooth(own + apart)) ** 4, 0)
    both, apart = (np.vecdot(x * gaps / scale, weights) for x in (given, gaps))
    share = both.sum() / apart.sum()
    # A specimen that is far above the noise at every frequency leaves little but the prior.
    variance = 2 * np.sum((both - share * apart) ** 2) / apart.sum() ** 2  # blocks overlap
    share += (_USUAL_SHARE - share) * variance / (variance + _SHARE_DOUBT**2)
    return float(np.clip(share, 0.01, 1))


def _blurred(plane: np.ndarray) -> np.ndarray:
    """Blur the pixels that are known, and leave the others NaN."""
    known = np.isfinite(plane)
    total, weight = (
        ndimage.gaussian_filter(part, _BLUR) for part in (np.where(known, plane, 0.0), known / 1)
    )
    return total / np.where(known, weight, np.nan)


def _aligned(gap: np.ndarray, specimen: np.ndarray) -> np.ndarray:
    """Take out of a difference what a slight change of exposure, place or focus explains."""
    terms = np.nan_to_num(_terms(specimen)).reshape(-1, gap.size)
    normal = np.vecdot(terms[:, None], terms)
    right = np.vecdot(terms, np.nan_to_num(gap.ravel()))
    explained = np.einsum("i,ij", np.linalg.lstsq(normal, right)[0], terms)
    rest = gap - explained.reshape(gap.shape)
    return rest - np.nanmean(rest)


def _spectrum(energies: np.ndarray, variances: np.ndarray, textures: np.ndarray) -> np.ndarray:
    """Average the blocks' energies over their variances, frequency by frequency."""
    kept = np.minimum(_OUTLIER * variances / energies.mean(axis=1), 1) ** 2
    # Where dark and bright areas differ in their spectrum, the noisier ones matter more. But
    # where the specimen is strong, any flaw of the target passes for noise.
    busy = 1 + textures / variances
    worth = np.sqrt(variances) / (1 + (busy / np.median(busy)) ** 2)
    worth /= worth.sum()
    spectrum = np.einsum("b,bk", worth * kept / variances, energies)
    return _steadied(spectrum, error=2 * np.linalg.norm(worth))


def _steadied(spectrum: np.ndarray, error: float) -> np.ndarray:
    """Smooth a spectrum as far as its relative ``error`` allows, but not across stripes."""
    logs = np.log(spectrum + 1e-4 * spectrum.mean()).reshape(SIZE, SIZE)
    logs[0, 0] = max(logs[0, 1], logs[1, 0])  # a block's mean holds whatever changed slowly
    axes = (logs.mean(axis=0) + logs.mean(axis=1, keepdims=True) - logs.mean()).ravel()
    fitted = axes + smooth(logs.ravel() - axes)
    misfit = logs.ravel() - fitted
    steady = np.exp(fitted + misfit**3 / (misfit**2 + (3 * error) ** 2))
    return steady * np.mean(np.exp(logs.ravel()) / steady)


def _likeness(changes: list[np.ndarray]) -> float:
    explained = total = 0.0
    for maps in changes:
        side = min(_TILE, *maps.shape[1:])
        tiles = sliding_window_view(np.nan_to_num(maps), (side, side), (1, 2))[:, ::side, ::side]
        tiles = tiles.reshape(len(maps), -1, side * side)
        coarse, _, *terms = tiles - tiles.mean(axis=2, keepdims=True)
        basis = np.linalg.qr(np.stack(terms, axis=-1))[0]
        # A tile that is turned round keeps its spectrum, and shows what chance explains.
        found, chance = (
            np.sum(np.einsum("tp,tpk->tk", tile, basis) ** 2) for tile in (coarse, coarse[:, ::-1])
        )
        explained = explained + found - chance
        total = total + np.sum(coarse**2) - chance
    return float(explained / total)


def _at_edges(changes: list[np.ndarray]) -> float:
    values = np.hstack([maps.reshape(len(maps), -1) for maps in changes])
    _, coarse, _, down, across, _ = values[:, np.isfinite(values).all(axis=0)] ** 2
    flat, steep = np.quantile(slopes := down + across, [0.5, 0.9])
    return float(coarse[slopes >= steep].mean() / coarse[slopes <= flat].mean())


def _terms(specimen: np.ndarray) -> np.ndarray:
    """What a slight change of exposure, place or focus adds."""
    centred = specimen - np.nanmean(specimen)
    return np.array([centred, *np.gradient(centred), ndimage.laplace(centred)])
