"""A control's samples, from a CSV file or a workbook."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from occontrol.errors import InputError, unknown_name
from occontrol.formula import normal_name
from occontrol.io.tables.reader import read_table
from occontrol.validation.policy.rules import Samples
from occontrol.validation.simulator.stage import Stage

_ALIASES = {"time": "t", "stock": "I", "inventory": "I", "regime": "phase"}
# The other columns of a path that `occontrol solve` writes.
_BESIDE = ("phase", "cycle", "D", "costate")


def read_samples(
    path: Path,
    stage: Stage,
    own: Sequence[str],
    controls: Sequence[str],
    *,
    over: str | None = None,
    column: str | None = None,
    **reading: Any,
) -> tuple[Samples | None, list[str]]:
    """The samples for one regime, and notes on how they were read.

    The values are in `column`, or in the first column named in `own`. They run `over` time, or
    over a state. A column `phase` limits them to the rows of this regime, which may be none.
    """
    axes = [name for name in dict.fromkeys(("t", "I", *stage.states)) if name in stage.names]
    values = [column] if column else [*own, "value"]
    if over is not None and (over := _ALIASES.get(over, over)) not in axes:
        raise InputError(f"samples cannot run over an {unknown_name('axis', over, axes)}")
    columns = dict.fromkeys([*axes, *values, *controls, *_BESIDE], float)
    aliases = {alias: name for alias, name in _ALIASES.items() if alias not in columns}
    known = {name.casefold() for name in (*columns, *aliases)}

    def resolve(heading: str) -> str | None:
        """A column whose first word is no known name is left alone."""
        word = re.sub(r"[\s(\[].*|[_.*#-]", "", normal_name(heading.lstrip("# ")).casefold())
        return None if any(name.replace("_", "") == word for name in known) else ""

    table = read_table(path, columns, aliases=aliases, resolve=resolve, **reading)
    chosen = []
    for options in ([over] if over else axes, values):
        if not (present := [name for name in options if name in table.columns]):
            raise InputError(
                f"{path} needs a column named {' or '.join(options)}; "
                f"it has {', '.join((*table.columns, *table.carried))}"
            )
        chosen.append(present[0])
    axis, name = chosen
    shared = len(set(table.columns) & {*controls, *values}) > 1 or "phase" in table.columns
    # In a finite horizon, a table that names the cycles is in the time of the clock.
    by_clock = "cycle" in table.columns and "clock" in stage.names
    at, found = [], []
    for row in table.rows:
        if row.error:
            raise InputError(f"{path}, {row.error}")
        if row.values.get("phase", stage.number) != stage.number:
            continue
        for needed in (axis, *([] if shared else [name])):
            if needed not in row.values:
                raise InputError(f"{path}, line {row.line}: {needed} is empty; fill or delete it")
        if name in row.values:  # beside other controls, it is empty where it does not apply
            at.append(row.values[axis])
            found.append(row.values[name])
    notes = [*table.notes, *(f"did not use the column {name!r}" for name in table.carried)]
    if not at and "phase" in table.columns:
        return None, notes
    # Without a jump, the order of the rows says nothing.
    if len(set(at)) == len(at) and sorted(at) not in (at, at[::-1]):
        at, found = sorted(at), [value for _, value in sorted(zip(at, found, strict=True))]
        notes.append(f"its rows were not in order of {axis}, and have been sorted")
    try:
        return Samples(at, found, "clock" if axis == "t" and by_clock else axis), notes
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
