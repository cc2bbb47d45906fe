"""X, y, Z and `groups=`, read and checked once, where a public call receives them."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._persistence import record
from .._typing import Array
from .arrays import is_half_precision
from .clusters import cluster_codes, cluster_column
from .conditioning import (
    PREDICTED_CLASS,
    TRUE_CLASS,
    check_z,
    given_columns,
    named_columns,
    names_columns,
    z_source,
)
from .containers import check_aligned, count_rows, n_rows, take_rows
from .dask_inputs import stand_in
from .joining import join_rows, join_z
from .sources import Source
from .table import Column, declared_order, read_typed_table
from .weights import Weigher, are_uneven, read_population


@record("given")
class Given:
    """The names of the columns of X that were given as Z and as `groups=`, and never values."""

    z: Any = None
    groups: Any = None
    has_groups: bool = False

    @classmethod
    def of(cls, X: Any, Z: Any, groups: Any) -> "Given":
        return cls(_names_in(Z, X), _names_in(groups, X), groups is not None)


@dataclass(frozen=True)
class Rows:
    """The rows of one call.

    X stays as it came, for the user's model. `z` has the columns of Z in its `table`, and is None
    if no Z was given. `clusters` numbers the labels of `groups=`, and is None if no two rows belong
    together. `label_order` lists the labels of an ordered y, lowest first. `weights` are those
    of `population_weight=`, and `weigher` is the function of X that gave them, if one did.

    The first `n_training` rows trained the model, so they may be learned from but never fix a
    level. If the rows are a sample to learn from, `is_sample`, then others will fix it.
    """

    X: Any
    y: Any
    z: Source | None = None
    clusters: Array | None = None
    label_order: list[Any] | None = None
    n_training: int = 0
    is_sample: bool = False
    is_half_precision: bool = False  # whether y came as float16, so may round past a bound
    is_stream: bool = False  # whether they are a batch for `update`
    # Where Z names the predicted class, which is blank until the model has been called.
    awaited: list[int] = field(default_factory=list)
    weights: Array | None = None
    weigher: Weigher | None = None
    log_units: Array | None = None  # of each row's score, where the score has a scale of its own

    def __len__(self) -> int:
        return n_rows(self.y if self.X is None else self.X, "X")

    @property
    def z_columns(self) -> list[Column]:
        return [] if self.z is None else self.z.table or []

    @property
    def is_weighted(self) -> bool:
        return self.weigher is not None or are_uneven(self.weights)

    @property
    def are_alike(self) -> bool:
        """Tell whether the rows stand alone and count alike, as MAPIE takes them to."""
        return self.clusters is None and not self.is_weighted

    def take(self, rows: Array) -> "Rows":
        return replace(
            self,
            X=take_rows(self.X, rows),
            y=take_rows(self.y, rows),
            z=None if self.z is None else self.z.take(rows),
            clusters=take_rows(self.clusters, rows),
            weights=take_rows(self.weights, rows),
        )

    def weighted(self, population_weight: Any) -> "Rows":
        weights, weigher = read_population(population_weight, self.X)
        return replace(self, weights=weights, weigher=weigher)

    def with_z(self, columns: list[Column]) -> "Rows":
        like = self.y if self.X is None else self.X
        return replace(self, z=z_source(columns, like), awaited=[])

    def with_predicted(self, labels: Array) -> "Rows":
        """Return the rows with these labels wherever Z names the predicted class."""
        if not self.awaited:
            return self
        columns = list(self.z_columns)
        for j in self.awaited:
            columns[j] = Column(PREDICTED_CLASS, labels.astype(object), example=labels[:1])
        return self.with_z(columns)

    def after(self, training: "Rows") -> "Rows":
        """Return the training rows and then these, in the form that these have.

        Both have a Z or neither has, the same goes for weights, and they share no cluster.
        """
        z = self.z
        if z is not None and training.z is not None:
            z = join_z(training.z, z)
        clusters = None
        if training.clusters is not None or self.clusters is not None:
            first = training._numbered_clusters()
            clusters = np.concatenate([first, first.max() + 1 + self._numbered_clusters()])
        weights = None
        if training.weights is not None and self.weights is not None:
            weights = np.concatenate([training.weights, self.weights])
        return replace(
            self,
            weights=weights,
            X=join_rows(training.X, self.X, "X"),
            y=np.concatenate([training.y.reshape(-1, *self.y.shape[1:]), self.y]),
            z=z,
            clusters=clusters,
            n_training=len(training),
            is_half_precision=self.is_half_precision or training.is_half_precision,
        )

    def _numbered_clusters(self) -> Array:
        return np.arange(len(self)) if self.clusters is None else self.clusters


def read_rows(
    X: Any,
    y: Any,
    Z: Any = None,
    groups: Any = None,
    *,
    read_y: Callable[[Any], Any] = lambda y: y,
    has_classes: bool = False,
    y_name: str = "y",
    allow_infinite_z: bool = False,
) -> Rows:
    """Check the inputs against each other, and read them. X may be None, as in an audit.

    If y `has_classes`, Z may also name the true and the predicted class.
    """
    if X is None:
        first = {y_name: y}
        check_aligned(**first)
    else:
        first = {"X": X}
        count_rows(X, **{y_name: y})
    rows = Rows(X, read_y(y), is_half_precision=is_half_precision(y))
    if has_classes:
        rows = replace(rows, label_order=declared_order(y))
    if groups is not None:
        rows = replace(rows, clusters=cluster_codes(cluster_column(groups, **first)))
    if Z is None:
        return rows

    if names_columns(Z, X, len(rows)):
        rows = _with_named_z(rows, Z, _class_columns(y, rows.y) if has_classes else {})
        check_z(rows.z_columns, allow_infinite_z)
        return rows
    columns = given_columns(Z, **first)
    check_z(columns, allow_infinite_z)
    if isinstance(Z, Mapping):
        return rows.with_z(columns)
    # A function given as `columns=` reads Z as it came.
    return replace(rows, z=Source(Z, "Z", table=columns))


def _class_columns(y: Any, labels: Any) -> dict[str, Column]:
    example = read_typed_table(y, "y")[0].example
    true = Column(TRUE_CLASS, np.asarray(labels).reshape(-1).astype(object), example=example)
    blank = Column(PREDICTED_CLASS, np.full(len(true.values), None))
    return {TRUE_CLASS: true, PREDICTED_CLASS: blank}


def _with_named_z(rows: Rows, names: Any, classes: dict[str, Column]) -> Rows:
    columns = named_columns(names, rows.X, "Z", classes)
    awaited = [j for j, column in enumerate(columns) if column is classes.get(PREDICTED_CLASS)]
    return replace(rows.with_z(columns), awaited=awaited)


def _names_in(value: Any, X: Any) -> Any:
    """Return a copy of the value if it names columns of X, and otherwise None."""
    if not names_columns(value, stand_in(X)):
        return None
    return value.tolist() if hasattr(value, "tolist") else copy.copy(value)
