"""Read PNG."""

import math
import struct
from collections.abc import Callable
from functools import partial
from pathlib import Path

import imagecodecs
import numpy as np

from napari_nlden.compute.regions import Region
from napari_nlden.files.image import Image
from napari_nlden.files.on_disk import Source, truncated
from napari_nlden.files.readers.palette import apply_palette
from napari_nlden.files.readers.steps import steps_from_dpi

_PALETTE = 3
_SAMPLES = {0: (), 2: (3,), _PALETTE: (), 4: (2,), 6: (4,)}
_MODES = {2: "RGB", _PALETTE: "P", 4: "LA", 6: "RGBA"}


def open_images(path: Path) -> list[Image]:
    chunks = _read_chunks(path)
    width, height, depth, colour_type = struct.unpack(">IIBB", chunks[b"IHDR"][:10])
    frames = struct.unpack(">I", chunks[b"acTL"][:4]) if b"acTL" in chunks else ()
    samples = _SAMPLES[colour_type]
    shape = (*frames, height, width, *samples)
    dtype = np.dtype(np.uint16 if depth == 16 else np.uint8)
    # Pillow drops the low byte of 16-bit colour and refuses large images, so it gets only the rest.
    plain = depth >= 8 and colour_type != _PALETTE and not frames
    mode = _MODES.get(colour_type, None if depth == 16 else "L")
    decode = partial(_decode_plain, samples) if plain else partial(_decode_with_pillow, mode)
    source = Source(shape, dtype, partial(_read, path, decode, shape), shape)
    steps = {}
    if b"pHYs" in chunks:
        across, down, per_metre = struct.unpack(">IIB", chunks[b"pHYs"])
        steps = steps_from_dpi(across * 0.0254, down * 0.0254) if per_metre else {}
    image = Image.with_steps(source, "T" * len(frames) + "YX" + "S" * len(samples), steps)
    if colour_type != _PALETTE:
        return [image]
    palette = np.frombuffer(chunks[b"PLTE"], np.uint8).reshape(-1, 3)
    if b"tRNS" in chunks:
        alpha = np.frombuffer(chunks[b"tRNS"].ljust(len(palette), b"\xff"), np.uint8)
        palette = np.column_stack([palette, alpha])
    return [apply_palette(image, palette)]


def _read_chunks(path: Path) -> dict[bytes, bytes]:
    """Return the first chunk of each type but the pixels', and check that the file is whole."""
    chunks: dict[bytes, bytes] = {}
    with path.open("rb") as file:
        if file.read(8) != b"\x89PNG\r\n\x1a\n":
            raise truncated("it does not begin as a PNG does")
        while len(head := file.read(8)) == 8:
            length, kind = struct.unpack(">I4s", head)
            if kind == b"IEND":
                return chunks
            end = file.tell() + length + 4
            if kind not in (b"IDAT", b"fdAT"):
                chunks.setdefault(kind, file.read(min(length, 2**20)))
            file.seek(end)
    raise truncated("the end of the PNG is missing")


def _read(
    path: Path, decode: Callable[[bytes], np.ndarray], shape: tuple[int, ...], region: Region
) -> np.ndarray:
    return decode(path.read_bytes()).reshape(shape)[region]


def _decode_plain(samples: tuple[int, ...], encoded: bytes) -> np.ndarray:
    # A colour that is marked as transparent comes back as one more sample.
    return np.atleast_3d(imagecodecs.png_decode(encoded))[..., : math.prod(samples)]


def _decode_with_pillow(mode: str | None, encoded: bytes) -> np.ndarray:
    import imageio.v3 as iio

    return iio.imread(encoded, plugin="pillow", mode=mode)
