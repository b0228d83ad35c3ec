"""Flags for "no data", pixels that differ in gain, and very bright or registered movies."""

from functools import cache

import numpy as np
import pytest
import tifffile
from helpers import also_removed, run
from scenes import camera, gain, rng, spots, tissue
from scipy import ndimage

import napari_nlden as nlden
from benchmarks import blur
from napari_nlden.compute.defects.flags import find_flags
from napari_nlden.compute.noise import bands
from recipes import data


def joined(noisy, axes="TYX", **options):
    return nlden.denoise(noisy, axes=axes, joint=axes, **options)


@pytest.mark.parametrize("photons", [0.5, 3, 60])
@pytest.mark.parametrize(
    ("dtype", "gap", "bad"),
    [
        (np.int32, -1, -2),
        (np.float32, -1, -2),
        (np.uint32, 2**32 - 1, 2**32 - 2),
        (np.uint16, 65535, 65535),
    ],
)
def test_flags_stay_and_do_not_touch_their_neighbours(dtype, gap, bad, photons):
    truth = photons * tissue(96, 5)
    noisy = rng().poisson(truth).astype(dtype)
    noisy[40:47], noisy[:, 60:63] = gap, gap
    noisy[[10, 21, 80], [33, 80, 18]] = bad
    flagged = (noisy == gap) | (noisy == bad)
    beside = ndimage.binary_dilation(flagged) & ~flagged
    result = nlden.denoise(noisy, "fast")
    np.testing.assert_array_equal(result[flagged], noisy[flagged].astype(np.float32))
    assert gain(noisy[beside], result[beside], truth[beside]) > 6


@pytest.mark.parametrize(("mean", "deviation"), [(0, 5), (2, 1), (1, 0.7), (8, 2.5)])
def test_the_negative_tail_of_noise_is_no_flag(mean, deviation):
    values = np.rint(rng().normal(mean, deviation, (128, 128)))
    assert not {-1, -2} & set(find_flags([values], np.dtype(np.int16))) & set(values.flat)


def test_saturation_is_no_flag():
    values = np.minimum(camera(40000 * tissue(64)), 65535)
    assert values.max() == 65535 and find_flags([values], np.dtype(np.uint16)) == ()


def blobs(peak):
    z, y, x = np.indices((24, 64, 64))
    truth = np.full(z.shape, 15.0)
    for a, b, c in rng(3).uniform(0, z.shape, (7, 3)):
        truth += peak * np.exp(-((((z - a) / 7) ** 2 + ((y - b) ** 2 + (x - c) ** 2) / 100) ** 2))
    return truth


@pytest.mark.parametrize(("scatter", "peak"), [(0.08, 250), (0.03, 1500), (0.15, 100)])
def test_joining_depth_leaves_no_speckle_where_pixels_differ_in_gain(scatter, peak):
    truth = blobs(peak)
    noisy = rng().poisson(truth * rng(1).normal(1, scatter, (64, 64)))
    outcome = run(noisy, axes="ZYX")
    assert 0.8 < outcome.noises[0].gain_scatter / scatter < 1.5  # light counts from the ground
    assert also_removed(outcome) == ["the camera's fixed pattern"]
    assert gain(noisy, outcome.data, truth) > gain(noisy, nlden.denoise(noisy), truth)


@pytest.mark.parametrize("width", [0.6, 1.2])
def test_a_still_sharp_specimen_is_no_scatter_of_gains(width):
    scene = 20 + 500 * spots(rng().uniform(0, 64, (300, 2)), width, 64)
    assert nlden.estimate_noise(camera(np.tile(scene, (12, 1, 1))), axes="TYX").gain_scatter == 0


def test_a_real_light_sheet_loses_its_speckle(data_dir):
    noisy = tifffile.imread(data_dir / "detectors/scmos_light_sheet_zyx.tif")[:24, :96, :96]
    raw, left = (bands.filtered(x.mean(axis=0))[1].std() for x in (noisy, joined(noisy, "ZYX")))
    assert left < 0.1 * raw


@pytest.mark.parametrize(("photons", "width"), [(20000, 2), (50000, 1.5)])
def test_the_noise_of_a_bright_still_texture_is_found(photons, width):
    truth = np.tile(photons * tissue(64, width), (16, 1, 1))
    noisy = camera(truth)
    assert gain(noisy, joined(noisy), truth) > 10


