"""Each dialect of TIFF gives the planes that were written, in their places and with their steps."""

import microscopes as save
import numpy as np
import pytest
import tifffile
from helpers import read_images
from microscopes import OME, planes

from napari_nlden.files import units
from napari_nlden.files.errors import NoImageError
from napari_nlden.files.image import Image
from napari_nlden.files.readers.steps import micrometres
from napari_nlden.files.readers.tiff import ome_xml
from napari_nlden.files.reading import stands_for
from napari_nlden.files.writing import write_image


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.tif"


def check(image, axes, data, note=None, **steps):
    """Compare axes, pixels and notes, and the steps in micrometres and seconds if any is given."""
    np.testing.assert_array_equal(image.sorted(*dict.fromkeys(axes)).data, data, strict=True)
    assert sorted(image.axes) == sorted(axes)
    assert note in " ".join(image.notes) if note else not image.notes
    if steps:
        found = {
            key: step * units.size(unit) for key, (step, unit) in image.steps().items() if unit
        }
        assert found == pytest.approx(steps, rel=1e-4)


@pytest.mark.parametrize("master", [None, "c0.ome.tif", "set.companion.ome"])
@pytest.mark.parametrize("name", ["c1.ome.tif", "renamed.tif"])
@pytest.mark.parametrize("uuids", [True, False])
def test_each_file_of_an_ome_set_gives_its_own_planes(tmp_path, master, name, uuids):
    data = planes(2, 3)
    _, second = save.ome_set(tmp_path, data, master=master, uuids=uuids)
    (image,) = read_images(second.rename(tmp_path / name))
    check(image, "CZYX", data[1:], "3 of the 6 planes", Z=1.5, Y=0.2, X=0.2)
    assert image.channels == ("GFP",)


def test_ome_files_that_were_numbered_anew_are_known_by_uuid(tmp_path):
    first, second = save.ome_set(tmp_path, planes(2, 3))
    second.rename(tmp_path / "c2.ome.tif")
    assert read_images(first.rename(second))[0].channels == ("DAPI",)


def test_an_ome_set_is_parsed_once_and_no_other_file_is_opened(tmp_path):
    first, *others = save.ome_set(tmp_path, planes(9, 1))
    read_images(first)
    parsed = ome_xml._describe.cache_info().misses
    for path in others:
        first.write_text("no TIFF")
        read_images(first := path)
    assert ome_xml._describe.cache_info().misses == parsed


def test_ome_files_that_cannot_be_placed_keep_their_planes(tmp_path):
    data = planes(2, 3)
    paths = save.ome_set(tmp_path, data, master="set.ome", uuids=False)
    first, _ = (path.rename(path.with_name(f"new {path.name}")) for path in paths)
    check(*read_images(first), "QYX", data[0], "lists no file of this name", Y=0.2, X=0.2)
    (tmp_path / "set.ome").unlink()
    check(*read_images(first), "QYX", data[0], "set.ome, which is missing")


@pytest.mark.parametrize("body", ["", "<TiffData/>", '<TiffData PlaneCount="5"/>'])
def test_an_ome_header_loses_no_plane_and_invents_none(path, body):
    data = planes(5)
    save.described(path, data, OME.format("", save.ome_image({"T": 3}, body)))
    listed, rest = read_images(path)
    check(listed, "TYX", data[:3], "leaves out 2")
    check(rest, "QYX", data[3:], "leaves out 2", Y=0.2, X=0.2)
    save.described(path, data, OME.format("", save.ome_image({"T": 50_000}, body)))
    check(*read_images(path), "TYX", data, "5 of the 50000")


def test_ome_time_stamps_and_folded_dimensions(path):
    stamps = "".join(f'<Plane TheT="{t}" DeltaT="{40 * t}" DeltaTUnit="ms"/>' for t in range(2))
    image = save.ome_image({"T": 2, "Z": 6}, stamps, extra='<AnnotationRef ID="m"/>')
    fold = '<XMLAnnotation ID="m"><Value><ModuloAlongZ Start="0" End="2"/></Value></XMLAnnotation>'
    xml = OME.format("", f"{image}<StructuredAnnotations>{fold}</StructuredAnnotations>")
    data = planes(2, 2, 3)
    check(*read_images(save.described(path, data, xml)), "TZQYX", data, T=0.04, Z=1.5, Y=0.2, X=0.2)


