"""Predict each frame of a tile from all of them: by `motion`, `pca` and the model's own solve."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_nlden.compute.calibration import Calibration
from napari_nlden.compute.channel import Channel
from napari_nlden.compute.compiled import threads
from napari_nlden.compute.convergence import Convergence, Restored
from napari_nlden.compute.joining import pca
from napari_nlden.compute.joining.motion import find_motion, find_motion_by_plane
from napari_nlden.compute.joining.warping import Motion
from napari_nlden.compute.noise import Noise, white_noise
from napari_nlden.compute.noise.field import NoiseField

_MISALIGNED = 0.1  # the `JointTile.misfit` from which on unaligned frames are tried too

Estimator = Callable[[np.ndarray, Channel], Restored]
"""What denoises one frame: a plane, or in 4D a volume."""


class Prediction(NamedTuple):
    """What all frames foretell of each, and how that was found."""

    frames: np.ndarray
    removed: np.ndarray  # what denoising the components has taken from each frame
    rank: int  # how many components there are
    leverage: np.ndarray  # each frame's share in its own prediction, from 1 / frames to 1
    moves: bool  # whether the frames were aligned


class JointTile:
    """The finite frames of a tile, on a scale where the noise is about 1.

    A frame is a plane, of a time-lapse or of a volume, or in 4D a volume.
    """

    def __init__(self, block: np.ndarray, channel: Channel, estimator: Estimator) -> None:
        assert channel.noise is not None
        self._block, self._estimator = block, estimator
        self.centre, self.scale = block.dtype.type(block.mean(dtype=float)), channel.noise.sigma
        self.frames = self.scaled(block)
        self.solves: list[Convergence] = []

        noise = channel.noise.without_pattern().rescaled(self.centre, self.scale)
        variance = NoiseField.of(self.frames, noise).between_frames(self.frames)
        factor = np.float32(channel.calibration.noise_factor**2)
        self.variance = replace(variance, factors=variance.factors * factor)
        self._unit = replace(white_noise(1.0, 0.0), spectrum=noise.spectrum)

        first, *_, last = channel.spacing
        # The distance of planes in pixels, or 0 for frames in time.
        self.step = first / last if first and last else 0.0
        self._of_frame = replace(channel, spacing=channel.spacing[1:], strides=channel.strides[1:])
        if channel.noise.pattern is not None:
            self._remove_pattern(channel.noise.pattern)

    def scaled(self, values: np.ndarray) -> np.ndarray:
        """Return values in the image's units on the tile's scale."""
        return ((values - self.centre) / self.scale).astype(np.float32, copy=False)

    def predict_aligned(self) -> Prediction:
        """Return the prediction, from frames that are aligned if any motion is found."""
        return self._recomposed(*self._decompose())

    def predict(self) -> Prediction:
        """Return the prediction, from aligned frames if that is the better one."""
        prediction = self.predict_aligned()
        # Bright, sharp detail cannot be interpolated, which the search for motion does not see.
        if prediction.moves and (error := self.misfit(prediction)) > _MISALIGNED:
            parts = pca.decompose(self.frames, self.variance, None)
            if parts.rank < (error + prediction.rank / len(self.frames)) * len(self.frames):
                return self._recomposed(parts, None)
        return prediction

    def misfit(self, prediction: Prediction) -> float:
        """Return the energy that the components miss beyond the noise, over the noise's."""
        some = np.s_[..., ::3, ::3]
        missed = np.square(self.frames[some] - prediction.frames[some] - prediction.removed[some])
        left = 1 - prediction.rank / len(self.frames)
        return float(missed.mean() / self.variance.cells.mean() - left)

    def _recomposed(self, parts: pca.Components, motion: Motion | None) -> Prediction:
        """Denoise the images of the principal components, add them up, and move them back."""

        def denoised(number: int) -> np.ndarray:
            deviation = parts.deviations[number]
            return self._denoised(parts.spatial[number] / deviation, self._unit) * deviation

        images = np.array(threads.map_parallel(denoised, range(parts.rank)))
        frames = np.tensordot(parts.temporal, images, 1)
        frames += parts.offsets
        removed = np.tensordot(parts.temporal, parts.spatial - images, 1)
        if motion is not None:
            frames, removed = (motion.undo(one, self.frames.shape) for one in (frames, removed))
        return Prediction(frames, removed, parts.rank, parts.leverage, moves=motion is not None)

    def apart(self) -> np.ndarray:
        """Return each frame denoised by itself, as if the stack were not joined."""
        results = threads.map_parallel(lambda x: self._estimator(x, self._of_frame), self._block)
        self.solves += [result.convergence for result in results]
        return self.scaled(np.array([result.u for result in results]))

    def _decompose(self) -> tuple[pca.Components, Motion | None]:
        """Return the principal components of the frames, and the motion that aligned them."""
        motion = None if self.step else find_motion(self.frames, self.variance)
        parts = pca.decompose(self.frames, self.variance, motion)
        if parts.rank > 1 and self.frames.ndim > 3:
            own = find_motion_by_plane(self.frames, self.variance)
            others = pca.decompose(self.frames, self.variance, own)
            if others.rank < parts.rank:
                return others, own
        return parts, motion

    def _remove_pattern(self, pattern: np.ndarray) -> None:
        """Take the camera's fixed pattern out of the frames, which no mean over time would."""
        pattern = len(self.frames) * pattern / (1 - pattern.mean())
        deviation = np.sqrt(self.variance.pixels().mean(axis=0) / len(self.frames))
        white = np.full_like(pattern, pattern.min())

        def found(part: np.ndarray) -> np.ndarray:
            mean = self.frames.mean(axis=0) / deviation
            noises = self._unit, self._unit.with_pattern(part)
            kept, without = (self._denoised(mean, noise) for noise in noises)
            return (kept - without) * deviation

        # Stripes run through the whole tile, and the specimen that goes with them does not.
        for axis, finest in ((-2, pattern[0, -1]), (-1, pattern[-1, 0])):
            if finest > pattern.min():
                self.frames = self.frames - found(pattern).mean(axis=axis, keepdims=True)
        if white.any():
            self.frames = self.frames - found(white)

    def _denoised(self, image: np.ndarray, noise: Noise) -> np.ndarray:
        """Denoise a weighted sum of frames, by the near windows of the model."""
        model = self._of_frame.model
        near = tuple(window for window in model.windows if window.support)
        model = replace(model, windows=near or model.windows, spots=0)
        spacing = self._of_frame.spacing
        channel = Channel(model, Calibration(noise), spacing, strides=(1,) * (image.ndim - 2))
        result = self._estimator(image, channel)
        self.solves.append(result.convergence)
        return result.u
