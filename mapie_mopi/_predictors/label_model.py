"""A classifier's probabilities, in the order of the estimator's classes."""

from typing import Any

import numpy as np
import pandas as pd

from .._data.arrays import infer_classes, label_positions, read_labels
from .._data.containers import n_rows
from .._persistence import record
from .._typing import Array
from .model import Model
from .request import Request


@record("label_model")
class LabelModel:
    """A model whose probabilities come in sorted label order, whatever its own order."""

    model: Model
    classes: Array
    columns: Array  # where each of the model's columns goes
    order: list[int] | None = None  # of the classes, lowest first, if y declared one
    is_open: bool = False  # whether the classes were read from y, so that other rows may hold more

    @classmethod
    def fit(cls, request: Request, classes: Array | None) -> tuple["LabelModel", Array]:
        """Return the model, and the probabilities of all the rows."""
        model = request.model
        last = model.probabilities(request.conformalizing_x, at_fit=True)
        if hasattr(model.estimator, "classes_"):
            known = read_labels(model.estimator.classes_, "The model's classes_")
        else:
            way_out = "Give the model a classes_ attribute."
            known = infer_classes(request.rows.y, last.shape[1], way_out)
        is_open = classes is not None
        if classes is None:
            classes = np.unique(known)
        columns = label_positions(known, classes, "classes_")
        self = cls(model, classes, columns, _order(classes, request.rows.label_order), is_open)
        folds = [self._of_fold(*part) for part in request.parts[:-1]]
        return self, np.vstack([*folds, self._arranged(last)])

    def probabilities(self, X: Any) -> Array:
        if n_rows(X, "X") == 0:
            return np.zeros((0, len(self.classes)))
        return self._arranged(self.model.probabilities(X))

    def positions(self, y: Array, may_be_new: bool) -> Array:
        """Return each label's position among the classes, or -1 for a new one where that may be."""
        if may_be_new and self.is_open:
            return _index(self.classes).get_indexer(_index(y))
        return label_positions(y, self.classes, "y")

    def known_from_itself(self, labels: Array, clusters: Array | None) -> Array:
        """Tell which rows have a label that only they, or their cluster, made a class.

        A new row with such a label is in no set, so these rows must count as missed.
        """
        owners = np.arange(len(labels)) if clusters is None else clusters
        pairs = np.unique(labels * (owners.max() + 1) + owners)
        is_lone = np.bincount(pairs // (owners.max() + 1), minlength=len(self.classes)) == 1
        is_lone[self.columns] = False
        return is_lone[labels]

    def _of_fold(self, model: Model, X: Any) -> Array:
        """Return the probabilities of a fold's model, which may have missed some classes."""
        known = getattr(model.estimator, "classes_", self.classes[self.columns])
        columns = label_positions(read_labels(known, "classes_"), self.classes, "classes_")
        return LabelModel(model, self.classes, columns).probabilities(X)

    def _arranged(self, given: Array) -> Array:
        if given.shape[1] != len(self.columns):
            raise ValueError(
                f"The model gives {given.shape[1]} probabilities per row but has "
                f"{len(self.columns)} classes_. It must give one for each."
            )
        probabilities = np.zeros((len(given), len(self.classes)))
        probabilities[:, self.columns] = given
        return probabilities


def _index(labels: Any) -> pd.Index:
    return pd.Index(labels, dtype=object)


def _order(classes: Array, declared: list[Any] | None) -> list[int] | None:
    """Return the positions of the classes in the declared order, and then any that it lacks."""
    if declared is None:
        return None
    ranks = _index(declared).get_indexer(_index(classes))
    return np.argsort(np.where(ranks < 0, len(declared), ranks), kind="stable").tolist()
