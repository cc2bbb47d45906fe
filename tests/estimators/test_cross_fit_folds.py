"""`cross_fit` takes the splitters, backends and rare values that a fit without it takes."""

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GroupKFold, PredefinedSplit, StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from support import STRICT, regression_rows

from mapie_mopi import (
    MapieRegressor,
    MOPICalibrator,
    MOPIWarning,
    SplitConformalClassifier,
    SplitConformalRegressor,
)

pytestmark = STRICT
X, y, Z = regression_rows(600)


def cross_fitted(cross_fit, model=None):
    return MapieRegressor(model, calibrator=MOPICalibrator(), cross_fit=cross_fit)


def test_a_predefined_split_numbers_the_rows_given_to_fit():
    trained_on = []

    class Noting(LinearRegression):
        def fit(self, X, y):
            trained_on.append(set(X[:, -1]))
            return super().fit(X, y)

    fold = np.arange(600) // 200
    cross_fitted(PredefinedSplit(fold), Noting()).fit(np.column_stack([X, fold]), y)
    assert trained_on == [{0, 1, 2}, {1, 2}, {0, 2}, {0, 1}]


@pytest.mark.parametrize("splitter", [PredefinedSplit(np.arange(900) % 3), StratifiedKFold()])
def test_a_splitter_that_cannot_split_these_rows_is_named(splitter):
    with pytest.raises(ValueError, match=r"(?s)^cross_fit=.* split"):
        cross_fitted(splitter).fit(X, y)


def test_a_subclass_of_a_splitter_acts_as_its_parent():
    class BySite(GroupKFold):
        pass

    first, second = (cross_fitted(kind(3)).fit(X, y) for kind in (GroupKFold, BySite))
    assert_array_equal(first.predict_interval(X)[1], second.predict_interval(X)[1])


def test_a_subclass_of_an_estimator_holds_x_to_its_columns_as_its_parent_does():
    class Mine(MapieRegressor):
        pass

    class ByName:
        def predict(self, X):
            return X["a"].to_numpy()

    frame = pd.DataFrame(X, columns=["a", "b", "c"])
    for kind in (MapieRegressor, Mine):
        with pytest.raises(ValueError, match="in another order"):
            kind(ByName(), prefit=True).fit(frame, y).predict(frame[["c", "b", "a"]])


@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "sequential"])
def test_the_backend_of_joblib_changes_nothing(backend):
    expected = cross_fitted(3).fit(X, y, Z).predict_interval(X)[1]
    with joblib.parallel_config(backend=backend, n_jobs=1):
        assert_array_equal(cross_fitted(3).fit(X, y, Z).predict_interval(X)[1], expected)


def test_only_the_rows_that_a_fold_cannot_predict_are_left_out_of_learning():
    frame = pd.DataFrame({"x": X[:, 0], "place": np.where(Z, "bay", "hill")})
    frame.loc[[3, 250], "place"] = ["island", "marsh"]
    encoder = make_column_transformer((OneHotEncoder(), ["place"]), remainder="passthrough")
    mapie = SplitConformalRegressor(
        make_pipeline(encoder, LinearRegression()),
        prefit=False,
        calibrator=MOPICalibrator(),
        cross_fit=4,
    ).fit(frame[:400], y[:400])
    with pytest.warns(MOPIWarning, match="cross_fit could not predict 2 of the training rows"):
        mapie.conformalize(frame[400:], y[400:])
    assert mapie.calibrator_.n_learning_rows_ == 398


def test_a_fold_that_cannot_be_trained_is_left_out_of_learning():
    labels = np.zeros(600, dtype=int)
    labels[[7, 500]] = 1
    mapie = SplitConformalClassifier(
        LogisticRegression(), prefit=False, calibrator=MOPICalibrator(), cross_fit=4
    )
    with pytest.warns(MOPIWarning, match="could not be trained on 1 of the 4 folds of cross_fit"):
        mapie.fit(X[:400], labels[:400])
    assert mapie.conformalize(X[400:], labels[400:]).calibrator_.n_learning_rows_ == 300
