"""A small run that makes numba compile, and the listener that tells when it does."""

import threading

from numba.core import event

from napari_nlden.compute.compiled import threads
from napari_nlden.compute.model import Model
from napari_nlden.samples import fluorescence_pair
from napari_nlden.stacks.denoising import denoise
from napari_nlden.widgets.common import warmup


class _CompileListener(event.Listener):
    def on_start(self, event: event.Event) -> None:
        warmup.compiling.append(event)

    def on_end(self, event: event.Event) -> None:
        del warmup.compiling[-1:]


event.register("numba:compile", _CompileListener())


def warm_up(model: Model) -> None:
    """Denoise a small image with a model, unless Python exits first."""
    image, _ = fluorescence_pair(96)
    with threads.watch(_stop_at_exit):
        denoise(image, model, workers=1)


def _stop_at_exit() -> None:
    if not threading.main_thread().is_alive():
        raise SystemExit
