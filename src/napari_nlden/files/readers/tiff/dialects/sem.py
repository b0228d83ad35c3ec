"""The electron microscopes of FEI (Thermo Fisher) and Zeiss, each with a tag of settings."""

import re
from dataclasses import replace
from typing import Any

from napari_nlden.files.image import Image
from napari_nlden.files.readers.steps import micrometres, number
from napari_nlden.files.readers.tiff.container import Container, General
from napari_nlden.files.units import Step

_SCREEN_WIDTH = 1024  # Zeiss states its "pixel size" for an image of this width, whatever is stored
# In metres: beyond the finest and the coarsest pixel of any SEM, a number is something else.
_FINEST = 1e-13
_COARSEST = 1e-3
_THERMO_TAG = 34683  # Thermo Fisher's newer programs write XML, in metres
_THERMO_SIZE = re.compile(r"<PixelSize>\s*<X[^<>]*>([^<]*)</X>\s*<Y[^<>]*>([^<]*)</Y>")


def recognises(tiff: Container) -> bool:
    return tiff.first.is_fei or tiff.first.is_sem or _THERMO_TAG in tiff.first.tags


def open_images(tiff: Container, general: General) -> list[Image]:
    zeiss = tiff.file.sem_metadata
    if isinstance(zeiss, dict):
        steps = _zeiss(zeiss, tiff.first.imagewidth)
    else:
        steps = _fei(tiff.file.fei_metadata or {}, str(tiff.first.tags.valueof(_THERMO_TAG)))
    # The resolution tags are for print, however fine.
    return [replace(image, spacing=(), units=()).calibrated(steps) for image in general()]


def _fei(settings: dict[str, Any], xml: str) -> dict[str, Step]:
    sections = (settings.get(name, {}) for name in ("Scan", "EScan", "IScan"))
    scan: dict[str, Any] = next(
        (section for section in sections if number(section.get("PixelWidth"))), {}
    )
    stated = [(scan["PixelWidth"], scan.get("PixelHeight"))] if scan else _THERMO_SIZE.findall(xml)
    width, height = map(number, stated[0] if stated else (0, 0))
    return micrometres(X=width * 1e6, Y=(height or width) * 1e6)


def _zeiss(settings: dict[str, Any], width: int) -> dict[str, Step]:
    store = re.match(r"\d+", str(settings.get("dp_image_store", ("", ""))[1]))
    stored = (number(store[0]) if store else 0) or width
    factors = {
        "ap_image_pixel_size": 1.0,
        "ap_width": 1 / stored,
        "ap_pixel_size": _SCREEN_WIDTH / stored if store or width > _SCREEN_WIDTH else 1.0,
    }
    # The tag begins with numbers without names, of which the fourth is that "pixel size".
    unnamed = settings.get("", ())
    if len(unnamed) > 3 and _FINEST < (metres := number(unnamed[3])) < _COARSEST:
        settings = settings | {"ap_pixel_size": ("", metres * 1e6, "micrometer")}
        factors["ap_pixel_size"] = _SCREEN_WIDTH / stored
    for key, factor in factors.items():
        if len(entry := settings.get(key, ())) == 3 and number(entry[1]):
            return dict.fromkeys("YX", (entry[1] * factor, entry[2]))
    return {}
