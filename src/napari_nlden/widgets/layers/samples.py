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


def _layers(name: str, noisy: np.ndarray, clean: np.ndarray) -> list[LayerData]:
    limits = np.percentile(noisy, (0.5, 99.8)).tolist()
    return [
        (clean, {"name": f"{name} clean", "contrast_limits": limits, "visible": False}, "image"),
        (noisy, {"name": f"{name} noisy", "contrast_limits": limits}, "image"),
    ]
