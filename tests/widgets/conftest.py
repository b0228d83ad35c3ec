import gc
import os

import npe2
import numpy as np
import pytest

from docs.demo import has_display
from napari_nlden.samples import fluorescence_pair

os.environ["NAPARI_CONFIG"] = ""  # leave the user's own settings alone
PATIENCE_MS = 300_000  # the first job may have to compile


@pytest.fixture(scope="session")
def application(request):
    if not has_display():
        pytest.skip("napari needs a display; run the tests under xvfb-run")
    return request.getfixturevalue("qapp")


@pytest.fixture(scope="session")
def make_viewer(application):
    import napari

    yield napari.Viewer
    napari.Viewer.close_all()


@pytest.fixture(scope="session")
def shared_viewer(make_viewer):
    viewer = make_viewer()
    viewer.window.resize(900, 500)
    # Painting without a GPU, and napari's garbage collection after each layer that it removes,
    # would cost more than the tests do. A screenshot still paints.
    canvas_of(viewer).setUpdatesEnabled(False)
    gc.freeze()
    yield viewer
    gc.unfreeze()


@pytest.fixture
def canvas(window):
    return canvas_of(window)


def canvas_of(viewer):
    return viewer.window._qt_viewer.canvas.native


@pytest.fixture
def window(shared_viewer, qtbot):
    """One real viewer for all tests that ask for it, emptied after each."""
    from napari_nlden.widgets.session import session_of

    yield shared_viewer
    for name, widget in list(shared_viewer.window.dock_widgets.items()):
        if "nlden" in name:
            shared_viewer.window.remove_dock_widget(widget.native)
    shared_viewer.layers.clear()
    shared_viewer.dims.ndisplay = 2
    session = session_of(shared_viewer)
    session.models.clear()
    session.model_files.clear()
    session.default = "auto"


@pytest.fixture
def viewer(request, application):
    """The real viewer where a test uses ``window``; else one without, whose layers cost a tenth."""
    return request.getfixturevalue("window" if "window" in request.fixturenames else "model_viewer")


@pytest.fixture
def dock(viewer, qtbot):
    """Open a widget through the manifest; any list of models starts on the quickest."""
    opened = {}

    def open_widget(name, model="fast"):
        if hasattr(viewer, "window"):
            widget = viewer.window.add_plugin_dock_widget("napari-nlden", name)[1]
        elif (widget := opened.get(name)) is None:
            offered = npe2.PluginManager.instance().get_manifest("napari-nlden").contributions
            (entry,) = (one for one in offered.widgets if one.display_name == name)
            widget = opened[name] = entry.get_callable()(viewer)
        if model is not None:
            widget.model.value = model
        return widget

    yield open_widget
    for widget in opened.values():
        widget.closed.emit()
        widget.native.deleteLater()


@pytest.fixture
def until(qtbot):
    return lambda condition: qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE_MS)


@pytest.fixture
def press(until):
    """Click a button, wait for the widget to be idle, and return its status line."""

    def click(widget, button=None):
        button = widget.run if button is None else button
        assert button.enabled
        button.native.click()
        until(lambda: not widget.worker.busy)
        return widget.status.value

    return click


@pytest.fixture
def answer_dialog(monkeypatch):
    """Make the file dialogues answer with this path."""
    from qtpy.QtWidgets import QFileDialog

    def answer(path):
        for name in ("getOpenFileName", "getSaveFileName"):
            monkeypatch.setattr(QFileDialog, name, lambda *_: (str(path), ""))
        monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(path))

    return answer


@pytest.fixture
def model_viewer():
    """A viewer with no window, for what needs none."""
    from napari.components import ViewerModel

    npe2.PluginManager.instance().discover()
    return ViewerModel()


@pytest.fixture
def hyperstack(stack, tmp_path):
    """An ImageJ file of three slices and two channels, and its pixels."""
    import tifffile

    values = stack.reshape(3, 2, 48, 64) * np.array([1, 9], np.uint16)[:, None, None]
    path = tmp_path / "it's a $cell & (more).tif"
    header = {"axes": "ZCYX", "spacing": 0.6, "unit": "um"}
    tifffile.imwrite(path, values, imagej=True, resolution=(5, 5), metadata=header)
    return path, values


@pytest.fixture(scope="session")
def pair():
    return fluorescence_pair(96)


@pytest.fixture
def noisy(pair):
    return pair[0].copy()


@pytest.fixture
def stack(pair):
    """Six noisy frames of one field."""
    return np.random.default_rng(0).poisson(pair[1][:48, :64], (6, 48, 64)).astype(np.uint16)


@pytest.fixture
def held_up(monkeypatch):
    """Hold every layer's run at its start, where it still hears a cancel, until this is set."""
    import threading

    from napari_nlden.compute.compiled import threads
    from napari_nlden.stacks.denoiser import Denoiser

    release, denoise = threading.Event(), Denoiser.denoise

    def held(*arguments, **keywords):
        while not release.wait(0.01):
            threads.checkpoint()
        return denoise(*arguments, **keywords)

    monkeypatch.setattr(Denoiser, "denoise", held)
    yield release
    release.set()
