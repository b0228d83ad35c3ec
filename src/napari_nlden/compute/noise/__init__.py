"""What a detector's noise is like (`Noise`), and how strong it is at each pixel of a block."""

from napari_nlden.compute.noise.description import Noise
from napari_nlden.compute.noise.estimation import estimate

__all__ = ["Noise", "estimate"]
