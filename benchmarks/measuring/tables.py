"""The tables that the manual draws from the tasks' scores."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from benchmarks.common import print_table

# A task's mean scores by their names, for each level of light and each method.
Scores = dict[tuple[float, str], dict[str, float]]
BLUR, VIEW, SUITED = "best blur", "view", "its purpose"

# What the manual calls each task and its score.
_WORDS = {
    "nuclei": ("outlining nuclei", "F1 of the outlines"),
    "spots": ("finding spots", "F1 of detection"),
    "spots-3d": ("finding spots in a z-stack", "F1 of detection"),
    "tracking-slow": ("finding slow particles", "F1 of detection"),
    "tracking-fast": ("finding fast particles", "F1 of detection"),
    "calcium": ("calcium traces", "correlation with the true trace"),
    "ratio": ("a ratio map", "error of a pixel"),
    "colocalisation": ("colocalisation", "error of Pearson's r"),
    "tracing": ("tracing filaments", "F1 of the skeleton"),
    "width": ("the width of filaments", "error of the width"),
}


class Bias(NamedTuple):
    """A row: one score of one method, at each level of light."""

    label: str
    task: str
    method: str
    score: str
    style: str = ".0%"


_TRACKED, _REFITTED = "D over true, tracked", "D, fitted on raw"
_APERTURE, _NEIGHBOURS = "aperture sum kept", "added r of neighbours"
_PIXEL, _SPREAD = "median pixel error", "spread of ratios kept"
_WIDTH, _DIP = "FWHM over true", "dip between a pair"
# By what the levels of light count.
_BIASES = {
    "photons in a punctum's peak": [
        Bias("error of the correlation, `view`", "colocalisation", VIEW, "RMS error of r", ".2f"),
        Bias("the same after the best blur", "colocalisation", BLUR, "RMS error of r", ".2f"),
    ],
    "photons in a spot's peak": [
        Bias("light in an aperture, `measure`", "spots", SUITED, _APERTURE),
        Bias("light in an aperture, `view`", "spots", VIEW, _APERTURE),
        Bias("fitted height, `measure`", "spots", SUITED, "fitted height kept"),
    ],
    "photons in a spot's peak, in a z-stack": [
        Bias("light in an aperture, `measure`", "spots-3d", SUITED, _APERTURE),
        Bias("light in an aperture, `view`", "spots-3d", VIEW, _APERTURE),
    ],
    "photons in a particle's peak": [
        Bias(f"{speed} particles, {way}", f"tracking-{speed}", method, score)
        for speed in ("fast", "slow")
        for way, method, score in (
            ("`view`", VIEW, _TRACKED),
            ("`measure`", SUITED, _TRACKED),
            ("found with `view` and fitted on the raw data", VIEW, _REFITTED),
            ("found with `measure` and fitted on the raw data", SUITED, _REFITTED),
        )
    ],
    "photons in a resting pixel": [
        Bias("size of a peak, `measure`", "calcium", SUITED, "peak kept"),
        Bias("size of a peak, `view`", "calcium", VIEW, "peak kept"),
        Bias("false correlation of neighbours, `measure`", "calcium", SUITED, _NEIGHBOURS, ".2f"),
        Bias("false correlation of neighbours, `view`", "calcium", VIEW, _NEIGHBOURS, ".2f"),
    ],
    "photons in an organelle's pixel": [
        Bias("error of a pixel's ratio, `ratio`", "ratio", SUITED, _PIXEL),
        Bias("error of a pixel's ratio, `view`", "ratio", VIEW, _PIXEL),
        Bias("size of the differences between organelles, `ratio`", "ratio", SUITED, _SPREAD),
        Bias("size of the differences between organelles, `view`", "ratio", VIEW, _SPREAD),
    ],
    "photons on a filament's axis": [
        Bias("width over the true one, `measure`", "width", SUITED, _WIDTH),
        Bias("width over the true one, `view`", "width", VIEW, _WIDTH),
        Bias("dip between the pair, `measure`", "width", SUITED, _DIP),
        Bias("dip between the pair, `view`", "width", VIEW, _DIP),
        Bias("dip between the pair, the best blur", "width", BLUR, _DIP),
    ],
}


def _levels(scores: Scores) -> list[float]:
    return sorted({light for light, _ in scores})


def print_biases(found: dict[str, Scores]) -> None:
    """Print each table whose tasks were all run."""
    for counted, rows in _BIASES.items():
        if not all(row.task in found for row in rows):
            continue
        levels = _levels(found[rows[0].task])
        print_table(
            (counted, *(f"{light:g}" for light in levels)),
            (
                (label, *(f"{found[task][light, method][score]:{style}}" for light in levels))
                for label, task, method, score, style in rows
            ),
        )


def _savings(found: dict[str, Scores], purposes: dict[str, str]) -> Iterator[tuple[str, ...]]:
    every: list[np.ndarray] = []
    for task, scores in found.items():
        levels = [x for x in _levels(scores) if not np.isnan(scores[x, SUITED]["saving"])]
        savings = np.array([[scores[x, way]["saving"] for x in levels] for way in (SUITED, VIEW)])
        every.append(savings)
        cells = (", ".join(f"{saving:.2f}" for saving in row) for row in savings)
        yield *_WORDS[task], ", ".join(f"{x:g}" for x in levels), f"`{purposes[task]}`", *cells
    savings = np.hstack(every)
    summaries = {
        "geometric mean": np.exp(np.nanmean(np.log(savings), axis=1)),
        "least": np.nanmin(savings, axis=1),
    }
    for name, values in summaries.items():
        yield f"**{name}**", "", "", "", *(f"**{value:.2f}**" for value in values)


def print_savings(found: dict[str, Scores], purposes: dict[str, str]) -> None:
    """Print the light saved at each level whose score is far enough from its ceiling to tell."""
    saved = "light saved with that purpose", "light saved with `view`"
    print_table(("task", "its score", "photons", "its purpose", *saved), _savings(found, purposes))
