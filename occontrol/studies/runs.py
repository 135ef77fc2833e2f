"""Solving many variants of one scenario: what batches, sweeps and Monte Carlo runs share.

Every variant is solved afresh, exactly as `Scenario.solve` would solve it alone. A warm start
would follow a neighbour's local optimum, and make a result depend on the order of the work.
"""

import pickle
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

from occontrol import inventory
from occontrol.errors import InputError, SolveError, unknown_name
from occontrol.inventory.model import Model, model_of
from occontrol.io import guard
from occontrol.io.atomic import atomic
from occontrol.io.export import growing_csv, write_csv
from occontrol.io.strict_json import strict
from occontrol.parallel.jobs import run_jobs
from occontrol.parallel.pickling import is_data, pack
from occontrol.report.opening import advice
from occontrol.report.record import PASSING, Record, plan_record, versions
from occontrol.studies.files.scenario import Scenario
from occontrol.studies.rows import Layout, Rows, json_pieces
from occontrol.studies.schedules import control_names, family, schedule_of
from occontrol.studies.settings import Settings

JOURNAL, PARTIAL, RECORD = "journal.jsonl", "results-so-far.csv", "result.json"
Task = dict[str, Any]


class Unfinished(KeyboardInterrupt):
    """Ctrl-C stopped a run.

    Attributes:
        rows: The results so far, from the first on.
        total: The number of rows that the run would have had.
        folder: Where results-so-far.csv holds them, if anywhere.
        resumes: Whether the same call would go on from there.
    """

    def __init__(self, rows: Rows, total: int, folder: Path | None, resumes: bool) -> None:
        super().__init__()
        self.rows, self.total, self.folder, self.resumes = rows, total, folder, resumes


def as_scenario(scenario: object) -> Scenario:
    if scenario is None or isinstance(scenario, inventory.Cycle):
        return Scenario(scenario or "d1")
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"expected a Scenario, not {scenario!r}; use Scenario() or load_scenario(path)"
        )
    return scenario


def decision_names(model: Model) -> list[str]:
    """The decisions that may be held, in any variant of the model."""
    cycles = [variant.cycle for variant in family(model)]
    names = [name for cycle in cycles for name in cycle.decisions]
    names += [name for cycle in cycles if cycle.leader for name in cycle.leader.decisions]
    return list(dict.fromkeys(names))


def task_of(scenario: Scenario, changes: Mapping[str, float], **identity: Any) -> Task:
    """A variant as plain values. It may be invalid, which a Scenario cannot be.

    `changes` gives values to parameters, and holds any decision that it names.
    """
    given = {name: x for name, x in changes.items() if name in scenario.parameters}
    fixed = {name: x for name, x in changes.items() if name not in given}
    task = scenario.definition.identity | identity
    task["parameters"] = {**scenario.parameters, **given}
    return task | {"fixed": fixed} if fixed else task


def unsolved(
    task: Task, options: Mapping[str, Any], status: str, error: str, key: str = "objective"
) -> dict[str, Any]:
    """The row of a variant that has no plan. `key` is where a plan would have its objective."""
    search = {"method": options["method"], "seed": options["seed"]}
    found = {"format": 1, "status": status, "error": error, **task, key: None}
    found |= {"steps": [], "schedule": []}
    return found | {"tol": options["tol"], "search": search, "versions": versions()}


@dataclass(frozen=True)
class Solver:
    """Turns a task into a row, in any process. Its pickle holds the whole model, and so tells
    a journal when the model has changed."""

    model: Model
    options: Mapping[str, Any]

    @classmethod
    def of(cls, scenario: Scenario, settings: Settings) -> "Solver":
        model = scenario.definition
        known = decision_names(model)
        for name in settings.fixed or ():
            if name not in known:
                raise InputError(f"cannot fix an {unknown_name('decision', name, known)}")
        if settings.steps and not control_names(model):
            raise InputError("steps apply to controls, and this model has none")
        return cls(model, settings.solver)

    def scenario(self, task: Task) -> Scenario:
        model = self.model.variant(**{key: task[key] for key in self.model.identity})
        return Scenario(model.source, task["parameters"], task.get("preservation", True))

    def __call__(self, task: Task) -> dict[str, Any]:
        fixed = {**self.options.get("fixed", {}), **task.get("fixed", {})}
        task = task | {"fixed": fixed} if fixed else task
        try:
            scenario = self.scenario(task)
            return self.row(scenario, self.plan(scenario, fixed), fixed)
        except InputError as error:
            return self.unsolved(task, "invalid", str(error))
        except SolveError as error:
            return self.unsolved(task, "failed", str(error))
        except (ArithmeticError, LookupError, RuntimeError, ValueError) as error:
            # One variant that breaks the numerics must not cost the thousand after it.
            return self.unsolved(task, "failed", f"{type(error).__name__}: {error}")

    def plan(self, scenario: Scenario, fixed: Mapping[str, float]) -> inventory.Plan:
        options = {**self.options, "fixed": fixed}
        if not any(regime.controls for regime in scenario.cycle.regimes):
            options.pop("steps", None)  # a run may mix static and dynamic models
        return scenario.solve(**options)

    def row(
        self, scenario: Scenario, plan: inventory.Plan, fixed: Mapping[str, float]
    ) -> dict[str, Any]:
        """The plan as JSON, with a sentence of advice and a schedule in place of its path."""
        model, row = scenario.definition, plan_record(plan)
        row |= {"tol": self.options["tol"]} | ({"fixed": strict(fixed)} if fixed else {})
        row |= {"advice": advice(model, row), "schedule": schedule_of(model, row)}
        del row["path"]
        return row if row["status"] in PASSING else row | {"error": row["message"]}

    def unsolved(self, task: Task, status: str, error: str) -> dict[str, Any]:
        return unsolved(task, self.options, status, error, self.model.objective_key)

    def __reduce__(self) -> tuple[Any, ...]:
        return _solver, (self._source, self.options)

    @cached_property
    def _source(self) -> bytes:
        return pack(self.model.source)


