"""Artificial-star tests: add spots of known brightness, denoise, and measure what comes back."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from napari_nlden.compute.compiled import threads
from napari_nlden.compute.compiled.progress import Progress, Tracker
from napari_nlden.compute.model import ModelLike
from napari_nlden.compute.regions import Region, extent
from napari_nlden.stacks.axes import NOUNS, Spacing
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.layout import Layout
from napari_nlden.stacks.noise import NoiseLike
from napari_nlden.stacks.recovery import Recovery, in_words, what_was_tested
from napari_nlden.stacks.settings import SPOT_SIZE, SPOT_SIZES, Settings, Strength
from napari_nlden.stacks.trials import Trials
from napari_nlden.stacks.verdict import judge


@dataclass(frozen=True)
class Assessment:
    """What `assess` returns; print it for the sentence and the verdict."""

    findings: str  # what is kept
    tested: str  # what was added, and where
    curves: tuple[Recovery, ...]
    verdict: str
    warning: bool

    @property
    def sentence(self) -> str:
        return f"{self.findings} {self.tested}".strip()

    @property
    def recoveries(self) -> tuple[Recovery, ...]:
        """The curves of still spots, flashes and steps, which programs may count on."""
        return tuple(one for one in self.curves if one.kind in ("spots", "flashes", "steps"))

    def __str__(self) -> str:
        return f"{self.sentence} {self.verdict}"


def assess(
    image: Any,
    model: ModelLike = "auto",
    *,
    axes: str | None = None,
    joint: str | None = None,
    spacing: Spacing | None = None,
    strength: Strength = 1.0,
    noise: NoiseLike = None,
    remove_defects: bool = False,
    purpose: str = "view",
    size: float = SPOT_SIZE,
    region: Region | None = None,
    seed: int = 0,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Assessment:
    """Find how bright a spot, or an event in time, must be for `denoise` to keep its intensity.

    Parameters
    ----------
    image, model, axes, joint, spacing, strength, noise, remove_defects, purpose, workers, progress
        As for `denoise`. Only some crops of the image are read, and it is not changed.
    size
        The σ of the Gaussian test spots, in pixels, from 0.5 to 8.
    region
        Where to test: a slice for each axis, such as ``np.s_[:, 100:300, 50:250]``.
    seed
        Of the places, heights and shot noise of the test spots.

    Returns
    -------
    Assessment
        The ``sentence``, the ``verdict`` with its ``warning``, and ``recoveries``: for each
        ``channel`` and ``kind`` (``"spots"``, ``"flashes"``, ``"steps"``) the share ``kept`` of
        some peak ``heights`` above the background, its ``scatter``, and the ``limit`` from which
        90 % is. ``curves`` holds these, and for a movie the kinds ``"moving"`` and ``"regions"``.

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
        denoiser = Denoiser(image, settings)
        return assess_with(
            denoiser, strength, size=size, region=region, seed=seed, progress=progress
        )


def assess_with(
    denoiser: Denoiser,
    strength: Strength,
    *,
    size: float = SPOT_SIZE,
    region: Region | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Assessment:
    """Do what `assess` does, with the noise that a denoiser has measured."""
    layout, tracker = denoiser.layout, Tracker(progress)
    if not isinstance(size, Real) or not SPOT_SIZES[0] <= float(size) <= SPOT_SIZES[1]:
        raise ValueError("size is {!r}; give a σ from {} to {} pixels".format(size, *SPOT_SIZES))
    denoiser.strengths(strength)
    region = _with_all_channels(layout, region)
    with threads.watch(tracker.poll if progress else None):
        trials = Trials(denoiser, strength, region, float(size))
        curves = trials.run(np.random.default_rng(seed), tracker)
        if trials.crops:  # a sample of the image itself would have to be denoised as well
            verdict = judge(trials.crops[0], trials.without_stars[0], strength=strength)
        else:
            verdict = judge(denoiser, strength=strength)
    tracker.finish()

    sentences = []
    for channel in range(len(layout.channels)):
        sentence = in_words([one for one in curves if one.channel == channel])
        sentences.append(f"Channel {channel + 1}: {sentence}" if layout.channels[1:] else sentence)
    kinds = {one.kind for one in curves}
    tested = what_was_tested(kinds, size, _where(layout, region)) if curves else ""
    return Assessment(" ".join(sentences), tested, tuple(curves), verdict.line, verdict.warning)


def of_channel(assessment: Assessment, number: int) -> Assessment:
    """Return what an assessment says of one channel."""
    curves = tuple(one for one in assessment.curves if one.channel == number)
    return replace(assessment, findings=in_words(curves), curves=curves)


def _with_all_channels(layout: Layout, region: Region | None) -> Region:
    if region is not None and not (
        isinstance(region, tuple | list)
        and len(region) == len(layout.axes)
        and all(isinstance(span, slice) for span in region)
    ):
        raise ValueError(f"region is {region!r}; give a slice for each of the axes {layout.axes}")
    per_axis = zip(layout.axes, layout.clip(region), layout.whole, strict=True)
    region = tuple(whole if letter in "CS" else span for letter, span, whole in per_axis)
    if min(extent(region)) == 0:
        raise ValueError("the region holds no pixel of the image; choose one within it")
    return region


def _where(layout: Layout, region: Region) -> str:
    spans = [
        f"{NOUNS[letter]}s {span.start} to {span.stop - 1}"
        for letter, span, whole in zip(layout.axes, region, layout.whole, strict=True)
        if span != whole
    ]
    return f"within {' and '.join(spans)}" if spans else "to crops of the data"
