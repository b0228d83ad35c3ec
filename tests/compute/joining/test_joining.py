"""What joining must do: no harm, and keep the events that stand clear of the noise.

A floor says what users need. Where we miss one, the test is a strict xfail with the figure, and
docs/using/limits.md lists it under "Where we miss our own targets".
"""

import tracemalloc
from functools import cache
from unittest.mock import patch

import dask.array as da
import numpy as np
import pytest
import tifffile
from scipy import ndimage

import napari_nlden as nlden
from benchmarks import worst_case
from napari_nlden.samples import fluorescence_pair
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.settings import Settings
from napari_nlden.stacks.tiling import fading
from napari_nlden.stacks.verdict import judge
from recipes import experiments, movies
from recipes.draws import Purpose, seeded
from recipes.experiments import expose

LEAST_KEPT = {
    "voltage spikes on a membrane, SNR 9": 0.65,
    "a dendrite that lights up, SNR 10": 0.65,
    "a travelling calcium front": 0.6,
    "a single molecule's step, in its own frame": 0.8,
    "the depth of a fast FRAP bleach": 0.93,
    "one row of pixels, SNR 15": 0.65,
    "a flash, SNR 6": 0.7,
    "a flash, SNR 12": 0.9,
    "a flash as sharp as a pixel, SNR 12": 0.75,
}
MISSED = {"the depth of a fast FRAP bleach": "keeps 0.927 to 0.960"}
SEEDS = range(6)


def missed(figure):
    return pytest.mark.xfail(strict=True, raises=AssertionError, reason=figure)


def rng(number=0):
    return seeded(Purpose.TESTS, number)


def joined(noisy, axes="TYX", **options):
    return nlden.denoise(noisy, **{"axes": axes, "joint": axes} | options)


def decibels(result, clean, where=...):
    return 10 * np.log10(np.mean((result - clean)[where] ** 2))


def volume(shape, depth=2.0):
    field = ndimage.gaussian_filter(rng().normal(size=shape), (depth, 2, 2), mode="wrap")
    return 6 * np.exp(0.6 * field / field.std())


@cache
def shares_kept(name):
    """For each seed, the share of an event in the result, over that in the raw data."""
    shares = []
    for seed in SEEDS:
        event = experiments.EVENTS[name](rng(2 * seed))
        noisy = expose(rng(2 * seed + 1), event.clean)
        shares.append(event.kept(joined(noisy)) / event.kept(noisy))
    return shares


@pytest.mark.parametrize(
    "name",
    [pytest.param(x, marks=missed(MISSED[x])) if x in MISSED else x for x in experiments.EVENTS],
)
def test_an_event_that_stands_clear_is_kept(name):
    assert min(shares_kept(name)) > LEAST_KEPT[name]


@pytest.mark.parametrize("name", experiments.EVENTS)
def test_no_event_is_exaggerated(name):
    assert max(shares_kept(name)) < 1.1


def test_a_frap_bleach_loses_no_more_than_the_manual_admits():
    assert min(shares_kept("the depth of a fast FRAP bleach")) > 0.9


@pytest.mark.parametrize("name", experiments.HARD)
def test_a_hard_recording_is_no_worse_for_joining(name):
    clean = experiments.HARD[name](rng())
    noisy, axes = expose(rng(1), clean), "TZYX" if clean.ndim == 4 else "TYX"
    rivals = [joined(noisy, axes, joint=j) for j in (("ZYX", "TYX") if clean.ndim == 4 else ["YX"])]
    ours, *others = (
        decibels(result, clean, clean < experiments.FLOOD)
        for result in (joined(noisy, axes), noisy.mean(axis=0), *rivals)
    )
    assert ours < min(others) + worst_case.MARGIN


@pytest.mark.parametrize(("speed", "least"), [((1, 2), 4), ((0.7, 0.4), 1)])
def test_a_bright_texture_that_drifts_gains_from_joining(speed, least):
    scene = np.exp(ndimage.gaussian_filter(rng().normal(size=(128, 128)), 2.5) * 4)
    moved = [ndimage.shift(scene, np.multiply(speed, t))[40:120, 40:120] for t in range(16)]
    clean = 4000 * np.array(moved)
    noisy = expose(rng(1), clean)
    assert decibels(joined(noisy), clean) < decibels(joined(noisy, joint="YX"), clean) - least


