"""`coverage_scorer`, alone and inside scikit-learn's searches."""

import pickle

import numpy as np
import pandas as pd
import pytest
from audit_support import intervals_for, rows_of_counts
from mapie.metrics.regression import regression_mean_width_score, regression_mwi_score
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from support import classifier, in_intervals, label_rows, regression_rows, regressor, widths

from mapie_mopi import MapieRegressor, MOPICalibrator, coverage_scorer

X, y, Z = regression_rows(1500)


class Echo:
    """A conformal estimator whose intervals are the rows of X."""

    confidence_level_ = 0.9
    guarantee_ = None

    def predict_interval(self, X):
        return X[:, 0], X[:, :, None]


def score_of(measure, covered, Z, **metadata):
    sets = intervals_for(covered)
    y = np.zeros(len(covered))
    return coverage_scorer(measure)(Echo(), sets, y, Z=Z, **metadata)


def test_the_interval_score_is_minus_mapies_averaged_over_levels():
    fitted = regressor(confidence_level=[0.8, 0.9]).fit(X, y, Z=Z)
    sets = fitted.predict_interval(X)[1]
    winkler = [
        regression_mwi_score(y, sets[:, :, [j]], level) for j, level in enumerate([0.8, 0.9])
    ]
    assert_allclose(coverage_scorer("interval_score")(fitted, X, y), -np.mean(winkler))


def test_size_is_minus_mapies_averaged_over_levels():
    fitted = regressor(confidence_level=[0.8, 0.9]).fit(X, y, Z=Z)
    sets = fitted.predict_interval(X)[1]
    assert_allclose(
        coverage_scorer("size")(fitted, X, y), -regression_mean_width_score(sets).mean()
    )


def test_the_worst_group_is_the_lowest_of_any_column():
    covered, groups = rows_of_counts((80, 100), (95, 100))
    assert score_of("worst_group", covered, {"a": np.zeros(200), "b": groups}) == 0.8


def test_the_worst_group_follows_the_weights():
    covered, groups = rows_of_counts((80, 100), (95, 100))
    weights = np.where(covered, 1, 4)
    assert score_of("worst_group", covered, groups, sample_weight=weights) == 0.5


def test_imbalance_is_the_spread_of_true_coverage_without_the_noise():
    rng = np.random.default_rng(0)
    groups = np.arange(4000).repeat(20)
    covered = rng.random(len(groups)) < np.where(groups % 2, 0.85, 0.95)
    squares = (covered.reshape(-1, 20).mean(axis=1) - 0.9) ** 2
    tolerance = 4 * squares.std() / np.sqrt(len(squares))
    assert squares.mean() > 0.05**2 + 3 * tolerance
    score = score_of("imbalance", covered, groups.astype(str))
    assert score < 0 and score**2 == pytest.approx(0.05**2, abs=tolerance)


@pytest.mark.parametrize("measure", ["interval_score", "imbalance", "worst_group"])
def test_a_search_with_z_routed_prefers_a_learned_shape(measure):
    grid = {"calibrator__shape_model": ["constant", "auto"]}
    with config_context(enable_metadata_routing=True):
        scorer = pickle.loads(pickle.dumps(coverage_scorer(measure)))
        search = GridSearchCV(regressor(), grid, scoring=scorer, cv=2, error_score="raise")
        assert search.fit(X, y, Z=Z).best_params_ == {"calibrator__shape_model": "auto"}


def test_cross_validate_gives_each_scorer_the_metadata_of_its_fold():
    pipeline = make_pipeline(StandardScaler(), MapieRegressor(calibrator=MOPICalibrator()))
    weights = np.random.default_rng(0).uniform(1, 9, len(y))
    with config_context(enable_metadata_routing=True):
        pipeline[0].set_fit_request(sample_weight=False)
        pipeline[1].set_fit_request(sample_weight=False)
        scoring = {
            "worst": coverage_scorer("worst_group").set_score_request(sample_weight=False),
            "size": coverage_scorer("size").set_score_request(sample_weight=True),
        }
        params = {"Z": Z, "sample_weight": weights, "groups": np.arange(len(y)) // 3}
        kept = {"return_estimator": True, "return_indices": True, "error_score": "raise"}
        folds = cross_validate(
            pipeline, X, y, scoring=scoring, params=params, cv=GroupKFold(2), **kept
        )
    test = folds["indices"]["test"][1]
    sets = folds["estimator"][1].predict(X[test], alpha=0.1)[1]
    by_group = pd.Series(in_intervals(y[test], sets)[:, 0]).groupby(Z[test]).mean()
    assert_allclose(folds["test_worst"][1], by_group.min())
    assert_allclose(folds["test_size"][1], -np.average(widths(sets)[:, 0], weights=weights[test]))


def test_label_sets_are_scored_by_true_class():
    X, y, _ = label_rows(400)
    fitted = classifier(calibrator=None).fit(X, y)
    sets = fitted.predict_set(X)[1][:, :, 0]
    worst = min(sets[y == j, j].mean() for j in range(4))
    assert coverage_scorer("worst_group")(fitted, X, y, Z="true_class") == worst


def test_label_sets_have_no_interval_score():
    X, y, _ = label_rows(400)
    fitted = classifier(calibrator=None).fit(X, y)
    with pytest.raises(ValueError, match="the estimator gives label sets"):
        coverage_scorer("interval_score")(fitted, X, y)


def test_a_z_that_was_not_routed_is_explained():
    scoring = coverage_scorer("imbalance")
    with pytest.raises(ValueError, match="enable_metadata_routing=True"):
        cross_validate(regressor(), X, y, scoring=scoring, params={"Z": Z}, error_score="raise")


def test_an_unknown_measure_is_refused():
    with pytest.raises(ValueError, match="measure must be one of"):
        coverage_scorer("width")


def test_columns_may_be_given_by_position_as_in_fit():
    table = np.column_stack([X, Z, np.arange(len(y)) // 3])
    mapie = regressor(calibrator=None).fit(table, y)
    scorer = coverage_scorer("imbalance")
    by_value = scorer(mapie, table, y, Z=table[:, -2], groups=table[:, -1])
    assert scorer(mapie, table, y, Z=X.shape[1], groups=X.shape[1] + 1) == by_value < 0
