"""Remember the columns that X had at fit, and hold later inputs to them."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import narwhals as nw
import numpy as np
import pandas as pd

from .._persistence import record
from .containers import listing, n_rows
from .table import column_names

_P = ParamSpec("_P")
_R = TypeVar("_R")

Z_NOT_NEEDED = (
    "Z is not needed at prediction: it is used only while calibrating, and the sets depend on "
    "X alone. Leave it out, and pass it to audit_coverage to check the result."
)


@record("schema")
class Schema:
    """The number and names of the columns of X, where it has any."""

    width: int | None
    names: list[Any] | None

    @classmethod
    def of(cls, X: Any) -> "Schema":
        if isinstance(X, list | tuple):
            lengths = {_length(row) for row in X}
            return cls(lengths.pop() if len(lengths) == 1 else None, None)
        shape = np.asarray(X).shape if _is_bare_array(X) else getattr(X, "shape", ())
        return cls(int(shape[1]) if len(shape) == 2 else None, column_names(X))

    def arrange(self, X: Any, fill: bool = False) -> Any:
        """Return a frame's columns by name, as they were at fit; or X itself, if that cannot be.

        With `fill`, absent columns are added as missing.
        """
        names = column_names(X)
        if self.names is None or names is None or names == self.names:
            return X
        absent = [name for name in self.names if name not in names]
        most_absent = len(self.names) - 1 if fill else 0
        if len(set(names)) < len(names) or len(absent) > most_absent:
            return X
        if isinstance(X, pd.DataFrame):
            return X.reindex(columns=self.names)
        blanks = {name: nw.lit(None, nw.Float64) for name in absent}
        return nw.from_native(X).with_columns(**blanks).select(self.names).to_native()

    def check(self, X: Any, owner: str) -> None:
        """Refuse an X whose columns are not those seen at fit."""
        if n_rows(X, "X") == 0:
            return
        new = Schema.of(X)
        if self.names is not None and new.names is not None and self.names != new.names:
            missing = [name for name in self.names if name not in new.names]
            unseen = [name for name in new.names if name not in self.names]
            faults = []
            if missing:
                faults.append(f"missing: {listing(missing)}")
            if unseen:
                faults.append(f"unseen at fit: {listing(unseen)}")
            raise ValueError(
                "The feature names should match those that were passed during fit, but columns "
                f"of X are {'; '.join(faults) or 'in another order'}. "
                f"Pass the columns {listing(self.names)}, in that order."
            )
        if self.width is not None and new.width is None:
            raise ValueError(
                f"X must be a table of {self.width} column(s), as it was at fit. Reshape your "
                "data so that each sample is a row."
            )
        if self.width is not None and new.width != self.width:
            raise ValueError(
                f"X has {new.width} features, but {owner} is expecting {self.width} features as "
                "input. Pass the same columns as at fit."
            )


def refuses_z(method: Callable[_P, _R]) -> Callable[_P, _R]:
    """Make a prediction method explain that it takes no Z."""

    @functools.wraps(method)
    def checked(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        if "Z" in kwargs or "z" in kwargs or len(args) > method.__code__.co_argcount:
            raise TypeError(Z_NOT_NEEDED)
        return method(*args, **kwargs)

    return checked


def _length(row: Any) -> int | None:
    """Return the length of a row of a table, and None for text, an image or the like."""
    return len(row) if isinstance(row, list | tuple) or getattr(row, "ndim", 0) == 1 else None


def _is_bare_array(X: Any) -> bool:
    return hasattr(X, "__array__") and not hasattr(X, "shape")
