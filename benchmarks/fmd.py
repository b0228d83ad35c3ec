"""The mean PSNR on FMD's mixed test set, as that is published (Zhang et al., CVPR 2019).

The set's 48 images are not among those of ``recipes/data.csv``, so this takes their folder.
"""

import argparse
from pathlib import Path

import imageio.v3 as iio
import numpy as np

import napari_nlden as nlden
from benchmarks.common import print_table, psnr


def main() -> None:
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("folder", type=Path, help="holds raw/ and gt/, with PNGs of like names")
    folder = options.parse_args().folder
    if not (paths := sorted((folder / "raw").glob("*.png"))):
        options.error(f"{folder / 'raw'} holds no PNG")
    scores = []
    for path in paths:
        noisy, clean = (iio.imread(folder / x / path.name).astype(float) for x in ("raw", "gt"))
        scores.append([psnr(image, clean) for image in (noisy, nlden.denoise(noisy))])
    means = (f"{mean:.2f}" for mean in np.mean(scores, axis=0))
    print_table(("images", "raw, PSNR in dB", "denoised, PSNR in dB"), [(len(paths), *means)])


if __name__ == "__main__":
    main()
