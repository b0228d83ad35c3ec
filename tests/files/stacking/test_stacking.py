"""A folder with a file for each frame or slice, taken as one stack."""

import microscopes as save
import numpy as np
import pytest
import tifffile
from helpers import read_images
from hypothesis import given
from hypothesis import strategies as st

import napari_nlden as nlden
from napari_nlden.cli import main
from napari_nlden.files import provenance
from napari_nlden.files.batch import job
from napari_nlden.files.batch.options import Options
from napari_nlden.files.batch.run import denoise_files
from napari_nlden.files.on_disk import Source, concatenated
from napari_nlden.files.readers.tiff import pixels
from napari_nlden.files.stacking.numbering import Name, runs


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "frames").mkdir()
    return folder


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def marked(value, shape=(6, 7)):
    return np.full(shape, value, np.uint16)


def fill(folder, names):
    """Write a plane for each name, whose pixels are its place in the list."""
    for value, name in enumerate(names):
        tifffile.imwrite(folder / f"{name}.tif", marked(value))


def stacked(folder, out, letter="T", **options):
    """Copy a folder as stacks; return each result's row and image by its name."""
    rows = denoise_files([folder], out, Options("fast", strength=0, stack=letter, **options))
    assert [row.message for row in rows if row.status == "failed"] == []
    return {row.output.name: (row, *read_images(row.output)) for row in rows if row.output}


def contents(results):
    return {name: image.data[..., 0, 0].ravel().tolist() for name, (_, image) in results.items()}


@pytest.mark.parametrize(
    ("names", "letter", "expected"),
    [
        ("f1 f2 f3 f4 f5 f6 f7 f8 f9 f10", "T", {"f": list(range(10))}),
        ("009 010 011", "Z", {"frames": [0, 1, 2]}),
        ("a_t1_c1 a_t1_c2 a_t2_c1 a_t2_c2", "T", {"a_c1": [0, 2], "a_c2": [1, 3]}),
        ("C1-a1 C2-a1 C3-a1 C1-a2 C2-a2 C3-a2", "T", {f"C{c + 1}-a": [c, c + 3] for c in range(3)}),
        ("a1_DAPI a1_GFP a2_DAPI a2_GFP", "T", {"a_DAPI": [0, 2], "a_GFP": [1, 3]}),
        ("a1_488nm a2_561nm a3_488nm a4_561nm", "T", {"a_488nm": [0, 2], "a_561nm": [1, 3]}),
        ("a_t1_z1 a_t1_z2 a_t2_z1 a_t2_z2", "T", {"a_z1": [0, 2], "a_z2": [1, 3]}),
        ("a_t1_z1 a_t1_z2 a_t2_z1 a_t2_z2", "Z", {"a_t1": [0, 1], "a_t2": [2, 3]}),
        ("a_t1_s1 a_t2_s1 a_t1_s2 a_t2_s2", "T", {"a_s1": [0, 1], "a_s2": [2, 3]}),
        ("a_z_-1 a_z_-0.5 a_z_0 a_z_0.5 a_z_1.0", "Z", {"a": [0, 1, 2, 3, 4]}),
        ("a_z0nm a_z200nm a_z400nm", "Z", {"a_nm": [0, 1, 2]}),
        (
            "r1c1f1p1-ch1 r1c1f1p2-ch1 r2c1f1p1-ch1 r2c1f1p2-ch1",
            "Z",
            {"r1c1f1-ch1": [0, 1], "r2c1f1-ch1": [2, 3]},
        ),
        ("a_stack0_0ms a_stack1_95ms a_stack2_203ms", "T", {"a_stack_ms": [0, 1, 2]}),
        ("a_20241231_235958 a_20241231_235959 a_20250101_000000", "T", {"a": [0, 1, 2]}),
        (
            "img_000000000_GFP_000 img_000000000_GFP_001 "
            "img_000000001_GFP_000 img_000000001_GFP_001",
            "T",
            {"img_GFP_z000": [0, 2], "img_GFP_z001": [1, 3]},
        ),
    ],
)
def test_files_follow_the_numbers_in_their_names(folder, out, names, letter, expected):
    fill(folder, names.split())
    results = stacked(folder, out, letter)
    assert contents(results) == {f"{name}.tif": order for name, order in expected.items()}
    assert {(image.axes, row.warning) for row, image in results.values()} == {
        (letter + "YX", False)
    }


