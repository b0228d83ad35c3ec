"""ImageJ and Fiji, and the plain TIFF of Bio-Formats, which borrows their header."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from napari_nlden.files.image import Image, Place
from napari_nlden.files.on_disk import check_claim, truncated
from napari_nlden.files.readers.acquisition import Acquisition
from napari_nlden.files.readers.palette import look_up_table, tiff_palette
from napari_nlden.files.readers.steps import micrometres, number
from napari_nlden.files.readers.tiff import container
from napari_nlden.files.readers.tiff.container import Container, General, kind, resolution
from napari_nlden.files.units import Step

_HANDED_ON = ("Info", "Labels", "LUTs", "Ranges", "ROI", "Overlays", "mode", "min", "max")
_COUNTS = {"T": "frames", "Z": "slices", "C": "channels"}
_STRAIGHT_LINE = 0
_SIGNED = (-32768, 1)
_RGB = ((255, 0, 0), (0, 255, 0), (0, 0, 255))
_SHORT_LABEL = 60  # ImageJ shows so many characters of a label's first line


def recognises(tiff: Container) -> bool:
    return tiff.first.is_imagej


def open_images(tiff: Container, general: General) -> list[Image]:
    header = tiff.file.imagej_metadata or {}
    return [_describe(tiff, header, image) for image in _stacks(tiff, header)]


def _stacks(tiff: Container, header: dict[str, Any]) -> list[Image]:
    first = tiff.first
    order = str(header.get("order")).upper()[::-1]
    order = order if sorted(order) == sorted(_COUNTS) else "TZC"
    sizes = {key: max(int(number(header.get(_COUNTS[key]))), 1) for key in order}
    listed = max(int(number(header.get("images"))), math.prod(sizes.values()))
    samples = first.samplesperpixel
    if sizes["C"] % samples == 0 and len(tiff) * samples == listed > len(tiff):
        sizes["C"] //= samples  # Bio-Formats counts the samples of a page as channels and images
        return _arranged(tiff, sizes)
    if 1 < listed < len(tiff) and tiff.tagged(listed).is_imagej:
        # Each piece that was appended has a header for itself alone.
        return _arranged(tiff, sizes | {"T": math.ceil(len(tiff) * sizes["T"] / listed)})
    if len(tiff) == 1:
        check_claim(tiff.path, first.nbytes * listed)
        # Above 4 GB, ImageJ lists only the first page, and the other planes follow its pixels.
        start = first.dataoffsets[0]
        if first.offset < start and 1 < (tiff.file.filehandle.size - start) / first.nbytes < listed:
            raise truncated(f"it holds fewer than the {listed} planes that its header lists")
    if len(tiff) in (1, listed) and (tiff.is_one_run or not tiff.is_mixed):
        tiff.file.is_shaped = tiff.file.is_stk = False
        series = tiff.file.series[0]
        if series.kind == "imagej" and series.size >= len(tiff) * first.size:
            return [tiff.series(series)]
    return _arranged(tiff, sizes)


def _arranged(tiff: Container, sizes: dict[str, int]) -> list[Image]:
    """Return the pages in this order, which may count more or fewer than there are."""
    pages = [page for page in tiff.planes if kind(page) == kind(tiff.planes[0])]
    acquisition = Acquisition(sizes if max(sizes.values()) > 1 else {"Q": len(pages)})
    return tiff.arrange([(acquisition, zip(acquisition.indices(), pages, strict=False))])


def _describe(tiff: Container, header: dict[str, Any], image: Image) -> Image:
    extras = {key: header[key] for key in _HANDED_ON if key in header}
    for key in ("Labels", "LUTs"):
        if key in extras and not isinstance(extras[key], list):
            extras[key] = [extras[key]]
    if image.name or image.notes:  # a part of the stack that the header describes
        extras = {key: extras[key] for key in ("Info",) if key in extras}
    elif "LUTs" not in extras and (tables := _page_tables(tiff, image)):
        extras["LUTs"] = tables
    colours = [tuple(lut[:, -1].tolist()) for lut in extras.get("LUTs", [])]
    if image.length("S") == len(_RGB) and "C" not in image.axes and image.data.dtype != np.uint8:
        # ImageJ's RGB has 8 bits. It opens deeper samples as the channels of a composite.
        image = image.relabelled(image.axes.replace("S", "C"))
        colours = colours or list(_RGB)
        if len(labels := extras.get("Labels", [])) == len(tiff):
            extras["Labels"] = [label for label in labels for _ in _RGB]
    steps = _steps(tiff, header)
    axes, notes = _slices(tiff, header, image.axes, steps.get("X", (0,))[0] or 0)
    if "Q" in axes:
        extras["hyperstack"] = False
    corners = {letter: number(header.get(f"{letter.lower()}origin")) for letter in "ZYX"}
    origin = [
        -corner * (steps.get(letter, (1,))[0] or 1) if (corner := corners.get(letter)) else None
        for letter in axes
    ]
    described = Image.with_steps(
        image.data,
        axes,
        steps,
        name=image.name,
        origin=origin,
        channels=_channel_names(extras.get("Labels", []), image.length("C")),
        colours=colours,
        imagej=extras,
        notes=[*image.notes, *notes],
        place=Place(steps={"T": steps["T"]}),  # a single frame keeps its movie's interval
    )
    return _measured(described, header)


def _slices(
    tiff: Container, header: dict[str, Any], axes: str, pixel: float
) -> tuple[str, list[str]]:
    """Return the axes with what "slices" are: ImageJ calls the planes of any stack so."""
    timed, spaced = (number(header.get(key)) for key in ("finterval", "spacing"))
    if axes == "QYX" and timed:
        return "TYX", []
    if "Z" not in axes or "T" in axes or (tiff.is_ours and header.get("hyperstack")):
        return axes, []
    # Set Scale gives the slices of any stack the spacing of its pixels.
    unset = spaced in (0, 1) or (timed and math.isclose(spaced, pixel, rel_tol=1e-4))
    if (timed or number(header.get("fps"))) and unset:
        return axes.replace("Z", "T"), [
            "Its slices have a frame rate and no spacing of their own, so they are taken for "
            f"frames; for a volume, give the axes {axes}."
        ]
    if header.get("hyperstack") or (spaced and not timed):
        return axes, []
    if not spaced and not header.get("unit"):
        return axes.replace("Z", "Q"), []
    return axes, [
        f"Its slices are taken for depths; for a movie, give the axes {axes.replace('Z', 'T')}."
    ]


def _steps(tiff: Container, header: dict[str, Any]) -> dict[str, Step]:
    page, unit = tiff.first, header.get("unit")
    # ImageJ leaves out a spacing of 1, and we leave out one that is unknown.
    spacing = header.get("spacing", bool(unit) and not tiff.is_ours)
    steps: dict[str, Step] = {
        "T": (number(header.get("finterval")), header.get("tunit", "sec")),
        "Z": (number(spacing), header.get("zunit", unit)),
    }
    # ImageJ's resolution counts pixels to its own unit. Other programs keep to TIFF's.
    stated = page.tags.valueof("ResolutionUnit")
    if (tagged := container.tagged_steps(page)) and (not unit or (stated == 3 and unit != "cm")):
        return steps | tagged
    across, down = resolution(page)
    if across and down and stated == 3 and not unit and page.description.startswith("ImageJ=\n"):
        steps |= micrometres(Y=1e4 / down, X=1e4 / across)  # Bio-Formats writes no print setting
    elif across and down and (unit or (stated not in (2, 3) and (across, down) != (1, 1))):
        steps |= {"Y": (1 / down, header.get("yunit", unit)), "X": (1 / across, unit)}
    return steps


def _page_tables(tiff: Container, image: Image) -> list[np.ndarray]:
    """Return the colour map on the first page of each channel, if they all have one."""
    count = image.length("C")
    if tiff.first.colormap is None or count > len(tiff):
        return []
    stride = math.prod(image.data.shape[image.axes.index("C") + 1 : -2]) if count > 1 else 1
    maps = [tiff.tagged(at * stride).colormap for at in range(count)]
    if any(colormap is None for colormap in maps):
        return []
    return [look_up_table(tiff_palette(colormap)) for colormap in maps]  # type: ignore[arg-type]


def _channel_names(labels: list[str], count: int) -> list[str]:
    """Return the slice labels of the first plane of each channel, if all planes repeat them."""
    # Below its first line, a label holds the header of the file that the plane came from.
    titles = [label.partition("\n")[0].rstrip("\r") for label in labels]
    if any(title not in ("", titles[at % count]) for at, title in enumerate(titles)):
        return []
    if not any("\n" in label for label in labels):
        return titles[:count]
    names = [title[:_SHORT_LABEL].strip() for title in titles[:count]]
    return names if len(set(names)) == len(names) else []


def _measured(image: Image, header: dict[str, Any]) -> Image:
    """Return the values that Fiji measures: it stores signed 16-bit with a calibration line."""
    source = image.data
    line = number(header.get("c0")), number(header.get("c1"))
    if "cf" not in header or source.dtype.kind != "u" or source.dtype.itemsize > 2:
        return image
    if header["cf"] != _STRAIGHT_LINE or not line[1]:
        return image.noted("Its calibration curve is not applied: the result holds raw values.")
    dtype = np.dtype(np.int16 if line == _SIGNED and source.dtype == np.uint16 else np.float32)
    shown = {
        key: np.add(line[0], np.multiply(line[1], image.imagej[key])).tolist()
        for key in ("min", "max", "Ranges")
        if key in image.imagej and line[1] > 0
    }
    kept = {
        key: value for key, value in image.imagej.items() if key not in ("min", "max", "Ranges")
    }
    return replace(image, data=source.mapped(partial(_on_line, *line), dtype), imagej=kept | shown)


def _on_line(offset: float, slope: float, values: np.ndarray) -> np.ndarray:
    return values * np.float32(slope) + np.float32(offset)
