"""Audits of rows whose coverage a test dictates."""

import numpy as np
from pandas.testing import assert_frame_equal
from scipy import stats

from mapie_mopi import audit_coverage


def intervals_for(covered, width=2.0):
    """Return intervals of this width that hold 0 exactly where `covered`."""
    centre = np.where(covered, 0.0, width)
    return np.column_stack([centre - width / 2, centre + width / 2])


def audit_of(covered, Z, **arguments):
    """Audit at 90%. A dict of arrays gives one method for each."""
    if isinstance(covered, dict):
        sets = {name: intervals_for(hits) for name, hits in covered.items()}
    else:
        sets = intervals_for(covered)
    return audit_coverage(np.zeros(len(Z)), sets, Z, 0.9, **arguments)


def rows_of_counts(*counts):
    """Return coverage and groups 0, 1, ..., given as (covered, rows)."""
    covered = np.concatenate([np.arange(n) < k for k, n in counts])
    return covered, np.repeat(np.arange(len(counts)), [n for _, n in counts])


def audit_of_counts(*counts, **arguments):
    return audit_of(*rows_of_counts(*counts), **arguments)


def most_errors(trials, rate):
    """Return the count of errors that this rate exceeds once in a thousand simulations."""
    return stats.binom.isf(0.001, trials, rate)


def assert_same_tables(found, expected, sampled=False):
    """Compare two audits to rounding; if one is `sampled`, only in what counts every row."""
    tables = [_tables(audit, sampled) for audit in (found, expected)]
    assert list(tables[0]) == list(tables[1])
    for name, table in tables[0].items():
        assert_frame_equal(table, tables[1][name], rtol=1e-8, atol=1e-8, obj=str(name))


def _tables(audit, sampled):
    names = ["by_group", "overall", "by_class", "by_group_and_class", "size_change", "summary"]
    tables = {name: getattr(audit, name) for name in names}
    tables |= {("by_column", name): table for name, table in audit.by_column.items()}
    if sampled:
        estimated = ["median_size", "worst_ball_coverage"]
        return tables | {"summary": audit.summary.drop(columns=estimated, errors="ignore")}
    curves = {("local_coverage", name): table for name, table in audit.local_coverage.items()}
    return tables | curves | {"slices": audit.slices}


def prose(audit):
    return " ".join(str(audit).split())
