"""One channel of a pair: the examples that are cut from it, and the scores of a model on it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from napari_nlden.compute import noise as noise_model
from napari_nlden.compute.bilevel.exposure import Exposure, fit_exposure
from napari_nlden.compute.bilevel.loss import Example, draw_probe
from napari_nlden.compute.bilevel.microscope import Difference, measure_difference
from napari_nlden.compute.bilevel.report import psnr, ssim
from napari_nlden.compute.channel import Channel
from napari_nlden.compute.defects.borders import blank_out, find_border
from napari_nlden.compute.mending import mend
from napari_nlden.compute.model import Model
from napari_nlden.compute.noise.field import equalised
from napari_nlden.compute.regions import Region, centred, extent
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.inputs import Array, as_floats, read
from napari_nlden.stacks.layout import Layout
from napari_nlden.stacks.survey import measure_channel
from napari_nlden.stacks.training.pairing import Pair

_SIDE = 512


class TrainingChannel:
    """One channel of a checked pair, of which about ``pixels`` are used.

    With ``whole`` those are whole planes, for a model whose parameters depend on their size.
    """

    def __init__(self, pair: Pair, number: int, pixels: int, *, whole: bool) -> None:
        self.pair = pair
        self._pixels = pixels
        self._whole = whole
        self._layout = Layout.of(pair.noisy.shape, pair.axes).planes()
        self._number = number
        self._region = self._layout.channels[number]
        self.name = pair.name + (f", channel {number}" if len(self._layout.channels) > 1 else "")

    @cached_property
    def _pieces(self) -> list[Region]:
        """Planes or parts of planes, drawn at random where there are too many."""
        edges = []
        for axis, span in enumerate(self._region):
            length = span.stop - span.start
            side = 1 if axis not in self._layout.joined else length if self._whole else _SIDE
            count = max(round(length / side), 1)
            edges.append(span.start + np.arange(count + 1) * length // count)
        counts = [len(cuts) - 1 for cuts in edges]
        total = math.prod(counts)
        wanted = np.clip(total * self._pixels // math.prod(extent(self._region)), 1, total)
        chosen = np.sort(np.random.default_rng(0).choice(total, wanted, replace=False))
        cells = zip(*np.unravel_index(chosen, counts), strict=True)
        return [
            tuple(slice(*edges[axis][at : at + 2].tolist()) for axis, at in enumerate(cell))
            for cell in cells
        ]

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

    @cached_property
    def difference(self) -> Difference | None:
        """What the target shows of the noise, if there is one that belongs to the image."""
        if self.pair.target is None or self.exposure is None:
            return None
        noisy, targets = (
            self._planes(x, self._pieces) for x in (self.pair.noisy, self.pair.target)
        )
        for planes in (noisy, targets):
            blank_out(find_border(planes), *planes)
        factor, offset = self.exposure
        return measure_difference(noisy, [factor * one.astype(float) + offset for one in targets])

    def notes(self, model: Model) -> Iterator[str]:
        """Say what is amiss with the target, and what is done about it."""
        if self.exposure is None:
            yield f"{self.name} and its target show nothing in common; check that they are a pair."
        elif self.exposure != Exposure():
            outcome = "the target was matched to it"
            if model.units == "image":
                outcome = "this model takes targets as they are, so match them first"
            factor, offset = self.exposure
            fitted = f"{factor:.4g} x its target's {offset:+.4g}"
            yield f"The exposure of {self.name} is {fitted}; {outcome}."
        if self.difference and self.difference.noisier_target:
            yield f"The target of {self.name} is the noisier; check that they are not swapped."
        elif self.difference and self.difference.moved:
            yield (
                f"{self.name} differs from its target by more than noise, which teaches a model "
                "to blur; check that nothing moved between them."
            )

    def _matching(self, model: Model) -> Exposure:
        return Exposure() if model.units == "image" else self.exposure or Exposure()

    def _targets(self, model: Model, regions: Sequence[Region]) -> list[np.ndarray]:
        factor, offset = self._matching(model)
        return [factor * plane + offset for plane in self._planes(self.pair.target, regions)]

    def examples(self, model: Model) -> list[Example]:
        """Return what can be trained on, all with one noise model; nothing if it has no noise."""
        channel = measure_channel(self.pair.noisy, model, self._layout, self._number)
        planes = self._planes(self.pair.noisy, self._pieces)
        noise = channel.calibration.noise
        alone = self.pair.target is None
        if noise is None and alone:
            noise = noise_model.estimate(planes)
        if noise is not None and noise.sigma == 0:
            return []
        rng, examples = np.random.default_rng(0), []
        targets = planes if alone else self._targets(model, self._pieces)
        copied = not alone and all(map(_is_own_target, planes, targets))
        for plane, target in zip(planes, targets, strict=True):
            if (one := example(channel, plane, None if alone else target)) is not None:
                probe = draw_probe(one.image, noise, rng) if noise and alone else None
                examples.append(replace(one, probe=probe))
        if examples and copied:
            raise ValueError(
                f"{self.name} is the same image as its target; give a clean image, "
                "a second exposure, or no target"
            )
        return examples

    def measure(self, model: Model, denoiser: Denoiser | None) -> tuple[float, float]:
        """Return the PSNR and SSIM of a denoiser's result, or of the noisy image for ``None``."""
        region = at_most(self._layout, self._region, self._pixels, whole=self._whole)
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
            peak = 255 * abs(self._matching(model).factor)
        similarity = finite_mean(list(map(ssim, results, targets)))
        return psnr(np.array(results), values, float(peak)), similarity


