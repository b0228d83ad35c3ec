"""The images that recipes train on and benchmarks score.

They are read from the folder that ``NLDEN_DATA`` names, and are simulated without it. ``data.csv``
lists them, and ``python -m recipes.data`` compares a folder with that list.
"""

import argparse
import csv
import hashlib
import os
import sys
from collections.abc import Sequence
from functools import cache
from pathlib import Path, PurePosixPath

import imageio.v3 as iio
import numpy as np
import tifffile

from napari_nlden.compute.model import Model
from recipes import stand_ins
from recipes.sources import is_fetchable

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ["NLDEN_DATA"]) if os.environ.get("NLDEN_DATA") else None
# The folders that recipes read: for planes, and for stacks.
PLANE_FOLDERS = (
    "clean",
    "pairs/train/noisy",
    "pairs/train/clean",
    "pairs/more/noisy",
    "pairs/more/clean",
)
STACK_FOLDERS = ("clean", "volumes/train")
_HELD_OUT = {
    "cells_bbbc022",
    "filaments_actin_3",
    "filaments_neuron",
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


@cache
def sources() -> dict[PurePosixPath, dict[str, str]]:
    """Return the row of ``data.csv`` for each file."""
    with Path(__file__).with_suffix(".csv").open(encoding="utf-8", newline="") as file:
        return {PurePosixPath(row["file"]): row for row in csv.DictReader(file)}


def listed(folder: str, pattern: str = "*") -> list[PurePosixPath]:
    """Return the files of one folder in the list, by name."""
    return sorted(path for path in sources() if str(path.parent) == folder and path.match(pattern))


def training_files(folder: str) -> list[PurePosixPath]:
    """Return the files of a folder that recipes may read: those whose source is recorded."""
    return [path for path in listed(folder) if is_fetchable(sources()[path])]


def describe(folders: Sequence[str]) -> str:
    """Return the count and the digest of the training files in some folders, as they are."""
    if DATA is None:
        return "simulated stand-ins"
    digests = [digest(stored(path)) for folder in folders for path in training_files(folder)]
    together = hashlib.sha256(" ".join(digests).encode()).hexdigest()[:12]
    return f"{len(digests)} files of {', '.join(folders)}; digest {together}"


def is_listed(path: str) -> bool:
    return PurePosixPath(path) in sources()


def stored(path: str | PurePosixPath) -> np.ndarray:
    """Return an image of the list in its own type, or its stand-in."""
    path = PurePosixPath(path)
    if DATA is None:
        _say_simulated()
        return stand_ins.simulated(path, tuple(map(int, sources()[path]["shape"].split("x"))))
    if not (DATA / path).is_file():
        raise FileNotFoundError(f"NLDEN_DATA lacks {path}; recipes/data.csv gives its source")
    return (tifffile.imread if path.suffix == ".tif" else iio.imread)(DATA / path)


@cache
def _say_simulated() -> None:
    print(
        "NLDEN_DATA is not set, so simulated images stand in for the real ones, under their "
        "names. The figures are not those of the manual.",
        file=sys.stderr,
    )


def read(path: str | PurePosixPath) -> np.ndarray:
    """Return an image of the list as floats."""
    return stored(path).astype(float)


def read_pairs(folder: str) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Read the (noisy, clean) pairs under a folder of the data, by name."""
    paths = listed(f"{folder}/noisy")
    return {path.stem: (read(path), read(f"{folder}/clean/{path.name}")) for path in paths}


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
    pairs = {}
    for path in (*training_files("pairs/train/noisy"), *training_files("pairs/more/noisy")):
        if is_held_out(path.stem) == held_out:
            noisy = read(path)
            pairs[path.stem] = noisy, matched(noisy, read(path.parents[1] / "clean" / path.name))
    return pairs


def clean_planes(*, held_out: bool = False) -> dict[str, np.ndarray]:
    """Read the planes of ``clean`` to train on, or those held out."""
    paths = training_files("clean")
    return {path.stem: read(path) for path in paths if is_held_out(path.stem) == held_out}


@cache
def frozen_model() -> Model:
    """Return "fast" of release 0.1.0. It never changes, so recipes may use it to denoise planes."""
    return Model.load(Path(__file__).with_name("frozen.json"))


def digest(image: np.ndarray) -> str:
    """Return the start of the SHA-256 of an image's values, whatever file held them."""
    return hashlib.sha256(np.ascontiguousarray(image, "<f8")).hexdigest()[:12]


def main() -> None:
    if DATA is None:
        sys.exit("set NLDEN_DATA to the folder that is to be compared with recipes/data.csv")
    faults = [
        f"{path} {'differs' if (DATA / path).is_file() else 'is missing'}"
        for path, row in sources().items()
        if not (DATA / path).is_file() or digest(stored(path)) != row["digest"]
    ]
    print(*faults, f"{len(sources()) - len(faults)} of {len(sources())} files agree", sep="\n")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
