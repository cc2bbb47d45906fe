"""With Z masked, the sets are the smallest that cover its groups."""

import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from mapie.regression import SplitConformalRegressor as StockRegressor
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from support import (
    STRICT,
    Predicts,
    Softmax,
    classifier,
    conformal_rank,
    held_out,
    in_intervals,
    in_sets,
    label_rows,
    quantile_of,
    regressor,
    widths,
)

import mapie_mopi as mopi
from mapie_mopi._learning.minimax.costs import IntervalCost, OffsetCost, cost_of
from mapie_mopi._learning.minimax.functions import Functions
from mapie_mopi._learning.minimax.least_size import SizedProblem
from mapie_mopi._learning.minimax.surrogates import Surrogate
from mapie_mopi._shapes.interval import ShortestInterval
from mapie_mopi._shapes.target import Target
from mapie_mopi._shapes.threshold import RawThreshold

pytestmark = STRICT

SHIFT = 1.2
SHARE = 0.2
EITHER_AIM = pytest.mark.parametrize("guarantee", ["marginal", "group"])


class Constant:
    """A model that predicts one number, in a form that MAPIE's own estimators also take."""

    fitted_ = True

    def __init__(self, value=SHIFT * SHARE):
        self.value = value

    def fit(self, X, y):
        return self

    def predict(self, X):
        return np.full(len(X), self.value)

    def get_params(self, deep=True):
        return {"value": self.value}


def shifted_rows(n, seed=0):
    """Return rows of which a fifth lie higher. X says nothing of which."""
    rng = np.random.default_rng(seed)
    Z = rng.uniform(size=n) < SHARE
    return rng.normal(size=(n, 2)), rng.normal(SHIFT * Z), Z


def two_sided(guarantee="marginal", delta=None, **settings):
    calibrator = mopi.MOPICalibrator(guarantee=guarantee, delta=delta)
    return regressor(Constant(), conformity_score="two_sided", calibrator=calibrator, **settings)


def normal_coverage(intervals, means):
    """Return the exact coverage at the first level of unit normals with each of these means."""
    ends = intervals[:, :, 0, None] - np.asarray(means)
    return np.diff(stats.norm.cdf(ends), axis=1)[:, 0].mean(axis=0)


NEW_X = shifted_rows(200, seed=99)[0]


@EITHER_AIM
def test_two_normal_groups_get_the_interval_of_the_closed_form(guarantee):
    # By symmetry, the shortest interval that covers both lies midway between their means.
    def shortfall(radius):
        return np.diff(stats.norm.cdf(SHIFT / 2 + np.array([-radius, radius])))[0] - 0.9

    best = SHIFT / 2 + optimize.brentq(shortfall, 1, 3) * np.array([-1, 1])
    intervals = two_sided(guarantee).fit(*shifted_rows(40_000)).predict_interval(NEW_X)[1]
    # An end has a standard error of 0.03, and plain intervals are 0.4 away.
    assert_allclose(intervals[:, :, 0].mean(axis=0), best, atol=0.1)


def test_a_group_that_x_says_nothing_of_is_lifted_at_its_own_end():
    fits = [two_sided().fit(*shifted_rows(4000, seed)) for seed in range(8)]
    intervals = np.vstack([mapie.predict_interval(NEW_X)[1] for mapie in fits])
    assert normal_coverage(intervals, [SHIFT])[0] > 0.88  # Plain intervals give 0.80.
    assert widths(intervals).mean() < 3.9


def test_a_gap_in_scale_that_x_says_nothing_of_is_not_chased_with_random_sets():
    ratios = []
    for seed in range(8):
        X, _, Z = shifted_rows(2000, seed)
        y = X[:, 0] + np.random.default_rng(seed + 50).normal(scale=1 + 0.7 * Z)
        model = Predicts(lambda X: X[:, 0])
        ours = regressor(model).fit(X, y, Z).predict_interval(X)[1]
        ratios.append(widths(ours).mean() / (2 * quantile_of(np.abs(y - X[:, 0]))))
    assert np.mean(ratios) < 1.04


