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


def nuclei() -> list[LayerData]:
    return _layers("nuclei", *samples.nuclei(), **_calibrated("z", 1.0, pixel=0.5))


def neurons() -> list[LayerData]:
    return _layers("neurons", *samples.neurons(), **_calibrated("t", 0.1, pixel=1.0))


def particles() -> list[LayerData]:
    return _layers("particles", *samples.particles(), **_calibrated("t", 0.05, pixel=0.1))


def biosensor() -> list[LayerData]:
    """Return a layer for each channel, as a reader does, with both true ones beneath them."""
    looks = {"donor": "green", "acceptor": "magenta"}
    channels = [
        _layers(name, noisy, clean, colormap=colour, blending="additive")
        for (name, colour), noisy, clean in zip(looks.items(), *samples.biosensor(), strict=True)
    ]
    return [layer for alike in zip(*channels, strict=True) for layer in alike]


def _calibrated(axis: str, step: float, pixel: float) -> dict[str, Any]:
    """Return the keywords of a stack along ``"t"`` or ``"z"``, in seconds and micrometres."""
    return {
        "axis_labels": (axis, "y", "x"),
        "scale": (step, pixel, pixel),
        "units": ("s" if axis == "t" else "µm", "µm", "µm"),
    }


def _layers(name: str, noisy: np.ndarray, clean: np.ndarray, **both: Any) -> list[LayerData]:
    both["contrast_limits"] = [float(clean.min()), float(np.percentile(noisy, 99.8))]
    return [
        (clean, both | {"name": f"{name} clean", "visible": False}, "image"),
        (noisy, both | {"name": f"{name} noisy"}, "image"),
    ]
