"""Every command's LaTeX tables fit an A4 article, and its page fits a phone.

The tests are skipped where there is no pdflatex, or no Chromium.
"""

import html
import json
import os
import random
import re
import shutil
import string
import subprocess
from pathlib import Path

import pytest
from matplotlib.figure import Figure

from occontrol.cli import main
from occontrol.io.cells import Rounded, Symbol
from occontrol.io.latex_table import latex_table
from occontrol.report.page import write_report
from occontrol.report.section import Section

SCENARIOS = Path(__file__).parents[2] / "scenarios"
BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
COMMANDS = {
    "solve": "solve --method direct --steps 2 --elasticities",
    "compare": "compare --method direct",
    "sweep": "sweep --method direct --vary theta0=+-20%:3 xi=+-20%:2 --workers 1",
    "surface": "sweep models/eoq-backorders.toml --vary Q=+-20%:2 B=-5,5,20 --grid --workers 1",
    "risk": "sweep models/eoq.toml --uncertain K=4:12 --draws 3 --workers 1",
    "batch": "batch products.csv --method direct --workers 1",
    "validate": "validate published-d1.toml",
    "reproduce": "reproduce table3 --workers 1",
}
DPI = 40
needs_tex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")


def save_png_only(figure, target, save=Figure.savefig, **options):
    """No test here opens a figure's PDF, so it is left empty."""
    if options["format"] == "pdf":
        target.touch()
    else:
        save(figure, target, **options)


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    root = tmp_path_factory.mktemp("reports")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(SCENARIOS)
        for name in ("PRINT_DPI", "_PHONE_DPI"):  # rendering is most of the time
            patch.setattr(f"occontrol.report.figures.{name}", DPI)
        patch.setattr("matplotlib.figure.Figure.savefig", save_png_only)
        for name, line in COMMANDS.items():
            assert main([*line.split(), "--out", str(root / name)]) in (0, 1)
    return root


def typeset(folder, tables, size=10):
    """TeX's complaints about an article that holds these tables."""
    start = rf"\documentclass[a4paper,{size}pt]{{article}}\usepackage{{booktabs}}\begin{{document}}"
    (folder / "paper.tex").write_text("\n\n".join([start, *tables, r"\end{document}"]), "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, timeout=100)
    log = done.stdout.decode(errors="replace")
    assert "Output written" in log
    return re.findall(r"^(?:!|Overfull).*", log, re.MULTILINE)


def random_table(draw):
    def word():
        return "".join(draw.choices(string.ascii_letters + "_%&θ", k=draw.choice([2, 5, 9, 30])))

    kinds = [
        lambda: " ".join(word() for _ in range(draw.choice([1, 1, 2, 12]))),
        lambda: draw.uniform(-1, 1) * 10.0 ** draw.randint(-12, 12),
        lambda: Rounded(draw.uniform(-1e4, 1e4), 3, flagged=True),
        lambda: Symbol(draw.choice(["theta0", "W_max", "stock_time"]), word()),
    ]
    columns = draw.choices(kinds, [1, 3, 3, 1], k=draw.choice([1, 3, 6, 12, 25]))
    header = [draw.choice([kinds[0], kinds[3]])() for _ in columns]
    rows = [[f"row{k}x", *(cell() for cell in columns)] for k in range(draw.choice([1, 30, 90]))]
    return ["name", *header], rows


@needs_tex
def test_every_commands_tables_fit(reports, tmp_path):
    files = [path for path in reports.glob("*/*.tex") if path.with_suffix(".csv").exists()]
    assert {path.parent.name for path in files} == set(COMMANDS)
    assert typeset(tmp_path, [path.read_text("utf-8") for path in files]) == []


@needs_tex
@pytest.mark.parametrize("size", [10, 12])
def test_random_tables_fit_and_keep_their_rows(size, tmp_path):
    draw, texts = random.Random(size), []
    for header, rows in (random_table(draw) for _ in range(6)):
        texts.append(latex_table(header, rows))
        assert all(row[0] in texts[-1] for row in rows)
    assert typeset(tmp_path, texts, size) == []


@needs_tex
def test_tex_reports_a_table_that_is_too_wide_or_too_long(tmp_path):
    wide, long = "x" * 200, r"x\\" * 200
    complaints = typeset(
        tmp_path, [rf"\begin{{tabular}}{{l}}{x}\end{{tabular}}" for x in (wide, long)]
    )
    assert {line.split()[1] for line in complaints} == {r"\hbox", r"\vbox"}


def test_the_papers_sensitivity_table_is_in_one_piece(reports):
    latex = (reports / "sweep" / "sweep.tex").read_text("utf-8")
    assert latex.count(r"\toprule") == 1 and r"$\theta_{0}$" in latex and r"$\psi$" in latex


MEASURE = """<script>onload = () => {
  const found = [...document.querySelectorAll("iframe")].map(frame => {
    const page = frame.contentDocument, all = query => [...page.querySelectorAll(query)];
    const opening = page.querySelector(".opening");
    return {
      name: frame.name, width: +frame.width,
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      opening: opening && opening.getBoundingClientRect().bottom,
      zooms: all("img").map(image => image.naturalWidth && image.width / image.naturalWidth),
    };
  });
  document.body.textContent = "FOUND" + JSON.stringify(found) + "END";
}</script>"""


@pytest.mark.skipif(not BROWSER, reason="needs Chromium")
def test_pages_read_well_on_a_phone_and_on_a_desk(reports, tmp_path):
    word = "W" * 200
    table = Section("wide", [word] * 30, [[word] * 30], "l")
    parts = {
        "intro": [word[:60]],
        "sections": [table],
        "figures": {},
        "record": {"inputs": {word: word}},
    }
    pages = [*reports.glob("*/report.html"), write_report(tmp_path / "awkward", word[:60], **parts)]
    frames = [
        f'<iframe name="{page.parent.name}" width="{width}" height="667" '
        f'srcdoc="{html.escape(page.read_text("utf-8"))}"></iframe>'
        for page in pages
        for width in (375, 1200)
    ]
    (tmp_path / "frames.html").write_text(
        f'<meta charset="utf-8">{MEASURE}{"".join(frames)}', "utf-8"
    )
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking "
    flags += "disable-component-update disable-sync dump-dom"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " no-sandbox"  # Chromium does not start as root without it
    command = [BROWSER, *(f"--{flag}" for flag in flags.split())]
    command += [f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "frames.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=200).stdout
    found = json.loads(re.search(r"FOUND(\[.*\])END", dom)[1])
    assert len(found) == len(frames)
    for page in found:
        assert page["overflow"] <= 0, page  # only a table may scroll sideways
        assert 0 < page["opening"] < 667, page  # it is on the first screen
        assert all(zoom * DPI * 9 / 72 >= 10 for zoom in page["zooms"]), page  # pixels of 9 points
