"""Train the presets "fast" and "auto", and the Wiener step alone for the ablation.

Run ``python -m recipes.local``. It reads ``pairs/train`` and no other folder of the data.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from tqdm import tqdm

from napari_nlden.compute.bilevel.descent import adam
from napari_nlden.compute.bilevel.loss import Example
from napari_nlden.compute.model import Model
from napari_nlden.compute.model.parameters import pack
from napari_nlden.compute.model.parts import Filter, Position, Solver, Wiener, Window
from napari_nlden.compute.wiener.blocks import cosines, taper
from recipes import examples
from recipes.data import ROOT, parser

LEARN = ("lam", "weights", "filters")
UNITS = 16
FILTER_SIDE = 5
FAR_WIDTH = 14.0  # pixels; left free it grows, and with it the overlap that tiles need
CROP, BATCH = 116, 6
# One offset of each family; the others follow by the symmetries of the square.
OFFSETS = ((0, 1), (1, 1), (1, 2), (0, 4), (3, 3), (2, 4))
SHARES = {"real": 0.2, "reimaged": 0.3, "simulated": 0.5}


def _near_window() -> Window:
    """Start from a local mean, its slopes and its curvatures."""
    waves = cosines(FILTER_SIDE) * taper(FILTER_SIDE)
    filters = []
    for ky, kx in ((0, 0), (0, 1), (1, 0), (1, 1), (0, 2), (2, 0)):
        taps = np.outer(waves[ky], waves[kx])
        taps -= taps.mean() * (ky + kx > 0)
        filters.append(Filter(pilot=1.5 * taps / np.abs(taps).sum()))
    turned = {(p, sign * q) for a, b in OFFSETS for p, q in ((a, b), (b, a)) for sign in (1, -1)}
    support = [(dy, dx, 0.4 / np.hypot(dy, dx)) for dy, dx in sorted(turned) if (dy, dx) > (0, 0)]
    return Window(tuple(filters), width=1.5, support=tuple(support))


def _far_window(scale: float) -> Window:
    taps = 5 * np.outer(taper(FILTER_SIDE), taper(FILTER_SIDE)) / taper(FILTER_SIDE).sum() ** 2
    return Window((Position("y", scale), Position("x", scale), Filter(pilot=taps)), weight=5e-3)


def untrained(rng: np.random.Generator) -> Model:
    """Return a model whose rule starts near a Wiener filter on a mix of local and mean energy."""
    hidden, output = rng.normal(0, 0.2, (UNITS, 16)), rng.normal(0, 0.1, (2, UNITS))
    hidden[0] = 0
    hidden[0, [0, 2, 3, 10, 15]] = 0.3, 0.6, 0.6, 1.0, 0.3
    hidden[1] = -hidden[0]
    output[:, :2] = -2, 2
    return Model(
        (_near_window(),),
        sigma=1.0,
        lam=1.0,
        mu=1.0,
        units="stabilised",
        padding="mirror",
        wiener=Wiener(hidden, output),
        solver=Solver(tol=3e-2, rtol=7e-3, maxiter=100),
    )


class Curriculum:
    """The training images, and descent on crops of them."""

    def __init__(self, rng: np.random.Generator, model: Model, count: int) -> None:
        real = examples.real_pairs()
        references = [clean for _, clean in real]
        pairs = {
            "real": real,
            "reimaged": [examples.reimaged_pair(rng, references) for _ in range(count // 2)],
            "simulated": [examples.simulated_pair(rng) for _ in tqdm(range(count), "simulating")],
        }
        self._pools = [examples.calibrated(model, pairs[name]) for name in SHARES]
        self._rng = rng

    def _batch(self) -> list[Example]:
        chosen = self._rng.choice(len(SHARES), BATCH, p=list(SHARES.values()))
        return [examples.crop(self._rng, self._pools[index], CROP) for index in chosen]

    def train(self, name: str, model: Model, steps: int, rate: float | np.ndarray) -> Model:
        *_, (_, trained) = tqdm(adam(model, LEARN, self._batch, steps, rate), name, steps)
        return replace(trained, name=name)


def _save(model: Model, path: Path) -> None:
    # closer than training needs, so that tiles agree to a few hundredths of the noise
    replace(model, solver=replace(model.solver, rtol=3e-3)).save(path)


def _with_far_window(model: Model) -> tuple[Model, np.ndarray]:
    """Add the far window, and mark the parameters that leave its extent alone."""
    wanted = replace(model, windows=(*model.windows, _far_window(1 / FAR_WIDTH)))
    other = replace(model, windows=(*model.windows, replace(_far_window(1.0), width=2.0)))
    return wanted, pack(wanted, LEARN) == pack(other, LEARN)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--output", type=Path, help="a folder to write to instead of the package")
    args = options.parse_args()
    steps, count = (5, 8) if args.quick else (1500, 900)
    rng = np.random.default_rng(0)
    start = untrained(rng)
    curriculum = Curriculum(rng, start, count)
    near = curriculum.train("near", start, 2 * steps, 0.03)
    # Both presets get the same further steps, so that their difference is the far window's doing.
    with_far, free = _with_far_window(near)
    folder = args.output or ROOT / "src" / "napari_nlden" / "models"
    _save(curriculum.train("fast", near, steps, 0.012), folder / "fast.json")
    _save(curriculum.train("auto", with_far, steps, 0.012 * free), folder / "auto.json")
    alone = curriculum.train("Wiener step alone", replace(near, mu=0.0), steps, 0.02)
    _save(alone, (args.output or ROOT / "benchmarks") / "wiener_alone.json")


if __name__ == "__main__":
    main()
