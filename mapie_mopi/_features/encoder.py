"""Encode a source as standardised numbers and group codes."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import sparse

from .._data.codes import Lookup, group_codes, is_grouping, same_groups
from .._data.containers import CACHED_CELLS, chunks
from .._data.meanings import holds_ambiguous_dates, holds_numbers, numbers_of
from .._data.sources import Selection, Source
from .._data.table import Column, plain_numbers
from .._persistence import record
from .._typing import Array
from .._warnings import warn
from .compression import MOST_COLUMNS, Compression, is_usable
from .copies import is_copy, sparse_copies

# Which columns are read as groups: those of labels, also those of a few integers, or all.
Grouping = Literal["labels", "few", "all"]

# Unless the user chose its groups, a column keeps only so many labels, of so many rows each.
_MOST_LABELS = 128
LEAST_LABEL_ROWS = 3
_MOST_INDICATORS = 64  # these are dense, and widen every kernel
_MOST_DISTINCT_CODES = 0.8  # as a share of the rows: with more, few groups have a second row
# Below this a variance underflows, so the column is read as a constant.
_LEAST_RANGE = 1e-140


@dataclass(frozen=True)
class Features:
    """Encoded rows.

    `matrix` holds the numeric columns (those of the input, then the predictions), flags for
    missing numbers and indicators of the commonest groups. `codes` holds each group column's
    number, -1 for a group that was unseen or too rare.
    """

    matrix: Array
    codes: Array

    def __len__(self) -> int:
        return len(self.matrix)

    def with_column(self, values: Array) -> "Features":
        return Features(np.vstack([self.matrix.T, values]).T, self.codes)


@record("scaler")
class Scaler:
    """Standardise numbers within the range seen at fit, so that far rows stay bounded."""

    low: Array
    high: Array
    mean: Array
    scale: Array
    flagged: Array

    @classmethod
    def fit(cls, numbers: Array) -> "Scaler":
        width = numbers.shape[1]
        low = np.zeros(width)
        high = np.zeros(width)
        mean = np.zeros(width)
        scale = np.ones(width)
        for j, column in enumerate(numbers.T):
            values = np.sort(column[is_usable(column)])
            if len(values) == 0:
                continue
            tail = len(values) // 100
            # Gross outliers are pulled in, or they would squash all the other rows together.
            reach = (values[-1 - tail] - values[tail]) or np.inf
            low[j] = max(values[0], values[tail] - reach)
            high[j] = min(values[-1], values[-1 - tail] + reach)
            values = values.clip(low[j], high[j])
            if high[j] - low[j] > _LEAST_RANGE:
                mean[j] = values.mean()
                scale[j] = values.std()
            else:
                mean[j] = high[j] = low[j]
        return cls(low, high, mean, scale, np.flatnonzero(np.isnan(numbers).any(axis=0)))

    def transform(self, numbers: Array, n_spare: int) -> Array:
        """Return the scaled numbers, their flags, and room for so many more columns."""
        width = len(self.mean)
        stop = len(self.mean) + len(self.flagged)
        matrix = np.empty((len(numbers), stop + n_spare), order="F")
        scaled = np.maximum(numbers, self.low, out=matrix[:, :width])
        np.minimum(scaled, self.high, out=scaled)
        scaled -= self.mean
        scaled /= self.scale
        missing = np.isnan(scaled)
        np.copyto(scaled, 0, where=missing)
        matrix[:, width:stop] = missing[:, self.flagged]
        return matrix


@record("encoder")
class Encoder:
    """A fitted map from a source to `Features`."""

    selection: Selection
    n_columns: int  # of the selection; the predictions are numbered after them
    numeric: list[int]
    predicted: list[int]
    grouped: list[int]
    labels: list[list[Any]]
    indicators: Array  # (k, 2): group column and code
    compression: Compression | None
    scaler: Scaler
    texts: tuple[int, ...] = ()  # the numeric columns that came as text

    @classmethod
    def fit(
        cls,
        source: Source,
        selection: Selection,
        grouping: Grouping = "labels",
        *,
        every_group: bool = False,
        targets: Array | None = None,
    ) -> "Encoder":
        """Fit on the rows of `source`. Predictions are read unless columns were chosen.

        Rare groups are left out unless `every_group`, which drops identifiers and free text.
        """
        table = source.once(selection.read)
        is_sparse = sparse.issparse(table)
        if is_sparse and grouping == "all":
            raise TypeError("Groups cannot read a sparse X. Give columns= a function instead.")
        columns = [] if is_sparse else list(table)
        n_columns = len(columns)
        if not selection.steps and grouping != "all":
            columns += source.predictions
        if grouping == "few" and n_columns > MOST_COLUMNS:
            grouping = "labels"
        numeric: list[int] = []
        predicted: list[int] = []
        grouped: list[int] = []
        labels = []
        group_sizes = []
        for j, column in enumerate(columns):
            if j >= n_columns and column.is_numeric:
                predicted.append(j)
                continue
            if j < n_columns and is_copy(column, source):
                continue
            same_in_z = [other for other in source.z_columns if same_groups(column, other)]
            as_numbers, as_groups = _roles(column, grouping, same_in_z, every_group)
            if as_numbers:
                numeric.append(j)
            if not as_groups:
                continue
            kept, sizes = _labels_by_size(column, keep_all=every_group or bool(same_in_z))
            if kept:
                grouped.append(j)
                labels.append(kept)
                group_sizes.append(sizes)

        texts = tuple(j for j in numeric if not columns[j].is_numeric)
        matrix = stack_numbers(columns, numeric, len(source), texts)
        if is_sparse:
            matrix = table
        compression = None
        if is_sparse or matrix.shape[1] > MOST_COLUMNS:
            copies = sparse_copies(matrix, source) if is_sparse else []
            compression = Compression.without(copies, matrix, targets)
            matrix = compression.transform(matrix)
        scaler = Scaler.fit(np.hstack([matrix, stack_numbers(columns, predicted, len(source))]))
        return cls(
            selection,
            n_columns,
            numeric,
            predicted,
            grouped,
            labels,
            _commonest_groups(group_sizes),
            compression,
            scaler,
            texts,
        )

    @property
    def n_numbers(self) -> int:
        """The number of leading columns of `Features.matrix` that are numeric."""
        return len(self.scaler.mean)

    def columns(self, source: Source) -> tuple[Any, list[Column]]:
        """Return the selection as it was read, and all the columns in their numbering."""
        table = source.once(self.selection.read)
        dense_columns = [] if sparse.issparse(table) or self.n_columns == 0 else table
        if len(dense_columns) != self.n_columns:
            raise ValueError(
                f"{source.name} gave {self.n_columns} dense column(s) at fit and gives "
                f"{len(dense_columns)} now. Pass it in the same form as at fit."
            )
        self._check_predictions(source)
        columns = source.columns(self.selection)
        if not dense_columns:
            columns = columns[len(columns) - len(source.predictions) :]
        return table, columns

    def numbers(self, source: Source) -> Array:
        """Return the numeric columns and then the predictions, as they came."""
        plain = None if self.selection.steps or source.stand_in else plain_numbers(source.data)
        if plain is None or plain.shape[1] != self.n_columns:
            positions = self.numeric + self.predicted
            return stack_numbers(self.columns(source)[1], positions, len(source), self.texts)
        # A table of numbers need not be read column by column.
        self._check_predictions(source)
        numbers = np.empty((len(plain), len(self.numeric) + len(self.predicted)), order="F")
        is_whole = len(self.numeric) == self.n_columns
        # A wide table is turned from rows to columns five times as fast within the cache.
        for rows in chunks(len(plain), CACHED_CELLS // max(self.n_columns, 1) + 1):
            block = plain[rows]
            numbers[rows, : len(self.numeric)] = block if is_whole else block[:, self.numeric]
        for k, j in enumerate(self.predicted, len(self.numeric)):
            numbers[:, k] = numbers_of(source.predictions[j - self.n_columns])[0]
        return numbers

    def group_columns(self, source: Source) -> list[Column]:
        if not self.grouped:
            return []
        columns = self.columns(source)[1]
        return [columns[j] for j in self.grouped]

    def transform(self, source: Source) -> Features:
        numbers = source.once(self.numbers)
        if self.compression is not None:
            matrix, predicted = np.hsplit(numbers, [len(self.numeric)])
            if self.n_columns == 0:  # It was sparse at fit.
                matrix = table = self.columns(source)[0]
                if not sparse.issparse(table):
                    matrix = stack_numbers(table, range(len(table)), len(numbers))
            numbers = np.hstack([self.compression.transform(matrix), predicted])
        matrix = self.scaler.transform(numbers, len(self.indicators))
        codes = np.empty((len(matrix), len(self.grouped)), dtype=np.intp, order="F")
        if self.grouped:
            for k, column in enumerate(source.once(self.group_columns)):
                codes[:, k] = self._lookups[k](column)
            columns, wanted = self.indicators.T
            matrix[:, matrix.shape[1] - len(wanted) :] = codes[:, columns] == wanted
        return Features(matrix, codes)

    @cached_property
    def _lookups(self) -> list[Lookup]:
        return [Lookup(labels) for labels in self.labels]

    def _check_predictions(self, source: Source) -> None:
        last = max([*self.predicted, *self.grouped], default=-1)
        if last >= self.n_columns + len(source.predictions):
            raise ValueError(
                "This calibrator also reads the model's predictions, so X alone is not enough. "
                "Call the estimator's predict_interval, predict_set or predict_region."
            )


def _roles(
    column: Column, grouping: Grouping, same_in_z: list[Column], chosen: bool
) -> tuple[bool, bool]:
    """Tell whether to read a column as numbers, and whether as groups. It may be both.

    `same_in_z` holds the columns of Z that divide the rows as it does.
    """
    if grouping == "all":
        return False, True
    if column.is_numeric:
        if grouping == "few":
            return not is_grouping(column), is_grouping(column)
        # Integers may be quantities or identifiers, and the evidence decides. X may hold Z's
        # identifiers rescaled, as it does after a pipeline's scaler.
        if not same_in_z or is_grouping(column):
            return True, False
        return True, any(_are_codes(form.values) for form in [column, *same_in_z])
    if not chosen and holds_ambiguous_dates(column):
        warn(
            f"The column {column.name!r} holds dates as text, in a form that does not tell day "
            "from month, so they are read as labels. Convert it with pandas.to_datetime."
        )
    if not holds_numbers(column):
        return False, True
    numbers = numbers_of(column)[0]
    is_quantity = len(np.unique(numbers)) > _MOST_LABELS and not _are_codes(numbers)
    return is_quantity or not chosen, not is_quantity


def _labels_by_size(column: Column, keep_all: bool) -> tuple[list[Any], Array]:
    """Return a column's labels, the commonest first, and how many rows each has."""
    codes, labels = group_codes(column)
    sizes = np.bincount(codes)
    order = np.argsort(-sizes, kind="stable")
    if not keep_all:
        order = order[sizes[order] >= LEAST_LABEL_ROWS][:_MOST_LABELS]
    return [labels[k] for k in order], sizes[order]


