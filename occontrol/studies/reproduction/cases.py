"""One case of Tables 2-6, solved twice: by the paper's method, and to its true optimum."""

from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from hba import Paper
from hba.lockstep import minimize_each
from occontrol import rebate
from occontrol.inventory.search.box import first_box
from occontrol.rebate import published
from occontrol.rebate.closed_form import arcs, static
from occontrol.rebate.closed_form.pontryagin import optimal_path
from occontrol.rebate.models import cycle
from occontrol.rebate.parameters import DYNAMIC_MODELS, MEANINGS, Parameters
from occontrol.rebate.published.family import PublishedPlan
from occontrol.rebate.published.printed import COLUMNS

# Samples of a published path in each phase, ends included. Its arcs are smooth and gentle.
_SAMPLES = 60
# A rebate is in bounds within this share of the price; the published search meets them to 1e-8.
_IN_BOUNDS = 1e-6


def solve_case(
    model: str, preservation: bool, changes: Mapping[str, float], seed: int
) -> dict[str, Any]:
    """The `optimum` as plain values, and under a dynamic model the `recomputed` plan too.

    At the default parameters both come with their paths. `search_each_static` recomputes the rest.
    """
    given = Parameters(**changes)
    best = rebate.solve(given, model, preservation, seed=seed)
    optimum = {name: getattr(best, name) for name in (*COLUMNS, "status")}
    if model not in DYNAMIC_MODELS:
        return {"optimum": optimum, "feasible": True}
    plan = published.solve(given, model, preservation)
    recomputed, path = published_figures(plan), _published_path(plan)
    slack = _IN_BOUNDS * plan.p
    feasible = -slack <= min(path["R"]) and max(path["R"]) <= plan.p - given.c + slack
    if not changes:
        exact = optimal_path(given, model, best.p, best.Q, best.psi, near=best.profit)
        recomputed["path"] = path
        optimum["path"] = {name: best.path[name] for name in path}
        optimum["formulas"] = arcs.text(exact).splitlines()
    return {"recomputed": recomputed, "optimum": optimum, "feasible": feasible}


def search_each_static(
    cases: Sequence[tuple[Parameters, str, bool]], seed: int
) -> list[dict[str, Any]]:
    """Prob 1-4 as the paper solves them: its HBA at its budget over eqs. 7-10, with no polish."""
    low, high = np.transpose([_bounds(*case) for case in cases], (2, 0, 1))
    # Each parameter is a column with a row for each case, which the closed form broadcasts.
    columns = {name: np.array([[getattr(case[0], name)] for case in cases]) for name in MEANINGS}
    given: Any = SimpleNamespace(**columns)
    is_tied = np.array([[model == "s2"] for _, model, _ in cases])

    def decisions(x: Any) -> dict[str, Any]:
        p, Q, psi, last, middle = np.ascontiguousarray(np.moveaxis(x, -1, 0))
        R1, R2 = last * (p - given.c), np.where(is_tied, last, middle) * (p - given.c)
        return {"p": p, "Q": Q, "psi": psi, "R1": R1, "R2": R2}

    def loss(x: Any) -> Any:
        return -static.evaluate(given, **decisions(x)).profit

    found = decisions(minimize_each(loss, low, high, seed, Paper()).x[:, None])
    found |= static.evaluate(given, **found)._asdict()
    return [{name: float(found[name][k, 0]) for name in COLUMNS} for k in range(len(cases))]


def _bounds(given: Parameters, model: str, preservation: bool) -> list[tuple[float, float]]:
    """Rebates are searched as shares of p - c, which turns their constraints into a box."""
    box = first_box(cycle(model, preservation), given.as_dict(), {})
    bounds = [(box[name].low, box[name].high) for name in ("p", "Q", "psi")]
    return bounds + [(0.0, float(name in box)) for name in ("R1", "R2")]


def published_figures(plan: PublishedPlan) -> dict[str, Any]:
    """The cells of a dynamic row, and the coefficients of its rebate formulas."""
    figures = {name: getattr(plan, name) for name in COLUMNS if name not in ("R1", "R2")}
    return {name: float(value) for name, value in (figures | plan.coefficients).items()}


def _published_path(plan: PublishedPlan) -> dict[str, list[Any]]:
    # A junction belongs to the later phase, so each phase stops just short of its end.
    t = np.concatenate(
        [np.linspace(arc.start, np.nextafter(arc.end, 0), _SAMPLES) for arc in plan.arcs]
    )
    phase = np.repeat([1, 2, 3], _SAMPLES)
    columns = {"t": t, "phase": phase, "I": plan.stock(t), "R": plan.rebate(t)}
    return {name: column.tolist() for name, column in columns.items()}
