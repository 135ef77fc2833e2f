"""Tables 2-7 and Figs. 1-3 of Dey et al. (2019): as printed, as recomputed, and at the optimum."""

import os
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from itertools import product
from pathlib import Path
from typing import Any

from occontrol.collocation.statement.declarations import whole
from occontrol.errors import InputError, unknown_name
from occontrol.io.guard import guarded, reserve
from occontrol.parallel.jobs import run_jobs
from occontrol.rebate.parameters import STATIC_MODELS, Parameters
from occontrol.rebate.published import printed
from occontrol.report.record import versions
from occontrol.studies.reproduction import benchmarks
from occontrol.studies.reproduction.cases import search_each_static, solve_case
from occontrol.studies.reproduction.flags import judge
from occontrol.studies.reproduction.summary import findings

FIGURES = ("fig1", "fig2", "fig3")
NAMES = (*(f"table{number}" for number in range(2, 8)), *FIGURES)
JOURNAL = "reproduce.journal"
# At a second or two for each round of twenty runs, more than this is a typing error.
MAX_RUNS = 1000
# The tables whose cases each figure draws.
_SOURCES = {"fig1": (3,), "fig2": (4, 5, 6)} | {f"table{n}": (n,) for n in printed.TABLES}

# ("case", model, preservation, parameter, value, seed), ("run", algorithm, seed, run),
# or ("swarms", seed, the static cases), whose searches are much quicker together.
Task = tuple[Any, ...]


