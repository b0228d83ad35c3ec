import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from napari_nlden.compute.features.filters import Padded


@given(st.integers(3, 9), st.integers(3, 140), st.sampled_from([np.float32, np.float64]))
def test_it_adds_scipy_s_correlation(height, width, dtype):
    rng = np.random.default_rng(width)
    (planes, out), taps = rng.normal(size=(2, 2, height, width)).astype(dtype), rng.random((5, 5))
    expected = out + ndimage.correlate(planes, taps[None], mode="reflect")
    Padded(planes, 3, "mirror").correlate(taps, out)
    np.testing.assert_allclose(out, expected, atol=1e-5)
