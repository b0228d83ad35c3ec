"""What researchers do with an image: find spots, fit them, and measure their light."""

import numpy as np
from scipy import ndimage as ndi
from scipy.spatial import KDTree

from benchmarks.measuring.scenes import PSF, Array


def find_peaks(image: Array, axes: tuple[int, ...]) -> tuple[Array, Array]:
    """Return the places and heights of local maxima over the local mean, highest first."""
    lifted = image - ndi.uniform_filter(image, 11, axes=axes)
    is_peak = (lifted == ndi.maximum_filter(lifted, 3, axes=axes)) & (lifted > 0)
    order = np.argsort(-lifted[is_peak])
    return np.argwhere(is_peak)[order], lifted[is_peak][order]


def best_f1(found: Array, truth: Array, reach: float = 2.5) -> tuple[float, int]:
    """Return the best F1 over all thresholds of ranked detections, and how many it accepts."""
    found = found[: 3 * len(truth)]
    distance, nearest = KDTree(truth).query(found, distance_upper_bound=reach)
    is_hit = np.zeros(len(found), bool)
    is_hit[np.unique(nearest, return_index=True)[1]] = True  # a spot counts once
    f1 = 2 * np.cumsum(is_hit & np.isfinite(distance)) / (np.arange(1, len(found) + 1) + len(truth))
    return float(f1.max()), int(f1.argmax()) + 1


def patches(image: Array, centres: Array, radius: int) -> tuple[Array, Array]:
    """Return the values (spots, pixels) round whole-pixel centres, and their offsets."""
    offsets = np.indices((2 * radius + 1,) * image.ndim).reshape(image.ndim, -1).T - radius
    index = np.moveaxis(centres[:, None] + offsets + radius, -1, 0)
    return np.pad(image, radius, mode="reflect")[tuple(index)], offsets


def localise(image: Array, starts: Array) -> Array:
    """Fit the PSF and a tilted ground at each start by Gauss-Newton, and return the places."""
    centres = np.rint(starts).astype(int)
    values, offsets = patches(image, centres, 4)
    shifts = np.zeros(centres.shape)
    tilt = np.broadcast_to(offsets, (len(centres), *offsets.shape))
    for _ in range(8):
        delta = offsets - shifts[:, None]
        psf = np.exp(-np.sum(delta**2, -1, keepdims=True) / (2 * PSF**2))
        design = np.concatenate([psf, psf * delta / PSF**2, tilt, np.ones_like(psf)], -1)
        fit = np.linalg.solve(design.mT @ design, design.mT @ values[..., None])[..., 0]
        step = fit[:, 1 : 1 + image.ndim] / np.maximum(fit[:, :1], 1e-3)
        shifts = np.clip(shifts + np.clip(step, -0.5, 0.5), -2.5, 2.5)
    return centres + shifts


def photometry(image: Array, places: Array) -> tuple[Array, Array]:
    """Return each spot's fitted height, and its sum in an aperture less the ring round it."""
    centres = np.rint(places).astype(int)
    values, offsets = patches(image, centres, 5)
    distance = np.linalg.norm(offsets - (places - centres)[:, None], axis=-1)
    psf = np.exp(-(distance**2) / (2 * PSF**2))
    psf -= psf.mean(1, keepdims=True)
    inside = distance <= 3 * PSF
    ground = values.mean(1, where=~inside, keepdims=True)
    return np.sum(psf * values, 1) / np.sum(psf**2, 1), np.sum(values - ground, 1, where=inside)


def pearson(first: Array, second: Array) -> float:
    return float(np.corrcoef(first.ravel(), second.ravel())[0, 1])
