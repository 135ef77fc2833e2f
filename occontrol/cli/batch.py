"""`occontrol batch`."""

import sys
from argparse import ArgumentParser, Namespace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from occontrol.cli import DONE, INTERRUPTED, NOT_PASSED, options
from occontrol.cli.long_run import carry_out, print_json, tell
from occontrol.cli.output import print_lines, print_section
from occontrol.errors import InputError

if TYPE_CHECKING:
    from occontrol.inventory.model import Model
    from occontrol.studies.batches.batch import Batch

SHOWN = 40  # rows and errors on the terminal, about a screen; the results file holds them all


def arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "table",
        metavar="TABLE",
        help="CSV or xlsx, with a row for each product and a column for any of the parameters",
    )
    parser.add_argument(
        "--scenario", metavar="FILE.toml", help="a scenario or a model file that the rows vary"
    )
    options.add_model(parser)
    options.add_set(parser)
    parser.add_argument(
        "--column",
        action="append",
        default=[],
        metavar="HEADING=NAME",
        help='read a column as a parameter, as --column "Unit cost=c"; with no NAME, only copy it',
    )
    parser.add_argument("--encoding", metavar="NAME", help="the code page of a CSV file, as cp1251")
    parser.add_argument("--decimal", metavar=".|,", help="the decimal mark, where it is unclear")
    parser.add_argument("--sheet", metavar="NAME", help="the sheet to read, if several hold tables")
    options.add_solver(parser)
    options.add_plan_limits(parser)
    options.add_workers(parser)
    options.add_output(parser, "the results and a report")
    parser.epilog = (
        "--scenario, --model, --no-preservation and --set fill missing columns and empty cells. "
        "Without --out or --json, the results of products.csv go to ./products-results/. "
        "A run that writes to a folder resumes when it is started again."
    )


def run(arguments: Namespace) -> int:
    from occontrol.studies.batches.batch import batch

    if arguments.out is None and not arguments.json:
        arguments.out = Path(f"{Path(arguments.table).stem}-results")
    reading = {name: getattr(arguments, name) for name in ("encoding", "decimal", "sheet")}
    scenario, columns = options.scenario(arguments), _columns(arguments.column)
    study = partial(batch, arguments.table, scenario, columns=columns, **reading)
    if (found := carry_out(study, arguments)) is None:
        return INTERRUPTED
    if arguments.json:
        print_json(found)
    else:
        _print(found, scenario.definition, bool(arguments.steps))
    tell(found.notes)
    if found.file:
        print(f"Wrote {found.file} and a report beside it.", file=sys.stderr)
    return DONE if found.passed else NOT_PASSED


def _columns(words: list[str]) -> dict[str, str | None]:
    found = {}
    for word in words:
        heading, equals, name = word.rpartition("=")
        if not (equals and heading.strip()):
            raise InputError(f'--column {word}: write HEADING=NAME, as in --column "Unit cost=c"')
        found[heading.strip()] = name.strip() or None
    return found


def _print(found: "Batch", model: "Model", steps: bool) -> None:
    from occontrol.studies.batches.report import opening, sections

    overview, schedule, errors = sections(model, found.rows, SHOWN, steps)
    advice, count = opening(model, found.rows)
    print_lines([advice, "", count + (f" The first {SHOWN}:" if len(found.rows) > SHOWN else "")])
    print_section(overview)
    if 0 < len(schedule.rows) <= 2 * SHOWN:
        print_lines(["", schedule.caption])
        print_section(schedule)
    if errors.rows:
        print("\nThe first errors:" if len(errors.rows) == SHOWN else "")
        print_lines(f"{name}: {error}" for name, error in errors.rows)
