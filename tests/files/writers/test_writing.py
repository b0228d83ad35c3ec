import errno
import json
import shutil
from pathlib import Path
from types import SimpleNamespace

import dask.array as da
import numpy as np
import pytest
import tifffile
import yaozarrs
import zarr
from helpers import read_images
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays, integer_dtypes, unsigned_integer_dtypes
from PIL import Image as Pillow

from napari_nlden import __version__
from napari_nlden.files import provenance
from napari_nlden.files.dtypes import convert, rounding_note
from napari_nlden.files.image import Image
from napari_nlden.files.reading import read_levels
from napari_nlden.files.writers import tiff_headers
from napari_nlden.files.writing import prepare_folder, write_image

DATA = np.random.default_rng(0).random((2, 3, 4, 20, 30), np.float32)
STEPS = {"T": (1.5, "min"), "Z": (400, "nm"), "Y": (0.2, "µm"), "X": (0.1, "micron")}
NAMES = ("DAPI", "β-actin", "<a & b>")
COLOURS = ((0, 0, 255), (0, 255, 0), (255, 0, 255))
IMAGE = Image.with_steps(DATA, "TCZYX", STEPS, channels=NAMES, colours=COLOURS)
RECORD = {"model": "mine", "source": "é & <b>.tif"}
SUFFIXES = [".tif", ".ome.tif", ".ome.zarr"]


def test_imagej_header(tmp_path):
    write_image(tmp_path / "a.tif", IMAGE, provenance=RECORD)
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        header = tiff.imagej_metadata
        assert tiff.series[0].axes == "TZCYX"
        assert tiff.pages[0].resolution == pytest.approx((10, 5))
        np.testing.assert_array_equal(tiff.asarray(), DATA.swapaxes(1, 2))
    assert (header["unit"], header["spacing"]) == ("micron", pytest.approx(0.4))
    assert (header["finterval"], header["tunit"]) == (1.5, "min")
    assert header["Labels"] == list(NAMES) * 8
    assert f"napari-nlden {__version__}, model mine" in header["Info"]


def test_ome_header(tmp_path):
    write_image(tmp_path / "a.ome.tif", IMAGE, provenance=RECORD)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a.ome.tif"), DATA)
    image = tifffile.xml2dict(tifffile.tiffcomment(tmp_path / "a.ome.tif"))["OME"]["Image"]
    pixels = image["Pixels"]
    assert (pixels["PhysicalSizeZ"], pixels["PhysicalSizeZUnit"]) == (400, "nm")
    assert tuple(channel["Name"] for channel in pixels["Channel"]) == NAMES
    assert json.loads(image["Description"]) == RECORD


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("lazy", [False, True])
def test_what_is_written_reads_back(tmp_path, suffix, lazy):
    data = da.from_array(DATA, ((2,), (1, 2), (3, 1), (7, 13), (11, 11, 8))) if lazy else DATA
    image = Image.with_steps(data, "TCZYX", STEPS, channels=NAMES, colours=COLOURS)
    path = tmp_path / "résumé 1" / f"a b{suffix}"
    write_image(path, image.sorted(*"XCTYZ"), provenance=RECORD)
    result = read_images(path)[0].sorted(*"TCZYX")
    np.testing.assert_array_equal(result.data, DATA)
    assert (result.channels, result.colours) == (NAMES, COLOURS)
    assert result.voxel_size() == pytest.approx({"Z": 0.4, "Y": 0.2, "X": 0.1})
    assert result.steps()["T"] == (1.5, "minute")
    assert provenance.read(path) == RECORD


@pytest.mark.parametrize(
    ("axes", "shape", "dtype"),
    [
        ("QYX", (4, 5, 6), "float32"),
        ("QQYX", (2, 3, 5, 6), "uint16"),
        ("YXS", (5, 6, 3), "float32"),
        ("YXS", (5, 6, 3), "uint8"),
        ("YXS", (5, 6, 2), "uint8"),
        ("ZYX", (3, 5, 6), "int8"),
        ("ZYX", (3, 5, 3), "float16"),
        ("YX", (1, 1), "int64"),
    ],
)
def test_tiff_holds_any_axes_and_type(tmp_path, axes, shape, dtype):
    data = np.arange(np.prod(shape)).reshape(shape).astype(dtype)
    write_image(tmp_path / "a.tif", Image.with_steps(data, axes, STEPS))
    (result,) = read_images(tmp_path / "a.tif")
    np.testing.assert_array_equal(result.data, data, strict=True)
    assert (result.axes, result.pixel_size()) == (axes, pytest.approx((0.1, 0.2)))


