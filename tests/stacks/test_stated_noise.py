"""What users state of the noise is what is used."""

import pickle

import dask.array as da
import numpy as np
import pytest
from helpers import run
from scipy import ndimage

import napari_nlden as nlden
from napari_nlden.samples import fluorescence_pair

NOISY, CLEAN = fluorescence_pair(128)
WHITE = CLEAN + np.random.default_rng(0).normal(0, 20, CLEAN.shape)


def test_white_keeps_what_the_estimate_would_take_for_smoothed_noise():
    grain = ndimage.gaussian_filter(np.random.default_rng(1).normal(0, 60, CLEAN.shape), 0.8)
    blind, white = (nlden.denoise(CLEAN + grain, noise=noise) for noise in (None, "white"))
    assert np.std(blind - CLEAN) < 0.8 * grain.std()
    assert np.std(white - CLEAN - grain) < 0.1 * grain.std()


@pytest.mark.parametrize("frames", [1, 4])
def test_white_still_measures_the_level_function(frames):
    stack = 100 + 4 * np.random.default_rng(0).poisson((CLEAN - 100) / 4, (frames, *CLEAN.shape))
    (noise,) = run(stack, axes="TYX", noise="white").noises
    assert noise.gain == pytest.approx(4, rel=0.15)
    np.testing.assert_allclose(noise.spectrum, 1)


def test_the_true_deviation_beats_a_lower_and_a_higher_one():
    low, true, high = (np.std(nlden.denoise(WHITE, noise=s) - CLEAN) for s in (10, 20, 60))
    assert true < 0.9 * min(low, high)


def test_an_estimate_stands_in_for_the_images_own():
    noise = pickle.loads(pickle.dumps(nlden.estimate_noise(NOISY)))
    np.testing.assert_array_equal(nlden.denoise(NOISY, noise=noise), nlden.denoise(NOISY))
    outcome = run(da.from_array(NOISY[:64]), noise=noise)
    assert outcome.noises == (noise,)


def test_each_channel_may_have_its_own():
    outcome = run(np.stack([WHITE, NOISY, NOISY]), axes="CYX", noise=[20, "white", None])
    assert outcome.noises[0].sigma == 20
    assert outcome.noises[2].sigma == nlden.estimate_noise(NOISY).sigma


@pytest.mark.parametrize(
    ("options", "words"),
    [
        *(({"noise": value}, "deviation above 0") for value in (0, -1, np.nan, np.inf, 1e-300)),
        *(({"noise": value}, 'give "white"') for value in ("pink", "3", True, 1j, {}, NOISY)),
        ({"noise": [1, 2]}, "2 entries, but the image has 1 channel;"),
        ({"noise": nlden.estimate_noise(np.ones((40, 40)))}, "found none"),
        ({"noise": 1e-9}, "lost in the rounding"),
        ({"remove_defects": "no"}, "True or False"),
        ({"noise": 3, "model": nlden.Model.paper()}, "image's own units"),
    ],
)
def test_nonsense_gets_a_clear_error(options, words):
    with pytest.raises(ValueError, match=words):
        nlden.denoise(NOISY, **options)


def test_a_stated_deviation_does_not_keep_a_pattern_from_being_removed():
    rng = np.random.default_rng(2)
    pattern = rng.normal(0, 15, CLEAN.shape)
    movie = CLEAN + pattern + rng.normal(0, 20, (12, *CLEAN.shape))
    result = nlden.denoise(movie, axes="TYX", joint="TYX", noise=25, remove_defects=True)
    assert np.mean((result - CLEAN) * pattern) < 0.4 * pattern.var()


@pytest.mark.parametrize("axes", ["YX", "ZYX", "TYX"])
@pytest.mark.parametrize("scale", [255, 65535])
@pytest.mark.parametrize("noise", [20, nlden.estimate_noise(NOISY)], ids=["number", "estimate"])
def test_noise_in_counts_is_refused_for_an_image_that_was_scaled_down(axes, scale, noise):
    stack = np.random.default_rng(0).normal(CLEAN, 20, (8, *CLEAN.shape)) / scale
    with pytest.raises(ValueError, match="far more than the image can hold"):
        nlden.denoise(stack if len(axes) == 3 else stack[0], axes=axes, joint=axes, noise=noise)


def test_a_bright_specimen_does_not_excuse_a_noise_far_too_high():
    ramp = np.linspace(0, 1500, 128) + np.random.default_rng(0).normal(0, 5, (8, 128, 128))
    with pytest.raises(ValueError, match="far more than the image can hold"):
        nlden.denoise(ramp, axes="ZYX", noise=500)


@pytest.mark.parametrize("width", [1, 4])
def test_the_true_strength_of_smoothed_noise_is_not_refused(width):
    grain = ndimage.gaussian_filter(np.random.default_rng(1).normal(0, 500, (128, 128)), width)
    assert nlden.denoise(grain, "fast", noise=float(grain.std())).std() < grain.std()


def test_one_stated_noise_still_serves_an_empty_channel_and_a_blank_one():
    dim = np.random.default_rng(0).normal(100, 0.4, CLEAN.shape)
    result = nlden.denoise(np.stack([WHITE, dim, 0 * dim]), "fast", axes="CYX", noise=20)
    assert result[1].std() < 0.1
    assert not result[2].any()


def test_an_estimate_that_was_pickled_by_0_3_0_still_serves():
    noise = nlden.estimate_noise(NOISY)
    old = object.__new__(type(noise))
    vars(old).update(vars(noise), doubt="")
    del vars(old)["doubtful"]
    for name in ("levels", "variances"):
        vars(old)[f"_{name}"] = vars(old).pop(name)
    old = pickle.loads(pickle.dumps(old))
    np.testing.assert_array_equal(nlden.denoise(NOISY, noise=old), nlden.denoise(NOISY))
