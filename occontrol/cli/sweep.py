"""`occontrol sweep`."""

from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter
from functools import partial
from typing import Any

from occontrol.cli import DONE, INTERRUPTED, NOT_PASSED, options
from occontrol.cli.long_run import carry_out, print_json, tell
from occontrol.cli.output import print_lines, print_section, tell_written
from occontrol.errors import InputError

_EPILOG = """\
values for --vary:
  a=30,40,55             a list
  a=30:50:5              5 values from 30 to 50; add :log for equal ratios
  a=-10%,+25%            changes from the scenario's value, in a list or a range
  a=+-10%                the same as a=-10%:+10%:5
  a                      the same as a=+-20%
  all=+-10%              every parameter that is not 0
  p=120:160              a decision, held at each value; its percentages are of its optimum

distributions for --uncertain:
  a=30:50  a=+-10%       uniform
  a=normal:10%           the standard deviation, about the scenario's value
  a=normal:42:4          the mean and the standard deviation; lognormal likewise
  a=triangular:30:40:55  the lowest, likeliest and highest value

examples:
  occontrol sweep --out sensitivity
  occontrol sweep --vary c=30:60:7 --model d1,s1
  occontrol sweep --vary a=30:50:5 c=30:50:5 --grid --out map
  occontrol sweep --vary p Q --grid --out surface
  occontrol sweep --uncertain a=normal:10% theta0=0.2:0.4 --draws 100"""


def arguments(parser: ArgumentParser) -> None:
    options.add_scenario(parser)
    several: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    parser.add_argument(
        "--vary",
        **several,
        metavar="NAME=VALUES",
        help="the parameters or decisions to vary (default: all=+-20%%)",
    )
    parser.add_argument(
        "--grid", action="store_true", help="solve every combination, not one parameter at a time"
    )
    parser.add_argument(
        "--uncertain",
        **several,
        metavar="NAME=LAW",
        help="draw parameters at random instead, to see the risk of keeping to one plan",
    )
    parser.add_argument("--draws", type=int, metavar="N", help="with --uncertain (default 200)")
    parser.add_argument(
        "--model",
        "--models",
        dest="models",
        **several,
        metavar="MODEL",
        help="any of s1, s2, s3, s4, d1 (default) and d2, or all",
    )
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--preservation", type=str.lower, choices=("yes", "no", "both"))
    choice.add_argument(
        "--no-preservation",
        dest="preservation",
        action="store_const",
        const="no",
        help="the same as --preservation no",
    )
    options.add_set(parser)
    options.add_solver(parser)
    options.add_plan_limits(parser)
    options.add_workers(parser)
    options.add_output(parser, "the results, figures and a report, and a journal to resume from,")
    parser.epilog, parser.formatter_class = _EPILOG, RawDescriptionHelpFormatter


def run(arguments: Namespace) -> int:
    vary, uncertain = _assignments(arguments, "vary"), _assignments(arguments, "uncertain")
    models = [
        name for word in options.words(arguments, "models") for name in word.split(",") if name
    ]
    preservation: Any = {"yes": True, "no": False, "both": "both"}.get(arguments.preservation)
    scenario = options.scenario(arguments)
    if uncertain:
        from occontrol.studies.uncertainty import monte_carlo as uncertainty

        if vary or arguments.grid or len(models) > 1 or models == ["all"] or preservation == "both":
            raise InputError(
                "--uncertain follows one plan of one model, so it takes no --vary, --grid, "
                "list of models or --preservation both"
            )
        scenario = scenario.variant(models[0].lower() if models else None, preservation)
        draws = uncertainty.DRAWS if arguments.draws is None else arguments.draws
        module: Any = uncertainty
        study: Any = partial(uncertainty.monte_carlo, scenario, uncertain, draws)
    else:
        from occontrol.studies.sweeps import summary, sweep

        if arguments.draws is not None:
            raise InputError("--draws needs --uncertain, as in --uncertain a=normal:10%")
        chosen: dict[str, Any] = {"models": models or None, "preservation": preservation}
        module = summary
        study = partial(sweep.sweep, scenario, vary or None, grid=arguments.grid, **chosen)
    if (found := carry_out(study, arguments)) is None:
        return INTERRUPTED
    if arguments.json:
        print_json(found)
    else:
        print_lines(module.headline(found))
        for section in module.sections(found):
            if section.name != "errors":  # a table would fold the messages too narrowly
                print_section(section)
                print_lines([section.caption] if section.name == "sweep" else [])
        if not uncertain and (lines := [*module.error_lines(found), *module.remarks(found)]):
            print_lines(["", *lines])
    tell(found.notes)
    if arguments.out:
        tell_written(arguments.out)
    return DONE if found.passed else NOT_PASSED


def _assignments(arguments: Namespace, option: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for word in options.words(arguments, option):
        name, equals, values = word.partition("=")
        if not name.strip()[:1].isidentifier() or (equals and not values):
            example = "a=30,40,50" if option == "vary" else "a=normal:10%"
            raise InputError(f"--{option} {word}: write it without spaces, as in {example}")
        if name.strip() in found:
            raise InputError(f"--{option} names '{name}' twice")
        found[name.strip()] = values
    return found
