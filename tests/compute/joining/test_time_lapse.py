"""Joined time, through the public function."""

import dask.array as da
import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import napari_nlden as nlden
from napari_nlden.compute.block import denoise_block
from napari_nlden.samples import fluorescence_pair, simulate
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.layout import Layout
from napari_nlden.stacks.settings import Settings
from napari_nlden.stacks.tiling import fading
from napari_nlden.stacks.tiling.fading import JointTiling
from recipes import acquisition

FRAMES, SIZE = 32, 64
SCENE = (fluorescence_pair(96, seed=3)[1] - 100) / 4 + 1
TIMES = np.arange(FRAMES)[:, None, None]


def view(dy=0.0, dx=0.0):
    places = np.indices((SIZE, SIZE)) + 16.0
    return ndimage.map_coordinates(SCENE, [places[0] + dy, places[1] + dx]).clip(0)


STILL = np.stack([view()] * FRAMES)


def expose(clean, seed=0):
    return acquisition.detect(np.random.default_rng(seed), clean, 1.0)[0].astype(np.float32)


def joined(noisy, **options):
    return nlden.denoise(noisy, **{"axes": "TYX", "joint": "TYX"} | options)


def lead(noisy, clean):
    """The dB by which joining beats frame by frame."""
    errors = [np.nanmean((joined(noisy, joint=j) - clean) ** 2) for j in ("YX", "TYX")]
    return 10 * np.log10(errors[0] / errors[1])


def spot(y, x, width=1.5):
    return np.exp(-np.sum((np.indices((SIZE, SIZE)).T - (y, x)).T ** 2, axis=0) / 2 / width**2)


def recordings():
    rng = np.random.default_rng(1)
    yield "bleaching", STILL * np.exp(-TIMES / 40), 5
    yield "shake", np.stack([view(*shift) for shift in rng.normal(0, 1.5, (FRAMES, 2))]), 7
    bulge = 3 * np.sin(TIMES / 4) * spot(32, 32, 18)
    yield "flow", np.stack([view(shift, -shift) for shift in bulge]), 4
    yield "jump", np.where(TIMES < 20, view(), view(7.4, -9.2)), 4
    yield "exposure", STILL * np.where(TIMES < 12, 1, 3), 5
    yield "stimulus", STILL + 50 * (TIMES == 9), 5
    yield "vesicles", STILL + 25 * simulate.wandering(rng, FRAMES, SIZE, 8, 1, 1.6), 1


@pytest.mark.parametrize(
    ("name", "clean", "least"), list(recordings()), ids=lambda one: str(one)[:9]
)
def test_joining_beats_frame_by_frame(name, clean, least):
    assert lead(expose(clean), clean) > least


def test_frames_that_were_scaled_up_are_all_denoised():
    left = np.geomspace(1, 0.2, FRAMES)[:, None, None]
    noisy = expose(STILL * left) / left
    assert (
        (joined(noisy) - STILL).std(axis=(1, 2)) < 0.25 * (noisy - STILL).std(axis=(1, 2))
    ).all()


def test_a_running_average_does_not_pass_for_signal():
    noisy = expose(STILL)
    for t in range(1, FRAMES):
        noisy[t] += 0.6 * (noisy[t - 1] - noisy[t])
    assert lead(noisy, STILL) > 3


def test_a_registered_movie_keeps_its_border_and_gains():
    shifts = np.random.default_rng(2).normal(0, 2, (FRAMES, 2))
    clean = np.stack([view(*shift) for shift in shifts]) + 100
    noisy, clean = (
        np.stack(
            [ndimage.shift(frame, shift, order=1) for frame, shift in zip(m, shifts, strict=True)]
        )
        for m in (expose(clean - 100) + 100, clean)
    )
    assert not joined(noisy)[noisy == 0].any()
    assert lead(noisy, clean) > 3


def test_blank_repeated_and_missing_data_harm_no_other_frame():
    noisy = expose(STILL)
    usual = (joined(noisy) - STILL).std()
    noisy[5], noisy[11:14], noisy[20, 10:], noisy[:, :8, :8] = 0, noisy[10], np.nan, np.nan
    before, result = noisy.copy(), joined(noisy)
    np.testing.assert_array_equal(noisy, before)
    np.testing.assert_array_equal(np.isnan(result), np.isnan(noisy))
    np.testing.assert_array_equal(result[13], result[10])
    assert not np.nansum(result[5])
    assert np.nanstd(np.delete(result - STILL, 5, axis=0)) < 1.25 * usual


