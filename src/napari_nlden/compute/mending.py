"""Make a block fit to be denoised: finite, and without pixels that would be smeared."""

from typing import NamedTuple

import numpy as np

from napari_nlden.compute.calibration import Calibration
from napari_nlden.compute.channel import Channel
from napari_nlden.compute.compiled import threads
from napari_nlden.compute.defects import gains, noisy_pixels, outliers
from napari_nlden.compute.defects.holes import fill_from_other_frames, fill_holes
from napari_nlden.compute.noise import white_noise
from napari_nlden.compute.restore import restore


class Mended(NamedTuple):
    """A block that is ready to be denoised, and what was taken out of it."""

    block: np.ndarray
    hot: np.ndarray  # the flat places of the hot and dead pixels that are only set aside
    excess: np.ndarray  # what each of those gets back
    defects: np.ndarray | None = None  # the counts that were taken from each pixel for good

    def without_outliers(self, given: np.ndarray) -> np.ndarray:
        """Return the block as it was given, less its defects and what hot pixels get back."""
        data = given.copy() if self.defects is None else given - self.defects
        data.flat[self.hot] -= self.excess
        return data


def mend(given: np.ndarray, channel: Channel) -> Mended:
    """Fill the NaN in a copy of a block of floats, and level its outliers."""
    block, noise = given.copy(), channel.noise
    if np.isnan(block).any():
        is_movie = channel.is_joined and channel.spacing[0] is None
        if is_movie and noise is not None:
            block = fill_from_other_frames(block, noise)
        block = fill_holes(block)
        threads.checkpoint()
    if noise is None:
        return Mended(block, hot=np.zeros(0, int), excess=np.zeros(0))
    defects = None
    if channel.remove_defects:
        defects = block.copy()
        outliers.remove_defects(block, noise)
        defects -= block
    is_stack = block.ndim > 2
    if is_stack and noise.tail and len(block) >= noisy_pixels.FEWEST_FRAMES:
        noisy_pixels.quieten(block, noise.tail)
    if channel.is_joined and noise.gain_scatter:
        white = Calibration(white_noise(1.0, 0.0))
        gains.level_gains(block, noise, lambda plane: restore(plane, channel.model, white).u)
    outliers.shrink_excursions(block, noise)
    hot, excess = outliers.level_hot_pixels(block, noise, in_time=is_stack)
    # A dark pixel gets its value back only if it lies so deep that it is dead, and not just noisy.
    depth = -excess / np.sqrt(noise.variance(block.flat[hot]))
    excess *= np.where(excess > 0, 1, np.interp(depth, outliers.DEAD, (0, 1)))
    return Mended(block, hot, excess, defects)
