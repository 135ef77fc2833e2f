"""A scenario: a model, the paper's or one's own, with values for its parameters."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from occontrol import inventory
from occontrol.errors import InputError, unknown_name
from occontrol.inventory.model import Model, model_of
from occontrol.io.numbers import to_number, to_yes_no
from occontrol.io.toml_file import TomlFile, read_toml
from occontrol.rebate.parameters import check_model, parameter_name
from occontrol.studies.files.model_file import POLICY_KEYS, cycle_of, is_model

SCENARIO_KEYS = ("format", "model", "preservation", "parameters")
FORMAT = 1


@dataclass(frozen=True, eq=False)
class Scenario:
    """A model with values for its parameters.

    Args:
        model: One of `rebate.MODELS`, or an `inventory.Cycle`.
        parameters: The values that differ from the model's defaults. Once built, it holds all.
        preservation: False forbids spending on preservation, in the paper's models.

    Attributes:
        definition: The model's vocabulary, solver and variants, whichever kind it is.

    Raises:
        InputError: If the model or a parameter is unknown, or a value is not allowed.
    """

    model: str | inventory.Cycle = "d1"
    parameters: Mapping[str, float] = field(default_factory=dict)
    preservation: bool = True
    definition: Model = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "definition", model_of(self.model, self.preservation))
        changes: dict[str, Any] = {}
        for text, value in self.parameters.items():
            name = self.parameter_name(text)
            if name in changes:
                raise InputError(f"parameter '{name}' is given twice, once as '{text}'")
            changes[name] = value
        object.__setattr__(self, "parameters", self.definition.values(changes))

    def parameter_name(self, text: str) -> str:
        """The name of the parameter that `text` spells, perhaps in Greek."""
        return self.definition.parameter_name(text)

    @property
    def cycle(self) -> inventory.Cycle:
        """The model as a cycle, whichever way it was named."""
        return self.definition.cycle

    def changed(self, parameters: Mapping[str, float] | None = None, **fields: Any) -> "Scenario":
        """A copy with some `parameters`, or the `fields` `model` or `preservation`, changed."""
        changes = {self.parameter_name(name): x for name, x in (parameters or {}).items()}
        return replace(self, parameters={**self.parameters, **changes}, **fields)

    def variant(self, model: str | None = None, preservation: bool | None = None) -> "Scenario":
        """The same parameters under another variant of the model. None keeps a choice.

        Args:
            model: The name of another of the paper's models.
            preservation: Whether money may be spent on preservation.

        Raises:
            InputError: If the model has no such variant, as one's own has none.
        """
        return self.changed(**self.definition.variant(model, preservation).identity)

    def solve(self, **options: Any) -> inventory.Plan:
        """The best plan, with the `options` and errors of `inventory.solve`."""
        return self.definition.solve(self.parameters, **options)


def load_scenario(
    path: str | os.PathLike[str],
    parameters: Mapping[str, float] | None = None,
    *,
    model: str | None = None,
    preservation: bool | None = None,
) -> Scenario:
    """Read a scenario, a policy file's scenario, or a model file.

    Args:
        path: A TOML file.
        parameters: Values that replace the file's.
        model: One of the paper's models, in place of the one that the file names.
        preservation: Whether the paper's model may spend on preservation, whatever the file says.

    Raises:
        InputError: If the file cannot be read or holds a mistake, whose line is then given.
    """
    return scenario_of(read_toml(path), parameters, model, preservation)


def scenario_of(
    file: TomlFile,
    overrides: Mapping[str, float] | None = None,
    model: str | None = None,
    preservation: bool | None = None,
) -> Scenario:
    with file.at("format"):
        if file.data.get("format", FORMAT) != FORMAT:
            raise InputError(f"this occontrol reads format {FORMAT}, not {file.data['format']!r}")
    if is_model(file):
        return Scenario(cycle_of(file), overrides or {}).variant(model, preservation)
    for key in file.data:
        if key not in SCENARIO_KEYS + POLICY_KEYS:
            with file.at(key):
                if parameter_name(key):
                    raise InputError("a parameter belongs under the heading [parameters]")
                raise InputError(unknown_name("key", key, (*SCENARIO_KEYS, *POLICY_KEYS, "cycle")))
    with file.at("model"):
        base = Scenario(_model(file))
    with file.at("preservation"):
        base = base.changed(preservation=to_yes_no(file.data.get("preservation", True)))
    base = base.variant(model, preservation)
    with file.at("parameters"):
        if not isinstance(table := file.data.get("parameters", {}), dict):
            raise InputError("it must be a table: write [parameters], then lines such as a = 45")
    values: dict[str, float] = {}
    for key, value in table.items():
        with file.at("parameters", key):
            if key in SCENARIO_KEYS:
                raise InputError(f"'{key}' is no parameter; move its line above [parameters]")
            if (name := base.parameter_name(key)) in values:
                raise InputError(f"parameter '{name}' is given twice")
            values[name] = to_number(value)
    if overrides:
        return base.changed(values | {base.parameter_name(k): x for k, x in overrides.items()})
    with file.at("parameters"):
        return base.changed(values)


def model_file_of(file: TomlFile) -> TomlFile | None:
    """The file that states a scenario's model: itself, or the one that it names. None for the
    paper's models."""
    if is_model(file):
        return file
    model = file.data.get("model")
    if not (isinstance(model, str) and model.strip().lower().endswith(".toml")):
        return None
    other = read_toml(Path(file.path).parent / model.strip().replace("\\", "/"))
    if not is_model(other):
        raise InputError(f"{other.path} is no model file: it has no [cycle] or [objective]")
    return other


def relative_path(path: Path, folder: Path) -> str:
    """How a file in `folder` names `path`. Between two drives of Windows, the name is absolute."""
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:
        return path.resolve().as_posix()


def _model(file: TomlFile) -> str | inventory.Cycle:
    if source := model_file_of(file):
        return scenario_of(source).model
    model = file.data.get("model", "d1")
    return check_model(model.strip().lower() if isinstance(model, str) else model)
