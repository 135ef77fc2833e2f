"""Running one process at a time, with one BLAS thread, and taking medians. Needs Unix."""

import json
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

TIME_LIMIT = 60.0  # seconds; a solver that takes longer has failed
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
ENVIRONMENT = os.environ | ONE_THREAD
# An installed package has its bytecode, so a checkout must not be compiled at every start either.
ENVIRONMENT.pop("PYTHONDONTWRITEBYTECODE", None)
WORKER = Path(__file__).resolve().with_name("worker.py")


def megabytes(usage: Any) -> float:
    return usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def launch(command: list[str], limit: float = TIME_LIMIT) -> dict:
    """A command's wall time, its output and the peak memory of its largest process."""
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as errors:
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=out, stderr=errors, env=ENVIRONMENT)
        timer = threading.Timer(limit, os.kill, (process.pid, signal.SIGKILL))
        timer.start()
        try:
            _, status, usage = os.wait4(process.pid, 0)
        finally:
            timer.cancel()
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        out.seek(0)
        errors.seek(0)
        if process.returncode and seconds >= limit:
            return {"failure": f"over {limit:g} s"}
        if process.returncode:
            last = errors.read().strip().rpartition("\n")[2]
            return {"failure": f"exit status {process.returncode}: {last[:200]}"}
        return {"seconds": seconds, "megabytes": megabytes(usage), "output": out.read()}


def ask(python: str, tool: str, task: str, limit: float = TIME_LIMIT, **arguments: Any) -> dict:
    """The worker's answer from a fresh process, and that process's own wall time."""
    run = launch([python, str(WORKER), tool, task, json.dumps(arguments)], limit)
    if "failure" in run:
        return run
    return json.loads(run["output"].splitlines()[-1]) | {"process": run["seconds"]}


def in_turn(jobs: Mapping[Any, Callable[[], dict]], repeats: int) -> dict[Any, dict]:
    """Each job's median figures and worst error. Taking turns spreads any drift over them all."""
    runs: dict[Any, list[dict]] = {name: [] for name in jobs}
    for _ in range(repeats):
        for name, job in jobs.items():
            if not (runs[name] and "failure" in runs[name][-1]):
                runs[name].append(job())
    return {name: summary(each) for name, each in runs.items()}


def summary(runs: list[dict]) -> dict:
    if "failure" in runs[-1]:
        return runs[-1]
    return {
        key: (max if key in ("error", "violation") else statistics.median)(r[key] for r in runs)
        for key in runs[0]
        if key != "output"
    }
