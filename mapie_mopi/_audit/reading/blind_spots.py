"""What the rows cannot show of the groups of Z, which a verdict must not be taken to cover."""

from typing import Any

import numpy as np
import pandas as pd

from ..._data.codes import MISSING, lookalikes
from ..._data.containers import listing
from ..._data.meanings import visible_text
from ..._typing import Array
from ..._warnings import warn
from .attributes import Attribute
from .bins import edges_and_labels


def weightless_groups(columns: list[Attribute], kept: Array) -> dict[Any, list[Any]]:
    """Return, by column, the groups that have no row among those `kept`, and warn of them."""
    found = {}
    for column in columns:
        if len(kept) == len(column.values) or not column.names_groups:
            continue
        codes, labels = column.levels()
        lost = [labels[j] for j in np.setdiff1d(codes, codes[kept])]
        if lost:
            found[column.name] = lost
            warn(
                f"sample_weight is 0 in every row where {column.name} is {listing(lost)}, so the "
                "audit says nothing of them. Give those rows a positive weight to have them judged."
            )
    return found


def expected_groups(
    columns: list[Attribute], cuts: dict[Any, Any], weightless: dict[Any, list[Any]]
) -> dict[Any, list[Any]]:
    """Return, by column, the groups that the user's input names, whether or not they have rows."""
    return {
        column.name: [*_declared_groups(column, cuts), *weightless.get(column.name, ())]
        for column in columns
    }


def blind_spots(expected_by_column: dict[Any, list[Any]], found: list[pd.Index]) -> dict[str, Any]:
    """Compare with the groups `found` in each column. The result is text, as it is saved."""
    absent_groups = {}
    blank_columns = []
    constant_columns = []
    alike_labels = {}
    for (column, expected), index in zip(expected_by_column.items(), found):
        name = str(column)
        labels = index.tolist()
        seen = {*labels, *map(str, labels)}
        absent = [str(label) for label in expected if not {label, str(label)} & seen]
        if absent:
            absent_groups[name] = list(dict.fromkeys(absent))
        if all(map(_is_blank, labels)):
            blank_columns.append(name)
            warn(
                f"The column {column!r} of Z is missing or blank in every row, so the audit "
                "compares no groups by it. Check how the column was read or joined."
            )
        elif len(labels) == 1:
            constant_columns.append(name)
        if alike := lookalikes(labels):
            alike_labels[name] = [" / ".join(map(ascii, spellings)) for spellings in alike]
    return {
        "absent_groups": absent_groups,
        "blank_columns": blank_columns,
        "constant_columns": constant_columns,
        "alike_labels": alike_labels,
    }


def _declared_groups(column: Attribute, cuts: dict[Any, Any]) -> list[Any]:
    """Return the categories of a column, or the bins between the edges that the user gave."""
    if column.name not in cuts:
        # The order of numbers that are written as text holds None if some are missing.
        return [label for label in column.order or () if label is not None]
    if not np.iterable(cuts[column.name]):
        return []
    _, labels = edges_and_labels(column, cuts[column.name])
    return [label for label in labels if label != MISSING]


def _is_blank(label: Any) -> bool:
    return label == MISSING or (isinstance(label, str | bytes) and not visible_text(label).strip())
