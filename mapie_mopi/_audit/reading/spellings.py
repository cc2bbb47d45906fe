"""Read numbers and dates that arrive as text, or in single precision, as what they stand for."""

import re
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..._data.meanings import parse
from ..._data.table import Column, read_table
from ..._typing import Array

# A leading zero marks a code, such as a postal one, and so does an exponent without a sign.
_CODE = re.compile(r"\s*[+-]?(0\d|inf|[\d.]+[eE]\d)")
# Whole numbers from here on lose digits as floats, so they can only be ids.
_LARGEST_EXACT = 2**53
# A column with more distinct values was measured, not typed, and has no short decimals to restore.
_MOST_TYPED_VALUES = 10_000


def as_quantity(column: Column) -> Column | None:
    """Return the numbers or dates that a column of labels spells, or None if it holds words."""
    codes, labels = pd.factorize(column.values)
    if len(labels) == 0:
        return None
    values: list[Any] = [parse(label) if isinstance(label, str) else label for label in labels]
    texts = [label for label in labels if isinstance(label, str)]
    if all(isinstance(value, Real) for value in values):
        if any(map(_CODE.match, texts)) or max(map(abs, values)) >= _LARGEST_EXACT:
            return None
        distinct = Column(column.name, np.array(values, dtype=float))
    elif len(texts) == len(labels) and all(isinstance(value, pd.Timestamp) for value in values):
        (distinct,) = read_table(pd.Series(values), "dates")
    else:
        return None
    if not distinct.is_numeric:
        return None
    return Column(column.name, np.append(distinct.values, np.nan)[codes], distinct.zone)


def shortest_decimals(values: Array) -> Array:
    """Undo the widening of single precision, which turns 0.7 into 0.699999988."""
    distinct, codes = np.unique(values, return_inverse=True)
    if len(distinct) > _MOST_TYPED_VALUES:
        return values
    return distinct.astype(np.float32).astype(str).astype(float)[codes]
