"""The calibration and names of TIFFs that microscopes wrote, and of variants of each kind."""

import json
import pickle

import microscopes as save
import numpy as np
import pytest
import tifffile
from helpers import read_images
from microscopes import OME, planes

from napari_nlden.files import units
from napari_nlden.files.readers.steps import even_step
from napari_nlden.files.reading import open_images
from napari_nlden.files.writing import write_image


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.tif"


@pytest.fixture
def acquired(data_dir):
    return lambda pattern: read_images(next((data_dir / "acquired").glob(pattern)))


def step(image, letter):
    """Return a step in micrometres or seconds, or 0."""
    size, unit = image.steps().get(letter, (0, None))
    return size * units.size(unit)


def test_real_micro_manager_2_beta(acquired):
    images = acquired("micro_manager_2_beta.ome.tif")
    found = [(image.name, step(image, "T"), step(image, "X")) for image in images]
    assert found == [("Pos0", 5, 5.2304), ("Pos1", 5, 5.2304)]


def test_real_ndtiff(acquired):
    assert step(*acquired("ndtiff_volumes/*.tif"), "Z") == pytest.approx(0.4)
    assert step(*acquired("ndtiff_volumes/*.tif"), "T") == pytest.approx(0.1778)
    assert acquired("ndtiff_3_0/*.tif")[0].channels == ("DAPI", "FITC")
    assert [image.name for image in acquired("ndtiff_positions/*.tif")] == ["Pos0", "Pos1", "Pos2"]


def test_real_zeiss_sem(acquired):
    (image,) = acquired("zeiss_sem_few_settings.tif")
    assert image.pixel_size() == pytest.approx((0.07424, 0.07424), rel=1e-4)


def test_real_48_bit_composite(acquired, path):
    (image,) = acquired("imagej_48_bit_composite.tif")
    write_image(path, image)
    (result,) = read_images(path)
    assert (result.axes, result.imagej["mode"]) == ("CYX", "composite")
    assert result.colours == ((255, 0, 0), (0, 255, 0), (0, 0, 255))
    np.testing.assert_array_equal(result.data, np.moveaxis(image.data, -1, 0))


def test_real_label_of_many_lines(acquired, path):
    (image,) = acquired("imagej_long_label.tif")
    assert image.channels == (image.imagej["Labels"][0][:60],)
    write_image(path, image)
    assert read_images(path)[0].imagej["Labels"] == image.imagej["Labels"]


@pytest.mark.parametrize(
    ("stamps", "expected"),
    [
        ([0.9, 5, 10], 5),
        ([0.9, 5, 10, 15], 5),
        ([0, 6, 11, 16], 5),
        ([0, 5.4, 10, 15, 20], 5),
        ([0, 33, 67, 100], 100 / 3),
        ([0, 1, 5], 0),
        ([0, np.nan, 2], 0),
    ],
)
def test_a_late_first_frame_does_not_bias_the_step(stamps, expected):
    assert even_step(stamps) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("summary", "stamps", "seconds"),
    [
        ({"Interval_ms": None, "WaitInterval": 500}, [400, 500, 1000, 1500], 0.5),
        ({"Interval_ms": "500", "CustomIntervals_ms": []}, [90, 500, 1001, 1502], 0.5),
        ({"Interval_ms": 0}, [4, 20, 40, 60], 0.02),
        ({"Interval_ms": 1}, [0, 20, 90, 300], 0),
        ({"Interval_ms": 900, "CustomIntervals_ms": [0, 50, 50, 50]}, [9, 50, 100, 150], 0.05),
        ({"CustomIntervals_ms": [0, 50, 50, 50, 900]}, [0, 50, 100, 150, 1050], 0),
        ({"Interval_ms": None, "WaitInterval": 5000}, [7, 1007, 2007, 3007], 1),
        ({"CustomIntervals_ms": [0, 100, 500, 0]}, [7, 1007, 2007, 3007], 1),
        (
            {"CustomIntervals_ms": [50] * 80 + [900] * 20},
            [*range(0, 4000, 50), *range(4850, 22850, 900)],
            0,
        ),
    ],
)
def test_micro_manager_intervals(path, summary, stamps, seconds):
    data = planes(1, len(stamps), 1, 1)
    save.micro_manager(path, data, list(np.ndindex(data.shape[:4])), stamps=stamps, **summary)
    (image,) = read_images(path)
    assert (step(image, "T"), len(image.notes)) == (pytest.approx(seconds), 0 if seconds else 1)


