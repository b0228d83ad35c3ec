"""What release 0.1.0 promised: its names and arguments, and the files that it wrote.

The files beside this one were written by commit 9a76dc0. Never write them again, and never edit
a call below to suit a change.
"""

import json
import shlex
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import npe2
import numpy as np
import pytest
import tifffile

import napari_nlden as nlden
from napari_nlden import compute
from napari_nlden.cli import main
from napari_nlden.files import provenance
from napari_nlden.files.reading import open_images
from napari_nlden.samples import fluorescence_pair, noisy_cell

HERE = Path(__file__).parent
NOISY, CLEAN = fluorescence_pair(size=48, seed=0)


def error(result, clean=CLEAN):
    return np.std(result - clean)


def test_denoise_and_estimate_noise():
    stack = np.random.default_rng(0).poisson(CLEAN, (2, 2, 48, 48))
    fractions = []
    result = nlden.denoise(
        image=stack,
        model="fast",
        axes="CZYX",
        joint="ZYX",
        spacing={"Z": 0.5, "Y": 0.1, "X": 0.1},
        strength=1.1,
        workers=1,
        progress=fractions.append,
    )
    assert (result.dtype, result.shape, fractions[-1]) == (np.float32, stack.shape, 1)
    assert error(result) < error(stack)
    first, second = nlden.estimate_noise(image=stack, axes="CZYX")
    assert first.sigma == pytest.approx(error(stack), rel=0.2)
    assert np.isfinite([second.gain, second.offset, second.read_noise]).all()
    assert second.spectrum.shape == (16, 16)
    assert "standard deviation" in second.describe()
    assert noisy_cell(seed=1)[0].shape == noisy_cell(seed=1)[1].shape


def test_train_save_and_load(tmp_path):
    fractions = []
    fit = nlden.train(
        noisy=[NOISY],
        targets=[CLEAN],
        model="global",
        learn=["lam"],
        validation=([NOISY], [CLEAN]),
        axes="YX",
        workers=1,
        progress=fractions.append,
    )
    assert fit.history[-1] <= fit.history[0]
    assert [score.split for score in fit.scores] == ["training", "validation"]
    assert all(isinstance(note, str) for note in fit.notes)
    assert fractions[-1] == 1
    fit.model.save(path=tmp_path / "mine.json")
    assert nlden.Model.load(path=tmp_path / "mine.json") == fit.model
    assert error(nlden.denoise(NOISY, tmp_path / "mine.json")) < error(NOISY)


def test_models_and_their_parts():
    for name in ("auto", "fast", "global", "paper"):
        assert nlden.Model.preset(name=name).name == name
    assert nlden.Model.paper() == nlden.Model.paper(sigma=40.0, lam=7.48, mu=0.01, patch_radius=5)
    features = [
        compute.Pixel(dy=0, dx=1),
        compute.Ranked(rank=0),
        compute.Component(rank=0),
        compute.Filter(image=[[1.0]], pilot=[[0.5]]),
        compute.Position(axis="y", scale=0.1),
    ]
    solver = compute.Solver(
        backend="spline", tol=1e-4, preconditioner="l2", basis="unitary", rtol=1e-4, maxiter=200
    )
    model = nlden.Model(
        windows=[
            compute.Window(features=features[:3], weight=0.01, width=1),
            compute.Window(features=features[3:], support=[(0, 1, 1.0), (1, 0, 1.0)]),
        ],
        sigma=3,
        lam=1,
        mu=0.2,
        name="mine",
        patch_radius=1,
        units="noise",
        padding="mirror",
        reference_size=None,
        wiener=None,
        solver=solver,
    )
    assert error(nlden.denoise(NOISY, replace(model, mu=0.3))) < error(NOISY)


