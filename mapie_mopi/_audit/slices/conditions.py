"""The conditions that a slice's rule is made of: "age over 60", "region is west"."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ..reading.attributes import Attribute

# Thresholds tried per column. Finer steps than 4% of the rows only fit noise.
N_CUTS = 24
# The most labels that one condition lists, so that a rule stays short enough to read.
MOST_LABELS = 5
# The most labels of a column that are tried; rarer ones have too few rows to confirm.
MOST_LEVELS = 200


class Condition(NamedTuple):
    """The rows whose code in a column is among `codes`. `cost` counts the choices in it."""

    column: int
    codes: tuple[int, ...]
    text: str
    cost: float


@dataclass(frozen=True)
class Coded:
    """A column cut into a few cells. `codes` gives each row's cell.

    If `ordered`, `texts` holds the thresholds between cells, and the last cell is for missing
    values. If not, it holds the cells' labels, and the last cell is for all other labels.
    """

    position: int
    name: str
    codes: Array
    texts: list[str]
    ordered: bool
    words: tuple[str, str] = ("at most", "over")

    @property
    def n_cells(self) -> int:
        return len(self.texts) + 1 + self.ordered

    def options(self, excess: Array) -> Array:
        """Return the sets of cells worth trying, as booleans of shape (n_options, n_cells).

        `excess` ranks the cells, and is positive for those with too many misses.
        """
        cells = np.arange(self.n_cells)
        k = len(self.texts)
        if self.ordered:
            below = cells <= np.arange(k)[:, None]
            first, last = np.triu_indices(k, 1)
            between = ~below[first] & below[last]
            return np.vstack([below, ~below & (cells <= k), cells == k + 1, between])
        alone = cells == np.arange(k)[:, None]
        worst = np.cumsum(alone[np.argsort(-excess[:k], kind="stable")[:MOST_LABELS]], axis=0) > 0
        return np.vstack([alone, worst[1:], ~alone]) if k > 2 else alone

    def costs(self, options: Array) -> Array:
        """Count one choice for each bound or list, and a half for each further label in it."""
        bounds = 2 - (options[:, 0] | options[:, -2] | options[:, -1])
        labels = np.where(options[:, -1], 1, options.sum(axis=1))
        return bounds if self.ordered else (1 + labels) / 2

    def condition(self, option: Array, cost: float) -> Condition:
        cells = np.flatnonzero(option).tolist()
        if not self.ordered and option[-1]:
            text = f"is not {self.texts[int(np.argmin(option))]}"
        elif not self.ordered:
            text = "is " + " or ".join(self.texts[cell] for cell in cells)
        elif option[-1]:
            text = "is missing"
        else:
            lower = [] if option[0] else [f"{self.words[1]} {self.texts[cells[0] - 1]}"]
            upper = [] if option[-2] else [f"{self.words[0]} {self.texts[cells[-1]]}"]
            text = " and ".join(lower + upper)
        return Condition(self.position, tuple(cells), f"{self.name} {text}", cost)


def code_column(position: int, column: Attribute) -> Coded:
    """Cut a column into cells. Only X is read, so all rows may take part."""
    name = str(column.name)
    if column.is_numeric:
        values = column.values.astype(float)
        if len(np.unique(values[~np.isnan(values)])) > 2:
            cuts = _cuts(values[np.isfinite(values)], column)
            codes = np.where(np.isnan(values), len(cuts) + 1, np.searchsorted(cuts, values))
            words = ("at most", "over") if column.zone is None else ("up to", "after")
            texts = column.labels(cuts.tolist()) if column.is_temporal else map(_number, cuts)
            return Coded(position, name, codes, list(texts), True, words)
    codes, labels = column.levels()
    kept = np.sort(np.argsort(-np.bincount(codes), kind="stable")[:MOST_LEVELS])
    cell = np.full(len(labels), len(kept))
    cell[kept] = np.arange(len(kept))
    return Coded(position, name, cell[codes], [str(labels[j]) for j in kept], False)


def _cuts(values: Array, column: Attribute) -> Array:
    """Return thresholds that are written exactly in few digits, so a rule means what it says."""
    distinct = np.unique(values)
    if len(distinct) <= N_CUTS + 1:
        return distinct[:-1]
    steps = (np.arange(1, N_CUTS + 1) + np.array([[-0.4], [0], [0.4]])) / (N_CUTS + 1)
    lows, middles, highs = np.quantile(values, steps, method="lower")
    if column.is_temporal:
        return np.unique(middles)
    return np.unique([_roundest(*span) for span in zip(lows, middles, highs)])


def _roundest(low: float, middle: float, high: float) -> float:
    if low <= 0 <= high:
        return 0.0
    shortened = (float(f"{middle:.{digits}g}") for digits in range(1, 18))
    return next(value for value in shortened if low <= value <= high)


def _number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")
