"""What a result was made from, so that a later run knows it for its own."""

from dataclasses import dataclass
from pathlib import Path

from napari_nlden.files import provenance
from napari_nlden.files.provenance import Provenance


@dataclass(frozen=True)
class Identity:
    """A file, or the files of a stack, and what a result's record says of them under ``source``."""

    files: tuple[Path, ...]
    record: Provenance

    @classmethod
    def of(cls, *files: Path) -> "Identity":
        record = provenance.identify(*files)
        if len(files) > 1:
            witnesses = files[0], files[len(files) // 2], files[-1]
            record["members"] = {file.name: _contents(file) for file in witnesses}
        return cls(tuple(file.absolute() for file in files), record)

    @property
    def aliases(self) -> tuple[str, str]:
        """One text that outlasts a change to the input, and one that outlasts its move."""
        return self.record["place"], f"{self.record['name']} {self.record['contents']}"

    def gave(self, result: Path) -> bool:
        """Tell whether a file is a result of this input, which may since have changed or moved.

        A stack may also have gained frames, as when a damaged one was mended.
        """
        theirs = source_of(provenance.read(result))
        if not theirs:
            return False
        if all(theirs.get(key) == self.record[key] for key in ("name", "contents")):
            return True
        if theirs.get("place") == self.record["place"]:
            return True
        members = theirs.get("members")
        ours = {file.name: file for file in self.files}
        return (
            isinstance(members, dict)
            and len(members) > 1
            and all(name in ours and _contents(ours[name]) == it for name, it in members.items())
        )


def source_of(record: Provenance) -> Provenance:
    # A result that was saved from napari has only its layer's name there.
    return source if isinstance(source := record.get("source"), dict) else {}


def _contents(file: Path) -> str:
    return provenance.identify(file)["contents"]
