"""The tasks. Every method feeds the same measuring code, with the threshold that suits it best."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import ClassVar

import numpy as np
from scipy import ndimage as ndi
from scipy.spatial import KDTree
from skimage import io, morphology, segmentation

from benchmarks.measuring.measures import best_f1, find_peaks, localise, pearson, photometry
from benchmarks.measuring.scenes import PSF, Array, clouds, discs, render, scatter
from recipes.data import DATA

Scores = dict[str, float]
Widths = tuple[float, ...]


def nuclei_files() -> list[Path]:
    """Return the annotated fields of nuclei; each ``*_image.png`` has a ``*_labels.png``."""
    return sorted((DATA / "nuclei").glob("*_image.png")) if DATA else []


class Task(ABC):
    """Scenes at unit light, and the code that measures them in those units."""

    unit: str  # what the levels count
    levels: tuple[float, float, float]  # photons, powers of two apart
    headline: str  # the name of what `score` returns
    lower_is_better = False
    axes = "YX"
    purpose = "measure"  # what a user with this task would ask `denoise` for
    blurs: Sequence[Widths] = [(w, w) for w in (0, 0.7, 1, 1.3, 1.7, 2.2, 3, 4)]
    scenes: list[Array]

    @abstractmethod
    def score(self, images: list[Array]) -> float:
        """Return the figure by which blurs are chosen and savings are found."""

    def details(self, images: list[Array], raw: list[Array]) -> Scores:
        """Return the other figures. Some find things in `images`, and fit them on `raw`."""
        return {}

    def blur(self, images: list[Array], widths: Widths) -> list[Array]:
        return [ndi.gaussian_filter(image, widths) for image in images]


class Nuclei(Task):
    """Threshold and watershed on 12 fields of the 2018 Data Science Bowl (CC0), exposed anew."""

    unit, levels, headline = "photons in a nuclear pixel", (0.5, 2, 8), "mean F1"
    blurs, purpose = [(w, w) for w in (0, 1, 1.4, 2, 2.8, 4)], "view"

    def __init__(self, rng: np.random.Generator) -> None:
        files = nuclei_files()
        self.scenes, self.labels, self.radii = [], [], []
        for index in rng.permutation(len(files))[:12]:
            image = io.imread(files[index]).astype(float)
            labels = io.imread(str(files[index]).replace("_image", "_labels"))
            labels = segmentation.relabel_sequential(labels.astype(int))[0]
            image = np.maximum(image - np.percentile(image, 5), 0)
            self.scenes.append(0.2 + 0.8 * image / np.median(image[labels > 0]))
            self.labels.append(labels)
            self.radii.append(np.sqrt(np.median(np.bincount(labels.ravel())[1:]) / np.pi))

    def blur(self, images: list[Array], widths: Widths) -> list[Array]:
        """Blur larger nuclei more, since the fields are of different experiments."""
        pairs = zip(images, self.radii, strict=True)
        return [
            ndi.gaussian_filter(image, widths[0] * np.sqrt(radius / 10)) for image, radius in pairs
        ]

    @staticmethod
    def segment(image: Array, is_nucleus: Array, radius: float) -> Array:
        order = np.argsort(-image, axis=None)
        hits = np.cumsum(is_nucleus.ravel()[order])
        dice = hits / (np.arange(1, image.size + 1) + hits[-1])
        mask = image >= image.ravel()[order[dice.argmax()]]
        speck = int(0.5 * radius**2)
        mask = morphology.remove_small_objects(mask, max_size=speck)
        mask = morphology.remove_small_holes(mask, max_size=speck)
        depth = ndi.gaussian_filter(ndi.distance_transform_edt(mask), radius / 5)
        is_top = mask & (depth == ndi.maximum_filter(depth, 2 * round(0.6 * radius) + 1))
        return segmentation.watershed(-depth, ndi.label(is_top, np.ones((3, 3)))[0], mask=mask)

    def details(self, images: list[Array], raw: list[Array]) -> Scores:
        matches, objects = np.zeros(2), 0
        for image, truth, radius in zip(images, self.labels, self.radii, strict=True):
            found = self.segment(image, truth > 0, radius)
            shape = (truth.max() + 1, found.max() + 1)
            overlap = np.bincount(
                (truth * shape[1] + found).ravel(), minlength=np.prod(shape)
            ).reshape(shape)
            iou = (overlap / (overlap.sum(0) + overlap.sum(1, keepdims=True) - overlap))[1:, 1:]
            matches += np.sum(iou > 0.5), np.sum(iou > 0.8)  # above 0.5 a match is unique
            objects += sum(iou.shape)
        return {"F1 at 0.5": 2 * matches[0] / objects, "F1 at 0.8": 2 * matches[1] / objects}

    def score(self, images: list[Array]) -> float:
        return float(np.mean(list(self.details(images, images).values())))


class Spots(Task):
    """smFISH: spots of the PSF's size, over an uneven autofluorescence as bright as their peaks."""

    unit, levels, headline = "photons in a spot's peak", (4, 8, 16), "F1"
    shape: tuple[int, ...] = (512, 512)
    count = 800

    def __init__(self, rng: np.random.Generator) -> None:
        self.places = scatter(rng, self.shape, self.count, apart=8)
        heights = rng.lognormal(0, 0.3, len(self.places))
        self.scenes = [clouds(rng, self.shape, 10) + render(self.shape, self.places, heights)]

    def score(self, images: list[Array]) -> float:
        return best_f1(find_peaks(images[0], tuple(range(len(self.shape))))[0], self.places)[0]

    def details(self, images: list[Array], raw: list[Array]) -> Scores:
        """Measure at every true spot, so that no method gains by finding only the bright ones."""
        error = np.linalg.norm(localise(images[0], self.places) - self.places, axis=1)
        heights, sums = photometry(images[0], self.places)
        true_heights, true_sums = photometry(self.scenes[0], self.places)
        return {
            "median position error, px": np.median(error),
            "fitted height kept": heights.sum() / true_heights.sum(),
            "aperture sum kept": sums.sum() / true_sums.sum(),
            "RMS height error": np.sqrt(np.mean((heights - true_heights) ** 2)),
        }


