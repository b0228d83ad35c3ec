import threading

import pytest

from napari_nlden.compute.compiled import threads


@pytest.mark.parametrize("workers", [1, 2, 5])
def test_results_come_in_order_and_nested_calls_are_serial(workers):
    with threads.limit(workers):
        results = threads.map_parallel(lambda n: (n * n, threads.worker_count()), range(50))
    assert results == [(n * n, 1) for n in range(50)]


def test_several_threads_really_work_at_once():
    meeting = threading.Barrier(3, timeout=20)
    with threads.limit(3):
        assert sorted(threads.map_parallel(lambda _: meeting.wait(), range(3))) == [0, 1, 2]


@pytest.mark.parametrize("workers", [1, 3])
def test_raising_from_the_watcher_stops_the_rest(workers):
    done = []

    def watcher():
        if len(done) >= 5:
            raise InterruptedError

    with threads.limit(workers), threads.watch(watcher), pytest.raises(InterruptedError):
        threads.map_parallel(done.append, range(1000))
    assert len(done) < 10


@pytest.mark.parametrize("workers", [0, -1, 1.5, "2"])
def test_a_bad_worker_count_is_named(workers):
    with pytest.raises(ValueError, match="workers is"), threads.limit(workers):
        pass
