"""Batches on other processes, and jobs that share a folder or a machine."""

import csv
import os
import subprocess
import sys
import threading
import time
from contextlib import closing, suppress
from functools import partial
from types import SimpleNamespace

import dask.array as da
import numpy as np
import psutil
import pytest
import tifffile

import napari_nlden as nlden
from napari_nlden.compute.compiled import limits, threads
from napari_nlden.files.batch import processes, run
from napari_nlden.files.batch.identity import Identity
from napari_nlden.files.batch.naming import Names
from napari_nlden.files.batch.options import Options
from napari_nlden.files.batch.report import REPORT_NAME, Record, write_report

FAST = Options(model="fast")


def noisy(seed, shape=(48, 48)):
    return np.random.default_rng(seed).poisson(20, shape).astype(np.uint16)


def filled(folder, count, first=0):
    folder.mkdir()
    for number in range(count):
        tifffile.imwrite(folder / f"{number}.tif", noisy(first + number))
    return folder


def hidden(folder):
    return [path.name for path in folder.iterdir() if path.name.startswith(".")]


def workers_of(parent):
    """Its children, less the small ones with which loky looks after its semaphores."""
    found = []
    for child in parent.children():
        with suppress(psutil.Error):
            # A fresh fork is as large as its parent. So, under Wine, is the cmd.exe that Python
            # asks for the system's version. Wine tells no command line, but that has one thread.
            if psutil.WINDOWS:
                has_started = child.num_threads() > 1
            else:
                has_started = child.cmdline() != parent.cmdline()
            found += [child] if has_started and child.memory_info().rss > 50 * 2**20 else []
    return found


@pytest.fixture
def eager(monkeypatch):
    """Start a process for a few files, wait until it is ready, and list what it has made."""
    made, answer = [], processes.Process.run

    def patient(self, job, poll):
        self._answer.exception()
        made.append(answer(self, job, poll))
        return made[-1]

    def slow(record):  # or this process would finish alone
        deadline = time.monotonic() + 100
        while seen.append(record) or (len(seen) > 3 and not made and time.monotonic() < deadline):
            time.sleep(0.05)

    seen = []
    monkeypatch.setattr(run, "_WORTH_A_PROCESS", 3)
    monkeypatch.setattr(processes.Process, "run", patient)
    yield made, slow
    assert not workers_of(psutil.Process())


def test_other_processes_give_the_same_results(tmp_path, eager):
    made, slow = eager
    folder = filled(tmp_path / "in", 10)
    tifffile.imwrite(folder / "5 large.tif", noisy(0, (1100, 1000)))
    rows = run.denoise_files([folder], out := tmp_path / "out", FAST, workers=2, on_record=slow)
    assert [row.status for row in rows] == ["done"] * 11 and any(made) and not hidden(out)
    for number in range(10):
        expected = nlden.denoise(noisy(number), "fast")
        np.testing.assert_array_equal(tifffile.imread(out / f"{number}.tif"), expected)


def test_the_job_of_a_killed_process_is_made_here(tmp_path, eager, monkeypatch):
    patient = processes.Process.run

    def fatal(self, job, poll):
        return patient(self, SimpleNamespace(run=partial(os._exit, 9), output=job.output), poll)

    monkeypatch.setattr(processes.Process, "run", fatal)
    folder, out = filled(tmp_path / "in", 10), tmp_path / "out"
    rows = run.denoise_files([folder], out, FAST, workers=2, on_record=eager[1])
    assert [row.status for row in rows] == ["done"] * 10 and not hidden(out)
    assert eager[0] and not any(eager[0])


def test_a_cancel_ends_the_processes_and_leaves_nothing(tmp_path, eager):
    def progress(_):
        if eager[0]:
            raise InterruptedError

    folder, out = filled(tmp_path / "in", 30), tmp_path / "out"
    with pytest.raises(InterruptedError):
        run.denoise_files([folder], out, FAST, workers=2, on_record=eager[1], progress=progress)
    assert len(list(out.glob("*.tif"))) < 30 and not hidden(out)


def in_a_worker(expression):
    with closing(processes.Process(SimpleNamespace(warm_up=partial(eval, expression, {})))) as one:
        return one._answer.result(100)


def test_a_worker_can_load_scipy_whatever_the_path_holds(tmp_path, monkeypatch):
    """On Windows, loading OpenBLAS waits for any thread that reads standard input."""
    monkeypatch.setattr(sys, "path", [*sys.path, tmp_path])  # as notebooks do
    assert in_a_worker("__import__('scipy.linalg').linalg.det([[2.0]])") == 2


