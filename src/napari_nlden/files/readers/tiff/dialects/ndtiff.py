"""NDTiff, which Pycro-Manager and Micro-Manager write: planes under axes of any name."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import tifffile

from napari_nlden.files.image import Image
from napari_nlden.files.on_disk import truncated
from napari_nlden.files.readers.tiff.container import Container, General
from napari_nlden.files.readers.tiff.dialects import micro_manager

Place = dict[str, Any]

_LETTERS = {"time": "T", "z": "Z", "channel": "C"}
_SERIES = ("position", "row", "column")


def recognises(tiff: Container) -> bool:
    return tiff.first.is_micromanager and micro_manager.read_header(tiff).get("MajorVersion", 0) > 1


def open_images(tiff: Container, general: General) -> list[Image]:
    indexed = _indexed_places(tiff)
    places: list[Any] = [
        indexed.get(page.dataoffsets[0]) or micro_manager.plane_tags(tiff, page).get("Axes")
        for page in tiff.pages
    ]
    if not all(isinstance(place, dict) for place in places):
        tiff.notes.append("No NDTiff.index beside it lists its planes, so their axes are unknown.")
        return micro_manager.as_general(tiff, general)
    others = dict.fromkeys(name for place in places for name in place if name not in _LETTERS)
    sizes, columns = {}, []
    labels: list[str] = []
    for name in [*others, *_LETTERS]:
        values = [place.get(name, 0) for place in places]
        counted = all(isinstance(value, int) for value in values)
        if counted:  # depths count from the focal plane, and may be negative
            lowest = min(*values, 0)
            column = [value - lowest for value in values]
        else:
            numbers = {label: at for at, label in enumerate(dict.fromkeys(map(str, values)))}
            column = [numbers[str(value)] for value in values]
            labels = list(numbers) if name == "channel" else labels
        other = f"Q{name}" if counted and name not in _SERIES else f"{name} "
        sizes[_LETTERS.get(name, other)] = max(column) + 1
        columns.append(column)
    pages = list(zip(zip(*columns, strict=True), tiff.pages, strict=True))
    summary = micro_manager.read_header(tiff)["Summary"]
    sizes["T"] = max(sizes["T"], frames if isinstance(frames := summary.get("Frames"), int) else 1)
    acquisition = micro_manager.describe(tiff, summary, sizes, pages)
    if labels:
        acquisition = replace(acquisition, channels=labels, colours=())
    return tiff.arrange([(acquisition, pages)])


def _indexed_places(tiff: Container) -> dict[int, Place]:
    """Return the axes of each plane by where its pixels lie, from the index of the set."""
    index = tiff.path.with_name("NDTiff.index")
    files: dict[str, dict[int, Place]] = defaultdict(dict)
    for place, name, offset, *_ in tifffile.read_ndtiff_index(index) if index.is_file() else ():
        files[name][offset] = place
    if (own := files.get(tiff.path.name)) is not None:
        if max(own) >= tiff.file.filehandle.size:
            raise truncated(f"its index lists {len(own)} planes and it holds {len(tiff)}")
        return own
    # A file that was renamed is the one whose name is gone, and whose planes lie as ours do.
    starts = {page.dataoffsets[0] for page in tiff.pages}
    present = {path.name for path in index.parent.iterdir()} if files else set()
    alike = [held for name, held in files.items() if name not in present and starts == set(held)]
    return alike[0] if len(alike) == 1 else {}
