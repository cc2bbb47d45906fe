"""Who pays in size: each group's mean, over everyone's and over another method's."""

import numpy as np
import pandas as pd
from scipy import stats

from ..._typing import Array
from .inference import ERROR_RATE
from .sums import BASELINE, SIZE, SIZE_OF_ALL, Sums


def size_bounds(sums: Sums) -> dict[str, Array]:
    """Return an interval for each group's mean size."""
    low, high = _interval(sums.mean(SIZE), sums.product(SIZE, SIZE), sums.n_units)
    return {"size_low": low, "size_high": high}


def relative_size(sums: Sums, everyone: Sums) -> dict[str, Array]:
    """Return each group's mean size over that of all rows, with intervals that hold jointly."""
    of_group = sums.product(SIZE, SIZE)
    common = everyone.product(SIZE, SIZE)
    variance = of_group - 2 * sums.product(SIZE, SIZE_OF_ALL) + common
    ratio = size_ratio(sums.mean(SIZE), everyone.mean(SIZE))
    low, high = _interval(ratio, variance.clip(min=0), sums.n_units, ERROR_RATE / len(ratio))
    return {"relative_size": ratio, "relative_size_low": low, "relative_size_high": high}


def size_change(sums: Sums) -> pd.DataFrame:
    """Return how much each group's mean size grew, with an interval that pairs the rows."""
    of_method = sums.product(SIZE, SIZE)
    baseline = sums.product(BASELINE, BASELINE)
    variance = of_method - 2 * sums.product(SIZE, BASELINE) + baseline
    ratio = size_ratio(sums.mean(SIZE), sums.mean(BASELINE))
    low, high = _interval(ratio, variance.clip(min=0), sums.n_units)
    ratios = {"change": ratio, "change_low": low, "change_high": high}
    return pd.DataFrame(ratios, index=sums.index) - 1


def size_ratio(size: Array, reference: Array) -> Array:
    """Divide, taking equal sizes to have a ratio of 1 even where they are 0 or infinite."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(size == reference, 1.0, size / reference)


def log_reach(log_variance: Array, n_units: Array, error: float) -> Array:
    """Return how far Student's interval reaches on the log scale. Sizes are positive and skewed."""
    known = n_units > 1.5  # One unit says nothing about its noise.
    units = np.where(known, n_units, 2)
    reach = stats.t.isf(error / 2, units - 1) * np.sqrt(log_variance * units / (units - 1))
    return np.where(known, reach, np.inf)


def _interval(
    estimate: Array, log_variance: Array, n_units: Array, error: float = ERROR_RATE
) -> tuple[Array, Array]:
    reach = log_reach(log_variance, n_units, error)
    with np.errstate(over="ignore"):
        factor = np.exp(reach)
    known = np.isfinite(factor)
    factor = np.where(known, factor, 1)
    with np.errstate(over="ignore"):
        return np.where(known, estimate / factor, 0.0), np.where(known, estimate * factor, np.inf)