@pytest.mark.parametrize("suffix", [".tif", ".ome.tif"])
def test_the_layout_for_more_than_4_gb_reads_back(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(tiff_headers, "_CLASSIC_BYTES", 100)
    write_image(tmp_path / f"a{suffix}", IMAGE)
    np.testing.assert_array_equal(
        read_images(tmp_path / f"a{suffix}")[0].sorted(*"TCZYX").data, DATA
    )


def test_png(tmp_path):
    data = (DATA[0, 0, 0] * 65535).astype(np.uint16)
    write_image(tmp_path / "a.png", Image.with_steps(data, "YX", STEPS), provenance=RECORD)
    with Pillow.open(tmp_path / "a.png") as png:
        np.testing.assert_array_equal(png, data)
        assert png.info["dpi"] == pytest.approx((254_000, 127_000))
    assert provenance.read(tmp_path / "a.png") == RECORD
    with pytest.raises(ValueError, match=r"PNG holds one .* write TIFF"):
        write_image(tmp_path / "b.png", IMAGE)


def test_the_pyramid_is_valid_and_holds_centred_means(tmp_path):
    data = np.random.default_rng(0).random((2, 1028, 7), np.float32)
    write_image(tmp_path / "a.ome.zarr", Image(data, "CYX", (None, 2, 3), channels=("a", "b")))
    levels = [level.lazy() for level in read_levels(tmp_path / "a.ome.zarr")]
    assert [level.shape for level in levels] == [
        (2, 1028, 7),
        (2, 514, 4),
        (2, 257, 2),
        (2, 129, 1),
    ]
    means = data[..., :4].reshape(2, 257, 4, 4).mean(axis=(2, 3))
    np.testing.assert_allclose(levels[2][..., 0], means, rtol=1e-6)
    yaozarrs.validate_zarr_store(tmp_path / "a.ome.zarr")
    (multiscale,) = zarr.open_group(tmp_path / "a.ome.zarr").attrs["ome"]["multiscales"]
    scale, shift = multiscale["datasets"][2]["coordinateTransformations"]
    assert (scale["scale"], shift["translation"]) == ([1, 8, 12], [0, 3, 4.5])


def test_the_pyramid_follows_that_of_the_input(tmp_path):
    write_image(tmp_path / "a.zarr", Image(DATA[0, 0], "ZYX", levels=[(2, 10, 15), (2, 5, 7)]))
    assert read_images(tmp_path / "a.zarr")[0].levels == [(2, 10, 15), (2, 5, 7)]


@pytest.mark.parametrize("axes", ["QQQYX", "TQZYX", "CQQYX"])
def test_zarr_holds_axes_of_unknown_meaning(tmp_path, axes):
    write_image(tmp_path / "a.zarr", Image(DATA, axes))
    yaozarrs.validate_zarr_store(tmp_path / "a.zarr")
    result = read_images(tmp_path / "a.zarr")[0].sorted(*dict.fromkeys(axes))
    assert result.axes == axes
    np.testing.assert_array_equal(result.data, DATA)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_lazy_array_is_computed_once(tmp_path, suffix):
    calls, fractions = [], []

    def count(block, block_id):
        calls.append(block_id)
        return block

    data = da.ones((600, 600), chunks=200).map_blocks(count, meta=np.empty((0, 0)))
    write_image(tmp_path / f"a{suffix}", Image(data, "YX"), progress=fractions.append)
    assert sorted(calls) == list(np.ndindex(3, 3))
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("stop", [KeyboardInterrupt(), OSError("the caller's own")])
def test_a_cancel_in_mid_write_leaves_the_former_file(tmp_path, suffix, stop):
    def cancel(fraction):
        if fraction > 0.3:
            raise stop

    path = tmp_path / f"a{suffix}"
    write_image(path, Image(DATA[0, 0, 0], "YX"))
    with pytest.raises(type(stop)) as caught:
        write_image(path, Image(da.ones((9, 20, 30), chunks=(1, 10, 30)), "ZYX"), progress=cancel)
    assert caught.value is stop
    assert list(tmp_path.iterdir()) == [path]
    np.testing.assert_array_equal(read_images(path)[0].data, DATA[0, 0, 0])


def test_a_full_disk_is_found_before_the_work(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=1024))
    with pytest.raises(OSError, match=r"a\.tif: No space .* 1 KiB are free.*; free some space"):
        write_image(tmp_path / "a.tif", IMAGE)
    assert not list(tmp_path.iterdir())


def test_a_disk_that_fills_in_mid_write_leaves_nothing(tmp_path, monkeypatch):
    assign, room = zarr.Array.__setitem__, iter(range(2))

    def fill_up(array, region, values):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")
        assign(array, region, values)

    monkeypatch.setattr(zarr.Array, "__setitem__", fill_up)
    with pytest.raises(OSError, match=r"cannot write .*a\.zarr: No space .*; free some space"):
        write_image(tmp_path / "a.zarr", IMAGE)
    assert not list(tmp_path.iterdir())


def test_a_folder_of_other_files_is_not_replaced(tmp_path):
    (tmp_path / "a.zarr").mkdir()
    (tmp_path / "a.zarr" / "thesis.txt").touch()
    with pytest.raises(ValueError, match="folder of other files"):
        write_image(tmp_path / "a.zarr", IMAGE)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("name", ["", "raw", "raw/a.tif", "new/a.zarr"])