def width_for_groups_beyond_each_end(max_inflation):
    """Return the width over plain's, where no interval can cover three groups evenly."""
    rng = np.random.default_rng(0)
    Z = rng.choice([-1, 0, 1], size=6000, p=[0.04, 0.76, 0.2])
    X = rng.normal(size=(len(Z), 2))
    y = X[:, 0] + rng.normal(np.array([0, 0.8, -1.5])[Z])
    calibrator = mopi.MOPICalibrator(max_inflation=max_inflation)
    model = Predicts(lambda X: X[:, 0])
    mapie = regressor(model, conformity_score="two_sided", calibrator=calibrator)
    ours = widths(mapie.fit(X, y, Z.astype(str)).predict_interval(X)[1]).mean()
    return ours / (2 * quantile_of(np.abs(y - X[:, 0])))


def test_the_shortest_intervals_do_not_spend_the_cap_on_a_gap_that_stays_open():
    assert width_for_groups_beyond_each_end(0.2) < 1.1 < width_for_groups_beyond_each_end(None)


VALUES = np.arange(60)
# P(x, z), and the mean and deviation of y in each of those four cells.
CELLS = np.array([[0.45, 0.05], [0.3, 0.2]])
MEANS = np.array([[25, 33], [25, 31]])
DEVIATIONS = np.array([[3, 4], [5, 7]])
LAW = stats.norm.pdf(VALUES, MEANS[..., None], DEVIATIONS[..., None])
LAW /= LAW.sum(axis=2, keepdims=True)


def discrete_rows(n):
    rng = np.random.default_rng(0)
    joint = CELLS[..., None] * LAW
    x, z, y = np.unravel_index(rng.choice(joint.size, n, p=joint.ravel()), joint.shape)
    return x[:, None].astype(float), y, z


def least_mean_width(low, high):
    """Try every pair of these intervals, one for each x, and keep those that cover both groups."""
    below = np.pad(LAW.cumsum(axis=2), [(0, 0), (0, 0), (1, 0)])
    # What each interval at each x adds to each group's coverage: (x, z, intervals).
    gains = (below[..., high + 1] - below[..., low]) * (CELLS / CELLS.sum(axis=0))[..., None]
    is_valid = (gains[0][:, :, None] + gains[1][:, None, :] >= 0.9).all(axis=0)
    shares = CELLS.sum(axis=1)
    return np.add.outer(shares[0] * (high - low), shares[1] * (high - low))[is_valid].min()


def fitted_mean_width(score):
    calibrator = mopi.MOPICalibrator(guarantee="group")
    mapie = regressor(Constant(27), conformity_score=score, calibrator=calibrator)
    intervals = mapie.fit(*discrete_rows(40_000)).predict_interval(np.array([[0.0], [1.0]]))[1]
    return CELLS.sum(axis=1) @ (np.floor(intervals[:, 1, 0]) - np.ceil(intervals[:, 0, 0]))


def test_two_ends_come_near_the_least_width_of_brute_force():
    low, high = np.array(list(combinations(VALUES, 2))).T
    # The ends are whole numbers, and one more in every interval would add 5%.
    assert fitted_mean_width("two_sided") == pytest.approx(least_mean_width(low, high), rel=0.05)


def test_symmetric_intervals_come_near_the_least_width_of_brute_force():
    radii = np.arange(28)
    least = least_mean_width(27 - radii, 27 + radii)
    assert fitted_mean_width("absolute") == pytest.approx(least, rel=0.05)


def test_label_sets_for_the_worst_group_are_smaller_than_one_threshold_gives():
    X, y, Z = label_rows(12_000)
    mapie = classifier(calibrator=mopi.MOPICalibrator(guarantee="group")).fit(X, y, Z)
    scores = 1 - Softmax().predict_proba(X)
    union = scores <= max(quantile_of(scores[np.flatnonzero(z == Z), y[z == Z]]) for z in (0, 1))
    assert mapie.predict_set(X)[1].sum() < 0.9 * union.sum()


def test_label_sets_cover_the_rank_of_the_worst_held_out_group():
    X, y, Z = label_rows(2000)
    mapie = classifier(calibrator=mopi.MOPICalibrator(guarantee="group")).fit(X, y, Z)
    rows = held_out(mapie.calibrator_)
    covered = in_sets(y, mapie.predict_set(X)[1])[rows, 0]
    assert len(rows) == 1500
    assert min(covered[Z[rows] == z].sum() - conformal_rank(sum(Z[rows] == z)) for z in (0, 1)) == 0


