"""Notice when a column arrives missing, unseen or far out of range more often than at fit."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from .._data.meanings import MISSING
from .._data.sources import Source
from .._persistence import record
from .._typing import Array
from .._warnings import warn
from .compression import is_usable
from .encoder import LEAST_LABEL_ROWS, Encoder

_FALSE_ALARMS = 0.01  # for one column of one batch
_LEANS = 0.1  # the sets lean on a column if its usual values move their log size by this much
# To measure that: rows, quantiles of a number, and how many of the commonest labels.
_PROBED_ROWS = 32
_PROBED_QUANTILES = (0.02, 0.25, 0.5, 0.75, 0.98)
_PROBED_LABELS = 12
_NEARLY_ALL = 0.9  # a fault that has spread to this share of the rows may be a slip, and not drift
_FAULTS = ["is missing", "is far outside the range seen at fit", "holds labels unseen at fit"]


@record("watch")
class Watch:
    """What the encoder's columns were like in the `n` learning rows."""

    encoder: Encoder
    quantiles: Array  # (5, numeric columns and predictions)
    low: Array
    high: Array
    counts: Array  # of rows with each fault
    n: int

    @classmethod
    def fit(cls, encoder: Encoder, source: Source) -> "Watch":
        usable = [values[is_usable(values)] for values in source.once(encoder.numbers).T]
        shares = [0, *_PROBED_QUANTILES, 1]
        table = [np.quantile(values if len(values) else [0.0], shares) for values in usable]
        low, *quantiles, high = np.reshape(table, (-1, len(shares))).T
        limits = 2 * low - high, 2 * high - low
        watch = cls(encoder, np.array(quantiles), *limits, np.zeros(0), len(source))
        counts = watch._faults(source).sum(axis=0)
        # A row of a label that was barely kept would have been unseen, had it been a new row.
        barely = []
        for codes in source.encoded(encoder).codes.T:
            sizes = np.bincount(codes[codes >= 0])
            smallest = min(sizes.min(), LEAST_LABEL_ROWS)
            barely.append(sizes[sizes == smallest].sum())
        counts[len(counts) - len(barely) :] += np.array(barely, dtype=int)
        return replace(watch, counts=counts)

    def complaint(self, source: Source, sizes: Callable[[Source], Array]) -> str:
        """Name the changed columns that matter, given the log `sizes` (m, k) of any rows' sets."""
        if self._is_usual(source):
            return ""
        faults = self._faults(source)
        m = len(source)
        found = {}
        counts = faults.sum(axis=0)
        # If nothing had changed, the faults would fall among old and new rows in proportion.
        chance = bdtrc(counts - 1, counts + self.counts, m / (m + self.n))
        columns = self.encoder.columns(source)[1]
        for k in np.flatnonzero((counts > 0) & (chance < _FALSE_ALARMS)):
            position, fault, usual = self._describe(int(k))
            name = columns[position].name
            rows = np.flatnonzero(faults[:, k])
            probe = source.take(rows[:_PROBED_ROWS])
            tried = [sizes(replace(probe, stand_in=(name, value))) for value in usual]
            if np.ptp([sizes(probe), *tried], axis=0).mean(axis=0).max() > _LEANS:
                found[name] = (
                    f"{self._subject(position, name)} {fault} in {len(rows)} of {m} row(s)."
                )
        advice = (
            " The sets lean on it, so they may not cover those rows. Pass it as it was at fit, "
            "or calibrate on rows like these."
        )
        return " ".join(found.values()) + advice if found else ""

    def renewed(self, counts: Array, n: int, names: Sequence[Any]) -> "Watch":
        """Watch for what differs from `n` new rows, which have these counts of faults."""
        has_spread = (counts >= _NEARLY_ALL * n) & (self.counts < self.n / 2)
        found = []
        for k in np.flatnonzero(has_spread).tolist():
            position, fault, _ = self._describe(k)
            subject = self._subject(position, names[position])
            found.append(f"{subject} {fault} in {counts[k]} of {n} row(s).")
        if found:
            warn(
                f"{' '.join(found)} The promise is now for such rows only. If that is a slip, "
                "mend it and recalibrate again; if not, a new fit may give better sets."
            )
        return replace(self, counts=counts, n=n)

    def _subject(self, position: int, name: Any) -> str:
        what = "The column" if position < self.encoder.n_columns else "The model's"
        return f"{what} {name!r}"

    def _is_usual(self, source: Source) -> bool:
        """Tell quickly that there is no fault."""
        numbers = source.once(self.encoder.numbers)
        if not ((numbers >= self.low) & (numbers <= self.high)).all():
            return False
        if not self.encoder.grouped:
            return True
        codes = source.encoded(self.encoder).codes
        columns = source.once(self.encoder.group_columns)
        is_blank = any(pd.isna(column.values).any() for column in columns)
        return not is_blank and not ((codes < 0) | (codes == self._missing)).any()

    @cached_property
    def _missing(self) -> Array:
        """The code of missing values in each group column, or one that no row has."""
        columns = self.encoder.labels
        return np.array([labels.index(MISSING) if MISSING in labels else -2 for labels in columns])

    def _faults(self, source: Source) -> Array:
        """Return flags: numbers missing, numbers far, labels missing, labels unseen."""
        numbers = source.once(self.encoder.numbers)
        codes = source.encoded(self.encoder).codes
        is_blank = codes == self._missing
        for k, column in enumerate(source.once(self.encoder.group_columns)):
            # A blank is read as a label such as "none", if there is one, but may not mean that.
            is_blank[:, k] |= pd.isna(column.values)
        far = (numbers < self.low) | (numbers > self.high)
        flags = np.isnan(numbers), far, is_blank, (codes < 0) & ~is_blank
        return np.vstack([kind.T for kind in flags]).T  # Columns stay contiguous.

    def _describe(self, flag: int) -> tuple[int, str, list[Any]]:
        """Return a flag's column, its fault, and values that the column used to have."""
        numeric = self.encoder.numeric + self.encoder.predicted
        grouped = self.encoder.grouped
        if flag < 2 * len(numeric):
            fault, j = divmod(flag, len(numeric))
            return numeric[j], _FAULTS[fault], self.quantiles[:, j].tolist()
        unseen, j = divmod(flag - 2 * len(numeric), len(grouped))
        return grouped[j], _FAULTS[2 * unseen], self.encoder.labels[j][:_PROBED_LABELS]
