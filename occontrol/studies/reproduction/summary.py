"""The reproduction in words and tables, for the terminal and for the report."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

from occontrol.io.cells import Rounded, Symbol
from occontrol.rebate.published.printed import COLUMNS, rebate_formulas
from occontrol.report.record import Record
from occontrol.report.section import Section
from occontrol.studies.reproduction.benchmarks import BATS, ITERATIONS, RUNS, VARIANTS
from occontrol.studies.reproduction.flags import EQUAL, MATCH

SOURCES = ("printed", "recomputed", "optimum")
TITLES = {
    "table2": "Table 2: The static models",
    "table3": "Table 3: The dynamic models",
    "table4": "Table 4: Model d1 as demand and decay change",
    "table5": "Table 5: Model s1 as demand and decay change",
    "table6": "Table 6: Models d1 and s1 as costs change",
    "table7": "Table 7: HBA and the standard bat algorithm (BA) on ten test functions",
    "fig1": "Fig. 1: Stock and rebate under d1",
    "fig2": "Fig. 2: The profit of d1 less that of s1",
    "fig3": "Fig. 3: How HBA and the standard bat algorithm (BA) converge",
}
KEY = (
    "Recomputed is by the paper's method: its HBA on the closed forms for s1-s4, and its family "
    "of paths for d1 and d2. Optimum is the true one. A printed cell matches if it differs by at "
    "most one in its last digit from the optimum (s1-s4) or the recomputed value (d1, d2). If a "
    "row's decisions do earn its profit, but that is not the method's best, its search stopped "
    "short or went out of bounds. Any other difference is a misprint. PTI is investment in "
    "preservation."
)
_DECIMALS = 2  # of most printed cells
_SHOWN_ITERATIONS = (1, 10, 100, ITERATIONS)


def findings(name: str, rows: Sequence[Record], runs: int) -> list[str]:
    """What a table or figure shows, counted from its rows."""
    if name == "fig1":
        over = sum(max(row["path"]["R"]) > row["cap"] * (1 + EQUAL) for row in rows)
        return [f"The rebate passes its limit p - c in {over} of these {len(rows)} plans."]
    if name == "fig2":
        wins = [sum(_lead(row, s) < -EQUAL * row["s1"][s] for row in rows) for s in SOURCES]
        return [
            f"The static rebate wins in {wins[0]} of {len(rows)} rows as printed, in {wins[1]} as "
            f"recomputed, and in {wins[2]} at the true optimum."
        ]
    if name == "fig3":
        return [_budget(runs)]
    if name == "table7":
        return [_budget(runs), *_benchmark_findings(rows)]
    groups = groupby(rows, lambda row: f"{row['model']}: " if name == "table6" else "")
    return [label + _plan_findings(list(group)) for label, group in groups]


def _plan_findings(rows: Sequence[Record]) -> str:
    flags = Counter(cell["flag"] for row in rows for cell in row["cells"].values())
    profits = sum(row["cells"]["profit"]["flag"] == MATCH for row in rows)
    text = (
        f"The profit matches in {profits} of {len(rows)} rows, and {flags.pop(MATCH, 0)} of "
        f"{sum(len(row['cells']) for row in rows)} cells match"
    )
    others = ", ".join(f"{flag}: {count}" for flag, count in flags.items())
    methods = Counter(row["method"] for row in rows)
    verdicts = ", ".join(f"{method} in {n} row{'s' * (n > 1)}" for method, n in methods.items())
    text += f"{f' ({others})' if others else ''}. The paper's method is {verdicts}."
    if gains := [row["gain"] for row in rows if row["method"] != "optimal"]:
        text += (
            f" Where it is not optimal, the optimum earns {min(gains):+.1%} to {max(gains):+.1%}."
        )
    return text


def _budget(runs: int) -> str:
    budget = f"{BATS} bats, {ITERATIONS} iterations, {runs} run{'s' * (runs > 1)}, no polish."
    if runs == RUNS:
        return f"At the paper's budget: {budget}"
    return f"{'A quick look, not' if runs < RUNS else 'Not'} the paper's {RUNS} runs: {budget}"


def _benchmark_findings(rows: Sequence[Record]) -> Iterator[str]:
    ours, standard = ([row for row in rows if row["algorithm"] == name] for name in VARIANTS)
    worse = [row["function"] for row in ours if row["cells"]["mean"]["flag"] == "worse"]
    means = [[round(r["cells"]["mean"]["recomputed"], 3) for r in x] for x in (ours, standard)]
    signs = Counter((a > b) - (a < b) for a, b in zip(*means, strict=True))
    yield (
        f"At three decimals, HBA's mean is at least as good as the printed one on "
        f"{len(ours) - len(worse)} of {len(ours)} functions"
        f"{' (not on ' + ', '.join(worse) + ')' if worse else ''}. It is better than BA's on "
        f"{signs[-1]}, equal on {signs[0]} and worse on {signs[1]}."
    )
    cost = [
        sum(row["evaluations"] - BATS for row in group) / (len(group) * BATS * ITERATIONS)
        for group in (ours, standard)
    ]
    yield (
        f"Equal iterations are not equal work: HBA spends {cost[0]:.1f} evaluations a bat an "
        f"iteration, and BA {cost[1]:.1f}."
    )
    for row in ours:
        best = row["cells"]["min"]
        if round(best["optimum"], best["decimals"]) != best["printed"]:
            yield (
                f"The printed best of {row['function']}, {best['printed']:.3f}, is not its "
                f"minimum, {best['optimum']:.6f}."
            )


def sections(name: str, rows: Sequence[Record]) -> list[Section]:
    """A result's tables."""
    others = {"table7": _benchmarks, "fig1": _paths, "fig2": _leads, "fig3": _convergence}
    if name in others:
        return [others[name](rows)]
    return [_plans(name, rows), *([_formulas(rows)] if name == "table3" else [])]


