"""MetaSeries, the TIFF of MetaMorph and MetaXpress in which each page describes itself in XML."""

import html
import re
from collections import Counter
from datetime import datetime
from itertools import pairwise

import numpy as np

from napari_nlden.files.image import Image
from napari_nlden.files.readers.acquisition import Acquisition
from napari_nlden.files.readers.steps import even_step, micrometres, number
from napari_nlden.files.readers.tiff.container import Container, General
from napari_nlden.files.readers.tiff.dialects import metamorph
from napari_nlden.files.units import Step

Properties = dict[str, str]

# Not parsed as XML, which the text that users type into it often is not.
_PROPERTY = re.compile(r'prop id="([^"]*)"[^<>]*? value="([^"]*)"')
# A focus that moves by less from plane to plane, in micrometres, is only being held.
_SMALLEST_Z_STEP = 0.04
_SLOWEST_SLICE = 30  # nor is one that drifts between planes that lie so many seconds apart


def recognises(tiff: Container) -> bool:
    return "<MetaData>" in tiff.first.description[:80]


def open_images(tiff: Container, general: General) -> list[Image]:
    planes = [dict(_PROPERTY.findall(tiff.tagged(page.index).description)) for page in tiff.planes]
    planes = [plane or planes[0] for plane in planes]
    steps = _pixel_size(planes[0])
    if tiff.first.is_stk and len(planes) == 1:
        return [image.calibrated(steps) for image in general()]
    keys = [(plane.get("stage-label", ""), plane.get("_IllumSetting_", "")) for plane in planes]
    stages, channels = (list(dict.fromkeys(names)) for names in zip(*keys, strict=True))
    line = [plane for plane, key in zip(planes, keys, strict=True) if key == keys[0]]
    depths = [number(plane.get("z-position")) for plane in line]
    stamps = _seconds([plane.get("acquisition-time-local", "") for plane in line])
    slices = 1 if even_step(stamps) > _SLOWEST_SLICE else _slices(depths)
    times = stamps[::slices]
    timed = all(before < after for before, after in pairwise(times))
    steps |= micrometres(Z=even_step(depths[:slices])) | {"T": (even_step(times), "second")}
    time = "T" if timed else "Q"
    sizes = {"stage ": len(stages), time: len(times), "Z": slices, "C": len(channels)}
    seen: Counter[tuple[str, str]] = Counter()
    pages = []
    for key, page in zip(keys, tiff.planes, strict=True):
        pages.append(
            ((stages.index(key[0]), *divmod(seen[key], slices), channels.index(key[1])), page)
        )
        seen[key] += 1
    return tiff.arrange([(Acquisition(sizes, steps, list(map(html.unescape, channels))), pages)])


def _pixel_size(plane: Properties) -> dict[str, Step]:
    state, unit, height, width = (
        html.unescape(plane.get(f"spatial-calibration-{key}", ""))
        for key in ("state", "units", *"yx")
    )
    return {} if state == "off" else metamorph.pixel_size(height, width, unit)


def _slices(depths: list[float]) -> int:
    """Return the length of the even sweep of the focus that these depths repeat; 1 for none."""
    steps = [after - before for before, after in pairwise(depths)]
    if not steps or abs(steps[0]) < _SMALLEST_Z_STEP:
        return 1
    even = [abs(step - steps[0]) <= 0.3 * abs(steps[0]) for step in steps]
    count = [*even, False].index(False) + 1
    again = depths[count::count]
    returns = all(abs(depth - depths[0]) <= 0.3 * abs(steps[0]) for depth in again)
    sweeps = all(on != (at % count == 0) for at, on in enumerate(even, 1))
    return count if returns and sweeps else 1


def _seconds(stamps: list[str]) -> list[float]:
    """Return the time of each plane, or zeros.

    Programs differ on whether ``.5`` is 500 or 5 ms, so the reading that is more even is taken.
    """
    parts = [stamp.partition(".") for stamp in stamps]
    try:
        moments = [datetime.strptime(whole, "%Y%m%d %H:%M:%S") for whole, _, _ in parts]
        rests = [[float(f"0.{rest}0"), int(rest or 0) / 1000] for _, _, rest in parts]
    except (ValueError, OverflowError):
        return [0.0] * len(stamps)
    readings = np.transpose(rests) + [(moment - moments[0]).total_seconds() for moment in moments]
    return readings[np.square(np.diff(readings, 2)).sum(axis=1).argmin()].tolist()
