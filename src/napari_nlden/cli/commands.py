"""What ``nlden denoise`` and ``nlden train`` do. Each returns its exit status."""

import glob
import logging
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import fields, replace
from pathlib import Path

from tqdm import tqdm

from napari_nlden import atomic, paths
from napari_nlden.compute.compiled import threads
from napari_nlden.compute.compiled.progress import Progress
from napari_nlden.files import cluster, formats, settings_file
from napari_nlden.files.batch.advice import on_joining
from napari_nlden.files.batch.options import Options
from napari_nlden.files.batch.report import Record, latest_report, summarise
from napari_nlden.files.batch.run import denoise_files
from napari_nlden.files.pairs import read_pairs
from napari_nlden.files.review import page
from napari_nlden.files.review.entries import Entry
from napari_nlden.files.writing import check_model_path, prepare_folder

# What tifffile logs about a damaged file, our own error says.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


def denoise(arguments: Namespace) -> int:
    options = _options(arguments)
    output = paths.as_written(formats.local_path(arguments.output))
    if arguments.html:
        page.check_path(formats.local_path(arguments.html))
    if arguments.save_settings:
        settings_file.check_path(formats.local_path(arguments.save_settings))
    has_report = formats.format_of(output) is None

    def tell(record: Record) -> None:
        name = f"{record.source} ({record.series})" if record.series else str(record.source)
        if record.status == "failed":
            tqdm.write(f"nlden: {record.failure()}", file=sys.stderr)
        elif record.status == "left out" and not arguments.quiet:
            tqdm.write(f"left out: {name}  {record.message}")
        elif not arguments.quiet:
            verdict = record.verdict if record.warning or not has_report else ""
            said = f"{record.message} {verdict}".strip()
            tqdm.write(f"{record.status}: {name} -> {record.output}  {said}".rstrip())

    connection = cluster.connect(arguments.scheduler) if arguments.scheduler else nullcontext()
    with connection, _bar("Denoising", arguments.quiet) as progress:
        records = denoise_files(
            [path for given in arguments.inputs for path in _expand(given)],
            output,
            options,
            recursive=arguments.recursive,
            workers=arguments.workers,
            progress=progress,
            on_record=tell,
        )
    if arguments.save_settings:
        settings_file.write(Path(arguments.save_settings), options)
    if arguments.html:
        with _bar("Writing the page", arguments.quiet) as progress:
            page.write(Path(arguments.html), list(map(Entry.of_record, records)), progress)
    for sentence in () if arguments.quiet else on_joining(records, options):
        print(sentence)
    if not arguments.quiet and has_report:
        print(f"{summarise(records)}; see {latest_report(output)}")
    return int(any(record.status == "failed" for record in records))


def _options(arguments: Namespace) -> Options:
    """Return the options that are given, over those of any settings file."""
    given = {field.name: getattr(arguments, field.name) for field in fields(Options)}
    stored = Options()
    if arguments.settings:
        stored, notes, missing = settings_file.read(arguments.settings, model=arguments.model)
        if missing and arguments.noise is None:
            raise FileNotFoundError(missing)
        for note in notes:
            print(f"nlden: {note}", file=sys.stderr)
    return replace(stored, **{name: value for name, value in given.items() if value is not None})


def train(arguments: Namespace) -> int:
    from napari_nlden.stacks.training import Trainer

    output = paths.as_written(formats.local_path(arguments.output))
    check_model_path(output)
    model = arguments.model or "auto"
    if paths.same(output, model):
        raise ValueError(
            f"{output} is the model to start from; save the new one under another name"
        )
    pairs = read_pairs(arguments.noisy, arguments.targets, arguments.axes)
    held_out = []
    if arguments.validation:
        noisy, targets = arguments.validation
        held_out = read_pairs(noisy, targets, arguments.axes)
    trainer = Trainer(pairs, model, arguments.learn, held_out)
    prepare_folder(output.parent)
    atomic.check_length(output)
    with threads.limit(arguments.workers), _bar("Training", arguments.quiet) as progress:
        fit = trainer.run(progress)
    fit.model.save(output)
    if not arguments.quiet:
        print(f"{fit}\nSaved {output}")
    return 0


def _expand(pattern: str) -> list[str]:
    """Return what a wildcard matches, since the shells of Windows leave that to the program."""
    matches = [] if Path(pattern).exists() else sorted(glob.glob(pattern))  # noqa: PTH207
    return matches or [pattern]


@contextmanager
def _bar(label: str, quiet: bool) -> Iterator[Progress]:
    """Yield a callback whose bar appears once work is under way, so an early error stands alone."""
    bar = None

    def advance(fraction: float) -> None:
        nonlocal bar
        if bar is None and 0 < fraction < 1:
            bar = tqdm(
                desc=label,
                total=1.0,
                bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
                mininterval=0.2 if sys.stderr.isatty() else 30,  # spare a log file
                miniters=0,
                smoothing=0,
                disable=quiet,
            )
        if bar is not None:
            bar.update(fraction - bar.n)

    try:
        yield advance
    finally:
        if bar is not None:
            bar.close()
