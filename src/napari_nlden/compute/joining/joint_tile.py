"""Denoise a tile in space and time: `motion`, `pca`, `fusion` and then `merging`."""

import json
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from napari_nlden.compute import grids
from napari_nlden.compute.calibration import Calibration, Spacing
from napari_nlden.compute.compiled import threads
from napari_nlden.compute.compiled.progress import Progress
from napari_nlden.compute.convergence import Convergence, Restored, hardest
from napari_nlden.compute.joining import false_alarms, fusion, merging, optical_flow, pca
from napari_nlden.compute.joining.motion import find_motion, find_motion_by_plane
from napari_nlden.compute.model import Model
from napari_nlden.compute.model.presets import FOLDER
from napari_nlden.compute.noise import Noise, white_noise
from napari_nlden.compute.noise.field import NoiseField
from napari_nlden.compute.noise.frequencies import SIZE
from napari_nlden.compute.restore import restore

TRAINED_FILE = FOLDER / "time-lapse.json"

# Where the prediction misses the data by this many variances, over about so many pixels, it begins
# to yield to the frame's own. That happens to bright spots too sharp to be interpolated.
_MISFIT, _MISFIT_WIDTH = 4.0, 3.0


@cache
def trained() -> fusion.Mlp:
    """Return what ``recipes.time_lapse`` has learned."""
    tables = json.loads(TRAINED_FILE.read_text("utf-8"))
    return fusion.Mlp(*(np.array(tables[name], np.float32) for name in fusion.Mlp._fields))


