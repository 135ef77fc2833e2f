"""The ways in which a call can fail, and the wording that their messages share."""

import difflib
from collections.abc import Iterable, Sequence
from typing import Any


class InputError(ValueError):
    """A problem, parameter or file cannot be used as given. The message names the cause."""


class LocatedError(InputError):
    """A mistake whose message already gives its position in a file."""


class SolveError(RuntimeError):
    """The solver found no answer. `solution` holds its last iterate, where there is one.

    `verdict` is set where the failure is a finding about the model, such as that it is infeasible.
    """

    verdict: str | None = None

    def __init__(self, message: str, solution: Any = None) -> None:
        super().__init__(message)
        self.solution = solution


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a solve.

    Attributes:
        plan: For a cycle, the best plan so far, unfinished; None if there is none.
        solution: For a `Problem`, the best solution so far, with its checks; None if there is none.
    """

    def __init__(self, plan: Any = None, solution: Any = None) -> None:
        super().__init__()
        self.plan, self.solution = plan, solution


def unknown_name(kind: str, name: str, known: Iterable[str]) -> str:
    """Say that `name` is no `kind` (such as "parameter"), with the nearest and all known names."""
    names = list(known)
    nearest = nearest_name(name, names)
    hint = f"; did you mean '{nearest}'?" if nearest else "."
    return f"unknown {kind} '{name}'{hint} {known_names(names)}"


def nearest_name(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` may be a misspelling of, whatever its case."""
    by_lower = {other.lower(): other for other in known}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower, n=1)
    return by_lower[nearest[0]] if nearest else None


def known_names(known: Iterable[str]) -> str:
    return f"Known: {', '.join(known) or 'none'}"


def joined(words: Sequence[str]) -> str:
    """As "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
