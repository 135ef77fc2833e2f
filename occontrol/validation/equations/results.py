"""What the check of a paper's equations found, as data and in words."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from occontrol.errors import joined
from occontrol.io.cells import greek
from occontrol.io.strict_json import strict

_NUMBERS = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")


@dataclass(frozen=True)
class Vanishing:
    """The relative error falls as `parameter` to the power `order` when that goes to 0."""

    parameter: str
    order: float


@dataclass(frozen=True)
class Counterexample:
    """A plan at which an equation fails. `parameters` has those that are not the example's.

    `regime` counts from 1. It and the time `t` are None for an equation between constants.
    """

    is_example: bool
    parameters: Mapping[str, float]
    decisions: Mapping[str, Any]
    regime: int | None
    t: float | None
    printed: float
    true: float


@dataclass(frozen=True)
class Consequence:
    """What following a wrong equation does, at the example's parameters.

    `decisions` are those to which it leads, and `objective` is what they truly give; it is None if
    they are infeasible. For a wrong objective, `printed_objective` is what the formula promises
    there, and `explains` says whether the printed figures are those of that plan.
    """

    message: str
    decisions: Mapping[str, Any] = field(default_factory=dict)
    objective: float | None = None
    best_objective: float | None = None
    loss: float | None = None
    printed_objective: float | None = None
    explains: bool | None = None


@dataclass(frozen=True)
class EquationCheck:
    """One equation's verdict: "exact", "differs", or "untested" if no plan met its conditions.

    Attributes:
        error: The largest relative error over all `plans`; infinite where the formula has no value.
        example_error: The relative error at the example's optimum; None if it does not apply there.
        case: A plan that shows the error, as near to the example as there is one.
        agrees_when: The parameters whose vanishing removes the error.
        factor: The formula divided by the truth, if that is the same everywhere.
        holds_where: The part of the range on which the equation is exact, if there is one.
        diagnosis: These findings and others, as sentences.
        consequence: What the error costs, where that can be said.
    """

    label: str
    of: str
    at: str
    verdict: str
    plans: int
    error: float | None = None
    example_error: float | None = None
    case: Counterexample | None = None
    agrees_when: tuple[Vanishing, ...] = ()
    factor: float | None = None
    holds_where: str | None = None
    diagnosis: tuple[str, ...] = ()
    consequence: Consequence | None = None

    @property
    def passed(self) -> bool:
        """Whether the equation is exact."""
        return self.verdict == "exact"

    @property
    def title(self) -> str:
        """The label at the start of a sentence. One that may be a name keeps its case."""
        return f"E{self.label[1:]}" if self.label.startswith("eq") else self.label

    def to_dict(self) -> dict[str, Any]:
        """Plain values for strict JSON."""
        return dict(strict(asdict(self)))

    def __str__(self) -> str:
        name = f"{self.title}, for {self.of},"
        if self.verdict == "exact":
            return f"{name} is exact at {self.plans} plans."
        if self.verdict == "untested":
            return " ".join([f"{name} could not be tested.", *self.diagnosis])
        return " ".join([f"{name} differs {self.size}.", *self.diagnosis, *self._evidence()])

    @property
    def size(self) -> str:
        """How large the error is, as words that follow "differs"."""
        error, example = self.error or 0.0, self.example_error
        most = f"by up to {share(error)}" if math.isfinite(error) else "without limit"
        if example is None:
            return most
        if self.case and not self.case.is_example:
            return f"{most} at other plans, but not at the example"
        if not math.isfinite(example):
            return "and has no value at the example"
        if share(example) == share(error):
            return f"by {share(error)}"
        return f"by {share(example)} at the example, and {most} elsewhere"

    def _evidence(self) -> list[str]:
        found = []
        if case := self.case:
            place = "At the example's optimum" if case.is_example else "At the plan"
            text = f"{place} ({listed(case.decisions)})" if case.decisions else place
            text += f" with {listed(case.parameters)}" if case.parameters else ""
            text += "" if case.t is None else f" and t = {case.t:.6g}"
            printed, true = told_apart(case.printed, case.true)
            gives = f"gives {printed}" if math.isfinite(case.printed) else "has no value"
            found.append(f"{text}, the formula {gives} and the model gives {true}.")
        return found + ([self.consequence.message] if self.consequence else [])


@dataclass(frozen=True)
class EquationAudit:
    """The `checks` of a paper's equations, in their order."""

    checks: tuple[EquationCheck, ...]

    header = ("equation", "for", "at", "verdict", "largest error", "at the example", "plans")
    align = "llllrrr"

    @property
    def passed(self) -> bool:
        """Whether every equation is exact."""
        return all(check.passed for check in self.checks)

    @property
    def first(self) -> EquationCheck | None:
        """The first equation that differs."""
        return next((check for check in self.checks if check.verdict == "differs"), None)

    @property
    def summary(self) -> list[str]:
        """The verdict, then the first fault and what the faults cost."""
        count, first = len(self.checks), self.first
        wrong = [check for check in self.checks if check.verdict == "differs"]
        untested = [check.label for check in self.checks if check.verdict == "untested"]
        rest = [f"No plan was found at which to test {joined(untested)}."] if untested else []
        if first is None:
            exact = {1: "The equation is", 2: "Both equations are"}
            opening = exact.get(count, f"All {_number(count)} equations are")
            return rest or [f"{opening} exact."]
        fault = f"{first.label}, for {first.of}, which differs {first.size}."
        if count == 1:
            opening = f"The equation for {first.of} is wrong: it differs {first.size}."
        elif len(wrong) == 1:
            opening = f"One of the {_number(count)} equations is wrong: {fault}"
        else:
            many = f"{_number(len(wrong)).capitalize()} of the {_number(count)}"
            opening = f"{many} equations are wrong. The first is {fault}"
        cost = next((check for check in wrong if check.consequence), None)
        lines = [" ".join([opening, *first.diagnosis[:1]])]
        if cost and cost.consequence:
            lead = "" if cost is first else f"{cost.title} is wrong too. "
            lines.append(lead + cost.consequence.message)
        return lines + rest

    @property
    def findings(self) -> list[str]:
        """A paragraph for each equation that is not exact."""
        return [str(check) for check in self.checks if not check.passed]

    @property
    def rows(self) -> list[list[Any]]:
        """A table of all equations, under `header`."""
        return [
            [c.label, c.of, c.at, c.verdict, _error(c.error), _error(c.example_error), c.plans]
            for c in self.checks
        ]

    def to_list(self) -> list[dict[str, Any]]:
        """Plain values for strict JSON."""
        return [check.to_dict() for check in self.checks]


