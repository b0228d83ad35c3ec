import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from napari_nlden.compute.defects.neighbours import candidates


@given(st.integers(3, 9), st.integers(3, 40), st.sampled_from([np.float32, np.float64]))
def test_candidates_are_those_of_two_rank_filters(height, width, dtype):
    block = np.random.default_rng(width).standard_cauchy((2, height, width)).astype(dtype)
    ring = np.arange(9).reshape(1, 3, 3) != 4
    low, high = (ndimage.rank_filter(block, rank, footprint=ring, mode="mirror") for rank in (1, 6))
    expected = np.flatnonzero(np.maximum(block - high, low - block) > 3 * (high - low))
    found, levels = candidates(block, 3.0)
    np.testing.assert_array_equal(found, expected)
    np.testing.assert_allclose(levels, (low / 2 + high / 2).flat[expected])
