"""The groups of Z, and how much of each can be told from a new row."""

import hashlib
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._data.clusters import count_clusters
from .._data.codes import group_codes, same_groups, warn_of_lookalikes
from .._data.containers import listing
from .._data.meanings import label_key
from .._data.sources import Selection, Source
from .._data.table import Column
from .._features.copies import is_copy
from .._typing import Array
from .._warnings import warn


@dataclass(frozen=True)
class Group:
    """Rows that share values of Z.

    `visible` has their label in each of those columns that X holds, by its position there, and
    `label` their true class if that is one of the columns. With neither, the group is masked.
    `digest` tells it from others by its labels in the remaining columns, without naming them.
    """

    name: str
    rows: Array
    visible: dict[int, Any] = field(default_factory=dict)
    label: int | None = None
    digest: str = ""

    @property
    def is_masked(self) -> bool:
        return not self.visible and self.label is None


def list_groups(
    columns: list[Column],
    intersections: bool,
    positions: list[tuple[int, Column] | None] | None = None,
    labels: Array | None = None,
) -> list[Group]:
    """Return the groups that the columns make, each on its own or all crossed.

    `positions` gives each column's twin in X, if any. With `labels`, the first column is the
    true class, and those are its positions among the classes.
    """
    coded, twins = [group_codes(column) for column in columns], positions or [None] * len(columns)
    for column, (_, own) in zip(columns, coded):
        warn_of_lookalikes(column.name, own)
    # A twin divides the rows alike, so its labels are numbered alike.
    shown = {j: (twin[0], group_codes(twin[1])[1]) for j, twin in enumerate(twins) if twin}
    every, groups = range(len(columns)), []
    for part in [list(every)] if intersections and columns else [[j] for j in every]:
        cells, codes = np.unique([coded[j][0] for j in part], axis=1, return_inverse=True)
        hidden = [j for j in part if j not in shown and (labels is None or j > 0)]
        for cell, rows in zip(cells.T, split_by(codes.ravel(), cells.shape[1])):
            name = " & ".join(f"{columns[j].name}={coded[j][1][k]}" for j, k in zip(part, cell))
            visible = {shown[j][0]: shown[j][1][k] for j, k in zip(part, cell) if j in shown}
            label = int(labels[rows[0]]) if labels is not None and 0 in part else None
            digest = _digest({j: coded[j][1][k] for j, k in zip(part, cell) if j in hidden})
            groups.append(Group(name, rows, visible, label, digest))
    return groups


def _digest(labels: dict[int, Any]) -> str:
    keys = {j: label_key(label) for j, label in labels.items()}
    text = ascii({j: float(key) if isinstance(key, int) else key for j, key in keys.items()})
    return hashlib.blake2s(text.encode(), digest_size=8).hexdigest() if labels else ""


def find_twin(column: Column, source: Source, selection: Selection) -> tuple[int, Column] | None:
    """Return the column of a selection that makes the same groups, and its position."""
    found = [
        (j, own) for j, own in enumerate(source.columns(selection)) if same_groups(column, own)
    ]
    n_own = len(source.columns(selection)) - len(source.predictions)
    usable = [(j, own) for j, own in found if j >= n_own or not is_copy(own, source)]
    return min(usable, key=lambda twin: twin[1].name != column.name, default=None)


def split_by(codes: Array, n_groups: int) -> list[Array]:
    """Return the rows that hold each code."""
    edges = np.bincount(codes, minlength=n_groups).cumsum()[:-1]
    return np.split(np.argsort(codes, kind="stable"), edges)


def within(groups: list[Group], rows: Array, n: int) -> list[Group]:
    """Return the groups' members among `rows`, as positions in `rows`."""
    position = np.full(n, -1)
    position[rows] = np.arange(len(rows))
    inside = [position[group.rows] for group in groups]
    return [replace(group, rows=own[own >= 0]) for group, own in zip(groups, inside)]


def name_groups(groups: list[Group], clusters: Array | None = None) -> str:
    """List groups with their sizes, in clusters if there are any."""
    sizes = [count_clusters(group.rows, clusters) for group in groups]
    unit = "row" if clusters is None else "label"
    return listing(f"{g.name} ({n} {unit}{'s' * (n != 1)})" for g, n in zip(groups, sizes))


def warn_of_small_groups(groups: list[Group], needed: int) -> None:
    if small := [group for group in groups if len(group.rows) < needed]:
        warn(
            f"Some groups have fewer than the {needed} rows that this level needs: "
            f"{name_groups(small)}. Their coverage cannot be evened out or checked. Merge them, "
            "or collect more rows."
        )