def test_only_the_position_with_uneven_stamps_gets_the_note(path):
    times = {"A": [0, 100, 200, 300], "B": [10, 110, 900, 950]}
    places = [{"position": name, "time": t} for t in range(4) for name in times]
    save.ndtiff(
        path,
        planes(8),
        places,
        stated=lambda at: {"ElapsedTime-ms": times[at["position"]][at["time"]]},
    )
    assert [(step(one, "T"), len(one.notes)) for one in read_images(path)] == [(0.1, 0), (0, 1)]


@pytest.mark.parametrize("tag", ["ZPosition_um_Intended", "ZPosition_umIntended", "ZPositionUm"])
@pytest.mark.parametrize(("depths", "expected"), [([3, 2.5, 2, 1.5, 1], 0.5), ([0, 1, 2, 3, 9], 0)])
def test_ndtiff_z_step_though_the_first_channel_has_one_slice(path, tag, depths, expected):
    places = [{"channel": "A", "z": 0}] + [{"channel": "B", "z": z} for z in range(5)]
    save.ndtiff(path, planes(6), places, z_step=None, stated=lambda at: {tag: depths[at["z"]]})
    assert step(read_images(path)[1], "Z") == pytest.approx(expected)


@pytest.mark.parametrize(
    ("presets", "names"), [("AB", ("A", "B")), ("AA", ()), (["Default", ""], ())]
)
def test_ndtiff_numbered_channels(path, presets, names):
    places = [{"channel": 1}, {"channel": 0}]
    save.ndtiff(path, planes(2), places, stated=lambda at: {"Channel": presets[at["channel"]]})
    assert read_images(path)[0].channels == names


@pytest.mark.parametrize(
    "expected",
    [
        {"Pos2": {"position": "Pos2"}, "Pos10": {"position": "Pos10"}},
        {f"position {at}": {"position": at} for at in (-2, -1, 0, 5, 10)},
        {"position 5": {"position": 5}},
        {"well 5": {"well": 5}},
        {f"row {r} column {c}": {"column": c, "row": r} for r in (-1, 0) for c in (0, 1)},
        {f"B2 camera {side}": {"camera": side, "position": "B2"} for side in ("left", "right")},
        {f"angle {angle}": {"angle": angle} for angle in (0, 45, 90)},
    ],
)
def test_ndtiff_series_keep_their_labels_in_natural_order(path, expected):
    data = planes(len(expected), 2)
    places = [place | {"time": t} for place in reversed(expected.values()) for t in range(2)]
    images = read_images(save.ndtiff(path, data[::-1], places))
    assert [image.name for image in images] == list(expected)
    np.testing.assert_array_equal([image.data for image in images], data)


@pytest.mark.parametrize(
    ("place", "stated", "name"),
    [
        ({"position": 3}, "mutant", "position 3 (mutant)"),
        ({"position": "mutant"}, "mutant", "mutant"),
        ({"position": 3}, "Default", "position 3"),
        ({"time": 0}, "mutant", "mutant"),
    ],
)
def test_ndtiff_position_names_in_the_planes(path, place, stated, name):
    save.ndtiff(path, planes(1), [place], stated=lambda at: {"PositionName": stated})
    assert read_images(path)[0].name == name


