"""The worst of several hundred simulated acquisitions, against the input and against a blur."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from benchmarks.common import print_table
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.verdict import judge
from recipes import draws
from recipes.data import parser
from recipes.draws import Draw, Purpose

MARGIN, GRAVE = 0.3, 2.0  # dB
_MOVIES = 4  # one draw in this many is a movie, and has its time joined


class Score(NamedTuple):
    """The gains of "auto" and of the best Gaussian blur of planes in dB, and the verdict."""

    draw: str
    group: str
    gain: float
    blur: float
    warned: bool


def gain(draw: Draw, result: np.ndarray) -> float:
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
        denoiser = Denoiser(draw.noisy, axes="TYX", joint="TYX")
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


def _row(name: str, scores: list[Score]) -> list[object]:
    gains, blurs, warned = np.array([score[2:] for score in scores]).T
    shares = (gains < -MARGIN, gains < blurs - MARGIN, warned)
    worse, behind, doubted = (f"{share.mean():.1%}" for share in shares)
    silent = np.count_nonzero((gains < -GRAVE) & (warned == 0))
    worst = f"{gains.min():+.2f}", f"{(gains - blurs).min():+.2f}"
    mean = f"{gains.mean():.2f}"
    return [name, len(scores), mean, worse, worst[0], silent, behind, worst[1], doubted]


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--draws", type=int, default=600)
    options.add_argument("--validation", action="store_true", help="the draws to tune on")
    args = options.parse_args()
    purpose = Purpose.VALIDATION if args.validation else Purpose.REPORT
    scores = list(map(score, drawn(purpose, 4 if args.quick else args.draws)))
    groups = {name: [one for one in scores if one.group == name] for name in ("planes", "movies")}
    header = ("", "draws", "mean gain, dB", "worse than raw", "worst, dB", "by 2 dB, unwarned")
    print_table(
        (*header, "behind the blur", "worst lead, dB", "warned"),
        (_row(name, group) for name, group in (groups | {"all": scores}).items()),
    )
    last = sorted(scores, key=lambda one: one.gain - max(one.blur, 0))[:8]
    print_table(
        ("furthest behind", "gain, dB", "blur, dB", "warned"),
        ((one.draw, f"{one.gain:+.2f}", f"{one.blur:+.2f}", one.warned) for one in last),
    )


if __name__ == "__main__":
    main()
