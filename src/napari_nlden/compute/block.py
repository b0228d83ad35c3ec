"""The whole method: on one block of one channel, or for ratios on one plane of all channels."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_nlden.compute import ratio
from napari_nlden.compute.calibration import recalibrated
from napari_nlden.compute.channel import Channel
from napari_nlden.compute.compiled import threads
from napari_nlden.compute.compiled.progress import Progress, Tracker
from napari_nlden.compute.convergence import Convergence, Restored, hardest
from napari_nlden.compute.joining.repeats import Repeats
from napari_nlden.compute.mending import mend
from napari_nlden.compute.notes import NoteKind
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
    given = channel.without_border(values)
    repeats = Repeats.find(given) if channel.is_joined else Repeats()
    given = repeats.distinct(given)
    holes = np.isnan(given)
    if holes.all() or channel.is_noiseless:
        return Restored(values.astype(np.float32))

    # a. Fill the holes, and take out defects and hot pixels.
    mended = mend(given, channel)

    # b. Estimate the image without its noise.
    smoother = channel.smoother_by(max(strength, 1))
    smoother = replace(smoother, strides=repeats.strides(channel.strides))
    estimate = _estimate(mended.block, smoother, progress)

    # c. Give back whatever was removed that is not noise, down to each plane's total.
    u, notes = give_back(mended.block, estimate, smoother)
    if channel.is_joined:
        u = totals.keep_each_plane(u, mended.without_outliers(given), shares * ~holes)
    elif channel.noise is not None and holes.any():
        u = totals.return_leak(u, mended.block, holes, channel.noise.sigma)

    # d. Put hot pixels back, apply the strength, and put holes and repeated frames back.
    u.flat[mended.hot] += mended.excess
    u = repeats.restored(_weakened(u, given, strength))
    return Restored(_with_holes(u, values), estimate.convergence, notes)


def denoise_together(
    planes: Sequence[np.ndarray],
    channels: Sequence[Channel],
    guide: ratio.Guide,
    strength: float = 1.0,
    *,
    wanted: Sequence[int],
    progress: Progress | None = None,
) -> Restored:
    """Take one plane of each channel, and denoise the ``wanted`` ones by one linear filter.

    The results are stacked. The other channels only add to the guide, and come back as they are.
    """
    tracker = Tracker(progress)
    results = np.array(planes, np.float32)
    if not wanted or guide.channel.is_noiseless:
        return Restored(results)

    # a. Mend each channel.
    mended = [mend(x.without_border(plane), x) for plane, x in zip(planes, channels, strict=True)]
    blocks = [one.block for one in mended]

    # b. Make the kernel.
    summed = ratio.weighted_sum(blocks, guide.weights)
    smooth = denoise_block(summed, guide.channel, progress=tracker.part(0.3)).u
    features = ratio.features(blocks, smooth, guide)
    kernel = ratio.shared_system(ratio.trained(), features, guide, max(strength, 1))

    def solve(number: int) -> Convergence:
        given = channels[number].without_border(planes[number])
        holes = np.isnan(given)
        if holes.all() or channels[number].has_note(NoteKind.MASK):
            return Convergence()
        system = kernel.for_image(ratio.band_limited(blocks[number], guide))
        solution = system.solve(None, tracker.part(0.7 / len(wanted)))
        # c, d. Only the light that leaked into holes goes back, which is linear too.
        u = totals.keep_each_plane(solution.u, blocks[number], ~holes)
        u.flat[mended[number].hot] += mended[number].excess
        results[number] = _with_holes(_weakened(u, given, strength), planes[number])
        return Convergence(solution.iterations, solution.converged, solution.residuals)

    # The first solve finds the degrees, which the others then share.
    solves = [solve(wanted[0]), *threads.map_parallel(solve, wanted[1:])]
    return Restored(results, hardest(solves))


def _estimate(block: np.ndarray, channel: Channel, progress: Progress | None) -> Restored:
    if channel.is_joined:
        from napari_nlden.compute.joining.join import join  # a plane need not wait for this import

        return join(block, channel, progress)
    calibration = channel.calibration
    if channel.remeasure and block.ndim == 2:
        calibration = recalibrated(calibration, channel.model, block)
    return restore(
        block,
        channel.model,
        calibration,
        spacing=channel.spacing,
        equalise=channel.equalise,
        progress=progress,
    )


def _weakened(u: np.ndarray, given: np.ndarray, strength: float) -> np.ndarray:
    """Keep the share of the change that a strength below 1 asks for. Holes become NaN."""
    if strength < 1:
        return given + strength * (u - given)
    return np.where(np.isnan(given), np.nan, u)


def _with_holes(u: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(u), values, u).astype(np.float32, copy=False)
