"""How often the verdict warns of a spoilt result, and of a good one.

Each draw is denoised at the defaults, and once more with a setting that is wrong on purpose. The
two are counted apart, since the denoiser's own failures are rarer and harder to see. The warning of
a low strength is read from the setting and detects nothing, so it is not counted as a catch.
"""

import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from benchmarks.common import print_table
from benchmarks.worst_case import GRAVE, MARGIN, best_blur, gain
from napari_nlden import estimate_noise
from napari_nlden.samples.simulate import log_uniform
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.settings import Settings
from napari_nlden.stacks.verdict import judge
from napari_nlden.stacks.wording import Finding
from recipes import draws, examples
from recipes.data import parser
from recipes.draws import Draw, Purpose

SPOILT = 1.0  # dB worse than the input
GRADES = (
    f"over {GRAVE:g} dB worse than raw",
    f"{MARGIN:g} to {GRAVE:g} dB worse than raw",
    f"no worse than raw, but over {SPOILT:g} dB behind the best blur",
    "good",
)
LAYOUTS = {
    "planes": {"axes": "TYX", "joint": "YX"},
    "stacks": {"axes": "TYX", "joint": "YX"},
    "volumes": {"axes": "ZYX", "joint": "ZYX"},
    "movies": {"axes": "TYX", "joint": "TYX"},
}
_LAYOUT_ODDS = (0.7, 0.1, 0.1, 0.1)
_FIRST_SEED = 10_000  # past those of `benchmarks.worst_case`


class Trial(NamedTuple):
    """A result, how it was made, and its gain in dB."""

    draw: Draw
    layout: str
    setting: str
    denoiser: Denoiser
    strength: float
    result: np.ndarray
    gain: float

    @property
    def grade(self) -> str:
        """Return the first of `GRADES` that holds."""
        gravely_worse, worse, behind, good = GRADES
        if self.gain < -MARGIN:
            return gravely_worse if self.gain < -GRAVE else worse
        return behind if self.gain < best_blur(self.draw) - SPOILT else good

    @property
    def good(self) -> bool:
        """Whether it is blind, no worse than the input, and within 1 dB of the best blur."""
        return self.setting == "blind" and self.grade == GRADES[-1]


def _sigma(draw: Draw) -> float:
    return float(np.std(draw.noisy - draw.clean))


def _smoothed(rng: Generator, draw: Draw) -> dict:
    """The estimate from an image whose noise was smoothed, and is up to ten times as strong."""
    other = ndimage.gaussian_filter(rng.standard_normal((128, 128)), log_uniform(rng, 0.5, 1.5))
    return {"noise": estimate_noise(other * log_uniform(rng, 1, 10) * _sigma(draw) / other.std())}


def _other_gain(rng: Generator, draw: Draw) -> dict:
    """The estimate from photon counts of the same scene, at a gain up to 30 times off."""
    light = draw.clean[0] - draw.clean.min()
    step = _sigma(draw) ** 2 / light.mean() * log_uniform(rng, 2, 30) ** rng.choice([-1, 1, 1])
    other = step * rng.poisson(light / step) + rng.normal(0, _sigma(draw) / 10, light.shape)
    return {"noise": estimate_noise(other + draw.clean.min())}


WRONG: dict[str, Callable[[Generator, Draw], dict]] = {
    "a standard deviation that is too high": lambda rng, draw: {
        "noise": _sigma(draw) * log_uniform(rng, 1.5, 10)
    },
    "the estimate of an image with smoothed noise": _smoothed,
    "the estimate of an image with another gain": _other_gain,
    "a strength of 2 to 4": lambda rng, _: {"strength": rng.uniform(2, 4)},
}
WEAK: dict[str, Callable[[Generator, Draw], dict]] = {
    "a standard deviation that is too low": lambda rng, draw: {
        "noise": _sigma(draw) * rng.uniform(0.3, 0.7)
    },
    "a strength of 0.2 to 0.6": lambda rng, _: {"strength": rng.uniform(0.2, 0.6)},
}