@pytest.mark.parametrize(
    ("fourth", "named", "size"),
    [
        ("2e-009", "", 0.256),
        ("2e-009", "AP_PIXEL_SIZE\r\nPixel Size = 2 nm\r\n", 0.256),
        ("2e-009", "DP_IMAGE_STORE\r\nStore = 2048 * 1536\r\n", 0.001),
        ("2e-009", "AP_IMAGE_PIXEL_SIZE\r\nSize = 3 nm\r\n", 0.003),
        ("0", "", 0),
        ("20000", "", 0),
    ],
)
def test_zeiss_sem_unnamed_numbers(path, fourth, named, size):
    tag = save.text_tag(34118, f"0\r\n0\r\n0\r\n{fourth}\r\n{named}")
    save.write_pages(path, planes(), lambda number: {"extratags": [tag]})
    assert step(*read_images(path), "X") == pytest.approx(size)


@pytest.mark.parametrize("planar", ["contig", "separate"])
@pytest.mark.parametrize("images", [2, 6])
def test_imagej_48_bit_movie(path, planar, images):
    data = planes(2, 3)
    header = f"ImageJ=1.53c\nimages={images}\nchannels=3\nframes=2\nmode=composite"
    stored = np.moveaxis(data, 1, -1) if planar == "contig" else data
    options = {"photometric": "rgb", "planarconfig": planar, "metadata": None}
    tifffile.imwrite(path, stored, description=header, **options)
    np.testing.assert_array_equal(read_images(path)[0].sorted(*"TCYX").data, data)


@pytest.mark.parametrize(
    ("labels", "names"),
    [
        (["A\nt=0", "B\nt=0", "A\nt=1", "B\nt=1"], ("A", "B")),
        (["cells.nd2\nC=0", "cells.nd2\nC=1"] * 2, ()),
        (["\nheader"] * 4, ()),
    ],
)
def test_imagej_labels_of_many_lines(path, labels, names):
    tifffile.imwrite(path, planes(2, 2), imagej=True, metadata={"axes": "TCYX", "Labels": labels})
    (image,) = read_images(path)
    assert (image.channels, image.imagej["Labels"]) == (names, labels)


HEADERS = {
    "plain": (None, "QYX"),
    "shaped": (json.dumps({"shape": [3, 2, 20, 24], "axes": "TCYX"}), "TCYX"),
    "imagej": ("ImageJ=1.54f\nimages=6\nchannels=2\nframes=3", "TCYX"),
    "ome": (OME.format("", save.ome_image({"T": 3, "C": 2})), "TCYX"),
}


@pytest.mark.parametrize("dialect", [*HEADERS, "appended", "micro-manager"])
@pytest.mark.parametrize("odd", [[0], [2], [5], [1, 3, 5]])
@pytest.mark.parametrize(
    "other", [{"rowsperstrip": 3}, {"compression": "zlib"}, {"tile": (16, 16)}]
)
def test_pages_that_are_stored_differently_are_one_movie(path, dialect, odd, other):
    data = planes(3, 2, shape=(20, 24))
    header, axes = HEADERS.get(dialect, (None, "QYX"))

    def stored(number):
        return other if number in odd else {}

    if dialect == "micro-manager":
        held, axes = list(np.ndindex(1, 3, 1, 2)), "TCYX"
        save.micro_manager(path, data[None, :, None], held, stored=stored)
    elif dialect == "appended":
        save.write_pages(path, data, lambda n: stored(n) | {"metadata": {}})
    else:
        save.write_pages(path, data, lambda n: stored(n) | {"description": None if n else header})
    (image,) = open_images(path)
    assert (image.axes, image.notes) == (axes, ())
    source, data = pickle.loads(pickle.dumps(image.data)), data.reshape(image.data.shape)
    np.testing.assert_array_equal(source.lazy(), data, strict=True)
    window = np.s_[1:, 1:19, 5:18]
    np.testing.assert_array_equal(source[window], data[window])


