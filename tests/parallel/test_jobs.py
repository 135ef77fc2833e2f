import importlib
import itertools
import json
import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import pytest

from occontrol.errors import InputError, SolveError
from occontrol.parallel import backends, journal
from occontrol.parallel.jobs import run_jobs

# Workers import the functions that they run, so these live in a module of their own.
TASKS = """
import os, signal, sys, time
from pathlib import Path
from occontrol.errors import InputError

def square(task, factor=1):
    if "log" in task:
        with open(task["log"], "a") as log:
            log.write(f"{task['x']}\\n")
    while "wait" in task and not Path(task["wait"]).exists():
        time.sleep(0.01)
    if "touch" in task:
        Path(task["touch"]).touch()
    if "crash" in task:
        os._exit(1)
    if task["x"] < 0:
        raise InputError("negative")
    return factor * task["x"] ** 2

def place(task):
    return os.getpid(), os.environ["OPENBLAS_NUM_THREADS"]

def swallow_interrupt(task):
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt:
        return "unfinished"

def nested():
    from occontrol.parallel.jobs import run_jobs
    return list(run_jobs(abs, range(5), workers=2))

def main():
    from occontrol.parallel.jobs import run_jobs
    signal.signal(signal.SIGINT, signal.default_int_handler)
    tasks = [{"x": 0, "wait": "go"}, *({"x": x, "log": "log"} for x in range(1, 8))]
    try:
        print(list(run_jobs(square, tasks, workers=2, journal="journal")))
    except KeyboardInterrupt:
        sys.exit(130)
"""


@pytest.fixture
def work(tmp_path, monkeypatch):
    (tmp_path / "job_tasks.py").write_text(TASKS)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    yield importlib.import_module("job_tasks")
    del sys.modules["job_tasks"]


def logged(*numbers):
    return [{"x": x, "log": "log"} for x in numbers]


def solved():
    return sorted(map(int, Path("log").read_text().split()))


def wait_until(condition):
    for _ in range(3000):
        if condition():
            return
        time.sleep(0.01)
    pytest.fail("the condition never held")


def test_input_order_holds_and_the_journal_has_finishing_order(work):
    tasks = [{"x": 9, "wait": "last"}, *logged(1, 2, 3, 1), {"x": 4, "touch": "last"}]
    counts = []
    results = run_jobs(work.square, tasks, workers=2, journal="j", progress=counts.append)
    assert list(results) == [81, 1, 4, 9, 1, 16]
    assert counts == sorted(counts) and counts[-1] == 6
    assert json.loads(Path("j").read_text().splitlines()[1])["result"] == 1
    assert solved() == [1, 2, 3]


def test_where_tasks_run(work, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "7")
    here = [os.getpid(), "7"]
    assert list(run_jobs(work.place, range(5), workers=1)) == [here] * 5
    assert list(run_jobs(work.place, range(2))) == [here] * 2
    assert list(run_jobs(work.place, [])) == []
    assert {threads for _, threads in run_jobs(work.place, range(4), workers=2)} == {"1"}


@pytest.mark.parametrize("workers", [1, 2])
def test_an_endless_job_streams_and_can_be_left(workers):
    tasks = itertools.count()
    with closing(run_jobs(abs, tasks, workers=workers)) as results:
        assert list(itertools.islice(results, 50)) == list(range(50))
    assert next(tasks) < 500


@pytest.mark.parametrize("workers", [1, 2])
def test_an_error_is_raised_in_its_turn(work, workers):
    results = run_jobs(work.square, [{"x": 3}, {"x": -1}, {"x": 2}], workers=workers)
    assert next(results) == 9
    with pytest.raises(InputError, match="negative"):
        next(results)


def test_a_crashed_worker(work):
    with pytest.raises(SolveError, match="a worker died"):
        list(run_jobs(work.square, [{"x": 1, "crash": 1}, *logged(1, 2, 3)], workers=2))


def test_a_journal_cut_anywhere_resumes(work):
    def run():
        Path("log").write_text("")
        assert list(run_jobs(work.square, logged(2, 3), journal="j")) == [4, 9]
        return solved()

    assert run() == [2, 3]
    whole = Path("j").read_bytes()
    for size in range(len(whole) + 1):
        Path("j").write_bytes(whole[:size])
        assert run() == [2, 3][max(0, whole[:size].count(b"\n") - 1) :]
        assert Path("j").read_bytes() == whole


def test_changed_inputs_get_no_stale_result(work, monkeypatch):
    def run(factor, x):
        return list(run_jobs(partial(work.square, factor=factor), logged(x), journal="j"))

    assert [run(1, 2), run(1, 2), run(1, 3), run(10, 3)] == [[4], [4], [9], [90]]
    monkeypatch.setattr(journal, "package_version", lambda: "another")
    assert run(1, 2) == [4]
    assert solved() == [2, 2, 3, 3]


def test_a_result_cut_short_by_ctrl_c_is_not_kept(work):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            list(run_jobs(work.swallow_interrupt, [1], journal="j"))
    finally:
        signal.signal(signal.SIGINT, before)
    assert "unfinished" not in Path("j").read_text()


def test_other_files_and_journals_in_use_are_left_alone(work):
    with pytest.raises(InputError, match="not a journal"):
        list(run_jobs(abs, [1], journal="job_tasks.py"))
    assert Path("job_tasks.py").read_text() == TASKS
    with closing(journal.Journal("j", abs)), pytest.raises(InputError, match="another run"):
        list(run_jobs(abs, [1], journal="j"))


