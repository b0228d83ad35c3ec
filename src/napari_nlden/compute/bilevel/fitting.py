"""The entry point to training: choose the optimiser that suits a model, and run it."""

from collections.abc import Collection, Sequence

from napari_nlden.compute.bilevel.choices import is_local
from napari_nlden.compute.bilevel.loss import Example, Report
from napari_nlden.compute.bilevel.search import search
from napari_nlden.compute.bilevel.tuning import tune
from napari_nlden.compute.features.values import resolve_windows
from napari_nlden.compute.model import Model


def needs_whole_planes(model: Model) -> bool:
    """Say whether the model's parameters depend on the size of a plane."""
    return not is_local(model) and model.reference_size is None


def optimise(
    model: Model, learn: Collection[str], channels: Sequence[Sequence[Example]], report: Report
) -> None:
    """Train on the examples of each channel, and ``report`` each best model so far."""
    examples = [example for channel in channels for example in channel]
    if "filters" in learn:  # principal components become filters of their own
        model = resolve_windows(model, examples[0].image)
    if is_local(model):
        tune(model, learn, channels, report)
    else:
        search(model, learn, examples, report)
