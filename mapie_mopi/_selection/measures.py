"""One number for how large the sets are, or how unevenly they cover or burden the groups."""

import numpy as np

from .._audit.reading.attributes import Attribute
from .._audit.reading.bins import bins_by_column, with_quantities
from .._audit.reading.groupings import Grouping, by_column
from .._audit.reading.outcomes import REVIEW_RATE, Outcome
from .._audit.statistics.burden import parity_of
from .._audit.statistics.sampling import Design, Sample
from .._typing import Array


def groupings_of(columns: list[Attribute]) -> list[Grouping]:
    """Return the audit's groups for each column alone.

    Columns are not crossed: the calibrator does not cross them either, and a fold has few rows.
    """
    columns = with_quantities(columns, None)
    bins = bins_by_column(columns, None)
    return [by_column(column, bins) for column in columns]


def mean(values: Array, design: Design) -> float:
    return float(np.average(values, weights=design.weights))


def worst_coverage(outcome: Outcome, groupings: list[Grouping], design: Design) -> float:
    return float(
        min(Sample(grouping, design).mean(outcome.covered).min() for grouping in groupings)
    )


def size_parity(outcome: Outcome, groupings: list[Grouping], design: Design) -> float:
    """Return the lowest parity of any grouping."""
    return min(parity_of(Sample(grouping, design).mean(outcome.size)) for grouping in groupings)


def review_gap(outcome: Outcome, groupings: list[Grouping], design: Design) -> float:
    """Return the largest gap of any grouping."""
    flags = outcome.extras[REVIEW_RATE]
    return float(max(np.ptp(Sample(grouping, design).mean(flags)) for grouping in groupings))


def imbalance(outcome: Outcome, groupings: list[Grouping], design: Design) -> float:
    """Return the root mean square distance of a row's group's coverage from that of all rows."""
    variances = [_variance(Sample(grouping, design), outcome.covered) for grouping in groupings]
    return float(np.sqrt(np.mean(variances).clip(min=0)))


def _variance(sample: Sample, covered: Array) -> float:
    """Estimate the variance of the groups' true coverage. Less the noise, it may be negative."""
    coverage = sample.mean(covered)
    n = sample.effective_rows(covered)
    share = sample.totals / sample.totals.sum()
    overall = share @ coverage
    # A single row cannot show its own noise, so it is given that of all rows.
    noise = np.where(n >= 2, coverage * (1 - coverage), overall * (1 - overall)) / (n - 1).clip(1)
    return float(share @ ((coverage - overall) ** 2 - (1 - share) * noise))
