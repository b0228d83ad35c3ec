"""Read Zeiss CZI. Each scene is a series, with its tiles stitched."""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from pylibCZIrw import czi

from napari_nlden.compute.regions import Region
from napari_nlden.files.image import WHITE, Colour, Image, colour_from_hex
from napari_nlden.files.readers.acquisition import Acquisition, Index
from napari_nlden.files.readers.czi_times import Clock
from napari_nlden.files.readers.planes import ReadPlane, open_planes
from napari_nlden.files.readers.steps import micrometres, number
from napari_nlden.refusals import AdvisedError

_TILE = 2048
_DIMENSIONS = "BVIRHTCZ"
_DTYPES = {
    "Gray8": np.uint8,
    "Gray16": np.uint16,
    "Gray32Float": np.float32,
    "Bgr24": np.uint8,
    "Bgr48": np.uint16,
    "Bgr96Float": np.float32,
}


def open_images(path: Path) -> list[Image]:
    held: dict[int | None, set[Index]] = defaultdict(set)
    types: dict[int, str] = {}
    # For each scene and frame, its first subblock: full resolution, least index and first tile.
    firsts: dict[int | None, dict[int, tuple]] = defaultdict(dict)

    def visit(subblock: int, block: Any) -> bool:
        place = block.coordinate.to_dict()
        index = tuple(place.get(key, 0) for key in _DIMENSIONS)
        held[place.get("S")].add(index)
        frames = firsts[place.get("S")]
        frame = place.get("T", 0)
        rank = (block.physicalSize.w < block.logicalRect.w, index, block.mIndex, subblock)
        frames[frame] = min(rank, frames.get(frame, rank))
        types[place.get("C", 0)] = block.pixelType.name
        return True

    with czi.open_czi(str(path)) as file:
        file.enumerate_subblocks(visit)
        root = ElementTree.fromstring(file.raw_metadata)
        boxes = file.scenes_bounding_rectangle_no_pyramid
        whole = file.total_bounding_rectangle_no_pyramid
    if not held:
        return []
    if unknown := set(types.values()) - set(_DTYPES):
        raise AdvisedError(f"pixels of type {min(unknown)} cannot be read; export it as OME-TIFF")
    # A subset of a recording keeps the indices that its planes had there.
    every = np.array(list(set().union(*held.values())))
    start = every.min(axis=0)
    sizes = dict(zip(_DIMENSIONS, (every.max(axis=0) - start + 1).tolist(), strict=True))
    acquisition = _describe(root, sizes, sorted(types))
    dtype = np.result_type(*(_DTYPES[name] for name in types.values()))
    samples = {"S": 3} if any(name.startswith("Bgr") for name in types.values()) else {}
    first = int(start[_DIMENSIONS.index("T")])
    planes = len(held) * math.prod(sizes.values()) // sizes["T"]
    clock = Clock(path, root, range(first, first + sizes["T"]), planes)
    images = []
    for scene in sorted(held, key=lambda scene: scene or 0):
        box = boxes.get(scene, whole)
        interval, notes = clock.interval({at: rank[-1] for at, rank in firsts[scene].items()})
        parts = open_planes(
            partial(_planes, path, scene, (box.x, box.y), start, types),
            replace(
                acquisition,
                steps={**acquisition.steps, "T": (interval, "second")},
                name=f"scene {(scene or 0) + 1}" if len(held) > 1 else "",
            ),
            map(tuple, (np.array(list(held[scene])) - start).tolist()),
            {"Y": box.h, "X": box.w} | samples,
            dtype,
            _TILE,
        )
        images += [image.noted(*notes) for image in parts]
    return images


def _describe(root: ElementTree.Element, sizes: dict[str, int], held: list[int]) -> Acquisition:
    steps = micrometres(
        **{
            distance.get("Id", ""): number(distance.findtext("Value")) * 1e6
            for distance in root.iterfind("Metadata/Scaling/Items/Distance")
        }
    )
    channels = _channels(root)
    if len(channels) > held[-1]:  # it lists the channels of the whole recording
        channels = channels[held[0] :]
    return Acquisition(
        sizes, steps, [name for name, _ in channels], [colour for _, colour in channels]
    )


def _channels(root: ElementTree.Element) -> list[tuple[str, Colour]]:
    """Return each channel's name, and the colour in which ZEN shows it."""
    recorded = root.findall("Metadata/Information/Image/Dimensions/Channels/Channel")
    displayed = root.findall("Metadata/DisplaySetting/Channels/Channel")
    numbers = {one: one.get("Id", "").removeprefix("Channel:") for one in displayed}
    if not recorded and all(map(str.isdecimal, numbers.values())):
        displayed.sort(key=lambda one: int(numbers[one]))
    ids = [channel.get("Id") for channel in recorded]
    by_id = {
        one.get("Id"): one for one in displayed if one.get("Id") and ids.count(one.get("Id")) == 1
    }
    by_order = {at: one for at, one in enumerate(displayed) if one.get("Id") not in by_id}
    blank = ElementTree.Element("Channel")
    channels = []
    for at, own in enumerate(recorded or displayed):
        shown = by_id.get(own.get("Id"), by_order.get(at, blank))
        colour = shown.findtext("Color") or own.findtext("Color") or shown.findtext("OriginalColor")
        grey = shown.findtext("ColorMode") == "None"
        name = own.get("Name") or shown.get("Name", "")
        channels.append((name, WHITE if grey else colour_from_hex(colour)))
    return channels


@contextmanager
def _planes(
    path: Path, scene: int | None, corner: tuple[int, int], start: np.ndarray, types: dict[int, str]
) -> Iterator[ReadPlane]:
    with czi.open_czi(str(path)) as file:

        def read(index: Index, window: Region) -> np.ndarray:
            y, x, *samples = window
            box = (corner[0] + x.start, corner[1] + y.start, x.stop - x.start, y.stop - y.start)
            place = dict(zip(_DIMENSIONS, (start + index).tolist(), strict=True))
            pixels = file.read(roi=box, plane=place, scene=scene, pixel_type=types[place["C"]])
            if not samples:
                return pixels[..., 0]
            return np.broadcast_to(pixels[..., ::-1], (*pixels.shape[:2], 3))[..., samples[0]]

        yield read
