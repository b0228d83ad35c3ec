"""What the command line accepts."""

import argparse
from functools import partial
from typing import Any

from napari_nlden import __version__
from napari_nlden.compute.purposes import Purpose
from napari_nlden.files.batch.options import DTYPES, FORMATS, STACKS
from napari_nlden.files.formats import READABLE


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of ``nlden`` and its two commands."""
    parser = argparse.ArgumentParser(
        prog="nlden", description="Nonlocal variational denoising for microscopy."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, summary, add_own in (
        ("denoise", "denoise images, or folders of them", _add_denoise),
        ("train", "fit a model to your own images", _add_train),
    ):
        # No abbreviations: a later option would change what one means in somebody's script.
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        add_own(command)
        _add_common(command)
    return parser


def _add(parser: argparse.ArgumentParser, names: str, text: str, **options: Any) -> None:
    parser.add_argument(*names.split(), help=text, **options)


def _add_denoise(parser: argparse.ArgumentParser) -> None:
    """The defaults are those of `Options`; ``None`` leaves an option to ``--settings``."""
    add = partial(_add, parser)
    add("inputs", f"a {READABLE} image, or a folder of them", nargs="+", metavar="INPUT")
    text = "a folder; for one result also a name ending in .tif, .ome.tif, .ome.zarr or .png"
    add("-o --output", text, required=True)
    text = "take the settings from this file, or from a saved result; other options override them"
    add("--settings", text, metavar="FILE")
    add("--save-settings", "write this run's settings to a file", metavar="FILE.json")
    text = "write a web page with each image before and after, and its verdict"
    add("--html", text, metavar="FILE.html")
    text = (
        "view: the least noise (default); measure: intensities without bias, and more noise; "
        "ratio: all channels smoothed alike, for ratios, lifetimes and spectra"
    )
    add("--purpose", text, choices=[purpose.value for purpose in Purpose])
    text = (
        "0 returns the input, 1 is the estimated best (default), more is smoother; "
        "one for all channels, or one for each"
    )
    add("--strength", text, type=_strength, metavar="S[,S...]")
    text = (
        "that the noise is raw and white, its standard deviation (one, or one for each "
        "channel), or an image whose estimate serves for all inputs (default: each input's own)"
    )
    add("--noise", text, metavar="estimate|white|SIGMA[,SIGMA...]|FILE")
    text = "also remove hot pixels, cosmic rays and a camera's fixed pattern"
    add("--remove-defects", text, action=argparse.BooleanOptionalAction)
    text = "say how bright a spot or event must be to be kept"
    add("--assess", text, action=argparse.BooleanOptionalAction)
    text = (
        "the axes along which pixels may be neighbours (default: ZYX); "
        "TYX uses a movie's frames together"
    )
    add("--joint", text)
    text = "take the files of a folder or a set as one stack along time or depth"
    add("--stack", text, type=str.upper, choices=STACKS)
    text = "the voxel size in micrometres (default: the file's)"
    add("--spacing", text, type=_spacing, metavar="Z=0.5,Y=0.1,X=0.1")
    text = "float32 (default), or the input's type, rounded and clipped"
    add("--dtype", text, choices=DTYPES)
    text = "what to write into a folder (default: auto, close to each input's format)"
    add("--format", text, choices=FORMATS)
    add("-r --recursive", "take subfolders too, and mirror them", action="store_true")
    add("--scheduler", "compute on this dask.distributed scheduler", metavar="ADDRESS")


def _add_train(parser: argparse.ArgumentParser) -> None:
    add = partial(_add, parser)
    text = "a folder of noisy images, or one file, such as a few frames of a still field"
    add("--noisy", text, required=True, metavar="DIR")
    text = (
        "clean images, or second noisy frames, of the same names "
        "(default: the other frames of a still field, or else none)"
    )
    add("--targets", text, metavar="DIR")
    add("-o --output", "the model file to write", required=True, metavar="MODEL.json")
    text = "any of lam, sigma, weights and filters (default: what suits the model)"
    add("--learn", text, nargs="+", metavar="NAME")
    text = "two more folders, which are scored but not trained on"
    add("--validation", text, nargs=2, metavar=("NOISY", "TARGETS"))


def _add_common(parser: argparse.ArgumentParser) -> None:
    add = partial(_add, parser)
    add("--model", "auto (default), fast, global, paper, paper-literal, or a model file")
    text = "a letter for each axis: T, C, Z, Y, X, S for RGB, Q for any other (default: the file's)"
    add("--axes", text)
    add("--workers", "threads to use (default: one for each core)", type=_count, metavar="N")
    add("-q --quiet", "print only errors", action="store_true")


def _spacing(text: str) -> dict[str, float]:
    try:
        pairs = (item.split("=") for item in text.split(","))
        return {letter.strip(): float(value) for letter, value in pairs}
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not like Z=0.5,Y=0.1,X=0.1") from None


def _strength(text: str) -> list[float]:
    try:
        return list(map(float, text.split(",")))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not like 1.2 or 1,0.5") from None


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1")
    return int(text)
