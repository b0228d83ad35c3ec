"""Nonlocal variational denoising for microscopy."""

import lazy_loader

__version__ = "0.4.0"

# The names stand in the stub, and load on first use, so that napari's start-up pays nothing.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