def test_an_ome_pyramid_is_one_image(tmp_path):
    data = planes(2, shape=(32, 32))
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as tiff:
        tiff.write(data, subifds=1, metadata={"axes": "CYX"})
        tiff.write(data[:, ::2, ::2], subfiletype=1)
    (image,) = read_images(tmp_path / "a.ome.tif")
    assert image.levels == [(2, 16, 16)]


@pytest.mark.parametrize("indexed", [True, False])
def test_micro_manager_positions(path, indexed):
    data = planes(2, 3, 2, 2)
    held = sorted(np.ndindex(data.shape[:4]), key=lambda at: (at[1], at[0], at[3]))
    images = read_images(save.micro_manager(path, data, held, indexed=indexed))
    for image, position in zip(images, data, strict=True):
        check(image, "TZCYX", position, T=0.25, Z=0.5, Y=0.325, X=0.325)
        assert (image.channels, image.colours) == (("DAPI", "GFP"), ((0, 0, 255), (0, 255, 0)))


def test_an_uncalibrated_objective_gives_no_pixel_size(path):
    save.micro_manager(path, planes(1, 1, 1, 1), [(0, 0, 0, 0)], pixel=0)
    assert read_images(path)[0].steps() == {}


@pytest.mark.parametrize("padding", [0, 500])
def test_micro_manager_split_within_a_time_point_and_then_killed(path, padding):
    data = planes(1, 9, 1, 2)
    save.micro_manager(path, data, list(np.ndindex(data.shape[:4]))[3:8], indexed=False)
    save.leave_open(path, padding)
    rest, whole = read_images(path)
    check(rest, "TCYX", data[0, 1:2, 0, 1:], "5 of the 18")
    check(whole, "TCYX", data[0, 2:4, 0], "without being closed")
    assert (rest.name, rest.channels) == ("Pos0 T2 C2", ("GFP",))


def test_a_channel_that_skips_frames_or_slices_leaves_the_other_whole(path):
    data = planes(1, 4, 3, 2)
    held = [at for at in np.ndindex(data.shape[:4]) if not at[3] or not (at[1] % 2 or at[2])]
    full, sparse = read_images(save.micro_manager(path, data, held))
    check(full, "TZCYX", data[0, :, :, :1], "2 parts")
    check(sparse, "TZCYX", data[0, ::2, :1, 1:], "2 parts", T=0.5, Z=0.5, Y=0.325, X=0.325)


def test_an_acquisition_that_is_cut_short_is_still_refused(path):
    whole = save.micro_manager(path, planes(1, 4, 1, 1), list(np.ndindex(1, 4, 1, 1))).read_bytes()
    with tifffile.TiffFile(path) as tiff:
        ends = [tiff.pages[2].offset, tiff.pages[2].offset + 9, len(whole) - 9]
    for end in ends:
        path.write_bytes(whole[:end])
        with pytest.raises(ValueError, match="cut short"):
            read_images(path)


@pytest.mark.parametrize("own_axes", [True, False])
@pytest.mark.parametrize("name", ["run_1.tif", "renamed.tif"])
def test_ndtiff(tmp_path, own_axes, name):
    data = planes(3, 3, 2)
    places = [{"channel": "AB"[c], "z": z - 1, "time": t} for t, z, c in np.ndindex(3, 3, 2)]
    save.ndtiff(tmp_path / "run.tif", data[:1], places[:6], own_axes=own_axes)
    later = save.ndtiff(tmp_path / "run_1.tif", data[1:], places[6:], own_axes=own_axes)
    if own_axes:
        (tmp_path / "NDTiff.index").unlink()
    (image,) = read_images(later.rename(tmp_path / name))
    check(image, "TZCYX", data[1:], "12 of the 18", Z=2, Y=0.11, X=0.11)
    assert image.channels == ("A", "B")


