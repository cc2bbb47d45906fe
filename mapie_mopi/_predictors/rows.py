"""The rows that a fit was given, checked against each other."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._calibrator import MOPICalibrator, fit_calibrator, fresh_copy, read_settings
from .._data.clusters import read_clusters
from .._data.conditioning import as_table, frame_of, named_columns, names_columns
from .._data.containers import count_rows, n_rows, take_rows
from .._data.sources import Source
from .._mapie.learned_score import LearnedScore
from .._shapes.shape import Task
from .._typing import Array
from .model import Model


@dataclass(frozen=True)
class Rows:
    """With `cross_fit`, training rows come first. `parts` then has each fold's model and X, and
    last those of the conformalization rows. If they are a sample to learn from, and others will fix
    the level, the fit `defers`.
    """

    X: Any
    y: Any
    Z: Any
    clusters: Array | None
    bounds: Array | None = None
    parts: list[tuple[Model, Any]] = field(default_factory=list)
    defers: bool = False

    @property
    def n_training(self) -> int:
        return sum(n_rows(X, "X") for _, X in self.parts[:-1])

    def deferring(self, clusters: Array | None) -> "Rows":
        """Return the rows as a sample, in which a cluster may happen to have a single row."""
        return replace(self, clusters=clusters, defers=True)

    def take(self, rows: Array) -> "Rows":
        Z = self.Z if names_columns(self.Z, self.X) else take_rows(self.Z, rows)
        X, y, clusters = (take_rows(part, rows) for part in (self.X, self.y, self.clusters))
        return replace(self, X=X, y=y, Z=Z, clusters=clusters)

    def predict(self, model: Model, method: Callable[[Model, Any], tuple]) -> list[Any]:
        """Return what `method` gives for all the rows, each from a model that never saw it."""
        results = [method(*part) for part in self.parts or [(model, self.X)]]
        return [None if own[0] is None else np.concatenate(own) for own in zip(*results)]

    def calibrate(
        self, calibrator: MOPICalibrator, source: Source, tasks: Sequence[Task], levels: Array
    ) -> Array:
        """Fit the calibrator, and return the rows that it learned from."""
        known = self.Z, tasks, levels, self.clusters, self.n_training
        return fit_calibrator(calibrator, source, *known, defers=self.defers)


@dataclass(frozen=True)
class Batch:
    """Some of the rows that fix a level anew. Z has their values, or `names` has its columns."""

    X: Any
    y: Any
    Z: Any
    names: Any

    @property
    def z(self) -> Any:
        return self.Z if self.names is None else frame_of(named_columns(self.names, self.X), self.X)


def refuse_z(Z: Any) -> None:
    if Z is not None:
        raise ValueError(
            "Z was given, but calibrator=None is plain split conformal, which cannot use it. "
            "Pass calibrator=MOPICalibrator(), or leave Z out."
        )


def read_rows(X: Any, y: Any, Z: Any, groups: Any, calibrator: Any, score: Any) -> Rows:
    """Check the inputs of a calibration against each other."""
    if calibrator is None:
        refuse_z(Z)
    else:
        read_settings(fresh_copy(calibrator))
        if isinstance(score, LearnedScore):
            raise ValueError(
                f"{type(score).__name__} already holds a calibrator. Pass it alone, or pass its "
                "base score together with calibrator=."
            )
    count_rows(X, y=y)
    count_rows(X, Z=None if names_columns(Z := as_table(Z, X), X) else Z)
    clusters = read_clusters(groups, X)
    if clusters is not None and isinstance(score, LearnedScore) and not score._is_fitted():
        raise ValueError(
            f"An unfitted {type(score).__name__} cannot keep groups= apart while it learns. Fit it "
            "on other groups first, or pass its base score together with calibrator=."
        )
    return Rows(X, y, Z, clusters)
