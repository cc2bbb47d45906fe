"""Turn columns into groups, the same way for the calibrator and the audit."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from .._warnings import warn
from .containers import listing
from .encodings import visible_text
from .meanings import MISSING, label_key, visible_key
from .table import Column

MOST_INTEGER_CODES = 20
_FEW_ROWS = 32  # are looked up faster one by one than by their distinct values
_FIRST_ROWS = 100  # most columns differ within these, which saves reading the others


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


class Lookup:
    """Finds each row's position among `labels`, and -1 for a label not among them.

    A label that is not there as it is spelt is taken for the one that means the same, if there
    is only one; failing that, for the one that differs only in how its text is encoded.
    """

    def __init__(self, labels: list[Any]) -> None:
        self._exact = dict(zip(labels, range(len(labels))))
        self._labels = labels

    def __call__(self, column: Column) -> Array:
        if len(column.values) <= _FEW_ROWS:
            return self._positions(map(_plain, column.values.tolist()))
        codes, found = group_codes(column)
        return self._positions(found)[codes]

    def _positions(self, found: Iterable[Any]) -> Array:
        exact = self._exact
        positions = [exact[label] if label in exact else self._nearest(label) for label in found]
        return np.array(positions, dtype=np.intp)

    def _nearest(self, label: Any) -> int:
        key = label_key(label)
        if key in self._by_meaning:
            return self._by_meaning[key]
        return self._by_appearance.get(visible_key(label), -1)

    @cached_property
    def _by_meaning(self) -> dict[Any, int]:
        return self._index(label_key)

    @cached_property
    def _by_appearance(self) -> dict[Any, int]:
        return self._index(visible_key)

    def _index(self, key_of: Callable[[Any], Any]) -> dict[Any, int]:
        """Return the position of each key, or -1 if several labels share it."""
        index: dict[Any, int] = {}
        for position, key in enumerate(map(key_of, self._labels)):
            index[key] = -1 if key in index else position
        return index


def same_groups(first: Column, second: Column) -> bool:
    """Tell whether two columns divide the rows in the same way, whatever their labels."""
    return all(
        np.array_equal(_codes(first.take(rows)), _codes(second.take(rows)))
        for rows in (slice(_FIRST_ROWS), slice(None))
    )


def _codes(column: Column) -> Array:
    """Distinct numbers are distinct groups, so their many labels need not be read."""
    if column.is_numeric:
        return pd.factorize(column.values, use_na_sentinel=False)[0]
    return group_codes(column)[0]


def lookalikes(labels: Iterable[Any]) -> list[list[Any]]:
    """Return the sets of labels that differ only by case, spaces or how their text is encoded."""
    spellings = defaultdict(list)
    for label in labels:
        if isinstance(label, str | bytes):
            spellings["".join(visible_text(label).split()).casefold()].append(label)
    return [alike for alike in spellings.values() if len(alike) > 1]


def warn_of_lookalikes(name: Any, labels: list[Any]) -> None:
    # With escapes, or two labels could be printed exactly alike.
    spellings = [" / ".join(map(ascii, alike)) for alike in lookalikes(labels)]
    if spellings:
        warn(
            f"Some labels of {name} differ only by case or spaces, or in how their text is "
            f"encoded: {listing(spellings)}. They are treated as separate groups; if they are one "
            "group, spell them the same way."
        )


def _plain(label: Any) -> Any:
    if label is None or label != label:
        return MISSING
    return int(label) if isinstance(label, float) and label.is_integer() else label
