"""Denoise one series of a file into one result."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from napari_nlden.compute.compiled.threads import Progress
from napari_nlden.compute.model import Model
from napari_nlden.files.batch.options import Options
from napari_nlden.files.batch.report import Record
from napari_nlden.files.dtypes import convert
from napari_nlden.files.errors import one_line
from napari_nlden.files.image import Image
from napari_nlden.files.provenance import Provenance
from napari_nlden.files.reading import IN_MEMORY_BYTES, load
from napari_nlden.files.writing import check_writable, write_image
from napari_nlden.stacks.progress import Tracker


@dataclass(frozen=True, eq=False)
class Job:
    """All that is needed to make one result, here or on another machine."""

    source: Path
    series: str
    image: Image
    model: Model
    options: Options
    dtype: np.dtype
    output: Path
    provenance: Provenance

    @property
    def lazy(self) -> bool:
        """Whether the series is too large to be read at once."""
        return self.image.data.nbytes > IN_MEMORY_BYTES

    def record(self, status: str, message: str = "", **rest: object) -> Record:
        """Return this job's row of the report."""
        return Record(
            self.source,
            None if status == "failed" else self.output,
            status,  # type: ignore[arg-type]
            message,
            series=self.series,
            axes=self.image.axes,
            shape="x".join(map(str, self.image.data.shape)),
            model=self.model.name,
            **rest,  # type: ignore[arg-type]
        )

    def run(self, progress: Progress | None = None) -> Record:
        """Make the result. A failure is reported; only what ``progress`` raises is raised."""
        start = time.perf_counter()
        tracker = Tracker(progress)
        try:
            record = self._denoise(tracker)
        except Exception as error:
            tracker.poll()
            record = self.record("failed", one_line(error))
        return replace(record, seconds=time.perf_counter() - start)

    def _denoise(self, tracker: Tracker) -> Record:
        from napari_nlden.stacks.denoising import run  # a rerun that skips all never needs numba

        check_writable(self.output, self.image, self.dtype)
        image = load(self.image, lazy=self.lazy)
        joint = self.options.joint
        if joint is not None:
            joint = "".join(letter for letter in joint.upper() if letter in image.axes)
        # A lazy result is computed while it is written.
        share = 0.03 if self.lazy else 0.95
        outcome = run(
            image.data,
            self.model,
            axes=image.axes,
            joint=joint,
            spacing=image.voxel_size(),
            strength=self.options.strength,
            progress=tracker.part(share),
        )
        result = replace(image, data=convert(outcome.data, self.dtype))
        write_image(
            self.output, result, provenance=self.provenance, progress=tracker.part(1 - share)
        )
        sigmas = [noise.sigma for noise in outcome.noises if noise is not None]
        notes = " ".join([*outcome.warnings, *self._remarks(sigmas)])
        return self.record("done", notes, noise=" ".join(f"{sigma:.4g}" for sigma in sigmas))

    def _remarks(self, sigmas: list[float]) -> Iterator[str]:
        """Say where the result may not be what the user expects."""
        if quiet := [str(number) for number, sigma in enumerate(sigmas, 1) if sigma == 0]:
            where = "" if len(quiet) == len(sigmas) else f" in channel {', '.join(quiet)}"
            yield f"No noise was found{where}, so it is unchanged."
        per_axis = zip(self.image.axes, self.image.data.shape, strict=True)
        unnamed = any(letter == "Q" and length > 1 for letter, length in per_axis)
        if unnamed and self.options.axes is None and "Q" not in (self.options.joint or "").upper():
            yield (
                "The file does not name its axes, so its planes were denoised one by one; "
                "for a volume, give axes such as ZYX."
            )
