"""Every kind of estimator, score and shape behind one interface, to try one fault on them all.

The model ignores X, so only the calibration reads it. Each kind makes its own y from `errors`
(n, 2), which are larger for harder rows.
"""

import mapie.classification
import mapie.regression
import numpy as np
from sklearn.base import BaseEstimator
from support import Known, in_intervals, in_sets

import mapie_mopi as mopi

CENTRE = 1000.0
_EDGES = np.geomspace(0.2, 20, 11)


class Blind(Known, BaseEstimator):
    def __init__(self, shape=()):
        self.shape = shape

    def predict(self, X):
        return np.full((np.shape(X)[0], *self.shape), CENTRE)


class BlindClassifier(Known, BaseEstimator):
    classes_ = np.arange(len(_EDGES) + 1)

    def predict_proba(self, X):
        weights = 0.8**self.classes_
        return np.tile(weights / weights.sum(), (np.shape(X)[0], 1))

    def predict(self, X):
        return np.zeros(np.shape(X)[0], dtype=int)


class Intervals:
    model = Blind()

    def __init__(self, score="absolute", **settings):
        self.score = score
        self.calibrator = mopi.MOPICalibrator(**settings)

    def target(self, errors):
        return CENTRE + errors[:, 0]

    def fit(self, X, errors, **rows):
        self.fitted = self._fit(X, self.target(errors), **rows)
        return self

    def _fit(self, X, y, **rows):
        return mopi.MapieRegressor(self.model, 0.9, self.score, self.calibrator, True).fit(
            X, y, **rows
        )

    def sets(self, X):
        return self.fitted.predict_interval(X)[1]

    def covered(self, X, errors):
        return in_intervals(self.target(errors), self.sets(X))[:, 0]


class Limits(Intervals):
    """Errors lie on the side of the limit, so that harder rows need it further out."""

    def target(self, errors):
        return CENTRE + np.abs(errors[:, 0]) * (1 if self.score == "upper" else -1)


class DropIn(Intervals):
    def _fit(self, X, y, **rows):
        drop_in = mopi.SplitConformalRegressor(self.model, calibrator=self.calibrator)
        return drop_in.conformalize(X, y, **rows)


class LearnedIntervals(Intervals):
    """MAPIE conformalizes on the rows that the score learned from, which promises nothing."""

    def _fit(self, X, y, **rows):
        score = mopi.MOPIRegressionScore(self.score, self.calibrator)
        score.fit(X, y, self.model.predict(X), **rows)
        return mapie.regression.SplitConformalRegressor(self.model, 0.9, score).conformalize(X, y)


class Regions(Intervals):
    model = Blind((2,))

    def target(self, errors):
        return CENTRE + errors

    def covered(self, X, errors):
        return self.fitted.predict_region(X)[1].contains(self.target(errors))[:, 0]


class Labels(Intervals):
    model = BlindClassifier()

    def target(self, errors):
        return np.digitize(np.abs(errors[:, 0]), _EDGES)

    def _fit(self, X, y, **rows):
        classifier = mopi.MapieClassifier(self.model, 0.9, self.score, self.calibrator, True)
        return classifier.fit(X, y, **rows)

    def covered(self, X, errors):
        return in_sets(self.target(errors), self.sets(X))[:, 0]

    def sets(self, X):
        return self.fitted.predict_set(X)[1]


class LearnedLabels(Labels):
    def _fit(self, X, y, **rows):
        score = mopi.MOPIClassificationScore(self.score, self.calibrator)
        score.fit(X, y, self.model.predict_proba(X), classes=self.model.classes_, **rows)
        classifier = mapie.classification.SplitConformalClassifier(self.model, 0.9, score)
        return classifier.conformalize(X, y)


_KINDS = {
    "interval": (Intervals, "absolute"),
    "two_tails": (Intervals, "gamma"),
    "normalized": (Intervals, "residual_normalized"),
    "drop_in": (DropIn, "absolute"),
    "two_sided": (Intervals, "two_sided"),
    "upper": (Limits, "upper"),
    "lower": (Limits, "lower"),
    "box": (Regions, "box"),
    "ellipsoid": (Regions, "ellipsoid"),
    "labels": (Labels, "lac"),
    "raps": (Labels, "raps"),
    "ordinal": (Labels, "ordinal"),
    "learned_interval": (LearnedIntervals, "absolute"),
    "learned_labels": (LearnedLabels, "lac"),
}
ALL = list(_KINDS)
OURS = [name for name in ALL if not name.startswith("learned")]


def kind(name, **settings):
    cls, score = _KINDS[name]
    return cls(score, **settings)


def errors_of(scale, seed=0):
    """Return normal errors with a scale for each row."""
    return np.random.default_rng([seed, 7]).normal(size=(len(scale), 2)) * np.c_[scale]


def people(n, visits, rng):
    """Return X, errors and each row's person. Both are much the same at each visit."""
    person = np.repeat(np.arange(n), visits)
    errors = rng.normal(size=(n, 2))[person] + 0.3 * rng.normal(size=(len(person), 2))
    return rng.normal(size=(n, 3))[person], errors, person
