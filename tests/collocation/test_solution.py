"""Solutions save, load, pickle, print and plot."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import occontrol as oc


@pytest.fixture(scope="module")
def solution():
    problem = oc.Problem()
    limit = problem.parameter("limit", 0.1)
    room = problem.variable("room <b>", bounds=(0, limit))
    phase = problem.phase("move", duration=1)
    phase.state("x", initial=0, final=0, bounds=(None, room))
    v, u = phase.state("v", initial=1, final=-1), phase.control("u")
    phase.dynamics(x=v, v=u)
    problem.minimize(phase.integral(u**2 / 2))
    return problem.solve()


def facts(solution):
    path, t = solution.phase("move"), np.linspace(0, 1, 50)
    curves = [path.state("x"), path.control("u"), path.costate("v"), path.hamiltonian]
    curves.append(path.multiplier(path.limits[0]))
    slopes = [solution.sensitivity("limit"), solution.sensitivity("limit", "room <b>")]
    return [repr(solution), path.arcs, path.jumps, path.integrals, slopes] + [
        curve(t).tolist() for curve in curves
    ]


def test_saved_and_pickled_solutions_are_whole(solution, tmp_path):
    solution.save(tmp_path / "s.json")
    json.loads((tmp_path / "s.json").read_text(), parse_constant=pytest.fail)
    assert facts(oc.Solution.load(tmp_path / "s.json")) == facts(solution)
    assert facts(pickle.loads(pickle.dumps(solution))) == facts(solution)


def test_format_1_opens():
    stored = oc.Solution.load(Path(__file__).parents[1] / "data" / "solution-format-1.json")
    path = stored.phase("move")
    assert stored.objective == pytest.approx(40 / 9)
    assert stored.sensitivity("limit") == pytest.approx(-400 / 9)
    assert path.switches == pytest.approx([0.3, 0.7])
    assert path.control("u")(0.15) == pytest.approx(-10 / 3)
    assert all(check.passed for check in stored.checks.values())


def test_a_loaded_solution_is_a_warm_start(named, tmp_path):
    named("van_der_pol").solve().save(tmp_path / "s.json")
    again = named("van_der_pol").solve(warm_start=oc.Solution.load(tmp_path / "s.json"))
    assert again.objective == pytest.approx(2.86726, abs=5e-6)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: text[:99], "not JSON"),
        (lambda text: "[1]", "not a saved solution"),
        (lambda text: text.replace('"format": 1', '"format": 2'), "has format 2"),
        (lambda text: text.replace('"edges": [', '"edges": [0, '), "damaged"),
    ],
)
def test_bad_files(solution, tmp_path, edit, message):
    file = tmp_path / "s.json"
    solution.save(file)
    file.write_text(edit(file.read_text()))
    with pytest.raises(oc.InputError, match=message):
        oc.Solution.load(file)


def test_printing_and_plotting(solution):
    assert "optimal" in repr(solution) and "active: x <= room" in repr(solution)
    assert "room &lt;b&gt;" in solution._repr_html_() and "<b><" not in solution._repr_html_()
    labels = [axes.get_ylabel() for axes in solution.plot().axes]
    assert labels == ["state x", "state v", "control u", "costate x", "costate v"]


@pytest.mark.parametrize(
    ("lookup", "message"),
    [
        (lambda s: s.phase("mov"), "did you mean 'move'"),
        (lambda s: s["rom"], "unknown variable"),
        (lambda s: s.sensitivity("limt"), "did you mean 'limit'"),
        (lambda s: s.phase("move").control("x"), "unknown control 'x'"),
        (lambda s: s.phase("move").state("x")(1.5), "outside phase 'move'"),
    ],
)
def test_misspelt_names_are_errors(solution, lookup, message):
    with pytest.raises(oc.InputError, match=message):
        lookup(solution)
