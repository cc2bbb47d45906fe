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
    if is_list_of_splits(cross_fit):
        name = "cross_fit"
        splits = _among_training(_listed_splits(cross_fit, len(rows)), training, len(rows), name)
    else:
        name = f"cross_fit={cross_fit!r}"
        splits = _splits_by(cross_fit, trained)
        if _reach(splits) > len(trained):
            # It holds positions, as PredefinedSplit does, and those are of all the rows given.
            splits = _among_training(_splits_by(cross_fit, rows), training, len(rows), name)
    clusters = np.arange(len(trained)) if trained.clusters is None else trained.clusters
    if any(np.intersect1d(clusters[kept], clusters[left]).size for kept, left in splits):
        raise ValueError(
            f"{name} puts a row, or a label of groups=, on both sides of a split. Pass a number of "
            "folds, or a splitter such as GroupKFold."
        )
    return splits


def is_list_of_splits(cross_fit: Any) -> bool:
    if not isinstance(cross_fit, list | tuple) or len(cross_fit) == 0:
        return False
    return all(isinstance(split, list | tuple) and len(split) == 2 for split in cross_fit)


def _listed_splits(splits: Any, n: int) -> list[Split]:
    return [
        (_listed_rows(kept, n, number), _listed_rows(left_out, n, number))
        for number, (kept, left_out) in enumerate(splits)
    ]


def _listed_rows(rows: Any, n: int, number: int) -> Array:
    array = np.asarray(rows)
    is_mask = array.dtype == bool and array.shape == (n,)
    are_positions = array.dtype.kind in "iu" and array.ndim == 1 and (array >= 0).all()
    if not (is_mask or are_positions) or len(_positions(array)) == 0:
        raise ValueError(
            f"cross_fit[{number}] must hold the rows to train on and the rows to leave out, each "
            f"as positions from 0 or as a mask of the {n} rows given to fit, and neither empty. "
            "Make the list with list(splitter.split(X))."
        )
    return _positions(array)


def _among_training(splits: list[Split], training: Array, n: int, name: str) -> list[Split]:
    """Renumber splits of all the `n` rows given to fit, without the conformalization rows."""
    if _reach(splits) > n:
        raise ValueError(
            f"{name} splits {_reach(splits)} rows, but fit was given {n}. Make the splits for the "
            "rows that fit is given."
        )
    return [(_within(training, kept), _within(training, left)) for kept, left in splits]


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
