"""Write PNG."""

import json
import struct
import zlib
from pathlib import Path

import imagecodecs
import numpy as np

from napari_nlden.compute.compiled.progress import Progress
from napari_nlden.files.image import Image
from napari_nlden.files.provenance import KEY, SOFTWARE, Provenance

_HEADER_BYTES = 33


def write(path: Path, image: Image, provenance: Provenance, progress: Progress) -> None:
    image = image.sorted("TCZQ", *"YXS")
    shape = [image.length(letter) for letter in "YXS"]
    pixels = np.asarray(image.data).reshape(shape)
    encoded = bytes(imagecodecs.png_encode(np.ascontiguousarray(pixels)))
    texts = {"Software": SOFTWARE} | ({KEY: json.dumps(provenance)} if provenance else {})
    chunks = [_chunk(b"tEXt", f"{key}\0{text}".encode()) for key, text in texts.items()]
    if size := image.pixel_size():
        per_metre = [round(1e6 / step) for step in size]
        if all(0 < count < 2**31 for count in per_metre):
            chunks.append(_chunk(b"pHYs", struct.pack(">IIB", *per_metre, 1)))
    path.write_bytes(b"".join([encoded[:_HEADER_BYTES], *chunks, encoded[_HEADER_BYTES:]]))


def _chunk(kind: bytes, body: bytes) -> bytes:
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
