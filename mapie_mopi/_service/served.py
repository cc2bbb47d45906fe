"""Tell which targets the served sets missed, in batches too small to show what form they have."""

from collections.abc import Set
from dataclasses import replace
from typing import Any, Self

import numpy as np

from .._audit.reading.label_forms import rows_of_collections
from .._audit.reading.outcomes import read_method, split_pair
from .._data.arrays import read_labels
from .._data.containers import check_aligned
from .._data.meanings import label_key
from .._persistence import record
from .._typing import Array


@record("served_form")
class ServedForm:
    """What earlier batches showed: the `classes` of columns, or that each row lists its labels."""

    classes: list[Any] | None = None
    lists_labels: bool = False

    def read(self, y: Any, sets: Any, level: float) -> tuple[Self, Array]:
        """Return what is known after this batch, and whether each of its rows was missed."""
        points, sets = split_pair(sets, "sets")
        check_aligned(y=y, sets=sets)
        rows = rows_of_collections(sets)
        if rows is not None and (self.lists_labels or _can_only_list_labels(rows)):
            pairs = zip(read_labels(y, "y").tolist(), rows)
            covered = [label_key(label) in map(label_key, row) for label, row in pairs]
            return replace(self, lists_labels=True), ~np.array(covered)
        if rows is None and len(getattr(sets, "shape", ())) == 1:
            raise ValueError(
                "sets has one value for each row. Call update(y, sets) with what predict_interval, "
                "predict_set or predict_frame gave as sets, not point predictions or outcomes."
            )
        method = read_method(y, sets, "sets", level, self.classes, points)
        missed = ~method.outcomes[0].covered
        if self.classes is None and method.classes and rows is None:
            return replace(self, classes=method.classes), missed
        return self, missed


def _can_only_list_labels(rows: list[Any]) -> bool:
    """Tell whether these rows could be neither two bounds nor one flag for each class."""
    items = [item for row in rows for item in row]
    if not all(isinstance(item, str | int | np.integer) for item in items):
        return False
    widths = {len(row) for row in rows}
    has_text = any(isinstance(item, str) for item in items)
    return has_text or isinstance(rows[0], Set) or len(widths) > 1 or max(widths) < 2
