"""Windows in words, in pictures, and as a list in which they are kept or dropped."""

import colorsys
from collections.abc import Sequence

import numpy as np
from napari.utils.colormaps import ensure_colormap

from napari_nlden.compute.model import Model
from napari_nlden.compute.model.parts import Filter, Pixel, Position, Window
from napari_nlden.widgets.common.sheet import Picture
from napari_nlden.widgets.windows.exchange import Scores

_DROPPED = (128, 128, 128, 50)
_GOLDEN = 0.618034


def colour(index: int) -> tuple[int, int, int]:
    """Return the colour of a window; neighbours in the list are far apart in hue."""
    red, green, blue = colorsys.hsv_to_rgb(index * _GOLDEN % 1, 0.7, (0.95, 0.7)[index // 5 % 2])
    return int(255 * red), int(255 * green), int(255 * blue)


def describe(window: Window) -> str:
    pixels = [f"({f.dy}, {f.dx})" for f in window.features if isinstance(f, Pixel)]
    places = [f.axis for f in window.features if isinstance(f, Position)]
    count = sum(isinstance(feature, Filter) for feature in window.features)
    filters = [f"{count} filter{'s' if count > 1 else ''}"] if count else []
    words = ", ".join(places + pixels + filters)
    if window.support:
        return f"near: {words}, {2 * len(window.support)} neighbours"
    return f"far: {words}" if places else words if pixels else f"whole image: {words}"


def patch_pictures(
    windows: Sequence[Window], kept: Sequence[bool], marked: Sequence[int], scores: Scores
) -> list[Picture]:
    """Draw the patch coloured by window, with a dot on the ``marked`` ones, and by score."""
    if not scores:
        return []
    radius = max(max(offset) for offset in scores)
    values = np.zeros((2 * radius + 1,) * 2)
    for (dy, dx), score in scores.items():
        values[dy + radius, dx + radius] = score
    # The centre matches itself far better than any other pixel, and would use up the colours.
    runner_up = np.sort(values, axis=None)[-min(2, values.size)]
    shades = _shade((values - values.min()) / (runner_up - values.min() or 1), "viridis")
    cells = np.full((len(values), 5, len(values), 5, 4), _DROPPED, np.uint8)
    for index, window in enumerate(windows):
        for pixel in (feature for feature in window.features if isinstance(feature, Pixel)):
            cell = cells[pixel.dy + radius, :, pixel.dx + radius]
            cell[:] = (*colour(index), 255) if kept[index] else _DROPPED
            if index in marked:
                cell[1:4, 1:4], cell[2, 2] = (0, 0, 0, 255), 255
    by_window = cells.reshape(5 * len(values), -1, 4)
    return [Picture("By window", by_window), Picture("By score", shades)]


def window_pictures(model: Model, window: Window) -> list[Picture]:
    """Draw which pixels a near or far window joins, and the taps of its filters."""
    pictures = [_support(window)] if window.support else []
    if scales := [f.scale for f in window.features if isinstance(f, Position)]:
        rows, columns = np.ogrid[-2:2:33j, -2:2:33j]
        reach = f"±{model.sigma * window.width / min(scales):.0f} px"
        pictures.append(Picture(reach, _shade(np.exp(-(rows**2) - columns**2), "inferno")))
    for number, feature in enumerate(window.features, 1):
        if isinstance(feature, Filter):
            plain = f"{number} image" if model.wiener else f"filter {number}"
            for caption, taps in ((plain, feature.image), (f"{number} pilot", feature.pilot)):
                if taps:
                    values = 0.5 + 0.5 * np.array(taps) / (np.abs(taps).max() or 1)
                    pictures.append(Picture(caption, _shade(values, "gray")))
    return pictures


def _support(window: Window) -> Picture:
    radius = max(max(abs(dy), abs(dx)) for dy, dx, _ in window.support)
    weights = np.zeros((2 * radius + 1,) * 2)
    for dy, dx, weight in window.support:
        weights[radius + dy, radius + dx] = weights[radius - dy, radius - dx] = weight
    return Picture(f"±{radius} px", _shade(np.sqrt(weights / weights.max()), "inferno"))


def _shade(values: np.ndarray, colormap: str) -> np.ndarray:
    colours = ensure_colormap(colormap).map(np.clip(values, 0, 1).ravel())
    return (255 * colours).astype(np.uint8).reshape(*values.shape, 4)
