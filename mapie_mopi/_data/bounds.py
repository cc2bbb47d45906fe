"""The range that a target is known to lie in."""

from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from .containers import listing

_OPEN = -np.inf, np.inf


def read_bounds(bounds: Any, y: Array) -> Array | None:
    """Return the lower and upper bounds, (2,) or (2, d) like a row of y, which must obey them."""
    if bounds is None:
        return None
    try:
        low, high = bounds
        sides = [np.broadcast_to(np.array(side, dtype=object), y.shape[1:]) for side in (low, high)]
        both = np.array([np.where(pd.isna(own), end, own) for own, end in zip(sides, _OPEN)], float)
    except (TypeError, ValueError):
        both = np.full(2, np.nan)
    if not (both[0] < both[1]).all():
        raise ValueError(
            f"bounds must be a pair (low, high) with low below high, not {bounds!r}. Use None for "
            "an open side, as in (0, None). For several outputs, a side may list one for each."
        )
    outside = ((y < both[0]) | (y > both[1])).reshape(len(y), -1).any(axis=1)
    if outside.any():
        raise ValueError(
            f"y lies outside bounds={bounds!r} in {outside.sum()} row(s), at position(s) "
            f"{listing(np.flatnonzero(outside), 5)}. Widen the bounds, or mend those rows."
        )
    return both
