"""MAPIE's classification scores, as a value for every label of every row.

MAPIE's own set builders take one threshold per level. Here a label is in a row's set if its
value is at most that row's threshold.
"""

import copy
from collections.abc import Callable
from dataclasses import replace
from inspect import getattr_static
from typing import Any

import numpy as np
import pandas as pd
from mapie.conformity_scores import (
    APSConformityScore,
    BaseClassificationScore,
    LACConformityScore,
    NaiveConformityScore,
    RAPSConformityScore,
    TopKConformityScore,
)
from sklearn.preprocessing import LabelEncoder

from .._calibrator import refuse_calibrator
from .._data.arguments import check_choice
from .._data.arrays import read_numbers
from .._data.conditioning import PREDICTED_CLASS
from .._data.containers import take_rows
from .._data.sources import Source
from .._data.table import Column
from .._persistence import record
from .._quantiles import finite_quantile
from .._scores.ordinal import ORDINAL, order_of, ordinal_values, without_dips
from .._shapes.class_thresholds import ClassTask
from .._shapes.threshold import ThresholdTask
from .._typing import Array

_NAMED = {
    "lac": LACConformityScore,
    "aps": APSConformityScore,
    "raps": RAPSConformityScore,
    "top_k": TopKConformityScore,
}
_RAPS_PENALTIES = (0.001, 0.01, 0.1, 0.2, 0.5)  # MAPIE's own
_MOST_PROBABILITY_FEATURES = 20  # of more classes, the shape model reads the top two only


def read_classification_score(score: Any, name: str) -> Any:
    """Return a private copy of the score, since MAPIE's scores keep state.

    MAPIE has no class for "ordinal", so that stays a name.
    """
    if isinstance(score, BaseClassificationScore):
        return copy.deepcopy(score)
    refuse_calibrator(score, name)
    check_choice(score, name, (*_NAMED, ORDINAL), " or a BaseClassificationScore")
    return ORDINAL if score == ORDINAL else _NAMED[score]()


def kind_of(score: Any) -> str:
    if isinstance(score, str):
        return score
    for kind, stock in _NAMED.items():
        if isinstance(score, stock) and _keeps_methods(type(score), stock):
            return kind
    return "custom"


def _keeps_methods(subclass: type, parent: type) -> bool:
    """Tell whether a subclass scores as its parent does. Its constructor may differ."""
    if subclass is parent:
        return True
    names = (name for name in dir(parent) if not name.startswith("__"))
    methods = [name for name in names if callable(getattr(parent, name))]
    return all(getattr_static(subclass, name) is getattr_static(parent, name) for name in methods)


def read_last_label(include_last_label: Any) -> bool | str:
    if isinstance(include_last_label, bool | np.bool_):
        return bool(include_last_label)
    check_choice(include_last_label, "include_last_label", ("randomized",), ", True or False")
    return "randomized"


def read_probabilities(
    values: Any, name: str, may_be_labels: bool = False, is_lone: bool = False
) -> Array:
    """Return probabilities (n, K). One column is that of the second of two, unless `is_lone`."""
    probabilities = read_numbers(values, name)
    if probabilities.shape[1:] in ((), (1,)) and not is_lone:
        if may_be_labels and np.isin(probabilities, (0, 1)).all():
            raise ValueError(
                f"{name} holds only 0 and 1, so labels, where it must hold a probability for each "
                "class. Pass the output of predict_proba, or use a model that has that method."
            )
        probabilities = np.column_stack([1 - probabilities, probabilities])
    summed = probabilities.ndim == 2 and (np.abs(probabilities.sum(axis=1) - 1) <= 1e-2).all()
    if not summed or (probabilities < -1e-6).any():
        raise ValueError(
            f"{name} must hold a probability for each class, summing to one in each row, but has "
            f"shape {probabilities.shape}, other sums or negative values. Pass the output of "
            "predict_proba, or apply a softmax."
        )
    return probabilities


def with_probabilities(X: Any, probabilities: Array, labels: Array | None = None) -> Source:
    """Return X with what the shape model reads of the predicted probabilities."""
    top = np.sort(probabilities, axis=1)[:, :-3:-1].clip(1e-12, 1 - 1e-12)
    columns = [Column("confidence", np.log(top[:, 0] / (1 - top[:, 0])))]
    if probabilities.shape[1] > 2:
        columns.append(Column("runner-up", top[:, 1]))
    if probabilities.shape[1] <= _MOST_PROBABILITY_FEATURES:
        first = 1 if probabilities.shape[1] == 2 else 0
        columns += [Column("probability", values) for values in probabilities.T[first:]]
    columns.append(Column(PREDICTED_CLASS, probabilities.argmax(axis=1).astype(object)))
    return Source(
        X, "X", columns, forbidden=[] if labels is None else [Column("y", labels.astype(object))]
    )


