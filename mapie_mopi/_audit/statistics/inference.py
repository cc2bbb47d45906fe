"""Tell under-coverage from the noise of a finite test set."""

import numpy as np
from scipy import stats

from ..._typing import Array

ERROR_RATE = 0.05


def binomial_interval(coverage: Array, n: Array, error: float = ERROR_RATE) -> tuple[Array, Array]:
    """Return the Clopper-Pearson interval. Written with the beta law, it takes fractional n."""
    hits = coverage * n
    misses = (1 - coverage) * n
    low = np.where(hits > 0, stats.beta.ppf(error / 2, hits, misses + 1), 0.0)
    high = np.where(misses > 0, stats.beta.isf(error / 2, hits + 1, misses), 1.0)
    return low, high


def shortfall_p_value(coverage: Array, n: Array, level: float) -> Array:
    """Return the chance of coverage this low or lower, were the true coverage `level`."""
    hits = coverage * n
    misses = (1 - coverage) * n
    return np.where(misses > 0, stats.beta.sf(level, hits + 1, misses), 1.0)


def holm(p_values: Array) -> Array:
    """Adjust p-values for their number. Holm's method holds for groups that overlap."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1.0)


def root_msce(coverage: Array, level: float) -> float:
    """Return the root mean squared coverage error, every group counting equally."""
    return float(np.sqrt(np.mean((coverage - level) ** 2)))


def denoised_root_msce(coverage: Array, n: Array, level: float) -> float:
    """Return the root of an unbiased estimate of the MSCE, or 0 if that is negative.

    A single row says nothing about its own noise, so groups of one are left out.
    """
    coverage = coverage[n >= 2]
    n = n[n >= 2]
    if len(n) == 0:
        return np.nan
    errors = (coverage - level) ** 2 - coverage * (1 - coverage) / (n - 1)
    return float(np.sqrt(max(errors.mean(), 0.0)))
