"""The paper's equation on a time-lapse: pixels that behave alike are alike, wherever they lie.

A pixel's *signature* is three numbers: how much it changes in all, and two mixtures of the
principal courses of the frames, which tell one active cell from another. They make one NFFT
window over the whole field, and the equation is solved for each course's image.
"""

from typing import NamedTuple

import numpy as np

from napari_nlden.compute.compiled import threads
from napari_nlden.compute.kernels.anova import whole_image_kernel
from napari_nlden.compute.kernels.base import Kernel, Term
from napari_nlden.compute.solver import cg

_MOST_COURSES = 32
# A course is left alone if its image has less than this share of the noise's energy.
_FAINT = 2e-3
# Beyond this many standard deviations of the noise a feature grows as a logarithm, which bounds
# the lattice and lets the pixels of one cell differ in brightness.
_KNEE = 2.0
_SIGNS = np.array([[1, 1], [1, -1], [-1, 1], [1, 1], [-1, -1]], np.float32)


class Window(NamedTuple):
    """The trained width of each feature, and ``μ`` times the number of pixels, for ``λ = 1``."""

    widths: np.ndarray
    mu: float


class Signatures:
    """The principal courses of what changes in denoised frames, their images, and the features."""

    def __init__(self, change: np.ndarray, variance: np.ndarray) -> None:
        """``variance`` is that of the noise in one frame, at each pixel."""
        rows = change.reshape(len(change), -1)
        deviation = np.sqrt(variance).ravel()
        whitened = rows / deviation
        energies, courses = np.linalg.eigh(whitened @ whitened.T / rows.shape[1])
        count = np.clip(np.count_nonzero(energies > _FAINT), 1, _MOST_COURSES)
        courses = courses[:, ::-1][:, :count]
        # An eigenvector's sign is arbitrary, and must not depend on rounding.
        self.courses = courses * np.sign(courses[np.abs(courses).argmax(axis=0), np.arange(count)])
        self.images = self.courses.T @ rows
        mixtures = np.resize(_SIGNS, (count, 2)).T @ self.images / deviation
        features = np.vstack([np.linalg.norm(whitened, axis=0), mixtures])
        self.features = _KNEE * np.arcsinh(features / _KNEE)

    def kernel(self, window: Window) -> Kernel:
        """Return the weights between all pixels, with ``μ`` in them."""
        features = list((self.features / window.widths[:, None]).astype(np.float32)[:, None])
        term = Term(features, window.mu / self.features.shape[1], 1.0)
        return whole_image_kernel([term], backend="spline", tol=0.03, dtype=np.float32)


def solve(kernel: Kernel, images: np.ndarray) -> np.ndarray:
    """Solve ``(I + L) u = f`` for each image."""

    def one(image: np.ndarray) -> np.ndarray:
        # For u − f, so that the tolerance is a share of the change and not of the signal.
        pull = kernel.shifted_laplacian(image, 0.0, -1.0)
        return image + cg.solve(kernel, pull, lam=1.0, mu=1.0, rtol=0.03).u

    _ = kernel.degrees  # once, before the threads ask for it
    return np.array(threads.map_parallel(one, images))


def smoothed(change: np.ndarray, variance: np.ndarray, window: Window) -> np.ndarray:
    """Return ``change`` after the equation."""
    signatures = Signatures(change, variance)
    moved = solve(signatures.kernel(window), signatures.images) - signatures.images
    return change + (signatures.courses @ moved).reshape(change.shape)
