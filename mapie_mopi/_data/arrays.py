"""Read targets, predictions and confidence levels as checked NumPy arrays."""

import functools
import reprlib
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._typing import Array
from .containers import listing


def as_array(data: Any) -> Array:
    """Convert a tensor, a series or a frame of any library. The result may be a view."""
    if hasattr(data, "detach"):
        data = data.detach().cpu()
        return (data.double() if data.is_floating_point() else data).numpy()
    if np.ma.is_masked(data):
        return np.where(data.mask, np.nan, data.data.astype(object))
    if isinstance(data, list | tuple):
        # As a string array, ["a", nan] would hold the label "nan", and every text would be
        # padded to the length of the longest.
        objects = np.asarray(data, dtype=object)
        if any(isinstance(item, str) for item in objects.flat):
            return objects
    return np.asarray(data)


def is_half_precision(data: Any) -> bool:
    dtypes = data.dtypes if isinstance(data, pd.DataFrame) else [getattr(data, "dtype", None)]
    return any(str(dtype).lower().endswith("float16") for dtype in dtypes)


def read_numbers(data: Any, name: str, *, allow_infinite: bool = False) -> Array:
    """Return `data` as float64 in its own shape, refusing text and NaN."""
    if data is None or sparse.issparse(data):
        raise ValueError(
            f"This call requires {name} to be passed, but the target {name} is None or sparse. "
            "Pass a dense array of numbers."
        )
    try:
        array = as_array(data)
        if array.dtype.kind in "cmM":
            raise TypeError("Complex data not supported, nor dates")
        if array.dtype == object:
            array = np.where(pd.isna(array), np.nan, array)
        array = array.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must hold real numbers in rows of equal length ({error}). Convert it first."
        ) from error
    bad = np.isnan(array) if allow_infinite else ~np.isfinite(array)
    if bad.any():
        kind = "NaN" if np.isnan(array).any() else "infinity"
        _refuse_rows(name, kind, np.atleast_1d(bad))
    return array


def read_vector(data: Any, name: str, hint: str = "Pass a single column.") -> Array:
    """Return finite numbers of shape (n,), from (n,) or (n, 1)."""
    return _one_column(read_numbers(data, name), name, hint)


def read_matrix(data: Any, name: str) -> Array:
    """Return finite numbers of shape (n, d), from (n,) or (n, d)."""
    array = read_numbers(data, name)
    if array.ndim not in (1, 2):
        raise ValueError(f"{name} has shape {array.shape}. Pass one row per sample.")
    return array[:, None] if array.ndim == 1 else array


def read_labels(data: Any, name: str) -> Array:
    """Return class labels of shape (n,), none of them missing."""
    if data is None:
        raise ValueError(f"This call requires {name} to be passed, but the target {name} is None.")
    labels = _one_column(as_array(data), name, "Pass one class label per row.")
    if pd.isna(labels).any():
        _refuse_rows(name, "NaN or a missing label", pd.isna(labels))
    if labels.dtype == object and pd.api.types.infer_dtype(labels) != "string":
        labels = pd.Series(labels).infer_objects().to_numpy()
        if len({isinstance(label, str) for label in pd.unique(labels)}) > 1:
            raise ValueError(
                f"{name} mixes text with other labels: {listing(map(repr, pd.unique(labels)))}. "
                "Convert them all to one type."
            )
    return labels


def infer_classes(labels: Array, n_classes: int, way_out: str) -> Array:
    """Name columns, of probabilities or of label sets, that came without names."""
    seen = pd.unique(labels)
    sortable = seen.dtype != object or pd.api.types.infer_dtype(seen) == "string"
    if len(seen) == n_classes and sortable:
        return np.sort(seen)
    if seen.dtype.kind in "iuf" and np.isin(seen, np.arange(n_classes)).all():
        return np.arange(n_classes)
    raise ValueError(
        f"Cannot match the labels of y ({listing(seen)}) to the {n_classes} columns, one for "
        f"each class: y holds {len(seen)} labels. {way_out}"
    )


def label_positions(labels: Array, classes: Array, name: str) -> Array:
    """Return the position of each label among `classes`."""
    positions = pd.Index(classes, dtype=object).get_indexer(pd.Index(labels, dtype=object))
    if (positions < 0).any():
        raise ValueError(
            f"{name} holds labels that are not among the classes: "
            f"{listing(pd.unique(labels[positions < 0]))}. The classes are {listing(classes)}. "
            "Use the same labels throughout, and train the model on every class."
        )
    return positions


def read_levels(levels: Any, name: str = "confidence_level") -> Array:
    """Return one or several probabilities as an array of shape (L,), in the order given."""
    try:
        items = list(levels) if np.iterable(levels) and not isinstance(levels, str) else [levels]
        # Through str, so that a float32 0.9 is read as 0.9.
        array = np.array([np.nan if isinstance(v, str) else float(str(v)) for v in items])
    except (TypeError, ValueError):
        array = np.array([np.nan])
    if array.size == 0 or not ((array > 0) & (array < 1)).all():
        raise ValueError(
            f"{name} must be a number strictly between 0 and 1, or a list of them, "
            f"but it is {reprlib.repr(levels)}. For 90% coverage, the level is 0.9 and alpha "
            "is 0.1."
        )
    return array


def complement(probabilities: Array) -> Array:
    """Return 1 - p in decimal arithmetic, as MAPIE does, so that 0.9 gives exactly 0.1."""
    return np.array([_complement_of(p) for p in probabilities])


@functools.lru_cache(maxsize=256, typed=True)  # Every prediction asks for the same few.
def _complement_of(probability: float) -> float:
    return float(1 - Decimal(str(probability)))


def _one_column(array: Array, name: str, hint: str) -> Array:
    if array.ndim == 2 and array.shape[1] == 1:
        return array[:, 0]
    if array.ndim != 1:
        columns = f", that is {array.shape[1]} columns" if array.ndim == 2 else ""
        raise ValueError(
            f"{name} should be a 1d array but has shape {array.shape}{columns}. {hint}"
        )
    return array


def _refuse_rows(name: str, kind: str, bad: Array) -> None:
    rows = np.flatnonzero(bad.reshape(len(bad), -1).any(axis=1))
    raise ValueError(
        f"{name} contains {kind} in {len(rows)} row(s), at position(s) {listing(rows, 5)}. "
        "Mend or remove those rows; none is dropped silently."
    )
