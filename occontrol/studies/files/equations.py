"""The [[equations]] and the [notation] of a policy file. docs/equations.md is the reference."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from occontrol.errors import InputError, unknown_name
from occontrol.formula import Formula, Relation, normal_name, parse_relations
from occontrol.io.toml_file import TomlFile
from occontrol.studies.files.model_file_tables import lookup_tables
from occontrol.studies.files.scenario import Scenario, model_file_of
from occontrol.validation.equations import Auditor, Equation, EquationAudit, Reading, Vocabulary
from occontrol.validation.equations.statement import FLOWS, PLANS, READINGS, Term

Keys = tuple[str | int, ...]

EQUATION_KEYS = ("label", "of", "regime", "formula", "at", "when")
_DERIVATIVE = re.compile(r"(?P<primed>\w+)\s*['′’]|d\s*(?P<named>\w+)\s*/\s*d\s*t")
_OF_TIME = re.compile(r"(\w+)\s*\(\s*t\s*\)")  # I(t)


def audit_equations(
    file: TomlFile, scenario: Scenario, printed: Mapping[str, float], tol: float
) -> EquationAudit | None:
    """Check the equations of a file, if it has any. `printed` holds its example's figures."""
    if "equations" not in file.data and "notation" not in file.data:
        return None
    vocabulary, equations = read_equations(file, scenario)
    return Auditor(vocabulary, scenario.parameters).audit(equations, printed, tol)


def read_equations(file: TomlFile, scenario: Scenario) -> tuple[Vocabulary, list[Equation]]:
    """A file's equations, and the names in which they are written."""
    tables = lookup_tables(model_file_of(file))
    reader = _Reader(file, Vocabulary(scenario.definition, tables))
    return reader.vocabulary, reader.equations()


