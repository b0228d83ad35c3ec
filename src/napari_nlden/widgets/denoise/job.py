"""Denoise layers, previews and folders."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import count, product
from pathlib import Path
from typing import Any

import numpy as np

from napari_nlden.compute.compiled import limits, threads
from napari_nlden.compute.compiled.progress import Progress
from napari_nlden.compute.regions import Region
from napari_nlden.files.batch import advice
from napari_nlden.files.batch.options import Options
from napari_nlden.files.batch.report import Record, summarise
from napari_nlden.files.batch.run import denoise_files
from napari_nlden.files.dtypes import convert
from napari_nlden.files.findings import Findings
from napari_nlden.files.image import Image
from napari_nlden.files.provenance import Provenance
from napari_nlden.files.reading import read_levels
from napari_nlden.files.review.entries import Entry
from napari_nlden.files.stacking.numbering import grouped
from napari_nlden.files.writing import prepare_folder, write_image
from napari_nlden.stacks.assessment import Assessment, assess_with, of_channel
from napari_nlden.stacks.inputs import is_lazy
from napari_nlden.stacks.outcome import Outcome
from napari_nlden.stacks.recovery import KEPT, NAMES, Recovery
from napari_nlden.stacks.settings import Strength
from napari_nlden.stacks.timing import estimate_seconds
from napari_nlden.widgets.common.charts import Chart, Curve
from napari_nlden.widgets.common.worker import Job
from napari_nlden.widgets.denoise.binding import Bound
from napari_nlden.widgets.denoise.binding import bind as bind
from napari_nlden.widgets.denoise.exchange import Denoised, Denoising
from napari_nlden.widgets.denoise.recording import record_of
from napari_nlden.widgets.layers import records
from napari_nlden.widgets.layers.areas import Area
from napari_nlden.widgets.layers.arrays import as_lazy, pyramid, readable
from napari_nlden.widgets.layers.snapshot import Source

LAZY_BYTES = 2**29  # a layer that is not in memory gets a lazy result from this size up
_VIEWER_ROOM = 2**32  # bytes of finished tiles that a lazy layer keeps
_MOST_FAILURES = 5
_MOST_LAZY_FRAMES = 200
_TRACE_PIXELS = 2**24  # that are read at once


def preview(
    bound: Bound, region: Region, strength: Strength, progress: Progress
) -> tuple[Region, Outcome]:
    """Denoise a region, and the frames that come with it where they are joined."""
    region = bound.widen(region)
    return region, bound.denoise(region, strength, progress)


def judge_preview(bound: Bound, region: Region, outcome: Outcome, strength: Strength) -> Provenance:
    """Return the verdict and the notes on a preview, as a result's record has them."""
    findings = Findings()
    findings.judge(bound.denoiser, outcome, strength, bound.in_all_channels(region))
    return findings.record()


def estimate(sources: Sequence[Source], request: Denoising, job: Job) -> float:
    """Return about how many seconds these layers will take."""
    seconds, known = 0.0, dict[object, float]()
    for at, source in enumerate(sources):
        kind = source.image.data.shape, source.image.axes, str(source.region), source.strength
        if kind not in known:  # a batch has many alike
            bound = bind(source, request)
            region = bound.in_all_channels(source.region)
            known[kind] = estimate_seconds(bound.denoiser, request.strength_of(source), region)
        seconds += known[kind]
        job.progress((at + 1) / len(sources))
    return seconds


def check(
    sources: Sequence[Source], request: Denoising, size: float, job: Job
) -> list[tuple[Assessment, dict[str, Chart]]]:
    """Return the assessment of each layer, and a chart for each of its channels."""
    found = []
    for at, source in enumerate(sources):
        bound = bind(source, request)
        one = assess_with(
            bound.denoiser,
            request.strength_of(source),
            size=size,
            region=bound.in_all_channels(source.region),
            progress=job.part(at / len(sources), (at + 1) / len(sources)),
        )
        one = one if bound.number is None else of_channel(one, bound.number)
        channels = grouped(one.curves, lambda curve: curve.channel)
        names = [f"{source.name}, channel {curves[0].channel + 1}" for curves in channels]
        names = names if names[1:] else [source.name] * len(names)
        found.append((one, dict(zip(names, map(_chart, names, channels), strict=True))))
    return found


