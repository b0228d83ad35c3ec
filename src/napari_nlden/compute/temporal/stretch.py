"""Denoise a stretch of frames of one channel."""

import json
from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from napari_nlden.compute import grids
from napari_nlden.compute.calibration import Calibration, Spacing
from napari_nlden.compute.compiled import threads
from napari_nlden.compute.compiled.threads import Progress
from napari_nlden.compute.model import Model
from napari_nlden.compute.model.presets import FOLDER
from napari_nlden.compute.noise import Noise
from napari_nlden.compute.noise.field import NoiseField
from napari_nlden.compute.noise.frequencies import SIZE
from napari_nlden.compute.restore import Restored, hardest, restore
from napari_nlden.compute.temporal import basis, fusion, guard, signatures, tracking
from napari_nlden.compute.temporal.motion import find_motion
from napari_nlden.compute.wiener.step import DEPTH, mean_energy

TRAINED_FILE = FOLDER / "time-lapse.json"

# The frames' own graph is solved in pieces of about this many pixels, which bounds its memory.
_PIECE = 1_400_000
# Where the prediction misses the data by this many variances, over about so many pixels, it begins
# to yield to the second estimate. That happens to bright spots too sharp to be interpolated.
_MISFIT, _MISFIT_WIDTH = 4.0, 3.0


class Trained(NamedTuple):
    """What ``recipes.time_lapse`` has learned."""

    rule: fusion.Rule
    window: signatures.Window


@cache
def trained() -> Trained:
    """Return the numbers that ship with the package."""
    tables = json.loads(TRAINED_FILE.read_text("utf-8"))
    hidden, output, widths = (
        np.array(tables[n], np.float32) for n in ("hidden", "output", "widths")
    )
    return Trained(fusion.Rule(hidden, output), signatures.Window(widths, tables["mu"]))


