"""The two learned scores inside MAPIE's own, unmodified estimators."""

import numpy as np
import pytest
from mapie.classification import CrossConformalClassifier, SplitConformalClassifier
from mapie.conformity_scores import AbsoluteConformityScore
from mapie.regression import (
    CrossConformalRegressor,
    JackknifeAfterBootstrapRegressor,
    SplitConformalRegressor,
    TimeSeriesRegressor,
)
from mapie.subsample import BlockBootstrap
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.linear_model import LinearRegression, LogisticRegression
from support import (
    STRICT,
    Line,
    LogRatioScore,
    Softmax,
    SurpriseScore,
    assert_covers,
    assert_mean_covers,
    gap,
    in_intervals,
    in_sets,
    label_rows,
    regression_rows,
    regressor,
)

from mapie_mopi import MOPICalibrator, MOPIClassificationScore, MOPIRegressionScore

pytestmark = STRICT

ROWS = regression_rows(500, seed=1)
TEST = regression_rows(2000, seed=2)
LABELS = label_rows(500, seed=1)


def fitted_score(*arguments, n=1500):
    X, y, Z = regression_rows(n)
    return MOPIRegressionScore(*arguments).fit(X, y, Line().predict(X), Z=Z)


def fitted_label_score(*arguments, k=4, n=1000):
    X, y, Z = label_rows(n, k=k)
    return MOPIClassificationScore(*arguments).fit(X, y, Softmax(k).predict_proba(X), Z=Z)


def split(score, X, y, level=0.9):
    return SplitConformalRegressor(Line(), level, score).conformalize(X, y)


def cross(score, X, y, method="plus"):
    mapie = CrossConformalRegressor(LinearRegression(), 0.9, score, method, cv=3, random_state=0)
    return mapie.fit_conformalize(X, y)


def bootstrap(score, X, y):
    mapie = JackknifeAfterBootstrapRegressor(LinearRegression(), 0.9, score, random_state=0)
    return mapie.fit_conformalize(X, y)


def series(score, X, y, method="enbpi"):
    cv = BlockBootstrap(n_resamplings=20, length=10, overlapping=True, random_state=0)
    return TimeSeriesRegressor(LinearRegression(), method, cv, conformity_score=score).fit(X, y)


def intervals_of(mapie, X):
    if isinstance(mapie, TimeSeriesRegressor):
        return mapie.predict(X, confidence_level=0.9)[1]
    return mapie.predict_interval(X)[1]


RESAMPLING = {
    "plus": cross,
    "minmax": lambda *arguments: cross(*arguments, method="minmax"),
    "base": lambda *arguments: cross(*arguments, method="base"),
    "bootstrap": bootstrap,
    "enbpi": series,
    "aci": lambda *arguments: series(*arguments, method="aci"),
}


@pytest.fixture(scope="module", params=["absolute", "gamma", "asymmetric", "custom"])
def score(request):
    objects = {"asymmetric": AbsoluteConformityScore(sym=False), "custom": LogRatioScore()}
    return fitted_score(objects.get(request.param, request.param))


@pytest.mark.parametrize("estimator", [split, *RESAMPLING.values()], ids=["split", *RESAMPLING])
def test_a_fitted_score_carries_a_masked_group_into_every_regressor(score, estimator):
    covered = in_intervals(TEST.y, intervals_of(estimator(score, ROWS.X, ROWS.y), TEST.X))
    assert_covers(covered, 500, padded=estimator is RESAMPLING["minmax"])
    # Plain intervals miss 20% of the noisy half and none of the other.
    assert gap(covered, TEST.Z) < 0.13


def test_a_fitted_score_covers_exactly_the_rank_that_mapie_takes(score):
    covered = in_intervals(ROWS.y, intervals_of(split(score, ROWS.X, ROWS.y, 0.8), ROWS.X))
    assert covered.sum() == (401 if score.sym else 451 - 50 + 1)


def test_a_fitted_score_may_serve_a_second_estimator(score):
    first = split(score, ROWS.X, ROWS.y)
    before = intervals_of(first, TEST.X)
    split(score, TEST.X, TEST.y)
    assert_array_equal(intervals_of(first, TEST.X), before)


