"""The score for ordered labels, whose sets have no holes."""

from typing import Any

import numpy as np
import pandas as pd

from .._data.containers import listing
from .._typing import Array

ORDINAL = "ordinal"


def order_of(classes: Array, declared: list[Any] | None) -> list[int]:
    """Return the positions of the classes, lowest first: as y declared them, or else by value."""
    if declared is None:
        if classes.dtype.kind not in "biuf":
            raise ValueError(
                f"'ordinal' needs the order of the labels, but {listing(classes)} are not numbers "
                "and y declares none. Pass y as pandas.Categorical(y, categories=[lowest, ..., "
                "highest], ordered=True), or as a polars Enum."
            )
        return np.argsort(classes).tolist()
    ranks = pd.Index(declared, dtype=object).get_indexer(pd.Index(classes, dtype=object))
    if (ranks < 0).any():
        raise ValueError(
            f"'ordinal' needs the order of every class, but the categories of y lack "
            f"{listing(classes[ranks < 0])}. Add those in their place, even if no row has them."
        )
    return np.argsort(ranks).tolist()


def ordinal_values(probabilities: Array, order: list[int]) -> Array:
    """Return LAC's score of each label (m, K), once the dips between likely labels are filled."""
    return 1 - without_dips(probabilities, order)


def without_dips(values: Array, order: list[int]) -> Array:
    """Raise each label's value to the lower of the highest values on its two sides.

    The labels are on the second axis. Those above any threshold then form a range; and if the
    values tell which labels are in a set, its holes are filled.
    """
    ordered = values[:, order]
    from_below = np.maximum.accumulate(ordered, axis=1)
    from_above = np.maximum.accumulate(ordered[:, ::-1], axis=1)[:, ::-1]
    return np.minimum(from_below, from_above)[:, np.argsort(order)]
