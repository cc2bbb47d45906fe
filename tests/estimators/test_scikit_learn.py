"""The one-call estimators as scikit-learn estimators."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from support import in_intervals, label_rows, regression_rows, regressor

from mapie_mopi import MapieClassifier, MapieRegressor, MOPICalibrator

pytestmark = pytest.mark.filterwarnings(
    "ignore::mapie_mopi.MOPIWarning", "ignore:invalid value encountered in cast"
)

WEIGHTS = "Rows are split at random, so repeating a row is not the same as weighting it."


def expected_failures(estimator):
    return {
        "check_sample_weight_equivalence_on_dense_data": WEIGHTS,
        "check_sample_weight_equivalence_on_sparse_data": WEIGHTS,
    }


@parametrize_with_checks(
    [
        MapieRegressor(),
        MapieRegressor(calibrator=MOPICalibrator()),
        MapieClassifier(),
        MapieClassifier(calibrator=MOPICalibrator()),
    ],
    expected_failed_checks=expected_failures,
)
def test_estimator_checks(estimator, check):
    check(estimator)


X, y, Z = regression_rows(600)


@pytest.fixture(scope="module")
def fitted():
    return MapieRegressor(Ridge(), [0.8, 0.9], calibrator=MOPICalibrator()).fit(X, y, Z=Z)


def test_a_clone_is_unfitted(fitted):
    assert not hasattr(clone(fitted), "calibrator_")


def test_a_clone_fits_to_the_same_intervals(fitted):
    refitted = clone(fitted).fit(X, y, Z=Z)
    assert_array_equal(refitted.predict_interval(X)[1], fitted.predict_interval(X)[1])


def test_a_clone_keeps_a_prefit_model_trained():
    mapie = regressor(LinearRegression().fit(*regression_rows(100, seed=1)[:2]))
    assert_array_equal(clone(mapie).fit(X, y).predict(X), mapie.estimator.predict(X))


def test_a_clone_keeps_a_fitted_embedding():
    embedding = StandardScaler().fit(X[:50] ** 2)
    calibrator = clone(regressor(calibrator=MOPICalibrator(features=embedding))).calibrator
    assert_array_equal(calibrator.features.mean_, embedding.mean_)


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(
    ("cls", "rows"), [(MapieRegressor, regression_rows), (MapieClassifier, label_rows)]
)
def test_a_pipeline_passes_on_the_extra_arguments(cls, rows, routing):
    X, y, Z = rows(600)
    scaled = StandardScaler().fit_transform(X)
    direct = cls(calibrator=MOPICalibrator(guarantee="group"), conformalize_size=0.6)
    pipeline = Pipeline([("scale", StandardScaler()), ("mapie", clone(direct))])
    with config_context(enable_metadata_routing=routing):
        sets = pipeline.fit(X, y, **{"Z" if routing else "mapie__Z": Z}).predict(X, alpha=0.1)[1]
    assert_array_equal(sets, direct.fit(scaled, y, Z=Z).predict(scaled, alpha=0.1)[1])


def coverage(mapie, X, y):
    return in_intervals(y, mapie.predict_interval(X)[1]).mean()


@pytest.mark.parametrize("routing", [False, True])
def test_a_grid_search_tunes_nested_settings_with_z(routing):
    mapie = MapieRegressor(Ridge(), calibrator=MOPICalibrator(), conformalize_size=0.6)
    grid = {"estimator__alpha": [0.1], "calibrator__guarantee": ["marginal", "group"]}
    with config_context(enable_metadata_routing=routing):
        search = GridSearchCV(mapie, grid, scoring=coverage, cv=2, error_score="raise")
        search.fit(X, y, Z=Z)
    direct = mapie.set_params(**search.best_params_).fit(X, y, Z=Z)
    assert_array_equal(search.best_estimator_.predict_interval(X)[1], direct.predict_interval(X)[1])


def test_routing_gives_each_fold_its_own_rows_of_z():
    mapie = regressor()
    train = np.arange(0, 600, 2)
    with config_context(enable_metadata_routing=True):
        folds = cross_validate(
            mapie, X, y, params={"Z": Z}, cv=[(train, train + 1)], return_estimator=True
        )
    assert_array_equal(
        folds["estimator"][0].predict_interval(X)[1],
        mapie.fit(X[train], y[train], Z=Z[train]).predict_interval(X)[1],
    )
