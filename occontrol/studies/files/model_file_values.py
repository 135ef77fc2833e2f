"""The values in a model file: formulas, bounds, decisions and constraints, with their positions."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from occontrol.errors import InputError, LocatedError, unknown_name
from occontrol.formula import Formula, Table, parse_relations
from occontrol.inventory.consistency import Keys
from occontrol.inventory.decisions import Bounds, Domain, EachCycle, Integer, OneOf
from occontrol.inventory.formulation.scope import VaryingNameError
from occontrol.io.numbers import to_number
from occontrol.io.toml_file import TomlFile

KINDS = ("integer", "one_of", "each_cycle")  # of decisions


@dataclass(frozen=True)
class Located:
    """A formula that says where it stands in its file when it cannot be evaluated."""

    formula: Formula
    where: str

    @property
    def text(self) -> str:
        return self.formula.text

    def __call__(self, names: Any) -> Any:
        try:
            return self.formula(names)
        except LocatedError:
            raise
        except InputError as error:
            kind = _LocatedVaryingError if isinstance(error, VaryingNameError) else LocatedError
            raise kind(f"{self.where}: {error}") from None


class _LocatedVaryingError(LocatedError, VaryingNameError):
    pass


class ValueReader(ABC):
    """Reads the value that some keys lead to. Formulas may use `names` and the lookup `tables`."""

    file: TomlFile
    names: list[str]
    tables: dict[str, Table]

    @abstractmethod
    def misplaced(self, key: str, keys: Keys) -> str | None:
        """Advice for a key that is right, but under the wrong heading."""

    def get(self, keys: Keys) -> Any:
        value: Any = self.file.data
        for key in keys:
            value = value[key] if isinstance(key, int) else value.get(key)
            if value is None:
                break
        return value

    def table(self, keys: Keys, allowed: Iterable[str] | None = None) -> Mapping[str, Any]:
        value = self.get(keys)
        with self.file.at(*keys):
            if not isinstance(value, dict | None):
                raise InputError(f"it must be a table of name = value, not {value!r}")
        for key in value or {}:
            if allowed is not None and key not in allowed:
                with self.file.at(*keys, key):
                    raise InputError(self.misplaced(key, keys) or unknown_name("key", key, allowed))
        return value or {}

    def formula(self, keys: Keys, default: Any = None) -> Any:
        value = self.get(keys)
        if value is None:
            return default
        with self.file.at(*keys):
            if isinstance(value, bool) or not isinstance(value, str | int | float):
                raise InputError(f"it must be a number or a formula in quotes, not {value!r}")
            formula = Formula(value, self.names, self.tables) if isinstance(value, str) else None
            if formula and formula.names:
                return Located(formula, self.file.where(*keys))
            return to_number(formula({}) if formula else value)

    def formulas(self, keys: Keys) -> dict[str, Any]:
        return {name: self.formula((*keys, name)) for name in self.table(keys)}

    def bounds(self, keys: Keys) -> Bounds:
        value = self.get(keys)
        with self.file.at(*keys):
            if not isinstance(value, list) or len(value) != 2:
                raise InputError(
                    f'write the bounds as [low, high], like [0, "p - c"] or [1, inf], not {value!r}'
                )
            low, high = (
                None if str(side).strip().lstrip("+") == str(absent) else self.formula((*keys, k))
                for k, (side, absent) in enumerate(zip(value, (-math.inf, math.inf), strict=True))
            )
            if isinstance(low, float) and isinstance(high, float) and low > high:
                raise InputError(f"the lower bound {low:g} is above the upper bound {high:g}")
        return low, high

    def ranges(self, keys: Keys) -> dict[str, Bounds]:
        return {name: self.bounds((*keys, name)) for name in self.table(keys)}

    def decisions(self, keys: Keys) -> dict[str, Domain]:
        return {name: self.domain((*keys, name)) for name in self.table(keys)}

    def domain(self, keys: Keys) -> Domain:
        if isinstance(given := self.get(keys), list) and len(given) > 2:
            with self.file.at(*keys):
                raise InputError(f"write [low, high], or for a choice {{ one_of = {given} }}")
        if not isinstance(given, dict):
            return self.bounds(keys)
        kinds = list(self.table(keys, KINDS))
        with self.file.at(*keys):
            if len(kinds) != 1:
                raise InputError(
                    "write exactly one of { integer = [1, inf] }, { one_of = [0, 10, 35] } and "
                    "{ each_cycle = [0, inf] }"
                )
        keys = (*keys, kinds[0])
        with self.file.at(*keys):
            if kinds[0] != "one_of":
                return (Integer if kinds[0] == "integer" else EachCycle)(*self.bounds(keys))
            if not isinstance(values := self.get(keys), list) or not values:
                raise InputError(f"write the choices as a list, like [0, 10, 35], not {values!r}")
            return OneOf([self.formula((*keys, k)) for k in range(len(values))])

    def constraints(self, keys: Keys) -> list[Any]:
        value, found = self.get(keys), []
        several = isinstance(value, list)
        for k, text in enumerate(value if several else [] if value is None else [value]):
            place = (*keys, k) if several else keys
            with self.file.at(*place):
                if not isinstance(text, str):
                    raise InputError(f'write a constraint in quotes, as "T <= 5", not {text!r}')
                for left, operator, right in parse_relations(text, self.names, self.tables):
                    where = self.file.where(*place)
                    found.append((Located(left, where), operator, Located(right, where)))
        return found
