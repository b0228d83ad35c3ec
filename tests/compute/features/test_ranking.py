import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, stats
from sklearn.feature_selection import mutual_info_regression

from napari_nlden.compute.compiled import threads
from napari_nlden.compute.features.ranking import (
    consecutive_offsets,
    mutual_information_windows,
    principal_filters,
    rank_patch_pixels,
)


def texture(widths=(2.5, 1.0), shape=(64, 64), seed=0):
    rng = np.random.default_rng(seed)
    field = ndimage.gaussian_filter(rng.normal(size=shape), widths)
    return field / field.std() + 0.2 * rng.normal(size=shape)


def slanted():
    return ndimage.rotate(texture((4, 1), (100, 100)), 30, reshape=False)[18:82, 18:82]


def scores_by_offset(image, radius):
    return dict(zip(*rank_patch_pixels(image, radius), strict=True))


@pytest.mark.parametrize("image", [texture(), slanted(), np.exp(texture((1.0, 2.0)))])
def test_ranks_structured_patches_as_scikit_learn_does(image):
    image = image - image.min()
    patches = sliding_window_view(np.pad(image, 2), (5, 5)).reshape(-1, 25)
    theirs = mutual_info_regression(patches, patches[:, 12], random_state=0)
    scores = scores_by_offset(image, 2)
    ours = np.array([scores[offset] for offset in consecutive_offsets(2)])
    # Between offsets that tie by symmetry, its own estimates scatter by up to 0.04 nats.
    clearly_better = np.subtract.outer(theirs, theirs) > 0.05
    assert clearly_better.mean() > 0.3
    assert (np.subtract.outer(ours, ours)[clearly_better] > 0).all()
    assert stats.spearmanr(ours, theirs).statistic > 0.95


def test_scores_match_the_information_of_a_gaussian_pair():
    steps = np.random.default_rng(0).normal(size=(300, 301))
    scores = scores_by_offset(steps[:, 1:] + steps[:, :-1], 1)
    assert scores[0, 1] == pytest.approx(-np.log(1 - 0.5**2) / 2, rel=0.06)
    assert scores[1, 0] < 0.002


def test_finds_a_dependence_that_correlation_misses():
    image = np.random.default_rng(0).uniform(-1, 1, (80, 80))
    image[:, 1::2] = np.cos(np.pi * image[:, ::2])
    assert set(rank_patch_pixels(image, 2)[0][:3]) == {(0, 0), (0, -1), (0, 1)}


@pytest.mark.parametrize(
    "convert",
    [
        lambda image: image.astype(np.uint8),
        lambda image: (image * 16 + 32768).astype(">u2"),
        lambda image: (image * 1e-9).astype(np.float32),
        lambda image: image * 1e9 - 3e11,
        lambda image: np.asfortranarray(image.astype(np.float16)),
    ],
)
def test_ranking_ignores_type_and_range(convert):
    image = np.clip(np.rint(texture() * 40 + 128), 0, 255)
    assert mutual_information_windows(convert(image), 3) == mutual_information_windows(image, 3)


@pytest.mark.parametrize("value", [1e30, np.nan, -np.inf])
def test_a_bad_pixel_barely_moves_the_scores(value):
    image = texture()
    before = scores_by_offset(image, 2)
    image[20, 30] = value
    assert scores_by_offset(image, 2) == pytest.approx(before, abs=0.01)


@pytest.mark.parametrize("sign", [1, -1])
def test_ranks_an_image_that_is_nearly_all_one_value(sign):
    image = np.zeros((100, 100))
    image[10:60, 40] = sign
    assert set(rank_patch_pixels(image, 1)[0][:3]) == {(0, 0), (-1, 0), (1, 0)}


@given(st.integers(1, 9), st.integers(1, 9), st.integers(0, 5), st.integers(1, 50))
def test_windows_hold_each_offset_once_and_the_centre_first(height, width, radius, levels):
    image = np.random.default_rng(levels).integers(levels, size=(height, width))
    windows = mutual_information_windows(image, radius)
    offsets, scores = rank_patch_pixels(image, radius)
    assert [offset for window in windows for offset in window] == offsets
    assert all(len(window) == 3 for window in windows[:-1])
    assert sorted(offsets) == consecutive_offsets(radius)
    assert offsets[0] == (0, 0)
    assert (np.diff(scores) <= 0).all()
    assert scores[-1] >= 0


def test_ranking_is_the_same_for_any_number_of_workers():
    with threads.limit(1):
        serial = scores_by_offset(texture(), 3)
    with threads.limit(3):
        assert scores_by_offset(texture(), 3) == serial


def test_consecutive_offsets_run_row_by_row():
    assert consecutive_offsets(1)[:4] == [(-1, -1), (-1, 0), (-1, 1), (0, -1)]


@pytest.mark.parametrize("shape", [(30, 41), (2, 3)])
def test_principal_filters_are_those_of_the_explicit_patches(shape):
    image = slanted()[: shape[0], : shape[1]] + 100
    patches = sliding_window_view(np.pad(image - image.mean(), 4), (5, 5)).reshape(-1, 25)
    _, singular, truth = np.linalg.svd(patches)
    filters, variances = principal_filters(image, 2, 6)
    np.testing.assert_allclose(variances, singular[:6] ** 2 / image.size)
    np.testing.assert_allclose(np.abs(filters.reshape(6, -1) @ truth[:6].T), np.eye(6), atol=1e-8)


def test_principal_filters_keep_their_sign_under_gain_offset_and_a_hot_pixel():
    image = slanted()
    filters, variances = principal_filters(image, 2, 3)
    scaled, scaled_variances = principal_filters(7 - 1e-6 * image, 2, 3)
    np.testing.assert_allclose(scaled, filters, atol=1e-6)
    np.testing.assert_allclose(scaled_variances, 1e-12 * variances, rtol=1e-6)
    assert (filters[0] > 0).all()
    image[30, 30], image[5, 5] = 200, np.nan
    np.testing.assert_allclose(principal_filters(image, 2, 3)[0], filters, atol=0.1)


def test_principal_filters_of_a_constant_image_have_no_variance():
    filters, variances = principal_filters(np.full((1, 1), 3), 1, 9)
    np.testing.assert_allclose(np.linalg.norm(filters, axis=(1, 2)), 1)
    assert not variances.any()


@pytest.mark.parametrize(
    ("image", "radius", "message"),
    [
        (np.ones((3, 3, 3)), 1, "one plane"),
        (np.ones((0, 3)), 1, "not empty"),
        (np.ones((3, 3), complex), 1, "complex128"),
        (np.full((3, 3), np.nan), 1, "only NaN"),
        (np.ones((3, 3)), -1, "patch_radius"),
        (np.ones((3, 3)), 1.5, "patch_radius"),
        (np.ones((3, 3)), 10**6, "patch_radius"),
    ],
)
def test_bad_input_is_named(image, radius, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mutual_information_windows(image, radius)
    with pytest.raises((TypeError, ValueError), match=message):
        principal_filters(image, radius, 1)


def test_more_components_than_pixels_are_refused():
    with pytest.raises(ValueError, match="count is 10"):
        principal_filters(texture(), 1, 10)
