"""Sets of labels as flags by class, and how a label finds its class."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data.arrays import label_positions
from .._typing import Array


class LabelSets(NamedTuple):
    """Booleans of shape (n_samples, n_classes, n_levels), and the label of each column."""

    members: Array
    classes: Array


class ChosenLabels(NamedTuple):
    """A column with one of the `classes` for each row, or none where its position is -1."""

    classes: Array
    positions: Array


def positions_among(labels: Array, classes: Array, name: str) -> Array:
    """Return each label's position among `classes`, taking 3, 3.0 and "3" for the same label."""
    codes, distinct = pd.factorize(labels)
    position = {spelling(label): j for j, label in enumerate(classes.tolist())}
    found = [position.get(spelling(label), -1) for label in distinct.tolist()]
    if min(found, default=0) < 0 or len(position) < len(classes):
        return label_positions(labels, classes, name)
    return np.array(found, dtype=np.intp)[codes]


def spelling(label: Any) -> str:
    return str(label).removesuffix(".0")
