"""Judge a given policy: simulate it, check its limits and Pontryagin's conditions.

A verdict is reached in this order:

    standard     the model, its parameters and the tolerance, with the optima found so far
    referee      matches the policy's names to the model, and finds the optima to compare with
    completion   solves for the decisions that the policy only implies
    simulator    runs the policy, and checks bounds and constraints
    optimality   compares it with the optimum, and tests the necessary conditions

A figure is a named number of a plan, such as Q, T or the profit. A cycle is ordinary if it has
regimes, and no discrete decision, leader or finite horizon; `choices` reduces the others to one.

Names load on first use, so that `validation.formula` needs no CasADi.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from occontrol.validation.judge import validate
    from occontrol.validation.policy.policy import Policy
    from occontrol.validation.policy.rules import Samples
    from occontrol.validation.simulator.simulation import Simulation, simulate
    from occontrol.validation.verdict import Finding, Verdict

__all__ = ["Finding", "Policy", "Samples", "Simulation", "Verdict", "simulate", "validate"]

_MODULES = {
    "Finding": "verdict",
    "Verdict": "verdict",
    "validate": "judge",
    "Policy": "policy.policy",
    "Samples": "policy.rules",
    "Simulation": "simulator.simulation",
    "simulate": "simulator.simulation",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'occontrol.validation' has no attribute '{name}'")
    return getattr(importlib.import_module(f"occontrol.validation.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
