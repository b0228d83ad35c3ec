"""Train the network that corrects the noise's spectrum.

Run ``python -m recipes.noise``. It reads ``pairs/train``, ``pairs/more`` and ``clean``, less the
fields that `data.is_held_out` names.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator
from scipy import ndimage
from tqdm import tqdm

from napari_nlden.compute.noise import correction
from napari_nlden.compute.noise.frequencies import DCT, RADIUS
from napari_nlden.compute.noise.patches import measure
from napari_nlden.compute.noise.reading import Reading, readings
from napari_nlden.compute.noise.symptoms import even_out, fill_notches
from napari_nlden.compute.scales import halve
from napari_nlden.samples import simulate
from napari_nlden.samples.simulate import log_uniform
from recipes import acquisition, data, examples
from recipes.acquisition import Pair

FREQUENCIES = 32  # kept of each reading
IMAGE_UNITS, UNITS = 96, 48
BATCH = 48
NONE = -5.0  # the logarithm of a share of noise that is as good as none
# Too little noise stays in the image, but too much erases texture: the price of each.
UNDER, OVER = 0.46, 0.54
_ERASING = 1.6  # and how much more it matters where nearly all is texture
KINDS = {"plain": 0.1, "smoothed": 0.19, "enlarged": 0.18, "scanned": 0.11, "colour": 0.07}
KINDS |= {"widefield": 0.03, "real": 0.03, "clean": 0.29}


class Cases:
    """Images of every kind, each with its noise-free twin."""

    def __init__(self, rng: Generator, scenes: int) -> None:
        self._rng = rng
        self._references = examples.references()
        self._real = list(data.real_pairs().values())
        self._specimens = [examples.specimen(rng) for _ in range(scenes)]
        self._photographs = [examples.transmitted(rng) for _ in range(1 + scenes // 20)]
        self._photographs += map(examples.photograph, examples.PHOTOGRAPHS)
        name = "fmd_WideField_BPAE_B_1"
        noisy, clean = data.real_pairs()[name]
        self._widefield = noisy - clean, ndimage.uniform_filter((noisy - clean) ** 2, 33)

    def draw(self, kind: str) -> Pair:
        rng = self._rng
        size = int(log_uniform(rng, 72, 256))
        if kind == "real":
            return tuple(self._cut(size, *self._real[rng.integers(len(self._real))]))
        if kind == "clean":
            return self._clean(size)
        if kind == "widefield":
            photons, read_noise = examples.light(
                rng, ndimage.gaussian_filter(self._scene(size), 0.8)
            )
            noise, power = self._cut(len(photons), *self._widefield)
            return photons + noise * np.sqrt((photons + read_noise**2) / power), photons
        factor = log_uniform(rng, 1.2, 8) if kind == "enlarged" else 1.0
        if factor > 1.5 and rng.uniform() < 0.5:
            factor = round(factor)
        size = max(int(size * min(factor, 1.4) / factor), 40)
        photons, read_noise = examples.light(rng, self._scene(size), 600)
        shade = acquisition.shading(rng, photons.shape) if rng.uniform() < 0.12 else 1.0
        detector = {"scanned": acquisition.scanned, "colour": acquisition.colour_camera}
        pair = detector.get(kind, acquisition.camera)(rng, photons * shade, read_noise)
        pair = [image / shade for image in pair]
        if kind in ("smoothed", "enlarged"):
            smoothed = kind == "smoothed"
            change = acquisition.smoothing(rng) if smoothed else acquisition.enlarging(rng, factor)
            pair = [change(image) for image in pair]
        noisy, clean = (image.T for image in pair) if rng.uniform() < 0.15 else pair
        if rng.uniform() < 0.45:
            step = np.std(noisy - clean) * log_uniform(rng, 0.02, 0.8)
            noisy = step * np.round(noisy / step)
        return noisy, clean

    def _cut(self, size: int, *images: np.ndarray) -> list[np.ndarray]:
        size = min(size, *images[0].shape)
        y, x = self._rng.integers(0, np.array(images[0].shape) - size + 1)
        turns = self._rng.integers(4)
        return [np.rot90(image[y : y + size, x : x + size], turns) for image in images]

    def _pick(self, pool: list[np.ndarray]) -> np.ndarray:
        return pool[self._rng.integers(len(pool))]

    def _scene(self, size: int, *, spotless: bool = False) -> np.ndarray:
        rng, kind = self._rng, self._rng.uniform()
        if kind < (0.55 if spotless else 0.4):
            return examples.magnified(rng, self._pick(self._references), min(size, 200))
        pool = self._references if kind < 0.55 else self._specimens
        (scene,) = self._cut(size, self._pick(pool if kind < 0.92 else self._photographs))
        return simulate.normalise(scene - scene.min())

    def _clean(self, size: int) -> Pair:
        """Draw an image with little or no noise, and often with texture that could pass for it."""
        rng, kind = self._rng, self._rng.uniform()
        if kind < 0.3:
            # What little noise a real image has is taken to be what the plain fit finds.
            pool = (
                self._references if kind < 0.22 else self._photographs[-len(examples.PHOTOGRAPHS) :]
            )
            (image,) = self._cut(size, self._pick(pool))
            first = next(readings([image], measure([image])), None)
            if first is None or not first.blocks.rough:
                return image, image
            deviation = np.sqrt(first.curve.at(image) * np.median(first.spectrum))
            return image, image - rng.normal(0, deviation)
        scene = self._scene(size, spotless=True)
        white = rng.normal(size=scene.shape)
        grain = ndimage.gaussian_filter(white, log_uniform(rng, 1.3, 5))
        y, x = np.indices(scene.shape) / log_uniform(rng, 0.6, 8)
        angle = rng.uniform(0, np.pi)
        waves = np.sin(y * np.sin(angle) + x * np.cos(angle) + rng.uniform(0, 3) * scene)
        noise = log_uniform(rng, 3e-4, 0.03) * (rng.uniform() < 0.5)
        if kind < 0.38:
            scene = np.exp(log_uniform(rng, 0.02, 0.6) * grain / grain.std())
        elif kind < 0.43:
            scene = (scene + rng.uniform()) * (1 + rng.uniform(0.1, 1) * waves)
        elif kind < 0.65:
            # Fine texture everywhere. It differs from smoothed noise only by the white noise
            # beside it, or by growing in proportion to the brightness.
            grain = ndimage.gaussian_filter(white, log_uniform(rng, 0.7, 2.5))
            grain *= log_uniform(rng, 0.08, 0.5) / grain.std()
            scene = ndimage.gaussian_filter(scene, rng.uniform(0, 5)) * rng.choice([0, 1, 1, 1, 1])
            grown = rng.uniform() < 0.65
            scene = (scene + rng.uniform(0.03, 0.4)) * np.exp(grain) if grown else scene + grain
            noise = log_uniform(rng, 1e-3, 0.04) * (not grown or rng.uniform() < 0.7)
        elif kind < 0.75:
            points = (rng.uniform(size=white.shape) < log_uniform(rng, 0.003, 0.1)) * np.exp(
                white / 2
            )
            scene = simulate.normalise(ndimage.gaussian_filter(points, log_uniform(rng, 0.8, 3)))
        elif kind < 0.82:
            scene = ndimage.gaussian_filter(scene, log_uniform(rng, 0.6, 3))
        noisy = scene + rng.normal(0, noise * np.ptp(scene), scene.shape)
        if rng.uniform() < 0.3:
            step = np.ptp(scene) / log_uniform(rng, 100, 4000) + 1e-12
            noisy = step * np.round(noisy / step)
        return noisy, scene


def true_spectrum(reading: Reading, noisy: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """Return the residual's energy over the curve's variance; bright blocks count somewhat more."""
    step = 8 if len(noisy) > 100 else 4
    levels, blocks = (
        sliding_window_view(image, (16, 16))[::step, ::step].reshape(-1, 16, 16)
        for image in (noisy, residual)
    )
    deviations = np.sqrt(reading.curve.at(levels.mean(axis=(1, 2))))
    energies = np.square(DCT @ blocks @ DCT.T).reshape(-1, 256)
    return (1 / deviations) @ energies / deviations.sum()


def lessons(rng: Generator, cases: Cases, count: int) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield the symptoms of some frequencies of each reading, and the right answers."""
    for kind in tqdm(rng.choice(list(KINDS), count, p=list(KINDS.values())), "simulating"):
        noisy, clean = cases.draw(kind)
        residual = noisy - clean
        for reading in readings([noisy], measure([noisy])):
            quiet, own, shared = reading.symptoms
            true = fill_notches(true_spectrum(reading, noisy, residual))
            truth = even_out(np.log(true + 1e-9 * np.exp(quiet))) - quiet
            # Frequencies count by the noise that they hold or seem to hold.
            energy = np.exp(quiet + np.maximum(truth, 0))
            odds = np.sqrt(np.minimum(energy, energy[(RADIUS > 2) & (RADIUS < 5)].mean()))
            odds *= ((2.5 if kind == "real" else 0) < RADIUS) / np.sqrt(RADIUS + 2)
            chosen = rng.choice(256, FREQUENCIES, p=odds / odds.sum())
            yield own[chosen], shared[None], truth[chosen, None].clip(NONE, 4)
            noisy, residual = halve(noisy), halve(residual)


