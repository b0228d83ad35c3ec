"""The whole method, on one block of one channel."""

from dataclasses import replace

import numpy as np

from napari_nlden.compute.channel import Channel
from napari_nlden.compute.compiled.progress import Progress
from napari_nlden.compute.convergence import Restored
from napari_nlden.compute.defects.borders import blank_out
from napari_nlden.compute.joining.repeats import Repeats
from napari_nlden.compute.mending import mend
from napari_nlden.compute.residual import totals
from napari_nlden.compute.residual.step import give_back
from napari_nlden.compute.restore import restore


def denoise_block(
    values: np.ndarray,
    channel: Channel,
    strength: float = 1.0,
    *,
    shares: np.ndarray | float = 1.0,
    progress: Progress | None = None,
) -> Restored:
    """Denoise a plane or a stack of floats, with Y and X last and NaN where there is no data.

    A ``strength`` below 1 keeps that share of the change, and one above 1 makes the estimate
    smoother. ``shares`` say how much each pixel of a frame counts towards the total of its plane.
    """
    given = values.copy()
    blank_out(channel.border, given)
    repeats = Repeats.find(given) if channel.is_joined else Repeats()
    given = repeats.distinct(given)
    holes = np.isnan(given)
    if holes.all() or channel.is_noiseless:
        return Restored(values.astype(np.float32))

    # 1. Fill the holes, and take out defects and hot pixels.
    mended = mend(given, channel)

    # 2. Estimate the image without its noise.
    smoother = channel.smoother_by(max(strength, 1))
    smoother = replace(smoother, strides=repeats.strides(channel.strides))
    u, convergence = _estimate(mended.block, smoother, progress)

    # 3. Give back whatever was removed that is not noise, down to each plane's total.
    u, has_pattern = give_back(mended.block, u, channel)
    if channel.is_joined:
        u = totals.keep_each_plane(u, mended.without_outliers(given), shares * ~holes)
    elif channel.noise is not None and holes.any():
        u = totals.return_leak(u, mended.block, holes, channel.noise.sigma)

    # 4. Put hot pixels back, apply the strength, and put holes and repeated frames back.
    u.flat[mended.hot] += mended.excess
    if strength < 1:
        u = given + strength * (u - given)
    u[holes] = np.nan
    u = repeats.restored(u)
    return Restored(np.where(np.isnan(u), values, u).astype(np.float32, copy=False), convergence)


def _estimate(block: np.ndarray, channel: Channel, progress: Progress | None) -> Restored:
    if channel.is_joined:
        from napari_nlden.compute.joining.join import join  # a plane need not wait for this import

        return join(block, channel, progress)
    return restore(
        block,
        channel.model,
        channel.calibration,
        spacing=channel.spacing,
        equalise=channel.equalise,
        progress=progress,
    )