@given(st.permutations([(t, c) for t in range(1, 12) for c in (488, 561)]), st.booleans())
def test_a_bare_channel_number_is_kept_apart_on_either_side(indices, channel_first):
    names = [Name.of(f"a_{c}_{t}" if channel_first else f"a_{t}_{c}") for t, c in indices]
    found = [[indices[at] for at in run.members] for run in runs(names, "T")]
    assert sorted(found) == [[(t, c) for t in range(1, 12)] for c in (488, 561)]


@pytest.mark.parametrize("names", ["a_1_1 a_1_2 a_2_1 a_2_2", "a_s1 a_s2", "a_z1 a_z2"])
def test_a_number_that_may_count_something_else_gets_a_warning(folder, out, names):
    fill(folder, names.split())
    for row, _ in stacked(folder, out).values():
        assert row.warning
        assert "Check that the number" in row.message


def test_channels_alone_make_no_stack(folder, out):
    fill(folder, ["a_ch1", "a_ch2"])
    results = stacked(folder, out)
    assert contents(results) == {"a_ch1.tif": [0], "a_ch2.tif": [1]}
    assert "No other file continues it" in results["a_ch1.tif"][0].message


def test_without_the_option_each_file_is_a_result(folder, out):
    fill(folder, ["a1", "a2"])
    results = stacked(folder, out, None)
    assert contents(results) == {"a1.tif": [0], "a2.tif": [1]}
    assert "stack" not in provenance.read(out / "a1.tif")


def timed(folder, numbers, frames=2):
    for number in numbers:
        header = {"axes": "TYX", "finterval": 0.5, "unit": "um"}
        options = {"imagej": True, "resolution": (4, 4), "metadata": header}
        tifffile.imwrite(folder / f"a{number}.tif", marked(number, (frames, 6, 7)), **options)


def test_pieces_of_a_movie_are_joined_with_their_calibration(folder, out):
    timed(folder, [1, 2])
    timed(folder, [3], frames=3)
    row, movie = stacked(folder, out)["a.tif"]
    assert (movie.axes, movie.data[:, 0, 0].tolist()) == ("TYX", [1, 1, 2, 2, 3, 3, 3])
    assert (movie.steps()["T"], movie.pixel_size()) == ((0.5, "second"), (0.25, 0.25))
    assert not row.warning


def test_single_frames_hand_on_the_interval_that_they_state(folder, out):
    timed(folder, [1, 2, 3], frames=1)
    assert stacked(folder, out)["a.tif"][1].steps()["T"] == (0.5, "second")


def test_a_gap_is_named_and_voids_the_interval(folder, out):
    timed(folder, [1, 2, 4, 5])
    row, movie = stacked(folder, out)["a.tif"]
    assert "between a2.tif and a4.tif" in row.message
    assert row.warning
    assert "T" not in movie.steps()


@pytest.mark.parametrize("odd", [marked(1, (7, 6)), marked(1).astype(np.uint8)])
def test_a_file_of_another_shape_or_type_is_named_and_gets_its_own_result(folder, out, odd):
    fill(folder, ["a0", "a1", "a2", "a3"])
    tifffile.imwrite(folder / "a1.tif", odd)
    results = stacked(folder, out)
    assert contents(results) == {"a.tif": [0, 2, 3], "a1.tif": [1]}
    assert (
        f"a1.tif is {odd.shape[0]}x{odd.shape[1]} (YX, {odd.dtype})" in results["a.tif"][0].message
    )
    assert all(row.warning for row, _ in results.values())


def test_a_damaged_frame_fails_and_the_rest_are_stacked(folder, out):
    fill(folder, ["a0", "a1", "a2", "a3"])
    (folder / "a1.tif").write_bytes(b"II*\0")
    done, failed = denoise_files([folder], out, Options("fast", strength=0, stack="T"))
    assert (failed.status, failed.source.name) == ("failed", "a1.tif")
    assert "between a0.tif and a2.tif" in done.message


