"""Stacks to train on, taken by `denoise` itself as far as the tile that joins them."""

import multiprocessing
import warnings
from collections.abc import Callable, Iterator
from typing import TypeVar
from unittest.mock import patch

import numpy as np
from tqdm import tqdm

import napari_nlden as nlden
from napari_nlden.compute import block as one_block
from napari_nlden.compute.channel import Channel
from napari_nlden.compute.compiled import threads
from napari_nlden.compute.compiled.progress import Progress
from napari_nlden.compute.convergence import Restored
from napari_nlden.compute.joining.joint_tile import JointTile
from napari_nlden.compute.mending import Mended, mend
from recipes.movies import Stack

Lesson = TypeVar("Lesson")


def joint_tiles(stack: Stack) -> Iterator[tuple[JointTile, np.ndarray, slice]]:
    """Yield each tile of a stack, its truth in the tile's units, and its frames."""
    found: list[JointTile] = []
    clean, denoised = stack.clean.copy(), JointTile.denoised

    def keep(tile: JointTile, progress: Progress) -> Restored:
        if tile.frames.ndim < clean.ndim:  # one volume of several
            return denoised(tile, progress)
        found.append(tile)
        return Restored(tile.frames)

    def set_aside(block: np.ndarray, channel: Channel) -> Mended:
        mended = mend(block, channel)
        if block.shape == clean.shape:
            clean.flat[mended.hot] -= mended.excess  # which is given back afterwards
        return mended

    with (
        patch.object(JointTile, "denoised", keep),
        patch.object(one_block, "mend", set_aside),
        warnings.catch_warnings(action="ignore"),
    ):
        nlden.denoise(stack.noisy, **stack.options)
    for number, tile in enumerate(found):
        frames = slice(number, None, len(found))
        if (truth := clean[frames]).shape == tile.frames.shape:
            yield tile, (truth - tile.centre) / np.float32(tile.scale), frames


def _alone(task: tuple[Callable[[int], list[Lesson]], int]) -> list[Lesson]:
    with threads.limit(1):
        return task[0](task[1])


def gather(lessons: Callable[[int], list[Lesson]], seeds: range) -> list[Lesson]:
    """Return the lessons of all seeds, each made in one of several processes."""
    with multiprocessing.Pool(threads.worker_count()) as pool:
        made = pool.imap(_alone, [(lessons, seed) for seed in seeds])
        return [one for some in tqdm(made, total=len(seeds), mininterval=30) for one in some]