def gradients(weights: dict, own: np.ndarray, shared: np.ndarray, truth: np.ndarray) -> dict:
    """Differentiate a loss that grows as the error, and more steeply for too much noise."""
    image, first, second, answer = correction.layers(weights, own, shared)
    error = np.where(truth > NONE, answer - truth, np.maximum(answer - truth, 0))
    by_answer = np.clip(2 * error, -UNDER, OVER) * np.where(truth < -2, _ERASING, 1).astype(
        np.float32
    )
    by_second = by_answer * weights["output"].T * (second > 0)
    by_first = by_second @ weights["second"].T * (first > 0)
    summed = by_first.sum(axis=1, keepdims=True)
    by_image = summed @ weights["image"].T * (image > 0)
    products = {
        "output": (second, by_answer),
        "second": (first, by_second),
        "own": (own, by_first),
        "image": (image, summed),
        "shared": (shared, by_image),
    }
    found = {name: np.tensordot(*pair, ((0, 1), (0, 1))) for name, pair in products.items()}
    return found | {"second_bias": by_second.sum(axis=(0, 1)), "shared_bias": by_image.sum((0, 1))}


def fit(rng: Generator, own: np.ndarray, shared: np.ndarray, truth: np.ndarray, steps: int) -> dict:
    """Run Adam with weight decay, on symptoms of the image that are scaled to unit spread."""
    centre, spread = shared.mean(axis=(0, 1)), shared.std(axis=(0, 1)) + 0.05
    shared = (shared - centre) / spread
    shapes = {"shared": (shared.shape[-1], IMAGE_UNITS), "image": (IMAGE_UNITS, UNITS)}
    shapes |= {"own": (own.shape[-1], UNITS), "second": (UNITS, UNITS), "output": (UNITS, 1)}
    weights = {name: rng.normal(0, shape[0] ** -0.5, shape) for name, shape in shapes.items()}
    weights |= {"shared_bias": np.full(IMAGE_UNITS, 0.1), "second_bias": np.full(UNITS, 0.1)}
    weights = {name: value.astype(np.float32) for name, value in weights.items()}
    means, squares = ({name: 0 * value for name, value in weights.items()} for _ in range(2))
    for step in tqdm(range(1, steps + 1), "fitting"):
        batch = rng.integers(len(own), size=BATCH)
        jitter = 0.1 * rng.standard_normal(shared[batch].shape, np.float32)
        rate = 3e-3 * min(step / 200, 1) * (1 - step / steps)
        for name, slope in gradients(
            weights, own[batch], shared[batch] + jitter, truth[batch]
        ).items():
            means[name] += 0.1 * (slope - means[name])
            squares[name] += 0.01 * (slope**2 - squares[name])
            weights[name] -= rate * (
                means[name] / np.sqrt(squares[name] + 1e-8) + 0.05 * weights[name]
            )
    weights["shared"] /= spread[:, None]
    weights["shared_bias"] -= centre @ weights["shared"]
    return weights


def main() -> None:
    options = data.parser(__doc__)
    options.add_argument("--output", type=Path, default=correction.WEIGHTS)
    args = options.parse_args()
    rounds, count, steps = (1, 150, 10) if args.quick else (2, 4000, 30_000)
    found = []
    for rng in map(np.random.default_rng, range(rounds)):
        found += lessons(rng, Cases(rng, count // 50), count)
    parts = (np.array(part, np.float32) for part in zip(*found, strict=True))
    np.savez(args.output, **fit(np.random.default_rng(0), *parts, steps))


if __name__ == "__main__":
    main()
