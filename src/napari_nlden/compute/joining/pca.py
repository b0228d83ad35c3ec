"""Temporal principal component analysis (PCA), with a Marchenko-Pastur threshold.

Of ``T`` frames with ``N`` independent values of unit noise, eigenvalues above ``(1 + √(T/N))²`` are
signal (as in Veraart et al., 2016, doi:10.1016/j.neuroimage.2016.08.016). We know the noise, where
they fit it, and take the basis from blurred frames, in which faint components stand out.
"""

from typing import NamedTuple

import numpy as np

from napari_nlden.compute import grids
from napari_nlden.compute.defects.holes import fill_unseen
from napari_nlden.compute.joining.warping import Motion
from napari_nlden.compute.noise.field import NoiseField

_CLEAR = 1.1  # times that edge, since the noise is known only roughly


def eigenvectors(rows: np.ndarray, independent: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the frames' covariance's eigenvalues that stand clear of noise, and their vectors.

    Each row is a frame with noise of variance 1, and ``independent`` values of it. The largest
    eigenvalue comes first, and is always kept.
    """
    exact = rows.astype(float)  # a bright scene would drown the rest in float32's rounding
    values, vectors = np.linalg.eigh(exact @ exact.T / rows.shape[1])
    edge = (1 + np.sqrt(len(rows) / independent)) ** 2
    count = max(1, np.count_nonzero(values > _CLEAR * edge))
    return values[::-1][:count], vectors[:, ::-1][:, :count].astype(np.float32)


def mean_levels(frames: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return each frame's weighted mean.

    Less this, a scene that bleaches has one component, whatever the offset and the stray light.
    """
    levels = np.tensordot(frames, weights / weights.sum(), weights.ndim)
    return levels.reshape(-1, *[1] * weights.ndim)


class Components(NamedTuple):
    """Frames as their ``offsets`` plus ``temporal`` (frames, rank) times ``spatial`` (rank, Y, X).

    The latter have noise of the standard deviation ``deviations``, which is smooth.
    """

    offsets: np.ndarray
    temporal: np.ndarray
    spatial: np.ndarray
    deviations: np.ndarray
    leverage: np.ndarray  # each frame's share in its own projection on the components

    @property
    def rank(self) -> int:
        return len(self.spatial)


def decompose(frames: np.ndarray, variance: NoiseField, motion: Motion | None) -> Components:
    """Return the components of the scene, in the coordinates in which it stands still."""
    pixels, coverage = variance.pixels(), np.float32(1)
    if motion is not None:
        frames, pixels = motion.align(frames), np.abs(motion.align(pixels))
        coverage = np.maximum(fill_unseen(frames)[0].mean(axis=0, dtype=np.float32), 1e-2)
        np.copyto(pixels, np.nanmean(pixels), where=np.isnan(pixels))
    by_frame = pixels.reshape(len(frames), -1).mean(axis=1)
    by_place = np.tensordot(1 / by_frame / len(frames), pixels, 1)
    offsets = mean_levels(frames, 1 / by_place)
    frames = frames - offsets
    share, independent = variance.after_blur(1.0)
    rows = grids.blur(frames, 1.0, 2) / np.sqrt(grids.blur(by_place, 1.0, 2) * np.float32(share))
    deviation = np.sqrt(by_frame)[:, None]
    _, vectors = eigenvectors(
        rows.reshape(len(frames), -1) / deviation, min(independent, 0.25) * by_place.size
    )
    weights = (vectors / deviation).T
    variances = grids.blur(np.tensordot(weights**2, pixels, 1) / coverage, 2.0)
    temporal, spatial = vectors * deviation, np.tensordot(weights, frames, 1)
    # Zero where the noise is least, or dividing by the deviation would give an image structure.
    darks = mean_levels(spatial, (by_place.min() / by_place) ** 3)
    offsets = offsets + np.tensordot(temporal, darks, 1)
    leverage = np.square(vectors).sum(axis=1)
    return Components(offsets, temporal, spatial - darks, np.sqrt(variances), leverage)
