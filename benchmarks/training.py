"""What training "auto" gains on other fields of a microscope, for each kind of target."""

import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

import napari_nlden as nlden
from benchmarks.common import gain, print_table
from recipes.data import clean_planes, is_listed, parser, read, read_pairs

Pair = tuple[np.ndarray, np.ndarray]

# The pair to train on, by how the names of its microscope's pairs begin.
TAUGHT = {
    "fmd_Confocal": "fmd_Confocal_BPAE_G_1",
    "fmd_TwoPhoton": "fmd_TwoPhoton_MICE_1",
    "fmd_WideField": "fmd_WideField_BPAE_B_1",
    "hagen": "hagen_nucleus",
    "w2s": "w2s_005_2",
}


class Case(NamedTuple):
    microscope: str
    kind: str
    noisy: list[np.ndarray]
    targets: list[np.ndarray] | None
    scored: list[Pair]


def familiar(test: bool) -> Iterator[Case]:
    """One pair of each microscope that the preset knows."""
    known = read_pairs("pairs/train") | read_pairs("pairs/more")
    others = read_pairs("pairs/test") if test else known
    for microscope, name in TAUGHT.items():
        scored = [
            pair for key, pair in others.items() if key.startswith(microscope) and key != name
        ]
        if not (scored := scored[:4]):
            continue
        noisy, clean = known[name]
        yield Case(microscope, "clean", [noisy], [clean], scored)
        if is_listed(second := f"pairs/train/second_frame/{name}.png"):
            yield Case(microscope, "second frame", [noisy], [read(second)], scored)
        if is_listed(stack := f"repeats/{name.removesuffix('_1')}_tyx.tif"):
            yield Case(microscope, "stack of 4", [read(stack)], None, scored)


def two_photon() -> Iterator[Case]:
    """Real scans that no preset learned from: each field's halves, and then whole fields."""
    pairs = {key: pair for key, pair in read_pairs("pairs/more").items() if "twophoton" in key}
    for name, (noisy, clean) in pairs.items():
        half = len(noisy) // 2
        lower = [(noisy[half:], clean[half:])]
        yield Case(f"{name}, other half", "clean", [noisy[:half]], [clean[:half]], lower)
    for name, pair in pairs.items():
        noisy, clean = zip(*(other for key, other in pairs.items() if key != name), strict=True)
        yield Case(f"{name}, from the other two", "clean", list(noisy), list(clean), [pair])


def intensified(plane: np.ndarray, rng: np.random.Generator) -> Pair:
    """Expose a plane through an image intensifier, whose phosphor gives each photon a halo."""

    def spread(light: np.ndarray) -> np.ndarray:
        near, far = (ndimage.gaussian_filter(light, width) for width in (1.0, 2.5))
        return 200 + 20 * (0.35 * light + 0.4 * near + 0.25 * far)

    low, high = np.quantile(plane, [0.01, 0.999])
    photons = 2 + 30 * np.clip((plane - low) / (high - low), 0, 1.2)
    noisy = spread(rng.gamma(rng.poisson(photons))) + rng.normal(0, 12, plane.shape)
    return noisy, spread(photons)


def simulated() -> Iterator[Case]:
    """A camera unlike those that the presets learned from, on planes that they never saw."""
    rng = np.random.default_rng(0)
    first, *rest = (plane[:384, :384] for plane in clean_planes(held_out=True).values())
    frames, (clean, *_) = zip(*(intensified(first, rng) for _ in range(4)), strict=True)
    scored = [intensified(plane, rng) for plane in rest]
    yield Case("intensified camera", "clean", [frames[0]], [clean], scored)
    yield Case("intensified camera", "second frame", [frames[0]], [frames[1]], scored)
    yield Case("intensified camera", "stack of 4", [np.array(frames)], None, scored)


def row(case: Case, quick: bool) -> tuple[object, ...]:
    part = np.s_[..., :96, :96] if quick else ...
    start = time.perf_counter()
    targets = case.targets and [image[part] for image in case.targets]
    model = nlden.train([image[part] for image in case.noisy], targets).model
    seconds = time.perf_counter() - start
    pairs = [(noisy[part], clean[part]) for noisy, clean in case.scored]
    preset, trained = (
        np.array([gain(nlden.denoise(pair[0], one), *pair) for pair in pairs])
        for one in ("auto", model)
    )
    change = trained - preset
    figures = f"{preset.mean():.2f}", f"{change.mean():+.2f}", f"{change.min():+.2f}"
    return f"{case.microscope} ({len(pairs)})", case.kind, *figures, f"{seconds:.0f} s"


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("part", nargs="?", choices=("familiar", "two-photon", "simulated"))
    arguments.add_argument("--test", action="store_true", help="score 'familiar' on pairs/test")
    options = arguments.parse_args()
    parts = {
        "familiar": familiar(options.test),
        "two-photon": two_photon(),
        "simulated": simulated(),
    }
    cases = [case for name, part in parts.items() if options.part in (name, None) for case in part]
    header = (
        "microscope (fields scored)",
        "target",
        'gain of "auto", dB',
        "change by training, dB",
        "in the worst field",
        "time",
    )
    print_table(
        header, (row(case, options.quick) for case in cases[: 1 if options.quick else None])
    )


if __name__ == "__main__":
    main()