def _case_label(row: Record) -> str:
    if row["parameter"]:
        return Symbol(row["parameter"], suffix=f"={row['value']:g}")
    return "PTI" if row["preservation"] else "no PTI"


def _plans(name: str, rows: Sequence[Record]) -> Section:
    """Three lines for each printed row."""
    columns = [column for column in COLUMNS if any(column in row["cells"] for row in rows)]
    lines = []
    for row in rows:
        cells = {column: row["cells"].get(column) for column in columns}
        gain = f"earns {row['gain']:+.1%}" if row["method"] != "optimal" else ""
        notes = (
            _flags(cells),
            row["method"],
            gain if row["status"] == "optimal" else row["status"],
        )
        for source, note in zip(SOURCES, notes, strict=True):
            values = (cell and _rounded(cell, source) for cell in cells.values())
            lines.append((row["model"], _case_label(row), source, *values, note))
    header = ("Model", "case", "source", *map(Symbol, columns), "finding")
    align = "lll" + "r" * len(columns) + "l"
    return Section(name, header, lines, align, title=TITLES[name].partition(":")[0], keys=3)


def _rounded(cell: Record, source: str) -> Rounded | None:
    """As printed, or to at least the usual decimals."""
    if source == "printed":
        return Rounded(cell[source], cell["decimals"], cell["flag"] != MATCH)
    return None if cell[source] is None else Rounded(cell[source], max(cell["decimals"], _DECIMALS))


def _flags(cells: Record) -> str:
    """Such as "misprint: t1, T"."""
    names: dict[str, list[str]] = {}
    for name, cell in cells.items():
        if cell and cell["flag"] != MATCH:
            names.setdefault(cell["flag"], []).append(name)
    return "; ".join(f"{flag}: {', '.join(found)}" for flag, found in names.items()) or MATCH


def _formulas(rows: Sequence[Record]) -> Section:
    lines: list[tuple[Any, ...]] = []
    for row in rows:
        case = (row["model"], _case_label(row))
        cells = {name: cell for name, cell in row["cells"].items() if name not in COLUMNS}
        for source in SOURCES[:2]:
            texts = {n: f"{cell[source]:.{_DECIMALS}f}" for n, cell in cells.items()}
            for R, formula in sorted(rebate_formulas(texts).items(), reverse=True):
                own = {name: cell for name, cell in cells.items() if name.startswith(R)}
                note = _flags(own) if source == "printed" else ""
                lines.append((*case, source, f"{R}(t) = {formula}", note))
        lines += [(*case, "optimum", " ".join(arc.split()), "") for arc in row["formulas"]]
    header = ("Model", "case", "source", "rebate", "finding")
    return Section("table3_rebates", header, lines, "lllll", keys=3)


def _benchmarks(rows: Sequence[Record]) -> Section:
    lines = []
    for row in rows:
        cells, case = row["cells"], (row["function"], row["algorithm"])
        minimum = Rounded(cells["min"]["optimum"], cells["min"]["decimals"])
        for source in SOURCES[:2]:
            marked = ("misprint",) if source == "printed" else ("worse",)
            values = (
                Rounded(c[source], c["decimals"], c["flag"] in marked) for c in cells.values()
            )
            note = "" if source == "printed" else _flags(cells)
            lines.append((*case, source, *values, minimum, note))
    header = ("Function", "by", "source", "min", "max", "mean", "optimum", "finding")
    return Section("table7", header, lines, "lllrrrrl")


def _paths(rows: Sequence[Record]) -> Section:
    lines = []
    for row in rows:
        top, cap = max(row["path"]["R"]), row["cap"]
        figures = (row["profit"], row["path"]["I"][0], row["path"]["t"][-1], cap)
        lines.append(
            (
                "PTI" if row["preservation"] else "no PTI",
                row["source"],
                *(Rounded(x, _DECIMALS) for x in figures),
                Rounded(top, _DECIMALS, top > cap * (1 + EQUAL)),
            )
        )
    header = ("Case", "source", "profit", "Q", "T", "p - c", "largest rebate")
    return Section("fig1", header, lines, "ll")


def _lead(row: Record, source: str) -> float:
    return float(row["d1"][source] - row["s1"][source])


def _leads(rows: Sequence[Record]) -> Section:
    lines = []
    for row in rows:
        flags = _flags({model: row[model] for model in ("d1", "s1")})
        leads = (
            Rounded(_lead(row, s), _DECIMALS, s == "printed" and flags != MATCH) for s in SOURCES
        )
        lines.append((row["parameter"], row["value"], *leads, flags))
    return Section("fig2", ("Parameter", "value", *SOURCES, "finding"), lines, "lrrrrl")


def _convergence(rows: Sequence[Record]) -> Section:
    lines = [
        (
            row["function"],
            row["algorithm"],
            *(Rounded(row["mean"][row["iteration"].index(k)], 3) for k in _SHOWN_ITERATIONS),
            Rounded(row["optimum"], 3),
        )
        for row in rows
    ]
    header = ("Function", "by", *(f"mean after {k}" for k in _SHOWN_ITERATIONS), "optimum")
    return Section("fig3", header, lines, "ll")
