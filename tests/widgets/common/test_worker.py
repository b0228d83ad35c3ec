import threading

import pytest

from napari_nlden.compute.compiled import threads


@pytest.fixture
def panel(dock):
    return dock("Denoise")


@pytest.mark.usefixtures("window")
def test_work_runs_off_the_gui_thread_and_reports_on_it(panel, until):
    seen, release = [], threading.Event()

    def work(job):
        job.part(0.5, 1.0)(0.5)
        release.wait()
        return threading.current_thread()

    panel.launch("Working…", work, lambda one: seen.extend([one, threading.current_thread()]))
    until(lambda: panel.progress.native.value() == 750)
    assert panel.cancel.visible and not panel.run.enabled
    release.set()
    until(lambda: seen)
    assert seen[0] is not threading.main_thread() and seen[1] is threading.main_thread()
    assert panel.run.enabled and not panel.cancel.visible


@pytest.mark.parametrize("kind", [ValueError, RuntimeError, MemoryError, StopIteration, OSError])
@pytest.mark.parametrize("where", ["work", "done"])
def test_any_error_is_shown_as_plain_text_and_frees_the_widget(panel, until, kind, where):
    from qtpy.QtCore import Qt

    def fail(_):
        raise kind("<b>broken</b>")

    panel.launch("Working…", fail if where == "work" else id, fail)
    until(lambda: not panel.worker.busy)
    assert "<b>broken</b>" in panel.status.value
    assert panel.status.native.textFormat() == Qt.TextFormat.PlainText
    assert panel.run.enabled


def test_cancel_frees_the_widget_at_once_and_stops_the_work_at_its_next_checkpoint(panel, until):
    started, release, events = threading.Event(), threading.Event(), []

    def work(job):
        started.set()
        release.wait()  # as while numba compiles
        threads.checkpoint()
        events.append("went on")

    panel.launch("Working…", work, events.append)
    until(started.is_set)
    panel.cancel.native.click()
    assert panel.run.enabled and panel.status.value == "Cancelled."
    panel.launch("Working…", lambda job: "next", events.append)
    release.set()
    until(lambda: events)
    assert events == ["next"]


def test_compiling_is_not_waited_for_in_silence(panel, until):
    import numba
    from numba.extending import overload

    release = threading.Event()

    def slow_to_compile():
        raise NotImplementedError

    @overload(slow_to_compile)
    def _():
        release.wait()
        return lambda: 1

    panel.launch("Working…", lambda job: numba.njit(lambda: slow_to_compile())(), id)
    try:
        until(lambda: "Compiling" in panel.status.value)
    finally:
        release.set()
    until(lambda: not panel.worker.busy)
    assert panel.run.enabled
