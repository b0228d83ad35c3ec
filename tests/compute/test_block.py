"""The steps of `denoise_block` that surround the estimate."""

from dataclasses import replace

import numpy as np
import pytest

import napari_nlden as nlden
from napari_nlden.compute.block import denoise_block
from napari_nlden.compute.calibration import calibrate
from napari_nlden.compute.channel import Channel
from napari_nlden.compute.noise import white_noise
from napari_nlden.samples import fluorescence_pair

SIGMA = 12.0


@pytest.fixture(params=[(), (8,)], ids=["plane", "stack"])
def scene(request):
    """A noisy block, its truth, and its channel."""
    frames = request.param
    clean = np.broadcast_to(fluorescence_pair(48)[1], (*frames, 48, 48))
    noisy = np.random.default_rng(0).normal(clean, SIGMA).astype(np.float32)
    model = nlden.Model.preset("fast")
    calibration = calibrate(model, list(noisy.reshape(-1, 48, 48)), white_noise(SIGMA, 0.0))
    spacing = (None,) * len(frames) + (1.0, 1.0)
    return noisy, clean, Channel(model, calibration, spacing, strides=(1,) * len(frames))


def test_a_strength_below_1_keeps_that_share_of_the_change(scene):
    noisy, clean, channel = scene
    full, part = (denoise_block(noisy, channel, strength).u for strength in (1, 0.25))
    assert np.std(full - clean) < 0.7 * SIGMA
    np.testing.assert_allclose(part - noisy, 0.25 * (full - noisy), atol=1e-3)


def test_a_strength_above_1_removes_more_and_keeps_the_totals(scene):
    noisy, _, channel = scene
    results = [denoise_block(noisy, channel, strength).u for strength in (1, 1.5, 3)]
    assert np.all(np.diff([np.std(result - noisy) for result in results]) > 0)
    for result in results:
        np.testing.assert_allclose(result.mean((-2, -1)), noisy.mean((-2, -1)), rtol=1e-5)


def test_holes_and_hot_pixels_come_back_and_the_input_is_not_changed(scene):
    noisy, clean, channel = scene
    noisy[..., 5:9, 5:9] = np.nan
    noisy[..., 30, 30] = 1e4
    given = noisy.copy()
    result = denoise_block(noisy, channel).u
    np.testing.assert_array_equal(noisy, given)
    np.testing.assert_array_equal(np.isnan(result), np.isnan(noisy))
    np.testing.assert_allclose(result[..., 30, 30], 1e4, atol=3 * SIGMA)
    np.testing.assert_allclose(result[..., 30, 31], clean[..., 30, 31], atol=3 * SIGMA)


def test_a_hot_pixel_goes_on_request(scene):
    noisy, clean, channel = scene
    noisy[..., 30, 30] = 1e4
    result = denoise_block(noisy, replace(channel, remove_defects=True)).u
    np.testing.assert_allclose(result[..., 30, 30], clean[..., 30, 30], atol=3 * SIGMA)
