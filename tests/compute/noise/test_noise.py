import pickle

import imageio.v3 as iio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage
from skimage.data import shepp_logan_phantom

from napari_nlden.compute.noise import estimate
from napari_nlden.samples import simulate
from recipes import acquisition, structures

RADIUS = np.hypot(*np.indices((16, 16)))
Y, X = np.indices((128, 128)).astype(float)


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def cells(rng, size=256):
    return simulate.normalise(simulate.blur(structures.nuclei(rng, size), 0.3))


def block_energies(image):
    blocks = sliding_window_view(image, (16, 16))[::5, ::5]
    return fft.dctn(blocks, axes=(2, 3), norm="ortho") ** 2


def by_band(spectrum):
    return ndimage.mean(spectrum, np.digitize(RADIUS, [0.5, 3, 6, 9, 12]), [1, 2, 3, 4])


def test_recovers_a_camera(rng):
    photons = 200 * np.maximum(cells(rng) - 0.02, 0)
    noise = estimate([100 + 2.5 * rng.poisson(photons) + rng.normal(0, 4, photons.shape)])
    assert noise.gain == pytest.approx(2.5, rel=0.08)
    assert noise.offset == pytest.approx(100, abs=1)
    assert noise.read_noise == pytest.approx(4, rel=0.08)
    assert noise.sigma == pytest.approx(np.sqrt(2.5**2 * photons.mean() + 16), rel=0.05)
    np.testing.assert_allclose(noise.spectrum, 1, atol=0.05)


@pytest.mark.parametrize("peak", [0.1, 1, 50])
def test_counts_on_an_unlit_ground(rng, peak):
    noise = estimate([rng.poisson(peak * np.maximum(cells(rng) - 0.02, 0)).astype(float)])
    assert noise.gain == pytest.approx(1, rel=0.1)
    assert noise.variance(peak / 2) == pytest.approx(peak / 2, rel=0.15)


@pytest.mark.parametrize(
    ("coupling", "words"),
    [
        ([[0.7, 0.3]], "along X."),
        ([[0.7], [0.3]], "along Y."),
        ([[0, 1, 0], [1, 4, 1], [0, 1, 0]], "along X, "),
        (np.outer([1, 2, 1], [1, 2, 1]), "along X, "),
    ],
)
def test_recovers_a_correlated_spectrum(rng, coupling, words):
    noisy, clean = acquisition.detect(rng, 20 * cells(rng) + 2, 1.0, np.array(coupling, float))
    noise = estimate([noisy])
    truth = block_energies(noisy - clean).mean(axis=(0, 1))
    ratios = by_band(noise.sigma**2 * noise.spectrum) / by_band(truth)
    assert ratios[0] == pytest.approx(1, abs=0.5)  # under the signal, so extrapolated
    np.testing.assert_allclose(ratios[1:], 1, rtol=0.2)
    assert noise.spectrum.mean() == pytest.approx(1)
    assert words in noise.describe()


def test_row_offsets_show_in_the_first_column(rng):
    noise = estimate([rng.normal(size=(256, 256)) + rng.normal(0, 0.5, (256, 1))])
    variances = noise.sigma**2 * noise.spectrum
    assert variances[:, 0].mean() == pytest.approx(1 + 16 * 0.25, rel=0.25)
    assert variances[:, 1:].mean() == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize("peak", [10, 100, 300])
@pytest.mark.parametrize("width", [1, 2])
def test_texture_everywhere_is_not_noise(rng, width, peak):
    points = (rng.random((256, 256)) < 0.03) * rng.lognormal(0, 0.5, (256, 256))
    photons = peak * (simulate.normalise(ndimage.gaussian_filter(points, width)) + 0.03)
    noise = estimate([rng.poisson(photons).astype(float)])
    product = noise.variance(photons.mean()) * by_band(noise.spectrum)
    np.testing.assert_allclose(product, photons.mean(), rtol=0.25)


def test_the_curve_bends_with_gamma(rng):
    photons = 10 + 300 * cells(rng)
    noise = estimate([rng.poisson(photons) ** 0.7])
    probes = np.array([12.0, 80, 200])
    np.testing.assert_allclose(noise.variance(probes**0.7), 0.49 * probes**0.4, rtol=0.12)


def hot(image, rng):
    return image + (rng.random(image.shape) < 0.004) * 10 ** rng.uniform(2, 9, image.shape)


FAULTS = {
    "hot pixels": hot,
    "NaN": lambda image, rng: np.where(rng.random(image.shape) < 0.05, np.nan, image),
    "infinity": lambda image, rng: np.where(rng.random(image.shape) < 0.01, np.inf, image),
    "zero border": lambda image, rng: np.pad(image, (37, 150)),
    "zero corners": lambda image, rng: image * (np.hypot(*np.indices(image.shape) - 128) < 120),
    "saturation": lambda image, rng: np.minimum(image, 170),
    "clipped black": lambda image, rng: np.maximum(image, 103),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_faults_leave_the_rest_measurable(rng, fault):
    image = FAULTS[fault](100.0 + rng.poisson(5 + 100 * cells(rng)), rng)
    before = image.copy()
    assert estimate([image]).variance(135) == pytest.approx(35, rel=0.2)
    np.testing.assert_array_equal(image, before)


@pytest.mark.parametrize(
    "image",
    [
        X + 2 * Y,
        np.sin(X / 3) * np.cos(Y / 5),
        np.exp(-((X - 60) ** 2 + (Y - 70) ** 2) / 200),
        np.hypot(X - 64, Y - 64) < 30,
        (X // 8 + Y // 8) % 2,
        (X + Y) % 2,
        (X == 50) & (Y == 70),
        shepp_logan_phantom(),
        np.exp(3 * ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(128, 128)), 2)),
    ],
)
def test_noise_free_images_have_next_to_none(image):
    assert estimate([image.astype(float)]).sigma < 0.01 * image.std()


