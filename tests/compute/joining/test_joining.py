"""The promise of joining: it does no harm, and keeps events of any shape."""

import tracemalloc

import dask.array as da
import numpy as np
import pytest
import tifffile
from scipy import ndimage

import napari_nlden as nlden
from benchmarks import worst_case
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.settings import Settings
from napari_nlden.stacks.tiling import fading
from napari_nlden.stacks.verdict import judge
from recipes import experiments, movies
from recipes.draws import Purpose, seeded
from recipes.experiments import expose

LEAST_KEPT = {
    "voltage spikes on a membrane, 9 σ": 0.65,
    "a dendrite that lights up, 10 σ": 0.65,
    "a travelling calcium front": 0.6,
    "a single molecule's step, in its own frame": 0.8,
    "the depth of a fast FRAP bleach": 0.85,
    "a flash, 6 σ": 0.65,
    "a flash, 12 σ": 0.9,
    "a flash as sharp as a pixel, 12 σ": 0.75,
}


def rng(number=0):
    return seeded(Purpose.TESTS, number)


def joined(noisy, axes="TYX", **options):
    return nlden.denoise(noisy, **{"axes": axes, "joint": axes} | options)


def decibels(result, clean, where=...):
    return 10 * np.log10(np.mean((result - clean)[where] ** 2))


def volume(shape, depth=2.0):
    field = ndimage.gaussian_filter(rng().normal(size=shape), (depth, 2, 2), mode="wrap")
    return 6 * np.exp(0.6 * field / field.std())


@pytest.mark.parametrize("name", LEAST_KEPT)
def test_an_event_that_stands_clear_is_kept(name):
    event = experiments.EVENTS[name](rng())
    noisy = expose(rng(1), event.clean)
    assert LEAST_KEPT[name] < event.kept(joined(noisy)) / event.kept(noisy) < 1.1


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


@pytest.mark.parametrize("kind", ["drawn", "made-up z"])
@pytest.mark.parametrize("number", range(12))
def test_a_random_stack_is_no_worse_for_joining(kind, number):
    stack = movies.stack(rng(number), kind=kind)
    assert np.nanmin(worst_case.leads(stack)) > -worst_case.MARGIN, stack.name


def test_a_real_volume_gains_from_its_depth(data_dir):
    stack = tifffile.imread(data_dir / "volumes/train/vesicles_confocal.tif")[:, 40:120, 80:160]
    clean = ndimage.gaussian_filter(stack.astype(float), 0.7)
    clean = 5 * (clean - clean.min()) / (clean - clean.min()).mean()
    noisy = expose(rng(), clean)
    assert decibels(joined(noisy, "ZYX"), clean) < decibels(nlden.denoise(noisy), clean) - 0.9


def test_a_volume_in_pieces_has_no_seam_and_is_the_same_when_lazy(monkeypatch):
    clean = volume((28, 56, 96))
    noisy = expose(rng(), clean)
    whole = joined(noisy, "ZYX")
    monkeypatch.setattr(fading, "PLANES", 16)
    monkeypatch.setattr(fading, "VOXELS", 16 * 56 * 56)
    cut = joined(noisy, "ZYX")
    assert 0 < np.std(cut - whole) < 0.1 * np.std(noisy - clean)
    for axis, others in ((0, (1, 2)), (2, (0, 1))):
        steps, usual = (np.diff(one - clean, axis=axis).std(axis=others) for one in (cut, whole))
        np.testing.assert_allclose(steps[1:-1], usual[1:-1], rtol=0.15)
    np.testing.assert_allclose(joined(da.from_array(noisy, 20), "ZYX"), cut, atol=1e-4)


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
