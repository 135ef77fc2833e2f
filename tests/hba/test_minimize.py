"""The promises of `hba.minimize`, for every variant."""

import math
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hba

BOX = [(-2, 3), (-1, 4)]
every_variant = pytest.mark.parametrize("variant", ["adaptive", "paper", "standard"])


def bowl(x):
    return (x[0] - 1) * (x[0] - 1) + (x[1] - 2) * (x[1] - 2)


def run(fun=bowl, bounds=BOX, **options):
    defaults = {"seed": 0, "max_evaluations": 1500, "population": 12}
    return hba.minimize(fun, bounds, **defaults | options)


def recording(points, fun=bowl):
    def record(x):
        points.append(x)
        return fun(x)

    return record


@every_variant
@pytest.mark.parametrize("budget", [1, 5, 12, 13, 30, 777])
def test_the_budget_is_spent_exactly_inside_the_box_and_the_best_is_returned(variant, budget):
    points = []
    result = run(recording(points), max_evaluations=budget, variant=variant)
    assert result.nfev == len(points) == budget
    assert np.all((np.array(points) >= [-2, -1]) & (np.array(points) <= [3, 4]))
    assert result.fun == min(map(bowl, points)) == bowl(result.x) == result.history[-1]
    assert len(result.history) == result.nit + 1
    assert np.all(np.diff(result.history) <= 0)
    assert result.success


@every_variant
def test_a_seed_fixes_the_result_whether_or_not_vectorised(variant):
    options = {"variant": variant, "constraints": {"type": "ineq", "fun": lambda x: 0.5 - x[0]}}
    one, many = run(**options), run(vectorized=True, **options)
    assert_array_equal(one.x, many.x)
    assert_array_equal(one.history, many.history)
    assert not np.array_equal(one.history, run(seed=1, **options).history)


def test_default_budgets():
    assert hba.minimize(lambda x: x[0], [(0, 1)], seed=0, vectorized=True).nfev == 10_000
    result = hba.minimize(bowl, BOX, seed=0, vectorized=True, variant="standard")
    assert (result.nit, result.nfev) == (1000, 100_100)


def test_a_given_population_holds_through_restarts_and_the_default_grows():
    def sizes(population):
        batches = []
        run(recording(batches, lambda x: 0 * x[0]), population=population, vectorized=True)
        return [batch.shape for batch in batches[:3]]

    assert sizes(10) == [(2, 10)] * 3
    assert sizes(None) == [(2, 22), (2, 44), (2, 88)]


def test_without_restarts_the_run_ends_when_the_swarm_settles():
    result = run(variant=hba.Adaptive(restarts=False), max_evaluations=50_000)
    assert result.message == "the swarm settled"
    assert result.nfev < 5000
    assert_allclose(result.x, [1, 2], atol=1e-9)


@every_variant
@pytest.mark.parametrize("x0", [[0.1, 0.7], [[0.1, 0.7], [3, -1], [1, 2]], [[0.3, 0.3]] * 12])
def test_starting_points_are_evaluated_first_and_exactly(variant, x0):
    points, rows = [], np.atleast_2d(x0)
    result = run(recording(points), x0=x0, variant=variant, max_evaluations=60)
    assert_array_equal(points[: len(rows)], rows)
    assert result.fun <= min(map(bowl, rows))


@every_variant
def test_fixed_variables(variant):
    result = run(bounds=[(0.3, 0.3), (-1, 4)], x0=[0.3, 0], variant=variant)
    assert result.x[0] == 0.3
    assert result.x[1] == pytest.approx(2, abs=0.02)
    result = run(bounds=[(0, 0), (1, 1)], variant=variant)
    assert (result.fun, result.nfev, result.success) == (2, 1, True)


def test_args_and_an_objective_that_changes_its_input_and_reuses_its_output():
    out = np.empty(1)

    def untidy(x, centre):
        x -= centre
        out[0] = x @ x
        return out

    assert_allclose(run(untidy, args=([0.5, 3],)).x, [0.5, 3], atol=1e-6)


@every_variant
@pytest.mark.parametrize("bad", [math.nan, math.inf, -math.inf])
def test_values_that_are_not_finite_rank_last(variant, bad):
    result = run(lambda x: bad if x[0] < 0.5 else bowl(x), variant=variant, x0=[0, 0])
    assert 0 <= result.fun < 0.05
    assert result.success
    assert f"{result.nfail} of 1500 evaluations failed" in result.message
    hopeless = run(lambda x: bad, variant=variant, max_evaluations=100)
    assert (hopeless.success, hopeless.fun, hopeless.nfail) == (False, math.inf, 100)


