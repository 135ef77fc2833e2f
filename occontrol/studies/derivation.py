"""Derive a model's formulas, and write them to files."""

import numbers
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from occontrol.derivation import checking
from occontrol.derivation.document import Derivation
from occontrol.errors import InputError
from occontrol.inventory.cycle import Cycle
from occontrol.io.atomic import write_text
from occontrol.io.guard import guarded, reserve
from occontrol.io.toml_file import read_toml, toml_line
from occontrol.rebate.parameters import MODELS
from occontrol.studies.files.scenario import Scenario, model_file_of, relative_path, scenario_of

SECONDS = 30.0  # several times what the algebra of any shipped model takes
LATEX, EQUATIONS = "derivation.tex", "equations.toml"


@guarded()
def derive(
    model: str | os.PathLike[str] | Cycle | Scenario = "d1",
    parameters: Mapping[str, float] | None = None,
    *,
    max_seconds: float = SECONDS,
    out: str | os.PathLike[str] | None = None,
) -> Derivation:
    """Write out a model's conditions of optimality, and its closed forms where it has any.

    Each formula is checked against the numerical solution, and left out if it fails.

    Args:
        model: A model file or a scenario file, one of the paper's models by name, a cycle, or a
            scenario.
        parameters: Values that replace the model's. They choose the optimum, and so the case for
            which closed forms are derived.
        max_seconds: The time limit of the algebra. The solves and the checks come on top.
        out: A folder for derivation.tex and equations.toml. The second is a policy file that names
            the model, so it is not written for a cycle that has no file.

    Returns:
        The derivation, which prints as text.

    Raises:
        InputError: If the model, a parameter or the limit cannot be used, or `out` holds a file of
            one of those names that occontrol did not write.
        SolveError: If the model has no optimum against which to check.
    """
    if not (isinstance(max_seconds, numbers.Real) and 0 < max_seconds < 1e6):
        raise InputError(f"max_seconds must be a positive number of seconds, not {max_seconds!r}")
    scenario, source = _scenario(model, parameters or {})
    folder = reserve(out, LATEX, EQUATIONS)
    found = checking.derive(scenario.definition, scenario.parameters, float(max_seconds))
    found = replace(found, title=source.name) if source else found
    if folder is not None:
        write_text(folder / LATEX, found.latex())
        naming = (
            {"model": relative_path(source, folder)} if source else scenario.definition.identity
        )
        if naming and found.equations:
            lines = ["# Formulas that occontrol derived, and checked against the model."]
            lines += [*(toml_line(*pair) for pair in naming.items()), "", "[parameters]"]
            lines += [toml_line(*pair) for pair in scenario.parameters.items()]
            write_text(folder / EQUATIONS, "\n".join([*lines, "", found.toml()]))
    return found


def _scenario(
    model: str | os.PathLike[str] | Cycle | Scenario, parameters: Mapping[str, float]
) -> tuple[Scenario, Path | None]:
    """The scenario, and the file that states its model if there is one."""
    if isinstance(model, Scenario):
        return model.changed(parameters), None
    if isinstance(model, Cycle) or model in MODELS:
        return Scenario(model, parameters), None
    if not isinstance(model, str | os.PathLike):
        raise InputError(f"derive needs a file, a model's name or a Cycle, not {model!r}")
    file = read_toml(model)
    scenario = scenario_of(file, parameters)
    source = model_file_of(file)
    return scenario, source.path if source else None