@pytest.mark.parametrize("workers", [0, -1, 1.5, True, 10**6])
def test_bad_numbers_of_workers(workers):
    with pytest.raises(InputError, match="workers"):
        run_jobs(abs, [1], workers=workers)


@pytest.mark.parametrize("stop", ["ctrl-c", "kill"])
def test_a_stopped_run_leaves_no_process_and_resumes(work, stop):
    command = [sys.executable, "-c", "import job_tasks; job_tasks.main()"]
    path = Path("journal")
    with subprocess.Popen(command, stderr=subprocess.PIPE, start_new_session=True) as process:
        try:
            wait_until(lambda: path.exists() and path.read_text().count("\n") == 8)
            if stop == "kill":
                process.kill()
            else:
                os.killpg(process.pid, signal.SIGINT)  # a terminal signals the whole group
            # Every descendant holds this pipe, so it closes only when all of them have ended.
            _, errors = process.communicate(timeout=30)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    if stop == "ctrl-c":
        assert (process.returncode, errors) == (130, b"")
    Path("go").touch()
    tasks = [{"x": 0, "wait": "go"}, *logged(*range(1, 8))]
    assert list(run_jobs(work.square, tasks, workers=1, journal=path)) == [x**2 for x in range(8)]
    assert solved() == list(range(1, 8))


def cluster_in_this_process(distributed):
    return distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        silence_logs=100,
    )


def test_a_fetch_that_never_returns_does_not_hold_up_the_next_run(work, monkeypatch):
    distributed = pytest.importorskip("distributed")
    fetch, calls = distributed.Future.result, itertools.count()
    stuck, released, returned = (threading.Event() for _ in range(3))

    def second_one_sticks(remote):
        if next(calls) == 1:
            stuck.set()
            released.wait(30)
            returned.set()
        return fetch(remote)

    monkeypatch.setattr(distributed.Future, "result", second_one_sticks)
    with cluster_in_this_process(distributed) as cluster:
        run = partial(run_jobs, work.square, scheduler=cluster.scheduler_address)

        def tasks():
            yield {"x": 2}
            yield {"x": 3}
            assert stuck.wait(30)
            raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt):
            list(run(tasks()))
        assert list(run([{"x": 4}])) == [16]
        assert not returned.is_set()
        released.set()


def test_a_dask_cluster(work, monkeypatch):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "allowed_failures": 0},
        silence_logs=100,
    ) as cluster:
        run = partial(run_jobs, work.square, scheduler=cluster.scheduler_address)
        assert list(run(logged(*range(12)), journal="j")) == [x**2 for x in range(12)]
        assert list(run(logged(3, 12), journal="j")) == [9, 144]
        assert solved() == list(range(13))
        with pytest.raises(InputError, match="negative"):
            list(run([{"x": -1}]))
        with pytest.raises(SolveError, match="a worker died"):
            list(run([{"x": 1, "crash": 1}]))
        cluster.scale(0)
        wait_until(lambda: not cluster.workers)
        monkeypatch.setattr(backends, "CONNECT_TIMEOUT", 1.0)
        with pytest.raises(InputError, match="no workers"):
            list(run([{"x": 1}]))


@pytest.mark.parametrize(
    ("victim", "message"), [("worker", "no workers left"), ("scheduler", "connection .* was lost")]
)
def test_a_cluster_that_dies_during_a_run_is_named(work, monkeypatch, caplog, victim, message):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(backends, "CONNECT_TIMEOUT", 1.0)
    quick = pytest.importorskip("dask").config.set({"distributed.comm.timeouts.connect": "0.5s"})
    with quick, cluster_in_this_process(distributed) as cluster:
        tasks = [{"x": x} for x in range(2, 1000)]
        results = run_jobs(work.square, tasks, scheduler=cluster.scheduler_address, journal="j")
        assert next(results) == 4
        cluster.sync((cluster.workers[0] if victim == "worker" else cluster.scheduler).close)
        with pytest.raises(SolveError, match=f"{message}.*run again to resume") as caught:
            list(results)
    assert "memory" not in str(caught.value)
    assert ("lost its last worker" in caplog.text) == (victim == "worker")


def test_a_job_inside_a_pool_of_the_callers(work):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(work.nested) == [0, 1, 2, 3, 4]


def test_the_journal_is_locked_on_windows(work, monkeypatch):
    locked = set()

    def locking(descriptor, mode, length):
        place = (os.fstat(descriptor).st_ino, os.lseek(descriptor, 0, os.SEEK_CUR))
        if place in locked:
            raise PermissionError
        locked.add(place)

    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK=2))
    monkeypatch.setattr(journal, "sys", SimpleNamespace(platform="win32"))
    with closing(journal.Journal("j", abs)) as first:
        first.add("key", "1")
        with pytest.raises(InputError, match="another run"):
            journal.Journal("j", abs)
        assert first.get("key") == "1" and Path("j").stat().st_size < 100


def test_a_scheduler_that_does_not_answer(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(backends, "CONNECT_TIMEOUT", 0.2)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))  # bound but not listening
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            list(run_jobs(abs, [1], scheduler=address))
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(InputError, match="optional extra"):
            list(run_jobs(abs, [1], scheduler=address))
