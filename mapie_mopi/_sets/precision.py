"""Compare targets with bounds in the precision that both are known to.

In single precision 4.3 is 4.3000002. A target stored so lies at a bound of 4.3, not above it.
"""

from typing import Any

import numpy as np

from .._data.arrays import as_array
from .._typing import Array


def precision_of(*arrays: Any) -> type[np.floating]:
    """Return single precision if any of the arrays is stored in it, and else double."""
    # A tensor is widened on its way to NumPy, so its type is read first.
    types = [data.dtype if hasattr(data, "detach") else as_array(data).dtype for data in arrays]
    is_single = any(str(dtype).endswith("float32") for dtype in types)
    return np.float32 if is_single else np.float64


def sides(
    target: Array, low: Array, high: Array, precision: type[np.floating]
) -> tuple[Array, Array]:
    """Tell where the target is below `low`, and where it is above `high`."""
    with np.errstate(over="ignore"):
        target, low, high = (part.astype(precision, copy=False) for part in (target, low, high))
    return target < low, target > high


def in_boxes(Y: Array, boxes: Array, precision: type[np.floating]) -> Array:
    """Tell whether each row of Y (m, d) lies in its boxes (m, d, 2, L). Returns (m, L)."""
    below, above = sides(Y[..., None], boxes[:, :, 0], boxes[:, :, 1], precision)
    return np.asarray(~(below | above).any(axis=1))
