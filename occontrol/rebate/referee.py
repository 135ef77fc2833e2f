"""How policies of the paper's six models are judged: R1 and R2, their shapes, the closed forms.

Every policy is simulated in d1, of which the other five are restrictions.
"""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from occontrol import rebate
from occontrol.errors import InputError, unknown_name
from occontrol.rebate import propositions
from occontrol.rebate.closed_form import arcs, static
from occontrol.rebate.closed_form.arcs import PHASES
from occontrol.rebate.closed_form.pontryagin import OptimalPath, optimal_path
from occontrol.rebate.definition import RebateModel
from occontrol.rebate.models import PATH, REBATES
from occontrol.rebate.parameters import DYNAMIC_MODELS
from occontrol.validation.evaluation import Evaluation
from occontrol.validation.optimality.conditions import own_faults
from occontrol.validation.optimality.optima import Optimum
from occontrol.validation.optimality.shortfall import Comparison
from occontrol.validation.policy.policy import Policy
from occontrol.validation.referee import Referee
from occontrol.validation.simulator.sampling import SampledPhase
from occontrol.validation.simulator.system import system_of
from occontrol.validation.standard import Standard
from occontrol.validation.verdict import PATH_LEEWAY, Correction, Finding

NAMES = {phase: name for name, phase in PHASES.items()}
DECISIONS = ("p", "Q", "psi")
_rebate_name = RebateModel().control_name