class Spots3D(Spots):
    """The same in a z-stack whose planes sample the PSF as its pixels do."""

    levels, axes, shape, count = (2, 4, 8), "ZYX", (32, 128, 128), 250
    blurs: ClassVar = [(w, w, w) for w in (0, 0.7, 1, 1.3, 1.7, 2.2, 3)]


class Tracking(Task):
    """Thirty particles diffuse over an uneven ground; they are found, fitted and linked."""

    unit, levels, headline, axes = "photons in a spot's peak", (2, 8, 32), "F1", "TYX"
    blurs: ClassVar = [(0, 0, 0), *((t, w, w) for t, w in product((0, 0.6, 1, 2, 4), (1, 1.5)))]
    frames, side = 40, 112
    FAR = 1000  # the distance that keeps frames apart in one search tree

    def __init__(self, rng: np.random.Generator, diffusion: float) -> None:
        self.diffusion = diffusion  # pixels² a frame
        shape = (self.side, self.side)
        steps = rng.normal(0, np.sqrt(2 * diffusion), (self.frames, 30, 2))
        paths = scatter(rng, shape, 30, apart=10) + np.cumsum(steps, 0)
        room = self.side - 9
        self.paths = 4 + room - np.abs((paths - 4) % (2 * room) - room)  # reflected at the border
        heights, ground = rng.lognormal(0, 0.2, 30), clouds(rng, shape, 10)
        self.scenes = [np.stack([ground + render(shape, places, heights) for places in self.paths])]

    def detect(self, movie: Array) -> tuple[float, Array]:
        found = find_peaks(movie, (1, 2))[0]
        frame = np.repeat(np.arange(self.frames), self.paths.shape[1])
        truth = np.column_stack([self.FAR * frame, self.paths.reshape(-1, 2)])
        f1, accepted = best_f1(found * (self.FAR, 1, 1), truth)
        return f1, found[:accepted]

    def score(self, images: list[Array]) -> float:
        return self.detect(images[0])[0]

    def link(self, places: list[Array]) -> Array:
        """Return tracks of three frames, (3, tracks, 2), by mutual nearest neighbours."""
        reach = 2 + 3 * np.sqrt(2 * self.diffusion)
        tracks = []
        for before, now, after in zip(places, places[1:], places[2:], strict=False):
            if not (len(before) and len(now) and len(after)):
                continue
            ends, is_linked = [], np.ones(len(now), bool)
            for other in (before, after):
                distance = np.linalg.norm(now[:, None] - other, axis=-1)
                nearest = distance.argmin(1)
                is_linked &= (distance.min(1) < reach) & (
                    distance.argmin(0)[nearest] == np.arange(len(now))
                )
                ends.append(other[nearest])
            tracks.append(np.stack([ends[0], now, ends[1]])[:, is_linked])
        return np.concatenate(tracks, 1)

    @staticmethod
    def coefficient(tracks: Array) -> float:
        """Return D by the covariance estimator (Vestergaard et al., Phys. Rev. E 89, 2014)."""
        steps = np.diff(tracks, axis=0)
        return float(np.mean(steps**2) / 2 + np.mean(steps[1:] * steps[:-1]))

    @staticmethod
    def slope(tracks: Array, lags: range) -> float:
        """Return the slope of the mean squared displacement over the lag."""
        return float(
            np.polyfit(lags, [np.mean((tracks[lag:] - tracks[:-lag]) ** 2) for lag in lags], 1)[0]
        )

    def details(self, images: list[Array], raw: list[Array]) -> Scores:
        found = self.detect(images[0])[1]
        starts = [found[found[:, 0] == t, 1:] for t in range(self.frames)]
        tracked, refitted = (
            self.link(list(map(localise, movie, starts))) for movie in (images[0], raw[0])
        )
        fitted = np.stack(list(map(localise, images[0], self.paths)))
        true = self.coefficient(self.paths)
        return {
            "D over true, tracked": self.coefficient(tracked) / true,
            "D, fitted on raw": self.coefficient(refitted) / true,
            "D, true links, lags 1-4": self.slope(fitted, range(1, 5))
            / self.slope(self.paths, range(1, 5)),
            "D, true links, lags 5-10": self.slope(fitted, range(5, 11))
            / self.slope(self.paths, range(5, 11)),
            "median position error, px": np.median(np.linalg.norm(fitted - self.paths, axis=-1)),
        }


