"""Means by group and their noise, when rows have weights or are not independent.

Noise is measured by linearization over independent *units*: the user's `groups`, or else the rows.
For coverage it is then restated as an effective number of rows, as Korn and Graubard do for survey
proportions, so that every interval and test is a binomial one.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._data.arrays import read_vector
from ..._typing import Array
from ..reading.groupings import Grouping

# A few units cannot show how alike their rows are, least of all when whole units are missed but
# rarely. So this many are taken to be at their worst, with all rows covered or missed together.
# Fewer let wrong passes exceed their rate (tests/audit/test_audit_sampling.py); more cost power.
WORST_CASE_UNITS = 3


@dataclass(frozen=True)
class Design:
    """How the rows were drawn: the weight of each, and the number of its independent unit."""

    weights: Array
    units: Array

    @property
    def n_units(self) -> int:
        return int(self.units.max()) + 1

    @property
    def is_simple(self) -> bool:
        return np.ptp(self.weights) == 0 and self.n_units == len(self.units)

    def take(self, rows: Array) -> "Design":
        return Design(self.weights[rows], pd.factorize(self.units[rows])[0])


def read_design(n_rows: int, sample_weight: Any, clusters: Array | None) -> Design:
    """`clusters` numbers the rows' units from 0, and is None if each row is one."""
    weights = np.ones(n_rows)
    if sample_weight is not None:
        weights = read_vector(sample_weight, "sample_weight")
        if weights.min() < 0 or weights.max() == 0:
            raise ValueError(
                f"sample_weight runs from {weights.min():g} to {weights.max():g}. Pass weights of "
                "which none is negative and some are positive."
            )
    units = np.arange(n_rows) if clusters is None else clusters
    return Design(weights / weights.max(), units)


class Sample:
    """The rows of each group, under a design.

    Results have one entry per group, or per *cell*: the rows that a group and a unit share. Cells
    are in the order of their units if the one group holds all rows.
    """

    def __init__(self, grouping: Grouping, design: Design) -> None:
        self.grouping = grouping
        self._is_simple = design.is_simple
        # Most groupings hold each row once and in order, and copying them is much of the time.
        is_in_order = np.array_equal(grouping.rows, np.arange(len(design.units)))
        self._rows = slice(None) if is_in_order else grouping.rows
        self._weights = design.weights[self._rows]
        if grouping.shares is not None:
            self._weights = self._weights * grouping.shares
        self.totals = grouping.total(self._weights)
        self._parts = self._weights / self.totals[grouping.codes]
        self._cells: Array | None = None
        self._cell_groups = grouping.codes
        self.cell_units = design.units[self._rows]
        if (n_units := design.n_units) < len(design.units):
            keys = grouping.codes * n_units + self.cell_units
            cells, self._cells = np.unique(keys, return_inverse=True)
            self._cell_groups, self.cell_units = np.divmod(cells, n_units)
        self.unit_shares = self._by_cell(self._parts)

    def total(self, values: Array) -> Array:
        return self.grouping.total(self._weights * values[self._rows])

    def mean(self, values: Array) -> Array:
        return self.total(values) / self.totals

    def log_influence(self, values: Array) -> Array:
        """Return how far each cell moves the log of its group's mean; 0 if that is 0 or inf."""
        mean = self.mean(values)
        usable = (np.isfinite(mean) & (mean > 0))[self.grouping.codes]
        influence = mean[self.grouping.codes]
        np.divide(values[self._rows], influence, out=influence, where=usable)
        influence[~usable] = 1
        influence -= 1
        influence *= self._parts
        return self._by_cell(influence)

    def product(self, first: Array, second: Array) -> Array:
        """Sum the product of two figures of each cell, by group."""
        return np.bincount(self._cell_groups, first * second, minlength=len(self.totals))

    def pairs(self, covered: Array) -> Array:
        """Return the weight of three kinds of pairs of rows within units, (3, n_groups).

        They are a row with itself, a missed row with a mate, and a missed row with a covered mate.
        """
        alone = self.grouping.total(self._parts**2)
        if self._cells is None:
            return np.stack([alone, 0 * alone, 0 * alone])
        missed = self._parts * ~covered[self._rows]
        misses = self._by_cell(missed)
        itself = self._by_cell(missed**2)
        mates = np.bincount(self._cell_groups, misses * self.unit_shares - itself, len(alone))
        return np.stack([alone, mates, self.product(misses, self.unit_shares - misses)])

    def effective_rows(self, covered: Array) -> Array:
        """Return how many independent rows of equal weight would measure coverage as well."""
        if self._is_simple:
            return self.grouping.sizes().astype(float)
        influence = self.log_influence(covered)
        shares = self.unit_shares
        variance = self.product(influence, influence)
        n_units = 1 / self.product(shares, shares)
        return effective_rows(self.mean(covered), variance, n_units, self.pairs(covered))

    def _by_cell(self, memberships: Array) -> Array:
        return memberships if self._cells is None else np.bincount(self._cells, memberships)


def effective_rows(coverage: Array, log_variance: Array, n_units: Array, pairs: Array) -> Array:
    """Restate the variance of the log of each coverage as a number of independent rows."""
    # Each of `best`, `worst`, `measured` and `modelled` is a variance, over that of one row.
    (best, mates, covered_mates) = pairs
    worst = 1 / n_units
    measured = np.divide(
        log_variance * coverage,
        1 - coverage,
        out=worst.copy(),
        where=(coverage > 0) & (coverage < 1),
    )
    # When the large units happen to be covered, `measured` is too small just as coverage is too
    # high. How often a missed row's mates are missed then still shows how alike they are.
    expected = mates * coverage
    apart = np.divide(covered_mates, expected, out=np.zeros(len(mates)), where=expected > 0)
    modelled = best + (worst - best) * (1 - apart).clip(0, 1)
    cautious = np.maximum(measured, modelled) + (worst - best) * WORST_CASE_UNITS / n_units
    return 1 / np.minimum(cautious, np.maximum(measured, worst))