@pytest.mark.parametrize("shape", [(2, 64, 64), (3, 40, 33), (20, 9, 5), (12, 3, 64), (5, 17, 64)])
def test_short_and_narrow_movies(shape):
    clean = STILL[tuple(map(slice, shape))]
    noisy = expose(clean)
    assert (joined(noisy) - clean).std() < 0.6 * (noisy - clean).std()


def test_gain_offset_and_strength_pass_through():
    noisy = expose(STILL[:12])
    result = joined(noisy)
    np.testing.assert_allclose(joined(noisy * 8.0 + 500), result * 8 + 500, atol=0.5)
    np.testing.assert_allclose(
        joined(noisy, strength=0.25), 0.75 * noisy + 0.25 * result, atol=1e-4
    )
    assert np.diff(joined(noisy, strength=2)).std() < np.diff(result).std()


def test_channels_stay_apart():
    pair = np.stack([expose(STILL[:8]), 7 * expose(STILL[:8, ::-1], 1)], axis=1)
    np.testing.assert_array_equal(joined(pair, axes="TCYX")[:, 1], joined(pair[:, 1]))


def test_time_and_depth_together_beat_either():
    clean = np.stack([np.stack([view(0.3 * z)[:40, :40] for z in range(6)])] * 8)
    noisy = expose(clean)
    both, *alone = ((joined(noisy, axes="TZYX", joint=j) - clean).std() for j in ("TZ", "T", "Z"))
    assert both < 0.9 * min(alone)


@pytest.mark.parametrize(
    ("axes", "snr", "least"), [("TYX", 6.5, 0.65), ("TYX", 12, 0.88), ("ZYX", 12, 0.85)]
)
def test_a_flash_stays_in_its_plane(axes, snr, least):
    rng, clean, events = np.random.default_rng(0), STILL.copy(), []
    for t in range(2, FRAMES - 2):
        shape = spot(*rng.uniform(6, SIZE - 6, 2))
        height = snr * np.sqrt(np.sum(shape**2 * (STILL[t] + 1))) / np.sum(shape**2)
        clean[t] += height * shape
        events.append((t, shape / np.sum(shape**2) / height))
    result = joined(expose(clean), axes=axes, joint=axes)
    before, lost, after = np.mean(
        [((result - clean)[t - 1 : t + 2] * probe).sum(axis=(1, 2)) for t, probe in events], axis=0
    )
    assert least < 1 + lost < 1.1
    assert max(before, after) < 0.05


@pytest.mark.parametrize("photons", [0.2, 5])
def test_pure_noise_yields_no_events(photons):
    noisy = np.random.default_rng(0).poisson(photons, (FRAMES, SIZE, SIZE)).astype(np.float32)
    raw, result = (
        ndimage.gaussian_filter(m - photons, (0, 1.5, 1.5)) for m in (noisy, joined(noisy))
    )
    assert np.abs(result).max() < 1.5 * raw.std()


@pytest.fixture(scope="module")
def cells():
    """Nine cells that fire at their own times: their masks, and the clean and noisy movie."""
    bodies = np.array(
        [spot(y, x, 3) ** 0.5 * (spot(y, x, 3) > 0.3) for y in (12, 32, 52) for x in (12, 32, 52)]
    )
    ages = np.arange(FRAMES)[:, None] - (4 + 3 * np.arange(9))
    clean = STILL + 30 * np.tensordot((ages >= 0) * np.exp(-np.abs(ages) / 4), bodies, 1)
    return bodies > 0.7, clean, expose(clean)


def test_cells_keep_their_peaks_onsets_and_independence(cells):
    masks, clean, noisy = cells
    truth, found = (
        np.tensordot(masks, movie, ((1, 2), (1, 2))) for movie in (clean, joined(noisy))
    )
    peaks = [trace.max(axis=1) / trace[:, :4].mean(axis=1) - 1 for trace in (found, truth)]
    assert np.mean(peaks[0] / peaks[1]) == pytest.approx(1, abs=0.05)
    np.testing.assert_array_equal(np.diff(found).argmax(axis=1), np.diff(truth).argmax(axis=1))
    np.testing.assert_allclose(np.corrcoef(found), np.corrcoef(truth), atol=0.06)


