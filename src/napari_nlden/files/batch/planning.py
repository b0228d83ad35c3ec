"""Turn the files of a batch into jobs, and recognise those that are finished."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from functools import cache
from pathlib import Path

import numpy as np

from napari_nlden.compute.model import as_model
from napari_nlden.files import findings, formats, noise, provenance
from napari_nlden.files.batch.identity import Identity, source_of
from napari_nlden.files.batch.inputs import spare
from napari_nlden.files.batch.job import Job
from napari_nlden.files.batch.naming import Names
from napari_nlden.files.batch.options import Options
from napari_nlden.files.batch.report import Record
from napari_nlden.files.image import Image
from napari_nlden.files.provenance import Provenance
from napari_nlden.files.reading import open_images
from napari_nlden.files.stacking import stacks
from napari_nlden.files.stacking.series import Series
from napari_nlden.files.stamps import Stamp
from napari_nlden.files.writing import fits_png
from napari_nlden.stacks.layout import Layout
from napari_nlden.stacks.settings import Settings

_NEAREST = {"jpeg": "tiff", "npy": "tiff", "nd2": "ome-tiff", "czi": "ome-tiff", "lif": "ome-tiff"}


class Planner:
    """Names the results of one batch. ``output`` is a folder unless it is named as an image."""

    def __init__(self, sources: Sequence[Path], output: Path, options: Options) -> None:
        self._model = as_model(options.model)
        self._options = replace(options, model=self._model.name, noise=None)
        self._output = output
        stated = noise.parse(options.noise)
        references = [stated.path] if isinstance(stated, noise.Reference) and stated.path else []
        for reference in references:
            spare(reference, output)
        self.names = Names([*sources, *references])
        self._noise = noise.as_argument(stated)
        if stated is not None or options.remove_defects:
            self._check_noise(sources)
        settings = asdict(self._options)
        del settings["model"], settings["format"], settings["stack"], settings["noise"]
        if not options.assess:
            del settings["assess"]
        settings["noise_from"] = noise.as_record(stated)
        self._settings = provenance.describe(self._model, **settings)

    def _check_noise(self, sources: Sequence[Path]) -> None:
        """Refuse at once what would fail for every file: by the model, or by their channels."""
        from napari_nlden.stacks.denoiser import Denoiser  # loads numba

        count = len(self._noise) if isinstance(self._noise, tuple) else 1
        blank = np.zeros((count, 1, 1))
        defects = self._options.remove_defects
        Denoiser(
            blank, Settings(self._model, axes="CYX", noise=self._noise, remove_defects=defects)
        )
        misfit = ""
        for source in sources if count > 1 else ():
            with suppress(Exception):  # a file that cannot be read fails in its turn
                for image in (series.image for series in self.series(source)):
                    if (own := len(Layout.of(image.data.shape, image.axes).channels)) == count:
                        return
                    misfit = f"the noise is given for {count} channels, but {source} has {own}"
        if misfit:
            raise ValueError(f"{misfit}; give it for each channel, or for one that serves all")

    def series(self, source: Path) -> list[Series]:
        """Return each series of a file, under the axes that the options give."""
        return series_of(source, self._options.axes, self._options.stack)

    def jobs(self, found: Sequence[Series], subfolder: Path) -> list[Job]:
        """Return the jobs for the series of one file, or with ``stack`` of one folder."""
        if self._options.stack is not None:
            found = stacks(found, self._options.stack)
        identify = cache(Identity.of)  # the series of one file share its digest
        return [
            self._job(series, identify(*series.files), subfolder, _tag(number, len(found)))
            for number, series in enumerate(found, 1)
        ]

    def _job(self, series: Series, identity: Identity, subfolder: Path, tag: str) -> Job:
        source = series.files[0]
        image = _spaced(series.image, self._options)
        # How it was read can change with the files beside it.
        read_as = f"{image.axes} {image.data.shape} {image.steps()}"
        origin = identity.record | {"series": series.number, "as": read_as}
        record = self._settings | {
            "source": origin | ({"label": series.label} if series.label else {})
        }
        if len(series.files) > 1:
            record["stack"] = self._options.stack
        if formats.format_of(self._output):
            stem, _ = formats.split_name(self._output)
            wish = self._output.with_name(stem + tag + self._output.name[len(stem) :])
        else:
            wish = self._output / subfolder / (series.stem + self._suffix(source, image))
        # Only a file that the user named is replaced whoever wrote it.
        is_named = wish == self._output
        output = wish if is_named else self.names.claim(wish, identity)
        own_type = self._options.dtype == "input" or formats.format_of(output) == "png"
        return Job(
            files=series.files,
            series=series.label,
            image=image,
            model=self._model,
            options=self._options,
            dtype=image.data.dtype if own_type else np.dtype(np.float32),
            output=output,
            provenance=record,
            doubtful=series.doubtful,
            noise=self._noise,
            may_replace=None if is_named else identity.gave,
            stamps=tuple(map(Stamp.of, image.data.folders)),
        )

    def _suffix(self, source: Path, image: Image) -> str:
        given = formats.format_of(source) or ""
        wanted = self._options.format
        if wanted == "auto":
            wanted = _NEAREST.get(given, given)
            keeps_png = self._options.dtype == "input" and fits_png(image, image.data.dtype)
            if (wanted == "png" and not keeps_png) or (
                wanted == "ome-tiff" and image.axes.count("Q") > 1
            ):
                wanted = "tiff"
        own = source.name[len(formats.split_name(source)[0]) :]
        keeps_suffix = own and wanted == given and formats.is_writable(source)
        return own if keeps_suffix else formats.usual_suffix(wanted)


def series_of(source: Path, axes: str | None, stack: str | None) -> list[Series]:
    """Return each series of a file, under any stated axes, which may be those of its ``stack``."""

    def relabelled(image: Image) -> Image:
        if axes is None:
            return image
        is_of_stack = stack is not None and len(axes) > len(image.axes)
        return image.relabelled(axes.upper().replace(stack or "", "") if is_of_stack else axes)

    images = open_images(source)
    stem = formats.split_name(source)[0]
    found = []
    for number, image in enumerate(images, 1):
        tag = _tag(number, len(images))
        position = "" if image.place.position in stem else image.place.position
        label = (image.name or tag.removeprefix("_")) if tag else position
        found.append(Series((source,), relabelled(image), stem + tag, number, label))
    return found


def _tag(number: int, count: int) -> str:
    """Return what sets one of several results apart: ``_s01`` of ten, and nothing of one."""
    return f"_s{number:0{len(str(count))}}" if count > 1 else ""


def _spaced(image: Image, options: Options) -> Image:
    """Return the image with the spacing that the options put in place of its own."""
    given = options.spacing or {}
    per_axis = list(zip(image.axes, image.spacing, image.units, strict=True))
    return replace(
        image,
        spacing=[given.get(letter, step) for letter, step, _ in per_axis],
        units=["micrometer" if letter in given else unit for letter, _, unit in per_axis],
    )


def finished(job: Job) -> Record | None:
    """Return the row of an output that is whole, and was made from the same contents alike."""

    def making(record: Provenance) -> Provenance:
        source = source_of(record) | {"place": None}
        # Older records lack these.
        unstated = {"noise_from": "estimate", "remove_defects": False, "purpose": "view"}
        return (
            unstated
            | record
            | dict.fromkeys((*findings.KEYS, provenance.DEFINITION))
            | {"source": source}
        )

    stored = provenance.read(job.output)
    if making(stored) != making(job.provenance):
        return None
    try:
        open_images(job.output)
    except ValueError:
        return None
    said = " ".join(filter(None, (str(stored.get(key, "")) for key in ("notes", "assessment"))))
    message = f"Already made with this model and these options. {said}"
    verdict = str(stored.get("verdict", ""))
    warning = bool(stored.get("warning"))
    return job.record("skipped", message.strip(), verdict=verdict, warning=warning)
