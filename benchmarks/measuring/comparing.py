"""Expose a task's scenes, and find how much light denoising saves over the best Gaussian blur."""

from collections.abc import Callable
from functools import cache

import numpy as np

import napari_nlden as nlden
from benchmarks.measuring.scenes import Array
from benchmarks.measuring.tasks import TASKS, Scores, Task

READ_NOISE = 1.0  # electrons
# A saving is sought from 2**-LESS to 2**MORE.
LESS = 3
MORE = 5
CEILING = 0.01  # a score this near the noiseless one tells nothing of the light


class Experiment:
    """One task, with the scenes and the noise of one seed."""

    def __init__(self, name: str, seed: int) -> None:
        rng = np.random.default_rng([seed, list(TASKS).index(name)])
        self.task = TASKS[name](rng)
        self._exposures = _expose(self.task, rng)
        self._sign = -1 if self.task.lower_is_better else 1
        self._best_blur = cache(self._find_best_blur)

    def raw(self, light: float) -> list[Array]:
        """Return the exposures at this light, scaled as the scenes are."""
        return [image / light for image in self._exposures[light]]

    def denoised(self, light: float, purpose: str) -> list[Array]:
        """Return the results, with time or depth joined."""
        axes = self.task.axes
        joint = axes.replace("C", "")
        images = self._exposures[light]
        return [nlden.denoise(x, axes=axes, joint=joint, purpose=purpose) / light for x in images]

    def blurred(self, light: float) -> list[Array]:
        """Return the blur with the best headline score, which is chosen with the truth."""
        return self.task.blur(self.raw(light), self._best_blur(light)[1])

    def scores(self, images: list[Array], light: float) -> Scores:
        task = self.task
        return {task.headline: task.score(images), **task.details(images, self.raw(light))}

    def saving(self, images: list[Array], light: float) -> float:
        """Return how many times more light the best blur needs for the same headline score.

        It is NaN where an F1 or a correlation is too near its ceiling to tell.
        """
        task = self.task
        target = self._sign * task.score(images)
        if not task.lower_is_better and target >= task.score(task.scenes) - CEILING:
            return np.nan
        return _factor(lambda other: self._best_blur(other)[0], light, target)

    def _find_best_blur(self, light: float) -> tuple[float, tuple[float, ...]]:
        task, raw = self.task, self.raw(light)
        return max(
            (self._sign * task.score(task.blur(raw, widths)), widths) for widths in task.blurs
        )


def _expose(task: Task, rng: np.random.Generator) -> dict[float, list[Array]]:
    """Return exposures a factor of two apart. Each holds the photons of the one before."""
    counts = [np.zeros(scene.shape) for scene in task.scenes]
    read = [rng.normal(0, READ_NOISE, scene.shape) for scene in task.scenes]
    exposures = {}
    spent = 0.0
    light = task.levels[0] / 2**LESS
    while light <= task.levels[-1] * 2**MORE:
        pairs = zip(counts, task.scenes, strict=True)
        counts = [had + rng.poisson((light - spent) * scene) for had, scene in pairs]
        exposures[light] = [np.add(*x).astype(np.float32) for x in zip(counts, read, strict=True)]
        spent = light
        light *= 2
    return exposures


def _factor(merit: Callable[[float], float], light: float, target: float) -> float:
    """Return the factor on ``light`` at which ``merit`` reaches ``target``, within the search."""
    is_behind = merit(light) < target
    for power in range(MORE) if is_behind else range(-1, -LESS - 1, -1):
        low, high = merit(light * 2**power), merit(light * 2 ** (power + 1))
        if low < target <= high:
            return float(2 ** (power + (target - low) / (high - low)))
    return 2.0**MORE if is_behind else 2.0**-LESS
