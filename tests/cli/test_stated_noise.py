"""``--noise``, ``--remove-defects`` and ``--purpose``, and what the record says of them."""

from pathlib import Path

import numpy as np
import pytest
import tifffile

import napari_nlden as nlden
from napari_nlden.cli import main
from napari_nlden.files import provenance
from napari_nlden.files.batch import job
from napari_nlden.files.image import Image
from napari_nlden.files.writing import write_image
from napari_nlden.stacks import noise as stack_noise

ONE, OTHER = (nlden.samples.fluorescence_pair(64, seed)[0] for seed in (0, 1))
TWO = np.stack([ONE, 2 * OTHER])
MASK = np.kron(np.eye(4, dtype=np.uint8), np.full((16, 16), 255, np.uint8))


@pytest.fixture(autouse=True)
def images(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, image in {"one": ONE, "other": OTHER, "two": TWO, "mask": MASK}.items():
        write_image(Path(f"{name}.tif"), Image(image, "CYX"[-image.ndim :]))
    tifffile.imwrite("flat.tif", 0 * ONE)
    Path("cut.tif").write_bytes(b"II*\0")


def denoise(line):
    return main(["denoise", "--model=fast", *line.split()])


@pytest.mark.parametrize(
    ("text", "noise", "recorded"),
    [
        ("white", lambda: "white", "white"),
        ("4.5", lambda: 4.5, 4.5),
        ("4.5,12", lambda: [4.5, 12], [4.5, 12]),
        ("other.tif", lambda: nlden.estimate_noise(OTHER), None),
        ("two.tif", lambda: nlden.estimate_noise(TWO, axes="CYX"), None),
    ],
)
def test_the_result_is_pythons_and_its_record_says_how(tmp_path, text, noise, recorded):
    given = text if recorded else tmp_path / text
    assert denoise(f"two.tif -o b.tif --remove-defects --noise {given}") == 0
    expected = nlden.denoise(TWO, "fast", axes="CYX", noise=noise(), remove_defects=True)
    np.testing.assert_array_equal(tifffile.imread("b.tif"), expected)
    record = provenance.read(Path("b.tif"))
    assert record["noise_from"] == recorded if recorded else record["noise_from"]["source"] == text
    assert record["remove_defects"] and tmp_path.name not in str(record)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *((f"--noise={x}", "above 0") for x in ("0", "-1", "nan", "inf", "pink", "", "3,", "1e40")),
        ("--noise absent.tif", "absent.tif: no such file"),
        ("--noise cut.tif", "cannot read cut.tif"),
        ("--noise mask.tif", "mask.tif is a mask or free of noise"),
        ("--noise flat.tif", "flat.tif is a mask or free of noise"),
        ("--noise two.tif", "2 channels, but one.tif has 1"),
        ("--noise 1,2,3", "3 channels, but one.tif has 1"),
        ("--noise white --model paper.json", "own units"),
        ("--remove-defects --model paper.json", "own units"),
        ("--noise other.tif -o other.tif", "would change the reference"),
    ],
)
def test_nonsense_is_one_line_and_writes_nothing(capsys, options, message):
    nlden.Model.paper(patch_radius=1).save("paper.json")
    assert denoise(f"one.tif -o out {options}") == 1
    (error,) = capsys.readouterr().err.splitlines()
    assert message in error and not Path("out").exists()


def test_a_change_makes_results_again(capsys):
    def status(options):
        assert denoise(f"one.tif -o out {options}") == 0
        return capsys.readouterr().out.partition(":")[0]

    for options in ("", "--remove-defects", "--noise white", "--noise 3", "--noise other.tif"):
        assert (status(options), status(f"{options} --workers 1")) == ("done", "skipped")
    tifffile.imwrite("other.tif", OTHER.T)
    assert status("--noise other.tif") == "done"


def test_a_record_without_the_new_keys_counts_as_the_defaults(capsys):
    denoise("one.tif -o b.tif -q")
    record = provenance.read(Path("b.tif"))
    assert record.pop("noise_from") == "estimate"
    del record["remove_defects"], record["also_removed"]
    write_image(Path("b.tif"), Image(ONE, "YX"), provenance=record)
    denoise("one.tif -o b.tif")
    assert capsys.readouterr().out.startswith("skipped")


def test_a_reference_is_estimated_once_and_never_replaced(monkeypatch):
    denoise("one.tif -o out --strength 0")
    before, calls, estimate = Path("out/one.tif").read_bytes(), [], stack_noise.estimate_noise
    monkeypatch.setattr(
        stack_noise, "estimate_noise", lambda *x, **y: calls.append(0) or estimate(*x, **y)
    )
    assert denoise("one.tif two.tif -o out --noise out/one.tif") == 0
    assert Path("out/one.tif").read_bytes() == before and len(calls) == 1


@pytest.mark.parametrize("lazy", [False, True])
def test_a_mask_and_what_else_was_removed_are_told(monkeypatch, capsys, lazy):
    monkeypatch.setattr(job, "IN_MEMORY_BYTES", 0 if lazy else 2**20)
    assert denoise("one.tif mask.tif -o out --remove-defects") == 0
    for text in (capsys.readouterr().out, Path("out/nlden-report.csv").read_text("utf-8")):
        assert text.count("looks like a mask") == 1
    assert "hot pixels and cosmic rays" in provenance.read(Path("out/one.tif"))["also_removed"][0]


def test_a_purpose_is_recorded_and_another_one_makes_the_result_again(capsys):
    for purpose in ("view", "ratio"):
        assert denoise(f"two.tif -o out --purpose {purpose}") == 0
        expected = nlden.denoise(TWO, "fast", axes="CYX", purpose=purpose)
        np.testing.assert_array_equal(tifffile.imread("out/two.tif"), expected)
        assert provenance.read(Path("out/two.tif"))["purpose"] == purpose
    assert denoise("one.tif -o out --purpose ratio") == 1
    assert "one.tif: the purpose 'ratio' needs two or more channels" in capsys.readouterr().err
