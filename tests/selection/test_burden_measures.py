"""The scorers and the trade-off curve measure burden as the audit does."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.base import clone
from support import classifier, label_rows, regression_rows, regressor, widths

from mapie_mopi import coverage_scorer, tradeoff_curve

pytestmark = pytest.mark.filterwarnings("ignore::mapie_mopi.MOPIWarning")

X, y, Z = regression_rows(900)
FOLD = (np.arange(600), np.arange(600, 900))


def burden(sizes, needs_review, Z):
    means = pd.DataFrame({"size": sizes, "review": needs_review}).groupby(Z).mean()
    return {
        "size_parity": means["size"].min() / means["size"].max(),
        "review_rate": needs_review.mean(),
        "review_gap": np.ptp(means["review"]),
    }


@pytest.fixture(scope="module")
def fitted():
    return regressor().fit(X[:600], y[:600], Z[:600])


@pytest.fixture(scope="module")
def held_out_widths(fitted):
    return widths(fitted.predict_interval(X[600:])[1])[:, 0]


@pytest.fixture(scope="module")
def curve(held_out_widths):
    limit = np.median(held_out_widths)
    return tradeoff_curve(regressor(), X, y, Z, max_inflation=0.2, cv=[FOLD], review_above=limit)


@pytest.mark.parametrize(
    ("measure", "sign"), [("size_parity", 1), ("review_rate", -1), ("review_gap", -1)]
)
def test_less_burden_scores_higher(measure, sign, fitted, held_out_widths):
    limit = np.median(held_out_widths)
    scorer = clone(coverage_scorer(measure, None if measure == "size_parity" else limit))
    expected = burden(held_out_widths, held_out_widths > limit, Z[600:])[measure]
    assert 0 < expected < 1
    assert scorer(fitted, X[600:], y[600:], Z=Z[600:]) == pytest.approx(sign * expected)


def test_label_sets_are_scored_for_review_without_a_limit():
    X, y, _ = label_rows(400)
    fitted = classifier(calibrator=None).fit(X, y)
    expected = (fitted.predict_set(X)[1].sum(axis=1) != 1).mean()
    assert coverage_scorer("review_rate")(fitted, X, y) == pytest.approx(-expected)


def test_intervals_need_a_limit_to_be_scored_for_review(fitted):
    with pytest.raises(ValueError, match="the width above which one needs review"):
        coverage_scorer("review_rate")(fitted, X, y)


@pytest.mark.parametrize(("measure", "limit"), [("size", 3), ("review_gap", -3)])
def test_a_limit_that_cannot_serve_is_refused(measure, limit):
    with pytest.raises(ValueError, match="review_above"):
        coverage_scorer(measure, review_above=limit)


def test_a_point_of_the_curve_has_the_burden_of_its_held_out_rows(curve, held_out_widths):
    expected = burden(held_out_widths, held_out_widths > np.median(held_out_widths), Z[600:])
    assert curve.points.loc["cap 0.2", list(expected)].to_dict() == pytest.approx(expected)


def test_the_curve_draws_the_cost_that_is_named(curve):
    ax = curve.plot(ax=Figure().subplots(), cost="review_gap").ax_
    assert_allclose(ax.lines[0].get_xydata(), curve.points[["imbalance", "review_gap"]])


def test_the_standard_errors_do_not_follow_a_cycle_in_the_rows(held_out_widths):
    # Dealt out in turn, these held-out rows would make twenty blocks that each have one size.
    order = 600 + np.argsort(held_out_widths).reshape(20, -1).T.ravel()
    points = tradeoff_curve(regressor(), X, y, Z, max_inflation=0.2, cv=[(FOLD[0], order)]).points
    error = held_out_widths.std() / np.sqrt(300) / points.loc["plain", "mean_size"]
    # The jackknife's estimate is within a sixth, so half is three of its standard errors.
    assert points.loc["cap 0.2", "size_ratio_se"] == pytest.approx(error, rel=0.5)
