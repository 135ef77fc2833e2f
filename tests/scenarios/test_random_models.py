"""A slice of the random models, one for each family, against optima derived separately."""

from dataclasses import replace

import numpy as np
import pytest

from scenarios.benchmarks.random_models import families, trial, truth


def first_seeds():
    for kind, listed in families.SETS.items():
        for family in dict.fromkeys(listed):
            yield pytest.param(kind, listed.index(family), id=family.__name__)


@pytest.mark.parametrize(("kind", "seed"), list(first_seeds()))
def test_the_verdict_and_the_optimum_are_right(kind, seed):
    outcome = trial.trial(kind, seed)
    assert outcome.grade == "right", outcome.detail


HARD = {
    "a markdown that gains 5e-5": 100262,
    "one that gains 3e-7": 100490,
    "a last regime without demand": 100459,
    "a price that falls and rises": 200709,
    "a price that turns early in the first regime": 501187,
    "a reopened regime that Newton's method closes again": 401740,
    "demand from zero beside a hazard from infinity": 301132,
    "the same, where a step overshoots by ninety decades": 400000,
    "a long climb from a tiny order is no runaway": 301802,
    "an optimum in the next season": 400728,
    "an optimum on the last day of a promotion": 401182,
    "an effort at zero, whose first scale is far too large": 400031,
    "an order that is all but zero": 300539,
    "curvature on a mesh that is graded over eight decades": 600091,
}


@pytest.mark.parametrize("seed", HARD.values(), ids=HARD)
def test_models_that_are_easy_to_get_wrong(seed):
    outcome = trial.trial("continuous", seed)
    assert outcome.grade == "right", outcome.detail


@pytest.mark.parametrize("factor", [1 - 1e-6, 1 + 1e-6])
def test_an_error_of_one_in_a_million_counts_as_false(factor, monkeypatch):
    case = families.case("discrete", 6)
    wrong = replace(case, expect={"objective": factor * case.expect["objective"]})
    monkeypatch.setattr(families, "case", lambda *_: wrong)
    assert trial.trial("discrete", 6).grade == "false"


def test_the_quadrature_is_exact_across_a_corner_and_a_root():
    grid = truth.Grid(0, np.array([1.0, 4.0]), corners=[2])
    assert grid.integral(grid.t**-0.5 + (grid.t > 2)) == pytest.approx([2, 6], rel=1e-12)
    ends = truth.per_plan([1.0, 4.0])
    assert grid.remaining(2 * grid.t) == pytest.approx(ends**2 - grid.t**2, abs=1e-11)