@pytest.mark.parametrize("other", [{}, {"compression": "zlib"}])
@pytest.mark.parametrize("metadata", [None, {}])
def test_pages_of_another_pixel_size_stay_apart(path, other, metadata):
    def each(number):
        tags = {"resolution": (1e5 if number < 2 else 2e4,) * 2, "resolutionunit": 3}
        return tags | {"metadata": metadata} | (other if number else {})

    images = read_images(save.write_pages(path, planes(3), each))
    assert [image.axes for image in images] == ["QYX", "YX"]
    assert [step(image, "X") for image in images] == pytest.approx([0.1, 0.5])


def test_a_pixel_size_on_the_first_page_alone_holds_for_the_movie(path):
    first = {"resolution": (1e5, 1e5), "resolutionunit": 3}
    (image,) = read_images(save.write_pages(path, planes(3), lambda n: {} if n else first))
    assert (image.data.shape[0], step(image, "X")) == (3, pytest.approx(0.1))


@pytest.mark.parametrize("compressions", [(None, "zlib"), ("zlib", None)])
def test_a_page_beyond_the_stated_shape_is_no_frame(path, compressions):
    data = planes(6)
    with tifffile.TiffWriter(path) as tiff:
        tiff.write(data, metadata={"axes": "TYX"}, compression=compressions[0])
        tiff.write(data.max(0), metadata=None, compression=compressions[1])
    movie, projection = read_images(path)
    assert (movie.axes, projection.axes) == ("TYX", "YX")
    np.testing.assert_array_equal(movie.data, data)
    np.testing.assert_array_equal(projection.data, data.max(0))


def test_each_description_starts_a_series_though_one_is_mixed(path):
    data = planes(4, 2)
    headers = {
        0: json.dumps({"shape": [3, 2, 6, 8], "axes": "TCYX", "name": "a"}),
        6: json.dumps({"shape": [2, 6, 8], "axes": "ZYX", "name": "b"}),
    }
    save.write_pages(
        path, data, lambda n: {"description": headers.get(n), "rowsperstrip": 3 if n == 7 else 6}
    )
    movie, volume = read_images(path)
    assert [(one.name, one.axes) for one in (movie, volume)] == [("a", "TCYX"), ("b", "ZYX")]
    np.testing.assert_array_equal(movie.data, data[:3])
    np.testing.assert_array_equal(volume.data, data[3])


def test_pages_of_another_shape_or_type_stay_apart_from_a_mixed_movie(path):
    data = planes(3)
    pages = [data[0], data[0, :5], data[1], data[0].astype(np.float32), data[2]]
    for number, page in enumerate(pages):
        tifffile.imwrite(path, page, append="force", metadata=None, rowsperstrip=number + 1)
    for image, expected in zip(read_images(path), [data, pages[1], pages[3]], strict=True):
        np.testing.assert_array_equal(image.data, expected, strict=True)


@pytest.mark.parametrize(
    ("name", "size"),
    [
        ("{}-Cycle00001_Ch1Source.tif", 1.37226),
        ("MIP/{}_Cycle00001_Ch1_MIP.tif", 1.37226),
        ("References/{}-Cycle00001-Window1-Ch1-8bit-Reference.tif", None),
        ("elsewhere/copy.tif", None),
    ],
)
def test_prairie_views_side_images_never_take_the_dummy_scale(data_dir, tmp_path, name, size):
    (xml,), (image,) = (data_dir.glob(f"acquired/prairie_4/*.{end}") for end in ("xml", "tif"))
    (tmp_path / xml.name).write_bytes(xml.read_bytes())
    (path := tmp_path / name.format(xml.stem)).parent.mkdir(exist_ok=True)
    path.write_bytes(image.read_bytes())
    (found,) = read_images(path)
    assert found.pixel_size() == (size and pytest.approx((size, size), rel=1e-5))
    assert bool(found.notes) == (size is None)
