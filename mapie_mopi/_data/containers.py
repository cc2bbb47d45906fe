"""Count, compare and take the rows of any container, without converting it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd
from scipy import sparse

from .._typing import Array

CHUNK_ROWS = 16_384
CACHED_CELLS = 2**16  # a matrix of so many numbers stays in the processor's cache


def listing(items: Iterable[Any], most: int = 8) -> str:
    """Join the first few items for a message."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def is_dask(data: Any) -> bool:
    return hasattr(type(data), "to_delayed") and hasattr(data, "npartitions")


def n_rows(data: Any, name: str) -> int:
    """Return the number of rows, or explain why `data` has none."""
    if isinstance(data, np.ndarray | pd.DataFrame) and data.ndim:
        return len(data)
    if is_dask(data) or isinstance(data, nw.LazyFrame) or hasattr(data, "collect_async"):
        raise TypeError(
            f"{name} is a lazy collection, but this step needs its rows in memory. "
            "Call .compute() or .collect() on it, or on a sample of it."
        )
    shape = getattr(data, "shape", None)
    if shape is not None and len(shape) > 0:
        return int(shape[0])
    if shape is None and not isinstance(data, str | bytes | Mapping | set):
        if hasattr(data, "__len__"):
            return len(data)
        if hasattr(data, "__array__"):
            return len(np.asarray(data))
    if callable(data):
        raise TypeError(
            f"{name} must hold one entry per row, but it is a function. Call it on X, and pass "
            "what it returns."
        )
    raise TypeError(
        f"{name} must hold one entry per row, but it is {type(data).__name__}. "
        "Pass an array, a list or a data frame."
    )


def check_aligned(**inputs: Any) -> int:
    """Return the common number of rows of the inputs that are not None.

    Rows are matched by position. Two pandas indexes that disagree suggest that the caller
    expects them to be matched by label, so they are refused.
    """
    given = {name: data for name, data in inputs.items() if data is not None}
    first, n = next((name, n_rows(data, name)) for name, data in given.items())
    for name, data in given.items():
        if n_rows(data, name) == n:
            continue
        if name == "Z" and _lists_columns(data, n):
            raise ValueError(
                "Z is a list of columns, but a list is read as rows, or as names of columns of X. "
                "Pass a dictionary, such as Z={'sex': sex, 'age': X['age']}."
            )
        raise ValueError(
            f"{name} has {n_rows(data, name)} rows but {first} has {n}: inconsistent numbers "
            f"of samples. Pass one row of {name} per row of {first}; if you split one, "
            "split the other in the same call."
        )
    indexes = [
        (name, data.index)
        for name, data in given.items()
        if isinstance(data, pd.Series | pd.DataFrame)
    ]
    for name, index in indexes[1:]:
        if not index.equals(indexes[0][1]):
            raise ValueError(
                f"The pandas index of {name} differs from that of {indexes[0][0]}, so their rows "
                f"may not correspond. Align them with {name}.loc[{indexes[0][0]}.index], or pass "
                f"{name}.to_numpy() if the rows already match by position."
            )
    return n


def _lists_columns(data: Any, n: int) -> bool:
    return isinstance(data, list | tuple) and any(
        getattr(item, "shape", ()) == (n,) for item in data
    )


def count_rows(X: Any, **others: Any) -> int:
    """Return the number of rows to calibrate on, which the others must match, and refuse zero."""
    n = n_rows(X, "X")
    check_aligned(X=X, **others)
    if n == 0:
        raise ValueError("X has 0 rows, so there is nothing to calibrate on. Pass some rows.")
    return n


def take_rows(data: Any, rows: Array | slice) -> Any:
    """Return the rows at these positions, in the same kind of container."""
    if data is None:
        return None
    if isinstance(data, np.ndarray):
        return data[rows]
    if isinstance(data, pd.Series | pd.DataFrame):
        return data.iloc[rows]
    if sparse.issparse(data):
        return data.tocsr()[rows]
    if isinstance(data, Sequence):
        return data[rows] if isinstance(rows, slice) else [data[i] for i in rows]
    frame = nw.from_native(data, eager_only=True, allow_series=True, pass_through=True)
    if frame is not data:
        return frame[rows].to_native()
    if hasattr(data, "to_pylist") and not isinstance(rows, slice):
        return data.take(rows)
    return data[rows] if hasattr(data, "__getitem__") else np.asarray(data)[rows]


def chunks(n: int, size: int = CHUNK_ROWS) -> Iterator[slice]:
    """Cut `n` rows into slices small enough to bound the working memory."""
    return (slice(start, min(start + size, n)) for start in range(0, n, size))
