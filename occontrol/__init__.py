"""Optimal control for pricing and replenishing perishable stock, with evidence for every answer.

`Problem` states and solves any optimal control problem. The packages `inventory`, `rebate`,
`validation` and `studies` build on it.

Names load on first use, so that the command line starts without NumPy or CasADi.
"""

import importlib
from typing import TYPE_CHECKING, Any

from occontrol.errors import InputError, Interrupted, SolveError

if TYPE_CHECKING:
    from occontrol import inventory as inventory
    from occontrol import rebate as rebate
    from occontrol import studies as studies
    from occontrol import validation as validation
    from occontrol.collocation.problem import Problem
    from occontrol.collocation.result.solution import AccuracyWarning, Solution
    from occontrol.collocation.result.trajectory import Trajectory
    from occontrol.collocation.statement.functions import (
        abs,
        acos,
        asin,
        atan,
        atan2,
        cos,
        cosh,
        exp,
        log,
        maximum,
        minimum,
        sin,
        sinh,
        sqrt,
        tan,
        tanh,
        where,
    )
    from occontrol.collocation.statement.phase import Phase
    from occontrol.formula import Table

__version__ = "0.2.3"
__all__ = [
    "AccuracyWarning", "InputError", "Interrupted", "Phase", "Problem", "Solution", "SolveError",
    "Table", "Trajectory", "abs", "acos", "asin", "atan", "atan2", "cos", "cosh", "exp", "log",
    "maximum", "minimum", "sin", "sinh", "sqrt", "tan", "tanh", "where",
]  # fmt: skip

# The module of each class. The other names are elementary functions.
_MODULES = {
    "AccuracyWarning": "collocation.result.solution",
    "Phase": "collocation.statement.phase",
    "Problem": "collocation.problem",
    "Solution": "collocation.result.solution",
    "Table": "formula",
    "Trajectory": "collocation.result.trajectory",
}


def __getattr__(name: str) -> Any:
    if name in ("inventory", "rebate", "validation", "studies"):
        return importlib.import_module(f"occontrol.{name}")
    if name not in __all__:
        raise AttributeError(f"module 'occontrol' has no attribute '{name}'")
    module = _MODULES.get(name, "collocation.statement.functions")
    globals()[name] = getattr(importlib.import_module(f"occontrol.{module}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
