"""The sentences that open a report: what to do, and what it earns."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from occontrol.errors import joined
from occontrol.inventory.model import Model
from occontrol.io.cells import Symbol, cell_text, even
from occontrol.report.record import Record, control_columns, has_plan

_BASIS = {
    "average": "per unit time",
    "repeated": "at present value",
    "single": "for one cycle",
    "finite": "over the horizon",
}
_CAVEATS = {
    "inexact": "This is the best plan found, but it is not shown to be optimal.",
    "unfinished": "The search was interrupted, and this is its best plan so far.",
}
# A sentence lists at most this many changes of a control or of regime; the tables have them all.
_LISTED = 4
# Characters of a meaning that fits in a heading or beside an axis.
_SHORT_MEANING = 26
# A longer name, such as vendor_stock, is its own explanation.
_LONGEST_SYMBOL = 8
# Values that differ by less than this share of their size are the same, up to the solver's error.
_SAME = 1e-6


def objective_label(model: Model) -> str:
    """As "profit per unit time", or "objective" for a formula."""
    cycle = model.cycle
    return cycle.objective_name + ("" if cycle.goal else f" {_BASIS[str(cycle.horizon)]}")


def amount(value: Any, digits: int = 5) -> str:
    """A figure for a sentence. A list, with a value for each cycle, is given by its ends."""
    if isinstance(value, list):
        first, last = amount(value[0], digits), amount(value[-1], digits)
        return first if len(set(map(amount, value))) == 1 else f"{first}, …, {last}"
    number, e, power = cell_text(even([value], digits)[0]).partition("e")
    return (number.rstrip("0").rstrip(".") if "." in number else number) + e + power


def equations(values: Mapping[str, Any]) -> str:
    """As "p = 130 and ψ = 0"."""
    return joined([f"{cell_text(Symbol(name))} = {amount(x)}" for name, x in values.items()])


def regime_name(model: Model, number: int) -> str:
    """For a sentence: a regime's name in quotation marks, or its number."""
    name = model.cycle.regime_names[number - 1]
    return name if name == str(number) else f"“{name}”"


def advice(model: Model, record: Record) -> str:
    """What to do and what it earns. A record without a path gets no word on its controls."""
    held = f" You fixed {equations(fixed)}." if (fixed := record.get("fixed")) else ""
    if record["status"] == "unprofitable" or not has_plan(record):
        return f"Do not trade: {record['message']}.{held}"
    sentences = [_CAVEATS.get(record["status"], "")]
    if leader := record.get("leader"):
        sentences.append(
            f"The leader sets {equations(leader['decisions'])}, for an objective of "
            f"{amount(leader['objective'], 6)}. The follower answers as follows."
        )
    sentences += [_order(model, record), *_changes(model, record), _outcome(model, record)]
    return " ".join(filter(None, sentences)) + held


def _outcome(model: Model, record: Record) -> str:
    cycle, value = model.cycle, amount(record[model.objective_key], 6)
    verb, basis = "earns" if cycle.maximises else "costs", _BASIS[str(cycle.horizon)]
    text = f"The objective is then {value}" if cycle.goal else f"This {verb} {value} {basis}"
    if strict := record.get("unattained"):
        text += f" only in the limit: stay just on the side where {joined(strict)}"
    return f"{text}."


def _order(model: Model, record: Record) -> str:
    """The order, the cycle's length and the other static decisions."""
    values = {name: model.figure(record, name) for name in model.cycle.decisions}
    for control in control_columns(model, record):  # `_changes` tells when these apply
        for regime in range(1, len(model.cycle.regimes) + 1):
            values.pop(model.control_name(control, regime), None)
    if cycles := record.get("cycles"):
        lengths = amount([cycle["T"] for cycle in cycles], 4)
        start = f"Run {len(cycles)} cycle{'s' * (len(cycles) > 1)} of length {lengths}"
    elif record["T"] is None:
        return f"Set {_settings(model, values)}." if values else ""
    else:
        values.pop("T", None)
        start, named = _replenishment(model, record)
        values.pop(named, None)
        helpers = [name for name in model.cycle.helpers if name in record.get("derived", ())]
        if model.cycle.states and 0 < len(helpers) < _LISTED:  # one of them may be the order
            values |= {name: model.figure(record, name) for name in helpers if name != named}
    return f"{start}, and set {_settings(model, values)}." if values else f"{start}."


