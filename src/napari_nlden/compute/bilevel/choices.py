"""What can be learned in a model, and what is learned by default."""

from collections.abc import Iterable

from napari_nlden.compute.model import Model
from napari_nlden.compute.model.parameters import GROUPS
from napari_nlden.compute.model.parts import Component, Filter

LEARNABLE = GROUPS


def is_local(model: Model) -> bool:
    """Say whether the model can learn from crops: it has a near window and follows the noise."""
    return model.units != "image" and any(window.support for window in model.windows)


def learnable(model: Model) -> tuple[str, ...]:
    """Return the groups of parameters that this model has."""
    features = (feature for window in model.windows for feature in window.features)
    has_filters = any(isinstance(feature, Filter | Component) for feature in features)
    return tuple(name for name in LEARNABLE if name != "filters" or has_filters)


def default_learn(model: Model) -> tuple[str, ...]:
    """Return what suits the model: ``λ`` alone for a literal one, as in the paper."""
    if is_local(model):
        return learnable(model)
    return ("lam",) if model.units == "image" else ("lam", "sigma")


def check_learn(model: Model, learn: str | Iterable[str] | None) -> tuple[str, ...]:
    """Return the caller's choice in the order of `LEARNABLE`, or say what is wrong with it."""
    if learn is None:
        return default_learn(model)
    names = [learn] if isinstance(learn, str) else list(learn)
    offered = learnable(model)
    advice = f"choose from {', '.join(offered)}"
    if not names:
        raise ValueError(f"learn is empty; {advice}")
    for name in names:
        if name not in LEARNABLE:
            raise ValueError(f"learn holds {name!r}; {advice}")
        if name not in offered:
            raise ValueError(
                f"the model {model.name!r} has no filters to learn; {advice}, "
                "or start from 'global' or 'auto'"
            )
    return tuple(name for name in offered if name in names)
