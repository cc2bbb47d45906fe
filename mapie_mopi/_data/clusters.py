"""Rows that belong together, as `groups=` names them.

They are called clusters here, since a group is a set of rows that share a value of Z. A cluster
stays on one side of every split.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from .._warnings import warn
from .arguments import read_share
from .codes import MISSING, group_codes, warn_of_lookalikes
from .conditioning import named_columns, names_columns
from .containers import check_aligned
from .table import Column, read_table


def cluster_column(groups: Any, **rows: Any) -> Column:
    """Return the labels that `groups=` holds for the `rows` of an input, or names in X.

    Several columns make one label together, as a site and a number within it name a person.
    """
    X = rows.get("X")
    if names_columns(groups, X, check_aligned(**rows)):
        columns = named_columns(groups, X, "groups")
    elif isinstance(groups, Mapping):
        check_aligned(**rows, **{f"groups[{name!r}]": groups[name] for name in groups})
        columns = [column for name in groups for column in read_table(groups[name], "groups")]
    else:
        check_aligned(**rows, groups=groups)
        columns = read_table(groups, "groups")
    if not columns:
        raise ValueError("groups has no columns. Pass a label for each row, or leave groups out.")
    return columns[0] if len(columns) == 1 else _combined(columns)


def _combined(columns: list[Column]) -> Column:
    """Spell each row's labels as one text, which is the same in any batch of rows."""
    spellings = []
    is_missing = np.zeros(len(columns[0].values), dtype=bool)
    for column in columns:
        codes, labels = group_codes(column)
        spellings.append(_spelt(labels)[codes])
        if MISSING in labels:
            is_missing |= codes == labels.index(MISSING)
    texts = np.array([", ".join(parts) for parts in zip(*spellings)], dtype=object)
    texts[is_missing] = None
    return Column("groups", texts)


def _spelt(labels: list[Any]) -> Array:
    plain = [label.item() if isinstance(label, np.generic) else label for label in labels]
    return np.array([repr(label) for label in plain], dtype=object)


def cluster_codes(column: Column) -> Array | None:
    """Return each row's cluster as a number, or None if no two rows belong together."""
    codes, labels = _read_labels(column)
    warn_of_lookalikes("groups", labels)
    return codes if len(labels) < len(codes) else None


def cluster_ids(column: Column) -> Array:
    """Return 64 bits for each row's cluster, which are the same in any batch of rows."""
    codes, labels = _read_labels(column)
    return pd.util.hash_array(_spelt(labels), categorize=False)[codes]


def _read_labels(column: Column) -> tuple[Array, list[Any]]:
    codes, labels = group_codes(column)
    if MISSING in labels:
        raise ValueError(
            f"groups is missing in {np.sum(codes == labels.index(MISSING))} row(s). Give each "
            "row the label of its person or site, or a label of its own if it stands alone."
        )
    return codes, labels


def warn_of_few_clusters(cause: str) -> None:
    """Report at fit what prediction will refuse. The many rows of a few clusters hide it."""
    if cause:
        warn(
            f"{cause}. Predictions at that level will raise an error, or be infinite where that is "
            "allowed. Add labels, let more of them fix the level, or lower the level. If groups= "
            "holds an attribute to cover evenly, pass it as Z= instead."
        )


def share_clusters(first: Column, second: Column) -> bool:
    return not set(group_codes(first)[1]).isdisjoint(group_codes(second)[1])


def count_clusters(rows: Array, clusters: Array | None) -> int:
    return len(rows) if clusters is None else len(np.unique(clusters[rows]))


def shuffled(rows: Array, clusters: Array | None, seed: Any) -> tuple[Array, Array]:
    """Return the rows in random order, cluster by cluster, and the edges between clusters."""
    rng = np.random.default_rng(seed)
    rows = rows[rng.permutation(len(rows))]
    if clusters is None:
        return rows, np.arange(len(rows) + 1)
    known, members = np.unique(clusters[rows], return_inverse=True)
    places = rng.permutation(len(known))[members]
    return rows[np.argsort(places, kind="stable")], np.append(0, np.bincount(places).cumsum())


def draw_rows(
    n: int, clusters: Array | None, size: Any, name: str, seed: Any
) -> tuple[Array, Array]:
    """Return a share or a number of the rows, drawn as whole clusters, and then the others."""
    order, edges = shuffled(np.arange(n), clusters, seed)
    if clusters is not None and len(edges) < 3:
        raise ValueError(
            f"groups has one label for all rows, so {name} cannot split them. Add other groups."
        )
    cut = edges[share_of_clusters(size, n, len(edges) - 1, name)]
    return np.sort(order[:cut]), np.sort(order[cut:])


def share_of_clusters(size: Any, n: int, n_clusters: int, name: str) -> int:
    """Return how many clusters a share or a number of the `n` rows stands for."""
    n_rows = read_share(size, n, name)
    if n_clusters == n:
        return n_rows
    return read_share(size if size < 1 else n_rows / n, n_clusters, name)