@pytest.mark.parametrize("kind", [ZeroDivisionError, ValueError, RuntimeError])
def test_a_numerical_error_counts_as_nan_and_is_quoted(kind):
    def fragile(x):
        if x[0] < 0:
            raise kind("no solution")
        return bowl(x)

    result = run(fragile)
    assert_array_equal(result.history, run(lambda x: math.nan if x[0] < 0 else bowl(x)).history)
    assert f"{kind.__name__}('no solution')" in result.message
    with pytest.raises(kind):
        run(fragile, failures=())


@pytest.mark.parametrize("kind", [TypeError, IndexError, NotImplementedError, KeyboardInterrupt])
def test_faults_and_interrupts_propagate(kind):
    def faulty(x):
        if x[0] < 0:
            raise kind
        return bowl(x)

    with pytest.raises(kind):
        run(faulty)


@pytest.mark.parametrize("vectorized", [False, True])
def test_an_error_at_every_point_is_raised(vectorized):
    with pytest.raises(ValueError, match="unpack"):
        run(lambda x: [a + b + c for a, b, c in [x]], vectorized=vectorized)


@every_variant
def test_the_callback_sees_each_iteration_and_can_stop_the_run(variant):
    seen = []
    result = run(callback=lambda now: seen.append(now) or now.nit == 3, variant=variant)
    assert [now.nit for now in seen] == [0, 1, 2, 3]
    assert [now.fun for now in seen] == list(result.history)
    assert (result.success, result.message) == (False, "stopped by the callback")
    # A callback may also stop the run by raising StopIteration.
    assert run(callback=lambda now: next(iter([])), variant=variant).nit == 0


def test_the_target_stops_the_run_and_missing_it_is_no_success():
    result = run(target=1e-4)
    assert result.history[-1] <= 1e-4 < result.history[-2]
    assert result.success
    assert not run(target=-1).success


def test_stalling():
    result = run(lambda x: 5 + bowl(x), stall_iterations=6, stall_tolerance=1e-3)
    assert "stalled" in result.message
    assert result.history[-7] - result.fun <= 1e-3 * result.history[-7]
    assert result.history[-7] < result.history[-8]
    assert run(lambda x: 1.0, stall_iterations=4).nit == 4


@pytest.mark.parametrize("iterations", [0, 7])
def test_the_iteration_limit(iterations):
    result = run(max_iterations=iterations)
    assert (result.nit, result.nfev) == (iterations, 12 * (iterations + 1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": []}, "bounds is"),
        ({"bounds": (0, 1)}, "pair for each variable"),
        ({"bounds": [(0, 1), (2, 1)]}, r"bounds\[1\] is \(2, 1\)"),
        ({"bounds": [(0, None)]}, "finite"),
        ({"bounds": [(0, np.inf)]}, "finite"),
        ({"x0": [1, 2, 3]}, r"x0 has shape \(3,\)"),
        ({"x0": [0, 9]}, "9.0 for variable 1"),
        ({"x0": [0, np.nan]}, "nan for variable 1"),
        ({"x0": [[0, 0]] * 13}, "13 points but population is 12"),
        ({"population": 3}, "population is 3"),
        ({"max_evaluations": 0}, "max_evaluations is 0"),
        ({"max_iterations": 1.5}, "max_iterations is 1.5"),
        ({"target": math.nan}, "target is nan"),
        ({"seed": -1}, "seed is -1"),
        ({"variant": "papr"}, "'papr'; give one of 'adaptive', 'paper'"),
        ({"failures": (KeyboardInterrupt,)}, "failures is"),
        ({"callback": 3}, "callback is 3"),
        ({"constraints": bowl}, r"constraints\[0\] is"),
        ({"constraints": {"type": "le", "fun": bowl}}, "'ineq'"),
        ({"fun": 3}, "fun is 3"),
        ({"fun": lambda x: None}, "fun returned None"),
        ({"fun": lambda x: 1j}, "real numbers"),
        ({"fun": lambda x: x}, "2 numbers for a point"),
        ({"fun": lambda x: x.sum(axis=1), "vectorized": True}, r"return shape \(12,\)"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        run(**options)


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (hba.Paper, "levy_exponent", 5),
        (hba.Paper, "frequency", (3, 0)),
        (hba.Standard, "alpha", 2),
        (hba.Adaptive, "restarts", "no"),
    ],
)
def test_bad_settings_are_named(kind, name, value):
    with pytest.raises(ValueError, match=f"{name} is"):
        kind(**{name: value})


def test_numpy_is_the_only_library_imported():
    code = (
        "import sys, numpy.random; before = set(sys.modules); import hba; "
        "print(*{name.split('.')[0] for name in set(sys.modules) - before})"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert set(loaded) - sys.stdlib_module_names - {"numpy"} == {"hba"}
