"""What was audited, what it is held to, and what a reader must know before trusting a verdict."""

from typing import Any

from ...._data.containers import listing
from ...._sets.kinds import INTERVALS, LABEL_SETS, LIMITS, REGIONS
from ...statistics.tables import Tables
from ..views import counted, label_text, percent, runs, size_word
from .phrases import MOST_NAMED, joined

# No table lists the groups without rows, so more of those are named.
MOST_ABSENT = 20
_WHAT_IS_COVERED = {
    INTERVALS.name: "its predicted set, a range, holds the true value",
    LIMITS.name: "its predicted set, all on one side of a limit, holds the true value",
    LABEL_SETS.name: "its predicted set of labels holds the true one",
    REGIONS.name: "its predicted set, a region, holds the true values",
    None: "its predicted set holds the true value",
}


def heading(audit: Tables) -> str:
    return f"Coverage audit of {counted(audit.overall['n'].iloc[0], 'row')}"


def aim(audit: Tables) -> str:
    """Say what coverage is, and how much of it is needed."""
    floors = {run.level: run.floor for run in runs(audit)}
    return (
        f"A case is covered if {_WHAT_IS_COVERED[audit._facts.get('kind')]}. "
        f"The aim is {joined(map(percent, floors))} of cases, and the line for passing is "
        f"{joined(map(percent, floors.values()))}."
    )


def standard(audit: Tables) -> str:
    """Say all that the sets are held to, for the record."""
    tolerance = f"{100 * audit.tolerance:g} point{'' if audit.tolerance == 0.01 else 's'}"
    text = f"{aim(audit)} That is a tolerance of {tolerance}."
    if (parity := audit._facts.get("min_size_parity")) is not None:
        text += (
            f" Size parity, the smallest mean {size_word(audit)} of a group over the largest, "
            f"must be at least {parity:g}."
        )
    return text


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
    has_weighted_model = any(setup.get("is_weighted") for setup in facts.get("setups") or ())
    if has_weighted_model and not facts["is_weighted"]:
        lines.append(
            "The model was calibrated for a weighted population, but these rows all count alike. "
            "Unless they are a fair draw of that population, audit with sample_weight."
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
