"""Artificial-star tests: add spots of known brightness, denoise, and measure what comes back."""

import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from napari_nlden.compute.compiled import threads
from napari_nlden.compute.compiled.progress import Progress, Tracker
from napari_nlden.compute.model import ModelLike
from napari_nlden.stacks.axes import Spacing
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.inputs import read
from napari_nlden.stacks.noise import NoiseLike
from napari_nlden.stacks.sampling import spaced_crops
from napari_nlden.stacks.settings import Settings
from napari_nlden.stacks.stars import PITCH, Kind, Star, add_stars
from napari_nlden.stacks.tiling.fading import FRAMES
from napari_nlden.stacks.verdict import judge

KEPT = 0.9  # the share of its intensity that a spot must keep
_NAMES: dict[Kind, str] = {"spots": "spots", "flashes": "one-frame events", "steps": "steps"}

# The size of a crop, and the number of rounds, are chosen for a few seconds on two cores.
_CROP_PIXELS = 600_000
_ALL_PIXELS = 1_800_000  # of all rounds together
_ROUNDS = (2, 12)  # the fewest and the most
_SIDES = (80, 128)  # of a crop: the shortest and the longest
_VOLUME_PLANES = 16
_4D_LENGTHS = (12, 8)  # frames and planes
_UNJOINED_FRAMES = 4
_TRIES = 32  # crops that are looked at for each round, since a mosaic may be mostly blank
_LEAST_DATA = 1 / 3  # the share of a crop that must not be blank
_FEWEST_STARS = 4  # in a crop

# The stars of the first rounds span these multiples of the noise. Later ones span those of the
# limit that was found so far.
_FIRST_HEIGHTS = np.array([0.3, 20])
_LATER_HEIGHTS = np.array([0.55, 1.8])
_CURVE_POINTS = 128
_CURVE_BANDWIDTH = 0.2  # of its smoothing, in the logarithm of the height


class Recovery(NamedTuple):
    """The share of each peak height that is ``kept``, which is 90 % or more from ``limit`` on."""

    channel: int
    kind: Kind
    heights: np.ndarray
    kept: np.ndarray
    limit: float


@dataclass(frozen=True)
class Assessment:
    """What `assess` returns; print it for the sentence and the verdict."""

    sentence: str
    recoveries: tuple[Recovery, ...]
    verdict: str
    warning: bool

    def __str__(self) -> str:
        return f"{self.sentence} {self.verdict}"


