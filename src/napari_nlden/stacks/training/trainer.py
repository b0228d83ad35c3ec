"""One run of training: measure the noise, tune the model, score it."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_nlden.compute.bilevel import fitting
from napari_nlden.compute.bilevel.choices import check_learn
from napari_nlden.compute.bilevel.loss import Error, Example
from napari_nlden.compute.bilevel.report import Fit, Score, mean_scores
from napari_nlden.compute.compiled import threads
from napari_nlden.compute.compiled.progress import Progress, Tracker
from napari_nlden.compute.model import Model, ModelLike, as_model
from napari_nlden.compute.model.parts import LIMITS
from napari_nlden.stacks.axes import Spacing
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.layout import Layout
from napari_nlden.stacks.settings import Settings
from napari_nlden.stacks.training.pair_channel import TrainingChannel, finite_mean
from napari_nlden.stacks.training.pairing import Pair, pair_up
from napari_nlden.stacks.training.still_field import frame_axis, pair_frames

_PIXELS = 2**22  # training reads about this many pixels, shared among the channels of all pairs
_PREFIX = "trained "
_WORTHWHILE_DB = 0.1
_RIVAL = "auto"  # what users would take without training
_ESTIMATED_PLANES = 4


def train(
    noisy: Sequence[Any],
    targets: Sequence[Any] | None = None,
    model: ModelLike = "auto",
    *,
    learn: str | Iterable[str] | None = None,
    validation: tuple[Sequence[Any], Sequence[Any]] | None = None,
    axes: str | None = None,
    spacing: Spacing | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Fit:
    """Fit a model to your images, by bilevel optimisation.

    Parameters
    ----------
    noisy
        A list of images or stacks, which may differ in size. One array counts as a list of one.
    targets
        For each noisy array, a clean one or a second noisy exposure, of the same shape. With
        ``None``, the frames of a still field are each other's targets, and for any other array
        the error is estimated from it alone.
    model
        Where to start: a preset's name, a `Model` or the path of a model file.
    learn
        Any of ``"lam"``, ``"sigma"``, ``"weights"`` and ``"filters"``. By default all four for
        ``"auto"`` and ``"fast"``, ``"lam"`` for `Model.paper`, and otherwise the first two.
    validation
        ``(noisy, targets)``: two more lists, which are scored but not trained on.
    axes, spacing
        The axes and the voxel spacing of every array, as for `denoise`.
    workers
        The most threads to use; by default one for each core.
    progress
        Called with the fraction done; raising from it cancels.

    Returns
    -------
    Fit
        The trained ``model``, the ``history`` of the loss, the ``scores`` of each pair and
        ``notes`` on the data, and its ``lead_over_auto`` in dB. Print it for a report.

    Examples
    --------
    >>> from napari_nlden.samples import fluorescence_pair
    >>> noisy, clean = fluorescence_pair(64)
    >>> fit = train([noisy], [clean], "global")
    >>> fit.history[-1] < fit.history[0]
    True
    """
    pairs = pair_up(noisy, targets, ("noisy", "targets"), axes, spacing)
    held_out = []
    if validation is not None:
        zipped = isinstance(validation, list) and all(isinstance(v, tuple) for v in validation)
        if not isinstance(validation, tuple | list) or len(validation) != 2 or zipped:
            raise ValueError("validation must be a tuple of two lists: (noisy images, targets)")
        held_out = pair_up(*validation, ("validation[0]", "validation[1]"), axes, spacing)
    with threads.limit(workers):
        return Trainer(pairs, model, learn, held_out).run(progress)


class Trainer:
    """One run of training. Making it only checks the arguments.

    ``best`` is the best model so far, so a run that was cancelled can still `finish`.
    """

    def __init__(
        self,
        pairs: Sequence[Pair],
        model: ModelLike = "auto",
        learn: str | Iterable[str] | None = None,
        validation: Sequence[Pair] = (),
    ) -> None:
        self._initial = self.best = as_model(model)
        self._learn = check_learn(self._initial, learn)
        if not pairs:
            raise ValueError("there are no images to train on; give at least one")
        for pair in validation:
            if pair.target is None:
                raise ValueError(f"{pair.name} has no target to be scored against; give it one")
        self._whole = fitting.needs_whole_planes(self._initial)
        self._splits = {"training": self._cut(pairs), "validation": self._cut(validation)}
        self._history: list[float] = []
        self._notes: list[str] = []

    def _cut(self, pairs: Sequence[Pair], pixels: int | None = None) -> list[list[TrainingChannel]]:
        """Return the channels of each pair, which share ``pixels``."""
        pairs = [pair.checked() for pair in pairs]
        counts = [len(Layout.of(pair.noisy.shape, pair.axes).channels) for pair in pairs]
        return [
            [
                TrainingChannel(pair, number, (pixels or _PIXELS) // sum(counts), whole=self._whole)
                for number in range(count)
            ]
            for pair, count in zip(pairs, counts, strict=True)
        ]

    def run(
        self,
        progress: Progress | None = None,
        on_step: Callable[[float, Model], object] | None = None,
    ) -> Fit:
        """Train, then score. ``on_step`` is told the lowest loss so far, and its model."""
        tracker = Tracker(progress)
        prepared = tracker.part(0.05)
        optimised = tracker.part(0.85)

        def report(fraction: float, loss: float, model: Model) -> None:
            self.best = replace(model, name=_PREFIX + model.name.removeprefix(_PREFIX))
            self._history.append(loss)
            if on_step is not None:
                on_step(loss, self.best)
            optimised(fraction)

        with threads.watch(tracker.poll):
            prepared(0.0)
            self._splits["training"] = list(map(self._with_targets, self._splits["training"]))
            start = self._with_noise()
            channels = self._examples(start)
            prepared(1.0)
            fitting.optimise(start, self._learn, channels, report)
            optimised(1.0)
        if self._history[-1] == self._history[0]:
            opening = "Training" if start == self._initial else "Beyond that, training"
            self._notes.append(f"{opening} found nothing better than the model it started from.")
        return self._finish(tracker, 0.1)

    def finish(self, progress: Progress | None = None) -> Fit:
        """Score the best model so far."""
        return self._finish(Tracker(progress), 1.0)

    def _with_targets(self, channels: list[TrainingChannel]) -> list[TrainingChannel]:
        """Let the frames of a still field be each other's targets, if it has none."""
        pair = channels[0].pair
        pixels = _PIXELS // len(self._splits["training"])
        if (axis := frame_axis(pair)) is None:
            return channels
        threads.checkpoint()
        if (repeats := pair_frames(pair, axis, pixels // 2, whole=self._whole)) is not None:
            (paired,) = self._cut([repeats], pixels)
            found = [channel.difference for channel in paired if channel.difference]
            if found and all(difference.still for difference in found):
                self._notes.append(f"{pair.name} is a still field, so its frames were the targets.")
                return paired
        self._notes.append(f"{pair.name} is no still field, so its error was only estimated.")
        return channels

    def _with_noise(self) -> Model:
        """Return the initial model with the noise that the targets show, if they show any."""
        if self._initial.units == "image":
            return self._initial
        channels = [channel for pair in self._splits["training"] for channel in pair]
        found = threads.map_parallel(lambda channel: channel.difference, channels)
        sound = [one for one in found if one and not (one.moved or one.noisier_target)]
        profiles = [one.profile for one in sound if one.profile]
        if not profiles:
            return self._initial
        self._notes.append("The noise was measured from the targets, and is kept in the model.")
        step = math.ceil(len(profiles) / LIMITS["noises"])
        return replace(self._initial, noises=tuple(profiles[::step]))

    def _examples(self, model: Model) -> list[list[Example]]:
        channels = [channel for pair in self._splits["training"] for channel in pair]
        found = threads.map_parallel(lambda channel: channel.examples(model), channels)
        if not any(found):
            raise ValueError(
                f"{channels[0].name} holds no measurable noise, nor does any other image; "
                "train on raw images of at least 32x32 pixels, and not on their targets"
            )
        self._notes += [
            f"{channel.name} holds no measurable noise and was left out."
            for channel, examples in zip(channels, found, strict=True)
            if not examples
        ]
        return [examples for examples in found if examples]

    def _finish(self, tracker: Tracker, share: float) -> Fit:
        scored = [
            (split, channels)
            for split, pairs in self._splits.items()
            for channels in pairs
            if channels[0].pair.target is not None
        ]

        def score(item: tuple[str, list[TrainingChannel]]) -> tuple[Score, Score]:
            result = self._score(*item)
            tracker.part(share / len(scored))(1.0)
            return result

        with threads.watch(tracker.poll):
            both = threads.map_parallel(score, scored)
            scores, auto_scores = (tuple(one[at] for one in both) for at in (0, 1))
            notes = [
                note for _, pair in scored for one in pair for note in one.notes(self._initial)
            ]
            lead = _mean_lead(auto_scores) if scored else self._estimated_lead()
        leads = [_lead(*both) for both in zip(scores, (pair for _, pair in scored), strict=True)]
        held_out = [x for x, one in zip(leads, scores, strict=True) if one.split == "validation"]
        if leads and np.mean(held_out or leads) < _WORTHWHILE_DB:
            notes.append(f"Training gained under 0.1 dB, so “{self._initial.name}” is as good.")
        tracker.finish()
        notes += self._notes
        return Fit(self.best, tuple(self._history), scores, tuple(notes), auto_scores, lead)

    def _score(self, split: str, channels: list[TrainingChannel]) -> tuple[Score, Score]:
        """Return a pair's score, and the same with "auto" as the initial model."""
        pair, rival = channels[0].pair, as_model(_RIVAL)

        def measured(model: Model | None) -> tuple[float, float]:
            settings = model and Settings(model, axes=pair.axes, spacing=pair.spacing)
            denoiser = Denoiser(pair.noisy, settings) if settings else None
            psnrs, ssims = zip(*(x.measure(self._initial, denoiser) for x in channels), strict=True)
            return finite_mean(psnrs), finite_mean(ssims)

        noisy, initial, best = map(measured, (None, self._initial, self.best))
        auto = initial if self._initial == rival else measured(rival)
        own, of_auto = (
            Score(pair.name, split, *np.transpose([noisy, start, best]).ravel().tolist())
            for start in (initial, auto)
        )
        return own, of_auto

    def _estimated_lead(self) -> float:
        """Return the dB by which the best model beats "auto", by SURE on a few planes."""
        rival, leads = as_model(_RIVAL), []
        channels = [channel for pair in self._splits["training"] for channel in pair]
        for channel in channels[:: math.ceil(len(channels) / _ESTIMATED_PLANES)]:
            ours, theirs = channel.examples(self.best)[:1], channel.examples(rival)[:1]
            if not (ours and theirs) or (probe := theirs[0].probe) is None:
                continue
            errors = Error(replace(ours[0], probe=probe))(self.best)[0], Error(theirs[0])(rival)[0]
            # Each estimate holds the noise's own variance, which is known to about 5 %.
            error = max(errors[1] - probe.var(), errors[1] / 20)
            leads.append(-10 * math.log10(max(1 + (errors[0] - errors[1]) / error, 0.1)))
        return finite_mean(leads)


def _mean_lead(scores: Sequence[Score]) -> float:
    """Return the rise in PSNR from the initial model; held-out pairs have the last word."""
    last = mean_scores(scores)[-1]
    return last.psnr_after - last.psnr_initial


def _lead(score: Score, channels: list[TrainingChannel]) -> float:
    """Return the gain in dB against the truth: a target's own noise is in both errors."""
    share = min((one.difference.share for one in channels if one.difference), default=1.0)
    noisy, before, after = 10 ** (-np.array(score[2:5]) / 10)
    error = max(after - (1 - share) * noisy, after / 20)  # the share is known to about 5 %
    return 10 * math.log10(max(1 + (before - after) / error, 1e-9))
