"""Artificial-star tests: add spots of known brightness, denoise, and measure what comes back.

Each is measured by PSF photometry, a least-squares fit of its own profile (Stetson, PASP 99,
1987), in the difference between the results with and without it. The data's own noise and
structure are in both, and cancel.
"""

import math
from dataclasses import dataclass, replace
from functools import reduce
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np

from napari_nlden.compute.compiled import threads
from napari_nlden.compute.compiled.progress import Progress, Tracker
from napari_nlden.compute.model import ModelLike
from napari_nlden.compute.noise import Noise, white_noise
from napari_nlden.stacks.axes import Spacing
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.inputs import read
from napari_nlden.stacks.noise import NoiseLike
from napari_nlden.stacks.sampling import spaced_crops
from napari_nlden.stacks.settings import Settings
from napari_nlden.stacks.tiling.fading import FRAMES
from napari_nlden.stacks.verdict import judge

KEPT = 0.9
_WIDTH, _ELONGATION = 1.5, 3  # a spot's σ in pixels; a confocal PSF is thrice as long along Z
_PITCH = 16  # pixels between spots: a block of the Wiener step
_SIDES, _PLANES, _4D = (80, 128), 16, (12, 8)  # of a crop: its sides, depth, and both in 4D
_CROP_PIXELS, _ALL_PIXELS, _MOST_ROUNDS = 600_000, 1_800_000, 12  # for a few seconds on two cores
# The first heights are these multiples of the noise, and later ones of the limit so far.
_FIRST, _LATER = np.array([0.3, 20]), np.array([0.55, 1.8])
_TRIES, _FEWEST_SPOTS, _WHOLE = 32, 4, 0.9  # crops a round; spots a crop; share of data at a spot
_POINTS, _BANDWIDTH = 128, 0.2  # of a curve, and of its smoothing in log heights
_NAMES = {"spots": "spots", "flashes": "one-frame events", "steps": "steps"}


