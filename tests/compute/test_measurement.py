"""What someone who measures intensities in the result relies on."""

import numpy as np
import pytest
from scipy import ndimage

import napari_nlden as nlden
from napari_nlden.samples import fluorescence_pair

pytestmark = pytest.mark.parametrize("model", ["auto", "fast"])


@pytest.fixture(scope="module")
def pair():
    return tuple(image.astype(float) for image in fluorescence_pair(160))


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_it_beats_every_gaussian_blur(model, pair):
    noisy, clean = pair
    blurs = [rms(ndimage.gaussian_filter(noisy, width) - clean) for width in np.arange(0.6, 3, 0.2)]
    assert rms(nlden.denoise(noisy, model) - clean) < 0.93 * min(blurs)


@pytest.mark.parametrize("photons", [0.05, 1, 100])
def test_the_total_is_kept(model, pair, photons):
    counts = np.random.default_rng(0).poisson(photons * (pair[1] - 100) / 100)
    assert nlden.denoise(counts, model).sum(dtype=float) == pytest.approx(counts.sum(), rel=1e-4)


@pytest.mark.parametrize(("a", "b"), [(3.7, -250.0), (1e-6, 0.0), (1e7, 1e9), (1.0, 32768.0)])
def test_gain_and_offset_pass_through(model, pair, a, b):
    noisy, clean = pair
    moved = (nlden.denoise(a * noisy + b, model).astype(float) - b) / a
    assert np.abs(moved - nlden.denoise(noisy, model)).max() < 0.01 * rms(noisy - clean)


def test_a_constant_image_is_unchanged(model):
    assert (nlden.denoise(np.full((40, 50), 7.25), model) == 7.25).all()


def test_a_noise_free_image_is_barely_touched(model, pair):
    clean = pair[1]
    assert rms(nlden.denoise(clean, model) - clean) < 0.01 * clean.std()


@pytest.mark.parametrize("correlation", [0.0, 0.6])
def test_pure_noise_yields_no_spots(model, correlation):
    noise = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(256, 256)), correlation)
    assert np.abs(nlden.denoise(noise / noise.std(), model)).max() < 0.75


@pytest.mark.parametrize("width", [1.0, 1.3, 2.0, 3.0])
def test_faint_spots_keep_their_integrated_intensity(model, width):
    rng = np.random.default_rng(2)
    rows, columns = np.indices((320, 320))
    clean, apertures = np.zeros(rows.shape), np.zeros(rows.shape, bool)
    for y, x in 20 + 40 * np.indices((8, 8)).reshape(2, -1).T + rng.uniform(-3, 3, (64, 2)):
        distance = np.hypot(rows - y, columns - x)
        clean += 5 * np.exp(-0.5 * (distance / width) ** 2)
        apertures |= distance <= 3 * width
    noisy = clean + rng.normal(size=clean.shape)
    kept = nlden.denoise(noisy, model)[apertures].sum() / noisy[apertures].sum()
    assert kept == pytest.approx(1, abs=0.1 if (model, width) == ("fast", 1) else 0.05)


def test_any_number_of_workers_gives_the_same(model):
    noisy, _ = fluorescence_pair(300)
    one, many = (nlden.denoise(noisy, model, workers=workers) for workers in (1, 3))
    np.testing.assert_allclose(many, one, rtol=1e-5)


def test_strength_runs_from_the_input_to_smoother(model, pair):
    noisy = pair[0]
    results = [nlden.denoise(noisy, model, strength=s) for s in (0, 0.5, 1, 1.5, 2, 4)]
    roughness = [rms(np.diff(result)) for result in results]
    np.testing.assert_array_equal(results[0], noisy)
    assert roughness == sorted(roughness, reverse=True)
