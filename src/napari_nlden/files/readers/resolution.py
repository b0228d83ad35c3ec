"""The resolution that TIFF and PNG state, where it is a pixel size and not a print setting."""

from napari_nlden.files.units import Step

# Programs write 72, 96, 300 or 600 dpi unasked; a camera's own pixels are finer than this.
_FINEST_PRINT_DPI = 1200


def steps_from_dpi(across: float, down: float) -> dict[str, Step]:
    """Return the steps along X and Y, or none for a resolution meant for screen or paper."""
    if min(across, down) <= _FINEST_PRINT_DPI:
        return {}
    return {"X": (25400 / across, "micrometer"), "Y": (25400 / down, "micrometer")}
