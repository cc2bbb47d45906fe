"""Read a table of any library as columns of numbers or of labels."""

import contextlib
import datetime
import sys
from dataclasses import dataclass, replace
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd
from scipy import sparse

from .._typing import Array
from .arrays import as_array
from .containers import listing

_NUMBERS = {"floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty"}
_EPOCH = pd.Timestamp(0, tz=datetime.UTC).as_unit("s")


@dataclass(frozen=True)
class Column:
    """One column: numbers (NaN where missing), or labels (objects, None where missing).

    Booleans and integers keep their dtype unless some are missing. Dates become seconds, and
    only they have a time `zone`. A column of Z keeps an `example`: its first value that is not
    missing, in a series of the type that it came in, with any declared categories.
    """

    name: Any
    values: Array
    zone: datetime.tzinfo | None = None
    example: Any = None

    @property
    def is_numeric(self) -> bool:
        return self.values.dtype != object

    def take(self, rows: Array | slice) -> "Column":
        return Column(self.name, self.values[rows], self.zone, self.example)

    def dates(self, seconds: Any) -> pd.DatetimeIndex:
        """Return some values of a column of dates as the local times that they stand for."""
        moments = np.round(np.multiply(seconds, 1e6)).astype("datetime64[us]")
        return pd.DatetimeIndex(moments, tz=datetime.UTC).tz_convert(self.zone).tz_localize(None)


def column_names(data: Any) -> list[Any] | None:
    """Return the column names of a data frame, and None for anything else."""
    if isinstance(data, pd.DataFrame):
        return data.columns.tolist()
    if isinstance(data, np.ndarray):
        return None
    frame = nw.from_native(data, eager_only=True, pass_through=True)
    return None if frame is data else list(frame.columns)


def read_table(data: Any, name: str, positions: list[int] | None = None) -> list[Column]:
    """Return the columns of a dense table or a single column, or only those at `positions`.

    A column without a name is called `name`, or `name[j]` if there are several.
    """
    return [_read_column(label, values) for label, values in _chosen(data, name, positions)]


def read_typed_table(data: Any, name: str, positions: list[int] | None = None) -> list[Column]:
    """Return the same columns, each with its `example`."""
    return [
        replace(_read_column(label, values), example=_example(values))
        for label, values in _chosen(data, name, positions)
    ]


def declared_order(data: Any) -> list[Any] | None:
    """Return the categories of one column, lowest first, if it declares that they have an order."""
    values = _with_pandas_categories(_raw_columns(data, "y")[0][1])
    if not isinstance(values, nw.Series):
        is_ordered = isinstance(values.dtype, pd.CategoricalDtype) and values.dtype.ordered
        return values.dtype.categories.tolist() if is_ordered else None
    if isinstance(values.dtype, nw.Enum):
        return list(values.dtype.categories)
    if values.implementation.is_pyarrow() and nw.is_ordered_categorical(values):
        return values.to_arrow().dictionary.to_pylist()
    return None


def plain_numbers(data: Any) -> Array | None:
    """Return an array or a pandas frame as one matrix, if it holds plain numbers alone."""
    if isinstance(data, pd.DataFrame):
        is_plain = all(
            isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in data.dtypes.values
        )
        return data.to_numpy(dtype=float) if is_plain else None
    is_plain = type(data) is np.ndarray and data.ndim == 2 and data.dtype.kind in "biuf"
    return data if is_plain else None


def find_columns(data: Any, columns: Any, argument: str) -> list[int]:
    """Return the positions of `columns`, given as names or positions, in `data`."""
    names = column_names(data)
    if names is not None:
        width = len(names)
    elif sparse.issparse(data):
        width = data.shape[1]
    else:
        raw = _raw_columns(data, argument)
        width = len(raw)
        names = [raw[0][0]] if hasattr(data, "name") else None
    if isinstance(columns, slice):
        return list(range(width)[columns])
    wanted: list[Any] = (
        list(columns) if np.iterable(columns) and not np.isscalar(columns) else [columns]
    )
    if len(wanted) == width and all(isinstance(item, bool | np.bool_) for item in wanted):
        wanted = list(np.flatnonzero(wanted))
    positions = []
    for item in wanted:
        if isinstance(item, int | np.integer) and -width <= item < width:
            positions.append(int(item) % width)
        elif names is not None and item in names:
            positions.append(names.index(item))
        else:
            have = f"the columns {listing(names)}" if names else f"{width} unnamed column(s)"
            raise ValueError(
                f"{argument} asks for the column {item!r}, but the data has {have}. "
                "Give names that the data frame has, or positions."
            )
    if not positions:
        raise ValueError(f"{argument} selects no column. Name at least one.")
    return positions


