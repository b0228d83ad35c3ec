"""The paper's training on its cats: λ alone, then λ and σ together."""

from collections.abc import Iterator

import numpy as np

import napari_nlden as nlden
from benchmarks.common import psnr
from benchmarks.paper.page import Table, beside, duration
from benchmarks.paper.problems import timed
from napari_nlden.compute.bilevel.report import mean_scores
from recipes.data import read_pairs

# Nowhere near the answer, unlike the default of Model.paper.
_FIRST_LAM = 1.0


def run(quick: bool) -> Iterator[Table]:
    """Train twice through the public interface."""
    training, validation = (_cats(folder, quick) for folder in ("train", "validation"))
    start = nlden.Model.paper(sigma=40.0, lam=_FIRST_LAM)
    (alone, alone_seconds), (joint, joint_seconds) = (
        timed(nlden.train, *training, start, learn=learn, validation=validation)
        for learn in (["lam"], ["lam", "sigma"])
    )
    one, two = mean_scores(alone.scores), mean_scores(joint.scores)
    fall = f"{1 - joint.history[-1] / alone.history[-1]:.2%}"
    rows = [
        ("λ", "", beside(f"{alone.model.lam:.2f}", 7.48), beside(f"{joint.model.lam:.2f}", 15.87)),
        ("σ", "", f"{alone.model.sigma:g}", beside(f"{joint.model.sigma:.1f}", 59)),
        ("further fall in the loss", "", "", beside(fall, "1.84%")),
    ]
    published = (("0.5221", "0.5740", "0.5758"), ("0.5214", "0.5576", "unchanged"))
    for first, second, theirs in zip(one, two, published, strict=True):
        ssims = (f"{x:.4f}" for x in (first.ssim_before, first.ssim_after, second.ssim_after))
        rows.append((f"SSIM, {first.split}", *map(beside, ssims, theirs)))
    times = beside(duration(alone_seconds), "10 min"), beside(duration(joint_seconds), "38 min")
    yield Table(("", "noisy", "λ alone", "λ and σ"), [*rows, ("time", "", *times)])

    noisy, clean = validation
    models = {"λ alone": alone.model, "λ and σ": joint.model}
    results = {"noisy": noisy} | {
        name: [nlden.denoise(image, model) for image in noisy] for name, model in models.items()
    }
    scores = [f"{np.mean(list(map(psnr, found, clean))):.2f}" for found in results.values()]
    yield Table(("score", *results), [("validation PSNR, dB", *scores)])


def _cats(folder: str, quick: bool) -> tuple[list[np.ndarray], list[np.ndarray]]:
    pairs = list(read_pairs(f"cats/{folder}").values())
    if quick:
        pairs = [(noisy[:40, :40], clean[:40, :40]) for noisy, clean in pairs[:1]]
    return [noisy for noisy, _ in pairs], [clean for _, clean in pairs]
