"""What was removed must be noise: patterns, regional changes and the dark beside a bead stay."""

import numpy as np
import pytest
from helpers import run
from scenes import camera, field, gain, rng, spots, tissue
from scipy import ndimage

import napari_nlden as nlden
from napari_nlden.compute.noise import estimate
from napari_nlden.compute.noise.streaks import holds_streaks
from napari_nlden.compute.notes import NoteKind
from napari_nlden.compute.residual.patterns import find_patterns
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.verdict import judge
from napari_nlden.stacks.wording import Finding

SEEDS = (1, 4, 5)
Y, X = np.indices((128, 128))


def stripes(period, angle, depth, photons):
    ground = photons * tissue(128)
    turns = (Y * np.sin(angle) + X * np.cos(angle)) / period
    return ground, depth * ground * np.cos(2 * np.pi * turns)


def hologram():
    ground = 100 * tissue(128, 8)
    return ground, 0.15 * ground * np.cos(2 * np.pi * (X - Y) / 3.7 + field(128, 10, 3))


def polarisers():
    ground = 200 * tissue(128, 4)
    angles = np.radians(np.tile([[90, 45], [135, 0]], (64, 64))) - field(128, 20, 3) / 2
    return ground, 0.07 * ground * np.cos(2 * angles)


def colour_filters():
    colours = [30 * tissue(128) * np.exp(0.3 * (field(128, 4, 6 + x) + x)) for x in (-1, 0, 1)]
    ground = (colours[0] + 2 * colours[1] + colours[2]) / 4
    return ground, np.choose(Y % 2 + X % 2, colours) - ground


def blood_flow(speed, photons=20):
    line, x = np.indices((256, 64))
    cells = ndimage.gaussian_filter1d(1.0 * (rng(3).random(6000) < 0.06), 2)
    truth = photons * (1 - 0.7 * np.minimum(5 * cells, 1))[x + speed * line]
    return truth.mean(), truth - truth.mean()


PATTERNS = {
    "structured illumination": (stripes(3, 1.1, 0.2, 40), 0.7),
    "dim stripes along an axis": (stripes(2.6, 0, 0.3, 10), 0.7),
    "deep, bright stripes": (stripes(2.3, 0.2, 0.5, 300), 0.7),
    "hologram": (hologram(), 0.7),
    "polarisation camera": (polarisers(), 0.85),
    "colour camera": (colour_filters(), 0.85),
    "blood flow": (blood_flow(7), 0.7),
    "fast blood flow": (blood_flow(20), 0.7),
    "fast blood flow, with time along X": ([x.T for x in blood_flow(13, 100)], 0.7),
}
TOO_DIM = pytest.mark.xfail(strict=True, raises=AssertionError, reason="keeps 0.36")


def least_kept(ground, pattern, **options):
    shares = []
    for seed in SEEDS:
        noisy = camera(ground + pattern, seed)
        result = nlden.denoise(noisy, **options)
        assert gain(noisy, result, ground + pattern) > 2
        shares.append(np.sum((result - ground) * pattern) / np.sum(pattern**2))
    return min(shares)


@pytest.mark.parametrize("name", PATTERNS)
def test_a_fine_pattern_is_kept(name):
    scene, least = PATTERNS[name]
    assert least_kept(*scene) > least


@TOO_DIM
def test_blood_flow_at_five_photons_is_kept():
    assert least_kept(*blood_flow(7, 5)) > 0.7


def has_streaks(plane):
    return holds_streaks(estimate([plane]), plane)


def scanned():
    return ndimage.gaussian_filter1d(rng().normal(size=(128, 128)), 2)


def test_blood_cells_draw_streaks_and_a_scanners_noise_does_not():
    assert has_streaks(camera(sum(blood_flow(20))))
    assert not has_streaks(scanned()) and not has_streaks(0 * scanned())


@pytest.mark.xfail(strict=True, raises=AssertionError, reason="they are taken for streaks")
def test_regular_stripes_under_a_scanners_noise_are_no_streaks():
    assert not has_streaks(scanned() + np.cos(2 * np.pi * (X + 8 * Y) / 20))


