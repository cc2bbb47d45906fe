"""Tables as plain arrays, so that a saved audit does not depend on the version of pandas."""

from typing import Any

import numpy as np
import pandas as pd

from .._persistence import record
from .._typing import Array


@record("table")
class SavedTable:
    """A data frame. Its index has `codes` if it has several levels."""

    columns: dict[Any, Array]
    names: list[Any]
    levels: list[Array]
    codes: list[Array] | None

    @classmethod
    def of(cls, table: pd.DataFrame) -> "SavedTable":
        index = table.index
        nested = isinstance(table.index, pd.MultiIndex)
        return cls(
            {name: values.to_numpy() for name, values in table.items()},
            list(index.names),
            [level.to_numpy() for level in (index.levels if nested else [index])],
            [np.array(codes) for codes in index.codes] if nested else None,
        )

    def frame(self) -> pd.DataFrame:
        levels = [pd.Index(level, tupleize_cols=False) for level in self.levels]
        index = levels[0] if self.codes is None else pd.MultiIndex(levels, self.codes)
        return pd.DataFrame(self.columns, index=index.set_names(self.names))


def packed(value: Any) -> Any:
    """Replace the data frames in a dictionary, at any depth, by their saved form."""
    if isinstance(value, dict):
        return {key: packed(item) for key, item in value.items()}
    return SavedTable.of(value) if isinstance(value, pd.DataFrame) else value


def unpacked(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: unpacked(item) for key, item in value.items()}
    return value.frame() if isinstance(value, SavedTable) else value
