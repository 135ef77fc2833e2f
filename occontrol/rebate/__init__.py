"""The rebate models of Dey, Chatterjee, Saha and Moon (2019), doi:10.1007/s10479-018-3110-x."""

from occontrol.rebate.parameters import MODELS, Parameters
from occontrol.rebate.plan import Plan
from occontrol.rebate.solver import solve

__all__ = ["MODELS", "Parameters", "Plan", "solve"]
