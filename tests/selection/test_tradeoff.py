"""`tradeoff_curve`: its points, the rows they are measured on, and its plot."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from support import Line, classifier, in_intervals, label_rows, regression_rows, regressor, widths

from mapie_mopi import (
    MapieRegressor,
    MOPICalibrator,
    SplitConformalRegressor,
    tradeoff_curve,
)

X, y, Z = regression_rows(900)
EVEN = np.arange(0, 900, 2)
ODD = np.arange(1, 900, 2)


@pytest.mark.filterwarnings("error::mapie_mopi.UnevenCoverageWarning")
def test_where_x_says_little_of_z_parity_is_bought_with_size():
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(6000, 1))
    Z = rng.random(6000) < 0.2 + 0.6 * X[:, 0]
    y = Line().predict(X) + rng.normal(scale=np.where(Z, 2, 1))
    curve = tradeoff_curve(regressor(), X, y, Z, max_inflation=[0, None], cv=2)
    plain, capped, free = (row for _, row in curve.points.iterrows())
    assert plain["size_ratio"] == 1
    assert free["size_ratio"] > capped["size_ratio"] + 3 * free["size_ratio_se"]
    assert free["imbalance"] < plain["imbalance"] - 3 * free["imbalance_se"]

    ax = Figure().subplots()
    assert curve.plot(ax=ax).ax_ is ax
    assert_allclose(ax.lines[0].get_xydata(), curve.points[["imbalance", "size_ratio"]])
    assert "no cap" in [text.get_text() for text in ax.texts]


def test_the_params_of_a_point_reproduce_it_on_the_held_out_rows():
    calibrator = MOPICalibrator(shape_model="linear")
    pipeline = make_pipeline(StandardScaler(), MapieRegressor(calibrator=calibrator))
    points = tradeoff_curve(pipeline, X, y, Z, max_inflation=[0.5], cv=[(EVEN, ODD)]).points
    assert pipeline[-1].calibrator.max_inflation == 0.2
    for name, metadata in {"plain": {}, "cap 0.5": {"mapieregressor__Z": Z[EVEN]}}.items():
        refitted = clone(pipeline).set_params(**points.loc[name, "params"])
        sets = refitted.fit(X[EVEN], y[EVEN], **metadata).predict(X[ODD], alpha=0.1)[1]
        by_group = pd.Series(in_intervals(y[ODD], sets)[:, 0]).groupby(Z[ODD]).mean()
        assert_allclose(points.loc[name, "mean_size"], widths(sets).mean())
        assert_allclose(points.loc[name, "worst_coverage"], by_group.min())
    assert refitted[-1].calibrator.get_params() == calibrator.get_params() | {"max_inflation": 0.5}
    # The plain width is constant, so the ratio has the standard error of a mean. The jackknife's
    # estimate of it is within a sixth, so half is three of its own standard errors.
    error = widths(sets).std() / np.sqrt(len(ODD)) / points.loc["plain", "mean_size"]
    assert points.loc["cap 0.5", "size_ratio_se"] == pytest.approx(error, rel=0.5)


@pytest.mark.filterwarnings("ignore::mapie_mopi.MOPIWarning")
def test_the_rows_of_one_person_stay_in_one_fold():
    class Forgetful(KNeighborsRegressor):
        def fit(self, X, y):
            trained.append(set(X[:, 0]))
            return super().fit(X, y)

    trained = []
    person = np.arange(900) // 10
    estimator = MapieRegressor(Forgetful(), conformalize_size=0.2)
    tradeoff_curve(estimator, np.c_[person, X], y, Z, max_inflation=[0.2], cv=2, groups=person)
    assert len(trained[0]) > 30 and not trained[0] & trained[1]


def test_label_sets_at_two_levels_with_a_named_z():
    X, y, _ = label_rows(900)
    estimator = classifier(confidence_level=[0.9, 0.8])
    curve = tradeoff_curve(estimator, X, y, "predicted_class", max_inflation=[None], cv=2)
    assert curve.points.index.tolist() == [
        (level, name) for level in (0.9, 0.8) for name in ("plain", "no cap")
    ]
    assert len(curve.plot(ax=Figure().subplots()).ax_.get_legend().texts) == 2


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"estimator": LinearRegression()}, TypeError, "Pass MapieRegressor"),
        ({"estimator": SplitConformalRegressor(Line())}, TypeError, "prefit=True"),
        ({"max_inflation": []}, ValueError, "max_inflation is empty"),
        ({"max_inflation": [-1]}, ValueError, "Each entry of max_inflation"),
        ({"Z": Z[:-1]}, ValueError, "Z has 899 rows"),
        ({"cv": [(EVEN, EVEN)]}, ValueError, "on both sides"),
        ({"cv": list(KFold(2).split(X)), "groups": Z}, ValueError, "on both sides"),
    ],
)
def test_bad_input_is_named(change, error, message):
    with pytest.raises(error, match=message):
        tradeoff_curve(**{"estimator": regressor(), "X": X, "y": y, "Z": Z} | change)


@pytest.mark.filterwarnings("ignore::mapie_mopi.MOPIWarning")
@pytest.mark.parametrize("Z_given", [{"sex": Z}, 3], ids=["dictionary", "name"])
def test_metadata_reaches_every_fit_in_any_form(Z_given):
    person = np.random.default_rng(0).integers(150, size=900) ** 2 // 150
    table = pd.DataFrame(np.c_[X, Z]).assign(person=person)
    held = person % 3 == 0
    cv = [(np.flatnonzero(~held), np.flatnonzero(held))]
    curve = tradeoff_curve(
        regressor(), table, y, Z_given, max_inflation=0.2, cv=cv, groups="person"
    )
    for (_, point), z in zip(curve.points.iterrows(), (None, Z[~held])):
        mapie = regressor().set_params(**point["params"])
        mapie.fit(table[~held], y[~held], z, groups=person[~held])
        assert_allclose(point["mean_size"], widths(mapie.predict_interval(table[held])[1]).mean())


def test_plain_sets_are_fitted_without_cross_fit():
    mapie = MapieRegressor(calibrator=MOPICalibrator(), cross_fit=2)
    points = tradeoff_curve(mapie, X, y, Z, max_inflation=[0.2], cv=2).points
    assert [params["cross_fit"] for params in points["params"]] == [None, 2]


def test_z_may_be_the_position_of_a_column():
    by_position, by_value = (
        tradeoff_curve(regressor(), X, y, z, max_inflation=[0.2], cv=2).points for z in (1, X[:, 1])
    )
    assert_allclose(by_position["imbalance"], by_value["imbalance"])
