"""What a result is for."""

from enum import StrEnum


class Purpose(StrEnum):
    """The choices of ``purpose``."""

    VIEW = "view"  # the least noise
    MEASURE = "measure"  # no bias in what the optics resolve
    RATIO = "ratio"  # one linear filter for all channels


def as_purpose(purpose: object) -> Purpose:
    """Return the purpose of this name."""
    if not isinstance(purpose, str) or purpose not in list(Purpose):
        raise ValueError(f"purpose is {purpose!r}; choose from {', '.join(Purpose)}")
    return Purpose(purpose)
