"""An audit in words and tables, for the terminal and for `validate --out`."""

import math
from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from occontrol.inventory.model import Model
from occontrol.io.cells import Rounded, Symbol
from occontrol.io.export import write_csv
from occontrol.io.guard import discard, reserve, written_as
from occontrol.io.toml_file import TomlFile
from occontrol.report.section import Section
from occontrol.studies.audit.correction import SUFFIXES, stem_for, write_correction
from occontrol.studies.audit.opening import NOISE, Row, opening, row_case, row_label, row_state
from occontrol.studies.files.scenario import Scenario
from occontrol.validation.printed.rows import MATCH, MISPRINT
from occontrol.validation.verdict import LEEWAY, PATH_LEEWAY, Verdict, can_plot

_PATH = "given-path.csv"
# The tables that each part of a file leads to, named so as not to clash with a user's input files.
_TABLES = {
    "policy": ("findings", "loss", "decisions", "best-rebates"),
    "equations": ("checked-equations",),
    "table": ("checked-rows", "row-findings"),
}
_FIGURE = (
    "The given policy, dashed, over the optimum. Shading marks where it breaks a limit or fails an "
    "optimality condition. Grey lines are the ends of its phases."
)
_ROWS = (
    "Each row as printed, and below it the true optimum. A figure matches if rounding or "
    "truncation explains it. Where the printed decisions are another plan, a line between them "
    "shows what they give."
)


def headline(model: Model, verdict: Verdict) -> list[str]:
    """A title, and the tolerances."""
    outcome = "passed" if verdict.passed else "not passed"
    if verdict.verdict:
        outcome = f"the policy is {verdict.verdict}"
        if verdict.verdict == "optimal" and not verdict.passed:
            outcome += ", but a claim is false" if verdict.findings else ", but other checks fail"
    tol, aim = verdict.tol, model.cycle.objective_name
    tolerances = (
        f"Tolerance {tol:g} on limits and on {aim}, {LEEWAY * tol:g} on decisions, "
        f"{PATH_LEEWAY * tol:g} on controls."
    )
    return [
        f"{model.title}: {outcome}",
        *([tolerances] if verdict.verdict or verdict.table else []),
    ]


def sections(model: Model, verdict: Verdict) -> Iterator[Section]:
    """The tables of figures. The findings are listed apart."""
    if (audit := verdict.equations) is not None:
        yield Section("checked-equations", audit.header, audit.rows, audit.align, title="Equations")
    if verdict.verdict:
        yield _losses(model, verdict)
        yield Section("decisions", ("Decision", "given", "best"), list(_decisions(verdict)), "l")
    if verdict.table:
        yield _printed_rows(verdict.table)


def _losses(model: Model, verdict: Verdict) -> Section:
    best = verdict.best_profit
    noise = NOISE * max(abs(best or 0), abs(verdict.profit or 0))

    def lost(loss: float | None, words: str) -> tuple[float | None, str]:
        return (None, "") if loss is None else (loss if abs(loss) > noise else 0.0, words)

    same = verdict.best_profit_same_decisions
    rows = [
        ("this policy, simulated", verdict.profit, None, ""),
        ("best path, same decisions", same, *lost(verdict.path_loss, "lost by the path")),
        ("best of all", best, *lost(verdict.decision_loss, "lost by the decisions")),
    ]
    if leader := verdict.details.get("leader"):
        rows[-1] = ("follower's best answer", *rows[-1][1:])
        own, most = leader["objective"], leader["best_objective"]
        loss = None if own is None or most is None else abs(most - own)
        rows += [("leader, at that answer", own, None, "")]
        rows += [("leader's best", most, *lost(loss, "lost by the leader"))]
    return Section(
        "loss", (model.cycle.objective_name.capitalize(), "value", "loss", ""), rows, "lrrl"
    )


def _decisions(verdict: Verdict) -> Iterator[tuple[Any, ...]]:
    for name, given in verdict.decisions.items():
        best = verdict.best_decisions.get(name)
        if isinstance(given, list) or isinstance(best, list):
            given, best = (x if isinstance(x, list) else [x] for x in (given, best))
            for k in range(max(len(given), len(best))):
                pair = (x[k] if k < len(x) else None for x in (given, best))
                yield Symbol(name, suffix=f" in cycle {k + 1}"), *pair
        else:
            yield Symbol(name), given, best
    if "T" not in verdict.decisions and verdict.path["t"]:
        yield Symbol("T"), verdict.details["T"], (verdict.best_path["t"] or [None])[-1]


