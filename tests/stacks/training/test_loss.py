"""Training scores what `denoise` returns."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import napari_nlden as nlden
from napari_nlden.compute.bilevel.loss import Error
from napari_nlden.compute.noise import white_noise
from napari_nlden.compute.restore import FAR_CONTRAST
from napari_nlden.stacks import survey
from napari_nlden.stacks.training import Pair
from napari_nlden.stacks.training.pair_channel import TrainingChannel

AUTO = nlden.Model.preset("auto")
RNG = np.random.default_rng(0)
SHAPE = (127, 150)
WHITE = RNG.normal(size=SHAPE)
GROUND = 100 + 60 * ndimage.gaussian_filter(RNG.normal(size=SHAPE), 8)
SPOTS = ndimage.gaussian_filter(1.0 * (RNG.uniform(size=SHAPE) < 0.002), 1.3)
NOISY_PIXELS = np.where(RNG.uniform(size=SHAPE) < 0.02, 3.5, 1)


def example_of(noisy, clean):
    pair = Pair("image", noisy, clean).checked()
    (example,) = TrainingChannel(pair, 0, noisy.size, whole=False).examples(AUTO)
    return example


def spots_matter(example):
    return Error(example)(AUTO)[0] != Error(example)(replace(AUTO, spots=0.0))[0]


CASES = {
    "spots": (80, WHITE, spots_matter),
    "high contrast": (5000, WHITE, lambda one: one.calibration.contrast > FAR_CONTRAST),
    "uneven": (80, WHITE * np.geomspace(0.5, 3, SHAPE[1]), lambda one: np.ptp(one.weights) > 1),
    "noisy pixels": (80, WHITE * NOISY_PIXELS, lambda one: one.calibration.noise.tail),
}


@pytest.mark.parametrize("case", CASES)
def test_the_loss_is_the_error_of_denoise(case):
    light, noise, is_such = CASES[case]
    clean = GROUND + light * SPOTS
    example = example_of(clean + noise, clean)
    assert is_such(example)
    squares = (nlden.denoise(clean + noise) - clean)[np.isfinite(example.target)] ** 2
    assert Error(example)(AUTO)[0] == pytest.approx(squares.mean(), rel=1e-3)


def test_the_loss_is_the_error_of_denoise_with_smaller_sizes(monkeypatch):
    noise = None
    for sigma in (0.3, 0.6, 1.0):
        noise = replace(white_noise(sigma, 0.0), coarser=noise)
    monkeypatch.setattr(survey, "estimate", lambda *_, **__: noise)
    example = example_of(GROUND + WHITE, GROUND)
    assert example.calibration.noise.halvings == 2
    squares = (nlden.denoise(GROUND + WHITE) - GROUND) ** 2
    assert Error(example)(AUTO)[0] == pytest.approx(squares.mean(), rel=1e-3)


def test_without_a_target_uneven_noise_is_scored_at_its_own_strength():
    noise = CASES["uneven"][1]
    errors = [Error(example_of(GROUND + noise, target))(AUTO)[0] for target in (None, GROUND)]
    assert errors[0] == pytest.approx(errors[1] + noise.var(), rel=0.1)


def test_a_copy_is_no_target_although_its_noisy_pixels_are_mended():
    noisy = GROUND + CASES["noisy pixels"][1]
    with pytest.raises(ValueError, match="same image as its target"):
        example_of(noisy, noisy.copy())
