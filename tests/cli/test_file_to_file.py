"""Generated images of every kind go through the command at its defaults."""

import csv
from pathlib import Path

import numpy as np
import pytest
import tifffile
from helpers import read_images

from napari_nlden.cli import main
from napari_nlden.files import provenance

TYPES = [f"{kind}{size}" for kind in "ui" for size in (1, 2, 4, 8)] + ["f2", "f4", "f8"]
FLAWS = ["none", "one saturated pixel", "saturated", "clipped", "blank", "NaN"]
AXES = ["YX", "ZYX", "TYX", "CYX", "ZCYX", "TZYX", "TCYX", "TZCYX"]


def generated(shape, dtype, flaw, seed):
    """Return a noisy ramp along the last axis, with a flaw."""
    rng = np.random.default_rng(seed)
    values = rng.poisson(np.linspace(20, 70, shape[-1]), shape).astype(dtype)
    top = np.iinfo(dtype).max if values.dtype.kind != "f" else 255
    if flaw == "one saturated pixel":
        values.flat[rng.integers(values.size)] = top
    elif flaw == "saturated":
        values[..., -3:] = top
    elif flaw == "clipped":
        values = values.clip(25, 65)
    elif flaw == "blank":
        values[...] = top if rng.integers(2) else 0
    elif flaw == "NaN" and values.dtype.kind == "f":
        values[rng.random(shape) < 0.02] = np.nan
    return values


def run(values, axes, suffix, folder):
    """Denoise one file into a folder; return the exit status and its row of the report."""
    source = folder / f"image{suffix}"
    if suffix == ".npy":
        np.save(source, values)
    else:
        tifffile.imwrite(source, values, photometric="minisblack", metadata={"axes": axes})
    status = main(["denoise", str(source), "-o", str(folder / "out"), "-q"])
    with (folder / "out" / "nlden-report.csv").open(encoding="utf-8-sig", newline="") as file:
        (row,) = csv.DictReader(file)
    return status, row


@pytest.mark.parametrize("flaw", FLAWS)
@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("draw", range(2))
def test_any_image_gets_a_result_and_a_verdict(tmp_path, dtype, flaw, draw):
    rng = np.random.default_rng([TYPES.index(dtype), FLAWS.index(flaw), draw])
    axes, plane = str(rng.choice(AXES)), rng.integers(24, 49, 2)
    values = generated((*rng.integers(1, 4, len(axes) - 2), *plane), dtype, flaw, rng)
    status, row = run(values, axes, rng.choice([".tif", ".npy"]), tmp_path)
    assert (status, row["status"]) == (0, "done"), row["message"]
    assert "failed" not in row["message"]
    assert provenance.read(Path(row["output"]))["verdict"] == row["verdict"] != ""
    (image,) = read_images(row["output"])
    assert (image.data.dtype, image.data.size) == (np.float32, values.size)
    result, raw = image.data.reshape(values.shape).astype(float), values.astype("f4").astype(float)
    np.testing.assert_array_equal(np.isnan(result), np.isnan(raw))
    assert np.nansum(result) == pytest.approx(np.nansum(raw), rel=1e-3)
    if flaw == "blank":
        np.testing.assert_array_equal(result, raw)
    elif flaw in ("none", "NaN"):
        ramp = np.linspace(20, 70, plane[1])
        assert np.nanstd(result - ramp) < 0.7 * np.nanstd(raw - ramp)
    elif flaw == "saturated":
        assert "is saturated" in row["verdict"]


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (40, 1), (2, 2), (3, 1, 1)])
@pytest.mark.parametrize("flaw", ["none", "one saturated pixel"])
def test_a_tiny_image_gets_a_result(tmp_path, shape, flaw):
    values = generated(shape, "u1", flaw, 0)
    status, row = run(values, "ZYX"[-len(shape) :], ".tif", tmp_path)
    assert (status, "failed" in row["message"]) == (0, False), row["message"]
    assert tifffile.imread(row["output"]).sum() == pytest.approx(values.sum(), rel=1e-3)


@pytest.mark.parametrize("dtype", TYPES)
def test_one_axis_is_refused_by_its_cause(tmp_path, dtype):
    status, row = run(generated((40,), dtype, "none", 0), "X", ".npy", tmp_path)
    assert (status, row["output"]) == (1, "")
    assert "it holds no image" in row["message"]
