"""Train a model on whole arrays."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

from napari_nlden.compute.bilevel import fitting
from napari_nlden.compute.bilevel.fitting import Fit, Score
from napari_nlden.compute.compiled import threads
from napari_nlden.compute.compiled.threads import Progress
from napari_nlden.compute.model import Model, ModelLike, as_model
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.layout import Layout
from napari_nlden.stacks.progress import Tracker
from napari_nlden.stacks.training_channel import TrainingChannel, finite_mean
from napari_nlden.stacks.training_pairs import Pair, pair_up

__all__ = ["Fit", "Pair", "Score", "Trainer", "train"]

# Training reads about this many pixels, shared among the channels of all pairs.
_PIXELS = 2**22
_PREFIX = "trained "


def train(
    noisy: Sequence[Any],
    targets: Sequence[Any] | None = None,
    model: ModelLike = "auto",
    *,
    learn: str | Iterable[str] | None = None,
    validation: tuple[Sequence[Any], Sequence[Any]] | None = None,
    axes: str | None = None,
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
        ``None`` the error is estimated from the noisy images alone.
    model
        Where to start: a preset's name, a `Model` or the path of a model file.
    learn
        Any of ``"lam"``, ``"sigma"``, ``"weights"`` and ``"filters"``. By default all four for
        ``"auto"`` and ``"fast"``, ``"lam"`` for `Model.paper`, and otherwise the first two.
    validation
        ``(noisy, targets)``: two more lists, which are scored but not trained on.
    axes
        The axes of every array, as for `denoise`.
    workers
        The most threads to use; by default one for each core.
    progress
        Called with the fraction done; raising from it cancels.

    Returns
    -------
    Fit
        The trained ``model``, the ``history`` of the loss, the ``scores`` of each pair and
        ``notes`` on the data. Print it for a report.

    Examples
    --------
    >>> from napari_nlden.samples import fluorescence_pair
    >>> noisy, clean = fluorescence_pair(64)
    >>> fit = train([noisy], [clean], "global")
    >>> fit.history[-1] < fit.history[0]
    True
    """
    pairs = pair_up(noisy, targets, axes, ("noisy", "targets"))
    held_out = []
    if validation is not None:
        zipped = isinstance(validation, list) and all(isinstance(v, tuple) for v in validation)
        if not isinstance(validation, tuple | list) or len(validation) != 2 or zipped:
            raise ValueError("validation must be a tuple of two lists: (noisy images, targets)")
        held_out = pair_up(*validation, axes, ("validation[0]", "validation[1]"))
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
        self._learn = fitting.check_learn(self._initial, learn)
        if not pairs:
            raise ValueError("there are no images to train on; give at least one")
        for pair in validation:
            if pair.target is None:
                raise ValueError(f"{pair.name} has no target to be scored against; give it one")
        self._splits = {"training": self._cut(pairs), "validation": self._cut(validation)}
        self._history: list[float] = []
        self._notes: list[str] = []

    def _cut(self, pairs: Sequence[Pair]) -> list[list[TrainingChannel]]:
        """Return the channels of each pair."""
        pairs = [pair.checked() for pair in pairs]
        counts = [len(Layout.of(pair.noisy.shape, pair.axes).channels) for pair in pairs]
        whole = fitting.needs_whole_planes(self._initial)
        return [
            [
                TrainingChannel(pair, number, _PIXELS // sum(counts), whole=whole)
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
        prepared, optimised = tracker.part(0.05), tracker.part(0.85)

        def report(fraction: float, loss: float, model: Model) -> None:
            self.best = replace(model, name=_PREFIX + model.name.removeprefix(_PREFIX))
            self._history.append(loss)
            if on_step is not None:
                on_step(loss, self.best)
            optimised(fraction)

        with threads.watch(tracker.poll):
            prepared(0.0)
            channels = self._examples()
            prepared(1.0)
            fitting.optimise(self._initial, self._learn, channels, report)
            optimised(1.0)
        if self._history[-1] == self._history[0]:
            self._notes.append("Training found nothing better than the model it started from.")
        return self._finish(tracker, 0.1)

    def finish(self, progress: Progress | None = None) -> Fit:
        """Score the best model so far."""
        return self._finish(Tracker(progress), 1.0)

    def _examples(self) -> list[list[fitting.Example]]:
        channels = [channel for pair in self._splits["training"] for channel in pair]
        found = threads.map_parallel(lambda channel: channel.examples(self._initial), channels)
        if not any(found):
            raise ValueError(
                f"{channels[0].name} holds no measurable noise, nor does any other image; "
                "train on raw images of at least 32x32 pixels"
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

        def score(item: tuple[str, list[TrainingChannel]]) -> Score:
            result = self._score(*item)
            tracker.part(share / len(scored))(1.0)
            return result

        with threads.watch(tracker.poll):
            scores = threads.map_parallel(score, scored)
        notes = [channel.note(self._initial) for _, channels in scored for channel in channels]
        tracker.finish()
        sentences = (*filter(None, notes), *self._notes)
        return Fit(self.best, tuple(self._history), tuple(scores), sentences)

    def _score(self, split: str, channels: list[TrainingChannel]) -> Score:
        pair, psnrs, ssims = channels[0].pair, [], []
        for model in (None, self._initial, self.best):
            denoiser = Denoiser(pair.noisy, model, axes=pair.axes) if model else None
            found = [channel.measure(self._initial, denoiser) for channel in channels]
            psnrs.append(finite_mean([psnr for psnr, _ in found]))
            ssims.append(finite_mean([ssim for _, ssim in found]))
        return Score(pair.name, split, *psnrs, *ssims)
