"""Estimate a stack: each frame by itself, and then better, with what the frames share."""

import math

import numpy as np

from napari_nlden.compute.channel import Channel
from napari_nlden.compute.compiled import threads
from napari_nlden.compute.compiled.blas import serial_blas
from napari_nlden.compute.compiled.progress import Progress, Tracker
from napari_nlden.compute.convergence import Restored, hardest
from napari_nlden.compute.joining.joint_tile import JointTile
from napari_nlden.compute.restore import restore

_SHARE_APART = 0.4  # of the progress, for the frames by themselves


@serial_blas()
def join(block: np.ndarray, channel: Channel, progress: Progress | None = None) -> Restored:
    """Denoise a mended stack. A frame is a plane, or in 4D a volume, which is joined first."""
    model, calibration = channel.model, channel.calibration
    spacing, tracker = channel.spacing[-block.ndim :], Tracker(progress)
    assert calibration.noise is not None

    def by_itself(frame: np.ndarray) -> Restored:
        advance = tracker.part(_SHARE_APART / len(block))
        if frame.ndim > 2:
            return join(frame, channel, advance)._replace(prediction=None)
        return restore(
            frame,
            model,
            calibration,
            spacing=spacing[1:],
            equalise=channel.equalise,
            progress=advance,
        )

    apart = threads.map_parallel(by_itself, block)
    u = np.array([frame.u for frame in apart], block.dtype)
    solves = [frame.convergence for frame in apart]
    del apart

    # A running average gives neighbouring frames the same noise, which would pass for signal. If
    # it spans three frames, frames 0, 3, 6, ... are joined, then 1, 4, 7, ..., and so on.
    strides = tuple(map(min, channel.strides[2 - block.ndim :], block.shape[:-2]))
    prediction = np.empty_like(u)
    for start in np.ndindex(strides):
        frames = tuple(map(slice, start, block.shape, strides))
        tile = JointTile(
            block[frames], u[frames], model, calibration.noise, spacing, calibration.noise_factor
        )
        joined = tile.denoised(tracker.part((1 - _SHARE_APART) / math.prod(strides)))
        u[frames] = joined.u
        prediction[frames] = joined.prediction
        solves.append(joined.convergence)
    return Restored(u, hardest(solves), prediction=prediction)
