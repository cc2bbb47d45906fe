"""Quantile models as people have them.

The stand-ins name their quantiles as each library does. Every one predicts `Line` plus a normal
quantile, so all must give the intervals of three separate models of that kind.
"""

import json
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from lightgbm import LGBMRegressor
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtri
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from support import Line, Predicts, assert_covers, in_intervals, regression_rows

from mapie_mopi import ConformalizedQuantileRegressor, MOPICalibrator, MOPIWarning

pytestmark = pytest.mark.filterwarnings("error::mapie_mopi.MOPIWarning")

TRAIN, ROWS, NEW = (regression_rows(n, seed) for seed, n in enumerate((300, 300, 3000)))
FIVE = (0.05, 0.25, 0.5, 0.75, 0.95)


def at(X, quantiles):
    """The spread varies, so that the final shift cannot make up for a wrong quantile."""
    return Line().predict(X)[:, None] + np.outer(0.5 + X[:, 1], ndtri(quantiles))


class Trainable(RegressorMixin, BaseEstimator):
    def fit(self, X, y):
        self.is_fitted_ = True
        return self


class LikeXGBoost(Trainable):
    def __init__(self, quantile_alpha=0.5, objective="reg:quantileerror"):
        self.quantile_alpha = quantile_alpha
        self.objective = objective

    def get_booster(self):
        alphas = ",".join(f"{alpha:.8E}" for alpha in np.ravel(np.float32(self.quantile_alpha)))
        objective = {"quantile_loss_param": {"quantile_alpha": f"[{alphas}]"}}
        return SimpleNamespace(
            save_config=lambda: json.dumps({"learner": {"objective": objective}})
        )

    def predict(self, X):
        return at(X, self.quantile_alpha)


class LikeCatBoost(Trainable):
    def __init__(self, loss_function="Quantile"):
        self.loss_function = loss_function

    def get_cat_feature_indices(self):
        return []

    def predict(self, X):
        name, alphas = self.loss_function.split(";")[0].split(":alpha=")
        assert name == "MultiQuantile"
        return at(X, [float(alpha) for alpha in alphas.split(",")])


class LikeAForest(Trainable):
    def predict(self, X, quantiles=0.5):
        return at(X, quantiles)


class OfOneQuantile(Trainable):
    def __init__(self, tau=0.5, unused=0, loss="pinball"):
        self.tau = tau
        self.unused = unused
        self.loss = loss

    def predict(self, X):
        return at(X, self.tau)[:, 0]


def piped(model):
    return make_pipeline(FunctionTransformer(), model)


def predicted(model, level=0.9):
    mapie = ConformalizedQuantileRegressor(model, level, prefit=True)
    return mapie.conformalize(*ROWS[:2]).predict_interval(NEW.X)


def assert_same_as_three_models(result, quantiles=(0.05, 0.95, 0.5), level=0.9):
    expected = predicted([OfOneQuantile(tau) for tau in quantiles], level)
    assert_allclose(result[0], expected[0])
    assert_allclose(result[1], expected[1])


TRAINED = {
    "xgboost": LikeXGBoost(FIVE),
    "xgboost_unsorted": LikeXGBoost([0.95, 0.5, 0.05]),
    "xgboost_without_a_median": LikeXGBoost([0.05, 0.95]),
    "catboost": LikeCatBoost("MultiQuantile:alpha=0.01,0.05,0.5,0.95;delta=0.1"),
    "forest": LikeAForest(),
    "piped_xgboost": piped(LikeXGBoost(FIVE)).fit(*TRAIN[:2]),
    "piped_forest": piped(LikeAForest()).fit(*TRAIN[:2]),
    "searched_forest": GridSearchCV(LikeAForest(), {}, cv=2).fit(*TRAIN[:2]),
    "three_columns": Predicts(lambda X: at(X, [0.05, 0.95, 0.5])),
    "two_columns": Predicts(lambda X: at(X, [0.05, 0.95])),
}


@pytest.mark.parametrize("name", TRAINED)
def test_one_trained_model_serves_as_three(name):
    assert_same_as_three_models(predicted(TRAINED[name]))


@pytest.mark.parametrize("name", ["xgboost", "forest"])
def test_the_level_chooses_the_quantiles(name):
    assert_same_as_three_models(predicted(TRAINED[name], 0.5), (0.25, 0.75, 0.5), 0.5)


def test_the_nearest_quantiles_stand_in_with_a_warning():
    with pytest.warns(MOPIWarning, match=r"asks for the quantiles 0.05 and 0.95.*0.1 and 0.9\."):
        result = predicted(LikeXGBoost([0.1, 0.3, 0.5, 0.9]))
    assert_same_as_three_models(result, (0.1, 0.9, 0.5))