@pytest.mark.parametrize("kind", ["drawn", "made-up z"])
@pytest.mark.parametrize("number", range(12))
def test_a_random_stack_is_no_worse_for_joining(kind, number):
    stack = movies.stack(rng(number), kind=kind)
    assert np.nanmin(worst_case.leads(stack)) > -worst_case.MARGIN, stack.name


@cache
def gains_from_depth(path):
    clean = ndimage.gaussian_filter(tifffile.imread(path)[:, 40:120, 80:160].astype(float), 0.7)
    clean = 5 * (clean - clean.min()) / (clean - clean.min()).mean()
    stacks = (expose(rng(seed), clean) for seed in SEEDS)
    return [decibels(nlden.denoise(x), clean) - decibels(joined(x, "ZYX"), clean) for x in stacks]


@pytest.mark.parametrize("least", [0.9, pytest.param(1.5, marks=missed("gains 1.0 to 1.1 dB"))])
def test_a_real_volume_gains_from_its_depth(data_dir, least):
    assert min(gains_from_depth(data_dir / "volumes/train/vesicles_confocal.tif")) > least


def in_small_tiles(noisy):
    with patch.multiple(fading, PLANES=16, VOXELS=16 * 56 * 56):
        return np.asarray(joined(noisy, "ZYX"))


@cache
def whole_and_cut(seed):
    """A volume's truth and its noisy values, and the results in one tile and in four."""
    clean = volume((28, 56, 96))
    noisy = expose(rng(seed), clean)
    return clean, noisy, joined(noisy, "ZYX"), in_small_tiles(noisy)


@pytest.mark.parametrize(
    ("axis", "where"),
    [
        pytest.param(2, np.s_[:], id="across"),
        pytest.param(0, np.s_[1:-1], id="in depth"),
        pytest.param(0, [0, -1], id="at the ends", marks=missed("steps are 21 to 35 % rougher")),
    ],
)
def test_a_volume_in_pieces_has_no_seam(axis, where):
    others = tuple({0, 1, 2} - {axis})
    for clean, noisy, whole, cut in map(whole_and_cut, SEEDS):
        assert 0 < np.std(cut - whole) < 0.1 * np.std(noisy - clean)
        steps, usual = (np.diff(one - clean, axis=axis).std(axis=others) for one in (cut, whole))
        np.testing.assert_allclose(steps[where], usual[where], rtol=0.15)


def test_a_volume_in_pieces_is_the_same_when_lazy():
    _, noisy, _, cut = whole_and_cut(0)
    np.testing.assert_allclose(in_small_tiles(da.from_array(noisy, 20)), cut, atol=1e-4)


@cache
def changes_by_cutting_depth():
    """For each seed, how the voxels of a drifting volume change, in standard deviations."""
    plane = fluorescence_pair(96)[1]
    clean = np.stack([plane[z : z + 40, :40] for z in range(46)])
    changes = []
    for seed in SEEDS:
        noisy = np.random.default_rng(seed).normal(clean, 20)
        with patch.object(fading, "PLANES", 24):
            cut = joined(noisy, "ZYX")
        changes.append((cut - joined(noisy, "ZYX")) / 20)
    return changes


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize(
    "size", [rms, pytest.param(np.max, marks=missed("one voxel changes by up to 1.2"))]
)
def test_tiles_leave_no_seams_in_depth(size):
    for change in changes_by_cutting_depth():
        assert 0 < size(np.abs(change)) < 0.05


def test_the_spacing_of_a_volume_counts_only_as_a_ratio():
    noisy = expose(rng(), volume((8, 48, 48)))
    near, far, scaled = (
        joined(noisy, "ZYX", spacing=steps) for steps in ((1, 1, 1), (5, 1, 1), (0.5, 0.1, 0.1))
    )
    np.testing.assert_allclose(scaled, far, atol=1e-4)
    assert np.abs(far - near).max() > 1e-3


