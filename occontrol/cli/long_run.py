"""What `batch` and `sweep` share: their options, streamed JSON, and the report of a Ctrl-C."""

import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from occontrol.cli import options
from occontrol.cli.output import columns, figure, print_table, progress_bar

Result = TypeVar("Result")

PLAN_DIGITS = 5  # of a plan's figures on the terminal; the files have them in full
NAME_WIDTH = 0.25  # the share of a line that a name may take


def carry_out(study: Callable[..., Result], arguments: Namespace) -> Result | None:
    """The study's result, with a progress bar; or None, once an interruption is reported."""
    from occontrol.studies.runs import PARTIAL, Unfinished

    shared = {name: getattr(arguments, name) for name in ("out", "workers", "scheduler")}
    try:
        with progress_bar() as progress:
            return study(**options.solver_options(arguments), **shared, progress=progress)
    except Unfinished as stop:
        if arguments.json:
            print_rows({"status": "unfinished"}, stop.rows)
        lines = [f"interrupted after {len(stop.rows)} of {stop.total} rows."]
        lines += [f"They are in {stop.folder / PARTIAL}."] if stop.folder else []
        lines.append(
            "Run the same command to resume."
            if stop.resumes
            else "With --out DIR, a run keeps its results and resumes."
        )
        tell([" ".join(lines)])
        return None


def print_rows(head: Mapping[str, Any], rows: Iterable[Mapping[str, Any]]) -> None:
    from occontrol.studies.rows import json_pieces

    sys.stdout.writelines(json_pieces(head, rows))


def print_results(section: Any) -> None:
    """A table of results, a line a row. The plan's figures, which follow the status and the
    objective, are left out from the right where the terminal is too narrow for them."""
    width = columns()
    header, longest = list(section.header), int(NAME_WIDTH * width)
    needed = header.index("status") + 2
    needed += "change %" in header

    def text(at: int, cell: Any) -> str:
        if at >= needed and isinstance(cell, float):
            cell = float(f"{cell:.{PLAN_DIGITS}g}")
        whole = printable(figure(cell))
        return whole if len(whole) <= longest or at else whole[: longest - 3] + "..."

    lines = [header, *([text(*item) for item in enumerate(row)] for row in section.rows)]
    widths = [max(map(len, column)) + 2 for column in zip(*lines, strict=True)]
    kept = len(header)
    while kept > needed and sum(widths[:kept]) - 2 > width:
        kept -= 1
    print_table(header[:kept], (line[:kept] for line in lines[1:]), section.align)
    if kept < len(header):
        print(f"A wider terminal also shows {', '.join(header[kept:])}.")


def tell(notes: Iterable[str]) -> None:
    sys.stdout.flush()
    for note in notes:
        print(f"occontrol: {note}", file=sys.stderr)


def printable(text: str) -> str:
    """A user's text without the characters that would steer a terminal."""
    return "".join(char if char.isprintable() else " " for char in text)
