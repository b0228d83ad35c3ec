import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls

from napari_nlden.compute.noise.nonnegative import least_squares


@given(st.integers(1, 50), st.floats(0.01, 0.5), st.booleans())
def test_it_fits_as_well_as_scipy_on_rows_that_are_much_alike(count, width, warm):
    rng = np.random.default_rng(count)
    rows = np.exp(-(((np.linspace(0, 1, 255) - rng.random((count, 1))) / width) ** 2))
    rows[-1] = rows[0]
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    target = rng.normal(size=count) @ rows + rng.normal(0.05, 0.01, 255)
    found = least_squares(rows, target, warm * rng.random(count))
    assert found.min() >= 0
    least = nnls(rows.T, target, maxiter=5000)[1]
    assert np.linalg.norm(found @ rows - target) == pytest.approx(least, rel=1e-6)
