"""A plan's schedule: the values of its rebates or other controls at a few levels of stock.

A schedule is a list like a plan's `steps`: each entry has `phase`, `t`, `I` and `values`.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from occontrol.inventory.model import Model
from occontrol.io.cells import even_rows
from occontrol.report.opening import amount, short_symbol
from occontrol.report.record import Record, control_columns
from occontrol.report.section import Section

# Points of a continuous path in each regime, both ends included.
_POINTS = 5
# Digits that a solve gets right, so that a stock of 50 is not written 49.99999999999998.
_DIGITS = 9
# Values that differ by less than this share of the largest are the same, up to the solver's error.
_SAME = 1e-6


def schedule_of(model: Model, record: Record) -> list[Record]:
    """The steps of a record with a path, or else points along that path."""
    if record["steps"] or not (controls := control_columns(model, record)):
        return list(record["steps"])
    path = record["path"]
    entries: list[Record] = []
    columns = {name: _without_noise(path[name]) for name in ("t", "I", *controls)}
    regimes = list(zip(path["phase"], path.get("cycle", path["phase"]), strict=True))
    for (phase, _), rows in groupby(range(len(regimes)), regimes.__getitem__):
        span = list(rows)
        here = {name: column[span] for name, column in columns.items()}
        values = {name: here[name] for name in controls if not np.isnan(here[name][0])}
        if not values or not (entries or np.any(list(values.values()))):
            continue  # nothing has been offered yet
        for at in _sample_rows(here["t"], np.array(list(values.values()))):
            entry = {"phase": phase, "t": float(here["t"][at]), "I": float(here["I"][at])}
            entries.append(entry | {"values": {n: float(x[at]) for n, x in values.items()}})
    return entries


def _without_noise(column: Sequence[float | None]) -> np.ndarray:
    values = np.array(column, float)
    noise = _SAME * np.abs(np.nan_to_num(values)).max(initial=0)
    return np.where(np.abs(values) <= noise, 0.0, values)


def _sample_rows(t: np.ndarray, controls: np.ndarray) -> list[int]:
    """A regime's first row, and rows at even times from where its controls move until they rest."""
    noise = _SAME * np.abs(controls).max(axis=1, keepdims=True)
    moving = np.flatnonzero((np.abs(np.diff(controls)) > noise).any(axis=0))
    if not moving.size:
        return [0]
    first, last = int(moving[0]), int(moving[-1]) + 1
    times = np.linspace(t[first], t[last], _POINTS)[1:-1]
    inner = (first + int(np.abs(t[first:last] - time).argmin()) for time in times)
    return sorted({0, first, *inner, last})


def control_names(model: Model) -> list[str]:
    """The controls that a schedule of this model, or of any of its variants, may set."""
    regimes = (regime for variant in family(model) for regime in variant.cycle.regimes)
    return list(dict.fromkeys(name for regime in regimes for name in regime.controls))


def family(model: Model) -> list[Model]:
    """Every variant that a row of a run may name."""
    return model.variants("all", "both") if model.identity else [model]


def control_range(model: Model, row: Record, name: str) -> Any:
    """A control's first and last value, as "0 to 88.41". `name` is that of `Model.control_name`."""
    values = [
        value
        for entry in row.get("schedule", ())
        for control, value in entry["values"].items()
        if model.control_name(control, entry["phase"]) == name
    ]
    if not values or math.isclose(min(values), max(values), rel_tol=_SAME):
        return values[0] if values else None
    turns = sorted({min(values), max(values)} - {values[0], values[-1]}, key=values.index)
    return " to ".join(amount(value, 4) for value in (values[0], *turns, values[-1]))


def schedule_header(model: Model) -> list[str]:
    controls = (short_symbol(model, name) for name in control_names(model))
    return [model.regime_word, "stock", "time", *controls]


def schedule_rows(
    model: Model, keyed: Iterable[tuple[Sequence[Any], Record]]
) -> Iterator[list[Any]]:
    """A line for each entry of each row's schedule, after the cells that identify the row."""
    controls = control_names(model)
    for keys, row in keyed:
        for entry in () if "error" in row else row.get("schedule", ()):
            figures = [entry["I"], entry["t"], *map(entry["values"].get, controls)]
            yield [*keys, entry["phase"], *(x and float(f"{x:.{_DIGITS}g}") for x in figures)]


def schedule_section(
    model: Model, header: Sequence[str], keyed: Iterable[tuple[Sequence[Any], Record]], steps: bool
) -> Section:
    """The table of `schedule_rows`. `header` names the cells that identify a row."""
    caption = (
        "When stock reaches a level, switch to the value beside it and keep that until the next."
        if steps
        else "The best value at each level of stock. A path changes gradually between its levels; "
        f"--steps N gives the best schedule with only N values in each {model.regime_word}."
    )
    rows = even_rows(list(schedule_rows(model, keyed)), 4)
    columns = [*header, *schedule_header(model)]
    return Section("schedule", columns, rows, "l" * len(header), caption, keys=len(header))
