"""The three ways a TIFF can describe its pixels, as arguments for tifffile's writer."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from napari_nlden.files import units
from napari_nlden.files.image import Image
from napari_nlden.files.provenance import KEY, Provenance, sentence

Arguments = dict[str, Any]

_IMAGEJ_TYPES = ("uint8", "uint16", "int16", "float32")
OME_TYPES = (*_IMAGEJ_TYPES, "int8", "int32", "uint32", "float64")
_CLASSIC_BYTES = 2**32 - 2**28  # beyond this a classic TIFF has no room left for its list of pages


def describe(image: Image, provenance: Provenance, *, ome: bool) -> tuple[Image, Arguments]:
    """Return the image in the order to store it in, and the header that says most about it.

    That is ImageJ's unless ``ome`` is asked for, OME's if ImageJ's cannot hold the image, and
    tifffile's own for unknown axes and for types that neither has.
    """
    dtype = image.data.dtype.name
    samples = image.length("S")
    if "S" in image.axes and samples == 1:  # TIFF has no axis for a single sample
        image = image.relabelled(image.axes.replace("S", "Q"))
    # A plain stack from ImageJ goes back as one, with its labels and overlays.
    is_stack = image.imagej.get("hyperstack") is False and image.axes in ("QYX", "QCYX")
    if is_stack and not ome and dtype in _IMAGEJ_TYPES:
        image = replace(image, axes=image.axes.replace("Q", "Z"))
    else:
        image = replace(image, imagej={k: v for k, v in image.imagej.items() if k != "hyperstack"})
    known = "Q" not in image.axes
    is_rgb24 = (samples, dtype) == (3, "uint8") and "C" not in image.axes
    if not ome and known and dtype in _IMAGEJ_TYPES and (samples == 1 or is_rgb24):
        image = image.sorted(*"TZCYXS")
        return image, _samples(image) | _imagej(image, provenance)
    image = image.sorted("TCZQ", *"YXS")
    header = _ome if ome or (known and dtype in OME_TYPES) else _shaped
    large = image.data.nbytes > _CLASSIC_BYTES
    return image, _samples(image) | header(image, provenance) | {"bigtiff": large}


def _samples(image: Image) -> Arguments:
    samples = image.length("S")
    arguments: Arguments = {"photometric": "rgb" if samples in (3, 4) else "minisblack"}
    if samples > 1:
        arguments["planarconfig"] = "contig"
    if samples in (2, 4):
        arguments["extrasamples"] = ["unassalpha"]
    return arguments


def _imagej(image: Image, provenance: Provenance) -> Arguments:
    steps = image.steps()
    header: Arguments = dict(image.imagej, axes=image.axes)
    if provenance:
        lines = [sentence(provenance), f"{KEY} = {json.dumps(provenance)}", header.get("Info", "")]
        header["Info"] = "\n".join(lines).strip()
    if len(header.get("LUTs", ())) != image.length("C"):
        header.pop("LUTs", None)
    if unit := steps.get("X", (None, None))[1]:
        header["unit"] = _imagej_unit(unit)
    # Most of ImageJ takes the unit of X for all three lengths.
    size = {letter: step / units.size(unit) for letter, step in image.voxel_size().items()}
    if "Z" in size:
        header["spacing"] = size["Z"]
        if steps["Z"][1] and not unit:
            header["zunit"] = "micron"
    if "T" in steps:
        header["finterval"], time_unit = steps["T"]
        header["tunit"] = _imagej_unit(time_unit) if time_unit else "frame"
    for letter, step, origin in zip(image.axes, image.spacing, image.origin, strict=True):
        if letter in "ZYX" and origin:
            header[f"{letter.lower()}origin"] = -origin / (step or 1)  # backwards, if flipped
    if image.channels and "Labels" not in header:
        header["Labels"] = list(image.channels) * image.length("T") * image.length("Z")
    if image.colours and "LUTs" not in header:
        ramp = np.arange(256) / 255
        header["LUTs"] = [np.outer(rgb, ramp).round().astype(np.uint8) for rgb in image.colours]
    arguments: Arguments = {"imagej": True, "truncate": image.data.nbytes > _CLASSIC_BYTES}
    if image.length("C") > 1:
        header.setdefault("mode", "composite" if "LUTs" in header else "grayscale")
    elif (luts := header.pop("LUTs", None)) and "S" not in image.axes:
        arguments["colormap"] = luts[0].astype(np.uint16) << 8  # where one channel's table goes
    if "X" in size and "Y" in size:
        arguments["resolution"] = (1 / size["X"], 1 / size["Y"])
    return arguments | {"metadata": header}


def _imagej_unit(name: str) -> str:
    spellings = {"micrometer": "micron", "second": "sec", "microsecond": "us"}
    return spellings.get(name) or (name if name in ("angstrom", "inch") else units.symbol(name))


def _ome(image: Image, provenance: Provenance) -> Arguments:
    header: Arguments = {"axes": image.axes}
    if provenance:
        header["Description"] = json.dumps(provenance)
    if image.name:
        header["Name"] = image.name
    for letter, (step, unit) in image.steps().items():
        if letter == "T" and unit:
            header |= {"TimeIncrement": step, "TimeIncrementUnit": units.symbol(unit)}
        elif letter in "ZYX":
            key = f"PhysicalSize{letter}"
            header |= {key: step, f"{key}Unit": units.symbol(unit) if unit else "pixel"}
    channel: Arguments = {}
    if image.channels:
        channel["Name"] = list(image.channels)
    if image.colours:
        channel["Color"] = [int.from_bytes([*rgb, 255], signed=True) for rgb in image.colours]
    return {"ome": True, "metadata": header | {"Channel": channel}} | _resolution(image)


def _shaped(image: Image, provenance: Provenance) -> Arguments:
    calibration = {"steps": image.steps(), "channels": image.channels}
    header: Arguments = {"axes": image.axes, "name": image.name, "calibration": calibration}
    header |= {KEY: provenance} if provenance else {}
    return {"ome": False, "metadata": header} | _resolution(image)


def _resolution(image: Image) -> Arguments:
    """Return the baseline tags, for programs that read no other description."""
    if (size := image.pixel_size()) is None:
        return {}
    return {"resolution": tuple(1e4 / step for step in size), "resolutionunit": "CENTIMETER"}
