"""What is found out about a finished result. No failure here may cost that result."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from napari_nlden.compute.compiled import threads
from napari_nlden.compute.notes import ON_THE_NOISE, Note, NoteKind, texts
from napari_nlden.compute.regions import Region
from napari_nlden.files.errors import one_line
from napari_nlden.files.provenance import Provenance
from napari_nlden.stacks.settings import Strength

if TYPE_CHECKING:
    from napari_nlden.stacks.denoiser import Denoiser
    from napari_nlden.stacks.outcome import Outcome

KEYS = ("notes", "verdict", "warning", "also_removed", "steps", "assessment", "tested")
"""What a result's record holds beside how it was made."""


@dataclass
class Findings:
    """The notes on a result, its verdict, and whether to look before trusting it."""

    notes: list[str] = field(default_factory=list)
    verdict: str = ""
    warning: bool = False
    also_removed: list[list[str]] = field(default_factory=list)
    steps: list[str] = field(default_factory=list)
    assessment: str = ""
    tested: str = ""  # the end of the assessment, which says what was tested

    @contextmanager
    def attempt(self, task: str) -> Iterator[None]:
        """Turn an error inside the block into a note and a warning. A cancel still passes."""
        try:
            yield
        except Exception as error:
            threads.checkpoint()  # a watcher that has cancelled does so again
            self.notes.append(f"The result is complete, but {task} failed ({one_line(error)}).")
            self.warning = True

    def judge(
        self,
        denoiser: "Denoiser",
        outcome: "Outcome",
        strength: Strength,
        region: Region | None = None,
    ) -> None:
        """Add the verdict on the result of a region, and what the run has said of its channels."""
        from napari_nlden.stacks.verdict import judge  # loads numba

        quoted: tuple[Note, ...] = ()
        has_run = any(denoiser.strengths(strength))
        with self.attempt("judging it"):
            self.steps = denoiser.steps() if has_run else []
            verdict = judge(denoiser, outcome.data, strength=strength, region=region)
            self.verdict = verdict.line
            quoted = verdict.notes
            self.warning |= bool(verdict.warning)
        self.notes += texts((note for note in outcome.notes if note not in quoted), ON_THE_NOISE)
        self.notes += texts(outcome.notes, [NoteKind.PATTERN_KEPT])
        for number in range(len(outcome.noises) if has_run else 0):
            own = (note for note in outcome.notes if note.channel == number)
            self.also_removed.append(texts(own, [NoteKind.ALSO_REMOVED]))

    @property
    def message(self) -> str:
        return " ".join(filter(None, self.notes))

    def record(self) -> Provenance:
        return {key: getattr(self, key) for key in KEYS} | {"notes": self.message}