def test_a_score_in_use_cannot_be_fitted_again(score):
    first = split(score, ROWS.X, ROWS.y)
    before = intervals_of(first, TEST.X)
    with pytest.raises(ValueError, match="in use by an estimator"):
        score.fit(TEST.X, TEST.y, Line().predict(TEST.X))
    assert_array_equal(intervals_of(first, TEST.X), before)


@pytest.mark.filterwarnings(r"ignore:\s*This function behavior has been changed")
def test_a_time_series_follows_outcomes_that_rise():
    mapie = series(fitted_score(), ROWS.X, ROWS.y, method="aci")
    before = intervals_of(mapie, TEST.X)
    mapie.update(TEST.X[:100], TEST.y[:100] + 5)
    mapie.adapt_conformal_inference(TEST.X[:5], TEST.y[:5], gamma=0.01, confidence_level=0.9)
    assert (intervals_of(mapie, TEST.X)[:, 1] > before[:, 1]).all()


def test_a_constant_shape_leaves_mapie_as_it_was():
    score = fitted_score("absolute", MOPICalibrator(shape_model="constant"))
    ours, stock = (intervals_of(split(s, ROWS.X, ROWS.y), TEST.X) for s in (score, "absolute"))
    assert_allclose(ours, stock, rtol=1e-8)


def test_an_unfitted_score_learns_on_rows_that_mapie_then_leaves_out():
    X, y, _ = regression_rows(2000)
    score = MOPIRegressionScore(calibrator=MOPICalibrator(holdout_size=700))
    mapie = split(score, X, y)
    assert np.isnan(mapie.conformity_scores).sum() == score.calibrator_.n_learning_rows_ == 1300
    covered = in_intervals(TEST.y, intervals_of(mapie, TEST.X))
    assert_covers(covered, 700)
    assert gap(covered, TEST.Z) < 0.13


def test_unfitted_scores_keep_the_guarantee_by_simulation():
    intervals = []
    sets = []
    for seed in range(25):
        calibrator = MOPICalibrator(shape_model="linear", random_state=seed)
        X, y, _ = regression_rows(110, seed + 10)
        new = regression_rows(400, seed + 100)
        mapie = split(MOPIRegressionScore("absolute", calibrator, 0.7), X, y, 0.7)
        intervals.append(in_intervals(new.y, intervals_of(mapie, new.X)).mean())
        X, y, _ = label_rows(110, seed + 10)
        new = label_rows(400, seed + 100)
        score = MOPIClassificationScore("lac", calibrator, 0.7)
        mapie = SplitConformalClassifier(Softmax(), 0.7, score).conformalize(X, y)
        sets.append(in_sets(new.y, mapie.predict_set(new.X)[1]).mean())
    assert_mean_covers(intervals, 37, 0.7)
    assert_mean_covers(sets, 37, 0.7)


@pytest.mark.parametrize("estimator", RESAMPLING)
def test_an_unfitted_score_is_refused_where_the_rows_also_train_the_model(estimator):
    with pytest.raises(ValueError, match=r"split estimators only.*fit\(X, y, y_pred"):
        intervals_of(RESAMPLING[estimator](MOPIRegressionScore(), ROWS.X, ROWS.y), TEST.X)


def test_a_score_that_learned_alone_is_refused_by_a_second_regressor():
    score = MOPIRegressionScore()
    first = split(score, ROWS.X, ROWS.y)
    before = intervals_of(first, TEST.X)
    with pytest.raises(ValueError, match="cannot be reused"):
        split(score, TEST.X, TEST.y)
    assert_array_equal(intervals_of(first, TEST.X), before)
    assert_array_equal(intervals_of(split(clone(score), ROWS.X, ROWS.y), TEST.X), before)


def test_rows_learned_from_in_a_failed_attempt_never_fix_the_level_of_the_next():
    failures = [RuntimeError("out of memory")]

    def features(X):
        if len(X) == 500 and failures:
            raise failures.pop()
        return X

    score = MOPIRegressionScore(calibrator=MOPICalibrator(features=features, holdout_size=175))
    with pytest.raises(RuntimeError, match="out of memory"):
        split(score, ROWS.X, ROWS.y)
    assert np.isnan(split(score, ROWS.X, ROWS.y).conformity_scores).sum() == 325


