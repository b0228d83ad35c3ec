"""Noisy arrays and their targets, paired and checked before any work."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from napari_nlden.stacks.axes import Spacing, axes_from_labels, is_named
from napari_nlden.stacks.inputs import Array, as_image
from napari_nlden.stacks.layout import Layout


@dataclass(frozen=True, eq=False)
class Pair:
    """A noisy array and its target, if it has one, with the names that messages call them by."""

    name: str
    noisy: Array
    target: Array | None = None
    axes: str | None = None
    target_name: str | None = None
    spacing: Spacing | None = None

    def checked(self) -> "Pair":
        """Return the pair with arrays and axes that are fit for use, or say what is wrong."""
        noisy, axes = self._check(self.noisy, self.name, self.axes, self.spacing)
        if self.target is None:
            return replace(self, noisy=noisy, axes=axes)
        target_name = self.target_name or f"the target of {self.name}"
        target, _ = self._check(self.target, target_name, None, None)
        if noisy.shape != target.shape:
            sizes = ["x".join(map(str, array.shape)) for array in (noisy, target)]
            raise ValueError(
                f"{self.name} is {sizes[0]} but {target_name} is {sizes[1]}; "
                "pairs must have one shape"
            )
        return Pair(self.name, noisy, target, axes, target_name, self.spacing)

    @staticmethod
    def _check(
        image: Array, name: str, axes: str | None, spacing: Spacing | None
    ) -> tuple[Array, str]:
        try:
            names = getattr(image, "dims", ())
            image = as_image(image)
            if axes is None and is_named(names):
                axes = axes_from_labels(names, image.shape)
            return image, Layout.of(image.shape, axes, spacing=spacing).axes
        except (TypeError, ValueError) as error:
            raise type(error)(f"{name}: {error}") from None


def pair_up(
    noisy: Any, targets: Any, names: tuple[str, str], axes: str | None, spacing: Spacing | None
) -> list[Pair]:
    """Pair two lists of arrays in order; ``names`` are what messages call the lists."""
    images = _listed(noisy, names[0])
    truths = [None] * len(images) if targets is None else _listed(targets, names[1])
    if len(images) != len(truths):
        raise ValueError(
            f"{names[0]} holds {len(images)} images but {names[1]} holds {len(truths)}; "
            "give one target for each noisy image"
        )
    return [
        Pair(f"{names[0]}[{index}]", image, truths[index], axes, f"{names[1]}[{index}]", spacing)
        for index, image in enumerate(images)
    ]


def _listed(images: Any, name: str) -> list[Any]:
    if hasattr(images, "shape"):
        return [images]
    if isinstance(images, str) or not isinstance(images, Iterable):
        raise TypeError(f"{name} is a {type(images).__name__}; give a list of arrays")
    return list(images)
