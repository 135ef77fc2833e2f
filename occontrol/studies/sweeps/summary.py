"""A sweep in words and tables. Its main table is the sensitivity table that journals print."""

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

from occontrol.errors import joined
from occontrol.inventory.cycle import is_time_name
from occontrol.inventory.model import Model
from occontrol.io.cells import Rounded, Symbol, cell_text, even, greek
from occontrol.report import evidence
from occontrol.report.opening import amount, equations, objective_label, short_symbol
from occontrol.report.record import Record, has_plan
from occontrol.report.section import Section
from occontrol.report.summary import per_cent
from occontrol.studies import rows as tables
from occontrol.studies.schedules import schedule_section

if TYPE_CHECKING:
    from occontrol.studies.sweeps.sweep import Sweep

TABLES = ("sweep", "schedule", "hessian", "eigenvalues", "errors")
_OBJECTIVE_DIGITS = 6  # one more than the plan's figures, since it varies least about an optimum
_ERRORS = 10  # that the terminal shows
_RANKED = 3  # parameters that the opening names

Column = tuple[str, list[Any]]  # a header and its cells


def title(found: "Sweep") -> str:
    names = [greek(name) for name in found.values]
    return f"Sweep of {joined(names) if len(names) <= 2 * _RANKED else f'{len(names)} parameters'}"


def headline(found: "Sweep") -> list[str]:
    """What the sweep shows, then what was solved."""
    models = found._models
    names = ", ".join(map(greek, found.values))
    manner = " on a grid" if found.grid else " one at a time" if len(found.values) > 1 else ""
    subject = (
        models[0].title if len(models) == 1 else f"Models {'; '.join(m.label for m in models)}"
    )
    lines = [_finding(found), f"{subject}: {names} varied{manner}."]
    if found._decisions:
        lines[-1] += " A varied decision is held, and the rest of the plan is re-optimised."
    if fixed := found._head.get("fixed"):
        lines[-1] += f" Held throughout: {equations(fixed)}."
    lines.append(f"{tables.tally(found.rows, 'point')}.")
    if found.base and any(tables.objective(row) for row in found.base):
        starts = [
            (row["status"] if (x := tables.objective(row)) is None else f"{x:.7g}")
            + (case and f" ({case})")
            for row, case in zip(found.base, found._labels, strict=True)
        ]
        lines[-1] += f" Changes are from the scenario's own {_label(found)}: {', '.join(starts)}."
    return lines


def _label(found: "Sweep") -> str:
    return objective_label(found._models[0])


def _finding(found: "Sweep") -> str:
    """The optimum, the parameters that matter most, or else the range of the objective."""
    label, maximises, measure = found._measure
    solved = [
        (value, row["varied"], case)
        for row, case in zip(found.rows, cycle(found._labels))
        if (value := measure(row)) is not None
    ]
    if not solved:
        return "No point of this sweep has a result."
    low, high = (pick(solved, key=lambda point: point[0]) for pick in (min, max))
    start = measure(found.base[0]) if len(found.base) == 1 else None
    optimum = {name: found._origin(name) for name in found._decisions}
    best, worst = (high, low) if maximises else (low, high)
    # A local solve, or a follower's answer, need not be the best of the points.
    is_best = start and (best[0] - start) * (1 if maximises else -1) <= 1e-6 * abs(start)
    if is_best and len(optimum) == len(found.values) and None not in optimum.values():
        return (
            f"The best {label} is {amount(start, 6)}, at {equations(optimum)}. The worst of the "
            f"points solved is {amount(worst[0], 6)}, at {equations(worst[1])}."
        )
    if start and len(found.values) > 1 and not found.grid:
        return _ranking(found, solved, start)
    if amount(low[0], 6) == amount(high[0], 6):
        return f"The {label} is {amount(low[0], 6)} wherever there is a result."
    ends = [f"{amount(x, 6)} at {equations(at)}{m and f' ({m})'}" for x, at, m in (low, high)]
    return f"The {label} ranges from {ends[0]} to {ends[1]}."


def _ranking(found: "Sweep", solved: Sequence[tuple[float, Record, str]], start: float) -> str:
    changes: dict[str, list[Any]] = {}
    for value, (name,), _ in solved:
        changes.setdefault(name, []).append(per_cent(value, start, 1))
    ranked = sorted(changes.items(), key=lambda item: min(item[1]) - max(item[1]))[:_RANKED]
    swings = [f"{greek(name)} ({min(xs).text}% to {max(xs).text}%)" for name, xs in ranked]
    text = f"The {found._measure.label} of {amount(start, 6)} moves most with {joined(swings)}."
    first = ranked[0][0]
    meaning = found._models[0].meaning(first)
    return f"{text} ({greek(first)}: {meaning}.)" if meaning else text


def remarks(found: "Sweep") -> list[str]:
    """Sentences to follow the tables."""
    return [evidence.hessian_remark(found._models[0], found.hessian)] if found.hessian else []