STACK = {"hStackManager.numSlices": 3, "hStackManager.stackZStepSize": 5}
FAST = {
    "2018": STACK
    | {"hFastZ.enable": "true", "hFastZ.discardFlybackFrames": "true", "hFastZ.numVolumes": 3}
    | {"hFastZ.numDiscardFlybackFrames": 1, "hStackManager.framesPerSlice": 100},
    "2020": STACK
    | {"hStackManager.stackMode": "'fast'", "hStackManager.numFramesPerVolume": 3}
    | {"hStackManager.numFramesPerVolumeWithFlyback": 4, "hStackManager.zs": "[0 5 10]"},
}


@pytest.mark.parametrize("version", FAST)
def test_scanimage_volumes_without_their_flyback_in_any_file(path, version):
    data = planes(3, 4, 2, dtype=np.int16)
    (image,) = read_images(save.scanimage(path, data, FAST[version]))
    check(image, "TZCYX", data[:, :3], "6 planes taken during the flyback", T=0.2, Z=5, Y=1, X=0.5)
    assert image.channels == ("Channel 1", "Channel 3")
    save.scanimage(path, data.reshape(12, 2, 6, 8)[2:], FAST[version], first=3)
    save.leave_open(path)
    rest, whole = read_images(path)
    check(rest, "TZCYX", data[:1, 2:3], "2 parts")
    check(whole, "TZCYX", data[1:, :3], "2 parts")


def test_scanimage_slow_stacks_and_movies(path):
    data = planes(3, 2, 2, dtype=np.int16)
    frames = {"hStackManager.framesPerSlice": 8, "hScan2D.logAverageFactor": 4}
    save.scanimage(path, data, STACK | frames, first=4)
    check(*read_images(path), "ZTCYX", data, T=0.2, Z=5, Y=1, X=0.5)
    off = {"hStackManager.enable": "false", "hStackManager.framesPerSlice": "Inf"}
    save.scanimage(path, data, STACK | off)
    check(*read_images(path), "TCYX", data.reshape(6, 2, 6, 8), T=0.05, Y=1, X=0.5)


@pytest.mark.parametrize("paged", [False, True])
def test_metamorph(path, paged):
    data = planes(4)
    save.metamorph(path, data, z_step=0.5, paged=paged)
    check(*read_images(path), "ZYX", data, Z=0.5, Y=0.16, X=0.16)
    check(
        *read_images(save.metamorph(path, data, calibrated=False, paged=paged)), "TYX", data, T=0.5
    )


def test_metaseries(path):
    data = planes(2, 3, 2)
    properties = [
        {"z-position": 90 + z / 2, "_IllumSetting_": "AB"[c]}
        | {"acquisition-time-local": f"20240101 10:00:0{2 * t}.{50 * t + z:03}"}
        for t, z, c in np.ndindex(2, 3, 2)
    ]
    (image,) = read_images(save.metaseries(path, data, properties))
    check(image, "TZCYX", data, T=2.05, Z=0.5, Y=0.65, X=0.65)
    assert image.channels == ("A", "B")
    held_focus = [
        {"z-position": z, "acquisition-time-local": f"20240101 10:00:0{t}.000"}
        for t, z in enumerate([90, 90.1, 90.05])
    ]
    save.metaseries(path, data[0, :, 0], held_focus, state="off")
    check(*read_images(path), "TYX", data[0, :, 0], T=1)


@pytest.mark.parametrize("version", [4, 5])
def test_prairie_view(tmp_path, version):
    data = planes(3)
    (movie,) = read_images(save.prairie(tmp_path, data, "TSeries Timed Element", version=version))
    check(movie, "TYX", data, T=0.125, Y=1.3, X=1.2)
    assert movie.channels == ("Green",)
    (single,) = tmp_path.glob("*.tif")
    check(*read_images(save.write_pages(single, data[0])), "TYX", data[:1], T=0.125, Y=1.3, X=1.2)
    check(
        *read_images(save.prairie(tmp_path, data, "ZSeries", version=version)),
        "ZYX",
        data,
        Z=4,
        Y=1.3,
        X=1.2,
    )


