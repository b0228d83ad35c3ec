import numpy as np
import pytest
from scipy import ndimage

import napari_nlden as nlden
from napari_nlden.compute.defects.borders import find_border
from napari_nlden.compute.defects.holes import fill_holes
from napari_nlden.compute.restore import Calibration, restore

SIGMA = 5.0
SIZE = 96
ROWS, COLUMNS = np.ogrid[:SIZE, :SIZE]
CLEAN = 70 + 20 * np.sin(ROWS / 9) * np.cos(COLUMNS / 7)
NOISY = np.rint(np.random.default_rng(0).normal(CLEAN, SIGMA))
NOISY.flags.writeable = False


@pytest.fixture(scope="module")
def plain():
    result = nlden.denoise(NOISY)
    assert (result - CLEAN).std() < SIGMA / 3
    return result


def beside(mask, width=2):
    return ndimage.binary_dilation(mask, iterations=width) & ~mask


@pytest.mark.parametrize("dtype", [*np.typecodes["AllInteger"][:10], *"efdg", ">u2", ">f4", ">f8"])
def test_every_type(plain, dtype):
    result = nlden.denoise(NOISY.astype(dtype))
    assert result.dtype == np.float32
    np.testing.assert_allclose(result, plain, atol=0.01 * SIGMA)


@pytest.mark.parametrize(
    "stored",
    [np.asfortranarray, np.ndarray.tolist, lambda image: np.repeat(image[::-1], 2, 1)[::-1, ::2]],
)
def test_any_storage(plain, stored):
    np.testing.assert_array_equal(nlden.denoise(stored(NOISY)), plain)


@pytest.mark.parametrize(
    ("scale", "offset", "dtype"),
    [
        (1, 32768, "u2"),
        (16, 0, "u2"),
        (1, -70, "i2"),
        (1, -1000, "f4"),
        (1e-8, 0, "f4"),
        (1e7, 0, "f4"),
        (1e4, 1e9, "f8"),
        (1e-30, 0, "f4"),
        (1e30, 0, "f4"),
        (2**50, 0, "u8"),
    ],
)
def test_any_scale_and_offset(plain, scale, offset, dtype):
    result = nlden.denoise((scale * NOISY + offset).astype(dtype))
    np.testing.assert_allclose((result.astype(float) - offset) / scale, plain, atol=0.02 * SIGMA)


@pytest.mark.parametrize("model", ["auto", "global"])
def test_pixels_without_data_stay_as_they_are_and_out_of_their_neighbours(model):
    image = NOISY.astype(np.float32)
    image[10, 10], image[0, 50], image[40:60, 30:55], image[80] = np.inf, -np.inf, np.nan, np.nan
    before, holes = image.copy(), ~np.isfinite(image)
    result = nlden.denoise(image, model)
    np.testing.assert_array_equal(image, before)
    np.testing.assert_array_equal(result[holes], image[holes])
    assert np.isfinite(result[~holes]).all()
    assert (result - CLEAN)[beside(holes)].std() < SIGMA / 2


def test_masked_pixels_are_treated_like_nan():
    mask = np.random.default_rng(1).random(NOISY.shape) < 0.002
    image = np.ma.MaskedArray(np.where(mask, 60000, NOISY).astype(np.uint16), mask)
    result = nlden.denoise(image)
    np.testing.assert_array_equal(result.mask, mask)
    assert (result.data[mask] == 60000).all()
    expected = nlden.denoise(np.where(mask, np.nan, NOISY))
    np.testing.assert_allclose(result.filled(np.nan), expected, atol=0.01 * SIGMA)


def test_many_scattered_holes_still_let_the_rest_be_denoised():
    holes = np.random.default_rng(1).random(NOISY.shape) < 0.1
    result = nlden.denoise(np.where(holes, np.nan, NOISY))
    assert (result - CLEAN)[~holes].std() < SIGMA / 2


@pytest.mark.parametrize("blank", [np.nan, 0])
def test_a_dropped_plane_stays_out_of_a_joined_stack(blank):
    stack = np.random.default_rng(1).normal(CLEAN[:48, :48], SIGMA, (6, 48, 48))
    stack[2] = blank
    result = nlden.denoise(stack, axes="ZYX")
    np.testing.assert_array_equal(result[2], stack[2])
    assert np.sqrt(np.mean((result[[1, 3]] - CLEAN[:48, :48]) ** 2)) < SIGMA / 3


def test_a_hole_at_the_edge_is_filled_like_mirror_padding():
    padded = np.pad(NOISY, ((5, 0), (0, 0)), constant_values=np.nan)
    np.testing.assert_array_equal(fill_holes(padded), np.pad(NOISY, ((5, 0), (0, 0)), "reflect"))


@pytest.mark.parametrize("value", [0, 7.5, np.nan])
def test_a_constant_channel_is_unchanged(plain, value):
    result = nlden.denoise([NOISY, np.full_like(NOISY, value)], axes="CYX")
    np.testing.assert_array_equal(result, [plain, np.full_like(plain, value)])