class Calcium(Task):
    """Touching cells fire apart, by 50 to 150 % for six frames; a trace is the mean of one."""

    unit, levels, headline, axes = "photons in a resting pixel", (0.5, 2, 8), "correlation", "TYX"
    blurs: ClassVar = [(t, w, w) for t, w in product((0, 0.5, 0.8, 1.2, 1.8, 2.7), (0, 1))]

    def __init__(self, rng: np.random.Generator) -> None:
        frames, shape = 256, (64, 64)
        places = scatter(rng, shape, 30, apart=7)
        labels = discs(shape, places, rng.uniform(3, 4.5, len(places)))
        masks = (labels == np.arange(1, len(places) + 1)[:, None, None]).astype(float)
        self.means = (masks / masks.sum((1, 2), keepdims=True)).reshape(len(places), -1).T
        self.neighbours = KDTree(places).query_pairs(9.5, output_type="ndarray")
        size = (frames, len(places))
        self.spikes = (rng.random(size) < 0.03) * rng.uniform(0.5, 1.5, size)
        self.spikes[0] = 0
        lag = np.subtract.outer(np.arange(frames), np.arange(frames))
        activity = np.tril(np.exp(-np.abs(lag) / 6)) @ self.spikes
        self.is_quiet = activity < 0.1
        bodies = ndi.gaussian_filter(masks, (0, 1, 1))
        self.scenes = [0.3 * clouds(rng, shape, 4) + np.tensordot(0.7 + activity, bodies, 1)]
        self.truth = self.traces(
            self.scenes[0]
        )  # with the optics' own cross-talk, which is no method's fault

    def traces(self, movie: Array) -> Array:
        return movie.reshape(len(movie), -1) @ self.means

    def score(self, images: list[Array]) -> float:
        return float(
            np.mean(
                [
                    pearson(*pair)
                    for pair in zip(self.traces(images[0]).T, self.truth.T, strict=True)
                ]
            )
        )

    def details(self, images: list[Array], raw: list[Array]) -> Scores:
        traces, truth = self.traces(images[0]), self.truth
        fired = self.spikes > 0
        peak, true_peak = (
            (each - each.mean(0, where=self.is_quiet))[fired].sum() for each in (traces, truth)
        )
        first, second = self.neighbours.T
        design = np.column_stack([truth, np.ones(len(truth))])
        mixing = np.linalg.lstsq(design, traces)[0]
        return {
            "peak kept": peak / true_peak,
            "rise kept": np.diff(traces, axis=0)[fired[1:]].sum()
            / np.diff(truth, axis=0)[fired[1:]].sum(),
            "added r of neighbours": np.mean(
                (np.corrcoef(traces.T) - np.corrcoef(truth.T))[first, second]
            ),
            "leak from a neighbour": np.mean([mixing[first, second], mixing[second, first]]),
        }