def _printed_rows(rows: Sequence[Row]) -> Section:
    names = list(dict.fromkeys(name for row in rows for name in row["cells"]))

    def shown(row: Row, source: str) -> Iterator[Any]:
        for cell in map(row["cells"].get, names):
            value = cell and cell[source]
            if isinstance(value, int | float):
                flagged = source == "printed" and cell["flag"] != MATCH
                value = Rounded(value, max(cell["decimals"], 0), flagged)
            yield "varies" if isinstance(value, list) else value

    lines = []
    for row in rows:
        key, flags = (row["line"], row_case(row)), {n: c["flag"] for n, c in row["cells"].items()}
        state = row_state(row)
        if row["passed"] and (near := [name for name in flags if flags[name] != MATCH]):
            state += f"; within tolerance: {', '.join(near)}"
        elif row["verdict"] == "optimal" and (wrong := [n for n in flags if flags[n] == MISPRINT]):
            state += f": {', '.join(wrong)}"
        lines.append((*key, "printed", *shown(row, "printed"), state))
        if row["verdict"] != "optimal" and row["profit"] is not None:
            lines.append((*key, "that gives", *shown(row, "produced"), ""))
        if row["cells"]:
            lines.append((*key, "optimum", *shown(row, "optimum"), ""))
    header = ("Line", "case", "source", *map(Symbol, names), "verdict")
    align = "rll" + "r" * len(names) + "l"
    return Section("checked-rows", header, lines, align, _ROWS, "The printed table", keys=3)


def row_findings(verdict: Verdict) -> list[tuple[str, str, str]]:
    """Each finding of the printed table, with its row and its condition."""
    rows = verdict.table or ()
    return [(row_label(row), f["condition"], f["message"]) for row in rows for f in row["findings"]]


def propositions(verdict: Verdict) -> Iterator[str]:
    found = verdict.details.get("propositions", {})
    if first := found.get("1"):
        outcome = {True: "holds", False: "fails", None: "says nothing"}[first["holds"]]
        gain = f"the best constant R1 gains {first['gain']:.4g}"
        if math.isinf(first["gain"]):
            gain = "the last units cannot be sold without a rebate"
        yield (
            f"Proposition 1 {outcome} at the optimum's decisions: its condition is "
            f"{first['printed']:.4g} ({first['corrected']:.4g} corrected), and {gain}."
        )
    for key, where in (("2", "the optimum"), ("2, given path", "the given path")):
        if second := found.get(key):
            yield (
                f"Proposition 2 (R1 rises) {'holds' if second['holds'] else 'fails'} on {where}: "
                f"R1 goes from {second['start']:.5g} to {second['end']:.5g}."
            )


def reserve_report(out: str | PathLike[str] | None, file: TomlFile | None) -> Path | None:
    """Refuse, before any work, a folder in which the report would replace a file to be kept."""
    parts = [part for part in _TABLES if part in (file.data if file else ["policy"])]
    tables = [name for part in parts for name in _TABLES[part]]
    if out is None or "policy" not in parts:
        return reserve(out, tables=tables)
    corrected = [stem_for(Path(out), file) + suffix for suffix in SUFFIXES]
    return reserve(out, _PATH, *corrected, tables=tables, figures=["policy"])


def write_verdict(
    folder: Path, scenario: Scenario, verdict: Verdict, file: TomlFile | None
) -> None:
    from occontrol.report.page import write_report

    model = scenario.definition
    beside = write_correction(folder, scenario, verdict, file)
    if verdict.path["t"]:
        write_csv(folder / _PATH, list(verdict.path), zip(*verdict.path.values(), strict=True))
        beside.append(written_as(folder / _PATH).name)
    header = ("Condition", "phase", "from", "to", "size", "finding")
    findings = [
        (f.condition, f.phase, *(f.interval or (None, None)), f.size, f.message)
        for f in verdict.findings
    ]
    rebates = ((verdict.corrected and verdict.corrected.text) or "").splitlines()
    tables = [
        Section("findings", header, findings, "lrrrrl"),
        *sections(model, verdict),
        Section(
            "row-findings",
            ("Row", "condition", "finding"),
            row_findings(verdict),
            "lll",
            title="Findings by row",
        ),
        Section(
            "best-rebates",
            ("The best rebates",),
            [(line,) for line in rebates],
            "l",
            title="Rebates",
        ),
    ]
    for empty in (table for table in tables if not table.rows):  # an earlier run's would mislead
        for suffix in (".csv", ".tex"):
            discard(folder / (empty.name + suffix))
    title, *tolerances = headline(model, verdict)
    differing = verdict.equations.findings if verdict.equations is not None else []
    write_report(
        folder,
        title,
        intro=[*opening(model, verdict), *verdict.notes],
        sections=[table for table in tables if table.rows],
        figures={"policy": (verdict.plot(), _FIGURE)} if can_plot(verdict) else {},
        record=verdict.to_dict()
        | {"inputs": {"policy": file.data.get("policy", {})} if file else {}},
        evidence=[*differing, *tolerances, *propositions(verdict)],
        beside=beside,
    )
