"""hba beside SciPy's differential evolution and CMA-ES, on shifted and rotated test functions.

    OPENBLAS_NUM_THREADS=1 python scenarios/benchmarks/optimisers.py [--instances N] [--seed N]

CMA-ES needs `pip install cma`, and is left out without it.
"""

import argparse
import importlib.util
import statistics
import time
import warnings
from collections.abc import Callable

import numpy as np
from scipy.optimize import differential_evolution

import hba

Function = Callable[[np.ndarray], np.ndarray]

DIMENSIONS = (2, 5, 10)
EVALUATIONS_PER_VARIABLE = 2000
SOLVED = 1e-6  # every function's minimum is 0
EDGE = 5.0  # the box is [-5, 5] in each variable, and the minimum lies within [-4, 4]
TIMED_EVALUATIONS = 3000
TIMED_REPEATS = 5


def ramp(z: np.ndarray) -> np.ndarray:
    return np.linspace(0, 1, z.shape[-1])


def rosenbrock(z: np.ndarray) -> np.ndarray:
    y = z + 1
    return (100 * (y[..., 1:] - y[..., :-1] ** 2) ** 2 + z[..., :-1] ** 2).sum(-1)


def ackley(z: np.ndarray) -> np.ndarray:
    y = 6 * z
    bowl = -20 * np.exp(-0.2 * np.sqrt((y * y).mean(-1)))
    return bowl - np.exp(np.cos(2 * np.pi * y).mean(-1)) + 20 + np.e


def griewank(z: np.ndarray) -> np.ndarray:
    y = 100 * z
    return 1 + (y * y).sum(-1) / 4000 - np.cos(y / np.sqrt(1 + np.arange(z.shape[-1]))).prod(-1)


def levy(z: np.ndarray) -> np.ndarray:
    w = z / 2
    middle = (w[..., :-1] ** 2 * (1 + 10 * np.sin(np.pi * w[..., :-1] + 1) ** 2)).sum(-1)
    last = w[..., -1] ** 2 * (1 + np.sin(2 * np.pi * w[..., -1]) ** 2)
    return np.sin(np.pi * w[..., 0]) ** 2 + middle + last


def schaffer_7(z: np.ndarray) -> np.ndarray:
    s = np.hypot(z[..., :-1], z[..., 1:])
    return (np.sqrt(s) * (1 + np.sin(50 * s**0.2) ** 2)).mean(-1) ** 2


def two_funnels(z: np.ndarray) -> np.ndarray:
    near, far = (z * z).sum(-1), 1 + 0.5 * ((z - 3 / np.sqrt(z.shape[-1])) ** 2).sum(-1)
    return np.minimum(near, far) + (1 - np.cos(2 * np.pi * z)).sum(-1)


# The variables are the last axis of z.
FUNCTIONS: dict[str, Function] = {
    "sphere": lambda z: (z * z).sum(-1),
    "ellipsoid": lambda z: (1e6 ** ramp(z) * z * z).sum(-1),
    "cigar": lambda z: z[..., 0] ** 2 + 1e6 * (z[..., 1:] ** 2).sum(-1),
    "sharp ridge": lambda z: z[..., 0] ** 2 + 100 * np.sqrt((z[..., 1:] ** 2).sum(-1)),
    "steps": lambda z: (100 ** ramp(z) * np.round(2 * z) ** 2).sum(-1),
    "Rosenbrock": rosenbrock,
    "Ackley": ackley,
    "Levy": levy,
    "Griewank": griewank,
    "Rastrigin": lambda z: (z * z + 10 * (1 - np.cos(2 * np.pi * z))).sum(-1),
    "Schaffer N.7": schaffer_7,
    "two funnels": two_funnels,
}


def disguise(function: Function, n: int, rng: np.random.Generator) -> Function:
    """The function, shifted and rotated at random, of one point (n,) or many (n, S)."""
    shift = rng.uniform(1 - EDGE, EDGE - 1, n)
    q, r = np.linalg.qr(rng.standard_normal((n, n)))
    rotation = q * np.sign(r.diagonal())
    return lambda x: function((x.T - shift) @ rotation)


class Finished(Exception):
    """Ends a run."""


class Meter:
    """The one judge of all the optimisers: counts points, times the function, and ends the run."""

    def __init__(self, function: Function, budget: int, target: float) -> None:
        self.function, self.budget, self.target = function, budget, target
        self.evaluations, self.seconds, self.solved = 0, 0.0, False

    def __call__(self, x: np.ndarray) -> np.ndarray:
        start = time.perf_counter()
        value = self.function(x)
        counted = np.atleast_1d(value)[: self.budget - self.evaluations]
        self.evaluations += len(counted)
        self.solved = bool(counted.min() <= self.target)
        self.seconds += time.perf_counter() - start
        if self.solved or self.evaluations == self.budget:
            raise Finished
        return value

    def run(self, optimiser: Callable[..., None], n: int, seed: int, vectorized: bool) -> float:
        """Run to the end, and return the optimiser's own seconds for each evaluation."""
        start = time.perf_counter()
        try:
            optimiser(self, n, seed, vectorized)
        except Finished:
            return (time.perf_counter() - start - self.seconds) / self.evaluations
        raise RuntimeError(f"{optimiser.__name__} stopped before its budget was spent")


