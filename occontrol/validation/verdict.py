"""The answer to "is this policy right?"."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from occontrol.errors import InputError
from occontrol.inventory.result.plan import FORMAT
from occontrol.io.strict_json import strict
from occontrol.validation.policy.policy import Policy

TOL = 1e-3  # passes a correct policy that is printed to four digits
# A decision or a time is wrong when it is off by this many tolerances: at the default tolerance,
# by more than rounding to three digits can do.
LEEWAY = 5.0
# The same for a control, whose best value shifts with the rounding of every decision.
PATH_LEEWAY = 10.0
RESOLVED = 3e-8  # of the objective: what the solver's and the simulator's errors add up to


@dataclass(frozen=True)
class Finding:
    """One fault of a policy.

    Attributes:
        kind: "infeasible", "suboptimal" or "claim".
        condition: The limit or the optimality condition that fails, such as "stationarity".
        message: The fault in words.
        subject: The control, decision or claim at fault.
        phase: The phase or regime in which it lies, from 1.
        interval: The times between which it lies.
        size: The worst gap, in the condition's own units.
        cost: What it takes from the objective.
    """

    kind: str
    condition: str
    message: str
    subject: str | None = None
    phase: int | None = None
    interval: tuple[float, float] | None = None
    size: float | None = None
    cost: float | None = None

    def __str__(self) -> str:
        return f"{self.condition}: {self.message}"


def verdict_on(findings: Sequence[Finding]) -> str:
    kinds = {finding.kind for finding in findings}
    return next((kind for kind in ("infeasible", "suboptimal") if kind in kinds), "optimal")


@dataclass(frozen=True)
class Correction:
    """The best policy and its objective. For the paper's models, also its rebates as formulas."""

    policy: Policy
    text: str | None = None
    latex: str | None = None
    objective: float | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Verdict:
    """What `validate` finds. Each profit is the model's objective, and None where there is none.

    Attributes:
        verdict: "optimal", "suboptimal" or "infeasible". None for a file that has no policy.
        profit: The policy's objective, simulated. It is a cost where `maximises` is false.
        best_profit_same_decisions: That of the best path at the policy's static decisions.
        best_profit: The optimum. With a leader, the follower's at the policy's leading decisions.
        findings: The faults, the gravest first.
        notes: Remarks that do not affect the verdict.
        tol: The tolerance.
        maximises: Whether more of the objective is better.
        parameters: The value of every parameter.
        decisions: The policy's decisions, including those that it only implies.
        best_decisions: The optimum's.
        ends: The time at which each phase ends under the policy.
        corrected: The best `policy` and, for the paper's models, its `text` and `latex`.
        path: Time, phase, states and controls under the policy, in columns of equal length.
        best_path: The same for the optimum.
        details: Further keys of the JSON, such as the paper's propositions or a leader's objective.
        equations: The audit of a file's `[[equations]]`, if it has any.
        table: The record of each row of a file's printed `[table]`, if it has one.
    """

    verdict: str | None
    profit: float | None = None
    best_profit_same_decisions: float | None = None
    best_profit: float | None = None
    findings: tuple[Finding, ...] = ()
    notes: tuple[str, ...] = ()
    tol: float = TOL
    maximises: bool = True
    parameters: Mapping[str, float] = field(default_factory=dict)
    decisions: Mapping[str, Any] = field(default_factory=dict)
    best_decisions: Mapping[str, Any] = field(default_factory=dict)
    ends: tuple[float, ...] = ()
    corrected: Correction | None = None
    path: Mapping[str, list[Any]] = field(default_factory=lambda: {"t": [], "phase": []})
    best_path: Mapping[str, list[Any]] = field(default_factory=lambda: {"t": [], "phase": []})
    _drawing: Mapping[str, Any] = field(default_factory=dict)
    details: Mapping[str, Any] = field(default_factory=dict)
    equations: Any = None
    table: Sequence[Mapping[str, Any]] | None = None

    @property
    def passed(self) -> bool:
        """Whether the policy is optimal, and every claim, equation and printed row holds."""
        rows = all(row["passed"] for row in self.table or ())
        return not self.findings and rows and (self.equations is None or self.equations.passed)

    @property
    def path_loss(self) -> float | None:
        """What a better path would gain at the same decisions."""
        return self._gain(self.profit, self.best_profit_same_decisions)

    @property
    def decision_loss(self) -> float | None:
        """What better decisions would gain after that."""
        return self._gain(self.best_profit_same_decisions, self.best_profit)

    @property
    def loss(self) -> float | None:
        """What the optimum gains over the policy."""
        return self._gain(self.profit, self.best_profit)

    def _gain(self, before: float | None, after: float | None) -> float | None:
        if before is None or after is None:
            return None
        return after - before if self.maximises else before - after

    def plot(self) -> Any:
        """A Matplotlib figure of the given path over the best one, with the faults shaded.

        Raises:
            InputError: If there is no path, as for a model without a cycle.
        """
        from occontrol.validation.figure import plot

        if not can_plot(self):
            raise InputError("there is no path to draw: no policy was simulated over a cycle")
        return plot(self)

    def to_dict(self) -> dict[str, Any]:
        """Plain values for strict JSON."""
        names = "verdict passed profit best_profit_same_decisions best_profit loss path_loss "
        names += "decision_loss maximises tol notes parameters decisions best_decisions ends"
        found = {"format": FORMAT} | {name: getattr(self, name) for name in names.split()}
        found |= {"findings": [asdict(finding) for finding in self.findings], **self.details}
        if self.corrected and self.corrected.text:
            found["corrected"] = {"text": self.corrected.text, "latex": self.corrected.latex}
        if self.equations is not None:
            found["equations"] = self.equations.to_list()
        if self.table is not None:
            found["table"] = list(self.table)
        return dict(strict(found | {"path": self.path}))

    def __repr__(self) -> str:
        names = ("profit", "best_profit_same_decisions", "best_profit")
        outcome = self.verdict or ("passed" if self.passed else "not passed")
        lines = [f"{outcome} (tolerance {self.tol:g})"]
        lines += [f"{n:<27}{x:.10g}" for n in names if (x := getattr(self, n)) is not None]
        return "\n".join(lines + [f"- {item}" for item in (*self.findings, *self.notes)])


def can_plot(verdict: Verdict) -> bool:
    """Whether a policy was simulated over a cycle, so that `Verdict.plot` has a path to draw."""
    return bool(verdict._drawing)
