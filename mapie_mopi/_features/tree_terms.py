"""A sum of trees as plain arrays, evaluated without walking them.

Number a tree's leaves from left to right, one bit each. A row that goes right at a node can reach
no leaf on its left, and the row's leaf is the first that no node rules out. So one table per
column gives the leaves that each value leaves open, in all the trees at once. This is QuickScorer
(Lucchese and others, 2015).
"""

from functools import cached_property
from typing import Any

import numpy as np

from .._data.containers import CACHED_CELLS, chunks
from .._persistence import record
from .._typing import Array
from .encoder import Features
from .places import ColumnPlaces
from .terms import Term

MOST_LEAVES = 31  # one bit each, and one to spare


@record("trees")
class TreeTerm(Term):
    """The splits of all the trees, and the `values` (trees, leaves).

    A row whose column exceeds a split's threshold rules out the leaves `first` up to `stop`.
    """

    trees: Array
    columns: Array
    thresholds: Array
    first: Array
    stop: Array
    values: Array

    @classmethod
    def of(cls, trees: list[dict[str, Any]]) -> "TreeTerm":
        """Read the trees of LightGBM's `dump_model`."""
        splits: list[tuple] = []
        leaves: list[list[float]] = [[] for _ in trees]

        def visit(k: int, node: dict[str, Any]) -> None:
            if "threshold" not in node:
                return leaves[k].append(node["leaf_value"])
            first = len(leaves[k])
            visit(k, node["left_child"])
            splits.append((k, node["split_feature"], node["threshold"], first, len(leaves[k])))
            visit(k, node["right_child"])

        for k, tree in enumerate(trees):
            visit(k, tree["tree_structure"])
        table = np.reshape(splits, (-1, 5)).T
        width = max(map(len, leaves))
        owners, columns, first, stop = table[[0, 1, 3, 4]].astype(np.int32)
        values = np.array([tree + [0.0] * (width - len(tree)) for tree in leaves])
        return cls(owners, columns, table[2].copy(), first, stop, values)

    def expand(self, features: Features) -> Array:
        n_trees = len(self.values)
        columns, place, table = self._table
        blocks = [places for _, places in place.blocks(features.matrix, columns)]
        total = np.empty((len(features), 1))
        for rows in chunks(len(features), CACHED_CELLS // n_trees + 1):
            open_leaves = _in_all(table.take(blocks[0][:, rows], axis=0))
            for places in blocks[1:]:
                open_leaves &= _in_all(table.take(places[:, rows], axis=0))
            # This counts the bits up to the first that is set.
            leaves = np.bitwise_count(open_leaves ^ (open_leaves - 1))
            total[rows, 0] = self.values.take(leaves + self._starts).sum(axis=1)
        return total

    @cached_property
    def _starts(self) -> Array:
        n_trees, n_leaves = self.values.shape
        return n_leaves * np.arange(n_trees) - 1

    @cached_property
    def _table(self) -> tuple[Array, ColumnPlaces, Array]:
        """The columns, their thresholds, and the open leaves (places, trees) between those."""
        n_trees, n_leaves = self.values.shape
        # The fewer bytes a tree takes, the faster its rows are combined.
        all_open = np.min_scalar_type(2**n_leaves - 1).type(2**n_leaves - 1)
        ruled_out = (1 << self.stop.astype(np.uint32)) - (1 << self.first.astype(np.uint32))
        masks = ~ruled_out.astype(all_open.dtype)
        columns = np.unique(self.columns)
        edges = []
        tables = []
        for j in columns:
            in_column = self.columns == j
            thresholds, places = np.unique(self.thresholds[in_column], return_inverse=True)
            table = np.full((len(thresholds) + 1, n_trees), all_open)
            np.bitwise_and.at(table, (places + 1, self.trees[in_column]), masks[in_column])
            edges.append(thresholds)
            tables.append(np.bitwise_and.accumulate(table))
        return columns, ColumnPlaces(edges), np.vstack(tables)


def _in_all(masks: Array) -> Array:
    return masks[0] if len(masks) == 1 else np.bitwise_and.reduce(masks)
