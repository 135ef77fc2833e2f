"""What `occontrol validate` does with a policy file."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

from occontrol import rebate
from occontrol.errors import InputError
from occontrol.io.guard import guarded
from occontrol.io.toml_file import TomlFile, read_toml
from occontrol.rebate import published
from occontrol.studies.audit.report import reserve_report, write_verdict
from occontrol.studies.audit.table import audit_table
from occontrol.studies.files.equations import audit_equations
from occontrol.studies.files.policy_file import PolicyFile
from occontrol.studies.files.printed_table import read_printed_table
from occontrol.studies.files.scenario import Scenario, scenario_of
from occontrol.validation.claims import UnknownClaimError
from occontrol.validation.judge import check_tol, judge
from occontrol.validation.policy.policy import Policy
from occontrol.validation.standard import Standard
from occontrol.validation.verdict import TOL, Verdict

Folder = str | PathLike[str]


@guarded()
def validate_file(
    path: str | PathLike[str],
    parameters: Mapping[str, float] | None = None,
    *,
    model: str | None = None,
    preservation: bool | None = None,
    tol: float = TOL,
    out: Folder | None = None,
    fixed: Mapping[str, float] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> Verdict:
    """Judge the `[policy]`, the `[[equations]]` and the printed `[table]` of a file.

    Args:
        path: A scenario or a model file that has one or more of these.
        parameters: Values that replace the file's.
        model: One of the paper's models, in place of the one that the file names.
        preservation: Whether the paper's model may spend on preservation, whatever the file says.
        tol: The relative precision that is asked, from 1e-7 to 0.5.
        out: A folder for a report, the best policy as a file, and the journal of a table.
        fixed: Decisions that are not the policy's to choose, with their values.
        workers: The number of processes for a table; by default all cores.
        scheduler: The address of a Dask scheduler, whose workers are used instead.
        progress: Called with a stage, the number of a table's rows that are done, and their total.

    Returns:
        The verdict on the policy, with those on the `equations` and the `table`.

    Raises:
        InputError: If a file holds a mistake, whose position is then given, or if `out` holds a
            file that must be kept.
        SolveError: If the policy cannot be simulated, or no optimum is found to judge it by.
    """
    check_tol(tol)
    file = read_toml(path)
    scenario = scenario_of(file, parameters, model, preservation)
    standard = Standard(scenario.definition, scenario.parameters, float(tol), fixed or {})
    stated = PolicyFile(file, standard)
    rows, notes = read_printed_table(file, scenario) if "table" in file.data else (None, [])
    folder = reserve_report(out, file)
    printed = {**(stated.policy.decisions if stated.policy else {}), **stated.claims}
    equations = audit_equations(file, scenario, printed, float(tol))
    verdict = replace(_judged(file, standard, stated), equations=equations)
    if rows:
        options = {"out": folder, "fixed": fixed, "workers": workers, "scheduler": scheduler}
        table, more = audit_table(scenario, rows, float(tol), options | {"progress": progress})
        verdict, notes = replace(verdict, table=table), notes + more
    verdict = replace(verdict, notes=(*verdict.notes, *dict.fromkeys(stated.notes), *notes))
    if folder:
        write_verdict(folder, scenario, verdict, file)
    return verdict


def _judged(file: TomlFile, standard: Standard, stated: PolicyFile) -> Verdict:
    if stated.policy is None:
        maximises, parameters = standard.model.cycle.maximises, standard.parameters
        return Verdict(verdict=None, tol=standard.tol, maximises=maximises, parameters=parameters)
    try:
        return judge(standard, stated.policy, stated.claims)
    except InputError as error:
        place = ("claims", error.name) if isinstance(error, UnknownClaimError) else ("policy",)
        raise file.located(error, *place) from None


@guarded()
def validate_published(
    scenario: Scenario,
    tol: float = TOL,
    out: Folder | None = None,
    fixed: Mapping[str, float] | None = None,
) -> Verdict:
    """Judge the best plan of the paper's own family, with its figures as the claims."""
    check_tol(tol)
    if not (identity := scenario.definition.identity):
        raise InputError("only the paper's models d1 and d2 have a published family")
    folder = reserve_report(out, None)
    plan = published.solve(rebate.Parameters(**scenario.parameters), **identity)
    claims: dict[str, Any] = {name: getattr(plan, name) for name in ("profit", "t1", "t2", "T")}
    standard = Standard(scenario.definition, scenario.parameters, float(tol), fixed or {})
    verdict = judge(standard, Policy.from_plan(plan), claims)
    formulas = "; ".join(f"{name} = {text}" for name, text in plan.formulas.items())
    note = f"The policy is the best of the published family, which need not be optimal: {formulas}."
    details = {**verdict.details, "published": plan.formulas}
    verdict = replace(verdict, notes=(note, *verdict.notes), details=details)
    if folder:
        write_verdict(folder, scenario, verdict, None)
    return verdict
