"""Measure the guide of the purpose "ratio": how the channels make a sum and a contrast."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_nlden.compute import ratio
from napari_nlden.compute.calibration import Calibration
from napari_nlden.compute.channel import Channel
from napari_nlden.compute.mending import mend
from napari_nlden.compute.model import Model
from napari_nlden.compute.noise import Noise, white_noise
from napari_nlden.compute.regions import Region
from napari_nlden.stacks.inputs import Array, as_floats, read
from napari_nlden.stacks.layout import Layout
from napari_nlden.stacks.sampling import spaced_crops
from napari_nlden.stacks.survey import Stated, measure_channel

# The contrast is chosen on crops of this side: between so many, with about so many planes in all.
_SIDE = 192
_CROPS = (2, 16)
_SAMPLED_PLANES = 128
_LEVELS = np.linspace(0, 1, 9)  # at which stated level functions are added, from dark to bright


def measure_guide(
    image: Array, model: Model, layout: Layout, channels: Sequence[Channel], stated: list[Stated]
) -> ratio.Guide:
    """Weigh the channels, which have been measured, and calibrate a model on their sum."""
    weights = ratio.weights_of(channels)
    if not any(weights):
        return ratio.Guide(Channel(model, Calibration(white_noise(0, 0)), layout.spacing), weights)
    summed = _Sum(image, layout, channels, weights)
    own_layout = replace(layout, shape=summed.shape)
    plain = replace(model, noises=())  # what training measured holds for one channel
    channel = measure_channel(summed, plain, own_layout, 0, _of(stated, weights))

    crop = [min(x, _SIDE) if axis in layout.joined else 1 for axis, x in enumerate(summed.shape)]
    count = int(np.clip(_SAMPLED_PLANES // len(channels), *_CROPS))
    samples = [
        [
            mend(x.reshape(x.shape[-2:]), one).block
            for x, one in zip(summed.parts(region), channels, strict=True)
        ]
        for region in spaced_crops(own_layout.whole, crop, count)
    ]
    contrasts = ratio.contrasts_of(samples, channels, weights)
    level = np.mean([np.mean(ratio.weighted_sum(planes, contrasts)) for planes in samples])
    return ratio.Guide(channel, weights, contrasts, float(level))


def planes_of(values: np.ndarray, layout: Layout) -> list[np.ndarray]:
    """Return a view of each channel in a part of the array that holds them all."""
    return [
        values[tuple(span if axis in layout.uncut else np.s_[:] for axis, span in enumerate(one))]
        for one in layout.channels
    ]


@dataclass(frozen=True, eq=False)
class _Sum:
    """An array of one channel, as far as the survey asks of one. It sums only what is read."""

    image: Array
    layout: Layout
    channels: Sequence[Channel]
    weights: Sequence[float]
    dtype = np.dtype(float)

    @property
    def shape(self) -> tuple[int, ...]:
        lengths = enumerate(self.layout.shape)
        return tuple(1 if axis in self.layout.uncut else length for axis, length in lengths)

    def __getitem__(self, region: Region) -> np.ndarray:
        summed = ratio.weighted_sum(self.parts(region), self.weights)
        return np.moveaxis(summed, (-2, -1), self.layout.joined)

    def parts(self, region: Region) -> Iterator[np.ndarray]:
        """Yield a region of each channel as floats, with Y and X last and NaN for no data."""
        layout = self.layout
        wide = tuple(np.s_[:] if axis in layout.uncut else x for axis, x in enumerate(region))
        (values,) = read(self.image, [wide])
        for part, channel in zip(planes_of(values, layout), self.channels, strict=True):
            yield channel.without_border(as_floats(np.moveaxis(part, layout.joined, (-2, -1))))


def _of(stated: list[Stated], weights: Sequence[float]) -> Stated:
    """Return what follows for the sum from what the user has stated of the channels."""
    if any(one is None for one in stated):
        return None
    pairs = [(one, w) for one, w in zip(stated, weights, strict=True) if isinstance(one, Noise)]
    if len(pairs) < len(stated):
        return "white"
    # The channels are taken to be dark in the same places, and bright in the same.
    levels = variances = np.zeros_like(_LEVELS)
    for noise, weight in pairs:
        own = noise.levels[0] + _LEVELS * np.ptp(noise.levels)
        levels = levels + weight * own
        variances = variances + weight**2 * noise.variance(own)
    power = np.sum([(w * noise.sigma) ** 2 * noise.spectrum for noise, w in pairs], axis=0)
    total = white_noise(float(np.sqrt(power.mean())), float(levels[0]))
    total = replace(total, spectrum=power / power.mean())
    if np.ptp(levels) == 0:
        return total
    gain = max(float(np.ptp(variances) / np.ptp(levels)), 0.0)
    return replace(total, gain=gain, levels=levels, variances=variances)
