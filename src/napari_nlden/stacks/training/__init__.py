"""Train a model on whole arrays."""

from napari_nlden.compute.bilevel.report import Fit, Score
from napari_nlden.stacks.training.pairing import Pair
from napari_nlden.stacks.training.trainer import Trainer, train

__all__ = ["Fit", "Pair", "Score", "Trainer", "train"]
