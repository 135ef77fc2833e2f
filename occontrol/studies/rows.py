"""The results of a long run: a list that lives on disk, and its forms as JSON and as a table."""

import json
import os
import re
import tempfile
import weakref
from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from occontrol.formula import GREEK
from occontrol.inventory.model import Model
from occontrol.io.cells import DIGITS
from occontrol.io.tables.reader import Dialect
from occontrol.report.opening import amount
from occontrol.report.record import Record, has_plan
from occontrol.studies.files.scenario import Scenario
from occontrol.studies.schedules import control_range

_PLAIN_LETTERS = str.maketrans(GREEK | {"“": "'", "”": "'", "…": "..."})


class Rows(Sequence[Any]):
    """A run's results, as a read-only sequence of dictionaries in the order of its input.

    Each is read from a scratch file when it is asked for, so that memory does not grow with the
    run. `list(rows)` loads them all.

    Args:
        rows: Results as JSON, each with a `status`.

    Attributes:
        statuses: How many rows have each status.
    """

    def __init__(self, rows: Iterable[Record] = ()) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 - open as long as the rows live
        weakref.finalize(self, self._file.close)
        self._offsets = array("q")
        self.statuses: Counter[str] = Counter()
        for row in rows:
            self._add(row)

    def _add(self, row: Record) -> None:
        offset = self._file.seek(0, os.SEEK_END)
        self._file.write(json.dumps(row, allow_nan=False).encode() + b"\n")
        self._offsets.append(offset)
        self.statuses[row["status"]] += 1

    def __len__(self) -> int:
        return len(self._offsets)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[at] for at in range(len(self))[index]]
        self._file.seek(self._offsets[index])
        return json.loads(self._file.readline())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Rows | list):
            return NotImplemented
        return len(self) == len(other) and all(a == b for a, b in zip(self, other, strict=True))

    def __reduce__(self) -> tuple[Any, ...]:
        return Rows, (list(self),)

    def __repr__(self) -> str:
        return f"<{tally(self)}>"


def tally(rows: Rows, noun: str = "row") -> str:
    """As in "5 rows: 4 optimal, 1 invalid"."""
    kinds = ", ".join(f"{count} {status}" for status, count in rows.statuses.most_common())
    return f"{len(rows)} {noun}{'s' * (len(rows) != 1)}: {kinds or 'none'}"


def json_pieces(head: Record, rows: Iterable[Record]) -> Iterator[str]:
    """Strict JSON of `head` with the key `rows` added, a line for each row."""
    yield json.dumps({"format": 1, **head}, allow_nan=False)[:-1] + ', "rows": ['
    for index, row in enumerate(rows):
        yield (",\n" if index else "\n") + json.dumps(row, allow_nan=False)
    yield "\n]}\n"


def study_json(study: Any) -> Iterator[str]:
    """The same for the result of a batch, a sweep or a Monte Carlo run."""
    return json_pieces(study._head, study.rows)


def objective(row: Record) -> float | None:
    """A row's profit or cost, if it passed. Not trading earns 0."""
    return None if "error" in row else row.get("profit", row.get("objective"))


def figure_columns(model: Model, brief: bool = False) -> list[str]:
    """The figures of a plan that a table shows beside its objective, and its controls."""
    paths = (path for path in model.paths() if path[0] not in model.cycle.states)
    controls = [] if brief else [model.control_name(*path) for path in paths]
    return list(dict.fromkeys([*model.figure_names(brief), *controls]))


def figure_cell(model: Model, row: Record, name: str, brief: bool = True) -> Any:
    """One of `figure_columns`: a number, a control's range, or a value for each cycle as text.

    `brief` gives only the values of the first and the last cycle.
    """
    if (span := control_range(model, row, name)) is not None:
        return span
    value = model.figure(row, name) if has_plan(row) else None
    if not isinstance(value, list):
        return value
    texts = [amount(x, DIGITS) for x in value]
    return value[0] if len(set(texts)) == 1 else amount(value) if brief else " ".join(texts)


@dataclass(frozen=True)
class Layout:
    """How rows are laid out in a results file. `dialect` is that of the table they came from."""

    header: Sequence[str]
    cells: Callable[[Record], Sequence[Any]]
    dialect: Dialect | None = None


def spreadsheet_text(text: str, decimal: str) -> str:
    """Text of occontrol's own, with a file's decimal mark and in letters that any code page has."""
    return re.sub(r"(?<=\d)\.(?=\d)", decimal, text).translate(_PLAIN_LETTERS)


def flat_header(scenario: Scenario) -> list[str]:
    """The columns of a results file: the answer, and all that is needed to get it again."""
    model = scenario.definition
    return [
        *model.identity,
        "status",
        model.cycle.objective_name,
        *figure_columns(model),
        "error",
        *scenario.parameters,
        *("method", "seed", "tol", "versions"),
    ]


def flat_cells(scenario: Scenario, row: Record, decimal: str = ".") -> list[Any]:
    model = scenario.definition
    figures = (figure_cell(model, row, name, brief=False) for name in figure_columns(model))
    return [
        *map(row.get, model.identity),
        row["status"],
        row[model.objective_key],
        *(spreadsheet_text(x, decimal) if isinstance(x, str) else x for x in figures),
        row.get("error"),
        *map(row["parameters"].get, scenario.parameters),
        *(row["search"]["method"], row["search"]["seed"], row["tol"]),
        " ".join(f"{name}={version}" for name, version in row["versions"].items()),
    ]
