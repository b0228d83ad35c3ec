"""The recipes run from scratch, read none of the shipped weights, and resume."""

import argparse
import json

import numpy as np
import pytest
from scipy import ndimage

import napari_nlden as nlden
from napari_nlden.compute import ratio as shared_kernel
from napari_nlden.compute import weights
from napari_nlden.compute.joining import network
from napari_nlden.compute.model import definition
from napari_nlden.compute.noise import mlp
from recipes import data, known_noise, movies, noise, presets, ratio, runs
from recipes.joining.lessons import lesson

# Of each folder a file to train on, and where it has them one that is held out or has no source.
NAMES = "fmd_WideField_BPAE_B_1", "hagen_nucleus", "w2s_001_0", "w2s_005_2", "nuclei_dapi"
NAMES += "nuclei_pcna", "colloids_dense_confocal"
FEW = {path: row for path, row in data.sources().items() if path.stem in NAMES}


@pytest.fixture(autouse=True)
def no_shipped_weights(monkeypatch, tmp_path):
    def refuse(*given):
        raise AssertionError("a recipe has read what another one wrote")

    for owner in (mlp, network, shared_kernel):
        monkeypatch.setattr(owner, "trained", refuse)
    monkeypatch.setattr(definition, "_preset", refuse)
    monkeypatch.setattr(runs, "_BUILD", tmp_path / "build")
    monkeypatch.setattr(data, "DATA", None)
    monkeypatch.setattr(data, "sources", lambda: FEW)
    caches = data.real_pairs, movies._real
    for cache in caches:
        cache.cache_clear()
    yield
    for cache in caches:
        cache.cache_clear()


def test_the_guard_against_shipped_weights_works():
    with pytest.raises(AssertionError, match="another one"):
        nlden.denoise(np.random.default_rng(0).random((32, 32)), data.frozen_model())


@pytest.mark.parametrize(
    ("recipe", "files"),
    [(noise, ["noise.npz"]), (presets, ["auto.json", "fast.json"]), (ratio, ["ratio.json"])],
    ids=["noise", "presets", "ratio"],
)
def test_a_quick_run_writes_files_for_the_inputs_of_those_that_ship(recipe, files, tmp_path):
    recipe.main(["--quick", "--output", str(tmp_path / "out")])
    for name in files:
        ours, shipped = (
            json.loads(weights.card_of(folder / name).read_text("utf-8"))
            for folder in (tmp_path / "out", weights.FOLDER)
        )
        assert ours["inputs"] == shipped["inputs"]
        assert ours["command"] == f"python -m {recipe.__name__} --quick"
        assert ours["data"] == "simulated stand-ins"
        assert np.isfinite(list(ours["validation"].values())).all()
    assert not list((tmp_path / "build" / "unfinished").iterdir())


def test_a_lesson_for_the_joining_depends_on_its_number_alone():
    first, again, other = map(lesson, (1, 1, 2))
    np.testing.assert_array_equal(first.evidence.miss, again.evidence.miss)
    for one in (first, other):
        known = one.in_single_precision()
        assert np.std((known.miss - one.wanted) / known.deviation) == pytest.approx(1, abs=0.25)


def run(output, quick=True):
    return runs.Run("noise", argparse.Namespace(quick=quick, output=output), ["clean"])


def test_a_stopped_run_goes_on_unless_the_code_has_changed(tmp_path, monkeypatch):
    assert run(tmp_path).stage("first", lambda: 1) == 1
    assert run(tmp_path).stage("first", lambda: 2) == 1
    assert run(tmp_path, quick=False).stage("first", lambda: 3) == 3
    monkeypatch.setattr(runs, "_code", lambda: [b"other"])
    assert run(tmp_path).stage("first", lambda: 4) == 4


@pytest.mark.parametrize("quick", [True, False])
def test_stand_ins_are_never_trained_into_the_package(quick):
    with pytest.raises(SystemExit, match="NLDEN_DATA"):
        run(weights.FOLDER, quick)


def test_only_files_with_a_recorded_source_are_trained_on():
    assert any(name.stem.startswith("hagen") for name in data.listed("pairs/train/noisy"))
    for folder in (*data.PLANE_FOLDERS, *data.STACK_FOLDERS):
        rows = [data.sources()[path] for path in data.training_files(folder)]
        assert rows and all("not recorded" not in (row["path"], row["crop"]) for row in rows)


@pytest.mark.parametrize("width", [0, 1.5])
def test_the_known_noise_is_the_true_one(width):
    rng = np.random.default_rng(0)
    clean = np.tile(np.linspace(5, 200, 256), (256, 1))
    noisy, clean = (ndimage.gaussian_filter(x, width) for x in (rng.poisson(clean) / 1, clean))
    share = 1 / (4 * np.pi * width**2) if width else 1
    found = known_noise.measured(noisy, clean, halvings=1)
    np.testing.assert_allclose(found.variance([30, 170]), [30 * share, 170 * share], rtol=0.15)
    assert (found.coarser is not None) == (found.spectrum[0, 1] > 10) == bool(width)