def _chart(name: str, recoveries: Sequence[Recovery]) -> Chart:
    curves = [
        Curve(NAMES[one.kind], one.heights, 100 * one.kept, 100 * one.scatter, colour)
        for colour, one in enumerate(recoveries)
    ]
    labels = "height above background, counts", "intensity kept, %"
    return Chart(
        f"Test signals in {name}", *labels, curves, True, level=100 * KEPT, y_range=(0, 115)
    )


def traces(
    arrays: Sequence[Any],
    axes: str,
    plane: Sequence[int],
    frame: int,
    areas: Sequence[Area],
    job: Job,
) -> tuple[range, np.ndarray]:
    """Return some frames, and the means in them, shaped (areas, arrays, frames).

    ``plane`` has the index along each further axis. A lazy result gives the frames near ``frame``.
    """
    arrays = list(map(readable, arrays))
    length = arrays[-1].shape[axes.index("T")]
    count = length if isinstance(arrays[-1], np.ndarray) else min(length, _MOST_LAZY_FRAMES)
    first = min(max(frame - count // 2, 0), length - count)
    means = np.empty((len(areas), len(arrays), count))
    for (number, area), (which, array) in product(enumerate(areas), enumerate(arrays)):
        mask = area.mask()
        for start, stop in threads.spans(count, max(_TRACE_PIXELS // mask.size, 1)):
            job.check()
            spans = {"T": slice(first + start, first + stop), "Y": area.rows, "X": area.columns}
            spans["S"] = slice(0, 3)  # the mean of the colours
            per_axis = zip(axes, [*plane, 0], strict=False)
            block = _computed(array[tuple(spans.get(x, slice(at, at + 1)) for x, at in per_axis)])
            block = np.moveaxis(block, list(map(axes.index, "YXT")), (0, 1, 2))[mask]
            values = np.ma.masked_invalid(np.moveaxis(block, 1, 0).reshape(stop - start, -1))
            means[number, which, start:stop] = np.ma.filled(
                values.mean(axis=1, dtype=float), np.nan
            )
    return range(first, first + count), means


def drawable(source: Source, result: Any) -> Any:
    """Round 8-bit colour to 8 bits again: napari takes float colour and alpha to end at 1."""
    return convert(result, np.dtype(np.uint8)) if source.is_8_bit_colour else result


def denoise_layers(
    sources: Mapping[Source, Sequence[int]],
    request: Denoising,
    arrive: Callable[[Source, Denoised | Exception], object],
    job: Job,
) -> None:
    """Post each source to ``arrive`` with its result or its error.

    Each comes with the pixel that the sliders point at.
    """
    sizes = [math.prod(source.image.data.shape) + 1 for source in sources]
    edges = np.cumsum([0, *sizes]) / sum(sizes)
    for source, start, stop in zip(sources, edges, edges[1:], strict=False):
        try:
            result = _denoise(source, request, job.part(start, stop))
            is_lazy_and_whole = is_lazy(result.outcome.data) and source.region is None
            if is_lazy_and_whole and request.folder is None and len(source.joint) > 2:
                _compute_ahead(source, result.levels[-1], sources[source])
            job.post(arrive, source, result)
        except Exception as error:
            job.post(arrive, source, error)


def _compute_ahead(source: Source, level: Any, pixel: Sequence[int]) -> None:
    """Compute the plane that is shown first. Its tiles are kept, so the window need not wait."""
    per_axis = zip(source.image.axes, pixel, source.image.data.shape, level.shape, strict=False)
    key = tuple(
        slice(None) if letter in "YX" else min(max(at * length // full, 0), length - 1)
        for letter, at, full, length in per_axis
    )
    _computed(level[key])


def _computed(data: Any) -> np.ndarray:
    """Return an array's values; a lazy one's are computed on this thread, which hears a cancel."""
    return np.asarray(data.compute(scheduler="synchronous") if is_lazy(data) else data)


def _denoise(source: Source, request: Denoising, progress: Progress) -> Denoised:
    data, region = readable(source.image.data), source.region
    strength = request.strength_of(source)
    originals = [data[region] if region else data]
    if request.folder is not None:
        bound = bind(source, request, lambda one: as_lazy(readable(one.image.data)))
        outcome = bound.defer(strength, room=0)
    elif _is_huge(originals[0], request, "T" in source.joint):
        originals = originals if region else _levels(source)
        bound = bind(source, request, lambda one: _levels(one)[0])
        outcome = bound.defer(strength, _VIEWER_ROOM)
    else:
        bound = bind(source, request)
        outcome = bound.denoise(region, strength, progress)
    levels = [outcome.data]
    if region and is_lazy(outcome.data):
        outcome = replace(outcome, data=outcome.data[region])
        levels = pyramid([outcome.data], source.image.axes)
    record = record_of(source, request, bound, outcome)
    unstated = replace(request, noise=None)  # a coarser level has other noise than the stated
    while len(levels) < len(originals):
        progress(len(levels) / len(originals))
        coarser = bind(source, unstated, lambda one: _levels(one)[len(levels)])
        levels.append(coarser.defer(strength, _VIEWER_ROOM).data)
    if request.folder is not None:
        path = _free_path(request.folder, source.name)
        levels = _to_disk(source.image.cropped(region, outcome.data), path, record, progress)
        record["path"] = str(path)
    noises = [noise for noise in outcome.noises if noise is not None]
    removed = _removed(source, originals, levels) if request.keep_removed else []
    low, high = source.look["contrast_limits"]
    limit = 3 * max((noise.sigma for noise in noises), default=0.0) or (high - low) / 4
    levels = [drawable(source, level) for level in levels]
    return Denoised(source, outcome, levels, removed, float(limit), record)


def _levels(source: Source) -> list[Any]:
    return pyramid(list(map(readable, (source.image.data, *source.coarser))), source.image.axes)


def _is_huge(data: Any, request: Denoising, joins_time: bool) -> bool:
    size = 4 * math.prod(data.shape)
    on_disk = is_lazy(data) or isinstance(data, np.memmap)
    # One frame of a joined time-lapse costs a whole tile, too long for a viewer to wait.
    large = on_disk and not joins_time and size >= LAZY_BYTES
    layers = 2 if request.keep_removed else 1
    return large or layers * size > limits.free_memory() / 2


def _free_path(folder: Path, name: str) -> Path:
    """Return a path for a layer's OME-Zarr at which nothing lies yet."""
    prepare_folder(folder)
    stem = re.sub(r"[^\w -]", "_", name)[:60] + " denoised"
    paths = (folder / f"{stem}{f' {n}' if n > 1 else ''}.ome.zarr" for n in count(1))
    return next(path for path in paths if not path.exists())


def _to_disk(image: Image, path: Path, record: Provenance, progress: Progress) -> list[Any]:
    """Write a result, and return its pyramid with the axes in the layer's order again."""
    from napari_nlden.files.writers.ome_zarr import stored_order  # zarr is slow to import

    order = np.argsort(stored_order(image.axes)).tolist()
    write_image(path, image, provenance=records.portable(record), progress=progress)
    return [level.lazy().transpose(order) for level in read_levels(path)]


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
    folder: Path, output: Path, options: Options, recursive: bool, failures: list[str], job: Job
) -> tuple[str, list[Entry]]:
    """Denoise a folder's files, and return a summary and entries. ``failures`` fills meanwhile."""

    def note(record: Record) -> None:
        if record.status == "failed" and len(failures) < _MOST_FAILURES:
            failures.append(record.failure(short=True))

    rows = denoise_files(
        [folder], output, options, recursive=recursive, progress=job.progress, on_record=note
    )
    summary = f"{summarise(rows)}."
    if options.stack is None and (hint := advice.on_stacking(rows)):
        summary += f" {hint} To join them, say so under Files."
    return summary, list(map(Entry.of_record, rows))
