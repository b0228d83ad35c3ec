"""The purposes "measure" and "ratio": what each keeps, on every path."""

import tracemalloc
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
from scenes import camera, fibres, gain, rng, tissue

import napari_nlden as nlden
from benchmarks.measuring.comparing import Experiment
from napari_nlden.compute import ratio
from napari_nlden.compute.model.parameters import pack, unpack
from napari_nlden.compute.model.parts import Solver
from napari_nlden.compute.solver import cg
from napari_nlden.stacks import denoiser
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.settings import Settings
from napari_nlden.stacks.verdict import judge
from napari_nlden.stacks.wording import Finding
from recipes import ratio as recipe

SEEDS = (20, 21, 22)  # neither tuned on nor reported
MISSED = pytest.mark.xfail(strict=True, raises=AssertionError, reason="leaves a dip of 0.09")
NET = fibres(128)
SENSOR = np.array([50, 5])[:, None, None] * (0.5 + NET)


def mean_score(task, light, score, purpose):
    found = []
    for seed in SEEDS:
        experiment = Experiment(task, seed)
        found.append(experiment.scores(experiment.denoised(light, purpose), light)[score])
    return np.mean(found)


@pytest.mark.parametrize(
    ("task", "light", "score", "purpose", "bounds"),
    [
        ("spots", 4, "aperture sum kept", "measure", (0.88, 1.05)),
        ("calcium", 0.5, "added r of neighbours", "measure", (-0.08, 0.08)),
        ("tracking-fast", 2, "D over true, tracked", "measure", (0.7, 1.3)),
        ("width", 8, "dip between a pair", "measure", (0.15, 0.45)),
        ("width", 32, "dip between a pair", "measure", (0.32, 0.45)),
        pytest.param("width", 8, "dip between a pair", "view", (0.10, 0.45), marks=MISSED),
        ("width", 32, "dip between a pair", "view", (0.28, 0.45)),
        ("ratio", 8, "spread of ratios kept", "ratio", (0.8, 1.05)),
    ],
)
def test_a_measurement_is_not_biased(task, light, score, purpose, bounds):
    assert bounds[0] < mean_score(task, light, score, purpose) < bounds[1]


@pytest.mark.parametrize("purpose", ["measuring", None, 1, "VIEW"])
def test_an_unknown_purpose_is_refused(purpose):
    with pytest.raises(ValueError, match=r"purpose is .*; choose from view, measure, ratio"):
        nlden.denoise(NET, purpose=purpose)


@pytest.mark.parametrize("purpose", ["measure", "ratio"])
def test_tiles_dask_and_a_preview_agree_with_the_whole(purpose, monkeypatch):
    noisy = camera(np.tile(SENSOR, (1, 1, 5)))
    settings = Settings("fast", axes="CYX", purpose=purpose)
    whole = Denoiser(noisy, settings).denoise()
    close = 0.05 * min(noise.sigma for noise in whole.noises)
    region = np.s_[1:2, 40:70, 300:330]
    preview = Denoiser(noisy, settings).denoise(region).data
    np.testing.assert_allclose(preview, whole.data[region], atol=close)
    monkeypatch.setattr(denoiser, "LAZY_TILE_BYTES", 2**20)
    lazy = Denoiser(da.from_array(noisy, (1, 50, 90)), settings).defer().data
    assert len(lazy.chunks[-1]) > 2
    np.testing.assert_allclose(lazy, whole.data, atol=2 * close)


@pytest.mark.parametrize("purpose", ["measure", "ratio"])
@pytest.mark.parametrize("axes", ["CYX", "TCYX", "CZYX", "YXC", "ZYXS"])
def test_any_layout_keeps_its_totals_and_loses_noise(axes, purpose):
    truth = np.array([40, 25, 10])[:, None, None, None] * np.tile(tissue(64), (5, 1, 1))
    letters = axes.replace("T", "Z").replace("S", "C")
    truth = np.einsum(f"CZYX->{letters}", truth)
    noisy = camera(truth)
    joint = axes.replace("C", "").replace("S", "")
    result = nlden.denoise(noisy, "fast", axes=axes, joint=joint, purpose=purpose)
    plane = axes.index("Y"), axes.index("X")
    np.testing.assert_allclose(result.sum(plane, float), noisy.sum(plane), rtol=1e-4)
    assert gain(noisy, result, truth) > 3


@pytest.mark.parametrize("purpose", ["measure", "ratio"])
def test_strength_keeps_its_meaning(purpose):
    noisy = camera(SENSOR)
    none, half, full, more = (
        nlden.denoise(noisy, "fast", axes="CYX", purpose=purpose, strength=strength) - noisy
        for strength in (0, 0.5, 1, 2)
    )
    np.testing.assert_allclose([none, half], [0 * full, full / 2], atol=1e-4)
    assert more.std() > full.std()


def test_assess_finds_that_measuring_keeps_fainter_spots():
    noisy = camera(20 * tissue(128, 6))
    view, measure = (nlden.assess(noisy, purpose=x).recoveries[0] for x in ("view", "measure"))
    assert measure.kept[0] > view.kept[0] + 0.2