def error_lines(found: "Sweep") -> list[str]:
    """Why the first few points without a result have none."""
    lines = [
        f"{equations(row['varied'])}{case and f' ({case})'}: {row['error']}"
        for row, case in zip(found.rows, cycle(found._labels))
        if "error" in row
    ]
    if len(lines) <= _ERRORS:
        return lines
    return [*lines[:_ERRORS], f"And {len(lines) - _ERRORS} more; --json and --out give them all."]


def sections(found: "Sweep") -> list[Section]:
    """Each point's result, its schedule, the Hessian, and the reason for each missing result."""
    rows = list(found.rows)
    place = _place_columns(found, rows)
    names = [name for name, _ in place]
    keys = list(zip(*(cells for _, cells in place), strict=True))
    align = "".join("l" if isinstance(cells[0], str) else "r" for _, cells in place)
    keyed = list(zip(keys, rows, strict=True))
    errors = [(*key, row["error"]) for key, row in keyed if "error" in row]
    found_sections = [
        _results(found, rows, place, align),
        *evidence.hessian_sections(found._models[0], found._head),
        Section("errors", [*names, "error"], errors, f"{align}l", keys=len(names)),
    ]
    if found._head.get("steps"):
        found_sections.insert(1, schedule_section(found._models[0], names, keyed, steps=True))
    return [section for section in found_sections if section.rows]


def _place_columns(found: "Sweep", rows: Sequence[Record]) -> list[Column]:
    """The columns that say which point and model a row is."""
    points, count = [row["varied"] for row in rows], len(found._models)
    columns: list[Column] = []
    if found.grid:
        for name in found.values:
            cells = _inputs([point[name] for point in points])
            columns.append((short_symbol(found._models[0], name), cells))
    else:
        # Each parameter has its own decimals.
        values = [x for xs in found.values.values() for x in _inputs(xs) for _ in range(count)]
        names = [name for (name,) in points]
        changes = [per_cent(x, found._origin(name)) for name, x in zip(names, values, strict=True)]
        if len(found.values) > 1:
            columns.append(("varied" if found._decisions else "parameter", [*map(Symbol, names)]))
        if any(changes):
            whole = all(x is None or abs(x - round(x)) < 1e-6 for x in changes)
            signed = [
                None if x is None else Rounded(x, 0 if whole else 1, sign="+") for x in changes
            ]
            columns.append(("change %", signed))
        single = short_symbol(found._models[0], names[0])
        columns.append(("value" if len(found.values) > 1 else single, values))
    if count > 1:
        columns.append(("model", [found._models[k % count].label for k in range(len(rows))]))
    return columns


def _inputs(values: Sequence[float]) -> list[Any]:
    """Even values with the fewest digits that show them in full, or that tell them apart."""
    for digits in range(1, 16):
        cells = even(values, digits)
        shown = [float(cell_text(cell)) for cell in cells]
        if shown == list(values) or (digits >= 5 and len(set(shown)) == len(set(values))):
            break
    return cells


def _printed_figures(model: Model) -> list[str]:
    """The decisions, end times and helpers. results.csv also has the totals."""
    kept = {*model.figure_names(brief=True), *model.cycle.decisions, *model.cycle.helpers}
    return [name for name in model.figure_names() if name in kept or is_time_name(name)]


def _results(found: "Sweep", rows: Sequence[Record], place: list[Column], align: str) -> Section:
    """The sensitivity table. A figure that is the same in every row moves to the caption."""
    models = found._models
    planned = [has_plan(row) and "error" not in row for row in rows]
    columns, constant = list(place), {}
    for name in dict.fromkeys(name for model in models for name in _printed_figures(model)):
        figures = [
            model.figure(row, name) if has else None
            for row, model, has in zip(rows, cycle(models), planned, strict=False)
        ]
        cells = even(amount(x) if isinstance(x, list) else x for x in figures)
        texts = {cell_text(cell) for cell, has in zip(cells, planned, strict=True) if has}
        if all(name in row["varied"] for row in rows) or texts <= {cell_text(None)}:
            continue
        if len(texts) > 1 or sum(planned) == 1:
            columns.append((short_symbol(models[0], name), cells))
        elif not isinstance(value := figures[planned.index(True)], str):
            constant[name] = value
    objectives, name = [tables.objective(row) for row in rows], models[0].cycle.objective_name
    columns.append((name, even(objectives, _OBJECTIVE_DIGITS)))
    changes = [per_cent(x, tables.objective(b)) for x, b in zip(objectives, cycle(found.base))]
    if any(changes):
        columns.append((f"{name} change %", changes))
    align = align.ljust(len(columns), "r")
    if set(found.rows.statuses) != {"optimal"}:
        columns.append(("status", [row["status"] for row in rows]))
    caption = f"The optimal plan and its {_label(found)} at each point."
    if constant:
        caption += f" Every plan has {equations(constant)}."
    header, by_column = zip(*columns, strict=True)
    heading = "Results" if found.grid or found._decisions else "Sensitivity table"
    body = list(zip(*by_column, strict=True))
    return Section("sweep", header, body, f"{align}l", caption, heading, len(place))
