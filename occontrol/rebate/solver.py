"""Solving the paper's models."""

from collections.abc import Mapping
from dataclasses import fields, replace
from functools import partial

from occontrol import inventory
from occontrol.errors import InputError, Interrupted
from occontrol.inventory.options import Options
from occontrol.inventory.result.plan import no_plan
from occontrol.inventory.search.continuous import Solve
from occontrol.inventory.search.global_search import Progress
from occontrol.rebate.advice import advice
from occontrol.rebate.closed_form.crosscheck import crosschecks
from occontrol.rebate.models import cycle
from occontrol.rebate.parameters import DYNAMIC_MODELS, Parameters, check_model
from occontrol.rebate.plan import Plan

STATIC_TWIN = {"d1": "s1", "d2": "s3"}  # the same model with one step in each phase


def solve(
    parameters: Parameters | None = None,
    model: str = "d1",
    preservation: bool = True,
    method: str = "hba",
    seed: int = 0,
    tol: float = 1e-8,
    *,
    steps: int | None = None,
    fixed: Mapping[str, float] | None = None,
    warm_start: Plan | None = None,
    progress: Progress | None = None,
    max_seconds: float | None = None,
) -> Plan:
    """The best plan under one of the models s1-s4, d1 and d2, checked against its closed form.

    Args:
        parameters: The paper's example if None.
        model: "s1" to "s4" have constant rebates or none; "d1" and "d2" have rebate paths.
        preservation: Whether money may be spent to slow the decay.
        method: "hba" searches globally. "direct" solves from one start, or from `warm_start`.
        seed: Of the search's random numbers.
        tol: The relative error that is allowed in the profit.
        steps: Limits a rebate path to this many values in each phase.
        fixed: Decisions to hold at given values, such as {"p": 130}.
        warm_start: An earlier plan to start from.
        progress: Called as `progress(stage, done, total)` while the work goes on.
        max_seconds: After this time the best plan so far is returned, as "inexact".

    Returns:
        The plan. Its status is "unprofitable", with no decisions, if nothing earns a profit.

    Raises:
        InputError: If a parameter or an option cannot be used.
        SolveError: If no plan was found.
        KeyboardInterrupt: On Ctrl-C. Its `plan` is the best so far, or None.
    """
    given = Parameters() if parameters is None else parameters
    if not isinstance(given, Parameters):
        raise InputError(f"parameters must be a rebate.Parameters, not {type(given).__name__}")
    if preservation not in (True, False):
        raise InputError(f"preservation must be True or False, not {preservation!r}")
    check_model(model)
    options = Options(method, seed, tol, steps, fixed or {}, warm_start, progress, max_seconds)
    if steps and model not in DYNAMIC_MODELS:
        raise InputError(f"steps apply to the rebate paths of d1 and d2; {model} has none")
    held = {"Q", "psi"} & set(options.fixed)
    if (
        preservation
        and not held
        and given.h == given.theta1 == 0
        and given.xi > 0
        and given.lam < 1
    ):
        raise InputError(
            "with h = 0 and theta1 = 0, preservation makes stock free to keep, so no order is too "
            "large and none is best; give a positive h or theta1, or solve without preservation"
        )
    plan = _solve(given, model, bool(preservation), options)
    if steps and plan.solution:
        try:
            gain = _gain(plan, given, replace(options, steps=None, warm_start=None))
        except KeyboardInterrupt:
            message = "interrupted before the steps were compared with constant rebates and a path"
            raise Interrupted(replace(plan, status="unfinished", message=message)) from None
        plan = replace(plan, gain=gain)
    return plan


def _solve(given: Parameters, model: str, preservation: bool, options: Options) -> Plan:
    def dressed(plan: inventory.Plan) -> Plan:
        shared = {field.name: getattr(plan, field.name) for field in fields(plan)}
        return Plan(**shared, model=model, preservation=preservation)

    stated, values = cycle(model, preservation), given.as_dict()
    run = Solve(stated, values, options, partial(advice, given, model), gives_up=True)
    if reason := _hopeless(given):
        search = {"method": options.method, "seed": options.seed}
        message = f"no policy earns a profit: {reason}"
        return dressed(no_plan("unprofitable", message, values, search))
    try:
        plan = dressed(run.run())
    except Interrupted as stop:
        raise Interrupted(stop.plan and dressed(stop.plan)) from None
    if plan.solution is None:
        return plan
    checks = crosschecks(plan, given, options.tol, set(options.fixed))
    plan = replace(plan, checks={check.name: check for check in checks} | dict(plan.checks))
    if failed := [f"{check.name} ({check.value:.1e})" for check in checks if not check.passed]:
        return replace(
            plan, status="inexact", message=f"{plan.message}; failed: {', '.join(failed)}"
        )
    return plan


def _hopeless(given: Parameters) -> str | None:
    """A reason, where demand fails in some phase at any net price that covers the cost."""
    if given.a + given.b * given.S1 <= given.beta * given.c:
        return "the last units find no demand at any price that covers their cost"
    return None


def _gain(plan: Plan, given: Parameters, options: Options) -> dict[str, float | None]:
    """What share of a path's gain over constant rebates the steps keep."""
    low = _solve(given, STATIC_TWIN[plan.model], plan.preservation, options).profit
    high = _solve(given, plan.model, plan.preservation, options).profit
    share = (plan.profit - low) / (high - low) if high - low > 10 * options.tol * high else None
    return {"static": low, "dynamic": high, "share": share and min(max(share, 0.0), 1.0)}
