"""Each step of a time-lapse against a truth of its own."""

import numpy as np
import pytest
from scipy import ndimage

from napari_nlden.compute import grids
from napari_nlden.compute.joining import fusion, merging, optical_flow, pca, unet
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


def test_the_unet_is_its_convolutions_written_out():
    rng = np.random.default_rng(5)
    n = 19  # channels: one vector and a part of another
    shapes = {"in0": (5, n), "in1": (4 * n, 2), "out1": (2, 4 * n)}
    shapes |= dict.fromkeys(("down00", "up00"), (9 * n, n))
    weights = {
        name: rng.normal(0, 0.15, (inputs + 1, outputs)).astype(np.float32)
        for name, (inputs, outputs) in (shapes | {"out0": (n, 8)}).items()
    }

    def linear(x, name):
        return x @ weights[name][:-1] + weights[name][-1]

    def block(x, name):
        kernels = np.moveaxis(weights[name][:-1].reshape(3, 3, n, n), -1, 0)
        maps = [ndimage.correlate(x, kernel, mode="constant")[..., n // 2] for kernel in kernels]
        return np.maximum(x + np.stack(maps, axis=-1) + weights[name][-1], 0)

    def spread(x):
        out = np.empty((2 * len(x), 2 * x.shape[1], x.shape[2] // 4))
        for (y, across), part in zip(np.ndindex(2, 2), np.split(x, 4, axis=-1), strict=True):
            out[y::2, across::2] = part
        return out

    given = rng.normal(size=(6, 10, 5)).astype(np.float32)
    x = block(np.maximum(linear(given, "in0"), 0), "down00")
    half = np.concatenate([x[y::2, across::2] for y, across in np.ndindex(2, 2)], axis=-1)
    x = block(x + spread(linear(np.maximum(linear(half, "in1"), 0), "out1")), "up00")
    np.testing.assert_allclose(
        unet.apply(given[None], weights)[0], spread(linear(x, "out0")), atol=1e-4
    )


@pytest.mark.parametrize(("gate", "expected"), [(-3, "apart"), (3, "fused")])
def test_the_gate_chooses_between_the_frame_by_itself_and_the_fused(noise, gate, expected):
    estimates = merging.Estimates(
        *noise[:20, :37, :50].reshape(5, 4, 37, 50), 1 + noise[:4, :37, :50] ** 2
    )
    weights = {**merging.trained(), "out0": np.zeros_like(merging.trained()["out0"])}
    weights["out0"][-1, :: 3 + merging.TERMS] = gate
    merged = merging.merge(estimates, merging.Inputs(estimates, 1.0, [0.0] * 6), weights)
    np.testing.assert_allclose(merged, getattr(estimates, expected), atol=1e-5)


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


def test_carried_neighbours_average_noise_away_without_moving_anything(noise):
    clean = shifted(np.arange(24)[:, None] * [1.2, -0.7])
    error = 0.2 * noise
    compensated = optical_flow.compensate(clean + error, np.ones_like(clean))
    assert (error + 0.35 * compensated)[1:-1, 6:-6, 6:-6].std() < 0.7 * error.std()


def test_a_rule_that_follows_the_data_gives_the_data(noise):
    hidden, output = (
        np.zeros((1, fusion.INPUTS), np.float32),
        np.zeros((fusion.TERMS, 1), np.float32),
    )
    hidden[0, -1] = output[0, 0] = 1
    data, first, second, compensated = noise[:, :37, :50].reshape(4, 6, 37, 50)
    variance = np.linspace(0.5, 2, data.size, dtype=np.float32).reshape(data.shape)
    spectrum = np.linspace(0.5, 1.5, 256).reshape(16, 16)
    fused = fusion.fuse(
        [data, first, second, compensated], variance, spectrum, fusion.Mlp(hidden, output)
    )
    np.testing.assert_allclose(fused, data, atol=1e-4)
