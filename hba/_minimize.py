"""The entry point: checks the call, runs a variant, and decides when to stop."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hba._adaptive import EVALUATIONS_PER_VARIABLE, Adaptive, adaptive_search
from hba._constraints import read_constraints
from hba._inputs import Array, Box, check_count, check_number
from hba._objective import Objective
from hba._published import ITERATIONS, Paper, Standard, Swarms

Variant = Adaptive | Paper | Standard
VARIANTS: dict[str, Variant] = {"adaptive": Adaptive(), "paper": Paper(), "standard": Standard()}
# A bat flies toward a better one, offset by the difference of two others.
SMALLEST_POPULATION = 4


@dataclass(frozen=True, eq=False)
class Result:
    """The best point of a run, and how the run went.

    Attributes:
        x: The best point that was evaluated.
        fun: The objective at `x`, with no penalty; inf if every evaluation failed.
        success: Whether `x` is finite and feasible, meets any target, and the run was not stopped.
        message: Why the run ended, and what went wrong.
        nfev: The number of points evaluated.
        nit: The number of iterations after the first swarm.
        nfail: The number of points whose evaluation failed.
        maxcv: The largest constraint violation at `x`.
        history: `fun` after the first swarm and after each iteration, (nit + 1,).
    """

    x: Array
    fun: float
    success: bool
    message: str
    nfev: int
    nit: int
    nfail: int
    maxcv: float
    history: Array = field(repr=False)


def minimize(
    fun: Callable[..., Any],
    bounds: Any,
    *,
    args: tuple[Any, ...] = (),
    seed: int | np.random.Generator | np.random.SeedSequence | None = None,
    max_evaluations: int | None = None,
    max_iterations: int | None = None,
    population: int | None = None,
    x0: ArrayLike | None = None,
    vectorized: bool = False,
    constraints: Any = (),
    constraint_tolerance: float = 1e-6,
    callback: Callable[[Result], Any] | None = None,
    target: float | None = None,
    stall_iterations: int | None = None,
    stall_tolerance: float = 1e-8,
    failures: tuple[type[Exception], ...] = (ArithmeticError, ValueError, RuntimeError),
    variant: str | Variant = "adaptive",
) -> Result:
    """Search a box for the lowest value of `fun(x, *args)`.

    The search is a heuristic: it returns the best point that it has seen, with no proof.

    Args:
        fun: Takes a point of n numbers, and returns a real number.
        bounds: One finite (low, high) pair for each variable; low == high fixes it.
        args: Further arguments of `fun`.
        seed: The same seed gives the same result, with or without `vectorized`.
        max_evaluations: The most points to evaluate. With neither limit, the adaptive variant
            takes 10,000 for each free variable.
        max_iterations: The most iterations. With neither limit, the published variants take 1000.
        population: The number of bats. If it is given, restarts keep to it.
        x0: One point, or several as rows, which join the first swarm and are evaluated first.
        vectorized: `fun` and the constraints take S points as an array (n, S); `fun` returns (S,).
        constraints: In SciPy's forms. One that returns True or False is met where it is True.
        constraint_tolerance: The violation up to which a constraint counts as met.
        callback: Gets the Result so far after the first swarm and after each iteration, and stops
            the run by returning True or raising StopIteration.
        target: Stop at a feasible point with a value this low.
        stall_iterations: Stop after this many iterations in which the best value has not fallen.
        stall_tolerance: The share of the best value's size that does not count as a fall.
        failures: Exceptions that mark one point as failed, like NaN or ±inf, so that it ranks last.
            Others propagate, as do these from a vectorised call, or if every point raises.
        variant: "adaptive", "paper" or "standard", or an Adaptive, Paper or Standard with settings.

    Returns:
        The best point, its value, and how the run went.

    Raises:
        ValueError: If an argument cannot be used, or a function returns no real numbers.

    >>> result = minimize(lambda x: (x[0] - 1) ** 2, [(-5, 5)], seed=0, target=1e-12)
    >>> round(float(result.x[0]), 4)
    1.0
    """
    box = Box.from_bounds(bounds)
    seeds = box.seeds(x0)
    variant = _read_variant(variant)
    _check_functions(fun, callback, failures)
    check_count("max_evaluations", max_evaluations, 1)
    check_count("max_iterations", max_iterations, 0)
    check_count("population", population, SMALLEST_POPULATION)
    check_count("stall_iterations", stall_iterations, 1)
    check_number("stall_tolerance", stall_tolerance, 0)
    check_number("constraint_tolerance", constraint_tolerance, 0)
    if target is not None:
        check_number("target", target)
    if population is not None and (population := int(population)) < len(seeds):
        raise ValueError(
            f"x0 has {len(seeds)} points but population is {population}; "
            "give fewer points or a larger population"
        )
    if max_evaluations is None and max_iterations is None:
        if isinstance(variant, Adaptive):
            max_evaluations = EVALUATIONS_PER_VARIABLE * len(box.low)
        else:
            max_iterations = ITERATIONS

    objective = Objective(
        fun=fun,
        args=args if isinstance(args, tuple) else (args,),
        vectorized=vectorized,
        constraints=read_constraints(constraints),
        penalty=variant._penalty,
        tolerance=constraint_tolerance,
        failures=failures,
        box=box,
        budget=max_evaluations or math.inf,
    )
    search = _search(variant, objective, seeds, population, _read_seed(seed))
    run = _Progress(objective, target)
    stop = "the swarm settled" if len(box.low) else "every variable is fixed"
    for _ in search:
        run.record(stall_tolerance)
        if callback is not None and _asks_to_stop(callback, run.result("running", False)):
            return run.result("stopped by the callback", finished=False)
        if run.on_target():
            stop = "reached the target"
        elif objective.nfev >= objective.budget:
            stop = f"used all {objective.nfev} evaluations"
        elif run.nit == max_iterations:
            stop = f"ran all {run.nit} iterations"
        elif run.nit - run.last_gain == stall_iterations:
            stop = f"stalled for {stall_iterations} iterations"
        else:
            continue
        break
    if objective.first_error is not None and not objective.returned:
        objective.first_error.add_note(f"hba.minimize: all {objective.nfev} points raised an error")
        raise objective.first_error
    return run.result(stop, finished=True)


class _Progress:
    """The progress of a search, iteration by iteration."""

    def __init__(self, objective: Objective, target: float | None) -> None:
        self.objective, self.target = objective, target
        self.nit = -1
        self.history = np.empty(1)
        self.last_gain = 0  # the last iteration that did not count as stalled
        self.mark = (math.inf, math.inf)  # the violation and value that count as the next gain

    def record(self, stall_tolerance: float) -> None:
        """Record the iteration that has just ended."""
        self.nit += 1
        if self.nit == len(self.history):  # doubling lets each callback have a view, not a copy
            self.history = np.concatenate([self.history, self.history])
        violation, value = self.objective.standing()
        self.history[self.nit] = value
        if (violation, value) < self.mark:
            self.last_gain, self.mark = self.nit, (violation, value - stall_tolerance * abs(value))

    def on_target(self) -> bool:
        violation, value = self.objective.standing()
        feasible = violation <= self.objective.tolerance
        return self.target is not None and feasible and value <= self.target

    def result(self, stop: str, finished: bool) -> Result:
        objective = self.objective
        assert objective.best_x is not None
        if objective.best_value == math.inf:
            fault = "; no point had a finite value"
        elif objective.best_violation > objective.tolerance:
            fault = f"; no feasible point: the least violation is {objective.best_violation:.3g}"
        elif self.target is not None and not self.on_target():
            fault = f"; the target {self.target:g} was not reached"
        else:
            fault = ""
        message = stop + fault
        if objective.nfail:
            message += f"; {objective.nfail} of {objective.nfev} evaluations failed"
        if objective.first_error is not None:
            message += f", the first to raise with {objective.first_error!r}"
        history = self.history[: self.nit + 1]
        history.flags.writeable = False
        return Result(
            x=objective.best_x.copy(),
            fun=objective.best_value,
            success=finished and not fault,
            message=message,
            nfev=objective.nfev,
            nit=self.nit,
            nfail=objective.nfail,
            maxcv=objective.best_violation if objective.constraints else 0.0,
            history=history,
        )


def _search(
    variant: Variant,
    objective: Objective,
    seeds: Array,
    population: int | None,
    rng: np.random.Generator,
) -> Iterator[None]:
    if not len(objective.box.low):
        objective.evaluate(np.empty((1, 0)))
        return iter([None])
    if isinstance(variant, Adaptive):
        return adaptive_search(variant, objective, seeds, population, rng)

    def penalised(x: Array) -> Array:
        value, breach = objective.evaluate(x[0])
        return (value + breach)[None]

    low, high = objective.box.low[None], objective.box.high[None]
    return Swarms(variant, penalised, low, high, rng, seeds, population).iterations()


def _asks_to_stop(callback: Callable[[Result], Any], result: Result) -> bool:
    try:
        return bool(callback(result))
    except StopIteration:
        return True


def _read_variant(variant: Any) -> Variant:
    if isinstance(variant, Variant):
        return variant
    if isinstance(variant, str) and variant in VARIANTS:
        return VARIANTS[variant]
    raise ValueError(
        f"variant is {variant!r}; give one of {', '.join(map(repr, VARIANTS))}, "
        "or settings such as hba.Paper(alpha=0.9)"
    )


def _read_seed(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ValueError(
            f"seed is {seed!r}; give an integer of at least 0, a NumPy Generator, or None"
        ) from None


def _check_functions(fun: Any, callback: Any, failures: Any) -> None:
    if not callable(fun):
        raise ValueError(f"fun is {fun!r}; give a function of the point x")
    if callback is not None and not callable(callback):
        raise ValueError(f"callback is {callback!r}; give a function of the result so far, or None")
    if not isinstance(failures, tuple) or not all(
        isinstance(kind, type) and issubclass(kind, Exception) for kind in failures
    ):
        raise ValueError(
            f"failures is {failures!r}; give a tuple of Exception classes, such as (OverflowError,)"
        )
