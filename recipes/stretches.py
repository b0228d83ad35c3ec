"""Stacks to train on, taken by `denoise` itself as far as the stretch that joins them."""

import multiprocessing
import warnings
from collections.abc import Callable, Iterator
from typing import TypeVar
from unittest.mock import patch

import numpy as np
from tqdm import tqdm

import napari_nlden as nlden
from napari_nlden.compute.compiled import threads
from napari_nlden.compute.compiled.threads import Progress
from napari_nlden.compute.restore import Restored
from napari_nlden.compute.temporal.stretch import Stretch
from napari_nlden.stacks.channels.joined import Joined
from recipes.movies import Stack

Lesson = TypeVar("Lesson")


def stretches(stack: Stack) -> Iterator[tuple[Stretch, np.ndarray, slice]]:
    """Yield each stretch of a stack, its truth in the stretch's units, and its frames."""
    found: list[Stretch] = []
    clean, denoised, mend = stack.clean.copy(), Stretch.denoised, Joined.mend

    def keep(stretch: Stretch, progress: Progress) -> Restored:
        if stretch.frames.ndim < clean.ndim:  # one volume of several
            return denoised(stretch, progress)
        found.append(stretch)
        return Restored(stretch.frames)

    def set_aside(channel: Joined, block: np.ndarray) -> tuple:
        *_, hot, excess = mended = mend(channel, block)
        if block.shape == clean.shape:
            clean.flat[hot] -= excess  # which is given back afterwards
        return mended

    with (
        patch.object(Stretch, "denoised", keep),
        patch.object(Joined, "mend", set_aside),
        warnings.catch_warnings(action="ignore"),
    ):
        nlden.denoise(stack.noisy, **stack.options)
    for number, stretch in enumerate(found):
        frames = slice(number, None, len(found))
        if (truth := clean[frames]).shape == stretch.frames.shape:
            yield stretch, (truth - stretch.centre) / np.float32(stretch.scale), frames


def _alone(task: tuple[Callable[[int], list[Lesson]], int]) -> list[Lesson]:
    with threads.limit(1):
        return task[0](task[1])


def gather(lessons: Callable[[int], list[Lesson]], seeds: range) -> list[Lesson]:
    """Return the lessons of all seeds, each made in one of several processes."""
    with multiprocessing.Pool(threads.worker_count()) as pool:
        made = pool.imap(_alone, [(lessons, seed) for seed in seeds])
        return [one for some in tqdm(made, total=len(seeds), mininterval=30) for one in some]