@pytest.mark.parametrize(
    ("code", "text"),
    [
        (34682, "[Scan]\r\nPixelWidth=2e-009\r\nPixelHeight=2e-009\r\n"),
        (34680, "[EScan]\r\nPixelWidth=2e-009\r\n"),
        (34683, '<PixelSize><X unit="m">2E-09</X><Y unit="m">2E-09</Y></PixelSize>'),
        (34118, "AP_PIXEL_SIZE\r\nPixel Size = 8 nm\r\nAP_IMAGE_PIXEL_SIZE\r\nSize = 2.0 nm\r\n"),
        (34118, "AP_PIXEL_SIZE\r\nPixel Size = 4 nm\r\nDP_IMAGE_STORE\r\nStore = 2048 * 1536\r\n"),
        (34118, "AP_WIDTH\r\nWidth = 0.016 µm\r\n"),
    ],
)
def test_electron_microscopes(path, code, text):
    tags = {"extratags": [save.text_tag(code, text)], "resolution": (9999, 9999)}
    save.write_pages(path, planes(), lambda number: tags)
    check(*read_images(path), "YX", planes(), Y=0.002, X=0.002)


def test_lsm(tmp_path):
    data = planes(2, 2, 2, 3)
    for image, position in zip(read_images(save.lsm(tmp_path / "a.lsm", data)), data, strict=True):
        check(image, "TZCYX", position, T=3, Z=0.4, Y=0.1, X=0.1)


@pytest.mark.parametrize(
    ("lines", "axes", "note"),
    [
        (["finterval=0.25"], "TYX", "taken for frames"),
        (["fps=20", "unit=um"], "TYX", "taken for frames"),
        ([], "QYX", None),
        (["unit=um"], "ZYX", "for a movie, give the axes TYX"),
        (["spacing=2"], "ZYX", None),
        (["hyperstack=true"], "ZYX", None),
    ],
)
def test_imagej_slices_are_depths_only_on_evidence(path, lines, axes, note):
    (image,) = read_images(save.imagej(path, planes(5), "slices=5", *lines))
    check(image, axes, planes(5), note)
    write_image(path.with_name("b.tif"), image)
    with tifffile.TiffFile(path.with_name("b.tif")) as tiff:
        assert tiff.is_imagej
    assert read_images(path.with_name("b.tif"))[0].axes == axes


def test_an_imagej_header_that_counts_other_planes(path):
    data = planes(3, 2)
    save.described(path, data, "ImageJ=1.5\nimages=40\nchannels=2\nframes=20\nfinterval=2")
    check(*read_images(path), "TCYX", data, "6 of the 40", T=2)
    save.described(path, data, "ImageJ=1.5\nimages=4\nchannels=2\nframes=2")
    np.testing.assert_array_equal([*read_images(path)[0].data, read_images(path)[1].data], data)


@pytest.mark.parametrize(
    ("length", "size"), [(r"\u00C5", 1e-4), (r"\u212B", 1e-4), (r"\u03BCm", 1), (r"\u00B5m", 1)]
)
def test_imagej_escapes_its_units(path, length, size):
    lines = ["frames=2", f"unit={length}", "finterval=5", r"tunit=\u00B5s"]
    save.imagej(path, planes(2), *lines, resolution=(4, 4), resolutionunit=1)
    check(*read_images(path), "TYX", planes(2), T=5e-6, Y=size / 4, X=size / 4)