class Stretch:
    """Finite frames, on a scale where the noise is about 1, and the steps that denoise them.

    ``strength`` multiplies the noise's standard deviation.
    """

    def __init__(
        self,
        block: np.ndarray,
        model: Model,
        noise: Noise,
        spacing: Spacing = None,
        strength: float = 1.0,
    ) -> None:
        self.centre, self.scale = block.dtype.type(block.mean(dtype=float)), noise.sigma
        self.frames = ((block - self.centre) / self.scale).astype(np.float32, copy=False)
        self._pattern = noise.pattern
        noise = noise.without_pattern().rescaled(self.centre, self.scale)
        variance = NoiseField.of(self.frames, noise).between_frames(self.frames)
        self.variance = replace(variance, factors=variance.factors * np.float32(strength**2))
        self.pixels = self.variance.pixels()
        self.rank = 0
        self.solves: list[Restored] = []
        self._unit = replace(Noise._white(1.0, 0.0), spectrum=noise.spectrum)
        self._spacing = spacing and spacing[1:]
        # The signatures' window takes the place of a far one, and the guard that of the spots'.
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
        kept, without = (self._restore(mean, noise, self._spacing) for noise in noises)
        self.frames = self.frames - (kept - without) * deviation

    def predict(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the moving scene in each frame, and what the other components add to it."""
        motion = find_motion(self.frames, self.variance)
        parts = basis.decompose(self.frames, self.variance, motion)

        def denoise(number: int) -> np.ndarray:
            deviation = parts.deviations[number]
            return (
                self._restore(parts.images[number] / deviation, self._unit, self._spacing)
                * deviation
            )

        images = np.array(threads.map_parallel(denoise, range(len(parts.images))))
        self.rank = len(images)
        scene = np.multiply.outer(parts.courses[:, 0], images[0]) + parts.floors
        rest = np.tensordot(parts.courses[:, 1:], images[1:], 1)
        if motion is None:
            return scene, rest
        shape = self.frames.shape
        moved = motion.undo(rest, shape) if len(images) > 1 else np.zeros(shape, np.float32)
        return motion.undo(scene, shape), moved

    def joined(self, change: np.ndarray) -> np.ndarray:
        """Denoise frames with the few that are next to them, each plane of a volume by itself."""
        deviation = np.sqrt(self.pixels)
        stacks = (change / deviation).reshape(len(change), -1, *change.shape[-2:]).swapaxes(0, 1)
        energy, result = mean_energy(list(stacks), self._unit), np.empty_like(stacks)
        context, count = DEPTH // 2, min(-(-stacks[0].size // _PIECE), len(change) // DEPTH) or 1
        edges = [*(np.arange(count) * len(change) // count // context * context), len(change)]

        def denoise(piece: tuple[int, int, int]) -> None:
            depth, start, stop = piece
            first = max(start - context, 0)
            u = self._restore(stacks[depth, first : stop + context], self._unit, None, energy)
            result[depth, start:stop] = u[start - first : stop - first]

        pieces = [(depth, *span) for depth in range(len(stacks)) for span in pairwise(edges)]
        # Memory allows two pieces at once; more threads than that share one piece instead.
        apart = len(pieces) // 2 * 2 if threads.worker_count() == 2 else 0
        threads.map_parallel(denoise, pieces[:apart])
        for piece in pieces[apart:]:
            denoise(piece)
        return result.swapaxes(0, 1).reshape(change.shape) * deviation

    def pull(self, estimate: np.ndarray) -> np.ndarray:
        """Return the pull of each frame's neighbours, unless a few components explain the scene."""
        pull = np.zeros_like(estimate)
        if self.rank > max(len(estimate) / 8, 1) and min(estimate.shape[-2:]) >= SIZE:
            for at in _planes(estimate):
                pull[at] = tracking.neighbours(estimate[at], self.pixels[at])
        return pull

    def estimates(self, progress: Progress) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return the scene, and what `fusion.fuse` takes: the frames less that, and so on."""
        self.remove_pattern()
        scene, predicted = self.predict()
        progress(0.3)
        change = self.frames - scene
        joined = self.joined(change)
        progress(0.65)
        misfit = grids.blur(np.square(change - predicted) / self.pixels, _MISFIT_WIDTH)
        predicted += np.clip(misfit / _MISFIT - 1, 0, 1) * (joined - predicted)
        return scene, [change, predicted, joined, self.pull(scene + joined)]

    def fuse(self, stacks: list[np.ndarray], rule: fusion.Rule) -> np.ndarray:
        """Merge the data with its estimates, plane by plane."""
        result = np.empty_like(stacks[0])
        for at in _planes(result):
            parts = [stack[at] for stack in stacks]
            result[at] = fusion.fuse(parts, self.pixels[at], self.variance.noise.spectrum, rule)
        return result

    def added(self, progress: Progress) -> Restored:
        """Run all steps; return in ``u`` what they add to the frames, in the image's units."""
        original = self.frames
        scene, stacks = self.estimates(progress)
        change = self.fuse(stacks, trained().rule)
        del stacks
        progress(0.9)
        change = signatures.smoothed(change, self.pixels.mean(axis=0), trained().window)
        added = guard.put_back(self.frames, scene + change, self.variance, change) - original
        added *= np.float32(self.scale)
        return hardest(self.solves)._replace(u=added)

    def _restore(
        self, values: np.ndarray, noise: Noise, spacing: Spacing, energy: np.ndarray | None = None
    ) -> np.ndarray:
        energy = mean_energy([values], noise) if energy is None else energy
        restored = restore(values, self._model, Calibration(noise, energy), spacing=spacing)
        self.solves.append(restored._replace(u=np.empty(0)))
        return restored.u


def _planes(frames: np.ndarray) -> list[tuple]:
    """The index of all frames of each plane."""
    return [(slice(None), *depth) for depth in np.ndindex(frames.shape[1:-2])]
