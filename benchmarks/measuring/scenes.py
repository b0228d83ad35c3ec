"""Parts of the tasks' scenes."""

import numpy as np
from scipy import ndimage as ndi
from scipy.spatial import KDTree

Array = np.ndarray
PSF = 1.3  # its standard deviation in pixels; a usual sampling of the diffraction limit


def clouds(rng: np.random.Generator, shape: tuple[int, ...], size: float) -> Array:
    """Return a smooth, positive background of mean 1 that varies by 30 %."""
    field = ndi.gaussian_filter(rng.normal(size=shape), size, mode="wrap")
    field = np.exp(0.3 * field / field.std())
    return field / field.mean()


def scatter(rng: np.random.Generator, shape: tuple[int, ...], count: int, apart: float) -> Array:
    """Return up to `count` random places, `apart` from one another and clear of the border."""
    places = rng.uniform(6, np.subtract(shape, 7), (1, len(shape)))
    for place in rng.uniform(6, np.subtract(shape, 7), (30 * count, len(shape))):
        if len(places) < count and np.linalg.norm(places - place, axis=1).min() >= apart:
            places = np.vstack([places, place])
    return places


def render(shape: tuple[int, ...], places: Array, heights: Array, width: float = PSF) -> Array:
    """Return Gaussian spots of the given peak heights, in two or three dimensions."""
    profiles = [
        np.exp(-((np.arange(n) - places[:, [k]]) ** 2) / (2 * width**2))
        for k, n in enumerate(shape)
    ]
    recipe = "n,ny,nx->yx" if len(shape) == 2 else "n,nz,ny,nx->zyx"
    return np.einsum(recipe, heights, *profiles, optimize=("greedy", 10**8))


def discs(shape: tuple[int, int], places: Array, radii: Array) -> Array:
    """Return a label image of discs, numbered from 1."""
    distance, nearest = KDTree(places).query(np.moveaxis(np.indices(shape), 0, -1))
    return np.where(distance <= radii[nearest], nearest + 1, 0)