@pytest.mark.parametrize("frozen", [True, False])
def test_without_processes_the_threads_do_the_work(tmp_path, monkeypatch, frozen):
    attempts = []

    def refuse(job):
        attempts.append(job)
        raise NotImplementedError("this system has no semaphores")

    monkeypatch.setattr(sys, "frozen", frozen, raising=False)
    monkeypatch.setattr(processes, "Process", refuse)
    monkeypatch.setattr(run, "_WORTH_A_PROCESS", 3)
    rows = run.denoise_files([filled(tmp_path / "in", 24)], tmp_path / "out", FAST, workers=2)
    assert [row.status for row in rows] == ["done"] * 24
    assert len(attempts) == (0 if frozen else 1)


def start_batch(folder, out):
    line = ["denoise", folder, "-o", out, "--model", "fast", "--workers", "2", "-q"]
    return psutil.Popen([sys.executable, "-m", "napari_nlden", *line])


def wait_until(condition, process):
    while not (found := condition()):
        assert process.poll() is None
        time.sleep(0.01)
    return found


@pytest.mark.skipif(sys.platform != "linux", reason="it needs signals, and counts what is written")
def test_sigterm_ends_a_batch_whose_process_is_stuck(tmp_path):
    parent = start_batch(filled(tmp_path / "in", 600), out := tmp_path / "out")
    try:
        (worker,) = wait_until(lambda: workers_of(parent), parent)
        wait_until(lambda: worker.io_counters().write_chars > 50_000, parent)
        worker.suspend()
        parent.terminate()
        assert parent.wait(60) == 130
    finally:
        with suppress(psutil.Error):
            parent.kill()
    assert not worker.is_running() and not hidden(out) and rows_of(out)


@pytest.mark.skipif(os.name == "nt", reason="it sends SIGTERM")
def test_sigterm_ends_a_batch_whose_thread_is_stuck(tmp_path):
    folder, out = filled(tmp_path / "in", 8), tmp_path / "out"
    code = f"""
import os, signal, sys, threading, time
from napari_nlden.cli import main
from napari_nlden.files.batch.job import Job
run, is_stuck, done = Job.run, threading.Event(), []
def stuck(job, progress):
    if threading.current_thread() is not threading.main_thread():
        is_stuck.set()
        time.sleep(1000)
    is_stuck.wait()
    if done:
        os.kill(os.getpid(), signal.SIGTERM)
    done.append(run(job, progress))
    return done[0]
Job.run = stuck
sys.argv[1:] = ["denoise", {str(folder)!r}, "-o", {str(out)!r}, "--strength=0", "--workers=2"]
sys.exit(main())
"""
    assert subprocess.run([sys.executable, "-c", code], timeout=100).returncode == 130
    assert [row["status"] for row in rows_of(out)] == ["done"]


def test_an_unguarded_script_works_and_no_process_outlives_it(tmp_path):
    script = tmp_path / "script.py"
    folder, out = filled(tmp_path / "in", 600), tmp_path / "out"
    line = ["denoise", str(folder), "-o", str(out), "--workers", "2", "-q"]
    script.write_text(f"from napari_nlden.cli import main\nmain({line!r})")
    parent = psutil.Popen([sys.executable, script])
    wait_until(lambda: workers_of(parent), parent)
    children = parent.children()
    parent.kill()
    parent.wait()
    alive = psutil.wait_procs(children, 20)[1]
    assert all(child.status() == psutil.STATUS_ZOMBIE for child in alive)


def test_jobs_that_share_a_folder_lose_no_result_and_no_row(tmp_path):
    folders = [filled(tmp_path / name, 4, first) for name, first in (("a", 0), ("b", 4), ("c", 8))]
    out = tmp_path / "out"
    jobs = [
        threading.Thread(target=run.denoise_files, args=([folder], out, FAST)) for folder in folders
    ]
    for method in (threading.Thread.start, threading.Thread.join):
        list(map(method, jobs))
    rows = rows_of(out)
    assert len({row["output"] for row in rows}) == len(rows) == 12 and not hidden(out)
    for row in rows:
        expected = nlden.denoise(tifffile.imread(row["source"]), "fast")
        np.testing.assert_array_equal(tifffile.imread(row["output"]), expected)


def rows_of(out):
    with (out / REPORT_NAME).open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_jobs_in_folders_of_their_own_keep_their_rows_under_one_name(tmp_path, monkeypatch):
    out = tmp_path / "out"
    for name, first in (("a", 0), ("b", 2)):
        monkeypatch.chdir(filled(tmp_path / name, 2, first))
        run.denoise_files(["."], out, FAST)
    run.denoise_files([tmp_path / "a"], out, FAST)
    assert sorted(row["status"] for row in rows_of(out)) == ["done"] * 2 + ["skipped"] * 2


def test_a_finished_result_is_found_while_another_job_marks_its_name(tmp_path):
    ours, theirs, out = filled(tmp_path / "a", 1), filled(tmp_path / "b", 1, 1), tmp_path / "out"
    (first,) = run.denoise_files([ours], out, FAST)
    finished = first.output.rename(out / "aside")
    assert Names([]).claim(first.output, Identity.of(theirs / "0.tif")) == first.output
    finished.rename(first.output)
    (again,) = run.denoise_files([ours], out, FAST)
    assert (again.status, again.output) == ("skipped", first.output)