@guarded()
def reproduce(
    names: str | int | Iterable[str | int] = (),
    *,
    runs: int = benchmarks.RUNS,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> dict[str, Any]:
    """Recompute the paper's tables and figures, and return what `--json` prints.

    Args:
        names: Such as "table2", "Table 2", 2 or "fig1". By default, all nine.
        runs: Of each algorithm on each function, for Table 7 and Fig. 3. The paper makes 30.
        seed: Of the searches.
        out: A folder for the report, and for a journal from which an interrupted call resumes.
        workers: The number of processes; by default all cores.
        scheduler: The address of a Dask scheduler, whose workers are used instead.
        progress: Called with a stage, the number of tasks done, and their total.

    Returns:
        Under "results", the rows and the findings of each table or figure.

    Raises:
        InputError: If a name or an option is wrong, or `out` holds a file that must be kept.
    """
    chosen = parse_names(names)
    runs, seed = whole(runs, "runs", 1, MAX_RUNS), whole(seed, "seed", 0)
    tables = [*chosen, *(["table3_rebates"] if "table3" in chosen else [])]
    reserve(out, tables=tables, figures=[name for name in chosen if name in FIGURES])
    tasks = list(dict.fromkeys(task for name in chosen for task in _tasks(name, runs, seed)))
    static = tuple(task for task in tasks if task[0] == "case" and task[1] in STATIC_MODELS)
    swarms = ("swarms", seed, static)
    tasks = [swarms, *tasks] if static else tasks
    results = run_jobs(
        _run,
        tasks,
        workers=workers,
        scheduler=scheduler,
        journal=None if out is None else Path(out) / JOURNAL,
        progress=lambda done: progress and progress("cases and runs", done, len(tasks)),
    )
    with closing(results):
        done = dict(zip(tasks, results, strict=True))
    for task, recomputed in zip(static, done.get(swarms, ()), strict=True):
        done[task] = {"recomputed": recomputed, **done[task]}
    inputs: dict[str, Any] = {"names": chosen, "seed": seed}
    if any(task[0] == "run" for task in tasks):
        inputs |= {"bats": benchmarks.BATS, "iterations": benchmarks.ITERATIONS, "runs": runs}
    if any(task[0] == "case" for task in tasks):
        inputs["parameters"] = Parameters().as_dict()
    record = {"format": 1, "source": printed.CREDIT, "inputs": inputs, "versions": versions()}
    record["unconfirmed"] = [
        f"{task[1]} at {f'{task[3]} = {task[4]:g}' if task[3] else 'the default parameters'}"
        f"{'' if task[2] else ' without preservation'} is {result['optimum']['status']}"
        for task, result in done.items()
        if task[0] == "case" and result["optimum"]["status"] != "optimal"
    ]
    rows = {name: _rows(name, done, runs, seed) for name in chosen}
    record["results"] = {
        name: {"findings": findings(name, found, runs), "rows": found}
        for name, found in rows.items()
    }
    if out is not None:
        from occontrol.studies.reproduction.report import write_reproduction

        write_reproduction(out, record)
    return record


def parse_names(names: str | int | Iterable[str | int]) -> list[str]:
    """Those of `NAMES` that the words mean, in the paper's order.

    A bare number is a table, or a figure if it follows one, as in "fig 1 2".
    """
    words = names if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    text = unicodedata.normalize("NFKC", " ".join(map(str, words))).lower()
    text = re.sub(r"\b(table|tab|figure|fig)s?[\s._-]*(?=\d)", r"\1", text)
    found, kind = set(), "table"
    for word in re.findall(r"[^\s,;]+", text):
        if word == "all":
            found |= set(NAMES)
            continue
        name = word
        if match := re.fullmatch(r"(table|tab|figure|fig)?(\d+)", word):
            kind = kind if match[1] is None else "fig" if match[1][0] == "f" else "table"
            name = kind + match[2]
        if name not in NAMES:
            raise InputError(unknown_name("table or figure", word, NAMES))
        found.add(name)
    return [name for name in NAMES if name in found or not found]


def _case(row: printed.Row, seed: int) -> Task:
    """A row's task. The many rows that repeat the default parameters share one."""
    change = (None, None) if row.parameters == Parameters() else (row.parameter, row.value)
    return ("case", row.model, row.preservation, *change, seed)


def _printed_rows(name: str) -> list[printed.Row]:
    rows = [row for table in _SOURCES[name] for row in printed.rows(table)]
    return [row for row in rows if row.model == "d1" or name != "fig1"]


def _tasks(name: str, runs: int, seed: int) -> list[Task]:
    if name in _SOURCES:
        return [_case(row, seed) for row in _printed_rows(name)]
    return [("run", algorithm, seed, k) for algorithm in benchmarks.VARIANTS for k in range(runs)]


def _run(task: Sequence[Any]) -> Any:
    if task[0] == "run":
        return benchmarks.run_once(*task[1:])
    if task[0] == "swarms":
        cases = [(Parameters(**_changes(case)), case[1], case[2]) for case in task[2]]
        return search_each_static(cases, task[1])
    return solve_case(task[1], task[2], _changes(task), task[5])


def _changes(case: Sequence[Any]) -> dict[str, float]:
    return {case[3]: case[4]} if case[3] else {}


def _rows(name: str, done: Mapping[Task, Any], runs: int, seed: int) -> list[dict[str, Any]]:
    if name not in _SOURCES:
        grouped: dict[tuple[str, str], list[Any]] = {}
        for function, task in product(benchmarks.FUNCTIONS, _tasks(name, runs, seed)):
            grouped.setdefault((function, task[1]), []).append(done[task][function])
        return (benchmarks.table_rows if name == "table7" else benchmarks.convergence_rows)(grouped)
    cases = [(row, done[_case(row, seed)]) for row in _printed_rows(name)]
    if name == "fig1":
        return [
            {"model": row.model, "preservation": row.preservation, "source": source}
            | {"profit": plan["profit"], "cap": plan["p"] - row.parameters.c, "path": plan["path"]}
            for row, case in cases
            for source, plan in (("recomputed", case["recomputed"]), ("optimum", case["optimum"]))
        ]
    rows = [judge(row, case) for row, case in cases]
    return _pairs(rows) if name == "fig2" else rows


def _pairs(rows: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Fig. 2: the profit cells of d1 and s1, side by side at each parameter value."""
    pairs: dict[tuple[str, float], dict[str, Any]] = {}
    for row in rows:
        at = {"parameter": row["parameter"], "value": row["value"]}
        pairs.setdefault((row["parameter"], row["value"]), at)[row["model"]] = row["cells"][
            "profit"
        ]
    return list(pairs.values())
