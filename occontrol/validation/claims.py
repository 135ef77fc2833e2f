"""Check claimed, fixed and stated figures, allowing for the digits to which they are printed."""

import re
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal

import numpy as np

from occontrol.collocation.statement.declarations import number
from occontrol.errors import InputError, unknown_name
from occontrol.formula import OPERATIONS, Formula
from occontrol.validation.evaluation import Evaluation
from occontrol.validation.policy.policy import Policy
from occontrol.validation.simulator.evaluator import Array
from occontrol.validation.simulator.sampling import SampledPhase
from occontrol.validation.simulator.system import System
from occontrol.validation.verdict import LEEWAY, Finding

_DECIMAL = re.compile(r"(?<![\w.])[0-9]*\.[0-9]+(?:[eE][-+]?[0-9]+)?", re.ASCII)
_MOST_DECIMALS = 60  # in a formula; a longer one was written by a program, at full precision
_COARSEST = 0.05  # of a claim: the most that rounding may excuse, so that 1 is not any of 0.5-1.5
_NAMED = 4  # figures in a message; a finite horizon has dozens
_VANISHED = 1e-9  # of the cycle's length: an absolute tolerance, for an end time that is 0


class UnknownClaimError(InputError):
    """A claim names no figure of the model."""

    def __init__(self, message: str, name: str = "") -> None:
        super().__init__(message)
        self.name = name


def half_unit(text: str) -> float:
    """Half a unit in the last digit of a number."""
    return 0.5 * 10.0 ** int(Decimal(text).as_tuple().exponent)


def equations(figures: Mapping[str, float]) -> str:
    """As "Q = 724.5, T = 10.85", for a message."""
    texts = [f"{name} = {value:.7g}" for name, value in figures.items()]
    return ", ".join(texts if len(texts) <= _NAMED else [*texts[: _NAMED - 1], "…", texts[-1]])


def check_claims(claims: Mapping[str, float], system: System) -> None:
    known = [*system.objective_names, *system.figures]
    for name, value in claims.items():
        if name not in known:
            raise UnknownClaimError(unknown_name("claim", name, known), name)
        number(value, f"the claim '{name}'")


def false_claims(claims: Mapping[str, float], given: Evaluation, tol: float) -> Iterator[Finding]:
    for name, claimed in claims.items():
        if not given.completes:
            message = f"{name} is claimed to be {claimed:.10g}, but the policy does not complete"
            yield Finding("claim", "claim", message, name)
            continue
        actual = given.figures[name]
        allowed = tol * abs(actual) * (LEEWAY if name in given.system.figures else 1)
        if name in given.system.times:
            allowed += _VANISHED * abs(given.run.T)
        yield from false_claim(name, claimed, actual, allowed)


def false_claim(name: str, claimed: float, actual: float, allowed: float) -> Iterator[Finding]:
    """A claim stands if it is within the `allowed` error, or is the true figure rounded."""
    rounding = min(half_unit(repr(float(claimed))), _COARSEST * abs(claimed))
    if not abs(claimed - actual) <= max(allowed, rounding):
        message = f"{name} is claimed to be {claimed:.10g}, but the policy gives {actual:.7g}"
        yield Finding("claim", "claim", message, name, size=abs(claimed - actual))


def not_held(fixed: Mapping[str, float], policy: Policy, tol: float) -> Iterator[Finding]:
    """Decisions that differ from the values at which they are fixed."""
    for name, held in fixed.items():
        value = policy.decisions.get(name, policy.controls.get(name))
        if not isinstance(value, int | float):
            continue
        held = number(held, f"the fixed value of '{name}'")
        if abs(value - held) > tol * abs(held):
            message = f"{name} is {value:.7g}, but it is fixed at {held:.7g}"
            yield Finding("infeasible", "decision bounds", message, name, size=abs(value - held))


def misstated(given: Evaluation, tol: float) -> Iterator[Finding]:
    """Each time or end value that the policy states, and that the simulation contradicts."""
    system = given.system
    names = {stage.tf: name for name, stage in system.times.items()}
    names |= {end: system.labels[variable] for variable, end in system.tied.items()}
    times = {place for stage in system.stages for place in (stage.t0, stage.tf)}
    ending = {stage.tf: stage for stage in system.stages}
    for place, stated in given.simulator.stated.items():
        start = ending[place].cycle_start(given.constants) if place in ending else 0.0
        actual = given.constants[place] - start
        size = abs(given.run.T) if place in times else max(given.sizes[place], abs(stated))
        rounding = min(half_unit(repr(stated)), _COARSEST * abs(stated))
        if abs(stated - actual) > max(LEEWAY * tol * size, rounding):
            name = names.get(place, system.labels[place])
            message = f"{name} is given as {stated:.7g}, but the policy makes it {actual:.7g}"
            kind = "infeasible" if place in system.tied.values() else "claim"
            condition = "claim" if kind == "claim" else "end condition"
            yield Finding(kind, condition, message, name, size=abs(stated - actual))


def rounding_notes(samples: Sequence[SampledPhase], findings: Sequence[Finding]) -> Iterator[str]:
    """Say where half a unit in the last digit of a formula's numbers would explain its faults."""
    for sampled in samples:
        stage, t = sampled.stage, sampled.t
        for (_, row, name), rule in zip(
            sampled.controls, sampled.simulated.flow.rules, strict=True
        ):
            faults = [
                (f.interval, f.size or 0.0)
                for f in findings
                if (f.phase, f.subject) == (stage.number, name)
                and f.interval
                and f.condition != "shape"
            ]
            if not (isinstance(rule.source, Formula) and faults):
                continue
            shifts = _rounding_shifts(rule.source, sampled.names, sampled.points[row])
            doubt = sum(shifts.values(), np.zeros(len(t)))
            explained = [
                2 * np.median(doubt[(t >= start) & (t <= end)]) >= size
                for (start, end), size in faults
            ]
            if shifts and any(explained):
                most = max(shifts, key=lambda literal: shifts[literal].max())
                yield (
                    f"Rounding may well cause {'the' if all(explained) else 'some'} faults of "
                    f"{name} in {stage.label}: half a unit in the last digit of its numbers moves "
                    f"it by up to {doubt.max():.3g}, and {most} matters most. Give more digits, or "
                    "count time from the start of the arc."
                )


def _rounding_shifts(
    formula: Formula, names: Mapping[str, Array], values: Array
) -> dict[str, Array]:
    """For each decimal number in a formula, how far half a unit in its last digit moves it."""
    shifts, operations = {}, {name: operation.array for name, operation in OPERATIONS.items()}
    for literal in list(dict.fromkeys(_DECIMAL.findall(formula.text)))[:_MOST_DECIMALS]:
        if len(Decimal(literal).normalize().as_tuple().digits) > 1:  # 0.5 is meant exactly
            old, new = float(literal), float(literal) + half_unit(literal)
            moved = formula.translate(names, operations, lambda x: new if x == old else x)  # noqa: B023
            shifts[literal] = np.abs(np.nan_to_num(moved - values))
    return shifts
