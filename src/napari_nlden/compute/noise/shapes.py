"""The spectra that noise and texture are built from, one in each row."""

import numpy as np

from napari_nlden.compute.noise.frequencies import DCT, KX, KY, RADIUS, SIZE


def _binomial(order: int) -> np.ndarray:
    """Return the spectrum along one axis of noise averaged with its neighbour ``order`` times."""
    rows = DCT
    for _ in range(order):
        rows = (np.pad(rows, ((0, 0), (0, 1))) + np.pad(rows, ((0, 0), (1, 0)))) / 2
    return np.square(rows).sum(axis=1)


def _trailing(correlation: float) -> np.ndarray:
    """Return the spectrum along one axis of noise whose correlation falls geometrically."""
    lags = np.abs(np.arange(SIZE) - np.arange(SIZE)[:, None])
    return np.abs(np.diag(DCT @ correlation**lags @ DCT.T))


def _texture() -> np.ndarray:
    radius = np.maximum(RADIUS, 0.5)
    # Scenes of several slopes under a Gaussian blur; a reach of 5.4 is a blur of 0.94 pixels.
    shapes = [
        radius**-slope * np.exp(-((radius / reach) ** 2))
        for slope, reaches in ((0, (2, 3, 4, 4.7, 5.4)), (1.5, (3, 4.5, 6)), (3, (4, 8)))
        for reach in reaches
    ]
    # The same through a round pupil. A wider one could pass for correlated noise.
    for cutoff in (8, 11):
        ratio = np.minimum(RADIUS / cutoff, 1)
        transfer = np.arccos(ratio) - ratio * np.sqrt(1 - ratio**2)
        shapes += [transfer**2 * radius**-slope for slope in (0, 1, 2)]
    # Photographs; then edges and ramps, which spill along the axes.
    shapes += [radius**-2, radius**-3]
    shapes += [np.where(k == 0, radius**-slope, 0) for k in (KY, KX) for slope in (2, 4)]
    shapes += [np.eye(SIZE * SIZE)[index] for index in (1, SIZE, SIZE + 1)]
    return np.array(shapes)


_BLURS = [_binomial(order) for order in (1, 2, 3)]
TEXTURE = _texture()
WHITE = np.ones((1, SIZE * SIZE))
# Correlated along one axis: a slow amplifier on a scan line, or an offset for each row or column.
LINES = np.array(
    [shape[k] for shape in [*_BLURS, *map(_trailing, (0.5, 0.8, 1.0))] for k in (KY, KX)]
)
# Correlated along both: linear interpolation, demosaicking or sharp filters, and doubled size.
PATCHES = np.array(
    [down[KY] * across[KX] for down in _BLURS for across in _BLURS]
    + [np.exp(-((RADIUS / reach) ** 4)) for reach in (8.5, 10, 12, 15)]
    + [np.exp(-((KY / 7.3) ** order) - (KX / 7.3) ** order) for order in (4, 8)]
)
