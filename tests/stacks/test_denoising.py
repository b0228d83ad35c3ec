from dataclasses import replace

import numpy as np
import pytest
from helpers import run

import napari_nlden as nlden
from napari_nlden.compute.model.parts import Solver
from napari_nlden.samples import fluorescence_pair
from napari_nlden.stacks import denoiser
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.settings import Settings


def frames(count, size=64, sigma=20.0):
    """Noisy copies of one scene, and the scene."""
    clean = fluorescence_pair(size)[1]
    return np.random.default_rng(1).normal(clean, sigma, (count, size, size)), clean


@pytest.mark.parametrize("axes", ["XYZCT", "CYTXZ"])
def test_the_order_of_axes_does_not_matter(axes):
    stack = frames(12, 32)[0].reshape(2, 2, 3, 32, 32)[..., :28]
    order = ["TCZYX".index(letter) for letter in axes]
    spacing = {"Z": 2, "Y": 1, "X": 1}
    expected = nlden.denoise(stack, "fast", axes="TCZYX", spacing=spacing).transpose(order)
    result = nlden.denoise(stack.transpose(order), "fast", axes=axes, spacing=spacing)
    np.testing.assert_allclose(result, expected, atol=0.2)


def test_singleton_axes_change_nothing():
    image = frames(1)[0][0]
    expected = nlden.denoise(image)
    for shape, axes in (((1, 1, 1, 64, 64), "TCZYX"), ((1, 64, 64, 1), None)):
        result = nlden.denoise(image.reshape(shape), axes=axes)
        np.testing.assert_array_equal(result, expected.reshape(shape))


def test_each_colour_has_its_own_noise_and_alpha_is_untouched():
    rgba = np.moveaxis(frames(4)[0], 0, -1) * (1, 10, 100, 1)
    outcome = run(rgba, axes="YXS")
    for colour in range(3):
        np.testing.assert_array_equal(outcome.data[..., colour], nlden.denoise(rgba[..., colour]))
    np.testing.assert_array_equal(outcome.data[..., 3], rgba[..., 3].astype(np.float32))
    sigmas = [noise.sigma for noise in nlden.estimate_noise(rgba, axes="YXS")]
    assert sigmas == [noise.sigma for noise in outcome.noises]
    np.testing.assert_allclose(sigmas, (20, 200, 2000), rtol=0.2)


@pytest.mark.parametrize("count", [3, 4])
def test_a_short_stack_is_not_colour(count):
    stack, clean = frames(count)
    first, last = run(stack), run(np.moveaxis(stack, 0, -1), axes="YXT")
    assert len(first.noises) == len(last.noises) == 1
    np.testing.assert_allclose(np.moveaxis(last.data, -1, 0), first.data, atol=0.2)
    assert ((first.data - clean).std(axis=(1, 2)) < 12).all()


def test_frames_share_one_noise_model_and_do_not_mix():
    stack, _ = frames(3)
    stack[2] = stack[0]
    result = nlden.denoise(stack, axes="TYX")
    np.testing.assert_array_equal(result[2], result[0])
    assert nlden.estimate_noise(stack, axes="TYX").sigma == pytest.approx(20, rel=0.15)


def test_joining_time_or_depth_removes_more_noise():
    stack, clean = frames(4)
    apart = nlden.denoise(stack, "fast", axes="ZYX", joint="YX")
    for options in ({"axes": "ZYX"}, {"axes": "TYX", "joint": "TYX"}, {"joint": "Q"}):
        assert (nlden.denoise(stack, "fast", **options) - clean).std() < 0.85 * (
            apart - clean
        ).std()


def test_only_the_ratios_of_spacing_matter():
    stack, _ = frames(4)
    cubes, scaled, flat = (
        nlden.denoise(stack, "fast", axes="ZYX", spacing=spacing)
        for spacing in (None, (0.25, 0.25, 0.25), (10, 1, 1))
    )
    np.testing.assert_array_equal(scaled, cubes)
    assert (flat != cubes).any()


