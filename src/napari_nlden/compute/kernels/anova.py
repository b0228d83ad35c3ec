"""The ANOVA kernel: a sum of Gaussians on windows of features (arXiv:2407.06834, 2.6)."""

from collections.abc import Sequence
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, get_args

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from napari_nlden.compute.kernels.base import Crop, Kernel, Term
from napari_nlden.compute.kernels.summed import DenseKernel, SummedKernel
from napari_nlden.compute.model.parts import MAX_RADIUS, Backend

if TYPE_CHECKING:
    from napari_nlden.compute.kernels.adapter import KernelOperator

TOLERANCES = (1e-8, 1e-1)  # the least and the greatest ``tol``
_TINY = 256  # up to this many pixels the exact matrix is quicker than any lattice


def anova_kernel(
    image: ArrayLike,
    windows: Sequence[Sequence[tuple[int, int]]],
    sigma: float | Sequence[float],
    *,
    backend: Backend = "spline",
    tol: float = 1e-4,
    weights: Sequence[float] | None = None,
) -> "KernelOperator":
    """Return the similarities between all pixels of an image, as a linear operator.

    Parameters
    ----------
    image
        A two-dimensional array of finite numbers. It counts as zero beyond its edges.
    windows
        For each window, the ``(dy, dx)`` of the one to three patch pixels that it compares.
    sigma
        The Gaussian's width ``σ`` in the image's units: one for all windows, or one for each.
    backend
        ``"spline"``, our own real NFFT; ``"nfft3"``, which loads pyNFFT3 (GPL-3); or ``"dense"``,
        the exact matrix, for up to 16,384 pixels.
    tol
        The relative 2-norm error of a product, from 1e-8 to 0.1.
    weights
        Each window's weight ``α``. By default they are equal and sum to one.

    Returns
    -------
    scipy.sparse.linalg.LinearOperator
        The symmetric matrix ``Γ`` on ``image.ravel()``, with zero diagonal. Its attribute
        ``degrees`` is ``Γ 1``.

    Notes
    -----
    With ``z`` the values of a window's patch pixels around each pixel, and ``i ≠ j``,
    ``Γ_ij = Σ_windows α · exp(−‖z_i − z_j‖² / σ²)``.

    Examples
    --------
    >>> kernel = anova_kernel([[0.0, 1.0]], [[(0, 0)]], sigma=1.0)
    >>> (kernel @ [1.0, 0.0]).round(3)
    array([0.   , 0.368])
    """
    from napari_nlden.compute.kernels.adapter import KernelOperator

    pixels = np.asarray(image)
    if pixels.ndim != 2 or not pixels.size or pixels.dtype.kind not in "iuf":
        raise ValueError(
            f"image has shape {pixels.shape} and type {pixels.dtype}; "
            "give one plane of real numbers, with at least one pixel"
        )
    offsets = [_offsets(window, number) for number, window in enumerate(windows)]
    if not offsets:
        raise ValueError("windows is empty; give at least one, such as [[(0, 0)]]")
    widths = _per_window("sigma", sigma, len(offsets))
    shares = _per_window("weights", 1 / len(offsets) if weights is None else weights, len(offsets))
    margin = max(int(np.abs(window).max()) for window in offsets)
    padded = np.pad(pixels.astype(float), margin)
    terms = [
        Term([Crop(padded, margin + dy, margin + dx, pixels.shape) for dy, dx in window], *numbers)
        for window, *numbers in zip(offsets, shares, widths, strict=True)
    ]
    return KernelOperator(whole_image_kernel(terms, backend=backend, tol=tol))


def whole_image_kernel(
    terms: Sequence[Term], *, backend: Backend, tol: float, dtype: DTypeLike = np.float64
) -> Kernel:
    """Return the sum of terms of one to three features, each over all pairs of pixels."""
    if backend not in (names := get_args(Backend)):
        raise ValueError(f"backend is {backend!r}; choose from {', '.join(map(repr, names))}")
    if not isinstance(tol, Real) or not TOLERANCES[0] <= tol <= TOLERANCES[1]:
        raise ValueError(f"tol is {tol!r}; give a number from {TOLERANCES[0]} to {TOLERANCES[1]}")
    _check(terms)
    if backend == "dense" or (backend == "spline" and terms[0].columns()[0].size <= _TINY):
        return DenseKernel(terms, dtype)
    # Imported on use: each back end loads a library that is slow to start.
    if backend == "nfft3":
        try:
            from napari_nlden.compute.kernels.nfft3 import nfft3_sums
        except (ImportError, OSError, RuntimeError) as error:  # absent, or not for this processor
            raise ValueError(
                f"the nfft3 back end needs pyNFFT3, which does not load here ({error}); use the "
                "spline back end, which gives the same sums, or run: pip install pyNFFT3"
            ) from error
        return SummedKernel(terms, partial(nfft3_sums, tol=tol), dtype)
    from napari_nlden.compute.kernels.spline.sums import spline_sums

    return SummedKernel(terms, partial(spline_sums, tol=tol, dtype=dtype), dtype)


def _check(terms: Sequence[Term]) -> None:
    for term in terms:
        if not 1 <= len(term.features) <= 3:
            raise ValueError(f"a window has {len(term.features)} features; give 1 to 3")
        if not (0 < term.width < np.inf and 0 <= term.weight < np.inf):
            raise ValueError(
                f"a window has width {term.width} and weight {term.weight}; "
                "both must be finite, the width above 0 and the weight 0 or more"
            )
    shapes = {column.shape for term in terms for column in term.columns()}
    shapes |= {tuple(feature.shape) for term in terms for feature in term.features}
    if len(shapes) != 1:
        raise ValueError(f"the features have shapes {sorted(shapes)}; they must have one shape")


def _offsets(window: Sequence[tuple[int, int]], number: int) -> list[list[int]]:
    try:
        offsets = np.array(window)
    except ValueError:  # ragged
        offsets = np.empty(0)
    if (
        offsets.shape not in ((1, 2), (2, 2), (3, 2))
        or offsets.dtype.kind not in "iu"
        or np.abs(offsets.astype(float)).max() > MAX_RADIUS
    ):
        raise ValueError(
            f"window {number} is {window!r}; give 1 to 3 offsets (dy, dx), "
            f"in whole pixels from -{MAX_RADIUS} to {MAX_RADIUS}"
        )
    return offsets.tolist()


def _per_window(name: str, value: float | Sequence[float], count: int) -> list[float]:
    numbers = np.asarray(value)
    bound = "above 0" if name == "sigma" else "0 or more"
    if (
        numbers.dtype.kind not in "iuf"
        or numbers.shape not in ((), (count,))
        or not np.all(np.isfinite(numbers) & (numbers > 0 if name == "sigma" else numbers >= 0))
    ):
        raise ValueError(
            f"{name} is {value!r}; give a finite number, {bound}, or one for each of the "
            f"{count} windows"
        )
    return np.broadcast_to(numbers.astype(float), count).tolist()
