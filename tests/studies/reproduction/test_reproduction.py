import functools
import json
from collections import Counter
from dataclasses import replace

import pytest

from occontrol import rebate
from occontrol.cli import main
from occontrol.cli.reproduce import _print
from occontrol.errors import InputError
from occontrol.rebate import published
from occontrol.rebate.closed_form import static
from occontrol.rebate.published import printed
from occontrol.rebate.published.printed import Cell
from occontrol.studies import reproduce
from occontrol.studies.reproduction import reproduce as reproduction
from occontrol.studies.reproduction.benchmarks import judge_cell, run_once
from occontrol.studies.reproduction.cases import COLUMNS, published_figures, search_each_static
from occontrol.studies.reproduction.flags import judge
from occontrol.studies.reproduction.report import write_reproduction
from occontrol.studies.reproduction.reproduce import JOURNAL, NAMES, parse_names


def flagged(row):
    return {name: cell["flag"] for name, cell in row["cells"].items() if cell["flag"] != "match"}


@pytest.fixture
def shown(monkeypatch, capsys):
    """Gives a record's text on a terminal of 100 columns, which every line must fit."""
    monkeypatch.setattr("occontrol.cli.output.columns", lambda: 100)

    def text(record):
        _print(record)
        out = capsys.readouterr().out
        assert max(map(len, out.splitlines())) <= 100
        return out

    return text


@functools.cache
def quick_case(model, given):
    """A fast stand-in for `solve_case`: it runs no HBA, and gives s1's optimum in place of d1's."""
    if model == "s1":
        best = rebate.solve(given, "s1", method="direct")
        figures = {name: getattr(best, name) for name in COLUMNS}
        return {"recomputed": figures, "optimum": figures | {"status": "optimal"}, "feasible": True}
    recomputed = published_figures(published.solve(given))
    return quick_case("s1", given) | {"recomputed": recomputed}


@pytest.mark.parametrize(
    ("words", "names"),
    [
        *((word, ["table2"]) for word in ("table2", "Table 2", "2", 2, ["Table", "2"], "TAB-2")),
        *((word, ["fig1"]) for word in ("fig1", "figure1", "Fig. 1", ["Fig.", "1"])),
        (["fig3", "table7,table2", "Table 7"], ["table2", "table7", "fig3"]),
        ("figures 1 2", ["fig1", "fig2"]),
        ((), list(NAMES)),
        ("all", list(NAMES)),
    ],
)
def test_names(words, names):
    assert parse_names(words) == names


@pytest.mark.parametrize(
    "words",
    [
        ["table1"], ["8"], ["fig4"], ["tabel2"], ["table"], ["2.5"], ["2-4"],
        ["--runs", "0"], ["--runs", "100000"], ["--seed", "-1"], ["--workers", "0"],
    ],
)  # fmt: skip
def test_bad_input_is_refused_before_any_work(words, capsys):
    assert main(["reproduce", *words]) == 2
    out, error = capsys.readouterr()
    assert not out and error.count("\n") == 1 and words[-1] in error


def test_runs_must_be_whole():
    with pytest.raises(InputError, match="runs must be a whole number"):
        reproduce(7, runs=2.5)


def test_the_papers_hba_gives_table_2():
    rows = [printed.rows(2)[at] for at in (2, 5, 6)]
    cases = [(row.parameters, row.model, row.preservation) for row in rows]
    for row, found in zip(rows, search_each_static(cases, seed=1), strict=True):
        assert all(cell.matches(found[name]) for name, cell in row.cells.items())


def test_table_3_and_fig_1_resume_from_the_journal(tmp_path, capsys, monkeypatch, shown):
    def stop(stage, done, total):
        assert total == 4  # Fig. 1's cases are among Table 3's
        if done == 2:
            raise KeyboardInterrupt

    solved, solve_case = [], reproduction.solve_case
    monkeypatch.setattr(reproduction, "solve_case", lambda *a: solved.append(a) or solve_case(*a))
    with pytest.raises(KeyboardInterrupt):
        reproduce(["table3", "fig1"], out=tmp_path, workers=1, progress=stop)
    assert len(solved) == 2 and [path.name for path in tmp_path.iterdir()] == [JOURNAL]
    assert main(["reproduce", "3", "fig1", "--json", "--workers", "1", "--out", str(tmp_path)]) == 0
    assert len(solved) == 4

    record = json.loads(capsys.readouterr().out)
    assert record == json.loads((tmp_path / "result.json").read_text())
    rows = record["results"]["table3"]["rows"]
    assert [row["method"] for row in rows] == ["infeasible", "suboptimal", "optimal", "optimal"]
    optima = [row["cells"]["profit"]["optimum"] for row in rows[:2]]
    assert optima == pytest.approx([1556.24, 616.97], abs=0.005)
    short = dict.fromkeys(("profit", "p", "T"), "stopped short")
    assert list(map(flagged, rows)) == [{}, {}, {}, short | {"R1_exp": "misprint"}]
    first = record["results"]["fig1"]["rows"][0]
    assert [max(first["path"]["R"]), first["cap"]] == pytest.approx([130.85, 123.86], abs=0.01)
    assert (tmp_path / "fig1.pdf").exists()
    text = shown(record)
    assert "541.669*" in text and "stopped short:" in text


