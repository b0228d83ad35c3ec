"""Denoise layers, previews and folders."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from napari_nlden.compute.compiled.threads import Progress
from napari_nlden.compute.regions import Region
from napari_nlden.files import provenance
from napari_nlden.files.batch import denoise_files
from napari_nlden.files.dtypes import convert
from napari_nlden.files.options import Options
from napari_nlden.files.reading import read_levels
from napari_nlden.files.report import REPORT_NAME, summarise
from napari_nlden.files.writing import prepare_folder, write_image
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.inputs import is_lazy
from napari_nlden.stacks.outcome import Outcome
from napari_nlden.widgets.common.worker import Job
from napari_nlden.widgets.denoise.exchange import Denoised, Denoising
from napari_nlden.widgets.layers.arrays import as_lazy, pyramid, readable
from napari_nlden.widgets.layers.snapshot import Source

LAZY_BYTES = 2**29
"""A layer that is not in memory gets a lazy result from this size up."""

_MOST_FAILURES = 5


def _denoiser(source: Source, request: Denoising, data: Any) -> Denoiser:
    """Bind the model to a source's pixels, or to a coarser level of them."""
    image = source.image
    shrink = dict(zip(image.axes, np.divide(image.data.shape, data.shape), strict=True))
    spacing = {letter: step * shrink[letter] for letter, step in image.voxel_size().items()}
    return Denoiser(data, request.model, axes=image.axes, joint=source.joint, spacing=spacing)


def preview(
    source: Source, request: Denoising, region: Region, denoiser: Denoiser | None, job: Job
) -> tuple[Denoiser, Outcome]:
    """Denoise a region. Pass the denoiser in again to keep its noise estimate."""
    denoiser = denoiser or _denoiser(source, request, readable(source.image.data))
    outcome = denoiser.denoise(region, strength=request.strength, progress=job.progress)
    return denoiser, replace(outcome, data=_drawable(source, outcome.data))


def _drawable(source: Source, result: Any) -> Any:
    """Round 8-bit colour to 8 bits again: napari takes float colour and alpha to end at 1."""
    is_8_bit_colour = source.look["rgb"] and source.image.data.dtype == np.uint8
    return convert(result, np.dtype(np.uint8)) if is_8_bit_colour else result


def denoise_layers(
    sources: Sequence[Source],
    request: Denoising,
    arrive: Callable[[Source, Denoised | Exception], object],
    job: Job,
) -> None:
    """Post each source to ``arrive`` with its result or its error."""
    sizes = [math.prod(source.image.data.shape) + 1 for source in sources]
    edges = np.cumsum([0, *sizes]) / sum(sizes)
    for source, start, stop in zip(sources, edges, edges[1:], strict=False):
        try:
            job.post(arrive, source, _denoise(source, request, job.part(start, stop)))
        except Exception as error:
            job.post(arrive, source, error)


def _denoise(source: Source, request: Denoising, progress: Progress) -> Denoised:
    data, extra = readable(source.image.data), {}
    record = provenance.describe(
        request.model, strength=request.strength, axes=source.image.axes, joint=source.joint
    )
    if request.folder is not None:
        path = _free_path(request.folder, source.name)
        outcome, levels = _to_disk(source, request, data, path, record, progress)
        originals, extra = [data], {"path": str(path)}
    elif _is_huge(data, request):
        originals = pyramid([data, *map(readable, source.coarser)], source.image.axes)
        outcomes = []
        for level in originals:
            denoiser = _denoiser(source, request, level)
            outcomes.append(denoiser.defer(strength=request.strength, thin=True))
            progress(len(outcomes) / len(originals))
        outcome, levels = outcomes[0], [one.data for one in outcomes]
    else:
        denoiser = _denoiser(source, request, data)
        outcome = denoiser.denoise(strength=request.strength, progress=progress)
        originals, levels = [data], [outcome.data]
    noises = [noise for noise in outcome.noises if noise is not None]
    record |= extra | {
        "source": source.name,
        "converged": outcome.converged,
        "iterations": outcome.iterations,
        "residuals": list(outcome.residuals),
        "noise": [noise.describe() for noise in noises],
    }
    removed = _removed(source, originals, levels) if request.keep_removed else []
    low, high = source.look["contrast_limits"]
    limit = 3 * max((noise.sigma for noise in noises), default=0.0) or (high - low) / 4
    levels = [_drawable(source, level) for level in levels]
    return Denoised(source, outcome, levels, removed, float(limit), record)


def _result_bytes(data: Any) -> int:
    return 4 * math.prod(data.shape)


def _fills_memory(data: Any, copies: int = 1) -> bool:
    return copies * _result_bytes(data) > psutil.virtual_memory().available / 2


def _is_huge(data: Any, request: Denoising) -> bool:
    on_disk = is_lazy(data) or isinstance(data, np.memmap)
    large = on_disk and _result_bytes(data) >= LAZY_BYTES
    return large or _fills_memory(data, 1 + request.keep_removed)


def _free_path(folder: Path, name: str) -> Path:
    """Return a path for a layer's OME-Zarr at which nothing lies yet."""
    prepare_folder(folder)
    stem = re.sub(r"[^\w -]", "_", name)[:60] + " denoised"
    paths = (folder / f"{stem}{f' {n}' * (n > 1)}.ome.zarr" for n in count(1))
    return next(path for path in paths if not path.exists())


def _to_disk(
    source: Source, request: Denoising, data: Any, path: Path, record: dict, progress: Progress
) -> tuple[Outcome, list[Any]]:
    """Write the result, and return its pyramid with the axes in the layer's order again."""
    from napari_nlden.files.writers.ome_zarr import stored_order  # zarr is slow to import

    order = np.argsort(stored_order(source.image.axes)).tolist()
    outcome = _denoiser(source, request, as_lazy(data)).defer(strength=request.strength)
    write_image(
        path, replace(source.image, data=outcome.data), provenance=record, progress=progress
    )
    return outcome, [level.transpose(order) for level in read_levels(path)]


def _removed(source: Source, originals: Sequence[Any], levels: Sequence[Any]) -> list[Any]:
    if is_lazy(levels[0]):
        removed = [
            (as_lazy(original) - level).astype(np.float32)
            for original, level in zip(originals, levels, strict=False)
        ]
        removed = pyramid(removed, source.image.axes)
    else:
        with np.errstate(invalid="ignore"):  # infinite pixels
            removed = [np.subtract(np.asarray(originals[0]), levels[0], dtype=np.float32)]
    # Nothing is removed from alpha, which would make the layer transparent.
    return [level[..., :3] for level in removed] if source.look["rgb"] else removed


def denoise_folder(
    folder: Path, output: Path, options: Options, recursive: bool, job: Job
) -> tuple[str, str]:
    """Denoise a folder's files, and return a summary and its tone."""
    records = denoise_files([folder], output, options, recursive=recursive, progress=job.progress)
    failures = [record.message for record in records if record.status == "failed"]
    lines = [f"{summarise(records)}. The report is {output / REPORT_NAME}."]
    return "\n".join(lines + failures[:_MOST_FAILURES]), "error" if failures else "plain"
