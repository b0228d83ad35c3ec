"""How our loops are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, Literal, TypedDict, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering lets sums vectorise. The flags that assume finite values stay off.
_FAST_MATH = {"contract", "reassoc", "arcp", "nsz", "afn"}
# `compiler` and `cache` build on numba's insides. A later numba runs as it comes, more slowly.
_NEWEST_TESTED = (0, 68)
if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise ImportError("napari-nlden's loops run only when compiled; unset NUMBA_DISABLE_JIT")


class Options(TypedDict):
    """The options of ``numba.njit`` that our loops set."""

    nogil: bool
    fastmath: set[str]
    error_model: Literal["numpy"]
    forceinline: bool


def _compile(function: Function, *, allocates: bool = True, inline: bool = False) -> Function:
    options = Options(nogil=True, fastmath=_FAST_MATH, error_model="numpy", forceinline=inline)
    loop: Any
    if numba.version_info.short <= _NEWEST_TESTED:
        from napari_nlden.compute.compiled.compiler import Loop

        loop = Loop(function, options, counts_references=allocates)
    else:
        loop = numba.njit(**options)(function)
    with suppress(RuntimeError, OSError):  # no writable folder, or no source file
        loop.enable_caching()
    return cast(Function, loop)


def jitted(function: Function) -> Function:
    """Compile a serial loop that releases the GIL, cached on disk where that is possible.

    Never ``parallel=True``: entered from two threads it can abort the process, and napari has
    such loops too. :mod:`napari_nlden.compute.compiled.threads` spreads the work instead.
    """
    return _compile(function)


def inlined(function: Function) -> Function:
    """Compile a small function into the loops that call it, so that they still vectorise."""
    return _compile(function, inline=True)


def in_place(function: Function) -> Function:
    """As `jitted`, for a loop that makes no array. Counting no references, it compiles sooner."""
    return _compile(function, allocates=False)
