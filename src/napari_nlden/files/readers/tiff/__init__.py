"""Read TIFF: OME, ImageJ or plain."""

import json
import math
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from napari_nlden.files.image import Colour, Image, colour_from_hex
from napari_nlden.files.on_disk import Source, check_claim, truncated
from napari_nlden.files.provenance import PROGRAM
from napari_nlden.files.readers.palette import apply_palette
from napari_nlden.files.readers.resolution import steps_from_dpi
from napari_nlden.files.readers.tiff.pixels import open_series, page_axes
from napari_nlden.files.units import Step
from napari_nlden.stacks.axes import LETTERS, axes_from_labels

_HANDED_ON = ("Info", "Labels", "LUTs", "Ranges", "ROI", "Overlays", "mode", "min", "max")
_INVERTED = {"LUTs": [np.tile(np.arange(256, dtype=np.uint8)[::-1], (3, 1))]}


def open_images(path: Path) -> list[Image]:
    # Micro-Manager's files are OME too, and as such keep their positions apart.
    with tifffile.TiffFile(path, is_mmstack=False) as tiff:
        _check_whole(path, tiff)
        ome = _ome_images(path, tiff)
        images = []
        for number, series in enumerate(tiff.series):
            if series.kind == "ome":
                named = [image for image in ome if image.get("Name") == series.name]
                element = ome[number] if len(ome) == len(tiff.series) or not named else named[0]
                images += _open_ome(path, tiff, series, element)
            elif series.kind == "imagej":
                images.append(_open_imagej(path, tiff, series))
            else:
                images.append(_open_plain(path, series))
        return images


def _check_whole(path: Path, tiff: tifffile.TiffFile) -> None:
    """Refuse a file of which tifffile would quietly read only the first planes."""
    if not tiff.pages:
        raise truncated("it has no first page")
    first = tiff.pages.first
    planes = (tiff.imagej_metadata or {}).get("images", 1)
    check_claim(path, first.nbytes * planes)
    tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
    if tiff.filehandle.read(tiff.tiff.offsetsize) != bytes(tiff.tiff.offsetsize):
        raise truncated(f"its list of pages breaks off after page {len(tiff.pages)}")
    # Above 4 GB, ImageJ lists only the first page, and the other planes follow its pixels.
    start = first.dataoffsets[0]
    held = (tiff.filehandle.size - start) / first.nbytes
    if len(tiff.pages) == 1 and first.offset < start and 1 < held < planes:
        raise truncated(f"it holds fewer than the {planes} planes that its header lists")
    if ".ome." in path.name.lower() and not first.description:
        raise truncated("its OME-XML is missing")


def _ome_images(path: Path, tiff: tifffile.TiffFile) -> list[ElementTree.Element]:
    if not tiff.ome_metadata:
        return []
    root = ElementTree.fromstring(tiff.ome_metadata)
    if not _spans_files(root):
        for pixels in root.iterfind("{*}Image/{*}Pixels"):
            check_claim(path, math.prod(int(pixels.get(f"Size{key}", 1)) for key in "TCZYX"))
    return root.findall("{*}Image")


def _spans_files(element: ElementTree.Element) -> bool:
    return len({uuid.text for uuid in element.iterfind(".//{*}TiffData/{*}UUID")}) > 1


def _axes(series: tifffile.TiffPageSeries) -> str:
    """Return our letters for a series; S only where the samples are colours."""
    key = series.keyframe
    letters = [letter if letter in LETTERS else "Q" for letter in series.axes]
    if "S" in letters:
        colours = 1 if key.photometric in (0, 1) else 3
        alpha = [extra in (1, 2) for extra in key.extrasamples]
        is_colour = (colours == 3 or alpha == [True]) and key.samplesperpixel <= colours + 1
        # tifffile has long stored any stack of 3 or 4 frames as planar RGB(A).
        guessed = series.kind == "shaped" and letters[-1] != "S"
        if guessed or not is_colour or key.photometric == tifffile.PHOTOMETRIC.SEPARATED:
            letters[letters.index("S")] = "Q" if "C" in letters else "C"
    return axes_from_labels(letters, series.shape)


