"""How unevenly the groups bear the sets: the parity of their sizes, and their rates of review.

Each pair of groups gets an interval, with Bonferroni's correction, as in `disparity.py`.
"""

from typing import Any

import numpy as np

from ..._typing import Array
from ..reading.outcomes import REVIEW_RATE
from .disparity import gap_bounds, pair_error, range_bounds
from .inference import binomial_interval
from .sizes import log_reach, size_ratio
from .sums import SETTLED, SIZE, Sums

# A small group's sets may all have one size by chance, most of all sets of labels. Up to this many
# units, its sizes are taken to vary at least as they do within the average group.
FEW_UNITS = 30
# Sizes of 0 and of infinity are moved this far in, so that they have a logarithm.
_EXTREME_SIZES = (1e-300, 1e300)


def parity_of(sizes: Array) -> float:
    """Return the smallest of the groups' mean sizes over the largest."""
    return float(size_ratio(sizes.min(), sizes.max()))


def review_bounds(sums: Sums, is_simple: bool) -> dict[str, Array]:
    """Return an interval for each group's review rate, if the sets have one."""
    if REVIEW_RATE not in sums.totals:
        return {}
    low, high = binomial_interval(sums.mean(REVIEW_RATE), sums.effective_rows(SETTLED, is_simple))
    return {"review_rate_low": low, "review_rate_high": high}


def burden_row(sums: Sums, everyone: Sums, is_simple: bool, error: float) -> dict[str, Any]:
    """Return the summary's columns on burden, for the groups of `sums`."""
    row = _size_parity(sums, error)
    if REVIEW_RATE not in sums.totals:
        return row
    rates = sums.mean(REVIEW_RATE)
    n = sums.effective_rows(SETTLED, is_simple) / sums.contrast_factor(SETTLED)
    low, high = gap_bounds(rates, n, error)
    return row | {
        REVIEW_RATE: everyone.mean(REVIEW_RATE).item(),
        "review_gap": np.ptp(rates),
        "review_gap_low": low,
        "review_gap_high": high,
    }


def _size_parity(sums: Sums, error: float) -> dict[str, Any]:
    sizes = sums.mean(SIZE)
    parity = parity_of(sizes)
    low = high = parity
    if len(sizes) > 1:
        variance = _cautious_variance(sums) * sums.contrast_factor(SIZE)
        reach = log_reach(variance, sums.n_units, pair_error(error, len(sizes)))
        logs = np.log(sizes.clip(*_EXTREME_SIZES))
        least, most = range_bounds(logs, logs - reach, logs + reach)
        low = min(np.exp(-most), parity)
        high = max(np.exp(-max(least, 0.0)), parity)
    return {"size_parity": parity, "size_parity_low": low, "size_parity_high": high}


def _cautious_variance(sums: Sums) -> Array:
    """Return the variance of the log of each group's mean size."""
    variance = sums.product(SIZE, SIZE)
    n_units = sums.n_units
    of_one_unit = np.average(variance * n_units, weights=n_units)
    trust_in_average = np.minimum(FEW_UNITS / n_units, 1)
    return np.maximum(variance, trust_in_average * of_one_unit / n_units)