@pytest.mark.parametrize("speed", [0, 0.5])
def test_a_noiseless_movie_is_left_alone(speed):
    scene = 1000 * tissue(64, 3)
    movie = np.array([ndimage.shift(scene, speed * t, mode="grid-wrap") for t in range(8)])
    np.testing.assert_allclose(joined(movie), movie, atol=0.5)


@pytest.mark.parametrize(
    ("photons", "width", "speed"), [(20000, 1, 0.3), (5000, 0.8, 0.5), (10000, 0.7, 1.3)]
)
def test_a_bright_sharp_drifting_movie_comes_to_no_harm(photons, width, speed):
    spectrum = np.fft.fft2(photons * tissue(128, width))
    moved = (ndimage.fourier_shift(spectrum, (speed * t, 0.6 * speed * t)) for t in range(12))
    truth = np.array([np.fft.ifft2(frame).real[:96, :96] for frame in moved])
    noisy = camera(truth)
    assert nlden.estimate_noise(noisy, axes="TYX").sigma < 1.4 * np.std(noisy - truth)
    assert gain(noisy, joined(noisy), truth) > -0.3


@pytest.mark.parametrize("order", [1, 3])
def test_registered_frames_keep_up_with_a_blur_plane_by_plane(order):
    truth = np.tile(8 * tissue(96, 2.5), (10, 1, 1))
    shifts = rng(4).uniform(-0.5, 0.5, (10, 2))
    noisy, truth = (
        np.array(
            [
                ndimage.shift(x, by, order=order, mode="mirror")
                for x, by in zip(each, shifts, strict=True)
            ]
        )
        for each in (camera(truth), truth)
    )
    blurs = (ndimage.gaussian_filter(noisy, (0, x, x)) for x in np.geomspace(0.5, 4, 12))
    best = max(gain(noisy, blurred, truth) for blurred in blurs)
    assert gain(noisy, nlden.denoise(noisy, axes="TYX"), truth) > best - 0.3


@pytest.mark.parametrize("seed", range(4))
def test_a_dim_scan_with_correlated_noise_is_not_read_at_half_its_strength(seed):
    photons = 0.15 * tissue(192, 8)
    pulses = rng(seed).gamma(2 * rng(seed + 9).poisson(photons) + 1e-9, 0.5)
    noisy, truth = (ndimage.gaussian_filter(x, (0.44, 0.62)) for x in (pulses, photons))
    noisy += rng(seed).normal(0, 0.03, noisy.shape)
    assert nlden.estimate_noise(noisy).sigma > 0.75 * np.std(noisy - truth)


@cache
def leads_on_mosaics():
    """Over the best blur, for nine real planes at 10 photons, and exposures of 12 to 100 %."""
    light = np.where(blur.Y < 0, 0.3, 1) * np.where(blur.X < 0.1, 0.4, 1)
    planes = (blur.middle(x, blur.SIDE) for x in data.clean_planes(held_out=True).values())
    scenes = (10 * (plane - plane.min()) / np.ptp(plane) + 2 for plane in planes)
    return [blur.lead(*blur.equalised(light)(rng(0), photons)) for photons in scenes]


WORST = pytest.mark.xfail(strict=True, raises=AssertionError, reason="one ends 0.7 dB behind")


@pytest.mark.usefixtures("data_dir")
@pytest.mark.parametrize(
    ("summary", "least"), [(np.mean, 0.5), pytest.param(min, -0.5, marks=WORST)]
)
def test_a_mosaic_of_unlike_exposures_keeps_up_with_a_blur(summary, least):
    assert summary(leads_on_mosaics()) > least


@pytest.mark.parametrize("noise", [0.3, 0.45])
def test_minus_one_in_a_dim_signed_image_is_data(noise):
    truth = np.maximum(3 * tissue(96, 6) - 3, 0)
    for noisy in (np.rint(rng().normal(truth, noise)), rng().poisson(truth + noise) - 1):
        assert -1 not in find_flags([noisy.astype(float)], np.dtype(np.int16))


def test_a_still_undersampled_texture_is_no_scatter_of_gains():
    scene = 500 + 100 * ndimage.gaussian_filter(rng().normal(size=(64, 64)), 0.5)
    assert nlden.estimate_noise(camera(np.tile(scene, (8, 1, 1))), axes="TYX").gain_scatter == 0