def _open_ome(
    path: Path,
    tiff: tifffile.TiffFile,
    series: tifffile.TiffPageSeries,
    element: ElementTree.Element,
) -> list[Image]:
    """Return the planes of an OME image that lie in this file: all, some or none."""
    axes = _axes(series)
    (pixels,) = element.findall("{*}Pixels")
    channels = pixels.findall("{*}Channel")
    kept: list[np.ndarray] = []
    here = np.array([page is not None and page.parent is tiff for page in series])
    if not here.any():
        return []
    if not here.all() and _spans_files(element):
        positions = np.nonzero(here.reshape(series.shape[: page_axes(series)]))
        kept = [np.unique(along) for along in positions]
        if math.prod(map(len, kept)) != here.sum():
            raise ValueError("it holds scattered planes of a multi-file set; save it as one file")
        if "C" in axes[: len(kept)] and len(channels) == series.shape[axes.index("C")]:
            channels = [channels[number] for number in kept[axes.index("C")]]
    steps: dict[str, Step] = {
        letter: (float(pixels.get(key, 0)), pixels.get(f"{key}Unit", unit))
        for letter, key, unit in [("T", "TimeIncrement", "s")]
        + [(letter, f"PhysicalSize{letter}", "µm") for letter in "ZYX"]
    }
    image = Image.with_steps(
        open_series(path, series, kept),
        axes,
        steps,
        name=series.name,
        channels=[channel.get("Name", "") for channel in channels],
        colours=[_ome_colour(rgba) for channel in channels if (rgba := channel.get("Color"))],
        levels=[] if kept else [level.shape for level in series.levels[1:]],
    )
    return [image]


def _ome_colour(rgba: str) -> Colour:
    return colour_from_hex(f"{int(rgba) % 2**32 >> 8:06x}")


def _open_imagej(path: Path, tiff: tifffile.TiffFile, series: tifffile.TiffPageSeries) -> Image:
    source, axes = open_series(path, series), _axes(series)
    header = tiff.imagej_metadata or {}
    unit = header.get("unit")
    across, down = _resolution(series)
    # ImageJ leaves out a step of 1.
    steps: dict[str, Step] = {
        "T": (header.get("finterval"), header.get("tunit", "sec")),
        "Z": (header.get("spacing", 1.0 if unit else None), header.get("zunit", unit)),
    }
    if across and down and (unit or (across, down) != (1, 1)):
        steps |= {"Y": (1 / down, header.get("yunit", unit)), "X": (1 / across, unit)}
    corners = {letter: header.get(f"{letter.lower()}origin") for letter in "ZYX"}
    origin = [
        -corner * (steps.get(letter, (1,))[0] or 1) if (corner := corners.get(letter)) else None
        for letter in axes
    ]
    extras = {key: header[key] for key in _HANDED_ON if key in header}
    for key in ("Labels", "LUTs"):
        if key in extras and not isinstance(extras[key], list):
            extras[key] = [extras[key]]
    if "LUTs" not in extras and (colormap := series.keyframe.colormap) is not None:
        extras["LUTs"] = [(colormap >> 8).astype(np.uint8)]
    return Image.with_steps(
        source,
        axes,
        steps,
        origin=origin,
        channels=_channel_names(extras.get("Labels", []), source, axes),
        colours=[tuple(lut[:, -1].tolist()) for lut in extras.get("LUTs", [])],
        imagej=extras,
    )


def _channel_names(labels: list[str], source: Source, axes: str) -> list[str]:
    """Return the slice labels of the first plane of each channel, if all planes repeat them."""
    count = source.shape[axes.index("C")] if "C" in axes else 1
    names = labels[:count]
    repeated = all(label in ("", names[at % count]) for at, label in enumerate(labels))
    return names if repeated else []


def _open_plain(path: Path, series: tifffile.TiffPageSeries) -> Image:
    key = series.keyframe
    source, axes = open_series(path, series), _axes(series)
    per_inch = {2: 1.0, 3: 2.54, 4: 25.4, 5: 25400.0}.get(key.resolutionunit, 0.0)
    steps = steps_from_dpi(*(value * per_inch for value in _resolution(series)))
    ours: dict[str, Any] = {}
    if series.kind == "shaped" and key.software.startswith(PROGRAM):
        ours = json.loads(key.description).get("calibration", {})
    image = Image.with_steps(
        source,
        axes,
        ours.get("steps", steps),
        name=series.name,
        channels=ours.get("channels", ()),
        levels=[level.shape for level in series.levels[1:]],
        imagej=_INVERTED if key.photometric == tifffile.PHOTOMETRIC.MINISWHITE else {},
    )
    if key.photometric == tifffile.PHOTOMETRIC.PALETTE and (colormap := key.colormap) is not None:
        palette = colormap >> 8 if colormap.max() > 255 else colormap
        return apply_palette(image, palette.T.astype(np.uint8))
    return image


def _resolution(series: tifffile.TiffPageSeries) -> tuple[float, float]:
    """Return the pixels per unit along X and Y; 0 where that is not stated."""
    fractions = (series.keyframe.tags.valueof(f"{letter}Resolution", (0, 0)) for letter in "XY")
    across, down = (top / bottom if bottom else 0.0 for top, bottom in fractions)
    return across, down
