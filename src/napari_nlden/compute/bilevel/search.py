"""The paper's optimisers, on whole images: Brent's method for ``λ``, L-BFGS-B for more."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import optimize

from napari_nlden.compute.bilevel.loss import Error, Example, Report, mean_log
from napari_nlden.compute.compiled import threads
from napari_nlden.compute.footprint import bytes_per_pixel
from napari_nlden.compute.model import Model
from napari_nlden.compute.model.parameters import pack, unpack

LAM_RANGE = (1e-9, 1e9)

_FACTOR = 1000.0  # other positive numbers stay within this factor of where they start
_LAM_TOLERANCE = 3e-3  # of log λ
_SHIFT = 1000.0  # is added to log λ for Brent's method
_KEPT_BYTES = 2**30  # of kernels, between trials of λ
# Solves are this exact whatever the model asks: enough for a line search, and no more.
_RTOL_RANGE = (1e-5, 1e-4)


class _Objective:
    """The logarithm of the loss over all examples, which reports the best model it has met."""

    def __init__(self, model: Model, examples: Sequence[Example], report: Report) -> None:
        self._errors = [Error(example) for example in examples]
        self._solver = replace(model.solver, rtol=float(np.clip(model.solver.rtol, *_RTOL_RANGE)))
        self._report = report
        self._calls = 0
        # An example with a probe is solved twice.
        pixels = sum(item.image.size * (1 if item.probe is None else 2) for item in examples)
        self._kernels_fit = pixels * bytes_per_pixel(model) <= _KEPT_BYTES
        self.best = model
        self.lowest = math.inf
        self.expected_calls = 1

    def __call__(self, model: Model, learn: Collection[str] = ()) -> tuple[float, np.ndarray]:
        trial = replace(model, solver=self._solver)
        keep = self._kernels_fit and not learn
        found = threads.map_parallel(
            lambda error: error(trial, learn, keep_kernels=keep), self._errors
        )
        if model.units == "image":  # the paper's loss, in which every pixel counts alike
            shares = [error.count for error in self._errors]
            errors, gradients = zip(*found, strict=True)
            found = [(np.average(errors, weights=shares), np.average(gradients, 0, shares))]
        loss, gradient = mean_log(found)
        if loss < self.lowest:
            self.best = model
            self.lowest = loss
        if self.lowest == math.inf:
            raise ValueError("the model's error on these pairs is 0 or not finite; use other pairs")
        self._calls += 1
        done = 1 - math.exp(-2 * self._calls / self.expected_calls)
        self._report(done, math.exp(self.lowest), self.best)
        # A failed trial must look worse than any other, yet finite, for the search to turn back.
        return (loss if math.isfinite(loss) else self.lowest + 100), gradient


def search(
    model: Model,
    learn: Collection[str],
    examples: Sequence[Example],
    report: Report,
    iterations: int = 50,
) -> None:
    """Minimise the loss over whole examples, and ``report`` the best model after each trial."""
    objective = _Objective(model, examples, report)
    objective.expected_calls = iterations if "weights" in learn or "filters" in learn else 12
    # Brent's tolerance is relative to its variable, which so must stay well away from zero.
    by_lam = cache(lambda x: objective(replace(model, lam=model.lam * math.exp(x - _SHIFT)))[0])
    # Far from the best λ the loss is flat, so L-BFGS-B too starts from inside a bracket.
    limits = np.log(LAM_RANGE) - math.log(model.lam) + _SHIFT
    bracket = _bracket(by_lam, _SHIFT, *limits) if "lam" in learn else None
    if set(learn) == {"lam"}:
        if bracket is not None:
            optimize.minimize_scalar(by_lam, bracket, options={"xtol": _LAM_TOLERANCE / _SHIFT})
        return
    start = objective.best
    optimize.minimize(
        lambda vector: objective(unpack(start, learn, vector), learn),
        pack(start, learn),
        jac=True,
        method="L-BFGS-B",
        bounds=_bounds(start, learn),
        options={"maxiter": iterations, "maxls": 6, "ftol": 1e-6, "gtol": 1e-5},
    )


def _bracket(
    function: Callable[[float], float], start: float, low: float, high: float
) -> tuple[float, float, float] | None:
    """Walk downhill in growing steps until the loss rises; ``None`` if the range ends first."""
    behind, here = start, start + 0.7
    if function(behind) <= function(here):
        behind, here = here, behind
    while (ahead := float(np.clip(here + 1.3 * (here - behind), low, high))) != here:
        if function(ahead) > function(here):
            return (behind, here, ahead) if function(behind) > function(here) else None
        behind, here = here, ahead
    return None


def _bounds(model: Model, learn: Collection[str]) -> optimize.Bounds:
    logs = pack(model, set(learn) - {"filters"})
    taps = np.full(pack(model, learn).size - logs.size, np.inf)
    low = np.concatenate([logs - math.log(_FACTOR), -taps])
    high = np.concatenate([logs + math.log(_FACTOR), taps])
    if "lam" in learn:
        low[0], high[0] = np.log(LAM_RANGE)
    return optimize.Bounds(low, high)
