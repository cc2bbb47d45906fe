"""Whether groups differ: the gap between their miss rates and the ratio, with intervals.

Every pair of groups gets Newcombe's interval for a difference, built on exact binomial limits, with
Bonferroni's correction for the pairs. All hold at once, so their extremes bound the largest gap,
whichever two groups turn out to make it. The ratio is the same on the log scale.
"""

from typing import Any

import numpy as np

from ..._typing import Array
from .inference import ERROR_RATE, binomial_interval


def disparity(coverage: Array, n: Array, error: float = ERROR_RATE) -> dict[str, Any]:
    """Return the summary's columns on how far the groups differ."""
    miss = 1 - coverage
    ratio = miss.min() / miss.max() if miss.max() > 0 else 1.0
    gap_low, gap_high = gap_bounds(miss, n, error)
    log_low = log_high = 0.0
    if len(n) > 1:
        low, high = binomial_interval(miss, n, pair_error(error, len(n)))
        with np.errstate(divide="ignore"):
            # No miss at all is centred on half a miss, which has a logarithm.
            logs = np.log([np.where(miss > 0, miss, np.minimum(0.5 / n, high)), low, high])
        log_low, log_high = range_bounds(*logs)
    # The two scales can disagree by a hair. A difference is claimed only if both show it.
    differ = bool(gap_low > 0 and log_low > 0)
    return {
        "groups_differ": differ,
        "gap_low": gap_low if differ else 0.0,
        "gap_high": gap_high,
        "miss_ratio": ratio,
        "miss_ratio_low": np.exp(-log_high),
        "miss_ratio_high": np.exp(-log_low) if differ else 1.0,
    }


def gap_bounds(rates: Array, n: Array, error: float) -> tuple[float, float]:
    """Return an interval for the highest rate of a group minus the lowest."""
    if len(n) == 1:
        return 0.0, 0.0
    low, high = range_bounds(rates, *binomial_interval(rates, n, pair_error(error, len(n))))
    return max(low, 0.0), min(high, 1.0)


def pair_error(error: float, n_groups: int) -> float:
    """Share an error rate among all pairs of groups."""
    return error / (n_groups * (n_groups - 1) / 2)


def range_bounds(centre: Array, low: Array, high: Array) -> tuple[float, float]:
    """Bound the largest difference between two of the quantities that these intervals are for."""
    below = centre - low
    above = high - centre
    return _largest_end(centre, below, above, -1), _largest_end(centre, above, below, 1)


def _largest_end(centre: Array, first: Array, second: Array, side: int) -> float:
    """Return the most that centre[i] - centre[j] + side * hypot(first[i], second[j]) can be."""
    i = _contenders(centre, side * first)[:, None]
    j = _contenders(-centre, side * second)
    ends = centre[i] - centre[j] + side * np.hypot(first[i], second[j])
    return float(ends[i != j].max())


def _contenders(x: Array, y: Array) -> Array:
    """Return the points on the two outer fronts of large x and large y.

    Only they can make the best pair, so thousands of groups need not be paired off. The second
    front stands in where a point of the first would be paired with itself.
    """
    rest = np.lexsort((-y, -x))
    fronts: list[Array] = []
    while len(rest) and len(fronts) < 2:
        leads = np.append(True, y[rest][1:] > np.maximum.accumulate(y[rest])[:-1])
        fronts.append(rest[leads])
        rest = rest[~leads]
    return np.concatenate(fronts)
