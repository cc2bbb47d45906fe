"""Pass, fail or unclear, from intervals that hold for a whole family of groups at once.

A verdict is wrong only if its interval misses the true coverage, and on one given side. So in a
family whose intervals all hold with probability 95%, some verdict is wrong at most 2.5% of the
time. An audit has two families, the groups and the classes, which makes 5%.
"""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betainc

from ..._typing import Array
from .inference import ERROR_RATE, binomial_interval

PASS = "pass"
FAIL = "fail"
UNCLEAR = "unclear"
DEFAULT_TOLERANCE = 0.02
# Coverage that more rows than this cannot tell from the floor lies on it.
_MOST_ROWS = 1e10
# Halving the range of log n this often finds the number of rows to one part in a billion.
_BISECTIONS = 36


def read_tolerance(tolerance: Any) -> float:
    is_number = isinstance(tolerance, Real) and not isinstance(tolerance, bool)
    if not is_number or not 0 <= tolerance < 1:
        raise ValueError(
            f"tolerance must be a number from 0 to below 1, not {tolerance!r}. To accept coverage "
            "2 points below the level, pass 0.02."
        )
    return float(str(tolerance))  # Through str, so that a float32 0.02 is read as 0.02.


def floor_of(level: float, tolerance: float) -> float:
    """Return the lowest coverage that is accepted."""
    return max(round(level - tolerance, 12), 0.0)


def judged(family: Sequence[pd.DataFrame], floor: float) -> list[pd.DataFrame]:
    """Add the verdicts to tables whose groups form one family, with Bonferroni's correction."""
    error = ERROR_RATE / sum(map(len, family))
    tables = []
    for table in family:
        coverage = table["coverage"].to_numpy()
        n = table["n_effective"].to_numpy()
        low, high = binomial_interval(coverage, n, error)
        verdict = np.select([high < floor, low >= floor], [FAIL, PASS], UNCLEAR)
        needed = np.zeros(len(table))
        unclear = verdict == UNCLEAR
        enough = _enough_rows(coverage[unclear], n[unclear], floor, error)
        needed[unclear] = np.ceil(enough * (table["n"].to_numpy() / n)[unclear])
        columns = {"verdict": verdict, "joint_low": low, "joint_high": high, "rows_needed": needed}
        tables.append(table.assign(**columns))
    return tables


def audit_verdict(must_pass: Sequence[pd.DataFrame], must_not_fail: Sequence[pd.DataFrame]) -> str:
    """Return the verdict on one method at one level."""
    if any((table["verdict"] == FAIL).any() for table in (*must_pass, *must_not_fail)):
        return FAIL
    return PASS if all((table["verdict"] == PASS).all() for table in must_pass) else UNCLEAR


def _enough_rows(coverage: Array, n: Array, floor: float, error: float) -> Array:
    """Return the fewest rows whose interval would clear the floor, at the same coverage."""
    # A pass is a fail of the misses, so one tail probability serves both.
    rate = np.where(coverage > floor, 1 - coverage, coverage)
    limit = np.where(coverage > floor, 1 - floor, floor)

    def settles(rows: Array) -> Array:
        return betainc((1 - rate) * rows, rate * rows + 1, 1 - limit) < error / 2

    low = n
    high = np.full(len(n), _MOST_ROWS)
    possible = settles(high)
    for _ in range(_BISECTIONS):
        middle = np.sqrt(low * high)
        settled = settles(middle)
        low = np.where(settled, low, middle)
        high = np.where(settled, middle, high)
    return np.where(possible, high, np.inf)
