"""The [policy] and the [claims] of a policy file."""

from collections.abc import Collection, Iterator
from functools import cached_property
from typing import Any

from occontrol.errors import InputError, unknown_name
from occontrol.formula import Formula, normal_name
from occontrol.inventory.formulation.scope import constant_helpers
from occontrol.io.numbers import readings, to_number
from occontrol.io.toml_file import TomlFile
from occontrol.studies.files.model_file_tables import lookup_tables
from occontrol.studies.files.policy_samples import read_samples
from occontrol.studies.files.scenario import SCENARIO_KEYS, model_file_of
from occontrol.validation import choices
from occontrol.validation.policy.policy import Policy
from occontrol.validation.referee import referee_of
from occontrol.validation.simulator.reduced import Reduced
from occontrol.validation.simulator.stage import Stage
from occontrol.validation.simulator.system import System
from occontrol.validation.standard import Standard

_SAMPLE_KEYS = ("file", "over", "column", "sheet", "decimal", "encoding")
_OBJECTIVES = ("pi", "Profit", "Cost")  # further names of the objective in [claims]
Keys = tuple[str, ...]


class PolicyFile:
    """Reads a file's `policy`, which is None if it has none, and its `claims`, with `notes`."""

    def __init__(self, file: TomlFile, standard: Standard) -> None:
        if file.data.keys().isdisjoint(("policy", "equations", "table")):
            raise InputError(
                f"{file.path} has no [policy]: add one with the decisions and controls, such as "
                'p = 160 and R1 = "114.72 + 4.73*exp(0.11*t)". Or add [[equations]] or a [table]'
            )
        self.file, self.standard, self.model = file, standard, standard.model
        self.notes: list[str] = []
        self._figures: dict[str, Any] = {}
        self.policy = self._policy() if "policy" in file.data else None
        self.claims = dict(self._claims())
        if self.claims and file.data.keys().isdisjoint(("policy", "equations")):
            with file.at("claims"):
                raise InputError("claims are about a [policy] or [[equations]], and there is none")

    def _table(self, name: str) -> dict[str, Any]:
        with self.file.at(name):
            if not isinstance(table := self.file.data.get(name, {}), dict):
                raise InputError(f"it must be a table: write [{name}], then lines of name = value")
        for key in table:
            if key in SCENARIO_KEYS:
                with self.file.at(name, key):
                    raise InputError(f"move the line of '{key}' to the top, above every [heading]")
        return table

    @cached_property
    def _figure_names(self) -> list[str]:
        """What a policy may give as a number: decisions, times, constant helpers and totals."""
        cycle = self.model.cycle
        names = [*(cycle.leader.decisions if cycle.leader else ()), *cycle.decisions]
        names += [f"t{k}" for k in range(1, len(cycle.regimes) + 1)]
        if cycle.regimes:
            names.append("T")
        return [*names, *constant_helpers(cycle), *cycle.total_names]

    @cached_property
    def _control_names(self) -> dict[str, tuple[str, int | None]]:
        """Each name of a control: the control, and the one regime that the name is for, if any."""
        cycle, found = self.model.widest.cycle, {}
        for k, regime in enumerate(cycle.regimes, 1):
            for control in regime.controls:
                found[self.model.control_name(control, k)] = (control, k)
                found[control] = (control, None)  # type: ignore[assignment]
        return dict(found)

    @cached_property
    def _system(self) -> System:
        """The system in which controls are read. That of a finite horizon needs its decisions."""
        if choices.is_ordinary(self.model.cycle):
            return referee_of(self.standard).system
        policy = Policy({**self.standard.fixed, **self._figures})
        return Reduced(self.model.cycle, self.standard.parameters, policy).system

    @cached_property
    def _lookups(self) -> dict[str, Any]:
        return lookup_tables(model_file_of(self.file))

    def _policy(self) -> Policy:
        known, entries = [*self._figure_names, *self._control_names], {}
        for key, value in self._table("policy").items():
            with self.file.at("policy", key):
                name = _spelled(key, known)
                if key in self.standard.parameters or key in self.model.aliases:
                    raise InputError("a parameter belongs under the heading [parameters]")
                if name not in known:
                    raise InputError(unknown_name("decision or control", key, dict.fromkeys(known)))
                if name in entries:
                    raise InputError(f"'{name}' is given twice")
                entries[name] = key, value
                if name not in self._control_names:
                    self._figures[name] = self._numbers(value)
        controls: dict[str, Any] = {}
        for name, (key, value) in entries.items():
            if name in self._control_names:
                with self.file.at("policy", key):
                    controls |= self._control(("policy", key), name, value)
        return Policy(self._figures, controls)

    def _numbers(self, value: Any) -> Any:
        """A number, or a formula in the parameters and the figures above, such as Q = "S0"."""
        if isinstance(value, list) and value and self.model.cycle.horizon == "finite":
            return [self._numbers(item) for item in value]
        if isinstance(value, str) and not readings(value):
            earlier = {name: x for name, x in self._figures.items() if not isinstance(x, list)}
            values = {**self.standard.parameters, **earlier}
            value = Formula(value, values, self._lookups)(values)
        return to_number(value)

    def _control(self, keys: Keys, name: str, value: Any) -> dict[str, Any]:
        control, regime = self._control_names[name]
        stages = self._system.stages[: len(self.model.widest.cycle.regimes)]
        stages = [s for s in stages if control in s.controls and regime in (None, s.number)]
        rules = self._rules(keys, value, control, stages)
        if regime is None:
            return {name: rules}
        return {name: rules[regime]} if rules else {}

    def _rules(self, keys: Keys, value: Any, control: str, stages: list[Stage]) -> dict[int, Any]:
        """The control's rule for each of its regimes, by number."""
        if not isinstance(value, dict):
            if not isinstance(value, str | int | float) or isinstance(value, bool):
                raise InputError(
                    f'give a number, a formula in quotes or {{ file = "r.csv" }}, not {value!r}'
                )
            if not isinstance(value, str):
                return {stage.number: to_number(value) for stage in stages}
            if value.strip().lower().endswith((".csv", ".xlsx", ".tsv")):
                raise InputError(f'write samples as {{ file = "{value}" }}')
            return {stage.number: Formula(value, stage.names, self._lookups) for stage in stages}
        names = self.model.cycle.regime_names
        regimes = {k: s for s in stages for k in (str(s.number), normal_name(names[s.number - 1]))}
        if "file" in value or not (value and set(value) & set(regimes)):
            each = {stage.number: self._samples(keys, value, control, stage) for stage in stages}
            return {number: samples for number, samples in each.items() if samples}
        found: dict[int, Any] = {}
        for key, own in value.items():
            with self.file.at(*keys, key):
                if key not in regimes:
                    raise InputError(
                        unknown_name(f"regime with a control {control},", key, regimes)
                    )
                found |= self._rules((*keys, key), own, control, [regimes[key]])
        return found

    def _samples(self, keys: Keys, table: dict[str, Any], control: str, stage: Stage) -> Any:
        for key, value in table.items():
            with self.file.at(*keys, key):
                if key not in _SAMPLE_KEYS:
                    raise InputError(unknown_name("key", key, _SAMPLE_KEYS))
                if not isinstance(value, str):
                    raise InputError(f"it must be text in quotes, not {value!r}")
        if "file" not in table:
            raise InputError('samples need a file, as in { file = "r2.csv" }')
        options = {key: value for key, value in table.items() if key != "file"}
        own = [stage.control_name(control), control, self.model.meaning(control)]
        own = [name for name in dict.fromkeys(own) if name]
        path = self.file.path.parent / table["file"].strip().replace("\\", "/")
        samples, notes = read_samples(path, stage, own, list(self._control_names), **options)
        self.notes += [f"{path.name}: {note}." for note in notes]
        return samples

    def _claims(self) -> Iterator[tuple[str, Any]]:
        for key, value in self._table("claims").items():
            with self.file.at("claims", key):
                is_objective = key in _OBJECTIVES and key not in self._figure_names
                numbers = [*map(to_number, value)] if isinstance(value, list) else to_number(value)
                yield self.model.cycle.objective_name if is_objective else key, numbers


def _spelled(key: str, known: Collection[str]) -> str:
    """The name that a key spells, as R_1 and r1 do R1. Case matters where it tells two apart."""
    for fold in (
        str,
        lambda text: text.replace("_", ""),
        lambda text: text.replace("_", "").lower(),
    ):
        if len(found := {name for name in known if fold(name) == fold(key)}) == 1 and key != "t":
            return found.pop()
    return key