def _error(error: float | None) -> str | None:
    if error is None:
        return None
    return f"{error:.2g}" if math.isfinite(error) else "no value"


def _number(count: int) -> str:
    return _NUMBERS[count] if count < len(_NUMBERS) else str(count)


def share(error: float, bare: bool = False) -> str:
    """A relative error in per cent, unless it is very small or very large.

    With `bare`, a very small one is the number alone.
    """
    if error >= 10:
        return f"{float(f'{error:.3g}'):g} times the true value"
    if error >= 1e-4:
        return f"{100 * error:.3g}%"
    return f"{error:.2g}" if bare else f"{error:.2g} of the true value"


def told_apart(a: float, b: float) -> tuple[str, str]:
    """Two numbers, with at least six digits and enough to show how they differ."""
    digits = next((n for n in range(4, 13) if f"{a:.{n}g}" != f"{b:.{n}g}"), 4) + 2
    return f"{a + 0.0:.{digits}g}", f"{b + 0.0:.{digits}g}"


def listed(values: Mapping[str, Any]) -> str:
    """As "p = 8.21, Q = 141"."""

    def text(value: Any) -> str:
        return f"[{', '.join(map(text, value))}]" if isinstance(value, list) else f"{value:.6g}"

    return ", ".join(f"{greek(name)} = {text(value)}" for name, value in values.items())
