"""The real images that recipes train on and benchmarks score, which lie beside the project."""

import argparse
from pathlib import Path

import imageio.v3 as iio
import numpy as np

ROOT = Path(__file__).parents[1]
DATA = ROOT.parent / "shared" / "data"


def parser(description: str | None) -> argparse.ArgumentParser:
    """Return a parser with the option that every recipe and benchmark has."""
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
