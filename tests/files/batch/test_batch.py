import csv
import os
import shutil
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from helpers import read_images
from PIL import Image as Pillow

import napari_nlden as nlden
from napari_nlden.files import provenance
from napari_nlden.files.batch import job
from napari_nlden.files.batch.options import Options
from napari_nlden.files.batch.report import REPORT_NAME, Record, latest_report, write_report
from napari_nlden.files.batch.run import denoise_files
from napari_nlden.files.image import Image
from napari_nlden.files.writing import write_image

COPY = Options("fast", strength=0)


def noisy(seed, shape=(40, 48)):
    return np.random.default_rng(seed).poisson(np.linspace(5, 90, shape[-1]), shape).astype("u2")


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "données brutes"
    folder.mkdir()
    for seed, name in enumerate(["a.tif", "b ü.tif"]):
        tifffile.imwrite(folder / name, noisy(seed))
    return folder


@pytest.fixture
def out(tmp_path):
    return tmp_path / "résultats 1.0"


def statuses(records):
    return [record.status for record in records]


def report(out):
    with (out / REPORT_NAME).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("format", ["tiff", "zarr"])
def test_the_result_is_that_of_denoise_with_the_files_metadata(
    tmp_path, out, monkeypatch, lazy, format
):
    monkeypatch.setattr(job, "IN_MEMORY_BYTES", 0 if lazy else 2**20)
    stack = noisy(0, (2, 5, 40, 48))
    image = Image(stack, "CZYX", (None, 300, 0.1, 0.1), (None, "nm", "µm", "µm"))
    write_image(tmp_path / "a.ome.tif", image)
    (record,) = denoise_files([tmp_path / "a.ome.tif"], out, Options("fast", format=format))
    expected = nlden.denoise(stack, "fast", axes="CZYX", spacing=(0.3, 0.1, 0.1))
    result = read_images(record.output)[0].sorted(*"CZYX")
    np.testing.assert_allclose(result.data, expected, atol=0.01)
    made = provenance.read(record.output)
    assert (made["model"], made["version"]) == ("fast", nlden.__version__)
    assert len(record.noise.split()) == 2


def test_the_inputs_type_on_request(folder, out):
    (record,) = denoise_files([folder / "a.tif"], out, Options("fast", dtype="input"))
    expected = np.rint(nlden.denoise(noisy(0), "fast")).astype(np.uint16)
    np.testing.assert_array_equal(tifffile.imread(record.output), expected, strict=True)


def test_a_channel_without_noise_is_pointed_out(tmp_path, out):
    write_image(tmp_path / "a.tif", Image(np.stack([noisy(0), 0 * noisy(0) + 7]), "CYX"))
    (record,) = denoise_files([tmp_path / "a.tif"], out, Options("fast"))
    assert "channel 2, no noise was found" in record.verdict.lower()


def test_what_fiji_shows_is_handed_on(tmp_path):
    shown = {
        "Labels": ["first", "second"],
        "LUTs": list(np.random.default_rng(0).integers(0, 256, (2, 3, 256), np.uint8)),
        "Ranges": (0.0, 50.0, 5.0, 90.0),
        "Overlays": [b"Iout" + bytes(60)] * 2,
        "xorigin": -12.5,
    }
    header = shown | {"axes": "CYX", "Info": "Objective = 63×"}
    tifffile.imwrite(tmp_path / "a.tif", noisy(0, (2, 9, 9)), imagej=True, metadata=header)
    denoise_files([tmp_path / "a.tif"], tmp_path / "b.tif", COPY)
    with tifffile.TiffFile(tmp_path / "b.tif") as tiff:
        np.testing.assert_equal({key: tiff.imagej_metadata[key] for key in shown}, shown)
        assert tiff.imagej_metadata["Info"].endswith("Objective = 63×")


def test_axes_and_spacing_replace_the_files(folder, out):
    tifffile.imwrite(folder / "c.tif", noisy(0, (5, 40, 48)))
    (record,) = denoise_files([folder / "c.tif"], out, COPY)
    assert "give axes such as ZYX" in record.message
    options = replace(COPY, axes="zyx", joint="TZ", spacing={"z": 2, "y": 0.5, "x": 0.5})
    (record,) = denoise_files([folder / "c.tif"], out, options)
    (result,) = read_images(record.output)
    assert (result.axes, result.spacing, record.message) == ("ZYX", (2, 0.5, 0.5), "")


