"""Noise as scanners and acquisition software leave it, and texture that only looks like it."""

from functools import partial

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import napari_nlden as nlden
from napari_nlden.compute.scales import double, halve
from napari_nlden.samples import simulate
from napari_nlden.stacks import sampling
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.settings import Settings
from recipes import acquisition, structures

SCENE = simulate.normalise(simulate.blur(structures.nuclei(np.random.default_rng(4), 160), 0.3))
PHOTONS = 20 * SCENE + 2
Y, X = np.ogrid[-1:1:160j, -1:1:160j]


def expose(photons):
    return acquisition.detect(np.random.default_rng(0), photons, read_noise=1.5)[0]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def assert_beats_blurs(result, noisy, clean, margin=0):
    """The ``margin`` is in dB."""
    widths = np.geomspace(0.5, 12, 12)
    best = min(rms(ndimage.gaussian_filter(noisy, w, axes=(-2, -1)) - clean) for w in widths)
    assert rms(result - clean) < best * 10 ** (margin / 20)


def enlarge(image, factor, order):
    return ndimage.zoom(image[:72, :72], factor, order=order)


CHANGES = {
    "Gaussian of 1": partial(ndimage.gaussian_filter, sigma=1),
    "Gaussian of 2": partial(ndimage.gaussian_filter, sigma=2),
    "mean of 3x3": partial(ndimage.uniform_filter, size=3),
    "doubled pixels": partial(enlarge, factor=2, order=0),
    "linear, 2.7 times": partial(enlarge, factor=2.7, order=1),
    "cubic, 5 times": partial(enlarge, factor=5, order=3),
}


@pytest.mark.parametrize("rounded", [False, True])
@pytest.mark.parametrize("change", CHANGES)
def test_smoothed_and_enlarged_noise_is_removed(change, rounded):
    noisy, clean = (4 * CHANGES[change](image) for image in (expose(PHOTONS), PHOTONS))
    noisy = np.round(noisy) if rounded else noisy
    result = nlden.denoise(noisy, "fast")
    assert_beats_blurs(result, noisy, clean)
    assert result.sum(dtype=float) == pytest.approx(noisy.sum(), rel=1e-4)
    assert nlden.estimate_noise(noisy).sigma == pytest.approx(rms(noisy - clean), rel=0.25)


LIGHT = {
    "flat field": 0.2 + 0.8 * np.exp(-(X**2 + Y**2) / 0.6),
    "mosaic": np.where(Y < 0, 1, 0.5) * np.where(X < 0.2, 1, 0.5),
    "bleaching": np.geomspace(1, 0.25, 3)[:, None, None],
}


@pytest.mark.parametrize("light", LIGHT)
def test_noise_that_varies_at_one_brightness_is_followed(light):
    noisy = expose(PHOTONS * LIGHT[light]) / LIGHT[light]
    axes = "TYX"[-noisy.ndim :]
    assert_beats_blurs(nlden.denoise(noisy, "fast", axes=axes, joint="YX"), noisy, PHOTONS)
    assert "from place to place" in nlden.estimate_noise(noisy, axes=axes).describe()


def test_the_noisy_corners_of_a_flat_field_yield_no_spots():
    noisy = expose(np.full(SCENE.shape, 10.0) * LIGHT["flat field"]) / LIGHT["flat field"]
    assert np.abs(nlden.denoise(noisy) - 10).max() < noisy.std()


def test_even_noise_is_not_called_uneven():
    assert "place" not in nlden.estimate_noise(expose(PHOTONS)).describe()


def test_a_short_exposure_that_the_sample_missed_is_denoised(monkeypatch):
    monkeypatch.setattr(sampling, "SAMPLE_PIXELS", 2 * PHOTONS.size)
    light = np.array([0.35, *[1] * 19])[:, None, None]
    movie = expose(PHOTONS * light) / light
    lazy = da.from_array(movie, (1, -1, -1))
    assert "place" not in nlden.estimate_noise(lazy, axes="TYX").describe()
    first = nlden.denoise(lazy, "fast", axes="TYX", joint="YX")[0].compute()
    assert_beats_blurs(first, movie[0], PHOTONS)


@pytest.mark.parametrize(
    "noisy",
    [
        ndimage.zoom(expose(PHOTONS[:110, :110]), 3, order=1),
        expose(PHOTONS * LIGHT["flat field"]) / LIGHT["flat field"],
    ],
    ids=["enlarged", "flat field"],
)
def test_a_region_matches_the_whole(noisy):
    denoiser = Denoiser(noisy, Settings("fast"))
    region = np.s_[len(noisy) - 27 : len(noisy) - 6, 5:30]
    whole = denoiser.denoise().data
    assert rms(denoiser.denoise(region).data - whole[region]) < 0.02 * rms(whole - noisy)


BEHIND = pytest.mark.xfail(strict=True, raises=AssertionError, reason="it ends 0.11 dB behind")


@pytest.mark.parametrize("margin", [0.2, pytest.param(0, marks=BEHIND)])
def test_lines_that_shift_against_each_other_are_smoothed(margin):
    clean = 300 * SCENE + 20
    scanned = clean.copy()
    for parity, shift in enumerate((-0.6, 0.6)):
        scanned[parity::2] = ndimage.shift(clean, (0, shift), order=1, mode="mirror")[parity::2]
    noisy, clean = (ndimage.gaussian_filter1d(one, 0.7) for one in (expose(scanned), clean))
    assert_beats_blurs(nlden.denoise(noisy, "fast"), noisy, clean, margin)


@pytest.mark.parametrize("structure", structures.STRUCTURES)
@pytest.mark.parametrize("factor", [1, 3])
def test_clean_images_stay(structure, factor):
    clean = simulate.blur(structure(np.random.default_rng(1), 128), 0.35)
    clean = enlarge(clean, factor, 3) if factor > 1 else clean
    assert rms(nlden.denoise(clean, "fast") - clean) < 0.03 * clean.std()


@pytest.mark.parametrize("width", [1, 2])
def test_fine_texture_under_white_noise_stays(width):
    rng = np.random.default_rng(2)
    grain = ndimage.gaussian_filter(rng.normal(size=SCENE.shape), width)
    grain *= 20 / grain.std()
    clean = 100 * SCENE + grain
    result = nlden.denoise(clean + rng.normal(size=clean.shape), "fast")
    assert rms(result - clean) < 0.12 * grain.std()


def test_halving_and_doubling_keep_slow_waves_in_place():
    rows, columns = np.indices((64, 65))
    waves = np.sin(columns / 5) + np.cos(rows / 4)
    inner = np.s_[12:-12, 12:-12]
    np.testing.assert_allclose(double(halve(waves), waves.shape)[inner], waves[inner], atol=0.01)
    assert halve(columns.astype(float))[10, 10] == pytest.approx(20.5)
