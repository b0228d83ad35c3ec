"""One channel: measured once, then denoised block by block with its defects set aside."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from napari_nlden.compute.compiled import threads
from napari_nlden.compute.compiled.threads import Progress
from napari_nlden.compute.model import Model
from napari_nlden.compute.noise.unevenness import UNSEEN, is_broad
from napari_nlden.compute.regions import Region, extent
from napari_nlden.compute.restore import Calibration, Restored, calibrate, restore
from napari_nlden.stacks.channels.borders import Border, find_border
from napari_nlden.stacks.channels.holes import fill_holes
from napari_nlden.stacks.channels.hot_pixels import level_hot_pixels
from napari_nlden.stacks.channels.sampling import sample_channel
from napari_nlden.stacks.inputs import Array, as_floats, as_result, masked_like
from napari_nlden.stacks.layout import Layout

# Intensity that leaks into holes is given back evenly, up to this share of the noise a pixel:
# more would show as a step between tiles.
_MOST_LEAK = 0.01
# Hot pixels with less than this share of the noise's energy are not worth measuring again for.
_HOT_SHARE = 0.01
# A dark pixel is dead, and stays, from about this many standard deviations on. Nearer ones are
# the noisy pixels of an sCMOS camera, and unlike bright ones they cannot be an event.
_DEAD = (9.0, 11.0)


def survey(
    image: Array, layout: Layout, region: Region, measure: Callable[[list[np.ndarray]], Calibration]
) -> tuple[Calibration, Border | None]:
    """Find a channel's border, and measure a sample of it without border and hot pixels."""
    samples = sample_channel(image, layout, region)
    sampled = sum(sample.size for sample in samples)
    if (border := find_border(samples)) is not None:
        for sample in samples:
            sample[border.covers(sample)] = np.nan
    calibration = measure(samples)
    if (noise := calibration.noise) is not None and noise.sigma > 0:
        # Only the noise tells which pixels are hot, and they in turn look like fine detail.
        excess = np.concatenate([level_hot_pixels(sample, noise)[1] for sample in samples])
        if np.sum((excess / noise.sigma) ** 2) > _HOT_SHARE * sampled:
            calibration = measure(samples)
    # What was not sampled may hold a plane of another exposure, or such a tile of a mosaic.
    unseen = len(layout.joined) == 2 and sampled < math.prod(extent(region))
    if unseen and (noise := calibration.noise) is not None and is_broad(noise.spectrum):
        noise = replace(noise, tolerance=min(noise.tolerance, UNSEEN))
        calibration = replace(calibration, noise=noise)
    return calibration, border


@dataclass(frozen=True, eq=False)
class Channel:
    """All that is needed to denoise any block of one channel, in any process."""

    model: Model
    layout: Layout
    calibration: Calibration
    border: Border | None = None

    @classmethod
    def measure(cls, image: Array, model: Model, layout: Layout, region: Region) -> "Channel":
        """Calibrate a model on the channel that fills ``region``."""
        if model.units == "image":
            return cls(model, layout, Calibration())
        found = survey(image, layout, region, lambda samples: calibrate(model, samples))
        return cls(model, layout, *found)

    def mend(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Make a block of floats fit for the model, in place where that is possible.

        Return it, the mask of its holes, and the flat places and the excess of its hot pixels.
        """
        if self.border is not None:
            block[self.border.covers(block)] = np.nan
        holes, hot, excess = np.isnan(block), np.zeros(0, int), np.zeros(0)
        if not holes.all():
            if holes.any():
                block = fill_holes(block)
                threads.checkpoint()
            if self.calibration.noise is not None:
                hot, excess = level_hot_pixels(block, self.calibration.noise)
        return block, holes, hot, excess

    def restore(
        self, values: np.ndarray, strength: float, progress: Progress | None = None
    ) -> Restored:
        """Denoise one block, given with all the array's axes and in its type."""
        original = self.layout.as_block(values)
        block, holes, hot, excess = self.mend(as_floats(original))
        if holes.all():
            return Restored(as_result(values))
        has_holes, noise = holes.any(), self.calibration.noise
        restored = restore(
            block,
            self.model,
            self.calibration,
            spacing=self.layout.spacing,
            strength=strength,
            progress=progress,
        )
        u = restored.u
        if noise is not None:
            if has_holes:
                lost = np.mean(block - u, dtype=float, where=~holes)
                u += np.clip(lost, -_MOST_LEAK * noise.sigma, _MOST_LEAK * noise.sigma)
            depth = -excess / np.sqrt(noise.variance(block.flat[hot]))
            u.flat[hot] += excess * np.where(excess > 0, 1, np.interp(depth, _DEAD, (0, 1)))
        if has_holes:
            u[holes] = as_result(np.ma.getdata(original)[holes])
        return restored._replace(u=masked_like(self.layout.from_block(u), values))