BORDERS = {
    "one line": (ROWS == 0) | (COLUMNS < 0),
    "shifted": (ROWS < 13) | (COLUMNS > 88),
    "round": np.hypot(ROWS - 48, COLUMNS - 48) > 46,
    "rotated": ndimage.rotate(np.ones((SIZE, SIZE)), 25, reshape=False, order=0) == 0,
}


@pytest.mark.parametrize("border", BORDERS.values(), ids=BORDERS)
def test_a_zero_border_stays_zero_and_does_not_darken(border):
    image = np.where(border, 0, NOISY)
    result = nlden.denoise(image)
    error = (result - CLEAN)[beside(border)]
    assert not result[border].any()
    assert abs(error.mean()) < 0.2 * SIGMA
    assert error.std() < SIGMA / 2
    assert result.sum() == pytest.approx(image.sum(), rel=1e-4)
    np.testing.assert_allclose(nlden.denoise(2 * image + 9), 2 * result + 9, atol=0.04 * SIGMA)


def test_a_straight_border_is_found_among_photon_counts():
    counts = np.random.default_rng(0).poisson(0.7, (SIZE, SIZE)) * ~BORDERS["shifted"]
    np.testing.assert_array_equal(find_border([counts]).covers(counts), BORDERS["shifted"])


GLOW = np.exp(-((ROWS - 48) ** 2 + (COLUMNS - 48) ** 2) / 400)
SPOTS = ndimage.gaussian_filter(1.0 * ((ROWS % 24 == 9) & (COLUMNS % 30 == 9)), 1.5)
DARK = {
    "few photons": lambda rng: rng.poisson(0.01, GLOW.shape),
    "a glow of photons": lambda rng: rng.poisson(4 * GLOW + 0.02),
    "spots on nothing": lambda rng: rng.poisson(2000 * SPOTS),
    "clipped glow": lambda rng: np.maximum(rng.normal(12 * GLOW - 2), 0),
    "clipped spots": lambda rng: np.maximum(rng.normal(2000 * SPOTS - 10, 4), 0),
}


@pytest.mark.parametrize("draw", DARK.values(), ids=DARK)
def test_zeros_among_the_data_are_data(draw):
    image = draw(np.random.default_rng(0))
    assert find_border([image]) is None
    assert nlden.denoise(image).sum() == pytest.approx(image.sum(), rel=1e-4)


def test_a_saturated_area_stays_flat_and_the_rest_is_denoised():
    clean = CLEAN + 400 * GLOW**0.8
    image = np.minimum(clean + NOISY - CLEAN, 255).astype(np.uint8)
    result = nlden.denoise(image)
    assert np.abs(result[clean > 300] - 255).max() < 0.5 * SIGMA
    assert result.max() < 255 + SIGMA
    assert (result - clean)[clean < 200].std() < SIGMA / 2


@pytest.mark.parametrize("model", ["auto", "global"])
def test_hot_and_dead_pixels_neither_smear_nor_ring(model):
    image = NOISY.copy()
    image[[20, 50, 50, 0, 95, 70], [20, 60, 61, 40, 95, 15]] = 65535, 900, 400, 3000, 250, 0
    odd = image != NOISY
    result = nlden.denoise(image, model)
    assert np.abs(result - nlden.denoise(NOISY, model))[~odd].max() < SIGMA
    np.testing.assert_allclose(result[odd], image[odd], atol=2 * SIGMA)
    assert result.sum(dtype=float) == pytest.approx(image.sum(), rel=1e-4)


def test_a_literal_model_gets_borders_and_hot_pixels_as_they_are():
    image = np.where(BORDERS["shifted"], 0, NOISY)[:40, :40]
    image[30, 30] = 250
    model = nlden.Model.paper(patch_radius=1)
    np.testing.assert_array_equal(
        nlden.denoise(image, model), restore(image, model, Calibration()).u
    )


@pytest.mark.parametrize("model", ["auto", "fast", "global", "paper"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 96), (96, 1), (2, 2), (5, 5), (17, 3)])
def test_tiny_images(model, shape):
    image = NOISY[: shape[0], : shape[1]]
    result = nlden.denoise(image, model)
    assert result.shape == shape
    assert result.mean() == pytest.approx(image.mean(), rel=1e-4)
    assert np.ptp(result) <= np.ptp(image) + 1e-3


@pytest.mark.parametrize(
    ("image", "error", "message"),
    [
        (np.ones((0, 9)), ValueError, "empty"),
        ([], ValueError, "empty"),
        (np.ones(9), ValueError, "rows and columns"),
        (3.0, ValueError, "rows and columns"),
        ([np.ones((4, 4)), np.ones((4, 5))], ValueError, "differ in shape"),
        (np.full((9, 9), 1e300), ValueError, "float32"),
        (np.ones((9, 9), bool), TypeError, "mask"),
        (np.ones((9, 9), complex), TypeError, "magnitude"),
        (np.ones((9, 9), object), TypeError, "integers or floats"),
        ("cells.tif", TypeError, "integers or floats"),
        (None, TypeError, "integers or floats"),
    ],
)
def test_refusals_name_the_cause(image, error, message):
    with pytest.raises(error, match=message):
        nlden.denoise(image)
