"""Bad input is named, and leaves an earlier fit as it was."""

import sys
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from mapie.conformity_scores import AbsoluteConformityScore, NaiveConformityScore
from numpy.testing import assert_array_equal
from sklearn.exceptions import NotFittedError
from support import (
    STRICT,
    Line,
    LogRatioScore,
    Plane,
    Predicts,
    Softmax,
    classifier,
    label_rows,
    regression_rows,
    regressor,
    vector_rows,
)

from mapie_mopi import (
    CustomScore,
    MapieRegressor,
    MOPICalibrator,
    MOPIRegressionScore,
    MOPIWarning,
    NeuralNet,
    SplitConformalClassifier,
    SplitConformalRegressor,
)

pytestmark = STRICT

X, y, Z = regression_rows(200)
FRAME = pd.DataFrame(X, columns=["a", "b", "c"])
LABELS = label_rows(200).y


def spoilt(values, bad=np.nan):
    values = np.array(values, dtype=float)
    values[7] = bad
    return values


@pytest.fixture(scope="module")
def fitted():
    return regressor().fit(FRAME, y, Z=Z)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"y": y[:-1]}, "y has 199 rows but X has 200"),
        ({"Z": Z[:-1]}, "Z has 199 rows but X has 200"),
        ({"y": pd.Series(y)[::-1]}, r"index of y differs.*y\.loc\[X\.index\]"),
        ({"Z": pd.Series(Z, index=range(1, 201))}, "index of Z differs"),
        ({"y": spoilt(y)}, r"y contains NaN in 1 row\(s\), at position\(s\) 7"),
        ({"y": spoilt(y, np.inf)}, "y contains infinity"),
        ({"y": pd.Series(spoilt(y)).convert_dtypes()}, "y contains NaN"),
        ({"y": np.ma.masked_equal(y, y[7])}, "y contains NaN"),
        ({"y": ["tall"] * 200}, "y must hold real numbers"),
        ({"y": np.column_stack([y, y])}, "2 columns.*'ellipsoid' or 'box'"),
        ({"Z": spoilt(y, np.inf)}, "Z contains infinity"),
        ({"Z": np.zeros((200, 0))}, "Z has no columns"),
        ({"Z": np.zeros((200, 2, 2))}, "Z has shape"),
        ({"Z": [[1, 2]] * 199 + [[1]]}, "Z has rows of unequal length"),
        ({"Z": [Z, "b"]}, "Z is a list of columns.*dictionary"),
        ({"Z": "sex"}, "Z asks for the column 'sex'.*a, b, c"),
        ({"Z": ["sex", "b"]}, "Z asks for the column 'sex'"),
        ({"Z": {"sex": Z[:-1]}}, r"Z\['sex'\] has 199 rows"),
        ({"Z": {0, 1}}, "Z must hold one entry per row"),
        ({"X": pl.from_pandas(FRAME).lazy()}, "X is a lazy collection"),
        ({"X": None}, "X must hold one entry per row"),
        ({"sample_weight": np.ones(200)}, "prefit=True skips"),
        ({"predict_params": Z}, "predict_params must be a dictionary.*Z="),
    ],
)
def test_a_bad_fit_is_refused_without_harm_to_the_earlier_one(fitted, changes, message):
    before = fitted.predict_interval(FRAME)[1]
    with pytest.raises((ValueError, TypeError), match=message):
        fitted.fit(**({"X": FRAME, "y": y, "Z": Z} | changes))
    assert_array_equal(fitted.predict_interval(FRAME)[1], before)


@pytest.mark.parametrize(
    ("new", "message"),
    [
        (FRAME[["b", "a", "c"]], "in another order.*a, b, c"),
        (FRAME[["a", "c"]], "missing: b"),
        (FRAME.assign(sex=Z), "unseen at fit: sex"),
        (pl.from_pandas(FRAME[["c", "b", "a"]]), "in another order"),
        (X[:, :2], "X has 2 features, but MapieRegressor is expecting 3"),
        (X[0], "Reshape your data"),
    ],
)
def test_other_columns_at_prediction_are_named(fitted, new, message):
    with pytest.raises(ValueError, match=message):
        fitted.predict_interval(new)


