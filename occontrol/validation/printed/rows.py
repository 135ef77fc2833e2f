"""The verdict on one row of a printed table: right, misprinted, or another plan than the best.

A row prints more figures than a plan has degrees of freedom, so there are two ways to read a row
that differs from the optimum. It may be the optimum with some figures misprinted. Or its decisions
may be what the authors found, and its other figures follow from those. The reading that leaves
fewer figures unexplained is taken. In the second, the printed plan is judged like any policy.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from occontrol.validation import choices
from occontrol.validation.completion import completed
from occontrol.validation.evaluation import Evaluation
from occontrol.validation.judge import judge
from occontrol.validation.optimality.optima import of_plan
from occontrol.validation.policy.policy import Policy
from occontrol.validation.printed.digits import Cell
from occontrol.validation.referee import Referee, referee_of
from occontrol.validation.simulator.simulation import Simulator
from occontrol.validation.standard import Standard
from occontrol.validation.verdict import LEEWAY, Finding, verdict_on

MATCH, MISPRINT, OTHER_PLAN, OTHER_PATH = "match", "misprint", "other plan", "other path"
# Relative: the accuracy of the true figures. Digits beyond it are not held against a table.
_ACCURACY = 2e-6
_FEW = 1 / 3  # of a row's figures: up to this many may be misprinted in a row that is the optimum


@dataclass(frozen=True)
class _Reading:
    """What the printed decisions produce. `basis` names the cells that fix the plan."""

    figures: Mapping[str, Any]
    basis: Sequence[str]
    path_is_best: bool


@dataclass
class _Outcome:
    findings: list[Finding] = field(default_factory=list)
    flags: dict[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()
    produced: Mapping[str, Any] = field(default_factory=dict)


def audit_row(standard: Standard, cells: Mapping[str, Cell]) -> dict[str, Any]:
    """A row's record. `cells` has the model's `figure_names`, and its `objective_name`.

    Raises:
        InputError: If the cells do not fit the model.
        SolveError: If no optimum is found to compare them with.
    """
    row = _Row(standard, cells)
    outcome = row.outcome()
    profit, best = (_number(x.get(row.objective_name)) for x in (outcome.produced, row.optimum))
    sign = 1 if standard.model.cycle.maximises else -1
    return {
        "verdict": verdict_on(outcome.findings),
        "passed": not outcome.findings,
        "findings": [asdict(finding) for finding in outcome.findings],
        "notes": list(outcome.notes),
        "profit": profit,
        "best_profit": best,
        "loss": None if profit is None or best is None else sign * (best - profit),
        "cells": {
            name: {
                "printed": cell.value,
                "decimals": cell.decimals,
                "optimum": _shown(row.optimum[name]),
                "produced": _shown(outcome.produced.get(name)),
                "flag": outcome.flags.get(name, MATCH),
            }
            for name, cell in cells.items()
        },
    }


class _Row:
    def __init__(self, standard: Standard, cells: Mapping[str, Cell]) -> None:
        model, plan = standard.model, standard.plan()
        self.standard, self.cells = standard, cells
        self.objective_name = model.cycle.objective_name
        record = plan.to_dict(path=False)
        self.optimum = {name: model.figure(record, name) for name in cells}
        self.optimum[self.objective_name] = of_plan(plan).objective
        self.off = [name for name in cells if not self._fits(name, self.optimum[name])]
        # A figure that may be the optimum's, rounded, is taken to be exactly that.
        self.values = {
            name: cell.value if name in self.off else _number(self.optimum[name])
            for name, cell in cells.items()
        }

    def _fits(self, name: str, value: Any, below: float = 0.0, above: float = 0.0) -> bool:
        """Whether a cell can stand for a value, or for one that much below or above it."""
        cell, number = self.cells[name], _number(value)
        if number is None:
            return False
        if name in self.standard.model.cycle.discrete:
            return cell.distance(number) < 0.5 if cell.decimals else cell.value == number
        error, (low, high) = max(_ACCURACY, self.standard.tol**2) * abs(number), cell.interval
        return bool(low <= number + above + error and number - below - error <= high)

    def outcome(self) -> _Outcome:
        if not self.off:
            return _Outcome(produced=self.optimum)
        reading = self._read(self.values)
        unexplained = self._unexplained(reading)
        if any(name in reading.basis for name in self.off):
            # Misprints win a tie, unless the objective itself differs from the optimum's.
            is_fewer = len(self.off) + (self.objective_name in self.off) <= len(unexplained)
            # They also win if they are few, and the objective is the optimum's although the
            # printed decisions do not give it.
            tells = self.objective_name in unexplained and self.objective_name not in self.off
            if is_fewer or (tells and len(self.off) <= _FEW * len(self.cells)):
                return self._misprinted(self.off)
            return self._other_plan(self.values, reading, unexplained, reading.path_is_best)
        if self.objective_name in self.off and self.objective_name not in unexplained:
            # The authors worked with the rounded decisions, and the objective shows it.
            printed = {name: cell.value for name, cell in self.cells.items()}
            outcome = self._other_plan(printed, self._read(printed), unexplained, False)
            best = self.optimum[self.objective_name]
            # A price break within the rounding could explain any objective up to its jump.
            is_near = abs(printed[self.objective_name] - best) <= self.standard.tol * abs(best)
            return (
                outcome if outcome.findings or is_near else self._misprinted([self.objective_name])
            )
        if reading.path_is_best and len(unexplained) > 1:
            return self._other_plan(self.values, reading, unexplained, True)
        produced = reading.figures.keys() - unexplained
        return self._misprinted([name for name in self.off if name not in produced])

    def _misprinted(self, names: Sequence[str]) -> _Outcome:
        findings = [self._misprint(name, self.optimum, "the optimum has") for name in names]
        flags = dict.fromkeys(self.off, OTHER_PLAN) | dict.fromkeys(names, MISPRINT)
        return _Outcome(findings, flags, produced=self.optimum)

    def _other_plan(
        self, values: Mapping[str, Any], reading: _Reading, unexplained: list[str], other_path: bool
    ) -> _Outcome:
        policy = Policy({name: values[name] for name in reading.basis})
        verdict = judge(self.standard, policy, {}, partial=True)
        findings, flags = list(verdict.findings), dict.fromkeys(self.off, OTHER_PLAN)
        if figures := reading.figures:
            flags |= dict.fromkeys(unexplained, OTHER_PATH if other_path else MISPRINT)
            misprints = (
                self._misprint(name, figures, "its decisions give") for name in unexplained
            )
            findings += self._path_findings(unexplained, figures) if other_path else misprints
        return _Outcome(findings, flags, verdict.notes, figures)

    def _referee(self, values: Mapping[str, Any]) -> Referee:
        if choices.is_ordinary(self.standard.model.cycle):
            return referee_of(self.standard)
        return choices.referee_at(self.standard, Policy(values), partial=True)

    @np.errstate(all="ignore")
    def _read(self, values: Mapping[str, Any]) -> _Reading:
        if any(choices.refused(self.standard, Policy(values))):
            return _Reading({}, [name for name in values if name != self.objective_name], False)
        referee = self._referee(values)
        known = {name: x for name, x in values.items() if referee.knows(name)}
        completion = completed(referee, Policy(known), is_partial=True)
        run = Evaluation(Simulator(referee.system, referee.parameters, completion.policy))
        basis = [name for name in known if not referee.is_among(name, completion.dependent)]
        usable = run.completes and not completion.findings
        return _Reading(referee.figures(run) if usable else {}, basis, completion.path_is_best)

    def _unexplained(self, reading: _Reading) -> list[str]:
        """The cells that the printed decisions do not produce, however those were rounded.

        A zero and a whole number are taken to be exact.
        """
        dependent = [name for name in self.cells if name not in reading.basis]
        if not reading.figures:
            return dependent
        figures = {name: _number(reading.figures.get(name)) for name in dependent}
        unfit = {n: x for n, x in figures.items() if x is not None and not self._fits(n, x)}
        spread = {name: np.zeros(2) for name in unfit}  # how far below and above it each may lie
        for name in reading.basis if unfit else ():
            if self.cells[name].value and name not in self.standard.model.cycle.discrete:
                ends = [
                    self._read(self.values | {name: x}).figures for x in self.cells[name].interval
                ]
                for other, value in unfit.items():
                    moved = [value, *(_number(figures.get(other)) or value for figures in ends)]
                    spread[other] += (value - min(moved), max(moved) - value)
        return [name for name, x in unfit.items() if not self._fits(name, x, *spread[name])]

    def _misprint(self, name: str, truth: Mapping[str, Any], source: str) -> Finding:
        cell, value = self.cells[name], _number(truth[name])
        decimals = 0 if isinstance(value, int) else max(cell.decimals, 0) + 1
        right = "no single value" if value is None else f"{value:.{decimals}f}"
        message = f"{name} is printed as {cell.text}, but {source} {right}"
        size = None if value is None else abs(value - cell.value)
        return Finding("claim", "misprint", message, name, size=size)

    def _path_findings(self, names: Sequence[str], best: Mapping[str, Any]) -> Iterator[Finding]:
        """The row comes from a path that it does not print. `best` is from the best path."""
        tol, sign = self.standard.tol, 1 if self.standard.model.cycle.maximises else -1
        if self.objective_name in names:
            printed, value = self.cells[self.objective_name].value, best[self.objective_name]
            loss = sign * (value - printed)
            start = f"{self.objective_name} is printed as {printed:.10g}, "
            start += "and the best path at these decisions"
            if loss > tol * abs(value):
                message = f"{start} gives {value:.7g}, so the row's own path is not the best"
                yield Finding(
                    "suboptimal", "path", message, self.objective_name, size=loss, cost=loss
                )
                return
            if -loss > tol * abs(value):
                message = f"{start} gives only {value:.7g}, so no feasible path earns that"
                yield Finding("claim", "claim", message, self.objective_name, size=-loss)
                return
        for name in (name for name in names if name != self.objective_name):
            cell, value = self.cells[name], _number(best[name]) or 0.0
            if (size := abs(cell.value - value)) > LEEWAY * tol * abs(value):
                message = f"{name} is printed as {cell.text}, but the best path gives {value:.7g}"
                yield Finding("claim", "claim", message, name, size=size)


def _shown(value: Any) -> Any:
    return value if (number := _number(value)) is None else number


def _number(value: Any) -> Any:
    """A figure as one number, or None. A list must have the same value in each cycle."""
    if isinstance(value, list) and np.allclose(value, value[0], rtol=_ACCURACY, atol=0):
        value = value[0]
    return value if isinstance(value, int | float) and np.isfinite(value) else None
