import json
import struct

import imagecodecs
import microscopes
import numpy as np
import pytest
import tifffile
import zarr
from helpers import read_images

from napari_nlden.files import on_disk as source
from napari_nlden.files.image import Image
from napari_nlden.files.writing import write_image

STACK = np.random.default_rng(0).integers(0, 4096, (6, 40, 50), dtype=np.uint16)


def page_by_page(path):
    with tifffile.TiffWriter(path) as tiff:
        for plane in STACK:
            tiff.write(plane, metadata=None, compression="zlib")


WRITERS = {
    "imagej.tif": lambda path: tifffile.imwrite(path, STACK, imagej=True),
    "one_page_listed.tif": lambda path: tifffile.imwrite(path, STACK, imagej=True, truncate=True),
    "shaped.tif": lambda path: tifffile.imwrite(path, STACK),
    "lzw.tif": lambda path: tifffile.imwrite(path, STACK[0], compression="lzw"),
    "pages.tif": page_by_page,
    "a.ome.tif": lambda path: tifffile.imwrite(path, STACK),
    "a.png": lambda path: path.write_bytes(imagecodecs.png_encode(STACK[0])),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_refused_wherever_it_ends(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path)
    whole = path.read_bytes()
    # The last few hundred bytes of an ImageJ file are not needed to read it.
    for length in np.linspace(0, len(whole) - (900 if name == "imagej.tif" else 40), 40, dtype=int):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match=f"cannot read .*{name}: .*; .*again"):
            read_images(path)


def test_a_truncated_chunk_names_its_file(tmp_path):
    write_image(tmp_path / "a.zarr", Image(STACK[0], "YX"))
    chunk = tmp_path / "a.zarr" / "0" / "c" / "0" / "0"
    chunk.write_bytes(chunk.read_bytes()[:10])
    with pytest.raises(ValueError, match=r"cannot read .*a\.zarr"):
        read_images(tmp_path / "a.zarr")


def huge_plane(path):
    tifffile.imwrite(path, STACK[0], metadata=None)
    with tifffile.TiffFile(path, mode="r+") as tiff:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            tiff.pages[0].tags[tag].overwrite(2_000_000)


def huge_hyperstack(path):
    description = "ImageJ=1.54f\nimages=2000000000\nslices=2000000000\n"
    tifffile.imwrite(path, STACK[0], description=description, metadata=None)


def huge_ome(path):
    tifffile.imwrite(path, STACK[0])
    xml = tifffile.tiffcomment(path)
    tifffile.tiffcomment(path, xml.replace('SizeT="1"', 'SizeT="2000000000"'))


def huge_png(path):
    png = bytes(imagecodecs.png_encode(STACK[0]))
    path.write_bytes(png[:16] + struct.pack(">II", 2_000_000, 2_000_000) + png[24:])


def huge_zarr(path):
    write_image(path, Image(STACK, "ZYX"))
    header = path / "0" / "zarr.json"
    header.write_text(json.dumps(json.loads(header.read_text()) | {"shape": [20_000] * 3}))


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("a.tif", huge_plane),
        ("b.tif", huge_hyperstack),
        ("a.ome.tif", huge_ome),
        ("a.png", huge_png),
        ("a.ome.zarr", huge_zarr),
    ],
)
def test_a_header_that_claims_terabytes_is_refused_under_a_stated_limit(tmp_path, name, make):
    make(tmp_path / name)
    with pytest.raises(ValueError, match=r"claims [\d.]+ TiB .* the limit is 2000 times"):
        read_images(tmp_path / name)


def test_a_piece_too_large_to_decode_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "MAX_PIECE_BYTES", 2048)
    zarr.create_array(tmp_path / "a.zarr", data=STACK, chunks=STACK.shape)
    with pytest.raises(ValueError, match="in one piece, and the limit is 2 KiB"):
        read_images(tmp_path / "a.zarr")


def test_a_blank_picture_that_unpacks_to_gigabytes_is_refused(tmp_path):
    png = bytes(imagecodecs.png_encode(np.zeros((8, 8), np.uint8)))
    (tmp_path / "a.png").write_bytes(png[:16] + struct.pack(">II", 30_000, 30_000) + png[24:])
    with pytest.raises(ValueError, match="858 MiB in one piece, and the limit is 100 times"):
        read_images(tmp_path / "a.png")


def test_a_set_that_claims_terabytes_gives_the_planes_that_it_holds(tmp_path):
    first, _ = microscopes.ome_set(tmp_path, microscopes.planes(2, 3))
    claim = tifffile.tiffcomment(first).replace('SizeT="1"', 'SizeT="90000000000"')
    tifffile.tiffcomment(first, claim)
    assert read_images(first)[0].data.shape == (1, 1, 3, 6, 8)


def test_a_list_of_pages_that_runs_in_a_circle_is_refused(tmp_path):
    path = microscopes.write_pages(tmp_path / "a.tif", microscopes.planes(120))
    with tifffile.TiffFile(path, mode="r+") as tiff:
        tiff.filehandle.seek(tiff.pages.next_page_offset)
        tiff.filehandle.write(struct.pack("<I", tiff.pages.first.offset))
    with pytest.raises(ValueError, match="breaks off after page 120"):
        read_images(path)


def test_a_plain_tiff_that_is_named_as_ome_is_sound(tmp_path):
    path = microscopes.write_pages(tmp_path / "a.ome.tif", STACK)
    np.testing.assert_array_equal(read_images(path)[0].data, STACK)