def test_the_flags_of_tables_4_to_6_and_fig_2(tmp_path, monkeypatch, shown, blank_figures):
    solved = []

    def solve_case(model, preservation, changes, seed):
        solved.append((model, rebate.Parameters(**changes)))
        return quick_case(*solved[-1])

    monkeypatch.setattr(reproduction, "solve_case", solve_case)
    monkeypatch.setattr(reproduction, "search_each_static", lambda cases, seed: [{}] * len(cases))
    record = reproduce([4, 5, 6, "fig2"], workers=1)
    assert len(solved) == len(set(solved)) == 2 * (1 + 14 * 4)
    rows = [row for table in (4, 5, 6) for row in record["results"][f"table{table}"]["rows"]]
    assert Counter(flag for r in rows if r["model"] == "s1" for flag in flagged(r).values()) == {
        "misprint": 28
    }
    off = {(r["parameter"], r["value"]): flagged(r) for r in rows if r["model"] == "d1"}
    assert {case: flags["profit"] for case, flags in off.items() if "profit" in flags} == {
        ("beta", 0.6): "out of bounds",
        ("S1", 30): "stopped short",
    }
    assert off["beta", 0.6]["t1"] == "misprint"  # not even the time of the printed plan
    assert "22 of 70 rows as printed, in 21 as" in record["results"]["fig2"]["findings"][0]
    shown(record)
    write_reproduction(tmp_path, record)
    assert "<mark>2282.92</mark>" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_flags_are_computed_for_faults_that_the_paper_does_not_have():
    row = printed.rows(2)[0]
    case = dict(quick_case("s1", row.parameters))
    assert flagged(judge(row, case)) == {}
    for name, cell in row.cells.items():
        slipped = replace(row, cells=row.cells | {name: Cell(f"{cell.value + 0.03:.2f}")})
        assert flagged(judge(slipped, case)) == {name: "misprint"}

    decisions = {name: row.cells[name].value for name in ("p", "psi", "R1", "R2")} | {"Q": 700.0}
    worse = decisions | static.evaluate(row.parameters, **decisions)._asdict()
    short = replace(row, cells={name: Cell(f"{x:.2f}") for name, x in worse.items()})
    assert set(flagged(judge(short, case)).values()) == {"stopped short"}
    verdict = judge(row, case | {"recomputed": worse})
    assert (verdict["method"], flagged(verdict)) == ("suboptimal", {})  # a poor search, no misprint

    row = printed.rows(3)[2]
    poor = published_figures(published.solve(row.parameters.replace(h=0.2), "d2"))
    case |= {"recomputed": poor, "optimum": case["optimum"] | {"formulas": []}}
    assert flagged(judge(row, case))["profit"] == "beats recomputed"


def test_an_optimum_that_fails_its_checks_fails_the_command(monkeypatch, capsys):
    solve = rebate.solve
    monkeypatch.setattr(rebate, "solve", lambda *a, **k: replace(solve(*a, **k), status="inexact"))
    assert main(["reproduce", "fig1", "--workers", "1"]) == 3
    assert "d1 at the default parameters is inexact" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "value", "flag"),
    [
        ("-1.000", -0.9996, "match"),
        ("-1.000", -0.9994, "worse"),
        ("-0.995", -0.9956, "better"),
        ("-1.100", -1.0, "misprint"),
    ],
)
def test_table_7_is_compared_at_its_printed_decimals(text, value, flag):
    assert judge_cell(Cell(text), value, minimum=-1.0)["flag"] == flag


def test_a_quick_look_at_table_7_says_so_and_does_not_depend_on_workers(
    tmp_path, shown, blank_figures
):
    record = reproduce(["table7", "fig3"], runs=1, workers=2, out=tmp_path)
    here = run_once("HBA", seed=0, run=0)["Eggholder"]
    assert record["results"]["fig3"]["rows"][0]["mean"] == here["best"]
    table = record["results"]["table7"]
    assert table["findings"][0].startswith("A quick look, not the paper's 30 runs")
    assert "HBA spends 1.7 evaluations a bat an iteration, and BA 1.0" in table["findings"][2]
    assert "Schaffer N.4, 0.500, is not its minimum" in table["findings"][3]
    for row, curve in zip(table["rows"], record["results"]["fig3"]["rows"], strict=True):
        best = row["cells"]["min"]
        assert curve["mean"][-1] == best["recomputed"]
        assert curve["mean"] == sorted(curve["mean"], reverse=True)
        if row["algorithm"] == "HBA":
            assert best["recomputed"] == pytest.approx(best["optimum"], abs=1e-3)
            assert row["function"] == "Schaffer N.4" or best["flag"] == "match"
    shown(record)
    assert (tmp_path / "fig3.png").exists()
