"""The audit as HTML: a fragment for notebooks, and a report that needs no other file."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ..statistics.tables import Tables
from ..statistics.verdicts import FAIL, UNCLEAR
from . import terms
from .comparison import comparisons
from .conclusion import cautions, findings
from .markup import (
    PAGE_STYLE,
    SHARED_STYLE,
    chart,
    definitions,
    element,
    finding_box,
    paragraphs,
    table,
)
from .sections import (
    Cells,
    between_section,
    further_cells,
    gap_cells,
    group_section,
    miss_cells,
    overall_section,
    size_cells,
    slice_section,
    verdict_cells,
)
from .text import brief_sections, heading, standard
from .views import class_tables, counted, group_tables, has_design, label_text

PAGE_GROUPS = 500


def as_fragment(audit: Tables) -> str:
    """Return the conclusion and the main tables, for a notebook."""
    body = [element("h3", heading(audit)), _conclusion(audit), *map(table, brief_sections(audit))]
    # These classes stop a notebook from typesetting the text between two "$".
    return (
        f"<style>{SHARED_STYLE}</style>"
        f'<div class="mopi-audit tex2jax_ignore mathjax_ignore">{"".join(body)}</div>'
    )


def as_page(audit: Tables, title: Any, notes: Any) -> str:
    """Return a whole document, with its charts inline."""
    if not isinstance(title, str):
        raise TypeError(f"title is {type(title).__name__}. Pass text, and put the rest in notes.")
    date = audit._facts.get("date", "Date not recorded")
    lead = _deciding_table(audit)
    body = [
        element("h1", title),
        element("p", f"{heading(audit)}. {date}.", "dateline"),
        element("h2", "Conclusion"),
        _conclusion(audit),
        chart(audit, lead, "coverage", terms.CHART),
        *_notes(notes),
        *_questions(audit, lead),
        *_further(audit),
        *_part("About this audit", terms.SCOPE, definitions(_about(audit))),
        f'<div class="signature">{paragraphs(["Reviewed by", "Date", "Signature"])}</div>',
    ]
    return "\n".join(
        [
            '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"{element('title', title)}<style>{SHARED_STYLE}{PAGE_STYLE}</style></head>",
            '<body class="mopi-audit">',
            *body,
            "</body></html>\n",
        ]
    )


def _conclusion(audit: Tables) -> str:
    opening = element("p", " ".join([standard(audit), *cautions(audit)]))
    return opening + "".join(map(finding_box, findings(audit))) + paragraphs(comparisons(audit))


def _deciding_table(audit: Tables) -> pd.DataFrame:
    """Return the simplest table that shows why the audit does not pass, or else `by_group`."""
    tables = [*group_tables(audit), *class_tables(audit)[:1]]
    for verdict, candidates in ((FAIL, tables + class_tables(audit)[1:]), (UNCLEAR, tables)):
        for candidate in candidates:
            if (candidate["verdict"] == verdict).any():
                return candidate
    return audit.by_group


def _notes(notes: Any) -> list[str]:
    if notes is not None and not isinstance(notes, Mapping | str):
        raise TypeError(
            f"notes is {type(notes).__name__}. Pass text, or a dict such as "
            "{'Target': 'yearly cost, EUR'}."
        )
    if not notes:
        return []
    text = paragraphs(notes.splitlines()) if isinstance(notes, str) else definitions(notes)
    return [element("h2", "Notes"), text]


def _part(title: str, explanation: str, *content: str) -> list[str]:
    return [element("h2", title), element("p", explanation, "terms"), *content]


def _tables(audit: Tables, figures: list[pd.DataFrame], cells: Cells) -> list[str]:
    return [table(group_section(audit, own, PAGE_GROUPS, cells)) for own in figures]


def _questions(audit: Tables, lead: pd.DataFrame) -> list[str]:
    groups = group_tables(audit)
    by_group = []
    for own in groups:
        by_group += [] if own is lead else [chart(audit, own, "coverage")]
        by_group += _tables(audit, [own], verdict_cells)
    return [
        *_part(
            "1. Is overall coverage at the level?",
            terms.COVERAGE + (terms.EFFECTIVE_ROWS if has_design(audit) else ""),
            table(overall_section(audit, verdict_cells)),
        ),
        *_part("2. Do the groups differ?", terms.GAPS, table(between_section(audit, gap_cells))),
        element("p", terms.GROUPS + ("" if audit.by_column else terms.SHARES), "terms"),
        *by_group,
        *_part(
            "3. Who pays in size?",
            terms.SIZES,
            chart(audit, audit.by_group, "size"),
            *_tables(audit, [*groups[:-1], _with_change(audit)], size_cells),
        ),
    ]


def _with_change(audit: Tables) -> pd.DataFrame:
    columns = {name: values.to_numpy() for name, values in audit.size_change.items() if len(values)}
    return audit.by_group.assign(**columns)


def _further(audit: Tables) -> list[str]:
    parts = []
    if classes := class_tables(audit):
        parts += _part("By true class", terms.CLASSES, *_tables(audit, classes, verdict_cells))
    if "interval_score" in audit.overall:
        tables = _tables(audit, group_tables(audit), miss_cells)
        overall = table(overall_section(audit, miss_cells))
        parts += _part("Where the misses fall", terms.MISSES, overall, *tables)
    if searched := audit._facts.get("search_rows"):
        found = table(slice_section(audit)) if len(audit.slices) else element("p", terms.NO_SLICE)
        parts += _part("Slices that nobody named", terms.SLICES.format(*searched), found)
    for name, curve in audit.local_coverage.items():
        parts += _part(f"Along {label_text(name)}", terms.LOCAL, chart(audit, curve, "local"))
    ball = terms.BALL if "worst_ball_coverage" in audit.summary else ""
    further = table(between_section(audit, further_cells))
    return parts + _part("Further figures", terms.FURTHER + ball, further)


def _about(audit: Tables) -> dict[str, str]:
    facts = audit._facts
    index = audit.overall.index
    rows = counted(audit.overall["n"].iloc[0], "row")
    if facts.get("n_units"):
        rows += f", in {counted(facts['n_units'], 'independent cluster')}"
    if facts.get("is_weighted"):
        rows += ", with survey weights"
    if facts.get("n_weightless"):
        rows += f"; {facts['n_weightless']:,} more had a weight of 0"
    about = {"Audited on": facts.get("date", "Not recorded"), "Audited rows": rows}
    about["Standard"] = standard(audit)
    methods = [f" ({label_text(m)})" for m in index.unique(0)] if index.nlevels > 1 else [""]
    models = facts.get("models", [])
    for method, model in zip(methods, models):
        about |= {term + method: text for term, text in model.items()}
    if not any(models):
        about["Model and promise"] = "Not known: the audit was given the predictions alone."
    if not facts.get("search_rows"):
        about["Search for slices"] = "Not run: the audit had no table of features."
    if zones := facts.get("zones"):
        about["Time zones"] = "; ".join(f"{name}: {zone}" for name, zone in zones.items())
    versions = (f"{name} {version}" for name, version in facts.get("versions", {}).items())
    return about | {"Versions": ", ".join(versions) or "Not recorded"}