class RebateReferee(Referee):
    """At given p, Q and ψ the closed forms give the global optimum."""

    replays_exactly = True

    def __init__(self, standard: Standard) -> None:
        super().__init__(standard)
        self.name = standard.model.identity["model"]
        self.values = rebate.Parameters(**self.parameters)
        self.system = system_of(standard.model.widest.cycle, _rebate_name)

    def matched(self, policy: Policy) -> Policy:
        return _as_d1(policy, self.name, self.values, self.tol)

    def knows(self, name: str) -> bool:
        return name in PHASES or super().knows(name)

    def figures(self, run: Evaluation) -> Mapping[str, Any]:
        rules = {NAMES[regime]: own for regime, own in run.rules.items() if regime in NAMES}
        constants = {name: own[0].source if own else 0.0 for name, own in rules.items()}
        return run.figures | {name: R for name, R in constants.items() if isinstance(R, float)}

    def defaults(self, policy: Policy, partial: bool) -> Mapping[str, float]:
        if not partial:
            return {"psi": 0.0, **self.fixed}
        if self.name == "s1" and len(policy.decisions.keys() & PHASES.keys()) == 1:
            best = self.best()  # a row with a dash for one rebate is given the optimum's
            return {**(_constants(best.source) if best.source else {}), **self.fixed}
        return self.fixed

    def held(self, decisions: Mapping[str, float], near: Optimum | None = None) -> Optimum | None:
        at = decisions["p"], decisions["Q"], decisions["psi"]
        if self.name in DYNAMIC_MODELS:
            source: Any = optimal_path(self.values, self.name, *at)
            profit = source.profit
        elif self.fixed.keys() & PHASES.keys():
            found = super().held(decisions, None)
            return found and replace(found, decisions=decisions, source=_constants(found.source))
        else:
            R1, R2 = map(float, static.best_rebates(self.values, self.name, *at))
            source = {"R2": R2, "R1": R1}
            profit = float(static.evaluate(self.values, *at, R1, R2).profit)
        return Optimum(profit, decisions, source) if math.isfinite(profit) else None

    def _exact(self, optimum: Optimum) -> OptimalPath:
        return optimal_path(self.values, self.name, *(optimum.decisions[n] for n in DECISIONS))

    def correction(self, optimum: Optimum) -> Correction:
        decisions = {name: optimum.decisions[name] for name in DECISIONS}
        if self.name in DYNAMIC_MODELS:
            path = self._exact(optimum)
            rebates = {name: arcs.formula(path, name) for name in PHASES}
            return Correction(
                Policy(decisions, rebates), arcs.text(path), arcs.latex(path), optimum.objective
            )
        constants = _constants(optimum.source)
        text = "\n".join(f"{name} = {R:.7g}" for name, R in constants.items())
        lines = " \\\\\n".join(f"R_{name[1]} &= {R:.7g}" for name, R in constants.items())
        latex = f"\\begin{{align*}}\n{lines}\n\\end{{align*}}"
        return Correction(Policy(decisions, constants), text, latex, optimum.objective)

    def infeasibilities(self, given: Evaluation) -> list[Finding]:
        broken = [
            replace(f, condition="rebate bounds") if f.condition == "control bounds" else f
            for f in given.broken(self.tol)
        ]
        return [*broken, *_misfits(self.name, given.samples, self.tol)]

    def path_faults(self, comparison: Comparison, costly: bool) -> list[Finding]:
        if self.name in DYNAMIC_MODELS:
            chosen = [k for k, kind in zip(NAMES, REBATES[self.name], strict=True) if kind]
            paths = [c for c in comparison.costates if c.sampled.stage.number in (1, *chosen)]
            return own_faults(paths, comparison.thresholds)
        if not (comparison.feasible and comparison.same):
            return []
        return list(_wrong_constants(comparison.same.source, comparison.given.samples, self.tol))

    def notes(self, given: Evaluation, findings: Sequence[Finding]) -> Iterator[str]:
        if (
            any(f.subject == "psi" and f.kind == "suboptimal" for f in findings)
            and not given.figures["psi"]
        ):
            yield (
                "The policy spends nothing on preservation, and is compared with plans that may. "
                "If its model has none, say preservation = false, or --no-preservation."
            )

    def details(self, given: Evaluation, best: Optimum | None) -> dict[str, Any]:
        tested = best is not None and best.source is not None and self.values.S1 > 0
        found = self._propositions(best, given.samples) if best and tested else {}
        return self.standard.model.identity | {"propositions": found}

    def path(self, samples: Sequence[SampledPhase]) -> dict[str, list[Any]]:
        table = super().path(samples)
        return table | {"R": [R or 0.0 for R in table["R"]]}  # the first phase has none

    def _propositions(self, best: Optimum, samples: Sequence[SampledPhase]) -> dict[str, Any]:
        """The paper's two propositions, at the optimum; the second on the given path too."""
        found: dict[str, Any] = {}
        at = (best.decisions[name] for name in DECISIONS)
        with contextlib.suppress(InputError):  # no constant rebate is feasible at these decisions
            found["1"] = asdict(propositions.proposition1(self.values, *at))
        if self.name in DYNAMIC_MODELS:
            found["2"] = asdict(propositions.proposition2(self._exact(best)))
            for sampled in (s for s in samples if s.stage.number == 3 and not s.simulated.stop):
                R = sampled.points[-1]
                rises = bool(R[-1] > R[0] and (np.diff(R) >= -1e-9 * abs(R[-1])).all())
                found["2, given path"] = {"start": R[0], "end": R[-1], "holds": rises}
        return found


def _constants(source: Any) -> dict[str, float]:
    """R1 and R2, from a static model's plan or from `RebateReferee.held`."""
    return source if isinstance(source, dict) else {name: getattr(source, name) for name in PHASES}


