"""Parse a formula by recursive descent into a flat list of steps.

    condition = chain {"and" chain} {"or" ...}        only as the first argument of if()
    chain     = sum comparison sum {comparison sum}
    sum       = product {("+" | "-") product}
    product   = signed {("*" | "/") signed | power}   the last form is an implicit product
    signed    = {"+" | "-"} power
    power     = atom [superscript] ["^" signed]
    atom      = number | name | call | bracketed sum | "|" sum "|" | "√" atom

Each rule returns the slot that will hold its value. Where readers of mathematics disagree on
what a text means, it is refused with both readings.
"""

import math
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import pairwise

from occontrol.errors import InputError, known_names, nearest_name
from occontrol.formula.operations import ARGUMENTS, SYNONYMS
from occontrol.formula.tokens import Token, fault, tokenise

# Several printed pages of mathematics, and still parsed in a few hundredths of a second.
MAX_LENGTH = 10_000
# Deeper than any derived formula, and well inside Python's recursion limit.
MAX_DEPTH = 50

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
TABLE = "table "  # and its name: the operation that looks a value up
_CLOSING = {"(": ")", "[": "]", "{": "}"}
_CONSTANTS = {"pi": math.pi, "Pi": math.pi, "inf": math.inf}


class Parser:
    """Reads one text. `slots`, `inputs` and `steps` then say how to compute it."""

    def __init__(self, text: str, known: Collection[str], tables: Collection[str] = ()) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"the formula has {len(text)} characters; the limit is {MAX_LENGTH}")
        if not text.strip():
            raise InputError("the formula is empty; write a number or a formula such as 2*t")
        self.text, self.known, self.tables = text, known, tables
        self.tokens = tokenise(text, {*known, *tables})
        self.at = self.depth = 0
        self.within_bars = False
        self.slots: list[float] = []  # constants; NaN where an input or a step will write
        self.inputs: dict[str, tuple[int, int]] = {}  # name: (slot, first position)
        self.steps: list[tuple[str, int, tuple[int, ...]]] = []  # (operation, slot, arguments)

    @property
    def next(self) -> Token:
        return self.tokens[self.at]

    def take(self) -> Token:
        self.at += 1
        return self.tokens[self.at - 1]

    def expect(self, kind: str, opening: Token | None = None) -> None:
        """Take a token of this kind, or explain the one that stands in its place."""
        token = self.next
        if token.kind == kind:
            self.at += 1
        elif self._comma_in_number(self.at):
            raise self._decimal_comma(token)
        elif token.kind in COMPARISONS:
            advice = "Give only the value, with no 'name ='. To compare, write if(t < 1, a, b)."
            raise self.fault(token, "unexpected comparison", advice)
        elif opening and token.kind == "end":
            raise self.fault(opening, f"unclosed '{opening.kind}'", f"Add the missing '{kind}'.")
        else:
            advice = f"Expected '{kind}' here." if opening else ""
            raise self.fault(token, f"unexpected '{self._source(self.at, self.at + 1)}'", advice)

    def fault(self, token: Token, problem: str, advice: str = "") -> InputError:
        return fault(self.text, token.start, problem, advice)

    def sum(self) -> int:
        value = self._product()
        while self.next.kind in ("+", "-"):
            value = self._step(self.take().kind, value, self._product())
        return value

    def _product(self) -> int:
        first = self.at
        value = self._signed()
        while True:
            if self.next.kind in ("*", "/"):
                sign, second = self.take().kind, self.at
                value = self._step(sign, value, self._signed())
                if sign == "/":
                    self._refuse_factor(first, second)
            elif self._factor_follows():
                value = self._step("*", value, self._power())
            elif self.next.kind == "number":
                advice = "Put an operator before the number, and no spaces or second point in it."
                raise self.fault(self.next, "missing operator", advice)
            else:
                return value

    def _signed(self) -> int:
        negative = False
        while self.next.kind in ("+", "-"):
            negative ^= self.take().kind == "-"
        value = self._power()
        return self._step("*", self._constant(-1.0), value) if negative else value

    def _power(self) -> int:
        first, token = self.at, self.next
        if self._is_euler(token) and self.tokens[first + 1].kind in ("^", "raised"):
            self.at += 1
            return self._step("exp", self._exponent(first))
        value = self._atom()
        if self.next.kind in ("^", "raised"):
            return self._step("pow", value, self._exponent(first))
        return value

    def _exponent(self, first: int) -> int:
        token = self.take()
        if token.kind == "raised":
            return self._constant(float(token.value))
        second = self.at
        with self._deeper(token):
            value = self._signed()
        if self.tokens[self.at - 1].kind not in _CLOSING.values():
            self._refuse_factor(first, second)
        return value

    def _atom(self) -> int:
        first, token = self.at, self.take()
        if token.kind == "number":
            self._refuse_half_exponent(token)
            return self._constant(float(token.value))
        if token.kind == "name":
            return self._name(token)
        if token.kind == "√":
            bracketed = self.next.kind in _CLOSING
            with self._deeper(token):
                value = self._atom()
            if not bracketed:
                self._refuse_factor(first, first + 1)
            return self._step("sqrt", value)
        if token.kind in _CLOSING or token.kind == "|":
            with self._deeper(token):
                value = self.sum()
            self.expect(_CLOSING.get(token.kind, "|"), token)
            return self._step("abs", value) if token.kind == "|" else value
        found = "the end" if token.kind == "end" else f"'{self._source(first, self.at)}'"
        raise self.fault(token, f"expected a number, a name or '(' but found {found}")

    def _name(self, token: Token) -> int:
        name = token.value
        function = SYNONYMS.get(name.lower(), name.lower())
        called = self.next.kind in _CLOSING
        if name in self.tables:
            return self._look_up(token)
        if function in ARGUMENTS and called and name not in self.known:
            return self._call(function, token)
        if name in self.known:
            if called:
                advice = f"Write {name}*(...) for a product, or {name} alone for its current value."
                raise self.fault(self.next, f"ambiguous bracket after '{name}'", advice)
            if name not in self.inputs:
                self.inputs[name] = (self._constant(math.nan), token.start)
            return self.inputs[name][0]
        if name in _CONSTANTS:
            return self._constant(_CONSTANTS[name])
        if function in ARGUMENTS:
            advice = f"Write {name}(2*t), {name}(2)*t or {name}(t)^2, to show where it ends."
            raise self.fault(token, f"'{name}' needs brackets around its argument", advice)
        kind, known = ("function", [*self.tables, *ARGUMENTS]) if called else ("name", self.known)
        advice = known_names(known)
        if nearest := nearest_name(name, known):
            advice = f"Did you mean '{nearest}'? {advice}"
        if self._is_euler(token):
            advice = f"Write exp(1) for Euler's number. {advice}"
        for a in self.known:
            if name.startswith(a) and name[len(a) :] in (*self.known, "e", "exp"):
                advice = f"For a product, write {a}*{name[len(a) :]}. {advice}"
        raise self.fault(token, f"unknown {kind} '{name}'", advice)

    def _look_up(self, token: Token) -> int:
        if self.next.kind not in _CLOSING:
            advice = f"Write {token.value}(t), or whatever it is a table of."
            raise self.fault(token, f"table '{token.value}' needs an argument", advice)
        return self._step(TABLE + token.value, self._atom())

    def _call(self, function: str, token: Token) -> int:
        opening, commas = self.take(), []
        with self._deeper(opening):
            values = [self._condition() if function == "if" else self.sum()]
            while self.next.kind == ",":
                commas.append(self.at)
                self.at += 1
                values.append(self.sum())
        self.expect(_CLOSING[opening.kind], opening)
        wanted, several = ARGUMENTS[function], function in ("min", "max")
        spaced = any(self.tokens[at].end < self.tokens[at + 1].start for at in commas)
        for at in filter(self._comma_in_number, commas):
            # max(0,5*t) has two arguments, but max(0,5*t, 1) and max(t,1,000) may have too.
            doubtful = spaced or re.match("0[0-9]", self.tokens[at + 1].value)
            if len(values) > wanted and (doubtful or not several):
                raise self._decimal_comma(self.tokens[at])
        if len(values) < wanted or (len(values) > wanted and not several):
            count = f"{wanted}{' or more' * several} argument{'s' * (wanted > 1)}"
            advice = "For another base b, write log(x)/log(b)." if function == "log" else ""
            raise self.fault(token, f"{function} takes {count}, not {len(values)},", advice)
        if function == "round":
            return self._step("floor", self._step("+", values[0], self._constant(0.5)))
        value = self._step(function, *values[:wanted])
        for other in values[wanted:]:
            value = self._step(function, value, other)
        return value

    def _condition(self, joint: str = "or") -> int:
        value = None
        while True:
            term = self._condition("and") if joint == "or" else self._chain()
            value = term if value is None else self._step(joint, value, term)
            if self.next.kind != joint:
                return value
            self.at += 1

    def _chain(self) -> int:
        if self._bracketed_condition():
            opening = self.take()
            with self._deeper(opening):
                value = self._condition()
            self.expect(")", opening)
            return value
        sides, signs = [self.sum()], []
        while self.next.kind in COMPARISONS:
            signs.append(self.take().kind)
            sides.append(self.sum())
        if not signs:
            if self._comma_in_number(self.at):
                raise self._decimal_comma(self.next)
            raise self.fault(self.next, "expected a comparison", "Write if(t < 1, a, b).")
        value, *others = (self._step(s, *ab) for s, ab in zip(signs, pairwise(sides), strict=True))
        for other in others:
            value = self._step("and", value, other)
        return value

    def _bracketed_condition(self) -> bool:
        """Whether a bracket opens here and closes right before `and`, `or`, `,` or `)`."""
        if self.next.kind != "(":
            return False
        level = 0
        for token, after in pairwise(self.tokens[self.at :]):
            level += (token.kind == "(") - (token.kind == ")")
            if level == 0:
                return after.kind in ("and", "or", ",", ")")
        return False

    def _factor_follows(self) -> bool:
        kind = self.next.kind
        return kind in ("name", "√", *_CLOSING) or (kind == "|" and not self.within_bars)

    def _refuse_factor(self, first: int, second: int) -> None:
        """Refuse 1/2t, e^2t and √2t: the factor may belong to the operand begun at `second`."""
        if not self._factor_follows():
            return
        third = self.at
        with self._deeper(self.next):
            self._power()
        head, operand = self._source(first, second), self._source(second, third)
        factor = self._source(third, self.at)
        advice = f"Write {head}({operand}*{factor}) or ({head}{operand})*{factor}."
        raise self.fault(self.tokens[third], "ambiguous product", advice)

    def _refuse_half_exponent(self, number: Token) -> None:
        """Refuse 2e-t, which may be a power of ten, a power of e or a difference."""
        e, n = self.next, number.value
        touching = e.value in ("e", "E") and e.start == number.end
        if touching and (sign := self.tokens[self.at + 1].kind) in ("+", "-"):
            advice = f"Write {n}*exp({sign}x), {n}*10^({sign}x) or {n}*{e.value} {sign} x."
            raise self.fault(e, f"ambiguous '{n}{e.value}{sign}'", advice)

    def _comma_in_number(self, at: int) -> bool:
        if self.tokens[at].kind != ",":
            return False
        before, after = self.tokens[at - 1], self.tokens[at + 1]
        return before.kind == after.kind == "number" and before.end + 1 == after.start

    def _decimal_comma(self, comma: Token) -> InputError:
        at = self.tokens.index(comma)
        a, b = self.tokens[at - 1].value, self.tokens[at + 1].value
        advice = f"Write {a}.{b} for a decimal, {a}{b} for thousands, or '{a}, {b}' for two values."
        return self.fault(comma, "ambiguous comma", advice)

    def _is_euler(self, token: Token) -> bool:
        if token.value == "E":
            return "E" not in self.known and "e" not in self.known
        return token.value == "e" and "e" not in self.known

    @contextmanager
    def _deeper(self, token: Token) -> Iterator[None]:
        if self.depth == MAX_DEPTH:
            raise self.fault(token, f"nested deeper than the limit of {MAX_DEPTH} levels")
        outer = self.within_bars
        self.within_bars = token.kind == "|" or (outer and token.kind not in _CLOSING)
        self.depth += 1
        yield
        self.depth -= 1
        self.within_bars = outer

    def _source(self, first: int, stop: int) -> str:
        return self.text[self.tokens[first].start : self.tokens[stop - 1].end]

    def _constant(self, value: float) -> int:
        self.slots.append(value)
        return len(self.slots) - 1

    def _step(self, operation: str, *arguments: int) -> int:
        slot = self._constant(math.nan)
        self.steps.append((operation, slot, arguments))
        return slot
