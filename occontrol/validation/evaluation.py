"""One run of a policy, with all that can be read from it: figures, paths and feasibility."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from occontrol.collocation.problem import Problem
from occontrol.inventory.cycle import Cycle
from occontrol.validation.policy.policy import Policy
from occontrol.validation.policy.rules import Rule
from occontrol.validation.simulator import feasibility
from occontrol.validation.simulator.evaluator import Array, at, at_each, stack
from occontrol.validation.simulator.sampling import SampledPhase, sample_phases
from occontrol.validation.simulator.simulation import FINE, Simulator, simulator_of
from occontrol.validation.simulator.system import system_of
from occontrol.validation.verdict import Finding


class Evaluation:
    """A run to the relative tolerance `rtol`. Each further result is computed on first use.

    Unless it `completes`, its `objective` is NaN and `ends` stops short. Regimes count from 1.
    """

    def __init__(self, simulator: Simulator, rtol: float = FINE) -> None:
        self.simulator, self.system = simulator, simulator.system
        self.run = run = simulator.run(rtol)
        self.completes, self.objective, self.ends = run.completes, run.objective, run.ends
        self.constants = run._constants

    @cached_property
    def figures(self) -> dict[str, float]:
        """The objective, decisions, end times and stocks, constant helpers and totals, by name."""
        system = self.system
        values = at(system.figure_values, self.constants)[0].tolist()
        found = dict(zip(system.figures, values, strict=True))
        return dict.fromkeys(system.objective_names, self.objective) | found

    def along(self, regime: int, t: Array) -> dict[str, Array]:
        """Every name that has a value in a regime, at the times `t` within it."""
        simulated = self.run._phases[regime - 1]
        stage = simulated.stage
        if Evaluation not in stage.compiled:
            stage.compiled[Evaluation] = stage.function(stack(stage.quantities.values()))
        with np.errstate(all="ignore"):
            points = simulated.points(np.asarray(t, float))
        unruled = stage.point.numel() - len(points)  # an empty regime has no rules for its controls
        points = np.pad(points, ((0, unruled), (0, 0)), constant_values=np.nan)
        rows = at_each(stage.compiled[Evaluation], points, self.constants)[0]
        return dict(zip(stage.quantities, rows, strict=True))

    @property
    def rules(self) -> dict[int, Sequence[Rule]]:
        """Those of the controls in each regime that was run. An empty regime may have none."""
        return {phase.stage.number: phase.flow.rules for phase in self.run._phases}

    def edges(self, regime: int) -> Array:
        """The times of the integrator's steps through a regime, from its start to its end."""
        simulated = self.run._phases[regime - 1]
        inner = [t for t in simulated.steps if simulated.t0 < t < simulated.tf]
        return np.array([simulated.t0, *inner, simulated.tf])

    @cached_property
    def samples(self) -> list[SampledPhase]:
        with np.errstate(all="ignore"):
            return sample_phases(self.run)

    @cached_property
    def sizes(self) -> Array:
        """The size of each constant."""
        return feasibility.constant_sizes(self.system, self.run, self.samples)

    @cached_property
    def violations(self) -> list[feasibility.Violation]:
        with np.errstate(all="ignore"):
            return feasibility.violations(self.system, self.run, self.samples, self.sizes)

    @cached_property
    def residuals(self) -> Array:
        """The signed residual of each equality on end values, as a share of its size."""
        return self.residuals_at(self.sizes)

    def residuals_at(self, sizes: Array) -> Array:
        """The same for given `sizes` of the constants, which saves sampling the path."""
        with np.errstate(all="ignore"):
            found = feasibility.violations(self.system, self.run, (), sizes)
        return np.array(
            [v.residual[0] / (v.size[0] or 1.0) for v in found if v.constraint.equality]
        )

    def broken(self, tol: float) -> list[Finding]:
        """Each constraint that is exceeded by more than `tol` of its size."""
        return list(feasibility.broken(self.violations, tol, self.completes))

    def feasible(self, tol: float) -> bool:
        return self.completes and not self.broken(tol)


def evaluate(
    model: Cycle | Problem,
    parameters: Mapping[str, float] | None,
    policy: Policy,
    rtol: float = FINE,
) -> Evaluation:
    """Run a policy that gives every one of `free_coordinates`, and a rule for each control."""
    return Evaluation(simulator_of(model, parameters, policy), rtol)


def free_coordinates(model: Cycle | Problem) -> tuple[list[str], list[int]]:
    """What fixes a plan beside its controls: the static decisions, and the regimes left open."""
    system = system_of(model)
    decisions = [name for name in system.variables if system.is_static(name)]
    return decisions, [stage.number for stage in system.stages if stage.is_open]
