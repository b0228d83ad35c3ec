import json
import re
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_nlden import Model
from napari_nlden.compute import Component, Filter, Pixel, Position, Ranked, Solver, Window
from napari_nlden.compute.model import storage
from napari_nlden.compute.model.parts import LIMITS, Profile, Wiener

TAPS = np.arange(9).reshape(3, 3) / 7
EVERY_KIND = Model(
    (
        Window((Pixel(0, -1), Ranked(2), Component(1)), weight=0.1),
        Window((Filter(TAPS, TAPS.T), Position("x", 1 / 3)), support=((0, 1, 0.7), (1, -1, 0.2))),
    ),
    sigma=1e-9,
    lam=np.pi,
    mu=0,
    name='Zoë\'s "µ" model',
    units="noise",
    reference_size=8500,
)
WITH_WIENER = Model(
    (Window((Filter(pilot=TAPS),), width=1.5, support=((0, 1, 0.4), (1, 0, 0.4))),),
    sigma=1.0,
    lam=0.7,
    mu=1.0,
    units="stabilised",
    padding="mirror",
    wiener=Wiener(np.arange(-16, 16).reshape(2, 16) / 8, ((-2, 2), (-1.5, 1.5))),
    solver=Solver(tol=0.03, preconditioner=None, basis=None, rtol=0.02),
)
PROFILE = Profile(((100, 9, 9), (400, 800.5, 700)), 2.5, np.tile((0.5, 1.5), (16, 8)))
MEASURED = replace(WITH_WIENER, spots=0.5, noises=(PROFILE,))


@pytest.mark.parametrize(("name", "model"), [("every_kind", EVERY_KIND), ("wiener", WITH_WIENER)])
def test_version_1_files_keep_their_meaning(name, model):
    # Saved by the first release. Never write them again: users have files like them.
    assert Model.load(Path(__file__).with_name("version_1") / f"{name}.json") == model


def test_a_file_has_the_lowest_version_that_holds_it():
    written = Path(__file__).with_name("version_1") / "wiener.json"
    assert storage.dumps(WITH_WIENER) == written.read_text()
    for change in ({"spots": 1}, {"noises": [PROFILE]}):
        assert storage.to_dict(replace(WITH_WIENER, **change))["version"] == 2


def test_a_saved_model_loads_exactly(tmp_path):
    for model in (EVERY_KIND, WITH_WIENER, MEASURED, Model.paper(), Model.preset("paper")):
        model.save(tmp_path / "model.json")
        assert Model.load(tmp_path / "model.json") == model
        assert json.loads((tmp_path / "model.json").read_bytes()) == storage.to_dict(model)


