"""Each update rule alone, against hand arithmetic or a known distribution."""

import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hba import _rules as rules
from hba._adaptive import latin_hypercube
from hba._constraints import first_factor, next_factor, paper_penalty, violations
from hba._inputs import Box

X, V, BEST = np.array([[1.0, 2.0]]), np.array([[0.5, -1.0]]), np.array([3.0, 0.0])


def test_inertia_is_the_logistic_map_from_its_2001st_value():
    orbit = [0.19]
    while len(orbit) < 2011:
        orbit.append(4 * orbit[-1] * (1 - orbit[-1]))
    assert list(itertools.islice(rules.chaotic_inertia(), 10)) == orbit[2001:]


def test_inertia_keeps_the_arcsine_law_and_does_not_collapse():
    y = np.fromiter(rules.chaotic_inertia(), float, 100_000)
    assert len(np.unique(y)) == len(y)
    assert np.mean(y < 0.25) == pytest.approx(2 / math.pi * math.asin(0.5), abs=0.01)


@pytest.mark.parametrize(("exponent", "sigma"), [(1.0, 1.0), (1.5, 0.696575)])
def test_mantegna_sigma(exponent, sigma):
    assert rules.mantegna_sigma(exponent) == pytest.approx(sigma, abs=1e-6)


@pytest.mark.parametrize("exponent", [0.5, 1.0, 1.5])
def test_levy_steps_have_the_tail_of_the_stable_law(exponent):
    steps = rules.levy_steps(np.random.default_rng(0), (400_000,), exponent)
    weight = 2 / math.pi * math.gamma(exponent) * math.sin(math.pi * exponent / 2)
    far = (weight / 0.01) ** (1 / exponent)  # the stable law exceeds this once in a hundred
    assert np.mean(steps > far) == pytest.approx(0.005, rel=0.1)
    assert np.mean(steps < -far) == pytest.approx(0.005, rel=0.1)


def test_levy_velocity():
    assert_allclose(rules.levy_velocity(V, X, BEST, 0.5, np.array([[2, -3]])), [[2.25, 2.5]])


def test_guided_velocity():
    assert_allclose(rules.guided_velocity(V, X, BEST, 0.5, np.array([2])), [[4.25, -4.5]])


def test_standard_velocity():
    assert_allclose(rules.standard_velocity(V, X, BEST, np.array([2])), [[-3.5, 3]])


def test_frequencies():
    assert_allclose(rules.frequencies(np.array([0, 0.25, 1]), 1, 3), [1, 1.5, 3])


def test_a_guide_is_any_strictly_better_bat():
    score = np.array([2, np.inf, 1, 2, 0, np.inf])
    picks = np.array([rules.better_bats(score, np.full(6, u)) for u in np.arange(0, 1, 0.05)])
    everyone_finite = {0, 2, 3, 4}
    expected = [{2, 4}, everyone_finite, {4}, {2, 4}, {4}, everyone_finite]
    assert [set(column) for column in picks.T] == expected


def test_local_walk_spans_each_bats_reach():
    walked = rules.local_walk(BEST, np.array([0.5, 2]), np.array([[0, 1], [0.5, 0.75]]))
    assert_allclose(walked, [[2.5, 0.5], [3, 1]])


def test_a_move_needs_both_a_gain_and_loudness():
    score, draws = np.array([0, 0, 1, 2]), np.array([0.4, 0.6, 0.4, 0.4])
    assert_array_equal(rules.accepted(score, 1, np.full(4, 0.5), draws), [1, 0, 0, 0])


def test_loudness_and_pulse_rate():
    assert_allclose(rules.quieter(np.array([0.5]), 0.98), [0.49])
    rates = [rules.pulse_rate(np.array([0.8]), 0.02, t)[0] for t in (0, 50, 10_000)]
    assert_allclose(rates, [0, 0.8 * (1 - 1 / math.e), 0.8])


def test_rank_weights():
    assert_allclose(rules.rank_weights(3), [0.637, 0.285, 0.078], atol=1e-3)


def test_learn_shape():
    steps, weights = np.array([[2.0, 2.0], [0.0, 4.0]]), np.array([0.75, 0.25])
    assert_allclose(rules.learn_shape(np.eye(2), steps, weights, 0.5), [[2, 1.5], [1.5, 4]])


@pytest.mark.parametrize("shape", [[[4, -1], [-1, 1]], [[1, 1], [1, 1]], [[1, 0], [0, 0]]])
def test_shaped_walk_has_the_given_covariance_even_if_flat(shape):
    reach = np.array([1, 10])
    steps = rules.shaped_walk(BEST, np.array(shape, float), reach, np.eye(2)) - BEST
    assert_allclose(steps.T @ steps, shape * np.outer(reach, reach), atol=1e-8)


def test_stop_short():
    assert_allclose(rules.stop_short(X, np.array([[9, 3]]), np.array([[5, 3]])), [[3, 3]])


def test_latin_hypercube_fills_every_slice():
    x = latin_hypercube(Box.from_bounds([(0, 8), (8, 16)]), 8, np.random.default_rng(0))
    assert_array_equal(np.sort(np.floor(x), axis=0).T.ravel(), np.arange(16))


def test_violations():
    values = np.array([[-2, 3], [np.inf, 1], [np.nan, 0]])
    excess = violations(values, np.array([0, 1]), np.array([np.inf, 1]))
    assert_array_equal(excess, [[2, 2], [0, 0], [np.nan, 1]])


def test_the_papers_penalty_squares_only_inequalities():
    penalty = paper_penalty(np.array([[2.0, 3.0]]), np.array([False, True]), mu=10, phi=100)
    assert_allclose(penalty, [340])


def test_the_first_factor_is_in_the_units_of_the_problem():
    assert first_factor(np.array([1, 7, 9, np.inf]), np.array([0, 2, 2, 0])) == 3


def test_the_factor_rises_outside_and_eases_inside():
    def change(*breach):
        return np.sign(next_factor(1.0, np.zeros(4), np.array(breach)) - 1)

    assert change(1, 1, 2, 2) == 1
    assert change(0, 0, 0, 2) == -1
    assert change(0, 1, 2, 2) == change(0, 0, 0, 0) == 0