def _as_d1(policy: Policy, model: str, given: rebate.Parameters, tol: float) -> Policy:
    """The policy with one control R. Its rebates may be called R2 and R1, or R by phase."""
    decisions = {n: x for n, x in policy.decisions.items() if n not in PHASES}
    unsold = given.beta * decisions.get("p", 0.0) > given.a + given.b * given.S0
    if unsold and given.S0 < decisions.get("Q", 0.0) <= given.S0 * (1 + tol):
        decisions["Q"] = given.S0  # an excess that is only rounding opens no impossible first phase
    rebates = {PHASES[n]: x for n, x in policy.decisions.items() if n in PHASES}
    for name, value in policy.controls.items():
        if name not in (*PHASES, "R"):
            raise InputError(unknown_name("control", name, (*PHASES, "R")))
        each = {PHASES[name]: value} if name != "R" else dict.fromkeys(NAMES, value)
        if name == "R" and isinstance(value, Mapping):
            each = {int(k) if str(k) in ("2", "3") else k: x for k, x in value.items()}
        for phase, rule in each.items():
            if phase not in NAMES:
                raise InputError(f"the rebate R belongs to phases 2 and 3, not to {phase!r}")
            if phase in rebates:
                raise InputError(f"the rebate of phase {phase} is given twice; keep one")
            rebates[phase] = rule
    if not rebates and any(REBATES[model]):  # they are to be the best ones
        return Policy(decisions, {}, policy.ends)
    if model == "s2" and len(rebates) == 1:
        rebates = dict.fromkeys(NAMES, *rebates.values())
    lasts = {2: given.S0 > given.S1, 3: given.S1 > 0}
    for phase, kind in zip(NAMES, REBATES[model], strict=True):
        if phase not in rebates and kind and lasts[phase]:
            raise InputError(
                f"the policy gives no {NAMES[phase]}, the rebate in phase {phase}, which model "
                f"{model} has; write {NAMES[phase]} = 0 for none"
            )
    return Policy(decisions, {"R": dict.fromkeys(NAMES, 0.0) | rebates}, policy.ends)


def _misfits(model: str, samples: Sequence[SampledPhase], tol: float) -> Iterator[Finding]:
    """Where the rebates have a freedom that the model does not give them."""
    middles = {}
    for sampled in (sampled for sampled in samples if sampled.stage.controls):
        phase, R = sampled.stage.number, sampled.points[-1]
        kind, name = REBATES[model][phase - 2], NAMES[phase]
        allowed = tol * max(sampled.high[0], sampled.sizes[-1])
        middles[phase] = float(np.median(R))
        excess = np.abs(R - middles[phase] if kind else R)
        if kind != PATH and excess.max() > allowed:
            has = "a constant rebate" if kind else "no rebate"
            span = f"runs from {R.min():.5g} to {R.max():.5g}" if np.ptp(R) else f"is {R[0]:.5g}"
            message = (
                f"model {model} has {has} in phase {phase}, but {name} {span}; "
                "model d1 allows any rebates"
            )
            size = float(np.ptp(R) if kind else excess.max())
            interval = (sampled.simulated.t0, sampled.simulated.tf)
            yield Finding("infeasible", "shape", message, name, phase, interval, size)
    if model == "s2" and len(middles) == 2 and abs(middles[2] - middles[3]) > allowed:
        message = (
            f"model s2 has one rebate for both phases, but R2 is {middles[2]:.5g} and R1 is "
            f"{middles[3]:.5g}; model s1 allows two"
        )
        yield Finding("infeasible", "shape", message, "R1", size=abs(middles[2] - middles[3]))


def _wrong_constants(
    best: Mapping[str, float], samples: Sequence[SampledPhase], tol: float
) -> Iterator[Finding]:
    """Under a static model, each constant rebate that is not the best one."""
    for sampled in (sampled for sampled in samples if sampled.stage.controls):
        phase, R = sampled.stage.number, float(np.median(sampled.points[-1]))
        name, right = NAMES[phase], best[NAMES[phase]]
        if abs(R - right) > PATH_LEEWAY * tol * max(sampled.sizes[-1], right):
            message = f"{name} is {R:.6g} in phase {phase}; at these decisions {right:.6g} is best"
            place = (phase, (sampled.simulated.t0, sampled.simulated.tf), abs(R - right))
            yield Finding("suboptimal", "stationarity", message, name, *place)
