import csv
import json
import os
import pickle
import signal
import subprocess
import sys
import time
import tracemalloc
from contextlib import suppress
from pathlib import Path

import openpyxl
import pytest

from occontrol import InputError, Interrupted, inventory, studies
from occontrol.cli import main
from occontrol.studies import runs
from occontrol.studies.rows import flat_cells, flat_header

ROOT = Path(__file__).parents[3]
EOQ = """
[parameters]
K = 8
h = 0.225
d = 1300
[decisions]
Q = [1, 5000]
[cycle]
objective = "cost"
initial_stock = "Q"
running_cost = "h * I"
cycle_cost = "K"
[[cycle.regimes]]
until = "0"
demand = "d"
"""


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("eoq.toml").write_text(EOQ)


def table(text, name="t.csv", encoding="utf-8"):
    Path(name).write_text(text, encoding=encoding)
    return name


def results(path, encoding="utf-8-sig", delimiter=","):
    with open(path, encoding=encoding, newline="") as file:
        return list(csv.DictReader(file, delimiter=delimiter))


def eoq(K, d=1300):
    """The least cost of the model EOQ, by the square-root formula."""
    return (2 * K * d * 0.225) ** 0.5


def test_reference_rows_in_order_among_bad_ones(capsys):
    table(
        "Product,Model,preservation,c,β\n"
        "dear,D1,,65,\n"
        "typo,s1,,4O,\n"
        "plain,s4,no,,\n"
        "flat,s1,,,0.3\n"
        ",d3,,,\n"
        "hopeless,s1,,200,\n"
    )
    assert main(["batch", "t.csv", "--json", "--workers", "1"]) == 1
    found = json.loads(capsys.readouterr().out)
    dear, typo, plain, flat, unnamed, hopeless = found["rows"]
    assert found["format"] == 1 and "path" not in dear
    assert dear["profit"] == pytest.approx(206.350491542, rel=1e-8)
    assert plain["profit"] == pytest.approx(497.707023771, rel=1e-8)
    assert (dear["name"], dear["parameters"]["c"], dear["search"]["seed"]) == ("dear", 65, 0)
    assert "line 3" in typo["error"] and "'4O'" in typo["error"] and "c" not in typo["parameters"]
    assert "line 5" in flat["error"] and "below gamma1" in flat["error"]
    assert unnamed["name"] == "line 6" and "unknown model 'd3'" in unnamed["error"]
    assert hopeless["status"] == "unprofitable"
    assert ["error" in row for row in found["rows"]] == [False, True, False, True, True, False]
    assert all("casadi" in row["versions"] for row in found["rows"])
    assert sorted(os.listdir()) == ["eoq.toml", "t.csv"]


def test_csv_comes_back_in_its_dialect_in_the_default_folder(capsys):
    table("Preise\nname;K\nKäse;2,5\n=1+1;8\n<b>x</b>\x1b[2J;8\n", "Preise.csv", "cp1252")
    assert main(["batch", "Preise.csv", "--scenario", "eoq.toml", "--set", "d=100"]) == 0
    shown = capsys.readouterr()
    assert "skipped line 1" in shown.err and "\x1b" not in shown.out
    Path("Preise.csv").write_bytes(Path("Preise.csv").read_bytes().replace(b"\x1b[2J", b""))
    assert main(["batch", "Preise.csv", "--scenario", "eoq.toml", "--set", "d=100"]) == 0
    rows = results("Preise-results/results.csv", encoding="cp1252", delimiter=";")
    assert [row["name"] for row in rows] == ["Käse", "'=1+1", "<b>x</b>"]
    assert rows[0]["K"] == "2,5"
    assert float(rows[0]["cost"].replace(",", ".")) == pytest.approx(eoq(2.5, 100), rel=1e-8)
    assert "<b>x" not in Path("Preise-results/report.html").read_text()
    assert len(json.loads(Path("Preise-results/result.json").read_text())["rows"]) == 3
    assert not Path("Preise-results", runs.PARTIAL).exists()


