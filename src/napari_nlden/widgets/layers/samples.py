"""The samples as napari layer data."""

from typing import Any

import numpy as np

from napari_nlden import samples

LayerData = tuple[np.ndarray, dict[str, Any], str]


def fluorescence() -> list[LayerData]:
    """Return a simulated fluorescence image, and the truth beneath it."""
    return _layers("fluorescence", *samples.fluorescence_pair())


def cell() -> list[LayerData]:
    """Return scikit-image's ``cell`` with noise, and the original beneath it."""
    return _layers("cell", *samples.noisy_cell())


def time_lapse() -> list[LayerData]:
    return _layers("time-lapse", *samples.time_lapse(), axis_labels=("t", "y", "x"))


def _layers(name: str, noisy: np.ndarray, clean: np.ndarray, **both: Any) -> list[LayerData]:
    both["contrast_limits"] = np.percentile(noisy, (0.5, 99.8)).tolist()
    return [
        (clean, both | {"name": f"{name} clean", "visible": False}, "image"),
        (noisy, both | {"name": f"{name} noisy"}, "image"),
    ]