class Ratio(Task):
    """A ratiometric sensor in organelles of 5 to 12 pixels, whose ratios differ by about 40 %."""

    unit, levels, headline = "photons in an organelle's pixel", (2, 8, 32), "median pixel error"
    lower_is_better, axes, purpose = True, "CYX", "ratio"
    blurs: ClassVar = [(0, w, w) for w in (0, 0.33, 0.4, 0.5, 0.7, 1, 1.4, 2, 2.8, 4, 5.6)]

    def __init__(self, rng: np.random.Generator) -> None:
        shape = (384, 384)
        places = scatter(rng, shape, 500, apart=11)
        self.labels = discs(shape, places, rng.uniform(2.5, 6, len(places)))
        brightness, ratios = rng.lognormal(0, 0.3, len(places)), rng.lognormal(0, 0.4, len(places))
        ground = 0.2 * clouds(rng, shape, 10)
        channels = [
            np.append(0, 0.8 * brightness * ratios**power)[self.labels] for power in (0.5, -0.5)
        ]
        self.scenes = [ground + ndi.gaussian_filter(np.stack(channels), (0, PSF, PSF))]

    @staticmethod
    def log_ratio(channels: Array) -> Array:
        return np.subtract(*np.log(np.maximum(channels, 1e-3)))

    def score(self, images: list[Array]) -> float:
        return float(
            np.median(
                np.abs(self.log_ratio(images[0]) - self.log_ratio(self.scenes[0]))[self.labels > 0]
            )
        )

    def details(self, images: list[Array], raw: list[Array]) -> Scores:
        found, true = (
            self.log_ratio(
                np.stack(
                    [np.bincount(self.labels.ravel(), channel.ravel())[1:] for channel in image]
                )
            )
            for image in (images[0], self.scenes[0])
        )
        return {
            "RMS organelle error": np.sqrt(np.mean((found - true) ** 2)),
            "spread of ratios kept": np.polyfit(true, found, 1)[0],
        }


class Colocalisation(Task):
    """Pearson's r of puncta, of which none, half or most are shared, or lie 3 pixels apart."""

    unit, levels, headline = "photons in a spot's peak", (2, 8, 32), "RMS error of r"
    lower_is_better, axes, blurs, purpose = True, "CYX", Ratio.blurs, "view"
    CASES: ClassVar = {
        "none": (0, 0),
        "half": (0.5, 0),
        "most": (0.9, 0),
        "beside": (1, 3),
    }  # share, and distance

    def __init__(self, rng: np.random.Generator) -> None:
        shape, count = (192, 192), 200
        self.scenes = []
        for share, distance in self.CASES.values():
            places, others = rng.uniform(0, shape, (2, count, 2))
            angles = rng.uniform(0, 2 * np.pi, count)
            partners = places + distance * np.column_stack([np.sin(angles), np.cos(angles)])
            others = np.where(np.arange(count)[:, None] < share * count, partners, others)
            spots = [render(shape, each, rng.lognormal(0, 0.3, count)) for each in (places, others)]
            self.scenes.append(0.2 + np.stack(spots))

    def errors(self, images: list[Array]) -> Array:
        return np.array(
            [
                pearson(*image) - pearson(*scene)
                for image, scene in zip(images, self.scenes, strict=True)
            ]
        )

    def score(self, images: list[Array]) -> float:
        return float(np.sqrt(np.mean(self.errors(images) ** 2)))

    def details(self, images: list[Array], raw: list[Array]) -> Scores:
        design = np.column_stack([*self.scenes[0].reshape(2, -1), np.ones(self.scenes[0][0].size)])
        return {
            **{
                f"r, {case}": pearson(*image)
                for case, image in zip(self.CASES, images, strict=True)
            },
            "cross-talk": np.linalg.lstsq(design, images[0][1].ravel())[0][0],
        }