@pytest.mark.parametrize(
    ("axes", "expected"), [(None, "TQYX"), ("ZYX", "TZYX"), ("TZYX", "TZYX"), ("TYX", "TYX")]
)
def test_axes_name_those_of_each_file_or_of_the_stack(folder, out, axes, expected):
    for number in range(2):
        tifffile.imwrite(folder / f"a{number}.tif", marked(number, (5, 6, 7)))
    assert stacked(folder, out, axes=axes)["a.tif"][0].axes == expected


def test_an_ome_set_follows_its_header_and_not_its_names(folder, out):
    names = {(0, 0): "f", (1, 0): "b", (2, 0): "d", (0, 1): "e", (1, 1): "a", (2, 1): "c"}
    listed = "".join(
        f'<TiffData FirstT="{t}" FirstC="{c}" IFD="0"><UUID FileName="{name}.ome.tif">{name}</UUID>'
        "</TiffData>"
        for (t, c), name in names.items()
    )
    xml = (
        '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="{}"><Image><Pixels '
        'DimensionOrder="XYZCT" SizeT="4" SizeC="2" TimeIncrement="2" PhysicalSizeX="0.5" '
        f'PhysicalSizeY="0.5"><Channel Name="DAPI"/><Channel Name="GFP"/>{listed}</Pixels></Image>'
        "</OME>"
    )
    for (t, c), name in names.items():
        save.described(folder / f"{name}.ome.tif", marked(10 * c + t), xml.format(name))
    results = stacked(folder, out)
    assert contents(results) == {
        "frames_DAPI.ome.tif": [0, 1, 2],
        "frames_GFP.ome.tif": [10, 11, 12],
    }
    row, movie = results["frames_GFP.ome.tif"]
    assert (movie.channels, movie.steps()["T"]) == (("GFP",), (2, "second"))
    assert "lists 4 along T, and 3 are here" in row.message
    assert "other files" not in row.message


def prairie(folder, kind, cycles, frames, stages=(0,), bidirectional=False):
    """Write two channels, with pixels of 100 times the cycle, 10 times the frame, and channel."""

    def state(**positions):
        values = "".join(
            f'<SubindexedValues index="{key}Axis">'
            f'<SubindexedValue value="{at}"/></SubindexedValues>'
            for key, at in positions.items()
        )
        value = f'<PVStateValue key="positionCurrent">{values}</PVStateValue>'
        return f"<PVStateShard>{value}</PVStateShard>"

    sizes = "".join(f'<IndexedValue index="{key}Axis" value="0.8"/>' for key in "XY")
    xml = f'<PVScan><PVStateShard><PVStateValue key="micronsPerPixel">{sizes}</PVStateValue>'
    xml += "</PVStateShard>"
    for cycle in range(cycles):
        xml += f'<Sequence type="{kind}">'
        for frame in range(frames):
            depth = frames - 1 - frame if bidirectional and cycle % 2 else frame
            xml += f'<Frame absoluteTime="{5 * cycle + frame / 4}">'
            xml += state(X=stages[cycle % len(stages)] + cycle % 3, Z=2 * depth * ("Z" in kind))
            for channel in (1, 2):
                name = f"run_Cycle{cycle + 1:05}_Ch{channel}_{frame + 1:06}.ome.tif"
                tifffile.imwrite(
                    folder / name, marked(100 * cycle + 10 * depth + channel), ome=False
                )
                xml += f'<File channel="{channel}" channelName="Ch{channel}" filename="{name}"/>'
            xml += "</Frame>"
        xml += "</Sequence>"
    (folder / "run.xml").write_text(xml + "</PVScan>")


def test_prairie_views_frames_make_a_movie_for_each_channel_and_cycle(folder, out):
    prairie(folder, "TSeries Timed Element", 2, 3)
    results = stacked(folder, out)
    assert contents(results) == {
        f"run_Cycle0000{cycle + 1}_Ch{c}.ome.tif": [100 * cycle + 10 * t + c for t in range(3)]
        for cycle in range(2)
        for c in (1, 2)
    }
    row, movie = results["run_Cycle00002_Ch2.ome.tif"]
    assert (movie.channels, movie.steps()["T"], row.warning) == (("Ch2",), (0.25, "second"), False)
    assert movie.pixel_size() == (0.8, 0.8)


