"""What a function class may read: part of an input, and the model's predictions."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import narwhals as nw
import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.utils.validation import check_is_fitted

from .._persistence import record
from .._typing import Array
from .containers import CHUNK_ROWS, n_rows, take_rows
from .table import Column, find_columns, read_table

_T = TypeVar("_T")


@dataclass(frozen=True)
class Source:
    """The caller's X (or Z) as it came, with what the model predicted for each row.

    While fitting, `z_columns` holds the columns of Z, whose groups must all be seen if X has them,
    and `forbidden` those of y and of `groups=`, whose copies in X must not be read. `stand_in` is
    the name of a column and one value to read in its place. Z comes with its `table` read.
    """

    data: Any
    name: str = "X"
    predictions: list[Column] = field(default_factory=list)
    z_columns: list[Column] = field(default_factory=list)
    forbidden: list[Column] = field(default_factory=list)
    stand_in: tuple[Any, Any] | None = None
    table: list[Column] | None = None
    _memo: dict[Any, Any] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return n_rows(self.data, self.name)

    @property
    def width(self) -> int:
        """Return how many numbers a row takes when read densely."""
        shape: Any = getattr(self.data, "shape", ())
        return shape[1] if len(shape) == 2 and not sparse.issparse(self.data) else 1

    @property
    def chunk_rows(self) -> int:
        return max(min(CHUNK_ROWS, 4_000_000 // max(self.width, 1)), 1)

    def once(self, method: Callable[["Source"], _T]) -> _T:
        """Return `method(self)`, computed once however many parts ask for it."""
        if method not in self._memo:
            self._memo[method] = method(self)
        return self._memo[method]

    def encoded(self, encoder: Any) -> Any:
        return self.once(encoder.transform)

    def columns(self, selection: "Selection") -> list[Column]:
        """Return the dense columns of a selection, and then the predictions."""
        table = self.once(selection.read)
        columns = ([] if sparse.issparse(table) else table) + self.predictions
        if self.stand_in is None:
            return columns
        name, value = self.stand_in
        values = np.full(len(self), value, dtype=float if isinstance(value, float) else object)
        return [Column(name, values) if column.name == name else column for column in columns]

    def take(self, rows: Array | slice) -> "Source":
        def taken(columns: list[Column]) -> list[Column]:
            return [column.take(rows) for column in columns]

        return Source(
            take_rows(self.data, rows),
            self.name,
            taken(self.predictions),
            taken(self.z_columns),
            taken(self.forbidden),
            table=None if self.table is None else taken(self.table),
        )


@record("selection")
class Selection:
    """A choice of columns: functions and transformers applied in turn, then positions.

    An empty selection reads all that is tabular in the input, and nothing of text or images.
    """

    steps: list[Any]

    @classmethod
    def fit(cls, source: Source, **choices: Any) -> "Selection":
        """Resolve each choice that is not None against the result of those before it."""
        steps: list[Any] = []
        for argument, choice in choices.items():
            if choice is None:
                continue
            data, positions = cls(steps)._apply(source)
            if positions is not None:
                data = _take_columns(data, positions)
            if needs_fitting(choice):
                steps.append(clone(choice).fit(data))
            elif hasattr(choice, "transform"):
                steps.append(copy.deepcopy(choice))
            else:
                steps.append(choice if callable(choice) else find_columns(data, choice, argument))
        return cls(steps)

    def read(self, source: Source) -> Any:
        """Return the chosen columns as a list, or as a sparse matrix if they came as one."""
        if source.table is not None and all(isinstance(step, list) for step in self.steps):
            columns = source.table
            for step in self.steps:
                columns = [columns[j] for j in step]
            return columns
        data, positions = self._apply(source)
        if positions == []:
            return []
        if sparse.issparse(data) and source.name == "X":
            return data.tocsr() if positions is None else data.tocsr()[:, positions]
        if self.steps or source.name != "X":
            return read_table(data, source.name, positions)
        if len(getattr(data, "shape", ())) > 2:
            return []
        try:
            return read_table(data, source.name)
        except (TypeError, ValueError):
            # Token lists, graphs and the like are for the user's model alone.
            return []

    def _apply(self, source: Source) -> tuple[Any, list[int] | None]:
        data = source.data
        positions = None
        for step in self.steps:
            if positions is not None:
                data = _take_columns(data, positions)
                positions = None
            if isinstance(step, list):
                positions = step
                continue
            data = step.transform(data) if hasattr(step, "transform") else step(data)
            if n_rows(data, "The output of features= or columns=") != len(source):
                raise ValueError(
                    f"The function or transformer given as features= or columns= returned "
                    f"{n_rows(data, 'its output')} rows for {len(source)}. It must return one "
                    "row per input row."
                )
        return data, positions


def _take_columns(data: Any, positions: list[int]) -> Any:
    if hasattr(data, "iloc"):
        return data.iloc[:, positions]
    if sparse.issparse(data):
        return data.tocsr()[:, positions]
    frame = nw.from_native(data, eager_only=True, pass_through=True)
    if frame is not data:
        return frame[:, positions].to_native()
    return (np.asarray(data) if isinstance(data, list | tuple) else data)[:, positions]


def needs_fitting(choice: Any) -> bool:
    """Tell whether a choice of columns is a transformer that has yet to learn from rows."""
    if isinstance(choice, FeatureUnion):
        return any(needs_fitting(part) for _, part in choice.transformer_list)
    if isinstance(choice, Pipeline):
        # scikit-learn judges by the last step, which may have nothing to learn. So go back to the
        # last one that tells: an earlier one may keep no sign of having been fitted.
        for _, step in reversed(choice.steps):
            if needs_fitting(step):
                return True
            if any(name.endswith("_") for name in getattr(step, "__dict__", ())):
                break
        return False
    if hasattr(choice, "transform") and hasattr(choice, "get_params"):
        try:
            check_is_fitted(choice)
        except NotFittedError:
            return True
    return False
