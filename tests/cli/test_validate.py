import json
from pathlib import Path

import pytest

from occontrol.cli import main

SCENARIOS = Path(__file__).parents[2] / "scenarios"
TABLE2 = SCENARIOS / "table2-s1.toml"


def run(capsys, *words):
    status = main(["validate", *map(str, words)])
    return status, *capsys.readouterr()


def test_the_published_path_fails_and_its_correction_passes(capsys, tmp_path):
    status, out, _ = run(capsys, SCENARIOS / "published-d1.toml", "--out", tmp_path)
    assert status == 1
    assert "R1 exceeds p - c throughout phase 3" in out
    assert "Proposition 2 (R1 rises) holds" in out
    assert r"\begin{cases}" in (tmp_path / "corrected.tex").read_text()
    assert {"report.html", "policy.png", "findings.csv"} <= {p.name for p in tmp_path.iterdir()}
    status, out, _ = run(capsys, tmp_path / "corrected.toml", "--json", "--tol", "1e-7")
    record = json.loads(out)
    assert (status, record["format"], record["verdict"], record["findings"]) == (
        0,
        1,
        "optimal",
        [],
    )
    for key in ("profit", "best_profit_same_decisions", "best_profit"):
        assert record[key] == pytest.approx(1556.23950707, rel=1e-8)


@pytest.mark.parametrize(
    ("words", "status", "verdict"),
    [
        ([TABLE2], 0, "optimal"),
        ([TABLE2, "--model", "d1"], 1, "suboptimal"),
        ([TABLE2, "--model", "d1", "--tol", "0.2"], 0, "optimal"),
        ([TABLE2, "--no-preservation"], 1, "infeasible"),
        (["--set", "a=45", TABLE2], 1, "suboptimal"),
        ([SCENARIOS / "published-d1-no-preservation.toml"], 1, "suboptimal"),
        (["--published", "--model", "d2"], 0, "optimal"),
    ],
)
def test_options_and_exit_statuses(capsys, words, status, verdict):
    found, out, _ = run(capsys, *words, "--json")
    assert (found, json.loads(out)["verdict"]) == (status, verdict)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "give a policy file"),
        ([TABLE2, "--tol", "nan"], "tol must be"),
        ([TABLE2, "--published"], "does not apply"),
        ([SCENARIOS / "two-peaks.toml"], "has no [policy]"),
    ],
)
def test_bad_input_exits_2(capsys, words, message):
    status, out, err = run(capsys, *words)
    assert (status, out) == (2, "")
    assert message in err


@pytest.mark.parametrize(("name", "status"), [("rebates.csv", 0), ("findings.csv", 2)])
def test_a_report_beside_the_policy_never_replaces_its_samples(capsys, tmp_path, name, status):
    samples = (SCENARIOS / "sampled-r2.csv").read_bytes()
    text = (SCENARIOS / "sampled-policy.toml").read_text("utf-8").replace("sampled-r2.csv", name)
    (tmp_path / name).write_bytes(samples)
    (tmp_path / "policy.toml").write_text(text, "utf-8")
    assert run(capsys, tmp_path / "policy.toml", "--out", tmp_path)[0] == status
    assert (tmp_path / name).read_bytes() == samples


def test_the_unused_lowest_decay_rate_does_not_limit_a_model_without_preservation(capsys):
    words = (TABLE2, "--set", "theta0=0.02", "--json")
    assert run(capsys, *words)[0] == 2
    status, out, _ = run(capsys, *words, "--no-preservation")
    assert (status, json.loads(out)["parameters"]["theta0"]) == (1, 0.02)


def test_a_correction_finds_its_model_from_a_linked_folder(tmp_path):
    (tmp_path / "deep" / "er").mkdir(parents=True)
    try:
        (out := tmp_path / "link").symlink_to(tmp_path / "deep" / "er")
    except OSError:
        pytest.skip("needs symbolic links")
    (tmp_path / "own.toml").write_text(
        "tables.rate = { x = [0, 9], y = [1, 1] }\ndecisions.x = [0, 9]\n"
        'objective.minimise = "1 + (x - 2)^2"\npolicy.x = 3\n'
    )
    assert main(["validate", str(tmp_path / "own.toml"), "--out", str(out)]) == 1
    assert main(["validate", str(out / "corrected.toml")]) == 0


def test_a_correction_copies_a_model_whose_comments_are_in_another_code_page(tmp_path):
    text = 'decisions.x = [0, 9]  # Молоко\nobjective.minimise = "1 + (x - 2)^2"\npolicy.x = 3\n'
    (tmp_path / "own.toml").write_text(text, "cp1251")
    assert main(["validate", str(tmp_path / "own.toml"), "--out", str(tmp_path / "out")]) == 1
    assert main(["validate", str(tmp_path / "out" / "corrected.toml")]) == 0
