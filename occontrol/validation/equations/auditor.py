"""From a paper's equations to their verdicts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from occontrol.validation.equations import consequences
from occontrol.validation.equations.comparison import Trial
from occontrol.validation.equations.diagnosis.causes import diagnosed
from occontrol.validation.equations.plans.known import KnownPlan
from occontrol.validation.equations.plans.sampling import FEWEST, Sampler
from occontrol.validation.equations.results import (
    Counterexample,
    EquationAudit,
    EquationCheck,
)
from occontrol.validation.equations.statement import Equation, Vocabulary

_ENOUGH = 8  # plans that meet an equation's conditions; with fewer, more plans are drawn


class Auditor:
    """Checks equations against one model, on plans that it draws once for all of them."""

    def __init__(self, vocabulary: Vocabulary, parameters: Mapping[str, float]) -> None:
        self.vocabulary, self.sampler = vocabulary, Sampler(vocabulary, parameters)

    def audit(
        self, equations: Sequence[Equation], printed: Mapping[str, float], tol: float
    ) -> EquationAudit:
        """Check and diagnose each equation, and say what the wrong ones cost.

        `printed` holds the figures of the paper's example, which are good to the relative `tol`.
        """
        with np.errstate(all="ignore"):
            checks = [self.check(equation) for equation in equations]
            wrong = [e for e, c in zip(equations, checks, strict=True) if c.verdict == "differs"]
            costs = consequences.find(equations, wrong, self.sampler, printed, tol)
        pairs = zip(equations, checks, strict=True)
        return EquationAudit(tuple(replace(c, consequence=costs.get(id(e))) for e, c in pairs))

    def check(self, equation: Equation, diagnose: bool = True) -> EquationCheck:
        """One equation's verdict, with its diagnosis if it differs."""
        trials = self._trials(equation)
        named = (equation.label, equation.subject, equation.at)
        if not trials:
            return EquationCheck(*named, "untested", 0, diagnosis=(self._untested(equation),))
        failing = [trial for trial in trials if trial.fails]
        check = EquationCheck(
            *named,
            verdict="differs" if failing else "exact",
            plans=len(trials),
            error=max(trial.worst.error for trial in failing or trials),
            example_error=trials[0].worst.error if trials[0].plan is self.sampler.example else None,
        )
        if not (failing and diagnose):
            return check
        check = replace(check, case=self._case(failing))
        return diagnosed(equation, check, trials, self.sampler, self.is_exact)

    def is_exact(self, equation: Equation) -> bool:
        """Whether an equation can be tested, and is exact."""
        return self.holds_at_example(equation) and self.check(equation, diagnose=False).passed

    def holds_at_example(self, equation: Equation) -> bool:
        """Whether an equation is exact at the example's optimum, or does not apply there."""
        return not Trial(equation, self.sampler.example).fails

    def is_testable(self, equation: Equation) -> bool:
        """Whether an equation applies to one of the first plans, which every machine draws."""
        first = islice(next(self.sampler.batches(equation.at)), FEWEST)
        return any(Trial(equation, plan).comparisons for plan in first)

    def _trials(self, equation: Equation) -> list[Trial]:
        """The equation at each plan to which it applies.

        An optimum that was found by a local solve is searched for globally before it may fail an
        equation, since the formula may rightly describe another local optimum.
        """
        sampler, trials = self.sampler, list[Trial]()
        confirmed = False
        for plans in sampler.batches(equation.at):
            for plan in plans:
                trial = Trial(equation, plan)
                if trial.fails and not confirmed:
                    if (best := sampler.confirmed(plan)) is None:
                        continue
                    trial = Trial(equation, best)
                    confirmed = trial.fails
                if trial.comparisons:
                    trials.append(trial)
            if len(trials) >= _ENOUGH:
                break
        return trials

    def _untested(self, equation: Equation) -> str:
        word = self.vocabulary.model.regime_word
        if equation.when:
            kind = "optimum" if equation.at == "optimum" else "feasible plan"
            return f"No {kind} that was tried meets its conditions under 'when'."
        return f"Every plan that was tried leaves a {word} that it needs empty."

    def _case(self, failing: Sequence[Trial]) -> Counterexample:
        """The example, or else a plan at the example's parameters, or else any."""
        example = self.sampler.example

        def changed(plan: KnownPlan) -> dict[str, float]:
            return {n: x for n, x in plan.parameters.items() if x != example.parameters[n]}

        def rank(trial: Trial) -> tuple[bool, bool, float]:
            return trial.plan is example, not changed(trial.plan), trial.worst.error

        trial = max(failing, key=rank)
        plan, worst = trial.plan, trial.worst
        regime, k = worst.moment.regime, worst.worst
        number, t = (None, None) if regime is None else (regime + 1, float(worst.values("t")[k]))
        sides = float(worst.printed[k]), float(worst.true[k])
        return Counterexample(plan is example, changed(plan), plan.choices, number, t, *sides)