def _chosen(data: Any, name: str, positions: list[int] | None) -> list[tuple[Any, Any]]:
    columns = _raw_columns(data, name)
    return columns if positions is None else [columns[j] for j in positions]


def _example(values: Any) -> Any:
    if isinstance(values, nw.Series):
        return values.drop_nulls().head(1)
    series = pd.Series(_with_pandas_categories(values))
    return series.iloc[np.flatnonzero(series.notna())[:1]].reset_index(drop=True)


def _raw_columns(data: Any, name: str) -> list[tuple[Any, Any]]:
    if isinstance(data, pd.MultiIndex):
        data = data.to_frame(allow_duplicates=True)
    if hasattr(data, "dictionary_decode"):  # narwhals takes Arrow's arrays only in chunks
        data = sys.modules["pyarrow"].chunked_array([data])
    if isinstance(data, pd.DataFrame):
        return list(data.items())
    if isinstance(data, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        label = getattr(data, "name", None)
        return [(name if label is None else label, data)]
    frame = data
    if not isinstance(data, np.ndarray):  # narwhals takes long to rule out every library
        frame = nw.from_native(data, eager_only=True, allow_series=True, pass_through=True)
    if isinstance(frame, nw.Series):
        return [(frame.name or name, frame)]
    if isinstance(frame, nw.DataFrame):
        return [(series.name, series) for series in frame.iter_columns()]
    if sparse.issparse(data):
        raise TypeError(f"{name} is sparse. Pass the few columns that matter as a dense array.")
    try:
        array = as_array(data)
    except ValueError as error:
        raise ValueError(
            f"{name} has rows of unequal length. Pass one column or a table of rows."
        ) from error
    if array.ndim not in (1, 2):
        raise ValueError(f"{name} has shape {array.shape}. Pass one column or a table of rows.")
    if array.ndim == 1 or array.shape[1] == 1:
        return [(name, array.reshape(-1))]
    return [(f"{name}[{j}]", array[:, j]) for j in range(array.shape[1])]


def _with_pandas_categories(values: Any) -> Any:
    """Return a pandas column that Arrow's dictionary backs as categories, and any other as is."""
    if not isinstance(values.dtype, pd.ArrowDtype):
        return values
    arrow = sys.modules["pyarrow"]
    is_dictionary = arrow.types.is_dictionary(values.dtype.pyarrow_dtype)
    return arrow.array(values).to_pandas() if is_dictionary else values


def _read_column(name: Any, values: Any) -> Column:
    if isinstance(values, nw.Series):
        if values.dtype.is_numeric() or values.dtype.is_temporal():
            values = values.to_numpy()
        else:
            categorical = values.dtype in (nw.Categorical, nw.Enum)
            values = pd.Series(values.to_list(), dtype="category" if categorical else object)
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
        array = np.asarray(values)
        return Column(name, array.astype(float, copy=False) if array.dtype.kind == "f" else array)
    values = _with_pandas_categories(values)
    if isinstance(values.dtype, pd.CategoricalDtype):
        categorical = getattr(values, "array", values)
        labels = np.array(categorical, dtype=object)
        labels[categorical.codes < 0] = None
        return Column(name, labels)
    series = values if isinstance(values, pd.Series) else pd.Series(values)
    kind = pd.api.types.infer_dtype(series, skipna=True)
    # What pandas cannot convert, such as a date beyond its range, still serves as a label.
    with contextlib.suppress(OverflowError, TypeError, ValueError):
        if kind in ("boolean", "integer") and not series.hasnans:
            return Column(name, np.array(series.tolist(), dtype=None if len(series) else int))
        if kind in _NUMBERS:
            numbers = series.astype(object).where(series.notna(), np.nan)
            return Column(name, numbers.to_numpy(dtype=float))
        if kind in ("datetime64", "datetime", "date"):
            zone = getattr(series.dtype, "tz", None) or datetime.UTC
            return Column(name, seconds_of(series), zone)
        if kind in ("timedelta64", "timedelta"):
            return Column(name, _in_seconds(pd.to_timedelta(series)))
    labels = series.to_numpy(dtype=object, copy=True)
    labels[pd.isna(series.array)] = None
    if kind.startswith("mixed") or kind == "unknown-array":
        for i, label in enumerate(labels):
            if not pd.api.types.is_hashable(label):
                labels[i] = repr(label)
    return Column(name, labels)


def seconds_of(dates: pd.Series) -> Array:
    """Return the seconds since 1970. Dates without a time zone are taken to be in UTC."""
    return _in_seconds(pd.to_datetime(dates, utc=True) - _EPOCH)


def _in_seconds(durations: pd.Series) -> Array:
    return durations.dt.total_seconds().to_numpy(dtype=float, na_value=np.nan)
