"""Write the best policy as a policy file, with the model and the samples that it needs."""

from itertools import starmap
from pathlib import Path
from typing import Any

from occontrol.io.atomic import write_text
from occontrol.io.export import write_csv
from occontrol.io.guard import written_as
from occontrol.io.toml_file import TomlFile, toml_line
from occontrol.studies.files.scenario import Scenario, model_file_of, relative_path
from occontrol.validation.simulator.simulation import simulator_of
from occontrol.validation.verdict import Verdict

STEMS = ("corrected", "corrected-again")  # the second is for when the first is the input
SUFFIXES = (".toml", ".tex", ".csv", "-model.toml")


def stem_for(folder: Path, file: TomlFile | None) -> str:
    first = folder / f"{STEMS[0]}.toml"
    return STEMS[bool(file and first.exists() and first.samefile(file.path))]


def write_correction(
    folder: Path, scenario: Scenario, verdict: Verdict, file: TomlFile | None
) -> list[str]:
    """Write the best policy, and return the names of its file and of those that go with it."""
    if (corrected := verdict.corrected) is None:
        return []
    stem, policy, written = stem_for(folder, file), corrected.policy, []

    def write(suffix: str, text: str) -> str:
        write_text(folder / (stem + suffix), text)
        return written_as(folder / (stem + suffix)).name

    top, entries = dict(scenario.definition.identity), {**policy.decisions}
    if source := file and model_file_of(file):
        top["model"] = relative_path(source.path, folder)
        if "tables" not in source.data:  # a copy would lose the files of lookup tables
            written.append(write("-model.toml", source.text))
            top["model"] = written[-1]
        entries |= _open_ends(scenario, verdict)
    if corrected.latex:
        entries |= policy.controls
        written.append(write(".tex", corrected.latex + "\n"))
    elif policy.controls:
        path = verdict.best_path
        write_csv(folder / f"{stem}.csv", list(path), zip(*path.values(), strict=True))
        written.append(written_as(folder / f"{stem}.csv").name)
        entries |= {name: {"file": written[-1]} for name in policy.controls}
    claims = {scenario.cycle.objective_name: corrected.objective}
    lines = ["# The best policy, as occontrol found it.", *starmap(toml_line, top.items())]
    for name, table in (
        ("parameters", scenario.parameters),
        ("policy", entries),
        ("claims", claims),
    ):
        lines += ["", f"[{name}]", *starmap(toml_line, table.items())]
    return [write(".toml", "\n".join(lines) + "\n"), *written]


def _open_ends(scenario: Scenario, verdict: Verdict) -> dict[str, Any]:
    """The times that the model leaves to the policy; in a finite horizon, a list of each."""
    assert verdict.corrected is not None
    policy, size = verdict.corrected.policy, len(scenario.cycle.regimes)
    system, found = simulator_of(scenario.cycle, scenario.parameters, policy).system, {}
    for k, stage in enumerate(system.stages[:size]):
        if stage.is_open:
            times = [policy.ends[other.number] for other in system.stages[k::size]]
            found[f"t{k + 1}"] = times if len(times) > 1 else times[0]
    return found
