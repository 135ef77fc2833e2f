"""Find a table's header among its first rows, and decide what each of its columns gives."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from difflib import SequenceMatcher
from functools import cached_property
from itertools import islice

from occontrol.errors import InputError, unknown_name
from occontrol.formula import GREEK, normal_name
from occontrol.io.numbers import readings
from occontrol.io.tables.records import HEADER_WITHIN, MAX_COLUMNS, Record
from occontrol.io.tables.units import is_multiple, is_per_cent, split_unit

# No column has a longer name, so longer cells need not be compared.
_LONGEST_NAME = 100
# The similarity of two names of four letters that differ in one.
_NEAR = 0.75
_LOOKALIKES = str.maketrans("ol", "01")
# What a parameter of some other model looks like: a letter, perhaps with an index.
_SYMBOL = re.compile(rf"(?:[a-z]|lam|{'|'.join(GREEK.values())})(?:\d+|_\w)?", re.IGNORECASE)
# In brackets after other words these are units, as in "Shelf life (h)", and no parameters.
_UNIT_LETTERS = re.compile(r"[(\[][adghlmstCFKL][)\]]")


@dataclass(frozen=True)
class Column:
    """A column of the file. One without a known `name` is carried along, or has no heading."""

    heading: str
    name: str | None = None
    unit: str = ""

    @property
    def per_cent(self) -> bool:
        return is_per_cent(self.unit) or self.heading.startswith("%")


@dataclass(frozen=True)
class Headings:
    """The known columns and their spellings. The fields are the arguments of `read_table`."""

    kinds: Mapping[str, type]
    aliases: Mapping[str, str] = field(default_factory=dict)
    mapping: Mapping[str, str | None] = field(default_factory=dict)
    reserved: Mapping[str, str] = field(default_factory=dict)
    carry: bool = False
    resolve: Callable[[str], str | None] = lambda _: None

    def is_numeric(self, name: str | None) -> bool:
        return self.kinds.get(name or "") in (float, Decimal)

    def find(self, records: Iterable[Record]) -> tuple[int, int]:
        """The index of the first row that names the most columns, and how many it names."""
        counts = [
            len({self.match(cell) for cell in record.cells[:MAX_COLUMNS]} - {None})
            for record in islice(records, HEADER_WITHIN)
        ]
        return (counts.index(max(counts)), max(counts)) if counts else (0, 0)

    def match(self, cell: object) -> str | None:
        """The known or reserved name that a cell spells, if any."""
        if not isinstance(cell, str) or len(cell) > _LONGEST_NAME:
            return None
        if (key := self._mapped(cell)) is not None:
            return self.mapping[key]
        if (name := self._spelled(cell) or (self.resolve(cell) if cell else "")) is not None:
            return name or None
        return self._spelled(split_unit(cell)[0])

    def read(self, header: Record, body: Sequence[Record]) -> list[Column]:
        """The column under each cell of the header."""
        texts = [str(cell)[:_LONGEST_NAME] for cell in header.cells]
        keys = list(map(self._mapped, texts))
        for absent in self.mapping.keys() - set(keys):
            raise InputError(f"cannot map an {unknown_name('column', absent, texts)}.")
        chosen, columns = set(self.mapping.values()), []
        for at, (text, key) in enumerate(zip(texts, keys, strict=True)):
            column = Column(text, self.match(text), split_unit(text)[1])
            if key is None and column.name in chosen:  # the user has named another column for it
                column = Column(text)
            elif key is None and text and (column.name or self.resolve(text) is None):
                self._check(column, at, [record.cell(at) for record in body[:HEADER_WITHIN]])
            columns.append(column)
        return self._without_duplicates(columns)

    def _check(self, column: Column, at: int, cells: Sequence[object]) -> None:
        """Refuse a column whose meaning is in doubt."""
        heading, name = column.heading, column.name
        if name and name in self.reserved:
            raise InputError(f"column {at + 1}, {heading!r}, {self.reserved[name]}")
        if self.is_numeric(name) and is_multiple(column.unit):
            raise InputError(
                f"cannot tell the scale of column {heading!r}; did you mean '{name}' in the plain "
                "units of the other columns? Convert its numbers, or if they are right as they "
                "stand, remove the unit from the heading."
            )
        if name or (self.carry and not self._suspect(heading, cells)):
            return
        spelled = self._meant(heading) or normal_name(split_unit(heading)[0])
        message = unknown_name("column", spelled, self.kinds)
        message = message.replace(f"'{spelled}'", repr(heading), 1)
        advice = (
            f', or say what it is: --column "{heading}=NAME" reads it as NAME, and '
            f'--column "{heading}=" copies it to the results'
        )
        raise InputError(
            f"{message}. Rename or delete column {at + 1}{advice if self.carry else ''}."
        )

    def _suspect(self, heading: str, cells: Sequence[object]) -> bool:
        """Whether an unknown column was probably meant as an input."""
        meant = self._meant(heading)
        if meant and not self.is_numeric(meant):
            return True
        numeric = any(readings(str(cell)) for cell in cells)
        return numeric and bool(meant or _SYMBOL.fullmatch(normal_name(split_unit(heading)[0])))

    def _meant(self, heading: str) -> str | None:
        """The known column that a heading nearly spells, or has as its first or last word."""
        words = re.findall(r"\w+", normal_name(_UNIT_LETTERS.sub("", heading)))
        for word in words[:1] + words[-1:]:
            name = self._spelled(word) if len(word) > 2 else self._exact.get(word)
            if self.is_numeric(name):
                return name
        loose = _loose(split_unit(heading)[0])
        scores = {name: _similarity(loose, _loose(name)) for name in self._inputs}
        best = max(scores, key=scores.__getitem__, default=None)
        return best if best and scores[best] >= _NEAR else None

    def _without_duplicates(self, columns: list[Column]) -> list[Column]:
        """If two columns give one label, as Product and SKU do, the one whose alias is listed
        first keeps it, and the other is carried along. Two columns for an input are refused."""
        order = {_loose(spelling): k for k, spelling in enumerate([*self.kinds, *self.aliases])}
        ranks = [order.get(_loose(split_unit(c.heading)[0]), len(order)) for c in columns]
        first: dict[str, int] = {}
        for at in sorted(range(len(columns)), key=ranks.__getitem__):
            name = columns[at].name
            if name is None or first.setdefault(name, at) == at:
                continue
            if not self.carry or name in self._inputs:
                one, other = sorted((first[name] + 1, at + 1))
                raise InputError(f"columns {one} and {other} both give '{name}'; delete one.")
            columns[at] = replace(columns[at], name=None)
        return columns

    def _mapped(self, heading: str) -> str | None:
        """The key of `mapping` that names this heading, with or without its unit."""
        if heading in self.mapping:
            return heading
        spellings = (_loose(heading), _loose(split_unit(heading)[0])) if self.mapping else ()
        return next(
            (key for key in self.mapping if len(key) > 1 and _loose(key) in spellings), None
        )

    def _spelled(self, text: str) -> str | None:
        """Letter case counts only where it tells two names apart."""
        names = self._by_loose.get(_loose(text), set())
        return self._exact.get(normal_name(text)) or (min(names) if len(names) == 1 else None)

    @cached_property
    def _inputs(self) -> list[str]:
        """The columns that change a result. Those of free text have the kind `Label`."""
        return [name for name, kind in self.kinds.items() if kind is not Label]

    @cached_property
    def _exact(self) -> dict[str, str]:
        spellings = {**self.aliases, **{name: name for name in [*self.reserved, *self.kinds]}}
        return {normal_name(spelling): name for spelling, name in spellings.items()}

    @cached_property
    def _by_loose(self) -> dict[str, set[str]]:
        found: dict[str, set[str]] = {}
        for spelling, name in self._exact.items():
            # A column "Profit" or "Margin" is the user's own, whatever the model calls so.
            if name not in self.reserved or _SYMBOL.fullmatch(name):
                found.setdefault(_loose(spelling), set()).add(name)
        return found


class Label(str):
    """The kind of a column of free text, which names or describes a row and changes no result."""


def _similarity(first: str, second: str) -> float:
    """From 0 to 1. Letters in the wrong order, or an O for a 0, make a near miss."""
    if sorted(first.translate(_LOOKALIKES)) == sorted(second.translate(_LOOKALIKES)):
        return _NEAR
    return SequenceMatcher(None, first, second).ratio()


def _loose(heading: str) -> str:
    # NumPy's savetxt starts its header with '#'.
    return re.sub(r"[\s_.*-]", "", normal_name(normal_name(heading.lstrip("#")).casefold()))
