"""A model: everything that decides a result, as frozen data; and the presets."""

import os
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Literal

from napari_nlden.compute import weights
from napari_nlden.compute.model import parts, storage
from napari_nlden.compute.model.parts import Feature, Profile, Ranked, Solver, Wiener, Window
from napari_nlden.compute.model.presets import PAPER_NOISE, PAPER_SIZE, PRESETS


@dataclass(frozen=True)
class Model:
    """The windows and parameters of ``(λI + μL) u = λf``.

    Parameters
    ----------
    windows
        The terms of the kernel.
    sigma
        The kernel's width ``σ``, in ``units``.
    lam, mu
        The weights ``λ`` of the data and ``μ`` of the smoothing.
    name
        What result layers and reports call the model.
    patch_radius
        The patch that `Ranked` and `Component` features are drawn from.
    units
        What features are measured in: the ``"image"``'s own values, the standard deviation of
        its ``"noise"``, or that of the noise at each brightness (``"stabilised"``).
    padding
        What lies beyond the image's edge: ``"zero"``, or its ``"mirror"`` image.
    reference_size
        The number of pixels at which ``mu`` holds; it falls in proportion on larger images,
        whose degrees are larger. ``None`` takes ``mu`` as it stands.
    wiener
        The step that band-limits ``f`` first, if any. It is set by training.
    solver
        The back end, preconditioner and tolerances.
    spots
        How much of the light that smoothing took from small bright spots is given back; 0 leaves
        that step out.
    noises
        What training measured of the microscope's noise. An image that fits one of these is
        denoised by it, and any other by an estimate from the image alone.

    Examples
    --------
    >>> Model.paper(sigma=59.0).save("cats.json")
    >>> Model.load("cats.json").sigma, Model.preset("fast").units
    (59.0, 'stabilised')
    """

    windows: tuple[Window, ...] = field(repr=False)
    _: KW_ONLY
    sigma: float
    lam: float
    mu: float
    name: str = "custom"
    patch_radius: int = 5
    units: Literal["image", "noise", "stabilised"] = "image"
    padding: Literal["zero", "mirror"] = "zero"
    reference_size: int | None = None
    wiener: Wiener | None = field(default=None, repr=False)
    solver: Solver = field(default_factory=Solver, repr=False)
    spots: float = field(default=0.0, repr=False, metadata={"since": 2})
    noises: tuple[Profile, ...] = field(default=(), repr=False, metadata={"since": 2})

    def __post_init__(self) -> None:
        object.__setattr__(self, "windows", tuple(self.windows))
        if not self.windows or not all(isinstance(window, Window) for window in self.windows):
            raise ValueError("windows must hold at least one Window, and nothing else")
        object.__setattr__(self, "noises", tuple(self.noises))
        if not all(isinstance(profile, Profile) for profile in self.noises):
            raise ValueError("noises must hold what training measured, and nothing else")
        features = [feature for window in self.windows for feature in window.features]
        self._check_size(features)
        parts.check_positive(self, "sigma", "lam")
        parts.check_positive(self, "mu", "spots", zero=True)
        parts.check_whole(self, "patch_radius", 0, parts.MAX_RADIUS)
        parts.check_choice(self, "units", ("image", "noise", "stabilised"))
        parts.check_choice(self, "padding", ("zero", "mirror"))
        if self.reference_size is not None:
            parts.check_whole(self, "reference_size", 1, 2**40)
        if self.wiener is not None and self.units == "image":
            raise ValueError("units is 'image', but a Wiener step needs 'noise' or 'stabilised'")
        patch_size = (2 * self.patch_radius + 1) ** 2
        for feature in features:
            if isinstance(feature, Ranked | parts.Component) and feature.rank >= patch_size:
                raise ValueError(
                    f"rank is {feature.rank}, but a patch_radius of {self.patch_radius} "
                    f"gives only {patch_size} features"
                )

    def _check_size(self, features: list[Feature]) -> None:
        filters = [feature for feature in features if isinstance(feature, parts.Filter)]
        counts = {
            "windows": len(self.windows),
            "features": len(features),
            "support offsets": sum(len(window.support) for window in self.windows),
            "filter taps": sum(len(item.image) ** 2 + len(item.pilot) ** 2 for item in filters),
            "noises": len(self.noises),
        }
        for name, most in parts.LIMITS.items():
            if counts[name] > most:
                raise ValueError(f"the model has {counts[name]:,} {name}; keep at most {most:,}")

    @classmethod
    def paper(
        cls, sigma: float = 40.0, lam: float = 7.48, mu: float = 0.01, patch_radius: int = 5
    ) -> "Model":
        """Return the paper's model, literally: the image's own units, and zero padding.

        Parameters
        ----------
        sigma, lam, mu, patch_radius
            ``σ``, ``λ``, ``μ`` and ``ρ``; by default those of the paper's cats.

        Returns
        -------
        Model
            Its patch pixels are ranked by mutual information in each image, three to a window.
        """
        shell = cls((Window((Ranked(0),)),), sigma=sigma, lam=lam, mu=mu, patch_radius=patch_radius)
        windows = group([Ranked(rank) for rank in range((2 * shell.patch_radius + 1) ** 2)])
        return cls(windows, sigma=sigma, lam=lam, mu=mu, name="paper", patch_radius=patch_radius)

    @classmethod
    def preset(cls, name: str) -> "Model":
        """Return the preset ``name``: "auto", "fast", "global", "paper", "paper-literal"."""
        return _preset(name)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Model":
        """Return the model in the file at ``path``; a `ValueError` names a field that is wrong."""
        return storage.load(cls, path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to ``path`` as JSON, whole or not at all."""
        storage.save(self, path)


ModelLike = Model | str | os.PathLike[str]


@cache
def _preset(name: str) -> Model:
    if name not in PRESETS:
        raise ValueError(f"there is no preset {name!r}; choose from {', '.join(PRESETS)}")
    if name == "paper-literal":
        return replace(Model.paper(), name=name)
    if name != "paper":
        path = weights.FOLDER / f"{name}.json"
        model = Model.load(path)
        weights.check_inputs(path, input_names(model))
        return model
    model = Model.paper(sigma=Model.paper().sigma / PAPER_NOISE)
    return replace(model, units="noise", reference_size=PAPER_SIZE, solver=parts.Solver(rtol=1e-5))


def input_names(model: Model) -> weights.InputNames:
    """Return the names of what a model's learned numbers weigh, as its card has them."""
    return {"Wiener step": parts.WIENER_INPUTS} if model.wiener else {"filters": ("image",)}


def as_model(model: ModelLike) -> Model:
    """Return the model that a preset's name, a path or a `Model` stands for."""
    if isinstance(model, Model):
        return model
    if not isinstance(model, str | os.PathLike):
        raise TypeError(f"model is a {type(model).__name__}; give a preset, a Model or a path")
    if isinstance(model, str) and model in PRESETS:
        return _preset(model)
    if isinstance(model, str) and not Path(model).suffix and not Path(model).exists():
        raise ValueError(f"model {model!r} is neither a preset ({', '.join(PRESETS)}) nor a file")
    return Model.load(model)


def group(features: Sequence[Feature]) -> tuple[Window, ...]:
    """Put features into windows of three, in order, with equal weights that sum to one."""
    starts = range(0, len(features), 3)
    return tuple(Window(tuple(features[at : at + 3]), weight=1 / len(starts)) for at in starts)