UNTRAINED = {
    "xgboost": (LikeXGBoost(), None),
    "named_xgboost": (LikeXGBoost(), "quantile_alpha"),
    "catboost": (LikeCatBoost(), None),
    "named_catboost": (LikeCatBoost("Quantile:alpha=0.3;delta=0.1"), "loss_function"),
    "forest": (piped(LikeAForest()), None),
    "any": (OfOneQuantile(), "tau"),
    "last_step": (piped(OfOneQuantile()), "tau"),
    "named_step": (piped(OfOneQuantile()), "ofonequantile__tau"),
}


@pytest.mark.parametrize("name", UNTRAINED)
def test_an_untrained_model_is_trained_for_the_level(name):
    model, parameter = UNTRAINED[name]
    mapie = ConformalizedQuantileRegressor(model, 0.8, quantile_parameter=parameter)
    result = mapie.fit(*TRAIN[:2]).conformalize(*ROWS[:2]).predict_interval(NEW.X)
    assert_same_as_three_models(result, (0.1, 0.9, 0.5), 0.8)


@pytest.mark.parametrize("name", UNTRAINED)
def test_training_leaves_the_users_model_alone(name):
    model, parameter = UNTRAINED[name]
    before = repr(model)
    ConformalizedQuantileRegressor(model, quantile_parameter=parameter).fit(*TRAIN[:2])
    assert repr(model) == before


def test_a_parameter_that_get_params_does_not_list_can_be_named():
    trees = partial(LGBMRegressor, objective="quantile", n_estimators=5, verbose=-1, n_jobs=1)
    named, by_mapie = (
        ConformalizedQuantileRegressor(model, 0.5, quantile_parameter=parameter)
        .fit(*TRAIN[:2])
        .conformalize(*ROWS[:2])
        .predict_interval(NEW.X)[1]
        for model, parameter in [(trees(), "alpha"), (trees(alpha=0.5), None)]
    )
    assert_array_equal(named, by_mapie)


def test_a_parameter_with_no_effect_is_reported():
    mapie = ConformalizedQuantileRegressor(OfOneQuantile(), quantile_parameter="unused")
    with pytest.warns(MOPIWarning, match="quantile_parameter='unused' had no effect"):
        mapie.fit(*TRAIN[:2]).conformalize(*ROWS[:2])


def test_one_model_is_refined_from_its_folds():
    mapie = ConformalizedQuantileRegressor(LikeXGBoost(), calibrator=MOPICalibrator(), cross_fit=2)
    with pytest.warns(MOPIWarning, match="Even coverage costs some groups"):
        mapie.fit(TRAIN.X, TRAIN.y, Z=TRAIN.Z).conformalize(ROWS.X, ROWS.y, Z=ROWS.Z)
    assert mapie.calibrator_.n_learning_rows_ == len(TRAIN.y)
    assert_covers(in_intervals(NEW.y, mapie.predict_interval(NEW.X)[1])[:, 0], len(ROWS.y))


def test_the_one_model_is_the_fitted_estimator():
    mapie = ConformalizedQuantileRegressor(TRAINED["forest"], prefit=True)
    assert mapie.conformalize(*ROWS[:2]).estimator_ is TRAINED["forest"]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (LikeXGBoost(0.1), "the quantile 0.1 alone"),
        (LikeCatBoost("RMSEWithUncertainty"), "no quantile loss"),
        (Line(), r"predicts 1 column\(s\)"),
        (Predicts(lambda X: at(X, FIVE)), "does not say which quantiles"),
        ([Line(), Line()], "list of 3"),
    ],
)
def test_a_trained_model_without_two_quantiles_is_refused(model, message):
    with pytest.raises(ValueError, match=message):
        predicted(model)


@pytest.mark.parametrize(
    ("model", "settings", "message"),
    [
        (Ridge(), {}, "not supported.*quantile_parameter="),
        (LikeXGBoost(objective="reg:squarederror"), {}, "objective='reg:quantileerror'"),
        (OfOneQuantile(), {"quantile_parameter": "tua"}, "'tua' cannot set the quantile"),
        (OfOneQuantile(), {"quantile_parameter": "loss"}, "the text 'pinball'"),
        (OfOneQuantile(), {"quantile_parameter": 0.9}, "the name of a parameter"),
        (LikeAForest(), {"quantile_parameter": "tau", "prefit": True}, "prefit=False"),
    ],
)
def test_a_model_whose_quantile_cannot_be_set_is_refused(model, settings, message):
    with pytest.raises(ValueError, match=message):
        ConformalizedQuantileRegressor(model, **settings).fit(*TRAIN[:2])
