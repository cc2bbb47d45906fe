"""Predictions and their sets as a table, and the names of its columns.

A name is a kind, then a level in percent, then an output's number or a class: `lower_90`,
`upper_97p5_0`, `in_90_cat`. Neither a kind nor a level holds an underscore, so whatever the
labels are, no two names are alike and each can be read back.
"""

from decimal import Decimal
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from .._typing import Array

PREDICTION = "prediction"
LOWER = "lower"
UPPER = "upper"
SIZE = "size"
MEMBER = "in"


def level_name(level: float) -> str:
    """Spell a level in percent, without the point that SQL and Spark read as a nested field.

    >>> level_name(0.9), level_name(0.975)
    ('90', '97p5')
    """
    return f"{(Decimal(str(level)) * 100).normalize():f}".replace(".", "p")


def named_level(name: str) -> float:
    """Return the level that `level_name` spells so."""
    return float(Decimal(name.replace("p", ".")) / 100)


def predicted_frame(estimator: Any, X: Any, options: dict[str, Any]) -> Any:
    """Return the table of an estimator for rows in memory."""
    levels = [level_name(level) for level in estimator.confidence_level_]
    if hasattr(estimator, "predict_set"):
        points, sets = estimator.predict_set(X, **options)
        return _table_like(X, _set_columns(points, sets, levels, estimator.classes_))
    points, intervals = estimator.predict_interval(X, **options)
    return _table_like(X, _interval_columns(points, intervals, levels))


def _interval_columns(points: Array, intervals: Array, levels: list[str]) -> dict[str, Array]:
    if points.ndim == 1:
        outputs = [""]
        points = points[:, None]
        intervals = intervals[:, None]
    else:
        outputs = [f"_{j}" for j in range(points.shape[1])]
    columns = {PREDICTION + output: points[:, j] for j, output in enumerate(outputs)}
    for k, level in enumerate(levels):
        for j, output in enumerate(outputs):
            columns[f"{LOWER}_{level}{output}"] = intervals[:, j, 0, k]
            columns[f"{UPPER}_{level}{output}"] = intervals[:, j, 1, k]
    return columns


def _set_columns(points: Array, sets: Array, levels: list[str], classes: Array) -> dict[str, Array]:
    # As objects, the labels of zero rows would have no type, and Parquet's parts would disagree.
    is_text = classes.dtype == object and isinstance(classes[0], str)
    columns = {PREDICTION: points.astype(str) if is_text else points}
    for k, level in enumerate(levels):
        columns[f"{SIZE}_{level}"] = sets[:, :, k].sum(axis=1, dtype=np.int64)
        for j, label in enumerate(classes):
            columns[f"{MEMBER}_{level}_{label}"] = sets[:, j, k]
    return columns


def _table_like(X: Any, columns: dict[str, Array]) -> Any:
    if isinstance(X, pd.DataFrame | pd.Series):
        return pd.DataFrame(columns, index=X.index.copy())
    own = nw.from_native(X, eager_only=True, allow_series=True, pass_through=True)
    if own is X and not isinstance(X, nw.DataFrame | nw.Series):
        return pd.DataFrame(columns)
    table = nw.from_dict(columns, backend=own.implementation).to_native()
    if (index := nw.maybe_get_index(own)) is not None:
        table.index = index
    return table
