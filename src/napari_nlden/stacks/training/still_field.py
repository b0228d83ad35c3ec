"""Frames of a still field, as images and their targets."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_nlden.compute.bilevel.exposure import fit_exposure
from napari_nlden.stacks.inputs import as_floats, read
from napari_nlden.stacks.layout import Layout
from napari_nlden.stacks.training.pair_channel import at_most
from napari_nlden.stacks.training.pairing import Pair

_FRAMES = 8
_MOST_GROWTH = 1.6  # in a still field, frames far apart differ no more than neighbours do


def frame_axis(pair: Pair) -> int | None:
    """Return the axis along which a checked pair without a target may hold repeated frames."""
    axes = (
        axis
        for letter in "TQ"
        for axis, given in enumerate(pair.axes or "")
        if given == letter and pair.noisy.shape[axis] > 1
    )
    return next(axes, None) if pair.target is None else None


def pair_frames(pair: Pair, axis: int, pixels: int, *, whole: bool) -> Pair | None:
    """Give the first and last of a few frames the mean of the others as their targets.

    About ``pixels`` are read from each frame, or with ``whole``, whole planes. Returns ``None``
    if the frames drift apart or have nothing in common.
    """
    layout = Layout.of(pair.noisy.shape, pair.axes).planes()
    count = min(layout.shape[axis], _FRAMES)
    start = (layout.shape[axis] - count) // 2

    def at(region: tuple[slice, ...], span: slice) -> tuple[slice, ...]:
        return (*region[:axis], span, *region[axis + 1 :])

    first = at_most(layout, at(layout.whole, slice(0, 1)), pixels, whole=whole)
    frames = as_floats(read(pair.noisy, [at(first, slice(start, start + count))])[0])
    noisy = frames.take([0, -1], axis)
    targets = np.full(noisy.shape, np.nan)
    growths = []
    for plane in layout.blocks(tuple(slice(0, side) for side in noisy.shape)):
        series = [layout.as_block(frames[at(plane, slice(t, t + 1))]) for t in range(count)]
        own, *others = series[::-1] if plane[axis].start else series
        # Each frame is matched apart, since lamps flicker and dyes bleach.
        matched = [_matched(own, other) for other in others]
        if related := [other for other in matched if other is not None]:
            layout.as_block(targets[plane])[...] = np.mean(related, axis=0)
            near, far = (_coarse_energy(own - related[end]) for end in (0, -1))
            growths.append(far / near if near and len(related) == len(others) else np.inf)
    if not growths or np.median(growths) > _MOST_GROWTH:
        return None
    return replace(pair, noisy=noisy, target=targets, target_name="its other frames")


def _matched(own: np.ndarray, other: np.ndarray) -> np.ndarray | None:
    exposure = fit_exposure([own], [other])
    return None if exposure is None else exposure.factor * other.astype(float) + exposure.offset


def _coarse_energy(gap: np.ndarray) -> float:
    return float(ndimage.gaussian_filter(np.nan_to_num(gap), 1.5).var())