@given(
    shape=st.tuples(
        st.integers(1, 400), st.integers(2, 50), st.integers(1, 500), st.integers(1, 900)
    )
)
def test_the_stretches_share_out_every_pixel(shape):
    layout = Layout.of(shape, "TZYX", "TZYX")
    tiles = JointTiling(layout, layout.whole)
    point = tuple(length * 13 // 25 for length in shape)
    total = 0.0
    for tile in tiles.tiles():
        if all(span.start <= at < span.stop for at, span in zip(point, tile.padded, strict=True)):
            at = [at - span.start for at, span in zip(point, tile.padded, strict=True)]
            shares = tile.weights([0]) * tile.weights([1, 2, 3])
            total += shares[tuple(at)]
    assert total == pytest.approx(1)
    assert tiles.largest <= 11_000_000
    assert max(tiles.sides) <= 512


class TestInStretches:
    """A movie that is cut twice in time and once across."""

    CLEAN = np.tile(view()[:40], (112, 1, 2))[..., :100]
    NOISY = expose(CLEAN)

    @pytest.fixture(autouse=True, scope="class")
    @classmethod
    def small(cls):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(fading, "FRAMES", 48)
            patch.setattr(fading, "PIXELS", 48 * 40 * 60)
            cls.whole = joined(cls.NOISY)
            yield

    @property
    def error(self):
        """Less what differs between any two frames: the brightness and the contrast of each."""
        error = (self.whole - self.CLEAN)[..., :40].reshape(len(self.CLEAN), -1)
        terms = np.linalg.qr(np.vander(self.CLEAN[0, :, :40].ravel(), 2))[0]
        return error - error @ terms @ terms.T

    def test_every_frame_keeps_its_total_and_no_cut_shows(self):
        totals = [movie.sum(axis=(1, 2), dtype=float) for movie in (self.whole, self.NOISY)]
        np.testing.assert_allclose(*totals, rtol=1e-5)
        sizes = self.error.std(axis=1)
        assert sizes.max() < 1.4 * sizes.min()
        # A cut would change the whole pattern of the error at once, and for good.
        lasting = np.diff(ndimage.median_filter(self.error, (3, 1)), axis=0)
        assert lasting.std(axis=1).max() < 0.4 * sizes.min()

    @pytest.mark.xfail(
        strict=True,
        raises=AssertionError,
        reason="0.50: in one frame of 112, noise passes for a broad response",
    )
    def test_no_frame_has_a_step(self):
        assert np.diff(self.error, axis=0).std(axis=1).max() < 0.4 * self.error.std(axis=1).min()

    def test_a_preview_is_the_same_as_the_run(self):
        denoiser = Denoiser(self.NOISY, Settings(axes="TYX", joint="TYX"))
        region = denoiser.widen(np.s_[55:56, 5:30, :20])
        assert region[0] == slice(48, 64)
        np.testing.assert_array_equal(denoiser.denoise(region).data, self.whole[region])

    def test_a_lazy_result_is_the_same_and_solves_each_stretch_once(self, tmp_path, monkeypatch):
        solved = []
        monkeypatch.setattr(
            "napari_nlden.stacks.denoiser.denoise_block",
            lambda *given, **how: solved.append(1) or denoise_block(*given, **how),
        )
        lazy = joined(zarr.create_array(tmp_path / "a.zarr", data=self.NOISY, chunks=(8, 40, 50)))
        for frame in range(28, 36):
            np.testing.assert_allclose(lazy[frame], self.whole[frame], atol=1e-4)
        assert len(solved) == 4
        np.testing.assert_allclose(lazy, self.whole, atol=1e-4)
        assert len(solved) == 6

    def test_masked_chunks_stay_masked(self):
        masked = np.ma.masked_greater(self.NOISY[:60, :20], 30)
        result = joined(da.from_array(masked, 20, asarray=False)).compute()
        np.testing.assert_array_equal(result.mask, masked.mask)
        np.testing.assert_array_equal(result.data[masked.mask], masked.data[masked.mask])

    def test_progress_rises_and_can_cancel(self):
        seen = []

        def progress(fraction):
            seen.append(fraction)
            if fraction > 0.2:
                raise InterruptedError

        with pytest.raises(InterruptedError):
            joined(self.NOISY, progress=progress)
        assert seen == sorted(seen)
        assert seen[-1] < 0.6
