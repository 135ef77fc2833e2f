"""The tables that describe one plan, for the terminal and for reports."""

from collections.abc import Iterator
from typing import Any

from occontrol.inventory.model import Model
from occontrol.io.cells import Rounded, Symbol, even_rows
from occontrol.report import evidence
from occontrol.report.opening import amount, objective_label, regime_name, short_symbol
from occontrol.report.record import ROUNDING, Record, has_plan
from occontrol.report.section import Section

# The names of all the sections that a plan may have.
TABLES = (
    *("plan", "steps", "cycles", "parties", "runners-up", "optima", "breakdown", "switches"),
    *("elasticities", "hessian", "eigenvalues", "checks"),
)

_PARTY_FIGURES = ("leader_objective", "centralised")  # which have a table of their own


def headline(model: Model, record: Record) -> list[str]:
    """What was solved, its status, and the objective to the digits that the tolerance supports."""
    lines = [f"{model.title}: {record['status']}"]
    if has_plan(record):
        digits = 12 if record["tol"] < 1e-9 else 6 if record["status"] == "unfinished" else 10
        label = objective_label(model)
        label = f"The follower's {label}" if record.get("leader") else label.capitalize()
        lines.append(f"{label}: {record[model.objective_key]:.{digits}g}")
    return lines


def sections(model: Model, record: Record) -> list[Section]:
    """Those of `TABLES` that apply: the plan first, and its checks last."""
    if not has_plan(record):
        return []
    parts = [_plan, _steps, _cycles, _parties, _runners_up, _optima]
    found = [part(model, record) for part in (*parts, _breakdown, _switches, _elasticities)]
    found += [*evidence.hessian_sections(model, record), evidence.checks(record)]
    return [section for section in found if section and section.rows]


def _plan(model: Model, record: Record) -> Section:
    rows: dict[Any, tuple[Any, ...]] = {}
    for name in model.figure_names():
        value = model.figure(record, name)
        if value is not None and name not in _PARTY_FIGURES:
            value = amount(value) if isinstance(value, list) else value
            rows[name] = (Symbol(name), value, model.meaning(name) or _role(model, name))
    for name, regime, span in _spans(model, record):
        own = model.control_name(name, regime)
        where = f"path in {model.regime_word} {regime_name(model, regime)}"
        if own in rows:  # the model has a figure for this control in this regime
            rows[own] = (Symbol(own), span, model.meaning(own))
        else:
            rows[name, regime] = (Symbol(own), span, where)
    return Section("plan", ("Plan", "value", ""), list(rows.values()), "lrl")


def _role(model: Model, name: str) -> str:
    cycle = model.cycle
    if cycle.leader and name in cycle.leader.decisions:
        return "the leader's decision"
    return "decision" if name in cycle.decisions else "derived"


def _spans(model: Model, record: Record) -> Iterator[tuple[str, int, str]]:
    """The first and last values of each state and control in each regime."""
    path = record["path"]
    for name, regime in model.paths():
        column = zip(path.get(name, ()), path["phase"], strict=False)
        if values := [x for x, k in column if k == regime and x is not None]:
            noise = ROUNDING * max(map(abs, values))
            first, last = (amount(x * (abs(x) > noise)) for x in (values[0], values[-1]))
            constant = max(values) - min(values) <= noise
            yield name, regime, first if constant else f"{first} to {last}"


def _regime_cell(model: Model, number: int) -> str:
    names = model.cycle.regime_names
    return names[(number - 1) % len(names)]  # a finite horizon goes through them in each cycle


def _steps(model: Model, record: Record) -> Section | None:
    """The schedule of a plan whose controls take a few values."""
    if not (schedule := record["steps"]):
        return None
    names = list(dict.fromkeys(name for step in schedule for name in step["values"]))
    offers = [
        f"offer {model.meaning(name)}" if model.meaning(name) else Symbol(name, "set", " to")
        for name in names
    ]
    rows = [
        (_regime_cell(model, s["phase"]), s["I"], *map(s["values"].get, names), s["t"])
        for s in schedule
    ]
    header = (model.regime_word.capitalize(), "at stock level", *offers, "from time")
    return Section("steps", header, even_rows(rows), "l")


