"""What `batch` and `sweep` share: their options, streamed JSON, and the report of a Ctrl-C."""

import sys
from argparse import Namespace
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from occontrol.cli import options
from occontrol.cli.output import progress_bar

Result = TypeVar("Result")


def carry_out(study: Callable[..., Result], arguments: Namespace) -> Result | None:
    """The study's result, with a progress bar; or None, once an interruption is reported."""
    from occontrol.studies.rows import json_pieces
    from occontrol.studies.runs import PARTIAL, Unfinished

    shared = {name: getattr(arguments, name) for name in ("out", "workers", "scheduler")}
    try:
        with progress_bar() as progress:
            return study(**options.solver_options(arguments), **shared, progress=progress)
    except Unfinished as stop:
        if arguments.json:
            sys.stdout.writelines(json_pieces({"status": "unfinished"}, stop.rows))
        lines = [f"interrupted after {len(stop.rows)} of {stop.total} rows."]
        lines += [f"They are in {stop.folder / PARTIAL}."] if stop.folder else []
        lines.append(
            "Run the same command to resume."
            if stop.resumes
            else "With --out DIR, a run keeps its results and resumes."
        )
        tell([" ".join(lines)])
        return None


def print_json(study: Any) -> None:
    from occontrol.studies.rows import study_json

    sys.stdout.writelines(study_json(study))


def tell(notes: Iterable[str]) -> None:
    sys.stdout.flush()
    for note in notes:
        print(f"occontrol: {note}", file=sys.stderr)
