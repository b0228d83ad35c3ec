"""What the benchmarks share: scores, timing and tables."""

import time
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from recipes.data import matched


def gain(result: np.ndarray, noisy: np.ndarray, clean: np.ndarray) -> float:
    """Return the fall in squared error against the matched reference, in dB."""
    truth = matched(noisy, clean)
    return float(10 * np.log10(np.mean((noisy - truth) ** 2) / np.mean((result - truth) ** 2)))


def psnr(result: np.ndarray, clean: np.ndarray) -> float:
    """Return the peak signal-to-noise ratio of an 8-bit image, in dB."""
    return float(10 * np.log10(255**2 / np.mean((result - clean) ** 2)))


def best_time(function: Callable[[], object], repeats: int = 5) -> float:
    """Return the shortest of several runs in seconds, after one run to warm up."""
    function()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is measured."""
    print("\n| " + " | ".join(header) + " |\n|" + "---|" * len(header))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
