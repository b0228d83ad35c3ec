"""The real images that recipes train on and benchmarks score, which lie beside the project."""

import argparse
from functools import cache
from pathlib import Path

import imageio.v3 as iio
import numpy as np

ROOT = Path(__file__).parents[1]
DATA = ROOT.parent / "shared" / "data"
_HELD_OUT = {
    "cells_bbbc022",
    "filaments_actin_3",
    "filaments_neuron",
    "hagen_nucleus",
    "membranes_epithelium",
    "nuclei_pcna",
    "organelles_golgi",
    "organelles_mitochondria",
    "spots_in_situ_sequencing",
    "tissue_maize",
}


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


def is_held_out(name: str) -> bool:
    """Tell whether a field of the training folders is kept for validation."""
    if name.startswith("w2s"):
        return int(name.split("_")[1]) % 5 == 0
    return name.startswith(("twophoton", "miro")) or name in _HELD_OUT


@cache
def real_pairs(*, held_out: bool = False) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Read the real pairs to train on, or those held out, with references at their exposure."""
    pairs = read_pairs("pairs/train") | read_pairs("pairs/more")
    return {k: (n, matched(n, c)) for k, (n, c) in pairs.items() if is_held_out(k) == held_out}


def clean_planes(*, held_out: bool = False) -> dict[str, np.ndarray]:
    """Read the planes of ``clean`` to train on, or those held out."""
    paths = sorted((DATA / "clean").iterdir())
    return {path.stem: read(path) for path in paths if is_held_out(path.stem) == held_out}
