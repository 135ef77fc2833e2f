"""How far a plan can be trusted: its checks, its Hessian, and what the search covered."""

from collections.abc import Iterator

from occontrol.errors import joined
from occontrol.inventory.model import Model
from occontrol.inventory.search.coverage import describe
from occontrol.io.cells import Rounded, Symbol, greek
from occontrol.report.opening import amount, equations, objective_label, regime_name
from occontrol.report.record import ROUNDING, Record, has_plan
from occontrol.report.section import Section

# Checks whose note holds a figure of interest even when they pass.
_ALWAYS_NOTED = ("closed-form profit", "second order")
_LEFT_OUT = {
    "limit": "{} cannot move both ways from the optimum without breaking a bound or a constraint",
    "corner": "the objective has a corner or a jump in {}, and so no second derivative",
}
_DEFINITE = {
    "negative": "It is negative definite, so the objective is strictly concave at this plan.",
    "positive": "It is positive definite, so the objective is strictly convex at this plan.",
    "singular": "It is singular to within its error, so the objective is flat in some direction.",
    "indefinite": "It is indefinite, so this plan is a saddle point.",
}


def checks(record: Record) -> Section:
    def size(value: float | None, decimals: int) -> object:
        return "undefined" if value is None else value and Rounded(value, decimals, style="e")

    rows = [
        (
            *(name, size(check["value"], 1), size(check["limit"], 0)),
            "ok" if check["passed"] else "FAILED",
            check["where"] if name in _ALWAYS_NOTED or not check["passed"] else "",
        )
        for name, check in record["checks"].items()
    ]
    caption = "A check passes if its gap is within its limit."
    return Section("checks", ("Check", "gap", "limit", "", ""), rows, "lrrll", caption)


def hessian_sections(model: Model, record: Record) -> list[Section]:
    """The Hessian and its eigenvalues, if the record has them."""
    if not (hessian := record.get("hessian")) or not hessian["decisions"]:
        return []

    def entry(value: float) -> Rounded | int:
        return Rounded(value, 4, style="e") if value else 0

    names = [Symbol(name) for name in hessian["decisions"]]
    rows = [(name, *map(entry, row)) for name, row in zip(names, hessian["matrix"], strict=True)]
    pairs = enumerate(zip(hessian["eigenvalues"], hessian["minors"], strict=True), 1)
    spectrum = [(k, *map(entry, pair)) for k, pair in pairs]
    caption = f"Second derivatives of the {objective_label(model)} at the optimum."
    header = ("Order", "eigenvalue", "leading principal minor")
    return [
        Section("hessian", ("Hessian", *names), rows, "l", caption),
        Section("eigenvalues", header, spectrum, "l", "Of the Hessian, with the least first."),
    ]


def hessian_remark(model: Model, hessian: Record) -> str:
    """What the Hessian is of, and what it shows."""

    def names(key: str) -> str:
        return joined([greek(name) for name in hessian[key]])

    reasons = [_LEFT_OUT[why].format(greek(name)) for name, why in hessian["left_out"].items()]
    if not hessian["decisions"]:
        why = "; ".join(reasons) or "the plan has no single continuous decision to vary"
        return f"There is no Hessian: {why}."
    regimes, free = model.cycle.regimes, [*map(greek, hessian["reoptimised"])]
    if any(regime.controls for regime in regimes):
        free.append("the controls")
    if any(r.until is None and r.until_time is None and r.duration is None for r in regimes):
        free.append("any end time that is free")
    text = f"The Hessian is that of the {objective_label(model)} in {names('decisions')}"
    text += f", with {names('held')} held" if hessian["held"] else ""
    text += f", re-optimising {joined(free)} at each point" if free else ""
    text += f". {_DEFINITE[hessian['definite']]}"
    text += f" Left out: {'; '.join(reasons)}." if reasons else ""
    return f"{text} Its estimated relative error is {hessian['error']:.0e}."


def remarks(model: Model, record: Record) -> Iterator[str]:
    """Sentences to follow the tables."""
    if has_plan(record):
        yield f"{record['message'][0].upper()}{record['message'][1:]}."
    if gain := record.get("gain"):
        yield (
            "A continuous rebate gains nothing here over constant ones."
            if gain["share"] is None
            else f"These steps keep {gain['share']:.1%} of what a continuous rebate "
            f"({gain['dynamic']:.8g}) gains over constant ones ({gain['static']:.8g})."
        )
    if record.get("centralised") is not None:
        best = equations(record["coordination"]["decisions"])
        yield f"The centralised optimum of {amount(record['centralised'], 7)} has {best}."
    if record.get("elasticities") and record.get("held"):
        yield f"The elasticities hold {joined([*map(greek, record['held'])])} as chosen."
    if "hessian" in record:
        yield hessian_remark(model, record["hessian"])
    if record["checks"] and record["T"] is not None and not model.has_closed_form:
        yield "With no closed form, this rests on re-simulation and the Pontryagin residuals."
    yield from _backlog(model, record)
    yield from describe(record["search"])


def _backlog(model: Model, record: Record) -> Iterator[str]:
    path = record["path"]
    rounding = ROUNDING * max(map(abs, path["I"]), default=0)
    short = {k for k, stock in zip(path["phase"], path["I"], strict=True) if stock < -rounding}
    if names := [regime_name(model, k) for k in sorted(short)]:
        yield (
            f"Stock is negative in regime {joined(names)}: a backlog, on which decay and "
            "running_cost act as written. The constraint I >= 0 would forbid it."
        )
