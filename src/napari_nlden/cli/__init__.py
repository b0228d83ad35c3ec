"""The ``nlden`` command."""

import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from napari_nlden.cli.arguments import build_parser
from napari_nlden.files.errors import one_line

__all__ = ["main"]

_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line and return its exit status."""
    arguments = build_parser().parse_args(argv)
    try:
        with _terminal_manners():
            # Loaded only now, so that --help does not wait for NumPy.
            from napari_nlden.cli import commands

            return getattr(commands, arguments.command)(arguments)
    except KeyboardInterrupt:
        print("nlden: interrupted; no file is half written", file=sys.stderr)
        return _INTERRUPTED
    except Exception as error:
        print(f"nlden: {one_line(error)}", file=sys.stderr)
        return 1


@contextmanager
def _terminal_manners() -> Iterator[None]:
    """Print any name, give a warning one line, and treat a request to stop like Ctrl-C."""
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(f"nlden: {message}", file=sys.stderr)
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        former = signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            yield
        finally:
            signal.signal(signal.SIGTERM, former)
