"""What differs between intervals, limits, label sets and regions."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from .._data.arrays import read_labels, read_numbers, read_vector
from .._typing import Array
from .column_names import HIGHEST, LOWER, LOWEST, MEMBER, PREDICTION, SIZE, UPPER, level_name
from .limits import Limits
from .members import ChosenLabels, LabelSets, positions_among
from .precision import precision_of, sides


class SetKind(ABC):
    """One kind of prediction set. Every array about sets has the shape (n_samples, n_levels).

    The `name` is saved with audits.
    """

    name: ClassVar[str]
    size_word: ClassVar[str]

    @abstractmethod
    def predict(self, estimator: Any, X: Any, options: Mapping[str, Any]) -> tuple[Array, Any]:
        """Return an estimator's point predictions, and its sets as the other methods take them."""

    @abstractmethod
    def size(self, sets: Any) -> Array:
        """Return the width, the number of labels or the volume."""

    @abstractmethod
    def contains(self, sets: Any, y: Any) -> Array:
        """Tell whether each set holds its row's target."""

    def is_empty(self, sets: Any, size: Array, covered: Array) -> Array:
        # A set of no size that holds its target is a point or a face, not the empty set.
        return (size == 0) & ~covered

    def miss_measures(self, sets: Any, y: Any, levels: Array) -> dict[str, Array]:
        """Return what else this kind can say of each row, under the name of its mean."""
        return {}

    def needs_review(self, size: Array, review_above: float | None) -> Array | None:
        """Tell which sets settle nothing, or return None if that takes a size to compare with."""
        return None if review_above is None else size > review_above

    def columns(self, estimator: Any, X: Any, options: Mapping[str, Any]) -> dict[str, Any]:
        """Return the columns of `predict_frame`. Those of regions are their bounding boxes."""
        points, bounds = estimator.predict_interval(X, **options)
        if points.ndim == 1:
            endings = [""]
            points = points[:, None]
            bounds = bounds[:, None]
        else:
            endings = [f"_{j}" for j in range(points.shape[1])]
        columns = {PREDICTION + ending: points[:, j] for j, ending in enumerate(endings)}
        for k, level in enumerate(map(level_name, estimator.confidence_level_)):
            for j, ending in enumerate(endings):
                columns[f"{LOWER}_{level}{ending}"] = bounds[:, j, 0, k]
                columns[f"{UPPER}_{level}{ending}"] = bounds[:, j, 1, k]
        return columns

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker must get the same objects, which are compared by identity.
        return kind_named, (self.name,)


class _IntervalKind(SetKind):
    """The sets are bounds of shape (n_samples, 2, n_levels), which count as inside."""

    name = "intervals"
    size_word = "width"

    def predict(self, estimator: Any, X: Any, options: Mapping[str, Any]) -> tuple[Array, Any]:
        return estimator.predict_interval(X, **options)

    def size(self, sets: Array) -> Array:
        low, high = _ends(sets)
        return np.subtract(high, low, out=np.zeros(low.shape), where=~_are_void(low, high))

    def contains(self, sets: Array, y: Any) -> Array:
        below, above = sides(_target(y), *_ends(sets), precision_of(y, sets))
        return ~(below | above)

    def is_empty(self, sets: Array, size: Array, covered: Array) -> Array:
        return _are_void(*_ends(sets))

    def miss_measures(self, sets: Array, y: Any, levels: Array) -> dict[str, Array]:
        target = _target(y)
        low, high = _ends(sets)
        below, above = sides(target, low, high, precision_of(y, sets))
        distance = np.where(below, low - target, 0) + np.where(above, target - high, 0)
        return {
            "miss_below": below,
            # Between crossed bounds a value is on the wrong side of both, but is one miss.
            "miss_above": above & ~below,
            "interval_score": self.size(sets) + 2 / (1 - levels) * distance,
        }


class _LimitKind(SetKind):
    """The sets are `Limits`."""

    name = "limits"
    size_word = "distance from the prediction"

    def predict(self, estimator: Any, X: Any, options: Mapping[str, Any]) -> tuple[Array, Any]:
        points, bounds = estimator.predict_interval(X, **options)
        return points, Limits(bounds, points, estimator._predictor.limit_sign)

    def size(self, sets: Limits) -> Array:
        return np.where(_are_void(*_ends(sets.bounds)), 0.0, sets.distances())

    def contains(self, sets: Limits, y: Any) -> Array:
        return INTERVALS.contains(sets.bounds, y)

    def is_empty(self, sets: Limits, size: Array, covered: Array) -> Array:
        return INTERVALS.is_empty(sets.bounds, size, covered)

    def miss_measures(self, sets: Limits, y: Any, levels: Array) -> dict[str, Array]:
        # The pinball loss over alpha. Unlike the size, it cannot gain from a biased prediction.
        beyond = sets.sign * (_target(y) - sets.ends)
        score = np.maximum(-beyond, beyond * levels / (1 - levels))
        return INTERVALS.miss_measures(sets.bounds, y, levels) | {"interval_score": score}


