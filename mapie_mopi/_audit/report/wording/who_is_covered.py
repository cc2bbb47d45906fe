"""The first question: is every group covered?"""

import pandas as pd

from ...statistics.tables import Tables
from ...statistics.verdicts import FAIL, PASS, UNCLEAR, worst_verdict
from ..standing import (
    Obstacle,
    class_verdict,
    column_positions,
    group_verdict,
    method_verdict,
    obstacle_of,
    runs_by_method,
    shares_a_shortfall,
    size_verdict,
    z_holds_the_class,
)
from ..views import (
    Run,
    class_tables,
    counted,
    coverage_text,
    group_name,
    group_tables,
    grouping_name,
    label_text,
    percent,
    rounded_up,
    runs,
)
from .phrases import MOST_NAMED, WARNING, Answer, attribute_names, joined, run_title

_ALL_ROWS = "all rows together"
# Each of these takes a clause of its own.
_MOST_UNCLEAR_NAMED = 2


def coverage_answers(audit: Tables, run: Run, most_named: int = MOST_NAMED) -> list[Answer]:
    """Return a line on the attribute that was asked for, and then one on the true classes."""
    of_groups = group_verdict(audit, run)
    text = _of_groups(audit, run, most_named)
    answers = [Answer(of_groups, _subject(run, attribute_names(audit)), text)]
    verdict = class_verdict(audit, run)
    if verdict is None:
        return answers
    adds_nothing = worst_verdict([verdict, of_groups]) == of_groups
    if not (z_holds_the_class(audit) and adds_nothing):
        text = _of_classes(audit, run, verdict, most_named)
        answers.append(Answer(verdict, _subject(run, "true class"), text))
    return answers


def slice_answers(audit: Tables, run: Run) -> list[Answer]:
    """Return a line on the least covered slice that the search confirmed, if there is one."""
    slices = run.rows(audit.slices)
    if slices.empty:
        return []
    row = slices.iloc[slices["coverage"].argmin()]
    text = f"Coverage is only {row['coverage']:.1%} where {label_text(row['rule'])}."
    subject = f"{run_title(run)}, found by a search" if run.name else "Found by a search"
    return [Answer(WARNING, subject, f"{text} That does not enter the verdict.")]


def whole_verdict(audit: Tables) -> Answer:
    """Return `audit.verdict`, with its reason wherever the first line does not give it."""
    all_runs = runs(audit)
    verdict = worst_verdict(run.verdict(audit) for run in all_runs)
    deciding = [run for run in all_runs if run.verdict(audit) == verdict]
    reasons = []
    if all(group_verdict(audit, run) != verdict for run in deciding):
        for reason, judge in (("the true classes", class_verdict), ("size parity", size_verdict)):
            if any(judge(audit, run) == verdict for run in deciding):
                reasons.append(reason)
    text = f", because of {joined(reasons)}" if reasons else ""
    methods = runs_by_method(audit)
    if any(method_verdict(audit, method) != verdict for method in methods):
        text += f". That is the worst of the {len(methods)} methods"
    elif len(deciding) < len(all_runs):
        text += ". That is the worst of the levels"
    return Answer(verdict, "Verdict of the whole audit", f"{text}.")


def _subject(run: Run, name: str) -> str:
    return f"{run_title(run)}, by {name}" if run.name else f"By {name}"


