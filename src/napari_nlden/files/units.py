"""Units of length and time, under the names that OME-Zarr and napari share."""

import re
import unicodedata

# Each name's size in micrometres or seconds, then its spellings, with OME-XML's first.
_Unit = tuple[float, str, *tuple[str, ...]]
_LENGTHS: dict[str, _Unit] = {
    "picometer": (1e-6, "pm"),
    "angstrom": (1e-4, "Å", "A", "ångström"),
    "nanometer": (1e-3, "nm"),
    "micrometer": (1.0, "µm", "um", "micron", "µ", "Âµm", "\ufffdm", "?m"),  # µ, also garbled
    "millimeter": (1e3, "mm"),
    "centimeter": (1e4, "cm"),
    "inch": (25400.0, "in", "inches"),
    "meter": (1e6, "m"),
}
_TIMES: dict[str, _Unit] = {
    "nanosecond": (1e-9, "ns", "nsec"),
    "microsecond": (1e-6, "µs", "us", "µsec", "usec"),
    "millisecond": (1e-3, "ms", "msec"),
    "second": (1.0, "s", "sec"),
    "minute": (60.0, "min"),
    "hour": (3600.0, "h", "hr"),
    "day": (86400.0, "d"),
}
_UNITS = _LENGTHS | _TIMES


def _plain(text: object) -> str:
    """Return a spelling without ImageJ's escapes, and with one form of µ and of Å."""
    spelling = re.sub(r"\\u([0-9A-Fa-f]{4})", lambda code: chr(int(code[1], 16)), str(text))
    return unicodedata.normalize("NFKC", spelling).strip().lower()


_NAMES = {
    _plain(spelling): name
    for name, (_, *spellings) in _UNITS.items()
    for spelling in (name, name.replace("meter", "metre"), *spellings)
}

Step = tuple[float | None, str | None]
"""The distance between neighbouring pixels along one axis, and its unit."""


def unit_name(text: object, letter: str) -> str | None:
    """Return the name of a unit, or ``None`` if it is none that an axis of this letter can have."""
    spelling = _plain(text)
    name = _NAMES.get(spelling) or _NAMES.get(spelling.removesuffix("s"))
    allowed = _TIMES if letter == "T" else _LENGTHS if letter in "ZYX" else {}
    return name if name in allowed else None


def symbol(name: str) -> str:
    return _UNITS[name][1]


def size(name: str | None) -> float:
    """Return a unit in micrometres or seconds; 1 for no unit."""
    return _UNITS[name][0] if name else 1.0
