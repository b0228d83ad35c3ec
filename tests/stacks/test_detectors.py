"""Real detectors at low light, their defects, and noise that frames share."""

from functools import cache, partial

import numpy as np
import pytest
import tifffile
from helpers import also_removed, run
from scipy import ndimage, signal

import napari_nlden as nlden
from napari_nlden.stacks.settings import Settings
from recipes import draws


def seeded(number=0):
    return draws.seeded(draws.Purpose.TESTS, number)


def gain(noisy, result, clean):
    return 10 * np.log10(np.mean((noisy - clean) ** 2) / np.mean((result - clean) ** 2))


def best_blur(noisy, clean, of=None):
    widths, of = np.geomspace(0.3, 8, 16), noisy if of is None else of
    return max(gain(noisy, ndimage.gaussian_filter(of, w, axes=(-2, -1)), clean) for w in widths)


def smooth(shape, photons, depth=0.0):
    """A specimen that is the same in every plane, unless it is given a depth to change over."""
    field = seeded().normal(size=shape if depth else shape[-2:])
    field = ndimage.gaussian_filter(field, (depth, 2.5, 2.5)[-field.ndim :], mode="wrap")
    return photons * np.exp(0.5 * field / field.std()) * np.ones(shape)


def camera(photons, number=1):
    rng = seeded(number)
    return rng.poisson(photons) + rng.normal(0, 1.5, photons.shape)


def scmos(photons):
    """One pixel in a hundred has over four times the usual read noise."""
    rng = seeded(2)
    read = 1 + np.minimum(rng.lognormal(-1.3, 1.1, photons.shape[-2:]), 12)
    return rng.poisson(photons) + read * rng.normal(size=photons.shape), photons


def joined(noisy, axes="TYX", **options):
    return nlden.denoise(noisy, axes=axes, joint=axes, **options)


def detected(detector, photons):
    return scmos(photons) if detector == "sCMOS" else draws.DETECTORS[detector](seeded(3), photons)


# The scene is a Gaussian field, for which the best blur is nearly the best filter there is.
@pytest.mark.parametrize(("photons", "margin"), [(0.3, 0.8), (3, 0.3)])
@pytest.mark.parametrize("detector", ["sCMOS", "PMT", "EMCCD"])
class TestAtLowLight:
    def test_a_plane_rivals_the_best_blur(self, detector, photons, margin):
        noisy, clean = detected(detector, smooth((160, 160), photons))
        assert gain(noisy, nlden.denoise(noisy), clean) > best_blur(noisy, clean) - margin

    def test_a_still_movie_stays_still_and_rivals_its_blurred_mean(
        self, detector, photons, margin, request
    ):
        noisy, clean = detected(detector, smooth((32, 64, 64), photons))
        # The gain of this dim scanner is read far too low; docs/using/limits.md says so.
        result, allowed = joined(noisy), 3 if (detector, photons) == ("PMT", 0.3) else 1
        change = ndimage.gaussian_filter(result - np.median(result, axis=0), (0, 1, 1))
        events = ndimage.label(np.abs(change) > 0.5 * np.maximum(clean, photons))[1]
        lead = gain(noisy, result, clean) - best_blur(noisy, clean, noisy.mean(axis=0))
        if allowed == 3:  # listed in docs/using/limits.md
            assert events <= 5 and lead > -1.5
            reason = "shows 4 false events, and ends 1.4 dB behind"
            request.applymarker(
                pytest.mark.xfail(strict=True, raises=AssertionError, reason=reason)
            )
        assert events <= allowed
        assert lead > -margin


def test_frames_give_the_gain_and_the_spectrum_of_a_scanner_under_a_moving_specimen():
    rng = seeded()
    photons = 20 * draws.expected(rng, 96, 12, "fibres", 1.2, "drift")
    pulses = rng.gamma(2 * rng.poisson(photons), 0.5)
    noise = nlden.estimate_noise(0.75 * pulses + 0.25 * np.roll(pulses, 1, -1), axes="TYX")
    power = 1.5 * (0.625 + 0.375 * np.cos(np.pi * np.arange(16) / 16))  # for each photon
    found = noise.variance(20) / 20 * noise.spectrum.mean(axis=0)
    np.testing.assert_allclose(found, power, rtol=0.25)


def test_the_noisy_pixels_of_a_real_camera_do_not_flicker(data_dir):
    movie = tifffile.imread(data_dir / "repeats" / "ncs_eb3_tyx.tif")[:, -128:, -128:]
    result, noise = joined(movie), np.std(movie - movie.mean(axis=0))
    assert np.count_nonzero(np.abs(result - np.median(result, axis=0)) > 2 * noise) <= 3


def test_molecules_that_blink_on_a_noisy_camera_are_no_noisy_pixels():
    rng, (y, x) = seeded(), np.indices((64, 64))
    places = rng.integers(4, 60, (12, 2))
    points = np.array([np.exp(-((y - a) ** 2 + (x - b) ** 2) / (2 * 0.7**2)) for a, b in places])
    light = 25 * np.tensordot(rng.uniform(size=(32, 12)) < 0.3, points, 1)
    result = joined(scmos(2 + light)[0])
    blinking = light - light.mean(axis=0)
    assert np.sum(result * blinking) / np.sum(blinking**2) > 0.8