def test_prairie_views_volumes_are_stacked_along_either_axis(folder, tmp_path):
    prairie(folder, "TSeries ZSeries Element", 2, 3, bidirectional=True)
    _, volume = stacked(folder, tmp_path / "z", "Z")["run_Cycle00002_Ch1.ome.tif"]
    assert (volume.data[:, 0, 0].tolist(), volume.voxel_size()["Z"]) == ([101, 111, 121], 2)
    movies = stacked(folder, tmp_path / "t")
    expected = [[10 * z + c, 100 + 10 * z + c] for z in range(3) for c in (1, 2)]
    assert sorted(contents(movies).values()) == expected
    assert {movie.steps()["T"] for _, movie in movies.values()} == {(5, "second")}


def test_prairie_views_stage_positions_stay_apart(folder, out):
    prairie(folder, "Single", 6, 1, stages=(0, 300))
    results = stacked(folder, out)
    expected = [[at, 200 + at, 400 + at] for at in (1, 2, 101, 102)]
    assert sorted(contents(results).values()) == expected
    assert {movie.steps()["T"] for _, movie in results.values()} == {(10, "second")}


@pytest.mark.parametrize("split", [5, 6, 9, 13])
def test_a_set_that_was_split_inside_a_time_point_is_whole_again(folder, out, split):
    data = np.arange(48, dtype=np.uint16).reshape(2, 4, 3, 2, 1, 1) + marked(0, (6, 8))
    for position in range(2):
        held = [(position, *index) for index in np.ndindex(4, 3, 2)]
        for part, start in enumerate(range(0, len(held), split)):
            name = f"run_Pos{position}{f'_{part}' if part else ''}.ome.tif"
            save.micro_manager(folder / name, data, held[start : start + split], Interval_ms=250)
    results = stacked(folder, out)
    if split < 6:  # no file holds a whole time point, so there is none to restore
        assert sorted(np.concatenate(list(contents(results).values()))) == list(range(48))
        return
    for position in range(2):
        row, movie = results.pop(f"run_Pos{position}.ome.tif")
        np.testing.assert_array_equal(movie.sorted(*"TZCYX").data, data[position])
        assert (movie.channels, movie.steps()["T"][0]) == (("DAPI", "GFP"), 0.25)
        assert not row.warning
    assert not results


def test_whole_movies_of_several_positions_stay_apart(folder, out):
    data = np.arange(6, dtype=np.uint16).reshape(2, 3, 1, 1, 1, 1) + marked(0, (6, 8))
    for at in range(2):
        save.micro_manager(folder / f"a{at}.tif", data, [(at, t, 0, 0) for t in range(3)])
    assert contents(stacked(folder, out)) == {"a0.tif": [0, 1, 2], "a1.tif": [3, 4, 5]}


def test_volumes_of_different_steps_get_none(folder, out):
    for number, step in enumerate([0.5, 2]):
        header = {"axes": "ZYX", "spacing": step, "unit": "um"}
        tifffile.imwrite(
            folder / f"a{number}.tif", marked(0, (2, 6, 7)), imagej=True, metadata=header
        )
    row, movie = stacked(folder, out)["a.tif"]
    assert (movie.axes, "Z" in movie.steps(), row.warning) == ("TZYX", False, True)


def test_prairie_views_uneven_depths_give_no_step(folder, out):
    prairie(folder, "ZSeries", 1, 3)
    xml = (folder / "run.xml").read_text().replace('value="4"', 'value="9"')
    default = '<IndexedValue index="ZAxis" value="1"/><IndexedValue'
    (folder / "run.xml").write_text(xml.replace("<IndexedValue", default, 1))
    assert "Z" not in stacked(folder, out, "Z")["run_Cycle00001_Ch1.ome.tif"][1].steps()


