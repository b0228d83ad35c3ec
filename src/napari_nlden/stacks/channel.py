"""One channel: measured once, then denoised block by block with its defects set aside."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from napari_nlden.compute.model import Model
from napari_nlden.compute.restore import Calibration, Restored, calibrate, restore
from napari_nlden.compute.threads import Progress
from napari_nlden.stacks.borders import Border, find_border
from napari_nlden.stacks.holes import fill_holes
from napari_nlden.stacks.hot_pixels import level_hot_pixels
from napari_nlden.stacks.inputs import Array, as_floats, as_result
from napari_nlden.stacks.layout import Layout, Region
from napari_nlden.stacks.sampling import sample_channel


def survey(
    image: Array, layout: Layout, region: Region, measure: Callable[[list[np.ndarray]], Calibration]
) -> tuple[Calibration, Border | None]:
    """Find a channel's border, and measure a sample of it without border and hot pixels."""
    samples = sample_channel(image, layout, region)
    if (border := find_border(samples)) is not None:
        for sample in samples:
            sample[border.covers(sample)] = np.nan
    calibration = measure(samples)
    if (noise := calibration.noise) is not None:
        # Only the noise tells which pixels are hot, and they in turn look like fine detail.
        hot = sum(len(level_hot_pixels(sample, noise)[0]) for sample in samples)
        calibration = measure(samples) if hot else calibration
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
        found = survey(
            image, layout, region, lambda samples: calibrate(model, samples, spacing=layout.spacing)
        )
        return cls(model, layout, *found)

    def restore(
        self, values: np.ndarray, strength: float, progress: Progress | None = None
    ) -> Restored:
        """Denoise one block, given with all the array's axes and in its type."""
        result = as_result(values)
        block = as_floats(self.layout.as_block(values))
        if self.border is not None:
            block[self.border.covers(block)] = np.nan
        holes = np.isnan(block)
        if holes.all():
            return Restored(result)
        block = fill_holes(block)
        noise = self.calibration.noise
        hot = level_hot_pixels(block, noise) if noise is not None else None
        restored = restore(
            block,
            self.model,
            self.calibration,
            spacing=self.layout.spacing,
            strength=strength,
            progress=progress,
        )
        if hot is not None:
            restored.u.flat[hot[0]] += hot[1]
        target = self.layout.as_block(np.ma.getdata(result))
        np.copyto(target, restored.u, where=~holes if holes.any() else True)
        return restored._replace(u=result)
