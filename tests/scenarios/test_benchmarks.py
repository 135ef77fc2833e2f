"""The benchmarks judge fairly and run without their peers. No time is asserted."""

import importlib
import json
import math
import runpy
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from occontrol import rebate

FOLDER = Path(__file__).parents[2] / "scenarios" / "benchmarks"


@pytest.fixture
def bench(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    names = ("cases", "contests", "meshes", "processes", "statements", "table")
    yield SimpleNamespace(**{name: importlib.import_module(name) for name in names})
    for name in names:
        del sys.modules[name]


def run(*arguments):
    command = [sys.executable, str(FOLDER / "run.py"), *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def test_without_peers_it_says_so_and_still_measures_occontrol():
    done = run("1", "--repeats", "1")
    assert done.returncode == 0, done.stderr
    assert "YAPSS is skipped" in done.stdout and "MAPTOR is skipped" in done.stdout
    line, _ = (line for line in done.stdout.splitlines() if line.startswith("| 1 |"))
    assert "skipped: no peer" in line
    assert float(line.rpartition("(")[2].partition(")")[0]) <= 1e-9


@pytest.mark.parametrize("bad", [["9"], ["--repeats", "0"], ["--yapss", "no/such/python"]])
def test_bad_arguments_are_refused(bad):
    done = run(*bad)
    assert done.returncode == 2 and "Traceback" not in done.stderr


def test_the_cases_are_the_gallery_and_the_paper(bench):
    gallery = runpy.run_path(str(FOLDER.parent / "gallery.py"))["GALLERY"]
    assert {build.__name__ for build in gallery} == set(bench.cases.CONTROL)
    for build, (known, slack) in gallery.items():
        assert abs(bench.cases.CONTROL[build.__name__].optima[0] - known) <= slack
    assert rebate.Parameters(**bench.cases.PAPER) == rebate.Parameters()


def test_every_case_has_a_record_for_every_tool(bench):
    settings = json.loads(bench.contests.SETTINGS.read_text())
    for name, case in bench.cases.CASES.items():
        assert set(settings[name]) == {"occontrol", *case.peers}


def test_the_error_counts_violations_and_refuses_nan(bench):
    case = bench.cases.Case((2.0, 0.0))
    assert case.error([2.2, 0.01]) == pytest.approx(0.1)
    assert case.error([2.0, 0.0], violation=0.3) == 0.3
    assert case.error([2.0, math.nan]) == math.inf


def test_the_better_peer_is_accurate_first_and_fast_second(bench):
    peers = {
        "rough": {"seconds": 1, "error": 1e-4},
        "fine": {"seconds": 9, "error": 1e-6},
        "broken": {"failure": "over 60 s"},
    }
    better, goal = bench.contests.better, bench.contests.goal
    assert (better(peers, 1e-3), goal(peers, 1e-3)) == ("rough", 1e-3)
    assert (better(peers, 1e-7), goal(peers, 1e-7)) == ("fine", 1e-6)
    assert better({"broken": peers["broken"]}, 1e-7) is None


@pytest.mark.parametrize(
    ("seconds", "error", "verdict"),
    [(1, 1e-10, "met"), (3, 1e-10, "missed"), (1, 1e-8, "missed: error too large; try --tune")],
)
def test_a_race_is_won_only_at_the_target_error(bench, monkeypatch, seconds, error, verdict):
    results = {
        "occontrol": {"seconds": seconds, "error": error},
        "yapss": {"seconds": 8, "error": 1e-10},
    }
    monkeypatch.setattr(bench.contests, "measure", lambda _, case, tool, *rest: results[tool])
    setup = bench.contests.Bench({"yapss": "python"}, 1, {"d1": {"occontrol": {}}})
    assert next(bench.contests.first_solve(setup)).verdict == verdict


def test_a_process_that_fails_or_overruns_is_reported(bench):
    launch = bench.processes.launch
    assert launch([sys.executable, "-c", "exit('no')"]) == {"failure": "exit status 1: no"}
    assert launch([sys.executable, "-c", "while True: pass"], 0.1) == {"failure": "over 0.1 s"}


def test_a_violation_between_nodes_is_seen(bench):
    # A level path at |x|² = 4 clears the terrain at these nodes, but not its peak of 8 at t = 15.
    times = np.array([0.0, 5, 10, 12, 20])
    states = bench.meshes.piecewise(np.array([0.0, 10, 20]), times, np.ones((4, 5)))
    assert bench.statements.alp_clearance(np, times, states(times)).min() > 0
    assert bench.meshes.alp_violation(states) == pytest.approx(4.01 / 8)


def test_the_profile_finds_every_stage():
    command = [sys.executable, str(FOLDER / "stages.py"), "d1"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert len(lines) == 8
    assert all(float(line.split()[-3]) > 0 for line in lines)
