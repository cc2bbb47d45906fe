"""`delta`: this very model covers at the level, with probability 1 - delta."""

import numpy as np
import pytest
from kinds import CENTRE, errors_of, kind
from mapie.conformity_scores import AbsoluteConformityScore
from numpy.testing import assert_array_equal
from scipy import stats
from support import STRICT, classifier, held_out, in_sets, label_rows, regression_rows, regressor

from mapie_mopi import MOPICalibrator

pytestmark = STRICT


def careful_rank(n, delta, level=0.9):
    """The coverage of rank k has a beta law. Return the least k that is seldom short."""
    ranks = np.arange(1, n + 1)
    return ranks[stats.beta.cdf(level, ranks, n + 1 - ranks) <= delta][0]


@pytest.mark.parametrize(("n", "mean"), [(29, 0.967), (100, 0.95), (1000, 0.915), (10_000, 0.905)])
def test_the_rank_is_the_least_that_keeps_the_promise(n, mean):
    X = np.zeros((n, 1))
    scores = np.arange(1.0, n + 1)
    fitted = MOPICalibrator(shape_model="constant", delta=0.05).fit(X, scores, None, [0.9, 0.5])
    ranks = fitted.predict(X[:1])[0]
    assert ranks.tolist() == [careful_rank(n, 0.05), careful_rank(n, 0.05, 0.5)]
    assert ranks[0] / (n + 1) == pytest.approx(mean, abs=5e-4)  # the table in the manual


@pytest.mark.parametrize("guarantee", ["marginal", "group"])
@pytest.mark.parametrize("name", ["interval", "drop_in", "box", "ellipsoid"])
def test_learned_sets_cover_that_rank_of_the_held_out_rows(name, guarantee):
    X = np.random.default_rng(0).integers(3, size=(900, 1))
    errors = errors_of(1 + X[:, 0])
    fitted = kind(name, delta=0.06, guarantee=guarantee).fit(X, errors)
    held = held_out(fitted.fitted.calibrator_)
    covered = fitted.covered(X, errors)
    parts = [held[X[held, 0] == g] for g in range(3)] if guarantee == "group" else [held]
    for rows in parts:
        assert covered[rows].sum() == careful_rank(len(rows), 0.06 / len(parts))


def test_two_tails_share_delta():
    X = np.zeros((900, 1))
    errors = errors_of(np.ones(900))
    low, up = kind("two_tails", delta=0.1, shape_model="constant").fit(X, errors).sets(X)[0, :, 0]
    ordered = CENTRE + np.sort(errors[:, 0])
    rank = careful_rank(900, 0.05, 0.95)
    assert (low, up) == pytest.approx((ordered[-rank], ordered[rank - 1]), abs=1e-9)


def test_classes_share_delta():
    X, y, _ = label_rows(900)
    sets = classifier(calibrator=MOPICalibrator(delta=0.08)).fit(X, y, y).predict_set(X)[1]
    covered = in_sets(y, sets)[:, 0]
    assert_array_equal(np.bincount(y, covered), [careful_rank(n, 0.02) for n in np.bincount(y)])


def test_groups_with_a_quantile_each_share_delta():
    group = label_rows(900).y
    scores = np.random.default_rng(0).exponential(size=900)
    fitted = MOPICalibrator("groups", "groups", delta=0.08).fit(group[:, None], scores)
    covered = scores <= fitted.predict(group[:, None])[:, 0]
    expected = [careful_rank(n, 0.02) for n in np.bincount(group)]
    assert_array_equal(np.bincount(group, covered), expected)


@pytest.mark.parametrize("guarantee", ["marginal", "group"])
def test_about_a_share_delta_of_the_fits_fall_short(guarantee):
    rng = np.random.default_rng(1)
    trials = 150
    short = 0
    for _ in range(trials):
        X = rng.integers(2, size=(500, 1))
        fitted = MOPICalibrator(guarantee=guarantee, delta=0.3)
        fitted.fit(X, rng.exponential(1 + X[:, 0]), None, 0.8)
        coverage = stats.expon.cdf(fitted.predict([[0], [1]])[:, 0] / [1, 2])
        short += (coverage.min() if guarantee == "group" else coverage.mean()) < 0.8
    # Whole ranks, and the sum over the groups, leave up to a third of delta unspent.
    assert stats.binom.ppf(0.002, trials, 0.2) <= short <= stats.binom.ppf(0.998, trials, 0.3)


def test_twice_the_rows_that_are_needed_are_held_out():
    X, y, _ = regression_rows(148)
    mapie = regressor(calibrator=MOPICalibrator(delta=0.01)).fit(X, y)
    assert mapie.calibrator_.n_holdout_rows_ == 2 * 44  # 0.9 ** 44 is just under 0.01


@pytest.mark.parametrize("name", ["interval", "labels"])
def test_too_few_rows_say_how_many_delta_needs(name):
    X = np.zeros((29, 1))
    errors = errors_of(np.ones(29))
    kind(name, delta=0.05).fit(X, errors).sets(X)
    with pytest.raises(ValueError, match=r"delta=0\.05 needs at least 29 rows .* there are 28"):
        kind(name, delta=0.05).fit(X[1:], errors[1:]).sets(X)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        *(("interval", {"delta": bad}) for bad in (0, 1, -0.1, "0.05", np.nan)),
        *(("interval", {"delta": 0.1, "guarantee": guarantee}) for guarantee in ("cross", None)),
        *((name, {"delta": 0.1}) for name in ("learned_interval", "learned_labels")),
    ],
    ids=str,
)
def test_a_delta_that_cannot_be_promised_is_refused(name, settings):
    with pytest.raises(ValueError, match="delta"):
        kind(name, **settings).fit(np.zeros((200, 1)), errors_of(np.ones(200)))


def test_alpha_is_divided_freely_only_on_rows_that_do_not_fix_the_level():
    X, y, _ = regression_rows(900)
    score = AbsoluteConformityScore(sym=False)
    mapie = regressor(conformity_score=score, calibrator=MOPICalibrator(delta=0.1))
    assert np.isfinite(mapie.fit(X, y).predict_interval(X, True)[1]).all()
    with pytest.raises(ValueError, match="voids the promise of delta"):
        mapie.set_params(calibrator__shape_model="constant").fit(X, y).predict_interval(X, True)
