"""A printed table, judged row by row in workers and with a journal."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass
from typing import Any

from occontrol.errors import InputError, SolveError
from occontrol.io.strict_json import strict
from occontrol.studies.files.printed_table import PrintedRow
from occontrol.studies.files.scenario import Scenario
from occontrol.studies.runs import Run, Solver, Task, task_of
from occontrol.studies.settings import Settings
from occontrol.validation.printed.digits import Cell
from occontrol.validation.printed.rows import audit_row
from occontrol.validation.standard import Standard
from occontrol.validation.verdict import Finding

INVALID, UNDECIDED = "invalid", "undecided"  # the verdicts on rows that cannot be judged


@dataclass(frozen=True)
class _Auditor:
    """Turns a task into a row's record, in any process."""

    solver: Solver
    tol: float

    def __call__(self, task: Task) -> dict[str, Any]:
        fixed = {**self.solver.options.get("fixed", {}), **task.get("fixed", {})}
        cells = {name: Cell(text) for name, text in task["cells"].items()}
        try:
            scenario = self.solver.scenario(task)
            standard = Standard(scenario.definition, scenario.parameters, self.tol, fixed)
            return dict(strict(audit_row(standard, cells)))
        except InputError as error:
            return _unjudged(INVALID, str(error))
        except SolveError as error:
            return _unjudged(UNDECIDED, str(error))


def _unjudged(verdict: str, reason: str) -> dict[str, Any]:
    figures = dict.fromkeys(("profit", "best_profit", "loss"))
    findings = [asdict(Finding(verdict, verdict, reason))]
    return {
        "verdict": verdict,
        "passed": False,
        "findings": findings,
        "notes": [],
        **figures,
        "cells": {},
    }


def audit_table(
    scenario: Scenario, rows: Sequence[PrintedRow], tol: float, options: Mapping[str, Any]
) -> tuple[list[dict[str, Any]], list[str]]:
    """Each row's record, and notes on the run. `options` are those of `runs.Settings`."""
    settings = Settings.of(options)
    run, auditor = Run(scenario, settings, files=()), _Auditor(Solver.of(scenario, settings), tol)
    tasks = [
        task_of(scenario, row.changes, **row.identity) | {"cells": row.cells}
        for row in rows
        if not row.error
    ]
    with closing(run.solve(auditor, tasks, len(tasks))) as results:
        records = [
            {"line": row.line, **row.identity, "changes": dict(row.changes)}
            | (_unjudged(INVALID, row.error) if row.error else next(results))
            for row in rows
        ]
    return records, [f"{note[0].upper()}{note[1:]}." for note in run.notes]
