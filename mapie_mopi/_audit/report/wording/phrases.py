"""The small pieces that the sentences share."""

from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from ...statistics.tables import Tables
from ..views import Run, label_text, shorten

# A conclusion is read at a glance, so it names this many groups and leaves the rest to the tables.
MOST_NAMED = 3
# What a line is marked with if it matters, but does not enter the verdict.
WARNING = "warning"
DOTS = 'Import these names from mapie_mopi. In a call, "..." stands for your other arguments.'


class _Questions(NamedTuple):
    coverage: str = "Is every group covered?"
    burden: str = "Who pays?"
    steps: str = "What to do next"


QUESTIONS = _Questions()


class Answer(NamedTuple):
    """One line of the first screen. `mark` is a verdict, `WARNING`, or None for a plain fact."""

    mark: str | None
    subject: str
    text: str


class Step(NamedTuple):
    """Something to do. In `call`, the dots stand for the user's other arguments."""

    text: str
    call: str | None = None


def joined(items: Iterable[str]) -> str:
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def run_title(run: Run) -> str:
    """Name a run at the start of a line, where a level alone would read as a coverage."""
    return f"At {run.name}" if run.key == (run.level,) and run.name else run.name


def attribute_names(audit: Tables) -> str:
    """Name what was asked for, as in "race and sex"."""
    names = [shorten(label_text(name), 40) for name in audit.by_column] or ["group"]
    if len(names) > MOST_NAMED + 1:
        names = [*names[:MOST_NAMED], f"{len(names) - MOST_NAMED} more attributes"]
    return joined(names)


def parity_text(row: pd.Series) -> str:
    return (
        f"{row['size_parity']:.2f} ({row['size_parity_low']:.2f} to {row['size_parity_high']:.2f})"
    )