def _raw(rng: Generator, layout: str) -> Draw:
    """Draw raw data. One in three is sharp and bright, where estimates fail and harm is done."""
    shape = (rng.integers(96, 193), 1) if layout == "planes" else rng.integers((64, 6), (97, 13))
    hard = {"psf": rng.uniform(0.6, 1.2), "photons": log_uniform(rng, 20, 2000)}
    return draws.draw(rng, *map(int, shape), **(hard if rng.uniform() < 1 / 3 else {}))


def _processed(rng: Generator) -> Draw:
    """Draw a plane whose noise is smoothed, enlarged, shaded, scanned or demosaicked."""
    scene = examples.specimen(rng)
    smoothed = rng.uniform() < 0.6
    pair = examples.processed_pair(rng, [scene]) if smoothed else examples.expose(rng, scene)
    noisy, clean = (image[None, :192, :192] for image in pair)
    return Draw(noisy, clean, "specimen", np.nan, np.nan, "still", "processed")


def trial(draw: Draw, layout: str, setting: str, strength: float = 1.0, **stated) -> Trial:
    """Denoise a draw."""
    with warnings.catch_warnings(action="ignore"):
        denoiser = Denoiser(draw.noisy, Settings(**LAYOUTS[layout], **stated))
        result = denoiser.denoise(strength=strength).data
    return Trial(draw, layout, setting, denoiser, strength, result, gain(draw, result))


def trials(purpose: Purpose, numbers: range) -> Iterator[Trial]:
    """Yield the results of some draws. Every fifth has processed noise, and is only blind."""
    for number in numbers:
        rng = draws.seeded(purpose, _FIRST_SEED + number)
        if number % 5 == 4:
            yield trial(_processed(rng), "planes", "blind")
            continue
        layout = str(rng.choice(list(LAYOUTS), p=_LAYOUT_ODDS))
        yield trial(draw := _raw(rng, layout), layout, "blind")
        settings = WEAK if number % 10 == 0 else WRONG
        name = str(rng.choice(list(settings)))
        options = settings[name](rng, draw)
        if getattr(options.get("noise"), "sigma", 1) > 0:  # or `denoise` would refuse it
            yield trial(draw, layout, name, **options)


def _share(flags: list[bool]) -> str:
    return f"{sum(flags)} of {len(flags)}"


def _with_more_strength(one: Trial) -> float:
    """Return what twice the strength, or at least 1, adds to the gain."""
    return gain(one.draw, one.denoiser.denoise(strength=max(2 * one.strength, 1)).data) - one.gain


def _advice(finding: Finding, gains: list[float]) -> tuple[str, ...]:
    """Return how often, and how much, more strength helped the results with this finding."""
    median = f"{np.median(gains):+.1f}" if gains else ""
    return finding.value.capitalize(), _share([more > 0 for more in gains]), median


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--draws", type=int, default=2500)
    options.add_argument("--validation", action="store_true", help="the draws to tune on")
    options.add_argument("--first", type=int, default=0, help="the number of the first draw")
    args = options.parse_args()
    purpose = Purpose.VALIDATION if args.validation else Purpose.REPORT
    numbers = range(args.first, args.first + (5 if args.quick else args.draws))
    blind = {grade: [] for grade in GRADES}
    wrong = {name: ([], []) for name in (*WRONG, "all")}
    added = {Finding.LEFT: [], Finding.LOW_STRENGTH: []}
    for one in trials(purpose, numbers):
        verdict = judge(one.denoiser, one.result, strength=one.strength)
        for finding in verdict.findings & set(added):
            added[finding].append(_with_more_strength(one))
        if one.setting == "blind":
            blind[one.grade].append(verdict.warning)
        elif one.setting in WRONG:
            for name in (one.setting, "all"):
                for flags, limit in zip(wrong[name], (SPOILT, GRAVE), strict=True):
                    if one.gain < -limit:
                        flags.append(verdict.warning)
    print_table(
        ("result at the defaults", "warned of"),
        ((grade, _share(flags)) for grade, flags in blind.items()),
    )
    print_table(
        ("wrong setting", "warned of, if 1 dB worse than raw", "if 2 dB worse"),
        ((name, *map(_share, flags)) for name, flags in wrong.items()),
    )
    print_table(
        ("verdict", "gained from more strength", "median gain, dB"),
        (_advice(finding, gains) for finding, gains in added.items()),
    )


if __name__ == "__main__":
    main()