@pytest.mark.parametrize(
    ("predict", "message"),
    [
        (lambda X: spoilt(X[:, 0]), "model's prediction contains NaN"),
        (lambda X: X[:, :2], "model's prediction.*2 columns"),
        (lambda X: X[1:, 0], "199 predictions for 200 rows"),
    ],
)
def test_bad_predictions_are_named_whenever_they_come(predict, message):
    model = Predicts(Line().predict)
    mapie = regressor(model).fit(X, y)
    model.predict = predict
    for call in (lambda: mapie.predict_interval(X), lambda: mapie.fit(X, y)):
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize(
    ("model", "labels", "message"),
    [
        (Softmax(), spoilt(LABELS), "y contains NaN or a missing label"),
        (Softmax(), LABELS + 1, "not among the classes: 4"),
        (Softmax(), y, "continuous"),
        (Softmax(), np.array(["a", 1] * 100, dtype=object), "y mixes"),
        (Predicts(lambda X: X), LABELS, "apply a softmax"),
        (Predicts(lambda X: np.tile([2, -1], (len(X), 1))), LABELS % 2, "apply a softmax"),
        (Predicts(Softmax().predict), LABELS, "probability for each class"),
        (Predicts(Softmax().predict_proba), np.array(["a", "b"])[LABELS % 2], "classes_ attribute"),
    ],
)
def test_bad_input_to_a_classifier_is_named(model, labels, message):
    with pytest.raises(ValueError, match=message):
        classifier(model).fit(X, labels)


class OneWay(LogRatioScore):
    def get_estimation_distribution(self, y_pred, conformity_scores, **kwargs):
        return y_pred + conformity_scores


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"confidence_level": 90}, "confidence_level must be.*the level is 0.9"),
        ({"confidence_level": []}, "confidence_level must be"),
        ({"conformity_score": "lac"}, "conformity_score must be one of 'absolute'"),
        ({"conformity_score": "std_normalized", "estimator": None}, "return_std=True"),
        ({"conformity_score": OneWay()}, "OneWay are not consistent"),
        ({"conformity_score": MOPIRegressionScore()}, "already holds a calibrator"),
        ({"calibrator": None}, "Z was given, but calibrator=None"),
        ({"calibrator": MOPICalibrator}, r"calibrator must be a MOPICalibrator\(\)"),
        ({"estimator": "forest"}, "needs a predict method"),
        ({"conformalize_size": 200}, "conformalize_size must be"),
        ({"prefit": "yes"}, "prefit must be True or False"),
        ({"random_state": -1}, "random_state must be"),
    ],
)
def test_bad_settings_of_an_estimator_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        regressor(prefit=False).set_params(**settings).fit(X, y, Z=Z)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("conditioning", "mlp"),
        ("conditioning", NeuralNet()),
        ("shape_model", "forest"),
        ("guarantee", "conditional"),
        ("max_inflation", -0.1),
        ("pilot", "no"),
        ("penalty", np.nan),
        ("smoothing", 0),
        ("surrogate", "hinge"),
        ("features", ["d"]),
        ("features", 1.5),
        ("features", object()),
        ("features", lambda X: X[1:]),
        ("holdout_size", 1.0),
        ("holdout_size", 200),
        ("n_jobs", 0),
        ("random_state", "seed"),
    ],
)
def test_bad_settings_of_the_calibrator_are_named(name, value):
    with pytest.raises(ValueError, match=name):
        MOPICalibrator(**{name: value}).fit(FRAME, y)


def test_weights_given_twice_are_refused():
    with pytest.raises(ValueError, match=r"sample_weight.*twice"):
        MapieRegressor().fit(X, y, sample_weight=y, fit_params={"sample_weight": 2 * y})


def test_a_score_without_a_threshold_is_refused_with_a_calibrator():
    with pytest.raises(ValueError, match="cannot be calibrated per row"):
        classifier(conformity_score=NaiveConformityScore()).fit(X, LABELS)


def test_z_at_prediction_is_explained(fitted):
    labeller = SplitConformalClassifier(Softmax()).conformalize(X, LABELS)
    joint = regressor(Plane(), conformity_score="box").fit(*vector_rows(200))
    methods = [fitted.predict, fitted.predict_interval, labeller.predict_set, joint.predict_region]
    for method in [*methods, labeller.predict, MOPICalibrator().fit(X, y).predict]:
        with pytest.raises(TypeError, match="Z is not needed at prediction"):
            method(X, Z=Z)
        with pytest.raises((TypeError, ValueError), match="Z is not needed at prediction"):
            method(X, Z)


