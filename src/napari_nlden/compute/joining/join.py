"""Estimate a stack: predict each frame from all of them, and let a network improve on that."""

import math

import numpy as np

from napari_nlden.compute import glare
from napari_nlden.compute.channel import Channel
from napari_nlden.compute.compiled.blas import serial_blas
from napari_nlden.compute.compiled.progress import Progress, Tracker
from napari_nlden.compute.convergence import Restored, hardest
from napari_nlden.compute.joining import evidence, network
from napari_nlden.compute.joining.false_alarms import without_false_alarms
from napari_nlden.compute.joining.joint_tile import JointTile, Prediction
from napari_nlden.compute.noise import Noise
from napari_nlden.compute.restore import restore

_SHARE_PREDICTING = 0.5  # of the progress
# Frames share little, and are denoised apart too, if the prediction needs this many components a
# frame or has this `JointTile.misfit`. Both were set on the validation stacks of `recipes.movies`.
_HIGH_RANK = 0.7
_HIGH_MISFIT = 0.1
# In 4D the prediction has been through the network already, which no recipe can imitate without
# reading its own output. So the network expects a worse one, and would correct too much.
_TRUST_IN_4D = 0.5
_PROBED = 12  # a look at one frame in so many spares most tiles the search for glare


@serial_blas()
def join(block: np.ndarray, channel: Channel, progress: Progress | None = None) -> Restored:
    """Denoise a mended stack, whose frames are planes, or in 4D volumes."""
    tracker = Tracker(progress)
    u, prediction = np.empty((2, *block.shape), np.float32)
    solves = []
    # A running average gives neighbouring frames the same noise, which would pass for signal. If
    # it spans three frames, frames 0, 3, 6, ... are joined, then 1, 4, 7, ..., and so on.
    strides = tuple(map(min, channel.strides[2 - block.ndim :], block.shape[:-2]))
    for start in np.ndindex(strides):
        frames = tuple(map(slice, start, block.shape, strides))
        joined = _independent(block[frames], channel, tracker.part(1 / math.prod(strides)))
        u[frames], prediction[frames] = joined.u, joined.prediction
        solves.append(joined.convergence)
    return Restored(u, hardest(solves), prediction=prediction)


def _independent(block: np.ndarray, channel: Channel, progress: Progress) -> Restored:
    """Denoise frames that share no noise."""
    tile = JointTile(block, channel, _one_frame)
    if len(block) == 1:
        u = predicted = tile.apart()
    else:
        prediction = tile.predict()
        is_high = prediction.rank >= _HIGH_RANK * len(block)
        apart = tile.apart() if is_high or tile.misfit(prediction) > _HIGH_MISFIT else None
        prediction = _without_glare(prediction, tile.variance.noise)
        progress(_SHARE_PREDICTING)
        predicted, (height, width) = prediction.frames, block.shape[-2:]
        planes = [
            _improved(known, prediction)[:, :height, :width]
            for known in evidence.gather(tile, prediction, apart)
        ]
        u = np.stack(planes, axis=1).reshape(block.shape)
    u, predicted = (tile.centre + tile.scale * one for one in (u, predicted))
    return Restored(u, hardest(tile.solves), prediction=predicted)


def _without_glare(prediction: Prediction, noise: Noise) -> Prediction:
    """Undo the denoising of the components beside something very bright, where it does harm."""
    if glare.find_outshone(prediction.frames[::_PROBED], noise) is None:
        return prediction
    outshone = glare.find_outshone(prediction.frames, noise)
    if outshone is None:
        return prediction
    # A frame that is its own component, as under a flash of light, would get all its noise back.
    shared = np.float32(1) - prediction.leverage.reshape(-1, *[1] * (outshone.ndim - 1))
    back = outshone * shared * prediction.removed
    return prediction._replace(frames=prediction.frames + back, removed=prediction.removed - back)


def _improved(known: evidence.Evidence, prediction: Prediction) -> np.ndarray:
    u = network.estimate(known, network.trained(), _trust(known, prediction))
    return without_false_alarms(u, known, prediction)


def _trust(known: evidence.Evidence, prediction: Prediction) -> np.ndarray | float:
    """Return how far the network may depart from the prediction, or from the frames apart."""
    if prediction.frames.ndim > 3:
        return _TRUST_IN_4D
    # Steps by a known motion are familiar, and so are those that the components explain.
    return 1.0 if known.own is None or prediction.moves else known.familiarity()


def _one_frame(frame: np.ndarray, channel: Channel) -> Restored:
    if frame.ndim > 2:
        return join(frame, channel)._replace(prediction=None)
    return restore(
        frame,
        channel.model,
        channel.calibration,
        spacing=channel.spacing,
        equalise=channel.equalise,
    )
