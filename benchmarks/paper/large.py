"""The paper's largest solve, in a process of its own so that its memory can be measured."""

import json
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress

import psutil

from benchmarks.paper.page import Table, duration
from recipes.data import ROOT


def run(quick: bool) -> Iterator[Table]:
    """Solve on the lily at two sizes, from the image to the result."""
    _, bare = _python("-c", "import napari_nlden, time; time.sleep(0.3)")
    rows, first = [], None
    for side in (64, 256) if quick else (256, 1001):
        output, peak = _python(
            "-m", "benchmarks.paper.one_solve", f"scaling/lily_{side}x{side}.png"
        )
        steps, setup, seconds, each = json.loads(output)
        first = first or each
        cost = f"{each * 1e9:.0f} ns", f"{each / first:.2f}×", f"{(peak - bare) / 1e6:.0f} MB"
        rows.append((f"{side}²", steps, duration(setup), duration(seconds), *cost))
    header = ("size", "steps", "windows and set-up", "solve", "per pixel and step", "growth")
    yield Table((*header, "memory"), rows)


def _python(*arguments: str) -> tuple[bytes, int]:
    """Run Python; return what it printed, and its peak resident bytes."""
    peak = 0
    with psutil.Popen([sys.executable, *arguments], stdout=subprocess.PIPE, cwd=ROOT) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, process.memory_info().rss)
            time.sleep(0.005)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, process.args)
        return process.stdout.read(), peak