def test_axes_may_overrule_the_header(folder, tmp_path):
    prairie(folder, "TSeries Timed Element", 1, 3)
    alone = stacked(folder, tmp_path / "alone", "Z")
    assert all("header counts along T" in row.message for row, _ in alone.values())
    _, volume = stacked(folder, tmp_path / "z", "Z", axes="ZYX")["run_Cycle00001_Ch1.ome.tif"]
    assert (volume.axes, volume.data[:, 0, 0].tolist()) == ("ZYX", [1, 11, 21])
    assert set(volume.steps()) == set("YX")


@pytest.mark.parametrize("lazy", [False, True])
def test_the_command_joins_time_as_for_one_file(folder, tmp_path, monkeypatch, capsys, lazy):
    monkeypatch.setattr(job, "IN_MEMORY_BYTES", 0 if lazy else 2**20)
    movie = nlden.samples.time_lapse()[0][:11, :40, :40]
    for number, frame in enumerate(movie, 1):
        tifffile.imwrite(folder / f"{number}.tif", frame)
    command = ["denoise", str(folder), "-o", str(tmp_path / "movie.tif"), "--joint", "TYX"]
    assert main([*command, "--stack", "t"]) == 0
    expected = nlden.denoise(movie, axes="TYX", joint="TYX")
    np.testing.assert_allclose(tifffile.imread(tmp_path / "movie.tif"), expected, atol=1e-2)
    assert "no time axis" not in capsys.readouterr().out
    record = provenance.read(tmp_path / "movie.tif")
    assert (record["stack"], record["source"]["name"]) == ("T", "frames")


def test_an_axis_that_the_files_lack_is_named_once(folder, out, capsys):
    fill(folder, ["a1", "a2", "a3"])
    assert main(["denoise", str(folder), "-o", str(out), "--joint", "TYX"]) == 0
    said = capsys.readouterr().out
    assert said.count("no time axis") == 1
    assert "--stack T" in said


def test_a_stack_is_never_written_among_its_files(folder):
    fill(folder, ["a1", "a2", "a3"])
    with pytest.raises(ValueError, match="among the files of its stack"):
        denoise_files([folder], folder / "a1.tif", Options(stack="T"))


def test_a_stack_is_made_again_only_when_a_frame_changes_or_comes(folder, out):
    fill(folder, ["a1", "a2"])
    statuses = [stacked(folder, out)["a.tif"][0].status for _ in range(2)]
    tifffile.imwrite(folder / "a2.tif", marked(7))
    assert contents(stacked(folder, out)) == {"a.tif": [0, 7]}
    tifffile.imwrite(folder / "a3.tif", marked(9))
    assert contents(stacked(folder, out)) == {"a.tif": [0, 7, 9]}
    assert statuses == ["done", "skipped"]


def test_only_the_files_of_a_region_are_read(folder, out, monkeypatch):
    from napari_nlden.files.batch.planning import Planner

    read, original = [], pixels._read_raw
    monkeypatch.setattr(pixels, "_read_raw", lambda *args: read.append(args[0]) or original(*args))
    fill(folder, [f"a{number}" for number in range(9)])
    out.mkdir()
    planner = Planner([], out, Options(stack="T"))
    (one,) = planner.jobs([x for path in folder.iterdir() for x in planner.series(path)], out)
    assert one.image.data[4:6, 0, 0].tolist() == [4, 5]
    assert [path.name for path in read] == ["a4.tif", "a5.tif"]


@given(st.integers(0, 2), st.lists(st.integers(0, 3), min_size=1, max_size=4), st.data())
def test_concatenated_sources_read_as_numpy_does(axis, lengths, data):
    rng, frame = np.random.default_rng(0), (2, 3)
    arrays = [rng.random((*frame[:axis], *[n] * (n > 0), *frame[axis:])) for n in lengths]
    whole = np.concatenate([a if a.ndim > 2 else np.expand_dims(a, axis) for a in arrays], axis)
    parts = [Source(a.shape, a.dtype, a.__getitem__, a.shape) for a in arrays]
    key = tuple(data.draw(st.slices(length)) for length in whole.shape)
    np.testing.assert_array_equal(concatenated(parts, frame, axis)[key], whole[key])
