import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_nlden.stacks import sampling
from napari_nlden.stacks.layout import Layout
from napari_nlden.stacks.tiling.overlapping import OverlapTiling


@given(
    shape=st.tuples(
        st.integers(1, 3), st.integers(2, 40), st.integers(1, 150), st.integers(1, 150)
    ),
    start=st.integers(0, 149),
    most=st.integers(1, 200_000),
)
def test_cores_cover_a_region_once_with_their_overlap_on_the_grid(shape, start, most):
    layout = Layout.of(shape, "TZYX")
    region = (*layout.whole[:3], slice(start % shape[3], shape[3]))
    reach, grid = (3, 10, 10), (2, 4, 4)
    covered = np.zeros(shape, int)
    for tile in OverlapTiling(layout, region, reach, grid, most).tiles():
        covered[tile.core] += 1
        for core, padded, length, overlap, step in zip(
            tile.core[1:], tile.padded[1:], shape[1:], reach, grid, strict=True
        ):
            assert padded.start % step == 0
            assert 0 <= padded.start <= max(core.start - overlap, 0)
            assert min(core.stop + overlap, length) <= padded.stop <= length
    assert (covered[region] == 1).all()
    assert covered.sum() == covered[region].size


@pytest.mark.parametrize("shape", [(1500, 1500), (4096, 4096), (100, 10**6), (10**5, 10**5)])
def test_large_planes_get_bounded_tiles_with_little_overlap(shape):
    layout = Layout.of(shape)
    tiling = OverlapTiling(layout, layout.whole, (48, 48), (4, 4), 2_000_000)
    assert tiling.largest <= 2_000_000
    assert sum(
        np.prod([x.stop - x.start for x in tile.padded]) for tile in tiling.tiles()
    ) <= 1.2 * np.prod(shape)


def test_a_small_channel_is_its_own_sample():
    stack = np.random.default_rng(0).random((5, 30, 40))
    layout = Layout.of(stack.shape)
    samples = sampling.sample_channel(stack, layout, layout.whole)
    assert sorted(map(bytes, samples)) == sorted(map(bytes, stack))


def test_the_sample_is_bounded_spread_and_the_same_for_any_chunks():
    stack = np.arange(12 * 600 * 700, dtype=np.int32).reshape(12, 600, 700)
    layout = Layout.of(stack.shape)
    samples = np.array(sampling.sample_channel(stack, layout, layout.whole))
    assert samples.size <= sampling.SAMPLE_PIXELS
    assert len(np.unique(samples[:, 0, 0] // stack[0].size)) >= 10
    for chunks in (-1, (5, 170, 333)):
        lazy = da.from_array(stack, chunks, name=False)
        np.testing.assert_array_equal(sampling.sample_channel(lazy, layout, layout.whole), samples)


def test_the_sample_finds_the_data_in_a_mostly_blank_mosaic():
    mosaic = np.zeros((2560, 2560), np.uint8)
    mosaic[-256:, :256] = np.random.default_rng(0).poisson(50, (256, 256))
    layout = Layout.of(mosaic.shape)
    (sample,) = sampling.sample_channel(mosaic, layout, layout.whole)
    np.testing.assert_array_equal(sample, mosaic[-256:, :256])
