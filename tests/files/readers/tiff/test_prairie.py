"""Prairie View's volumes. Each pixel holds its depth, and frames state only what has changed."""

import microscopes as save
import numpy as np
import pytest
import tifffile
from helpers import read_images

from napari_nlden.files.batch.options import Options
from napari_nlden.files.batch.run import denoise_files

DOWN = [30, 20, 10]
DEVICES = ("motor", "piezo")
OME_HEADER = save.OME.format("", save.ome_image({"Z": 3}))


def focus(**devices):
    values = "".join(
        f'<SubindexedValue subindex="{DEVICES.index(name)}" value="{at}"/>'
        for name, at in devices.items()
    )
    values = f'<SubindexedValues index="ZAxis">{values}</SubindexedValues>'
    return f'<PVStateValue key="positionCurrent">{values}</PVStateValue>'


def write_scan(
    folder, volumes, *, kind="TSeries ZSeries Element", layout="planes", stated=True, header=None
):
    """Write a file for each of the ``layout``: planes, volumes, or the whole scan."""
    folder.mkdir()
    sizes = "".join(f'<IndexedValue index="{key}Axis" value="1"/>' for key in "XYZ")
    xml = f"<PVScan><PVStateShard>{focus(motor=500, piezo=20)}"
    xml += f'<PVStateValue key="micronsPerPixel">{sizes}</PVStateValue></PVStateShard>'
    files = {}
    for cycle, depths in enumerate(volumes, 1):
        xml += f'<Sequence type="{kind}" cycle="{cycle}" bidirectionalZ="True">'
        for at, depth in enumerate(depths, 1):
            numbers = {"planes": (cycle, at), "volumes": (cycle, 1), "scan": (1, 1)}[layout]
            name = "run_Cycle{:05}_Ch1_{:06}.ome.tif".format(*numbers)
            files.setdefault(name, []).append(np.full((6, 8), depth, np.uint16))
            state = focus(piezo=depth) if stated and depth != 20 else ""
            xml += f'<Frame absoluteTime="{2 * cycle + at / 8}">'
            xml += f'<File channel="1" filename="{name}" page="{len(files[name])}"/>'
            xml += f"<PVStateShard>{state}</PVStateShard></Frame>"
        xml += "</Sequence>"
    for name, pages in files.items():
        save.described(folder / name, np.array(pages), header)
    (folder / "run.xml").write_text(xml + "</PVScan>")
    return folder


def stacked(folder, letter):
    options = Options("fast", strength=0, stack=letter)
    rows = denoise_files([folder], folder.with_name("out"), options)
    assert "failed" not in [row.status for row in rows]
    return [read_images(row.output)[0] for row in rows if row.output]


def depths_of(image):
    return image.data[..., 0, 0].tolist()


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize("down", [DOWN, [20, 30, 40, 50], [10, 20, 70]], ids=str)
def test_a_bidirectional_movie_keeps_its_depths_apart(tmp_path, down, stated):
    folder = write_scan(tmp_path / "in", [down, down[::-1]] * 2, stated=stated)
    assert sorted(map(depths_of, stacked(folder, "T"))) == [[z] * 4 for z in sorted(down)]


@pytest.mark.parametrize("planes", [1, 2])
def test_a_run_that_was_stopped_on_the_way_back_keeps_its_depths_apart(tmp_path, planes):
    folder = write_scan(tmp_path / "in", [DOWN, DOWN[::-1], DOWN, DOWN[::-1][:planes]])
    assert sorted(map(depths_of, stacked(folder, "T"))) == [[10] * 4, [20] * (2 + planes), [30] * 3]


@pytest.mark.parametrize("layout", ["planes", "volumes"])
@pytest.mark.parametrize("depths", [[20, 30], [10, 20, 30], [40, 30, 20, 10]], ids=str)
def test_the_step_counts_the_frame_at_the_scans_own_depth(tmp_path, depths, layout):
    folder = write_scan(tmp_path / "in", [depths], kind="ZSeries", layout=layout)
    (volume,) = stacked(folder, "Z")
    assert (depths_of(volume), volume.voxel_size()["Z"]) == (depths, 10)


@pytest.mark.parametrize("header", [None, OME_HEADER], ids=["bare", "ome"])
@pytest.mark.parametrize("layout", ["volumes", "scan"])
def test_multipage_volumes_all_come_the_same_way_up(tmp_path, layout, header):
    folder = write_scan(tmp_path / "in", [DOWN, DOWN[::-1]] * 2, layout=layout, header=header)
    (movie,) = stacked(folder, "T")
    assert (movie.axes, depths_of(movie)) == ("TZYX", [DOWN] * 4)
    assert (movie.voxel_size()["Z"], movie.steps()["T"]) == (10, (2, "second"))


def test_a_multipage_volume_that_lacks_its_last_page_keeps_the_others_in_place(tmp_path):
    folder = write_scan(tmp_path / "in", [DOWN, DOWN[::-1]], layout="volumes")
    second = folder / "run_Cycle00002_Ch1_000001.ome.tif"
    save.write_pages(second, tifffile.imread(second)[:2])
    (volume,) = read_images(second)
    assert (depths_of(volume), volume.place.starts["Z"]) == ([20, 10], 1)


def test_uneven_depths_take_no_step_from_the_files_own_header(tmp_path):
    folder = write_scan(tmp_path / "in", [[10, 20, 70]], layout="volumes", header=OME_HEADER)
    assert "Z" not in read_images(*folder.glob("*.tif"))[0].voxel_size()


@pytest.mark.parametrize(
    ("kind", "depths", "axes"),
    [
        ("AtlasVolume", DOWN, "ZYX"),
        ("a type yet to come", DOWN, "ZYX"),
        ("a type yet to come", [20, 20, 20], "TYX"),
        ("TSeries Timed Element", DOWN, "TYX"),
    ],
)
def test_what_the_frames_of_a_sequence_run_along(tmp_path, kind, depths, axes):
    folder = write_scan(tmp_path / "in", [depths], kind=kind, layout="volumes")
    (image,) = read_images(*folder.glob("*.tif"))
    assert (image.axes, image.voxel_size().get("Z")) == (axes, 10 if "Z" in axes else None)
