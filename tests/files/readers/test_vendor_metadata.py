"""Frame intervals, channels and missing parts of CZI, ND2 and OME-Zarr."""

import shutil
import struct
from contextlib import nullcontext
from types import SimpleNamespace
from unittest.mock import MagicMock

import nd2
import numpy as np
import pytest
import zarr

from napari_nlden.files.errors import NoImageError
from napari_nlden.files.readers import ome_zarr
from napari_nlden.files.readers.time_stamps import interval_from, usable
from napari_nlden.files.reading import open_images, read_levels

RED, GREEN, BLUE, WHITE = (255, 0, 0), (0, 255, 0), (0, 0, 255), (255, 255, 255)


def interval(image):
    return image.steps().get("T", (None,))[0]


@pytest.mark.parametrize(
    ("times", "stated", "expected", "note"),
    [
        ([5, 7, 9, 11], 0, 2, ""),
        ([5, 7.01, 9.02], 2, 2, ""),
        ([5, 8, 11], 2, 3, ""),
        ([5, 6, 7], 2, 1, ""),
        ([5, 7, 9, 0, 0], 0, 2, ""),
        ([0, 0, 0], 2, 2, ""),
        ([5, 9, 2], 0, 0, ""),
        ([5, np.nan, 9], 0, 0, ""),
        (np.arange(200) * 25 // 16 * 0.016, 0, 0.025, ""),
        ([3, 6, 11, 16], 5, 5, ""),
        ([3, 6, 11, 16], 0, 5, ""),
        ([4, 6, 11], 5, 5, ""),
        ([4, 6, 11], 0, 0, "no frame interval"),
        ([1, 2.3, 3, 4.3, 5, 6, 7.3, 8, 9, 10], 1, 1, ""),
        (np.arange(200) // 10, 0.1, 0.1, ""),
        (np.arange(200) // 10, 0.12, 0, "no frame interval"),
        (np.cumsum([0.6] * 10 + [1.4] * 10), 1, 0, "no frame interval"),
        ([1, 60, 61, 62, 63, 64], 1, 1, "usual interval"),
        ([*range(500), *range(505, 1005)], 1, 1, "usual interval"),
        ([0, 1, 2, 12, 22], 1, 0, "no frame interval"),
        ([0, 1, 2, 3, 4, 30, 31], 31 / 6, 1, "usual interval"),
    ],
)
def test_interval_from_stamps(times, stated, expected, note):
    found, notes = interval_from(usable(dict(enumerate(times))), stated)
    assert found == pytest.approx(expected, rel=1e-3)
    assert note in notes[0] if note else not notes


def segment(kind, body):
    body += bytes(-len(body) % 32)
    return struct.pack("<16sqq", kind, len(body), len(body)) + body


def write_czi(path, places, dimensions="", *, display="", stamps=None, seconds=None):
    """Write a plane for each place; `seconds` gives the time that its subblock states."""
    pytest.importorskip("pylibCZIrw")
    body, entries = b"", b""
    first = 32 + 512
    for place in places:
        spans = [("X", 8 * place.get("S", 0), 8), ("Y", 0, 6)]
        spans += [(key, at, 1) for key, at in ({"C": 0} | place).items()]
        entry = struct.pack("<2siqii6xi", b"DV", 0, first + len(body), 0, 0, len(spans))
        entry += b"".join(struct.pack("<4siifi", k.encode(), at, n, 0, n) for k, at, n in spans)
        xml = b""
        if seconds:
            time = np.datetime64("2020-01-01T23:59:58") + np.timedelta64(seconds(place), "s")
            xml = f"<Tags><AcquisitionTime>{time}.1234567Z</AcquisitionTime></Tags>".encode()
        head = (struct.pack("<iiq", len(xml), 0, 48) + entry).ljust(256, b"\0")
        body += segment(b"ZISRAWSUBBLOCK", head + xml + bytes(48))
        entries += entry
    directory = first + len(body)
    body += segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(places)) + entries)
    metadata, attachments = first + len(body), 0
    xml = (
        f"<ImageDocument><Metadata><Information><Image><Dimensions>{dimensions}</Dimensions>"
        f"</Image></Information><DisplaySetting><Channels>{display}</Channels></DisplaySetting>"
        "</Metadata></ImageDocument>"
    ).encode()
    body += segment(b"ZISRAWMETADATA", struct.pack("<i252x", len(xml)) + xml)
    if stamps is not None:
        data = struct.pack(f"<ii{len(stamps)}d", 8 + 8 * len(stamps), len(stamps), *stamps)
        entry = struct.pack("<2s10xq20x8s80s", b"A1", first + len(body), b"CZTIMS", b"TimeStamps")
        body += segment(b"ZISRAWATTACH", struct.pack("<i12x128s112x", len(data), entry) + data)
        attachments = first + len(body)
        body += segment(b"ZISRAWATTDIR", struct.pack("<i252x", 1) + entry)
    head = struct.pack("<ii44xqqiq", 1, 0, directory, metadata, 0, attachments)
    path.write_bytes(segment(b"ZISRAWFILE", head.ljust(512, b"\0")) + body)
    return path


def offsets(text):
    return f"<T><Positions><List><Offsets>{text}</Offsets></List></Positions></T>"


def increment(value):
    return f"<T><Positions><Interval><Increment>{value}</Increment></Interval></Positions></T>"


@pytest.mark.parametrize(
    ("frames", "header", "stamps", "expected"),
    [
        (range(3), offsets("0 2 4"), None, 2),
        (range(3), increment(2), None, 2),
        (range(3), increment(0), [7, 9, 11], 2),
        (range(3), increment(1), [7, 9, 11], 2),
        (range(3), "", [7, 9, 11, 0, 0, 0], 2),
        (range(4, 7), "", [7, 9, 11], 2),
        (range(4, 7), offsets("0 1 2 3 10 15 20 21"), None, 5),
        (range(0, 6, 2), "", [1, 2, 3, 4, 5], 2),
        (range(3), "", [1, 2, 3, 4, 5, 6], None),  # one for each slice
        (range(3), offsets("0 5 10"), [1, 2, 11], None),
        (range(3), "", None, None),
        (range(4), increment(5), [3, 6, 11, 16], 5),
        (range(5), increment(10), range(1, 47, 2), 10),
        (range(3), offsets("0 10 20"), range(1, 47, 2), 10),
    ],
)
def test_czi_frame_interval(tmp_path, frames, header, stamps, expected):
    places = [{"T": t, "Z": z} for t in frames for z in range(2)]
    (image,) = open_images(write_czi(tmp_path / "a.czi", places, header, stamps=stamps))
    assert interval(image) == pytest.approx(expected)
    assert ("uneven" in "".join(image.notes)) == (stamps == [1, 2, 11])


def test_czi_scenes_take_the_times_of_their_own_subblocks(tmp_path):
    places = [{"S": s, "T": t, "Z": z} for z in (1, 0) for t in range(70) for s in range(2)]
    path = write_czi(
        tmp_path / "a.czi", places, seconds=lambda at: at["T"] * (3 + at["S"]) + at["Z"]
    )
    assert list(map(interval, open_images(path))) == pytest.approx([3, 4])


def test_czi_with_a_coarse_clock_keeps_its_interval(tmp_path):
    places = [{"T": t} for t in range(200)]
    path = write_czi(tmp_path / "a.czi", places, increment(0.1), seconds=lambda at: at["T"] // 10)
    (image,) = open_images(path)
    assert (interval(image), image.notes) == (0.1, ())


def test_damaged_czi_attachments_never_cost_the_file(tmp_path):
    places = [{"T": t} for t in range(3)]
    path = write_czi(tmp_path / "a.czi", places, increment(2), stamps=[7, 9, 11])
    whole = path.read_bytes()
    start, directory = whole.index(b"ZISRAWATTACH"), whole.index(b"ZISRAWATTDIR")
    for at in (start, start + 16, start + 32, start + 292, directory + 300):
        for value in (-1, 0, 2**31 - 1):
            path.write_bytes(whole[:at] + struct.pack("<i", value) + whole[at + 4 :])
            assert interval(open_images(path)[0]) == 2


def channel(key, name="", colour="", more=""):
    return f'<Channel Id="{key}" Name="{name}"><Color>{colour}</Color>{more}</Channel>'


@pytest.mark.parametrize(
    ("recorded", "display", "colours"),
    [
        ("", channel(1, "a", "#FF0000") + channel(2, "b", "#FF00FF00"), (RED, GREEN)),
        ("", channel("Channel:10", "b", "#FF0000") + channel("Channel:9", "a"), (WHITE, RED)),
        (channel(1) + channel(2), channel(2, "b", "#FF0000") + channel(1, "a"), (WHITE, RED)),
        (channel(1) + channel(2), channel(8, "a", "#0000FF") + channel(9, "b"), (BLUE, WHITE)),
        (
            channel(1, "a", "#FF0000") + channel(2, "b", "#FF0000"),
            channel(2, "", "#00FF00"),
            (RED, GREEN),
        ),
        (
            channel(1, "a") + channel(2, "b", "#FF0000"),
            channel(1, "", "#00FF00", "<ColorMode>None</ColorMode>"),
            (WHITE, RED),
        ),
    ],
)
def test_czi_display_settings(tmp_path, recorded, display, colours):
    places, dimensions = [{"C": 0}, {"C": 1}], f"<Channels>{recorded}</Channels>"
    (image,) = open_images(write_czi(tmp_path / "a.czi", places, dimensions, display=display))
    assert (image.channels, image.colours) == (("a", "b"), colours)


@pytest.mark.parametrize("legacy", [False, True])
@pytest.mark.parametrize(
    ("sizes", "held", "period", "expected"),
    [
        ({"T": 4, "P": 2, "Z": 3}, 24, 0, 0.6),
        ({"P": 2, "T": 4, "Z": 3}, 24, 0, 0.3),
        ({"T": 9, "Z": 3}, 10, 0, 0.3),
        ({"T": 4}, 4, 50, 0.1),
        ({"T": 5000}, 5000, 0, 0.1),
    ],
)
def test_nd2_interval_from_stamps(tmp_path, monkeypatch, legacy, sizes, held, period, expected):
    def frame(number):
        assert number < held
        time = SimpleNamespace(relativeTimeMs=40 + 100 * number)
        modern = SimpleNamespace(channels=[SimpleNamespace(time=time)])
        return {"TimeMSec": time.relativeTimeMs} if legacy else modern

    file = MagicMock(is_legacy=legacy, dtype=np.dtype("u1"), sizes=sizes | {"Y": 6, "X": 8})
    file.voxel_size.return_value, file.frame_metadata.side_effect = (1, 1, 1), frame
    loop = nd2.structures.TimeLoopParams(0, period, 0, nd2.structures.PeriodDiff(0))
    file.experiment = [nd2.structures.TimeLoop(sizes["T"], 0, loop)]
    file.attributes.sequenceCount, file.metadata.channels = held, []
    monkeypatch.setattr(nd2, "ND2File", lambda path: nullcontext(file))
    (path := tmp_path / "a.nd2").touch()
    assert interval(open_images(path)[0]) == pytest.approx(expected)
    assert file.frame_metadata.call_count <= 64
    file.frame_metadata.side_effect = IndexError
    assert interval(open_images(path)[0]) == (period / 1000 or None)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("acquired/airyscan_movie.czi", 0.523),
        ("formats/zeiss_tcz.czi", 60.075),
        ("acquired/no_delay_volumes.nd2", 10.648),
    ],
)
def test_real_frame_intervals(data_dir, name, expected):
    if name.endswith(".czi"):
        pytest.importorskip("pylibCZIrw")
    (image,) = open_images(data_dir / name)
    assert (interval(image), image.notes) == (pytest.approx(expected, rel=1e-4), ())


