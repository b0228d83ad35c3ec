"""What to tell a user whose batch did not join the axes that they may have meant."""

from collections.abc import Iterator, Sequence

from napari_nlden.compute.model import as_model
from napari_nlden.compute.purposes import Purpose
from napari_nlden.files.batch.options import Options
from napari_nlden.files.batch.report import Record
from napari_nlden.files.formats import split_name
from napari_nlden.files.stacking.numbering import Name
from napari_nlden.stacks.axes import WherePresent

_AXES = {"T": "time", "Z": "depth", "Q": "unnamed"}
_FEWEST_PLANES = 3


def _long_axes(record: Record) -> set[str]:
    sizes = zip(record.axes, record.shape.split("x"), strict=True)
    return {letter for letter, size in sizes if size != "1"}


def _without(records: Sequence[Record], options: Options, letters: str) -> str:
    """Say which images have none of these axes, as far as those were to be joined."""
    asked = [letter for letter in letters if letter in (options.joint or "").upper()]
    flat = [one for one in records if one.output is not None and _long_axes(one).isdisjoint(asked)]
    if not asked or not flat:
        return ""
    name = flat[0].source.name
    axes = " or ".join(_AXES[letter] for letter in asked)
    who = f"{len(flat)} images, such as {name}, have" if len(flat) > 1 else f"{name} has"
    return f"{who} no {axes} axis to join."


def on_stacking(records: Sequence[Record]) -> str:
    """Say so if planes were denoised one by one whose names count frames or slices."""
    planes = [one for one in records if one.output is not None and _long_axes(one) <= set("YXCS")]
    counted = []
    for record in planes:
        name = Name.of(split_name(record.source)[0])
        if {"T", "Z"} & set(map(name.meaning, range(len(name.numbers)))):
            counted.append(record.source.name)
    if len(set(counted)) < _FEWEST_PLANES:
        return ""
    return f"{len(counted)} files, such as {counted[0]}, are named like the planes of a stack."


def on_joining(records: Sequence[Record], options: Options) -> Iterator[str]:
    """Yield advice in the words of the command line."""
    if options.purpose == Purpose.RATIO:  # which never joins planes
        return
    # Stored settings name all axes that may be joined, and not those that these files should have.
    for letter in () if isinstance(options.joint, WherePresent) else _AXES:
        if not (sentence := _without(records, options, letter)):
            continue
        if letter != "Q" and options.stack is None:
            sentence += (
                f" If each file is one step along it, give their folder with --stack {letter}."
            )
        yield (
            f"{sentence} If a file holds that axis, name it, as in --axes {letter}YX; "
            f"or else leave {letter} out of --joint."
        )
    done = [_long_axes(record) for record in records if record.status == "done"]
    if "T" in (options.joint or "").upper() or not any("T" in axes for axes in done):
        return
    from napari_nlden.compute.footprint import reach  # loads numba

    if reach(as_model(options.model)) is not None:
        joint = "TZYX" if any("Z" in axes for axes in done) else "TYX"
        yield (
            f"Frames were denoised one by one. --joint {joint} uses them together, which often "
            "leaves several dB less noise, but dims brief events."
        )
