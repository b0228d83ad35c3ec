"""Seeded time-lapses and volumes with a known truth, on which joining is trained and judged.

They are real planes set in motion, the scenes of `recipes.draws`, volumes, or unrelated planes.
Events are added to many, and all are exposed anew on the detectors of `recipes.draws`.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from napari_nlden.samples import simulate
from napari_nlden.samples.simulate import log_uniform
from recipes import draws, events
from recipes.data import is_held_out, stored, training_files

SIZE = 80
EVENTFUL_PLANE = 3  # of each volume, in 4D
_MARGIN = 16
_KINDS = {"living": 0.23, "firing": 0.05, "drawn": 0.32, "still": 0.04}
_KINDS |= {"unrelated": 0.04, "unrelated fields": 0.04, "real z": 0.19, "made-up z": 0.09}
_HELD_OUT_VOLUMES = ("colloid_chains", "purkinje", "vesicles", "worm_embryo_membranes")
# Roughly each detector's variance, as a multiple of the photons plus a floor.
_VARIANCES = {"CCD": (1, 4), "counting": (1, 0.1), "sCMOS": (1, 2), "EMCCD": (2, 0.1)}


@dataclass(frozen=True)
class Stack:
    """A recording and its expectation, with the axes ``"TYX"``, ``"ZYX"`` or ``"TZYX"``.

    ``step`` is the distance of planes in pixels, if it is stated. ``marks`` has the events.
    """

    noisy: np.ndarray
    clean: np.ndarray
    axes: str
    step: float | None
    marks: events.Marks
    name: str

    @property
    def options(self) -> dict:
        """The arguments of `denoise` that join it."""
        spacing = self.step and {"Z": self.step, "Y": 1.0, "X": 1.0}
        return {"axes": self.axes, "joint": self.axes, "spacing": spacing}


@cache
def _real(folder: str, held_out: bool) -> list[np.ndarray]:
    paths = training_files(folder)
    kept = [is_held_out(p.stem) or p.stem.startswith(_HELD_OUT_VOLUMES) for p in paths]
    return [stored(p) for p, out in zip(paths, kept, strict=True) if out == held_out]


def _scene(rng: Generator, held_out: bool) -> np.ndarray:
    """A part of a real plane, perhaps binned, with a mean of 1."""
    planes, side = _real("clean", held_out), SIZE + 2 * _MARGIN
    plane = planes[rng.integers(len(planes))].astype(float)
    if min(plane.shape) >= 2 * side and rng.random() < 0.4:
        plane = ndimage.uniform_filter(plane, 2)[::2, ::2]
    y, x = (rng.integers(length - side + 1) for length in plane.shape)
    scene = ndimage.gaussian_filter(plane[y : y + side, x : x + side], rng.uniform(0.4, 1))
    scene -= scene.min()
    return scene / scene.mean() + log_uniform(rng, 0.03, 1)


def _smooth(rng: Generator, frames: int, time: float, space: float) -> np.ndarray:
    """A random field of unit variance, smooth over these lengths."""
    step = max(int(space / 2), 1)
    noise = rng.normal(size=(frames + 30, SIZE // step + 2, SIZE // step + 2))
    field = ndimage.gaussian_filter(noise, (time, space / step, space / step), mode="wrap")[:frames]
    field = ndimage.zoom(field, (1, step, step), order=1)[:, :SIZE, :SIZE]
    return ndimage.gaussian_filter(field, (0, step / 2, step / 2)) / field.std()


def _moved(rng: Generator, scene: np.ndarray, frames: int) -> np.ndarray:
    shifts = np.zeros((2, frames, SIZE, SIZE))
    if rng.random() < 0.25:  # the stage
        path = rng.normal(0, log_uniform(rng, 0.1, 1.5), (2, frames))
        shifts += (path + rng.normal(0, 3, (2, 1)) * np.linspace(-1, 1, frames))[..., None, None]
    if rng.random() < 0.55:  # tissue, or cells that each go their own way
        time, space = log_uniform(rng, 0.7, 12), log_uniform(rng, 4, 30)
        fields = [_smooth(rng, frames, time, space) for _ in "yx"]
        shifts += np.array(fields) * space * log_uniform(rng, 0.03, 0.6)
    places = np.indices((SIZE, SIZE)) + _MARGIN
    spline = ndimage.spline_filter(scene)
    return np.array(
        [
            ndimage.map_coordinates(spline, places + shift, mode="mirror", prefilter=False)
            for shift in shifts.swapaxes(0, 1)
        ]
    )


def living(rng: Generator, frames: int, held_out: bool, *, still: bool = False) -> np.ndarray:
    """Return a real plane that comes to life. In a ``still`` one, cells fire and nothing moves."""
    if still:
        clean = np.tile(_scene(rng, held_out)[:SIZE, :SIZE], (frames, 1, 1))
    else:
        clean = _moved(rng, _scene(rng, held_out), frames).clip(0)
    if not still and rng.random() < 0.45:  # structure that comes and goes
        change = _smooth(rng, frames, log_uniform(rng, 0.4, 8), log_uniform(rng, 1.2, 8))
        clean *= np.exp(log_uniform(rng, 0.03, 0.6) * change)
    if still or rng.random() < 0.4:
        count, radius = int(log_uniform(rng, 5, 80)), log_uniform(rng, 1.5, 6)
        rate, decay = log_uniform(rng, 0.01, 0.15), log_uniform(rng, 0.5, 15)
        cells = simulate.firing(rng, frames, SIZE, count, radius, rate, decay)
        clean += log_uniform(rng, 0.1, 4) * cells * (clean if rng.random() < 0.5 else 1)
    if not still and rng.random() < 0.35:
        count, speed = int(log_uniform(rng, 3, 60)), log_uniform(rng, 0.2, 5)
        spots = simulate.wandering(rng, frames, SIZE, count, speed, rng.uniform(1, 2.5))
        clean += log_uniform(rng, 0.7, 12) * spots
    if rng.random() < 0.15:  # a few very bright things in the dark
        clean = np.minimum(clean, 30) ** rng.uniform(1.5, 2.5)
    return clean * np.exp(-rng.exponential(0.3) * np.linspace(0, 1, frames))[:, None, None]


def _real_volume(rng: Generator, planes: int, held_out: bool) -> tuple[np.ndarray, float]:
    """Return a part of a real z-stack, smoothed to hide its own noise, and its planes' distance."""
    volumes = _real("volumes/train", held_out)
    volume = volumes[rng.integers(len(volumes))]
    if len(volume) >= SIZE and rng.random() < 0.4:
        volume = volume.swapaxes(0, rng.integers(1, 3))
    binning = 2 if min(volume.shape[1:]) >= 2 * SIZE and rng.random() < 0.35 else 1
    step = min(int(rng.choice([1, 1, 1, 2, 2, 3, 4])), len(volume) // min(planes, 12))
    sides = min(planes * step, len(volume)), binning * SIZE, binning * SIZE
    starts = rng.integers(np.subtract(volume.shape, sides) + 1)
    part = volume[tuple(map(slice, starts, starts + sides))].astype(float)
    across = rng.uniform(0.55, 1) * binning**0.5
    part = ndimage.gaussian_filter(part, (rng.choice([0, 0.5, 0.7, 0.7, 1]), across, across))
    part = part[::step, ::binning, ::binning]
    part = (part - np.quantile(part, 0.005)).clip(0) + 1e-9
    return part / part.mean() + log_uniform(rng, 0.03, 1), step / binning


def _made_up_volume(rng: Generator, planes: int) -> tuple[np.ndarray, float]:
    """Return points, fibres or the walls of cells, and the planes' distance in pixels."""
    shape, step, psf = (planes, SIZE, SIZE), log_uniform(rng, 1, 8), log_uniform(rng, 0.6, 2.5)
    kind, scales = rng.integers(4), np.array([step, 1, 1])
    if kind < 2:
        count = int(log_uniform(rng, 3e-5, 1e-2) * np.prod(shape) * step) + 3
        places = rng.uniform(0, shape, (count // (1, 60)[kind] + 1, 1, 3))
        if kind:
            turns = rng.normal(0, 0.1, (len(places), 120, 3)).cumsum(axis=1)
            headings = rng.normal(size=places.shape) + turns
            steps = headings / np.linalg.norm(headings, axis=-1, keepdims=True) / 2
            places = places + steps.cumsum(axis=1) / scales
        light = np.broadcast_to(rng.lognormal(0, 0.5, (len(places), 1)), places.shape[:2])
        edges = [np.arange(side + 1) for side in shape]
        volume = np.histogramdd(places.reshape(-1, 3) % shape, edges, weights=light.ravel())[0]
    else:
        size = log_uniform(rng, 2, 8)
        field = ndimage.gaussian_filter(rng.normal(size=shape), size / scales, mode="wrap")
        field = field / field.std() - rng.uniform(0, 1.2)
        volume = np.exp(-((field * size) ** 2)) if kind == 2 else 1 + np.tanh(field * size)
        volume *= rng.lognormal(0, rng.uniform(0, 1), shape)
    volume = ndimage.gaussian_filter(volume, psf * np.array([rng.uniform(1.5, 3), 1, 1]) / scales)
    haze = ndimage.gaussian_filter(volume, 8 / scales) * rng.exponential(1) * (rng.random() < 0.4)
    return (volume + haze) / volume.mean() + log_uniform(rng, 0.02, 3), step


def _unrelated(rng: Generator, frames: int, held_out: bool, real: bool) -> np.ndarray:
    """Return planes that share nothing, or no more than a ground."""
    if real:
        planes = np.array([_scene(rng, held_out)[:SIZE, :SIZE] for _ in range(frames)])
    else:
        planes = np.exp(0.5 * _smooth(rng, frames, 0, log_uniform(rng, 2, 20)))
    return planes + planes[0].T * rng.exponential(1) * (rng.random() < 0.3)


def _volumes(rng: Generator, frames: int, held_out: bool) -> tuple[np.ndarray, float]:
    """Return a volume that stands still, trembles, changes, or is another in every frame."""
    real, kind = rng.random() < 0.6, rng.integers(4)
    volume, step = _real_volume(rng, 8, held_out) if real else _made_up_volume(rng, 8)
    shifts = rng.normal(0, (0, 0, log_uniform(rng, 0.1, 3), 30)[kind], (frames, 2))
    light = np.array([ndimage.shift(volume, (0, *by), order=1, mode="grid-wrap") for by in shifts])
    if kind == 1:
        change = _smooth(rng, frames, log_uniform(rng, 0.4, 4), log_uniform(rng, 1.2, 8))
        light *= np.exp(log_uniform(rng, 0.05, 0.6) * change[:, None])
    return light, step


def _particles(rng: Generator, frames: int, held_out: bool) -> np.ndarray:
    """Return spots that wander over a ground, which is plain or a real plane."""
    ground = _scene(rng, held_out)[:SIZE, :SIZE] if rng.random() < 0.7 else 1.0
    count, speed = int(log_uniform(rng, 3, 80)), log_uniform(rng, 0.3, 4)
    spots = simulate.wandering(rng, frames, SIZE, count, speed, log_uniform(rng, 0.8, 2.4))
    return ground + log_uniform(rng, 0.8, 12) * spots


def _close_filaments(rng: Generator, frames: int) -> np.ndarray:
    """Return filaments in motion, each with a twin that the optics only just resolve."""
    side, psf = SIZE + 2 * _MARGIN, log_uniform(rng, 0.9, 1.8)
    points, light = simulate.curves(rng, side, rng.integers(2, 12), rng.integers(30, 120), 0.02)
    along = np.gradient(points, axis=0)
    across = along[:, ::-1] * (1, -1) / np.linalg.norm(along, axis=1, keepdims=True)
    twins = points + psf * rng.uniform(2.6, 4.5) * across
    lines = sum(simulate.splat(one % side, light, side) for one in (points, twins))
    scene = ndimage.gaussian_filter(lines, psf)
    return _moved(rng, scene / scene.mean() + log_uniform(rng, 0.2, 4), frames).clip(0)


def _responding(rng: Generator, frames: int, held_out: bool) -> np.ndarray:
    """Return a still plane in which broad regions change a little, slowly or quickly."""
    change = _smooth(rng, frames, log_uniform(rng, 0.2, 8), log_uniform(rng, 4, 24))
    return _scene(rng, held_out)[:SIZE, :SIZE] * np.exp(log_uniform(rng, 0.01, 0.2) * change)


def _bright(rng: Generator, frames: int, held_out: bool) -> np.ndarray:
    """Return sharp detail in motion, which in bright light changes by many times the noise."""
    if (kind := rng.random()) < 0.4:
        scene, motion = str(rng.choice(list(draws.SCENES))), str(rng.choice(draws.MOTIONS[1:]))
        return draws.expected(rng, SIZE, frames, scene, log_uniform(rng, 0.6, 1.4), motion)
    scene = _scene(rng, held_out)
    grain = ndimage.gaussian_filter(rng.normal(size=scene.shape), log_uniform(rng, 0.6, 3))
    scene = scene ** rng.uniform(0, 2) * np.exp(log_uniform(rng, 0.05, 0.7) * grain / grain.std())
    if kind < 0.7:
        return _moved(rng, scene, frames).clip(0)
    velocity, spline = rng.normal(0, log_uniform(rng, 0.1, 2), 2), ndimage.spline_filter(scene)
    moved = [
        ndimage.shift(spline, t * velocity, mode="mirror", prefilter=False) for t in range(frames)
    ]
    return np.array(moved)[:, _MARGIN:-_MARGIN, _MARGIN:-_MARGIN].clip(0)


def _glaring(rng: Generator, light: np.ndarray) -> np.ndarray:
    """Add what is far brighter than the scene: a stimulating laser, beads, or cosmic rays."""
    if (kind := rng.random()) < 0.5:
        return light + events.flood(rng, light)
    height = log_uniform(rng, 20, 3000) * (light.mean() + 1) ** 0.5
    if kind < 0.8:
        speed = log_uniform(rng, 0.02, 2) * (rng.random() < 0.5)
        count, width = rng.integers(1, 6), log_uniform(rng, 0.7, 3)
        return light + height * simulate.wandering(rng, len(light), SIZE, count, speed, width)
    rays = rng.random(light.shape) < log_uniform(rng, 0.3, 5) / SIZE**2
    return light + height * ndimage.gaussian_filter(1.0 * rays, (0, *rng.uniform(0, 0.7, 2)))


def _processed(rng: Generator, pair: np.ndarray) -> tuple[np.ndarray, str]:
    """Do to a recording and its expectation what software does."""
    if (kind := rng.random()) < 0.07:
        widths = rng.uniform(0.4, 1.3) * np.array([rng.random() < 0.8, 1])
        return ndimage.gaussian_filter(pair, widths, axes=(2, 3)), ", smoothed"
    if kind < 0.13:
        return ndimage.gaussian_filter1d(pair, log_uniform(rng, 0.35, 1.2), 1), ", planes mixed"
    if kind < 0.16:
        shifts = rng.uniform(-0.5, 0.5, (pair.shape[1], 2))
        moved = [
            ndimage.shift(frame, (0, *shift), order=1, mode="mirror")
            for frame, shift in zip(pair.swapaxes(0, 1), shifts, strict=True)
        ]
        return np.stack(moved, axis=1), ", resampled"
    return pair, ""


def stack(rng: Generator, *, held_out: bool = False, kind: str | None = None) -> Stack:
    """Draw a recording. Real scenes are those to train on, or those ``held_out`` from that.

    "dim", "dim and alive", "bright", "glaring", "4D", "particles", "close filaments", "responding"
    and "thin events" are kinds that come only if they are asked for.
    """
    name = kind = kind or str(rng.choice(list(_KINDS), p=list(_KINDS.values())))
    odds = np.array([1, 1, 2, 3, 4, 4, 2, 2, 1]) / 20
    frames = int(rng.choice([2, 4, 8, 16, 24, 32, 48, 64, 128], p=odds))
    step, photons = None, log_uniform(rng, 0.4, 60)
    if kind == "drawn":
        scene = str(rng.choice(list(draws.SCENES), p=draws.SCENE_ODDS))
        motion = str(rng.choice(draws.MOTIONS, p=draws.MOTION_ODDS))
        psf, photons = log_uniform(rng, *draws.PSF), log_uniform(rng, *draws.PHOTONS)
        light = draws.expected(rng, SIZE, frames, scene, psf, motion)
        name = f"{scene}, {motion}, PSF {psf:.2f}"
    elif kind == "still":  # sharp and bright, so that the plain mean is hard to beat
        scene, psf = str(rng.choice(list(draws.SCENES))), log_uniform(rng, 0.6, 1.3)
        light, photons = draws.expected(rng, SIZE, frames, scene, psf, kind), 30 * photons
    elif kind == "dim":  # and still, so that any event is a false one
        light = np.tile(_scene(rng, held_out)[:SIZE, :SIZE], (max(frames, 24), 1, 1))
        photons = log_uniform(rng, 0.12, 1.2)
    elif kind in ("dim and alive", "glaring"):
        light = living(rng, min(frames, 32), held_out, still=rng.random() < 0.5)
        photons = photons if kind == "glaring" else log_uniform(rng, 0.15, 2)
    elif kind == "bright":
        light, photons = _bright(rng, min(frames, 32), held_out), log_uniform(rng, 20, 10_000)
    elif kind.startswith("unrelated"):
        light = _unrelated(rng, min(frames, 48), held_out, real=kind == "unrelated")
        step = 4.0 if rng.random() < 0.5 else None
    elif kind == "real z":
        light, step = _real_volume(rng, min(frames + 4, 64), held_out)
        photons = log_uniform(rng, 1, 30)
    elif kind == "made-up z":
        light, step = _made_up_volume(rng, min(frames, 64))
        photons = log_uniform(rng, 0.4, 400)
    elif kind == "4D":
        light, step = _volumes(rng, min(frames, rng.choice([6, 12, 24])), held_out)
    elif kind == "particles":
        light = _particles(rng, frames, held_out)
    elif kind == "close filaments":
        light = _close_filaments(rng, frames)
    elif kind == "thin events":
        light = np.tile(_scene(rng, held_out)[:SIZE, :SIZE], (np.clip(frames, 16, 48), 1, 1))
        photons = log_uniform(rng, 2, 100)
    elif kind == "responding":
        light = _responding(rng, frames, held_out)
    else:
        light = living(rng, frames, held_out, still=kind == "firing")
    if rng.random() < (0.7 if kind.startswith("unrelated") else 0.1):
        light, name = light + light.mean() * log_uniform(rng, 2, 50), f"{name}, faint"
    light = light * photons / light.mean()
    if kind == "glaring":
        light = _glaring(rng, light)
    is_dim = kind.startswith("dim")
    odds = (0.05, 0.1, 0.2, 0.25, 0.4) if is_dim else (0.4, 0.15, 0.15, 0.15, 0.15)
    detector = str(rng.choice(list(draws.DETECTORS), p=odds))
    plane = light[:, EVENTFUL_PLANE] if kind == "4D" else light
    marks = events.Marks(np.zeros(plane.shape, np.uint8), np.zeros(plane.shape))
    thin = kind == "thin events"
    if eventful := thin or (rng.random() < (0.3 if step else 0.55) and kind != "dim"):
        marks = events.happen(rng, plane, *_VARIANCES.get(detector, (1.4, 0.05)), thin=thin)
    pair = np.array(draws.DETECTORS[detector](rng, light.clip(0)))
    (noisy, clean), processing = (pair, "") if kind == "4D" else _processed(rng, pair)
    name += f", {len(light)} planes, {photons:.1f} photons, {detector}{processing}"
    axes, step = (
        "TZYX" if kind == "4D" else "ZYX" if step else "TYX",
        step if rng.random() < 0.6 else None,
    )
    name += ", events" * eventful
    return Stack(noisy.astype(np.float32), clean.astype(np.float32), axes, step, marks, name)
