"""Channels whose planes are joined: time-lapses, and volumes with their guard."""

import zlib

import numpy as np

from napari_nlden.compute.compiled.blas import serial_blas
from napari_nlden.compute.compiled.threads import Progress
from napari_nlden.compute.noise import Noise
from napari_nlden.compute.noise.field import NoiseField
from napari_nlden.compute.restore import Restored, hardest
from napari_nlden.compute.temporal import guard, pixels
from napari_nlden.stacks.channels import outliers
from napari_nlden.stacks.channels.borders import blank_out
from napari_nlden.stacks.channels.channel import Channel
from napari_nlden.stacks.channels.sampling import varies
from napari_nlden.stacks.inputs import as_floats
from napari_nlden.stacks.progress import Tracker


def _phases(strides: tuple[int, ...], shape: tuple[int, ...]) -> list[tuple[slice, ...]]:
    """Deal a block's planes to stacks in each of which their noise is independent."""
    strides = tuple(map(min, strides, shape))
    return [tuple(map(slice, start, shape, strides)) for start in np.ndindex(strides)]


class Volume(Channel):
    """A channel that is joined along depth, and gets back the spots that lie in one plane."""

    def _solve(self, block: np.ndarray, strength: float, progress: Progress | None) -> Restored:
        noise = self.calibration.noise
        if noise is None or noise.sigma == 0:
            return Restored(block.astype(np.float32))
        u, solves = np.empty(block.shape, np.float32), []
        phases, tracker = _phases(self.strides, block.shape), Tracker(progress)
        for phase in phases:
            data = np.ascontiguousarray(block[phase])
            restored = super()._solve(data, strength, tracker.part(1 / len(phases)))
            u[phase] = restored.u + _events(data, restored.u, noise)
            solves.append(restored._replace(u=u))
        return hardest(solves)


def _events(data: np.ndarray, u: np.ndarray, noise: Noise) -> np.ndarray:
    """Return what the guard adds to a volume's result. It sums to zero."""
    centre = data.mean(dtype=float)
    removed = ((data - u) / noise.sigma).astype(np.float32)
    result = ((data - centre) / noise.sigma).astype(np.float32) - removed
    with serial_blas():
        field = NoiseField.of(result, noise.rescaled(centre, noise.sigma))
        events = guard.put_back(result + removed, result, field) - result
    return (events - events.mean(dtype=float).astype(np.float32)) * np.float32(noise.sigma)


class TimeLapse(Channel):
    """A channel that is joined along time."""

    def share(
        self,
        values: np.ndarray,
        fades: tuple[np.ndarray, np.ndarray],
        strength: float,
        progress: Progress | None = None,
    ) -> Restored:
        """Return in ``u`` a tile's share of what denoising adds. It sums to zero in each frame.

        ``fades`` are the tile's weights in space and in time.
        """
        from napari_nlden.compute.temporal.stretch import Stretch

        block, noise = as_floats(self.layout.as_block(values)), self.calibration.noise
        blank_out(self.border, block)
        sound = np.isfinite(block)
        added = np.zeros(block.shape, np.float32)
        firsts = _first_copies(block)
        distinct = np.unique(firsts[firsts >= 0])
        if noise is None or noise.sigma == 0 or not len(distinct):
            return Restored(self.layout.from_block(added))
        given = block[distinct]
        frames, _, hot, excess = self.mend(_filled(given.copy(), noise))
        change, solves = np.nan_to_num(frames - given, copy=False).astype(np.float32), []
        change.flat[hot] += excess
        phases, tracker = _phases(self.strides, frames.shape), Tracker(progress)
        spacing = self.layout.spacing
        for phase in phases:
            with serial_blas():
                stretch = Stretch(frames[phase], self.model, noise, spacing, max(strength, 1.0))
                restored = stretch.added(tracker.part(1 / len(phases)))
            change[phase] += restored.u
            solves.append(restored._replace(u=change))
        restored = hardest(solves)
        change *= np.float32(min(strength, 1.0))
        in_space, in_time = map(self.layout.as_block, fades)
        for number in np.flatnonzero(firsts >= 0):
            frame = restored.u[np.searchsorted(distinct, firsts[number])]
            weights = in_space[0] * sound[number]
            lost = np.sum(frame * weights, dtype=float) / weights.sum(dtype=float)
            added[number] = (frame - np.float32(lost)) * weights * in_time[number]
        return restored._replace(u=self.layout.from_block(added))

    def _quieten(self, block: np.ndarray, noise: Noise) -> tuple[np.ndarray, np.ndarray]:
        if noise.tail and len(block) >= pixels.FEWEST_FRAMES:
            pixels.quieten(block, noise.tail)
        outliers.shrink_excursions(block, noise)
        return outliers.level_hot_pixels(block, noise, in_time=True)


def _first_copies(block: np.ndarray) -> np.ndarray:
    """Return for each frame the first that equals it, or -1 if it is blank.

    A repeated frame repeats its noise too, which would pass for signal.
    """
    firsts = np.full(len(block), -1)
    known: dict[int, int] = {}
    for number, frame in enumerate(block):
        if varies(frame):
            first = known.setdefault(zlib.crc32(frame), number)
            same = first == number or np.array_equal(block[first], frame, equal_nan=True)
            firsts[number] = first if same else number
    return firsts


def _filled(block: np.ndarray, noise: Noise) -> np.ndarray:
    """Fill the holes that other frames see, as the shifting border of a registered movie."""
    from napari_nlden.compute.temporal.warping import fill_unseen

    holes = np.isnan(block)
    if holes.any():
        always, centre = holes.all(axis=0), np.nanmean(block, dtype=float)
        filled = (block - centre).astype(np.float32)
        fill_unseen(filled)
        # With noise, or they would pass for a part of the frame that is known exactly.
        rng = np.random.default_rng(0)
        for number in np.flatnonzero((holes & ~always).reshape(len(holes), -1).any(axis=1)):
            level = filled[number] + centre
            block[number][holes[number]] = (level + noise.sample(level, rng))[holes[number]]
        block[:, always] = np.nan
    return block
