"""An open TIFF that is known to be whole, and the ways to make images of its pages."""

import re
import struct
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import tifffile

from napari_nlden.files.image import Image
from napari_nlden.files.on_disk import Source, check_claim, truncated
from napari_nlden.files.provenance import PROGRAM
from napari_nlden.files.readers.acquisition import Acquisition, Index
from napari_nlden.files.readers.steps import number, steps_from_dpi
from napari_nlden.files.readers.tiff import pixels
from napari_nlden.files.units import Step
from napari_nlden.stacks.axes import LETTERS, axes_from_labels
from napari_nlden.stacks.inputs import alpha_is_a_channel

Page = Any
"""A `tifffile.TiffPage`, or a `tifffile.TiffFrame` that shares the layout of its key frame."""
General = Callable[[], list[Image]]
"""Returns the images of a file as the next, more general dialect reads them."""

PREVIEW_NOTE = "A smaller image is taken for a preview, and left out."
_DESCRIPTION = 270
_JPEG = tifffile.COMPRESSION.JPEG
_PER_INCH = {2: 1.0, 3: 2.54, 4: 25.4, 5: 25400.0}


class Container:
    """What every dialect starts from. ``notes`` hold for all the images of the file."""

    def __init__(self, path: Path, file: tifffile.TiffFile) -> None:
        if not file.pages or not file.pages.first.size:
            raise truncated("it has no first page")
        self.path = path
        self.first = file.pages.first
        self.file: Any = file  # its flags, such as is_shaped, are made on the fly
        self.is_ours = self.first.software.startswith(PROGRAM)
        self.notes: list[str] = []
        self.series_notes: dict[int, list[str]] = {}  # by the first page of an acquisition
        check_claim(path, self.first.nbytes)
        self._offsets, ending = self._follow_pages()
        # These programs link to the next page before they record it, and describe the file last.
        streamed = self.first.is_micromanager or self.first.is_scanimage
        if ending == "broken" or (ending == "open" and not streamed):
            raise truncated(f"its list of pages breaks off after page {len(self)}")
        if ending == "open":
            self.notes.append(f"The recording ends after plane {len(self)} without being closed.")
        if not streamed and _DESCRIPTION not in self.first.tags and self._lists(_DESCRIPTION):
            raise truncated("its description is missing")

    def __len__(self) -> int:
        return len(self._offsets)

    def _follow_pages(self) -> tuple[list[int], str]:
        """Return where the pages lie, and whether their list is closed, open or broken."""
        handle = self.file.filehandle
        form = self.file.tiff
        offsets: dict[int, None] = {}
        offset = self.first.offset
        while offset and offset not in offsets and offset < handle.size + 4:
            handle.seek(offset)
            if not any(head := handle.read(form.tagnosize)):
                return list(offsets), "open"
            (count,) = struct.unpack(form.tagnoformat, head.ljust(form.tagnosize, b"\0"))
            link = offset + form.tagnosize + count * form.tagsize
            if link + form.offsetsize > handle.size:
                break
            offsets[offset] = None
            handle.seek(link)
            (offset,) = struct.unpack(form.offsetformat, handle.read(form.offsetsize))
        return list(offsets), "broken" if offset else "closed"

    def _lists(self, code: int) -> bool:
        """Tell whether the first page lists a tag; tifffile drops one whose value is cut off."""
        handle = self.file.filehandle
        form = self.file.tiff
        handle.seek(self.first.offset)
        (count,) = struct.unpack(form.tagnoformat, handle.read(form.tagnosize))
        table = handle.read(count * form.tagsize)
        entry = form.tagformat1 + form.tagformat2[1]
        entries = (struct.unpack_from(entry, table, at * form.tagsize) for at in range(count))
        return any(listed == code and length > 0 for listed, _, length in entries)

    def tagged(self, number: int) -> tifffile.TiffPage:
        self.file.filehandle.seek(self._offsets[number])
        return tifffile.TiffPage(self.file, number) if number else self.first

    @cached_property
    def pages(self) -> list[Page]:
        """Every page. Those of one layout and pixel size share a key frame, and keep no tags."""
        keys: dict[Hashable, tifffile.TiffPage] = {}
        pages = []
        for page in map(self.tagged, range(len(self))):
            key = keys.setdefault((page.hash, is_preview(page), *tagged_steps(page).values()), page)
            data: dict = {"dataoffsets": page.dataoffsets, "databytecounts": page.databytecounts}
            pages.append(
                tifffile.TiffFrame(self.file, page.index, offset=page.offset, keyframe=key, **data)
            )
        return pages

    @cached_property
    def planes(self) -> list[Page]:
        """The pages that are not marked as thumbnails or masks."""
        return [page for page in self.pages if not is_preview(page.keyframe)] or self.pages

    @property
    def is_one_run(self) -> bool:
        """Whether raw planes follow each other, so that the pages between need not be read."""
        first = self.first
        last = self.tagged(len(self) - 1)
        start = first.dataoffsets[0] + (len(self) - 1) * first.nbytes
        return first.is_final and last.is_final and last.dataoffsets[0] == start

    @cached_property
    def is_mixed(self) -> bool:
        """Whether planes of one kind differ in their strips, tiles, compression or pixel size."""
        keys = {page.keyframe.index: page for page in self.planes}
        return len(set(map(kind, keys.values()))) < len(keys)

    def image(self, source: Source, letters: Sequence[str], key: Page) -> Image:
        """Return pixels under tifffile's axis letters, with S only where samples are colours."""
        axes = axes_from_labels([c if c in LETTERS else "Q" for c in letters], source.shape)
        if "S" in axes:
            check_claim(self.path, source.nbytes, source.piece_bytes)  # before alpha is looked at
            colours = 1 if key.photometric in (0, 1) else 3
            alpha = [extra in (1, 2) for extra in key.extrasamples]
            is_colour = (colours == 3 or alpha == [True]) and key.samplesperpixel <= colours + 1
            separated = key.photometric == tifffile.PHOTOMETRIC.SEPARATED
            if separated or not is_colour or alpha_is_a_channel(source, axes):
                axes = axes.replace("S", "Q" if "C" in axes else "C")
        return Image(source, axes)

    def series(self, series: tifffile.TiffPageSeries) -> Image:
        """Return the image of a series that tifffile has found."""
        return self.image(pixels.open_series(self.path, series), series.axes, series.keyframe)

    def stack(self, pages: list[Page], shape: tuple[int, ...], axes: str) -> Image:
        """Return the image of pages of one kind, which fill this shape."""
        key = pages[0].keyframe
        source = pixels.open_pages(self.path, pages, shape + key.shape, len(shape))
        levels: list[tuple[int, ...]] = []
        for offset in key.subifds or ():
            self.file.filehandle.seek(offset)
            levels.append(shape + tifffile.TiffPage(self.file, (key.index, len(levels))).shape)
        levels = [level for level in levels if len(level) == source.ndim]
        return replace(self.image(source, axes + key.axes, key), levels=levels)

    def arrange(
        self, placed: Iterable[tuple[Acquisition, Iterable[tuple[Index, Page]]]]
    ) -> list[Image]:
        """Return the images of each acquisition's pages, then those of any pages left over."""
        images: list[Image] = []
        left: dict[int, Page] = {plane.index: plane for plane in self.planes}
        wanted = set(left)
        for acquisition, own in placed:
            kinds: dict[Hashable, dict[Index, Page]] = defaultdict(dict)
            for index, page in own:
                if page.index in wanted and index not in kinds[kind(page)]:
                    kinds[kind(page)][index] = page
                    left.pop(page.index, None)
            for planes in kinds.values():
                notes = self.series_notes.get(next(iter(planes.values())).index, ())
                images += [one.noted(*notes) for one in acquisition.arrange(planes, self.stack)]
        unlisted: dict[Hashable, list[Page]] = defaultdict(list)
        for page in left.values():
            unlisted[kind(page)].append(page)
        for pages in unlisted.values():
            image = self.stack(pages, *(((len(pages),), "Q") if len(pages) > 1 else ((), "")))
            if images and is_thumbnail(image, images[0]):
                self.notes.append(PREVIEW_NOTE)
                continue
            self.notes.append(
                f"The header leaves out {len(pages)} of the file's planes, "
                "which get a result of their own; check the axes."
            )
            if images and all(image.length(key) == images[0].length(key) for key in "YX"):
                image = image.calibrated(images[0].steps())
            images.append(replace(image, name="unlisted planes"))
        return images


