"""Find the open layer that a reopened result was made from."""

import weakref
from collections.abc import Mapping
from typing import Any

import numpy as np
from napari.layers import Image
from psygnal import Signal

from napari_nlden.stacks.inputs import middle
from napari_nlden.widgets.common.panel import Panel
from napari_nlden.widgets.layers import family, headers
from napari_nlden.widgets.layers.arrays import full_data, readable
from napari_nlden.widgets.layers.incoming import axes_of, is_source
from napari_nlden.widgets.layers.records import raw_under, records_of, region_of

# The slope of the raw values on the result's is 1 or more, and about 0 for another field.
_LEAST_SLOPE = 0.7


class Reunion:
    """Goes by the name in a result's record, and then by the pixels, since wells share names."""

    found = Signal()

    def __init__(self, panel: Panel) -> None:
        self._panel = panel
        self.worker = panel.second_worker()
        self._tried: weakref.WeakKeyDictionary[Image, weakref.WeakSet[Image]] = (
            weakref.WeakKeyDictionary()
        )
        panel.listen(panel.viewer.layers.events.inserted, self._look, position="last")
        panel.listen(panel.session.axes_changed, self._look)  # the records have been read by then
        self._look()

    def _look(self, *_: object) -> None:
        viewer = self._panel.viewer
        images = list(filter(is_source, viewer.layers))
        orphans = [x for x in images if family.source_of(viewer, x) is x and records_of(x)]
        raw = (
            [x for x in images if not records_of(x) and not headers.unread([x])] if orphans else []
        )
        pairs = [
            (result, source)
            for result in orphans
            for source in raw
            if source not in self._tried.get(result, ()) and _is_named(result, source)
        ]
        if not pairs:
            return
        arrays = [(full_data(x), raw_under(x, source), axes_of(x)) for x, source in pairs]

        def adopt(distances: list[float]) -> None:
            # The nearest comes last, and stays.
            for at in np.argsort(distances)[::-1]:
                result, source = pairs[at]
                self._tried.setdefault(result, weakref.WeakSet()).add(source)
                if np.isfinite(distances[at]):
                    family.adopt(source, result)
            self.found.emit()

        self.worker.start(lambda _: [_distance(*one) for one in arrays], adopt)


def _is_named(result: Image, source: Image) -> bool:
    """Tell whether a layer has a result's shape, and the name or the file that its record gives."""
    record = records_of(result)[0]
    if record.get("removed"):
        return False
    file = record["source"] if isinstance(record.get("source"), Mapping) else record.get("file")
    path = headers.path_of(source)
    is_its_file = isinstance(file, Mapping) and path is not None and path.name == file.get("name")
    has_name = is_its_file or source.name == record.get("source")
    return has_name and raw_under(result, source) is not None and _lies_on(result, source)


def _lies_on(result: Image, source: Image) -> bool:
    """Tell whether a part lies where it was cut from; napari opens any TIFF at the origin."""
    if (region := region_of(result)) is None:
        return True
    corner = [span.start for span in region[: source.ndim]]
    return np.allclose(result.data_to_world([0] * result.ndim), source.data_to_world(corner))


def _distance(result: Any, source: Any, axes: str) -> float:
    """Return the mean squared difference in one plane; infinite if they show unlike things."""
    patch = middle(result.shape, axes)
    plane = tuple(span if x in "YX" else span.start for x, span in zip(axes, patch, strict=True))
    try:
        after, before = (np.asarray(readable(one)[plane], float) for one in (result, source))
    except (OSError, ValueError):  # a file has gone
        return np.inf
    known = np.isfinite(after) & np.isfinite(before)
    if known.sum() < 2:
        return np.inf
    after, before = after[known], before[known]
    (own, shared), (_, raw) = np.cov(after, before)
    is_alike = shared >= _LEAST_SLOPE * own and (after.mean() - before.mean()) ** 2 <= raw
    return float(np.mean((after - before) ** 2)) if is_alike else np.inf
