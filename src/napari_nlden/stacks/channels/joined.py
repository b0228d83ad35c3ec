"""Channels whose planes are joined: time-lapses, and volumes with their guard."""

import zlib

import numpy as np

from napari_nlden.compute.compiled.blas import serial_blas
from napari_nlden.compute.compiled.threads import Progress
from napari_nlden.compute.noise import Noise
from napari_nlden.compute.restore import Restored
from napari_nlden.compute.temporal import guard
from napari_nlden.compute.temporal.variance import Variance
from napari_nlden.stacks.channels.channel import Channel
from napari_nlden.stacks.channels.sampling import varies
from napari_nlden.stacks.inputs import as_floats


class Volume(Channel):
    """A channel that is joined along depth, and gets back the spots that lie in one plane."""

    def restore(
        self, values: np.ndarray, strength: float, progress: Progress | None = None
    ) -> Restored:
        restored = super().restore(values, strength, progress)
        noise = self.calibration.noise
        u = np.ma.getdata(self.layout.as_block(restored.u))
        data = as_floats(self.layout.as_block(values))
        if noise is None or noise.sigma == 0 or not (sound := np.isfinite(data)).any():
            return restored
        # The guard is given the full change, of which a low strength keeps a share.
        share, centre = min(strength, 1.0), data[sound].mean(dtype=float)
        removed = np.where(sound, (data - u) / (share * noise.sigma), 0).astype(np.float32)
        result = np.where(sound, (data - centre) / noise.sigma, 0).astype(np.float32) - removed
        with serial_blas():
            variance = Variance.of(result, noise, centre, noise.sigma)
            events = guard.put_back(result + removed, result, variance) - result
        if events.any():
            changed = removed != 0  # not holes, nor the border
            events -= events.sum(dtype=float, where=changed) / changed.sum()
            np.add(u, events * np.float32(share * noise.sigma), out=u, where=changed)
        return restored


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
        from napari_nlden.compute.temporal.stretch import restore_stretch

        block, noise = as_floats(self.layout.as_block(values)), self.calibration.noise
        if self.border is not None:
            block[self.border.covers(block)] = np.nan
        sound = np.isfinite(block)
        added = np.zeros(block.shape, np.float32)
        firsts = _first_copies(block)
        distinct = np.unique(firsts[firsts >= 0])
        if noise is None or noise.sigma == 0 or not len(distinct):
            return Restored(self.layout.from_block(added))
        restored = restore_stretch(
            self.mend(_filled(block[distinct], noise))[0],
            self.model,
            noise,
            spacing=self.layout.spacing,
            strength=strength,
            progress=progress,
        )
        in_space, in_time = map(self.layout.as_block, fades)
        for number in np.flatnonzero(firsts >= 0):
            frame = restored.u[np.searchsorted(distinct, firsts[number])]
            weights = in_space[0] * sound[number]
            lost = np.sum(frame * weights, dtype=float) / weights.sum(dtype=float)
            added[number] = (frame - np.float32(lost)) * weights * in_time[number]
        return restored._replace(u=self.layout.from_block(added))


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
