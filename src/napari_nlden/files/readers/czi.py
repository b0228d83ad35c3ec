"""Read Zeiss CZI. Each scene is a series, with its tiles stitched."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from pylibCZIrw import czi

from napari_nlden.files.image import Image, colour_from_hex
from napari_nlden.files.readers.planes import ReadPlane, split_series
from napari_nlden.files.units import Step

_TILE = 2048
_DTYPES = {
    "Gray8": np.uint8,
    "Gray16": np.uint16,
    "Gray32Float": np.float32,
    "Bgr24": np.uint8,
    "Bgr48": np.uint16,
    "Bgr96Float": np.float32,
}


def open_images(path: Path) -> list[Image]:
    with czi.open_czi(str(path)) as file:
        root = ElementTree.fromstring(file.raw_metadata)
        counts = {key: stop - start for key, (start, stop) in file.total_bounding_box.items()}
        whole = {None: file.total_bounding_rectangle_no_pyramid}
        scenes = file.scenes_bounding_rectangle_no_pyramid or whole
        pixel_types = list(file.pixel_types.values())
    steps: dict[str, Step] = {
        distance.get("Id", ""): (float(distance.findtext("Value") or 0) * 1e6, "micrometer")
        for distance in root.iterfind("Metadata/Scaling/Items/Distance")
    }
    dimensions = "Metadata/Information/Image/Dimensions"
    interval = root.findtext(f"{dimensions}/T/Positions/Interval/Increment")
    steps["T"] = (float(interval or 0), "second")
    channels = root.findall(f"{dimensions}/Channels/Channel")
    names = [channel.get("Name", "") for channel in channels]
    colours = [colour_from_hex(channel.findtext("Color")) for channel in channels]
    dtype = np.result_type(*(_DTYPES[name] for name in pixel_types))
    samples = {"S": 3} if any(name.startswith("Bgr") for name in pixel_types) else {}
    outer = {key: counts[key] for key in "BVIRHTCZ" if counts.get(key, 1) > 1}

    images = []
    for scene, box in scenes.items():
        sizes = outer | {"Y": box.h, "X": box.w} | samples
        opener = partial(_planes, path, scene, (box.x, box.y))
        label = f"scene {scene + 1}" if scene is not None and len(scenes) > 1 else ""
        plane = "YXS" if samples else "YX"
        for name, axes, source in split_series(opener, sizes, plane, dtype, _TILE):
            name = f"{label} {name}".strip()
            images.append(
                Image.with_steps(source, axes, steps, name=name, channels=names, colours=colours)
            )
    return images


@contextmanager
def _planes(path: Path, scene: int | None, corner: tuple[int, int]) -> Iterator[ReadPlane]:
    with czi.open_czi(str(path)) as file:

        def read(index: dict[str, int], window: dict[str, slice]) -> np.ndarray:
            x, y = window["X"], window["Y"]
            box = (corner[0] + x.start, corner[1] + y.start, x.stop - x.start, y.stop - y.start)
            pixels = file.read(roi=box, plane=index, scene=scene)
            if "S" not in window:
                return pixels[..., 0]
            return np.broadcast_to(pixels[..., ::-1], (*pixels.shape[:2], 3))[..., window["S"]]

        yield read