@pytest.mark.parametrize("format", ["tiff", "ome-tiff", "zarr", "png"])
def test_a_rerun_skips_what_is_finished(folder, out, format):
    options = replace(COPY, format=format)
    first, second = denoise_files([folder], out, options)
    written = first.output.stat().st_mtime_ns
    shutil.rmtree(second.output) if second.output.is_dir() else second.output.unlink()
    moved = folder.rename(folder.with_name("moved"))
    assert statuses(denoise_files([moved], out, options)) == ["skipped", "done"]
    assert first.output.stat().st_mtime_ns == written


@pytest.mark.parametrize(
    "change",
    [
        {"model": replace(nlden.Model.preset("fast"), lam=0.123)},
        {"strength": 0.5},
        {"dtype": "input"},
        {"joint": "YX"},
        {"axes": "XY"},
        {"spacing": {"X": 2.0}},
    ],
)
def test_another_model_or_option_redoes_the_files_in_place(folder, out, change):
    before = denoise_files([folder], out, COPY)
    after = denoise_files([folder], out, replace(COPY, **change))
    assert statuses(after) == ["done", "done"]
    assert [record.output for record in after] == [record.output for record in before]


def test_a_changed_input_or_a_damaged_result_is_redone(folder, out):
    denoise_files([folder], out, COPY)
    times = (folder / "a.tif").stat()
    tifffile.imwrite(folder / "a.tif", noisy(7))
    os.utime(folder / "a.tif", ns=(times.st_atime_ns, times.st_mtime_ns))
    os.truncate(out / "b ü.tif", 3000)
    assert statuses(denoise_files([folder], out, COPY)) == ["done", "done"]
    np.testing.assert_array_equal(tifffile.imread(out / "a.tif"), noisy(7))
    np.testing.assert_array_equal(tifffile.imread(out / "b ü.tif"), noisy(1))


def test_a_large_input_is_known_by_its_time_of_change(folder, out, monkeypatch):
    monkeypatch.setattr(provenance, "_HASHED_BYTES", 0)
    denoise_files([folder], out, COPY)
    os.utime(folder / "a.tif", (1e9, 1e9))
    assert statuses(denoise_files([folder], out, COPY)) == ["done", "skipped"]


def test_colliding_names_are_kept_apart_in_any_case_and_across_runs(folder, tmp_path, out):
    Pillow.fromarray(noisy(2)).save(folder / "a.png")
    others = [tmp_path / "upper" / "A.TIF", tmp_path / "decomposed" / "b u\u0308.tif"]
    later = tmp_path / "later" / "a.tif"
    for seed, path in enumerate([*others, later], 3):
        write_image(path, Image(noisy(seed), "YX"))
    records = denoise_files([folder, *others], out, COPY) + denoise_files([later], out, COPY)
    names = {record.output.name.lower().replace("u\u0308", "ü") for record in records}
    assert len(names) == len(records) == 6
    for record in records:
        np.testing.assert_array_equal(
            tifffile.imread(record.output), read_images(record.source)[0].data
        )
    assert statuses(denoise_files([folder, *others, later], out, COPY)) == ["skipped"] * 6


def test_each_series_gets_a_file(tmp_path):
    with tifffile.TiffWriter(tmp_path / "two.tif") as tiff:
        tiff.write(noisy(0))
        tiff.write(noisy(1, (9, 9)))
    records = denoise_files([tmp_path / "two.tif"], tmp_path / "out.tif", COPY)
    assert [record.output.name for record in records] == ["out_s1.tif", "out_s2.tif"]
    np.testing.assert_array_equal(tifffile.imread(records[1].output), noisy(1, (9, 9)))


def test_inputs_and_other_peoples_files_are_never_overwritten(folder, out):
    write_image(folder / "c.zarr", Image(noisy(2), "YX"))
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    for inputs, output in [
        ([folder], folder),
        ([folder], folder / ".." / folder.name),
        ([folder], folder / "c.zarr" / "0"),
        ([folder / "a.tif"], folder / "a.tif"),
        ([folder / "c.zarr"], folder / "c.zarr"),
    ]:
        with pytest.raises(ValueError, match="input"):
            denoise_files(inputs, output, COPY)
    assert denoise_files([folder / "a.tif"], folder, COPY)[0].output == folder / "a_2.tif"
    assert before == {path: path.read_bytes() for path in before}
    out.mkdir()
    (out / "a.tif").write_text("mine")
    denoise_files([folder], out, COPY)
    assert (out / "a.tif").read_text() == "mine"


