"""`population_weight=` gives the level, and the evenness, of the weighted population."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_validate
from support import (
    STRICT,
    Line,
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
    ConformalizedQuantileRegressor,
    Groups,
    MapieRegressor,
    MOPICalibrator,
    MOPIRegressionScore,
    MOPIWarning,
    SplitConformalRegressor,
)

pytestmark = STRICT
X, y, Z = regression_rows(500)
ERRORS = np.abs(y - Line().predict(X))


def tilt(X):
    return np.exp(3 * np.asarray(X)[:, 1])


def weighted_quantile(values, weights, new_weight, level=0.9):
    """The least value below which that share of all the weight lies, by trying each."""
    needed = level * (weights.sum() + new_weight)
    return min((v for v in values if weights[values <= v].sum() >= needed), default=np.inf)


def half_widths(mapie, X):
    y_pred, intervals = mapie.predict_interval(X, allow_infinite_bounds=True)
    return intervals[:, 1, 0] - y_pred


def constant(**settings):
    return MOPICalibrator(shape_model="constant", **settings)


@pytest.mark.parametrize("calibrator", [None, constant()])
def test_a_function_gives_each_new_row_its_own_weight(calibrator):
    mapie = regressor(calibrator=calibrator).fit(X[:80], y[:80], population_weight=tilt)
    new = X[80:110] * [1, 1.9, 1]
    expected = [weighted_quantile(ERRORS[:80], tilt(X[:80]), weight) for weight in tilt(new)]
    assert np.isinf(expected).any() and len(set(expected)) > 3
    assert_allclose(half_widths(mapie, new), expected)


def test_a_level_that_was_not_fitted_is_weighted_too():
    mapie = regressor(calibrator=constant()).fit(X, y, population_weight=tilt)
    y_pred, intervals = mapie.predict(X[:9], alpha=0.3)
    expected = [weighted_quantile(ERRORS, tilt(X), weight, 0.7) for weight in tilt(X[:9])]
    assert_allclose(intervals[:, 1, 0] - y_pred, expected)


def test_with_an_array_a_new_row_counts_as_the_heaviest():
    mapie = regressor(calibrator=None).fit(X, y, population_weight=tilt(X))
    assert_allclose(half_widths(mapie, X), weighted_quantile(ERRORS, tilt(X), tilt(X).max()))


def test_a_row_takes_the_largest_weighted_quantile_of_the_masked_groups():
    mapie = regressor(calibrator=constant(guarantee="group"))
    mapie.fit(X, y, Z, population_weight=tilt)
    expected = [
        max(weighted_quantile(ERRORS[rows], tilt(X[rows]), weight) for rows in (Z, ~Z))
        for weight in tilt(X[:9])
    ]
    assert_allclose(half_widths(mapie, X[:9]), expected)


@pytest.mark.parametrize(
    "calibrator", [constant(guarantee="group"), MOPICalibrator(shape_model=Groups([3]))]
)
def test_a_visible_group_takes_its_own_weighted_quantile(calibrator):
    table = np.column_stack([X, Z])
    mapie = regressor(calibrator=calibrator).fit(table, y, 3, population_weight=tilt)
    expected = [
        weighted_quantile(ERRORS[z == Z], tilt(X[z == Z]), weight)
        for z, weight in zip(Z, tilt(X[:9]))
    ]
    assert_allclose(half_widths(mapie, table[:9]), expected)


def test_each_class_takes_its_own_weighted_quantile():
    X, y, _ = label_rows(900)
    scores = 1 - Softmax().predict_proba(X)
    sets = classifier().fit(X, y, "true_class", population_weight=tilt).predict_set(X[:40])[1]
    for k in range(4):
        known = scores[y == k, k], tilt(X[y == k])
        thresholds = [weighted_quantile(*known, weight) for weight in tilt(X[:40])]
        assert_array_equal(sets[:, k, 0], scores[:40, k] <= np.add(thresholds, 1e-9))


def test_each_quantile_model_takes_the_weighted_quantile_of_its_end():
    models = [
        Predicts(lambda X, offset=offset: Line().predict(X) + offset) for offset in (-1, 1, 0)
    ]
    mapie = ConformalizedQuantileRegressor(models, prefit=True).conformalize(X, y)
    upper = mapie.recalibrate(X, y, population_weight=tilt).predict_interval(X[:1])[1][0, 1, 0]
    beyond = weighted_quantile(y - Line().predict(X) - 1, tilt(X), tilt(X)[0], 0.95)
    assert upper == pytest.approx(Line().predict(X)[0] + 1 + beyond)


def test_a_person_weighs_the_same_however_many_rows_they_have():
    person = np.arange(500) ** 2 // 2000
    weights = 1.0 + person % 5
    mapie = regressor(calibrator=None).fit(X, y, groups=person, population_weight=weights)
    shares = weights / np.bincount(person)[person]
    assert_allclose(half_widths(mapie, X), weighted_quantile(ERRORS, shares, 5))


def test_rows_of_no_weight_are_as_if_absent():
    rare = np.where(np.arange(500) < 3, "rare", np.where(Z, "a", "b"))
    weights = tilt(X) * (rare != "rare")
    mapie = regressor(calibrator=MOPICalibrator(guarantee="group"))
    expected = half_widths(mapie.fit(X[3:], y[3:], rare[3:], population_weight=weights[3:]), X)
    assert_allclose(half_widths(mapie.fit(X, y, rare, population_weight=weights), X), expected)


FITS = {
    "intervals": lambda **weights: regressor().fit(X, y, Z, **weights).predict_interval(X)[1],
    "plain": lambda **weights: regressor(calibrator=None).fit(X, y, **weights).predict(X, 0.3)[1],
    "two_sided": lambda **weights: (
        regressor(conformity_score="two_sided").fit(X, y, Z, **weights).predict_interval(X)[1]
    ),
    "clusters": lambda **weights: (
        regressor().fit(X, y, groups=np.arange(500) // 3, **weights).predict_interval(X)[1]
    ),
    "labels": lambda **weights: classifier().fit(*label_rows(500), **weights).predict_set(X)[1],
    "regions": lambda **weights: (
        regressor(Plane(), conformity_score="ellipsoid")
        .fit(*vector_rows(500), **weights)
        .predict_interval(X)[1]
    ),
}


@pytest.mark.parametrize("name", FITS)
def test_equal_weights_give_exactly_the_unweighted_sets(name):
    expected = FITS[name]()
    for weight in (2.5, np.full(500, 0.1), lambda X: np.full(len(X), 0.1)):
        assert_array_equal(FITS[name](population_weight=weight), expected)


@pytest.mark.parametrize("as_function", [True, False])
def test_few_tilted_rows_cover_the_population(as_function):
    """With known weights the promise is exact. Unweighted, these fits would cover about 0.76."""
    coverages = []
    for seed in range(300):
        rng = np.random.default_rng(seed)
        noisy = 1.0 * (rng.uniform(size=(60, 1)) < 0.2)
        scores = np.abs(rng.normal(scale=1 + 3 * noisy[:, 0]))

        def weight(X):
            return np.where(X[:, 0], 0.6 / 0.2, 0.4 / 0.8)

        given = weight if as_function else weight(noisy)
        thresholds = constant().fit(noisy, scores, population_weight=given).predict(np.c_[[0, 1]])
        coverages.append([0.4, 0.6] @ (2 * stats.norm.cdf(thresholds[:, 0] / [1, 4]) - 1))
    assert 0.9 - 3 * stats.sem(coverages) < np.mean(coverages) < 0.95


@pytest.mark.parametrize("guarantee", ["marginal", "cross"])
def test_the_shape_is_learned_for_the_population(guarantee):
    """The noisy kind of row is rare in the sample where x is 1, and half of the population."""
    rng = np.random.default_rng(0)
    x = rng.integers(2, size=12_000)
    noisy = (x == 1) & (rng.uniform(size=len(x)) < 0.1)
    scores = np.abs(rng.normal(scale=1 + 3 * noisy))
    weights = np.where(noisy, 5, np.where(x == 1, 5 / 9, 1))
    calibrator = MOPICalibrator(guarantee=guarantee, max_inflation=None)
    calibrator.fit(x[:, None], scores, population_weight=weights)
    low, high = calibrator.predict(np.c_[[0, 1]])[:, 0]
    coverage = 2 * stats.norm.cdf([low, high, high / 4]) - 1
    # About 1,500 effective rows teach the second group, for a standard error near 0.012.
    assert_allclose([coverage[0], coverage[1:].mean()], 0.9, atol=0.035)


def test_the_effective_rows_are_kishs_count():
    weights = np.where(Z, 3.0, 1.0)
    fitted = constant().fit(X, ERRORS, population_weight=weights)
    assert fitted.n_effective_rows_ == pytest.approx(weights.sum() ** 2 / (weights**2).sum())


def test_few_effective_rows_get_a_warning():
    with pytest.warns(MOPIWarning, match=r"population_weight, few effective rows.*500 count as 4"):
        constant().fit(X, ERRORS, population_weight=np.where(np.arange(500) < 20, 50, 1))


def test_one_weight_that_dwarfs_the_others_still_gives_a_fit():
    weights = np.where(np.arange(500) % 50, 1e-9, 1e9)
    assert np.isfinite(MOPICalibrator().fit(X, ERRORS, Z, 0.5, None, weights).predict(X)).all()


@pytest.mark.parametrize(
    ("weight", "cause"),
    [
        (np.r_[-1, np.ones(499)], "negative in 1 row"),
        (np.r_[np.nan, np.ones(499)], "NaN"),
        (np.zeros(500), "zero for all"),
        (np.ones(7), "7 rows"),
        (0, "positive number"),
        ("income", "positive number"),
        (lambda X: np.ones(7), "7 entries"),
        (lambda X: -np.ones(len(X)), "negative"),
    ],
)
@pytest.mark.parametrize("method", ["fit", "recalibrate"])
def test_bad_weights_are_refused_by_name(weight, cause, method):
    mapie = regressor(calibrator=constant()).fit(X, y)
    before = half_widths(mapie, X)
    with pytest.raises(ValueError, match=f"population_weight.*{cause}"):
        getattr(mapie, method)(X, y, population_weight=weight)
    assert_array_equal(half_widths(mapie, X), before)


@pytest.mark.parametrize(
    ("settings", "groups", "cause"),
    [
        ({"calibrator": MOPICalibrator(delta=0.1)}, None, "delta cannot"),
        ({}, np.arange(500) // 2, "share a label of groups="),
        ({"calibrator": None, "conformity_score": MOPIRegressionScore()}, None, "unfitted"),
    ],
)
def test_weights_are_refused_where_no_guarantee_is_known(settings, groups, cause):
    with pytest.raises(ValueError, match=cause):
        regressor(**settings).fit(X, y, groups=groups, population_weight=tilt)


def test_recalibrating_refuses_weights_that_make_every_set_infinite():
    with pytest.raises(ValueError, match="one row outweighs"):
        regressor().fit(X, y).recalibrate(X, y, population_weight=np.r_[900, np.ones(499)])


def test_recalibrating_without_the_earlier_weights_warns():
    mapie = regressor().fit(X, y, population_weight=tilt)
    with pytest.warns(MOPIWarning, match="population_weight was given before"):
        mapie.recalibrate(X, y)
    assert mapie.calibrator_.n_effective_rows_ == 500


def trained_by_weight(drop_in, sample_weight, population_weight):
    if not drop_in:
        return MapieRegressor().fit(
            X, y, sample_weight=sample_weight, population_weight=population_weight
        )
    mapie = SplitConformalRegressor(prefit=False).fit(X, y, {"sample_weight": sample_weight})
    return mapie.conformalize(X, y, population_weight=population_weight)


@pytest.mark.parametrize("drop_in", [False, True])
def test_uneven_training_weights_point_to_population_weight(drop_in):
    with pytest.warns(MOPIWarning, match="population_weight=1 silences"):
        trained_by_weight(drop_in, tilt(X), None)


@pytest.mark.filterwarnings("error::mapie_mopi.MOPIWarning")
@pytest.mark.parametrize("drop_in", [False, True])
def test_a_population_weight_of_one_silences_that(drop_in):
    assert trained_by_weight(drop_in, tilt(X), 1).guarantee_ == "marginal"


def test_weights_pass_through_metadata_routing():
    folds = [(np.arange(300), np.arange(300, 500))]
    with sklearn.config_context(enable_metadata_routing=True):
        params = {"population_weight": tilt(X)}
        found = cross_validate(regressor(), X, y, cv=folds, params=params, return_estimator=True)
    expected = regressor().fit(X[:300], y[:300], population_weight=tilt(X[:300]))
    assert_array_equal(half_widths(found["estimator"][0], X), half_widths(expected, X))


def test_cross_fit_weighs_the_training_rows_alike_by_array_or_by_function():
    def learned(of_training, of_others):
        mapie = SplitConformalRegressor(
            LinearRegression(), prefit=False, calibrator=MOPICalibrator(), cross_fit=3
        ).fit(X[:300], y[:300], population_weight=of_training)
        mapie.conformalize(X[300:], y[300:], population_weight=of_others)
        return mapie.calibrator_.imbalance_before_

    assert learned(tilt(X[:300]), tilt(X[300:])) == learned(None, tilt) != learned(1, 1)
    with pytest.raises(ValueError, match="population_weight must be given to both"):
        learned(None, tilt(X[300:]))


@pytest.mark.parametrize("as_function", [True, False])
def test_partitions_are_weighted_as_rows_in_memory_are(as_function):
    frame = pd.DataFrame(X, columns=list("abc"))
    lazy = dd.from_pandas(frame.assign(y=y, weight=tilt(X)), npartitions=3)
    weights = (tilt, tilt) if as_function else (lazy["weight"], tilt(X))
    mapie = regressor(calibrator=constant())
    mapie.fit(lazy[list("abc")], lazy["y"], population_weight=weights[0])
    found = half_widths(mapie, frame)
    assert_allclose(found, half_widths(mapie.fit(frame, y, population_weight=weights[1]), frame))


def test_a_saved_estimator_still_weighs_new_rows():
    mapie = regressor().fit(X, y, Z, population_weight=tilt)
    intervals = pickle.loads(pickle.dumps(mapie)).predict_interval(X)[1]
    assert_array_equal(intervals, mapie.predict_interval(X)[1])
