"""The audit as `print` shows it."""

import textwrap
from collections.abc import Iterable

from ..statistics.tables import Tables
from .comparison import comparisons
from .conclusion import cautions, findings
from .sections import (
    Section,
    between_section,
    brief_cells,
    burden_section,
    gap_cells,
    group_section,
    overall_section,
    slice_section,
)
from .views import class_tables, counted, group_tables, percent, runs, shorten, size_word

PRINTED_GROUPS = 20
LINE_WIDTH = 100
# A rule of three conditions fits; a longer label would push the figures off the screen.
CELL_WIDTH = 64


def as_text(audit: Tables) -> str:
    blocks = [f"{heading(audit)}\n{_wrapped(' '.join([standard(audit), *cautions(audit)]))}"]
    for finding in findings(audit):
        verdict = ": ".join(filter(None, [finding.name, finding.verdict.upper()]))
        lines = [_wrapped(f"{verdict}. {finding.headline}")]
        blocks.append("\n".join(lines + [_wrapped(line, "- ") for line in finding.details]))
    blocks += map(_wrapped, comparisons(audit))
    return "\n\n".join([*blocks, *map(_aligned, brief_sections(audit))])


def heading(audit: Tables) -> str:
    return f"Coverage audit of {counted(audit.overall['n'].iloc[0], 'row')}"


def standard(audit: Tables) -> str:
    """Say what the sets are held to."""
    floors = {run.level: run.floor for run in runs(audit)}
    levels = _percents(floors)
    lowest = _percents(floors.values())
    tolerance = f"{100 * audit.tolerance:g} point{'' if audit.tolerance == 0.01 else 's'}"
    text = (
        f"The predicted sets should cover, that is hold, the true value in {levels} of cases. "
        f"With a tolerance of {tolerance}, the lowest coverage accepted is {lowest}."
    )
    if (parity := audit._facts.get("min_size_parity")) is not None:
        text += (
            f" Size parity, the smallest mean {size_word(audit)} of a group over the largest, "
            f"must be at least {parity:g}."
        )
    return text


def brief_sections(audit: Tables) -> list[Section]:
    """Return the tables that a terminal and a notebook show."""
    sections = [overall_section(audit, brief_cells), between_section(audit, gap_cells)]
    if (burden := burden_section(audit)) is not None:
        sections.append(burden)
    if len(audit.slices):
        sections.append(slice_section(audit))
    tables = [*class_tables(audit), *group_tables(audit)]
    return sections + [group_section(audit, table, PRINTED_GROUPS, brief_cells) for table in tables]


def _percents(levels: Iterable[float]) -> str:
    *others, last = map(percent, levels)
    return f"{', '.join(others)} and {last}" if others else last


def _wrapped(text: str, bullet: str = "") -> str:
    indent = " " * len(bullet)
    return textwrap.fill(
        text, LINE_WIDTH, initial_indent=bullet, subsequent_indent=indent, break_on_hyphens=False
    )


def _aligned(section: Section) -> str:
    rows = [[shorten(cell, CELL_WIDTH) for cell in row] for row in (section.header, *section.rows)]
    widths = [max(map(len, column)) for column in zip(*rows)]
    sides = "<" * section.n_labels + ">" * (len(widths) - section.n_labels)
    lines = ["  ".join(f"{c:{s}{w}}" for c, s, w in zip(row, sides, widths)) for row in rows]
    return "\n".join([section.title, *map(str.rstrip, lines)])
