"""Read back the tables of `predict_frame`, whose column names give the levels and the classes."""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import narwhals as nw
import numpy as np
import pandas as pd

from ..._data.arrays import read_labels, read_levels, read_matrix, read_numbers
from ..._data.containers import listing
from ..._data.table import column_names
from ..._sets.column_names import LOWER, MEMBER, PREDICTION, UPPER, level_name, named_level
from ..._sets.members import LabelSets, spelling
from ..._sets.precision import in_boxes, precision_of
from ..._typing import Array

_LEVEL = r"(\d\d?(?:p\d+)?)"
_BOUND = re.compile(rf"(?:{LOWER}|{UPPER})_{_LEVEL}(|_\d+)")
_FLAG = re.compile(rf"{MEMBER}_{_LEVEL}(_.*)", re.DOTALL)


class Layout(NamedTuple):
    """The levels of a table, and what its names end in: a class, an output's number or nothing."""

    has_labels: bool
    levels: list[float]
    endings: list[str]


@dataclass(frozen=True)
class Boxes:
    """Regions given by their bounds, of shape (n_samples, n_outputs, 2, n_levels)."""

    bounds: Array

    def contains(self, y: Array) -> Array:
        target = read_matrix(y, "y")
        if target.shape[1] != self.bounds.shape[1]:
            raise ValueError(
                f"y has {target.shape[1]} column(s), but the table has bounds for "
                f"{self.bounds.shape[1]} output(s). Pass one column of y for each, in order."
            )
        return in_boxes(target, self.bounds, precision_of(y, self.bounds))

    def volume(self) -> Array:
        low = self.bounds[:, :, 0]
        up = self.bounds[:, :, 1]
        has_width = (low < up).all(axis=1, keepdims=True)
        return np.subtract(up, low, out=np.zeros(low.shape), where=has_width).prod(axis=1)


def layout_of(table: Any, name: str, confidence_level: Any) -> Layout | None:
    """Return what a table of `predict_frame` holds at the levels chosen for, and else None.

    Columns with other names are left alone, so ids or features may stand beside them.
    """
    names = [column for column in column_names(table) or () if isinstance(column, str)]
    flags = [match for column in names if (match := _FLAG.fullmatch(column))]
    bounds = [match for column in names if (match := _BOUND.fullmatch(column))]
    found = bounds or flags
    if not found or not {PREDICTION, f"{PREDICTION}_0"} & set(names):
        return None
    levels = list(dict.fromkeys(named_level(match[1]) for match in found))
    if confidence_level is not None:
        chosen = read_levels(confidence_level).tolist()
        if not set(chosen) <= set(levels):
            raise ValueError(
                f"confidence_level is {listing(chosen)}, but {name} has columns for "
                f"{listing(levels)}. Leave it out, or choose among those."
            )
        levels = chosen
    endings = list(dict.fromkeys(match[2] for match in found))
    kinds = (LOWER, UPPER) if bounds else (MEMBER,)
    wanted = [_name(kind, level, end) for kind in kinds for level in levels for end in endings]
    if faulty := [column for column in wanted if names.count(column) != 1]:
        raise ValueError(
            f"{name} is read as a table of predict_frame, but it lacks or repeats the column(s) "
            f"{listing(faulty)}. Pass the table as it came."
        )
    if bounds:
        endings.sort(key=lambda ending: (len(ending), ending))
    return Layout(not bounds, levels, endings)


def read_frame(table: Any, layout: Layout, name: str, classes: Any) -> tuple[Any, Any]:
    """Return the predictions or None, and the label sets, the intervals or the boxes."""
    frame = table if isinstance(table, pd.DataFrame) else nw.from_native(table, eager_only=True)

    def block(kind: str) -> Array:
        rows = [[_name(kind, level, end) for level in layout.levels] for end in layout.endings]
        columns = [[frame[column].to_numpy() for column in row] for row in rows]
        values = np.array(columns).transpose(2, 0, 1)
        return values if values.dtype == bool else read_ends(values, name)

    if not layout.has_labels:
        if classes is not None:
            raise ValueError(f"classes is given, but {name} holds bounds. Leave classes out.")
        bounds = np.stack([block(LOWER), block(UPPER)], axis=2)
        if layout.endings != [""]:
            return None, Boxes(bounds)
        return table[PREDICTION] if PREDICTION in frame.columns else None, bounds[:, 0]
    members = block(MEMBER)
    if members.dtype != bool and not np.isin(members, (0, 1)).all():
        raise ValueError(
            f"The {MEMBER}_ columns of {name} hold other values than True and False. Pass the "
            "table as predict_frame gave it."
        )
    labels = _classes([ending[1:] for ending in layout.endings], classes, name)
    return table[PREDICTION], LabelSets(members.astype(bool), labels)


def read_ends(bounds: Any, name: str) -> Array:
    """Return the ends of intervals as numbers, in the precision that they came in."""
    numbers = read_numbers(bounds, name, allow_infinite=True)
    return numbers.astype(precision_of(bounds), copy=False)


def _name(kind: str, level: float, ending: str) -> str:
    return f"{kind}_{level_name(level)}{ending}"


def _classes(texts: list[str], classes: Any, name: str) -> Array:
    if classes is None:
        return np.array(texts, dtype=object)
    given = read_labels(classes, "classes")
    position = {key(label): j for key in (spelling, str) for j, label in enumerate(given)}
    order = [position.get(text, position.get(spelling(text), -1)) for text in texts]
    if sorted(order) != list(range(len(given))):
        raise ValueError(
            f"classes is [{listing(given)}], but {name} has columns for {listing(texts)}. Leave "
            "classes out: the table names its own."
        )
    return given[order]