class TestDefects:
    CLEAN = smooth((16, 64, 64), 30)
    DEFECTS = np.zeros(CLEAN.shape)
    DEFECTS[:, 10, 12], DEFECTS[:, 40, 50:52] = 300, 900  # hot pixels
    DEFECTS[3, 20 + np.arange(14) // 2, 30 + np.arange(14)] = 400  # a cosmic ray's track
    DEFECTS[9, 50:52, 20:22] = 700  # and one that fell straight

    @pytest.mark.parametrize("joint", ["YX", "TYX"])
    def test_they_stay_unless_asked_and_the_outcome_says_so(self, joint):
        noisy, where = camera(self.CLEAN) + self.DEFECTS, self.DEFECTS > 0
        kept, gone = (run(noisy, axes="TYX", joint=joint, remove_defects=r) for r in (False, True))
        assert ((kept.data - self.CLEAN)[where] / self.DEFECTS[where]).min() > 0.85
        assert np.abs(gone.data - self.CLEAN)[where].max() < 20
        assert (also_removed(kept), also_removed(gone)) == ([], ["hot pixels and cosmic rays"])

    @pytest.mark.parametrize("scene", ["points", "fibres"])
    def test_removing_them_spares_what_came_through_the_optics(self, scene):
        drawn = draws.draw(seeded(4), scene=scene, psf=0.9, photons=50, detector="CCD")
        noisy = drawn.noisy[0]
        change = nlden.denoise(noisy, remove_defects=True) - nlden.denoise(noisy)
        assert np.abs(change).max() < np.std(drawn.noisy - drawn.clean)

    @pytest.mark.parametrize("shape", [(64, 64), (64,)], ids=["pixels", "columns"])
    def test_a_pattern_that_no_optics_pass_is_removed_and_named(self, shape):
        clean, pattern = smooth((32, 64, 64), 5), seeded(5).normal(0, 1.5, shape)
        outcome = run(camera(clean) + pattern, axes="TYX", joint="TYX")
        assert also_removed(outcome) == ["the camera's fixed pattern"]
        assert np.std(outcome.data - clean) < 0.6 * pattern.std()

    def test_a_volume_loses_its_pattern_too(self):
        clean, pattern = smooth((24, 64, 64), 20, 3), seeded(5).normal(0, 4, (64, 64))
        result = joined(camera(clean) + pattern, "ZYX")
        assert np.sum((result - clean) * pattern) / np.sum(24 * pattern**2) < 0.2

    @pytest.mark.parametrize("photons", [10, 300])
    def test_a_still_sharp_specimen_is_no_pattern(self, photons):
        clean = photons * draws.expected(seeded(6), 64, 24, "points", 0.6, "still")
        noisy = camera(clean)
        outcome = run(noisy, axes="TYX", joint="TYX")
        assert also_removed(outcome) == []
        assert gain(noisy, outcome.data, clean) > gain(noisy, noisy.mean(axis=0), clean) - 1


SHARING = {
    "mean of two": lambda stack: (stack[1:] + stack[:-1]) / 2,
    "interpolated": lambda stack: ndimage.zoom(stack[::3], (3, 1, 1), order=1),
    "repeated": lambda stack: stack[::3].repeat(3, axis=0),
    "smoothed every way": lambda stack: ndimage.gaussian_filter(stack, 0.8),
}


@cache
def leads_by_joining(change, axes):
    """The least of three seeds' leads in dB: over plane by plane, and over the best blur."""
    photons = smooth((30, 64, 64), 5, depth=2 if axes == "ZYX" else 0)
    leads = []
    for seed in (1, 2, 3):
        noisy, clean = map(SHARING[change], (camera(photons, seed), photons))
        ours = gain(noisy, joined(noisy, axes), clean)
        apart = gain(noisy, nlden.denoise(noisy, axes=axes, joint="YX"), clean)
        leads.append((ours - apart, ours - best_blur(noisy, clean)))
    return np.min(leads, axis=0)


@pytest.mark.parametrize(("axes", "cost"), [("TYX", 0), ("ZYX", 0.3)])
@pytest.mark.parametrize("change", SHARING)
def test_planes_that_share_their_noise_lose_little_by_joining(change, axes, cost):
    assert leads_by_joining(change, axes)[0] > -cost


@pytest.mark.parametrize("axes", ["TYX", "ZYX"])
@pytest.mark.parametrize("change", SHARING)
def test_planes_that_share_their_noise_keep_up_with_the_best_blur(change, axes):
    assert leads_by_joining(change, axes)[1] > -0.5


def test_repeated_planes_agree_between_a_region_and_the_whole():
    from napari_nlden.stacks.denoiser import Denoiser

    noisy = camera(smooth((24, 48, 48), 5, 2)).repeat(3, axis=0)
    denoiser, region = Denoiser(noisy, Settings("fast", axes="ZYX")), np.s_[40:44, :, :]
    whole = denoiser.denoise().data
    assert np.std(denoiser.denoise(region).data - whole[region]) < 0.05 * np.std(whole - noisy)


@pytest.mark.parametrize("joint", ["YX", "ZYX"])
@pytest.mark.parametrize(
    "factors", [np.geomspace(1, 30, 20), np.where(np.arange(20) % 7 == 3, 12, 1)], ids=str
)
def test_no_plane_is_the_worse_for_others_that_were_scaled_up(factors, joint):
    clean, factors = smooth((20, 64, 64), 50, 2), factors[:, None, None]
    noisy = camera(clean / factors) * factors
    result = nlden.denoise(noisy, axes="ZYX", joint=joint)
    assert min(map(gain, noisy, result, clean)) > 1


def test_fast_spots_under_smoothed_noise_are_not_read_as_noise():
    rng, (y, x) = seeded(), np.indices((80, 80))
    paths = rng.uniform(0, 80, (40, 2, 1, 1)) + rng.normal(0, 6, (10, 40, 2, 1, 1)).cumsum(axis=0)
    distances = np.hypot(y - paths[:, :, 0] % 80, x - paths[:, :, 1] % 80)
    photons = 3 + 40 * np.exp(-(distances**2) / (2 * 1.6**2)).sum(axis=1)
    noisy, clean = (ndimage.gaussian_filter(a, (0, 1, 1)) for a in (camera(photons), photons))
    assert nlden.estimate_noise(noisy, axes="TYX").sigma < 1.4 * np.std(noisy - clean)
    assert gain(noisy, joined(noisy), clean) > 0


@pytest.mark.parametrize("joint", ["YX", "ZYX", "TYX"])
@pytest.mark.parametrize("remove_defects", [False, True])
def test_strength_scales_every_change(joint, remove_defects):
    noisy = scmos(smooth((8, 48, 48), 2))[0]
    noisy[:, 10::15, 10::15] -= 14
    noisy[:, 5, 5] += 200
    options = {"axes": joint[-3:].rjust(3, "T"), "joint": joint, "remove_defects": remove_defects}
    full, slight = (nlden.denoise(noisy, strength=s, **options) - noisy for s in (1, 0.01))
    np.testing.assert_allclose(slight, 0.01 * full, atol=1e-4)


@pytest.mark.parametrize("width", [0.6, 0.8])
def test_small_dark_spots_are_no_noisy_pixels(width):
    rng = seeded()
    points = ndimage.gaussian_filter((rng.uniform(size=(128, 128)) < 0.004) / 1, width)
    depth = 450 * np.minimum(2 * np.pi * width**2 * points, 1)
    outcome = run(camera(1000 - depth))
    assert also_removed(outcome) == []
    assert np.sum((1000 - outcome.data) * depth) / np.sum(depth**2) > 0.75


def test_sharp_spots_on_a_noisy_camera_are_no_noisy_pixels():
    points = np.zeros((128, 128))
    points[8::16, 8::16] = 1
    clean = ndimage.gaussian_filter(points, 0.6)
    noisy = scmos(1 + 25 * clean / clean.max())[0]
    assert np.sum(nlden.denoise(noisy)[points > 0] < 0.5 * noisy[points > 0]) <= 2


def test_a_dead_pixel_does_not_make_hot_ones_pass_for_noisy_ones():
    noisy = scmos(smooth((128, 128), 2))[0] + 200
    noisy[8::32, 8::32] += 300
    noisy[50, 50] = 0
    np.testing.assert_allclose(nlden.denoise(noisy)[8::32, 8::32], noisy[8::32, 8::32], atol=10)


def running_average(stack):
    return signal.lfilter([0.2], [1, -0.8], stack, axis=0)[16:]


def one_blank_frame(stack):
    return ndimage.uniform_filter1d(stack[:20], 3, axis=0) * (np.arange(20) != 10)[:, None, None]


def registered(stack):
    shifts = seeded(7).uniform(-0.5, 0.5, (24, 2))
    return np.array(list(map(partial(ndimage.shift, order=1, mode="mirror"), stack, shifts)))


@pytest.mark.parametrize("change", [running_average, one_blank_frame, registered])
def test_processed_movies_lose_nothing_by_joining_and_rival_a_blur(change):
    photons = smooth((56, 64, 64), 20)
    noisy, clean = map(change, (camera(photons), photons))
    apart = gain(noisy, nlden.denoise(noisy, axes="TYX"), clean)
    assert gain(noisy, joined(noisy), clean) > apart > best_blur(noisy, clean) - 0.5


def test_bright_sharp_spots_that_shake_are_no_worse_for_joining():
    options = {"scene": "points", "psf": 0.7, "photons": 500, "motion": "shake", "detector": "CCD"}
    drawn = draws.draw(seeded(8), 64, 16, **options)
    assert gain(drawn.noisy, joined(drawn.noisy), drawn.clean) > -0.3
