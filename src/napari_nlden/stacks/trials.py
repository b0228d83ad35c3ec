"""Denoise crops of an image with and without `stars`, and collect what is kept of each."""

import math
from collections import defaultdict
from functools import partial
from itertools import product

import numpy as np

from napari_nlden.compute.compiled import threads
from napari_nlden.compute.compiled.progress import Tracker
from napari_nlden.compute.regions import Region, extent
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.inputs import read
from napari_nlden.stacks.layout import Layout
from napari_nlden.stacks.recovery import NAMES, Recovery, Sample
from napari_nlden.stacks.sampling import spaced_crops
from napari_nlden.stacks.settings import Strength
from napari_nlden.stacks.stars import Kind, Sky, Star, pitch, with_shot_noise

# What is added in one run of the denoiser. Kinds that share a run hardly act on one another.
_PASSES: tuple[tuple[Kind, ...], ...] = (("spots", "regions"), ("moving",), ("flashes", "steps"))

# All runs together take about this many times the image's pixels, so that the check costs under
# three times what denoising does; but a small image gets enough stars, and a huge one no more.
_EFFORT = 1.8
_LEAST_PIXELS, _LEAST_OF_MOVIE, _MOST_PIXELS = 50_000, 1_600_000, 6_000_000
_ENOUGH_STARS = 400  # still spots, in all rounds
_MOST_ROUNDS = 8
_SIDES = (3, 8)  # of a crop, in cells: the shortest and the longest
_LENGTHS = {"T": 64, "Q": 64, "Z": 16}  # of a crop, along a joined axis
_4D_LENGTHS = (12, 8)  # frames and planes
_UNJOINED_FRAMES = 4
_TRIES = 32  # crops that are looked at for each that is wanted, since a mosaic may be mostly blank
_LEAST_DATA = 1 / 3  # the share of a crop that must not be blank
_FEWEST_STARS = 4  # in a crop
_ELONGATION = 3  # a confocal PSF is about three times as long along Z as it is wide

# The stars of the first round span these multiples of the noise. Joined frames get narrow spans,
# since bright stars there help the faint ones: they steady the motion and add components. That of
# still spots is for the longest crop. `benchmarks.check` shows how near the truth this comes.
_FIRST_HEIGHTS = np.array([0.3, 20])
_FIRST_IN_TIME = {"spots": (0.2, 2.5), "moving": (0.8, 7), "flashes": (1.2, 8), "steps": (1.2, 8)}
# Later ones span these multiples of the limit, or of the greatest height if that was too low.
_LATER_HEIGHTS, _HIGHER = np.array([0.55, 1.8]), np.array([1, 4])
_FURTHER_ROUNDS = 1  # for kinds whose limit lies beyond the first span
_REGION_HEIGHTS = np.array([0.05, 0.3])
# The depths of detectors whose pixels take more than a byte. Data that come near the top of one
# without piling up there are from a deeper one.
_BIT_DEPTHS, _NEARLY = (12, 14, 16), 0.75