class _Reader:
    def __init__(self, file: TomlFile, vocabulary: Vocabulary) -> None:
        self.file, self.vocabulary = file, vocabulary
        with file.at("notation"):
            if not isinstance(notation := file.data.get("notation", {}), dict):
                raise InputError('it must be a table: write [notation], then lines like X = "h/θ"')
        self.names = [*notation, *vocabulary.names]
        for name, value in notation.items():
            with file.at("notation", name):
                vocabulary.notation[name] = self.abbreviation(name, value)
        for name, term in vocabulary.notation.items():
            with file.at("notation", name):
                vocabulary.used(term)  # refuses a circle
        for name, term in vocabulary.notation.items():
            with file.at("notation", name):
                self.check(term)

    def check(self, term: Term) -> None:
        """Refuse an abbreviation whose names have no value where it needs them."""
        if isinstance(term, Formula):
            self.vocabulary.regimes([term])
        elif term.kind != "next":
            self.vocabulary.span(term)
        elif self.vocabulary.regimes([term.formula]) is not None:
            raise InputError(
                "next needs a constant, such as Q; for a path, name its at_start first"
            )

    def abbreviation(self, name: str, value: Any) -> Term:
        if not name.isidentifier():
            raise InputError(f"{name!r} cannot be a name: use letters, digits and _")
        if name in self.vocabulary.declared:
            raise InputError(
                f"the model has a '{name}' already, so choose another name. To check a formula "
                f'for it, write an equation with of = "{name}"'
            )
        if not isinstance(value, dict):
            return self.formula(value)
        keys = ("notation", name)
        self.refuse_others(keys, value, (*READINGS, "regime"))
        if len(kinds := [kind for kind in READINGS if kind in value]) != 1:
            raise InputError(f'give one of {", ".join(READINGS)}, as in {{ integral = "h*I" }}')
        if kinds == ["next"] and self.vocabulary.cycle.horizon != "finite":
            raise InputError('only a model with horizon = "finite" has a next cycle')
        if not self.vocabulary.cycle.regimes:
            raise InputError("this model has no cycle, so nothing varies in time")
        with self.file.at(*keys, kinds[0]):
            return Reading(kinds[0], self.formula(value[kinds[0]]), self.regime(keys, value))

    def equations(self) -> list[Equation]:
        tables = self.file.data.get("equations")
        with self.file.at("equations" if tables is not None else "notation"):
            if not (isinstance(tables, list) and tables and all(type(x) is dict for x in tables)):
                raise InputError(
                    "write each equation under a heading [[equations]], with two brackets, "
                    'and lines such as of = "I" and formula = "Q - d*t"'
                )
        return [self.equation(("equations", k), table) for k, table in enumerate(tables)]

    def equation(self, keys: Keys, table: Mapping[str, Any]) -> Equation:
        vocabulary, file = self.vocabulary, self.file
        self.refuse_others(keys, table, EQUATION_KEYS)
        with file.at(*keys):
            if "of" not in table:
                raise InputError('say what the formula is for, as in of = "I" or of = "objective"')
            if "formula" not in table:
                raise InputError('an equation needs its right side: formula = "..."')
        regime = self.regime(keys, table)
        with file.at(*keys, "of"):
            of = self.subject(table["of"], regime)
            vocabulary.regimes([of], regime)
        with file.at(*keys, "formula"):
            formula = self.formula(table["formula"])
            self.refuse_end_for_path(of, formula)
            vocabulary.regimes([of, formula], regime)
        with file.at(*keys, "when"):
            when = self.conditions(table.get("when", []))
            terms = [of, formula, *(side for left, _, right in when for side in (left, right))]
            regimes = vocabulary.regimes(terms, regime)
        with file.at(*keys, "at"):
            at = self.plans(table.get("at"), vocabulary.needs_optimum(*terms))
        label = str(table.get("label", "")).strip() or f"equation {int(keys[-1]) + 1}"
        return Equation(
            f"eq. {label}" if label.isdigit() else label, of, formula, at, regimes, when
        )

    def refuse_others(self, keys: Keys, table: Mapping[str, Any], known: Iterable[str]) -> None:
        for key in table:
            if key not in known:
                with self.file.at(*keys, key):
                    if key in ("model", "preservation", "format"):
                        raise InputError(
                            f"move the line of '{key}' to the top, above every heading"
                        )
                    raise InputError(unknown_name("key", key, known))

    def formula(self, value: Any) -> Formula:
        try:
            return Formula(value, self.names, self.vocabulary.tables)
        except InputError as error:
            raise InputError(f"{error}{self.advice(str(value))}") from None

    def advice(self, text: str) -> str:
        """What to write for the costate, if a formula has one of its usual letters."""
        words = map(normal_name, re.findall(r"[^\W\d_]+", text))
        letter = next((x for x in words if x in ("lam", "mu") and x not in self.names), None)
        return (
            f'\nIf {letter} is the costate, add {letter} = "costate" under [notation].'
            if letter
            else ""
        )

    def subject(self, value: Any, regime: int | None) -> Term:
        text = _OF_TIME.sub(r"\1", value).strip() if isinstance(value, str) else value
        if isinstance(text, str) and (found := _DERIVATIVE.fullmatch(text)):
            name = found["primed"] or found["named"]
            if found["primed"] or f"d{name}" not in self.names:
                return Reading("rate", self.formula(name))
        vocabulary, formula = self.vocabulary, self.formula(text)
        name = vocabulary.name_of(formula)
        if name in vocabulary.cycle.parameters:
            raise InputError(f"'{name}' is a parameter; an equation is for what follows from those")
        is_flow = name in FLOWS and name not in {*vocabulary.declared, *vocabulary.notation}
        if name and regime is not None and (is_flow or name in vocabulary.cycle.total_names):
            return vocabulary.total(name, regime)
        return formula

    def refuse_end_for_path(self, of: Term, formula: Formula) -> None:
        """Papers call the stock during regime 1 I1(t), and here I1 is the stock at its end."""
        vocabulary = self.vocabulary
        name = vocabulary.name_of(of) or ""
        own = name in vocabulary.notation or name in vocabulary.declared
        if re.fullmatch(r"I\d+", name) and not own and "t" in formula.names:
            raise InputError(
                f"{name} is the stock at the end of regime {name[1:]}. For the stock during it, "
                f'write of = "I" and regime = {name[1:]}'
            )

    def regime(self, keys: Keys, table: Mapping[str, Any]) -> int | None:
        if "regime" not in table:
            return None
        names, given = self.vocabulary.cycle.regime_names, table["regime"]
        known = {str(k + 1): k for k in range(len(names))} | {n: k for k, n in enumerate(names)}
        with self.file.at(*keys, "regime"):
            if type(given) is int and 1 <= given <= len(names):
                return given - 1
            if str(given).strip() not in known:
                raise InputError(unknown_name("regime", str(given), known))
        return known[str(given).strip()]

    def conditions(self, value: Any) -> tuple[Relation, ...]:
        texts = value if isinstance(value, list) else [value]
        if not all(isinstance(text, str) for text in texts):
            raise InputError(f'write a condition in quotes, as "T >= M", or a list, not {value!r}')
        parts = [part for text in texts for part in _conjuncts(text)]
        return tuple(
            found
            for part in parts
            for found in parse_relations(part, self.names, self.vocabulary.tables)
        )

    def plans(self, value: Any, needs_optimum: bool) -> str:
        if value is None:
            controlled = any(regime.controls for regime in self.vocabulary.cycle.regimes)
            return "optimum" if controlled or needs_optimum else "any"
        if (at := str(value).strip().lower()) not in PLANS:
            raise InputError(unknown_name("kind of plan", str(value), PLANS))
        if at == "any" and needs_optimum:
            raise InputError('only an optimum has costates and a Hamiltonian: write at = "optimum"')
        return at


def _conjuncts(text: str) -> list[str]:
    """The parts of a condition between each "and" that stands outside all brackets."""
    parts = [""]
    for piece in re.split(r"(\band\b)", text):
        closed = sum(map(parts[-1].count, "([{")) == sum(map(parts[-1].count, ")]}"))
        if piece == "and" and closed:
            parts.append("")
        else:
            parts[-1] += piece
    return parts
