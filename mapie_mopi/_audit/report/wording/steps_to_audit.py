"""Steps that ask for another audit: with sounder inputs, more rows or coarser groups."""

import math

import pandas as pd

from ...._sets.kinds import LIMITS
from ...statistics.tables import Tables
from ...statistics.verdicts import PASS, UNCLEAR, worst_verdict
from ..repairs import Repair
from ..standing import (
    Obstacle,
    group_verdict,
    method_verdict,
    obstacles,
)
from ..views import Run, class_tables, group_tables, rounded_up
from .phrases import Step

# Below this, a group that is covered at the level needs over 10,000 rows to pass.
_SMALL_TOLERANCE = 0.01


def check_inputs(repair: Repair) -> list[Step]:
    """Return what must be put right before any verdict is worth acting on."""
    audit = repair.audit
    facts = audit._facts
    steps = []
    has_not_passed = method_verdict(audit, repair.runs) != PASS
    if facts.get("level_is_assumed") and has_not_passed:
        text = "Check that the sets were built for 90%. If not, audit again with their level."
        steps.append(Step(text, "audit_coverage(..., confidence_level=level)"))
    if repair.setup.get("is_weighted") and not facts["is_weighted"] and has_not_passed:
        text = "Unless these rows are a fair draw of the population, audit again with weights."
        steps.append(Step(text, audit_call(repair, "sample_weight=weights")))
    if facts.get("clusters_are_unknown"):
        text = "Audit again with the person or site of each row."
        steps.append(Step(text, audit_call(repair, "groups=ids")))
    if len(audit.by_group) == len(audit.overall):
        text = "Audit by an attribute that has at least two groups in these rows."
        steps.append(Step(text, audit_call(repair, "Z=attribute")))
    if any(run.overall(audit)["n_infinite"] for run in repair.runs):
        steps.append(_infinite_sets(repair))
    return steps


def _infinite_sets(repair: Repair) -> Step:
    if repair.audit._facts.get("kind") == LIMITS.name and not repair.setup:
        text = "Audit again with the predictions beside the limits, so that those have a size."
        return Step(text, "audit_coverage(y, (predictions, limits), Z, ...)")
    text = (
        "Find out who gets infinite sets. The usual cause is too few calibration rows for the "
        "level, in all or in one group: add rows, or merge the small groups."
    )
    return Step(text, 'audit.by_group["n_infinite"]')


def gather_rows(repair: Repair) -> list[Step]:
    """Return the steps for verdicts that only lack rows."""
    audit = repair.audit
    if method_verdict(audit, repair.runs) == PASS:
        return []
    unclear = pd.concat([_unclear_groups(audit, run) for run in repair.runs])
    is_on_the_line = (unclear["obstacle"] == Obstacle.TOO_CLOSE).any()
    if is_on_the_line and audit.tolerance < _SMALL_TOLERANCE:
        text = (
            "With so small a tolerance, sets that just meet the aim lie on the line, however many "
            "rows there are. Build them for a higher level and audit them at this one, or agree on "
            "a tolerance."
        )
        return [Step(text, f"audit_coverage(y, sets, Z, {repair.runs[0].level:g}, ...)")]
    if unclear.empty:
        text = "Audit again on more rows, to tell on which side of the line size parity lies."
    elif (unclear["obstacle"] == Obstacle.SOME_MORE_ROWS).all():
        total = rounded_up(math.ceil(unclear["growth"].max() * audit.overall["n"].iloc[0]))
        text = (
            f"Audit again on more rows. About {total} like these, in all, would settle coverage "
            "if it stays as measured."
        )
    else:
        text = "Audit again on more rows, above all of the groups that are unclear."
        if is_on_the_line:
            text += " Those near the line may only have been unlucky in these rows."
    steps = [Step(text, audit_call(repair, ""))]
    if worst_verdict(group_verdict(audit, run) for run in repair.runs) == UNCLEAR:
        steps += _coarser_groups(repair)
    return steps


def _unclear_groups(audit: Tables, run: Run) -> pd.DataFrame:
    """Return the `obstacle` of each group that keeps the run unclear, and its rows' `growth`."""
    tables = [run.rows(table) for table in (*group_tables(audit), *class_tables(audit)[:1])]
    groups = pd.concat([*tables, audit.overall.iloc[[run.position]]], ignore_index=True)
    groups = groups[groups["verdict"] == UNCLEAR]
    growth = groups["rows_needed"] / groups["n"]
    return pd.DataFrame({"obstacle": obstacles(groups, run.floor), "growth": growth})


def _coarser_groups(repair: Repair) -> list[Step]:
    """Return a way to get more rows in each group from the same rows."""
    audit = repair.audit
    opening = "If there are no more rows, ask a coarser question:"
    if len(audit.by_column) > 1:
        text = f"{opening} audit one attribute at a time, which leaves the combinations unjudged."
        return [Step(text, audit_call(repair, "Z=attribute"))]
    n_groups = len(repair.runs[0].rows(audit.by_group))
    if n_groups <= 2 or not audit.by_column:
        return []
    if audit.local_coverage:
        call = audit_call(repair, f"bins={max(n_groups // 3, 2)}")
        return [Step(f"{opening} use fewer bins.", call)]
    return [Step(f"{opening} merge the small groups.", audit_call(repair, "Z=merged"))]


def audit_call(repair: Repair, argument: str) -> str:
    """Return an audit by the user's own route, with one more argument or on more rows."""
    if repair.setup:
        function = "CoverageAudit.from_estimator"
        rows = "estimator, X, y, Z"
    else:
        function = "audit_coverage"
        rows = "y, sets, Z"
    return f"{function}(..., {argument})" if argument else f"{function}({rows}, ...)"
