"""Train the presets "fast" and "auto", and the Wiener step alone for the ablation.

Run ``python -m recipes.local``, after `recipes.noise`. It reads ``pairs/train``, ``pairs/more``
and ``clean``, less the fields that `data.is_held_out` names. It starts from ``start.json``:
the preset "fast" of release 0.1.0, whose recipe trained it from scratch on ``pairs/train`` and
simulations. After a first stage together, the three go on apart. A third stage teaches the presets
to keep close things apart; ``--third-stage`` runs only that, from the models in ``stage_2``.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from tqdm import tqdm

from napari_nlden.compute.bilevel.descent import adam
from napari_nlden.compute.bilevel.loss import Example
from napari_nlden.compute.model import Model
from napari_nlden.compute.model.parameters import pack, unpack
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
# In the third stage, this share of the crops has close pairs, whose valleys count so much more.
CLOSE_PAIRS = 0.3
VALLEY_STRESS = 600.0
# The presets go this share of the way that the third stage went (Wortsman et al., CVPR 2022).
# On the validation pairs that costs "auto" 0.03 dB, and the whole way would cost 0.07.
THIRD_STAGE_SHARE = 0.65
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
        close = examples.calibrated(model, (examples.close_pair(rng) for _ in range(2 * count)))
        self._pools.append([examples.stressing_valleys(one, VALLEY_STRESS) for one in close])

    def train(
        self, name: str, model: Model, steps: int, rate: float | np.ndarray, stage: int
    ) -> Model:
        """Descend in a stage, counted from 1; every model meets the same crops in it."""
        rng = np.random.default_rng(1 if stage < 3 else 2)
        close = CLOSE_PAIRS if stage == 3 else 0.0
        shares = [(1 - close) * both[0 if stage == 1 else 1] for both in SHARES.values()] + [close]
        pools = list(self._pools)
        if name == "fast":  # which gives spots nothing back afterwards, so they count for more
            spots = list(SHARES).index("spots")
            pools[spots] = list(map(examples.stressing_spots, pools[spots]))

        def batch() -> list[Example]:
            chosen = rng.choice(len(pools), BATCH, p=shares)
            return [examples.crop(rng, pools[index], CROP) for index in chosen]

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


def _free_parameters(model: Model) -> np.ndarray:
    """Mark the parameters that leave the extent of the last window, the far one, alone."""
    *near, far = model.windows
    places = tuple(replace(place, scale=2 * place.scale) for place in far.features[:2])
    other = replace(far, features=(*places, *far.features[2:]), width=2 * far.width)
    return pack(model, LEARN) == pack(replace(model, windows=(*near, other)), LEARN)


def _first_stages(curriculum: Curriculum, start: Model, steps: int, folder: Path) -> None:
    """Write the presets as they are after two stages, and the Wiener step alone."""
    near = curriculum.train("first stage", start, steps, RATE, stage=1)
    wide = _widened(near)
    with_far = replace(wide, windows=(*wide.windows, _far_window(1 / FAR_WIDTH)))
    auto = curriculum.train("auto", with_far, steps, 0.6 * RATE * _free_parameters(with_far), 2)
    alone = curriculum.train("Wiener step alone", replace(wide, mu=0.0), steps, 1.5 * RATE, 2)
    alone.save(folder / "wiener_alone.json")
    (folder / "stage_2").mkdir(exist_ok=True)
    auto.save(folder / "stage_2" / "auto.json")
    curriculum.train("fast", near, steps, 0.6 * RATE, 2).save(folder / "stage_2" / "fast.json")


def _partly(before: Model, after: Model) -> Model:
    start, end = pack(before, LEARN), pack(after, LEARN)
    return unpack(after, LEARN, start + THIRD_STAGE_SHARE * (end - start))


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--output", type=Path, help="a folder; by default build/trained")
    options.add_argument("--third-stage", action="store_true", help="start from recipes/stage_2")
    args = options.parse_args()
    steps, last_steps, count = (5, 5, 4) if args.quick else (3000, 1500, 300)
    start = Model.load(Path(__file__).with_name("start.json"))
    curriculum = Curriculum(start, count)
    folder = args.output or destination()
    if not args.third_stage:
        _first_stages(curriculum, start, steps, folder)
    stage_2 = (Path(__file__).parent if args.third_stage else folder) / "stage_2"
    auto = replace(Model.load(stage_2 / "auto.json"), spots=0.0)
    after = curriculum.train("auto", auto, last_steps, 0.25 * RATE * _free_parameters(auto), 3)
    replace(_partly(auto, after), spots=1.0).save(folder / "auto.json")
    fast = Model.load(stage_2 / "fast.json")
    after = curriculum.train("fast", fast, last_steps, 0.25 * RATE, 3)
    _partly(fast, after).save(folder / "fast.json")


if __name__ == "__main__":
    main()
