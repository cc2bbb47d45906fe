"""The splits of the training rows that `cross_fit` asks for."""

import inspect
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.utils.metadata_routing import get_routing_for_object

from .._data.clusters import shuffled
from .._data.rows import Rows
from .._typing import Array

# The rows that a fold's model is trained on, and those that it leaves out.
Split = tuple[Array, Array]


def find_splits(cross_fit: Any, rows: Rows, training: Array, seed: int) -> list[Split]:
    """Split the `training` positions of the rows given to `fit`, and number them from zero."""
    trained = rows if len(training) == len(rows) else rows.take(training)
    if isinstance(cross_fit, Integral):
        return _even_splits(int(cross_fit), trained, seed)
    splits = _splits_by(cross_fit, trained)
    if _reach(splits) > len(trained):
        # It holds positions, as PredefinedSplit does, and those are of all the rows given.
        splits = _splits_by(cross_fit, rows)
        if _reach(splits) > len(rows):
            raise ValueError(
                f"cross_fit={cross_fit!r} splits {_reach(splits)} rows, but fit was given "
                f"{len(rows)}. Make the splitter for the rows that fit is given."
            )
        splits = [(_within(training, kept), _within(training, left)) for kept, left in splits]
    clusters = np.arange(len(trained)) if trained.clusters is None else trained.clusters
    if any(np.intersect1d(clusters[kept], clusters[left]).size for kept, left in splits):
        raise ValueError(
            f"cross_fit={cross_fit!r} puts a row, or a label of groups=, on both sides of a split. "
            "Pass a number of folds, or a splitter such as GroupKFold."
        )
    return splits


def _even_splits(n_folds: int, rows: Rows, seed: int) -> list[Split]:
    every = np.arange(len(rows))
    order, edges = shuffled(every, rows.clusters, [seed, 4])
    if len(edges) <= n_folds:
        raise ValueError(
            f"cross_fit={n_folds} needs as many training rows, or labels of groups=, and "
            f"there are {len(edges) - 1}. Use fewer folds."
        )
    cuts = edges[np.linspace(0, len(edges) - 1, n_folds + 1).astype(int)]
    folds = [np.sort(order[start:stop]) for start, stop in pairwise(cuts)]
    return [(np.setdiff1d(every, left_out), left_out) for left_out in folds]


def _splits_by(splitter: Any, rows: Rows) -> list[Split]:
    arguments = [rows.X, rows.y]
    if rows.clusters is not None:
        arguments.append(rows.clusters)
    elif _needs_groups(splitter):
        arguments.append(np.arange(len(rows)))  # Each row stands alone.
    try:
        return [(_positions(kept), _positions(left)) for kept, left in splitter.split(*arguments)]
    except (IndexError, TypeError, ValueError) as error:
        raise ValueError(
            f"cross_fit={splitter!r} cannot split the training rows ({error}). Pass a number of "
            "folds, or another splitter."
        ) from error


def _needs_groups(splitter: Any) -> bool:
    if hasattr(splitter, "get_metadata_routing"):  # scikit-learn's warn of groups that they ignore
        return bool(get_routing_for_object(splitter).consumes("split", ["groups"]))
    return "groups" in inspect.signature(splitter.split).parameters


def _positions(rows: Any) -> Array:
    rows = np.asarray(rows)
    return np.flatnonzero(rows) if rows.dtype == bool else rows.astype(int)


def _reach(splits: list[Split]) -> int:
    return 1 + max((rows.max(initial=-1) for split in splits for rows in split), default=-1)


def _within(training: Array, rows: Array) -> Array:
    return np.flatnonzero(np.isin(training, rows))
