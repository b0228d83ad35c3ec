"""Whole processes that denoise one 512² image, beside one that runs scikit-image."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.common import print_table
from recipes.data import parser, read

START = "import numpy as np; image = np.load('image.npy')"
OURS = "import napari_nlden as nlden; nlden.denoise(image, {!r})"
# Told the noise: its own estimate would import scipy.stats, and take three times as long.
PEER = (
    "from skimage.restoration import denoise_nl_means;"
    "denoise_nl_means(image, 5, 6, h=6, sigma=10, preserve_range=True)"
)


def seconds(code: str, folder: Path, machine_code: str) -> float:
    """Time a process that keeps numba's cache in the subfolder ``machine_code``."""
    environment = os.environ | {
        "NUMBA_CACHE_DIR": str(folder / machine_code),
        # With Python's bytecode at hand, as pip leaves it.
        "PYTHONPYCACHEPREFIX": str(folder / "bytecode"),
        "PYTHONDONTWRITEBYTECODE": "",
    }
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, "-c", f"{START}; {code}"], cwd=folder, env=environment, check=True
    )
    return time.perf_counter() - start


def main() -> None:
    repeats = 1 if parser(__doc__).parse_args().quick else 3
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.save(folder / "image.npy", read("pairs/train/noisy/fmd_Confocal_BPAE_R_1.png"))
        for code in (PEER, OURS.format("auto")):
            seconds(code, folder, "unused")
        times: dict[str, list[float]] = {}
        for turn in range(repeats):
            for model in ("auto", "fast"):
                for which in ("first", "later"):
                    spent = seconds(OURS.format(model), folder, f"{model}{turn}")
                    times.setdefault(f"{model}, {which}", []).append(spent)
                times.setdefault("scikit-image", []).append(seconds(PEER, folder, "unused"))
    peer = np.median(times["scikit-image"])
    print_table(
        ("process", "seconds", "time over scikit-image's"),
        (
            (name, f"{np.median(spent):.2f}", f"{np.median(spent) / peer:.1f}")
            for name, spent in sorted(times.items())
        ),
    )


if __name__ == "__main__":
    main()
