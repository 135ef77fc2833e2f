"""The command line: arguments in, tables out.

Each command is a module with `arguments(parser)` and `run(arguments)`, which returns the exit
status. Only the chosen command's module is imported, and it imports the solver inside `run`, so
that help is quick.
"""

import argparse
import atexit
import gc
import importlib
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NoReturn

from occontrol import __version__
from occontrol.errors import InputError, SolveError, unknown_name

DONE, NOT_PASSED, BAD_INPUT, SOLVER_FAILED, INTERRUPTED = 0, 1, 2, 3, 130
COMMANDS = {
    "solve": "find the best plan for a scenario or a model file, with its evidence",
    "compare": "solve the paper's six models, with and without preservation",
    "validate": "judge a policy: is it feasible, is it optimal, and if not, why",
    "derive": "write out a model's optimality conditions and closed forms, each one checked",
    "sweep": "vary parameters one at a time, on a grid or at random",
    "batch": "plan each product of a CSV or xlsx table",
    "reproduce": "recompute the paper's tables and figures",
    "example": "write a starter file for a shipped example",
}
_EPILOG = """\
Try `occontrol solve`, or `occontrol COMMAND --help`.
Exit status: 0 done, 1 a policy, an equation or a row did not pass, 2 bad input,
3 the solver failed, 130 interrupted."""

_NEW_OBJECTS = 20_000  # between collections of garbage; Python waits for 700 or 2,000


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def _run(words: Sequence[str]) -> int:
    parser = _Parser(
        prog="occontrol",
        description="Price and replenish perishable stock by optimal control.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"occontrol {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", title="commands")
    chosen = words[0] if words and not words[0].startswith("-") else None
    if chosen is not None and chosen not in COMMANDS:
        raise InputError(unknown_name("command", chosen, COMMANDS))
    for name, summary in COMMANDS.items():
        description = f"{summary[0].upper()}{summary[1:]}."
        command = commands.add_parser(
            name, help=summary, description=description, allow_abbrev=False
        )
        if name == chosen:
            module = importlib.import_module(f"occontrol.cli.{name}")
            module.arguments(command)
    arguments = parser.parse_args(words)
    if chosen is None:
        parser.print_help()
        return BAD_INPUT
    from occontrol.io.guard import guarded

    with guarded(), _warnings_shown():
        status: int = module.run(arguments)
    sys.stdout.flush()
    return status


@contextmanager
def _warnings_shown() -> Iterator[None]:
    """Print the package's logged warnings, such as that of a locked file, on standard error."""
    import logging

    class Notes(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            print(f"occontrol: {record.getMessage()}", file=sys.stderr)

    logger, handler = logging.getLogger("occontrol"), Notes(logging.WARNING)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


def main(argv: Sequence[str] | None = None) -> int:
    # BLAS threads cost more than they give on problems this small. Say so before NumPy loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if argv is None:  # the process is the command's own
        # Looking for garbage among the libraries' objects, at exit too, takes a fifth of a run.
        gc.set_threshold(_NEW_OBJECTS)
        atexit.register(gc.freeze)
    if hasattr(sys.stdout, "reconfigure"):  # a console in a legacy code page cannot show every name
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return _run(sys.argv[1:] if argv is None else list(argv))
    except InputError as error:
        return _fail(f"error: {error}", BAD_INPUT)
    except SolveError as error:
        return _fail(f"the solver failed: {error}", SOLVER_FAILED)
    except KeyboardInterrupt:
        return _fail("interrupted", INTERRUPTED)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return DONE
    except OSError as error:
        return _fail(f"error: {error.filename or 'a file'}: {error.strerror or error}", BAD_INPUT)


def _fail(message: str, status: int) -> int:
    print(f"occontrol: {message}", file=sys.stderr)
    return status
