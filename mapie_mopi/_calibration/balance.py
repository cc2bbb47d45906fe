"""Keep the groups of Z even in a stream, by moving the sets along an estimate of Z from X.

The estimate is linear in the encoded X, and is kept as sums, so nothing grows with the stream.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._data.codes import group_codes
from .._data.sources import Source
from .._data.table import Column
from .._features.encoder import Encoder
from .._levels.groups import digest_of
from .._persistence import record
from .._typing import Array

_MOST_GROUPS = 64  # bounds the state; groups that come after so many are left out
_MEMORY_ROWS = 1000  # what x says of Z may drift too
_RIDGE_ROWS = 20
# A group's step is its excess share of misses times a gain (`python -m benchmarks.streams`). The
# gain grows with the share of the group that X explains, from nothing, but a step along a sharp
# estimate changes the group's coverage by much, and would overshoot beyond the steady gain.
_GAIN = 8.0
_STEADY_GAIN = 2.0
_FULL_GROUP = 100  # fewer rows of a group in a batch move it in proportion
_LARGEST_STEP = 1.5  # a group that no step can mend must not blow up the sets


@record("balance")
class Balance:
    """Sums over the recent rows, and each group's `steps` (groups, levels).

    A row's log size moves by the steps, each times how much likelier than usual its x makes that
    group. The groups are known by the `digests` of their labels alone.
    """

    encoder: Encoder
    digests: list[str]
    gram: Array  # (1 + columns, 1 + columns), with the constant first
    cross: Array  # (1 + columns, groups)
    steps: Array

    @classmethod
    def start(cls, encoder: Encoder, n_columns: int, n_levels: int) -> "Balance":
        gram = np.zeros((1 + n_columns, 1 + n_columns))
        return cls(encoder, [], gram, gram[:, :0], np.zeros((0, n_levels)))

    def moves(self, source: Source) -> Array:
        """Return the change (n, levels) of each row's log size."""
        features = source.encoded(self.encoder).matrix
        chances = self._coefficients[0] + features @ self._coefficients[1:]
        return (chances.clip(0, 1) - self._shares) @ self.steps

    def after(self, features: Array, columns: list[Column], excess: Array) -> "Balance":
        """Return the balance after a batch. `excess` (n, levels) is each miss less alpha."""
        digests, members = self._members(columns)
        n_new = len(digests) - len(self.digests)
        design = np.column_stack([np.ones(len(features)), features])
        kept = np.exp(-len(features) / _MEMORY_ROWS)
        estimated = Balance(
            self.encoder,
            digests,
            kept * self.gram + design.T @ design,
            kept * np.pad(self.cross, [(0, 0), (0, n_new)]) + design.T @ members,
            np.pad(self.steps, [(0, n_new), (0, 0)]),
        )
        explained = estimated._explained()
        gains = np.minimum(_GAIN * explained, _STEADY_GAIN / (explained + 1e-9))
        gains /= np.maximum(members.sum(axis=0), _FULL_GROUP)
        steps = estimated.steps + gains[:, None] * (members.T @ excess)
        return replace(estimated, steps=steps.clip(-_LARGEST_STEP, _LARGEST_STEP))

    @cached_property
    def _coefficients(self) -> Array:
        ridge = np.append(0, np.full(len(self.gram) - 1, _RIDGE_ROWS))
        return np.linalg.solve(self.gram + np.diag(ridge), self.cross)

    @property
    def _shares(self) -> Array:
        return self.cross[0] / self.gram[0, 0]

    def _explained(self) -> Array:
        """Return the share of each group's variance that X explains, less what chance would."""
        counts = self.cross[0]
        fitted = (self._coefficients * self.cross).sum(axis=0) - counts * self._shares
        total = counts * (1 - self._shares) + 1e-9
        return (fitted / total - len(self.gram) / self.gram[0, 0]).clip(0, 1)

    def _members(self, columns: list[Column]) -> tuple[list[str], Array]:
        """Return the groups known so far, and which of them each row is in."""
        digests = list(self.digests)
        members = np.zeros((len(columns[0].values), _MOST_GROUPS))
        for column in columns:
            codes, labels = group_codes(column)
            for code, label in enumerate(labels):
                key = digest_of({column.name: label})
                if key not in digests and len(digests) < _MOST_GROUPS:
                    digests.append(key)
                if key in digests:
                    members[codes == code, digests.index(key)] = 1
        return digests, members[:, : len(digests)]
