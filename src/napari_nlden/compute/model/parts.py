"""The parts of a model: features, windows, the Wiener step, measured noise and the solver."""

import math
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any, Literal, get_args

import numpy as np

Backend = Literal["spline", "nfft3", "dense"]
Matrix = tuple[tuple[float, ...], ...]

MAX_RADIUS = 32  # no patch, filter or near window reaches further than this many pixels
MAX_PATCH = (2 * MAX_RADIUS + 1) ** 2

LIMITS = {
    "windows": -(-MAX_PATCH // 3),
    "features": MAX_PATCH,
    "support offsets": 1024,
    "filter taps": 2**16,
    "noises": 32,
}
"""The most of each that a model holds in all. The paper's model fits at any patch radius."""


def check_positive(part: object, *names: str, zero: bool = False) -> None:
    """Require finite positive fields of a frozen part, and store them as plain floats."""
    for name in names:
        value = getattr(part, name)
        number = float(value) if isinstance(value, Real) else math.nan
        if not (0 < number < math.inf or (zero and number == 0)):
            bound = "0 or more" if zero else "above 0"
            raise ValueError(f"{name} is {value!r}; it must be a finite number, {bound}")
        object.__setattr__(part, name, number)


def check_whole(part: object, name: str, low: int, high: int) -> None:
    """Require a whole-number field of a frozen part, and store it as a plain int."""
    value = getattr(part, name)
    if not isinstance(value, Integral) or not low <= int(value) <= high:
        raise ValueError(f"{name} is {value!r}; it must be a whole number from {low} to {high}")
    object.__setattr__(part, name, int(value))


def check_choice(part: object, name: str, choices: tuple[object, ...]) -> None:
    """Require a field to be one of ``choices``."""
    if (value := getattr(part, name)) not in choices:
        raise ValueError(f"{name} is {value!r}; choose from {', '.join(map(repr, choices))}")


def _freeze_matrix(part: object, name: str) -> np.ndarray:
    """Store a field as nested tuples, which compare, hash and cannot be changed."""
    try:
        values = np.array(getattr(part, name), float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be rows of numbers, all of one length") from None
    if values.size and (values.ndim != 2 or not np.isfinite(values).all()):
        raise ValueError(f"{name} must be a two-dimensional table of finite numbers")
    object.__setattr__(part, name, tuple(map(tuple, values.tolist())) if values.size else ())
    return values


def _kind(name: str) -> Any:
    """The tag that tells the kinds of feature apart in a model file."""
    return field(default=name, repr=False, kw_only=True)


@dataclass(frozen=True)
class Pixel:
    """Feature: the image's value ``dy`` rows down and ``dx`` columns right of each pixel."""

    dy: int
    dx: int
    kind: Literal["pixel"] = _kind("pixel")

    def __post_init__(self) -> None:
        check_whole(self, "dy", -MAX_RADIUS, MAX_RADIUS)
        check_whole(self, "dx", -MAX_RADIUS, MAX_RADIUS)


@dataclass(frozen=True)
class Ranked:
    """Feature: the patch pixel of this rank (0 is best) by mutual information, in each image."""

    rank: int
    kind: Literal["ranked"] = _kind("ranked")

    def __post_init__(self) -> None:
        check_whole(self, "rank", 0, MAX_PATCH - 1)


@dataclass(frozen=True)
class Component:
    """Feature: the principal component of this rank (0 is largest) of each image's patches."""

    rank: int
    kind: Literal["component"] = _kind("component")

    def __post_init__(self) -> None:
        check_whole(self, "rank", 0, MAX_PATCH - 1)


@dataclass(frozen=True)
class Filter:
    """Feature: the correlation of the image with ``image``, plus that of the pilot with ``pilot``.

    Each is a square table of taps with an odd side, or empty. The pilot is the result of the
    model's Wiener step, or the image itself where the model has none.
    """

    image: Matrix = ()
    pilot: Matrix = ()
    kind: Literal["filter"] = _kind("filter")

    def __post_init__(self) -> None:
        for name in ("image", "pilot"):
            taps = _freeze_matrix(self, name)
            side = len(taps)
            if taps.size and (taps.size != side**2 or side % 2 == 0 or side // 2 > MAX_RADIUS):
                raise ValueError(
                    f"{name} has {side}x{taps.shape[1]} taps; "
                    f"it must be square, with an odd side up to {2 * MAX_RADIUS + 1}"
                )
        if not self.image and not self.pilot:
            raise ValueError("a filter needs taps for image, for pilot or for both")


@dataclass(frozen=True)
class Position:
    """Feature: the pixel's row (``"y"``) or column (``"x"``), times ``scale``."""

    axis: Literal["y", "x"]
    scale: float = 1.0
    kind: Literal["position"] = _kind("position")

    def __post_init__(self) -> None:
        check_choice(self, "axis", ("y", "x"))
        check_positive(self, "scale")


Feature = Pixel | Ranked | Component | Filter | Position


@dataclass(frozen=True)
class Window:
    """Features that are compared together: ``weight · exp(−‖z_i − z_j‖² / (width · σ)²)``.

    Parameters
    ----------
    features
        The components of ``z``: one to three, or up to 16 in a near window.
    weight
        The window's share of the kernel, the paper's ``α``.
    width
        The window's width as a multiple of the model's ``sigma``.
    support
        Empty to compare all pixels of the image. Otherwise this is a near window, and each
        ``(dy, dx, weight)`` joins every pixel to the two at ``±(dy, dx)``.
    """

    features: tuple[Feature, ...]
    weight: float = 1.0
    width: float = 1.0
    support: tuple[tuple[int, int, float], ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "features", tuple(self.features))
        support = tuple((int(dy), int(dx), float(weight)) for dy, dx, weight in self.support)
        object.__setattr__(self, "support", support)
        check_positive(self, "weight", "width")
        if not all(isinstance(feature, Feature) for feature in self.features):
            raise ValueError("features must be Pixel, Ranked, Component, Filter or Position")
        most = 16 if support else 3
        if not 1 <= len(self.features) <= most:
            raise ValueError(f"features has {len(self.features)} entries; give 1 to {most}")
        for dy, dx, weight in support:
            if not 0 < max(abs(dy), abs(dx)) <= MAX_RADIUS or not 0 < weight < math.inf:
                raise ValueError(
                    f"support holds {(dy, dx, weight)}; an offset must reach 1 to {MAX_RADIUS} "
                    "pixels and have a finite weight above 0"
                )


# What a `Wiener` step's weights stand for; `compute.wiener.inputs` defines them.
WIENER_INPUTS = (
    "own energy",
    "energy in the nearest blocks",
    "energy at the nearest frequencies",
    "energy at the nearest frequencies, half a block away",
    "energy at a wide range of frequencies, in the nearest blocks",
    "energy in the ring",
    "block's energy at low frequencies",
    "block's energy at middle frequencies",
    "block's energy at high frequencies",
    "block's noise",
    "image's energy at the frequency",
    "image's energy in the ring",
    "image's energy at low frequencies",
    "magnitude of the frequency",
    "spectrum of the noise",
    "constant",
)


@dataclass(frozen=True)
class Wiener:
    """The MLP of the Wiener step: ``logistic(output · relu(hidden · inputs))``.

    ``hidden`` has a row of 16 weights for each unit; ``output`` has two rows, one for the
    right-hand side and one for the pilot, with a weight for each unit.
    """

    hidden: Matrix
    output: Matrix

    def __post_init__(self) -> None:
        hidden = _freeze_matrix(self, "hidden")
        output = _freeze_matrix(self, "output")
        if hidden.shape[1:] != (16,) or not 1 <= len(hidden) <= 256:
            raise ValueError(f"hidden has the shape {hidden.shape}; give 1 to 256 rows of 16")
        if output.shape != (2, len(hidden)):
            raise ValueError(f"output has the shape {output.shape}; give 2 rows of {len(hidden)}")


@dataclass(frozen=True)
class Profile:
    """A microscope's noise, as training measured it, in the units of the images that it saw.

    ``curve`` has a row for each of some rising levels: the level, the variance, and what the
    variance seemed to be without the target. Above the last level, it grows by ``gain`` a unit.
    ``spectrum`` is 16×16, like that of a `Noise`.
    """

    curve: Matrix
    gain: float
    spectrum: Matrix

    def __post_init__(self) -> None:
        curve = _freeze_matrix(self, "curve")
        spectrum = _freeze_matrix(self, "spectrum")
        check_positive(self, "gain", zero=True)
        if curve.shape[1:] != (3,) or len(curve) > 32:
            raise ValueError(f"curve has the shape {curve.shape}; give 1 to 32 rows of 3")
        if (np.diff(curve[:, 0]) <= 0).any() or (curve[:, 1:] <= 0).any():
            raise ValueError("curve must have rising levels, and variances above 0")
        if spectrum.shape != (16, 16) or (spectrum <= 0).any() or abs(spectrum.mean() - 1) > 0.01:
            raise ValueError("spectrum must be 16 rows of 16 numbers above 0, with a mean of 1")


@dataclass(frozen=True)
class Solver:
    """How a model's equation is solved.

    ``backend`` and ``tol`` are those of `anova_kernel`; the others are those of `solve`.
    """

    backend: Backend = "spline"
    tol: float = 1e-4
    preconditioner: Literal["jacobi", "l2"] | None = "jacobi"
    basis: Literal["unitary"] | None = "unitary"
    rtol: float = 1e-8
    maxiter: int = 100

    def __post_init__(self) -> None:
        check_choice(self, "backend", get_args(Backend))
        check_choice(self, "preconditioner", (None, "jacobi", "l2"))
        check_choice(self, "basis", (None, "unitary"))
        check_positive(self, "tol", "rtol")
        check_whole(self, "maxiter", 1, 100_000)
