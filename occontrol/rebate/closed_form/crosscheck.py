"""Checks of a collocation result against the closed forms, with which it shares no numerics."""

import math
from typing import Any

import numpy as np

from occontrol.collocation.verification.checks import Check
from occontrol.inventory.result.paths import phases_by_regime
from occontrol.rebate.closed_form import static
from occontrol.rebate.closed_form.pontryagin import optimal_path
from occontrol.rebate.parameters import STATIC_MODELS, Parameters
from occontrol.rebate.plan import Plan

PATH_POINTS = np.linspace(0, 1, 101)  # in each phase
PATH_ROOM = 1e3  # times tol: what the rebate may be off by, relative to p - c
ON_BOUND = 1e-7  # relative distance at which a decision counts as on its bound
# Near break-even, profit is a small difference of large sums. Its error is then judged against
# this share of the sales.
LEAST_PROFIT = 1e-3


def _gap(value: float, exact: float, size: float) -> float:
    return abs(value - exact) / size if math.isfinite(exact) else math.inf


def crosschecks(plan: Plan, given: Parameters, tol: float, fixed: set[str]) -> list[Check]:
    """The profit and times at the plan's own decisions, its rebate path, and stationarity."""
    assert plan.solution is not None
    p, Q, psi, T = plan.p, plan.Q, plan.psi, plan.ends[-1]
    size = max(abs(plan.profit), LEAST_PROFIT * p * Q / T)
    exact: Any
    if plan.model in STATIC_MODELS:
        exact = static.evaluate(given, p, Q, psi, plan.R1 or 0.0, plan.R2 or 0.0)
        slopes = static.gradient(given, p, Q, psi, plan.R1 or 0.0, plan.R2 or 0.0)
    else:
        exact = optimal_path(given, plan.model, p, Q, psi, near=plan.profit)
        if plan.steps:
            excess = max(plan.profit - exact.profit, 0.0) / size
            return [Check("closed-form bound", excess, tol, "steps cannot beat the best path")]
        if not exact.arcs:
            return [Check("closed-form profit", math.inf, tol, f"the decisions are {exact.status}")]
        slopes = exact.gradient()
    times = max(
        _gap(a, float(b), T) for a, b in zip(plan.ends, (exact.t1, exact.t2, exact.T), strict=True)
    )
    checks = [
        Check(
            "closed-form profit",
            _gap(plan.profit, float(exact.profit), size),
            tol,
            f"exact {float(exact.profit):.12g}",
        ),
        Check("closed-form times", times, PATH_ROOM * tol),
        _stationarity(plan, given, slopes, size, math.sqrt(tol), fixed),
    ]
    if plan.model not in STATIC_MODELS:
        worst = 0.0
        for number, phase in phases_by_regime(plan).items():
            if phase.controls:
                t = phase.t0 + (phase.tf - phase.t0) * PATH_POINTS
                gaps = phase.control("R")(t) - exact.rebate(
                    np.maximum(phase.state("I")(t), 0), number
                )
                worst = max(worst, float(np.abs(gaps).max()))
        checks.append(Check("closed-form rebate", worst / ((p - given.c) or p), PATH_ROOM * tol))
    return checks


def _stationarity(
    plan: Plan, given: Parameters, slopes: Any, size: float, limit: float, fixed: set[str]
) -> Check:
    """The part of the exact gradient that no active constraint accounts for."""
    from scipy.optimize import nnls

    p, Q, psi, R1, R2 = plan.p, plan.Q, plan.psi, plan.R1 or 0.0, plan.R2 or 0.0
    names = ("p", "Q", "psi", "R1", "R2")
    scale = np.array([p, Q, max(psi, 1e-2 * p * Q), p, p])
    unit = dict(zip(names, np.eye(5), strict=True))
    reach = (given.a + given.b * given.S0) / given.beta  # the price that leaves no demand at S0
    base = (given.a + given.b * given.S1) / given.beta - p
    # Each inequality as its slack and its outward normal, and each equality as its normal.
    inequalities = [
        ((p - given.c) / p, -unit["p"]),
        ((Q - given.S0) / Q, -unit["Q"]),
        (psi / scale[2], -unit["psi"]),
        (reach / p - 1, unit["p"]),
    ]
    equalities = [unit[name] for name in (fixed if plan.preservation else {*fixed, "psi"})]
    if plan.model == "s2":
        equalities.append(unit["R1"] - unit["R2"])
    for name, R, gamma, phase in (("R1", R1, given.gamma1, 3), ("R2", R2, given.gamma2, 2)):
        share = gamma / given.beta
        constant = getattr(plan, name) is not None
        if name not in plan.decisions and plan.model != "s2":
            equalities.append(unit[name])
        if constant:
            inequalities += [(R / p, -unit[name]), ((p - given.c - R) / p, unit[name] - unit["p"])]
        if phase in phases_by_regime(plan) and constant:
            inequalities.append(((base + share * R) / p, unit["p"] - share * unit[name]))
        elif phase in phases_by_regime(plan):  # the largest rebate must still find demand
            inequalities.append(((base + share * (p - given.c)) / p, (1 - share) * unit["p"]))
    normals = [normal for slack, normal in inequalities if slack < ON_BOUND]
    normals += [sign * normal for sign in (1, -1) for normal in equalities]
    gradient = np.nan_to_num(np.array(slopes, float), neginf=0.0) * scale / size
    if normals:
        matrix = np.array(normals).T
        gradient = gradient - matrix @ nnls(matrix, gradient)[0]
    worst = int(np.abs(gradient).argmax())
    return Check(
        "closed-form slope", float(abs(gradient[worst])), limit, f"largest in {names[worst]}"
    )
