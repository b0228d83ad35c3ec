"""The learned files that ship with the package, each with a card that says where it came from.

The card of ``joining.npz`` is ``joining.card.json``. It names the inputs that the weights were
trained on, so code that gives others is refused. `recipes.runs` writes it.
"""

import json
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parents[1] / "models"

Weights = Mapping[str, np.ndarray]
InputNames = Mapping[str, Sequence[str]]
"""The names of a network's inputs, in their order, for each group of them."""


def card_of(path: Path) -> Path:
    return path.with_suffix(".card.json")


def check_inputs(path: Path, inputs: InputNames) -> None:
    """Raise ``ValueError`` unless the file was trained on inputs of these names."""
    card = json.loads(card_of(path).read_text("utf-8"))
    for group in {**card["inputs"], **inputs}:
        pairs = zip_longest(
            card["inputs"].get(group, ()), inputs.get(group, ()), fillvalue="nothing"
        )
        for place, (trained, given) in enumerate(pairs):
            if trained != given:
                raise ValueError(
                    f"{path.name} does not fit its inputs: at {group}[{place}] its card names "
                    f"{trained!r}, but the code gives {given!r}; restore the inputs, or train "
                    "again with `make weights`"
                )


def load(path: Path, inputs: InputNames) -> Weights:
    """Read a network's arrays, for the inputs of these names."""
    check_inputs(path, inputs)
    with np.load(path) as stored:
        return dict(stored)
