"""What a run has to tell its user. Code asks for a note's kind; the text is only for reading."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from enum import Enum, auto


class NoteKind(Enum):
    """What a note is about."""

    MASK = auto()  # the channel's values are labels, and stay as they are
    NOISE_IN_DOUBT = auto()  # its fine detail could also be noise that was smoothed
    UNLIKE_TRAINING = auto()  # its noise does not fit what the model has measured
    ALSO_REMOVED = auto()  # something besides random noise goes; the text names it, as in a list
    PATTERN_KEPT = auto()  # a fine, regular pattern went back into the result
    NOT_CONVERGED = auto()
    KERNEL_WIDTH = auto()  # the kernel's σ is outside its working range


ON_THE_NOISE = frozenset({NoteKind.MASK, NoteKind.NOISE_IN_DOUBT, NoteKind.UNLIKE_TRAINING})
ON_THE_SOLVE = frozenset({NoteKind.NOT_CONVERGED, NoteKind.KERNEL_WIDTH})


@dataclass(frozen=True)
class Note:
    """One remark, on a channel (counted from 0) or else on the whole run."""

    kind: NoteKind
    text: str
    channel: int | None = None


def texts(notes: Iterable[Note], kinds: Collection[NoteKind]) -> list[str]:
    """Return what the notes of these kinds say, each sentence once."""
    return list(dict.fromkeys(note.text for note in notes if note.kind in kinds))