def test_a_whole_image_model_goes_plane_by_plane():
    stack, _ = frames(2, 24)
    model = nlden.Model.paper(patch_radius=1)
    expected = [nlden.denoise(plane, model) for plane in stack]
    np.testing.assert_array_equal(nlden.denoise(stack, model, axes="ZYX"), expected)


def test_a_whole_image_model_refuses_a_plane_that_cannot_fit():
    huge = np.broadcast_to(np.uint8(0), (10**6, 10**6))
    with pytest.raises(MemoryError, match=r"1000000x1000000.*'auto' or 'fast'"):
        nlden.denoise(huge, "paper")


def test_strength_zero_returns_a_copy_of_the_input():
    image = frames(1)[0][0].astype(np.float32)
    result = nlden.denoise(image, strength=0)
    np.testing.assert_array_equal(result, image)
    assert not np.shares_memory(result, image)


@pytest.mark.parametrize("strength", [-1, np.nan, np.inf, "1", None])
def test_wrong_strength(strength):
    with pytest.raises(ValueError, match="strength"):
        nlden.denoise(np.ones((8, 8)), strength=strength)


def test_a_solve_that_stops_short_warns():
    image = frames(1, 24)[0][0]
    model = replace(nlden.Model.paper(patch_radius=1), solver=Solver(maxiter=1))
    with pytest.warns(RuntimeWarning, match="did not converge"):
        nlden.denoise(image, model)
    assert run(image, model).converged is False


def test_any_number_of_workers_gives_the_same_result():
    stack, _ = frames(3)
    one, two = (nlden.denoise(stack, workers=workers) for workers in (1, 2))
    np.testing.assert_allclose(two, one, rtol=1e-5)


def test_progress_rises_to_one():
    seen = []
    nlden.denoise(frames(5)[0], progress=seen.append, workers=2)
    assert seen == sorted(seen)
    assert (seen[0], seen[-1]) == (0, 1)
    assert len(set(seen)) > 5


def test_raising_from_progress_cancels_and_is_not_called_again():
    stop, seen = RuntimeError("stop"), []

    def progress(fraction):
        seen.append(fraction)
        if fraction > 0.1:
            raise stop

    with pytest.raises(RuntimeError) as caught:
        nlden.denoise(frames(12)[0], progress=progress, workers=2)
    assert caught.value is stop
    assert sum(fraction > 0.1 for fraction in seen) == 1


@pytest.mark.parametrize("model", ["fast", "auto"])
def test_tiles_leave_no_seams(model, monkeypatch):
    image = fluorescence_pair(320)[0].astype(float)
    image[:, :9] = 0
    image[150:170, 140:175] = np.nan
    image[161, 60] = 9000
    whole = run(image, model)
    monkeypatch.setattr(denoiser, "TILE_BYTES", 2**23)
    tiled = nlden.denoise(image, model)
    assert np.nansum(tiled, dtype=float) == pytest.approx(np.nansum(image), rel=1e-4)
    assert 0 < np.nanmax(np.abs(tiled - whole.data)) < 0.05 * whole.noises[0].sigma


@pytest.mark.parametrize(("model", "size"), [("auto", 200), ("paper", 40)])
def test_a_preview_matches_the_full_run(model, size):
    stack = frames(4, size)[0].reshape(2, 2, size, size)
    full = run(stack, model, axes="TCYX", strength=1.5)
    region = np.s_[1:, 1:2, -27:-6, 5:31]
    preview = Denoiser(stack, Settings(model, axes="TCYX")).denoise(region, strength=1.5)
    np.testing.assert_allclose(preview.data, full.data[region], atol=0.05 * 20)
    assert [noise.sigma for noise in preview.noises] == [full.noises[1].sigma]


def test_a_preview_outside_the_image_is_empty():
    assert Denoiser(np.ones((9, 9))).denoise(np.s_[20:30, :]).data.shape == (0, 9)