def test_a_workbook_comes_back_as_a_workbook():
    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet("2026")):
        for row in (["name", "K", "Remarks"], ["007", len(sheet.title), "new"]):
            sheet.append(row)
    book.save("t.xlsx")
    model = studies.load_scenario("eoq.toml")
    with pytest.raises(InputError, match="sheet"):
        studies.batch("t.xlsx", model)
    found = studies.batch("t.xlsx", model, sheet="2026", out="out")
    header, row = openpyxl.load_workbook(found.file).active.values
    cells = dict(zip(header, row, strict=True))
    assert (cells["name"], cells["notes"]) == ("007", "new")
    assert cells["cost"] == pytest.approx(eoq(4), rel=1e-8)
    assert found.passed and pickle.loads(pickle.dumps(found.rows)) == list(found.rows)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("missing.csv", "no file"),
        ("odd.csv", "unknown column 'betta'"),
        ("t.csv --workers 0", "workers"),
        ("t.csv --tol 5", "tol"),
        ("t.csv --method fast", "unknown method"),
        ("t.csv --out t.csv", "is a file"),
        ("t.csv --out new.xlsx", "not one file"),
        ("t.csv --sheet one", "not a workbook"),
        ("t.csv --scenario eoq.toml", "unknown column 'a'"),
        ("results.csv --out .", "overwrite the table"),
        ("overview.csv --out .", "overwrite the table"),
    ],
)
def test_bad_requests_leave_every_file_alone(words, message, capsys):
    for name in ("t.csv", "results.csv", "overview.csv"):
        table("name,a\nx,40\n", name)
    table("name,betta\nx,1\n", "odd.csv")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert main(["batch", *words.split()]) == 2
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_ctrl_c_keeps_finished_rows_and_a_rerun_solves_only_the_rest(monkeypatch, capsys):
    solve, solved = studies.Scenario.solve, []

    def watched(scenario, **options):
        solved.append(scenario.parameters["K"])
        plan = solve(scenario, **options)
        if solved == [1, 2, 3]:
            assert Path("out", runs.PARTIAL).read_text().count("\n") == 3
            raise Interrupted(plan)
        return plan

    monkeypatch.setattr(studies.Scenario, "solve", watched)
    command = ["batch", table("K\n1\n2\n3\n4\n"), "--scenario", "eoq.toml"]
    command += ["--out", "out", "--json", "--workers", "1"]

    def costs(status):
        assert main(command) == status
        return [row["objective"] for row in json.loads(capsys.readouterr().out)["rows"]]

    assert costs(130) == pytest.approx([eoq(1), eoq(2)])
    assert costs(0) == pytest.approx([eoq(K) for K in (1, 2, 3, 4)])
    assert solved == [1, 2, 3, 3, 4]
    table("K\n1\n5\n")
    assert costs(0) == pytest.approx([eoq(1), eoq(5)]) and solved[5:] == [5]
    Path("eoq.toml").write_text(EOQ.replace('"K"', '"2 * K"'))
    assert costs(0) == pytest.approx([eoq(2), eoq(10)])


def test_a_killed_run_on_workers_resumes_to_the_same_rows_as_one_process():
    table("K\n" + "\n".join(map(str, range(1, 21))))
    command = [sys.executable, "-m", "occontrol", "batch", "t.csv", "--scenario", "eoq.toml"]
    journal = Path("out", runs.JOURNAL)
    with subprocess.Popen(
        [*command, "--out", "out", "--workers", "2"], start_new_session=True
    ) as job:
        try:
            while job.poll() is None and not Path("out", runs.PARTIAL).exists():
                time.sleep(0.01)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(job.pid, signal.SIGKILL)
    kept = journal.read_text().count("\n") - 1
    model = studies.load_scenario("eoq.toml")
    resumed = studies.batch("t.csv", model, out="out", workers=1)
    assert kept > 0 and resumed.notes[-1].endswith(f"journal: {kept}")
    assert journal.read_text().count("\n") == 21
    assert resumed.rows[:3] == studies.batch(table("K\n1\n2\n3"), model, workers=1).rows


def test_a_model_of_python_functions_runs_on_workers_and_is_never_stale():
    def cycle(factor):
        return inventory.Cycle(
            parameters={"K": 8},
            decisions={"Q": (1, 5000)},
            objective="cost",
            initial_stock=lambda v: v.Q,
            running_cost=lambda v: 0.225 * v.I,
            cycle_cost=lambda v: factor * v.K,
            regimes=[inventory.Regime(until=0, demand=1300)],
        )

    for factor in (1, 2):
        scenario = studies.Scenario(cycle(factor))
        found = studies.batch(table("K\n3\n4\n"), scenario, out="out", workers=factor)
        assert [row["objective"] for row in found.rows] == pytest.approx(
            [eoq(3 * factor), eoq(4 * factor)]
        )
        assert "do not resume" in found.notes[0]


def test_a_row_that_breaks_the_solver_costs_only_itself(monkeypatch):
    solve = studies.Scenario.solve

    def faulty(scenario, **options):
        if scenario.parameters["K"] == 1:
            raise ZeroDivisionError
        return solve(scenario, **options)

    monkeypatch.setattr(studies.Scenario, "solve", faulty)
    found = studies.batch(table("K\n1\n2\n"), studies.load_scenario("eoq.toml"))
    assert [row["status"] for row in found.rows] == ["failed", "optimal"] and not found.passed


def test_results_are_not_held_in_memory(monkeypatch):
    row = runs.unsolved({"parameters": {}}, runs.Settings().solver, "failed", "x" * 20_000)
    monkeypatch.setattr(runs.Solver, "__call__", lambda *_: row)
    model = studies.load_scenario("eoq.toml")
    table("K\n" + "\n".join(map(str, range(500))))
    held = []
    tracemalloc.start()
    try:
        found = studies.batch(
            "t.csv",
            model,
            workers=1,
            progress=lambda *_: held.append(tracemalloc.get_traced_memory()[0]),
        )
    finally:
        tracemalloc.stop()
    assert held[-1] - held[50] < 1_000_000  # the rows in between come to 9 MB
    assert found.rows[-1]["name"] == "line 501"


