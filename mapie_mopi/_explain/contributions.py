"""The columns' contributions to the sizes of an estimator's sets, infinite ones too."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.containers import chunks
from .._mapie.opening import Opened
from .._typing import Array
from .._warnings import muted, warn
from .mixing import Pool
from .shapley import Game, shapley_values

# Rows in one call of the estimator. MAPIE's jackknife+ holds a number for each of them and each
# conformalization row, and fewer would leave more of the time to the overhead of a call.
_BATCH_ROWS = 4096
# A column is blamed for an infinite set if it has this share of the largest part in making it so.
_LEAST_BLAME = 0.5
_ROUNDING = 1e-12  # of the baseline: the width of an interval wavers so much as its centre moves


@dataclass(frozen=True)
class Contributions:
    """`baseline` (L,) plus the sum of `values` (n, d, L) over the columns gives `sizes` (n, L)."""

    sizes: Array
    baseline: Array
    values: Array
    errors: Array

    def at(self, levels: Array) -> "Contributions":
        """Return the part about the levels at these positions."""
        parts = (self.sizes, self.baseline, self.values, self.errors)
        return Contributions(*(part[..., levels] for part in parts))


def contributions_of(
    opened: Opened, pool: Pool, n_orders: int | None, rng: np.random.Generator
) -> Contributions:
    sizes = _sizes(opened, pool.X)
    pool_sizes = sizes
    if pool.has_background:
        pool_sizes = np.vstack([_background_sizes(opened, pool), sizes])
    background = _finite_rows(pool.background, pool_sizes, opened.levels)
    largest = np.where(np.isinf(pool_sizes), 0, pool_sizes).max(axis=0)
    is_infinite = np.isinf(sizes)
    has_infinite = is_infinite.any()

    def outputs(sizes: Array) -> Array:
        """Return the sizes made finite and, if any row needs it, whether they were infinite."""
        finite = np.where(np.isinf(sizes), largest, sizes)
        return np.hstack([finite, np.isinf(sizes)]) if has_infinite else finite

    def mix(first: Array, second: Array, from_first: Array) -> Array:
        parts = chunks(len(first), _BATCH_ROWS)
        batches = (pool.mixed(first[part], second[part], from_first[part]) for part in parts)
        return outputs(np.vstack([_mixed_sizes(opened, batch) for batch in batches]))

    game = Game(outputs(pool_sizes), pool.codes(), mix)
    values, errors = shapley_values(game, pool.rows, background, n_orders, rng)
    if has_infinite:
        values, blame = np.split(values, 2, axis=2)
        errors, _ = np.split(errors, 2, axis=2)
        is_to_blame = blame >= _LEAST_BLAME * blame.max(axis=1, keepdims=True)
        values[is_to_blame & is_infinite[:, None]] = np.inf
        warn(
            f"{is_infinite.any(axis=1).sum()} of the {len(sizes)} rows of X have an infinite set. "
            "The columns that make it so get an infinite contribution."
        )
    baseline = pool_sizes[background].mean(axis=0)
    values[np.abs(values) < _ROUNDING * baseline] = 0
    return Contributions(sizes, baseline, values, errors)


def _sizes(opened: Opened, X: Any) -> Array:
    sizes = opened.sizes(X)
    if np.isnan(sizes).any():
        raise ValueError(
            f"estimator gave sets whose {opened.kind.size_word} is NaN, which cannot be explained. "
            "Check its predictions on these rows."
        )
    return sizes


def _background_sizes(opened: Opened, pool: Pool) -> Array:
    try:
        return _sizes(opened, pool.take(pool.background))
    except Exception as error:
        error.add_note("This was raised for the rows of background, not for those of X.")
        raise


def _mixed_sizes(opened: Opened, rows: Any) -> Array:
    try:
        # What there is to say of these values has been said of X and of the background.
        with muted():
            return _sizes(opened, rows)
    except Exception as error:
        error.add_note(
            "This was raised for rows that take some columns from a row of X and the others from "
            "a background row, as explain_size needs. If some columns are valid only together, "
            "derive them from one column inside the model."
        )
        raise


def _finite_rows(background: Array, sizes: Array, levels: Array) -> Array:
    """Return the background rows whose sets are finite, without which there is no baseline."""
    is_finite = np.isfinite(sizes[background])
    kept = background[is_finite.all(axis=1)]
    if len(kept) == 0:
        level = levels[is_finite.sum(axis=0).argmin()]
        raise ValueError(
            f"No background row has a finite set at level {level:g}, so there is no size to "
            "compare with. Pass other rows as background, or calibrate on more rows."
        )
    if len(kept) < len(background):
        warn(
            f"{len(background) - len(kept)} of the {len(background)} background rows have an "
            "infinite set, and are left out of the baseline."
        )
    return kept