def test_subfolders_are_mirrored_but_not_the_output_nor_hidden_files(folder):
    write_image(folder / "day 2" / "a.tif", Image(noisy(2), "YX"))
    (folder / "._a.tif").write_text("a resource fork")
    assert statuses(denoise_files([folder], folder / "out", COPY)) == ["done", "done", "left out"]
    denoise_files([folder], folder / "out", COPY, recursive=True)
    records = denoise_files([folder], folder / "out", COPY, recursive=True)
    assert statuses(records) == ["skipped"] * 3
    assert records[-1].output == folder / "out" / "day 2" / "a.tif"


def test_a_failure_is_reported_and_does_not_stop_the_rest(folder, out):
    (folder / "a.tif").write_bytes((folder / "a.tif").read_bytes()[:900])
    tifffile.imwrite(folder / "a mask.tif", noisy(0) > 9)
    fractions = []
    records = denoise_files([folder], out, COPY, progress=fractions.append)
    assert [row["status"] for row in report(out)] == ["failed", "failed", "done"]
    assert "cut short" in records[0].message
    assert sorted(path.name for path in out.iterdir()) == ["b ü.tif", REPORT_NAME]
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1


def test_a_cancel_passes_through_and_keeps_what_is_done(folder, out):
    stop = ValueError("cancelled")

    def cancel(fraction):
        if fraction > 0.6:
            raise stop

    with pytest.raises(ValueError, match="cancelled") as caught:
        denoise_files([folder], out, Options("fast"), workers=1, progress=cancel)
    assert caught.value is stop
    assert [row["status"] for row in report(out)] == ["done"]
    assert sorted(path.name for path in out.iterdir()) == ["a.tif", REPORT_NAME]


@pytest.mark.parametrize("text", ["=1+1", "+a", "-a", "@a", " =a", "\t=a", '=a,"b";\n=c'])
def test_no_cell_of_the_report_is_a_formula(tmp_path, text):
    record = Record(Path(text), None, "failed", text, series=text, model=text)
    write_report(tmp_path / REPORT_NAME, [record])
    (row,) = report(tmp_path)
    assert {row[name] for name in ("source", "message", "series", "model")} == {"'" + text}


@pytest.mark.parametrize(
    ("output", "options", "message"),
    [
        ("out.tif", {}, "give a folder"),
        ("out.jpg", {}, "end the name in one of"),
        ("out", {"model": "fats"}, "neither a preset"),
        ("out", {"axes": "YXW"}, "holds 'W'"),
        ("out", {"joint": "C"}, "channel axis"),
        ("out", {"strength": float("nan")}, "finite number"),
        ("out", {"format": "jpeg"}, "choose from"),
    ],
)
def test_what_would_fail_for_every_file_is_refused_first(
    folder, tmp_path, output, options, message
):
    with pytest.raises(ValueError, match=message):
        denoise_files([folder], tmp_path / output, Options(**options))
    assert not (tmp_path / output).exists()


def test_a_folder_gives_every_image_and_names_the_rest(folder, out):
    tifffile.imwrite(folder / "a.stk", noisy(2))
    np.save(folder / "c.npy", noisy(3))
    np.save(folder / "c_seg.npy", {"masks": 1})
    (folder / "notes.txt").touch()
    (folder / "day 2").mkdir()
    denoise_files([folder], out, COPY)
    rows = {
        Path(row["source"]).name: Path(row["output"]).name or row["status"] for row in report(out)
    }
    results = {"a.tif": "a.tif", "a.stk": "a_stk.tif", "b ü.tif": "b ü.tif", "c.npy": "c.tif"}
    assert rows == results | dict.fromkeys(["c_seg.npy", "notes.txt", "day 2"], "left out")
    assert statuses(denoise_files([folder / "c_seg.npy"], out, COPY)) == ["failed"]


@pytest.mark.parametrize("lazy", [False, True])
def test_counts_that_rounding_removes_are_pointed_out(tmp_path, out, monkeypatch, lazy):
    monkeypatch.setattr(job, "IN_MEMORY_BYTES", 0 if lazy else 2**20)
    sparse = np.random.default_rng(0).poisson(0.2, (40, 48)).astype("u2")
    write_image(tmp_path / "a.tif", Image(np.stack([noisy(0), sparse]), "CYX"))
    (record,) = denoise_files([tmp_path / "a.tif"], out, Options("fast", dtype="input"))
    lost = tifffile.imread(record.output)[1].sum() / sparse.sum() - 1
    assert f"total signal by {lost:+.0%} in channel 2;" in record.message


