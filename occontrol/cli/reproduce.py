"""`occontrol reproduce`."""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from occontrol.cli import DONE, INTERRUPTED, SOLVER_FAILED, options
from occontrol.cli.output import print_json, print_lines, print_section, progress_bar, tell_written


def arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help="table2 to table7, fig1 to fig3 (default: all)"
    )
    parser.add_argument(
        "--runs",
        type=int,
        default=30,
        metavar="N",
        help="for Table 7 and Fig. 3 (default 30, as in the paper); fewer give a quick look",
    )
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="of the searches (default 0)"
    )
    options.add_workers(parser)
    options.add_output(parser, "the tables, the figures, a report and a journal for resuming")


def run(arguments: Namespace) -> int:
    from occontrol.studies.reproduction.reproduce import parse_names, reproduce

    names, out = parse_names(arguments.names), arguments.out
    settings = {name: getattr(arguments, name) for name in ("runs", "seed", "workers", "scheduler")}
    try:
        with progress_bar() as progress:
            record = reproduce(names, out=out, progress=progress, **settings)
    except KeyboardInterrupt:
        hint = "run the same command to resume" if out else "with --out DIR, a run can be resumed"
        print(f"occontrol: interrupted; {hint}", file=sys.stderr)
        return INTERRUPTED
    if arguments.json:
        print_json(record)
    else:
        _print(record)
    if out:
        tell_written(out)
    elif not arguments.json and any(name.startswith("fig") for name in names):
        print("Add --out DIR to draw the figures.", file=sys.stderr)
    for case in record["unconfirmed"]:
        print(f"occontrol: not confirmed as an optimum: {case}", file=sys.stderr)
    return SOLVER_FAILED if record["unconfirmed"] else DONE


def _print(record: Mapping[str, Any]) -> None:
    from occontrol.io.cells import Rounded
    from occontrol.studies.reproduction.summary import KEY, TITLES, sections

    def marked(row: Sequence[Any]) -> list[Any]:
        return [f"{x.text}*" if isinstance(x, Rounded) and x.flagged else x for x in row]

    print_lines([f"Printed values: {record['source']}. A star marks a flagged cell."])
    if "parameters" in record["inputs"]:
        print_lines([KEY])
    for name, result in record["results"].items():
        print_lines(["", TITLES[name], "=" * len(TITLES[name])])
        for section in sections(name, result["rows"]):
            print_section(replace(section, rows=[*map(marked, section.rows)]))
        print_lines(["", *result["findings"]])
