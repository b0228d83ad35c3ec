"""Train the presets "fast" and "auto", from random weights.

After a first stage together they go on apart, and a third stage teaches them to keep close things
apart. ``--wiener-alone`` trains the Wiener step without windows instead, for `benchmarks.quality`.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from tqdm import tqdm

from napari_nlden.compute.bilevel.descent import adam
from napari_nlden.compute.bilevel.loss import Example
from napari_nlden.compute.model import Model
from napari_nlden.compute.model.definition import input_names
from napari_nlden.compute.model.parameters import pack
from napari_nlden.compute.model.parts import Filter, Position, Solver, Wiener, Window
from napari_nlden.compute.noise.frequencies import cosines
from napari_nlden.compute.restore import restore
from napari_nlden.compute.wiener.blocks import taper
from recipes import data, draws, examples, runs

LEARN = ("lam", "weights", "filters")
UNITS = 16  # of the Wiener step's MLP in "fast"
MORE_UNITS = 8  # in "auto"
# One offset of each family in the near window; the others follow by the symmetries of the square.
OFFSETS = ((0, 1), (1, 1), (1, 2), (0, 4), (3, 3), (2, 4))
FILTER_SIDE = 5
FAR_WIDTH = 14.0  # pixels; left free it grows, and with it the overlap that tiles need
CROP, BATCH = 116, 6
STEPS = (6000, 8000, 1500)  # of each stage
RATES = (0.03, 0.0084, 0.0035)
# In the third stage, this share of the crops has close pairs, whose valleys count so much more.
CLOSE_PAIRS = 0.3
VALLEY_STRESS = 600.0
# The share of each kind of crop, in the first stage and in the second. Without spots, a rule
# learns that an image with no fine detail as a whole has none anywhere, and erases them.
SHARES = {
    "real": (0.28, 0.27),
    "reimaged": (0.2, 0.11),
    "simulated": (0.1, 0.09),
    "processed": (0.12, 0.1),
    "photographs": (0.07, 0.07),
    "spots": (0.0, 0.12),
    "drawn": (0.19, 0.2),
    "dim": (0.04, 0.04),
}


class Curriculum:
    """The training images, and descent on crops of them."""

    def __init__(self, model: Model, count: int) -> None:
        self._model, self._count = model, count

    @cached_property
    def _pools(self) -> list[list[Example]]:
        """The examples of each of the `SHARES`, and then the close pairs."""
        model, count = self._model, self._count
        rng, references = np.random.default_rng(runs.SEED), examples.references()
        names = examples.PHOTOGRAPHS * (1 + count // 60)
        pairs = {
            "real": examples.real_pairs()[:count],
            "reimaged": (examples.reimaged_pair(rng, references) for _ in range(2 * count)),
            "simulated": (examples.simulated_pair(rng) for _ in range(count)),
            "processed": (examples.processed_pair(rng, references) for _ in range(count)),
            "photographs": (examples.photograph_pair(rng, name) for name in names),
            "spots": (examples.spotted_pair(rng) for _ in range(count)),
            "drawn": map(examples.drawn_pair, range(6 * count)),
            "dim": (examples.dim_pair(rng) for _ in range(count)),
        }
        pools = [examples.calibrated(rng, model, tqdm(pairs[name], name)) for name in SHARES]
        close = examples.calibrated(
            rng, model, [examples.close_pair(rng) for _ in range(2 * count)]
        )
        return [*pools, [examples.stressing_valleys(one, VALLEY_STRESS) for one in close]]

    def train(self, name: str, model: Model, stage: int, steps: int) -> Model:
        """Descend in a stage, counted from 1; every model meets the same crops in it."""
        rng = np.random.default_rng([runs.SEED, stage])
        rate = RATES[stage - 1] * _free_parameters(model)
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


def untrained() -> Model:
    """Return a model whose MLP starts near a Wiener filter on a mix of local and mean energy."""
    rng = np.random.default_rng(runs.SEED)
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
        solver=Solver(tol=3e-2, rtol=3e-3, maxiter=100),
    )


def _widened(model: Model) -> Model:
    """Give the rule more hidden units, which at first have next to no say."""
    rng = np.random.default_rng(runs.SEED)
    hidden = np.vstack([model.wiener.hidden, rng.normal(0, 0.3, (MORE_UNITS, 16))])
    output = np.hstack([model.wiener.output, rng.normal(0, 0.02, (2, MORE_UNITS))])
    return replace(model, wiener=Wiener(hidden, output))


def _far_window() -> Window:
    scale = 1 / FAR_WIDTH
    taps = 5 * np.outer(taper(FILTER_SIDE), taper(FILTER_SIDE)) / taper(FILTER_SIDE).sum() ** 2
    return Window((Position("y", scale), Position("x", scale), Filter(pilot=taps)), weight=5e-3)


def _free_parameters(model: Model) -> np.ndarray | bool:
    """Mark the parameters that leave the extent of a far window alone; that is the last one."""
    *near, far = model.windows
    if far.support:
        return True
    places = tuple(replace(place, scale=2 * place.scale) for place in far.features[:2])
    other = replace(far, features=(*places, *far.features[2:]), width=2 * far.width)
    return pack(model, LEARN) == pack(replace(model, windows=(*near, other)), LEARN)


def validation(model: Model, count: int) -> dict[str, float]:
    """Return the mean gain on held-out real pairs and on draws, with their noise known."""
    drawn = (draws.draw(draws.seeded(draws.Purpose.VALIDATION, n)) for n in range(count))
    groups = {
        "real pairs, gain in dB": list(data.real_pairs(held_out=True).values())[:count],
        "draws, gain in dB": [(one.noisy[0], one.clean[0]) for one in drawn],
    }

    def gain(one: Example) -> float:
        results = one.image, restore(one.image, model, one.calibration).u
        before, after = (np.nanmean((result - one.target) ** 2) for result in results)
        return 10 * np.log10(before / after)

    rng = np.random.default_rng(runs.SEED)
    return {
        name: float(np.mean(list(map(gain, examples.calibrated(rng, model, pairs)))))
        for name, pairs in groups.items()
    }


def main(argv: list[str] | None = None) -> None:
    options = runs.parser(__doc__)
    options.add_argument("--wiener-alone", action="store_true", help="write wiener_alone.json")
    arguments = options.parse_args(argv)
    run = runs.Run(
        "presets" + " --wiener-alone" * arguments.wiener_alone, arguments, data.PLANE_FOLDERS
    )
    count = 2 if run.quick else 300
    curriculum = Curriculum(untrained(), count)

    def trained(name: str, model: Model, stage: int) -> Model:
        steps = 2 if run.quick else STEPS[stage - 1]
        return run.stage(f"{name}-{stage}", lambda: curriculum.train(name, model, stage, steps))

    def write(file: str, model: Model) -> None:
        run.write(file, model.save, input_names(model), validation(model, count))

    if arguments.wiener_alone:
        alone = trained("Wiener step alone", replace(_widened(untrained()), mu=0.0), 1)
        write("wiener_alone.json", trained("Wiener step alone", alone, 2))
    else:
        near = trained("first stage", untrained(), 1)
        with_far = replace(_widened(near), windows=(*near.windows, _far_window()))
        for name, start, spots in (("auto", with_far, 1.0), ("fast", near, 0.0)):
            write(f"{name}.json", replace(trained(name, trained(name, start, 2), 3), spots=spots))
    run.finish()


if __name__ == "__main__":
    main()
