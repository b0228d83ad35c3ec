"""The default model against the best Gaussian blur, on held-out images with every kind of noise."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import ndimage, optimize

import napari_nlden as nlden
from benchmarks.common import print_table
from napari_nlden.compute.regions import centred
from recipes import acquisition, data
from recipes.acquisition import Pair

SIDE = 192
PEAKS = (10, 30, 100)  # photons, given to the scenes in turn
Y, X = np.ogrid[-1 : 1 : SIDE * 1j, -1 : 1 : SIDE * 1j]
Kind = Callable[[np.random.Generator, np.ndarray], Pair]


def processed(change: acquisition.Change, side: int = SIDE, *, rounded: bool = False) -> Kind:
    """Return a camera whose software applies ``change``, and may round to half a photon."""

    def expose(rng: np.random.Generator, photons: np.ndarray) -> Pair:
        noisy, clean = map(change, acquisition.detect(rng, middle(photons, side), 1.5))
        return np.round(2 * noisy) / 2 if rounded else noisy, clean

    return expose


def smoothed(width: float, *, rounded: bool = False) -> Kind:
    return processed(partial(ndimage.gaussian_filter, sigma=width), rounded=rounded)


def enlarged(factor: float, order: int) -> Kind:
    return processed(partial(ndimage.zoom, zoom=factor, order=order), max(64, int(SIDE / factor)))


def equalised(light: np.ndarray) -> Kind:
    """Return a camera that gets this share of the light, and whose software divides by it."""

    def expose(rng: np.random.Generator, photons: np.ndarray) -> Pair:
        noisy, clean = acquisition.detect(rng, photons * light, 1.5)
        return noisy / light, clean / light

    return expose


KINDS: dict[str, list[Kind]] = {
    "as detected": [processed(np.asarray)],
    "Gaussian of 0.7 to 1.5 pixels": [smoothed(0.7), smoothed(1, rounded=True), smoothed(1.5)],
    "Gaussian of 2 and 3 pixels": [smoothed(2, rounded=True), smoothed(3)],
    "3×3 mean and median": [
        processed(partial(method, size=3))
        for method in (ndimage.uniform_filter, ndimage.median_filter)
    ],
    "enlarged 1.5 to 3 times": [enlarged(1.5, 1), enlarged(2, 0), enlarged(2.5, 3), enlarged(3, 1)],
    "enlarged 4 to 6 times": [enlarged(4, 3), enlarged(5, 0), enlarged(6, 1)],
    "flat-field corrected": [equalised(0.2 + 0.8 * np.exp(-(X**2 + Y**2) / 0.6))],
    "mosaic of four exposures": [equalised(np.where(Y < 0, 1, 0.5) * np.where(X < 0.1, 1, 0.4))],
    "bleach-corrected, frame by frame": [equalised(np.geomspace(1, 0.25, 3)[:, None, None])],
    "colour camera": [partial(acquisition.colour_camera, read_noise=1.5)],
}


def middle(image: np.ndarray, side: int) -> np.ndarray:
    return image[centred(image.shape, (side, side))]


def lead(noisy: np.ndarray, clean: np.ndarray) -> float:
    """Return by how many dB our error is below that of the best blur."""

    def error(result: np.ndarray) -> float:
        return 10 * np.log10(np.mean((result - clean) ** 2))

    best = optimize.minimize_scalar(
        lambda log: error(ndimage.gaussian_filter(noisy, np.exp(log), axes=(-2, -1))),
        bounds=(-1.2, 2.8),
        options={"xatol": 0.04},
    )
    return best.fun - error(nlden.denoise(noisy, axes="TYX"[-noisy.ndim :], joint="YX"))


def row(name: str, leads: list[float]) -> tuple[object, ...]:
    behind = sum(value < -0.5 for value in leads)
    return name, len(leads), f"{np.mean(leads):+.2f}", f"{min(leads):+.2f}", behind


def rows(scenes: list[np.ndarray], *, quick: bool) -> Iterator[tuple[object, ...]]:
    rng = np.random.default_rng(0)
    photons = [PEAKS[i % 3] * (one - one.min()) / np.ptp(one) + 2 for i, one in enumerate(scenes)]
    for name, kinds in KINDS.items():
        yield row(name, [lead(*kind(rng, one)) for kind in kinds for one in photons])
    real = data.real_pairs(held_out=True)
    for prefix, name in {"w2s": "W2S", "miro": "raw sCMOS", "twophoton": "two-photon"}.items():
        pairs = [pair for key, pair in real.items() if key.startswith(prefix)]
        yield row(f"real: {name}", [lead(*pair) for pair in pairs[: 1 if quick else None]])


def main() -> None:
    quick = data.parser(__doc__).parse_args().quick
    planes = list(data.clean_planes(held_out=True).values())[: 1 if quick else None]
    scenes = [middle(plane, SIDE) for plane in planes]
    header = "noise", "images", "mean lead, dB", "worst", "over 0.5 behind"
    print_table(header, rows(scenes, quick=quick))
    changes = [np.std(nlden.denoise(plane) - plane) / plane.std() for plane in planes]
    print_table(
        ("clean planes", "median change, % of their spread", "greatest"),
        [(len(planes), f"{100 * np.median(changes):.1f}", f"{100 * max(changes):.1f}")],
    )


if __name__ == "__main__":
    main()
