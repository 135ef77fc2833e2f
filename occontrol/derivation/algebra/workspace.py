"""What the steps of a derivation share: symbols, the example's values, a timer and the output."""

import _thread
import math
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain, count
from typing import Any

import sympy as sp

from occontrol.derivation.algebra.calculus import NoClosedFormError
from occontrol.derivation.algebra.printing import UnprintableError, printed
from occontrol.derivation.algebra.trees import converted
from occontrol.derivation.messages import (
    Abbreviation,
    Claim,
    Math,
    Message,
    Part,
    Remark,
    Statement,
)
from occontrol.io.cells import greek
from occontrol.io.latex import latex_symbol, latex_text

_STEP_SHARE = 0.2  # of the time limit: the most that one step may take
_NEAR = 1e-6  # relative: two values this near at the example's optimum are taken to be equal
_LONG = 5  # operations, beyond which a coefficient gets a name of its own


class Workspace:
    """`statement` holds SymPy's expressions. `forms` has each symbol as it is printed."""

    def __init__(
        self, statement: Statement, seconds: float, send: Callable[[Message], None]
    ) -> None:
        self._send, self._step_seconds = send, _STEP_SHARE * seconds
        self._taken, self._example = set(statement.taken), statement.example
        self._parameters, self._symbols = statement.parameters, dict[str, Any]()
        self._named: dict[Any, Any] = {}
        self._signs: dict[Any, int] = {}
        self.forms: dict[Any, Math] = {}
        self.meanings: dict[Any, Any] = {}  # of the abbreviations that are formulas
        self.statement = converted(statement, self.symbol)

    def symbol(self, name: str, text: str = "", latex: str = "") -> Any:
        """A parameter keeps the sign that it has in the example. Anything else is real."""
        if name not in self._symbols:
            sign = "real"
            if name in self._parameters:
                sign = "positive" if self._example[name] >= 0 else "negative"
            self._symbols[name] = symbol = sp.Symbol(name, **{sign: True})
            self.forms[symbol] = Math(name, text or greek(name), latex or _latex_name(name))
        return self._symbols[name]

    def letter(self, *candidates: str, stem: str = "") -> str:
        """The first free name among some `candidates`, or else the `stem` with a number."""
        numbered = (f"{stem or candidates[0]}{k}" for k in count(1))
        name = next(x for x in chain(candidates, numbered) if x not in self._taken)
        self._taken.add(name)
        return name

    def math(self, expression: Any) -> Math:
        return printed(expression, self.forms, self._sign)

    def _sign(self, expression: Any) -> int:
        if expression not in self._signs:
            value = self.number(expression)
            self._signs[expression] = (value > 0) - (value < 0)
        return self._signs[expression]

    def abbreviated(self, expression: Any, stem: str = "C", longest: int = _LONG) -> Any:
        """A name for an expression of more than `longest` operations."""
        if sp.count_ops(expression) <= longest:
            return expression
        if -expression in self._named:
            return -self._named[-expression]
        if self.number(expression) < 0:
            return -self.abbreviated(-expression, stem, 0)
        if expression not in self._named:
            body = self.math(expression)
            self._named[expression] = symbol = self.symbol(self.letter(stem=stem))
            self.meanings[symbol] = expression
            self._send(Abbreviation(self.forms[symbol], "", body, None))
        return self._named[expression]

    def reading(self, kind: str, of: Any, regime: int | None, text: str, latex: str) -> Any:
        """A symbol for what is read off a path, such as its integral or its value at an end."""
        if (key := (kind, of, regime)) not in self._named:
            body, word = self.math(of), kind.removeprefix("at_")
            plain = [f"{of}_{word}{'' if regime is None else regime + 1}"] if of.is_Symbol else []
            self._named[key] = symbol = self.symbol(self.letter(*plain, stem=word), text, latex)
            self.forms[symbol] = replace(self.forms[symbol], is_integral=kind == "integral")
            self._send(Abbreviation(self.forms[symbol], kind, body, regime))
        return self._named[key]

    def integrand(self, symbol: Any) -> Any:
        """The integrand, if the symbol stands for an integral, and otherwise None."""
        keys = (key for key, x in self._named.items() if x == symbol and isinstance(key, tuple))
        return next((of for kind, of, _ in keys if kind == "integral"), None)

    def number(self, expression: Any, more: Mapping[str, float] | None = None) -> Any:
        """The value at the example's optimum: a float, NaN if it has none, or a truth."""
        values = {**self._example, **(more or {})}
        expression = self.spelled_out(expression)
        known = {x: sp.Float(values[x.name]) for x in expression.free_symbols if x.name in values}
        try:
            value = expression.xreplace(known)
            return float(value) if isinstance(expression, sp.Expr) else bool(value.doit())
        except TypeError:
            return math.nan

    def holds(self, relation: Any, more: Mapping[str, float] | None = None) -> bool | None:
        """Whether a relation holds at the example's optimum; None if that is not known."""
        return answer if isinstance(answer := self.number(relation, more), bool) else None

    def is_near(self, a: Any, b: Any) -> bool:
        """Whether two expressions are equal at the example's optimum, but for its error."""
        first, second = self.number(a), self.number(b)
        return bool(abs(first - second) <= _NEAR * max(abs(first), abs(second)))

    def spelled_out(self, expression: Any) -> Any:
        """Without the abbreviations that are formulas."""
        expression = sp.sympify(expression, strict=True)
        while expression.free_symbols & self.meanings.keys():
            expression = expression.xreplace(self.meanings)
        return expression

    def claim(
        self,
        part: Part,
        about: str,
        of: Any,
        formula: Any,
        *,
        regime: int | None = None,
        at: str = "optimum",
        when: Iterable[Any] = (),
    ) -> None:
        """Send a formula to be checked. It holds `when` all of some relations do."""
        conditions = tuple(self.math(x) for x in dict.fromkeys(when) if x.is_Relational)
        self._send(Claim(part, about, self.math(of), self.math(formula), regime, at, conditions))

    def remark(self, part: Part, *pieces: Any, omission: bool = False) -> None:
        sentence = tuple(x if isinstance(x, str | Math) else self.math(x) for x in pieces)
        self._send(Remark(part, sentence, omission))

    @contextmanager
    def attempt(self, part: Part, what: str | Math) -> Iterator[None]:
        """A step that may fail or take too long. The derivation then says so, and goes on.

        A timer interrupts it as Ctrl-C would, so steps run in the main thread and do not nest.
        """
        timer = threading.Timer(self._step_seconds, _thread.interrupt_main)
        timer.daemon = True
        try:
            try:
                timer.start()
                yield
            finally:
                timer.cancel()
        except KeyboardInterrupt:
            limit = f"{self._step_seconds:.3g} s"
            self.remark(
                part, "No closed form was found for ", what, f" within {limit}.", omission=True
            )
        except (NoClosedFormError, UnprintableError, *_SYMPY_GIVES_UP):
            self.remark(part, "No closed form was found for ", what, ".", omission=True)


# SymPy has no one error for an expression that is beyond one of its algorithms.
_SYMPY_GIVES_UP = (
    NotImplementedError,
    RecursionError,
    ValueError,
    TypeError,
    sp.polys.polyerrors.BasePolynomialError,
)


def _latex_name(name: str) -> str:
    return latex_symbol(name) or rf"\text{{\textit{{{latex_text(name)}}}}}"