def test_imagej_calibrated_values(path):
    signed = planes(dtype=np.int16) - 99
    stored = (signed.astype(int) + 32768).astype(np.uint16)
    (image,) = read_images(save.imagej(path, stored, "cf=0", "c0=-32768.0", "c1=1", "max=32770"))
    check(image, "YX", signed)
    assert image.imagej["max"] == 2
    save.imagej(path, planes(), "cf=0", "c0=-3", "c1=0.5")
    check(*read_images(path), "YX", planes(dtype=np.float32) / 2 - 3)
    check(*read_images(save.imagej(path, planes(), "cf=4", "c0=1", "c1=2")), "YX", planes(), "raw")


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_bio_formats_plain_tiff_with_a_colour_table_for_each_channel(path, dtype):
    data = planes(2, 2, dtype=dtype)
    ramp = np.linspace(0, 65535, np.iinfo(dtype).max + 1).astype(np.uint16)

    def each(number):
        tags = {
            "photometric": "palette",
            "colormap": np.outer(np.eye(3, dtype="u2")[number % 2], ramp),
        }
        tags["description"] = "ImageJ=\nhyperstack=true\nimages=4\nchannels=2\nslices=2"
        return tags | {"resolution": (4e4, 4e4), "resolutionunit": 3}

    (image,) = read_images(save.write_pages(path, data, each))
    check(image, "ZCYX", data, Y=0.25, X=0.25)
    write_image(path.with_name("b.tif"), image)
    with tifffile.TiffFile(path.with_name("b.tif")) as tiff:
        ends = [table[:, 255].tolist() for table in tiff.imagej_metadata["LUTs"]]
    assert ends == [[255, 0, 0], [0, 255, 0]]


@pytest.mark.filterwarnings("ignore:.*stored as RGB")
@pytest.mark.parametrize("cuts", [range(1, 14), [5, 10], [7], [1, 4], [13]])
@pytest.mark.parametrize("compression", [None, "zlib"])
def test_appended_frames_are_one_recording(path, cuts, compression):
    data = planes(14)
    for piece in np.split(data, cuts):
        tifffile.imwrite(path, piece.squeeze(), append=True, compression=compression)
    check(*read_images(path), "QYX", data)


def test_appended_volumes_stay_volumes(path):
    data = planes(3, 5)
    for volume in data:
        tifffile.imwrite(path, volume, append=True, metadata={"axes": "ZYX"})
    check(*read_images(path), "QZYX", data)


@pytest.mark.parametrize("marked", [True, False])
@pytest.mark.parametrize("metadata", [None, {}])
@pytest.mark.parametrize("place", [0, 9])
def test_a_thumbnail_gives_no_image(path, marked, metadata, place):
    data = planes(9, shape=(40, 60))
    pages = [(plane, 0) for plane in data]
    pages.insert(place, (np.zeros((8, 12, 3), np.uint8), int(marked)))
    for page, kind in pages:
        tifffile.imwrite(path, page, append="force", subfiletype=kind, metadata=metadata)
    check(*read_images(path), "QYX", data, None if marked else "preview")


def test_a_page_of_another_size_amid_the_others(path):
    data = planes(10)
    for page in [*data[:4], data[0, :5], *data[4:]]:
        tifffile.imwrite(path, page, append="force", metadata=None)
    stack, other = read_images(path)
    check(stack, "QYX", data)
    check(other, "YX", data[0, :5])


@pytest.mark.parametrize("dialect", ["ome", "imagej"])
def test_channels_stored_last_under_a_header_that_takes_rows_for_channels(path, dialect):
    data = planes(shape=(16, 20, 2))
    tifffile.imwrite(path, data, **{dialect: True})
    check(*read_images(path), "YXC", data, "taken for channels")


@pytest.mark.parametrize("count", [2, 4, 5])
@pytest.mark.parametrize("suffix", [".tif", ".npy"])
def test_channels_stored_last(tmp_path, count, suffix):
    data = planes(3, shape=(16, 20, count))
    write = np.save if suffix == ".npy" else tifffile.imwrite
    write(path := tmp_path / f"a{suffix}", data)
    check(*read_images(path), "QYXC", data)
    if count == 4:
        data[..., 3] = np.arange(20) > 7
        write(path, data)
        check(*read_images(path), "QYXS", data)


