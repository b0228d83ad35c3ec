"""Time and memory of the local presets, noise estimate included, beside other denoisers."""

import time
import tracemalloc
from collections.abc import Callable, Iterator

import bm3d
import cv2
import numpy as np
from skimage.restoration import denoise_nl_means, estimate_sigma

import napari_nlden as nlden
from benchmarks.common import best_time, print_table
from benchmarks.limits import copy_speed, peak_multiply_adds
from napari_nlden.compute.calibration import calibrate
from napari_nlden.compute.compiled import threads
from napari_nlden.compute.system import assemble
from napari_nlden.compute.wiener.blocks import SIDE, STRIDE
from napari_nlden.compute.wiener.inputs import PER_COEFFICIENT
from recipes.data import parser, read

IMAGES = ("fmd_Confocal_BPAE_R_1", "fmd_TwoPhoton_MICE_1", "fmd_WideField_BPAE_B_1")
PRESETS = ("fast", "auto")
PER_LINE = 8**2 + 4**2 + 2**2 + 2  # multiply-adds of a cosine transform, halved by its symmetry


def scikit_image(image: np.ndarray) -> np.ndarray:
    sigma = estimate_sigma(image)
    return denoise_nl_means(image, 5, 6, h=0.6 * sigma, sigma=sigma, preserve_range=True)


def beside_peers(images: list[np.ndarray], repeats: int) -> None:
    def mean_time(function: Callable[[np.ndarray], object]) -> float:
        return np.mean([best_time(lambda x=image: function(x), repeats) for image in images])

    start = time.perf_counter()
    bm3d.bm3d(images[0], estimate_sigma(images[0]))
    peers = {"bm3d": time.perf_counter() - start}
    peers["scikit-image"] = mean_time(scikit_image)
    peers["OpenCV"] = mean_time(lambda x: cv2.fastNlMeansDenoising(x.astype(np.uint8), h=10))
    ours = {name: mean_time(lambda x, name=name: nlden.denoise(x, name)) for name in PRESETS}
    print_table(
        ("denoiser", "ms", *(f"time over {name}'s" for name in peers)),
        (
            (name, f"{1e3 * seconds:.0f}", *(f"{seconds / peer:.3g}" for peer in peers.values()))
            for name, seconds in (ours | peers).items()
        ),
    )


def growth(image: np.ndarray, sides: tuple[int, ...]) -> Iterator[list[object]]:
    for side in sides:
        large = np.pad(image, (0, side - len(image)), "symmetric").astype(np.uint8)
        row: list[object] = [f"{side}²"]
        for name in PRESETS:
            seconds = best_time(lambda x=large, name=name: nlden.denoise(x, name), 2048 // side + 1)
            tracemalloc.start()
            nlden.denoise(large, name)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            row += [f"{1e9 * seconds / large.size:.0f}", f"{peak / large.size:.0f}"]
        yield row


def hot_loops(image: np.ndarray) -> Iterator[tuple[str, ...]]:
    """Time the two costliest parts of "fast" on one thread, against that core's limits."""
    model = nlden.Model.preset("fast")
    system = assemble(model, image, calibrate(model, [image]))
    x, links = system.values.ravel(), len(model.windows[0].support)
    # For each coefficient: one transform there and two back, then the rule's two layers.
    per_coefficient = 3 * 2 * PER_LINE / SIDE + len(model.wiener.hidden) * (PER_COEFFICIENT + 2)
    redundancy = (SIDE // STRIDE) ** 2
    parts = {  # a call, and its multiply-adds and the numbers it moves for each pixel
        "Wiener step": (system.wiener.removed, redundancy * per_coefficient, 2 * redundancy + 3),
        "stencil product": (lambda: system.kernel @ x, 2 * links, links + 2),
    }
    peak = peak_multiply_adds(np.float32)
    bandwidth = copy_speed(np.ones((links // 2, x.size), np.float32))
    for name, (call, operations, moved) in parts.items():
        with threads.limit(1):
            each = best_time(call) / x.size
        shares = operations / peak / each, moved * x.itemsize / bandwidth / each
        yield name, f"{1e9 * each:.1f}", *(f"{share:.0%}" for share in shares)


def main() -> None:
    quick = parser(__doc__).parse_args().quick
    side = 128 if quick else 512
    images = [read(f"pairs/train/noisy/{name}.png")[:side, :side].copy() for name in IMAGES]
    beside_peers(images, 1 if quick else 5)
    columns = [f"{name}, {unit} a pixel" for name in PRESETS for unit in ("ns", "bytes")]
    print_table(("size", *columns), growth(images[0], (256,) if quick else (512, 1024, 2048, 4096)))
    print_table(
        ("part, one thread", "ns a pixel", "of peak multiply-adds", "of copy speed"),
        hot_loops(images[0]),
    )


if __name__ == "__main__":
    main()
