"""What the predictors of intervals, regions and label sets have in common."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from .._calibration.fitted import Calibration
from .._calibration.measuring import Measures
from .._calibrator import MOPICalibrator, calibration_of, holding
from .._data.arrays import complement, read_levels, read_vector
from .._data.rows import Rows, read_rows
from .._data.schema import Z_NOT_NEEDED
from .._sets.infinite import InfiniteSetsError
from .._typing import Array
from .._warnings import warn
from .model import VECTOR_HINT, Model
from .request import Request


@dataclass(frozen=True)
class Scored:
    """The base `scores` of some rows, and what else a predictor needs of them, row by row."""

    scores: Array
    measures: Measures | None = None
    extra: Array | None = None
    state: tuple[Any, ...] = ()  # any one batch's serves for all
    roundings: Array | None = None  # how a y at a bound has rounded past it
    # Of many rows, only a sample may be kept. These keep what a sample could miss.
    label_counts: Array | None = None  # (batches, 1 + classes): first the labels of no class
    is_rare: Array | None = None  # rows of which it matters whether there are none, one or more


class Predictor:
    """A model with its calibration: all the fitted state of an estimator."""

    has_classes: ClassVar[bool] = False

    model: Model
    levels: Array
    scores: Array
    calibrator: MOPICalibrator | None

    @staticmethod
    def read_y(y: Any) -> Array:
        return read_vector(y, "y", VECTOR_HINT)

    @classmethod
    def read_rows(cls, X: Any, y: Any, Z: Any = None, groups: Any = None) -> Rows:
        return read_rows(X, y, Z, groups, read_y=cls.read_y, has_classes=cls.has_classes)

    @classmethod
    def fit(cls, request: Request) -> Self:
        raise NotImplementedError

    @property
    def calibration(self) -> Calibration:
        assert self.calibrator is not None
        return calibration_of(self.calibrator)

    @property
    def has_learned(self) -> bool:
        """Tell whether it took more than quantiles from its rows."""
        return self.calibrator is not None and self.calibration.n_learning > 0

    @property
    def needs_every_score(self) -> bool:
        """Tell whether MAPIE's own code makes the sets, from the scores of all the rows."""
        return self.calibrator is None

    def for_scoring(self) -> Self:
        """Return what `score_rows` needs, without the scores of the rows that fixed the level."""
        calibrator = self.calibrator and holding(self.calibrator, self.calibration.unfixed())
        return replace(self, scores=np.zeros(0), calibrator=calibrator)  # type: ignore[type-var]

    def score_rows(self, rows: Rows) -> Scored:
        """Score rows that were never learned from, each on its own."""
        raise NotImplementedError

    def renewed(self, scored: Scored, clusters: Array | None) -> Self:
        """Return the predictor with its levels fixed on the scored rows. This one is unchanged."""
        raise NotImplementedError

    def as_mapie(self, rows: Rows) -> Self | None:
        """Return what MAPIE would make of these rows, where `renewed` might differ from that."""
        return None

    def for_stream(self) -> Self:
        """Return a predictor of the same sets, all of which come from its calibration."""
        if self.calibrator is None:
            raise ValueError(
                "With calibrator=None these sets are made by MAPIE's own code, which update cannot "
                "move. Fit with calibrator=MOPICalibrator(shape_model='constant')."
            )
        return self

    def reaching(self, roundings: Array | None) -> Self:
        """Return the predictor whose sets also reach a y that has rounded past a bound."""
        if roundings is None or not roundings.any():
            return self
        bounded: Any = self
        return replace(bounded, bounds=bounded.bounds.widened(roundings))

    def with_calibrator(self, calibrator: MOPICalibrator) -> Self:
        return replace(self, calibrator=calibrator)  # type: ignore[type-var]

    def with_model(self, model: Model) -> Self:
        return self if model is self.model else replace(self, model=model)  # type: ignore[type-var]

    def levels_at(self, alpha: Any) -> Array:
        """Return the levels for `predict(X, alpha=...)`, and warn of those not fitted."""
        try:
            levels = complement(read_levels(alpha, "alpha"))
        except ValueError as error:
            if np.iterable(alpha):
                raise ValueError(f"{error} If this is Z: {Z_NOT_NEEDED}") from None
            raise
        distance = np.abs(levels[:, None] - self.levels)
        fitted = distance.min(axis=1) < 1e-12
        if self.calibrator is not None and not fitted.all() and self.calibration.is_level_specific:
            holds = "holds" if self.calibration.n_holdout else "holds approximately"
            warn(
                f"The level(s) {levels[~fitted].tolist()} were not fitted, so they reuse the "
                f"shape of the nearest of {self.levels.tolist()}. Marginal coverage {holds}, but "
                "it may be less even and has no guarantee per group. List them in "
                "confidence_level to fit them."
            )
        return np.where(fitted, self.levels[distance.argmin(axis=1)], levels)

    def refuse_infinite(self, thresholds: Array, levels: Array, allowed: bool) -> None:
        if not allowed and np.isinf(thresholds).any():
            raise InfiniteSetsError.because(self.calibration.shortage(levels))


def check_switches(**switches: Any) -> None:
    for name, value in switches.items():
        if not isinstance(value, bool | np.bool_ | int):
            raise TypeError(f"{name} must be True or False. If this is Z: {Z_NOT_NEEDED}")
