"""What training "auto" on one modality gains on its other pairs, for each kind of target."""

import time
from collections.abc import Iterator

import numpy as np

import napari_nlden as nlden
from benchmarks.common import best_time, gain, print_table
from recipes.data import DATA, parser, read, read_pairs

Pairs = dict[str, tuple[np.ndarray, np.ndarray]]
MODALITIES = ("fmd_Confocal", "fmd_TwoPhoton", "fmd_WideField", "hagen")


def of_modality(pairs: Pairs, modality: str) -> Pairs:
    return {name: pair for name, pair in pairs.items() if name.startswith(modality)}


def splits(test: bool) -> Iterator[tuple[str, Pairs, Pairs]]:
    """Yield each modality that has pairs both to train on and to score on."""
    train, others = read_pairs("pairs/train"), read_pairs("pairs/test") if test else {}
    for modality in MODALITIES:
        taught, scored = of_modality(train, modality), of_modality(others, modality)
        if not test:
            scored = dict([taught.popitem()])
        if taught and scored:
            yield modality, taught, scored


def second_frames(pairs: Pairs) -> list[np.ndarray]:
    """Return another frame for every pair, or none. One in the data is a copy of its first."""
    paths = [DATA / "pairs/train/second_frame" / f"{name}.png" for name in pairs]
    frames = [read(path) for path in paths if path.exists()]
    firsts = [noisy for noisy, _ in pairs.values()]
    return (
        frames if len(frames) == len(pairs) and not any(map(np.array_equal, frames, firsts)) else []
    )


def rows(test: bool, quick: bool) -> Iterator[tuple[object, ...]]:
    part = np.s_[:128, :128] if quick else np.s_[:, :]
    for modality, taught, scored in splits(test):
        noisy, clean = zip(*taught.values(), strict=True)
        pairs = [(image[part], truth[part]) for image, truth in scored.values()]

        def gains(model: object, pairs: list = pairs) -> np.ndarray:
            return np.array([gain(nlden.denoise(pair[0], model), *pair) for pair in pairs])

        preset = gains("auto")
        unit = best_time(lambda image=noisy[0]: nlden.denoise(image[:512, :512]), 3)
        kinds = {"clean": clean, "second frame": second_frames(taught), "none": None}
        for kind, targets in kinds.items():
            if targets == []:
                continue
            start = time.perf_counter()
            fit = nlden.train(
                [image[part] for image in noisy], targets and [image[part] for image in targets]
            )
            seconds = time.perf_counter() - start
            change = gains(fit.model) - preset
            yield (
                f"{modality} ({len(taught)}, {len(scored)})",
                kind,
                f"{preset.mean():.2f}",
                f"{change.mean():+.2f}",
                f"{change.min():+.2f}",
                f"{seconds:.0f} s ({seconds / unit:.0f}×)",
            )
            if quick:
                return


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument(
        "--test",
        action="store_true",
        help="score on pairs/test, not on a pair of pairs/train, which the preset has seen",
    )
    options = arguments.parse_args()
    header = (
        "modality (pairs trained on, scored)",
        "target",
        'gain of "auto", dB',
        "change by training, mean",
        "worst pair",
        "training time (× denoising 512²)",
    )
    print_table(header, rows(options.test, options.quick))


if __name__ == "__main__":
    main()
