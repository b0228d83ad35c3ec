"""Train the preset "global".

Run ``python -m recipes.whole_image``. It reads the real pairs that are not held out. The file that
ships is that of release 0.1.0, whose pool held only ``pairs/train`` and fewer kinds of detector.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage
from tqdm import tqdm

from napari_nlden.compute.bilevel.choices import LEARNABLE
from napari_nlden.compute.bilevel.descent import adam, rates
from napari_nlden.compute.bilevel.loss import Example
from napari_nlden.compute.model import Model, group
from napari_nlden.compute.model.parts import Filter, Solver
from recipes import examples
from recipes.data import destination, parser

RADIUS = 4
CROP = 96
# A crop whose range is more standard deviations of its noise than this costs 20 times as much.
MOST_CONTRAST = 22
ROUGH = Solver(tol=5e-2, rtol=1e-2)


def gaussian(width: float, dy: int, dx: int) -> Filter:
    """Return a derivative of a Gaussian, scaled so that white noise keeps its variance."""
    impulse = np.pad([[1.0]], RADIUS)
    taps = ndimage.gaussian_filter(impulse, width, order=(dy, dx), mode="constant")
    return Filter((taps / np.linalg.norm(taps)).tolist())


def untrained() -> Model:
    """Each window starts from brightness and two of its derivatives, at a scale of its own."""
    orders = [(0.8, (0, 1), (1, 0)), (1.1, (0, 2), (2, 0)), (1.5, (0, 1), (1, 0))]
    features = [gaussian(width, *order) for width, *two in orders for order in ((0, 0), *two)]
    return Model(
        group(features),
        sigma=0.8,
        lam=1.0,
        mu=0.3,
        name="global",
        patch_radius=RADIUS,
        units="stabilised",
        padding="mirror",
        reference_size=10_000,
        solver=Solver(tol=3e-2, rtol=1e-3),
    )


def noisy_crop(rng: np.random.Generator, pool: list[Example]) -> Example:
    """Draw crops until one has little contrast."""
    while True:
        crop = examples.crop(rng, pool, CROP)
        if 0 < np.ptp(crop.calibration.noise.stabilise(crop.image)) <= MOST_CONTRAST:
            return crop


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--output", help="by default in build/trained")
    args = options.parse_args()
    steps, count = (3, 4) if args.quick else (200, 40)
    rng, start = np.random.default_rng(0), untrained()
    simulated = [examples.simulated_pair(rng) for _ in range(count)]
    microscopy = examples.calibrated(start, simulated + examples.real_pairs())
    photographs = examples.calibrated(
        start, [examples.photograph_pair(rng, n) for n in examples.PHOTOGRAPHS * 6]
    )
    descent = adam(
        replace(start, solver=ROUGH),
        LEARNABLE,
        lambda: [noisy_crop(rng, pool) for pool in (microscopy, *[photographs] * 4)],
        steps,
        rates(start, LEARNABLE, logs=0.03, taps=0.008),
    )
    *_, (_, model) = tqdm(descent, "global", steps)
    replace(model, solver=start.solver).save(args.output or destination("global.json"))


if __name__ == "__main__":
    main()
