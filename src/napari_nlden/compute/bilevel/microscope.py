"""Measure a microscope's noise from the difference between images and their targets."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from napari_nlden.compute.model.parts import Profile
from napari_nlden.compute.noise import estimate
from napari_nlden.compute.noise.frequencies import RADIUS, SIZE, smooth
from napari_nlden.compute.profiles import Look, adopt
from napari_nlden.compute.removed import transform, varied

_PIXELS = 2**20
_FEWEST_BLOCKS = 16  # half overlapping; also the fewest behind a point of the curve
_EDGES = (0.02, 0.1, 0.25, 0.45, 0.65, 0.8, 0.9, 0.96, 0.99)  # of those points, as quantiles
_BLUR = 1.5
_TILE = 32
_OUTLIER = 4.0  # no block counts for more than this many times its share of the noise


class Difference(NamedTuple):
    """What the difference between images and their targets shows.

    Attributes
    ----------
    profile
        The images' own noise; ``None`` if not even they fit one curve and one spectrum.
    share
        That noise's share of the difference: 1 for clean targets, and 1/2 for second frames.
    likeness
        The share of the coarse difference that, tile by tile, looks like a change of the specimen.
    at_edges
        The coarse difference's energy at the specimen's edges over that elsewhere; 1 for noise.
    """

    profile: Profile | None
    share: float
    likeness: float
    at_edges: float

    @property
    def noisier_target(self) -> bool:
        """Whether the targets clearly hold more noise than the images."""
        return self.share < 0.35

    @property
    def moved(self) -> bool:
        """Whether the difference is more the specimen than noise."""
        return self.likeness > 0.5

    @property
    def still(self) -> bool:
        """Whether nothing hints at a change, which frames must show to serve as targets."""
        return self.likeness < 0.25 and self.at_edges < 3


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
    specimens = [_blurred(image + share * (target - image)) for image, target in pairs]
    planes = [_aligned(f - t, specimen) for (f, t), specimen in zip(pairs, specimens, strict=True)]
    energies = share * transform(planes, SIZE // 2)[usable] ** 2
    textures = np.sum(transform(specimens, SIZE // 2)[usable, 1:] ** 2, axis=1)
    levels, curve, gain, spectrum = _factorise(given[:, 0] / SIZE, energies, textures)
    blind = estimate(images)
    look = Look.of(blind, images)
    apparent = curve if look is None else look.scale(spectrum) * blind.variance(levels)
    rows, table = np.column_stack([levels, curve, apparent]), spectrum.reshape(SIZE, SIZE)
    profile = Profile(rows.tolist(), gain, table.tolist())
    # For each plane, in units of the noise: the coarse difference, what alignment leaves of it,
    # and the specimen's terms.
    deviations = [np.sqrt(np.interp(specimen, levels, curve)) for specimen in specimens]
    changes = [
        np.array([_blurred(image - target), _blurred(plane), *_terms(specimen)]) / deviation
        for (image, target), plane, specimen, deviation in zip(
            pairs, planes, specimens, deviations, strict=True
        )
    ]
    misfit = adopt([profile], blind, images)[1]
    return Difference(None if misfit else profile, share, _likeness(changes), _at_edges(changes))


def _share(given: np.ndarray, gaps: np.ndarray) -> float:
    scale = np.mean(gaps[:, 1:] ** 2, axis=1, keepdims=True)
    scale += 0.1 * np.median(scale)
    own, both, apart = (np.mean(x / scale, axis=0) for x in (given**2, given * gaps, gaps**2))
    # Most weight goes to the frequencies at which the specimen is weakest.
    weights = (RADIUS > 3) * (smooth(apart) / smooth(own + apart)) ** 4
    return float(np.clip(weights @ both / (weights @ apart), 0.01, 1))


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
    normal, right = np.vecdot(terms[:, None], terms), np.vecdot(terms, np.nan_to_num(gap.ravel()))
    explained = np.einsum("i,ij", np.linalg.lstsq(normal, right)[0], terms)
    rest = gap - explained.reshape(gap.shape)
    return rest - np.nanmean(rest)


def _factorise(
    levels: np.ndarray, energies: np.ndarray, textures: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float, np.ndarray]:
    """Explain the blocks' energies as a function of their level times one of the frequency.

    Returns some levels, the variances at them, their slope, and the spectrum.
    """
    order = np.argsort(levels)
    levels, energies, textures = levels[order], energies[order], textures[order]
    starts = [0]
    for start in np.searchsorted(levels, np.quantile(levels, _EDGES)):
        if starts[-1] + _FEWEST_BLOCKS <= start <= len(levels) - _FEWEST_BLOCKS:
            starts.append(start)
    counts = np.diff([*starts, len(levels)])

    def by_level(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, starts) / counts

    spectrum = np.ones(SIZE * SIZE)
    for _ in range(2):
        # Frequencies count alike, but for those that hold hardly any noise.
        weights = 1 / (spectrum + 0.3)
        variances = np.vecdot(energies, weights) / (spectrum @ weights)
        usual = np.repeat(by_level(variances), counts)
        kept = np.minimum(_OUTLIER * usual / variances, 1)
        curve = by_level(kept * variances)
        # Where dark and bright areas differ in their spectrum, the noisier ones matter more. But
        # where the specimen is strong, any flaw of the target passes for noise.
        usual = np.repeat(curve, counts)
        busy = 1 + textures / usual
        worth = np.sqrt(usual) / (1 + (busy / np.median(busy)) ** 2)
        worth /= worth.sum()
        spectrum = np.einsum("b,bk", worth * kept / usual, energies)
        spectrum = _steadied(spectrum, error=2 * np.linalg.norm(worth))
        curve, spectrum = curve * spectrum.mean(), spectrum / spectrum.mean()
    points = by_level(levels)
    line = (
        np.polyfit(points - points[0], curve, 1, w=counts**0.5 / curve) if len(starts) > 1 else [0]
    )
    return points, curve, max(line[0], 0), spectrum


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
        explained, total = explained + found - chance, total + np.sum(coarse**2) - chance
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