def run_hba(meter: Meter, n: int, seed: int, vectorized: bool) -> None:
    bounds = [(-EDGE, EDGE)] * n
    hba.minimize(meter, bounds, seed=seed, max_evaluations=meter.budget, vectorized=vectorized)


def run_evolution(meter: Meter, n: int, seed: int, vectorized: bool) -> None:
    """SciPy's defaults, but for no polish, a tight tolerance and a new start on convergence."""
    rng = np.random.default_rng(seed)
    while True:
        differential_evolution(
            meter,
            [(-EDGE, EDGE)] * n,
            seed=rng,
            maxiter=meter.budget,
            tol=1e-8,
            polish=False,
            vectorized=vectorized,
            updating="deferred" if vectorized else "immediate",
        )


def run_cma(meter: Meter, n: int, seed: int, vectorized: bool) -> None:
    """CMA-ES with the population doubled at each restart (IPOP)."""
    import cma

    rng, size = np.random.default_rng(seed), 4 + int(3 * np.log(n))
    while True:
        options = {
            "bounds": [-EDGE, EDGE],
            "popsize": size,
            "seed": int(rng.integers(1, 2**31)),
            "verbose": -9,
        }
        strategy = cma.CMAEvolutionStrategy(rng.uniform(1 - EDGE, EDGE - 1, n), 2.0, options)
        while not strategy.stop():
            points = strategy.ask()
            values = meter(np.array(points).T) if vectorized else map(meter, points)
            strategy.tell(points, [float(value) for value in values])
        size *= 2


def row(label: str, cells: list) -> None:
    print(f"{label:<28}" + "".join(f"{cell:>12}" for cell in cells), flush=True)


def compare_solved(optimisers: dict[str, Callable[..., None]], instances: int, seed: int) -> None:
    print(
        f"Runs that reach {SOLVED:g} in {EVALUATIONS_PER_VARIABLE} n evaluations, "
        f"of {instances} for each n in {DIMENSIONS}"
    )
    row("", list(optimisers))
    rng = np.random.default_rng(seed)
    totals = dict.fromkeys(optimisers, 0)
    for name, function in FUNCTIONS.items():
        solved = {label: dict.fromkeys(DIMENSIONS, 0) for label in optimisers}
        for n in DIMENSIONS * instances:
            problem, run_seed = disguise(function, n, rng), int(rng.integers(2**31))
            for label, optimiser in optimisers.items():
                meter = Meter(problem, EVALUATIONS_PER_VARIABLE * n, SOLVED)
                # Vectorising would take differential evolution off its default, immediate updating.
                meter.run(optimiser, n, run_seed, vectorized=optimiser is not run_evolution)
                solved[label][n] += meter.solved
                totals[label] += meter.solved
        row(name, [" ".join(map(str, counts.values())) for counts in solved.values()])
    row(f"total, of {len(FUNCTIONS) * len(DIMENSIONS) * instances}", list(totals.values()))
    row("hba's total over this one", [f"{totals['hba'] / max(t, 1):.2f}" for t in totals.values()])


def compare_overhead(optimisers: dict[str, Callable[..., None]], seed: int) -> None:
    print(
        "\nMicroseconds for each evaluation outside the function, and the ratio to hba's: "
        f"median of {TIMED_REPEATS} runs of {TIMED_EVALUATIONS} evaluations on Rastrigin"
    )
    row("", list(optimisers))
    rng = np.random.default_rng(seed)
    for vectorized in (False, True):
        for n in DIMENSIONS:
            problem = disguise(FUNCTIONS["Rastrigin"], n, rng)
            times: dict[str, list[float]] = {label: [] for label in optimisers}
            for repeat in range(TIMED_REPEATS):
                for label, optimiser in optimisers.items():
                    meter = Meter(problem, TIMED_EVALUATIONS, -np.inf)
                    times[label].append(meter.run(optimiser, n, seed + repeat, vectorized))
            medians = [1e6 * statistics.median(each) for each in times.values()]
            label = f"n = {n}, {'vectorised' if vectorized else 'point by point'}"
            row(label, [f"{each:.1f} {each / medians[0]:4.1f}x" for each in medians])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--instances", type=int, default=3, help="of each function and dimension")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    optimisers = {"hba": run_hba, "SciPy DE": run_evolution}
    if importlib.util.find_spec("cma"):
        warnings.filterwarnings("ignore", module="cma")
        optimisers["CMA-ES"] = run_cma
    else:
        print("CMA-ES is left out: `pip install cma` adds it.")
    compare_solved(optimisers, options.instances, options.seed)
    compare_overhead(optimisers, options.seed)


if __name__ == "__main__":
    main()
