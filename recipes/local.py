"""Train the presets "fast" and "auto", and the Wiener step alone for the ablation.

Run ``python -m recipes.local``, after `recipes.noise`. It reads ``pairs/train``, ``pairs/more``
and ``clean``, less the fields that `data.is_held_out` names. It starts from ``start.json``:
the preset "fast" of release 0.1.0, whose recipe trained it from scratch on ``pairs/train`` and
simulations. After a first stage together, the three go on apart.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from tqdm import tqdm

from napari_nlden.compute.bilevel.descent import adam
from napari_nlden.compute.bilevel.loss import Example
from napari_nlden.compute.model import Model
from napari_nlden.compute.model.parameters import pack
from napari_nlden.compute.model.parts import Filter, Position, Wiener, Window
from napari_nlden.compute.wiener.blocks import taper
from recipes import examples
from recipes.data import destination, parser

LEARN = ("lam", "weights", "filters")
MORE_UNITS = 8  # that the rule of "auto" has over that of "fast"
FILTER_SIDE = 5
FAR_WIDTH = 14.0  # pixels; left free it grows, and with it the overlap that tiles need
CROP, BATCH = 116, 6
RATE = 0.014
# The share of each kind of crop, in the first stage and in the second. Without spots, a rule
# learns that an image with no fine detail as a whole has none anywhere, and erases them.
SHARES = {
    "real": (0.28, 0.26),
    "reimaged": (0.22, 0.12),
    "simulated": (0.1, 0.1),
    "processed": (0.13, 0.11),
    "photographs": (0.07, 0.07),
    "spots": (0.0, 0.12),
    "drawn": (0.2, 0.22),
}


class Curriculum:
    """The training images, and descent on crops of them."""

    def __init__(self, model: Model, count: int) -> None:
        rng, references = np.random.default_rng(0), examples.references()
        names = examples.PHOTOGRAPHS * (1 + count // 60)
        pairs = {
            "real": examples.real_pairs(),
            "reimaged": (examples.reimaged_pair(rng, references) for _ in range(2 * count)),
            "simulated": (examples.simulated_pair(rng) for _ in range(count)),
            "processed": (examples.processed_pair(rng, references) for _ in range(count)),
            "photographs": (examples.photograph_pair(rng, name) for name in names),
            "spots": (examples.spotted_pair(rng) for _ in range(count)),
            "drawn": map(examples.drawn_pair, range(4 * count)),
        }
        self._pools = [examples.calibrated(model, tqdm(pairs[name], name)) for name in SHARES]

    def stress_spots(self) -> None:
        """Make the spots count for more, for a model that gives them nothing back afterwards."""
        spots = self._pools[list(SHARES).index("spots")]
        spots[:] = map(examples.stressing_spots, spots)

    def train(
        self, name: str, model: Model, steps: int, rate: float | np.ndarray, stage: int = 1
    ) -> Model:
        """Descend; every model meets the same crops, in the same order."""
        rng = np.random.default_rng(1)

        def batch() -> list[Example]:
            chosen = rng.choice(len(SHARES), BATCH, p=[both[stage] for both in SHARES.values()])
            return [examples.crop(rng, self._pools[index], CROP) for index in chosen]

        # Tiles need a closer solve than training does, to agree to hundredths of the noise.
        rough = replace(model, solver=replace(model.solver, rtol=7e-3))
        *_, (_, trained) = tqdm(adam(rough, LEARN, batch, steps, rate), name, steps)
        return replace(trained, name=name, solver=model.solver)


def _widened(model: Model) -> Model:
    """Give the rule more hidden units, which at first have next to no say."""
    rng = np.random.default_rng(0)
    hidden = np.vstack([model.wiener.hidden, rng.normal(0, 0.3, (MORE_UNITS, 16))])
    output = np.hstack([model.wiener.output, rng.normal(0, 0.02, (2, MORE_UNITS))])
    return replace(model, wiener=Wiener(hidden, output))


def _far_window(scale: float) -> Window:
    taps = 5 * np.outer(taper(FILTER_SIDE), taper(FILTER_SIDE)) / taper(FILTER_SIDE).sum() ** 2
    return Window((Position("y", scale), Position("x", scale), Filter(pilot=taps)), weight=5e-3)


def _with_far_window(model: Model) -> tuple[Model, np.ndarray]:
    """Add the far window, and mark the parameters that leave its extent alone."""
    wanted = replace(model, windows=(*model.windows, _far_window(1 / FAR_WIDTH)))
    other = replace(model, windows=(*model.windows, replace(_far_window(1.0), width=2.0)))
    return wanted, pack(wanted, LEARN) == pack(other, LEARN)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--output", type=Path, help="a folder; by default build/trained")
    options.add_argument("--resume", type=Path, help="a model that has had the first stage")
    args = options.parse_args()
    steps, further, count = (5, 5, 4) if args.quick else (3000, 3000, 300)
    start = Model.load(Path(__file__).with_name("start.json"))
    curriculum = Curriculum(start, count)
    folder = args.output or destination()
    if args.resume:
        near = Model.load(args.resume)
    else:
        near = curriculum.train("first stage", start, steps, RATE, stage=0)
    wide = _widened(near)
    with_far, free = _with_far_window(wide)
    auto = curriculum.train("auto", with_far, further, 0.6 * RATE * free)
    replace(auto, spots=1.0).save(folder / "auto.json")
    alone = curriculum.train("Wiener step alone", replace(wide, mu=0.0), further, 1.5 * RATE)
    alone.save(folder / "wiener_alone.json")
    curriculum.stress_spots()
    curriculum.train("fast", near, further, 0.6 * RATE).save(folder / "fast.json")


if __name__ == "__main__":
    main()