def test_imagej_movies_whose_headers_hide_the_time(path):
    data, scale = planes(5), {"resolution": (4, 4), "resolutionunit": 1}
    save.imagej(path, data, "slices=5", "finterval=2", "unit=um", "spacing=0.25", **scale)
    check(*read_images(path), "TYX", data, "taken for frames", T=2, Y=0.25, X=0.25)
    check(*read_images(save.imagej(path, data, "finterval=2")), "TYX", data, T=2)


def test_imagej_pieces_with_a_header_each_are_one_recording(path):
    data = planes(6, 2)
    for piece in np.split(data, 3):
        tifffile.imwrite(path, piece, append="force", imagej=True, metadata={"axes": "TCYX"})
    check(*read_images(path), "TCYX", data)


@pytest.mark.parametrize("steps", [{"Z": 5}, {"Y": 0.5, "X": 0.5}])
def test_imagej_results_neither_lose_nor_invent_a_step(path, steps):
    write_image(path, Image.with_steps(planes(3), "ZYX", micrometres(**steps)))
    check(*read_images(path), "ZYX", planes(3), **steps)


@pytest.mark.parametrize("slices", [1, 2])
def test_bio_formats_counts_samples_as_images_and_states_coarse_pixels(path, slices):
    data = planes(slices, shape=(6, 8, 3), dtype=np.uint8).squeeze()
    header = f"ImageJ=\nhyperstack=true\nimages={3 * slices}\nchannels=3\nslices={slices}"
    tags = {"resolution": (200, 200), "resolutionunit": 3, "metadata": None}
    tifffile.imwrite(path, data, description=header, photometric="rgb", **tags)
    check(*read_images(path), "ZYXS"[-data.ndim :], data, Y=50, X=50)


def test_channels_last_void_the_names_of_the_first_axes(path):
    tifffile.imwrite(path, data := planes(3, shape=(16, 20, 2)), imagej=True)
    check(*read_images(path), "QYXC", data, "taken for channels")


def test_a_fourth_channel_of_a_few_photons_is_no_alpha(path):
    data = planes(shape=(64, 64, 4))
    data[..., 3] = np.random.default_rng(0).poisson(0.005, (64, 64))
    tifffile.imwrite(path, data)
    check(*read_images(path), "YXC", data)


@pytest.mark.parametrize("ome", [True, False])
@pytest.mark.parametrize(("name", "count"), [(None, 1), ("thumbnail", 1), ("overview", 2)])
def test_a_rendered_thumbnail_of_other_proportions(path, ome, name, count):
    with tifffile.TiffWriter(path, ome=ome) as tiff:
        tiff.write(planes(shape=(64, 64)))
        named = {"Name" if ome else "name": name} if name else {}
        tiff.write(planes(shape=(12, 16, 3), dtype=np.uint8), metadata=named)
    assert len(read_images(path)) == count


def test_an_ome_set_whose_files_were_all_renamed(tmp_path):
    data = planes(2, 3)
    paths = save.ome_set(tmp_path, data, master="c0.ome.tif")
    _, second = [path.rename(path.with_name(f"new {path.name}")) for path in paths]
    check(*read_images(second), "CZYX", data[1:], "3 of the 6", Z=1.5, Y=0.2, X=0.2)


def test_a_companion_file_stands_for_its_set(tmp_path):
    paths = save.ome_set(tmp_path, planes(2, 3), master="set.companion.ome")
    assert stands_for(tmp_path / "set.companion.ome") == paths
    for path in paths:
        path.unlink()
    with pytest.raises(ValueError, match="none of the files"):
        stands_for(tmp_path / "set.companion.ome")


def test_ome_xml_with_a_trailer_a_garbled_unit_or_no_pixel_size(path):
    xml = OME.format("", save.ome_image({"T": 3}))
    garbled = xml.replace("<Pixels ", '<Pixels PhysicalSizeXUnit="?m" ') + "<!-- a remark -->"
    check(*read_images(save.described(path, planes(3), garbled)), "TYX", planes(3), Y=0.2, X=0.2)
    tifffile.imwrite(path, planes(), ome=True, resolution=(4e4, 4e4), resolutionunit=3)
    check(*read_images(path), "YX", planes(), Y=0.25, X=0.25)


