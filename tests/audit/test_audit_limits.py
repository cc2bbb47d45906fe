"""Limits on one side are sized from the prediction, wherever sizes are shown."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import mean_pinball_loss
from support import STRICT, Line, quantile_of, regression_rows, regressor

import mapie_mopi as mopi

pytestmark = STRICT

ROWS = regression_rows(1000)
X, y, Z = regression_rows(600, 1)
SIGNS = {"upper": 1, "lower": -1}
each_side = pytest.mark.parametrize("side", SIGNS)


def plain(side, **settings):
    return regressor(conformity_score=side, calibrator=None, **settings).fit(ROWS.X, ROWS.y)


def shift(side):
    return quantile_of(SIGNS[side] * (ROWS.y - Line().predict(ROWS.X)))


def lazily():
    table = dd.from_pandas(pd.DataFrame(X).assign(y=y, z=Z), npartitions=2)
    return table[[0, 1, 2]], table["y"], table["z"]


def of_lazy_table(mapie):
    X, y, Z = lazily()
    return mopi.audit_coverage(y, mapie.predict_frame(X), Z)


def report(audit, folder):
    audit.to_html(folder / "audit.html")
    return (folder / "audit.html").read_text()


ROUTES = {
    "estimator": lambda mapie: mopi.CoverageAudit.from_estimator(mapie, X, y, Z),
    "pair": lambda mapie: mopi.audit_coverage(y, mapie.predict_interval(X), Z),
    "table": lambda mapie: mopi.audit_coverage(y, mapie.predict_frame(X), Z),
    "lazy_estimator": lambda mapie: mopi.CoverageAudit.from_estimator(mapie, *lazily()),
    "lazy_table": of_lazy_table,
}


@each_side
@pytest.mark.parametrize("route", ROUTES)
def test_the_size_is_the_distance_from_the_prediction(side, route):
    assert_allclose(ROUTES[route](plain(side)).by_group["mean_size"], shift(side))


@each_side
def test_a_bound_at_the_other_end_adds_no_size(side):
    audit = ROUTES["estimator"](plain(side, bounds=(0, 30)))
    assert_allclose(audit.by_group["mean_size"], shift(side))


@each_side
def test_every_miss_is_on_the_side_of_the_limit(side):
    overall = ROUTES["estimator"](plain(side)).overall.iloc[0]
    missed = np.mean(SIGNS[side] * (y - Line().predict(X)) > shift(side))
    expected = [0, missed] if side == "upper" else [missed, 0]
    assert_allclose(overall[["miss_below", "miss_above"]].tolist(), expected)


@pytest.mark.parametrize("route", ["estimator", "pair"])
def test_the_report_speaks_of_distance_and_not_of_infinite_sets(route, tmp_path):
    audit = pickle.loads(pickle.dumps(ROUTES[route](plain("upper"))))
    page = report(audit, tmp_path)
    assert "distance from the prediction" in page
    assert "say nothing" not in page + repr(audit)


def test_limits_without_predictions_are_told_what_they_lack(tmp_path):
    audit = mopi.audit_coverage(y, plain("upper").predict_interval(X)[1], Z)
    assert "600 of the limits have no size" in report(audit, tmp_path)


def test_predictions_of_other_rows_are_refused():
    points, bounds = plain("upper").predict_interval(X)
    with pytest.raises(ValueError, match=r"point prediction of .* has 599 rows"):
        mopi.audit_coverage(y, (points[1:], bounds), Z)


@each_side
def test_the_size_scorer_gives_minus_the_distance(side):
    assert mopi.coverage_scorer("size")(plain(side), X, y) == pytest.approx(-shift(side))


@pytest.mark.parametrize(("side", "quantile"), [("upper", 0.9), ("lower", 0.1)])
def test_the_interval_score_is_the_pinball_loss_over_alpha(side, quantile):
    limits = Line().predict(X) + SIGNS[side] * shift(side)
    expected = -mean_pinball_loss(y, limits, alpha=quantile) / 0.1
    assert mopi.coverage_scorer("interval_score")(plain(side), X, y) == pytest.approx(expected)


@each_side
def test_the_contributions_of_the_columns_add_up_to_the_distance(side):
    mapie = regressor(conformity_score=side).fit(*ROWS)
    explanation = mopi.explain_size(mapie, X[:30])
    points, bounds = mapie.predict_interval(X[:30])
    distances = np.abs(bounds[:, int(side == "upper"), 0] - points)
    assert_allclose(explanation.baseline + explanation.by_row.sum(axis=1), distances)
