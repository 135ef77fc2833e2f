"""Check a paper's equations against its model, one by one, and diagnose those that differ.

Terms used in this folder:

    plan        decisions and controls at some parameters, with the paths that they produce
    example     the optimum at the parameters that the paper or the user gives
    outcome     one cycle of a plan, with the value of each of the model's names
    moment      those values at some times in one regime
    reading     an integral, end value, extreme or rate of a formula along a plan
    printed     the value of the paper's formula; `true` is that of the model
    noise       the part of their difference that the plan's numerical error can explain
"""

from occontrol.validation.equations.auditor import Auditor
from occontrol.validation.equations.results import EquationAudit, EquationCheck
from occontrol.validation.equations.statement import Equation, Reading, Vocabulary

__all__ = ["Auditor", "Equation", "EquationAudit", "EquationCheck", "Reading", "Vocabulary"]
