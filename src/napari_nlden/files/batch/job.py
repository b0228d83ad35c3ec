"""Denoise one series of a file, or one stack of files, into one result."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_nlden.compute.compiled import threads
from napari_nlden.compute.compiled.progress import Progress, Tracker
from napari_nlden.compute.model import Model
from napari_nlden.compute.notes import ON_THE_SOLVE, texts
from napari_nlden.files.batch.options import Options
from napari_nlden.files.batch.report import Record, Status
from napari_nlden.files.dtypes import convert, rounding_note
from napari_nlden.files.errors import one_line
from napari_nlden.files.findings import Findings
from napari_nlden.files.image import Image
from napari_nlden.files.provenance import Provenance
from napari_nlden.files.reading import IN_MEMORY_BYTES, load
from napari_nlden.files.stamps import Stamp
from napari_nlden.files.writing import check_writable, write_image
from napari_nlden.stacks.axes import WherePresent
from napari_nlden.stacks.inputs import alpha_note, middle
from napari_nlden.stacks.settings import Settings

if TYPE_CHECKING:
    from napari_nlden.stacks.denoiser import Denoiser
    from napari_nlden.stacks.noise import NoiseLike

# Up to this size and this need for memory, whole jobs share the cores better than their pieces do.
_SMALL_PIXELS = 2**20
_SMALL_BYTES = 2**28


@dataclass(frozen=True, eq=False)
class Job:
    """All that is needed to make one result, here or on another machine."""

    files: tuple[Path, ...]
    series: str
    image: Image
    model: Model
    options: Options
    dtype: np.dtype
    output: Path
    provenance: Provenance
    doubtful: bool = False
    noise: "NoiseLike" = None
    # Tells whether a file at the output may go; ``None`` if any may, as the user has named it.
    may_replace: Callable[[Path], bool] | None = None
    # Of the chunks of Zarr arrays, which are too many to check at every read as a file is.
    stamps: tuple[Stamp, ...] = ()

    @property
    def lazy(self) -> bool:
        """Whether the series is too large to be read at once."""
        return self.image.data.nbytes > IN_MEMORY_BYTES

    @property
    def small(self) -> bool:
        """Whether the job may run beside others, on a thread of its own."""
        from napari_nlden.compute.footprint import bytes_per_pixel

        pixels = math.prod(self.image.data.shape)
        return (
            not self.lazy
            and pixels <= _SMALL_PIXELS
            and pixels * bytes_per_pixel(self.model) <= _SMALL_BYTES
        )

    def record(
        self,
        status: Status,
        message: str = "",
        *,
        noise: str = "",
        verdict: str = "",
        warning: bool = False,
    ) -> Record:
        """Return the job's row of the report."""
        return Record(
            source=self.files[0],
            output=None if status == "failed" else self.output,
            status=status,
            message=message,
            series=self.series,
            axes=self.image.axes,
            shape="x".join(map(str, self.image.data.shape)),
            model=self.model.name,
            noise=noise,
            verdict=verdict,
            warning=warning,
            further_sources=self.files[1:],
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

    def warm_up(self) -> None:
        """Load the code that the job needs."""
        from napari_nlden.stacks.denoiser import Denoiser

        Denoiser(np.random.default_rng(0).random((32, 32)), Settings(self.model)).denoise()

    def _denoise(self, tracker: Tracker) -> Record:
        # Only now: a rerun that skips all never needs numba.
        from napari_nlden.stacks.assessment import assess_with
        from napari_nlden.stacks.denoiser import Denoiser

        check_writable(self.output, self.image, self.dtype)
        image = load(self.image, lazy=self.lazy)
        strength = self.options.strength
        denoiser = Denoiser(image.data, self._settings())
        # A lazy result is computed while it is written.
        act, share = (
            (partial(denoiser.defer, room=0), 0.03) if self.lazy else (denoiser.denoise, 0.95)
        )
        outcome = act(strength=strength, progress=tracker.part(share))
        complaints = texts(outcome.notes, ON_THE_SOLVE)
        findings = Findings([*image.notes, *complaints], warning=self.doubtful)
        noise = ""
        with threads.watch(tracker.poll):
            findings.judge(denoiser, outcome, strength)
            with findings.attempt("writing its notes"):
                noise = " ".join(f"{one.sigma:.4g}" for one in outcome.noises if one is not None)
                findings.notes.extend(self._remarks(denoiser, outcome.data))
            with findings.attempt("testing it with artificial spots"):
                if self.options.assess:
                    found = assess_with(denoiser, strength)
                    findings.assessment, findings.tested = found.sentence, found.tested
        result = replace(image, data=convert(outcome.data, self.dtype))
        record = self.provenance | findings.record()
        write_image(
            self.output,
            result,
            provenance=record,
            progress=tracker.part(1 - share),
            last_check=self._check_nothing_changed,
        )
        said = f"{findings.message} {findings.assessment}".strip()
        return self.record(
            "done", said, noise=noise, verdict=findings.verdict, warning=findings.warning
        )

    def _settings(self) -> Settings:
        joint = self.options.joint
        return Settings(
            self.model,
            axes=self.image.axes,
            joint=joint and WherePresent(joint),
            spacing=self.image.voxel_size(),
            noise=self.noise,
            remove_defects=self.options.remove_defects,
            purpose=self.options.purpose,
        )

    def _check_nothing_changed(self) -> None:
        for stamp in self.stamps:
            stamp.check()
        if self.may_replace and self.output.exists() and not self.may_replace(self.output):
            raise ValueError(f"another file was put at {self.output} meanwhile; repeat the run")

    def _remarks(self, denoiser: "Denoiser", result: Any) -> Iterator[str]:
        """Say where the result may not be what the user expects."""
        axes = self.image.axes
        shape = self.image.data.shape
        if self.dtype.kind != "f" and not self.lazy:
            yield rounding_note(result, self.dtype, axes, denoiser.image)
        elif self.dtype.kind != "f":
            for region in (middle(shape, axes, along) for along in (0.5, 0.1, 0.9)):
                part = denoiser.denoise(region, strength=self.options.strength).data
                if note := rounding_note(part, self.dtype, axes, self.image.data[region]):
                    yield note
                    break
        if self.options.axes is not None:
            return
        yield alpha_note(denoiser.image, axes)
        unnamed = any(key == "Q" and length > 1 for key, length in zip(axes, shape, strict=True))
        if unnamed and "Q" not in (self.options.joint or "").upper():
            yield (
                "The file does not name its axes, so its planes were denoised one by one; "
                "give axes such as ZYX for a volume, or TYX for a movie."
            )