@pytest.mark.parametrize(
    ("hidden", "expected"), [([b"Offsets"], 59.9954), ([b"Offsets", b"CZTIMS"], 60.0454)]
)
def test_real_czi_by_its_attachment_and_by_its_subblocks(data_dir, tmp_path, hidden, expected):
    pytest.importorskip("pylibCZIrw")
    content = (data_dir / "formats" / "zeiss_tcz.czi").read_bytes()
    for word in hidden:
        content = content.replace(word, b"x" * len(word))
    (path := tmp_path / "a.czi").write_bytes(content)
    assert interval(open_images(path)[0]) == pytest.approx(expected, rel=1e-4)


def test_real_czi_display_settings(data_dir):
    pytest.importorskip("pylibCZIrw")
    (image,) = open_images(data_dir / "acquired" / "dapi_gfp.czi")
    assert (image.channels, image.colours) == (("DAPI", "GFP"), (BLUE, GREEN))


@pytest.fixture(params=[2, 3], ids=["0.4", "0.5"])
def root(request, tmp_path):
    return zarr.open_group(tmp_path / "a.zarr", zarr_format=request.param)


def describe(group, ome):
    group.attrs.update({"ome": ome} if group.metadata.zarr_format == 3 else ome)


def add_image(group, value=1, more=None):
    group.create_array("0", data=np.full((6, 8), value, np.uint16))
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [1, 1]}]}
    axes = [{"name": name, "type": "space"} for name in "yx"]
    describe(group, {"multiscales": [{"axes": axes, "datasets": [level]}]} | (more or {}))


