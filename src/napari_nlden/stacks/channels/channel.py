"""One channel: measured once, then denoised block by block with its defects set aside."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from napari_nlden.compute.calibration import Calibration, calibrate
from napari_nlden.compute.compiled import threads
from napari_nlden.compute.compiled.threads import Progress
from napari_nlden.compute.model import Model
from napari_nlden.compute.noise import Noise, field
from napari_nlden.compute.noise.nonstationary import is_broad
from napari_nlden.compute.regions import Region
from napari_nlden.compute.restore import Convergence, Restored, bytes_per_pixel, restore
from napari_nlden.stacks.channels import labels, outliers
from napari_nlden.stacks.channels.borders import Border, blank_out, fill_holes
from napari_nlden.stacks.channels.survey import Stated, survey
from napari_nlden.stacks.inputs import Array, as_floats, as_result
from napari_nlden.stacks.layout import Layout
from napari_nlden.stacks.tiling.tiles import Tile

Part = tuple[np.ndarray, Convergence]  # what a tile adds to the result, and how its solve went
# Intensity that leaks into holes is given back evenly, up to this share of the noise a pixel:
# more would show as a step between tiles.
_MOST_LEAK = 0.01


class Mended(NamedTuple):
    """A block that is ready to be denoised, and what was taken out of it."""

    block: np.ndarray
    holes: np.ndarray
    hot: np.ndarray  # the flat places of the hot and dead pixels that are only set aside
    excess: np.ndarray  # what each of those gets back
    defects: np.ndarray | None  # the counts that `remove_defects` took from each pixel, for good


@dataclass(frozen=True, eq=False)
class Channel:
    """All that is needed to denoise any block of one channel, in any process."""

    model: Model
    layout: Layout
    calibration: Calibration
    border: Border | None = None
    # For each joined axis but Y and X, how many planes apart the noise is independent.
    strides: tuple[int, ...] = ()
    follows: bool = False  # whether each block's own strength of noise is measured
    remove_defects: bool = False  # whether hot pixels and cosmic rays go

    @classmethod
    def measure(
        cls,
        image: Array,
        model: Model,
        layout: Layout,
        region: Region,
        stated: Stated = None,
        *,
        remove_defects: bool = False,
    ) -> "Channel":
        """Calibrate a model on the channel that fills ``region``."""
        if model.units == "image":
            return cls(model, layout, Calibration())
        found = survey(image, layout, region, stated, defects=remove_defects)
        if found.noise.doubt == labels.NOTE:
            return cls(model, layout, Calibration(found.noise, note=labels.NOTE))
        calibration = calibrate(model, found.samples, found.noise, adapt=stated is None)
        if calibration.noise is found.noise:  # and so not what training measured
            calibration = replace(calibration, note=calibration.note or found.noise.doubt)
        noise = calibration.noise
        assert noise is not None
        # What was not sampled may hold a plane of another exposure, or such a tile of a mosaic.
        unseen = not found.settled and not isinstance(stated, Noise) and is_broad(noise.spectrum)
        follows = noise.sigma > 0 and (noise.uneven or unseen)
        strides = found.strides or (1,) * (len(layout.joined) - 2)
        return cls(model, layout, calibration, found.border, strides, follows, remove_defects)

    @property
    def removed(self) -> tuple[str, ...]:
        """What goes besides random noise, in words."""
        noise = self.calibration.noise
        if noise is None or noise.sigma == 0:
            return ()
        kinds = {
            "the excursions of noisy pixels": noise.tail > 0,
            "hot pixels and cosmic rays": self.remove_defects,
            "the camera's fixed pattern": noise.pattern is not None,
        }
        return tuple(words for words, found in kinds.items() if found)

    def mend(self, block: np.ndarray) -> Mended:
        """Fill the holes of a block of floats and level its outliers, in place where possible."""
        blank_out(self.border, block)
        holes, hot, excess = np.isnan(block), np.zeros(0, int), np.zeros(0)
        defects = None
        if holes.any() and not holes.all():
            block = fill_holes(block)
            threads.checkpoint()
        if (noise := self.calibration.noise) is not None and not holes.all():
            if self.remove_defects:
                defects = block.copy()
                outliers.remove_defects(block, noise)
                defects -= block
            if (stacked := block.ndim > 2) and noise.tail and len(block) >= outliers.FEWEST_FRAMES:
                outliers.quieten(block, noise.tail)
            outliers.shrink_excursions(block, noise)
            hot, excess = outliers.level_hot_pixels(block, noise, in_time=stacked)
            depth = -excess / np.sqrt(noise.variance(block.flat[hot]))
            excess *= np.where(excess > 0, 1, np.interp(depth, outliers.DEAD, (0, 1)))
        return Mended(block, holes, hot, excess, defects)

    def equalised(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Return a mended block with even noise, and what its detail was divided by, if at all."""
        noise = self.calibration.noise
        return field.equalised(block, noise) if self.follows and noise else (block, None)

    @property
    def bytes_per_pixel(self) -> int:
        """About the peak memory of `contribute`."""
        return bytes_per_pixel(self.model)

    def contribute(self, values: np.ndarray, tile: Tile, strength: float, tell: Progress) -> Part:
        """Denoise a tile's padded values, given with all the array's axes and in its type.

        A ``strength`` below 1 keeps that share of the change; one above 1 makes the model smoother.
        """
        original, noise = self.layout.as_block(values), self.calibration.noise
        block, holes, hot, excess, _ = self.mend(as_floats(original))
        if holes.all():
            return as_result(values), Convergence()
        (u, convergence), has_holes = self._solve(block, max(strength, 1.0), tell), holes.any()
        if noise is not None and has_holes:
            lost = np.mean(block - u, dtype=float, where=~holes)
            u += np.clip(lost, -_MOST_LEAK * noise.sigma, _MOST_LEAK * noise.sigma)
        u.flat[hot] += excess
        if strength < 1:
            given = as_floats(original)
            u = (given + strength * (u - given)).astype(np.float32)
        if has_holes:
            u[holes] = as_result(np.ma.getdata(original)[holes])
        return self.layout.from_block(u), convergence

    def _solve(self, block: np.ndarray, strength: float, progress: Progress | None) -> Restored:
        """Denoise a mended block."""
        even, deviations = self.equalised(block)
        spacing = self.layout.spacing[-block.ndim :]
        options: Any = {"spacing": spacing, "strength": strength, "progress": progress}
        restored = restore(even, self.model, self.calibration, **options)
        if deviations is None:
            return restored
        change = deviations * (restored.u - even)
        return restored._replace(u=(block + (change - change.mean(dtype=float))).astype(np.float32))
