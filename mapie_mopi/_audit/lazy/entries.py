"""The two ways in: estimators, or predictions already made.

How each method's sets are read is settled here, so that no partition guesses from its own rows.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._data.dask_inputs import is_dask_array, stand_in, with_plain_text
from ..._mapie.opening import Opened
from ..._sets.kinds import LABEL_SETS
from ..options import Options
from ..reading.audited_rows import AuditedRows, is_table
from ..reading.estimators import described_method
from ..reading.outcomes import Method, read_bounds, read_method
from ..reading.prediction_tables import layout_of
from ..statistics.tally import Tally
from .inputs import Part, Reader, read_inputs
from .passes import reduce_rows


def reduce_estimators(
    estimators: dict[str, Opened],
    Z: Any,
    given: dict[str, Any],
    options: Options,
) -> tuple[AuditedRows, list[Method], Tally]:
    """`given` holds y, X, sample_weight and groups."""
    if given["X"] is None:
        raise ValueError("X is None. Pass the rows to predict, as a Dask collection.")
    collections, z_names = read_inputs(Z, given)
    has_labels = any(opened.kind is LABEL_SETS for opened in estimators.values())
    readers: list[Callable[[Part], Method]] = [
        partial(_predicted, name, opened) for name, opened in estimators.items()
    ]
    reader = Reader(readers, has_labels, z_names, options.review_above)
    return reduce_rows(collections, reader, is_table(stand_in(given["X"])), options)


def reduce_predictions(
    predictions: dict[str, Any],
    confidence_level: Any,
    classes: Any,
    Z: Any,
    given: dict[str, Any],
    options: Options,
) -> tuple[AuditedRows, list[Method], Tally]:
    """The same for sets that are given."""
    if absent := [name for name, sets in predictions.items() if sets is None]:
        raise ValueError(f"{absent[0]} is None. Pass its sets, or leave the method out.")
    collections, z_names = read_inputs(Z, given | predictions)
    readers: list[Callable[[Part], Method]] = []
    has_labels = classes is not None
    for name, sets in predictions.items():
        if (layout := layout_of(stand_in(sets), name, confidence_level)) is not None:
            has_labels |= layout.has_labels
        elif sets.ndim not in (2, 3) or (classes is None and not _are_bounds(sets)):
            raise ValueError(
                f"On Dask, {name} must be a table of predict_frame; or floats of shape "
                "(n_samples, 2) or (n_samples, 2, n_levels), for intervals; or booleans with a "
                "column for each class, together with classes=. Convert it, or call .compute()."
            )
        if layout is None and classes is None:
            readers.append(partial(_bounds, name, confidence_level))
        else:
            readers.append(partial(_given, name, confidence_level, classes))
    reader = Reader(readers, has_labels, z_names, options.review_above)
    return reduce_rows(collections, reader, given["X"] is not None, options)


def _are_bounds(sets: Any) -> bool:
    dtypes = [sets.dtype] if is_dask_array(sets) else sets.dtypes
    return sets.shape[1] == 2 and all(np.issubdtype(dtype.type, np.floating) for dtype in dtypes)


def _predicted(name: str, opened: Opened, part: Part) -> Method:
    return described_method(opened, with_plain_text(part["X"]), part["y"], name)


def _given(name: str, confidence_level: Any, classes: Any, part: Part) -> Method:
    return read_method(part["y"], part[name], name, confidence_level, classes, None)


def _bounds(name: str, confidence_level: Any, part: Part) -> Method:
    return read_bounds(part["y"], part[name], name, confidence_level)