def _of_groups(audit: Tables, run: Run, most_named: int) -> str:
    tables = [run.rows(table) for table in group_tables(audit)]
    overall = run.overall(audit)
    verdict = group_verdict(audit, run)
    floor = percent(run.floor)
    coverage = coverage_text(overall["coverage"], run.floor)
    is_one_group = len(tables[-1]) == 1
    if verdict == PASS and is_one_group:
        return f"Yes. There is one group, and its coverage of {coverage} clears {floor}."
    if verdict == PASS:
        scope = "every group that has rows" if audit._facts.get("absent_groups") else "every group"
        text = f"Yes, {scope} clears {floor}. {_lowest(tables[-1], run)}"
        if tables[-1]["joint_low"].min() > run.level + audit.tolerance:
            text += " All are well above the aim, so the sets are larger than they need be."
        return text
    if shares_a_shortfall(audit, run):
        text = f"No. Coverage is below {floor} for {_ALL_ROWS} ({coverage})."
        if is_one_group:
            return text
        return f"{text} As far as these rows show, all groups share the shortfall."
    sentences = []
    if is_one_group or not any((table["verdict"] == verdict).any() for table in tables):
        sentences.append(_shortfall([(_ALL_ROWS, overall)], "", verdict, run))
    else:
        sentences.append(_shortfall(*_deciding(tables, verdict, most_named), verdict, run))
        columns = [tables[j] for j in column_positions(audit)]
        n_unclear = sum((table["verdict"] == UNCLEAR).sum() for table in columns)
        if verdict == FAIL and n_unclear:
            sentences.append(f"It is unclear for {counted(n_unclear, 'other group')}.")
        if overall["verdict"] == FAIL:
            sentences.append(f"All rows together fall short too ({coverage}).")
    passing = [grouping_name(table) for table in tables[:-1] if (table["verdict"] == PASS).all()]
    if 0 < len(passing) <= most_named:
        # "Sex and age" would read as their combinations, which did not all pass.
        opening = "Every group" if len(passing) == 1 else "Without combining them, every group"
        sentences.append(f"{opening} of {joined(passing)} passes.")
    return " ".join(sentences)


def _of_classes(audit: Tables, run: Run, verdict: str, most_named: int) -> str:
    tables = [run.rows(table) for table in class_tables(audit)]
    if verdict == PASS:
        return f"Yes, every class clears {percent(run.floor)}. {_lowest(tables[0], run)}"
    return _shortfall(*_deciding(tables, verdict, most_named), verdict, run)


def _lowest(table: pd.DataFrame, run: Run) -> str:
    position = table["coverage"].argmin()
    coverage = coverage_text(table["coverage"].iloc[position], run.floor)
    return f"The lowest is {group_name(table, position)} ({coverage})."


def _deciding(
    tables: list[pd.DataFrame], verdict: str, most_named: int
) -> tuple[list[tuple[str, pd.Series]], str]:
    """Return the lowest groups with this verdict, and words for the rest.

    Combinations count only if no simpler group has the verdict.
    """
    if verdict == UNCLEAR:
        most_named = min(most_named, _MOST_UNCLEAR_NAMED)
    tables = [table[table["verdict"] == verdict] for table in tables]
    simplest = min(table.index.nlevels for table in tables if len(table))
    tables = [table for table in tables if table.index.nlevels == simplest]
    lowest = [table.nsmallest(most_named, "coverage") for table in tables]
    groups = [(group_name(table, j), table.iloc[j]) for table in lowest for j in range(len(table))]
    groups.sort(key=lambda group: group[1]["coverage"])
    n_rest = sum(map(len, tables)) - most_named
    return groups[:most_named], f"{n_rest:,} more" if n_rest > 0 else ""


def _shortfall(groups: list[tuple[str, pd.Series]], rest: str, verdict: str, run: Run) -> str:
    floor = percent(run.floor)
    if verdict == UNCLEAR:
        reasons = [_why_unclear(name, row, run.floor) for name, row in groups]
        if rest:
            reasons.append(f"{rest} cannot be settled either")
        return f"Not certain. None is shown to be below {floor}, but {'; '.join(reasons)}."
    names = [f"{name} ({coverage_text(row['coverage'], run.floor)})" for name, row in groups]
    return f"No. Coverage is below {floor} for {joined([*names, rest] if rest else names)}."


def _why_unclear(name: str, row: pd.Series, floor: float) -> str:
    coverage = coverage_text(row["coverage"], floor)
    if name == _ALL_ROWS:
        name = "the whole sample"
    measured = f"{name} ({coverage} of {counted(row['n'], 'row')})"
    match obstacle_of(row, floor):
        case Obstacle.SOME_MORE_ROWS:
            return f"{measured} needs about {rounded_up(row['rows_needed'])} rows to settle"
        case Obstacle.FAR_TOO_FEW_ROWS:
            return f"{measured} has too few rows to tell"
        case Obstacle.TOO_CLOSE:
            return f"{name} ({coverage}) is too close to the line to settle"
        case Obstacle.ESTIMATES_DISAGREE:
            second = coverage_text(row["share_coverage"], floor)
            return f"{name} has {coverage} by one estimate and {second} by the other"