def test_methods_called_out_of_order_say_what_comes_first(fitted):
    with pytest.raises(NotFittedError, match="Call fit before predict_interval"):
        regressor().predict_interval(X)
    with pytest.raises(NotFittedError):
        MOPICalibrator().predict(X)
    with pytest.raises(ValueError, match="call conformalize before calling predict_region"):
        SplitConformalRegressor(Line()).predict_region(X)
    with pytest.raises(ValueError, match="call predict_interval"):
        fitted.predict_region(FRAME)
    with pytest.raises(ValueError, match="symmetrical conformity score"):
        fitted.predict_interval(FRAME, minimize_interval_width=True)


class Interrupter:
    """A `features` function that is interrupted after a number of calls."""

    calls_left = np.inf

    def __call__(self, X):
        Interrupter.calls_left -= 1
        if Interrupter.calls_left < 0:
            raise KeyboardInterrupt
        return X


@pytest.mark.parametrize("kind", ["estimator", "calibrator", "score"])
def test_an_interruption_at_any_stage_leaves_the_earlier_fit(kind, monkeypatch):
    calibrator = MOPICalibrator(features=Interrupter())
    mapie = regressor(calibrator=calibrator)
    score = MOPIRegressionScore(calibrator=calibrator)
    fit, predict = {
        "estimator": (mapie.fit, lambda: mapie.predict_interval(X)[1]),
        "calibrator": (calibrator.fit, lambda: calibrator.predict(X)),
        "score": (lambda X, y: score.fit(X, y, X[:, 0]), lambda: score.calibrator_.predict(X)),
    }[kind]
    monkeypatch.setattr(Interrupter, "calls_left", 1000)
    fit(X, y)
    n_calls = 1000 - Interrupter.calls_left
    before = predict()
    for stage in range(n_calls):
        Interrupter.calls_left = stage
        with pytest.raises(KeyboardInterrupt):
            fit(X, 2 * y)
        Interrupter.calls_left = np.inf
        assert_array_equal(predict(), before)


def test_a_warning_raised_as_an_error_leaves_the_earlier_fit(fitted):
    before = fitted.predict_interval(FRAME)[1]
    with warnings.catch_warnings(action="error"), pytest.raises(MOPIWarning):
        fitted.fit(FRAME[:30], y[:30])
    assert_array_equal(fitted.predict_interval(FRAME)[1], before)


def test_a_failed_conformalization_can_be_tried_again(fitted):
    mapie = SplitConformalRegressor(Line(), calibrator=MOPICalibrator())
    with pytest.raises(ValueError, match="y contains NaN"):
        mapie.conformalize(FRAME, spoilt(y), Z=Z)
    intervals = mapie.conformalize(FRAME, y, Z=Z).predict_interval(FRAME)[1]
    assert_array_equal(intervals, fitted.predict_interval(FRAME)[1])


def test_warnings_point_at_the_callers_line():
    with pytest.warns(MOPIWarning) as caught:
        regressor().fit(X[:30], y[:30])
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "settings",
    [
        {"calibrator": MOPICalibrator(shape_model="mlp")},
        {"conformity_score": CustomScore(lambda h, y: y - h, 1)},
    ],
)
def test_without_torch_the_extra_is_named(settings, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(ImportError, match=r"mapie-mopi\[torch\]"):
        regressor(**settings).fit(X, y)


def test_a_bad_holdout_size_is_named_before_the_rows_are_counted():
    with pytest.raises(ValueError, match=r"holdout_size.*number of rows, not 0"):
        MOPICalibrator(holdout_size=0).fit(X, y)


def test_a_named_z_needs_named_columns():
    with pytest.raises(ValueError, match=r"X has no column names.*Z=X\[:, 0\]"):
        regressor().fit(X, y, Z="a")


def test_z_may_name_columns_by_a_pandas_index():
    by_list = regressor().fit(FRAME, y, Z=["b", "c"]).predict_interval(FRAME)[1]
    by_index = regressor().fit(FRAME, y, Z=FRAME.columns[1:]).predict_interval(FRAME)[1]
    assert_array_equal(by_index, by_list)


@pytest.mark.parametrize("sym", [True, False])
def test_the_calibrator_of_an_estimator_points_back_to_it(sym):
    mapie = regressor(conformity_score=AbsoluteConformityScore(sym=sym)).fit(X, y)
    with pytest.raises(ValueError, match="estimator's predict_interval"):
        mapie.calibrator_.predict(X)
