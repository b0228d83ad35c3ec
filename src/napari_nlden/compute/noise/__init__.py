"""What a detector's noise is like (`Noise`), and how strong it is at each pixel of a block.

Numbers in this package with no other origin were set by hand on simulated scenes and the training
pairs. `mlp` was trained on what they give, so a change to one calls for ``recipes.noise``.
"""

from napari_nlden.compute.noise.description import Noise, white_noise
from napari_nlden.compute.noise.estimation import estimate

__all__ = ["Noise", "estimate", "white_noise"]
