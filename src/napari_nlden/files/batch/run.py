"""Denoise files and folders."""

import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_nlden.compute.compiled import threads
from napari_nlden.compute.compiled.threads import Progress
from napari_nlden.files import cluster, formats
from napari_nlden.files.batch.job import Job
from napari_nlden.files.batch.naming import collect
from napari_nlden.files.batch.options import Options
from napari_nlden.files.batch.planning import Planner, is_finished
from napari_nlden.files.batch.report import REPORT_NAME, Record, write_report
from napari_nlden.files.errors import one_line
from napari_nlden.files.formats import PathLike
from napari_nlden.files.writing import prepare_folder, writable_format
from napari_nlden.stacks.progress import Tracker

_OTHER_FORMATS = (".bmp", ".gif", ".h5", ".jpeg", ".jpg", ".npy")


def denoise_files(
    inputs: Sequence[PathLike],
    output: PathLike,
    options: Options | None = None,
    *,
    recursive: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
    on_record: Callable[[Record], object] | None = None,
) -> list[Record]:
    """Denoise images, and folders of them, into a folder with a CSV report.

    A single image may go to an ``output`` that is named as an image; there is then no report.
    One failure does not stop the rest, and finished results are skipped. With an active dask
    client, its workers take small series whole and large ones by the tile.

    Returns
    -------
    list of Record
        One for each series. ``on_record`` sees each as soon as it is known.
    """
    options = options or Options()
    paths, output = [formats.local_path(path) for path in inputs], formats.local_path(output)
    sources = collect(paths, output, recursive=recursive)
    _check_output(paths, output, options)
    planner = Planner(list(sources), output, options)
    is_folder = formats.format_of(output) is None
    prepare_folder(output if is_folder else output.parent)
    records: list[Record] = []

    def note(record: Record) -> None:
        records.append(record)
        if on_record is not None:
            on_record(record)

    tracker = Tracker(progress)
    try:
        with threads.limit(workers):
            _run(sources, planner, tracker, note)
    except BaseException:
        if is_folder and records:
            with suppress(OSError):  # the reason for stopping matters more
                write_report(output / REPORT_NAME, records)
        raise
    if is_folder:
        write_report(output / REPORT_NAME, records)
    tracker.finish()
    return records


def _check_output(inputs: list[Path], output: Path, options: Options) -> None:
    # A folder's name may have a dot in it, but hardly one of these endings.
    if formats.format_of(output) is None and output.suffix.lower() not in _OTHER_FORMATS:
        if output.is_file():
            raise ValueError(f"{output} is a file; give a folder, or a name that ends in .tif")
        return
    format = writable_format(output)
    if len(inputs) > 1 or formats.is_folder(inputs[0]):
        raise ValueError(f"{output} is named as one image; give a folder for several results")
    if options.format not in ("auto", format):
        raise ValueError(f"{output.name} is not named as {options.format}; change one of the two")


def _run(
    sources: dict[Path, Path], planner: Planner, tracker: Tracker, note: Callable[[Record], None]
) -> None:
    client = cluster.active_client()
    futures: list[Any] = []
    sent: dict[Any, tuple[Job, Progress]] = {}
    for source, subfolder in sources.items():
        tracker.poll()
        try:
            jobs = planner.jobs(source, subfolder)
        except Exception as error:
            note(Record(source, None, "failed", one_line(error)))
            tracker.part(1 / len(sources))(1.0)
            continue
        size = sum(job.image.data.nbytes for job in jobs)
        for job in jobs:
            advance = tracker.part((job.image.data.nbytes / size if size else 1.0) / len(sources))
            if is_finished(job):
                note(job.record("skipped", "Already made with this model and these options."))
            elif client is None or job.lazy:
                note(job.run(advance))
            else:
                # A worker's working folder is not ours.
                remote = replace(job, output=job.output.absolute())
                futures.append(client.submit(remote.run, key=f"nlden-file-{uuid.uuid4().hex}"))
                sent[futures[-1].key] = job, advance
                continue
            advance(1.0)
    for future in cluster.completed(client, futures, tracker.poll) if futures else ():
        job, advance = sent[future.key]
        note(_outcome(job, future))
        advance(1.0)


def _outcome(job: Job, future: Any) -> Record:
    try:
        record = future.result()
    except Exception as error:  # every worker that tried it died, or lacks this package
        return job.record("failed", one_line(error))
    return replace(record, output=record.output and job.output)
