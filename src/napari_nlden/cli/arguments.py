"""What the command line accepts."""

import argparse

from napari_nlden import __version__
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


def _add_denoise(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", metavar="INPUT", help=f"a {READABLE} image, or a folder of them")
    add(
        "-o",
        "--output",
        required=True,
        help="a folder; for one result also a name ending in .tif, .ome.tif, .ome.zarr or .png",
    )
    add(
        "--strength",
        type=float,
        default=1.0,
        help="0 returns the input, 1 is the estimated best (default), more is smoother",
    )
    add(
        "--noise",
        metavar="white|SIGMA[,SIGMA...]|FILE",
        help="that the noise is raw and white, its standard deviation (one, or one for each "
        "channel), or an image whose estimate serves for all inputs (default: each input's own)",
    )
    add(
        "--remove-defects",
        action="store_true",
        help="also remove hot pixels, cosmic rays and a camera's fixed pattern",
    )
    add("--assess", action="store_true", help="say how bright a spot or event must be to be kept")
    add(
        "--joint",
        help="the axes along which pixels may be neighbours (default: ZYX); "
        "TYX uses a movie's frames together",
    )
    add(
        "--stack",
        type=str.upper,
        choices=STACKS,
        help="take the files of a folder or a set as one stack along time or depth",
    )
    add(
        "--spacing",
        type=_spacing,
        metavar="Z=0.5,Y=0.1,X=0.1",
        help="the voxel size in micrometres (default: the file's)",
    )
    add(
        "--dtype",
        choices=DTYPES,
        default="float32",
        help="float32 (default), or the input's type, rounded and clipped",
    )
    add(
        "--format",
        choices=FORMATS,
        default="auto",
        help="what to write into a folder (default: auto, close to each input's format)",
    )
    add("-r", "--recursive", action="store_true", help="take subfolders too, and mirror them")
    add("--scheduler", metavar="ADDRESS", help="compute on this dask.distributed scheduler")


def _add_train(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--noisy",
        required=True,
        metavar="DIR",
        help="a folder of noisy images, or one file, such as a few frames of a still field",
    )
    add(
        "--targets",
        metavar="DIR",
        help="clean images, or second noisy frames, of the same names "
        "(default: the other frames of a still field, or else none)",
    )
    add("-o", "--output", required=True, metavar="MODEL.json", help="the model file to write")
    add(
        "--learn",
        nargs="+",
        metavar="NAME",
        help="any of lam, sigma, weights and filters (default: what suits the model)",
    )
    add(
        "--validation",
        nargs=2,
        metavar=("NOISY", "TARGETS"),
        help="two more folders, which are scored but not trained on",
    )


def _add_common(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--model", default="auto", help="auto (default), fast, global, paper, or a model file")
    add(
        "--axes",
        help="a letter for each axis: T, C, Z, Y, X, S for RGB, Q for any other "
        "(default: the file's)",
    )
    add("--workers", type=_count, metavar="N", help="threads to use (default: one for each core)")
    add("-q", "--quiet", action="store_true", help="print only errors")


def _spacing(text: str) -> dict[str, float]:
    try:
        pairs = (item.split("=") for item in text.split(","))
        return {letter.strip(): float(value) for letter, value in pairs}
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not like Z=0.5,Y=0.1,X=0.1") from None


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1")
    return int(text)