def test_jobs_take_turns_after_one_was_killed_at_the_report(tmp_path, monkeypatch):
    clock = time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: 10 * clock())
    (tmp_path / ".nlden-partial-lock").mkdir()
    shares = [[Record(tmp_path / f"{n}-{k}", None, "failed") for k in range(50)] for n in range(4)]
    jobs = [threading.Thread(target=write_report, args=(tmp_path / REPORT_NAME, x)) for x in shares]
    for job in jobs:
        job.start()
        time.sleep(0.004)
    for job in jobs:
        job.join()
    assert len(rows_of(tmp_path)) == 200 and not hidden(tmp_path)


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        (
            "0::/job/step",
            {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}
            | {"job/memory.max": "9000", "job/memory.current": "5000"}
            | {"job/memory.stat": "anon 4000\ninactive_file 1000"},
        ),
        (
            "4:cpu,cpuacct:/job\n3:memory:/job",
            {"cpu,cpuacct/job/cpu.cfs_quota_us": "300", "cpu,cpuacct/job/cpu.cfs_period_us": "100"}
            | {"memory/job/memory.limit_in_bytes": "9000"}
            | {"memory/job/memory.usage_in_bytes": "4000"},
        ),
    ],
)
def test_what_a_job_was_given_is_respected(tmp_path, monkeypatch, groups, files):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(limits, "ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.delenv("SLURM_CPUS_PER_TASK", raising=False)
    assert (threads.worker_count(), limits.free_memory()) == (3, 5000)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "2")
    assert threads.worker_count() == 2
    with threads.limit(16):
        assert threads.worker_count() == 16


@pytest.mark.skipif(sys.platform == "darwin", reason="macOS has no affinity")
def test_the_affinity_counts_where_python_does_not_tell_it(monkeypatch):
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    before = (process := psutil.Process()).cpu_affinity()
    process.cpu_affinity(before[:1])
    try:
        assert limits.cores() == 1
    finally:
        process.cpu_affinity(before)


@pytest.mark.parametrize("shape", [(300, 700), (12, 64, 600)])
def test_sixteen_workers_give_the_same_result(shape):
    image, axes = noisy(0, shape) + noisy(1, shape[-2:]), "TYX"[-len(shape) :]
    one, many = (nlden.denoise(image, axes=axes, joint=axes, workers=n) for n in (1, 16))
    np.testing.assert_allclose(many, one, atol=0.02)  # of a noise of 4.5


def test_tiles_of_any_size_share_one_pool():
    for side in range(40, 200, 16):
        nlden.denoise(da.from_array(noisy(0, (side, 64))), "fast").compute(scheduler="synchronous")
    pool = {thread for thread in threading.enumerate() if thread.name.startswith("nlden-tile")}
    nlden.denoise(da.from_array(noisy(0, (333, 64))), "fast").compute(scheduler="synchronous")
    assert pool >= {x for x in threading.enumerate() if x.name.startswith("nlden-tile")}


def test_progress_rises_while_the_channels_are_measured():
    told = []
    nlden.denoise(noisy(0, (8, 48, 48)), "fast", axes="CYX", workers=1, progress=told.append)
    assert np.diff([0, *told]).max() < 0.15


def python(code, **environment):
    line = [sys.executable, "-c", code]
    return subprocess.run(line, env=os.environ | environment, capture_output=True, text=True)


def test_without_the_compiler_the_message_says_so():
    done = python("import napari_nlden as n; n.denoise([[1.0]])", NUMBA_DISABLE_JIT="1")
    assert "unset NUMBA_DISABLE_JIT" in done.stderr.splitlines()[-1]


def test_a_numba_that_we_do_not_know_runs_the_real_loops(tmp_path):
    movie = np.array([np.roll(nlden.samples.fluorescence_pair(48)[0], t, 0) for t in range(6)])
    np.save(tmp_path / "in.npy", movie + noisy(0, movie.shape))
    done = python(
        "import numba, numpy as np, napari_nlden as nlden\n"
        "from napari_nlden.compute.compiled import jit\n"
        "jit._NEWEST_TESTED = (0, 0)\n"
        f"result = nlden.denoise(np.load({str(tmp_path / 'in.npy')!r}), axes='TYX', joint='TYX')\n"
        f"np.save({str(tmp_path / 'out.npy')!r}, result)\n"
        "from napari_nlden.compute.joining.warping import _resample\n"
        "assert type(_resample) is numba.core.registry.CPUDispatcher and _resample.signatures",
        NUMBA_CACHE_DIR=str(tmp_path),
    )
    assert done.returncode == 0, done.stderr
    expected = nlden.denoise(np.load(tmp_path / "in.npy"), axes="TYX", joint="TYX")
    np.testing.assert_allclose(np.load(tmp_path / "out.npy"), expected, atol=0.1)
