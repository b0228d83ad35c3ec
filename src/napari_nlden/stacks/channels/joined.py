"""A channel whose planes are joined: along time, along depth, or both."""

import zlib
from dataclasses import replace

import numpy as np

from napari_nlden.compute.compiled import threads
from napari_nlden.compute.compiled.threads import Progress, Tracker, serial_blas
from napari_nlden.compute.noise import Noise
from napari_nlden.compute.regions import within
from napari_nlden.compute.restore import Convergence, Restored, hardest
from napari_nlden.compute.temporal.joint_tile import JointTile
from napari_nlden.compute.temporal.warping import fill_unseen
from napari_nlden.stacks.channels.borders import blank_out
from napari_nlden.stacks.channels.channel import Channel, Part
from napari_nlden.stacks.channels.sampling import varies
from napari_nlden.stacks.inputs import as_floats, as_result
from napari_nlden.stacks.tiling.tiles import Tile


class Joined(Channel):
    """A channel that is denoised in tiles. Its *frames* lie along the first joined axis."""

    bytes_per_pixel = 90  # a rough peak; `benchmarks.large` gives that of a whole run

    def contribute(self, values: np.ndarray, tile: Tile, strength: float, tell: Progress) -> Part:
        """Return the values of the tile's core, plus its share of what denoising changes."""
        part, convergence = self._change(values, tile, strength, tell)
        core = within(tile.core, tile.padded)
        part[core] += as_result(np.ma.getdata(values)[core])
        return part, convergence

    def _change(self, values: np.ndarray, tile: Tile, strength: float, progress: Progress) -> Part:
        """Return that share, which keeps the total of each plane but for its defects."""
        block, noise = as_floats(self.layout.as_block(values)), self.calibration.noise
        blank_out(self.border, block)
        sound = np.isfinite(block)
        added = np.zeros(block.shape, np.float32)
        firsts = _first_copies(block)
        distinct = np.unique(firsts[firsts >= 0])
        if noise is None or noise.sigma == 0 or not len(distinct):
            return self.layout.from_block(added), Convergence()
        given = block[distinct]
        filled = given.copy() if self.layout.along_depth else _filled(given.copy(), noise)
        frames, _, hot, excess, defects = self.mend(filled)
        # Without its repeats, a stack shares its noise over fewer frames.
        stride = max(round(self.strides[0] * len(distinct) / np.sum(firsts >= 0)), 1)
        channel = replace(self, strides=(stride, *self.strides[1:]))
        with serial_blas():
            restored = channel._solve(frames, max(strength, 1.0), progress)
        change = np.nan_to_num(restored.u - given, copy=False).astype(np.float32, copy=False)
        change.flat[hot] += excess
        fades = tile.weights(self.layout.joined[1:]), tile.weights(self.layout.joined[:1])
        in_space, in_time = map(self.layout.as_block, fades)
        for number in np.flatnonzero(firsts >= 0):
            at = np.searchsorted(distinct, firsts[number])
            weights = in_space[0] * sound[number]
            by_denoising = change[at] if defects is None else change[at] + defects[at]
            drift = _mean_of_each_plane(by_denoising, weights)
            added[number] = (change[at] - drift) * weights * in_time[number]
        added *= np.float32(min(strength, 1.0))
        return self.layout.from_block(added), restored.convergence

    def _solve(self, block: np.ndarray, strength: float, progress: Progress | None) -> Restored:
        """Denoise each frame by itself, be it a plane or a volume, and then improve on that."""
        if block.ndim == 2:
            return super()._solve(block, strength, progress)
        noise, tracker = self.calibration.noise, Tracker(progress)
        assert noise is not None
        apart = threads.map_parallel(
            lambda frame: self._solve(frame, strength, tracker.part(0.4 / len(block))), block
        )
        u = np.array([one.u for one in apart], block.dtype)
        solves = [one.convergence for one in apart]
        del apart
        # Planes that share their noise are dealt to stacks in which they do not.
        strides = tuple(map(min, self.strides[2 - block.ndim :], block.shape[:-2]))
        spacing = self.layout.spacing[-block.ndim :]
        for start in np.ndindex(strides):
            phase = tuple(map(slice, start, block.shape, strides))
            tile = JointTile(block[phase], u[phase], self.model, noise, spacing, strength)
            u[phase], convergence = tile.denoised(tracker.part(0.6 / np.prod(strides)))
            solves.append(convergence)
        return Restored(u, hardest(solves))


def _mean_of_each_plane(frame: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the weighted means, shaped to broadcast; 0 for a plane that is all holes."""
    sums = np.sum(frame * weights, axis=(-2, -1), dtype=float, keepdims=True)
    totals = np.sum(weights, axis=(-2, -1), dtype=float, keepdims=True)
    return (sums / np.where(totals > 0, totals, 1)).astype(np.float32)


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
