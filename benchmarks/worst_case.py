"""The worst of several hundred simulated acquisitions, against the input and against a blur.

Stacks are held to the promise of joining too: not behind plane by plane, nor a still scene's mean.
"""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

import napari_nlden as nlden
from benchmarks.common import print_table
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.settings import Settings
from napari_nlden.stacks.verdict import judge
from recipes import draws, movies
from recipes.data import parser
from recipes.draws import Draw, Purpose
from recipes.movies import Stack

MARGIN, GRAVE = 0.3, 2.0  # dB
_MOVIES = 4  # one draw in this many is a movie, and has its time joined
_FIRST_STACK = 10_000


class Score(NamedTuple):
    """The gains of "auto" and of the best Gaussian blur of planes in dB, and the verdict."""

    draw: str
    group: str
    gain: float
    blur: float
    warned: bool


def gain(draw: Draw | Stack, result: np.ndarray) -> float:
    """Return the fall in squared error, in dB."""
    before, after = (np.mean((image - draw.clean) ** 2) for image in (draw.noisy, result))
    return float(10 * np.log10(before / after))


def best_blur(draw: Draw) -> float:
    """Return the gain of the Gaussian blur whose width is chosen with the truth in view."""
    widths = np.geomspace(0.25, 10, 24)
    return max(gain(draw, ndimage.gaussian_filter(draw.noisy, (0, w, w))) for w in widths)


def score(draw: Draw) -> Score:
    """Denoise a draw blindly, at the defaults."""
    with warnings.catch_warnings(action="ignore"):
        denoiser = Denoiser(draw.noisy, Settings(axes="TYX", joint="TYX"))
        result = denoiser.denoise().data
    group = "movies" if len(result) > 1 else "planes"
    warned = judge(denoiser, result).warning
    return Score(str(draw), group, gain(draw, result), best_blur(draw), warned)


def drawn(purpose: Purpose, count: int) -> Iterator[Draw]:
    """Yield planes of 96 to 192 pixels a side, and movies of 8 to 24 frames of 64 to 96."""
    for number in range(count):
        rng = draws.seeded(purpose, number)
        if number % _MOVIES:
            yield draws.draw(rng, int(rng.integers(96, 193)))
        else:
            yield draws.draw(rng, int(rng.integers(64, 97)), int(rng.integers(8, 25)))


def leads(stack: Stack) -> tuple[float, float]:
    """Return the dB by which joining beats each axis left out, and a still scene's mean or NaN."""
    fewer = ("ZYX", "TYX") if stack.noisy.ndim == 4 else ("YX",)
    with warnings.catch_warnings(action="ignore"):
        joined, *apart = (
            gain(stack, nlden.denoise(stack.noisy, **stack.options | {"joint": joint}))
            for joint in (stack.axes, *fewer)
        )
    still = not np.ptp(stack.clean, axis=0).any()
    return joined - max(apart), joined - gain(stack, stack.noisy.mean(axis=0)) if still else np.nan


def _promise(purpose: Purpose, count: int) -> None:
    found = []
    for number in range(count):
        rng = draws.seeded(purpose, _FIRST_STACK + number)
        stack = movies.stack(rng, held_out=True, kind=None if number % 15 else "4D")
        found.append((stack.axes, stack.name, *leads(stack)))
    groups = {axes: [one[2] for one in found if one[0] == axes] for axes in ("TYX", "ZYX", "TZYX")}
    groups["still, over the mean"] = [one[3] for one in found if np.isfinite(one[3])]
    print_table(
        ("joined", "number", "median lead, dB", "behind by 0.3 dB", "worst lead, dB"),
        (
            (name, len(x), f"{np.median(x):.2f}", np.sum(np.less(x, -MARGIN)), f"{min(x):+.2f}")
            for name, x in groups.items()
            if x
        ),
    )
    last = sorted(found, key=lambda one: np.nanmin(one[2:]))[:6]
    print_table(
        ("stacks with the least lead", "over plane by plane, dB", "over the mean, dB"),
        ((one[1], *(f"{x:+.2f}" if np.isfinite(x) else "" for x in one[2:])) for one in last),
    )


def _row(name: str, scores: list[Score]) -> list[object]:
    gains, blurs = np.array([(score.gain, score.blur) for score in scores]).T
    worse, behind = (np.count_nonzero(gains < bound - MARGIN) for bound in (0, blurs))
    worst = f"{gains.min():+.2f}", f"{(gains - blurs).min():+.2f}"
    mean = f"{gains.mean():.2f}"
    return [name, len(scores), mean, worse, worst[0], behind, worst[1]]


def _against_blur(purpose: Purpose, count: int) -> None:
    scores = list(map(score, drawn(purpose, count)))
    groups = {name: [one for one in scores if one.group == name] for name in ("planes", "movies")}
    header = ("simulated", "number", "mean gain, dB", "worse than raw", "worst gain, dB")
    print_table(
        (*header, "behind the blur", "worst lead over the blur, dB"),
        (_row(name, group) for name, group in (groups | {"all": scores}).items()),
    )
    last = sorted(scores, key=lambda one: one.gain - max(one.blur, 0))[:8]
    print_table(
        ("furthest behind", "our gain, dB", "the blur's, dB", "the verdict warned"),
        ((x.draw, f"{x.gain:+.2f}", f"{x.blur:+.2f}", "yes" if x.warned else "no") for x in last),
    )


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--draws", type=int, default=600)
    options.add_argument("--stacks", type=int, default=240)
    options.add_argument("--validation", action="store_true", help="the draws to tune on")
    args = options.parse_args()
    purpose = Purpose.VALIDATION if args.validation else Purpose.REPORT
    if args.draws:
        _against_blur(purpose, 4 if args.quick else args.draws)
    if args.stacks:
        _promise(purpose, 3 if args.quick else args.stacks)


if __name__ == "__main__":
    main()