class JointTile:
    """Finite frames, on a scale where the noise is about 1, and the steps that denoise them.

    A frame is a plane, of a time-lapse or of a volume, or in 4D a volume. ``apart`` holds each one
    denoised by itself. ``noise_factor`` multiplies the noise's standard deviation.
    """

    def __init__(
        self,
        block: np.ndarray,
        apart: np.ndarray,
        model: Model,
        noise: Noise,
        spacing: Spacing = None,
        noise_factor: float = 1.0,
    ) -> None:
        self.centre, self.scale = block.dtype.type(block.mean(dtype=float)), noise.sigma
        self.frames = ((block - self.centre) / self.scale).astype(np.float32, copy=False)
        self.apart = ((apart - self.centre) / self.scale).astype(np.float32, copy=False)
        self._pattern = noise.pattern
        noise = noise.without_pattern().rescaled(self.centre, self.scale)
        variance = NoiseField.of(self.frames, noise).between_frames(self.frames)
        self.variance = replace(variance, factors=variance.factors * np.float32(noise_factor**2))
        self.pixels = self.variance.pixels()
        self.rank = 0  # how many principal components the prediction has
        self.solves: list[Convergence] = []
        self._unit = replace(white_noise(1.0, 0.0), spectrum=noise.spectrum)
        self._spacing = spacing and spacing[1:]
        # The distance of planes in pixels, or 0 for frames in time.
        self.step = spacing[0] / spacing[-1] if spacing and spacing[0] and spacing[-1] else 0.0
        # The far window and the spots have had their turn in ``apart``.
        near = tuple(window for window in model.windows if window.support)
        self._model = replace(model, windows=near or model.windows, spots=0)

    def remove_pattern(self) -> None:
        """Take the camera's fixed pattern out of the frames, which no mean over time would."""
        if self._pattern is None:
            return
        pattern = len(self.frames) * self._pattern / (1 - self._pattern.mean())
        deviation = np.sqrt(self.pixels.mean(axis=0) / len(self.frames))
        mean = self.frames.mean(axis=0) / deviation
        noises = self._unit, self._unit.with_pattern(pattern)
        kept, without = (self._restore(mean, noise) for noise in noises)
        self.frames = self.frames - (kept - without) * deviation

    def predict(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the moving scene in each frame, and what the other components add to it."""
        motion = None if self.step else find_motion(self.frames, self.variance)
        parts = pca.decompose(self.frames, self.variance, motion)
        if len(parts.spatial) > 1 and self.frames.ndim > 3:
            own = find_motion_by_plane(self.frames, self.variance)
            others = pca.decompose(self.frames, self.variance, own)
            if len(others.spatial) < len(parts.spatial):
                motion, parts = own, others

        def denoise(number: int) -> np.ndarray:
            deviation = parts.deviations[number]
            return self._restore(parts.spatial[number] / deviation, self._unit) * deviation

        images = np.array(threads.map_parallel(denoise, range(len(parts.spatial))))
        self.rank = len(images)
        scene = np.multiply.outer(parts.temporal[:, 0], images[0]) + parts.offsets
        rest = np.tensordot(parts.temporal[:, 1:], images[1:], 1)
        if motion is None:
            return scene, rest
        scene = motion.undo(scene, self.frames.shape)
        return scene, motion.undo(rest, scene.shape) if self.rank > 1 else np.zeros_like(scene)

    def compensate(self, estimate: np.ndarray) -> np.ndarray:
        """Return the motion-compensated differences, unless a few components explain the scene."""
        compensated = np.zeros_like(estimate)
        if self.rank > max(len(estimate) / 8, 1) and min(estimate.shape[-2:]) >= SIZE:
            for at in _planes(estimate):
                compensated[at] = optical_flow.compensate(estimate[at], self.pixels[at])
        return compensated

    def estimates(self, progress: Progress) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return the scene, and what `fusion.fuse` takes: the frames less that, and so on."""
        self.remove_pattern()
        scene, predicted = self.predict()
        progress(0.3)
        change, apart = self.frames - scene, self.apart - scene
        misfit = grids.blur(np.square(change - predicted) / self.pixels, _MISFIT_WIDTH)
        predicted += np.clip(misfit / _MISFIT - 1, 0, 1) * (apart - predicted)
        return scene, [change, predicted, apart, self.compensate(self.apart)]

    def fuse(self, stacks: list[np.ndarray], mlp: fusion.Mlp) -> np.ndarray:
        """Fuse the data with its estimates, plane by plane."""
        result = np.empty_like(stacks[0])
        for at in _planes(result):
            parts = [stack[at] for stack in stacks]
            result[at] = fusion.fuse(parts, self.pixels[at], self.variance.noise.spectrum, mlp)
        return result

    def to_merge(self, progress: Progress) -> Iterator[tuple[merging.Estimates, merging.Inputs]]:
        """Yield what `merging.merge` takes, for each plane of the frames."""
        scene, stacks = self.estimates(progress)
        fused, predicted = self.fuse(stacks, trained()) + scene, stacks[1] + scene
        stacks = [self.frames, self.apart, predicted, fused, stacks[3]]
        del scene
        progress(0.7)
        stacks.append(np.sqrt(self.variance.at(fused)))
        facts = [*np.log([len(fused), self.rank, self.variance.excess(1.5), self.step or 1])]
        facts += [self.step > 0, fused.ndim > 3]
        for at in _planes(fused):
            estimates = merging.Estimates(*(stack[at] for stack in stacks))
            yield estimates, merging.Inputs(estimates, self.variance.noise.gain, facts)

    def denoised(self, progress: Progress) -> Restored:
        """Run all steps, and return the frames in the image's units."""
        if len(self.frames) == 1:
            u = self.centre + self.scale * self.apart
            return Restored(u, prediction=u)
        merged, predicted = [], []
        for known, inputs in self.to_merge(progress):
            u = merging.merge(known, inputs, merging.trained())
            merged.append(false_alarms.suppress_false_alarms(known, u) if self.rank == 1 else u)
            predicted.append(known.predicted)
        u, prediction = (
            self.centre + self.scale * np.stack(planes, axis=1).reshape(self.frames.shape)
            for planes in (merged, predicted)
        )
        return Restored(u, hardest(self.solves), prediction=prediction)

    def _restore(self, values: np.ndarray, noise: Noise) -> np.ndarray:
        """Denoise one image: a plane, or in 4D a volume."""
        if values.ndim == 2:
            restored = restore(values, self._model, Calibration(noise))
        else:
            apart = np.array([self._restore(plane, noise) for plane in values])
            volume = JointTile(values, apart, self._model, noise, self._spacing)
            restored = volume.denoised(lambda fraction: None)
        self.solves.append(restored.convergence)
        return restored.u


def _planes(frames: np.ndarray) -> list[tuple]:
    """The index of all frames of each plane."""
    return [(slice(None), *depth) for depth in np.ndindex(frames.shape[1:-2])]
