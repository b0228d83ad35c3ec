import os
from dataclasses import replace

import dask.array as da
import numpy as np
import psutil
import pytest
import zarr
from helpers import run
from scipy import ndimage

import napari_nlden as nlden
from napari_nlden.compute.model.parts import Solver
from napari_nlden.compute.noise.frames import RUN
from napari_nlden.samples import fluorescence_pair
from napari_nlden.stacks import denoiser, sampling
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.settings import Settings
from napari_nlden.stacks.tiling import fading


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(denoiser, "LAZY_TILE_BYTES", 2**23)


def test_a_dask_array_gives_the_same_result_lazily_in_any_chunks(small_tiles):
    image = fluorescence_pair(256)[0]
    eager = run(image, "fast")
    first, second = (run(da.from_array(image, chunks), "fast") for chunks in (-1, (37, 100)))
    assert first.data.npartitions > 1
    assert (first.data.dtype, first.converged) == (np.float32, None)
    assert first.noises[0].sigma == eager.noises[0].sigma
    result = first.data.compute()
    np.testing.assert_array_equal(second.data, result)
    np.testing.assert_allclose(result, eager.data, atol=0.05 * eager.noises[0].sigma)


@pytest.mark.parametrize("strength", [0, 1])
def test_a_zarr_array_stays_lazy(tmp_path, strength):
    rgba = np.stack([fluorescence_pair(48, seed)[0] for seed in range(4)], axis=-1)
    stored = zarr.create_array(tmp_path / "a.zarr", data=rgba, chunks=(20, 20, 4))
    result = nlden.denoise(stored, strength=strength)
    assert isinstance(result, da.Array)
    np.testing.assert_allclose(result, nlden.denoise(rgba, strength=strength), rtol=1e-5)


def test_tiles_read_a_zarr_volume_themselves_and_agree_with_dask(tmp_path, monkeypatch):
    monkeypatch.setattr(fading, "VOXELS", 40 * 24 * 60)
    volume = np.random.default_rng(0).poisson(50, (40, 24, 150)).astype(">u2")
    stored = zarr.create_array(tmp_path / "a.zarr", data=volume, chunks=(7, 24, 40))
    direct, shared = (
        nlden.denoise(source, "fast", axes="ZYX") for source in (stored, da.from_zarr(stored) + 0)
    )
    assert direct.npartitions > 1
    assert not any(name.startswith(("original-", "rechunk")) for name in direct.dask.layers)
    np.testing.assert_allclose(direct, shared, rtol=1e-5)


def test_only_the_sample_and_the_wanted_plane_are_read(monkeypatch):
    monkeypatch.setattr(sampling, "SAMPLE_PIXELS", 4 * 48 * 48)
    seen = []

    def plane(block_id):
        seen.append(block_id[0])
        return np.random.default_rng(block_id[0]).normal(50, 5, (1, 48, 48))

    stack = da.map_blocks(plane, chunks=((1,) * 500, 48, 48), meta=np.empty((0, 0, 0)))
    result = nlden.denoise(stack)
    assert len(seen) == 4 + RUN
    assert result[77].compute().std() < 2
    assert seen[4 + RUN :] == [77]
    preview = Denoiser(stack).denoise(np.s_[77:78, :, :])
    np.testing.assert_allclose(preview.data[0], result[77], rtol=1e-5)


def test_masked_chunks_stay_masked():
    image = np.ma.masked_greater(fluorescence_pair(48)[0], 160)
    result = nlden.denoise(da.from_array(image, 20, asarray=False)).compute()
    np.testing.assert_array_equal(result.mask, image.mask)
    np.testing.assert_allclose(result.data, nlden.denoise(image).data, rtol=1e-5)


def test_a_lazy_solve_that_stops_short_warns_when_computed():
    model = replace(nlden.Model.paper(patch_radius=1), solver=Solver(maxiter=1))
    result = nlden.denoise(da.from_array(fluorescence_pair(24)[0]), model)
    with pytest.warns(RuntimeWarning, match="did not converge"):
        result.compute()


def test_an_unknown_shape_is_refused():
    image = da.ones((9, 9))
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        nlden.denoise(image[image[:, 0] > 0])


@pytest.mark.parametrize("joint", ["YX", "TYX"])
def test_a_cluster_finishes_after_one_worker_is_killed(caplog, joint):
    distributed = pytest.importorskip("distributed")
    # If gathering meets the lost worker, the scheduler logs a message that cannot be formatted.
    # pytest's handler would raise on it, before the client can try again.
    caplog.set_level("CRITICAL", "distributed.scheduler")
    shape, options = (8 if joint == "YX" else 250, 40, 40), {"axes": "TYX", "joint": joint}
    stack = np.random.default_rng(0).normal(fluorescence_pair(96)[1][:40, :40], 20, shape)
    expected = nlden.denoise(stack, "fast", **options)
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            scheduler_port=0,
            dashboard_address=None,
            worker_dashboard_address="127.0.0.1:0",
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        lazy = nlden.denoise(da.from_array(stack, (1, -1, -1)), "fast", **options)
        # The last plane waits, so that the run is surely unfinished at the kill.
        killed = distributed.Event("killed")
        held = lazy[-1].map_blocks(lambda x: x if killed.wait(300) else None, meta=np.empty((0, 0)))
        planes = client.compute([*lazy[:-1], held])
        first = next(iter(distributed.as_completed(planes)))
        (victim,) = client.who_has([first])[first.key]
        psutil.Process(client.run(os.getpid)[victim]).kill()
        killed.set()
        np.testing.assert_allclose(client.gather(planes), expected, rtol=1e-4)


def test_a_region_of_an_enlarged_image_is_that_part_of_the_whole():
    enlarged = ndimage.zoom(fluorescence_pair(96)[0].astype(float), 3, order=1)
    bound, region = Denoiser(enlarged, Settings("fast")), np.s_[130:150, 133:160]
    assert bound.channel(0).calibration.coarser
    sigma = bound.channel(0).noise.sigma
    np.testing.assert_allclose(
        bound.denoise(region).data, bound.denoise().data[region], atol=0.05 * sigma
    )


def test_stepping_through_a_volume_solves_each_tile_once(monkeypatch):
    solved, solve = [], denoiser.denoise_block
    monkeypatch.setattr(
        denoiser, "denoise_block", lambda *x, **y: solved.append(1) or solve(*x, **y)
    )
    volume = da.from_array(np.random.default_rng(0).poisson(100, (16, 32, 32)))
    for room, count in ((2**20, 1), (0, 3)):
        solved.clear()
        result = Denoiser(volume, Settings("fast", axes="ZYX")).defer(room=room).data
        for plane in range(3):
            result[plane].compute()
        assert len(solved) == count
