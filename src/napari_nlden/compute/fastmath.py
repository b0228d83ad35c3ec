"""Logarithm and exponential in single precision, written so that loops over them vectorise."""

import numpy as np

from napari_nlden.compute.jit import inlined

_f32 = np.float32


@inlined
def rough_log2(x: np.float32) -> np.float32:
    """Return log2 of a positive number, exact at powers of two and linear between them."""
    return _f32(_f32(x).view(np.int32)) * _f32(2.0**-23) - _f32(127.0)


@inlined
def exp(x: np.float32) -> np.float32:
    """Return ``e**x`` to 1e-6, with ``x`` held within ±40 so that products stay normal numbers."""
    power = min(max(_f32(x), _f32(-40.0)), _f32(40.0)) * _f32(1.4426950408889634)
    whole = np.floor(power + _f32(0.5))
    t = (power - whole) * _f32(0.6931471805599453)
    series = _f32(1 / 24) + t * (_f32(1 / 120) + t * _f32(1 / 720))
    series = _f32(1.0) + t * (_f32(1.0) + t * (_f32(0.5) + t * (_f32(1 / 6) + t * series)))
    return series * np.int32((np.int32(whole) + np.int32(127)) << np.int32(23)).view(np.float32)
