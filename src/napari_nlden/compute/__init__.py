"""Arrays in, arrays out: windows, kernels and the solver of ``(λI + μL) u = λf``."""

import sys

import lazy_loader

from napari_nlden import accelerate

if sys.platform == "darwin":
    accelerate.ignore_false_warnings()

# The names stand in the stub, and load on first use, so that reading a model imports no numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
