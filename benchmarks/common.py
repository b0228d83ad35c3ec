"""What the benchmarks share: data, scores, timing and tables."""

import argparse
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import imageio.v3 as iio
import numpy as np

ROOT = Path(__file__).parents[1]
DATA = ROOT.parent / "shared" / "data"


def parser(description: str | None) -> argparse.ArgumentParser:
    """Return a parser with the option that every benchmark has."""
    result = argparse.ArgumentParser(description=description)
    result.add_argument("--quick", action="store_true", help="small inputs, to check that it runs")
    return result


def read(path: str | Path) -> np.ndarray:
    """Read an image of the data folder as floats."""
    return iio.imread(DATA / path).astype(float)


def read_pairs(folder: str) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Read the (noisy, clean) pairs under a folder of the data, by name."""
    paths = sorted((DATA / folder / "noisy").iterdir())
    return {path.stem: (read(path), read(path.parents[1] / "clean" / path.name)) for path in paths}


def matched(noisy: np.ndarray, clean: np.ndarray) -> np.ndarray:
    """Return ``clean`` at the exposure of ``noisy``, by least squares."""
    slope, offset = np.polyfit(clean.ravel(), noisy.ravel(), 1)
    return slope * clean + offset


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