@pytest.mark.parametrize("delta", [None, 0.1])
def test_intervals_cover_the_rank_of_the_worst_held_out_group(delta):
    X, y, Z = shifted_rows(3000)
    mapie = two_sided("group", delta).fit(X, y, Z)
    rows = held_out(mapie.calibrator_)
    covered = in_intervals(y, mapie.predict_interval(X)[1])[rows, 0]
    spare = []
    for members in (Z[rows], ~Z[rows]):
        n = members.sum()
        # The two groups share delta.
        rank = conformal_rank(n) if delta is None else stats.binom.ppf(1 - delta / 2, n, 0.9) + 1
        spare.append(covered[members].sum() - rank)
    assert min(spare) == 0


def test_each_group_of_new_people_is_covered_when_rows_repeat():
    coverages = []
    for seed in range(25):
        X, y, Z = shifted_rows(400, seed)
        people = np.arange(400).repeat(3)
        mapie = two_sided("group").fit(X[people], y[people], Z[people], groups=people)
        coverages.append(normal_coverage(mapie.predict_interval(NEW_X)[1], [0, SHIFT]))
    assert (np.mean(coverages, axis=0) > 0.9 - 2 * stats.sem(coverages)).all()


def several_columns(level, rng):
    return pd.DataFrame({"high": level > 0.8, "other": rng.choice(["a", "b"], len(level))})


KINDS_OF_Z = {
    "several columns": several_columns,
    "overlapping": lambda level, rng: np.column_stack([level > 0.8, level > 0.6]),
    "many groups": lambda level, rng: (30 * level).astype(int).astype(str),
    "a number": lambda level, rng: 20 + 60 * level,
}


@pytest.mark.parametrize("kind", KINDS_OF_Z)
def test_any_kind_of_z_moves_the_end_at_which_it_is_missed(kind):
    rng = np.random.default_rng(0)
    level = rng.uniform(size=12_000)
    y = rng.normal(SHIFT * (level > 1 - SHARE))
    mapie = two_sided().fit(rng.normal(size=(len(y), 2)), y, KINDS_OF_Z[kind](level, rng))
    # Plain intervals give 0.80, and the 3,000 held-out rows a standard error of 0.006.
    assert normal_coverage(mapie.predict_interval(NEW_X)[1], [SHIFT])[0] > 0.87


@EITHER_AIM
def test_moved_intervals_nest(guarantee):
    mapie = two_sided(guarantee, confidence_level=[0.9, 0.6, 0.97]).fit(*shifted_rows(4000))
    low, high = mapie.predict_interval(NEW_X)[1][:, :, [1, 0, 2]].swapaxes(0, 1)
    assert (np.diff(low) < 0).all()
    assert (np.diff(high) > 0).all()


def test_cross_fit_moves_the_ends_too():
    mapie = two_sided(prefit=False, cross_fit=3).fit(*shifted_rows(12_000))
    assert normal_coverage(mapie.predict_interval(NEW_X)[1], [SHIFT])[0] > 0.87


