"""The command as a user types it, on files that microscopes wrote. Nothing is mocked."""

import csv
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from helpers import read_images

from napari_nlden.files import formats, provenance

# Three test patterns, and an image that was processed until no noise is left to measure.
NOISELESS = {
    "ndtiffv3.0_test_NDTiffStack.tif",
    "NDTiff3.2_monochrome_NDTiffStack.tif",
    "synthetic_int8_bigendian_4D.ome.tif",
    "zeiss_multi_image.czi",
}


@pytest.mark.parametrize("name", ["formats", "acquired", "images"])
def test_every_file_gets_a_result_that_matches_it(data_dir, tmp_path, name):
    pytest.importorskip("pylibCZIrw")
    command = [sys.executable, "-m", "napari_nlden", "denoise", data_dir / name, "-o", tmp_path]
    run = subprocess.run([*command, "-r", "-q"], capture_output=True, text=True, check=False)
    assert (run.returncode, run.stderr) == (0, "")
    with (tmp_path / "nlden-report.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["status"] != "left out"]
    counts = Counter(Path(row["source"]) for row in rows)
    assert set(counts) == {
        path for path, why in formats.survey(data_dir / name, recursive=True) if not why
    }
    for source in counts:
        own = [row for row in rows if Path(row["source"]) == source]
        for image, row in zip(read_images(source), own, strict=True):
            assert "failed" not in row["message"]
            assert provenance.read(Path(row["output"]))["verdict"] == row["verdict"] != ""
            compare(image, *read_images(row["output"]), source.name)


def compare(image, result, name):
    def long_axes(one):
        return {letter: one.length(letter) for letter in one.axes if one.length(letter) > 1}

    assert long_axes(result) == long_axes(image), name
    assert result.voxel_size() == pytest.approx(image.voxel_size(), rel=1e-6), name
    if "T" in image.steps():
        assert result.steps()["T"] == pytest.approx(image.steps()["T"]), name
    assert result.channels == image.channels, name
    before, after = (
        one.sorted("C", "Q", *"TZYXS").data.reshape(one.length("C"), -1).astype(float)
        for one in (image, result)
    )
    for raw, denoised in zip(before, after, strict=True):
        # Light crosses the cuts between tiles, which shows in an image that is nearly black.
        assert abs(denoised.sum() - raw.sum()) <= 2e-4 * (raw - raw.min()).sum(), name
        assert np.std(denoised - raw) <= np.std(raw) * (0.05 if name in NOISELESS else 1), name
        assert name in NOISELESS or np.mean(denoised != raw) > 0.01, name