def _replenishment(model: Model, record: Record) -> tuple[str, str]:
    """How a cycle starts, and the name of the figure that is its order, if it has one."""
    length = amount(record["T"], 4)
    length += " unit of time" if length == "1" else " units of time"
    stock = record.get("path", {}).get("I")
    if not stock or stock[0] <= _SAME * max(map(abs, stock)):
        return f"Run a cycle of {length}", ""
    figures = {name: model.figure(record, name) for name in model.figure_names(brief=True)}

    def name_of(units: float) -> str:
        numbers = {name: x for name, x in figures.items() if isinstance(x, int | float)}
        return next((name for name, x in numbers.items() if abs(x - units) <= _SAME * units), "")

    # The order also fills a backlog. Stock that is left over, or kept in another state, makes
    # the order ambiguous, so then only the opening stock is given.
    is_plain = stock[-1] <= _SAME * stock[0] and not model.cycle.states
    if is_plain and (name := name_of(stock[0] - stock[-1])):
        when = "to last" if model.cycle.horizon == "single" else "every"
        return f"Order {equations({name: figures[name]})} units {when} {length}", name
    units = equations({name: stock[0]}) if (name := name_of(stock[0])) else amount(stock[0])
    return f"Start a cycle of {length} with {units} units in stock", name


def _settings(model: Model, values: Mapping[str, Any]) -> str:
    return joined([f"{cell_text(short_symbol(model, n))} = {amount(x)}" for n, x in values.items()])


def short_symbol(model: Model, name: str) -> Symbol:
    """A name with its meaning, if that is short enough for a heading or an axis."""
    meaning = model.meaning(name).removeprefix("the ")
    speaks_for_itself = not Symbol(name).parts and (len(name) > _LONGEST_SYMBOL or name in meaning)
    return Symbol(name, "" if speaks_for_itself or len(meaning) > _SHORT_MEANING else meaning)


def _changes(model: Model, record: Record) -> Iterator[str]:
    """What changes during the cycle: each control, or else the regime."""
    path = record.get("path")
    if not path or not path["t"] or record.get("cycles"):
        return
    stock, times = np.array(path["I"], float), path["t"]
    noise = _SAME * np.abs(stock).max()
    falls = bool((np.diff(stock) <= noise).all() and np.ptp(stock))

    def moment(row: int) -> str:
        if row == 0:
            return "at the start"
        # A change of regime has two rows at one time, between which stock may jump.
        before = stock[row - 1] if times[row] - times[row - 1] <= _SAME * times[-1] else stock[row]
        text = f"at time {amount(times[row], 4)}"
        if falls and before > noise:
            text = f"when stock falls to {amount(before, 4)}"
        jumps = abs(stock[row] - before) > noise
        return f"{text} (stock then jumps to {amount(stock[row], 4)})" if jumps else text

    moves = [
        move
        for name in control_columns(model, record)[:_LISTED]
        if (move := _move(short_symbol(model, name), path[name], times, moment))
    ]
    later = (np.flatnonzero(np.diff(path["phase"])) + 1).tolist()  # each regime's first row
    if control_columns(model, record):
        yield from moves
    elif len(later) >= _LISTED:
        yield f"Change {model.regime_word} at the times {amount([times[row] for row in later], 4)}."
    elif later:
        starts = [f"{regime_name(model, path['phase'][row])} {moment(row)}" for row in later]
        yield f"Begin {model.regime_word} {joined(starts)}."


def _move(symbol: Symbol, column: Sequence[Any], times: Sequence[float], moment: Any) -> str:
    """What one control does. A control that is zero throughout needs no word."""
    name = f"the {cell_text(symbol)}" if symbol.meaning else cell_text(symbol)
    rows = [row for row, value in enumerate(column) if value is not None]
    values = np.array([column[row] for row in rows], float)
    noise = _SAME * np.abs(values).max(initial=0)
    if not noise:
        return ""
    values[np.abs(values) <= noise] = 0.0
    moved = np.flatnonzero(np.abs(np.diff(values)) > noise)
    if all(times[rows[k + 1]] - times[rows[k]] <= _SAME * times[-1] for k in moved):  # only jumps
        levels = [k for k in (0, *(moved + 1)) if k or values[k]]
        if len(levels) <= _LISTED:
            steps = [f"to {amount(values[k], 4)} {moment(rows[k])}" for k in levels]
            return f"Set {name} {joined(steps)}."
    slopes = set(np.sign(np.diff(values)[moved]))
    if len(slopes) > 1:
        return f"Vary {name} between {amount(values.min(), 4)} and {amount(values.max(), 4)}."
    verb = "Raise" if slopes == {1} else "Lower"
    span = f"from {amount(values[0], 4)} to {amount(values[-1], 4)}"
    if rows[moved[0]] == 0:
        return f"{verb} {name} {span} over the cycle."
    return f"{verb} {name} {span}, starting {moment(rows[moved[0]])}."
