"""Results as plain values, with what is needed to get them again."""

import platform
from collections.abc import Mapping
from typing import Any

import casadi
import numpy
import scipy

import occontrol
from occontrol.inventory.model import Model
from occontrol.inventory.result.plan import Plan
from occontrol.io.strict_json import strict

Record = Mapping[str, Any]  # a result as JSON

PASSING = frozenset({"optimal", "unprofitable"})  # the statuses that are an answer
ROUNDING = 1e-9  # a value below this share of the largest on its path is rounding error
_EVERY_PATH = ("t", "phase", "cycle", "I", "D", "costate")


def versions() -> dict[str, str]:
    modules = (occontrol, casadi, numpy, scipy)
    return {m.__name__: m.__version__ for m in modules} | {"python": platform.python_version()}


def plan_record(plan: Plan, *, path: bool = True, elasticities: bool = False) -> dict[str, Any]:
    """The JSON of one solve."""
    record = plan.to_dict(path) | {"versions": versions()}
    if elasticities and plan.solution:
        decisions = {**(plan.leader.decisions if plan.leader else {}), **plan.decisions}
        # A decision of each cycle has no single response, and one that is held has none.
        moving = [n for n, x in decisions.items() if n not in plan.held and isinstance(x, float)]
        targets: Mapping[str, str | None] = {"objective": None} | {n: n for n in moving}
        for key, measure in (
            ("sensitivities", plan.sensitivity),
            ("elasticities", plan.elasticity),
        ):
            record[key] = {
                parameter: {label: measure(parameter, of) for label, of in targets.items()}
                for parameter in plan.parameters
            }
    return strict(record)


def has_plan(record: Record) -> bool:
    """False for a row that failed, and for an unprofitable model that is best not traded."""
    return record.get("nodes") is not None


def control_columns(model: Model, record: Record) -> list[str]:
    """The controls in a record's path."""
    others = {*_EVERY_PATH, *model.cycle.states}
    return [name for name in record.get("path", ()) if name not in others]