class Tracing(Task):
    """Curved filaments, found by a threshold and a skeleton; a hit is within 1.5 pixels."""

    unit, levels, headline = "photons on a filament's axis", (1, 4, 16), "F1"

    def __init__(self, rng: np.random.Generator) -> None:
        shape, count, step = (320, 320), 24, 0.5
        headings = rng.uniform(0, 2 * np.pi, count) + np.cumsum(
            rng.normal(0, 0.02, (400, count)), 0
        )
        moves = step * np.stack([np.sin(headings), np.cos(headings)], -1)
        points = (rng.uniform(0, shape, (count, 2)) + np.cumsum(moves, 0)).reshape(-1, 2)
        heights = np.tile(rng.lognormal(0, 0.2, count), 400) * step / (np.sqrt(2 * np.pi) * PSF)
        self.scenes = [0.5 + render(shape, points, heights)]
        self.axis = KDTree(
            points[np.all((points >= 0) & (points <= np.subtract(shape, 1)), axis=1)]
        )

    def f1(self, mask: Array) -> float:
        found = np.argwhere(
            morphology.skeletonize(morphology.remove_small_objects(mask, max_size=20))
        )
        if not len(found):
            return 0.0
        precision = np.isfinite(self.axis.query(found, distance_upper_bound=1.5)[0]).mean()
        recall = np.isfinite(
            KDTree(found).query(self.axis.data[::2], distance_upper_bound=1.5)[0]
        ).mean()
        return float(2 * precision * recall / max(precision + recall, 1e-9))

    def score(self, images: list[Array]) -> float:
        return max(
            self.f1(images[0] > level)
            for level in np.percentile(images[0], (70, 76, 81, 85, 88, 91))
        )


class Width(Task):
    """FWHM of filaments of 3 to 5 pixels, and the dip between two thin ones 4 pixels apart."""

    unit, levels, headline = "photons on a filament's axis", (2, 8, 32), "median FWHM error"
    lower_is_better = True
    blurs: ClassVar = [(w, w) for w in (0, 0.4, 0.55, 0.7, 1, 1.4, 2, 2.8)]
    CELL, GAP = 32, 4
    ACROSS = np.arange(-16, 17) / 2

    def __init__(self, rng: np.random.Generator) -> None:
        cells = 16
        count = cells**2
        self.is_pair = np.arange(count) % 4 == 0
        self.widths = np.where(self.is_pair, PSF, rng.uniform(PSF, 2.2, count))
        angles = rng.uniform(0, np.pi, count)
        along = np.column_stack([np.sin(angles), np.cos(angles)])
        normal = along[:, ::-1] * (1, -1)
        centres = self.CELL * (np.indices((cells, cells)).reshape(2, -1).T + 0.5) + rng.uniform(
            -1, 1, (count, 2)
        )
        pixels = np.moveaxis(np.indices((cells * self.CELL,) * 2), 0, -1)
        cell = (pixels // self.CELL) @ (cells, 1)
        u, v = (
            np.sum((pixels - centres[cell]) * direction[cell], -1) for direction in (along, normal)
        )
        first, second = (
            np.exp(-((v - shift) ** 2) / (2 * self.widths[cell] ** 2)) for shift in (0, self.GAP)
        )
        self.scenes = [0.5 + (first + second * self.is_pair[cell]) / (1 + np.exp(np.abs(u) - 12))]
        across = self.ACROSS + self.GAP / 2 * self.is_pair[:, None]
        lengthwise = (
            np.arange(-4, 5)[:, None, None, None] * along[:, None]
        )  # a line profile, nine pixels wide
        self.samples = np.moveaxis(
            centres[:, None] + across[..., None] * normal[:, None] + lengthwise, -1, 0
        )

    def profiles(self, image: Array) -> Array:
        return ndi.map_coordinates(image, self.samples, order=3).mean(0)

    def relative_widths(self, image: Array) -> Array:
        """Return the fitted width of each single filament, over the true one."""
        widths = np.geomspace(0.5, 6, 400)
        shapes = np.exp(-(self.ACROSS[:, None] ** 2) / (2 * widths**2))
        shapes -= shapes.mean(0)
        match = self.profiles(image) @ (shapes / np.linalg.norm(shapes, axis=0))
        return (widths[match.argmax(1)] / self.widths)[~self.is_pair]

    def score(self, images: list[Array]) -> float:
        return float(np.median(np.abs(self.relative_widths(images[0]) - 1)))

    def details(self, images: list[Array], raw: list[Array]) -> Scores:
        profile = self.profiles(images[0])[self.is_pair].mean(0) - 0.5
        crest = profile[np.abs(self.ACROSS) == self.GAP / 2].mean()
        return {
            "FWHM over true": np.median(self.relative_widths(images[0])),
            "dip between a pair": 1 - profile[self.ACROSS == 0].item() / crest,
        }


TASKS: dict[str, Callable[[np.random.Generator], Task]] = {
    "nuclei": Nuclei,
    "spots": Spots,
    "spots-3d": Spots3D,
    "tracking-slow": partial(Tracking, diffusion=0.05),
    "tracking-fast": partial(Tracking, diffusion=0.5),
    "calcium": Calcium,
    "ratio": Ratio,
    "colocalisation": Colocalisation,
    "tracing": Tracing,
    "width": Width,
}
