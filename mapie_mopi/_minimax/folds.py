"""The folds of the learning rows.

Everything learned exists in `N_FOLDS + 1` versions: one that never saw each fold, and a last
one fitted to all the learning rows. The former judge; the last is kept.
"""

from itertools import pairwise

import numpy as np

from .._typing import Array

N_FOLDS = 5


class Folds:
    """Contiguous folds of rows that are already in random order."""

    def __init__(self, n: int) -> None:
        edges = np.linspace(0, n, N_FOLDS + 1).astype(int)
        self.slices = [slice(start, stop) for start, stop in pairwise(edges)]
        # (n, versions): 1 where a version may learn from a row.
        self.mask = np.ones((n, N_FOLDS + 1))
        for version, rows in enumerate(self.slices):
            self.mask[rows, version] = 0
        self.counts = self.mask.sum(axis=0)

    def training_rows(self, version: int) -> Array:
        return np.flatnonzero(self.mask[:, version])

    def held_out(self, versions: Array) -> Array:
        """From values (versions, n, ...), give each row those of the version that left it out."""
        return np.concatenate([versions[k, rows] for k, rows in enumerate(self.slices)])
