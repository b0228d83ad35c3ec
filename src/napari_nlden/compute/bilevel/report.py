"""What training returns: the model, and how well it does."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from skimage.metrics import structural_similarity

from napari_nlden.compute.model import Model

EQUAL_DB = 0.005  # scores are shown with two decimals
_SSIM_WINDOW = 7  # scikit-image's; SSIM is from Wang et al., IEEE TIP 13, 2004


class Score(NamedTuple):
    """How close one image is to its target: PSNR in dB, and SSIM.

    ``split`` is ``"training"`` or ``"validation"``. *Before* is the noisy image, *initial* its
    result with the model that training started from, and *after* that with the trained model.
    """

    name: str
    split: str
    psnr_before: float
    psnr_initial: float
    psnr_after: float
    ssim_before: float
    ssim_initial: float
    ssim_after: float


@dataclass(frozen=True)
class Fit:
    """The result of `train`; print it for a report.

    Attributes
    ----------
    model
        The best model that training met.
    history
        The lowest mean squared error so far, for the starting model and after each trial.
    scores
        One `Score` for each pair that has a target.
    notes
        Sentences on what was done to the data, and on what to look out for.
    auto_scores
        The same scores with the preset "auto" as the initial model.
    lead_over_auto
        By how many dB the model beats "auto": on the held-out pairs, or else on those that it was
        trained on, or without targets by the estimated error. NaN if that is not known.
    """

    model: Model
    history: tuple[float, ...]
    scores: tuple[Score, ...]
    notes: tuple[str, ...]
    auto_scores: tuple[Score, ...] = ()
    lead_over_auto: float = math.nan

    @property
    def shortfall(self) -> str:
        """By how much the model is behind "auto", in words; empty if it is not."""
        how = "scores" if self.scores else "is estimated to be"
        is_behind = self.lead_over_auto < -EQUAL_DB
        return f"it {how} {-self.lead_over_auto:.2f} dB below “auto”" if is_behind else ""

    def __str__(self) -> str:
        lines = [f"lam {self.model.lam:.4g}, sigma {self.model.sigma:.4g}"]
        if self.history:
            lines.append(f"loss {self.history[0]:.5g} -> {self.history[-1]:.5g}")
        if self.scores:
            lines.append(
                f"{'':12}{'PSNR noisy':>12} initial trained{'SSIM noisy':>13} initial trained"
            )
        for score in mean_scores(self.scores):
            row = "{:12}{:12.2f}{:8.2f}{:8.2f}{:13.3f}{:8.3f}{:8.3f}"
            lines.append(row.format(*score[1:]))
        if self.shortfall:
            lines.append(f"The trained model is not the best choice: {self.shortfall}.")
        return "\n".join([*lines, *self.notes])


def mean_scores(scores: Sequence[Score]) -> list[Score]:
    """Return the mean of each split."""
    return [
        Score("mean", split, *np.mean([s[2:] for s in scores if s.split == split], axis=0).tolist())
        for split in dict.fromkeys(score.split for score in scores)
    ]


def psnr(result: np.ndarray, target: np.ndarray, peak: float) -> float:
    """Return the peak signal-to-noise ratio in dB, over the pixels that are NaN in neither."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(10 * np.log10(peak**2 / np.nanmean(np.square(result - target, dtype=float))))


def ssim(result: np.ndarray, target: np.ndarray) -> float:
    """Return the structural similarity of two planes, NaN where they are too small to have one.

    As in the paper, the data range is that of ``result``.
    """
    known = np.isfinite(result + target)
    inner = (slice(_SSIM_WINDOW // 2, -(_SSIM_WINDOW // 2)),) * 2
    if not known[inner].any() or not (extent := np.ptp(result[known].astype(float))):
        return np.nan
    planes = (np.where(known, plane, target[known].mean(dtype=float)) for plane in (result, target))
    _, similarity = structural_similarity(
        *planes, win_size=_SSIM_WINDOW, data_range=extent, full=True
    )
    return float(similarity[inner][known[inner]].mean())
