import csv
import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib import rc_context

from occontrol.cli import main
from occontrol.collocation.result.solution import Solution
from occontrol.inventory import Cycle, Regime, State
from occontrol.report import plan_figures
from occontrol.report.record import plan_record
from occontrol.studies import Scenario
from occontrol.studies.comparison import write_comparison
from occontrol.studies.plan_report import write_plan


@pytest.fixture(autouse=True)
def coarse_images(monkeypatch):
    for name in ("PRINT_DPI", "_PHONE_DPI"):
        monkeypatch.setattr(f"occontrol.report.figures.{name}", 30)


def drawn(scenario, **options):
    """Each panel's first curve by its label, and the words above the first panel."""
    figure, _ = plan_figures.cycle(scenario.definition, plan_record(scenario.solve(**options)))
    curves = {axes.get_ylabel(): axes.lines[0].get_xydata() for axes in figure.axes}
    return curves, [text.get_text() for text in figure.axes[0].texts], figure


def test_solve_writes_the_plan_and_a_later_solve_replaces_it(tmp_path, capsys):
    assert main(["solve", "--json", "--out", str(tmp_path)]) == 0
    assert json.loads((tmp_path / "result.json").read_text()) == json.loads(capsys.readouterr().out)
    rows = list(csv.DictReader((tmp_path / "path.csv").read_text().splitlines()))
    assert list(rows[0]) == ["t", "phase", "I", "R", "D", "costate"]
    ends = [float(rows[0]["I"]), float(rows[-1]["t"]), float(rows[-1]["R"])]
    assert ends == pytest.approx([724.52752, 10.847751, 97.175], rel=1e-5)
    assert Solution.load(tmp_path / "solution.json").objective == pytest.approx(1556.23950707)
    assert {"path.pdf", "path.png", "checks.tex"} <= {path.name for path in tmp_path.iterdir()}

    (tmp_path / "notes.csv").write_text("mine")
    assert main(["solve", "--set", "c=80", "--out", str(tmp_path)]) == 0
    left = {path.name for path in tmp_path.iterdir()}
    assert left == {"report.html", "result.json", "path.csv", "notes.csv"}
    assert "unprofitable" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_files_that_no_solve_wrote_are_kept(tmp_path):
    for name in ("solution.json", "result.json", "plan.csv"):
        (tmp_path / name).write_text("[]")
    scenario = Scenario(parameters={"c": 200})
    write_plan(tmp_path, scenario, scenario.solve())
    assert (tmp_path / "solution.json").read_text() == (tmp_path / "plan.csv").read_text() == "[]"


def test_the_figure_marks_the_switch_and_leaves_the_costates_jump_open():
    curves, words, figure = drawn(Scenario(), method="direct")
    costate = curves["costate (money per unit)"][:, 1]
    at = np.flatnonzero(np.isnan(costate))[-1]
    assert costate[[at - 1, at + 1]] == pytest.approx([-8.789, -18.743], abs=1e-3)
    (switch,) = (line for line in figure.axes[0].lines if line.get_label() == "switch")
    assert switch.get_xdata()[0] == pytest.approx(6.10075, abs=1e-4)
    assert [word[-1] for word in words] == ["1", "2", "3"]


@pytest.mark.parametrize(("S1", "phases"), [(0, "12"), (200, "3")])  # at S1 = S0, Q = S0 is best
def test_a_vanished_phase_of_a_static_model_is_not_numbered(S1, phases):
    _, words, _ = drawn(Scenario("s1", {"S1": S1}))
    assert "".join(word[-1] for word in words) == phases


def test_steps_are_drawn_as_steps():
    plan = Scenario().solve(method="direct", steps=2)
    rebate = drawn(Scenario(), method="direct", steps=2)[0]["rebate $R$"][:, 1]
    assert set(rebate[~np.isnan(rebate)]) == {0.0} | {step.values["R"] for step in plan.steps}


def test_an_own_model_shows_its_states_and_controls(tmp_path, blank_figures):
    cycle = Cycle(
        decisions={"Q": (1, 1000)},
        initial_stock=lambda v: v.Q,
        states={"age": State(initial=0, rate=1)},
        running_cost=lambda v: 0.5 * v.I,
        cycle_cost=lambda v: 4 * v.Q + 100,
        regimes=[
            Regime(until=lambda v: v.Q / 2, demand=40, revenue=320),
            Regime(
                until=0,
                controls={"tag": (4, 11)},
                demand=lambda v: 120 - 10 * v.tag,
                revenue=lambda v: v.tag * v.D,
            ),
        ],
    )
    plan = Scenario(cycle).solve(method="direct")
    curves, _, figure = drawn(Scenario(cycle), method="direct")
    assert list(curves)[:4] == ["stock $I$", "state age", "control tag", "demand $D$"]
    t, tag = curves["control tag"].T
    assert np.isnan(tag[t < plan.ends[0] * 0.99]).all() and tag[-1] > 4
    assert figure.axes[0].get_xlim() == (0, plan.T)
    write_plan(tmp_path, Scenario(cycle), plan)
    assert (tmp_path / "path.csv").read_text().startswith("t,phase,I,age,tag,D,costate")


def test_a_comparison_with_some_or_all_models_unprofitable(tmp_path, blank_figures):
    plans = [Scenario(m, {"c": 62}, keeps).solve() for m in ("s4", "s1") for keeps in (True, False)]
    rows = [plan_record(plan, path=False) for plan in plans]
    assert [row["status"] for row in rows] == ["optimal", "unprofitable"] * 2
    bars = plan_figures.profits(rows)[0].axes[0].patches
    assert [bar.get_height() for bar in bars] == [plans[0].profit, plans[2].profit, 0, 0]
    write_comparison(tmp_path / "some", plans, rows)
    write_comparison(tmp_path / "none", plans[1::2], rows[1::2])
    some, none = ((tmp_path / n / "report.html").read_text("utf-8") for n in ("some", "none"))
    assert "Model s1 with preservation earns the most" in some and some.count("<img") == 2
    assert "No model earns a profit" in none and "<img" not in none
    assert (
        json.loads((tmp_path / "some/result.json").read_text())["inputs"]["parameters"]["c"] == 62
    )


def test_a_users_matplotlibrc_changes_no_figure(tmp_path):
    scenario = Scenario("s4")
    plan = scenario.solve(method="direct")
    write_plan(tmp_path / "plain", scenario, plan)
    with rc_context({"text.usetex": True, "savefig.bbox": "tight", "font.family": "missing"}):
        write_plan(tmp_path / "styled", scenario, plan)
    plain, styled = ((tmp_path / name / "path.png").read_bytes() for name in ("plain", "styled"))
    assert plain == styled


@pytest.mark.parametrize(
    ("name", "table", "words", "opening"),
    [
        ("shipments", "runners-up", "chosen,5,1903.28", "Order"),
        ("rising-demand", "cycles", "7,0.896", "Run 7 cycles"),
        ("joint-replenishment", "hessian", "B,87.00", "Set"),
        ("wholesale-price", "parties", "leader,3123.74", "The leader sets"),
    ],
)
def test_each_kind_of_model_has_its_table(
    name, table, words, opening, tmp_path, capsys, blank_figures
):
    model = str(Path(__file__).parents[2] / "scenarios" / "models" / f"{name}.toml")
    assert main(["solve", model, "--elasticities", "--hessian", "--out", str(tmp_path)]) == 0
    assert words in (tmp_path / f"{table}.csv").read_text("utf-8")
    assert (tmp_path / "path.png").exists() == (name != "joint-replenishment")
    assert capsys.readouterr().out.startswith(opening)