def test_fast_blood_flow_is_kept_when_stored_as_frames():
    ground, pattern = blood_flow(20, 50)
    assert least_kept(ground, pattern.reshape(4, 64, 64), axes="TYX") > 0.7


def test_fast_blood_flow_is_kept_in_two_vessels_that_run_opposite_ways():
    ground, pattern = blood_flow(15, 50)
    assert least_kept(ground, np.hstack([pattern, pattern[::-1]])) > 0.7


@pytest.mark.parametrize("seed", SEEDS)
def test_a_scanners_noise_is_still_found_on_fibres_that_look_like_streaks(seed):
    truth = sum(blood_flow(6, 50))
    noise = ndimage.gaussian_filter1d(rng(seed).normal(0, 8, truth.shape), 0.8)
    assert nlden.estimate_noise(truth + noise).sigma == pytest.approx(noise.std(), rel=0.25)


def test_a_mosaic_is_no_fixed_pattern_when_time_is_joined():
    ground, pattern = (np.tile(x[:64, :64], (12, 1, 1)) for x in polarisers())
    assert least_kept(ground, pattern, axes="TYX", joint="TYX") > 0.85


def test_a_pattern_that_went_back_is_mentioned_and_a_lost_one_is_warned_of():
    ground, pattern = stripes(3, 0.7, 0.5, 5)
    kinds = [[x.kind for x in run(camera(y)).notes] for y in (ground, ground + pattern)]
    assert kinds == [[], [NoteKind.PATTERN_KEPT]]
    ground, pattern = stripes(3, 0.7, 0.12, 40)
    denoiser = Denoiser(camera(ground + pattern))
    assert judge(denoiser, ground).findings == {Finding.STRUCTURE}
    assert judge(denoiser, ground + pattern).findings == {Finding.NOISE}


@pytest.mark.parametrize(
    "colour",
    [
        lambda x: x,
        lambda x: ndimage.gaussian_filter(x, (0, 1.5, 1.5)),
        lambda x: ndimage.gaussian_filter1d(x, 1.5),
        lambda x: x + x[..., :1],
    ],
    ids=["white", "smoothed", "scanned", "rows"],
)
def test_noise_holds_no_pattern(colour):
    noise = colour(rng().normal(size=(4, 200, 150))).astype(np.float32)
    assert find_patterns(noise, noise) is None


def test_the_noise_of_an_enlarged_image_is_no_pattern():
    truth = 5 * tissue(64, 8)
    noisy, truth = (ndimage.zoom(x, 2.5) for x in (camera(truth), truth))
    outcome = run(noisy)
    assert not outcome.notes and gain(noisy, outcome.data, truth) > 12


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("photons", "change"), [(40, 0.02), (2000, 0.004)])
def test_a_small_change_of_a_region_survives_joining_time(photons, change, seed):
    region = np.hypot(Y - 34, X - 30)[:64, :64] < 16
    course = change * (np.arange(48) >= 24)
    truth = photons * tissue(64) * (1 + course[:, None, None] * region)
    noisy = camera(truth, seed)
    result = nlden.denoise(noisy, axes="TYX", joint="TYX")
    ours, raw = (x[:, region].mean(axis=1) @ (course - course.mean()) for x in (result, noisy))
    assert ours / raw > 0.8
    assert gain(noisy, result, truth) > 12


@pytest.mark.parametrize(("peak", "ground", "width"), [(30000, 6, 1.3), (60000, 10, 0.8)])
@pytest.mark.parametrize("frames", [(), (6,)], ids=["plane", "joined"])
def test_the_ring_around_a_very_bright_bead_is_no_worse_than_raw(peak, ground, width, frames):
    beads = peak * spots(rng(7).uniform(10, 118, (6, 2)), width, 128)
    ring = ndimage.binary_dilation(beads > 3, iterations=3) & (beads <= 3)
    truth = np.broadcast_to(ground * tissue(128, 5) + beads, (*frames, 128, 128))
    for seed in SEEDS:
        noisy = camera(truth, seed)
        result = nlden.denoise(noisy, axes="ZYX"[-truth.ndim :])
        assert gain(noisy[..., ring], result[..., ring], truth[..., ring]) > 0
        np.testing.assert_allclose(result.sum(dtype=float), noisy.sum(), rtol=1e-5)
