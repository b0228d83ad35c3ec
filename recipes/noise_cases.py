"""Images and frames whose noise is known, for `recipes.noise` to learn from."""

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from napari_nlden.compute.noise.patches import measure
from napari_nlden.compute.noise.reading import readings
from napari_nlden.samples import simulate
from napari_nlden.samples.simulate import log_uniform
from recipes import acquisition, data, draws, examples, structures
from recipes.acquisition import Pair

# Raw data is far commoner than processed, and the network is to take that as its prior.
KINDS = {
    "drawn": 0.09,
    "sharp": 0.085,
    "lattice": 0.04,
    "spots": 0.07,
    "dim": 0.07,
    "pulses": 0.025,
    "unlit": 0.015,
    "small": 0.04,
    "plain": 0.02,
    "striped": 0.015,
    "unlike frames": 0.015,
    "scanned": 0.075,
    "colour": 0.035,
    "smoothed": 0.1,
    "enlarged": 0.085,
    "repeated": 0.02,
    "widefield": 0.02,
    "real": 0.025,
    "clean": 0.12,
    "rendered": 0.035,
}
RAW = (
    "drawn",
    "sharp",
    "lattice",
    "spots",
    "dim",
    "pulses",
    "unlit",
    "small",
    "striped",
    "unlike frames",
)  # settled at the full size
_FRAMES = 0.3  # the share of the simulated cases that are frames of one field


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
        """Return a plane, or two or three frames along a first axis."""
        rng = self._rng
        size = int(log_uniform(rng, 72, 256))
        frames = int(rng.choice([2, 3, 3, 3])) if rng.uniform() < _FRAMES else 1
        if kind == "small":  # a few blocks, which hardly show a spectrum
            noisy, clean = self.draw(str(rng.choice(["drawn", "drawn", "plain", "dim"])))
            height, width = (int(log_uniform(rng, 16, 80)) for _ in "yx")
            return noisy[..., :height, :width], clean[..., :height, :width]
        if kind in ("drawn", "sharp", "lattice"):
            hard = {"psf": log_uniform(rng, 0.5, 1.3), "photons": log_uniform(rng, 5, 5000)}
            hard["scene"] = "lattice" if kind == "lattice" else None
            size = min(size, 160 if frames > 1 else 200)
            # An sCMOS camera's noisy pixels are mended before the network's reading counts.
            detector = str(rng.choice(["CCD", "CCD", "counting", "EMCCD", "PMT"]))
            given = {} if kind == "drawn" else hard
            drawn = draws.draw(rng, size, frames, detector=detector, **given)
            turned = (0, 2, 1) if rng.uniform() < 0.15 else (0, 1, 2)
            return drawn.noisy.transpose(turned).squeeze(), drawn.clean.transpose(turned).squeeze()
        if kind == "spots":
            return self._spots(min(size, 160))
        if kind == "dim":
            return self._dim(size, frames, ("PMT", "PMT", "PMT", "EMCCD", "counting"), (0.08, 8))
        if kind == "unlit":  # single photons, far apart
            return self._dim(size, 1, ("counting",), (0.005, 0.3))
        if kind == "rendered":
            return (self._rendered(size),) * 2
        if kind == "pulses":  # a scanner's single photons, each drawn out along the line
            pair = self._dim(size, frames, ("PMT",), (0.02, 0.5))
            widths = rng.uniform(0.3, 0.7, 2) * (rng.uniform() < 0.6)  # or across it too
            noisy, clean = (ndimage.gaussian_filter(x, widths, axes=(-2, -1)) for x in pair)
            return noisy + rng.normal(0, rng.uniform(0, 0.15) * noisy.std(), noisy.shape), clean
        if kind == "unlike frames":  # each was scaled to undo bleaching, or another exposure
            scene = self._frames(min(size, 128))[:3]
            photons, read_noise = examples.light(rng, scene, 600)
            light = log_uniform(rng, 0.4, 2) ** np.arange(3)[:, None, None]
            return acquisition.detect(rng, photons * light, read_noise)[0] / light, photons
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
        factor = log_uniform(rng, 1.2, 8) if kind in ("enlarged", "repeated") else 1.0
        if factor > 1.5 and rng.uniform() < 0.5:
            factor = round(factor)
        size = max(int(size * min(factor, 1.4) / factor), 40)
        # Frames are laid out two by two, so that one detector and one program treat them alike.
        scene = self._scene(size) if frames == 1 else _two_by_two(self._frames(min(size, 112)))
        photons, read_noise = examples.light(rng, scene, 600)
        if rng.uniform() < 0.15:  # the read noise outweighs the shot noise
            photons, read_noise = photons * log_uniform(rng, 0.01, 10), 10 * read_noise
        shaded = frames == 1 and rng.uniform() < 0.12
        shade = acquisition.shading(rng, photons.shape) if shaded else 1.0
        detector = {"scanned": acquisition.scanned, "colour": acquisition.colour_camera}
        pair = detector.get(kind, acquisition.camera)(rng, photons * shade, read_noise)
        pair = [image / shade for image in pair]
        if kind == "striped":  # each row has an offset of its own
            offsets = log_uniform(rng, 0.1, 1.2) * rng.standard_normal((len(photons), 1))
            pair[0] = pair[0] + np.std(pair[0] - pair[1]) * offsets
        elif kind in ("smoothed", "enlarged"):
            smoothed = kind == "smoothed"
            change = acquisition.smoothing(rng) if smoothed else acquisition.enlarging(rng, factor)
            pair = [change(image) for image in pair]
        elif kind == "repeated":
            pair = [ndimage.zoom(image, factor, order=0, mode="mirror") for image in pair]
        noisy, clean = (
            (image.T for image in pair)
            if rng.uniform() < (0.5 if kind == "striped" else 0.15)
            else pair
        )
        if rng.uniform() < 0.45:
            step = np.std(noisy - clean) * log_uniform(rng, 0.02, 0.8)
            noisy = step * np.round(noisy / step)
        if frames > 1:
            return _quarters(noisy)[:frames], _quarters(clean)[:frames]
        return noisy, clean

    def _spots(self, size: int) -> Pair:
        """Draw the sharpest spots on whole pixels: bright or dark, from a few to all over."""
        rng, shape = self._rng, (size, size)
        points = rng.poisson(log_uniform(rng, 1e-3, 0.8), shape) * rng.uniform(0.5, 1, shape)
        width, ground = log_uniform(rng, 0.55, 1), log_uniform(rng, 1, 1000)
        spots = 2 * np.pi * width**2 * ndimage.gaussian_filter(points, width)
        spots *= log_uniform(rng, 5, 30 if rng.uniform() < 0.5 else 1000) * np.sqrt(ground + 2)
        photons = ground * np.exp(rng.uniform(0, 0.3) * simulate.field(rng, size, 100, 3)) + spots
        if rng.uniform() < 0.25:
            photons = ground * np.exp(-spots / ground)
        return acquisition.detect(rng, photons, log_uniform(rng, 0.3, 3))

    def _dim(
        self, size: int, frames: int, detectors: tuple[str, ...], photons: tuple[float, float]
    ) -> Pair:
        """Draw few photons over a dark ground, where the quiet blocks show another noise."""
        rng = self._rng
        scene = self._scene(size)[None] if frames == 1 else self._frames(min(size, 128))[:frames]
        scene = np.maximum(scene - np.quantile(scene, rng.uniform(0, 0.3)), 0) + 1e-6
        scene = scene / scene.mean() + log_uniform(rng, 0.003, 1)
        detector = draws.DETECTORS[rng.choice(detectors)]
        pair = detector(rng, scene / scene.mean() * log_uniform(rng, *photons))
        return tuple(each.squeeze() for each in pair)

    def _frames(self, size: int) -> np.ndarray:
        """Draw four frames of a scene that moves, or that changes as it does with depth."""
        rng = self._rng
        if rng.uniform() < 0.4:
            scene, motion = rng.choice(list(draws.SCENES)), rng.choice(draws.MOTIONS)
            frames = draws.expected(rng, size, 4, scene, log_uniform(rng, 0.8, 3), motion)
            return simulate.normalise(frames)
        scene = self._scene(size)
        size = len(scene)
        flow = np.array([simulate.field(rng, size, 150, 3) + rng.normal() for _ in "yx"])
        flow *= log_uniform(rng, 0.02, 2) * (rng.uniform() < 0.6)
        change = simulate.field(rng, size, log_uniform(rng, 10, 60), 3)
        change *= log_uniform(rng, 0.02, 0.4) * (rng.uniform() < 0.5)
        places = np.indices(scene.shape)
        moved = [ndimage.map_coordinates(scene, places + t * flow, mode="mirror") for t in range(4)]
        return np.maximum(moved * np.exp(np.multiply.outer(np.arange(4) - 1.0, change)), 0)

    def _rendered(self, size: int) -> np.ndarray:
        """Draw one kind of structure without any noise, as in a simulation or a denoised image."""
        rng = self._rng
        structure = structures.STRUCTURES[rng.integers(len(structures.STRUCTURES))]
        scene = simulate.blur(structure(rng, min(size, 160)), log_uniform(rng, 0.15, 0.7))
        if rng.uniform() < 0.5:
            return scene
        factor = log_uniform(rng, 1.5, 4)
        side = int(1.5 * size / factor)
        return acquisition.enlarging(rng, factor)(scene[:side, :side])

    def _cut(self, size: int, *images: np.ndarray) -> list[np.ndarray]:
        size = min(size, *images[0].shape)
        y, x = self._rng.integers(0, np.array(images[0].shape) - size + 1)
        turns = self._rng.integers(4)
        return [np.rot90(image[y : y + size, x : x + size], turns) for image in images]

    def _pick(self, pool: list[np.ndarray]) -> np.ndarray:
        return pool[self._rng.integers(len(pool))]

    def _scene(self, size: int, *, spotless: bool = False) -> np.ndarray:
        rng, kind = self._rng, self._rng.uniform()
        if rng.uniform() < 0.12:
            name = rng.choice(list(draws.SCENES))
            frames = draws.expected(rng, min(size, 160), 1, name, log_uniform(rng, 0.7, 3), "still")
            return simulate.normalise(frames[0])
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
            deviation = np.sqrt(first.nlf.at(image) * np.median(first.spectrum))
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
            grain = ndimage.gaussian_filter(white, log_uniform(rng, 0.8, 2.5))
            grain *= log_uniform(rng, 0.08, 0.5) / grain.std()
            scene = ndimage.gaussian_filter(scene, rng.uniform(0, 5)) * rng.choice([0, 1, 1, 1, 1])
            grown = rng.uniform() < 0.65
            scene = (scene + rng.uniform(0.03, 0.4)) * np.exp(grain) if grown else scene + grain
            noise = log_uniform(rng, 1e-3, 0.04) * (rng.uniform() < 0.7)
            if not grown:
                noise = log_uniform(rng, 0.02, 0.5) * grain.std() / np.ptp(scene)
        elif kind < 0.75:
            points = (rng.uniform(size=white.shape) < log_uniform(rng, 0.003, 0.1)) * np.exp(
                white / 2
            )
            scene = simulate.normalise(ndimage.gaussian_filter(points, log_uniform(rng, 0.8, 3)))
        elif kind < 0.82:
            scene = ndimage.gaussian_filter(scene, log_uniform(rng, 0.6, 3))
        elif kind < 0.93:
            factor = log_uniform(rng, 1.5, 5)
            part = scene[: int(size / factor * 1.3), : int(size / factor * 1.3)]
            scene, noise = acquisition.enlarging(rng, factor)(part), noise * (rng.uniform() < 0.3)
        noisy = scene + rng.normal(0, noise * np.ptp(scene), scene.shape)
        if rng.uniform() < 0.3:
            step = np.ptp(scene) / log_uniform(rng, 100, 4000) + 1e-12
            noisy = step * np.round(noisy / step)
        return noisy, scene


def _two_by_two(frames: np.ndarray) -> np.ndarray:
    return np.block([[frames[0], frames[1]], [frames[2], frames[3]]])


def _quarters(image: np.ndarray) -> np.ndarray:
    """Undo `_two_by_two`, less a margin into which the frames beside have leaked."""
    height, width = (side // 2 for side in image.shape)
    corners = ((0, 0), (0, -width), (-height, 0), (-height, -width))
    return np.array([image[y:, x:][:height, :width][3:-3, 3:-3] for y, x in corners])
