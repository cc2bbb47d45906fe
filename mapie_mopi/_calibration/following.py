"""One step of a calibration that follows a stream."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._data.containers import listing
from .._data.rows import Rows
from .._data.sources import Source
from .._data.table import Column
from .._typing import Array
from .._warnings import warn
from .balance import Balance
from .drift import Drift
from .fitted import Calibration
from .measuring import Measures


def measure_stream(
    fitted: Calibration, rows: Rows, source: Source, responses: Sequence[Array], has_classes: bool
) -> Measures:
    """Return Z and the encoded X; and as margins, how much further each set would have to move."""
    n = len(source)
    needed = np.zeros((n, fitted.n_tails, len(fitted.fixed[0].fitted)))
    if not has_classes:  # The scores of labels are on a scale where a full step suits them.
        drift = fitted.drift or Drift.start(fitted.models, fitted.fixed, has_classes)
        for tail, (model, response) in enumerate(zip(fitted.models, responses)):
            margins = model.measure(source, response, None, np.arange(n))[0].T
            shifts = fitted.fixed[tail].shifts(source, source.once(fitted.weights_of))[:, 0]
            needed[:, tail] = drift.needed(source, tail, margins, shifts)
    measures = Measures(needed, np.zeros((n, 1)), np.zeros(n), None, checked=rows.z_columns)
    if rows.z is None or fitted.watch is None:
        return measures
    return replace(measures, features=source.encoded(fitted.watch.encoder).matrix)


def followed(
    fitted: Calibration, measures: Measures, missed: Array, has_classes: bool
) -> Calibration:
    """Return the calibration after a batch whose sets `missed` (n, levels) some of its outcomes."""
    drift = fitted.drift or Drift.start(fitted.models, fitted.fixed, has_classes)
    balance = drift.balance
    if columns := _group_columns(measures):
        assert fitted.watch is not None and measures.features is not None
        width = measures.features.shape[1]
        balance = balance or Balance.start(fitted.watch.encoder, width, missed.shape[1])
        balance = balance.after(measures.features, columns, missed - drift.alpha)
    needed = None if has_classes else measures.margins.max(axis=1)
    return replace(fitted, drift=replace(drift.after(missed, needed), balance=balance))


def _group_columns(measures: Measures) -> list[Column]:
    """Return the columns of Z that can be balanced, and warn of the others."""
    if measures.checked and measures.features is None:
        warn(
            "These sets learned nothing of X at fit, so update cannot move them by the groups of "
            "Z. It moves the level alone. Leave Z out, or fit with a shape_model that learns."
        )
        return []
    quantities = [column.name for column in measures.checked if _holds_fractions(column)]
    if quantities:
        warn(
            f"update balances groups, but Z holds a quantity in {listing(map(repr, quantities))}, "
            "which is left out. Bin it, or pass it as labels."
        )
    return [column for column in measures.checked if column.name not in quantities]


def _holds_fractions(column: Column) -> bool:
    return column.is_numeric and bool((np.nan_to_num(column.values) % 1).any())
