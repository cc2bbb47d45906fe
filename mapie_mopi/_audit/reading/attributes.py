"""Read the columns of Z and X, keeping what their labels need: order, time zone and unit."""

import datetime
from dataclasses import dataclass, replace
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from ..._data.codes import MISSING, group_codes, is_grouping
from ..._data.containers import listing
from ..._data.table import Column, read_typed_table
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
    """Return the columns of a table, or a single column."""
    return list(map(attribute_of, read_typed_table(data, name)))


def refuse_repeated_names(columns: list[Attribute]) -> None:
    names = [column.name for column in columns]
    if len(set(names)) < len(names):
        raise ValueError(f"Z repeats a column name: {listing(names)}. Give each its own name.")


def attribute_of(column: Column) -> Attribute:
    """Return a column with what its `example` tells of the type that it came in."""
    example = column.example
    present = example.to_list() if isinstance(example, nw.Series) else pd.Series(example).tolist()
    first = present[0] if present else None
    if isinstance(first, np.timedelta64):
        first = pd.Timedelta(first)
    zone = None if column.zone is None else getattr(first, "tzinfo", None) or column.zone
    is_single = str(example.dtype).lower() in ("float32", "float[pyarrow]")
    values = shortest_decimals(column.values) if is_single and column.is_numeric else column.values
    return Attribute(column.name, values, zone, order=_categories(column), original=type(first))


def _categories(column: Column) -> list[Any] | None:
    example = column.example
    if not isinstance(example, nw.Series):
        is_categorical = isinstance(example.dtype, pd.CategoricalDtype)
        return example.dtype.categories.tolist() if is_categorical else None
    if isinstance(example.dtype, nw.Enum):
        return list(example.dtype.categories)
    if example.implementation.is_pyarrow() and nw.is_ordered_categorical(example):
        return example.to_arrow().dictionary.to_pylist()
    if example.dtype == nw.Categorical:
        return _in_order(pd.factorize(column.values)[1].tolist(), None)
    return None


def _in_order(values: list[Any], order: list[Any] | None) -> list[Any]:
    if order is not None:
        position = {value: j for j, value in enumerate(order)}
        return sorted(values, key=lambda value: position.get(value, len(order)))
    try:
        return sorted(values)
    except TypeError:
        return sorted(values, key=lambda v: (0, v) if isinstance(v, int | float) else (1, str(v)))
