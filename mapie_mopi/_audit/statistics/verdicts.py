"""Pass, fail or unclear, from intervals that hold for a whole family of groups at once.

A verdict is wrong only if its interval misses the true coverage, and on one given side. So in a
family whose intervals all hold with probability 95%, some verdict is wrong at most 2.5% of the
time. An audit has two families, the groups and the classes, which makes 5%.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from scipy.special import betainc

from ..._typing import Array
from .inference import ERROR_RATE, binomial_interval

PASS = "pass"
FAIL = "fail"
UNCLEAR = "unclear"
# Coverage that more rows than this cannot tell from the floor lies on it.
_MOST_ROWS = 1e10
# Halving the range of log n this often finds the number of rows to one part in a billion.
_BISECTIONS = 36


def floor_of(level: float, tolerance: float) -> float:
    """Return the lowest coverage that is accepted."""
    return max(round(level - tolerance, 12), 0.0)


def judged(family: Sequence[pd.DataFrame], floor: float) -> list[pd.DataFrame]:
    """Add the verdicts to tables whose groups form one family, with Bonferroni's correction."""
    error = ERROR_RATE / sum(map(len, family))
    return [table.assign(**_verdict_columns(table, floor, error)) for table in family]


def verdict_of(low: Array, high: Array, floor: float) -> Array:
    """Tell on which side of the lowest value accepted each interval lies."""
    return np.select([high < floor, low >= floor], [FAIL, PASS], UNCLEAR)


def worst_verdict(verdicts: Iterable[str]) -> str:
    return min(verdicts, key=[FAIL, UNCLEAR, PASS].index)


def audit_verdict(must_pass: Sequence[pd.DataFrame], must_not_fail: Sequence[pd.DataFrame]) -> str:
    """Return the verdict on one method at one level."""
    if any((table["verdict"] == FAIL).any() for table in (*must_pass, *must_not_fail)):
        return FAIL
    return PASS if all((table["verdict"] == PASS).all() for table in must_pass) else UNCLEAR


def _verdict_columns(table: pd.DataFrame, floor: float, error: float) -> dict[str, Array]:
    coverage = table["coverage"].to_numpy()
    n = table["n_effective"].to_numpy()
    low, high = binomial_interval(coverage, n, error)
    growth = _growth_to_settle(coverage, n, verdict_of(low, high, floor) == UNCLEAR, floor, error)
    if "share_coverage" in table:
        # The second estimate rests on the opposite assumption. It can withhold a pass, but it
        # mixes the groups, so it cannot fail one.
        second = table["share_coverage"].to_numpy()
        second_n = table["share_n_effective"].to_numpy()
        second_low, _ = binomial_interval(second, second_n, error)
        withholds = (second_low < floor) & (coverage > floor)
        second_growth = _growth_to_settle(second, second_n, withholds, floor, error)
        second_growth[withholds & (second <= floor)] = np.inf
        growth = np.maximum(growth, second_growth)
        low = np.minimum(low, second_low)
    return {
        "verdict": verdict_of(low, high, floor),
        "joint_low": low,
        "joint_high": high,
        "rows_needed": np.ceil(growth * table["n"].to_numpy()),
    }


def _growth_to_settle(
    coverage: Array, n: Array, unclear: Array, floor: float, error: float
) -> Array:
    """Return by what factor the rows of each unclear group must grow, and 0 for the others."""
    growth = np.zeros(len(n))
    growth[unclear] = _enough_rows(coverage[unclear], n[unclear], floor, error) / n[unclear]
    return growth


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
