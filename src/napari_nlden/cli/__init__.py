"""The ``nlden`` command."""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from napari_nlden import accelerate
from napari_nlden.cli.arguments import build_parser
from napari_nlden.files.errors import one_line

__all__ = ["main"]

_INTERRUPTED = 130
# After a request to stop, the program has so long to tidy up. Slurm kills after 30 s, Docker 10.
_LAST_SECONDS = 3.5


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line and return its exit status. Without ``argv`` we are the program."""
    arguments = build_parser().parse_args(argv)
    if is_program := argv is None:
        accelerate.use_one_thread()
    try:
        with _terminal_manners(), _stoppable(may_exit=is_program):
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
    """Print any name, and give a warning one line."""
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(f"nlden: {message}", file=sys.stderr)
        accelerate.ignore_false_warnings()
        yield


@contextmanager
def _stoppable(*, may_exit: bool) -> Iterator[None]:
    """Treat any request to stop like Ctrl-C. With ``may_exit``, a stuck thread cannot delay it."""

    def stop(*_: object) -> None:
        if may_exit:
            deadline = threading.Timer(_LAST_SECONDS, _exit_at_once)
            deadline.daemon = True
            deadline.start()
        raise KeyboardInterrupt

    former = {}
    if threading.current_thread() is threading.main_thread():
        for name in ("SIGINT", "SIGTERM", "SIGBREAK"):  # the last is Windows' Ctrl-Break
            number = getattr(signal, name, None)
            if number and signal.getsignal(number) not in (signal.SIG_IGN, None):
                former[number] = signal.signal(number, stop)
    try:
        yield
    finally:
        for number, handler in former.items():
            signal.signal(number, handler)


def _exit_at_once() -> None:
    with suppress(OSError, ValueError):
        sys.stdout.flush()
    os._exit(_INTERRUPTED)
