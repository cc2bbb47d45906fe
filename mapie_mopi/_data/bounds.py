"""The range that a target is known to lie in."""

from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from .containers import listing

OPEN = -np.inf, np.inf


def read_bounds(bounds: Any, y: Array) -> Array | None:
    """Return the lower and upper bounds, (2,) or (2, d) like a row of y, which must obey them.

    In single precision 4.3 is 4.3000002. If y holds a bound in such a form, that is the bound.
    """
    if bounds is None:
        return None
    try:
        low, high = bounds
        both = np.array([_side(low, OPEN[0], y), _side(high, OPEN[1], y)], float)
    except (TypeError, ValueError):
        both = np.full(2, np.nan)
    if not (both[0] < both[1]).all():
        raise ValueError(
            f"bounds must be a pair (low, high) with low below high, not {bounds!r}. Use None for "
            "an open side, as in (0, None). For several outputs, a side may list one for each."
        )
    is_outside = (y < both[0]) | (y > both[1])
    if not is_outside.any():
        return both
    is_outside &= ~_is_rounded_bound(y, both)
    if len(rows := np.flatnonzero(is_outside.reshape(len(y), -1).any(axis=1))):
        raise ValueError(
            f"y lies outside bounds={bounds!r} in {len(rows)} row(s), at position(s) "
            f"{listing(rows, 5)}. Widen the bounds, or mend those rows."
        )
    return np.array([np.minimum(both[0], y.min(axis=0)), np.maximum(both[1], y.max(axis=0))])


def within(bounds: Array | None, y: Array) -> Array:
    """Return a y that obeys bounds which were read before, with any rounding at them undone."""
    if bounds is None:
        return y
    read_bounds(tuple(np.where(np.isinf(bounds), np.array(None), bounds).tolist()), y)
    return y.clip(*bounds)


def _side(side: Any, end: float, y: Array) -> Array:
    values = np.broadcast_to(np.array(side, dtype=object), y.shape[1:])
    return np.where(pd.isna(values), end, values)


def _is_rounded_bound(y: Array, bounds: Array) -> Array:
    with np.errstate(over="ignore"):
        low, high = bounds.astype(np.float32)
    return (y == low) | (y == high)