@given(st.floats(1e-300, 1e300), st.text())
def test_any_number_and_name_survive(tmp_path_factory, sigma, name):
    path = tmp_path_factory.getbasetemp() / "any.json"
    model = replace(EVERY_KIND, sigma=sigma, name=name)
    model.save(path)
    assert Model.load(path) == model


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_file_saved_again_by_notepad_loads_the_same(tmp_path, encoding):
    path = tmp_path / "model.json"
    path.write_text(storage.dumps(EVERY_KIND), encoding=encoding, newline="\r\n")
    assert Model.load(path) == EVERY_KIND


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 3, "stages": []', "version is 3, but .* upgrade"),
        ('"version": 1', '"version": 0', "version is 0"),
        ('"version": 1,', "", "version is missing"),
        ('"version": 1', '"version": 1, "version": 1', "version is given twice"),
        ("napari-nlden model", "other", "not a model file"),
        ('"sigma": 1e-09,', "", "sigma is missing"),
        ('"sigma": 1e-09', '"sigma": NaN', "sigma is NaN"),
        ('"sigma": 1e-09', '"sigma": 1e999', "sigma is Infinity"),
        ('"sigma": 1e-09', '"sigma": 1' + "0" * 400, "sigma is 1000"),
        ('"sigma": 1e-09', '"sigma": "40"', 'sigma is "40"; it must be a finite number'),
        ('"sigma": 1e-09', '"sigma": true', "sigma is true"),
        ('"sigma": 1e-09', '"sigma": -1', "sigma is -1.0"),
        ('"sigma": 1e-09', '"sigma": 0,5', "not valid JSON at line 5"),
        ('"sigma": 1e-09', '"sigma": 1, "sigma": 2', "sigma is given twice"),
        ('"sigma"', '"sgima"', "sgima is no field; choose from .*sigma"),
        ('"dy": 0', '"dy": 0.5', r"windows\[0\].features\[0\].dy is 0.5"),
        ('"dy": 0', '"dy": 1000', r"in windows\[0\].features\[0\], dy is 1000"),
        ('"ranked"', '"random"', r'windows\[0\].features\[1\].kind is "random"'),
        ("[0, 1, 0.7]", "[0, 1]", r"windows\[1\].support\[0\] is a list of 2"),
        ("[0, 1, 0.7]", "3", r"windows\[1\].support\[0\] is 3"),
        ('"spline"', '"fft"', 'solver.backend is "fft"; it must be "spline" or'),
        ('"wiener": null', '"wiener": []', "wiener is a list of 0"),
    ],
)
def test_errors_name_the_file_and_the_field(tmp_path, old, new, message):
    path = tmp_path / "edited.json"
    path.write_text(storage.dumps(EVERY_KIND).replace(old, new), encoding="utf-8")
    with pytest.raises(ValueError, match=f"^{re.escape(str(path))}: {message}"):
        Model.load(path)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "not valid JSON"),
        (b"[1, 2]", "not a model file"),
        (b"\x89PNG\r\n\x1a\n", "not UTF-8"),
        (b"[" * 100_000, "nested too deeply"),
        (b" " * (storage.MAX_BYTES + 1), "too large"),
    ],
    ids=["empty", "list", "image", "deep", "large"],
)
def test_other_files_are_refused(tmp_path, data, message):
    (tmp_path / "other.json").write_bytes(data)
    with pytest.raises(ValueError, match=message):
        Model.load(tmp_path / "other.json")


PIXEL = {"kind": "pixel", "dy": 0, "dx": 0}
WIDE = {"kind": "filter", "image": [[1] * 65] * 65}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"windows": [{"features": [PIXEL]}] * 50_000}, "at most 1,409 windows"),
        ({"windows": [{"features": [PIXEL]}] * 1410}, "has 1,410 windows; keep at most 1,409"),
        ({"windows": [{"features": [PIXEL], "support": [[0, 1, 1]] * 10**5}]}, "1,024 support"),
        ({"windows": [{"features": [PIXEL], "support": [[0, 1, 1]] * 600}] * 2}, "1,200 support"),
        ({"windows": [{"features": [PIXEL] * 16, "support": [[0, 1, 1]]}] * 300}, "4,800 features"),
        ({"windows": [{"features": [WIDE]}] * 16}, "67,600 filter taps"),
        ({"noises": [asdict(PROFILE)] * 33}, "33 noises"),
        ({"noises": [asdict(PROFILE) | {"curve": [[2, 1, 1], [1, 1, 1]]}]}, "rising levels"),
        ({"noises": [asdict(PROFILE) | {"curve": []}]}, "1 to 32 rows"),
        ({"noises": [asdict(PROFILE) | {"spectrum": [[1] * 16]}]}, r"noises\[0\], spectrum"),
    ],
)
def test_oversized_models_and_impossible_noise_are_refused(tmp_path, change, message):
    (tmp_path / "odd.json").write_text(json.dumps(storage.to_dict(MEASURED) | change))
    with pytest.raises(ValueError, match=f"odd.json: .*{message}"):
        Model.load(tmp_path / "odd.json")


def test_the_largest_model_of_the_paper_is_within_the_limits(tmp_path):
    model = Model.paper(patch_radius=32)
    model.save(tmp_path / "model.json")
    assert len(Model.load(tmp_path / "model.json").windows) == LIMITS["windows"]


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.json does not exist"):
        Model.load(tmp_path / "absent.json")
    with pytest.raises(FileNotFoundError, match="is not a file"):
        Model.load(tmp_path)