class Trials:
    """The runs of one check. ``region`` holds all channels."""

    def __init__(
        self, denoiser: Denoiser, strength: Strength, region: Region, width: float
    ) -> None:
        layout = denoiser.layout
        self._denoiser, self._strength, self._width = denoiser, strength, width
        is_movie = "T" in layout.axes and extent(region)[layout.axes.index("T")] > 2
        self._passes = _PASSES if is_movie else (_PASSES[0][:1],)
        self._noises = threads.map_parallel(denoiser.noise, range(len(layout.channels)))
        self._samples: dict[tuple[int, Kind], list[Sample]] = defaultdict(list)

        least = _LEAST_OF_MOVIE if is_movie else _LEAST_PIXELS
        budget = np.clip(_EFFORT * math.prod(layout.shape), least, _MOST_PIXELS)
        self._in_time = is_movie and layout.axes.index("T") in layout.joined
        shape = _crop_shape(denoiser, extent(region), budget / (1 + len(self._passes)), width)
        cells = math.prod(shape[axis] // pitch(width) for axis in layout.joined[-2:])
        runs = budget / math.prod(shape)
        # The first round finds the limit roughly, which is worth more than a further crop.
        least_rounds = 2 if runs >= 1 + 2 * len(self._passes) or not is_movie else 1
        affordable = runs // (1 + least_rounds * len(self._passes))
        wanted = max(min(affordable, _ENOUGH_STARS // (least_rounds * cells or 1)), 1)
        self.crops = _crops(denoiser, region, shape, int(wanted)) if cells >= _FEWEST_STARS else []
        count = len(self.crops) or 1
        rounds = min((runs / count - 1) // len(self._passes), _ENOUGH_STARS // (count * cells or 1))
        self._rounds = int(np.clip(rounds, least_rounds, _MOST_ROUNDS))
        self._ceilings = list(map(self._ceiling, range(len(self._noises)))) if self.crops else []
        self.without_stars = threads.map_parallel(self._denoised, self.crops)

    def run(self, rng: np.random.Generator, tracker: Tracker) -> list[Recovery]:
        """Return what each channel keeps of each kind."""
        for turn in range(self._rounds + _FURTHER_ROUNDS * self._in_time):
            passes = [x for x in self._passes if turn < self._rounds or self._is_beyond(x)]
            tasks = list(product(range(len(self.crops)), passes))
            # Each run has a generator of its own, so that the threads' order does not matter.
            runs = list(zip(tasks, rng.spawn(len(tasks)), strict=True))
            for found in threads.map_parallel(lambda run: self._run(*run[0], run[1]), runs):
                for key, sample in found:
                    self._samples[key].append(sample)
            tracker.part(1 / (self._rounds + _FURTHER_ROUNDS))(1.0)
        keys = product(range(len(self._noises)), NAMES)
        return [
            Recovery.of(*key, self._samples[key])
            for key in keys
            if len(self._samples[key]) >= _FEWEST_STARS
        ]

    def _is_beyond(self, kinds: tuple[Kind, ...]) -> bool:
        """Tell whether one of these kinds has kept too little at all heights so far."""
        return any(
            kind in kinds
            and kind != "regions"
            and len(samples) > 1
            and Recovery.of(number, kind, samples).limit == math.inf
            for (number, kind), samples in self._samples.items()
        )

    def _run(
        self, index: int, kinds: tuple[Kind, ...], rng: np.random.Generator
    ) -> list[tuple[tuple[int, Kind], Sample]]:
        """Denoise one crop with these kinds of star in all its channels."""
        crop, plain = self.crops[index], self.without_stars[index]
        added = np.zeros(crop.layout.shape, np.float32)
        channel = partial(_channel, crop.layout)
        placed = [
            (number, star, height)
            for number, noise in enumerate(self._noises)
            if noise.sigma > 0
            for star, height in self._add(
                channel(added, number), channel(plain, number), number, kinds, rng
            )
        ]
        if not placed:
            return []
        error = self._denoised(crop.rebound(crop.image + added)) - plain - added
        errors = [channel(error, number) for number in range(len(self._noises))]
        return [
            ((number, star.kind), Sample(height, 1 - lost / height))
            for number, star, height in placed
            if (lost := star.lost(errors[number])) is not None
        ]

    def _add(
        self,
        added: np.ndarray,
        ground: np.ndarray,
        number: int,
        kinds: tuple[Kind, ...],
        rng: np.random.Generator,
    ) -> list[tuple[Star, float]]:
        """Write stars into one channel. None rises above what the detector can record."""
        layout = self._denoiser.layout
        spacing = dict(zip((layout.axes[at] for at in layout.joined), layout.spacing, strict=True))
        depth = _ELONGATION * self._width * (spacing["X"] or 1) / (spacing.get("Z") or 1)
        sky, top = Sky(added.shape, self._width, depth), self._ceilings[number]
        room = top - np.nanmedian(ground[0]) if np.isfinite(ground[0]).any() else math.inf
        placed, changes = [], np.zeros_like(added)
        for kind in kinds if room > 0 else ():
            stars = list(sky.stars(kind, rng))
            low, high = self._height_range(number, kind, len(added))
            # Neighbours have like heights, or a bright one would shield a faint one.
            heights = np.geomspace(min(low, room / 4), min(high, room), len(stars))
            if len(stars) == 1:
                heights = rng.uniform(min(low, room / 4), min(high, room), 1)
            for star, height in zip(stars, heights[:: rng.choice([-1, 1])], strict=True):
                light = height * star.profile
                if not (ground[star.box] + light > top).any():
                    (changes if kind == "regions" else added)[star.box] += light
                    placed.append((star, float(height)))
        added[...] = with_shot_noise(added, self._noises[number], rng) + changes
        return placed

    def _ceiling(self, number: int) -> float:
        """Return the least value at which the detector may saturate.

        That is where its pixels pile up, or else the top of the fewest bits that a detector with
        this type of pixel has, and that hold them.
        """
        values = np.concatenate([_channel(x.layout, x.image, number).ravel() for x in self.crops])
        top = np.fmax.reduce(values)
        at_top, below = np.count_nonzero(values == top), values[values < top]
        if below.size and at_top > 3 * np.count_nonzero(below == below.max()) + 3:
            return float(top)
        dtype = self._denoiser.image.dtype
        if dtype.kind not in "iu":
            return math.inf
        tops = [2**bits - 1 for bits in _BIT_DEPTHS if top < _NEARLY * 2**bits]
        return float(min([np.iinfo(dtype).max, *tops]))

    def _height_range(self, number: int, kind: Kind, frames: int) -> np.ndarray:
        """Search widely at first, and then near the limit."""
        sigma, samples = self._noises[number].sigma, self._samples.get((number, kind), [])
        if kind == "regions":
            return sigma * _REGION_HEIGHTS
        if len(samples) >= _FEWEST_STARS:
            found = Recovery.of(number, kind, samples)
            if found.limit == math.inf:
                return found.heights[-1] * _HIGHER
            return max(found.limit, found.heights[0]) * _LATER_HEIGHTS
        if not self._in_time:
            return sigma * _FIRST_HEIGHTS
        shortness = math.sqrt(_LENGTHS["T"] / frames) if kind == "spots" else 1
        return sigma * shortness * np.array(_FIRST_IN_TIME[kind])

    def _denoised(self, crop: Denoiser) -> np.ndarray:
        return crop.denoise(strength=self._strength).data


def _channel(layout: Layout, values: np.ndarray, number: int) -> np.ndarray:
    """Return a view of one channel of a crop, shaped (frames, planes, Y, X)."""
    first = "T" if "T" in layout.axes else "Q"
    view = values[layout.channels[number]][None, None]
    longest = {x: at + 2 for at, x in enumerate(layout.axes) if view.shape[at + 2] > 1 or x in "YX"}
    order = [longest.get(first, 0), longest.get("Z", 1), longest["Y"], longest["X"]]
    others = [axis for axis in range(view.ndim) if axis not in order]
    return view.transpose(others + order)[(0,) * len(others)]


def _crop_shape(
    denoiser: Denoiser, lengths: tuple[int, ...], pixels: float, width: float
) -> list[int]:
    """Return a crop of about so many pixels, with all channels, and frames where those help."""
    layout = denoiser.layout
    most = [
        length if letter in "CS" else _UNJOINED_FRAMES if letter == "T" else 1
        for letter, length in zip(layout.axes, lengths, strict=True)
    ]
    # A crop has one axis of frames at most, and one of planes.
    joined = [
        axis for axis in layout.joined[:-2] if layout.axes[axis] != "Q" or "T" not in layout.axes
    ]
    joined = list({layout.axes[axis]: axis for axis in joined}.values())
    for number, axis in enumerate(joined):
        most[axis] = _4D_LENGTHS[number] if len(joined) > 1 else _LENGTHS[layout.axes[axis]]
    shape = list(map(min, most, lengths))
    cells = np.clip(math.sqrt(pixels / math.prod(shape)) // pitch(width), *_SIDES)
    for axis in layout.joined[-2:]:
        shape[axis] = min(int(cells) * pitch(width), lengths[axis])
    return shape


def _crops(denoiser: Denoiser, region: Region, shape: list[int], count: int) -> list[Denoiser]:
    found = []
    for box in spaced_crops(region, shape, _TRIES * count):
        crop = denoiser.rebound(read(denoiser.image, [box])[0])
        if np.isfinite(crop.image).mean() > _LEAST_DATA:
            found.append(crop)
        if len(found) == count:
            break
    return found
