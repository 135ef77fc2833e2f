"""What the variants find, and that the published ones follow their pseudo-code."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hba
from hba._rules import chaotic_inertia
from hba.benchmarks import TABLE_7

# The means of the HBA in Table 7 of Dey, Chatterjee, Saha and Moon (2019), to three decimals.
PRINTED_MEANS = [-954.004, -19.208, -1, 0.5, -2.063, -1.801, -186.731, -0.995, 0, -78.332]


@pytest.mark.parametrize("case", TABLE_7, ids=lambda case: case.name)
def test_each_benchmark_attains_its_minimum_and_goes_no_lower(case):
    assert case.fun(np.array(case.minimizer)) == pytest.approx(case.minimum, abs=1e-7)
    grid = np.reshape(np.meshgrid(*(np.linspace(*pair, 201) for pair in case.bounds)), (2, -1))
    values = case.fun(grid)
    assert values.min() >= case.minimum - 1e-7
    assert values[1234] == pytest.approx(case.fun(grid[:, 1234]))


@pytest.mark.parametrize("variant", ["paper", "adaptive"])
@pytest.mark.parametrize(("case", "printed"), list(zip(TABLE_7, PRINTED_MEANS, strict=True)))
def test_table_7(variant, case, printed):
    result = hba.minimize(
        case.fun,
        case.bounds,
        seed=0,
        population=100,
        max_iterations=1000,
        vectorized=True,
        variant=variant,
        target=case.minimum + 1e-5,
    )
    assert result.success
    assert round(result.fun, 3) <= printed


def batches(variant, fun, iterations, **options):
    """The points (bats, variables) of each call, in a box too wide for a walk to leave."""
    seen = []
    hba.minimize(
        lambda x: seen.append(x.T) or fun(x),
        [(-1e3, 1e3)] * 2,
        seed=0,
        max_iterations=iterations,
        vectorized=True,
        variant=variant,
        **options,
    )
    return seen


def bowl(x):
    return (x * x).sum(0)


@pytest.mark.parametrize("probability", [0, 0.7, 1])
def test_the_switch_probability_is_the_share_of_iterations_with_a_levy_flight(probability):
    calls = len(batches(hba.Paper(switch_probability=probability), bowl, 500, population=4))
    assert (calls - 501) / 500 == pytest.approx(probability, abs=0.05)


def test_the_papers_walk_reaches_inertia_times_loudness_from_the_best():
    walkers = hba.Paper(switch_probability=0, pulse_rate=(0, 0), loudness=(0.5, 0.5))
    _, *later = batches(walkers, bowl, 5, x0=[0, 0])
    for points, r in zip(later, chaotic_inertia(), strict=False):
        assert 0.95 * r * 0.5 < np.abs(points).max() <= r * 0.5


def test_the_papers_bats_keep_their_velocity_and_move_only_to_beat_the_best():
    flyers = hba.Paper(switch_probability=0, pulse_rate=(1, 1), frequency=(0.5, 0.5))
    x0 = np.array([[0, 0], [4, 0], [0, 4], [0, -4.0]])  # each has only the first ahead of it
    _, first, second = batches(flyers, bowl, 2, x0=x0, population=4)
    inertia = chaotic_inertia()
    _, r = next(inertia), next(inertia)
    assert_allclose(first, x0 - 0.5 * x0)
    assert_allclose(second, x0 - 0.5 * r * x0 - 0.5 * x0)


def test_a_bat_that_beats_the_best_moves_then_walks_more_quietly():
    variant = hba.Paper(
        switch_probability=0,
        pulse_rate=(1, 1),
        frequency=(2, 2),
        loudness=(1, 1),
        alpha=0,  # silent after one move, so that its walk lands on the best itself
        gamma=0,  # and its pulse rate is 0, so that it does walk
    )
    x0 = [[1, 1], [2, 2], [2, 2], [2, 2]]
    _, first, second = batches(variant, bowl, 2, x0=x0, population=4)
    assert_array_equal(first[1:], 0)
    assert_array_equal(second[1:], 0)


def test_standard_bats_gather_speed_away_from_the_best():
    x0 = np.array([[0, 0], [4, 0], [0, 4], [1, 2.0]])
    flyers = hba.Standard(pulse_rate=(1, 1), frequency=(0.5, 0.5))
    assert_allclose(batches(flyers, bowl, 2, x0=x0, population=4), [x0, 1.5 * x0, 2 * x0])


SHAPES = {
    "ellipsoid": lambda z: (np.logspace(0, 6, z.shape[1]) * z * z).sum(1),
    "ridge": lambda z: z[:, 0] ** 2 + 100 * np.linalg.norm(z[:, 1:], axis=1),
    "valley": lambda z: (100 * (z[:, 1:] - z[:, :-1] ** 2) ** 2 + (z[:, :-1] - 1) ** 2).sum(1),
    "Rastrigin": lambda z: (z * z + 10 - 10 * np.cos(2 * np.pi * z)).sum(1),
}


@pytest.mark.parametrize(
    ("name", "n"),
    [(name, n) for name in SHAPES for n in (2, 5, 10) if name != "Rastrigin" or n == 2],
)
def test_the_default_solves_shifted_and_rotated_functions(name, n):
    rng = np.random.default_rng(n)
    shift, rotation = rng.uniform(-1, 1, n), np.linalg.qr(rng.standard_normal((n, n)))[0]
    result = hba.minimize(
        lambda x: SHAPES[name]((x.T - shift) @ rotation),
        [(-5, 5)] * n,
        seed=0,
        vectorized=True,
        target=1e-8,
    )
    assert result.success


def test_the_default_does_not_mind_units():
    scale = np.array([1e-12, 1, 1e12])
    result = hba.minimize(
        lambda x: bowl((x.T / scale - 0.3).T),
        [(0, each) for each in scale],
        seed=0,
        vectorized=True,
        max_evaluations=3000,
    )
    assert_allclose(result.x, 0.3 * scale, rtol=1e-7)


def test_a_minimum_on_a_bound_is_found_exactly():
    result = hba.minimize(lambda x: x[0] - x[1], [(0, 1)] * 2, seed=0, max_evaluations=300)
    assert_array_equal(result.x, [0, 1])


def test_a_narrow_well_that_one_bat_has_found_is_refined():
    def well(x):
        return np.minimum(np.cos(300 * x).sum(0) / 3, 1e5 * bowl(x - 0.6) - 2)

    result = hba.minimize(
        well, [(0, 1)] * 3, x0=[0.601] * 3, seed=0, vectorized=True, max_evaluations=6000
    )
    assert result.fun == pytest.approx(-2, abs=1e-8)


@pytest.mark.parametrize("n", [1, 3, 8])
def test_a_tiny_budget_beats_random_search(n):
    rng = np.random.default_rng(0)
    options = {"population": 12, "max_evaluations": 150, "vectorized": True}
    found = [
        hba.minimize(lambda x: bowl(x - 0.7), [(0, 1)] * n, seed=seed, **options).fun
        for seed in range(15)
    ]
    sampled = bowl(rng.random((n, 15, 150)) - 0.7).min(axis=1)
    assert np.median(found) < np.median(sampled) / 3