class TestRatio:
    def denoise(self, image, **options):
        return nlden.denoise(image, **{"axes": "CYX", "purpose": "ratio"} | options)

    @pytest.mark.parametrize("seed", SEEDS)
    def test_a_flat_ratio_takes_on_no_pattern(self, seed):
        result = self.denoise(camera(SENSOR, seed))
        on, off = (result[1][x].sum() / result[0][x].sum() for x in (NET > 0.8, NET < 0.2))
        assert abs(on / off - 1) < 0.04
        assert np.std(result[1] / result[0] / 0.1) < 0.08

    def test_it_is_one_linear_filter(self):
        first, second = camera(SENSOR)
        results = self.denoise(np.array([first, second, 3 * first, first - 2 * second + 100]))
        np.testing.assert_allclose(results[2], 3 * results[0], rtol=1e-4)
        np.testing.assert_allclose(results[3], results[0] - 2 * results[1] + 100, atol=0.1)

    def test_no_light_passes_into_an_empty_channel(self):
        result = self.denoise(camera(np.array([20 * SENSOR[0], np.full(NET.shape, 10.0)])))
        assert abs(result[1][NET > 0.8].mean() - result[1][NET < 0.2].mean()) < 0.25

    def test_the_units_of_a_channel_do_not_matter(self):
        noisy, factors = camera(SENSOR), np.array([1, 1000])[:, None, None]
        np.testing.assert_allclose(
            self.denoise(noisy * factors) / factors, self.denoise(noisy), atol=0.05
        )

    def test_holes_hot_pixels_and_alpha_stay(self):
        noisy = camera(np.array([*SENSOR, SENSOR[0], 0 * NET]))
        noisy[0, 10:20, 10:20] = np.nan
        noisy[1, 60, 60] = 5000
        result = self.denoise(noisy, axes="SYX")
        np.testing.assert_array_equal(np.isnan(result), np.isnan(noisy))
        np.testing.assert_allclose(result[3], noisy[3], rtol=1e-6)
        assert result[1, 60, 60] > 4900 and result[1, 60, 61] < 15
        assert self.denoise(noisy, axes="SYX", remove_defects=True)[1, 60, 60] < 15

    @pytest.mark.parametrize("noise", ["white", [6.0, 2.5]])
    def test_the_noise_may_be_stated(self, noise):
        result = self.denoise(camera(SENSOR), noise=noise)
        assert np.std(result[1] / result[0] / 0.1) < 0.08

    @pytest.mark.parametrize(
        ("image", "options", "words"),
        [
            (NET, {"axes": "YX"}, "needs two or more channels"),
            (SENSOR, {"axes": "ZYX"}, "needs two or more channels"),
            (SENSOR, {"model": nlden.Model.paper()}, "needs the noise"),
        ],
    )
    def test_what_cannot_be_done_is_refused(self, image, options, words):
        with pytest.raises(ValueError, match=words):
            self.denoise(image, **options)

    def test_a_lifetime_cube_takes_one_solve_a_channel_and_little_memory(self, monkeypatch):
        decay = np.exp(-np.arange(256) / 60)[:, None, None]
        noisy = rng().poisson(2 * decay * (0.3 + NET[:32, :32])).astype(np.uint16)
        self.denoise(noisy[:2], model="fast")  # compiles
        solves, solve = [], cg.solve
        monkeypatch.setattr(cg, "solve", lambda *x, **y: solves.append(1) or solve(*x, **y))
        tracemalloc.start()
        result = self.denoise(noisy, model="fast")
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert len(solves) <= 256 + 1 and peak < 20 * result.nbytes
        lifetimes = np.tensordot(np.arange(256), result, 1) / result.sum(axis=0)
        on, off = (lifetimes[x[:32, :32]].mean() for x in (NET > 0.8, NET < 0.2))
        assert abs(on / off - 1) < 0.02 and lifetimes.std() < 0.03 * lifetimes.mean()

    def test_the_verdict_and_assess_know_the_purpose(self):
        noisy = camera(SENSOR)
        verdict = judge(Denoiser(noisy, Settings(axes="CYX", purpose="ratio")))
        assert verdict.findings == {Finding.SHARED} and not verdict.warning
        found = nlden.assess(noisy, "fast", axes="CYX", purpose="ratio")
        assert found.verdict == verdict.line and len(found.recoveries) == 2

    def test_the_recipes_gradient_is_that_of_finite_differences(self):
        scene = recipe.draw_scene(rng(), [tissue(256)])
        crop = np.s_[:, :24, :24]
        scene = scene._replace(
            rhs=scene.rhs[crop], clean=scene.clean[crop], features=scene.features[crop]
        )
        model = replace(ratio.trained(), solver=Solver(backend="dense", rtol=1e-10, maxiter=500))
        start = pack(model, recipe.LEARN)
        step = 1e-3 * rng().normal(size=start.shape)
        above, below = (
            recipe.loss(unpack(model, recipe.LEARN, start + x), (), [scene])[0]
            for x in (step, -step)
        )
        slope = recipe.loss(model, recipe.LEARN, [scene])[1]
        assert slope @ step == pytest.approx((above - below) / 2, rel=1e-3)