def test_a_noisy_alpha_of_8_bits_is_pointed_out(tmp_path, out):
    tifffile.imwrite(tmp_path / "a.tif", noisy(0, (20, 20, 4)).astype("u1"), photometric="rgb")
    assert "give the axes YXC" in denoise_files([tmp_path / "a.tif"], out, COPY)[0].message


def test_a_skipped_result_keeps_its_verdict_and_notes(tmp_path, out):
    tifffile.imwrite(tmp_path / "a.tif", noisy(0, (2, 40, 48)))
    first, again = (denoise_files([tmp_path / "a.tif"], out, Options("fast"))[0] for _ in "ab")
    assert (again.status, report(out)[0]["verdict"]) == ("skipped", first.verdict)
    assert provenance.read(first.output)["verdict"] == first.verdict != ""
    assert "does not name its axes" in again.message


def test_a_result_saved_from_napari_is_someone_elses_file(folder, out):
    write_image(out / "a.tif", Image(noisy(5), "YX"), provenance={"source": "a layer"})
    assert denoise_files([folder], out, COPY)[0].output == out / "a_2.tif"


def test_small_files_run_side_by_side(folder, out, monkeypatch):
    both, run = threading.Barrier(2, timeout=60), job.Job.run
    monkeypatch.setattr(job.Job, "run", lambda *given: (both.wait(), run(*given))[1])
    records = denoise_files([folder], out, Options("fast"), workers=2)
    for seed, record in enumerate(records):
        expected = nlden.denoise(noisy(seed), "fast")
        np.testing.assert_allclose(tifffile.imread(record.output), expected, atol=0.01)


def test_a_report_that_is_open_in_excel_does_not_fail_the_batch(folder, out, monkeypatch):
    denoise_files([folder], out, COPY)
    os.utime(out / REPORT_NAME, (1e9, 1e9))
    move = Path.replace

    def refuse(draft, target):
        if target.name == REPORT_NAME:
            raise PermissionError(13, "Access is denied")
        return move(draft, target)

    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.warns(UserWarning, match=r"locked.* is nlden-report-2\.csv"):
        denoise_files([folder], out, COPY)
    assert latest_report(out).read_text("utf-8").count("skipped") == 2


@pytest.mark.parametrize("cut", [False, True])
def test_a_named_output_is_no_other_file_of_the_set(tmp_path, cut):
    paths = [tmp_path / f"A&B_c{c}.ome.tif" for c in range(2)]
    planes = "".join(
        f'<TiffData FirstC="{c}"><UUID FileName="A&amp;B_c{c}.ome.tif">urn:{c}</UUID></TiffData>'
        for c in range(2)
    )
    for c, path in enumerate(paths):
        xml = (
            f'<?xml version="1.0"?><OME UUID="urn:{c}"><Image><Pixels DimensionOrder="XYZCT" '
            f'SizeX="48" SizeY="40" SizeZ="1" SizeC="2" SizeT="1">{planes}</Pixels></Image></OME>'
        )
        tifffile.imwrite(path, noisy(c), description=xml, metadata=None)
    paths[1].write_bytes(before := paths[1].read_bytes()[: 1500 if cut else None])
    with pytest.raises(ValueError, match="is raw data"):
        denoise_files(paths[:1], paths[1], COPY)
    assert paths[1].read_bytes() == before


@pytest.mark.parametrize(
    "header",
    [{"software": "Prairie View"}, {"extratags": [(51123, "s", 0, '{"Frame": 0}', True)]}],
)
def test_a_named_output_is_no_file_of_a_microscope(folder, header):
    tifffile.imwrite(path := folder / "c.tif", noisy(2), **header)
    with pytest.raises(ValueError, match="is raw data"):
        denoise_files([folder / "a.tif"], path, COPY)


def test_a_named_output_may_be_an_imagej_file_or_an_ome_tiff_of_ours(folder):
    tifffile.imwrite(folder / "c.tif", noisy(2), imagej=True)
    write_image(folder / "c.ome.tif", Image(noisy(2), "YX"))
    for name in ("c.tif", "c.ome.tif"):
        assert statuses(denoise_files([folder / "a.tif"], folder / name, COPY)) == ["done"]
