"""Recognize sets of labels in any of their forms, and tell them from intervals."""

import re
from collections.abc import Set
from typing import Any

import numpy as np
import pandas as pd

from ..._data.arrays import as_array, infer_classes, read_labels
from ..._data.codes import is_grouping
from ..._data.containers import listing
from ..._data.table import Column, column_names
from ..._sets.members import LabelSets, positions_among, spelling
from ..._typing import Array
from ..._warnings import warn

_COLLECTIONS = (list, tuple, Set, np.ndarray)


def rows_of_collections(sets: Any) -> list[Any] | None:
    """Return the rows, if `sets` is a single column that holds a collection in each."""
    if len(getattr(sets, "shape", ())) > 1 or not np.iterable(sets) or isinstance(sets, str):
        return None
    convert = getattr(sets, "to_pylist", None) or getattr(sets, "to_list", None)
    rows = convert() if convert else list(sets)
    return rows if all(isinstance(row, _COLLECTIONS) for row in rows) else None


def read_sets(y: Any, sets: Any, name: str, classes: Any) -> LabelSets | Array:
    """Return label sets, or else an array of shape (n_samples, 2, n_levels) for intervals."""
    rows = rows_of_collections(sets)
    if rows is not None and _list_labels(rows, y, name, classes):
        return _from_lists(read_labels(y, "y"), rows, name, classes)
    array = _read_array(sets if rows is None else rows, name)
    names = _column_names(sets)
    if array.dtype == bool or _marks_labels(array, y, name, classes, names):
        labels = read_labels(y, "y")
        return LabelSets(array.astype(bool), _classes(labels, array.shape[1], name, classes, names))
    if classes is not None:
        raise ValueError(
            f"classes is given, but {name} holds neither booleans, nor 0 and 1, nor lists of those "
            "classes. For intervals and regions, leave classes out."
        )
    if array.shape[1] != 2:
        raise ValueError(
            f"{name} has {array.shape[1]} column(s), but intervals have a lower and an upper "
            "bound. Pass label sets as booleans or 0 and 1 by class, or as a list of labels a row."
        )
    return array


def _read_array(sets: Any, name: str) -> Array:
    try:
        array = as_array(sets)
    except ValueError as error:
        raise ValueError(
            f"{name} has rows of unequal length. Pass intervals or booleans of one shape, or a "
            "flat list of labels for every row."
        ) from error
    if array.ndim not in (2, 3):
        raise ValueError(
            f"{name} has shape {array.shape}. Pass intervals of shape (n_samples, 2, n_levels), "
            "boolean label sets of shape (n_samples, n_classes, n_levels) or a list of labels for "
            "every row, not point predictions."
        )
    if array.dtype == object and pd.api.types.infer_dtype(array.ravel(), skipna=False) == "boolean":
        array = array.astype(bool)
    return np.atleast_3d(array)


def _list_labels(rows: list[Any], y: Any, name: str, classes: Any) -> bool:
    """Tell whether each row lists labels, rather than two bounds or one flag per class."""
    if any(isinstance(item, _COLLECTIONS) for item in rows[0]):
        return False
    widths = {len(row) for row in rows}
    if len(widths) > 1 or max(widths) < 2 or any(isinstance(row, Set) for row in rows):
        return True
    items = pd.unique(np.array([item for row in rows for item in row], dtype=object))
    if pd.isna(items).any() or all(item in (0, 1) for item in items):
        return False
    known = set(as_array(y if classes is None else classes).ravel().tolist())
    if classes is not None:
        return set(items) <= known
    if any(isinstance(label, str) for label in known):
        return True
    whole = pd.api.types.infer_dtype(items) == "integer"
    if whole and widths == {2} and set(items) <= known and _could_be_labels(y):
        warn(
            f"Each row of {name} holds two integers, which are read as the ends of an interval. If "
            "they are labels, pass classes=model.classes_; if not, convert them to floats."
        )
    return whole and widths != {2}