def test_the_blanks_that_micro_manager_adds_are_no_planes(path):
    data = planes(1, 1, 4, 1)
    save.micro_manager(path, data, list(np.ndindex(1, 1, 3, 1)))
    blank = {"metadata": None, "extratags": [save.text_tag(51123, "NULL ")]}
    tifffile.imwrite(path, np.zeros((6, 8), np.uint16), append="force", **blank)
    check(*read_images(path), "ZYX", data[0, 0, :3, 0], "3 of the 4", Z=0.5, Y=0.325, X=0.325)


@pytest.mark.parametrize(
    ("times", "interval"),
    [
        (["00:00.0", "00:01.50", "00:02.100", "00:03.150"], 1.05),
        (["00:00", "00:01.05", "00:02.1", "00:03.15"], 1.05),
        (["00:00", "05:00", "10:00", "15:00"], 300),
    ],
)
def test_metaseries_time_stamps_decimal_commas_and_drift(path, times, interval):
    properties = [
        {"acquisition-time-local": f"20240101 10:{time}", "spatial-calibration-x": "0,7"}
        | {"z-position": 90 + at * interval / 3000}
        for at, time in enumerate(times)
    ]
    save.metaseries(path, planes(4), properties)
    check(*read_images(path), "TYX", planes(4), T=interval, Y=0.65, X=0.7)


def test_prairie_view_takes_the_step_of_a_stack_from_the_focus(tmp_path):
    path = save.prairie(tmp_path, planes(3), "ZSeries", focus_step=2.5)
    check(*read_images(path), "ZYX", planes(3), Z=2.5, Y=1.3, X=1.2)


@pytest.mark.parametrize(("sides", "count"), [((64, 32), 2), ((64, 32, 16), 1)])
def test_a_binned_stack_is_kept_and_an_unmarked_pyramid_is_one_image(path, sides, count):
    for side in sides:
        tifffile.imwrite(path, planes(5, shape=(side, side)), append="force", metadata=None)
    assert [image.length("X") for image in read_images(path)] == list(sides[:count])


def test_a_makers_suffix_is_read_if_the_file_is_tiff_inside(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.SEQ", planes())
    check(*read_images(path), "YX", planes())
    path.write_bytes(bytes(1024))
    with pytest.raises(NoImageError, match="TIFF inside"):
        read_images(path)


def test_a_renamed_prairie_view_file_takes_no_dummy_pixel_size(tmp_path, path):
    save.prairie(tmp_path, planes(3), "TSeries").unlink()
    save.described(path, planes(), OME.format("", save.ome_image({})), software="Prairie View")
    check(*read_images(path), "YX", planes(), Y=1.3, X=1.2)
    (alone := tmp_path / "alone").mkdir()
    check(*read_images(path.rename(alone / "a.tif")), "YX", planes(), "check the pixel size")


@pytest.mark.parametrize("empty_first", [False, True])
@pytest.mark.parametrize("attributes", ['PlaneCount="0"', 'IFD="0" NumPlanes="0"'])
def test_an_ome_image_without_planes_takes_no_other_images(path, attributes, empty_first):
    images = [
        save.ome_image({"Z": 2}, '<TiffData IFD="0" PlaneCount="2"/>'),
        save.ome_image({"T": 2}, f"<TiffData {attributes}/>"),
    ]
    xml = OME.format("", "".join(reversed(images) if empty_first else images))
    (image,) = read_images(save.described(path, planes(2), xml))
    check(image, "ZYX", planes(2), Z=1.5, Y=0.2, X=0.2)


def test_pages_that_the_ome_header_does_not_count_are_still_read(path):
    xml = OME.format("", save.ome_image({"Z": 2}, '<TiffData PlaneCount="0"/>'))
    (image,) = read_images(save.described(path, planes(2), xml))
    check(image, "QYX", planes(2), "lists no plane", Y=0.2, X=0.2)
