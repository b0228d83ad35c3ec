"""A blind model of an image's noise: its variance by brightness, and its spatial spectrum."""

from napari_nlden.compute.noise.estimation import estimate
from napari_nlden.compute.noise.model import Noise

__all__ = ["Noise", "estimate"]
