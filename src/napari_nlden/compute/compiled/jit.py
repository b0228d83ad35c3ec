"""How our loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering lets sums vectorise. The flags that assume finite values stay off.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz", "afn"}


def _compile(function: Function, **extra: Any) -> Function:
    options = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy", **extra}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # numba found no writable folder for its cache
        return cast(Function, numba.njit(**options)(function))


def jitted(function: Function) -> Function:
    """Compile a serial loop that releases the GIL, cached on disk where that is possible.

    Never ``parallel=True``: entered from two threads it can abort the process, and napari has
    such loops too. :mod:`napari_nlden.compute.compiled.threads` spreads the work instead.
    """
    return _compile(function)


def inlined(function: Function) -> Function:
    """Compile a small function into the loops that call it, so that they still vectorise."""
    return _compile(function, forceinline=True)