def _commonest_groups(group_sizes: list[Array]) -> Array:
    """Return the group column and the code, (k, 2), of the groups that get an indicator."""
    ranked = sorted(
        (-size, column, code)
        for column, sizes in enumerate(group_sizes)
        for code, size in enumerate(sizes)
    )
    commonest = [(column, code) for _, column, code in ranked[:_MOST_INDICATORS]]
    return np.array(commonest, dtype=int).reshape(-1, 2)


def _are_codes(values: Array) -> bool:
    """Tell whether these are labels or whole numbers, of which enough repeat earlier ones."""
    values = values[~pd.isna(values)]
    are_whole = values.dtype == object or bool((values == np.round(values)).all())
    return are_whole and len(pd.unique(values)) <= _MOST_DISTINCT_CODES * len(values)


def stack_numbers(
    columns: list[Column], positions: Any, n: int, texts: Collection[int] = ()
) -> Array:
    """Return the columns at `positions` as a matrix of numbers. Text is expected in `texts`."""
    matrix = np.empty((n, len(positions)), order="F")
    for k, j in enumerate(positions):
        matrix[:, k], unread = numbers_of(columns[j])
        if unread and j not in texts:
            # A column of rare remarks can be blank in every learning row.
            warn(
                f"The column {columns[j].name!r} held no text in the rows that were learned from, "
                "so its text is read as missing. If it holds labels, make it categorical."
            )
    return matrix