def example(channel: Channel, plane: np.ndarray, target: np.ndarray | None) -> Example | None:
    """Mend a plane and even its noise, as denoising does; ``None`` if nothing is left."""
    blank_out(channel.border, plane)
    if (holes := np.isnan(plane)).all():
        return None
    block, hot, *_ = mend(plane, channel)
    target = block if target is None else target
    scored = ~holes & np.isfinite(target)
    scored.flat[hot] = False
    if not scored.any() or np.ptp(block[scored]) == 0:
        return None
    image, deviations = block, None
    if channel.equalise and channel.noise is not None:
        image, deviations = equalised(block, channel.noise)
    target = np.where(scored, target, np.nan)
    weights = 1.0
    if deviations is not None:  # the result is block + deviations * (u - image)
        target = image + (target - block) / deviations
        weights = deviations**2
    return Example(image, target, channel.calibration, weights=weights)


def at_most(layout: Layout, region: Region, pixels: int, *, whole: bool) -> Region:
    """Return all of a region, or its middle where it is large; channels are never cut."""
    sides = list(extent(region))
    fixed = [axis for axis, letter in enumerate(layout.axes) if letter in "CS"]
    colours = math.prod(sides[axis] for axis in fixed)
    fixed += layout.joined if whole else ()
    while math.prod(sides) > max(pixels, colours * _SIDE**2):
        # Halve the longest axis; a plane of a stack counts as many rows of a plane.
        lengths = [(n - 1) * (1 if axis in layout.joined else 64) for axis, n in enumerate(sides)]
        if not any(lengths := [0 if axis in fixed else n for axis, n in enumerate(lengths)]):
            break
        sides[np.argmax(lengths)] //= 2
    pairs = zip(centred(extent(region), sides), region, strict=True)
    return tuple(slice(part.start + span.start, part.stop + span.start) for part, span in pairs)


def finite_mean(values: Sequence[float]) -> float:
    """Return the mean of the finite values, or NaN if there are none."""
    finite = [value for value in values if math.isfinite(value)]
    return sum(finite) / len(finite) if finite else math.nan


def _is_own_target(plane: np.ndarray, target: np.ndarray) -> bool:
    known = np.isfinite(plane + target)
    return not known.any() or np.abs(plane - target)[known].max() <= 1e-5 * np.ptp(plane[known])
