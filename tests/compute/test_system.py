from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, ndimage

import napari_nlden as nlden
from napari_nlden import compute
from napari_nlden.compute import Filter, Pixel, Position, Solver, Window
from napari_nlden.compute.calibration import calibrate
from napari_nlden.compute.model.parameters import GROUPS, pack, unpack
from napari_nlden.compute.system import assemble
from napari_nlden.samples import fluorescence_pair


@pytest.fixture(scope="module")
def image():
    rng = np.random.default_rng(0)
    rows, columns = np.indices((22, 25))
    return 90 + 70 * (rows + columns > 22) + rng.normal(0, 20, rows.shape)


def gaussian(features, sigma):
    z = np.reshape(features, (len(features), -1)).T
    return np.exp(-((z[None] - z[:, None]) ** 2).sum(-1) / sigma**2) - np.eye(len(z))


def cholesky_solve(gamma, f, lam, mu):
    matrix = lam * np.eye(f.size) + mu * (np.diag(gamma.sum(1)) - gamma)
    return linalg.cho_solve(linalg.cho_factor(matrix), lam * f.ravel()).reshape(f.shape)


@pytest.mark.parametrize("backend", ["spline", "nfft3", "dense"])
def test_the_papers_model_equals_a_cholesky_solve(image, backend):
    padded = np.pad(image, 1)
    windows = compute.mutual_information_windows(image, 1)
    shifted = [[padded[1 + dy :, 1 + dx :][:22, :25] for dy, dx in window] for window in windows]
    gamma = np.mean([gaussian(features, 40) for features in shifted], axis=0)
    model = nlden.Model.paper(sigma=40, lam=0.5, mu=0.01, patch_radius=1)
    result = nlden.denoise(image, replace(model, solver=Solver(backend)))
    np.testing.assert_allclose(result, cholesky_solve(gamma, image, 0.5, 0.01), rtol=1e-4)
    assert result.mean(dtype=float) == pytest.approx(image.mean(), rel=1e-6)
    assert image.min() <= result.min() <= result.max() <= image.max()


def test_yaroslavsky_and_susan_are_special_cases(image):
    rows, columns = np.indices(image.shape)
    near = (Position("y", 30 / 4), Position("x", 30 / 4))
    by_value = gaussian([image], 30)
    for extra, gamma in (((), by_value), (near, by_value * gaussian([rows, columns], 4))):
        model = nlden.Model((Window((Pixel(0, 0), *extra)),), sigma=30, lam=1, mu=0.05)
        expected = cholesky_solve(gamma, image, 1, 0.05)
        np.testing.assert_allclose(nlden.denoise(image, model), expected, rtol=2e-4)


def test_near_and_whole_image_windows_share_one_solve(image):
    taps = np.random.default_rng(1).uniform(0, 0.2, (3, 3))
    windows = (
        Window((Filter(taps),), weight=0.02, width=0.5),
        Window((Pixel(1, -2), Filter(taps)), weight=2, support=((0, 1, 0.5),)),
    )
    model = nlden.Model(windows, sigma=40, lam=1, mu=0.7, padding="mirror")
    filtered = ndimage.correlate(image, taps, mode="reflect")
    shifted = np.pad(image, 2, "symmetric")[3:25, :25]
    beside = np.kron(np.eye(22), np.eye(25, k=1) + np.eye(25, k=-1))
    gamma = 0.02 * gaussian([filtered], 20) + beside * gaussian([shifted, filtered], 40)
    expected = cholesky_solve(gamma, image, 1, 0.7)
    np.testing.assert_allclose(nlden.denoise(image, model), expected, rtol=2e-4)


def test_the_paper_preset_follows_the_noise_and_the_size(image):
    sigma = 40 * nlden.estimate_noise(image).sigma / 31.6
    literal = nlden.Model.paper(sigma=sigma, mu=0.01 * 8500 / image.size)
    np.testing.assert_allclose(nlden.denoise(image, "paper"), nlden.denoise(image, literal), 1e-3)


@pytest.mark.parametrize("group", GROUPS)
def test_gradients_of_the_default_model_match_finite_differences(group):
    noisy, clean = (image[:48, :56].astype(float) for image in fluorescence_pair(128))
    model = replace(nlden.Model.preset("auto"), solver=Solver(tol=1e-4, rtol=1e-7))
    calibration, vector = calibrate(model, [noisy]), pack(model, [group])

    def loss(step):
        u = assemble(unpack(model, [group], vector + step), noisy, calibration).solve().u
        return 0.5 * np.sum((u - clean) ** 2)

    system = assemble(model, noisy, calibration)
    u = system.solve().u
    gradient, _ = system.gradient(u, u - clean, [group])
    for direction in (
        gradient,
        gradient * np.random.default_rng(0).uniform(0, 1, vector.size) ** 4,
    ):
        step = 2e-3 * direction / np.linalg.norm(direction)
        assert gradient @ step == pytest.approx((loss(step) - loss(-step)) / 2, rel=0.02)


def test_packing_is_undone_by_unpacking():
    model = nlden.Model.preset("auto")
    vector = pack(model, GROUPS) + np.random.default_rng(0).normal(0, 0.1)
    np.testing.assert_allclose(pack(unpack(model, GROUPS, vector), GROUPS), vector, atol=1e-12)


def test_joined_frames_of_a_still_scene_beat_single_ones():
    clean = fluorescence_pair(96)[1]
    frames = clean + np.random.default_rng(0).normal(0, 15, (4, *clean.shape))
    apart, joined = (nlden.denoise(frames, axes="TYX", joint=joint) for joint in ("YX", "TYX"))
    assert np.mean((joined - clean) ** 2) < 0.6 * np.mean((apart - clean) ** 2)
