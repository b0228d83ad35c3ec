"""One channel of a pair: the examples that are cut from it, and the scores of a model on it."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from napari_nlden.compute import noise as noise_model
from napari_nlden.compute.bilevel.exposure import Exposure, fit_exposure
from napari_nlden.compute.bilevel.loss import Example, draw_probe
from napari_nlden.compute.bilevel.report import psnr, ssim
from napari_nlden.compute.model import Model
from napari_nlden.compute.regions import Region, extent
from napari_nlden.stacks.channel import Channel
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.inputs import Array, as_floats, read
from napari_nlden.stacks.layout import Layout
from napari_nlden.stacks.training_pairs import Pair

_SIDE = 512


class TrainingChannel:
    """One channel of a checked pair, of which about ``pixels`` are used.

    With ``whole`` those are whole planes, for a model whose parameters depend on their size.
    """

    def __init__(self, pair: Pair, number: int, pixels: int, *, whole: bool) -> None:
        self.pair, self._pixels, self._whole = pair, pixels, whole
        self._layout = Layout.of(pair.noisy.shape, pair.axes).planes()
        self._region = self._layout.channels[number]
        self.name = pair.name + (f", channel {number}" if len(self._layout.channels) > 1 else "")

    @cached_property
    def _pieces(self) -> list[Region]:
        """Planes or parts of planes, drawn at random where there are too many."""
        spans = []
        for axis, span in enumerate(self._region):
            length = span.stop - span.start
            side = 1 if axis not in self._layout.joined else length if self._whole else _SIDE
            count = max(round(length / side), 1)
            edges = span.start + np.arange(count + 1) * length // count
            spans.append(list(map(slice, edges[:-1].tolist(), edges[1:].tolist())))
        counts = [len(choices) for choices in spans]
        total = math.prod(counts)
        wanted = np.clip(total * self._pixels // _size(self._region), 1, total)
        chosen = np.sort(np.random.default_rng(0).choice(total, wanted, replace=False))
        cells = zip(*np.unravel_index(chosen, counts), strict=True)
        return [tuple(spans[axis][at] for axis, at in enumerate(cell)) for cell in cells]

    def _planes(self, image: Array, regions: Sequence[Region]) -> list[np.ndarray]:
        return [
            as_floats(self._layout.as_block(values[plane]))
            for values in read(image, regions)
            for plane in self._layout.blocks(tuple(slice(0, side) for side in values.shape))
        ]

    @cached_property
    def exposure(self) -> Exposure | None:
        """How the noisy image follows its target, or ``None`` if it does not."""
        images = (self.pair.noisy, self.pair.target)
        return fit_exposure(*(self._planes(image, self._pieces) for image in images))

    def note(self, model: Model) -> str | None:
        """Say what is amiss with the target, and what is done about it."""
        if self.pair.target is None or self.exposure == Exposure():
            return None
        if self.exposure is None:
            return f"{self.name} and its target show nothing in common; check that they are a pair."
        outcome = "the target was matched to it"
        if model.units == "image":
            outcome = "this model takes targets as they are, so match them first"
        gain, offset = self.exposure
        return f"The exposure of {self.name} is {gain:.4g} x its target's {offset:+.4g}; {outcome}."

    def _matching(self, model: Model) -> Exposure:
        return Exposure() if model.units == "image" else self.exposure or Exposure()

    def _targets(self, model: Model, regions: Sequence[Region]) -> list[np.ndarray]:
        gain, offset = self._matching(model)
        return [gain * plane + offset for plane in self._planes(self.pair.target, regions)]

    def examples(self, model: Model) -> list[Example]:
        """Return what can be trained on, all with one noise model; nothing if it has no noise."""
        channel = Channel.measure(self.pair.noisy, model, self._layout, self._region)
        planes = self._planes(self.pair.noisy, self._pieces)
        noise, alone = channel.calibration.noise, self.pair.target is None
        if noise is None and alone:
            noise = noise_model.estimate(planes)
        if noise is not None and noise.sigma == 0:
            return []
        rng, examples = np.random.default_rng(0), []
        targets = planes if alone else self._targets(model, self._pieces)
        for plane, target in zip(planes, targets, strict=True):
            image, holes, hot, _ = channel.mend(plane)
            scored = ~holes & np.isfinite(target)
            scored.flat[hot] = False
            if scored.any() and np.ptp(image[scored]) > 0:
                probe = draw_probe(image, noise, rng) if noise and alone else None
                target = np.where(scored, target, np.nan)
                examples.append(Example(image, target, channel.calibration, probe))
        if examples and not alone and all(map(_is_own_target, examples)):
            raise ValueError(
                f"{self.name} is the same image as its target; give a clean image, "
                "a second exposure, or no target"
            )
        return examples

    def measure(self, model: Model, denoiser: Denoiser | None) -> tuple[float, float]:
        """Return the PSNR and SSIM of a denoiser's result, or of the noisy image for ``None``."""
        region = self._middle()
        if denoiser is None:
            results = self._planes(self.pair.noisy, [region])
        else:
            results = self._planes(denoiser.denoise(region).data, [()])
        targets = self._targets(model, [region])
        values = np.array(targets)
        if not np.isfinite(values + results).any():
            return math.nan, math.nan
        peak = np.nanmax(values) - np.nanmin(values)
        if self.pair.target is not None and self.pair.target.dtype == np.uint8:
            peak = 255 * abs(self._matching(model).gain)
        similarity = finite_mean(list(map(ssim, results, targets)))
        return psnr(np.array(results), values, float(peak)), similarity

    def _middle(self) -> Region:
        """The whole channel, or its middle where it is large."""
        region = list(self._region)
        fixed = self._layout.joined if self._whole else ()
        while _size(region) > max(self._pixels, _SIDE**2):
            # Halve the longest axis; a plane of a stack counts as many rows of a plane.
            lengths = [
                (span.stop - span.start - 1) * (1 if axis in self._layout.joined else 64)
                for axis, span in enumerate(region)
            ]
            lengths = [0 if axis in fixed else length for axis, length in enumerate(lengths)]
            if not any(lengths):
                break
            axis = int(np.argmax(lengths))
            length = region[axis].stop - region[axis].start
            start = region[axis].start + length // 4
            region[axis] = slice(start, start + length // 2)
        return tuple(region)


def finite_mean(values: Sequence[float]) -> float:
    """Return the mean of the finite values, or NaN if there are none."""
    finite = [value for value in values if math.isfinite(value)]
    return sum(finite) / len(finite) if finite else math.nan


def _size(region: Sequence[slice]) -> int:
    return math.prod(extent(region))


def _is_own_target(example: Example) -> bool:
    return bool(np.nanmax(np.abs(example.image - example.target)) <= 1e-5 * np.ptp(example.image))
