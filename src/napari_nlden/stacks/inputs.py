"""What counts as an image, and how its pixels become floats."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_nlden.compute.regions import Region, centred
from napari_nlden.stacks.axes import axes_from_labels, guess_axes, is_named

Array = Any  # a NumPy array, masked or not, or a dask array
_PROBE_SIDE = 256  # enough of a plane to tell noise from none
# A pixel *turns* if it lies above or below both of its neighbours. Masks and gradients hardly ever
# do. An image holds noise if this share of its pixels turns or, for sparse photons, that share of
# its changes from one pixel to the next.
_NOISY_TURNS = 0.02
_SPARSE_TURNS = 0.4
_LARGEST = float(np.finfo(np.float32).max)
_REFUSALS = {
    "b": "it is a mask and holds no noise; denoise the image that it was made from",
    "c": "denoise its real and imaginary parts, or its magnitude, apart",
}


def _is_a(image: object, module: str) -> bool:
    # An array of a library that nobody has imported cannot exist, so we need not import it.
    return isinstance(image, getattr(sys.modules.get(module), "Array", ()))


def is_lazy(image: object) -> bool:
    return _is_a(image, "dask.array")


def is_zarr(image: object) -> bool:
    return _is_a(image, "zarr")


def as_image(image: Any) -> Array:
    """Return a NumPy array, or a dask array for lazy input; refuse what cannot be denoised."""
    if is_zarr(image):
        import dask.array

        image = dask.array.from_zarr(image)
    elif hasattr(image, "dims") and is_lazy(getattr(image, "data", None)):  # xarray
        image = image.data
    elif not is_lazy(image) and not np.ma.isMaskedArray(image):
        image = _as_numpy(image)
    if image.dtype.kind not in "iuf":
        advice = _REFUSALS.get(image.dtype.kind, "give an array of integers or floats")
        raise TypeError(f"cannot denoise an image of type {image.dtype.name}: {advice}")
    if np.isnan(image.shape).any():
        raise ValueError("the dask array's shape is unknown; call its compute_chunk_sizes() first")
    if 0 in image.shape:
        raise ValueError(f"the image is empty: its shape is {image.shape}")
    return image


def _as_numpy(image: Any) -> np.ndarray:
    try:
        return np.asarray(image)
    except ValueError as error:
        raise ValueError(
            "the image's planes or rows differ in shape; denoise them one at a time"
        ) from error


def guess_axes_of(image: Array, given: object = None) -> str:
    """Return the axes that the ``dims`` of the ``given`` array name, as xarray's do, or a guess."""
    if is_named(names := getattr(given, "dims", ())):
        return axes_from_labels(names, image.shape)
    axes = guess_axes(image.shape)
    return axes.replace("S", "C") if alpha_is_a_channel(image, axes) else axes


def alpha_is_a_channel(image: Array, axes: str) -> bool:
    """Tell whether what would be alpha was measured. In 8 bits, RGBA is too common to doubt."""
    return image.dtype != np.uint8 and _alpha_holds_noise(image, axes)


def alpha_note(image: Array, axes: str) -> str:
    """Return a warning if the sample that is left as it is, as alpha, holds noise."""
    if not _alpha_holds_noise(image, axes):
        return ""
    return (
        "The last sample holds noise but is taken for alpha, and left as it is; "
        f"if it is a channel, give the axes {axes.replace('S', 'Q' if 'C' in axes else 'C')}."
    )


def _alpha_holds_noise(image: Array, axes: str) -> bool:
    if "S" not in axes or image.shape[axes.index("S")] not in (2, 4):
        return False
    last = np.asanyarray(image[middle(image.shape, axes)]).take(-1, axes.index("S"))
    along_x = axes.replace("S", "").index("X")
    slopes = np.diff(np.moveaxis(as_floats(last), along_x, -1))
    turns = np.sign(slopes[..., 1:]) * np.sign(slopes[..., :-1]) < 0
    sparse = _SPARSE_TURNS * np.count_nonzero(slopes) + 2
    return turns.sum() > min(_NOISY_TURNS * turns.size, sparse)


def middle(shape: Sequence[int], axes: str, along: float = 0.5) -> Region:
    """Return the centre of the middle plane, in all channels, or another place ``along``."""
    sides = {"Y": _PROBE_SIDE, "X": _PROBE_SIDE, "C": max(shape), "S": max(shape)}
    return centred(shape, [sides.get(letter, 1) for letter in axes], along)


def read(image: Array, regions: Sequence[Region]) -> list[np.ndarray]:
    """Return the values in each region; a lazy image's chunks are read once for all of them."""
    parts = [image[region] for region in regions]
    if not is_lazy(image):
        return parts
    import dask

    return [np.asanyarray(part) for part in dask.compute(*parts)]


def as_floats(values: np.ndarray) -> np.ndarray:
    """Return a contiguous float copy, with NaN for pixels that are masked, or infinite in float32.

    It is float32 where that holds every value of the type.
    """
    exact = np.float32 if np.can_cast(values.dtype, np.float32) else np.float64
    floats = np.array(np.ma.getdata(values), exact, order="C")
    if values.dtype.kind == "f" and not -_LARGEST <= floats.min() <= floats.max() <= _LARGEST:
        floats[np.abs(floats) > _LARGEST] = np.nan
    if np.ma.is_masked(values):
        floats[np.ma.getmaskarray(values)] = np.nan
    return floats


def as_result(values: np.ndarray) -> np.ndarray:
    """Return a float32 copy, masked where ``values`` is."""
    try:
        with np.errstate(over="raise"):
            result = np.array(np.ma.getdata(values), np.float32, order="C")
    except FloatingPointError:
        raise ValueError(
            "the image has values beyond 3.4e38, which a float32 result cannot hold; "
            "scale it down, or set such pixels to NaN"
        ) from None
    return masked_like(result, values)


def masked_like(result: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return ``result`` under the mask of ``values``, if that is a masked array."""
    if np.ma.isMaskedArray(values):
        return np.ma.MaskedArray(result, np.ma.getmaskarray(values).copy())
    return result
