import os
import shutil
from pathlib import Path

import pytest

from occontrol.errors import InputError
from occontrol.io import guard
from occontrol.io.atomic import write_text
from occontrol.io.export import growing_csv
from occontrol.io.guard import provenance
from occontrol.io.text import read_bytes

OUT = Path("out")


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@guard.guarded()
def command(*names, text="result\n", reads=None, out=OUT):
    if reads:
        read_bytes(reads, 1000, "table")
    guard.reserve(out, *names)
    for name in (*names, "report.html"):
        write_text(out / name, text)


def contents(folder=OUT):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_commands_share_a_folder_and_its_copies_and_leave_no_file_of_their_own():
    command("a.csv")
    command("b--.csv")
    shutil.copytree(OUT, "copy", copy_function=shutil.copyfile)
    for path in Path("copy").iterdir():  # as Git on Windows checks it out
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    command("a.csv", "b--.csv", text="new", out=Path("copy"))
    assert sorted(os.listdir("copy")) == ["a.csv", "b--.csv", "report.html"]
    assert Path("copy/a.csv").read_text() == "new"


@pytest.mark.parametrize("name", ["new.csv", "a.csv", "report.html", "result.json"])
def test_a_file_that_someone_else_wrote_or_changed_stops_the_command(name):
    command("a.csv")
    (OUT / name).write_text("mine")
    before = contents()
    with pytest.raises(InputError, match=f"would overwrite .*{name}"):
        command("a.csv", "new.csv")
    assert contents() == before


def test_an_input_is_kept_even_if_occontrol_wrote_it():
    command("a.csv")
    Path("link.csv").symlink_to(OUT / "a.csv")
    with pytest.raises(InputError, match=r"overwrite the table link\.csv"):
        command("a.csv", reads="link.csv")
    with guard.guarded(), pytest.raises(InputError, match="which this command reads"):
        guard.reserve(OUT, tables=["*"])
        read_bytes(OUT / "a.csv", 1000)
    command("a.csv")  # the next command has other inputs


def test_a_file_that_turns_up_during_the_work_is_kept_and_so_is_the_result(caplog):
    with guard.guarded():
        guard.reserve(OUT, "a.csv")
        OUT.mkdir()
        (OUT / "a.csv").write_text("mine")
        write_text(OUT / "a.csv", "result")
        guard.discard(OUT / "a.csv")
        assert guard.written_as(OUT / "a.csv") == OUT / "a-2.csv"
    assert (contents()["a.csv"], contents()["a-2.csv"]) == (b"mine", b"result")
    assert "a-2.csv" in caplog.text


def test_a_result_that_a_spreadsheet_lets_nobody_read_is_passed_by(monkeypatch):
    def locked_open(path, mode):
        if path.name == "a.xlsx":
            raise PermissionError
        return open(path, mode)

    command("a.xlsx")
    monkeypatch.setattr(provenance, "open", locked_open, raising=False)
    command("a.xlsx", text="new")
    assert (contents()["a.xlsx"], contents()["a-2.xlsx"]) == (b"result\n", b"new")


def test_a_folder_without_a_record_is_known_by_its_page_and_its_signatures():
    OUT.mkdir()
    older = {
        "report.html": '<a href="plan.csv"> In full, beside this page: <a href="result.json">',
        "result.json": '{"format": 1, "versions": {"occontrol": "0.1.0"}}',
        "plan.csv": "linked from the page",
        "sweep.csv": "of an earlier command",
        "sweep.tex": r"\begin{tabular}{l} \toprule \bottomrule",
    }
    for name, text in (older | {"rebates.csv": "t,R"}).items():
        (OUT / name).write_text(text)
    assert provenance.recorded(OUT).keys() == older.keys()
    next_day = (OUT / "plan.csv").stat().st_mtime + 86_400
    os.utime(OUT / "plan.csv", (next_day, next_day))
    with pytest.raises(InputError, match=r"overwrite plan\.csv, rebates\.csv in"):
        command("plan.csv", "rebates.csv", "sweep.csv")
    command("a.csv")
    command("sweep.csv")


def test_a_command_that_stops_before_its_page_can_run_again():
    with pytest.raises(KeyboardInterrupt), guard.guarded():
        guard.reserve(OUT)
        write_text(OUT / "a.csv", "result")
        with growing_csv(OUT / "b.csv", ["x"]) as add:
            add([1])
            shutil.copytree(OUT, "killed")
            raise KeyboardInterrupt
    for out in (OUT, Path("killed")):
        command("a.csv", "b.csv", out=out)
        assert sorted(os.listdir(out)) == ["a.csv", "b.csv", "report.html"]


@pytest.mark.parametrize(
    ("out", "message"),
    [("file", "is a file"), ("file/in", "cannot be made a folder"), ("a.csv", "not one file")],
)
def test_bad_folders(out, message):
    Path("file").touch()
    with guard.guarded(), pytest.raises(InputError, match=message):
        guard.reserve(out)


@pytest.mark.parametrize("again", [False, True])
def test_a_command_that_is_killed_as_any_file_appears_can_be_run_again(monkeypatch, again):
    if again:
        command("a.csv", text="old")
    replace, moments = os.replace, []

    def copied(source, target):
        replace(source, target)
        moments.append(Path(shutil.copytree(OUT, f"killed-{len(moments)}")))

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", copied)
        command("a.csv")
    assert len(moments) >= 2
    for folder in moments:
        command("a.csv", text="new", out=folder)
        assert (folder / "a.csv").read_text() == "new"
