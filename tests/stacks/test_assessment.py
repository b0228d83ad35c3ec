"""`assess` against a truth that is found another way: few spots, fresh noise, a clean scene."""

import math
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
import tifffile

import napari_nlden as nlden
from napari_nlden import compute
from napari_nlden.cli import main
from napari_nlden.files import provenance
from napari_nlden.samples import fluorescence_pair
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.outcome import Outcome
from napari_nlden.stacks.recovery import Recovery

GAIN = 4
PROFILE = np.exp(-np.sum((np.indices((15, 15)) - 7) ** 2, axis=0) / (2 * 1.5**2))
MOVIE = {"axes": "TYX", "joint": "TYX"}


def expose(photons, seed=0):
    rng = np.random.default_rng(seed)
    return GAIN * (rng.poisson(photons) + rng.normal(0, 1.5, photons.shape)) + 100


@pytest.fixture(scope="module")
def photons():
    return (fluorescence_pair(384, seed=3)[1].astype(float) - 100) / GAIN


def truly_kept(photons, height, frames=None, **settings):
    """The mean share of spots 32 pixels apart that comes back; in a movie each lasts a frame."""
    lit, boxes = photons.copy(), []
    for number, (y, x) in enumerate(np.ndindex(*(side // 32 for side in photons.shape[-2:]))):
        boxes.append(np.s_[32 * y + 8 : 32 * y + 23, 32 * x + 8 : 32 * x + 23])
        boxes[-1] = (1 + 5 * number % (frames - 2), *boxes[-1]) if frames else boxes[-1]
        lit[boxes[-1]] += height / GAIN * PROFILE
    shares = []
    for seed in (1, 3, 5):
        with_spots = nlden.denoise(expose(lit, seed), "fast", **settings)
        change = with_spots - nlden.denoise(expose(photons, seed + 1), "fast", **settings)
        shares += [np.sum(change[box] * PROFILE) / np.sum(PROFILE**2) / height for box in boxes]
    return np.mean(shares)


def test_the_limit_for_spots_is_within_a_quarter_of_the_true_one(photons):
    (spots,) = nlden.assess(expose(photons), "fast").recoveries
    assert truly_kept(photons, spots.limit / 1.25) < 0.9 < truly_kept(photons, spots.limit / 0.75)


def test_in_a_time_lapse_the_limit_for_flashes_is_not_too_hopeful(photons):
    still = np.tile(photons[100:196, 100:196], (24, 1, 1))
    found = nlden.assess(expose(still), "fast", **MOVIE)
    spots, flashes, steps = found.recoveries
    assert [one.kind for one in found.recoveries] == ["spots", "flashes", "steps"]
    assert spots.limit < flashes.limit / 2 and steps.limit < math.inf
    low, high = (truly_kept(still, flashes.limit / x, 24, **MOVIE) for x in (1.5, 0.75))
    assert low < 0.9 < high
    assert "one-frame events above" in found.sentence


@pytest.mark.xfail(
    strict=True, raises=AssertionError, reason="it says 34 counts, where 26 are enough"
)
def test_the_limit_for_flashes_is_no_more_than_a_quarter_too_cautious(photons):
    still = np.tile(photons[100:196, 100:196], (24, 1, 1))
    _, flashes, _ = nlden.assess(expose(still), "fast", **MOVIE).recoveries
    assert truly_kept(still, flashes.limit / 1.25, 24, **MOVIE) < 0.9


def truly_kept_in_motion(still, height):
    """The mean share that comes back of three spots, which cross a movie by a pixel a frame."""
    frames, rows, columns = np.indices(still.shape)
    paths = [
        (20 + 0 * frames, 10 + frames),
        (50 + 0.6 * frames, 85 - 0.8 * frames),
        (85 - frames, 20 + 0 * frames),
    ]
    spots = sum(np.exp(-((rows - y) ** 2 + (columns - x) ** 2) / (2 * 1.5**2)) for y, x in paths)
    results = [
        nlden.denoise(expose(x, 1), "fast", **MOVIE) for x in (still + height / GAIN * spots, still)
    ]
    return np.sum(np.subtract(*results) * spots) / np.sum(spots**2) / height


def test_moving_spots_and_a_regions_change_are_tested_too(photons):
    still = np.tile(photons[100:196, 100:196], (36, 1, 1))
    found = nlden.assess(expose(still), "fast", **MOVIE)
    curves = {one.kind: one for one in found.curves}
    assert curves["moving"].limit > 2 * curves["spots"].limit
    assert truly_kept_in_motion(still, curves["spots"].limit) < 0.6
    assert truly_kept_in_motion(still, curves["moving"].limit) == pytest.approx(0.9, abs=0.07)

    height, square = curves["regions"].heights[-1], np.s_[:, 30:54, 40:64]
    change = np.zeros(still.shape)
    change[square][10:18] = height
    with_it, without = (nlden.denoise(expose(still) + x, "fast", **MOVIE) for x in (change, 0))
    trace = (with_it - without)[square].mean(axis=(1, 2))
    assert curves["regions"].kept[0] == pytest.approx(
        (trace[10:18].mean() - trace[18:26].mean()) / height, abs=0.15
    )
    for words in ("moving spots", "1 pixel a frame", "square of 24 pixels", "SD", "σ 1.5"):
        assert words in found.sentence


def test_the_scatter_is_that_of_the_single_spots():
    rng = np.random.default_rng(0)
    heights = np.geomspace(1, 100, 4000)
    shares = 1 - 1 / heights**0.5 / 2 + rng.normal(0, 0.3 / heights**0.5)
    found = Recovery.of(0, "spots", list(zip(heights, shares, strict=True)))
    _, _, grid, _, limit = found
    assert limit == pytest.approx(25, rel=0.15)
    np.testing.assert_allclose(found.scatter, 0.3 / grid**0.5, rtol=0.2)


@pytest.mark.parametrize(("dtype", "top"), [(np.uint8, 255), (np.uint16, 4095), (float, 300)])
def test_it_names_no_height_that_the_detector_cannot_record(dtype, top):
    image = np.random.default_rng(0).normal(0.7 * top, 0.13 * top, (128, 128)).clip(0, top)
    (spots,) = nlden.assess(image.astype(dtype), "fast").recoveries
    assert 0.2 * top < spots.heights[-1] < 0.32 * top


def test_a_dim_16_bit_image_is_not_taken_to_saturate_at_255():
    image = np.random.default_rng(0).normal(235, 7, (128, 128)).astype(np.uint16)
    assert nlden.assess(image, "fast").sentence.startswith("Spots above")


def test_the_size_and_the_region_are_the_users():
    noise = np.random.default_rng(0).normal(0, 1, (128, 256))
    image = 1000 + 2 * noise
    image[:, 128:] += 60 * nlden.samples.fluorescence_pair(128)[1] / 100
    small, large = (nlden.assess(image, "fast", size=x, region=np.s_[:, :128]) for x in (1, 3))
    assert large.recoveries[0].limit < small.recoveries[0].limit / 1.5
    assert "σ 3 pixels, added within columns 0 to 127" in large.sentence
    image[:, :128] = np.nan
    assert not nlden.assess(image, "fast", region=np.s_[:, :128]).recoveries
    for wrong in ({"size": 0}, {"size": "2"}, {"region": (1, 2)}, {"region": np.s_[500:, :]}):
        with pytest.raises(ValueError, match=next(iter(wrong))):
            nlden.assess(image, "fast", **wrong)


@pytest.mark.parametrize(("shape", "given"), [((256, 256), {}), ((64, 128, 128), MOVIE)])
def test_it_denoises_little_more_than_twice_the_pixels(shape, given, monkeypatch):
    sizes = []

    def count(self, **_):
        sizes.append(self.image.size)
        return Outcome(np.asarray(self.image, np.float32), self.layout.axes, ())

    monkeypatch.setattr(Denoiser, "denoise", count)
    nlden.assess(np.random.default_rng(0).poisson(20, shape), "fast", **given)
    assert 1 < sum(sizes) / math.prod(shape) < 2.1


def test_a_model_that_blurs_is_exposed(photons):
    window = compute.Window([compute.Pixel(0, 0)], support=[(0, 1, 1), (1, 0, 1)])
    blurring = nlden.Model([window], sigma=1e6, lam=1, mu=3, padding="mirror")
    found = nlden.assess(expose(photons), replace(blurring, name="blur"))
    assert found.recoveries[0].limit == math.inf
    assert found.sentence.startswith("No spots of")


def test_it_is_seeded_changes_nothing_and_gives_the_verdict(photons):
    image = expose(photons)
    image.flags.writeable = False
    first, again, other = (nlden.assess(image, "fast", seed=seed) for seed in (0, 0, 1))
    np.testing.assert_array_equal(first.recoveries[0].kept, again.recoveries[0].kept)
    assert not np.array_equal(first.recoveries[0].kept, other.recoveries[0].kept)
    assert first.verdict.startswith("What was removed looks like noise") and not first.warning
    assert nlden.assess(image, "fast", strength=4).warning


@pytest.mark.parametrize("image", [np.zeros((64, 64)), np.indices((64, 64)).sum(0), np.eye(9)])
def test_without_noise_or_room_it_says_that_nothing_was_tested(image):
    found = nlden.assess(image, "fast")
    assert not found.recoveries and "nothing was tested" in found.sentence


def test_padding_and_scattered_holes_do_not_move_the_limit():
    plain = np.random.default_rng(0).normal(100, 5, (256, 256))
    holed = plain.copy()
    holed[::12, ::12] = np.nan
    images = plain, holed, np.pad(plain, ((100, 700), (500, 300)))
    limit, *others = (nlden.assess(image, "fast").recoveries[0].limit for image in images)
    assert others == pytest.approx([limit] * 2, rel=0.2)
    assert "nothing was tested" in nlden.assess(plain[:20, :20], "fast").sentence


def test_each_channel_has_its_own_limit_and_of_a_large_image_little_is_read(photons):
    both, pixels = np.stack([expose(photons), 10 * expose(photons, 1)]), []

    def noted(block):
        pixels.append(block.size)
        return block

    lazy = da.tile(da.from_array(both), (1, 40, 40)).map_blocks(noted, dtype=float)
    first, second = nlden.assess(lazy, "fast", axes="CYX").recoveries
    assert second.limit / first.limit == pytest.approx(10, rel=0.25)
    assert sum(pixels) < lazy.size / 10


def test_the_command_puts_the_answer_into_the_record(photons, tmp_path, capsys):
    tifffile.imwrite(raw := tmp_path / "raw.tif", expose(photons).astype(np.uint16))
    line = ["denoise", str(raw), "-o", str(tmp_path / "out.tif"), "--model", "fast"]
    assert main(line) == 0 and not provenance.read(tmp_path / "out.tif")["assessment"]
    assert main([*line, "--assess"]) == 0
    record = provenance.read(tmp_path / "out.tif")
    assert record["assessment"].startswith("Spots above")
    assert record["assessment"] in capsys.readouterr().out
    assert record["steps"][:3] == ["noise", "shrinkage", "solve"]
