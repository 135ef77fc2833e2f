"""Runs in which a formula uses an end value that lies ahead, as a rebate in T - t does.

Such a value must be assumed before the run, and the run must then produce it: a fixed point.
"""

import math
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import root

from occontrol.validation.policy.rules import rule_of
from occontrol.validation.simulator.evaluator import Array, at

if TYPE_CHECKING:
    from occontrol.validation.simulator.simulation import Simulation, Simulator

SETTLED = 1e-7  # relative gap between the end values that a policy assumes and those it produces
_STRETCHES = (1.0, 0.5, 2.0, 0.2, 5.0, 0.05, 20.0)  # of the first guess at those values
_TRIALS = 25  # runs from each guess, for each value
_FAILED = 1e3  # the relative gap that stands for a run that does not complete
_LEAST_SIZE = 1e-2  # of its first guess: the gap in a smaller value is measured against this
_ROUGH = 1e-4  # the integrator's tolerance for the first guess


def settled(simulator: "Simulator", rtol: float, keep: bool) -> "Simulation":
    """The run whose end values are those that it assumes, or else the nearest, as a failure."""
    system, ahead, guess = simulator.system, simulator.ahead, _first_guess(simulator)
    sizes = np.where(guess[ahead] != 0, np.abs(guess[ahead]), 1.0)
    nearest: list[Any] = [math.inf, None]

    def assuming(z: Array) -> Array:
        constants = simulator.given.copy()
        constants[ahead] = z * sizes
        return constants

    def gaps(z: Array) -> Array:
        run = simulator.sweep(assuming(z), rtol / 10, None)
        gap = _produced(run)[ahead] / sizes - z if run.completes else np.full(len(z), _FAILED)
        if (worst := np.abs(gap / np.maximum(np.abs(z), _LEAST_SIZE)).max()) < nearest[0]:
            nearest[:] = worst, z.copy()
        return np.where(worst < rtol, 0.0, gap)

    for stretch in _STRETCHES:
        options = {"maxfev": _TRIALS * len(ahead), "eps": 1e-10, "factor": 0.5, "xtol": rtol}
        root(gaps, stretch * guess[ahead] / sizes, options=options)
        if nearest[0] <= SETTLED:
            return simulator.sweep(assuming(nearest[1]), rtol / 10, keep)
    run = simulator.sweep(assuming(nearest[1]), rtol, keep)
    if not run.completes:
        return run
    names = dict(enumerate(system.labels)) | {s.tf: name for name, s in system.times.items()}
    closest = ", ".join(
        f"assuming {names[k]} = {z:.6g} gives {_produced(run)[k]:.6g}"
        for k, z in zip(ahead, nearest[1] * sizes, strict=True)
    )
    reason = f"the policy never produces the end values that it assumes; at best, {closest}"
    failed = replace(run, objective=math.nan, T=math.nan, completes=False)
    return replace(failed, reason=reason, _failure="no fixed point")


def _first_guess(simulator: "Simulator") -> Array:
    """A guess at the end values: those stated, or else those under constant controls."""
    stages, stated = simulator.system.stages, simulator.given.copy()
    guess = np.where(np.isnan(stated), 1.0, stated)
    # In a finite horizon, a stated time counts from the start of its cycle, which is not known yet.
    stated[[stage.tf for stage in stages if stage.origin is not None]] = np.nan
    if not np.isnan(stated[simulator.ahead]).any():
        return guess
    for share in (0.5, 1.0, 0.0):  # of the way from each control's lower bound to its upper one
        rules = []
        for stage in stages:
            own, bounds = {}, at(stage.control_bounds, np.zeros(stage.point.numel()), guess)
            for name, *both in zip(stage.controls, *bounds, strict=True):
                sides = [float(side) for side in both if np.isfinite(side)] or [0.0]
                own[name] = rule_of(sides[0] + share * (sides[-1] - sides[0]), ())
            rules.append(own)
        if (run := simulator.sweep(guess, _ROUGH, None, rules)).completes:
            return np.where(np.isnan(stated), run._constants, stated)
    return guess


def _produced(run: "Simulation") -> Array:
    """The end values. Where a regime that ends by the clock has carried the stock past the next
    one's level, later times are set back to when it passed, so that such a run is no solution."""
    constants = run._constants.copy()
    for k, (before, after) in enumerate(pairwise(run._phases), 1):
        passed = after.level is not None and after.stage.falls and after.start[0] < after.level
        if passed and before.level is None and before.tf > before.t0:
            late = (after.start[0] - after.level) / before.flow(before.tf, before.final)[0]
            constants[[later.stage.tf for later in run._phases[k:]]] -= abs(late)
    return constants
