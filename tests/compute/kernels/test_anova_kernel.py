"""The whole-image kernel's three back ends, against a dense matrix written out here."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import cho_factor, cho_solve
from scipy.ndimage import gaussian_filter
from scipy.spatial.distance import cdist

from napari_nlden.compute.compiled import threads
from napari_nlden.compute.kernels.anova import anova_kernel, whole_image_kernel
from napari_nlden.compute.kernels.base import Term
from napari_nlden.compute.solver.cg import solve

BACKENDS = ("spline", "nfft3", "dense")
WINDOWS = [[(0, 0), (0, 1), (1, 0)], [(-1, 0), (1, 1), (0, -2)]]
SHORT_WINDOWS = [[(0, 0), (1, 1)], [(-1, 2)]]


def noisy_image(shape=(22, 26), seed=0):
    rng = np.random.default_rng(seed)
    smooth = gaussian_filter(rng.normal(size=shape), 3)
    return np.clip(110 + 50 * smooth / smooth.std() + rng.normal(0, 12, shape), 0, 255).round()


def with_hot_pixel(image, value=65535):
    image = image.copy()
    image[7, 9] = value
    return image


IMAGES = {
    "8-bit": (noisy_image(), 1),
    "16-bit": (noisy_image() * 256 + noisy_image(seed=1), 256),
    "offset": (noisy_image() + 32768, 1),
    "hot pixel": (with_hot_pixel(noisy_image()), 1),
    "two levels": (200.0 * (noisy_image() > 110), 1),
}


def gaussian(features, width):
    points = np.stack([feature.ravel() for feature in features], axis=1) / width
    return np.exp(-cdist(points, points, "sqeuclidean")) - np.eye(len(points))


def window_matrices(image, windows, sigma):
    padded, (height, width) = np.pad(image, 2), image.shape
    return [
        gaussian([padded[2 + y :][:height, 2 + x :][:, :width] for y, x in window], each)
        for window, each in zip(windows, np.broadcast_to(sigma, len(windows)), strict=True)
    ]


def dense(image, windows, sigma):
    return np.mean(window_matrices(image, windows, sigma), axis=0)


def mean_free(size, seed=0):
    x = np.random.default_rng(seed).normal(size=size)
    return x - x.mean()


def relative(found, exact):
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize("name", IMAGES)
@pytest.mark.parametrize("sigma", [2, 10, 30, 100, 3000])
def test_spline_honours_tol(name, sigma):
    image, unit = IMAGES[name]
    matrix = dense(image, WINDOWS, sigma * unit)
    for tol in (1e-1, 1e-2, 1e-4, 1e-6):
        kernel = anova_kernel(image, WINDOWS, sigma * unit, tol=tol)
        for x in (np.ones(image.size), image.ravel(), mean_free(image.size)):
            assert relative(kernel @ x, matrix @ x) < tol


@pytest.mark.parametrize(
    ("name", "sigma", "tol"),
    [("8-bit", 2, 1e-6), ("8-bit", 30, 1e-2), ("16-bit", 3000, 1e-6), ("hot pixel", 60, 1e-6)],
)
def test_nfft3_honours_tol(name, sigma, tol):
    image, unit = IMAGES[name]
    matrix = dense(image, WINDOWS[:1], sigma * unit)
    kernel = anova_kernel(image, WINDOWS[:1], sigma * unit, backend="nfft3", tol=tol)
    for x in (np.ones(image.size), mean_free(image.size)):
        assert relative(kernel @ x, matrix @ x) < tol


def test_nfft3_takes_its_points_in_batches(monkeypatch):
    monkeypatch.setattr("napari_nlden.compute.kernels.nfft3._POINTS_AT_ONCE", 250)
    image, x = noisy_image(), mean_free(22 * 26)
    kernel = anova_kernel(image, SHORT_WINDOWS, 30, backend="nfft3")
    assert relative(kernel @ x, dense(image, SHORT_WINDOWS, 30) @ x) < 1e-4


@pytest.mark.parametrize("backend", BACKENDS)
def test_each_window_has_its_own_width_and_weight(backend):
    image, windows = noisy_image(), [WINDOWS[0], *SHORT_WINDOWS]
    sigmas, weights = [70, 25, 3], [0.5, 2, 0.1]
    parts = [w * m for w, m in zip(weights, window_matrices(image, windows, sigmas), strict=True)]
    kernel = anova_kernel(image, windows, sigmas, backend=backend, weights=weights)
    x = mean_free(image.size)
    assert relative(kernel @ x, sum(parts) @ x) < 1e-4
    assert relative(kernel.squared_degrees(), sum(part**2 for part in parts).sum(axis=1)) < 1e-4
    shifted = 0.3 * x + 2 * (kernel.degrees * x - kernel @ x)
    assert relative(kernel.shifted_laplacian(x, 0.3, 2.0), shifted) < 1e-12


@given(
    shape=st.sampled_from([(1, 1), (5, 5), (1, 300), (300, 1), (17, 19)]),
    log_sigma=st.floats(0.7, 3),
    log_unit=st.integers(-6, 9),
    seed=st.integers(0, 99),
)
def test_any_shape_and_unit(shape, log_sigma, log_unit, seed):
    image, unit = np.random.default_rng(seed).normal(-20, 30, shape), 10.0**log_unit
    x = np.random.default_rng(seed).normal(size=image.size)
    exact = dense(image, WINDOWS, 10**log_sigma) @ x
    found = anova_kernel(image * unit, WINDOWS, 10**log_sigma * unit) @ x
    assert np.linalg.norm(found - exact) <= 1e-4 * np.linalg.norm(exact) + 1e-14


@pytest.mark.parametrize(("sigma", "tol"), [(3, 1e-4), (30, 1e-1), (30, 1e-4), (30, 1e-6)])
def test_spline_is_the_adjacency_matrix_of_a_graph(sigma, tol):
    image = with_hot_pixel(noisy_image((15, 18)), 1e30)
    matrix = anova_kernel(image, WINDOWS[:1], sigma, tol=tol) @ np.eye(image.size)
    assert np.abs(matrix - matrix.T).max() < 1e-14
    assert np.abs(np.diag(matrix)).max() < 1e-13
    assert matrix.min() > -1e-13
    assert np.abs(matrix[7 * 18 + 9]).max() < 1e-13


@pytest.mark.parametrize("backend", BACKENDS)
def test_solution_is_choleskys(backend):
    image, windows = noisy_image(), WINDOWS[:1]
    matrix = dense(image, windows, 60)
    system = 0.5 * np.eye(image.size) + 0.01 * (np.diag(matrix.sum(axis=1)) - matrix)
    kernel = anova_kernel(image, windows, 60, backend=backend)
    solution = solve(kernel, image, lam=0.5, mu=0.01, rtol=1e-10)
    assert solution.converged
    assert relative(solution.u.ravel(), cho_solve(cho_factor(system), 0.5 * image.ravel())) < 1e-4
    assert solution.u.mean() == pytest.approx(image.mean(), rel=1e-12)
    assert image.min() <= solution.u.min() <= solution.u.max() <= image.max()


@pytest.mark.parametrize(
    ("backend", "windows", "sigma"),
    [
        ("spline", WINDOWS, 1e-9),
        ("spline", WINDOWS, 6),
        ("spline", WINDOWS, 30),
        ("spline", SHORT_WINDOWS, 0.7),
        ("nfft3", SHORT_WINDOWS[:1], 30),
    ],
)
def test_a_graph_in_pieces_solves_at_tiny_lam(backend, windows, sigma):
    image = noisy_image()
    image[5:10, 6:12] += 5000
    kernel = anova_kernel(image, windows, sigma, backend=backend)
    solution = solve(kernel, image, lam=1e-9, mu=0.01, rtol=1e-8, maxiter=2000)
    assert solution.converged
    assert kernel.degrees.min() > -1e-12
    assert image.min() - 1 < solution.u.min() <= solution.u.max() < image.max() + 1


@pytest.mark.parametrize(
    ("backend", "count", "width"),
    [
        ("spline", 3, 50),
        ("spline", 3, 5),
        ("spline", 2, 20),
        ("spline", 1, 20),
        ("nfft3", 2, 50),
        ("dense", 3, 50),
    ],
)
def test_sensitivities_are_finite_differences(backend, count, width):
    features = np.array([noisy_image((16, 18), seed) for seed in range(count)])
    p, u = mean_free(16 * 18, 1) + 3, features[0].ravel()
    direction = np.random.default_rng(2).normal(size=features.shape)

    def form(log_weight=0.0, log_width=0.0, step=0.0):
        matrix = gaussian(features + step * direction, width * np.exp(log_width))
        return 0.7 * np.exp(log_weight) * p @ (matrix.sum(axis=1) * u - matrix @ u)

    def slope(name):
        return pytest.approx((form(**{name: 1e-4}) - form(**{name: -1e-4})) / 2e-4, rel=1e-3)

    kernel = whole_image_kernel([Term(list(features), 0.7, width)], backend=backend, tol=1e-5)
    (found,) = kernel.sensitivities(p, u, features=True)
    assert found.log_weight.item() == slope("log_weight")
    assert found.log_width == slope("log_width")
    assert np.sum(found.features * direction) == slope("step")
    assert kernel.sensitivities(p, u, features=False)[0].features is None


def far_window(shape, width=6.0):
    features = [*np.indices(shape), gaussian_filter(noisy_image(shape), 1)]
    return [Term([feature.astype(np.float32) for feature in features], 1.0, width)]


@pytest.mark.parametrize("tol", [3e-2, 1e-6])
def test_single_precision_honours_tol(tol):
    terms, x = far_window((30, 40)), mean_free(1200).astype(np.float32)
    product = whole_image_kernel(terms, backend="spline", tol=tol, dtype=np.float32) @ x
    assert product.dtype == np.float32
    assert relative(product, gaussian(np.array(terms[0].features, float), 6.0) @ x) < tol


def test_single_precision_does_not_drift_on_a_flat_image():
    terms = [Term([np.zeros((500, 500), np.float32)] * 3, 1.0, 1.0)]
    kernel = whole_image_kernel(terms, backend="spline", tol=1e-4, dtype=np.float32)
    assert np.allclose(kernel.degrees, 500**2 - 1, rtol=1e-4)


@pytest.mark.parametrize(
    "build",
    [
        lambda: anova_kernel(noisy_image((260, 270)), WINDOWS[:1], 30),
        lambda: anova_kernel(noisy_image((100, 110)), WINDOWS * 3, 30),
        lambda: anova_kernel(noisy_image((100, 110)), WINDOWS[:1], 1.5),
        lambda: whole_image_kernel(far_window((260, 270), 12.0), backend="spline", tol=1e-4),
    ],
    ids=["one term", "terms", "scattered", "far"],
)
def test_workers_change_only_rounding(build):
    kernel = build()
    x = mean_free(kernel.shape[0])
    products = []
    for workers in (1, 2, 5):
        with threads.limit(workers):
            products.append(kernel @ x)
    assert max(relative(product, products[0]) for product in products) < 1e-13


def test_memory_does_not_grow_with_the_windows():
    image = noisy_image((200, 200))
    windows = [[(0, 0), (dy, 1), (1, dx)] for dy in range(-2, 3) for dx in range(-2, 3)]

    def peak(count):
        tracemalloc.start()
        with threads.limit(1):
            assert anova_kernel(image, windows[:count], np.linspace(40, 41, count)).degrees.all()
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(25)  # compiles
    assert peak(25) - peak(1) < 23 * image.size


@pytest.mark.parametrize("backend", ["spline", "nfft3"])
def test_raising_at_a_checkpoint_cancels_and_leaves_the_kernel_usable(backend):
    kernel, x = anova_kernel(noisy_image(), SHORT_WINDOWS, 30, backend=backend), mean_free(22 * 26)
    before, chances = kernel @ x, [None, None]
    with threads.watch(chances.pop), pytest.raises(IndexError, match="pop from empty"):
        kernel @ x
    assert relative(kernel @ x, before) < 1e-13


def test_inputs_are_neither_changed_nor_kept():
    image, x = noisy_image().astype(">u2"), mean_free(22 * 26)
    expected = dense(image.astype(float), WINDOWS, 3) @ x
    x.flags.writeable = False
    kernel = anova_kernel(image, WINDOWS, 3)
    assert np.array_equal(image, noisy_image())
    image[:] = 0
    assert relative(kernel @ x, expected) < 1e-4


def test_without_pynfft3_its_back_end_says_so(monkeypatch):
    monkeypatch.delitem(sys.modules, "napari_nlden.compute.kernels.nfft3", raising=False)
    monkeypatch.setitem(sys.modules, "pyNFFT3", None)
    with pytest.raises(ValueError, match=r"needs pyNFFT3.*use the spline back end"):
        anova_kernel(np.eye(20), [[(0, 0)]], 1.0, backend="nfft3")


def test_pynfft3_is_loaded_only_by_its_back_end():
    script = (
        "import sys, napari_nlden.compute.kernels.anova, napari_nlden.compute.kernels.spline.sums;"
        "print('pyNFFT3' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"image": np.zeros((3, 4, 5))}, "one plane"),
        ({"image": np.zeros((0, 4))}, "at least one pixel"),
        ({"image": np.zeros((4, 4), complex)}, "real numbers"),
        ({"image": np.full((4, 4), np.nan)}, "NaN"),
        ({"image": with_hot_pixel(noisy_image(), np.inf)}, "infinite"),
        ({"image": np.zeros((200, 200)), "backend": "dense"}, "11.9 GiB .* use 'spline'"),
        ({"windows": []}, "windows is empty"),
        ({"windows": [[(0, 0)] * 4]}, "window 0 .* 1 to 3 offsets"),
        ({"windows": [[(0, 0)], [(0, 0), (1,)]]}, "window 1"),
        ({"windows": [[(0.5, 0)]]}, "whole pixels"),
        ({"windows": [[(10**9, 0)]]}, "from -32 to 32"),
        ({"sigma": 0}, "sigma is 0"),
        ({"sigma": [1, 2, 3]}, "each of the 2 windows"),
        ({"weights": [1, -1]}, "weights is"),
        ({"backend": "fft"}, "choose from 'spline'"),
        ({"tol": np.nan}, "tol is nan"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        anova_kernel(**{"image": noisy_image(), "windows": WINDOWS, "sigma": 30} | change)
