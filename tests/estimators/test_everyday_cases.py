"""Inputs and models that are common in practice, and easy to get wrong."""

from itertools import permutations

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import sklearn
from mapie.conformity_scores import (
    AbsoluteConformityScore,
    APSConformityScore,
    RAPSConformityScore,
    TopKConformityScore,
)
from numpy.testing import assert_array_equal
from sklearn.base import RegressorMixin
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from support import (
    STRICT,
    Line,
    Predicts,
    classifier,
    in_intervals,
    label_rows,
    regression_rows,
    regressor,
)

from mapie_mopi import (
    ConformalizedQuantileRegressor,
    MapieRegressor,
    MOPICalibrator,
    MOPIWarning,
    SplitConformalClassifier,
    SplitConformalRegressor,
    coverage_scorer,
)

pytestmark = STRICT
X, y, Z = regression_rows(900)


@pytest.mark.parametrize("score", ["absolute", "two_sided", "box"])
@pytest.mark.parametrize("as_given", [np.asarray, pd.Series])
def test_single_precision_targets_at_a_bound_are_inside_the_intervals_that_reach_it(
    score, as_given
):
    capped = y.clip(9.9, 11.3).astype(np.float32)
    assert float(capped.max()) > 11.3 and float(capped.min()) < 9.9
    mapie = regressor(conformity_score=score, bounds=(9.9, 11.3)).fit(X, as_given(capped))
    intervals = mapie.predict_interval(X)[1]
    reaches = (capped == capped.max()) & (intervals[:, 1, 0] >= 11.3)
    assert reaches.sum() > 100
    assert in_intervals(capped, intervals)[reaches].all()


def test_a_target_just_beyond_single_precision_is_refused():
    with pytest.raises(ValueError, match="outside bounds"):
        regressor(bounds=(None, 11.3)).fit(X, y.clip(max=11.30001))


def test_a_prefit_model_with_a_mixin_alone_serves_in_a_pipeline():
    class Mixed(RegressorMixin):
        def predict(self, X):
            return Line().predict(X)

    pipeline = make_pipeline(FunctionTransformer(), MapieRegressor(Mixed(), prefit=True))
    assert_array_equal(pipeline.fit(X, y).predict(X), Line().predict(X))


def test_a_search_scores_the_plain_baseline_by_the_z_that_it_routes():
    grid = {"calibrator": [None, MOPICalibrator(shape_model="constant")]}
    search = GridSearchCV(MapieRegressor(), grid, scoring=coverage_scorer("imbalance"), cv=2)
    with sklearn.config_context(enable_metadata_routing=True):
        plain, constant = search.fit(X, y, Z=Z).cv_results_["mean_test_score"]
    assert plain == constant < -0.05


def quantile_models(order):
    def model(offset):
        return Predicts(lambda X: Line().predict(X) + offset)

    return [model([-1.7, 1.7, 0][k]) for k in order]


def quantile_intervals(order, calibrator):
    models = quantile_models(order)
    mapie = ConformalizedQuantileRegressor(models, prefit=True, calibrator=calibrator)
    return mapie.conformalize(X, y).predict_interval(X)


@pytest.mark.parametrize("order", list(permutations(range(3)))[1:], ids=str)
def test_quantile_models_in_another_order_are_put_right(order):
    calibrator = MOPICalibrator(shape_model="constant")
    with pytest.warns(MOPIWarning, match="They are used in that order"):
        y_pred, intervals = quantile_intervals(order, calibrator)
    assert_array_equal(y_pred, Line().predict(X))
    assert_array_equal(intervals, quantile_intervals((0, 1, 2), calibrator)[1])


def test_without_a_calibrator_quantile_models_in_rising_order_are_named():
    with pytest.warns(MOPIWarning, match="the first, the third and the second. As in MAPIE"):
        quantile_intervals((0, 2, 1), None)


def test_the_narrowest_interval_of_too_few_rows_is_infinite():
    mapie = regressor(conformity_score=AbsoluteConformityScore(sym=False), calibrator=None)
    intervals = mapie.fit(X[:6], y[:6]).predict_interval(X[:2], True, True)[1]
    assert np.isinf(intervals).all()


def test_a_drop_in_keeps_the_order_that_its_training_labels_declared():
    order = ["low", "medium", "high"]
    grades = pd.cut(pd.Series(y), 3, labels=order)
    mapie = SplitConformalClassifier(prefit=False).fit(X, grades)
    table = mapie.conformalize(X, grades.to_numpy(dtype=str)).predict_frame(X)
    assert [name[6:] for name in table if name.startswith("in_90_")] == order


def test_cross_fit_is_named_where_it_cannot_take_partitions():
    mapie = SplitConformalRegressor(prefit=False, calibrator=MOPICalibrator(), cross_fit=2).fit(
        X, y
    )
    with pytest.raises(TypeError, match="cross_fit joins it"):
        mapie.conformalize(da.from_array(X), da.from_array(y))


@pytest.mark.parametrize("parent", [APSConformityScore, RAPSConformityScore, TopKConformityScore])
def test_a_subclass_of_a_score_that_overrides_nothing_acts_as_its_parent(parent):
    class Mine(parent):
        pass

    X, y, Z = label_rows(400)
    sets = [
        classifier(conformity_score=kind()).fit(X, y, Z).predict_set(X)[1]
        for kind in (parent, Mine)
    ]
    assert_array_equal(*sets)