def assess(
    image: Any,
    model: ModelLike = "auto",
    *,
    axes: str | None = None,
    joint: str | None = None,
    spacing: Spacing | None = None,
    strength: float = 1.0,
    noise: NoiseLike = None,
    remove_defects: bool = False,
    purpose: str = "view",
    seed: int = 0,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Assessment:
    """Find how bright a spot, or an event in time, must be for `denoise` to keep its intensity.

    Parameters
    ----------
    image, model, axes, joint, spacing, strength, noise, remove_defects, purpose, workers, progress
        As for `denoise`. Only some crops of the image are read, and it is not changed.
    seed
        Of the places, heights and shot noise of the test spots, which are Gaussians of σ 1.5.

    Returns
    -------
    Assessment
        The ``sentence``, the ``verdict`` with its ``warning``, and ``recoveries``: for each
        ``channel`` and ``kind`` (``"spots"``, ``"flashes"``, ``"steps"``) the share ``kept`` of
        some peak ``heights`` above the background, and the ``limit`` from which 90 % is.

    Examples
    --------
    >>> image = np.random.default_rng(0).normal(100, 5, (128, 128))
    >>> 10 < assess(image, "fast").recoveries[0].limit < 30
    True
    """
    settings = Settings(
        model,
        axes=axes,
        joint=joint,
        spacing=spacing,
        noise=noise,
        remove_defects=remove_defects,
        purpose=purpose,
    )
    with threads.limit(workers):
        return assess_with(Denoiser(image, settings), strength, seed, progress)


def assess_with(
    denoiser: Denoiser, strength: float, seed: int = 0, progress: Progress | None = None
) -> Assessment:
    """Do what `assess` does, with the noise that a denoiser has measured."""
    layout = denoiser.layout
    rng = np.random.default_rng(seed)
    tracker = Tracker(progress)
    shape = _crop_shape(denoiser)
    rounds = int(np.clip(_ALL_PIXELS // math.prod(shape), *_ROUNDS))
    trials = _Trials(denoiser, shape, rounds, strength)
    if trials.crops and denoiser.is_joined:  # a sample of the image itself would cost a whole tile
        verdict = judge(trials.crops[0], trials.without_stars[0], strength=strength)
    else:
        verdict = judge(denoiser, strength=strength)

    if trials.crops:
        for turn in range(rounds):
            # Each kind has a generator of its own, so that the threads' order does not matter.
            generators = dict(zip(trials.kinds, rng.spawn(len(trials.kinds)), strict=True))
            threads.map_parallel(partial(trials.run, turn, generators), trials.kinds)
            tracker.part(1 / rounds)(1.0)
    tracker.finish()

    recoveries = tuple(
        Recovery(channel, kind, *_curve(samples))
        for (channel, kind), samples in trials.samples.items()
        if samples
    )
    sentences = []
    for channel in range(len(layout.channels)):
        sentence = _in_words([one for one in recoveries if one.channel == channel])
        if len(layout.channels) > 1:
            sentence = f"Channel {channel + 1}: {sentence}"
        sentences.append(sentence)
    return Assessment(" ".join(sentences), recoveries, verdict.line, verdict.warning)


def of_channel(assessment: Assessment, number: int) -> Assessment:
    """Return what an assessment says of one channel."""
    recoveries = [one for one in assessment.recoveries if one.channel == number]
    return replace(assessment, sentence=_in_words(recoveries), recoveries=tuple(recoveries))


class _Trials:
    """Denoises crops with stars in them, and collects how much of each star is kept."""

    def __init__(self, denoiser: Denoiser, shape: list[int], rounds: int, strength: float) -> None:
        layout = denoiser.layout
        self._rounds = rounds
        self._strength = strength
        self._noises = [denoiser.noise(number) for number in range(len(layout.channels))]
        self.crops: list[Denoiser] = []  # each serves two rounds
        for region in spaced_crops(layout.whole, shape, _TRIES * rounds):
            crop = denoiser.rebound(read(denoiser.image, [region])[0])
            if np.isfinite(crop.image).mean() > _LEAST_DATA:
                self.crops.append(crop)
            if len(self.crops) == rounds // 2:
                break
        self.without_stars = threads.map_parallel(self._denoised, self.crops)
        is_movie = "T" in layout.axes and layout.shape[layout.axes.index("T")] > 2
        self.kinds: list[Kind] = list(_NAMES) if is_movie else ["spots"]
        # For each channel and kind, the (height, share kept) of each star.
        self.samples: dict[tuple[int, Kind], list[tuple[float, float]]] = {
            key: [] for key in product(range(len(self._noises)), self.kinds)
        }

    def run(self, turn: int, generators: dict[Kind, np.random.Generator], kind: Kind) -> None:
        """Do one round with one kind of star, in all channels."""
        crop = self.crops[turn % len(self.crops)]
        added = np.zeros(crop.layout.shape)
        stars: list[tuple[int, Star]] = []
        for number, noise in enumerate(self._noises):
            if noise.sigma == 0:
                continue
            region = crop.layout.channels[number]
            heights = self._height_range(turn, number, kind)
            new = add_stars(added, crop.layout, region, noise, kind, heights, generators[kind])
            stars += [(number, star) for star in new]
        if len(stars) < _FEWEST_STARS:
            return
        error = self._denoised(crop.rebound(crop.image + added)) - added
        error -= self.without_stars[turn % len(self.crops)]
        for number, star in stars:
            if (kept := star.kept(error)) is not None:
                self.samples[number, kind].append((star.height, kept))

    def _height_range(self, turn: int, number: int, kind: Kind) -> np.ndarray:
        """Search widely in the first third of the rounds, and then near the limit."""
        samples = self.samples[number, kind]
        if turn < self._rounds / 3 or not samples:
            return self._noises[number].sigma * _FIRST_HEIGHTS
        heights, _, limit = _curve(samples)
        return np.clip(limit, heights[0], heights[-1]) * _LATER_HEIGHTS

    def _denoised(self, crop: Denoiser) -> np.ndarray:
        return crop.denoise(strength=self._strength).data


def _crop_shape(denoiser: Denoiser) -> list[int]:
    """Return a crop with all channels, and as many frames as a tile has where those help."""
    layout = denoiser.layout
    every = max(layout.shape)
    most = {"T": _UNJOINED_FRAMES, "C": every, "S": every}  # and 1 along any other axis
    joined = [layout.axes[axis] for axis in layout.joined[:-2]]
    if joined == ["Z"]:
        most["Z"] = _VOLUME_PLANES
    elif len(joined) == 1:
        most[joined[0]] = FRAMES
    elif joined:
        most.update(zip(joined, _4D_LENGTHS, strict=True))

    def shape() -> list[int]:
        lengths = zip(layout.axes, layout.shape, strict=True)
        return [min(length, most.get(letter, 1)) for letter, length in lengths]

    planes = math.prod(shape())
    side = int(np.clip(math.isqrt(_CROP_PIXELS // planes), *_SIDES))
    most["Y"] = most["X"] = side // PITCH * PITCH
    return shape()


def _curve(samples: list[tuple[float, float]]) -> tuple[np.ndarray, np.ndarray, float]:
    """Smooth pairs of (height, share kept) by a Gaussian mean.

    Return the heights, the shares, and the height from which on these stay at `KEPT` or more. That
    is 0 if all do, and infinite if the last does not.
    """
    heights, shares = np.transpose(samples)
    grid = np.geomspace(heights.min(), heights.max(), _CURVE_POINTS)
    weights = np.exp(-((np.log(grid[:, None] / heights) / _CURVE_BANDWIDTH) ** 2) / 2) + 1e-30
    kept = weights @ shares / weights.sum(axis=1)
    too_low = np.flatnonzero(kept < KEPT)
    if too_low.size == 0:
        return grid, kept, 0.0
    if too_low[-1] == len(grid) - 1:
        return grid, kept, math.inf
    return grid, kept, float(grid[too_low[-1] + 1])


def _in_words(recoveries: list[Recovery]) -> str:
    """Say what one channel keeps."""
    if not recoveries:
        return "The noise cannot be measured, or the image is too small, so nothing was tested."
    first, *others = map(_which_are_kept, recoveries)
    return "; ".join([f"{first.capitalize()} keep 90 % of their intensity", *others]) + "."


def _which_are_kept(recovery: Recovery) -> str:
    name = _NAMES[recovery.kind]
    if 0 < recovery.limit < math.inf:
        rounded = float(f"{recovery.limit:.2g}")
        return f"{name} above {rounded:g} counts"
    how_many = "all" if recovery.limit == 0 else "no"
    return f"{how_many} {name} of {recovery.heights[0]:.2g} to {recovery.heights[-1]:.4g} counts"