class Recovery(NamedTuple):
    """The share of each peak height that is ``kept``, which is 90 % or more from ``limit`` on."""

    channel: int
    kind: str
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
    seed: int = 0,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Assessment:
    """Find how bright a spot, or an event in time, must be for `denoise` to keep its intensity.

    Parameters
    ----------
    image, model, axes, joint, spacing, strength, noise, remove_defects, workers, progress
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
        model, axes=axes, joint=joint, spacing=spacing, noise=noise, remove_defects=remove_defects
    )
    with threads.limit(workers):
        return assess_with(Denoiser(image, settings), strength, seed, progress)


def assess_with(
    denoiser: Denoiser, strength: float, seed: int = 0, progress: Progress | None = None
) -> Assessment:
    """Do what `assess` does, with the noise that a denoiser has measured."""
    layout, rng, tracker = denoiser.layout, np.random.default_rng(seed), Tracker(progress)
    noises = list(map(denoiser.noise, range(len(layout.channels))))
    shape = _crop_shape(denoiser)
    rounds = int(np.clip(_ALL_PIXELS // math.prod(shape), 2, _MOST_ROUNDS))
    regions = spaced_crops(layout.whole, shape, _TRIES * rounds)  # a mosaic may be mostly blank
    every = (denoiser.rebound(read(denoiser.image, [region])[0]) for region in regions)
    crops = list(islice((x for x in every if np.isfinite(x.image).mean() > 1 / 3), rounds // 2))
    plain = threads.map_parallel(lambda crop: crop.denoise(strength=strength).data, crops)
    whole = not (crops and denoiser.is_joined)  # judging that would cost a whole tile
    verdict = judge(*((denoiser, None) if whole else (crops[0], plain[0])), strength=strength)
    timed = "T" in layout.axes and layout.shape[layout.axes.index("T")] > 2
    kinds = list(_NAMES)[: 3 if timed else 1]
    samples: dict[tuple[int, str], list[tuple[float, float]]] = {
        (number, kind): [] for number, kind in product(range(len(noises)), kinds)
    }

    def trial(turn: int, kind: str, rng: np.random.Generator) -> None:
        crop, stars = crops[turn % len(crops)], []
        added = np.zeros(shape)
        for number, (region, noise) in enumerate(zip(crop.layout.channels, noises, strict=True)):
            reach = noise.sigma * _FIRST
            if turn >= rounds / 3 and samples[number, kind]:
                heights, _, limit = _curve(samples[number, kind])
                reach = np.clip(limit, heights[0], heights[-1]) * _LATER
            if noise.sigma > 0:
                stars += [(number, *x) for x in _add(added, crop, region, noise, kind, reach, rng)]
        error = crop.rebound(crop.image + added).denoise(strength=strength).data - added
        error -= plain[turn % len(crops)]
        for number, height, box, weights in stars:
            if np.isfinite(error[box]).mean() > _WHOLE and len(stars) >= _FEWEST_SPOTS:
                samples[number, kind].append((height, 1 + np.nansum(error[box] * weights) / height))

    for turn in range(rounds if crops else 0):
        tasks = zip(kinds, rng.spawn(len(kinds)), strict=True)
        threads.map_parallel(lambda task: trial(turn, *task), tasks)  # noqa: B023
        tracker.part(1 / rounds)(1.0)
    tracker.finish()
    found = tuple(
        Recovery(at, kind, *_curve(pairs)) for (at, kind), pairs in samples.items() if pairs
    )
    words = [_in_words([one for one in found if one.channel == at]) for at in range(len(noises))]
    words = [f"Channel {at}: {x}" if words[1:] else x for at, x in enumerate(words, 1)]
    return Assessment(" ".join(words), found, verdict.line, verdict.warning)


def _crop_shape(denoiser: Denoiser) -> list[int]:
    """Return a crop with all channels, and as many frames as a tile has where those help."""
    layout = denoiser.layout
    joined = [layout.axes[axis] for axis in layout.joined[:-2]]
    most = {"T": 4, "C": math.inf, "S": math.inf} | dict(zip(joined, _4D, strict=False))
    if len(joined) == 1:
        most[joined[0]] = _PLANES if joined == ["Z"] else FRAMES
    per_axis = list(zip(layout.axes, layout.shape, strict=True))
    planes = math.prod(min(length, most.get(letter, 1)) for letter, length in per_axis)
    side = int(np.clip(math.isqrt(int(_CROP_PIXELS // planes)), *_SIDES)) // _PITCH * _PITCH
    return [int(min(n, side if letter in "YX" else most.get(letter, 1))) for letter, n in per_axis]


def _add(
    added: np.ndarray,
    crop: Denoiser,
    channel: tuple[slice, ...],
    noise: Noise,
    kind: str,
    reach: np.ndarray,
    rng: np.random.Generator,
) -> list[tuple[float, tuple[slice, ...], np.ndarray]]:
    """Add a grid of test spots to a channel; return each one's height, box and fitting weights."""
    layout, stars = crop.layout, []
    y, x = layout.joined[-2:]
    steps = {axis: step or 1 for axis, step in zip(layout.joined, layout.spacing, strict=True)}
    corners = list(product(*(range(0, layout.shape[at] - _PITCH + 1, _PITCH) for at in (y, x))))
    # Neighbours have like heights, or a bright one would shield a faint one.
    heights = np.geomspace(reach[0], reach[1], len(corners))[:: rng.choice([-1, 1])]
    for height, corner in zip(heights, corners, strict=True):
        box, profiles, fits = list(channel), [], []
        box[y], box[x] = (slice(start, start + _PITCH) for start in corner)
        for axis, (letter, span) in enumerate(zip(layout.axes, box, strict=True)):
            at = np.arange(span.stop - span.start)
            profile: np.ndarray = np.ones(len(at))
            fit = profile
            if letter in "YXZ":
                longer = _ELONGATION * steps[x] / steps.get(axis, 1) if letter == "Z" else 1
                centre = len(at) // 2 + (letter != "Z") * rng.uniform(-1.5, 0.5)
                profile = fit = np.exp(-(((at - centre) / longer / _WIDTH) ** 2) / 2)
            elif letter == "T" and kind != "spots":
                onset = rng.integers(1, len(at) - 1)
                profile = 1.0 * (at == onset if kind == "flashes" else at >= onset)
                fit = profile if kind == "flashes" else 1.0 * (at == onset) - (at == onset - 1)
            profiles.append(profile)
            fits.append(fit / (fit @ profile))
        added[tuple(box)] = height * reduce(np.multiply.outer, profiles)
        stars.append((height, tuple(box), reduce(np.multiply.outer, fits)))
    light = np.moveaxis(added[channel], (y, x), (-2, -1))
    field = replace(white_noise(1.0, 0.0), spectrum=noise.spectrum).sample(light, rng)
    light += np.sqrt(noise.gain * light) * field
    return stars


def _curve(samples: list[tuple[float, float]]) -> tuple[np.ndarray, np.ndarray, float]:
    """Smooth (height, share kept) by a Gaussian mean; also return where it last rises to `KEPT`."""
    heights, shares = np.transpose(samples)
    grid = np.geomspace(heights.min(), heights.max(), _POINTS)
    weights = np.exp(-((np.log(grid[:, None] / heights) / _BANDWIDTH) ** 2) / 2) + 1e-30
    kept = weights @ shares / weights.sum(axis=1)
    last = max(np.flatnonzero(kept < KEPT), default=-1)
    return grid, kept, float([0, *grid[1:], math.inf][last + 1])


def _in_words(found: list[Recovery]) -> str:
    if not found:
        return "The noise cannot be measured, or the image is too small, so nothing was tested."
    parts = [
        f"{_NAMES[one.kind]} above {float(f'{one.limit:.2g}'):g} counts"
        if 0 < one.limit < math.inf
        else f"{'no' if one.limit else 'all'} {_NAMES[one.kind]} of "
        f"{one.heights[0]:.2g} to {one.heights[-1]:.4g} counts"
        for one in found
    ]
    return "; ".join([f"{parts[0].capitalize()} keep 90 % of their intensity", *parts[1:]]) + "."
