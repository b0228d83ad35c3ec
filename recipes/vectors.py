"""Write the test vectors that pin each shipped network, from pixels to its output.

``make weights`` ends with ``python -m recipes.vectors``. Run it at no other time: a difference
from the stored vectors means that a network no longer sees what it was trained on.
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage

import napari_nlden as nlden
from napari_nlden.compute.calibration import Calibration
from napari_nlden.compute.channel import Channel
from napari_nlden.compute.joining.join import join
from napari_nlden.compute.noise import mlp, white_noise
from napari_nlden.compute.noise.patches import measure
from napari_nlden.compute.noise.reading import readings
from recipes import draws, experiments

FILE = Path(__file__).parents[1] / "tests" / "compute" / "vectors.npz"
SIGMA = 5.0  # the noise that is stated to the denoisers, so that they do not depend on its network


def make_pixels() -> dict[str, np.ndarray]:
    """Simulate small images. They are stored too, as random numbers may change with NumPy."""
    rng = draws.seeded(draws.Purpose.TESTS, 0)
    scene = 15 + 60 * experiments.spots(rng.uniform(0, experiments.SIZE, (60, 2)), 1.5)
    movie = np.array([scene[t : t + 32, :32] for t in range(10)])  # it drifts
    movie[5, 10:14, 8:24] += 25  # and has one event
    photons = {
        "plane": rng.poisson(scene[:48, :48]),
        "enlarged": ndimage.zoom(rng.poisson(scene[:32, :32]).astype(float), 2, order=3),
        "movie": rng.poisson(movie),
    }
    return {name: np.round(values).astype(np.int16) for name, values in photons.items()}


def noise_inputs(pixels: np.ndarray) -> np.ndarray:
    """Return the shared inputs at each size, and the inputs of some frequencies."""
    sizes = [reading.inputs for reading in _readings(pixels)]
    return np.array([np.concatenate([one.shared, one.own[1::23].ravel()]) for one in sizes])


def noise_spectra(pixels: np.ndarray) -> np.ndarray:
    """Return the logarithms of the noise network's two readings, at each size."""
    return np.log([mlp.predict(reading.inputs) for reading in _readings(pixels)])


def _readings(pixels: np.ndarray) -> list:
    planes = [pixels[:3] / 1 if pixels.ndim == 3 else pixels / 1]  # a plane, or three frames
    return list(readings(planes, measure(planes)))


def preset(name: str, pixels: np.ndarray) -> np.ndarray:
    return nlden.denoise(pixels, name, noise=SIGMA) / SIGMA


def ratio(movie: np.ndarray) -> np.ndarray:
    return nlden.denoise(movie[:2], "fast", axes="CYX", noise=SIGMA, purpose="ratio") / SIGMA


def joined(movie: np.ndarray) -> np.ndarray:
    calibration = Calibration(white_noise(SIGMA, 0.0))
    channel = Channel(nlden.Model.preset("fast"), calibration, (None, 1.0, 1.0), strides=(1,))
    return join(movie.astype(np.float32), channel).u / SIGMA


def _turned(movie: np.ndarray) -> np.ndarray:
    return np.array([np.rot90(frame, turns) for turns, frame in enumerate(movie[:4])])


class Pin(NamedTuple):
    """One of the images, and what a network makes of it: a logarithm, or in units of the noise."""

    image: str
    run: Callable[[np.ndarray], np.ndarray]


PINS = {
    **{f"noise inputs, {x}": Pin(x, noise_inputs) for x in ("plane", "enlarged", "movie")},
    **{f"noise network, {x}": Pin(x, noise_spectra) for x in ("plane", "enlarged", "movie")},
    **{f"preset {x}": Pin("plane", partial(preset, x)) for x in ("auto", "fast", "global")},
    "ratio": Pin("movie", ratio),
    "joining": Pin("movie", joined),
    "joining, frames that share little": Pin("movie", lambda movie: joined(_turned(movie))),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=FILE)
    path = parser.parse_args().output
    pixels = make_pixels()
    outputs = {name: pin.run(pixels[pin.image]).astype(np.float32) for name, pin in PINS.items()}
    np.savez_compressed(path, **pixels, **outputs)


if __name__ == "__main__":
    main()
