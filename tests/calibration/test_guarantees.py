"""What each `guarantee` promises, by simulation with exactly known coverage."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from mapie_mopi import Groups, MOPICalibrator, MOPIWarning

pytestmark = pytest.mark.filterwarnings(
    "ignore::mapie_mopi.MOPIWarning", "ignore::sklearn.exceptions.ConvergenceWarning"
)


def draw(n, rng):
    """Return X, a masked Z that X hints at, the scale of the scores, and the scores."""
    X = rng.normal(size=(n, 2))
    Z = X[:, 0] + rng.normal(size=n) > 0.5
    scale = np.where(Z, 2.0, 1.0)
    return X, Z, scale, np.abs(rng.normal(scale=scale))


def simulate(n, trials, level, **settings):
    """Return each trial's coverage overall, outside the group and inside it."""
    rng = np.random.default_rng(0)
    results = []
    for _ in range(trials):
        X, Z, _, scores = draw(n, rng)
        calibrator = MOPICalibrator(**settings).fit(X, scores, Z, level)
        X, Z, scale, _ = draw(500, rng)
        covered = stats.halfnorm.cdf(calibrator.predict(X)[:, 0] / scale)
        results.append([covered.mean(), covered[~Z].mean(), covered[Z].mean()])
    assert calibrator.n_learning_rows_ > 0
    return np.array(results), calibrator


@pytest.mark.parametrize(
    "settings",
    [{}, {"shape_model": "kernel", "pilot": False, "penalty": 1e-8, "max_inflation": None}],
    ids=["default", "overfitted"],
)
def test_marginal_coverage_is_that_of_the_conformal_rank_at_small_n(settings):
    results, calibrator = simulate(100, 300, 0.8, holdout_size=12, **settings)
    assert calibrator.n_holdout_rows_ == 12
    # The rank is 11 of 12; one rank lower would give 0.77.
    assert results[:, 0].mean() == pytest.approx(11 / 13, abs=3.5 * stats.sem(results[:, 0]))


def test_the_group_guarantee_holds_in_each_masked_group_where_the_marginal_one_does_not():
    group = simulate(160, 200, 0.8, guarantee="group")[0]
    assert (group.mean(axis=0) > 0.8 - 3 * stats.sem(group)).all()
    marginal = simulate(160, 200, 0.8)[0]
    assert marginal[:, 2].mean() < 0.8 - 3 * stats.sem(marginal[:, 2])


@pytest.fixture(scope="module", params=["cross", None])
def approximate(request):
    return simulate(1000, 30, 0.9, guarantee=request.param)


def test_the_approximate_modes_learn_from_all_rows(approximate):
    _, calibrator = approximate
    assert (calibrator.n_learning_rows_, calibrator.n_holdout_rows_) == (1000, 0)


def test_the_approximate_modes_land_near_the_level(approximate):
    results, _ = approximate
    assert results[:, 0].mean() == pytest.approx(0.9, abs=4 * stats.sem(results[:, 0]))


@pytest.mark.parametrize("shape_model", ["auto", "linear", "kernel"])
def test_rows_that_fix_the_level_change_nothing_but_the_shift(shape_model):
    rng = np.random.default_rng(1)
    X, Z, _, scores = draw(900, rng)
    first = MOPICalibrator(shape_model=shape_model).fit(X, scores, Z)
    holdout = np.random.default_rng(0).permutation(900)[first.n_learning_rows_ :]
    X[holdout] = 50 * X[holdout] + 7
    scores[holdout] *= 3
    Z[holdout] = ~Z[holdout]
    second = MOPICalibrator(shape_model=shape_model).fit(X, scores, Z)

    X_new = draw(50, rng)[0]
    before = first.predict(X_new)[:, 0]
    after = second.predict(X_new)[:, 0]
    assert np.ptp(before) > 0.1
    assert not np.allclose(before, after)
    assert_allclose(after, np.polyval(np.polyfit(before, after, 1), before), rtol=1e-9)


@pytest.mark.parametrize("one_hot", [False, True])
@pytest.mark.parametrize("guarantee", ["marginal", "group"])
def test_visible_disjoint_groups_get_their_own_quantile(guarantee, one_hot):
    rng = np.random.default_rng(2)
    group = rng.integers(3, size=200)
    scores = rng.exponential(1 + group)
    X = np.column_stack([rng.normal(size=200), np.eye(3)[group] if one_hot else group])
    groups = Groups(columns=list(range(1, X.shape[1])))
    calibrator = MOPICalibrator(groups, groups, guarantee).fit(X, scores, None, [0.9, 0.5])

    for g in range(3):
        ordered = np.sort(scores[group == g])
        expected = [ordered[math.ceil((len(ordered) + 1) * tenths / 10) - 1] for tenths in (9, 5)]
        assert_array_equal(np.unique(calibrator.predict(X[group == g]), axis=0), [expected])
    assert (calibrator.n_learning_rows_, calibrator.n_holdout_rows_) == (0, 200)


def test_a_constant_shape_with_the_group_guarantee_takes_the_largest_quantile():
    X, Z, _, scores = draw(199, np.random.default_rng(3))
    calibrator = MOPICalibrator(shape_model="constant", guarantee="group").fit(X, scores, Z)
    ordered = np.sort(scores[Z])
    assert_array_equal(
        calibrator.predict(X[:2]), ordered[math.ceil((len(ordered) + 1) * 9 / 10) - 1]
    )


def test_too_few_rows_to_learn_from_give_plain_split_conformal_on_all_of_them():
    X, Z, _, scores = draw(49, np.random.default_rng(4))
    with pytest.warns(MOPIWarning, match="too few to learn"):
        calibrator = MOPICalibrator().fit(X, scores, Z)
    assert_array_equal(calibrator.predict(X), np.sort(scores)[44])