def _solver(source: bytes, options: Mapping[str, Any]) -> Solver:
    return Solver(_model(source), options)


@lru_cache(maxsize=4)
def _model(source: bytes) -> Model:
    """One object for all of a worker's tasks, because a cycle is compiled once for each object."""
    return model_of(pickle.loads(source))


class Run:
    """One run: `solve` gives results in order, and `keep` stores the rows that are made of them."""

    def __init__(
        self,
        scenario: Scenario,
        settings: Settings,
        files: Iterable[str] = ("results.csv",),
        tables: Iterable[str] = (),
        figures: Iterable[str] = (),
    ) -> None:
        """Reserve the `files`, `tables` and `figures` that the run may write."""
        guard.reserve(settings.folder, PARTIAL, *files, tables=tables, figures=figures)
        self.scenario, self.settings, self.reused = scenario, settings, 0
        self.resumes = settings.folder is not None and is_data(scenario.model)

    def solve(self, function: Callable[[Task], Any], tasks: Iterable[Task], count: int) -> Any:
        """A generator of `function`'s result for each of the `count` tasks."""
        settings, folder = self.settings, self.settings.folder
        progress = settings.progress or (lambda *_: None)
        progress("solving", 0, count)
        return run_jobs(
            function,
            tasks,
            workers=settings.workers,
            scheduler=settings.scheduler,
            journal=folder / JOURNAL if folder and self.resumes else None,
            progress=lambda done: progress("solving", done, count),
            reused=self._note_reuse,
        )

    def _note_reuse(self) -> None:
        self.reused += 1

    def keep(self, made: Iterator[Record], results: Any, total: int, layout: Layout) -> Rows:
        """Collect the `total` rows `made` from `results`, and show each in the folder at once."""
        rows, folder, add = Rows(), self.settings.folder, None
        try:
            with closing(results), ExitStack() as stack:
                for row in made:
                    rows._add(row)
                    if folder:
                        # Not opened sooner: the journal's lock must first refuse a second run here.
                        add = add or stack.enter_context(
                            growing_csv(folder / PARTIAL, layout.header, layout.dialect)
                        )
                        add(layout.cells(row))
        except KeyboardInterrupt:
            raise Unfinished(rows, total, folder if add else None, self.resumes) from None
        return rows

    @property
    def notes(self) -> list[str]:
        if self.settings.folder and not self.resumes:
            return ["a model made of Python functions keeps no journal, so its runs do not resume"]
        earlier = f"results taken from an earlier run's journal: {self.reused}"
        return [earlier] if self.reused else []

    def head(self, **inputs: Any) -> dict[str, Any]:
        """The keys of the JSON beside `rows`."""
        task = task_of(self.scenario, {})
        return {**task, **self.settings.solver, "inputs": inputs, "versions": versions()}


def write_results(
    folder: Path, title: str, head: Record, rows: Rows, layout: Layout, **page: Any
) -> None:
    """Write results.csv, and a report with the `intro`, `sections` and `figures` in `page`."""
    from occontrol.report.page import write_report

    write_csv(folder / "results.csv", layout.header, map(layout.cells, rows))
    write_report(folder, title, record=head, beside=["results.csv"], **page)
    finish(folder, head, rows)


def finish(folder: Path, head: Record, rows: Rows) -> None:
    """Write the whole JSON a row at a time, and remove the table of an unfinished run."""
    with atomic(folder / RECORD) as scratch, open(scratch, "w", encoding="ascii") as file:
        file.writelines(json_pieces(head, rows))
    guard.discard(guard.written_as(folder / PARTIAL))
