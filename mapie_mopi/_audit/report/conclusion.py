"""What an audit found of one method at one level, in plain sentences."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._data.containers import listing
from ..._sets.kinds import LIMITS
from ..statistics.tables import Tables
from ..statistics.verdicts import FAIL, PASS, UNCLEAR, worst_verdict
from .views import (
    Run,
    class_tables,
    counted,
    group_name,
    group_tables,
    grouping_name,
    joint_interval,
    label_text,
    percent,
    points,
    rows_to_settle,
    runs,
    size_text,
    size_word,
)

# A conclusion is read at a glance, so it names this many groups and leaves the rest to the tables.
MOST_NAMED = 3
# No table lists the groups without rows, so more of those are named.
MOST_ABSENT = 20
# With more methods and levels than this, each gets its verdict and its cautions only.
MOST_EXPLAINED = 2
# Sizes that differ by less than this would be written as 0%.
SAME_SIZE = 0.005


class Finding(NamedTuple):
    """`headline` gives the reason for the verdict, and `details` the rest."""

    name: str
    verdict: str
    headline: str
    details: list[str]


def findings(audit: Tables) -> list[Finding]:
    all_runs = runs(audit)
    found = []
    for run in all_runs:
        details = _shared_shortfall(audit, run)
        if len(all_runs) <= MOST_EXPLAINED:
            details = [_overall(audit, run), *details, *_gaps(audit, run), *_sizes(audit, run)]
            details += _size_parities(audit, run) + _reviews(audit, run)
            details += _lowest_class(audit, run)
        details += _infinite_sets(audit, run) + _slices(audit, run)
        headline = _headline(audit, run)
        found.append(Finding(run.name, run.verdict(audit), headline, details))
    return found


def cautions(audit: Tables) -> list[str]:
    """Return what a reader must know before trusting any verdict."""
    facts = audit._facts
    lines = []
    if facts.get("level_is_assumed"):
        lines.append("No level was given, so the sets are held to the default of 90%.")
    if facts.get("clusters_are_unknown"):
        lines.append(
            "The model was calibrated on related rows (groups=), but the audit was not told which "
            "of these belong together. If some do, its verdicts are surer than they should be."
        )
    lines += _cautions_on_z(facts)
    if absent := facts.get("absent_classes"):
        names = listing(map(label_text, absent), MOST_NAMED)
        lines.append(f"Some classes occur in no row, and so are not judged: {names}.")
    if sampled := facts.get("sample_rows"):
        lines.append(
            f"The verdicts count every row. A random sample of {sampled:,} gave the median size, "
            "and any slices, balls, curves and edges of bins of equal count."
        )
    return lines


def _cautions_on_z(facts: dict[str, Any]) -> list[str]:
    lines = []
    for column, groups in facts.get("absent_groups", {}).items():
        names = listing(map(label_text, groups), MOST_ABSENT)
        lines.append(
            f"Some groups of {label_text(column)} have no row, and so are not judged: {names}."
        )
    for column in facts.get("blank_columns", ()):
        lines.append(f"{label_text(column)} is missing or blank in every row, so it shows nothing.")
    for column in facts.get("constant_columns", ()):
        lines.append(f"{label_text(column)} has one value in all rows, so it compares no groups.")
    for column, spellings in facts.get("alike_labels", {}).items():
        lines.append(
            f"Some labels of {label_text(column)} differ only by case, spaces or encoding, and are "
            f"judged apart: {listing(spellings, MOST_NAMED)}."
        )
    if facts.get("has_probabilities"):
        lines.append(
            "The groups' figures are estimated from each row's probabilities. They assume that "
            "those are calibrated, and bear on coverage and size only through the group."
        )
    if facts.get("may_be_probabilities"):
        lines.append(
            "The shares look like probabilities of being in a group. If they are, weighting by "
            'them hides gaps between the true groups: audit with fractional="probabilities".'
        )
    return lines


def _headline(audit: Tables, run: Run) -> str:
    """Give the reason for the verdict first, whether it lies in coverage or in size."""
    of_coverage = _coverage_headline(audit, run)
    if "size_verdict" not in audit.summary:
        return of_coverage
    of_size = _size_headline(audit, run)
    if run.coverage_verdict(audit) == run.verdict(audit):
        return f"{of_coverage} {of_size}"
    return f"{of_size} {of_coverage}"


def _size_headline(audit: Tables, run: Run) -> str:
    summary = run.summary(audit)
    least = audit._facts["min_size_parity"]
    verdict = worst_verdict(summary["size_verdict"])
    if verdict == PASS:
        return f"Size parity is shown to be at least {least:g}."
    position = summary["size_verdict"].tolist().index(verdict)
    name = grouping_name(run.rows(group_tables(audit)[position]))
    parity = _parity_text(summary.iloc[position])
    if verdict == FAIL:
        return f"Size parity by {name} is shown to be below {least:g}: it is {parity}."
    return f"Size parity by {name} may or may not reach {least:g}: it is {parity}."


def _coverage_headline(audit: Tables, run: Run) -> str:
    verdict = run.coverage_verdict(audit)
    floor = percent(run.floor)
    groups = [run.rows(table) for table in group_tables(audit)]
    classes = [run.rows(table) for table in class_tables(audit)]
    if verdict == PASS:
        scope = "in every group" + (" and true class" if classes else "")
        if audit._facts.get("absent_groups"):
            scope += " that has rows"
        but = " The search found a shortfall elsewhere." if len(run.rows(audit.slices)) else ""
        return f"Coverage is shown to be at least {floor}, overall and {scope}.{but}"
    tables = [] if _shared_shortfall(audit, run) else groups
    tables += classes if verdict == FAIL else classes[:1]
    listed = _listed(run.overall(audit), tables, verdict)
    if verdict == FAIL:
        return f"Coverage is shown to be below {floor} for {listed}."
    return f"Nothing is shown to be below {floor}, but the rows are too few to clear {listed}."


def _listed(overall: pd.Series, tables: list[pd.DataFrame], verdict: str) -> str:
    """Name the groups with this verdict, lowest first, and combinations only if nothing else."""
    tables = [table[table["verdict"] == verdict] for table in tables]
    tables = [table.nsmallest(len(table), "coverage") for table in tables if len(table)]
    simplest = min((table.index.nlevels for table in tables), default=0)
    names = [_named("all rows together", overall)] if overall["verdict"] == verdict else []
    total = len(names) + sum(map(len, tables))
    for table in tables:
        if table.index.nlevels == simplest:
            count = min(len(table), MOST_NAMED - len(names))
            names += [_named(group_name(table, j), table.iloc[j]) for j in range(count)]
    rest = total - len(names)
    if rest > 0:
        names.append(f"and {rest:,} more in the tables")
    return "; ".join(names)


def _named(name: str, row: pd.Series) -> str:
    if row["verdict"] != UNCLEAR:
        return f"{name} ({row['coverage']:.1%})"
    settle = f"about {rows_to_settle(row)} would settle it"
    if np.isinf(row["rows_needed"]):
        settle = "exactly on the line"
        if "share_coverage" in row:
            settle = f"but {row['share_coverage']:.1%} if weighted by the probabilities"
    return f"{name} ({row['coverage']:.1%} of {counted(row['n'], 'row')}, {settle})"


def _overall(audit: Tables, run: Run) -> str:
    row = run.overall(audit)
    judgement = {
        PASS: "which meets" if row["coverage"] >= run.level else "which is within the tolerance of",
        FAIL: "which falls short of",
        UNCLEAR: "which may or may not meet",
    }[row["verdict"]]
    if row["joint_low"] > run.level + audit.tolerance:
        judgement = "so the sets are larger than needed for"
    return (
        f"Overall coverage is {row['coverage']:.1%} ({joint_interval(row, run.floor)}), "
        f"{judgement} the level of {percent(run.level)}."
    )


def _shared_shortfall(audit: Tables, run: Run) -> list[str]:
    falls_short = run.overall(audit)["verdict"] == FAIL and len(run.rows(audit.by_group)) > 1
    if not falls_short or run.summary(audit)["groups_differ"].any():
        return []
    return ["As far as these rows show, all groups share the shortfall: none is singled out."]


def _gaps(audit: Tables, run: Run) -> list[str]:
    summary = run.summary(audit)
    order = np.argsort(-summary["gap_low"].to_numpy(), kind="stable")[:MOST_NAMED]
    tables = [(run.rows(group_tables(audit)[j]), summary.iloc[j]) for j in sorted(order)]
    return [_gap(table, row) for table, row in tables if len(table) > 1]


def _gap(table: pd.DataFrame, row: pd.Series) -> str:
    gap = (
        f"{points(row['largest_gap'])} points "
        f"({points(row['gap_low'])} to {points(row['gap_high'])})"
    )
    if not row["groups_differ"]:
        return f"Coverage is not shown to differ by {grouping_name(table)}: the gap is {gap}."
    worst, best = (group_name(table, f(table["coverage"])) for f in (np.argmin, np.argmax))
    if row["miss_ratio"] == 0:
        misses = f"Coverage is lowest for {worst}, while no row with {best} is missed."
    else:
        times = f"{1 / row['miss_ratio']:.1f} times"
        misses = f"Rows with {worst} are missed {times} as often as those with {best}."
    return f"Coverage differs by {grouping_name(table)}, with a gap of {gap}. {misses}"


def _sizes(audit: Tables, run: Run) -> list[str]:
    table = run.rows(audit.by_group)
    word = size_word(audit)
    overall = run.overall(audit)
    if overall["n_infinite"]:
        return []
    mean = f"The mean {word} is {size_text(overall['mean_size'])}"
    if "relative_size" not in table or len(table) == 1:
        return [f"{mean}."]
    if (table["relative_size"] - 1).abs().max() < SAME_SIZE:
        return [f"{mean}, the same in every group."]
    larger = np.where(table["relative_size_low"] > 1, table["relative_size"], 0)
    if larger.max() < 1 + SAME_SIZE:
        return [f"{mean}, and no group's is shown to be larger."]
    row = table.iloc[np.argmax(larger)]
    return [
        f"{mean}. It is {row['relative_size'] - 1:.0%} larger than that "
        f"({row['relative_size_low'] - 1:.1%} to {row['relative_size_high'] - 1:.1%}) "
        f"for {group_name(table, np.argmax(larger))}."
    ]


def _size_parities(audit: Tables, run: Run) -> list[str]:
    """Name the groupings whose sizes are shown to differ most."""
    summary = run.summary(audit)
    if "size_parity" not in summary:
        return []
    lines = []
    for position in sorted(np.argsort(summary["size_parity_high"].to_numpy())[:MOST_NAMED]):
        row = summary.iloc[position]
        if row["size_parity_high"] < 1 - SAME_SIZE:
            table = run.rows(group_tables(audit)[position])
            smallest = group_name(table, np.argmin(table["mean_size"]))
            largest = group_name(table, np.argmax(table["mean_size"]))
            lines.append(
                f"Size parity by {grouping_name(table)} is {_parity_text(row)}: the sets are "
                f"smallest for {smallest}, and largest for {largest}."
            )
    return lines


def _parity_text(row: pd.Series) -> str:
    return (
        f"{row['size_parity']:.2f} ({row['size_parity_low']:.2f} to {row['size_parity_high']:.2f})"
    )


def _reviews(audit: Tables, run: Run) -> list[str]:
    summary = run.summary(audit)
    if "review_gap" not in summary:
        return []
    position = int(np.argmax(summary["review_gap_low"]))
    row = summary.iloc[position]
    text = f"{row['review_rate']:.1%} of the sets settle nothing, and need review"
    table = run.rows(group_tables(audit)[position])
    if len(table) == 1:
        return [f"{text}."]
    if row["review_gap_low"] == 0:
        return [f"{text}. That rate is not shown to differ between groups."]
    rates = table["review_rate"]
    return [
        f"{text}: {rates.max():.1%} for {group_name(table, np.argmax(rates))}, and "
        f"{rates.min():.1%} for {group_name(table, np.argmin(rates))}. That is a gap of "
        f"{points(row['review_gap'])} points "
        f"({points(row['review_gap_low'])} to {points(row['review_gap_high'])})."
    ]


def _infinite_sets(audit: Tables, run: Run) -> list[str]:
    count = run.overall(audit)["n_infinite"]
    if not count:
        return []
    if audit._facts.get("kind") == LIMITS.name:
        return [
            f"{count:,.0f} of the limits have no size: they are infinite, or came without the "
            "predictions that their size is measured from."
        ]
    return [f"Infinite sets cover but say nothing, and there are {count:,.0f}."]


def _lowest_class(audit: Tables, run: Run) -> list[str]:
    if not len(audit.by_class):
        return []
    table = run.rows(audit.by_class)
    lowest = np.argmin(table["coverage"])
    row = table.iloc[lowest]
    return [
        f"By true class, coverage is lowest for {group_name(table, lowest)}: "
        f"{row['coverage']:.1%} of {counted(row['n'], 'row')} ({joint_interval(row, run.floor)})."
    ]


def _slices(audit: Tables, run: Run) -> list[str]:
    return [
        f"A search found, and other rows confirmed, that coverage is only {row['coverage']:.1%} "
        f"({joint_interval(row, run.floor)}) in this slice: {label_text(row['rule'])}."
        for _, row in run.rows(audit.slices).head(MOST_NAMED).iterrows()
    ]