def test_plate_names_missing_wells_and_fields_once(root):
    describe(root, {"plate": {"wells": [{"path": f"A/{n}"} for n in range(1, 303)]}})
    for name in ("A/1", "A/2"):
        describe(root.create_group(name), {"well": {"images": [{"path": "0"}, {"path": "1"}]}})
    for name in ("A/1/0", "A/1/1", "A/2/1"):
        add_image(root.create_group(name))
    path = root.store.root
    (note,) = [note for image in open_images(path) for note in image.notes]
    assert note.endswith("missing: A/3, A/4, A/5, A/6, A/7 and 296 more.")
    assert open_images(path / "A/1")[0].notes == ()
    assert open_images(path / "A/2")[0].notes[0].endswith("missing: 0.")
    shutil.rmtree(path / "A")
    with pytest.raises(ValueError, match="all that it lists is missing: A/1"):
        open_images(path)


@pytest.mark.parametrize("listed", [True, False])
def test_missing_series_of_bioformats2raw_is_named(root, listed):
    describe(root, {"bioformats2raw.layout": 3})
    describe(root.create_group("OME"), {"series": ["0", "1"]} if listed else {})
    if not listed:
        (root.store.root / "OME/METADATA.ome.xml").write_text('<Image ID="0"/><Image ID="1"/>')
    add_image(root.create_group("0"))
    assert open_images(root.store.root)[0].notes[0].endswith("missing: 1.")


def test_malformed_list_of_wells_does_not_cost_the_images(root):
    describe(root, {"plate": {"wells": [{"path": 3}, None]}})
    add_image(root.create_group("A/1/0"))
    assert len(open_images(root.store.root)) == 1


def test_label_images_are_left_out(root):
    add_image(root.create_group("cells"), 1, {"image-label": {}})
    add_image(root.create_group("labels/nuclei"), 2)
    add_image(root.create_group("pictures/dapi"), 3)
    add_image(root.create_group("pictures/dapi/labels/spots"), 4)
    path = root.store.root
    (image,) = open_images(path)
    assert image.notes == (
        "Label images are left out: cells, labels/nuclei, pictures/dapi/labels/spots.",
    )
    viewed = ome_zarr.open_images(path, with_labels=True)
    assert [image.data[:].max() for image in viewed] == [3, 1, 2]
    assert [read_levels(path, at)[0][:].max() for at in range(3)] == [3, 1, 2]
    for part in ("cells", "labels", "labels/nuclei"):
        with pytest.raises(NoImageError, match="only label images"):
            open_images(path / part)