def _cycles(model: Model, record: Record) -> Section | None:
    if len(cycles := record.get("cycles", ())) < 2 or record["equal_cycles"]:
        return None
    figures = {name: model.figure(record, name) for name in model.figure_names()}
    lists = {name: x for name, x in figures.items() if isinstance(x, list) and name != "T"}
    rows = [
        (k + 1, cycle["start"], cycle["T"], *(values[k] for values in lists.values()))
        for k, cycle in enumerate(cycles)
    ]
    header = ("Cycle", "starts at", "length", *(short_symbol(model, name) for name in lists))
    return Section("cycles", header, even_rows(rows), "l")


def _parties(model: Model, record: Record) -> Section | None:
    if not (leader := record.get("leader")):
        return None
    follower, together = record[model.objective_key], record.get("coordination") or {}
    rows = [("leader", leader["objective"]), ("follower", follower)]
    caption = "The leader moves first, and the follower answers with its own best plan."
    if record["centralised"] is not None:
        rows += [("centralised", record["centralised"])]
        rows += [("lost for lack of coordination", together["loss"])]
        caption += " Centralised is the best for the two together, if one party made every choice."
    return Section("parties", ("Party", "objective"), even_rows(rows, 7), "l", caption)


def _runners_up(model: Model, record: Record) -> Section | None:
    if not (others := record.get("runners_up")):
        return None
    names = list(dict.fromkeys(name for other in others for name in other["decisions"]))
    best = record[model.objective_key]
    rows = [("chosen", *(model.figure(record, name) for name in names), best, None)]
    for rank, other in enumerate(others, 2):
        value = other["objective"]
        choices = (other["decisions"].get(name, model.figure(record, name)) for name in names)
        outcome = ("no plan", None) if value is None else (value, per_cent(value, best, 3))
        rows.append((str(rank), *choices, *outcome))
    header = ("Choice", *map(Symbol, names), model.cycle.objective_name, "change %")
    caption = "Other values of the discrete decisions, each with the rest re-optimised."
    return Section("runners-up", header, even_rows(rows, 7), "l", caption)


def _optima(model: Model, record: Record) -> Section | None:
    if len(peaks := record["search"].get("peaks", ())) < 2:
        return None
    names, best = list(peaks[0]["decisions"]), peaks[0]["objective"]
    rows = []
    for rank, peak in enumerate(peaks, 1):
        change = per_cent(peak["objective"], best) if rank > 1 else None
        rows.append((rank, *map(peak["decisions"].get, names), peak["objective"], change))
    header = ("Optimum", *map(Symbol, names), model.cycle.objective_name, "change %")
    caption = "The local optima that the search found, with the best first."
    return Section("optima", header, even_rows(rows), "l", caption)


def per_cent(value: float | None, base: float | None, decimals: int = 2) -> Rounded | None:
    """The signed change from `base` to `value`, in per cent of its size."""
    if value is None or not base:
        return None
    return Rounded(100 * (value - base) / abs(base), decimals, sign="+")


def _breakdown(model: Model, record: Record) -> Section:
    header, rows = model.breakdown(record)
    return Section("breakdown", header, even_rows(rows), "l")


def _switches(model: Model, record: Record) -> Section:
    def change(before: list[str], after: list[str]) -> str:
        events = [f"leaves {name}" for name in before if name not in after]
        events += [f"meets {name}" for name in after if name not in before]
        return ", ".join(events) or "touched"

    rows = [
        (_regime_cell(model, s["phase"]), s["t"], s["I"], change(s["before"], s["after"]))
        for s in record["switches"]
    ]
    header = (f"Switch in {model.regime_word}", "at time", "at stock", "limit")
    caption = "The moments at which a control or a state meets or leaves one of its limits."
    return Section("switches", header, rows, "lrrl", caption)


def _elasticities(model: Model, record: Record) -> Section | None:
    if not (table := record.get("elasticities")):
        return None
    names = list(next(iter(table.values())))
    rows = [
        (
            Symbol(parameter),
            record["sensitivities"][parameter]["objective"],
            *(None if x is None else Rounded(x, 4) for x in row.values()),
        )
        for parameter, row in table.items()
    ]
    header = ("Elasticity to", "derivative", names[0], *(short_symbol(model, n) for n in names[1:]))
    caption = (
        "The objective's derivative in each parameter, then the percentage change in the "
        "objective and in each decision for one per cent more of it."
    )
    return Section("elasticities", header, rows, "l", caption)
