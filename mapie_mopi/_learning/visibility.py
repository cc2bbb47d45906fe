"""Tell a Z that is plainly among the shape model's columns from one that may be masked."""

import numpy as np

from .._data.sources import Source
from .._features.function_class import Basis
from .._levels.groups import find_counterpart
from .._typing import Array

_COMPARED_ROWS = 500  # enough to show that a column of Z is in X
_SAME_COLUMN = 0.999  # the correlation from which two columns count as one


def reveals(x: Source, h: Basis, z: Source, f: Basis) -> bool:
    """Tell whether X, as H reads it, holds every column of Z that F reads.

    A column of groups is there if one of X divides the rows alike. The features would not show
    that: F reads a few integers as groups where H reads a number, and not every group has one.
    """
    encoder = f.encoder
    unmatched = [
        k
        for k, column in enumerate(z.once(encoder.group_columns))
        if find_counterpart(column, x, h.encoder.selection) is None
    ]
    indicators = len(f.numbers) + np.flatnonzero(np.isin(encoder.indicators[:, 0], unmatched))
    wanted = _standardised(f.features.matrix[:_COMPARED_ROWS, np.append(f.numbers, indicators)])
    present = _standardised(h.features.matrix[:_COMPARED_ROWS])
    correlations = np.abs(wanted.T @ present).max(axis=1, initial=0) / len(wanted)
    return bool((correlations > _SAME_COLUMN).all())


def _standardised(matrix: Array) -> Array:
    """Return the columns that vary, with mean 0 and deviation 1."""
    varying = matrix[:, matrix.std(axis=0) > 0]
    return (varying - varying.mean(axis=0)) / varying.std(axis=0)