def test_our_own_regressor_takes_a_fitted_score_as_mapie_does(score):
    ours = regressor(conformity_score=score, calibrator=None).fit(ROWS.X, ROWS.y)
    assert_array_equal(
        intervals_of(ours, TEST.X), intervals_of(split(score, ROWS.X, ROWS.y), TEST.X)
    )


@pytest.mark.parametrize("fitted", [True, False])
@pytest.mark.parametrize("k", [2, 4])
@pytest.mark.parametrize("base", ["lac", "aps", "raps", "top_k", SurpriseScore()])
def test_every_base_score_covers_in_the_stock_classifier(base, k, fitted):
    score = fitted_label_score(base, k=k, n=300) if fitted else MOPIClassificationScore(base)
    X, y, _ = label_rows(600, seed=1, k=k)
    new = label_rows(2000, seed=2, k=k)
    mapie = SplitConformalClassifier(Softmax(k), [0.8, 0.9], score).conformalize(X, y)
    sets = mapie.predict_set(new.X)[1]
    assert sets.shape == (2000, k, 2)
    assert len(mapie.conformity_scores) == (600 if fitted else 200)
    padded = base in ("aps", "raps", "top_k")
    for j, level in enumerate([0.8, 0.9]):
        assert_covers(in_sets(new.y, sets)[:, j], 600 if fitted else 200, level, padded)


def test_a_fitted_score_carries_a_masked_group_into_the_stock_classifier():
    score = fitted_label_score("lac", MOPICalibrator(max_inflation=None), k=8, n=2000)
    X, y, _ = label_rows(1000, seed=1, k=8)
    new = label_rows(5000, seed=2, k=8)
    ours, stock = (
        SplitConformalClassifier(Softmax(8), 0.9, s).conformalize(X, y).predict_set(new.X)[1]
        for s in (score, "lac")
    )
    assert gap(in_sets(new.y, ours), new.Z) < 0.8 * gap(in_sets(new.y, stock), new.Z)


def test_the_stock_classifier_takes_sparse_rows_with_string_labels():
    rows = label_rows(900)
    X = sparse.csr_matrix(rows.X)
    names = np.array(list("abcd"))[rows.y]
    model = LogisticRegression().fit(X, names)
    mapie = SplitConformalClassifier(model, 0.9, MOPIClassificationScore()).conformalize(X, names)
    assert_covers(in_sets(rows.y, mapie.predict_set(X)[1]), 300)


def test_a_score_that_learned_alone_is_refused_by_a_second_classifier():
    score = MOPIClassificationScore("aps")
    first = SplitConformalClassifier(Softmax(), 0.9, score).conformalize(LABELS.X, LABELS.y)
    before = first.predict_set(TEST.X)[1]
    with pytest.raises(ValueError, match="cannot be reused"):
        SplitConformalClassifier(Softmax(3), 0.9, score).conformalize(*label_rows(300, k=3)[:2])
    assert_array_equal(first.predict_set(TEST.X)[1], before)


def test_the_cross_conformal_classifier_is_refused():
    mapie = CrossConformalClassifier(conformity_score=fitted_label_score(n=300), cv=3)
    with pytest.raises(ValueError, match="SplitConformalClassifier only"):
        mapie.fit_conformalize(LABELS.X, LABELS.y).predict_set(LABELS.X)


def test_a_score_fitted_for_other_classes_is_refused():
    mapie = SplitConformalClassifier(Softmax(), 0.9, fitted_label_score(k=3, n=300))
    with pytest.raises(ValueError, match=r"4 columns.*3 classes"):
        mapie.conformalize(LABELS.X, LABELS.y)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("std_normalized",), "base_score cannot be"),
        (("residual_normalized",), "base_score cannot be"),
        (("ellipsoid",), "base_score must be one of"),
        (("absolute", MOPICalibrator(guarantee="group")), "guarantee='group' cannot hold"),
        (("absolute", "mopi"), "calibrator must be"),
        (("absolute", None, [0.8, 0.9]), "confidence_level must be one number"),
    ],
)
def test_settings_that_the_hooks_cannot_honour_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        fitted_score(*arguments, n=100)


def test_zero_rows_are_refused_by_name():
    with pytest.raises(ValueError, match="X has 0 rows"):
        fitted_score(n=0)
    with pytest.raises(ValueError, match="X has 0 rows"):
        fitted_label_score(n=0)
