"""What a level rule may look at."""

from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np

from .._data.clusters import count_clusters
from .._quantiles import Sample, rows_needed, shared
from .._typing import Array
from .groups import Group


class Use(IntEnum):
    """What a row may be used for once learning is over. Each use includes those before it."""

    NONE = 0  # it trained the model, or stands for nobody
    NAMING = 1  # its groups get a promise
    # Whatever constant a class has learned, its own quantile undoes it. So a row that taught only
    # that may still fix the level of its class.
    FIXING_CLASS = 2
    FIXING = 3  # it may fix any level


def fixing_part(group: Group, uses: Array) -> Group:
    """Return the group with only those of its rows that may fix its level."""
    least = Use.FIXING if group.label is None else Use.FIXING_CLASS
    return replace(group, rows=group.rows[uses[group.rows] >= least])


def everyone(uses: Array) -> Group:
    return Group("all rows", np.flatnonzero(uses == Use.FIXING))


@dataclass(frozen=True)
class Evidence:
    """The `margins` (levels, n) of some rows, and the groups of those that may fix a level.

    `strata` divide the rows into parts with a quantile each: all the rows together, the classes,
    or the cells of X. `groups` are those of Z, if the rule asks for them.
    """

    margins: Array
    levels: Array
    clusters: Array | None
    delta: float | None
    strata: list[Group]
    groups: list[Group] = field(default_factory=list)
    weights: Array | None = None  # for a population

    @property
    def unit(self) -> str:
        return "rows" if self.clusters is None else "labels of groups="

    def needed(self, n_promises: int) -> int:
        """Return the fewest rows or clusters that keep one of so many promises finite."""
        return rows_needed(self.levels.max(), shared(self.delta, n_promises))

    def too_small(self, groups: list[Group], n_promises: int) -> list[Group]:
        needed = self.needed(n_promises)
        return [group for group in groups if count_clusters(group.rows, self.clusters) < needed]

    def samples(self, group: Group, n_promises: int, n_levels: int | None = None) -> list[Sample]:
        """Return a group's sample at each level, or at the first few."""
        clusters = None if self.clusters is None else self.clusters[group.rows]
        delta = shared(self.delta, n_promises)
        margins = self.margins[:n_levels, group.rows]
        weights = None if self.weights is None else self.weights[group.rows]
        return [Sample.of(values, clusters, delta, weights) for values in margins]