def _marks_labels(array: Array, y: Any, name: str, classes: Any, names: list[Any] | None) -> bool:
    """Tell whether numbers are flags by class. Two columns of 0 and 1 could also be intervals."""
    if pd.isna(array).any() or not ((array == 0) | (array == 1)).all():
        return False
    if classes is not None or array.shape[1] != 2:
        return True
    target = as_array(y).ravel()
    if len(pd.unique(target)) > 2:
        return False
    is_named = names is not None and _matched(names, pd.unique(target))[1] > 0
    is_reversed = (array[:, 0] > array[:, 1]).any()
    if is_named or is_reversed or any(isinstance(label, str | bool) for label in target.tolist()):
        return True
    if array.dtype.kind in "iu":
        raise ValueError(
            f"{name} holds only the integers 0 and 1, so it could be label sets or intervals. "
            "Convert it with .astype(bool) for label sets, or .astype(float) for intervals."
        )
    if np.isin(target, (0, 1)).all():
        warn(
            f"{name} and y hold only 0 and 1, and the two columns are read as the ends of an "
            "interval. If they are label sets, convert them with .astype(bool)."
        )
    return False


def _could_be_labels(y: Any) -> bool:
    return is_grouping(Column("y", read_labels(y, "y")))


def _from_lists(labels: Array, rows: list[Any], name: str, classes: Any) -> LabelSets:
    items = [item for row in rows for item in row]
    if any(isinstance(item, _COLLECTIONS) for item in items):
        raise ValueError(f"{name} nests lists in its rows. Pass a flat list of labels for each.")
    listed = read_labels(items, f"The list of all labels in {name}") if items else labels[:0]
    if classes is None:
        seen = pd.unique(labels).tolist()
        offered = pd.unique(listed).tolist()
        if offered and not set(seen) & set(offered):
            raise ValueError(
                f"{name} lists the labels {listing(map(repr, offered))}, and y holds none of them: "
                f"it has {listing(map(repr, seen))}. Use the same labels, of one type, in both."
            )
        classes = list(dict.fromkeys(seen + offered))
    classes = _distinct(read_labels(classes, "classes"))
    members = np.zeros((len(rows), len(classes), 1), dtype=bool)
    owners = np.repeat(np.arange(len(rows)), [len(row) for row in rows])
    members[owners, positions_among(listed, classes, name)] = True
    return LabelSets(members, classes)


def _column_names(sets: Any) -> list[Any] | None:
    """Return a frame's column names, unless they are the ones its library makes up."""
    names = column_names(sets)
    if names is None or isinstance(getattr(sets, "columns", None), pd.RangeIndex):
        return None
    return None if all(re.fullmatch(r"column_\d+", str(name)) for name in names) else names


def _matched(names: list[Any], labels: Array) -> tuple[list[Any], int]:
    """Return the names spelt as the labels that they stand for, and how many stand for one."""
    # Most libraries allow only text as a name, so the class 3 is the column "3".
    known = {key: label for label in labels.tolist() for key in (label, spelling(label))}
    keys = [name if name in known else spelling(name) for name in names]
    return [known.get(*pair) for pair in zip(keys, names)], sum(key in known for key in keys)


def _classes(labels: Array, width: int, name: str, classes: Any, names: list[Any] | None) -> Array:
    """Return the label of each column: its name in a frame, else `classes`, else a guess."""
    given = None if classes is None else _distinct(read_labels(classes, "classes"))
    if given is not None and len(given) != width:
        raise ValueError(
            f"The label sets have {width} columns, but classes is [{listing(given)}]. "
            "Name each column once, in order, as the model's classes_ does."
        )
    if names is not None:
        known = pd.unique(labels) if given is None else given
        spelt, n_matched = _matched(names, known)
        if n_matched == len(known):
            return _distinct(np.fromiter(spelt, dtype=object), f"The header of {name}")
        if given is None and n_matched and all(isinstance(label, str) for label in known):
            raise ValueError(
                f"{name} has the columns {listing(names)}, but y also holds "
                f"{listing(label for label in known if label not in spelt)}. Name each column for "
                "its class, or pass classes= in the order of the columns."
            )
        if given is None:
            warn(
                f"The columns of {name} ({listing(names)}) are not named for the labels of y, so "
                "they are read in the labels' sorted order. Pass classes= to be sure."
            )
    return _guessed_classes(labels, width) if given is None else given


def _distinct(classes: Array, name: str = "classes") -> Array:
    if len(pd.unique(classes)) < len(classes):
        raise ValueError(f"{name} repeats a label: {listing(classes)}. Name each column once.")
    return classes


def _guessed_classes(labels: Array, n_classes: int) -> Array:
    classes = infer_classes(labels, n_classes, "Pass classes=model.classes_.")
    if (seen := len(pd.unique(labels))) < n_classes:
        warn(
            f"y holds only {seen} of the {n_classes} classes, so its labels are read as the "
            f"column numbers 0 to {n_classes - 1}. Pass classes=model.classes_ to be sure."
        )
    return classes
