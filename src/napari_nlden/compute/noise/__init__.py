"""A blind model of an image's noise: its variance by brightness, and its spatial spectrum."""

from napari_nlden.compute.noise.description import Noise
from napari_nlden.compute.noise.estimation import estimate

__all__ = ["Noise", "estimate"]