@pytest.mark.parametrize(
    "image", [np.full((40, 40), 0.1), np.full((40, 40), np.nan), np.ones((1, 1)), np.eye(5)]
)
def test_nothing_to_measure(image):
    noise = estimate([image])
    assert noise.sigma == 0
    assert not noise.stabilise(image).any()
    assert noise.describe() == "No measurable noise."


@pytest.mark.parametrize("shape", [(1, 300), (300, 2), (12, 12), (16, 16), (20, 20), (16, 900)])
def test_small_images(rng, shape):
    noise = estimate([rng.normal(7, 3, shape)])
    assert noise.sigma == pytest.approx(3, rel=0.25)
    np.testing.assert_allclose(noise.spectrum, 1, atol=0.15)


def test_planes_are_pooled(rng):
    levels = np.linspace(5, 200, 40)
    noise = estimate([rng.poisson(level, (32, 48)).astype(np.float32) for level in levels])
    np.testing.assert_allclose(noise.variance(levels), levels, rtol=0.1)


def test_large_images_are_sampled(rng):
    row = rng.normal(0, 2, 200_000).astype(np.float32)
    endless = sliding_window_view(row, 50_000)[::17]  # 440 million pixels, in no memory
    assert estimate([endless] * 50).sigma == pytest.approx(2, rel=0.03)


@given(
    seed=st.integers(0, 1000),
    peak=st.sampled_from([0.3, 5, 200]),
    scale=st.sampled_from([1e-8, 0.37, 257, 1e7]),
    shift=st.sampled_from([-300.1, 0, 32768]),
    blur=st.sampled_from([0, 0.6]),
)
def test_equivariance_with_many_ties(seed, peak, scale, shift, blur):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(peak * (cells(rng, 64) + 0.1)).astype(float)
    image = np.round(ndimage.gaussian_filter(3 * counts, blur))
    image[rng.random(image.shape) < 0.002] = np.nan
    moved = scale * (image + shift)
    noise, other = estimate([image]), estimate([moved])
    np.testing.assert_allclose(other.spectrum, noise.spectrum, rtol=1e-6)
    np.testing.assert_allclose(
        np.array([other.sigma, other.gain, other.read_noise, other.offset]) / scale,
        [noise.sigma, noise.gain, noise.read_noise, noise.offset + shift],
        rtol=1e-6,
        atol=1e-9,
    )
    np.testing.assert_allclose(other.stabilise(moved), noise.stabilise(image), atol=1e-4)


def test_stabilise_integrates_the_curve(rng):
    noise = estimate([rng.poisson(10 + 300 * cells(rng)) ** 0.7])
    levels = np.linspace(-20, 150, 400)
    slopes = np.diff(noise.stabilise(levels)) / np.diff(levels)
    middles = (levels[1:] + levels[:-1]) / 2
    np.testing.assert_allclose(slopes, noise.variance(middles) ** -0.5, rtol=5e-3)
    assert noise.stabilise(noise.offset) == 0
    assert noise.stabilise(levels).dtype == np.float32


def test_samples_have_the_variance_and_spectrum(rng):
    noisy, _ = acquisition.detect(rng, 20 * cells(rng) + 2, 1.0, np.array([[0.6, 0.4]]))
    noise = pickle.loads(pickle.dumps(estimate([noisy])))
    energies = block_energies(noise.sample(np.full((400, 400), 9.0), rng)).mean(axis=(0, 1))
    expected = noise.variance(9.0) * noise.spectrum
    np.testing.assert_allclose(energies.mean(axis=0)[:12], expected.mean(axis=0)[:12], rtol=0.12)


@pytest.mark.parametrize("folder", ["pairs/train", "cats/train"])
def test_agrees_with_real_residuals(data_dir, folder):
    for path in sorted((data_dir / folder / "noisy").iterdir()):
        noisy = iio.imread(path).astype(float)[:512, :512]
        clean = iio.imread(path.parents[1] / "clean" / path.name).astype(float)[:512, :512]
        residual = noisy - np.polyval(np.polyfit(clean.ravel(), noisy.ravel(), 1), clean)
        noise = estimate([noisy])
        truth = by_band(block_energies(residual).mean(axis=(0, 1)))[1:]
        product = noise.sigma**2 * by_band(noise.spectrum)[1:]
        np.testing.assert_allclose(product, truth, rtol=0.35, err_msg=path.name)


@pytest.mark.parametrize("factor", [12, 16])
def test_the_noise_of_pixels_that_were_repeated_many_times_is_found(factor):
    rng = np.random.default_rng(0)
    field = ndimage.gaussian_filter(rng.normal(size=(256 // factor,) * 2), 2.5)
    clean = 20 * np.exp(0.6 * field / field.std())
    noisy = rng.poisson(clean)
    found = estimate([np.kron(noisy, np.ones((factor, factor)))])
    assert found.sigma == pytest.approx(np.std(noisy - clean), rel=0.3)
