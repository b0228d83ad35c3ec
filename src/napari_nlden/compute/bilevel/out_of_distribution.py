"""Other specimens under the noise of the training images, to tell what a model has forgotten."""

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from napari_nlden.compute.bilevel.loss import Example
from napari_nlden.compute.calibration import calibrate
from napari_nlden.compute.model import Model

_SIDE = 128  # of the out-of-distribution validation images


def out_of_distribution(model: Model, example: Example, rng: Generator) -> list[Example]:
    """Return fine texture, fibres, spots and faint texture, under the noise of an example."""
    noise = example.calibration.noise
    assert noise is not None

    def cloud(width: float) -> np.ndarray:
        values = ndimage.gaussian_filter(rng.standard_normal((_SIDE, _SIDE)), width)
        return values / values.std()

    texture = np.exp(0.3 * cloud(1) + 0.3 * cloud(3))
    fibres = sum(np.abs(cloud(width)) < 0.4 / width for width in (4, 8, 12)) * np.exp(cloud(9) / 2)
    spots = np.where(rng.random((_SIDE, _SIDE)) < 0.01, np.exp(cloud(1) / 2), 0)
    dark, bright = np.quantile(ndimage.gaussian_filter(example.image, 2), [0.01, 0.99])
    lights = [ndimage.gaussian_filter(shape, 1.2) for shape in (texture, fibres, spots)]
    cleans = [dark + (bright - dark) * light / np.quantile(light, 0.99) for light in lights]
    # What a model that saw only smooth specimens erases first is texture as weak as the noise.
    cleans.append(dark + 2 * np.sqrt(noise.variance(dark)) * np.exp(0.4 * cloud(2)))
    pairs = [(clean + noise.sample(clean, rng), clean) for clean in cleans]
    return [Example(*pair, calibrate(model, pair[:1], noise, adapt=False)) for pair in pairs]
