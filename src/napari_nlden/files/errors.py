"""Exceptions, and the one line of them that a user sees."""

from collections.abc import Sequence

from napari_nlden.refusals import TooLargeError

EXPECTED = (ValueError, TypeError, OSError, ImportError, MemoryError)  # these name their cause
_MOST_NAMED = 5  # keeps a message to a line or two


class NoImageError(ValueError):
    """A sound file holds something else than an image."""


def a_few(names: Sequence[str]) -> str:
    """Return the first few of a list, and how many more there are."""
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def one_line(error: BaseException) -> str:
    """Return the cause of an error, without line breaks or error numbers."""
    if isinstance(error, MemoryError) and not isinstance(error, TooLargeError):
        text = f"out of memory; close other programs or use fewer workers. {error}"
    elif isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    elif isinstance(error, EXPECTED) and str(error):
        text = str(error)
    else:
        text = f"{type(error).__name__}: {error}"
    return " ".join(text.split())