class _LabelKind(SetKind):
    """The sets are `LabelSets`."""

    name = "label sets"
    size_word = "number of labels"

    def predict(self, estimator: Any, X: Any, options: Mapping[str, Any]) -> tuple[Array, Any]:
        points, members = estimator.predict_set(X, **options)
        return points, LabelSets(np.atleast_3d(members), np.asarray(estimator.classes_))

    def size(self, sets: LabelSets) -> Array:
        return sets.members.sum(axis=1).astype(float)

    def contains(self, sets: LabelSets, y: Any) -> Array:
        positions = positions_among(read_labels(y, "y"), sets.classes, "y")
        return sets.members[np.arange(len(positions)), positions].astype(bool, copy=False)

    def needs_review(self, size: Array, review_above: float | None) -> Array:
        return size != 1

    def columns(self, estimator: Any, X: Any, options: Mapping[str, Any]) -> dict[str, Any]:
        points, (members, classes) = self.predict(estimator, X, options)
        # As objects, the labels of zero rows would have no type, and Parquet's parts would differ.
        is_text = classes.dtype == object and isinstance(classes[0], str)
        columns: dict[str, Any] = {PREDICTION: points.astype(str) if is_text else points}
        declared_order = getattr(estimator, "_label_order", None)
        ordinal_order = getattr(estimator, "_ordinal_order", None)
        positions = range(len(classes)) if declared_order is None else declared_order
        for k, level in enumerate(map(level_name, estimator.confidence_level_)):
            columns[f"{SIZE}_{level}"] = members[:, :, k].sum(axis=1, dtype=np.int64)
            if ordinal_order is not None:
                lowest = _first_member(members[:, :, k], ordinal_order)
                highest = _first_member(members[:, :, k], ordinal_order[::-1])
                columns[f"{LOWEST}_{level}"] = ChosenLabels(classes, lowest)
                columns[f"{HIGHEST}_{level}"] = ChosenLabels(classes, highest)
            for j in positions:
                columns[f"{MEMBER}_{level}_{classes[j]}"] = members[:, j, k]
        return columns


class _RegionKind(SetKind):
    """The sets are an object with `contains(Y)` and `volume()`."""

    name = "regions"
    size_word = "volume"

    def predict(self, estimator: Any, X: Any, options: Mapping[str, Any]) -> tuple[Array, Any]:
        return estimator.predict_region(X, **options)

    def size(self, sets: Any) -> Array:
        return read_numbers(sets.volume(), "The regions' volume()", allow_infinite=True)

    def contains(self, sets: Any, y: Any) -> Array:
        target = read_numbers(y, "y").astype(precision_of(y), copy=False)
        return np.asarray(sets.contains(target))


INTERVALS = _IntervalKind()
LIMITS = _LimitKind()
LABEL_SETS = _LabelKind()
REGIONS = _RegionKind()


def kind_named(name: str) -> SetKind:
    return {kind.name: kind for kind in (INTERVALS, LIMITS, LABEL_SETS, REGIONS)}[name]


def kind_of(estimator: Any) -> SetKind:
    """Return the kind of set that a fitted estimator gives, by what it can do."""
    if hasattr(estimator, "predict_set"):
        return LABEL_SETS
    if hasattr(estimator, "_predictor"):
        if hasattr(estimator._predictor, "limit_sign"):
            return LIMITS
        # All our regressors have predict_region, but only a vector score gives regions.
        return REGIONS if hasattr(estimator._predictor, "regions") else INTERVALS
    return REGIONS if hasattr(estimator, "predict_region") else INTERVALS


def _first_member(members: Array, order: list[int]) -> Array:
    """Return the position of each set's first label in this order, or -1 if it is empty."""
    first = np.take(order, members[:, order].argmax(axis=1))
    return np.where(members.any(axis=1), first, -1)


def _ends(bounds: Array) -> tuple[Array, Array]:
    bounds = np.atleast_3d(bounds).astype(float, copy=False)
    return bounds[:, 0], bounds[:, 1]


def _are_void(low: Array, high: Array) -> Array:
    return (low > high) | np.isposinf(low) | np.isneginf(high)


def _target(y: Any) -> Array:
    return read_vector(y, "y", "Intervals cover one target; audit each separately.")[:, None]
