"""Read the columns of Z and X, keeping what their labels need: order, time zone and unit."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from ..._data.codes import MISSING, group_codes, is_grouping
from ..._data.containers import check_aligned, listing
from ..._data.table import Column, _raw_columns, column_names, read_table
from ..._mapie.classes_in_z import PREDICTED_CLASS, TRUE_CLASS
from ..._typing import Array
from .spellings import as_quantity, shortest_decimals


@dataclass(frozen=True, kw_only=True)
class Attribute(Column):
    """A column, with the `order` of its categories and the `original` type of its values."""

    order: list[Any] | None
    original: type

    @property
    def is_duration(self) -> bool:
        return self.is_numeric and issubclass(self.original, datetime.timedelta)

    @property
    def is_temporal(self) -> bool:
        return self.zone is not None or self.is_duration

    @property
    def names_groups(self) -> bool:
        """Whether each value is a group. For times, that must not depend on their unit."""
        if self.is_temporal:
            return is_grouping(Column(self.name, pd.factorize(self.values)[0].clip(min=0)))
        return is_grouping(self)

    def take(self, rows: Array | slice) -> "Attribute":
        return replace(self, values=self.values[rows])

    def as_quantity(self) -> "Attribute | None":
        """Return the numbers or dates that a column of text spells, unless it is categorical."""
        column = None if self.is_numeric or self.order is not None else as_quantity(self)
        if column is None:
            return None
        return Attribute(self.name, column.values, column.zone, order=None, original=str)

    def restored(self, values: Any) -> pd.Index:
        """Return some values as the numbers, local times or durations that they stand for."""
        if self.is_duration:
            return pd.to_timedelta(values, unit="s").round("us")
        return pd.Index(values) if self.zone is None else self.dates(values)

    def labels(self, values: list[Any]) -> list[Any]:
        """Return some values as the labels that the user knows them by."""
        if not self.is_temporal:
            if self.is_numeric and issubclass(self.original, bool | np.bool_):
                return [bool(value) for value in values]
            return values
        texts = self.restored(values).astype(str).tolist()
        if self.zone is not None and len(set(texts)) < len(set(values)):
            # When clocks go back, two moments share a local time and only the offset parts them.
            moments = pd.to_datetime(values, unit="s", utc=True).round("us")
            return moments.tz_convert(self.zone).astype(str).tolist()
        return texts

    def levels(self) -> tuple[Array, list[Any]]:
        """Return each row's group number and the groups' labels, in order and missing last."""
        codes, found = group_codes(self)
        values = _in_order([value for value in found if value != MISSING], self.order)
        missing = [MISSING] if MISSING in found else []
        position = {value: j for j, value in enumerate(values + missing)}
        return np.array([position[value] for value in found])[codes], self.labels(values) + missing


def read_attributes(data: Any, name: str) -> list[Attribute]:
    """Return the columns of a table, of a single column, or of a dict of columns."""
    if not isinstance(data, Mapping):
        pairs = zip(read_table(data, name), _raw_columns(data, name))
        return [_attribute(column.name, column, raw) for column, (_, raw) in pairs]
    attributes = []
    for key, values in data.items():
        columns = read_table(values, f"{name}[{key!r}]")
        if len(columns) != 1:
            raise ValueError(
                f"{name}[{key!r}] has {len(columns)} columns. Give each its own entry in the dict."
            )
        attributes.append(_attribute(key, columns[0], _raw_columns(values, name)[0][1]))
    return attributes


def read_z(Z: Any, X: Any, y: Any, predicted: list[Any], others: dict[str, Any]) -> list[Attribute]:
    """Return the columns that Z holds or names, checked against the rows of all other inputs.

    `predicted` holds each method's predicted labels, or None.
    """
    if Z is None:
        raise ValueError("Z is None. Pass the attribute to audit by, with one value per row.")
    if is_names(Z, check_aligned(y=y)):
        names = [Z] if isinstance(Z, str) else list(Z)
        Z = named_columns(names, X, y, predicted)
    parts = {f"Z[{key!r}]": Z[key] for key in Z} if isinstance(Z, Mapping) else {"Z": Z}
    check_aligned(y=y, X=X, **parts, **others)
    columns = read_attributes(Z, "Z")
    if not columns:
        raise ValueError("Z has no columns. Pass at least one attribute to audit.")
    refuse_repeated_names(columns)
    return columns


def refuse_repeated_names(columns: list[Attribute]) -> None:
    names = [column.name for column in columns]
    if len(set(names)) < len(names):
        raise ValueError(f"Z repeats a column name: {listing(names)}. Give each its own name.")


def is_names(Z: Any, n_rows: int) -> bool:
    """Tell whether Z names columns, rather than holding one value per row."""
    if isinstance(Z, list | tuple | pd.Index):
        # Names do not repeat, whereas labels that were cut to the wrong length do.
        return 0 < len(Z) != n_rows and _are_distinct_names(Z)
    return isinstance(Z, str)


def _are_distinct_names(items: Any) -> bool:
    return all(isinstance(item, str | int | tuple) for item in items) and (
        len(set(items)) == len(items)
    )


def named_columns(names: list[Any], X: Any, y: Any, predicted: list[Any]) -> dict[Any, Any]:
    """Return the columns that Z names, given each method's predicted labels or None."""
    agree = PREDICTED_CLASS in names and all(np.array_equal(own, predicted[0]) for own in predicted)
    own = column_names(X) or []
    special = {TRUE_CLASS: y, PREDICTED_CLASS: predicted[0] if agree else None}
    columns = {name: X[name] if name in own else special.get(name) for name in names}
    for name, values in columns.items():
        if values is None and name == PREDICTED_CLASS:
            raise ValueError(
                "Z names 'predicted_class', which needs predicted labels that all methods share. "
                "Pass the predicted labels themselves as Z."
            )
        if values is None:
            have = f"X has the columns {listing(own)}" if own else "no X with column names is given"
            raise ValueError(
                f"Z has {len(names)} entries for {check_aligned(y=y)} rows, so it is read as "
                f"column names, but {have}, and {name!r} is not among them. Mend the name, or "
                "pass one value of Z per row."
            )
    return columns


def _attribute(name: Any, column: Column, raw: Any) -> Attribute:
    order = None
    if isinstance(raw, nw.Series):
        if isinstance(raw.dtype, nw.Enum):
            order = list(raw.dtype.categories)
        elif raw.implementation.is_pyarrow() and nw.is_ordered_categorical(raw):
            order = raw.to_arrow().dictionary.to_pylist()
        elif raw.dtype == nw.Categorical:
            order = _in_order(raw.drop_nulls().unique().to_list(), None)
        present = raw.drop_nulls().head(1).to_list()
    else:
        if isinstance(raw.dtype, pd.CategoricalDtype):
            order = raw.dtype.categories.tolist()
        present = pd.Series(raw).dropna().head(1).tolist()
    first = present[0] if present else None
    if isinstance(first, np.timedelta64):
        first = pd.Timedelta(first)
    zone = None if column.zone is None else getattr(first, "tzinfo", None) or column.zone
    is_single = str(raw.dtype).lower() in ("float32", "float[pyarrow]")
    values = shortest_decimals(column.values) if is_single else column.values
    return Attribute(name, values, zone, order=order, original=type(first))


def _in_order(values: list[Any], order: list[Any] | None) -> list[Any]:
    if order is not None:
        position = {value: j for j, value in enumerate(order)}
        return sorted(values, key=lambda value: position.get(value, len(order)))
    try:
        return sorted(values)
    except TypeError:
        return sorted(values, key=lambda v: (0, v) if isinstance(v, int | float) else (1, str(v)))