def test_the_papers_operators():
    image = NOISY[:12, :12].astype(float)
    windows = compute.mutual_information_windows(image=image, patch_radius=1)
    kernel = compute.anova_kernel(
        image=image, windows=windows, sigma=30, backend="dense", tol=1e-4, weights=[1, 1, 1]
    )
    solution = compute.solve(
        kernel=kernel,
        f=image,
        lam=1,
        mu=0.1,
        preconditioner="jacobi",
        basis="unitary",
        rtol=1e-8,
        maxiter=100,
        x0=image,
        progress=lambda fraction: None,
    )
    weights = kernel @ np.eye(image.size)
    matrix = np.eye(image.size) + 0.1 * (np.diag(weights.sum(axis=1)) - weights)
    np.testing.assert_allclose(matrix @ solution.u.ravel(), image.ravel(), rtol=1e-6)
    assert solution.converged
    assert 0 < solution.iterations <= len(solution.residuals)
    low, high = compute.spectral_bounds(kernel=kernel, lam=1, mu=0.1).radius
    assert low <= np.linalg.eigvalsh(matrix)[-1] <= high

    v = np.array([3.0, 4.0])
    q, q_inverse = compute.hermitian_basis(v)
    np.testing.assert_allclose(q_inverse @ (q @ v), v)
    np.testing.assert_allclose(compute.unitary_basis(v).H @ v, [5, 0], atol=1e-12)
    np.testing.assert_allclose(compute.leverage(v, first=2, rest=1) @ v, 2 * v)


def test_every_flag_of_the_command(tmp_path, monkeypatch, capsys):
    from distributed import LocalCluster

    monkeypatch.chdir(tmp_path)
    for name, image in {"noisy/a": NOISY, "clean/a": CLEAN, "in/deep/a": [NOISY, NOISY]}.items():
        Path(name).parent.mkdir(parents=True)
        tifffile.imwrite(f"{name}.tif", np.asarray(image))

    def run(line):
        assert main(shlex.split(line)) == 0

    run(
        "train --noisy noisy --targets clean --validation noisy clean -o m.json --model global"
        " --learn lam sigma --axes YX --workers 1 --quiet"
    )
    run(
        "denoise in -o one --model m.json --strength 0.9 --axes ZYX --joint YX --dtype input"
        " --spacing Z=0.5,Y=0.1,X=0.1 --format ome-tiff --recursive --workers 1 --quiet"
    )
    assert tifffile.imread("one/deep/a.ome.tif").dtype == NOISY.dtype
    run("denoise in -o two --model fast --dtype float32 --format tiff -r -q")
    assert Path("two/deep/a.tif").exists()
    options = {"processes": False, "dashboard_address": None, "host": "127.0.0.1"}
    with LocalCluster(n_workers=1, protocol="tcp", **options) as cluster:
        run(f"denoise noisy -o three --format zarr --scheduler {cluster.scheduler_address}")
    assert Path("three/a.ome.zarr").exists()
    run("denoise noisy/a.tif -o a.png --dtype input")
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert nlden.__version__ in capsys.readouterr().out


def test_the_names_of_widgets_samples_and_commands():
    manifest = npe2.PluginManifest.from_file(str(files("napari_nlden") / "napari.yaml"))
    offered = manifest.contributions
    assert {"Denoise", "Feature windows", "Train"} <= {one.display_name for one in offered.widgets}
    assert {
        ("fluorescence", "Fluorescence (noisy and clean)"),
        ("cell", "Cell (noisy and clean)"),
    } <= {(one.key, one.display_name) for one in offered.sample_data}
    commands = {one.id.removeprefix("napari-nlden.") for one in offered.commands}
    assert {"denoise", "feature_windows", "train", "denoise_selected"} <= commands


def test_a_stored_model_gives_its_stored_result():
    stored = np.load(HERE / "trained.npz")
    assert json.loads((HERE / "trained.json").read_text("utf-8"))["version"] == 1
    result = nlden.denoise(stored["noisy"], HERE / "trained.json")
    # A model in noise units follows the noise estimate, which a release may correct.
    moved, removed = (np.linalg.norm(stored["result"] - one) for one in (result, stored["noisy"]))
    assert moved < 0.15 * removed


@pytest.mark.parametrize("name", ["result.tif", "result.ome.tif", "result.ome.zarr"])
def test_a_stored_result_opens_whole(name):
    (image,) = open_images(HERE / name)
    order = [image.axes.index(letter) for letter in "ZCYX"]
    np.testing.assert_array_equal(image.data[:].transpose(order), np.load(HERE / "result.npy"))
    assert image.voxel_size() == pytest.approx({"Z": 0.5, "Y": 0.11, "X": 0.11})
    assert list(image.channels) == ["actin", "DNA"]
    record = provenance.read(HERE / name)
    assert (record["version"], record["model"], record["strength"]) == ("0.1.0", "fast", 1)
