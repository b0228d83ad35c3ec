"""What a verdict can find, and how it says that in one line."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from napari_nlden.compute.model import Model
from napari_nlden.compute.notes import Note

# Shares of a channel's pixels.
_SATURATED = 1e-4  # from this on, saturation is mentioned
_TOO_SATURATED = 0.05  # above this, it is a warning


class Finding(Enum):
    """What a channel shows, the gravest first."""

    STRUCTURE = "what was removed holds structure"
    OVERSTATED = "more was removed than the noise that the image shows"
    SPECIMEN = "what was removed looks like part of the specimen"
    LEFT = "much of the noise was left"
    # This one, UNTOUCHED and SHARED are read from a setting, and not measured.
    LOW_STRENGTH = "the strength is set so low that it keeps much of any noise"
    NONE = "no noise was found, so nothing was removed"
    UNTOUCHED = "the strength is 0, so nothing was removed"
    SMALL = "there are too few pixels to judge"
    SHARED = "all channels were smoothed alike, which keeps their ratios and blurs each"
    LITTLE = "there is little noise to remove"
    NOISE = "what was removed looks like noise alone"


_HARMLESS = {Finding.UNTOUCHED, Finding.SMALL, Finding.SHARED, Finding.LITTLE, Finding.NOISE}


class Reading(NamedTuple):
    """What was measured on one channel."""

    finding: Finding | None  # a mask has only its note
    saturated: float  # the share of its pixels
    notes: tuple[Note, ...] = ()
    joined_in_vain: bool = False


@dataclass(frozen=True)
class Verdict:
    """A judgement of one result."""

    line: str  # what was found and what to try next, as plain text
    warning: bool = False  # whether the user should look before trusting the result
    findings: frozenset[Finding] = frozenset()  # of all channels
    notes: tuple[Note, ...] = ()  # those of the channels' notes that the line quotes


def in_words(readings: dict[int, Reading], strengths: Sequence[float], model: Model) -> Verdict:
    """Put the channels' readings into one line."""
    findings = frozenset(one.finding for one in readings.values() if one.finding is not None)
    notes = tuple(note for reading in readings.values() for note in reading.notes)
    sentences = []
    for clause, numbers in _clauses(readings, strengths, model).items():
        if numbers == list(readings):
            sentences.append(clause[0].upper() + clause[1:])
        else:
            sentences.append(f"In {_named(numbers)}, {clause}")

    worst = max(readings, key=lambda number: readings[number].saturated)
    saturated = readings[worst].saturated
    if saturated >= _SATURATED:
        percent = float(f"{100 * saturated:.2g}")
        where = _named([worst]) if len(readings) > 1 else "the image"
        advice = "; do not measure there, and expose less" if saturated > _TOO_SATURATED else ""
        sentences.append(f"{percent:g}% of {where} is saturated{advice}.")
    elif findings:
        sentences.append("No saturation was seen.")

    doubtful = findings - _HARMLESS
    warning = bool(doubtful or notes) or saturated > _TOO_SATURATED
    return Verdict(" ".join(sentences), warning, findings, notes)


def _clauses(
    readings: dict[int, Reading], strengths: Sequence[float], model: Model
) -> dict[str, list[int]]:
    """Return each thing that there is to say, the gravest first, with the channels it holds for."""
    clauses: dict[str, list[int]] = defaultdict(list)
    for finding in Finding:
        for number, reading in readings.items():
            if reading.finding is finding:
                clauses[finding.value + _advice(finding, strengths[number], model)].append(number)
    for number, reading in readings.items():
        for note in reading.notes:
            clauses[note.text[0].lower() + note.text[1:]].append(number)
    for number, reading in readings.items():
        if reading.joined_in_vain:
            clauses["joining gained next to nothing over plane by plane."].append(number)
    return clauses


def _named(numbers: list[int]) -> str:
    noun = "channels" if len(numbers) > 1 else "channel"
    return f"{noun} {', '.join(str(number + 1) for number in numbers)}"


def _advice(finding: Finding, strength: float, model: Model) -> str:
    """Return what to try next, as the end of a sentence."""
    other = "train a model on such images" if model.name == "auto" else 'try the model "auto"'
    if finding is Finding.SPECIMEN and strength <= 1 and model.units != "image":
        return "; state the noise as raw and white, or give its standard deviation."
    if finding in (Finding.STRUCTURE, Finding.SPECIMEN):
        return "; lower the strength." if strength > 1 else f"; lower the strength, or {other}."
    if finding is Finding.OVERSTATED:
        return "; check the noise that you stated, or let it be estimated."
    if finding in (Finding.LEFT, Finding.LOW_STRENGTH):
        return "; raise the strength." if strength < 1 else f"; raise the strength, or {other}."
    if finding is Finding.NONE:
        return "; if it looks noisy, denoise the raw file."
    return "."
