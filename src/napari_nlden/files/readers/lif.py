"""Read Leica LIF."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import liffile
import numpy as np

from napari_nlden.files.image import Image, colour_from_hex
from napari_nlden.files.on_disk import truncated
from napari_nlden.files.readers.planes import ReadPlane, split_series
from napari_nlden.files.units import Step

_COLOURS = {
    "Red": "ff0000",
    "Green": "00ff00",
    "Blue": "0000ff",
    "Cyan": "00ffff",
    "Magenta": "ff00ff",
    "Yellow": "ffff00",
}


def open_images(path: Path) -> list[Image]:
    with liffile.LifFile(path) as file:
        return [
            image
            for number, entry in enumerate(file.images)
            for image in _open_entry(path, number, entry)
        ]


def _open_entry(path: Path, number: int, entry: Any) -> Iterator[Image]:
    if entry.memory_block.offset + entry.memory_block.size > path.stat().st_size:
        raise truncated(f"the pixels of {entry.name!r} are missing")
    steps: dict[str, Step] = {}
    for key, positions in entry.coords.items():
        if key in ("T", "Z", "Y", "X") and len(positions) > 1:
            step = float(positions[1] - positions[0])
            steps[key] = (step, "second") if key == "T" else (step * 1e6, "micrometer")
    tables = [item.get("LUTName") for item in entry.xml_element.iter("ChannelDescription")]
    colours = [colour_from_hex(_COLOURS.get(table)) for table in tables]
    plane = "".join(entry.dims[-3:] if entry.dims[-1] == "S" else entry.dims[-2:])
    for name, axes, source in split_series(
        partial(_planes, path, number), entry.sizes, plane, entry.dtype
    ):
        # The rows of an XZ or XT scan run along Z or time. As in Bio-Formats, they are its Y.
        rows = plane[0] if "Y" not in axes else "Y"
        yield Image.with_steps(
            source,
            axes.replace(rows, "Y"),
            steps | {"Y": steps.get(rows, (None, None)) if rows != "T" else (None, None)},
            name=f"{entry.path} {name}".strip(),
            colours=colours,
        )


@contextmanager
def _planes(path: Path, number: int) -> Iterator[ReadPlane]:
    with liffile.LifFile(path) as file:
        entry: Any = file.images[number]

        def read(index: dict[str, int], window: dict[str, slice]) -> np.ndarray:
            return entry.frame(**index)[tuple(window.values())]

        yield read