@record("label_scorer")
class LabelScorer:
    """A score for each label. For "raps", `penalty` is paid for each rank beyond `free_ranks`."""

    kind: str
    custom: Any
    classes: Array
    seed: int
    penalty: float = 0.0
    free_ranks: int = 0
    order: list[int] | None = None  # for "ordinal": the positions of the classes, lowest first

    @classmethod
    def of(
        cls, score: Any, classes: Array, seed: int, declared_order: list[Any] | None = None
    ) -> "LabelScorer":
        if kind_of(score) == ORDINAL:
            return cls(ORDINAL, None, classes, seed, order=order_of(classes, declared_order))
        if kind_of(score) != "custom":
            return cls(kind_of(score), None, classes, seed)
        if isinstance(score, NaiveConformityScore):
            raise ValueError(
                f"{type(score).__name__} builds its sets by its own rule, not by a threshold on "
                "each label's score, so it cannot be calibrated per row. Use 'aps' or 'raps'."
            )
        encoder = LabelEncoder().fit(classes)
        score.set_external_attributes(classes=classes, label_encoder=encoder, random_state=seed)
        return cls("custom", score, classes, seed)

    @property
    def base(self) -> Any:
        """The score as MAPIE has it."""
        return self.custom if self.kind == "custom" else _NAMED[self.kind]()

    def tuned(self, probabilities: Array, labels: Array, level: float) -> "LabelScorer":
        """Return the "raps" scorer whose penalty gives these rows the smallest sets."""
        rows = np.arange(len(labels))
        ranks = _ahead(probabilities)[0][rows, labels]
        free_ranks = int(finite_quantile(ranks, level)) + 1

        def size(scorer: LabelScorer) -> float:
            scores = scorer.values(None, probabilities, "randomized")[rows, labels]
            return float(
                (scorer.values(None, probabilities) <= finite_quantile(scores, level)).sum()
            )

        options = [replace(self, penalty=p, free_ranks=free_ranks) for p in _RAPS_PENALTIES]
        return min(options, key=size)

    def values(self, X: Any, probabilities: Array, last_label: bool | str = True) -> Array:
        """Return the value (m, K) that a threshold must reach to include each label."""
        if self.kind == "lac":
            return 1 - probabilities
        if self.order is not None:
            return ordinal_values(probabilities, self.order)
        if self.kind == "custom":
            return self._custom_values(X, probabilities)
        rank, mass = _ahead(probabilities)
        if self.kind == "top_k":
            return rank.astype(float)
        penalty = self.penalty * (rank + 1 - self.free_ranks).clip(min=0)
        if last_label == "randomized":
            return mass + self._uniform(probabilities)[:, None] * probabilities + penalty
        values = mass + (0 if last_label else probabilities) + penalty
        return np.where(rank == 0, -np.inf, values)

    def without_holes(self, sets: Array) -> Array:
        """Fill any holes of ordinal sets (m, K, L), as a threshold for each class can leave."""
        return sets if self.order is None else without_dips(sets, self.order)

    def scores(self, X: Any, probabilities: Array, labels: Array) -> Array:
        """Return the score of each row's true label; as in MAPIE, "aps" draws at random."""
        return self.values(X, probabilities, "randomized")[np.arange(len(labels)), labels]

    def task(
        self, X: Any, probabilities: Array, labels: Array, by_class: bool, aside: Any = ()
    ) -> ThresholdTask | ClassTask:
        """Return the task of a threshold for each row, or for each class."""

        def values_of(rows: Array) -> Array:
            return self.values(take_rows(X, rows), probabilities[rows])

        def sizes_of(rows: Array) -> Callable[[Array], Array]:
            values = values_of(rows)
            return lambda thresholds: (values <= thresholds[:, None]).sum(axis=1)

        scores = self.scores(X, probabilities, labels)
        scores[list(aside)] = np.nan
        if by_class:
            return ClassTask(scores, labels, self.classes, probabilities, values_of)
        return ThresholdTask(scores, "ranked", sizes_of)

    def _uniform(self, probabilities: Array) -> Array:
        # A hash of the row, not a stream of draws: a row's set is then the same in any batch,
        # and the score stays one fixed function of (x, y), as the guarantee requires.
        rounded = np.round(probabilities.clip(min=0) * 2**24).astype(np.uint64)
        keys = np.random.default_rng(self.seed).integers(
            2**63, size=rounded.shape[1], dtype=np.uint64
        )
        return pd.util.hash_array((rounded * keys).sum(axis=1)) / 2.0**64

    def _custom_values(self, X: Any, probabilities: Array) -> Array:
        values = np.empty(probabilities.shape)
        for k in range(len(self.classes)):
            codes = np.full(len(values), k)
            scores = copy.copy(self.custom).get_conformity_scores(
                self.classes[codes], probabilities, y_enc=codes, X=X
            )
            if np.size(scores) != len(values) or not np.isfinite(scores).all():
                raise ValueError(
                    f"{type(self.custom).__name__} must give one finite score for any label of "
                    "each row, larger for less likely labels. Check its get_conformity_scores."
                )
            values[:, k] = np.ravel(scores)
        return values


def _ahead(probabilities: Array) -> tuple[Array, Array]:
    """Return how many labels are strictly more likely than each, and their total probability."""
    order = np.argsort(-probabilities, axis=1, kind="stable")
    ordered = np.take_along_axis(probabilities, order, axis=1)
    is_first = np.diff(ordered, axis=1, prepend=np.inf) < 0
    first = np.maximum.accumulate(is_first * np.arange(ordered.shape[1]), axis=1)
    rank = np.empty_like(order)
    np.put_along_axis(rank, order, first, axis=1)
    return rank, np.take_along_axis(ordered.cumsum(axis=1) - ordered, rank, axis=1)
