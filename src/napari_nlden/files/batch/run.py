"""Denoise files and folders."""

import threading
import uuid
from bisect import insort
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from napari_nlden import atomic, paths
from napari_nlden.compute.compiled import limits, threads
from napari_nlden.compute.compiled.progress import Progress, Tracker
from napari_nlden.files import cluster, formats
from napari_nlden.files.batch import processes
from napari_nlden.files.batch.inputs import check_output, collect
from napari_nlden.files.batch.job import Job
from napari_nlden.files.batch.options import Options
from napari_nlden.files.batch.planning import Planner, finished
from napari_nlden.files.batch.report import REPORT_NAME, Record, write_report
from napari_nlden.files.errors import NoImageError, one_line
from napari_nlden.files.reading import stands_for
from napari_nlden.files.stacking.numbering import grouped
from napari_nlden.files.stacking.series import Series
from napari_nlden.files.writing import prepare_folder
from napari_nlden.paths import PathLike

# Another process costs as much as some 30 small images, so one is started for each so many.
_WORTH_A_PROCESS = 64
_Task = tuple[Job, Progress]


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

    One image or stack may go to an ``output`` that is named as an image; there is then no report.
    One failure does not stop the rest, and finished results are skipped. With an active dask
    client, its workers take small series whole and large ones by the tile.

    Returns
    -------
    list of Record
        One for each series, and one for whatever else the folders hold. ``on_record`` sees each
        as soon as it is known, possibly on another thread.
    """
    options = options or Options()
    named = [path for given in inputs for path in stands_for(formats.local_path(given))]
    output = paths.as_written(formats.local_path(output))
    sources, left_out = collect(named, output, recursive=recursive)
    check_output(named, sources, output, options, recursive)
    tracker = Tracker(progress)
    with threads.limit(workers), threads.watch(tracker.poll):  # it may estimate a reference's noise
        planner = Planner(list(sources), output, options)
    is_folder = formats.format_of(output) is None
    prepare_folder(output if is_folder else output.parent)
    if is_folder:
        atomic.check_length(output / REPORT_NAME)
    records: list[Record] = []

    turns = {source: turn for turn, source in enumerate([*sources, *left_out])}
    lock = threading.Lock()

    def note(record: Record) -> None:
        with lock:
            insort(records, record, key=lambda one: (turns[one.source], one.output or Path()))
            if on_record is not None:
                on_record(record)

    try:
        for path, reason in left_out.items():
            note(Record(path, None, "left out", reason))
        with threads.limit(workers):
            by_folder = options.stack is not None
            tasks = _plan(sources, named, by_folder, planner, tracker, note)
            _run(tasks, len(sources), tracker, note)
    except BaseException as error:
        tracker.cancel(error)
        if is_folder and records:
            with suppress(OSError):  # the reason for stopping matters more
                write_report(output / REPORT_NAME, list(records))  # a thread may still add one
        raise
    finally:
        planner.names.release()
    if is_folder:
        write_report(output / REPORT_NAME, records)
    tracker.finish()
    return records


def _plan(
    sources: dict[Path, Path],
    named: list[Path],
    by_folder: bool,
    planner: Planner,
    tracker: Tracker,
    note: Callable[[Record], None],
) -> Iterator[_Task]:
    """Yield the jobs that are still to do, each with its share of the progress."""

    @contextmanager
    def blaming(source: Path) -> Iterator[None]:
        tracker.poll()
        try:
            yield
        except Exception as error:
            stray = isinstance(error, NoImageError) and source not in named
            note(Record(source, None, "left out" if stray else "failed", one_line(error)))

    for group in grouped(sources, lambda source: source.parent if by_folder else source):
        found: list[Series] = []
        jobs: list[Job] = []
        for source in group:
            with blaming(source):
                found += planner.series(source)
        with blaming(group[0]):
            jobs = planner.jobs(found, sources[group[0]])
        share = len(group) / len(sources)
        if not jobs:
            tracker.part(share)(1.0)
        size = sum(job.image.data.nbytes for job in jobs)
        for job in jobs:
            advance = tracker.part((job.image.data.nbytes / size if size else 1.0) * share)
            if record := finished(job):
                note(record)
                advance(1.0)
            else:
                yield job, advance


def _run(
    tasks: Iterator[_Task], files: int, tracker: Tracker, note: Callable[[Record], None]
) -> None:
    def run_here(task: _Task) -> None:
        job, advance = task
        note(job.run(advance))
        advance(1.0)

    client = cluster.active_client()
    futures: list[Any] = []
    sent: dict[Any, _Task] = {}
    small: list[_Task] = []
    for job, advance in tasks:
        if client is not None and not job.lazy:
            # A worker's working folder is not ours.
            remote = replace(job, output=job.output.absolute())
            futures.append(client.submit(remote.run, key=f"nlden-file-{uuid.uuid4().hex}"))
            sent[futures[-1].key] = job, advance
        elif not job.small:
            run_here((job, advance))
        else:
            small.append((job, advance))
            if len(small) == _WORTH_A_PROCESS:
                run_here(small.pop(0))  # so that the others find the compiled code on disk
                for task in _stream(chain(small, tasks), max(files, len(small) + 1), tracker, note):
                    run_here(task)
                small = []
    threads.map_parallel(run_here, small)
    for future in cluster.completed(client, futures, tracker.poll) if futures else ():
        job, advance = sent[future.key]
        note(_outcome(job, future))
        advance(1.0)


def _stream(
    tasks: Iterator[_Task], count: int, tracker: Tracker, note: Callable[[Record], None]
) -> list[_Task]:
    """Run about so many small jobs on threads that hand them to processes; return the large."""
    lock = threading.Lock()
    large = []
    workers = threads.worker_count()
    by_memory = limits.free_memory() // 2 // processes.BYTES
    others = min(workers - 1, count // _WORTH_A_PROCESS, by_memory)

    def drain(turn: int) -> None:
        process = None
        may_start = 0 < turn <= others and processes.are_possible()
        try:
            while True:
                tracker.poll()
                with lock:  # planning the next job overlaps the others' work
                    if (task := next(tasks, None)) is None:
                        return
                job, advance = task
                if not job.small:
                    large.append(task)
                    continue
                if may_start:
                    may_start = False
                    with suppress(Exception):  # whatever prevents it, this thread can do the work
                        process = processes.Process(job)
                note((process and process.run(job, tracker.poll)) or job.run(advance))
                advance(1.0)
        except BaseException as error:
            tracker.cancel(error)
            raise
        finally:
            if process is not None:
                process.close()

    threads.map_parallel(drain, range(workers))
    return large


def _outcome(job: Job, future: Any) -> Record:
    try:
        record = future.result()
    except Exception as error:  # every worker that tried it died, or lacks this package
        return job.record("failed", one_line(error))
    return replace(record, output=record.output and job.output)
