import pickle
import sys
from contextlib import nullcontext
from unittest.mock import MagicMock

import dask.array as da
import imagecodecs
import microscopes
import numpy as np
import pytest
import tifffile
import zarr
from helpers import read_images
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image as Pillow

from napari_nlden.files import reading
from napari_nlden.files.image import Image
from napari_nlden.files.readers.acquisition import Acquisition
from napari_nlden.files.reading import open_images

STACK = np.random.default_rng(0).integers(0, 4096, (2, 3, 37, 45), dtype=np.uint16)
LAYOUTS = {
    "imagej": {"imagej": True},
    "imagej, one page listed": {"imagej": True, "truncate": True},
    "big-endian": {"byteorder": ">"},
    "bigtiff": {"bigtiff": True, "ome": True},
    "lzw strips": {"compression": "lzw", "predictor": True, "rowsperstrip": 8, "byteorder": ">"},
    "deflate tiles": {"compression": "zlib", "tile": (16, 32), "ome": True},
    "volume tiles": {"tile": (2, 16, 16), "volumetric": True},
}


@pytest.fixture(scope="module", params=LAYOUTS)
def stored(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("tiff") / "stack.tif"
    options = LAYOUTS[request.param]
    tifffile.imwrite(path, STACK, photometric="minisblack", metadata={"axes": "TZYX"}, **options)
    (image,) = open_images(path)
    assert image.axes == "TZYX"
    return pickle.loads(pickle.dumps(image.data))


@given(st.tuples(*(st.slices(length) | st.integers(-length, length - 1) for length in STACK.shape)))
def test_any_slice_of_a_tiff_equals_that_of_the_array(stored, key):
    np.testing.assert_array_equal(stored[key], STACK[key], strict=True)


def test_a_file_can_stay_lazy(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", STACK, photometric="minisblack", compression="zlib")
    image = reading.load(open_images(tmp_path / "a.tif")[0], lazy=True)
    assert isinstance(image.data, da.Array)
    np.testing.assert_array_equal(image.data.compute(), STACK)


def test_every_series_keeps_its_own_metadata(tmp_path):
    with tifffile.TiffWriter(tmp_path / "two.ome.tif") as tiff:
        names = {"Name": ["DAPI", "µ-tubulin"]}
        size = {"PhysicalSizeX": 65, "PhysicalSizeXUnit": "nm", "PhysicalSizeY": 0.07}
        tiff.write(STACK[:, 0], metadata={"axes": "CYX", "Name": "left", "Channel": names, **size})
        tiff.write(STACK[:, 0, :9], metadata={"axes": "TYX", "Name": "right", "TimeIncrement": 2})
    left, right = read_images(tmp_path / "two.ome.tif")
    assert (left.name, left.axes, left.channels) == ("left", "CYX", ("DAPI", "µ-tubulin"))
    assert left.voxel_size() == pytest.approx({"X": 0.065, "Y": 0.07})
    assert (right.name, right.steps()) == ("right", {"T": (2, "second")})
    np.testing.assert_array_equal(right.data, STACK[:, 0, :9])


@pytest.mark.parametrize(
    ("shape", "options", "axes"),
    [
        ((9, 8, 3), {"photometric": "rgb"}, "YXS"),
        ((3, 9, 8), {"photometric": "rgb", "planarconfig": "separate", "metadata": None}, "SYX"),
        ((4, 9, 8), {"photometric": "rgb", "planarconfig": "separate"}, "CYX"),
        ((4, 9, 8), {"photometric": "minisblack"}, "QYX"),
        (
            (9, 8, 2),
            {"photometric": "minisblack", "planarconfig": "contig", "metadata": None},
            "YXC",
        ),
    ],
)
def test_only_colours_are_read_as_samples(tmp_path, shape, options, axes):
    data = np.arange(np.prod(shape), dtype=np.uint16).reshape(shape)
    tifffile.imwrite(tmp_path / "a.tif", data, compression="zlib", **options)
    (image,) = read_images(tmp_path / "a.tif")
    assert image.axes == axes
    np.testing.assert_array_equal(image.data, data)


@pytest.mark.parametrize("suffix", [".png", ".tif"])
@pytest.mark.parametrize("ramp", [True, False])
def test_a_palette_gives_intensities_only_if_it_is_a_ramp(tmp_path, suffix, ramp):
    indices = STACK[0, 0].astype(np.uint8)
    palette = np.outer(np.arange(256), [0, 1, 1]).astype(np.uint8)
    palette = palette if ramp else np.random.default_rng(0).permutation(palette)
    picture = Pillow.fromarray(indices)
    picture.putpalette(palette.tobytes())
    picture.save(tmp_path / f"a{suffix}")
    (image,) = read_images(tmp_path / f"a{suffix}")
    np.testing.assert_array_equal(image.data, indices if ramp else palette[indices])


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("samples", [(), (2,), (3,), (4,)])
def test_png_keeps_every_bit(tmp_path, dtype, samples):
    data = np.random.default_rng(0).integers(0, np.iinfo(dtype).max, (7, 9, *samples), dtype)
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(data))
    np.testing.assert_array_equal(read_images(tmp_path / "a.png")[0].data, data, strict=True)


def test_png_with_a_transparent_grey_or_with_frames(tmp_path):
    first, *others = map(Pillow.fromarray, STACK[0].astype(np.uint8))
    first.save(tmp_path / "a.png", transparency=7)
    first.save(tmp_path / "b.png", save_all=True, append_images=others)
    np.testing.assert_array_equal(read_images(tmp_path / "a.png")[0].data, first)
    (movie,) = read_images(tmp_path / "b.png")
    assert movie.axes == "TYX"
    np.testing.assert_array_equal(movie.data, STACK[0].astype(np.uint8))


@pytest.mark.parametrize("suffix", [".png", ".tif"])
def test_a_print_resolution_is_no_pixel_size(tmp_path, suffix):
    Pillow.new("L", (8, 8)).save(tmp_path / f"a{suffix}", dpi=(300, 300))
    assert read_images(tmp_path / f"a{suffix}")[0].steps() == {}


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_every_field_of_a_plate_is_read(tmp_path, zarr_format):
    root = zarr.open_group(tmp_path / "plate.zarr", zarr_format=zarr_format)
    transforms = [
        {"type": "scale", "scale": [2, 3]},
        {"type": "translation", "translation": [5, 0]},
    ]
    multiscale = {
        "axes": [{"name": name, "type": "space", "unit": "nanometer"} for name in "yx"],
        "datasets": [{"path": "full", "coordinateTransformations": transforms}],
        "coordinateTransformations": [{"type": "scale", "scale": [10, 10]}],
    }
    for plane, well in zip(STACK[0], ["A/2/0", "A/10/0", "B/2/0"], strict=True):
        field = root.create_group(well)
        field.create_array("full", data=plane)
        ome = {"multiscales": [multiscale]}
        field.attrs.update({"ome": ome} if zarr_format == 3 else ome)
    images = read_images(tmp_path / "plate.zarr")
    assert [image.name for image in images] == ["A/2/0", "A/10/0", "B/2/0"]
    assert (images[0].spacing, images[0].origin) == ((20, 30), (50, 0))
    np.testing.assert_array_equal([image.data for image in images], STACK[0])


def test_czi_scenes_and_colours(tmp_path):
    czi = pytest.importorskip("pylibCZIrw.czi")
    rgb = np.moveaxis(STACK, 1, -1).astype(np.uint8)
    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        for scene, pixels in enumerate(rgb):
            file.write(pixels[..., ::-1].copy(), location=(100 * scene, 7), scene=scene)
        file.write_metadata(scale_x=2e-7, scale_y=2e-7)
    images = read_images(tmp_path / "a.czi")
    assert [image.axes for image in images] == ["YXS"] * 2
    assert images[1].pixel_size() == pytest.approx((0.2, 0.2))
    np.testing.assert_array_equal([image.data for image in images], rgb)


@pytest.mark.parametrize(
    ("suffix", "library"), [("nd2", "nd2"), ("czi", "pylibCZIrw"), ("lif", "liffile")]
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, suffix, library):
    monkeypatch.setitem(sys.modules, library, None)
    monkeypatch.delitem(sys.modules, f"napari_nlden.files.readers.{suffix}", raising=False)
    (tmp_path / f"a.{suffix}").touch()
    with pytest.raises(ValueError, match=r'pip install "napari-nlden\[formats\]"'):
        read_images(tmp_path / f"a.{suffix}")


def test_a_url_is_refused():
    with pytest.raises(ValueError, match="only local paths"):
        read_images("file:///images/a.ome.zarr")


def test_czi_of_a_subset_that_was_stopped_early(tmp_path):
    czi = pytest.importorskip("pylibCZIrw.czi")
    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        for t, z in list(np.ndindex(2, 3))[:4]:
            file.write(STACK[t, z, ..., None], plane={"T": 7 + t, "Z": 5 + z, "C": 2})
        file.write_metadata()
    whole, rest = read_images(tmp_path / "a.czi")
    assert whole.axes == "TZYX"
    np.testing.assert_array_equal(whole.data, STACK[:1])
    np.testing.assert_array_equal(rest.data, STACK[1:, :1])


def test_a_lif_project_gives_every_image_and_names_the_rest(tmp_path):
    data = STACK.astype(np.uint8)
    entries = [
        ("same", (2, 1), data[0, 0]),
        ("decay", (), data[0, 0]),
        ("line", (1,), data[0, 0, 0]),
    ]
    entries += [("same", (2, 1), data[0, 1]), ("scan", (4, 5, 2, 1), data)]
    first, second, scan = read_images(microscopes.lif(tmp_path / "a.lif", *entries))
    np.testing.assert_array_equal([first.data, second.data], data[0, :2])
    assert [note.split()[0] for note in first.notes] == ["'decay'", "'line'"]
    assert (scan.axes, scan.channels) == ("TCYX", ("500 nm", "510 nm", "520 nm"))
    np.testing.assert_array_equal(scan.data, data)


@pytest.mark.parametrize(
    ("phases", "interval"),
    [
        ([(2000, 2003)], 2),
        ([(0, 80)], 0.08),
        ([(50, 80), (80, 0)], 0.08),
        ([(50, 0), (900, 0)], None),
    ],
)
def test_nd2_phases_colours_and_an_early_stop(tmp_path, monkeypatch, phases, interval):
    import nd2

    periods = [
        nd2.structures.Period(0, chosen, 0, nd2.structures.PeriodDiff(measured), 4 // len(phases))
        for chosen, measured in phases
    ]
    stored = np.moveaxis(STACK, 1, -1)
    file = MagicMock(is_legacy=False, dtype=stored.dtype, read_frame=stored.__getitem__)
    file.configure_mock(sizes={"T": 4, "Y": 37, "X": 45, "S": 3}, voxel_size=lambda: (1, 1, 1))
    file.experiment = [nd2.structures.NETimeLoop(4, 0, nd2.structures.NETimeLoopParams(periods))]
    file.attributes.sequenceCount, file.metadata.channels = 2, []
    monkeypatch.setattr(nd2, "ND2File", lambda path: nullcontext(file))
    (tmp_path / "a.nd2").touch()
    (image,) = read_images(tmp_path / "a.nd2")
    np.testing.assert_array_equal(image.data, stored[..., [2, 1, 0]])
    assert image.spacing[0] == interval
    assert "2 of the 4 planes" in image.notes[0]
    assert ("0.05, 0.9 s" in image.notes[-1]) == (interval is None)


def test_jpeg_and_npy(tmp_path):
    Pillow.fromarray(np.moveaxis(STACK[0], 0, -1).astype(np.uint8)).save(tmp_path / "a.JPG")
    with Pillow.open(tmp_path / "a.JPG") as jpeg:
        np.testing.assert_array_equal(reading.imread(tmp_path / "a.JPG"), jpeg)
    np.save(tmp_path / "a.npy", np.asfortranarray(STACK.astype(">u2")))
    np.testing.assert_array_equal(reading.imread(tmp_path / "a.npy"), STACK, strict=True)
    with pytest.raises(ValueError, match="holds 1; count from 0"):
        reading.imread(tmp_path / "a.npy", series=1)


@given(st.sets(st.tuples(*(st.integers(0, length - 1) for length in (2, 4, 3, 2))), min_size=1))
def test_any_planes_are_arranged_once_each_and_in_their_order(held):
    def stack(planes, shape, axes):
        return Image(np.reshape(planes, (*shape, 1, 4)), axes + "YX")

    acquisition = Acquisition({"P": 2, "T": 4, "Z": 3, "C": 2}, channels="ab")
    found = []
    for image in acquisition.arrange({index: index for index in held}, stack):
        places = image.data[..., 0, :]
        found += map(tuple, places.reshape(-1, 4).tolist())
        for axis in range(3):  # along an axis, its own index rises and no other changes
            assert (np.sign(np.diff(places, axis=axis)) == np.eye(4)[axis + 1]).all()
        assert image.channels == tuple("ab"[c] for c in places[0, 0, :, 3])
    assert sorted(found) == sorted(held)


@pytest.mark.parametrize(
    ("names", "axes"),
    [
        ("dim_0 dim_1 dim_2", "ZYX"),
        ("optical y x", "ZYX"),
        ("z v u", "ZYX"),
        ("t c s", "ZYX"),
        ("x y section", "XYZ"),
        ("clock dim_1 dim_2", "TYX"),
    ],
)
def test_the_type_of_a_zarr_axis_says_what_it_is(tmp_path, names, axes):
    group = zarr.open_group(tmp_path / "a.zarr")
    group.create_array("0", data=STACK[0])
    described = [
        {"name": name, "type": "time" if letter == "T" else "space"}
        for name, letter in zip(names.split(), axes, strict=True)
    ]
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [4, 3, 2]}]}
    multiscale = {"axes": described, "datasets": [level]}
    group.attrs["ome"] = {"version": "0.5", "multiscales": [multiscale]}
    (image,) = open_images(tmp_path / "a.zarr")
    assert (image.axes, image.spacing) == (axes, (4, 3, 2))


def test_an_intact_file_that_holds_a_line_is_not_called_damaged(tmp_path):
    tifffile.imwrite(tmp_path / "line.tif", np.arange(9.0))
    with pytest.raises(ValueError, match=r"needs rows and columns; give a single line as \S+$"):
        open_images(tmp_path / "line.tif")