def hinted_rows(n):
    """Return rows of which those in Z are noisier. The first column of X hints at Z."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 2))
    Z = X[:, 0] + 0.5 * rng.normal(size=n) > 0.9
    return X, rng.normal(scale=1 + 2 * Z), Z


def test_the_quantile_drop_in_covers_the_worst_group_with_less_than_the_union():
    X, y, Z = hinted_rows(8000)
    models = [Constant(value) for value in (-2, 2, 0)]
    calibrator = mopi.MOPICalibrator(guarantee="group")
    mapie = mopi.ConformalizedQuantileRegressor(models, 0.9, True, calibrator)
    intervals = mapie.conformalize(X, y, Z=Z).predict_interval(X)[1]
    assert in_intervals(y, intervals)[Z].mean() > 0.88
    assert widths(intervals).mean() < 0.65 * 2 * 3 * stats.norm.ppf(0.95)


def test_a_score_in_mapies_own_estimator_gets_the_same_least_size_shape():
    X, y, Z = hinted_rows(3000)
    model = Constant(0)
    score = mopi.MOPIRegressionScore().fit(X, y, model.predict(X), Z)
    stock = StockRegressor(model, conformity_score=score).conformalize(*hinted_rows(500)[:2])
    ours = regressor(model, calibrator=mopi.MOPICalibrator(guarantee="cross")).fit(X, y, Z)
    both = [widths(mapie.predict_interval(X)[1])[:, 0] for mapie in (stock, ours)]
    assert np.corrcoef(both)[0, 1] > 0.99


@pytest.fixture(scope="module")
def with_trends():
    X, y, Z = hinted_rows(3000)
    mapie = two_sided("group").fit(X, y + Z, Z)
    assert mapie.calibrator_._calibration.models[0].function.steps[0].trends
    return mapie


def test_a_saved_fit_gives_the_same_intervals(with_trends):
    opened = pickle.loads(pickle.dumps(with_trends))
    assert_array_equal(opened.predict_interval(NEW_X)[1], with_trends.predict_interval(NEW_X)[1])


def test_a_lazy_frame_holds_the_same_intervals(with_trends):
    lazy = pytest.importorskip("dask.dataframe").from_pandas(pd.DataFrame(NEW_X), npartitions=3)
    frame = with_trends.predict_frame(lazy).compute()
    assert_allclose(frame[["lower_90", "upper_90"]], with_trends.predict_interval(NEW_X)[1][..., 0])


def test_a_row_that_is_far_from_covered_pays_for_its_own_label_whatever_the_rounding():
    rng = np.random.default_rng(0)
    scores = rng.uniform(0, 1, (500, 1))
    anchor = rng.uniform(-30, -29, (500, 1))

    def sizes(theta):
        """Every set holds one wrong label, and the true one from its score on."""
        return 1 + (scores <= theta)[:, 0]

    cost = cost_of(RawThreshold(), scores, sizes, anchor, level=0.9)
    # One label, and for the missing one a fifth of the interval score's charge of 1 / alpha.
    assert_allclose(cost.values(anchor), 1 + 0.2 / 0.1)


def sized_problem(moves_centre, is_one_sided):
    rng = np.random.default_rng(0)
    n = 200
    shape = ShortestInterval(Target(np.array([0.0, 4.0]), 0.7), 0.9)
    prediction = rng.uniform(0.5, 3, n)
    y = shape.encode(np.column_stack([rng.uniform(0, 4, n), prediction, prediction]))
    anchor = rng.normal(scale=0.4, size=(n, 3))
    cost = IntervalCost.fit(y, anchor, 2.0)
    if not moves_centre:
        cost = OffsetCost.fit(
            lambda t: np.exp(t[:, 0]), anchor, np.linspace(-2, 2, 33), y[:, 0], 2.0
        )
    design = np.column_stack([np.ones(n), rng.normal(size=n)])
    members = Functions.of_values(4.0 * np.eye(2)[rng.integers(2, size=n)])
    softness = np.array([0.2, 0.3]) if is_one_sided else None
    paper = shape, y, anchor, design, members, Surrogate("sigmoid", 0.3, 0.1), cost.n_moving
    return SizedProblem(*paper, cost, 0.1, np.array([3.0, 5.0]), softness, 0.5)


@pytest.mark.parametrize("moves_centre", [True, False])
def test_the_gradient_of_the_size_matches_finite_differences(moves_centre):
    problem = sized_problem(moves_centre, False)
    point = np.full_like(problem.zeros(), 0.07)
    slopes = optimize.approx_fprime(
        point.ravel(), lambda flat: problem.size_term(flat.reshape(point.shape))
    )
    assert_allclose(problem.size_gradient(point), slopes, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("is_one_sided", [True, False])
def test_the_jacobian_matches_finite_differences(is_one_sided, monkeypatch):
    monkeypatch.setattr("mapie_mopi._learning.minimax.solver._LEAST_SLOPE", 0.0)
    problem = sized_problem(True, is_one_sided)
    point = np.full_like(problem.zeros(), 0.07)
    slopes = optimize.approx_fprime(
        point.ravel(), lambda flat: problem.residual(flat.reshape(point.shape))
    )
    assert_allclose(problem.jacobian(point), slopes, rtol=1e-4, atol=1e-6)
