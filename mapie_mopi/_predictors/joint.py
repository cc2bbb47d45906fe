"""Joint regions for a vector target."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from .._calibrator import MOPICalibrator, calibration_of, fit_calibrator, measured_by, renewed
from .._data.arguments import is_one_of
from .._data.arrays import read_matrix
from .._data.bounds import OPEN, Bounds
from .._data.rows import Rows
from .._data.sources import Source
from .._data.table import Column
from .._persistence import record
from .._quantiles import SLACK
from .._scores.vector_scores import VectorScore
from .._sets.regions import Regions
from .._shapes.shape import RegionShape
from .._typing import Array
from .model import Model
from .predictor import Predictor, Scored
from .request import Request, working_copy


@record("region_predictor")
class RegionPredictor(Predictor):
    """`flat` tells that y was one-dimensional, so that predictions are too."""

    model: Model
    levels: Array
    scores: Array
    calibrator: MOPICalibrator
    score: VectorScore
    n_outputs: int
    flat: bool
    bounds: Bounds = OPEN

    @staticmethod
    def read_y(y: Any) -> Array:
        matrix = read_matrix(y, "y")
        return matrix[:, 0] if np.ndim(y) == 1 else matrix

    @classmethod
    def fit(cls, request: Request) -> "RegionPredictor":
        rows = request.rows
        score = request.score
        y = rows.y.reshape(len(rows), -1)
        calibrator = working_copy(request.calibrator)
        if is_one_of(calibrator.shape_model, ("auto",)):
            calibrator.set_params(shape_model=score._shape_model)
        (y_pred,) = request.predict(lambda model, X: (model.vectors(X, y.shape[1]),))
        bounds = request.bounds
        task = score._task(rows.X, y, y_pred, _limits(bounds, rows.X))
        source = replace(_source(rows.X, y_pred), forbidden=[Column("y", output) for output in y.T])
        fit_calibrator(calibrator, rows, source, [task], request.levels)
        scores = calibration_of(calibrator).plain_margins(task.response[rows.n_training :])
        flat = rows.y.ndim == 1
        return cls(
            request.model, request.levels, scores, calibrator, score, y.shape[1], flat, bounds
        )

    def score_rows(self, rows: Rows) -> Scored:
        X = self.model.arrange(rows.X)
        y = rows.y.reshape(len(rows), -1)
        y_pred = self.model.vectors(X, y.shape[1])
        roundings = self.bounds.roundings_in(replace(rows, X=X))
        response = self.score._task(X, y, y_pred, None).response
        measures = measured_by(self.calibrator, rows, _source(X, y_pred), [response])
        return Scored(self.calibration.plain_margins(response), measures, roundings=roundings)

    def renewed(self, scored: Scored, clusters: Array | None) -> "RegionPredictor":
        assert scored.measures is not None
        calibrator = renewed(self.calibrator, scored.measures, clusters)
        bounds = self.bounds.widened(scored.roundings)
        return replace(self, scores=scored.scores, calibrator=calibrator, bounds=bounds)

    def points(self, X: Any) -> Array:
        return self._shaped(self.model.vectors(self.model.arrange(X), self.n_outputs))

    def regions(self, X: Any, levels: Array, allow_infinite: bool = False) -> tuple[Array, Regions]:
        X = self.model.arrange(X)
        y_pred = self.model.vectors(X, self.n_outputs)
        fitted = self.calibration
        theta, offsets = fitted.parameters(_source(X, y_pred), fitted.tail_levels(levels))
        self.refuse_infinite(offsets, levels, allow_infinite)
        shape = cast(RegionShape, fitted.shape)
        pretrained = self.score._pretrained(X, *y_pred.shape)
        limits = _limits(self.bounds, X)
        regions = Regions(shape, levels.copy(), y_pred, theta, offsets + SLACK, pretrained, limits)
        return self._shaped(y_pred.copy()), regions

    def intervals(
        self, X: Any, levels: Array, minimize_width: bool = False, allow_infinite: bool = False
    ) -> tuple[Array, Array]:
        if minimize_width:
            raise ValueError("minimize_interval_width does not apply to regions. Leave it out.")
        y_pred, regions = self.regions(X, levels, allow_infinite)
        return y_pred, self._shaped(regions.bounding_boxes())

    def _shaped(self, values: Array) -> Array:
        return values[:, 0] if self.flat else values


def _limits(bounds: Bounds, X: Any) -> Array | None:
    return None if bounds.is_open else bounds.served(X)


def _source(X: Any, y_pred: Array) -> Source:
    return Source(X, "X", [Column("prediction", values) for values in y_pred.T])
