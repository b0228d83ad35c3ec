"""Nonlocal variational denoising for microscopy."""

from typing import TYPE_CHECKING

import lazy_loader

__version__ = "0.1.0"
__all__ = ["Model", "compute", "denoise", "estimate_noise", "samples", "train"]

if TYPE_CHECKING:
    from napari_nlden import compute, samples
    from napari_nlden.compute.model import Model
    from napari_nlden.stacks.denoising import denoise
    from napari_nlden.stacks.noise import estimate_noise
    from napari_nlden.stacks.training import train
else:
    # Names load on first use, so that importing the package costs napari nothing at start-up.
    __getattr__, __dir__, _ = lazy_loader.attach(
        __name__,
        submodules=["compute", "samples"],
        submod_attrs={
            "compute.model": ["Model"],
            "stacks.denoising": ["denoise"],
            "stacks.noise": ["estimate_noise"],
            "stacks.training": ["train"],
        },
    )