def kind(page: Page) -> Hashable:
    """Return what is equal for pages that can be planes of one image, however they are stored."""
    key = page.keyframe
    decoded_to_rgb = key.photometric == tifffile.PHOTOMETRIC.YCBCR and key.compression == _JPEG
    colours = tifffile.PHOTOMETRIC.RGB if decoded_to_rgb else key.photometric
    return key.shaped, key.dtype, key.bitspersample, colours, key.extrasamples, is_preview(key)


def is_preview(page: tifffile.TiffPage) -> bool:
    """Tell whether a page is marked as a smaller copy of another, or as its mask."""
    return page.is_reduced or page.is_mask


def is_thumbnail(image: Image, full: Image) -> bool:
    """Tell whether an unmarked image looks like the thumbnail of another."""
    (height, width), (full_height, full_width) = (map(one.length, "YX") for one in (image, full))
    side = max(height, width)
    shrunk = max(full_height, full_width) / max(height, width)
    if not set(image.axes) <= set("YXS") or shrunk < 2:
        return False
    if image.name.lower() in ("preview", "thumbnail"):
        return True
    if not re.fullmatch(r"(Image\d+)?", image.name):  # tifffile numbers OME images without a name
        return False
    is_8_bit = image.data.dtype == "uint8"
    rendered = is_8_bit and "S" in image.axes and "S" not in full.axes
    proportional = abs(height - width * full_height / full_width) <= 1 and not image.name
    return (rendered and side <= 512 and shrunk >= 4) or (
        proportional and side <= 256 and (is_8_bit or shrunk >= 4)
    )


def resolution(page: tifffile.TiffPage) -> tuple[float, float]:
    """Return the pixels per unit along X and Y; 0 where that is not stated."""
    fractions = (page.tags.valueof(f"{letter}Resolution", (0, 0)) for letter in "XY")
    across, down = (number(top / bottom) if bottom else 0.0 for top, bottom, *_ in fractions)
    return across, down


def tagged_steps(page: tifffile.TiffPage) -> dict[str, Step]:
    """Return the pixel size in TIFF's own tags, if they hold one."""
    per_inch = _PER_INCH.get(page.resolutionunit, 0.0)
    return steps_from_dpi(*(value * per_inch for value in resolution(page)))
