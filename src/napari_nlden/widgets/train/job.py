"""Train on layers or folders, with some of the images held out."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from napari_nlden.compute.bilevel.report import EQUAL_DB, Fit, Score, mean_scores
from napari_nlden.compute.model import Model
from napari_nlden.files.pairs import read_pairs
from napari_nlden.stacks.inputs import Array
from napari_nlden.stacks.training import Pair, Trainer
from napari_nlden.widgets.common.worker import Job
from napari_nlden.widgets.layers.arrays import readable
from napari_nlden.widgets.train.exchange import Folders, Trained, Training
from napari_nlden.widgets.train.roughness import is_noisier

_FEWEST_ROWS = 32
_MOST_CHECKED = 8


def hold_out(pairs: list[Pair], share: float) -> tuple[list[Pair], list[Pair]]:
    """Return the pairs to train on and those to score. A single pair is cut in two."""
    if not share or pairs[0].target is None:
        return pairs, []
    if len(pairs) == 1:
        return _cut(pairs[0].checked(), share)
    count = max(round(share * len(pairs)), 1)
    # Spread through the list, since files of one kind lie together.
    held = ((np.arange(count) + 1) * len(pairs) // count - 1).tolist()
    return [pair for at, pair in enumerate(pairs) if at not in held], [pairs[at] for at in held]


def _cut(pair: Pair, share: float) -> tuple[list[Pair], list[Pair]]:
    assert pair.axes is not None
    shape = pair.noisy.shape
    target = cast(Array, pair.target)
    stacked = [axis for axis, key in enumerate(pair.axes) if key in "TZQ" and shape[axis] > 1]
    axis = max(stacked, key=shape.__getitem__, default=pair.axes.index("Y"))
    fewest = 1 if stacked else _FEWEST_ROWS
    if shape[axis] < 2 * fewest:
        return [pair], []
    edge = shape[axis] - max(round(share * shape[axis]), fewest)

    def part(span: slice, name: str) -> list[Pair]:
        key = (*(slice(None),) * axis, span)
        return [replace(pair, name=name, noisy=pair.noisy[key], target=target[key])]

    name = f"last {shape[axis] - edge} {'planes' if stacked else 'rows'}"
    return part(slice(edge), pair.name), part(slice(edge, None), f"{name} of {pair.name}")


def _read(request: Training) -> list[Pair]:
    if isinstance(request.pairs, Folders):
        return read_pairs(request.pairs.noisy, request.pairs.targets)
    return [
        Pair(
            noisy.name,
            readable(noisy.image.data),
            readable(target.image.data) if target else None,
            noisy.image.axes,
            target.name if target else None,
            noisy.image.voxel_size(),
        )
        for noisy, target in request.pairs
    ]


class TrainingRun:
    """The pairs, read and checked. After a cancel, its best model can still be scored."""

    def __init__(self, request: Training) -> None:
        pairs = _read(request)
        training, validation = hold_out(pairs, request.held_out)
        self.trainer = Trainer(training, request.model, request.learn, validation)
        self._swapped = any(
            pair.target is not None and is_noisier(pair.target, pair.noisy, str(pair.axes))
            for pair in map(Pair.checked, pairs[:_MOST_CHECKED])
        )
        self._example = None
        if isinstance(request.pairs, Folders):
            shown = (validation[0] if validation and len(pairs) > 1 else pairs[0]).checked()
            self._example = shown.name, shown.noisy, str(shown.axes)

    def train(self, job: Job, on_step: Callable[[float, Model], object]) -> Trained:
        return self._report(self.trainer.run(job.progress, on_step))

    def score(self, model: Model, job: Job) -> Trained:
        """Score the model that was kept, though training may have gone a step beyond it."""
        self.trainer.best = model
        return self._report(self.trainer.finish(job.progress))

    def _report(self, fit: Fit) -> Trained:
        means = mean_scores(fit.scores)
        flaw = "its target is noisier than its noisy image" * self._swapped
        # Held-out scores come last, and have the last word.
        if means and (loss := means[-1].psnr_initial - means[-1].psnr_after) > EQUAL_DB:
            flaw = flaw or f"it scores {loss:.2f} dB below the model that it started from"
        flaw = flaw or fit.shortfall
        notes = list(fit.notes)
        if not fit.scores and fit.history:
            fall = 1 - fit.history[-1] / fit.history[0]
            notes.append(f"The estimated error fell by {fall:.1%}. Scores need a target.")
        scores = _held_out_first(fit.scores), _held_out_first(fit.auto_scores)
        return Trained(fit.model, *scores, notes, self._example, flaw)


def _held_out_first(scores: Sequence[Score]) -> list[Score]:
    """Return the scores after their means, where those say more."""
    means = mean_scores(scores)
    ordered = sorted(scores, key=lambda score: score.split == "training")
    return ordered if len(means) == len(scores) else [*reversed(means), *ordered]
