"""The models that ship with the package, and the ways a caller may name a model."""

import os
from dataclasses import replace
from functools import cache
from pathlib import Path

from napari_nlden.compute.model import Model
from napari_nlden.compute.parts import Solver

PRESETS = ("auto", "fast", "global", "paper")
ModelLike = Model | str | os.PathLike[str]

_FOLDER = Path(__file__).parents[1] / "models"
# The paper's parameters were learned on images with this much noise, and of about this size.
_PAPER_NOISE = 31.6
_PAPER_SIZE = 8500


@cache
def preset(name: str) -> Model:
    """Return the preset of this name."""
    if name not in PRESETS:
        raise ValueError(f"there is no preset {name!r}; choose from {', '.join(PRESETS)}")
    if name != "paper":
        return Model.load(_FOLDER / f"{name}.json")
    literal = Model.paper()
    return replace(
        literal,
        sigma=literal.sigma / _PAPER_NOISE,
        units="noise",
        reference_size=_PAPER_SIZE,
        solver=Solver(rtol=1e-5),
    )


def as_model(model: ModelLike) -> Model:
    """Return the model that a preset's name, a path or a `Model` stands for."""
    if isinstance(model, Model):
        return model
    if not isinstance(model, str | os.PathLike):
        raise TypeError(f"model is a {type(model).__name__}; give a preset, a Model or a path")
    if isinstance(model, str) and model in PRESETS:
        return preset(model)
    if isinstance(model, str) and not Path(model).suffix and not Path(model).exists():
        raise ValueError(f"model {model!r} is neither a preset ({', '.join(PRESETS)}) nor a file")
    return Model.load(model)
