"""A table of products: which columns a model can use, and the task that each row makes."""

import os
from collections.abc import Iterator, Mapping
from typing import Any

from occontrol.errors import InputError, joined, unknown_name
from occontrol.formula import normal_name
from occontrol.io.numbers import readings
from occontrol.io.tables.reader import Label, Row, Table, read_table
from occontrol.io.tables.records import HEADER_WITHIN, lines_text
from occontrol.io.tables.vocabulary import NAME_HEADINGS, NOTE_HEADINGS
from occontrol.studies import runs
from occontrol.studies.files.scenario import Scenario

_TEXTS = {"name": NAME_HEADINGS, "notes": NOTE_HEADINGS}
_DECISION = (
    "names the decision {0}, which occontrol chooses, and no parameter. Delete it, or say what it "
    'is: --column "{0}={0}" holds the decision at its values, and --column "{0}=" copies it to the '
    "results."
)
_RESULT = (
    "names {0}, which the model computes, and no parameter. Mind the letter case, or copy it to "
    'the results with --column "{0}=".'
)


def read_products(
    path: str | os.PathLike[str], base: Scenario, columns: Mapping[str, str | None], **reading: Any
) -> Table:
    """Read a table for the model of `base`. `columns` says what the user's own headings mean."""
    model = base.definition
    decisions = runs.decision_names(model)
    # A model's own parameter may be called `name` or `item`, and then it is the parameter.
    kinds: dict[str, type] = dict.fromkeys(_TEXTS, Label)
    kinds |= {key: type(value) for key, value in model.identity.items()}
    kinds |= dict.fromkeys(base.parameters, float)
    mapping = {
        heading: _target(name, base, [*kinds, *decisions]) for heading, name in columns.items()
    }
    kinds |= {name: float for name in decisions if name in mapping.values()}
    aliases = {other: name for name in _TEXTS if kinds[name] is Label for other in _TEXTS[name]}
    table = read_table(
        path,
        kinds,
        aliases=aliases | dict(model.aliases),
        mapping=mapping,
        reserved={name: why for name, why in _reserved(base, decisions) if name not in kinds},
        label="name" if kinds["name"] is Label else "notes",
        **reading,
    )
    if (unused := unused_numbers(table)) and all(kinds[name] is Label for name in table.columns):
        raise InputError(
            f"{path}: no column names a parameter, so every row would get the same plan. "
            f'Say what each means, as in --column "{unused[0]}=NAME". '
            f"The parameters are {', '.join(base.parameters)}"
        )
    return table


def _target(name: str | None, base: Scenario, known: list[str]) -> str | None:
    """The known column that the user maps a heading to."""
    if not name or name in known:
        return name or None
    spelled = base.definition.aliases.get(name, normal_name(name))
    if spelled not in known:
        raise InputError(f"cannot map a column to an {unknown_name('name', name, known)}")
    return spelled


def _reserved(base: Scenario, decisions: list[str]) -> Iterator[tuple[str, str]]:
    """The model's other symbols, which must not pass for a parameter in another letter case."""
    for name in decisions:
        yield name, _DECISION.format(name)
    spellings = {name.casefold() for name in base.parameters}
    for name in [*base.definition.figure_names(), *base.cycle.states, "I", "D"]:
        if name.casefold() in spellings and name not in decisions:
            yield name, _RESULT.format(name)


def unused_numbers(table: Table) -> list[str]:
    """The carried columns that hold quantities, as against texts and codes."""

    def is_quantity(cell: object) -> bool:
        text = str(cell)
        return bool(readings(text)) and not (text.isdigit() and (text[0] == "0" or len(text) > 4))

    rows = table.rows[:HEADER_WITHIN]
    return [
        heading
        for at, heading in enumerate(table.carried)
        if heading.casefold() not in NAME_HEADINGS and any(is_quantity(r.carried[at]) for r in rows)
    ]


def task_of(base: Scenario, row: Row) -> runs.Task:
    identity = {key: row.values[key] for key in base.definition.identity if key in row.values}
    identity = {key: x.lower() if isinstance(x, str) else x for key, x in identity.items()}
    numbers = {name: x for name, x in row.values.items() if isinstance(x, float)}
    return runs.task_of(base, numbers, **identity)


def default_names(base: Scenario) -> list[str]:
    """The parameters that the scenario leaves at the model's defaults."""
    defaults = base.definition.values({})
    return [name for name, value in base.parameters.items() if value == defaults[name]]


def input_notes(base: Scenario, table: Table) -> Iterator[str]:
    """Which columns played no part, and which values did not come from the table."""
    if unused := unused_numbers(table):
        yield (
            f"copied {joined([repr(heading) for heading in unused])} to the results and made no "
            f'other use of them; --column "{unused[0]}=NAME" reads one as a parameter'
        )
    everywhere, somewhere, origin = [], [], base.definition.origin
    good = [row for row in table.rows if not row.error]
    for name in default_names(base):
        lines = [row.line for row in good if name not in row.values]
        setting = f"{name}={base.parameters[name]:g}"
        if lines and len(lines) == len(good):
            everywhere.append(setting)
        elif lines:
            somewhere.append(f"{setting} ({lines_text(lines)})")
    if everywhere:
        yield f"every row took {origin} defaults for {', '.join(everywhere)}"
    if somewhere:
        yield f"empty cells took {origin} defaults: {', '.join(somewhere)}"
