"""Train the network that joins stacks. This needs PyTorch; the package does not."""

import multiprocessing
from collections.abc import Sequence
from functools import partial

import numpy as np
import torch
from tqdm import tqdm

from napari_nlden.compute.compiled import threads
from napari_nlden.compute.joining import network
from napari_nlden.compute.weights import Weights
from recipes import data, runs
from recipes.joining import clips
from recipes.joining.fitting import Fitting
from recipes.joining.lessons import Lesson, lesson
from recipes.joining.twin import Twin

ROUNDS, STACKS = 14, 500  # of simulation, and the stacks in each; together they take 9 GB
STEPS, STRETCH = 72_000, 3000
_FIRST_HELD_OUT = 20_000  # beyond the validation stacks of `benchmarks.worst_case`


def simulate(first: int, count: int, *, held_out: bool = False) -> list[Lesson]:
    """Return the lessons of some numbers, made in several processes."""
    with multiprocessing.Pool(threads.worker_count()) as pool:
        made = pool.imap(partial(lesson, held_out=held_out), range(first, first + count))
        return [x for x in tqdm(made, f"from stack {first}", count, mininterval=60) if x]


def validation(weights: Weights, lessons: Sequence[Lesson]) -> dict[str, float]:
    """Score the network as the package runs it."""
    gains, kept = [], []
    for one in lessons:
        known = one.in_single_precision()
        error = network.estimate(known, weights) - known.predicted - one.wanted
        errors = known.miss - one.wanted, one.wanted.astype(float), error
        gains.append([10 * np.log10(np.mean(np.square(x, dtype=float))) for x in errors])
        kept += list(one.shares_kept(error))
    raw, predicted, ours = np.transpose(gains)
    return {
        "gain in dB": np.mean(raw - ours),
        "gain of the prediction alone in dB": np.mean(raw - predicted),
        "least gain in dB": np.min(raw - ours),
        "share kept of clear events, median": np.median(kept or [np.nan]),
    }


def check_twin(twin: Twin, one: Lesson) -> None:
    """Make sure that the package computes what was trained."""
    known = one.in_single_precision()
    with torch.no_grad():
        change = twin(*clips.given(known, np.arange(len(known.miss))), quick=False)
    ours = (network.estimate(known, twin.arrays()) - known.predicted) / known.deviation
    np.testing.assert_allclose(clips.cells(ours), change[0], atol=1e-2, rtol=1e-2)


def main() -> None:
    run = runs.Run("joining", runs.parser(__doc__).parse_args(), data.STACK_FOLDERS)
    rounds, stacks, steps, stretch = (
        (1, 20, 40, 20) if run.quick else (ROUNDS, STACKS, STEPS, STRETCH)
    )
    lessons = []
    for first in range(0, rounds * stacks, stacks):
        lessons += run.stage(f"stacks-{first}", partial(simulate, first, stacks))
    held_out = run.stage("held-out", partial(simulate, _FIRST_HELD_OUT, stacks // 2, held_out=True))

    fitting = Fitting(lessons, steps)
    with threads.limit(1):  # PyTorch has the cores
        for start, stop in threads.spans(steps, stretch):
            fitting.restore(run.stage(f"steps-{stop}", partial(fitting.advance, start, stop)))
    check_twin(fitting.twin, held_out[0])
    weights = fitting.twin.arrays()
    scores = validation(weights, held_out)
    run.write(
        network.TRAINED_FILE.name, lambda path: np.savez(path, **weights), network.INPUTS, scores
    )
    run.finish()


if __name__ == "__main__":
    main()
