"""Under-covered slices of X that nobody named: found on some rows, confirmed on the others."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_random_state

from ..._typing import Array
from ..reading.attributes import Attribute
from ..reading.groupings import Grouping
from ..reading.outcomes import Outcome
from ..statistics.disparity import disparity
from ..statistics.inference import ERROR_RATE, binomial_interval
from ..statistics.sampling import Design, Sample
from .beam_search import Rule, best_rule, matching, rule_text
from .conditions import code_column

# Each further rule costs all the others some power, and the reader some attention.
MOST_SLICES = 5
# More rows than this find the same rules more slowly, and serve better to confirm them.
MOST_SEARCH_ROWS = 20_000
_COLUMNS = {
    "rule": str,
    "share": float,
    "n": int,
    "coverage": float,
    "joint_low": float,
    "joint_high": float,
    "mean_size": float,
}


class SliceSearch:
    """One split of the rows, which serves every method. Units are kept whole."""

    def __init__(self, columns: list[Attribute], design: Design, random_state: Any) -> None:
        self._columns = [code_column(*numbered) for numbered in enumerate(columns)]
        self._design = design
        sizes = np.bincount(design.units)
        order = check_random_state(random_state).permutation(len(sizes))
        wanted = min(len(design.units) / 2, MOST_SEARCH_ROWS)
        middles = np.cumsum(sizes[order]) - sizes[order] / 2
        searched = np.isin(design.units, order[middles < wanted])
        self.search_rows = np.flatnonzero(searched)
        self.test_rows = np.flatnonzero(~searched)

    def confirmed(self, outcome: Outcome, floor: float) -> pd.DataFrame:
        """Return the slices shown to be covered below `floor`, and less than the other rows."""
        rules = self._proposed(outcome, floor)
        rest = self.test_rows
        records = []
        for rule in rules:
            rows = matching(rule, self._columns, self.test_rows)
            # A shortfall that all rows share, or that an earlier slice explains, is no finding.
            unexplained = matching(rule, self._columns, rest)
            others = _without(rest, unexplained)
            if len(unexplained) == 0 or len(others) == 0:
                continue
            index = pd.RangeIndex(3)
            sample = Sample(Grouping.of_members(index, [rows, unexplained, others]), self._design)
            coverage = sample.mean(outcome.covered)
            n = sample.effective_rows(outcome.covered)
            error = ERROR_RATE / len(rules)
            low, high = binomial_interval(coverage, n, error)
            stands_out = (
                coverage[1] < coverage[2] and disparity(coverage[1:], n[1:], error)["groups_differ"]
            )
            if high[0] < floor and stands_out:
                weights = self._design.weights
                share = weights[rows].sum() / weights[self.test_rows].sum()
                figures = (coverage[0], low[0], high[0], sample.mean(outcome.size)[0])
                records.append((rule_text(rule), share, len(rows), *figures))
                rest = others
        return slice_table(records)

    def _proposed(self, outcome: Outcome, floor: float) -> list[Rule]:
        """Take the best rule, set its rows aside, and search the rest."""
        rules: list[Rule] = []
        rows = self.search_rows
        missed = ~outcome.covered
        while len(rules) < MOST_SLICES:
            rule = best_rule(self._columns, rows, missed, self._design.weights, 1 - floor)
            if rule is None:
                break
            rules.append(rule)
            rows = _without(rows, matching(rule, self._columns, rows))
        return rules


def slice_table(records: list[tuple[Any, ...]]) -> pd.DataFrame:
    table = pd.DataFrame(records, columns=list(_COLUMNS)).astype(_COLUMNS)
    return table.set_axis(pd.Index(np.arange(len(table)), name="slice"))


def _without(rows: Array, removed: Array) -> Array:
    return np.setdiff1d(rows, removed, assume_unique=True)
