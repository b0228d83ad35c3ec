"""What every recipe shares: its options, the state that it resumes from, and its card."""

import argparse
import hashlib
import json
import pickle
import shutil
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

from napari_nlden import atomic, paths
from napari_nlden.compute import weights
from recipes import data

SEED = 0
_BUILD = data.ROOT / "build"
_CODE = (
    "recipes",
    "src/napari_nlden/compute",
    "src/napari_nlden/stacks",
    "src/napari_nlden/samples",
)

Result = TypeVar("Result")


def parser(description: str | None) -> argparse.ArgumentParser:
    """Return a parser with the options of every recipe."""
    result = data.parser(description)
    result.add_argument("--output", type=Path, default=_BUILD / "trained", help="a folder")
    return result


class Run:
    """One run of a recipe, which reads the training files of some folders of the data.

    What it has finished is kept under ``build``, and a run that was stopped goes on from there,
    unless the code or the data have changed.
    """

    def __init__(self, name: str, arguments: argparse.Namespace, folders: Sequence[str]) -> None:
        self.quick: bool = arguments.quick
        self.output: Path = arguments.output
        is_true_run = data.DATA is not None and not self.quick
        if not is_true_run and paths.resolved(self.output) == paths.resolved(weights.FOLDER):
            sys.exit("only a full run on the real data may write into the package; set NLDEN_DATA")
        self._card = {
            "command": f"python -m recipes.{name}" + " --quick" * self.quick,
            "seed": SEED,
            "commit": _commit(),
            "data": data.describe(folders),
        }
        identity = _digest(
            json.dumps([self._card["command"], self._card["data"]]).encode(), *_code()
        )
        self._state = _BUILD / "unfinished" / f"{name}-{identity}"

    def stage(self, name: str, make: Callable[[], Result]) -> Result:
        """Return what ``make`` returns, or has returned in a run that was stopped."""
        path = self._state / f"{name}.pickle"
        if path.exists():
            return pickle.loads(path.read_bytes())
        result = make()
        with atomic.replacing(path, precious=False) as draft:
            draft.write_bytes(pickle.dumps(result))
        return result

    def write(
        self,
        name: str,
        save: Callable[[Path], object],
        inputs: weights.InputNames,
        scores: Mapping[str, float],
    ) -> None:
        """Have ``save`` write the file of this name, and put its card beside it."""
        path = self.output / name
        with atomic.replacing(path) as draft:
            save(draft)
        card = self._card | {
            "sha256": hashlib.sha256(path.read_bytes()).hexdigest(),
            "validation": {what: round(float(score), 3) for what, score in scores.items()},
            "inputs": inputs,
        }
        text = json.dumps(card, indent=1, ensure_ascii=False)
        atomic.write_text(weights.card_of(path), text + "\n")
        print(
            f"Wrote {path}", *(f"{score:8.3f}  {what}" for what, score in scores.items()), sep="\n"
        )

    def finish(self) -> None:
        """Forget the stages."""
        shutil.rmtree(self._state, ignore_errors=True)


def _code() -> list[bytes]:
    files = (path for folder in _CODE for path in sorted((data.ROOT / folder).rglob("*.py")))
    return [path.read_bytes() for path in files]


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:12]


def _commit() -> str:
    """Return the commit of the checkout, and say so if the code differs from it."""

    def git(*arguments: str) -> str:
        return subprocess.check_output(["git", *arguments], cwd=data.ROOT, text=True).strip()

    try:
        changed = git("status", "--porcelain", "--", *_CODE)
        return git("rev-parse", "--short", "HEAD") + ", with changes" * bool(changed)
    except (OSError, subprocess.CalledProcessError):
        return "unknown"
