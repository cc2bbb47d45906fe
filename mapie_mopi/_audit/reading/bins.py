"""Cut a continuous column of Z into labelled bins."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from ..._data.arrays import read_numbers
from ..._data.codes import MISSING, MOST_INTEGER_CODES
from ..._data.containers import listing
from ..._data.table import seconds_of
from ..._typing import Array
from ..._warnings import warn
from .attributes import Attribute

MOST_DEFAULT_BINS = 10
ROWS_PER_DEFAULT_BIN = 50
# Groups smaller than this show nothing, so such numbers or dates were not meant as labels.
FEWEST_ROWS_PER_LABEL = 10


def with_quantities(columns: list[Attribute], bins: Any) -> list[Attribute]:
    """Convert the columns of text that spell numbers or dates, where they cannot be groups."""
    named = bins if isinstance(bins, Mapping) else ()
    alone = bins is not None and len(columns) == 1
    return [_converted(column, alone or column.name in named) for column in columns]


def _converted(column: Attribute, is_to_be_cut: bool) -> Attribute:
    quantity = column.as_quantity()
    if quantity is None:
        return column
    is_text = {isinstance(label, str) for label in pd.unique(column.values) if label is not None}
    if is_to_be_cut or len(is_text) > 1:
        return quantity
    values = quantity.values[~np.isnan(quantity.values)]
    counts = np.unique(values, return_counts=True)[1]
    # Whole numbers as text are how a long list of codes is passed.
    if len(counts) <= MOST_INTEGER_CODES or (quantity.zone is None and (values % 1 == 0).all()):
        return replace(column, order=pd.unique(column.values[np.argsort(quantity.values)]).tolist())
    if np.median(counts) < FEWEST_ROWS_PER_LABEL:
        return quantity
    warn(
        f"The column {column.name!r} of Z holds numbers or dates as text, and each of its "
        f"{len(counts)} values is read as a group. To cut it into bins, convert it or name it in "
        "bins; to keep the groups, make it categorical."
    )
    return column


def bins_by_column(columns: list[Attribute], bins: Any) -> dict[Any, Any]:
    """Return a count of bins or their edges for each column that is to be cut."""
    by_name = {column.name: column for column in columns}
    continuous = [column.name for column in columns if not column.names_groups]
    if bins is None or isinstance(bins, Mapping):
        chosen = dict(bins or {})
    elif continuous or len(columns) == 1:
        chosen = dict.fromkeys(continuous or by_name, bins)
    else:
        raise ValueError(
            "bins is given, but no column of Z is continuous. Leave bins out, or name the "
            "column to cut, as in bins={'age': 4}."
        )
    for name in chosen:
        if name not in by_name:
            raise ValueError(
                f"bins names the column {name!r}, but Z has the columns {listing(by_name)}. "
                "Use one of those names."
            )
        if not by_name[name].is_numeric or not np.isfinite(by_name[name].values).any():
            raise ValueError(
                f"bins applies to the column {name!r} of Z, which holds no finite numbers. "
                "Leave it out of bins, or convert it to numbers."
            )
    count = len(columns[0].values) // ROWS_PER_DEFAULT_BIN
    return dict.fromkeys(continuous, min(max(count, 2), MOST_DEFAULT_BINS)) | chosen


def cut(column: Attribute, bins: Any) -> tuple[Array, list[Any]]:
    """Return each row's bin number and the labels of the bins that hold a row, in order."""
    edges, labels = edges_and_labels(column, bins)
    used, codes = np.unique(bin_numbers(column.values, edges), return_inverse=True)
    return codes, [labels[j] for j in used]


def edges_and_labels(column: Attribute, bins: Any) -> tuple[Array, list[Any]]:
    """Return the edges of the bins, and their labels with that of missing values last."""
    values = column.values.astype(float)
    values = values[~np.isnan(values)]
    if isinstance(bins, Integral) and not isinstance(bins, bool) and int(bins) >= 1:
        edges = _quantile_edges(values, int(bins))
        digits = 3
    else:
        edges = _given_edges(values, bins, column)
        digits = 6
    texts = _edge_texts(edges, digits, column)
    labels = [f"[{low}, {up})" for low, up in pairwise(texts[:-1])]
    return edges, [*labels, f"[{texts[-2]}, {texts[-1]}]", MISSING]


def bin_numbers(values: Array, edges: Array) -> Array:
    values = values.astype(float)
    inside = np.searchsorted(edges[1:-1], values, side="right")
    return np.where(np.isnan(values), len(edges) - 1, inside)


def _quantile_edges(values: Array, count: int) -> Array:
    ordered = np.sort(values)
    count = min(count, len(values))
    starts = ordered[np.arange(count) * len(ordered) // count]
    # A value that fills several bins, such as a mass at zero, gets one bin to itself.
    after_ties = np.searchsorted(ordered, starts[1:][starts[1:] == starts[:-1]], side="right")
    starts = np.union1d(starts, ordered[after_ties[after_ties < len(ordered)]])
    return np.append(starts, ordered[-1])


def _given_edges(values: Array, bins: Any, column: Attribute) -> Array:
    edges = _read_edges(bins, column) if np.iterable(bins) else np.empty(0)
    if edges.ndim != 1 or len(edges) < 2 or not (edges[1:] > edges[:-1]).all():
        raise ValueError(
            f"bins is {bins!r}. Pass a positive whole number, or two or more increasing edges."
        )
    if values.min() < edges[0] or values.max() > edges[-1]:
        ends = _edge_texts(np.array([edges[0], edges[-1], values.min(), values.max()]), 6, column)
        raise ValueError(
            f"bins runs from {ends[0]} to {ends[1]}, but the column {column.name!r} of Z runs from "
            f"{ends[2]} to {ends[3]}. Widen the outer edges; for numbers, they may be infinite."
        )
    return edges


def _read_edges(bins: Any, column: Attribute) -> Array:
    if column.is_duration and not all(_is_number(edge) for edge in bins):
        try:
            return pd.TimedeltaIndex(bins).total_seconds().to_numpy()
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"The column {column.name!r} of Z holds durations, but the edges in bins are not "
                f"durations ({error}). Write them as in '36h' or '7 days'."
            ) from error
    if column.zone is None:
        return read_numbers(bins, "bins", allow_infinite=True)
    try:
        if any(isinstance(edge, Real) for edge in bins):
            raise TypeError("they are numbers")
        dates = pd.DatetimeIndex(bins)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The column {column.name!r} of Z holds dates, but the edges in bins are not dates "
            f"({error}). Write them as in '2024-01-31'."
        ) from error
    return seconds_of(pd.Series(dates if dates.tz else dates.tz_localize(column.zone)))


def _is_number(edge: Any) -> bool:
    return isinstance(edge, Real) and not isinstance(edge, np.timedelta64)


def _edge_texts(edges: Array, fewest_digits: int, column: Attribute) -> list[str]:
    """Write the edges with enough digits to tell them apart, and whole parts in full."""
    if column.is_temporal:
        finite = iter(column.labels(edges[np.isfinite(edges)].tolist()))
        return [next(finite) if np.isfinite(edge) else str(edge) for edge in edges]
    for digits in range(fewest_digits, 18):
        texts = [
            f"{edge:.0f}" if 10 ** (digits - 1) <= abs(edge) < 1e15 else f"{edge:.{digits}g}"
            for edge in edges
        ]
        if len(set(texts)) == len(set(edges)):
            break
    return texts
