"""Ways to choose the features of the windows from an image's patches."""

import math
from types import SimpleNamespace

import numpy as np
from numpy.typing import ArrayLike

from napari_nlden.compute.compiled import threads
from napari_nlden.compute.model.parts import MAX_RADIUS, check_whole

Offset = tuple[int, int]

_MOST_BINS = 32


def mutual_information_windows(image: ArrayLike, patch_radius: int) -> list[list[Offset]]:
    """Rank the pixels of a patch by mutual information with its centre, three to a window.

    Parameters
    ----------
    image
        A 2-D image of any real type and range. NaN and infinite pixels are ignored.
    patch_radius
        The patch reaches this many pixels from its centre, the paper's ``ρ``.

    Returns
    -------
    list of list of (dy, dx)
        Each offset of the patch once, best first; the last window holds what is left over.

    Examples
    --------
    >>> stripes = np.tile(np.random.default_rng(0).normal(size=40), (40, 1))
    >>> sorted(mutual_information_windows(stripes, 1)[0])
    [(-1, 0), (0, 0), (1, 0)]
    """
    offsets, _ = rank_patch_pixels(image, patch_radius)
    return [offsets[start : start + 3] for start in range(0, len(offsets), 3)]


def consecutive_offsets(patch_radius: int) -> list[Offset]:
    """Return the offsets ``(dy, dx)`` of a patch, row by row."""
    radius = _whole("patch_radius", patch_radius, 0, MAX_RADIUS)
    steps = range(-radius, radius + 1)
    return [(dy, dx) for dy in steps for dx in steps]


def rank_patch_pixels(image: ArrayLike, patch_radius: int) -> tuple[list[Offset], np.ndarray]:
    """Return a patch's offsets, best first, and their mutual information with its centre in nats.

    Notes
    -----
    The estimate is a joint histogram with bins of equal population, so it sees only the order of
    the values: neither a hot pixel nor a change of range moves it. Beyond the edge lies the
    darkest bin, where the paper's zero padding falls. Of offsets that tie, the nearer comes first.
    """
    offsets = consecutive_offsets(patch_radius)
    codes, bins = _quantise(_as_plane(image))
    padded = np.pad(codes, patch_radius, constant_values=codes.min())

    def score(offset: Offset) -> float:
        top, left = np.add(offset, patch_radius)
        pairs = codes * (bins + 1) + padded[top:, left:][: len(codes), : codes.shape[1]]
        counts = np.bincount(pairs.ravel(), minlength=(bins + 1) ** 2).reshape(bins + 1, -1)
        return _information(counts[:-1, :-1])  # the last bin holds the pixels to ignore

    scores = np.array(threads.map_parallel(score, offsets))
    # No pixel says more about the centre than the centre does, whatever a few samples suggest.
    scores = np.minimum(scores, scores[len(scores) // 2])
    order = np.lexsort(([dy * dy + dx * dx for dy, dx in offsets], -scores))
    return [offsets[index] for index in order], scores[order]


def principal_filters(
    image: ArrayLike, patch_radius: int, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the first ``count`` principal components of an image's patches, and their variances.

    The components have the shape ``(count, side, side)``, unit norm and a fixed sign.

    Notes
    -----
    Every patch that overlaps the image counts, filled with the mean beyond its edge and at pixels
    that are not finite. Their covariance is then the image's autocorrelation, which one FFT
    gives. A hot pixel adds a multiple of the identity to it, and so does not turn the components.
    """
    from scipy import fft, linalg  # slow to import, and the default model does without

    offsets = np.array(consecutive_offsets(patch_radius))
    size = len(offsets)
    side = math.isqrt(len(offsets))
    count = _whole("count", count, 1, size)
    plane = _as_plane(image)
    known = np.isfinite(plane)
    centred = np.where(known, plane - plane[known].mean(), 0.0)
    scale = np.abs(centred).max() or 1.0
    shape = [fft.next_fast_len(length + side, real=True) for length in plane.shape]
    power = np.abs(fft.rfft2(centred / scale, shape)) ** 2
    autocorrelation = fft.irfft2(power, shape) / known.sum()
    lags = tuple(np.subtract.outer(steps, steps) for steps in offsets.T)
    variances, vectors = linalg.eigh(
        autocorrelation[lags], subset_by_index=(size - count, size - 1)
    )
    filters = vectors.T[::-1]
    # Half the components are odd, so neither their sum nor their largest tap could fix a sign.
    signs = np.where(filters @ (1 / np.arange(1, size + 1)) < 0, -1.0, 1.0)
    filters = filters * signs[:, None]
    return filters.reshape(count, side, side), np.maximum(variances[::-1], 0) * scale**2


def _whole(name: str, value: int, low: int, high: int) -> int:
    check_whole(SimpleNamespace(**{name: value}), name, low, high)
    return int(value)


def _as_plane(image: ArrayLike) -> np.ndarray:
    values = np.asarray(image)
    if values.dtype.kind not in "iuf":
        raise TypeError(f"image is of type {values.dtype}; give integers or floats")
    if values.ndim != 2 or not values.size:
        raise ValueError(f"image has the shape {values.shape}; give one plane, not empty")
    if not np.isfinite(values).any():
        raise ValueError("image holds only NaN or infinity; give one with finite pixels")
    return np.ascontiguousarray(values, float)


def _quantise(plane: np.ndarray) -> tuple[np.ndarray, int]:
    """Return the bin of every pixel and the number of bins, which is the code of NaN."""
    known = np.isfinite(plane)
    ordered = np.sort(plane[known])
    bins = min(max(round(ordered.size ** (1 / 3)), 2), _MOST_BINS)
    edges = ordered[np.arange(1, bins) * ordered.size // bins]
    # By mid-rank, so that a black or saturated area is not joined to the values beside it.
    codes = (edges.searchsorted(plane, "left") + edges.searchsorted(plane, "right")) // 2
    return np.where(known, codes, bins).astype(np.uint16), bins


def _information(counts: np.ndarray) -> float:
    """Return the mutual information of a joint histogram."""
    if not counts.any():
        return 0.0
    rows = _entropy(counts.sum(axis=1))
    columns = _entropy(counts.sum(axis=0))
    return max(rows + columns - _entropy(counts), 0.0)


def _entropy(counts: np.ndarray) -> float:
    """Return the entropy of a histogram, with Miller and Madow's correction for its bias."""
    total = counts.sum()
    shares = counts[counts > 0] / total
    return float((len(shares) - 1) / (2 * total) - np.sum(shares * np.log(shares)))
