"""The coarse part of a residual, which is given back whatever it holds.

With a low-pass filter ``G``, the result ``u + G(f − u)`` is ``Gf + (1 − G)u``. That is linear in
the data, and so without bias, wherever ``G`` passes. No threshold would do instead, since users
average over regions and frames until they see far below any threshold.
"""

import numpy as np

from napari_nlden.compute import grids
from napari_nlden.compute.calibration import Calibration, Spacing
from napari_nlden.compute.noise.frequencies import RADIUS

# The Gaussian `g` of `broad`, in pixels and in frames.
_BROAD = 5.0
_BROAD_FRAMES = 2.0
# In a scene fainter than this, the noise that passes would show as blobs, so `g` is wider by the
# square of the ratio. Set on still movies of 0.3 photons a pixel.
_FAINT = 0.75
_MOST_WIDER = 4.0

# The Gaussian of `resolved`; tuned on seeds 10 to 12 of `benchmarks.measuring`.
_WIDEST = 1.35  # pixels: a usual sampling of the optics' blur, which a dim image is taken to have
_NARROWEST = 0.7
_FRAMES_PER_PIXEL = 0.6  # its width in time, over that in space
_TWICED = 1.12  # in a plane it is applied twice, and is this much wider
_VISIBLE = 0.25  # the specimen shows at a frequency that holds this share of the noise's energy
_CYCLE = 6.6  # the width, times the last such frequency of a 16×16 DCT


def broad(residual: np.ndarray, contrast: float) -> np.ndarray:
    """Return what a region's mean over some frames is made of; it holds next to no noise.

    ``contrast`` is the standard deviation of the scene, over that of the noise.
    """
    wider = float(np.clip((_FAINT / max(contrast, 1e-3)) ** 2, 1, _MOST_WIDER))
    widths = (wider * _BROAD_FRAMES,) * (residual.ndim - 2) + (wider * _BROAD,)
    return _twiced(residual, widths)


def resolved(residual: np.ndarray, calibration: Calibration, spacing: Spacing) -> np.ndarray:
    """Return all that the optics resolve, as far as the image shows what that is."""
    width = resolution(calibration)
    if residual.ndim == 2:  # in a stack, the flatter filter lets too much noise into a frame
        return _twiced(residual, (_TWICED * width,))
    *steps, _, pixel = spacing or (None,) * residual.ndim
    widths = [width * (pixel / step if step and pixel else _FRAMES_PER_PIXEL) for step in steps]
    return _blurred(residual, (*widths, width))


def resolution(calibration: Calibration) -> float:
    """Return the width, in pixels, of a Gaussian that passes the finest detail of a channel."""
    if calibration.coarser is not None:  # it was enlarged or smoothed, and its noise with it
        return 2 * resolution(calibration.coarser)
    if calibration.energy is None:
        return _WIDEST
    rings = np.rint(RADIUS).astype(int)
    excess = np.bincount(rings, calibration.energy.ravel()) / np.bincount(rings) - 1
    falling = np.minimum.accumulate(excess[1:])
    last = np.interp(-_VISIBLE, -falling, np.arange(1, len(excess)))
    return float(np.clip(_CYCLE / last, _NARROWEST, _WIDEST))


def _twiced(values: np.ndarray, widths: tuple[float, ...]) -> np.ndarray:
    """Filter by ``1 − (1 − g)²``, which is flatter than ``g`` where it passes (Tukey's twicing)."""
    once = _blurred(values, widths)
    return once + _blurred(values - once, widths)


def _blurred(values: np.ndarray, widths: tuple[float, ...]) -> np.ndarray:
    """Return Gaussian means, with a width for each axis before Y and X, and one for both."""
    from scipy import ndimage  # slow to import, and the default for a plane does without

    *across_frames, in_plane = widths
    values = grids.blur(values, in_plane)
    for axis, width in enumerate(across_frames):
        # As a matrix, this reads whole frames in turn, which filtering across them does not.
        identity = np.eye(values.shape[axis], dtype=np.float32)
        matrix = ndimage.gaussian_filter1d(identity, width, 0, truncate=3)
        values = (matrix @ values.reshape(*values.shape[: axis + 1], -1)).reshape(values.shape)
    return values
