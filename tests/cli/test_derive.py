import json
import shutil
from pathlib import Path

from occontrol import cli

MODELS = Path(__file__).parents[2] / "scenarios" / "models"


def test_what_derive_writes_validates(tmp_path, capsys):
    model, out = shutil.copy(MODELS / "eoq.toml", tmp_path), tmp_path / "a b" / "out"
    words = ["derive", str(model), "--set", "K=9", "--max-seconds", "600", "--json"]
    assert cli.main([*words, "--out", str(out)]) == 0
    derived = json.loads(capsys.readouterr().out)
    assert (out / "derivation.tex").read_text("utf-8").endswith("\\end{document}\n")
    assert cli.main(["validate", str(out / "equations.toml"), "--json"]) == 0
    checked = json.loads(capsys.readouterr().out)
    assert checked["parameters"]["K"] == 9
    assert [x["label"] for x in checked["equations"]] == [x["label"] for x in derived["equations"]]


def test_a_file_of_the_users_is_kept(tmp_path, capsys):
    (tmp_path / "equations.toml").write_text("# mine", "utf-8")
    assert cli.main(["derive", "s4", "--out", str(tmp_path)]) == cli.BAD_INPUT
    assert "equations.toml" in capsys.readouterr().err
    assert (tmp_path / "equations.toml").read_text("utf-8") == "# mine"
