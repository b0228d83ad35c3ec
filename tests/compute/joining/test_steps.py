"""Each step of a time-lapse against a truth of its own."""

import numpy as np
import pytest
from scipy import ndimage

from napari_nlden.compute import grids
from napari_nlden.compute.joining import pca
from napari_nlden.compute.joining.motion import find_motion
from napari_nlden.compute.joining.warping import Motion
from napari_nlden.compute.noise import white_noise
from napari_nlden.compute.noise.field import NoiseField

WHITE = white_noise(1.0, 0.0)
SCENE = 12 * ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(64, 64)), 2, mode="wrap")


@pytest.fixture
def noise():
    return np.random.default_rng(1).standard_normal((24, 64, 64), np.float32)


def shifted(shifts):
    return np.float32([ndimage.shift(SCENE, shift, mode="grid-wrap") for shift in shifts])


@pytest.mark.parametrize("shape", [(24, 64, 64), (2, 24, 2048), (2, 2048, 24)])
def test_the_blur_is_scipys(noise, shape):
    noise = noise.reshape(shape)
    expected = ndimage.gaussian_filter(noise, (0, 2, 2), truncate=5)
    np.testing.assert_allclose(
        grids.blur(noise, 2.0)[:, 10:-10, 10:-10], expected[:, 10:-10, 10:-10], atol=1e-5
    )


@pytest.mark.parametrize("length", [3, 50, 3000])
def test_spreading_is_linear_interpolation(noise, length):
    cells = noise.ravel()[: -(-length // 4)]
    expected = np.interp(np.arange(length), 4 * np.arange(len(cells)) + 1.5, cells)
    np.testing.assert_allclose(grids.upsample(cells[None], (1, length), 4)[0], expected, atol=1e-5)


def test_warping_is_scipys_and_is_undone():
    cells = ndimage.gaussian_filter(
        np.random.default_rng(2).normal(0, 8, (2, 1, 8, 8)), (0, 0, 2, 2)
    )
    motion, frames = Motion.covering(cells, 8, SCENE.shape), np.float32([SCENE])
    places = np.indices(SCENE.shape) + grids.upsample(np.float32(cells[:, 0]), SCENE.shape, 8)
    aligned = motion.align(frames)
    top, left = -np.array(motion.corner)
    inner = aligned[0, top : top + 64, left : left + 64]
    expected = ndimage.map_coordinates(SCENE, places, mode="mirror")
    assert np.isfinite(inner[6:-6, 6:-6]).all()
    np.testing.assert_allclose(inner, np.where(np.isnan(inner), np.nan, expected), atol=1e-3)
    back = motion.undo(np.nan_to_num(aligned), SCENE.shape)
    np.testing.assert_allclose(back[:, 6:-6, 6:-6], frames[:, 6:-6, 6:-6], atol=0.05)


def test_shifts_are_found_to_a_tenth_of_a_pixel_and_none_is_invented(noise):
    shifts = np.random.default_rng(3).normal(0, 2.5, (len(noise), 2))
    variance = NoiseField.of(noise, WHITE)
    found = find_motion(shifted(shifts) + noise, variance).shifts.mean(axis=(2, 3)).T
    assert np.sqrt(np.mean((found - shifts + shifts.mean(axis=0)) ** 2)) < 0.1
    assert find_motion(np.float32(SCENE) + noise, variance) is None
    assert find_motion(noise, variance) is None


@pytest.mark.parametrize("rank", [1, 4])
def test_the_basis_has_the_rank_of_the_scene(noise, rank):
    images = [np.roll(SCENE, 9 * number, axis=0) for number in range(rank)]
    frames = noise + np.float32(
        np.tensordot(np.random.default_rng(4).normal(size=(24, rank)), images, 1)
    )
    parts = pca.decompose(frames, NoiseField.of(frames, WHITE), None)
    assert len(parts.spatial) == rank
    rest = frames - parts.offsets - np.tensordot(parts.temporal, parts.spatial, 1)
    assert rest.var() == pytest.approx(1 - rank / 24, rel=0.02)
    np.testing.assert_allclose(parts.deviations, 1, atol=1e-3)


def test_the_noise_of_each_frame_is_measured(noise):
    factors = np.float32([1, 1, 3, 1, 0.5, 2] * 4)
    frames = np.float32(SCENE) + noise * factors[:, None, None]
    found = NoiseField.of(frames, WHITE).between_frames(frames).pixels().mean(axis=(1, 2))
    np.testing.assert_allclose(np.sqrt(found), factors, rtol=0.3)
