"""Which pixels of a time-lapse behave alike."""

import numpy as np

from napari_nlden.compute.defects.holes import fill_unseen
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.inputs import as_floats
from napari_nlden.stacks.settings import Settings
from napari_nlden.widgets.layers.arrays import readable
from napari_nlden.widgets.layers.snapshot import Plane

_COURSES_SIDE = 256
_CONTRAST = 8  # the power of a correlation that is shown, so that one by chance is dark


class Courses:
    """The pixels around a click in a time-lapse, compared by the correlation of their traces."""

    def __init__(self, plane: Plane, y: int, x: int) -> None:
        image = plane.source.image
        region = list(plane.region)
        self._rows, self._columns = map(image.axes.index, "YX")
        for axis, at in ((self._rows, y), (self._columns, x)):
            length = image.data.shape[axis]
            if not 0 <= at < length:
                raise ValueError(f"({y}, {x}) is outside the image. Click within it.")
            start = max(min(at - _COURSES_SIDE // 2, length - _COURSES_SIDE), 0)
            region[axis] = slice(start, min(start + _COURSES_SIDE, length))
        denoiser = Denoiser(readable(image.data), Settings(axes=image.axes, joint="TYX"))
        self._source = plane.source
        self._region = denoiser.widen(tuple(region))
        frames = as_floats(denoiser.layout.as_block(denoiser.denoise(self._region).data))
        frames = frames.reshape(len(frames), *frames.shape[-2:])
        frames -= fill_unseen(frames)[1]  # the still scene, as it bleaches
        self._courses = frames / (np.linalg.norm(frames, axis=0) + np.float32(1e-30))

    def holds(self, plane: Plane, y: int, x: int) -> bool:
        """Say whether a pixel of a plane lies within the frames and the area that were read."""
        point = [span.start for span in plane.region]
        point[self._rows], point[self._columns] = y, x
        return plane.source.identity == self._source.identity and all(
            span.start <= at < span.stop for span, at in zip(self._region, point, strict=True)
        )

    def weights(self, plane: Plane, y: int, x: int) -> tuple[Plane, np.ndarray]:
        """Return the part of a plane that was read, and how alike each pixel is to ``(y, x)``."""
        region = list(plane.region)
        rows = region[self._rows] = self._region[self._rows]
        columns = region[self._columns] = self._region[self._columns]
        own = self._courses[:, y - rows.start, x - columns.start]
        correlations = np.maximum(np.tensordot(own, self._courses, 1), 0)
        return Plane(plane.source, tuple(region)), correlations**_CONTRAST