def test_a_deskewed_volume_keeps_its_border_and_gains_beside_it():
    clean = volume((24, 48, 96)) + 20 * np.arange(24)[:, None, None]
    z, _, x = np.indices(clean.shape)
    inside = (x >= 2 * z) & (x < 2 * z + 48)
    noisy = np.where(inside, expose(rng(), clean), np.nan)
    result, apart = (joined(noisy, "ZYX", joint=joint) for joint in ("ZYX", "YX"))
    np.testing.assert_array_equal(np.isfinite(result), inside)
    edge = inside & ~ndimage.binary_erosion(inside, np.ones((1, 1, 7)))
    assert decibels(result, clean, edge) < decibels(apart, clean, edge) + worst_case.MARGIN


def test_a_narrow_movie_takes_about_the_memory_of_a_square_one():
    def peak(shape):
        noisy = expose(rng(), np.full(shape, 9.0))
        tracemalloc.start()
        joined(noisy, workers=1)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    joined(expose(rng(), np.full((4, 32, 32), 9.0)))  # compiles
    assert peak((4, 16, 4096)) < 1.5 * peak((4, 256, 256))


@pytest.mark.parametrize(("depth", "needless"), [(0, True), (2, False)])
@pytest.mark.parametrize("axes", ["TYX", "ZYX"])
def test_the_verdict_says_when_joining_gains_nothing(axes, depth, needless):
    denoiser = Denoiser(expose(rng(), volume((12, 96, 96), depth)), Settings(axes=axes, joint=axes))
    for result in (denoiser.denoise().data, None):
        verdict = judge(denoiser, result)
        assert ("Joining gained next to nothing" in verdict.line) == needless
        assert not verdict.warning


@pytest.mark.parametrize("strength", [1, 0.5])
@pytest.mark.parametrize("axes", ["TYX", "ZYX", "TZYX"])
def test_the_counts_of_a_removed_defect_do_not_come_back(axes, strength):
    shape = (6, 4, 48, 48) if len(axes) == 4 else (8, 48, 48)
    noisy = rng().poisson(20, shape).astype(np.float32)
    struck = noisy.copy()
    struck[3, ..., 20, 30] = 60000  # a cosmic ray
    struck[..., 9, 9] = 4000  # a hot pixel
    result = joined(struck, axes, model="fast", remove_defects=True, strength=strength)
    expected = strength * noisy + (1 - strength) * struck
    np.testing.assert_allclose(result.mean((-2, -1)), expected.mean((-2, -1)), atol=0.03)


def test_each_plane_keeps_its_total_in_4d_also_beside_one_that_is_all_holes():
    stack = rng().poisson(volume((5, 32, 32)), (6, 5, 32, 32)).astype(np.float32)
    stack[2, 3] = np.nan
    result = joined(stack, "TZYX", model="fast")
    np.testing.assert_allclose(result.sum((2, 3), float), stack.sum((2, 3), float), rtol=1e-5)


def mottled(seed):
    """A still scene whose brightness is about 1."""
    field = ndimage.gaussian_filter(rng(seed).normal(size=(96, 96)), 2.5)
    return np.tile(np.exp(0.6 * field / field.std()), (24, 1, 1))


def test_large_pulses_in_the_dark_rarely_become_flashes():
    flashes = 0
    for seed in range(20, 32):
        clean = mottled(seed) / 40
        noisy = rng(seed + 10).gamma(2.0 * rng(seed + 20).poisson(clean), 0.5)
        assert (noisy - clean).max() > 4
        flashes += (joined(noisy) - clean).max() > 1
    assert flashes <= 1


def error_beside(light):
    """Return the error of joining within four pixels of some glare, over that of the input."""
    clean = 5 * mottled(0) + light
    noisy = rng(1).poisson(clean) + rng(2).normal(0, 1, clean.shape)
    beside = (clean < 50) & ndimage.binary_dilation(clean > 500, np.ones((1, 9, 9)))
    ours, raw = (np.sqrt(np.mean((x - clean)[beside] ** 2)) for x in (joined(noisy), noisy))
    return ours / raw


def test_the_dark_beside_a_bead_is_denoised():
    squares = np.sum((np.indices((96, 96)) - 48) ** 2, axis=0)
    assert error_beside(6e4 * np.exp(-squares / 4)) < 0.4


@missed("the error is four times that of the input")
def test_a_sharp_patch_of_glare_in_one_frame_does_not_ring():
    light = np.zeros((24, 96, 96))
    light[10, 30:60, 30:60] = 3000
    assert error_beside(light) < 1
