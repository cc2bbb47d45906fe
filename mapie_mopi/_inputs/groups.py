"""Turn columns into groups, the same way for the calibrator and the audit."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from .._warnings import warn
from .rows import listing
from .table import Column

MISSING = "(missing)"
MOST_INTEGER_CODES = 20


def is_grouping(column: Column) -> bool:
    """Tell whether a column names groups: labels, two values, or a few distinct integers."""
    if not column.is_numeric:
        return True
    values = pd.unique(column.values).astype(float)
    values = values[~np.isnan(values)]
    return len(values) <= 2 or (
        len(values) <= MOST_INTEGER_CODES and bool((values == np.round(values)).all())
    )


def group_codes(column: Column) -> tuple[Array, list[Any]]:
    """Return each row's group number and the groups' labels.

    Groups are numbered in order of first appearance, so the numbers do not depend on how the
    labels are spelt. Missing values form one group, together with any label `MISSING`.
    """
    codes, uniques = pd.factorize(column.values, use_na_sentinel=False)
    position: dict[Any, int] = {}
    merged = [position.setdefault(_plain(label), len(position)) for label in uniques.tolist()]
    return np.array(merged, dtype=np.intp)[codes], list(position)


def lookup_codes(column: Column, labels: list[Any]) -> Array:
    """Return each row's position among `labels`, and -1 for a label not among them."""
    codes, found = group_codes(column)
    position = {label: j for j, label in enumerate(labels)}
    return np.array([position.get(label, -1) for label in found], dtype=np.intp)[codes]


def warn_of_lookalikes(name: Any, labels: list[Any]) -> None:
    """Warn of labels that differ only by case or spaces."""
    spellings = defaultdict(list)
    for label in labels:
        if isinstance(label, str):
            spellings["".join(label.split()).casefold()].append(label)
    alike = [" / ".join(map(repr, same)) for same in spellings.values() if len(same) > 1]
    if alike:
        warn(
            f"Some labels of {name} differ only by case or spaces: {listing(alike)}. They are "
            "treated as separate groups; if they are one group, spell them the same way."
        )


def _plain(label: Any) -> Any:
    if label is None or label != label:
        return MISSING
    return int(label) if isinstance(label, float) and label.is_integer() else label