def test_a_store_of_others_is_neither_replaced_nor_written_into(tmp_path, version, name):
    store = tmp_path / "a.zarr"
    zarr.open_group(store, zarr_format=version).create_array("raw", data=DATA)
    before = sorted(tmp_path.rglob("*"))
    with pytest.raises(ValueError, match=r"a\.zarr.*; choose"):
        write_image(store / name, IMAGE)
    with pytest.raises(ValueError, match=r"Zarr store .*a\.zarr.*; choose"):
        prepare_folder(store / name)
    assert sorted(tmp_path.rglob("*")) == before


@pytest.mark.parametrize("record", [None, RECORD])
@pytest.mark.parametrize("added", ["labels", "7", "0/notes"])
def test_our_store_is_replaced_until_something_is_added_to_it(tmp_path, record, added):
    path = tmp_path / "a.zarr"
    for _ in range(2):
        write_image(path, IMAGE, provenance=record)
        (path / ".DS_Store").touch()
    zarr.open_group(path / added)
    with pytest.raises(ValueError, match=f"{Path(added).name}.* would be lost"):
        write_image(path, IMAGE)


def test_the_stores_of_earlier_releases_are_ours(tmp_path):
    for number, store in enumerate(Path(__file__).parents[2].glob("release_*/*.zarr")):
        write_image(shutil.copytree(store, tmp_path / f"{number}.zarr"), IMAGE)
    assert list(tmp_path.iterdir())


@given(
    arrays(
        np.float32,
        20,
        elements=st.floats(-(2.0**70), 2.0**70, width=32) | st.floats(-9, 9, width=32),
    ),
    integer_dtypes(endianness="=") | unsigned_integer_dtypes(endianness="="),
)
def test_integers_are_rounded_and_clipped(values, dtype):
    limits = np.iinfo(dtype)
    expected = [min(max(round(float(value)), limits.min), limits.max) for value in values]
    assert convert(values, dtype).tolist() == expected


def test_half_floats_are_clipped_and_keep_what_is_not_finite():
    values = da.from_array(np.float32([1e9, -1e9, np.inf, np.nan, 0.5]))
    expected = np.float16([65504, -65504, np.inf, np.nan, 0.5])
    np.testing.assert_array_equal(convert(values, expected.dtype).compute(), expected, strict=True)


def test_a_flipped_axis_keeps_its_place_in_zarr(tmp_path):
    data = np.zeros((2, 600, 8), np.float32)
    write_image(tmp_path / "a.zarr", Image(data, "ZYX", (-2, -0.5, 0.5), origin=(10, 300, 0)))
    (multiscale,) = zarr.open_group(tmp_path / "a.zarr").attrs["ome"]["multiscales"]
    scale, shift = multiscale["datasets"][1]["coordinateTransformations"]
    assert (scale["scale"], shift["translation"]) == ([-2, -1, 1], [10, 299.75, 0.25])
    (image,) = read_images(tmp_path / "a.zarr")
    assert (image.spacing, image.origin) == ((-2, -0.5, 0.5), (10, 300, 0))


def test_the_display_window_spans_the_whole_series(tmp_path):
    data = DATA.copy()
    data[1, :, 2], data[0, 1, 0, 0, 0] = 0, 7
    write_image(tmp_path / "a.zarr", Image(data, "TCZYX", channels=NAMES))
    shown = zarr.open_group(tmp_path / "a.zarr").attrs["ome"]["omero"]["channels"]
    assert [one["window"]["end"] for one in shown] == data.max(axis=(0, 2, 3, 4)).tolist()


@pytest.mark.parametrize("suffix", [*SUFFIXES, ".png"])
def test_an_image_that_was_not_denoised_does_not_say_so(tmp_path, suffix):
    write_image(path := tmp_path / f"a{suffix}", Image(np.zeros((8, 8), np.uint8), "YX"))
    content = (path / "zarr.json" if path.is_dir() else path).read_bytes().replace(b"\0", b"")
    assert b"Denoised" not in content
    assert b"nlden" not in content.replace(b"napari-nlden", b"")


@pytest.mark.parametrize(
    ("levels", "offset", "said"),
    [([0.2], 100, "-100%"), ([500, 0.2], 0, "-100% in single planes"), ([500, 30], 100, None)],
)
def test_neither_an_offset_nor_a_bright_plane_hides_what_rounding_takes(levels, offset, said):
    counts = np.multiply.outer(levels, np.linspace(0.5, 1.5, 32 * 32).reshape(32, 32))
    noisy = (np.random.default_rng(0).poisson(counts) + offset).astype(np.uint16)
    note = rounding_note(np.float32(counts + offset), noisy.dtype, "QYX", noisy)
    assert said in note if said else not note
