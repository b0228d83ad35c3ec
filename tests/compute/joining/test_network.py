"""The network's layers, its streaming and its inputs, each against the same written out."""

import numpy as np
import pytest
from scipy import ndimage, special

from napari_nlden.compute.compiled import threads
from napari_nlden.compute.joining import evidence, network
from napari_nlden.compute.joining.evidence import Evidence


def random_evidence(frames, height, width, *, apart):
    rng = np.random.default_rng(frames)
    miss, predicted, removed, own = rng.standard_normal((4, frames, height, width), np.float32)
    deviation = rng.uniform(0.5, 2, miss.shape).astype(np.float32)
    usual = rng.standard_normal((4, height // 2, width // 2), np.float32)
    facts = rng.standard_normal((frames, len(evidence.FACTS)), np.float32) / 2
    return Evidence(miss, predicted, deviation, removed, own if apart else None, usual, facts, 0.5)


def fold(x):
    return np.concatenate([x[:, y::2, across::2] for y, across in np.ndindex(2, 2)], axis=-1)


def unfold(x):
    out = np.empty((len(x), 2 * x.shape[1], 2 * x.shape[2], x.shape[3] // 4))
    for (y, across), part in zip(np.ndindex(2, 2), np.split(x, 4, axis=-1), strict=True):
        out[:, y::2, across::2] = part
    return out


def written_out(known, weights):
    """The network on whole stacks shaped (frames, Y, X, channels), in float64."""
    frames = np.arange(len(known.miss))

    def linear(x, name):
        return x @ weights[name].astype(float) + weights[f"{name}.bias"]

    def blocks(x, stage):
        for number, reach in enumerate(network.REACHES.get(stage, ())):
            third, given = x.shape[-1] // 3, x.copy()
            around = np.pad(frames, reach, "reflect")
            given[..., :third] = x[around[: len(x)], ..., :third]
            given[..., third : 2 * third] = x[around[2 * reach :], ..., third : 2 * third]
            padded = np.pad(given, ((0, 0), (1, 1), (1, 1), (0, 0)))
            windows = np.lib.stride_tricks.sliding_window_view(padded, (3, 3), (1, 2))
            name = f"{stage}.{number}"
            units = np.tensordot(windows, weights[f"{name}.spatial"], ((4, 5, 3), (0, 1, 2)))
            x = x + linear(np.maximum(units + weights[f"{name}.spatial.bias"], 0), f"{name}.mix")
        return x

    def level(x, size):
        x = linear(x, f"in{size}") + (known.facts @ weights[f"facts{size}"])[:, None, None]
        x = blocks(x, f"down{size}")
        if size < 2:
            x = blocks(x + unfold(level(fold(x), size + 1)), f"up{size}")
        return linear(x, f"out{size}")

    def maps(x):
        return [unfold(part)[..., 0] for part in np.split(x, x.shape[-1] // 4, axis=-1)]

    inputs = np.moveaxis(known.inputs(frames), 1, -1)
    choice, gate, amount, correction, *factors = maps(level(inputs, 0))
    details = maps(inputs[..., :32])[2:7]
    base = special.expit(2 * choice - 1) * known.own_change(frames)
    opening = np.minimum(((known.miss - base) / known.deviation / 4) ** 2, 20)
    added = special.expit(amount) * (correction + 0.3 * np.sum(np.multiply(factors, details), 0))
    gated = special.expit(2 * gate - 2 + opening) * (known.miss - base)
    return known.predicted + base + gated + known.deviation * added


@pytest.mark.parametrize("apart", [False, True])
@pytest.mark.parametrize("shape", [(2, 8, 8), (3, 16, 56), (31, 24, 8)])
def test_the_network_is_its_convolutions_written_out(shape, apart):
    known = random_evidence(*shape, apart=apart)
    ours, expected = (run(known, network.trained()) for run in (network.estimate, written_out))
    np.testing.assert_allclose(ours, expected, atol=2e-3, rtol=1e-3)
    assert np.std(ours - known.predicted) > 0.1


def test_the_result_does_not_depend_on_the_threads_or_on_how_frames_stream(monkeypatch):
    known = random_evidence(20, 16, 16, apart=False)
    usual = network.estimate(known, network.trained())
    monkeypatch.setattr(network, "_FRAMES_AT_ONCE", 1)
    with threads.limit(1):
        np.testing.assert_array_equal(network.estimate(known, network.trained()), usual)


def test_the_inputs_are_what_their_names_say():
    known, t = random_evidence(9, 32, 32, apart=True), 4
    miss, predicted = known.miss, known.predicted
    beyond = 0.58 * (miss[t - 2] + miss[t + 2]) + 0.4 * (miss[t - 3] + miss[t + 3])
    smooth = ndimage.gaussian_filter(predicted[t], 2, truncate=5)
    expected = {
        "miss": miss[t],
        "own estimate less the prediction": known.own[t],
        "miss of the frame before": miss[t - 1],
        "miss of the frame after": miss[t + 1],
        "miss of the frames beyond those": beyond,
        "removed from the components": known.removed[t],
        "detail of the prediction": predicted[t] - smooth,
        "prediction's step from the frame before": predicted[t - 1] - predicted[t],
        "prediction's step to the frame after": predicted[t + 1] - predicted[t],
    }
    inputs = np.moveaxis(known.inputs(np.array([t])), 1, -1)
    assert inputs.shape[-1] == 4 * len(expected) + len(evidence.CELL_INPUTS)
    for number, name in enumerate(evidence.PIXEL_INPUTS):
        found = unfold(inputs[..., 4 * number : 4 * number + 4])[0, ..., 0]
        scores = expected[name] / known.deviation[t]
        inner = np.s_[10:-10, 10:-10]
        np.testing.assert_allclose(
            found[inner], (scores / np.sqrt(1 + abs(scores) / 3))[inner], atol=1e-4
        )