def test_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    model = studies.load_scenario("eoq.toml")
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        silence_logs=100,
    ) as cluster:
        found = studies.batch(table("K\n1\n2\n"), model, scheduler=cluster.scheduler_address)
    assert found.rows == studies.batch("t.csv", model).rows
    assert found.rows[1]["objective"] == pytest.approx(eoq(2))


def test_the_shipped_table_passes():
    found = studies.batch(ROOT / "scenarios/products.csv", workers=1)
    assert found.passed and found.rows[0]["profit"] == pytest.approx(1556.23950707, rel=1e-8)


def test_a_shop_sheet_comes_back_with_its_columns_and_a_rebate_schedule(capsys):
    lines = ["SKU;Produkt;Status;c (€);theta0", "00123;Käse;neu;40,00 €;30 %", ";Summe;;40,00 €;"]
    table("\n".join(lines), encoding="cp1252")
    assert main(["batch", "t.csv", "--method", "direct", "--out", "out"]) == 0
    shown = capsys.readouterr()
    assert shown.out.startswith("Käse: Order Q = 724.53") and "list price p" in shown.out
    assert "'Summe'" in shown.err and "defaults for a=40, b=0.4" in shown.err
    german = {"encoding": "cp1252", "delimiter": ";"}
    (row,) = results("out/results.csv", **german)
    assert [row[key] for key in ("SKU", "Status", "R2")] == ["00123", "neu", "0 to 88,41"]
    schedule = [
        [float(line[key].replace(",", ".")) for key in ("stock", "R")]
        for line in results("out/results-schedule.csv", **german)
    ]
    # The closed form: no rebate until stock is 158.004, and 97.175 on the last unit.
    assert schedule[0] == [200, 0] and schedule[1] == pytest.approx([158.004, 0], abs=1e-3)
    assert schedule[-1] == pytest.approx([0, 97.175], abs=1e-3)
    assert {"products.png", "schedule.tex"} <= set(os.listdir("out"))


def test_steps_apply_to_the_rows_that_have_a_path():
    found = studies.batch(table("model\nd2\ns3\n"), steps=2, method="direct", workers=1)
    path, constant = found.rows
    assert [step["phase"] for step in path["steps"]] == [3, 3] and path["schedule"] == path["steps"]
    assert constant["steps"] == [] and constant["schedule"][0]["values"] == {"R": constant["R1"]}
    assert path["profit"] > constant["profit"]


def test_decisions_are_held_for_all_rows_or_by_a_column(capsys):
    command = ["batch", table("K,Lot\n8,100\n8,\n"), "--scenario", "eoq.toml", "--json"]
    assert main([*command, "--column", "Lot=Q", "--fix", "Q=400"]) == 0
    costs = [row["objective"] for row in json.loads(capsys.readouterr().out)["rows"]]
    assert costs == pytest.approx([8 * 1300 / Q + 0.225 * Q / 2 for Q in (100, 400)])
    assert main([*command, "--fix", "q=400"]) == 2
    assert "did you mean 'Q'" in capsys.readouterr().err


def test_files_that_a_spreadsheet_holds_open_do_not_end_the_run(monkeypatch, capsys):
    command = ["batch", table("K\n8\n"), "--scenario", "eoq.toml", "--out", "out"]
    assert main(command) == 0
    before, replace = Path("out/results.csv").read_bytes(), os.replace

    def as_on_windows(source, target):
        if Path(target).name in ("results.csv", runs.PARTIAL):
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    table("K\n2\n")
    assert main(command) == 0
    assert f"Wrote {Path('out/results-2.csv')}" in capsys.readouterr().err
    assert float(results("out/results-2.csv")[0]["cost"]) == pytest.approx(eoq(2))
    assert Path("out/results.csv").read_bytes() == before and not list(Path("out").glob("*so-far*"))


def test_the_results_of_one_run_are_not_overwritten_by_a_run_that_reads_them(capsys):
    command = ["--scenario", "eoq.toml", "--out", "out"]
    assert main(["batch", table("K\n8\n"), *command]) == 0
    assert main(["batch", "out/results.csv", *command, "--column", "Q="]) == 2
    assert "overwrite the table" in capsys.readouterr().err


def test_results_show_end_times_helpers_and_a_value_for_each_cycle():
    def cells(model, text, **options):
        scenario = studies.load_scenario(ROOT / "scenarios/models" / model)
        (row,) = studies.batch(table(text), scenario, **options).rows
        return dict(zip(flat_header(scenario), flat_cells(scenario, row), strict=True))

    # With backorders, stock lasts for the share s/(s + h) of a cycle that sells Q.
    found = cells("eoq-backorders.toml", "K\n8\n")
    assert found["t1"] == pytest.approx(found["T"] * found["s"] / (found["s"] + found["h"]))
    assert found["Q"] == pytest.approx(found["d"] * found["T"])
    found = cells("rising-demand.toml", "name,n\nA,3\n", columns={"n": "n"})
    lengths = [float(text) for text in found["T"].split()]
    assert found["n"] == len(lengths) == 3 and sum(lengths) == pytest.approx(found["H"], rel=1e-6)
