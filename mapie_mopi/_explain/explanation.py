"""The tables that `explain_size` returns."""

from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd

from .._data.arguments import require
from .._data.arrays import read_levels
from .._data.containers import listing
from .._typing import Array
from .contribution_plots import draw_columns, draw_groups, draw_row, mean_magnitude

_MOST_PRINTED_COLUMNS = 8


@dataclass(eq=False, repr=False)
class SizeExplanation:
    """What `explain_size` returns, and describes."""

    size_word: str
    confidence_level: Array
    baseline: float | pd.Series
    sizes: pd.Series
    by_row: pd.DataFrame
    standard_error: pd.DataFrame
    by_group: pd.DataFrame | None = None
    group_rows: pd.Series | None = None
    proxies: pd.DataFrame | None = None

    def plot(
        self, row: int | None = None, *, confidence_level: float | None = None, ax: Any = None
    ) -> Self:
        """Draw the contributions. Sets `ax_` and `figure_`.

        Parameters
        ----------
        row : int, default=None
            The position in X of one row, to draw the way from the baseline to its size. None
            draws each group's mean contributions, or without Z their mean magnitudes.
        confidence_level : float, default=None
            The level to draw. None is the first.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a figure.
        """
        level = self._level(confidence_level)
        by_row = self._at(self.by_row, level)
        if row is not None:
            _check_position(row, len(by_row))
        if ax is None:
            pyplot = require("matplotlib.pyplot", "plot", "Plotting")
            _, ax = pyplot.subplots(figsize=(7, 4.5), layout="constrained")
        if row is not None:
            draw_row(ax, by_row.iloc[row], self._at(self.baseline, level), self.size_word)
        elif self.by_group is None:
            draw_columns(ax, by_row, self.size_word)
        else:
            by_group = self._at(self.by_group, level)
            draw_groups(ax, by_group, self.group_rows, self.size_word)
        ax.set_title(f"{ax.get_title()}, at level {level:g}")
        self.ax_ = ax
        self.figure_ = ax.figure
        return self

    def __repr__(self) -> str:
        return "\n\n".join(self._summary(level) for level in dict.fromkeys(self.confidence_level))

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _summary(self, level: float) -> str:
        by_row = self._at(self.by_row, level)
        heading = (
            f"The {self.size_word} of {len(by_row):,} set(s) at level {level:g}, from a baseline "
            f"of {self._at(self.baseline, level):.4g}."
        )
        if self.proxies is None:
            table = mean_magnitude(by_row).to_frame("mean |contribution|")
        else:
            table = self._at(self.proxies, level)
        text = table.head(_MOST_PRINTED_COLUMNS).to_string(float_format="{:.3g}".format)
        return f"{heading}\n{text}"

    def _level(self, confidence_level: float | None) -> float:
        if confidence_level is None:
            return float(self.confidence_level[0])
        wanted = read_levels(confidence_level)
        if len(wanted) > 1 or wanted[0] not in self.confidence_level:
            raise ValueError(
                f"confidence_level is {confidence_level!r}, but the levels explained are "
                f"{listing(self.confidence_level)}. Pass one of those."
            )
        return float(wanted[0])

    def _at(self, table: Any, level: float) -> Any:
        """Return the part of a table, or the baseline, that is about one level."""
        return table if len(self.confidence_level) == 1 else table.xs(level)


def by_level(parts: list[Any], levels: Array) -> Any:
    """Stack one table for each level. A single level adds nothing to the index."""
    if len(levels) == 1:
        return parts[0]
    return pd.concat(parts, keys=levels.tolist(), names=["confidence_level"])


def _check_position(row: Any, n: int) -> None:
    if not isinstance(row, Integral) or isinstance(row, bool | np.bool_) or not -n <= int(row) < n:
        raise ValueError(
            f"row must be the position of a row of X, from 0 to {n - 1}, not {row!r}. For a label "
            "of the index, pass X.index.get_loc(label)."
        )
