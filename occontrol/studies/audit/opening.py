"""The sentences that open an audit: the verdict in plain words, the first fault and its cost."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from occontrol.errors import joined
from occontrol.inventory.model import Model
from occontrol.io.cells import Symbol, cell_text
from occontrol.report.opening import amount, objective_label
from occontrol.validation.verdict import Verdict

Row = Mapping[str, Any]

NOISE = 1e-8  # a loss below this share of the objective is within the solver's tolerance
_MEANS = {
    "infeasible": "The policy is infeasible: it cannot be carried out within the model's limits.",
    "suboptimal": "The policy is feasible, but it is not optimal.",
}


def opening(model: Model, verdict: Verdict) -> list[str]:
    """A paragraph each on the equations, the policy and the table; those that fail first."""
    parts = []
    if verdict.equations is not None:
        parts.append((verdict.equations.passed, " ".join(verdict.equations.summary)))
    if verdict.verdict is not None:
        parts.append((not verdict.findings, _on_policy(model, verdict)))
    if verdict.table is not None:
        parts.append((all(row["passed"] for row in verdict.table), _on_table(model, verdict.table)))
    return [text for _, text in sorted(parts, key=lambda part: part[0])]


def _on_policy(model: Model, verdict: Verdict) -> str:
    label, profit, best = objective_label(model), verdict.profit, verdict.best_profit
    if verdict.verdict == "optimal":
        worth = f"Its {label} is {amount(profit, 6)}."
        if not verdict.findings:
            return f"The policy is optimal. {worth}"
        fault = verdict.findings[0].message
        return f"The policy is optimal, but a figure claimed for it is wrong: {fault}. {worth}"
    sentences = [_MEANS[str(verdict.verdict)], f"The first fault: {verdict.findings[0].message}."]
    if profit is not None and best is not None and verdict.loss is not None:
        whose = "The follower's" if model.cycle.leader else "Its"
        simulated = ", simulated all the same," if verdict.verdict == "infeasible" else ""
        sentences.append(
            f"{whose} {label}{simulated} is {amount(profit, 6)}, against {amount(best, 6)} for the "
            f"best plan{_loss(verdict.loss, best)}."
        )
    elif best is not None:
        sentences.append(f"The best plan's {label} is {amount(best, 6)}.")
    return " ".join(sentences)


def _loss(loss: float | None, best: float | None) -> str:
    if not loss or loss <= NOISE * abs(best or 0):
        return ""
    share = f" ({100 * loss / abs(best):.2g}%)" if best and loss < abs(best) else ""
    return f", a loss of {amount(loss, 4)}{share}"


def _on_table(model: Model, rows: Sequence[Row]) -> str:
    failed = [row for row in rows if not row["passed"]]
    if not failed:
        every = (
            "The table's one row is" if len(rows) == 1 else f"All {len(rows)} rows of the table are"
        )
        return f"{every} optimal, and printed correctly."
    counts = Counter(map(row_state, failed))
    states = joined(
        [f"{n} {'is' if n == 1 else 'are'} {state}" for state, n in counts.most_common()]
    )
    first, fail = failed[0], "fails" if len(failed) == 1 else "fail"
    text = (
        f"{len(failed)} of the table's {len(rows)} row{'s' * (len(rows) > 1)} {fail}: {states}. "
        f"The first is {row_label(first)}: {first['findings'][0]['message']}."
    )
    if first["verdict"] != "optimal" and (loss := _loss(first["loss"], first["best_profit"])):
        text += (
            f" Its decisions give {amount(first['profit'], 6)} as the {objective_label(model)}, "
            f"against {amount(first['best_profit'], 6)} for the best plan{loss}."
        )
    return text


def row_state(row: Row) -> str:
    """As "optimal", "misprinted" or "infeasible"."""
    verdict: str = row["verdict"]
    return "misprinted" if verdict == "optimal" and not row["passed"] else verdict


def row_case(row: Row) -> str:
    """What a row varies, as "s1, a = 50"."""
    parts = [row["model"]] if "model" in row else []
    parts += ["no preservation"] if row.get("preservation") is False else []
    changes = (f"{cell_text(Symbol(name))} = {x:.10g}" for name, x in row["changes"].items())
    return ", ".join([*parts, *changes])


def row_label(row: Row) -> str:
    return f"line {row['line']}" + (f" ({case})" if (case := row_case(row)) else "")
