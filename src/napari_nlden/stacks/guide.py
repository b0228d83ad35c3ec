"""Measure the guide of the purpose "ratio": the weighted sum of all channels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_nlden.compute import ratio
from napari_nlden.compute.calibration import Calibration
from napari_nlden.compute.channel import Channel
from napari_nlden.compute.model import Model
from napari_nlden.compute.noise import Noise, white_noise
from napari_nlden.compute.regions import Region
from napari_nlden.stacks.inputs import Array, as_floats, read
from napari_nlden.stacks.layout import Layout
from napari_nlden.stacks.survey import Stated, measure_channel

_LEVELS = np.linspace(0, 1, 9)  # at which stated level functions are added, from dark to bright


def measure_guide(
    image: Array, model: Model, layout: Layout, channels: Sequence[Channel], stated: list[Stated]
) -> ratio.Guide:
    """Weigh the channels, which have been measured, and calibrate a model on their sum."""
    weights = ratio.weights_of(channels)
    if not any(weights):
        return ratio.Guide(weights, Channel(model, Calibration(white_noise(0, 0)), layout.spacing))
    summed = _Sum(image, layout, channels, weights)
    plain = replace(model, noises=())  # what training measured holds for one channel
    own_layout = replace(layout, shape=summed.shape)
    return ratio.Guide(weights, measure_channel(summed, plain, own_layout, 0, _of(stated, weights)))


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
        layout = self.layout
        wide = tuple(np.s_[:] if axis in layout.uncut else x for axis, x in enumerate(region))
        (values,) = read(self.image, [wide])
        planes = (
            channel.without_border(as_floats(np.moveaxis(part, layout.joined, (-2, -1))))
            for part, channel in zip(planes_of(values, layout), self.channels, strict=True)
        )
        return np.moveaxis(ratio.weighted_sum(planes, self.weights), (-2, -1), layout.joined)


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
