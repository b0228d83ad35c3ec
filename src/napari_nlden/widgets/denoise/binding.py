"""A denoiser for one layer, which for ratios may be one channel of several layers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_nlden.compute.compiled.progress import Progress
from napari_nlden.compute.regions import Region
from napari_nlden.files.noise import as_argument
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.outcome import Outcome
from napari_nlden.stacks.settings import Settings, Strength
from napari_nlden.widgets.denoise.exchange import Denoising
from napari_nlden.widgets.layers.arrays import as_lazy, readable
from napari_nlden.widgets.layers.snapshot import Source


@dataclass(frozen=True)
class Bound:
    """Denoises a layer. With a ``number``, that is its place along the denoiser's first axis."""

    denoiser: Denoiser
    number: int | None = None

    def widen(self, region: Region) -> Region:
        return self.denoiser.widen(region) if self.number is None else region

    def in_all_channels(self, region: Region | None) -> Region | None:
        """Return a region of the layer as one of the denoiser's array."""
        return region if region is None or self.number is None else (slice(None), *region)

    def denoise(self, region: Region | None, strength: Strength, progress: Progress) -> Outcome:
        if self.number is None:
            return self.denoiser.denoise(region, strength=strength, progress=progress)
        own = (slice(self.number, self.number + 1), *(region or self.denoiser.layout.whole[1:]))
        return self._own(self.denoiser.denoise(own, strength=strength, progress=progress), 0)

    def defer(self, strength: Strength, room: int) -> Outcome:
        outcome = self.denoiser.defer(strength=strength, room=room)
        return outcome if self.number is None else self._own(outcome, self.number)

    def _own(self, outcome: Outcome, at: int) -> Outcome:
        """Return the part of an outcome that is this layer's, as the outcome of one channel."""
        notes = [note for note in outcome.notes if note.channel in (None, self.number)]
        return replace(
            outcome,
            data=outcome.data[at],
            axes=outcome.axes[1:],
            noises=(outcome.noises[at],),
            notes=tuple(replace(x, channel=None if x.channel is None else 0) for x in notes),
        )


def _full(source: Source) -> Any:
    return readable(source.image.data)


def bind(source: Source, request: Denoising, pixels: Callable[[Source], Any] = _full) -> Bound:
    """Bind the model to what ``pixels`` takes from a source: all of it, or a coarser level."""
    image, data = source.image, pixels(source)
    shrink = dict(zip(image.axes, np.divide(image.data.shape, data.shape), strict=True))
    spacing = {letter: step * shrink[letter] for letter, step in image.voxel_size().items()}
    axes = image.axes
    if source.together:
        channels = list(map(pixels, source.together))
        in_memory = all(type(channel) is np.ndarray for channel in channels)
        data = np.stack(channels if in_memory else list(map(as_lazy, channels)))
        axes = "C" + axes.replace("C", "Q")
    settings = Settings(
        request.model,
        axes=axes,
        joint=source.joint,
        spacing=spacing,
        noise=as_argument(request.noise),
        remove_defects=request.remove_defects,
        purpose=request.purpose,
    )
    return Bound(Denoiser(data, settings), source.number if source.together else None)
