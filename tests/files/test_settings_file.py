import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

import napari_nlden as nlden
from napari_nlden.cli import main
from napari_nlden.files import provenance, settings_file
from napari_nlden.files.reading import open_images

HERE = Path(__file__).parent
HEAD = {"format": "napari-nlden settings", "version": 1}
TWO = np.stack([nlden.samples.fluorescence_pair(64, seed)[0] for seed in (0, 1)])


@pytest.fixture(autouse=True)
def raw(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    header = {"axes": "CYX", "unit": "um"}
    tifffile.imwrite("raw.tif", TWO, imagej=True, resolution=(4, 4), metadata=header)


def run(line):
    return main(["denoise", *line.split()])


def test_a_file_of_version_1_opens_whole():
    options, notes, _ = settings_file.read(HERE / "settings_version_1.json")
    assert options == settings_file.Options(
        model=nlden.Model.preset("fast"),
        purpose="measure",
        strength=(1.0, 0.5),
        joint="TZYX",
        noise=(4.5, 12.0),
        remove_defects=True,
        axes="CYX",
        stack="T",
        dtype="input",
        format="zarr",
        assess=True,
    )
    assert not notes


@pytest.mark.parametrize("name", ["first.tif", "first.ome.tif", "first.ome.zarr", "lab.json"])
def test_a_run_is_repeated_from_its_settings_or_its_result_without_its_model_file(name):
    replace(nlden.Model.preset("fast"), lam=2.5, name="mine").save("mine.json")
    first = name if name != "lab.json" else "first.tif"
    given = "--model mine.json --strength 1.5,0.5 --purpose measure --noise white --remove-defects"
    assert run(f"raw.tif -o {first} {given} --save-settings lab.json") == 0
    Path("mine.json").unlink()
    assert run(f"raw.tif -o again.tif --settings {name}") == 0
    assert_array_equal(tifffile.imread("again.tif"), nlden.imread(first))
    in_python = nlden.denoise(TWO, axes="CYX", **nlden.load_settings(name))
    assert_array_equal(in_python, nlden.imread(first))


def test_flags_override_the_file_and_plain_images_draw_no_complaint(capsys):
    nlden.save_settings("a.json", "fast", joint="TZYX", strength=2, noise=7, remove_defects=True)
    assert (
        run("raw.tif -o b.tif --settings a.json --strength 1 --noise estimate --no-remove-defects")
        == 0
    )
    assert_array_equal(tifffile.imread("b.tif"), nlden.denoise(TWO, "fast", axes="CYX"))
    assert "axis to join" not in capsys.readouterr().out


def test_a_batch_with_its_own_saved_settings_is_found_finished(capsys):
    run("raw.tif -o out --model fast --strength 1,2 --save-settings a.json")
    run("raw.tif -o out --settings a.json")
    assert "0 done, 1 skipped" in capsys.readouterr().out


def test_a_results_pixel_size_is_never_given_to_another_image(capsys):
    run("raw.tif -o a.tif --model fast --spacing Y=9,X=9")
    run("raw.tif -o b.tif --settings a.tif")
    assert open_images("b.tif")[0].pixel_size() == (0.25, 0.25)
    assert "voxel size" in capsys.readouterr().err


def test_the_noises_reference_moves_with_the_settings():
    Path("lab").mkdir()
    tifffile.imwrite("lab/dark.tif", TWO[1])
    nlden.save_settings("lab/a.json", noise="lab/dark.tif")
    Path("lab").rename("moved")
    assert nlden.load_settings("moved/a.json")["noise"].sigma == nlden.estimate_noise(TWO[1]).sigma
    with pytest.raises(ValueError, match="its image's path"):
        nlden.save_settings("b.json", noise=nlden.estimate_noise(TWO[1]))


@pytest.mark.parametrize("release", ["0_1_0", "0_2_0", "0_3_0"])
def test_results_of_earlier_releases_serve(release):
    path = HERE.parent / f"release_{release}" / "result.tif"
    record = provenance.read(path)
    options = settings_file.read(path, model="fast").options
    assert (options.strength, options.stack) == (record["strength"], record.get("stack"))


@pytest.mark.parametrize(
    ("document", "words"),
    [
        ("", "not valid JSON"),
        ("[]", "not a settings file"),
        ('{"format": "napari-nlden model"}', "give it as the model"),
        ('{"format": "napari-nlden settings", "version": 1, "joint": "", "joint": ""}', "twice"),
        ({"version": None}, "version is null"),
        ({"version": 2}, "upgrade"),
        ({"strenght": 1}, "strenght is no setting"),
        ({"strength": "1,5"}, 'strength is "1,5"'),
        ({"strength": True}, "strength is true"),
        ({"strength": [1, -1]}, "from 0"),
        ({"strength": []}, "strength"),
        ({"strength": [1, 2], "purpose": "ratio"}, "one strength for all"),
        ({"purpose": "print"}, "purpose"),
        ({"joint": "CYX"}, "channel axis"),
        ({"noise": [4, None]}, "noise is"),
        ({"noise": "pink"}, "noise is"),
        ({"remove_defects": "no"}, "true or false"),
        ({"model": "best"}, "neither a preset"),
        ({"model": {"lam": 1}}, "in the model"),
        ({"dtype": "uint8"}, "dtype is"),
        ({"output_format": "jpg"}, "output_format must"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(document, words, capsys):
    Path("a.json").write_text(
        document if isinstance(document, str) else json.dumps(HEAD | document)
    )
    assert run("raw.tif -o out --settings a.json") == 1
    said = capsys.readouterr().err
    assert "a.json" in said and words in said and not Path("out").exists()


def test_a_raw_image_has_no_settings_and_only_settings_are_replaced():
    with pytest.raises(ValueError, match="no result of napari-nlden"):
        nlden.load_settings("raw.tif")
    nlden.Model.paper().save("model.json")
    for name in ("raw.tif", "model.json"):
        before = Path(name).read_bytes()
        assert run(f"raw.tif -o out --save-settings {name}") == 1
        assert Path(name).read_bytes() == before and not Path("out").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_notepad_has_saved_opens(encoding):
    Path("a.json").write_text(
        json.dumps(HEAD | {"strength": 2}, indent=1), encoding, newline="\r\n"
    )
    assert nlden.load_settings("a.json")["strength"] == 2


def test_each_channel_gets_its_strength_and_its_verdict():
    result = nlden.denoise(TWO, "fast", axes="CYX", strength=np.array([0, 1.5]))
    assert_array_equal(result, [TWO[0], nlden.denoise(TWO[1], "fast", strength=1.5)])
    run("raw.tif -o a.tif --model fast --strength 0,4")
    assert "In channel 2, what was removed holds" in provenance.read(Path("a.tif"))["verdict"]
    with pytest.raises(ValueError, match="3 entries, but the image has 2 channels"):
        nlden.denoise(TWO, axes="CYX", strength=[1, 1, 1])
