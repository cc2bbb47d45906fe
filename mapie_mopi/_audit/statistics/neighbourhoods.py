"""Coverage near a point: in windows along a column of Z, and in balls of X."""

import contextlib
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_random_state

from ..._data.arrays import read_numbers
from ..._typing import Array
from ..reading.attributes import Attribute
from ..reading.groupings import Grouping
from .inference import binomial_interval
from .sampling import Design, Sample

N_WINDOWS = 50
N_BALLS = 50
FEWEST_ROWS = 30


def local_coverage(column: Attribute, covered: list[Array], design: Design) -> list[pd.DataFrame]:
    """Return, for each array of `covered`, the coverage in a window sliding along the column.

    Windows hold equal numbers of rows, so the curve is as precise in the tails as in the middle.
    """
    rows = np.flatnonzero(np.isfinite(column.values))
    rows = rows[np.argsort(column.values[rows])]
    z = column.values[rows].astype(float)
    width = min(len(z), max(FEWEST_ROWS, round(len(z) ** 0.8 / 2)))
    first = np.linspace(0, len(z) - width, N_WINDOWS).round().astype(int)
    # A window takes all the rows that tie at its ends, or their order would decide its coverage.
    ends = [np.searchsorted(z, z[first]), np.searchsorted(z, z[first + width - 1], side="right")]
    windows = np.unique(np.column_stack(ends), axis=0)
    centres, distinct = np.unique([z[a:b].mean() for a, b in windows], return_index=True)
    index = column.restored(centres).rename(column.name)
    grouping = Grouping.of_members(index, [rows[a:b] for a, b in windows[distinct]])
    sample = Sample(grouping, design)
    tables = []
    for hits in covered:
        coverage = sample.mean(hits)
        low, high = binomial_interval(coverage, sample.effective_rows(hits))
        columns = {"n": grouping.sizes(), "coverage": coverage, "ci_low": low, "ci_high": high}
        tables.append(pd.DataFrame(columns, index=index))
    return tables


def coordinates(columns: list[Attribute]) -> Array | None:
    """Return the columns of X that hold a finite number in every row, if there are any."""
    numbers = []
    for column in columns:
        with contextlib.suppress(ValueError):
            numbers.append(read_numbers(column.values, "X"))
    return np.column_stack(numbers) if numbers else None


def worst_ball_coverage(X: Array, covered: list[Array], weights: Array, random_state: Any) -> Array:
    """Return, for each array of `covered`, the lowest coverage over the same random balls."""
    X = X[:, np.ptp(X, axis=0) > 0]
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    n, d = X.shape
    # The paper's radii. Those for one feature are for U(0, 5), so divide by its deviation.
    bounds = (
        np.array([0.1, 0.25]) * 12**0.5 / 5 if d == 1 else np.array([0.5, 1.5]) * (2 * d) ** 0.5
    )
    rng = check_random_state(random_state)
    hits = np.column_stack(covered)
    fewest = min(n, FEWEST_ROWS)
    worst = np.ones(len(covered))
    for centre, radius in zip(rng.randint(n, size=N_BALLS), rng.uniform(*bounds, size=N_BALLS)):
        distance = np.linalg.norm(X - X[centre], axis=1)
        # A ball around an outlier would hold one row, and report a coverage of 0 or 1.
        radius = max(radius, np.partition(distance, fewest - 1)[fewest - 1])
        inside = distance <= radius
        worst = np.minimum(worst, np.average(hits[inside], axis=0, weights=weights[inside]))
    return worst
